"""Backtests on the code of release 0.2 and on this, in turns.

One that takes a second or more may take 15% longer, and a shorter one a quarter.
"""

from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import data_store
from backtest.study.demo import sample_files
from benchmarks.bench_sparse import orlib, sp500
from benchmarks.bench_wide import gap
from benchmarks.isolated import Job, Outcome, worker
from benchmarks.markets import factor_prices
from benchmarks.measure import Row, released_code
from strategies.estimation_risk.rules import RULES

MOST = 1.15
MOST_UNDER_A_SECOND = 1.25
SECONDS = 8
FEWEST_ROUNDS = 5

_TABLES = ("summary", "values", "targets", "trades", "events")
_TRACKER = ("MinTrackingError", {})
_DEMO = [
    ("MinTrackingError", {"max_weight": 0.15}),
    ("EqualWeight", {}),
    ("MinTrackingError", {"max_assets": 8}),
    ("EnhancedIndex", {"max_tracking_error": 0.1, "max_weight": 0.15, "max_turnover": 0.2}),
    ("KanZhou", {"combine_with": "equal_weight", "max_leverage": 1.5}),
    ("ScenarioTree", {"stages": 2, "target_return": 0.15, "long_only": True, "max_weight": 0.25}),
]


def rows() -> Iterator[Row]:
    with released_code("0.2") as release, worker() as ours, worker(release) as theirs:
        for work, job in jobs():
            yield _in_turns(work, job, ours, theirs)


def jobs() -> Iterator[tuple[str, Job]]:
    demo = data_store.read_files(sample_files()).prices.rename(columns={"SP500": "INDEX"})
    yearly = {"window": 252, "rebalance": 21}
    long = factor_prices(252 + 12_000, 100)
    yield "tracker, demo data", Job(demo, [_TRACKER], yearly, _TABLES)
    yield "tracker, 500 assets", Job(factor_prices(1261, 500), [_TRACKER], yearly | {"window": 756}, _TABLES)
    yield "tracker, 100 assets, 12,000 days", Job(long, [_TRACKER], yearly, _TABLES)
    capped = [("MinTrackingError", {"max_weight": 0.5 - number / 100}) for number in range(20)]
    yield "20 trackers, 100 assets", Job(long[:2_500], capped, yearly, _TABLES)

    prices = factor_prices(5_040, 500).drop(columns="INDEX")
    weights = pd.DataFrame(
        np.random.default_rng(1).dirichlet(np.full(500, 20), 240), prices.index[::21], prices.columns
    )
    yield "replay, 500 assets", Job(prices, [("Replay", {"weights": weights})], {"cost_bps": 5}, ("values", "trades"))
    for size in (20, 400):
        part = prices.iloc[:3_500, :size]
        anchors = (None, "equal_weight", "cap_weight")
        rules = [("KanZhou", {"rule": rule, "combine_with": each, "gamma": 300}) for rule in RULES for each in anchors]
        keys = {"market_caps": part * 1e6, "window": 1000, "rebalance": "monthly", "cost_bps": 5}
        yield f"18 Kan-Zhou rules, {size} assets", Job(part, rules, keys, ())
        yield f"one of them, {size} assets", Job(part, rules[-1:], keys, ())

    quarterly = {"window": 756, "rebalance": "quarterly", "lag": 1, "cost_bps": 5}
    yield "the release's demo strategies", Job(demo, _DEMO, quarterly, _TABLES)
    point = [("EnhancedIndex", {"xi": 0.003})]
    yield "a sweep's point, demo data", Job(demo, point, quarterly | {"rebalance": "monthly", "start": "1995-01-01"})
    yield "a sweep's point, 501 stocks", Job(sp500(), point, quarterly | {"start": "2019-01-01"})
    few = {"window": 504, "rebalance": "quarterly", "start": "2010-01-01"}
    yield "50 of the S&P 500", Job(sp500(), [("MinTrackingError", {"max_assets": 50})], few)
    yield (
        "15 of 225 stocks",
        Job(orlib(5), [("MinTrackingError", {"max_assets": 15})], {"window": 104, "rebalance": 13}),
    )


def _in_turns(work: str, job: Job, ours: Callable[[Job], Outcome], theirs: Callable[[Job], Outcome]) -> Row:
    """The median of the rounds' ratios, which a host whose speed drifts disturbs least."""
    agreement = gap(ours(job), theirs(job))
    rounds = []
    while len(rounds) < FEWEST_ROUNDS or np.sum(rounds) < SECONDS:
        rounds.append((ours(job).seconds, theirs(job).seconds))
    now, before = np.transpose(rounds)
    ratio = float(np.median(now / before))
    measured = f"{ratio:.2f} times the release's time ({np.median(now):.3f} s, {np.median(before):.3f} s)"
    most = MOST if np.median(before) >= 1 else MOST_UNDER_A_SECOND
    return Row(work, measured, f"at most {most}", ratio <= most, agreement)
