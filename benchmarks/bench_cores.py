"""The runs that people wait for, by the clock and on every core: the S&P 500's weights, window 504, monthly."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import backtest
from benchmarks.bench_scores import MONTHLY, index_weights
from benchmarks.bench_sparse import sp500
from benchmarks.bench_wide import gap
from benchmarks.isolated import Job, worker
from benchmarks.measure import Row, Skipped, released_code, shared_file, timed
from strategies import EnhancedIndex

ROUNDS = 3
BUDGET = 0.02
FACTORS = 50
"""As many as our own model has."""

_BESIDE_THE_RELEASE = [
    ("tracker", "MinTrackingError", {}, 2),
    ("enhanced index", "EnhancedIndex", {}, 2),
    ("tracker of 100 stocks", "MinTrackingError", {"max_assets": 100}, 1.5),
    ("enhanced index of 100 stocks", "EnhancedIndex", {"max_assets": 100}, 1.5),
]


def rows() -> Iterator[Row]:
    yield from beside_the_release()
    yield beside_cvxportfolio()


def beside_the_release() -> Iterator[Row]:
    prices = sp500().drop(columns="INDEX").loc["2006":"2024-07-31"]
    keys = {"benchmark_weights": index_weights(), "window": 504, "rebalance": "monthly", "start": "2010-01-01"}
    with released_code("0.2") as release, worker(every_core=True) as ours, worker(release, every_core=True) as theirs:
        for work, rule, rule_keys, target in _BESIDE_THE_RELEASE:
            job = Job(prices, [(rule, rule_keys)], keys)
            rounds = [(ours(job), theirs(job)) for _ in range(ROUNDS)]
            now = min(new.clock_seconds for new, _ in rounds)
            before = min(old.clock_seconds for _, old in rounds)
            measured = f"{before / now:.1f} times as fast as release 0.2 ({now:.1f} s, {before:.1f} s)"
            yield Row(work, measured, f"{target} times", before / now >= target, gap(*rounds[0]))


def beside_cvxportfolio() -> Row:
    """Five years of a tilt by a score, with costs. Both fit their own risk, on the stocks with a price throughout."""
    prices = sp500().drop(columns="INDEX").loc["2017":"2024-07-31"].dropna(axis=1)
    weights = index_weights().reindex(columns=prices.columns).fillna(0)
    weights = weights.div(weights.sum(axis=1), axis=0)
    scores = pd.read_parquet(shared_file("data/sp500/planted_score.parquet"))
    scores = scores[scores["symbol"].isin(prices.columns)].assign(date=lambda table: pd.to_datetime(table["date"]))
    rule = EnhancedIndex(alpha={"planted": 1}, max_tracking_error=BUDGET)

    def run() -> backtest.Result:
        return backtest.run(prices, rule, benchmark_weights=weights, scores=scores, start="2019-07-31", **MONTHLY)

    ours, result = timed(run)
    dates = pd.DatetimeIndex(result.targets["date"].unique())
    score = scores.pivot(index="date", columns="symbol", values="planted")
    theirs, targets = timed(lambda: _single_period_policy(prices, weights, score, dates), repeats=1)

    index = weights.reindex(dates, method="ffill")
    our_targets = result.targets.pivot(index="date", columns="asset", values="weight").reindex_like(index).fillna(0)
    likeness = (our_targets - index).corrwith(targets - index, axis=1).mean()
    measured = f"{theirs / ours:.1f} times faster than cvxportfolio ({ours:.1f} s, {theirs:.1f} s)"
    work = f"enhanced index from a score with costs, {prices.shape[1]} stocks, {len(dates)} decisions"
    return Row(work, measured, "5 times", theirs / ours >= 5, f"active weights correlate {likeness:.2f}")


def _single_period_policy(
    prices: pd.DataFrame, weights: pd.DataFrame, score: pd.DataFrame, dates: pd.DatetimeIndex
) -> pd.DataFrame:
    """cvxportfolio's targets. The policy is set up once and called on each date, without its daily simulator."""
    try:
        import cvxportfolio as cvx
    except ImportError:
        raise Skipped("needs cvxportfolio, which the `bench` extra installs") from None

    returns = prices.pct_change().iloc[1:]
    volatility = returns.sub(returns.mean(axis=1), axis=0).rolling(504).std().loc[dates]
    # A score of 1 is worth its usual skill times the stock's own risk, and lasts about half a year.
    z = score.reindex(dates, method="ffill").reindex(columns=prices.columns).fillna(0)
    half_a_year = 0.04 * np.sqrt(12 * 252) * volatility * z / 2
    cost = cvx.TransactionCost(a=2 * MONTHLY["cost_bps"] / 1e4, b=None)
    risk = cvx.FactorModelCovariance(num_factors=FACTORS)
    policy = cvx.SinglePeriodOptimization(
        cvx.ReturnsForecast(half_a_year) - cost,
        [cvx.LongOnly(), cvx.NoCash(), risk <= BUDGET**2 / 252],
        benchmark=weights.reindex(dates, method="ffill").assign(cash=0.0),
        include_cash_return=False,
        solver="CLARABEL",
        ignore_dpp=True,
    )

    returns["cash"] = 0.0
    policy.initialize_estimator_recursive(universe=returns.columns, trading_calendar=dates)
    held = weights.reindex(dates[:1], method="ffill").iloc[0].reindex(returns.columns, fill_value=0.0)
    targets = {}
    for last, date in zip([dates[0], *dates], dates, strict=False):
        held = held * (prices.loc[date] / prices.loc[last]).reindex(returns.columns, fill_value=1.0)
        held = policy.values_in_time_recursive(
            t=date,
            past_returns=returns.loc[:date].iloc[-504:],
            past_volumes=None,
            current_weights=held / held.sum(),
            current_portfolio_value=1e6,
            current_prices=None,
        )
        targets[date] = held.drop("cash")
    return pd.DataFrame(targets).T
