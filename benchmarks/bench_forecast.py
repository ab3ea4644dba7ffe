"""Forecasts of tracking error beside what followed, quarterly and out of sample; and what they cost in time."""

import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

import backtest
from benchmarks.bench_sparse import ftse_mib, orlib, sp500
from benchmarks.measure import Row
from strategies import EnhancedIndex, MinTrackingError, Window
from strategies.core.threads import blas_threads
from strategies.limits import Mandate

QUARTERLY: dict[str, Any] = {"benchmark": "INDEX", "lag": 0, "rebalance": "quarterly"}


def rows() -> Iterator[Row]:
    for part in (honesty, budgets, cost):
        yield from part()


def rules(size: int) -> dict[str, Mandate]:
    return {
        "tracker": MinTrackingError(),
        f"tracker of {size}": MinTrackingError(max_assets=size),
        "enhanced index": EnhancedIndex(),
    }


def markets() -> Iterator[tuple[str, pd.DataFrame, int, dict[str, Any]]]:
    for window in (252, 504):
        yield f"S&P 500 from 2010, window {window}", sp500(), 50, {"window": window, "start": "2010-01-01"}
        yield f"FTSE MIB, window {window}", ftse_mib(), 10, {"window": window}
    for number, name in enumerate(("Hang Seng", "DAX", "FTSE 100", "S&P 100", "Nikkei"), start=1):
        yield f"OR-Library {name}, window 104", orlib(number), 15, {"window": 104, "rebalance": 13}


def honesty() -> Iterator[Row]:
    for market, prices, size, keys in markets():
        result = backtest.run(prices, rules(size), **QUARTERLY | keys)
        means = result.table("diagnostics").groupby(["strategy", "name"])["value"].mean()
        for name, realised in result.summary["tracking_error"].items():
            ratio, fitted = (realised / means[name, f"{kind}_tracking_error"] for kind in ("predicted", "fitted"))
            measured = f"{realised:.2%} realised, {ratio:.2f} times the forecast"
            yield Row(f"{market}: {name}", measured, "0.7 to 1.35", 0.7 <= ratio <= 1.35, f"{fitted:.2f} times the fit")


def budgets() -> Iterator[Row]:
    for window in (252, 504):
        for budget in (0.02, 0.03):
            rule = EnhancedIndex(max_tracking_error=budget, calibrate=True)
            result = backtest.run(sp500(), rule, window=window, start="2010-01-01", **QUARTERLY)
            realised = result.summary["tracking_error"].item()
            work = f"S&P 500 from 2010, window {window}: calibrated to {budget:.0%}"
            yield Row(work, f"{realised:.2%} realised", "within 15%", abs(realised / budget - 1) <= 0.15)


def cost() -> Iterator[Row]:
    """`_decide` is `allocate` and then the forecast."""
    for market, prices, size, keys in markets():
        if "OR-Library" in market:
            continue
        recent = prices.dropna(subset="INDEX").ffill(limit=5).pct_change()
        tables = [recent.iloc[end - keys["window"] : end].dropna(axis=1) for end in range(-1, -120, -40)]
        tables = [table.loc[:, table.std() > 0] for table in tables]
        for name, rule in rules(size).items():
            extra = seconds(rule._decide, tables) / seconds(rule.allocate, tables) - 1
            yield Row(f"{market}: {name}, time for the forecast", f"{extra:+.0%}", "at most +25%", extra <= 0.25)
        if "S&P" in market:
            times = seconds(EnhancedIndex(calibrate=True).decide, tables) / seconds(EnhancedIndex().allocate, tables)
            yield Row(f"{market}: time to calibrate", f"{times:.1f} times", "at most 15", times <= 15)


def seconds(decide: Callable[[Window], object], tables: list[pd.DataFrame]) -> float:
    """The least processor time of three, on fresh windows, as estimates are kept with them."""
    best = np.inf
    for _ in range(3):
        windows = [Window.from_returns(each.drop(columns="INDEX"), benchmark=each["INDEX"]) for each in tables]
        start = time.process_time()
        for window in windows:
            with blas_threads(*window.sample.returns.shape):  # As in a run.
                decide(window)
        best = min(best, time.process_time() - start)
    return best
