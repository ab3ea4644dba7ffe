"""Estimates of per-bar moments from T returns of N assets."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy import linalg

from strategies.errors import StrategyError
from strategies.optimiser.forms import LARGEST_ARRAY, Factored, Matrix, dense, in_form, multiply_out, plus_diagonal
from strategies.risk.factors import principal_components
from strategies.risk.nonlinear import quadratic_inverse

CovarianceKind = Literal["sample", "ledoit_wolf", "nonlinear", "ewma", "diagonal", "factor"]
Form = Callable[[np.ndarray, np.ndarray | None], Matrix]
"""Takes loadings F and a diagonal D, and gives FF' + diag(D)."""

_DEFAULT_SHRINKAGE = 0.1
_DEFAULT_FACTORS = 5


class Estimate(NamedTuple):
    """A covariance, and how it depends on the returns behind it."""

    matrix: Matrix
    returns: np.ndarray
    bars: np.ndarray
    """The weight in `matrix` of each bar's outer product. Shrinkage makes up the rest."""
    specific: np.ndarray | None = None
    """In a factor model, the diagonal that the factors leave."""
    target: tuple[np.ndarray, np.ndarray] | None = None
    """If it is shrunk toward a portfolio that was itself fitted: marks for that one's assets, and its `overfit`."""
    centred: np.ndarray | None = None
    """The returns less their mean under `bars`, if they are at hand."""
    forgets: bool = False
    """Whether the user chose to weigh recent bars more."""


class CovarianceEstimator(NamedTuple):
    """A choice of estimator. Hashable, so strategies that make the same choice share the result."""

    kind: CovarianceKind = "sample"
    shrinkage: float | None = None
    half_life: float | None = None
    factors: int | None = None
    as_array: bool = False
    """Give the N × N array even for a wide universe, up to `LARGEST_ARRAY` assets."""

    def __call__(self, returns: np.ndarray) -> np.ndarray:
        return dense(self.estimate(returns).matrix)

    def estimate(self, returns: np.ndarray) -> Estimate:
        if len(returns) < 2:
            raise StrategyError("a covariance needs at least 2 returns: lengthen `window`")
        form = multiply_out if self.as_array and returns.shape[1] <= LARGEST_ARRAY else in_form
        match self.kind:
            case "ledoit_wolf":
                return ledoit_wolf(returns, form)
            case "nonlinear":
                return nonlinear_shrinkage(returns)
            case "ewma":
                return ewma_covariance(returns, self.half_life, form)
            case "factor":
                return factor_covariance(returns, self.factors or _DEFAULT_FACTORS, form)
            case "diagonal":
                shrinkage = _DEFAULT_SHRINKAGE if self.shrinkage is None else self.shrinkage
                return shrunk(_sample_estimate(returns, form), shrinkage)
        return _sample_estimate(returns, form)


def _sample_estimate(returns: np.ndarray, form: Form) -> Estimate:
    count = len(returns)
    centred = _centred(returns)
    matrix = form(centred.T, None) / (count - 1)
    return Estimate(matrix, returns, np.full(count, 1 / (count - 1)), centred=centred)


def sample_covariance(returns: np.ndarray) -> np.ndarray:
    """The sample covariance Σ, with divisor T − 1."""
    centred = _centred(returns)
    return centred.T @ centred / (len(returns) - 1)


def _centred(returns: np.ndarray) -> np.ndarray:
    # BLAS sums the columns several times faster than `mean` does.
    return returns - np.ones(len(returns)).dot(returns) / len(returns)


def toward_diagonal(covariance: np.ndarray, shrinkage: float) -> np.ndarray:
    """(1 − s)·Σ + s·diag(Σ)."""
    matrix = covariance * (1 - shrinkage)
    np.fill_diagonal(matrix, covariance.diagonal())
    return matrix


def shrunk(estimate: Estimate, shrinkage: float) -> Estimate:
    """`estimate`, shrunk toward its diagonal."""
    matrix = estimate.matrix
    if isinstance(matrix, Factored):
        matrix = plus_diagonal(matrix * (1 - shrinkage), shrinkage * matrix.diagonal())
    else:
        matrix = toward_diagonal(matrix, shrinkage)
    return Estimate(matrix, estimate.returns, (1 - shrinkage) * estimate.bars)


