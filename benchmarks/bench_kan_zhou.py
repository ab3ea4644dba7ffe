"""The Kan-Zhou rules: the simulation of expected utility, and a backtest in which all 18 share a factorisation."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

import backtest
from benchmarks.measure import Row, timed
from strategies import EqualWeight, KanZhou
from strategies.estimation_risk.rules import RULES
from strategies.estimation_risk.sampling import Truth
from strategies.estimation_risk.utility import closed_forms, expected_utility, simulate

# So averse to risk that no account is wiped out, which would end its work early.
_GAMMA = 300


def rows() -> Iterator[Row]:
    yield _simulation(10, limit=10.0)
    yield _simulation(500)
    yield _backtest(20)
    yield _backtest(400)


def _returns(bars: int, size: int) -> np.ndarray:
    rng = np.random.default_rng(0)
    return rng.normal(0.0004, 0.01, (bars, 1)) + rng.normal(0, 0.015, (bars, size))


def _simulation(size: int, limit: float | None = None) -> Row:
    returns, caps = _returns(5000, size), np.arange(1, size + 1)
    anchors = {"equal_weight": np.full(size, 1 / size), "cap_weight": caps / caps.sum()}
    truth = Truth.of(returns.mean(axis=0), np.cov(returns.T), anchors)
    windows = [size + 60 * step for step in range(1, 11)]
    seconds, _ = timed(lambda: expected_utility(truth, windows, 3, 10_000, 0))
    mean, error = simulate(truth, windows[0], 3, 10_000, np.random.default_rng(0))["bayes"]
    gap = abs(mean - closed_forms(truth, windows[0], 3)["bayes"]) / error
    return Row(
        f"expected utility: 18 rules, 10 sample sizes, 10,000 draws, N = {size}",
        f"{seconds:.2f} s",
        "" if limit is None else f"under {limit:g} s",
        None if limit is None else seconds < limit,
        f"simulated Bayes rule {gap:.1f} standard errors from its formula",
    )


def _backtest(size: int) -> Row:
    dates = pd.bdate_range("2000-01-03", periods=3500)
    prices = pd.DataFrame(np.cumprod(1 + _returns(len(dates), size), axis=0), dates).add_prefix("A")
    run = partial(backtest.run, prices, market_caps=prices * 1e6, window=1000, rebalance="monthly", cost_bps=5)
    rules = {
        f"{rule} {anchor}": KanZhou(rule=rule, combine_with=anchor, gamma=_GAMMA)
        for rule in RULES
        for anchor in (None, "equal_weight", "cap_weight")
    }
    name = "three_fund cap_weight"
    one, alone = timed(lambda: run({name: rules[name]}))
    every, together = timed(lambda: run(rules))
    # What 17 more accounts cost when deciding costs next to nothing.
    ledgers = timed(lambda: run(dict.fromkeys(rules, EqualWeight())))[0] - timed(lambda: run(EqualWeight()))[0]
    ratio = (every - ledgers) / one
    return Row(
        f"backtest of 18 rules, N = {size}, window 1,000, monthly for 10 years",
        f"{every:.2f} s; less {ledgers:.2f} s of ledgers, {ratio:.1f} times one rule's {one:.2f} s",
        "under 4 times",
        ratio < 4,
        f"values alone and together differ by {(together.values[name] / alone.values[name] - 1).abs().max():.0e}",
    )
