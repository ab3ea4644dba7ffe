"""Invented prices of any size."""

import numpy as np
import pandas as pd


def factor_prices(bars: int, assets: int, seed: int = 0) -> pd.DataFrame:
    """Daily stocks with a market and ten sector factors, and an INDEX of them and as many others, by skewed weights."""
    rng, count = np.random.default_rng(seed), 2 * assets
    returns = rng.normal(0.0003, 0.01, (bars, 1)) * rng.uniform(0.5, 1.5, count)
    returns += rng.normal(0, 0.006, (bars, 10))[:, rng.integers(10, size=count)]
    returns += rng.normal(0, 1, (bars, count)) * rng.uniform(0.008, 0.025, count)
    caps = np.sort(rng.lognormal(0, 1.2, count))[::-1]
    both = np.column_stack([returns[:, :assets], returns @ caps / caps.sum()])
    names = [*(f"S{number:04}" for number in range(assets)), "INDEX"]
    return pd.DataFrame(100 * np.cumprod(1 + both, axis=0), pd.bdate_range("1975-01-01", periods=bars), names)


def factor_panel(assets: int, dates: pd.DatetimeIndex, periods: int) -> pd.DataFrame:
    """Prices from a market, ten factors and heavy-tailed noise, with a cap-weighted index."""
    random, bars = np.random.default_rng(0), len(dates)
    annual = random.standard_t(4, (bars, assets)) * 0.2 * random.lognormal(0, 0.4, assets)
    annual += random.normal(0, 0.18, (bars, 1)) * random.normal(1, 0.3, assets)
    annual += random.normal(0, 0.1, (bars, 10)) @ random.normal(0, 0.4, (10, assets))
    prices = pd.DataFrame(100 * np.exp(np.cumsum(annual / np.sqrt(periods), axis=0)), dates).add_prefix("S")
    return prices.assign(INDEX=prices @ random.lognormal(0, 1, assets) / assets)