def ledoit_wolf(returns: np.ndarray, form: Form = in_form) -> Estimate:
    """Σ (divisor T) shrunk toward a multiple of the identity, at the intensity of Ledoit and Wolf (2004)."""
    count, size = returns.shape
    centred = returns - returns.mean(axis=0)
    covariance = form(centred.T, None) / count
    level = covariance.trace() / size

    # X'X and XX' have the same sum of squares, so a wide universe needs no N × N array.
    product = centred @ centred.T / count if isinstance(covariance, Factored) else covariance
    squares = np.sum(product**2)
    distance = squares - size * level**2
    noise = (np.mean(np.sum(centred**2, axis=1) ** 2) - squares) / count
    intensity = float(np.clip(noise / distance, 0, 1)) if distance > 0 else 0.0

    matrix = plus_diagonal(covariance * (1 - intensity), np.full(size, intensity * level))
    return Estimate(matrix, returns, np.full(count, (1 - intensity) / count))


def nonlinear_shrinkage(returns: np.ndarray) -> Estimate:
    """Σ (divisor T − 1) with each eigenvalue shrunk by its own amount (Ledoit and Wolf 2022)."""
    matrix, bars = quadratic_inverse(returns - returns.mean(axis=0))
    return Estimate(matrix, returns, bars)


def decay_weights(count: int, half_life: float | None) -> np.ndarray:
    """Weights that sum to one and halve every `half_life` bars back; by default a quarter of the window."""
    weights = 0.5 ** (np.arange(count)[::-1] / (half_life or count / 4))
    return weights / weights.sum()


def calm_weights(centred: np.ndarray, recent: np.ndarray) -> np.ndarray:
    """The `recent` weights of bars, less for a turbulent one, at the same overall level of variance.

    Each is divided by the root mean square of its bar's standardised returns, so that a few wild days do not decide
    which assets look alike.
    """
    squares = centred**2
    variances = recent @ squares
    moving = variances > 0
    precisions = np.divide(1, variances, out=np.zeros(len(variances)), where=moving)
    # An asset that never moves counts as an average one.
    turbulence = (squares @ precisions + np.count_nonzero(~moving)) / len(variances)
    # The floor keeps a holiday, on which nothing moves, from outweighing the trading days.
    floor = np.median(turbulence) / 4 or 1.0
    weights = recent / np.sqrt(np.maximum(turbulence, floor))
    return weights / (weights @ turbulence)


def ewma_covariance(returns: np.ndarray, half_life: float | None, form: Form = in_form) -> Estimate:
    """The exponentially weighted covariance, corrected for bias."""
    weights = decay_weights(len(returns), half_life)
    scaled = (returns - weights @ returns) * np.sqrt(weights)[:, None]
    bars = weights / (1 - weights @ weights)
    return Estimate(form(scaled.T, None) / (1 - weights @ weights), returns, bars, forgets=True)


def factor_covariance(returns: np.ndarray, factors: int, form: Form = in_form) -> Estimate:
    """The leading principal components of Σ, plus each asset's own remaining variance."""
    deviations = _centred(returns) / np.sqrt(len(returns) - 1)
    loadings = principal_components(deviations, factors)
    specific = np.einsum("ti,ti->i", deviations, deviations) - np.sum(loadings**2, axis=1)
    return Estimate(form(loadings, specific), returns, np.full(len(returns), 1 / (len(returns) - 1)), specific)


def bayes_stein(returns: np.ndarray) -> np.ndarray:
    """Means shrunk toward the minimum-variance portfolio's mean μ_g (Jorion 1986).

    The weight on μ_g is (N + 2) / (N + 2 + T·d'Σ⁻¹d), with d = μ − μ_g and Σ taken with divisor T − N − 2.
    """
    count, size = returns.shape
    if count <= size + 2:
        raise StrategyError(f"Bayes-Stein means of {size} assets need `window` of at least {size + 3}, not {count}")
    mean = returns.mean(axis=0)
    try:
        factor = linalg.cho_factor(sample_covariance(returns) * (count - 1) / (count - size - 2))
    except linalg.LinAlgError:
        raise StrategyError("Bayes-Stein means need a regular covariance: exclude assets that copy others") from None
    least_variance = linalg.cho_solve(factor, np.ones(size))
    gap = mean - least_variance @ mean / least_variance.sum()
    return mean - gap * (size + 2) / (size + 2 + count * gap @ linalg.cho_solve(factor, gap))
