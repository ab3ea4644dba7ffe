"""Tilts and limits by scores on the S&P 500's weights: window 504, monthly on the last day, no lag, 25 bp."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import backtest
from benchmarks.bench_sparse import sp500
from benchmarks.measure import Row, shared_file
from strategies import EnhancedIndex, MinTrackingError, Window

MONTHLY: dict[str, Any] = {"window": 504, "rebalance": "monthly", "on": "last", "lag": 0, "cost_bps": 25}


def rows() -> Iterator[Row]:
    yield from planted()
    yield from budgets()
    yield from half_the_risk()


@cache
def index_weights() -> pd.DataFrame:
    held = pd.read_parquet(shared_file("data/sp500/index_weights.parquet"))
    return held.assign(date=pd.to_datetime(held["date"])).pivot(index="date", columns="symbol", values="weight")


def run(rules: Any, scores: str | None, start: str = "2010-01-01", end: str = "2024-07-31") -> backtest.Result:
    prices = sp500().drop(columns="INDEX").loc["2006":end]
    given = None if scores is None else shared_file(f"data/sp500/{scores}")
    return backtest.run(prices, rules, benchmark_weights=index_weights(), scores=given, start=start, **MONTHLY)


def described(figures: pd.Series) -> str:
    return (
        f"tracking error {figures['tracking_error']:.2%}, turnover {figures['turnover']:.0%}, "
        f"information ratio {figures['information_ratio']:.2f}"
    )


def planted() -> Iterator[Row]:
    figures = run(EnhancedIndex(alpha={"planted": 1}), "planted_score.parquet").summary.iloc[0]
    met = figures["information_ratio"] >= 0.95 and figures["turnover"] < 2.3
    yield Row("a score with a planted skill of 0.04", described(figures), "0.95 or more, under 230% turnover", met)


def budgets() -> Iterator[Row]:
    settings: dict[str, tuple[Any, ...]] = {
        "momentum": (None,),
        "low_volatility": (None,),
        "book_to_price": ("fundamentals.csv", "2013-01-01", "2019-02-28"),
    }
    for name, setting in settings.items():
        figures = run(EnhancedIndex(alpha={name: 1}), *setting).summary.iloc[0]
        met = 0.017 <= figures["tracking_error"] <= 0.023
        yield Row(f"`{name}` on a 2% budget", described(figures), "1.7% to 2.3%", met)


def share_of_the_index(weights: pd.Series, window: Window) -> float:
    """The portfolio's `environment_risk` over the index's. A missing value counts at the index's mean."""
    assert window.benchmark_weights is not None
    risk = window.scores["environment_risk"]
    mean = np.average(risk.dropna(), weights=window.benchmark_weights[risk.notna()])
    return float(weights @ risk.fillna(mean) / mean)


def half_the_risk() -> Iterator[Row]:
    shares = []

    def limited(window: Window) -> pd.Series:
        weights = MinTrackingError(relative_score_bounds={"environment_risk": (0, 0.5)})(window)
        shares.append(share_of_the_index(weights, window))
        return weights

    def excluding(window: Window) -> pd.Series:
        """The index without its worst stocks, as few of them as have the same effect."""
        assert window.benchmark_weights is not None
        weights = window.benchmark_weights.copy()
        for name in window.scores["environment_risk"].sort_values(ascending=False).index:
            weights[name] = 0
            if share_of_the_index(weights / weights.sum(), window) <= 0.5:
                break
        return weights / weights.sum()

    result = run({"limited": limited, "excluding": excluding}, "esg.csv", "2021-03-31", "2022-03-31")
    errors = result.summary["tracking_error"]
    yield Row(
        "half the index's `environment_risk`",
        f"tracking error {errors['limited']:.2%}",
        f"under the {errors['excluding']:.2%} of excluding the worst stocks",
        errors["limited"] < errors["excluding"] and max(shares) <= 0.5 + 1e-8,
        f"at most {max(shares):.6f} of the index's in {len(shares)} decisions",
    )
