"""Telling a rescaled adjusted history from restated values, by the dates that two series share.

A vendor multiplies all earlier adjusted prices by one factor at each dividend or split. So a ratio of new to old
that holds on neighbouring dates is a change of scale, and a ratio that stands alone is a correction.
"""

import numpy as np
import pandas as pd

_FLOAT32_NOISE = 2e-6  # Yahoo's adjusted prices wander by this much between downloads


def rounding_error(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """How far each ratio new / old can be from the true one, relatively, given the decimals the prices have."""
    tick = max(_tick(old), _tick(new))
    return 0.5 * tick * (1 / old + 1 / new) + _FLOAT32_NOISE


def steady_ratios(old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """For each shared date, the ratio new / old of the run of agreeing dates that it belongs to, or the next run's.

    A ratio that rounding explains is exactly 1. All are NaN if no two neighbours agree.
    """
    ratios, error = new / old, rounding_error(old, new)
    agrees = np.abs(np.diff(np.log(ratios))) <= error[1:] + error[:-1]
    runs = pd.DataFrame({"ratio": ratios, "error": error}).groupby(np.r_[0, np.cumsum(~agrees)])
    typical = runs.transform("median")
    steady = typical["ratio"].mask((typical["ratio"] - 1).abs() <= typical["error"], 1.0)
    in_run = runs["ratio"].transform("size") > 1
    if in_run.mean() < 0.5:  # a few chance agreements between unrelated numbers show no scale
        return np.full(len(ratios), np.nan)
    return steady.where(in_run).bfill().ffill().to_numpy()


def _tick(prices: np.ndarray) -> float:
    for decimals in range(2, 9):
        if np.allclose(prices, np.round(prices, decimals), rtol=1e-13, atol=0):
            return 10.0**-decimals
    return 0.0
