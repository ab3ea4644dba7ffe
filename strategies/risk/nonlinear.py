"""Nonlinear shrinkage of a covariance's eigenvalues: the quadratic-inverse estimator of Ledoit and Wolf (2022).

A sample's large eigenvalues are too large and its small ones too small, each by its own amount. This keeps the
eigenvectors, and gives each the variance that a portfolio along it can expect out of sample.
"""

from typing import NamedTuple

import numpy as np

_BANDWIDTH_POWER = 0.35
_ROUNDING = 1e-12
"""An eigenvalue below this share of the largest is zero."""


class Shrunk(NamedTuple):
    """The estimate, and how far it follows each bar."""

    matrix: np.ndarray
    bars: np.ndarray
    """The weight that each bar's outer product has in `matrix`, in effect."""


def quadratic_inverse(centred: np.ndarray) -> Shrunk:
    """The estimate from T returns of N assets, less their means. It is regular even if N > T."""
    bars, size = centred.shape
    sample, vectors = _spectrum(centred)
    if not len(sample):
        return Shrunk(np.zeros((size, size)), np.zeros(bars))

    shrunk, unseen = _eigenvalues(sample, size, bars - 1)
    matrix = (vectors * (shrunk - unseen)) @ vectors.T
    matrix = (matrix + matrix.T) / 2
    matrix[np.diag_indices(size)] += unseen

    ridge = _matching_ridge(sample, shrunk, unseen, vectors)
    return Shrunk(matrix, _bar_weights(centred @ vectors, sample + ridge, shrunk))


def _eigenvalues(sample: np.ndarray, size: int, freedom: int) -> tuple[np.ndarray, float]:
    """The variance along each of the sample's eigenvectors, and along any direction that the sample does not reach."""
    rank = len(sample)
    if size > freedom:
        shrunk, unseen = _with_more_assets(sample, size)
        spare = size - rank
    else:
        # Assets that copy others add no dimension. The directions that tell them apart get the least variance.
        shrunk = _with_more_returns(sample, freedom)
        unseen = shrunk.min()
        spare = freedom - rank

    # With about as many returns as assets, the least eigenvalue falls so near zero that the formulas leave it there,
    # and weights explode. Such a sample cannot tell the calmest directions apart, so a quarter share one variance.
    if spare <= size ** (1 / 3):
        floor = float(np.quantile(shrunk, 0.25))
        shrunk = np.maximum(shrunk, floor)
        unseen = floor

    scale = sample.sum() / (shrunk.sum() + (size - rank) * unseen)
    return scale * shrunk, scale * unseen


def _spectrum(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sample covariance's eigenvalues above zero (divisor T − 1), with their eigenvectors as columns."""
    bars, size = centred.shape
    # X'X and XX' have the same such eigenvalues, so the smaller serves.
    wide = size > bars
    values, vectors = np.linalg.eigh(centred @ centred.T if wide else centred.T @ centred)
    kept = values > _ROUNDING * values[-1]
    values = values[kept]
    vectors = vectors[:, kept]
    if wide:
        vectors = centred.T @ vectors / np.sqrt(values)
    return values / (bars - 1), vectors


def _with_more_returns(sample: np.ndarray, freedom: int) -> np.ndarray:
    """d_i = λ_i / ((1−c)² + 2c(1−c)θ_i + c²A_i), for c = N/n ≤ 1."""
    ratio = len(sample) / freedom
    theta, amplitude = _smoothed(1 / sample, ratio, len(sample))
    return sample / ((1 - ratio) ** 2 + 2 * ratio * (1 - ratio) * theta + ratio**2 * amplitude)


def _with_more_assets(sample: np.ndarray, size: int) -> tuple[np.ndarray, float]:
    """d_i = λ_i / A_i for c = N/n > 1; and 1 / ((c−1)·mean(1/λ)) for each direction that the sample does not reach.

    n is the sample's rank, so that bars on which nothing moved do not count.
    """
    ratio = size / len(sample)
    _, amplitude = _smoothed(1 / sample, ratio, size)
    return sample / amplitude, 1 / ((ratio - 1) * np.mean(1 / sample))


def _smoothed(inverses: np.ndarray, ratio: float, size: int) -> tuple[np.ndarray, np.ndarray]:
    """θ, which draws each inverse eigenvalue v_i toward its neighbours; and A = θ² + H², H being their density there.

    θ_i = mean_j v_j(v_j − v_i) / ((v_j − v_i)² + h²v_j²),    H_i = mean_j h·v_j² / ((v_j − v_i)² + h²v_j²)
    """
    bandwidth = (min(ratio**2, 1 / ratio**2) / size) ** _BANDWIDTH_POWER
    gaps = inverses - inverses[:, None]
    distances = gaps**2 + (bandwidth * inverses) ** 2
    theta = np.mean(inverses * gaps / distances, axis=1)
    density = np.mean(bandwidth * inverses**2 / distances, axis=1)
    return theta, theta**2 + density**2


def _matching_ridge(sample: np.ndarray, shrunk: np.ndarray, unseen: float, vectors: np.ndarray) -> float:
    """The β for which the least-variance weights of S + βI fit the sample as closely as those of the estimate do."""
    size, rank = vectors.shape
    # How much of the budget, the vector of ones, lies along each eigenvector and outside them all.
    along = vectors.sum(axis=0) ** 2
    outside = max(size - along.sum(), 0.0) if rank < size else 0.0

    def fitted_variance(variances: np.ndarray, beyond: np.ndarray | float) -> np.ndarray:
        total = (along / variances).sum(axis=-1) + outside / beyond
        return (along * sample / variances**2).sum(axis=-1) / total**2

    ridges = sample.mean() * np.logspace(-6, 3, 91)
    by_ridge = fitted_variance(sample + ridges[:, None], ridges)
    return float(np.interp(fitted_variance(shrunk, unseen), by_ridge, ridges))


def _bar_weights(scores: np.ndarray, ridged: np.ndarray, shrunk: np.ndarray) -> np.ndarray:
    """The weights that give each bar the leverage which it has under the matching ridge.

    A forecast allows for the fit by leaving each bar out, which has a formula only for a linear estimate such as
    S + βI. `scores` are the returns along the eigenvectors, and `ridged` the eigenvalues of that estimate.
    """
    freedom = len(scores) - 1
    leverage = scores**2 @ (1 / ridged) / freedom
    lengths = scores**2 @ (1 / shrunk)
    return np.divide(leverage, lengths, out=np.full(len(scores), 1 / freedom), where=lengths > 0)
