"""Telling a rescaled adjusted history from restated values, by the dates that two series share.

A vendor multiplies all earlier adjusted prices by one factor at each dividend or split. So a ratio of new to old
that holds on neighbouring dates is a change of scale, and a ratio that stands alone is a correction.
"""

import numpy as np
import pandas as pd

from data_store.actions import rounding_error, split_like

_VENDOR_NOISE = 5e-4  # two vendors' returns of one security differ by about this much


def is_another_series(old: np.ndarray, new: np.ndarray) -> bool:
    """Whether prices on the same dates differ by more than a scale and a few corrections: their returns disagree."""
    if len(old) < 2:
        return False
    gaps, error = np.log(new / old), rounding_error(old, new)
    misses = np.abs(np.diff(gaps))
    allowed = max(len(misses) / 3, min(len(misses) / 2, 2))
    if len(misses) == 2 and np.abs(gaps).min() > 0.1 and not split_like(np.exp(gaps[0])):
        allowed = 0  # one return can agree by chance, and no dividend or split explains the scale
    if np.count_nonzero(misses > error[1:] + error[:-1] + _VENDOR_NOISE) <= allowed:
        return False
    if len(old) < 6:
        return bool(np.abs(gaps).min() > 0.02)
    unrelated = np.median(misses) > max(0.5 * np.median(np.abs(np.diff(np.log(old)))), 4 * _VENDOR_NOISE)
    return bool(unrelated or np.median(np.abs(gaps)) > 0.02)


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
