"""How closely a strategy follows the benchmark, over time and in rising and falling markets."""

import numpy as np
import pandas as pd

from reports.statistics.measures import ROUNDING, denoised, ratio
from reports.statistics.paths import Path

SHORTEST_WINDOW = 5
WINDOW_OF_LONG_BARS = 24


def rolling_window(bars: int, periods: float) -> int | None:
    """A year of daily or weekly bars, else 24 bars; at most a third of the run. None if that is too few."""
    usual = round(periods) if periods >= 40 else WINDOW_OF_LONG_BARS
    window = min(usual, bars // 3)
    return window if window >= SHORTEST_WINDOW else None


def rolling_deviation(returns: np.ndarray, window: int, periods: float) -> np.ndarray:
    """The annualised standard deviation of the `window` returns up to each bar."""
    return denoised(pd.Series(returns).rolling(window).std().to_numpy()) * np.sqrt(periods)


def rolling_beta(returns: np.ndarray, market: np.ndarray, window: int) -> np.ndarray:
    """The beta of the `window` returns up to each bar; NaN where the market did not move."""
    rolling = pd.Series(market[: len(returns)]).rolling(window)
    variance = rolling.var()
    return (rolling.cov(pd.Series(returns)) / variance.where(variance > ROUNDING**1.5)).to_numpy()


def active_returns(path: Path, benchmark: Path) -> np.ndarray:
    return denoised(path.returns - benchmark.returns[: path.bars])


def captures(path: Path, benchmark: Path) -> dict[str, float]:
    """The strategy's mean return over the benchmark's, in the bars where that rose and where it fell.

    Plain means, because compounding only the rising days of a year gives ratios that depend on the frequency.
    """
    market = benchmark.returns[: path.bars]
    return {
        "up_capture": ratio(path.returns[market > 0].sum(), market[market > 0].sum()),
        "down_capture": ratio(-path.returns[market < 0].sum(), -market[market < 0].sum()),
    }
