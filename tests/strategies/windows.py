"""Windows for tests: seeded, or with given sample moments."""

import numpy as np
import pandas as pd

from strategies import Window
from strategies.core.strategy import Outline
from tests.strategies.problems import random_returns


def names(size):
    return [f"A{place:03d}" for place in range(size)]


def frame(values):
    return pd.DataFrame(values, pd.bdate_range("2015-01-01", periods=len(values)), names(values.shape[1]))


def market(seed=0, bars=300, size=8):
    """Asset returns, and a benchmark that they follow."""
    values, index = random_returns(np.random.default_rng(seed), bars, size)
    returns = frame(values)
    return returns, pd.Series(index, returns.index)


def window(seed=0, bars=300, size=8, **keys):
    returns, index = market(seed, bars, size)
    return Window.from_returns(returns, benchmark=index, **keys)


def with_moments(mean, covariance, bars, ddof=1):
    """Returns whose sample mean and covariance are exactly these."""
    noise = np.random.default_rng(0).standard_normal((bars, len(mean)))
    basis = np.linalg.qr(noise - noise.mean(axis=0)).Q
    return frame(np.asarray(mean) + np.sqrt(bars - ddof) * basis @ np.linalg.cholesky(covariance).T)


def outline(size=8, bars=300, **changes):
    keys = {"window": bars, "eligible": size, "periods_per_year": 252, "has_benchmark": True}
    return Outline(pd.Index(names(size)), **keys | {"has_market_caps": False, "groups": frozenset()} | changes)
