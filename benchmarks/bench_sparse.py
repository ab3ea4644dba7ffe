"""Tracking with few assets: the search beside the best known and SCIP, and out of sample.

TRUEWEIGHT_SCIP_SECONDS is SCIP's time limit on each set (10; 0 leaves it out).
"""

import importlib.util
import json
import os
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import backtest
from benchmarks.markets import factor_panel
from benchmarks.measure import Row, shared_file, timed
from strategies import FrontierTracker, MinTrackingError, Window

PURE: dict[str, Any] = {"covariance": "sample", "turnover_penalty": 0}
SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "diagonal, penalty 0.2": {"covariance": "diagonal", "turnover_penalty": 0.2},
    "in-sample optimum": PURE | {"effort": 0.05},
}
LONGER = 10


def rows() -> Iterator[Row]:
    for part in (best_known, curvature, large_sets, out_of_sample):
        yield from part()


def orlib(number: int) -> pd.DataFrame:
    return pd.read_csv(shared_file(f"data/orlib/indtrack{number}.csv"), index_col=0, parse_dates=True)


def sp500() -> pd.DataFrame:
    return pd.read_parquet(shared_file("data/sp500/prices.parquet")).rename(columns={"SPX": "INDEX"})


def ftse_mib() -> pd.DataFrame:
    files = shared_file("data/ftse_mib/prices.csv"), shared_file("data/ftse_mib/index.csv")
    stocks, index = (pd.read_csv(file, index_col=0, parse_dates=True) for file in files)
    return stocks.assign(INDEX=index["FTSEMIB"])


def window_of(prices: pd.DataFrame, bars: int) -> Window:
    returns = prices.iloc[: bars + 1].dropna(axis=1).pct_change().iloc[1:]
    return Window.from_returns(returns.drop(columns="INDEX"), benchmark=returns["INDEX"], periods_per_year=52)


def reference(name: str) -> list[dict[str, Any]]:
    return json.loads(shared_file(f"reference/{name}.json").read_text(encoding="utf-8"))["cases"]


def error_of(weights: Any, window: Window) -> float:
    return float((window.returns @ weights - window.benchmark).std())


def search(window: Window, size: int, **keys: Any) -> tuple[float, float]:
    """The seconds taken and the tracking error a bar."""
    seconds, weights = timed(lambda: MinTrackingError(max_assets=size, **PURE, **keys)(window), repeats=1)
    return seconds, error_of(weights, window)


def best_known() -> Iterator[Row]:
    search(window_of(orlib(1), 145), 2)  # Compiles, or loads what was compiled.
    for number, case in enumerate(reference("sparse_tracking"), start=1):
        window, best = window_of(orlib(number), 145), case["best_known_tracking_error"]
        seconds, error = search(window, 10)
        yield Row(
            f"10 of {len(window.held)} stocks, {case['file']}",
            f"{error / best - 1:+.3%} on the best known, {seconds:.2f} s",
            "within 0.5%, under 2 s",
            error <= 1.005 * best and seconds < 2,
            with_scip(window, best),
        )


def with_scip(window: Window, best: float) -> str:
    limit = float(os.environ.get("TRUEWEIGHT_SCIP_SECONDS", 10))
    if not limit or importlib.util.find_spec("pyscipopt") is None:
        return "SCIP not run"
    from skfolio import RiskMeasure
    from skfolio.optimization import BenchmarkTracker

    peer = BenchmarkTracker(
        risk_measure=RiskMeasure.STANDARD_DEVIATION,
        cardinality=10,
        solver="SCIP",
        solver_params={"scip_params": {"limits/time": limit}},
        raise_on_failure=False,
    )
    with warnings.catch_warnings(action="ignore"):
        seconds, _ = timed(lambda: peer.fit(window.returns, window.benchmark), repeats=1)
    found = "no answer" if peer.weights_ is None else f"{error_of(peer.weights_, window) / best - 1:+.1%}"
    return f"skfolio with SCIP: {found} after {seconds:.0f} s"


def curvature() -> Iterator[Row]:
    window, over_best, over_published = window_of(orlib(4), 290), [], []
    for case in reference("frontier_curvature"):
        tracker = FrontierTracker(max_assets=case["k"], criterion_weights=case["criterion_weights"], returns="log")
        found = tracker(window).attrs["diagnostics"]
        criteria = found["fitted_volatility"] ** 2 / 52, found["fitted_tracking_error"] ** 2 / 52
        value = np.dot(case["criterion_weights"], [*criteria, found["curvature"]])
        over_best.append(value / case["best_known_objective"] - 1)
        over_published.append(value / case["published_objective"] - 1)
    yield Row(
        f"frontier_tracker, {len(over_best)} cases",
        f"{min(over_best):+.3%} to {max(over_best):+.3%} on the best known",
        "within 1%, and no worse than published",
        max(over_best) <= 0.01 and max(over_published) <= 1e-9,
        f"better than published in {sum(gap < -1e-9 for gap in over_published)}",
    )


def large_sets() -> Iterator[Row]:
    weekly = sp500().resample("W-FRI").last().loc["2013":]
    windows = {
        "S&P 500": window_of(weekly[[*weekly.iloc[:146].dropna(axis=1).columns.drop("INDEX")[:457], "INDEX"]], 145),
        "synthetic": window_of(factor_panel(1318, pd.date_range("2000", periods=146, freq="W"), 52), 145),
    }
    for name, window in windows.items():
        for size in (10, 25):
            (seconds, error), (_, longer) = search(window, size), search(window, size, effort=LONGER, seed=1)
            yield Row(
                f"{size} of {len(window.held):,} stocks, {name}",
                f"{error / longer - 1:+.2%} on a search with {LONGER} times the effort, {seconds:.1f} s",
                "within 2%",
                error <= 1.02 * longer,
            )


def out_of_sample() -> Iterator[Row]:
    daily = {"window": 504, "rebalance": "quarterly"}
    markets = {
        "50 of the S&P 500 from 2010": ([sp500()], 50, daily | {"start": "2010-01-01"}),
        "50 of the S&P 500 to 2009": ([sp500().loc[:"2009"]], 50, daily),
        "10 of the FTSE MIB": ([ftse_mib()], 10, daily),
        "15 of each OR-Library set, mean": ([orlib(n) for n in range(1, 6)], 15, {"window": 104, "rebalance": 13}),
    }
    for place, (market, (panels, size, schedule)) in enumerate(markets.items()):
        for name, keys in SETTINGS.items():
            seconds, error, turnover = backtested(panels, MinTrackingError(max_assets=size, **keys), schedule)
            work, measured = (
                f"{market}, {name}",
                f"tracking error {error:.2%}, turnover {turnover:.0%}, {seconds:.0f} s",
            )
            if place or keys:
                yield Row(work, measured)
            else:
                yield Row(work, measured, "2.1%, 45%, under 60 s", error <= 0.021 and turnover <= 0.45 and seconds < 60)


def backtested(panels: list[pd.DataFrame], tracker: MinTrackingError, schedule: dict[str, Any]) -> tuple[float, ...]:
    """The seconds taken, and the mean tracking error and turnover."""
    seconds, summaries = timed(
        lambda: [backtest.run(prices, tracker, benchmark="INDEX", lag=0, **schedule).summary for prices in panels], 1
    )
    return seconds, *pd.concat(summaries)[["tracking_error", "turnover"]].mean()
