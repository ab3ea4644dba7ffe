"""Putting scores on one scale, on which a wild value counts for no more than a large one."""

from collections.abc import Mapping

import numpy as np

# The median absolute deviation of a normal variable, times this, is its standard deviation.
_MAD_TO_DEVIATION = 1.4826
_CLIP = 3.0
# Values that differ by less than this share of their size differ by rounding alone.
_ROUNDING = 1e-12


def standardise(raw: np.ndarray, groups: np.ndarray | None = None) -> np.ndarray:
    """Scores by asset, or by date and asset, with mean 0 and standard deviation 1 on each date. NaN stays NaN.

    They are measured from the median in robust deviations, clipped at ±3, and rescaled. With `groups`, that is done
    within each group.
    """
    if groups is not None:
        standardised = np.empty(raw.shape)
        for group in set(groups):
            members = groups == group
            standardised[..., members] = standardise(raw[..., members])
        return standardised

    deviations = raw - _median(raw)
    deviations[np.abs(deviations) <= _ROUNDING * np.abs(raw)] = 0
    spread = _MAD_TO_DEVIATION * _median(np.abs(deviations))
    # Where most assets share one value, as in a flag, that spread is zero.
    spread = np.where(spread > 0, spread, _standard_deviation(deviations))
    return _rescaled(np.clip(deviations / np.where(spread > 0, spread, 1.0), -_CLIP, _CLIP))


def combine(standardised: Mapping[str, np.ndarray], weights: Mapping[str, float]) -> np.ndarray:
    """The weighted sum of `standardised` scores, rescaled. A missing one counts as 0, and an asset with none is NaN."""
    parts = np.array([weight * standardised[name] for name, weight in weights.items() if weight])
    total = np.nansum(parts, axis=0)
    # Scores that cancel must not have their rounding scaled up into a tilt.
    total[np.abs(total) <= _ROUNDING * np.nansum(np.abs(parts), axis=0)] = 0
    total[np.isnan(parts).all(axis=0)] = np.nan
    return _rescaled(total)


def _rescaled(values: np.ndarray) -> np.ndarray:
    """With mean 0 and standard deviation 1, or all 0 if they are all alike."""
    deviation = _standard_deviation(values)
    return (values - _mean(values)) / np.where(deviation > 0, deviation, 1.0)


# NumPy's own functions for arrays with blanks warn of a date that has no values, which is no fault here.


def _median(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values, axis=-1)  # Blanks come last.
    count = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    below = np.take_along_axis(ordered, np.maximum(count - 1, 0) // 2, axis=-1)
    above = np.take_along_axis(ordered, count // 2, axis=-1)
    return (below + above) / 2


def _mean(values: np.ndarray) -> np.ndarray:
    count = np.count_nonzero(~np.isnan(values), axis=-1, keepdims=True)
    return np.nansum(values, axis=-1, keepdims=True) / np.maximum(count, 1)


def _standard_deviation(values: np.ndarray) -> np.ndarray:
    return np.sqrt(_mean((values - _mean(values)) ** 2))
