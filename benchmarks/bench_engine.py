"""Backtests beside skfolio's, and how time and memory grow with the size of a run."""

import tracemalloc
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

import backtest
import data_store
from backtest.study.demo import sample_files
from benchmarks.markets import factor_prices
from benchmarks.measure import Row, timed
from strategies import MinTrackingError


def rows() -> Iterator[Row]:
    demo = data_store.read_files(sample_files()).prices.rename(columns={"SP500": "INDEX"})
    yield _beside_skfolio("demo data, long-only tracker, window 252, every 21 bars", demo, 252)
    wide = factor_prices(756 + 24 * 21 + 1, 500)
    yield _beside_skfolio("500 assets, window 756, every 21 bars, 24 refits", wide, 756, target=90)
    long = factor_prices(252 + 12_000, 100)
    yield from _growth("ten times the dates", lambda: _run(long[: 252 + 1_200], 252), lambda: _run(long, 252))
    short = long[:2_500]
    yield from _growth("ten times the strategies", lambda: _run(short, 252, 2), lambda: _run(short, 252, 20))


def _run(prices: pd.DataFrame, window: int, count: int = 1) -> backtest.Result:
    trackers = {f"tracker {n}": MinTrackingError(max_weight=0.5 - n / 100 if n else None) for n in range(count)}
    result = backtest.run(prices, trackers, benchmark="INDEX", window=window, rebalance=21, lag=0)
    _ = result.summary, result.values, result.targets, result.trades, result.events
    return result


def _beside_skfolio(work: str, prices: pd.DataFrame, window: int, target: int | None = None) -> Row:
    from skfolio.model_selection import WalkForward, cross_val_predict
    from skfolio.optimization import BenchmarkTracker

    def peer() -> list[np.ndarray]:
        returns = prices.pct_change()[1:]
        folds = WalkForward(train_size=window, test_size=21)
        path = cross_val_predict(BenchmarkTracker(), returns.drop(columns="INDEX"), returns["INDEX"], cv=folds)
        return [portfolio.weights for portfolio in path]

    ours, result = timed(lambda: _run(prices, window), repeats=5)
    theirs, weights = timed(peer, repeats=1)
    targets = result.targets.pivot(index="date", columns="asset", values="weight")
    in_order = targets.reindex(columns=prices.columns.drop("INDEX")).fillna(0).to_numpy()
    gap = np.abs(in_order[: len(weights)] - weights).max()
    measured = f"{theirs / ours:.0f} times faster than skfolio ({ours:.3f} s, {theirs:.1f} s)"
    agreement = f"weights within {gap:.0e}"
    if target is None:
        return Row(work, measured, agreement=agreement)
    return Row(work, measured, f"{target} times", theirs / ours >= target, agreement)


def _growth(work: str, small: Callable[[], object], large: Callable[[], object]) -> Iterator[Row]:
    for what, ratio in (("time", timed(large)[0] / timed(small)[0]), ("memory", _peak(large) / _peak(small))):
        yield Row(work, f"{ratio:.1f} times the {what}", "at most 12", ratio <= 12)


def _peak(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak
