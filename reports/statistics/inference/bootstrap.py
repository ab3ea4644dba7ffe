"""The studentised circular block bootstrap, for intervals and for tests of several differences at once.

A statistic enters through its influence series ψ: to first order, its error is the mean of ψ. Whole blocks of dates
are resampled, the same ones for every series, which keeps serial and cross correlation. Each resample is scaled by its
own standard error (Ledoit and Wolf 2008), and tests are corrected by stepping down the largest |t| (Romano and Wolf
2005).
"""

from dataclasses import dataclass

import numpy as np

RESAMPLES = 1999
LEVEL = 0.05
FEWEST_BARS = 24
FEWEST_BLOCKS = 12
LONG_BLOCK = 30


@dataclass(frozen=True, eq=False)
class Resampled:
    """The outcome of a bootstrap: each series' standard error, and its t in every resample (resample by series)."""

    errors: np.ndarray
    t_values: np.ndarray

    def margins(self) -> np.ndarray:
        """What to add to each estimate for the low and the high end of its 95% interval (series by end)."""
        return (-self.errors * np.quantile(self.t_values, [1 - LEVEL / 2, LEVEL / 2], axis=0)).T


def block_length(bars: int, at_least: float = 1) -> int:
    """The bars in a block: √n, or `at_least` if that is more, but few enough to leave twelve blocks."""
    return max(1, min(round(max(bars**0.5, at_least)), bars // FEWEST_BLOCKS))


def ratio_influence(returns: np.ndarray) -> np.ndarray:
    """ψ of mean / deviation: z − (mean / deviation)·(z² − 1)/2, with z the standardised return."""
    return _standardised(returns) - returns.mean() / returns.std() * log_deviation_influence(returns)


def log_deviation_influence(returns: np.ndarray) -> np.ndarray:
    """ψ of the logarithm of the standard deviation: (z² − 1)/2."""
    return (_standardised(returns) ** 2 - 1) / 2


def _standardised(returns: np.ndarray) -> np.ndarray:
    return (returns - returns.mean()) / returns.std()


def resample(influence: np.ndarray, length: int, seed: int) -> Resampled:
    """Bootstrap the means of the columns of `influence` (bar by series).

    Standard errors come from the sums over overlapping blocks. A resample's must be about as precise as the data's,
    or the tests are too strict, so it also counts the stretches from the middle of one drawn block to that of the next.
    Short blocks do without: there the joins would hide too much of the serial correlation.
    """
    bars = len(influence)
    centred = influence - influence.mean(axis=0)
    running = np.cumsum(np.concatenate([centred, centred[:length]]), axis=0)
    half = length // 2 if length >= LONG_BLOCK else 0
    # The running sum at the start, the middle and the end of the block that begins on each bar.
    start = running[:bars]
    middle = running[half : half + bars]
    end = running[length : length + bars]
    errors = np.sqrt(((end - start) ** 2).mean(axis=0) / (length * (bars - length)))

    heads = (middle - start).astype(np.float32)
    tails = (end - middle).astype(np.float32)
    blocks = round(bars / length)
    draws = np.random.default_rng(seed).integers(bars, size=(blocks, RESAMPLES))

    total = np.zeros((RESAMPLES, influence.shape[1]), np.float32)
    squares = np.zeros_like(total)
    tail = tails[draws[-1]]
    for starts in draws:
        head = heads[starts]
        squares += (tail + head) ** 2  # the stretch across the join with the block before
        tail = tails[starts]
        block = head + tail
        total += block
        squares += block**2
    spread = np.sqrt(np.maximum(squares / 2 - total**2 / blocks, 0) * blocks / (blocks - 1))
    return Resampled(errors, np.divide(total, spread, out=np.zeros_like(total), where=spread > 0))


def corrected_p_values(differences: np.ndarray, resampled: Resampled) -> np.ndarray:
    """Two-sided p-values such that the chance of any false finding among them is at most the level they are read at."""
    errors = resampled.errors
    observed = np.divide(np.abs(differences), errors, out=np.where(differences == 0, 0, np.inf), where=errors > 0)

    # Each difference is compared with the largest resampled |t| among itself and the less significant ones.
    order = np.argsort(observed)
    largest = np.maximum.accumulate(np.abs(resampled.t_values[:, order]), axis=1)
    chances = (1 + (largest >= observed[order]).sum(axis=0)) / (1 + RESAMPLES)

    # A less significant difference never has a smaller p-value.
    p_values = np.empty(len(order))
    p_values[order] = np.maximum.accumulate(chances[::-1])[::-1]
    return p_values
