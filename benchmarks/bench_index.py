"""Tracking an index from its published weights, quarterly and out of sample, with no lag and no costs."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import backtest
from benchmarks.bench_sparse import sp500
from benchmarks.measure import Row, shared_file
from strategies import EnhancedIndex, MinTrackingError, Replicate, Window

QUARTERLY: dict[str, Any] = {"benchmark": "INDEX", "window": 504, "rebalance": "quarterly", "lag": 0}
TARGETS = {"50 stocks": (0.019, 0.15), "100 stocks": (0.012, 0.15), "replicate": (0.0065, 0.06)}


def rows() -> Iterator[Row]:
    for part in (published, dominated):
        yield from part()


def published() -> Iterator[Row]:
    index = pd.read_csv(shared_file("data/sp500/total_return.csv"), index_col=0, parse_dates=True)["SPXTR"]
    prices = sp500().assign(INDEX=index).loc["2015" : index.index[-1]]
    held = pd.read_parquet(shared_file("data/sp500/index_weights.parquet"))
    weights = held.assign(date=pd.to_datetime(held["date"])).pivot(index="date", columns="symbol", values="weight")
    sectors = pd.read_csv(shared_file("data/sp500/sectors.csv"), index_col="Symbol")["GICS Sector"]
    energy = list(prices.columns.intersection(sectors.index[sectors == "Energy"]))
    rules = {
        "50 stocks": MinTrackingError(max_assets=50),
        "100 stocks": MinTrackingError(max_assets=100),
        "replicate": Replicate(),
        "optimised": MinTrackingError(exclude=energy),
        "scaled": Replicate(exclude=energy),
        "calibrated": EnhancedIndex(max_tracking_error=0.02, calibrate=True),
    }
    result = backtest.run(prices, rules, benchmark_weights=weights, start="2017-09-01", **QUARTERLY)
    errors, turnovers = result.summary["tracking_error"], result.summary["turnover"]
    forecasts = result.table("diagnostics").query("name == 'predicted_tracking_error'").groupby("strategy")["value"]
    for name, (error, turnover) in TARGETS.items():
        yield Row(
            f"S&P 500 from September 2017: {name}",
            f"tracking error {errors[name]:.2%}, turnover {turnovers[name]:.1%}",
            f"{error:.2%}, {turnover:.0%}",
            errors[name] <= error and turnovers[name] <= turnover,
            f"{errors[name] / forecasts.mean()[name]:.2f} times the forecast",
        )
    yield Row(
        "the same without energy, optimised",
        f"{errors['optimised']:.2%}",
        f"under the {errors['scaled']:.2%} of scaling up the rest",
        errors["optimised"] < errors["scaled"],
    )
    realised = errors["calibrated"]
    yield Row("an enhanced index calibrated to 2%", f"{realised:.2%}", "within 15%", abs(realised / 0.02 - 1) <= 0.15)


def dominated_market(seed: int, growth: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Ten years of 200 stocks and their cap weights. One starts at 2% of the index, and gains `growth` in logs."""
    rng, bars, size = np.random.default_rng(seed), 2520, 200
    logs = rng.normal(0, 0.01, (bars, 1)) * rng.uniform(0.5, 1.5, size)
    logs += rng.normal(0, 0.006, (bars, 10))[:, rng.integers(10, size=size)]
    logs += rng.normal(0, 1, (bars, size)) * np.append(0.025, rng.uniform(0.008, 0.02, size - 1))
    logs[:, 0] += growth / bars - logs[:, 0].mean() + logs.mean()
    first = rng.lognormal(0, 1, size)
    first[0] = first.sum() / 50
    caps = pd.DataFrame(first * np.exp(logs.cumsum(axis=0)), pd.bdate_range("2000", periods=bars)).add_prefix("S")
    return caps.assign(INDEX=caps.sum(axis=1)), caps.div(caps.sum(axis=1), axis=0)


def largest(window: Window) -> pd.Series:
    assert window.benchmark_weights is not None
    top = window.benchmark_weights.nlargest(20)
    return top / top.sum()


def dominated() -> Iterator[Row]:
    tracker = MinTrackingError(max_assets=20)
    for seed, growth in enumerate((4.3, 6.0, 9.0)):
        prices, weights = dominated_market(seed, growth)
        rules: dict[str, Any] = {"tracker": tracker, "largest": largest}
        errors = backtest.run(prices, rules, benchmark_weights=weights, **QUARTERLY).summary["tracking_error"]
        alone = backtest.run(prices, tracker, **QUARTERLY).summary["tracking_error"].item()
        yield Row(
            f"20 of 200 synthetic stocks, one of which grows to {weights['S0'].iloc[-1]:.0%}",
            f"{errors['tracker']:.2%}",
            f"at most the {errors['largest']:.2%} of the largest weights",
            errors["tracker"] <= errors["largest"],
            f"{alone:.2%} from returns alone",
        )
