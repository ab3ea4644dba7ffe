"""Ten years of monthly decisions on 10,000 assets with index weights, and how the time grows with the assets."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.isolated import Job, Rule, run_isolated
from benchmarks.markets import factor_panel
from benchmarks.measure import Row

FEW, MANY, WINDOW = 2_500, 10_000, 252


def market(assets: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Prices with a cap-weighted index, and its weights at each month's end."""
    prices = factor_panel(assets, pd.bdate_range("2000", periods=WINDOW + 261 * 10), 252).drop(columns="INDEX")
    shares = np.random.default_rng(1).lognormal(0, 1.5, assets)
    caps = prices.iloc[np.flatnonzero(np.diff(pd.DatetimeIndex(prices.index).month))] * shares
    return prices.assign(INDEX=prices @ shares / shares.sum()), caps.div(caps.sum(axis=1), axis=0)


def rules(assets: pd.Index) -> dict[str, Rule]:
    limits = {"exclude": list(assets[::20]), "max_weight": 0.005}
    return {
        "replicate": ("Replicate", {}),
        "replicate, with exclusions and a cap": ("Replicate", limits),
        "tracker, with the same limits": ("MinTrackingError", limits),
        "enhanced index": ("EnhancedIndex", {}),
    }


def rows() -> Iterator[Row]:
    fewer: dict[str, float] = {}
    for assets in (FEW, MANY):
        prices, weights = market(assets)
        run_keys = {"window": WINDOW, "rebalance": "monthly", "benchmark_weights": weights}
        for name, rule in rules(weights.columns).items():
            seconds, gigabytes, targets = run_isolated(Job(prices, [rule], run_keys))
            if assets == FEW:
                fewer[name] = seconds
                continue
            work, growth = f"{MANY:,} assets, {len(targets)} decisions: {name}", seconds / fewer[name]
            yield Row(work, f"{seconds:.0f} s, {gigabytes:.1f} GB", "300 s, 4 GB", seconds < 300 and gigabytes < 4)
            yield Row(f"the same against {FEW:,} assets", f"{growth:.1f} times the time", "at most 6", growth <= 6)
    yield few_of_many(prices, weights)


def few_of_many(prices: pd.DataFrame, weights: pd.DataFrame) -> Row:
    run_keys = {"window": WINDOW, "rebalance": "quarterly", "benchmark_weights": weights}
    seconds, gigabytes, targets = run_isolated(Job(prices, [("MinTrackingError", {"max_assets": 200})], run_keys))
    work = f"200 of {MANY:,} assets, {len(targets)} decisions"
    return Row(work, f"{seconds:.0f} s, {gigabytes:.1f} GB", "180 s, 3 GB", seconds < 180 and gigabytes < 3)
