"""Small random markets for the tests of sparse tracking."""

import numpy as np
import pandas as pd

from strategies import Window
from strategies.core.strategy import Outline


def market(seed, assets=8, bars=60):
    """Weekly returns from three factors, and an index of them with a little noise."""
    random = np.random.default_rng(seed)
    factors = random.normal(0, [0.02, 0.01, 0.01], (bars, 3))
    loadings = random.normal([1, 0, 0], [0.3, 1, 1], (assets, 3))
    own = random.normal(0.002, random.uniform(0.01, 0.03, assets), (bars, assets))
    dates = pd.date_range("2020-01-03", periods=bars, freq="W-FRI")
    returns = pd.DataFrame(factors @ loadings.T + own, dates, [f"S{place:03}" for place in range(assets)])
    return returns, returns @ random.dirichlet(np.full(assets, 3.0)) + random.normal(0, 0.001, bars)


def window_of(returns, index, holdings=None):
    groups = pd.Series([f"G{place % 3}" for place in range(returns.shape[1])], sorted(returns.columns))
    caps = pd.Series(1.0, returns.columns)
    return Window.from_returns(
        returns, benchmark=index, groups=groups, market_caps=caps, holdings=holdings, periods_per_year=52
    )


def outline_of(returns):
    return Outline(returns.columns, len(returns), returns.shape[1], 52, True, True, frozenset({"G0", "G1", "G2"}))
