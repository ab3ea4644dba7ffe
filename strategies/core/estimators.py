"""Estimates of per-bar moments from T returns of N assets."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import linalg

from strategies.errors import StrategyError

CovarianceKind = Literal["sample", "ledoit_wolf", "ewma", "diagonal", "factor"]


@dataclass(frozen=True)
class CovarianceEstimator:
    """A choice of estimator. Hashable, so strategies that make the same choice share the result."""

    kind: CovarianceKind = "sample"
    shrinkage: float | None = None
    half_life: float | None = None
    factors: int | None = None

    def __call__(self, returns: np.ndarray) -> np.ndarray:
        if len(returns) < 2:
            raise StrategyError("a covariance needs at least 2 returns: lengthen `window`")
        match self.kind:
            case "ledoit_wolf":
                return ledoit_wolf(returns)
            case "ewma":
                return ewma_covariance(returns, self.half_life)
            case "diagonal":
                return toward_diagonal(sample_covariance(returns), 0.1 if self.shrinkage is None else self.shrinkage)
            case "factor":
                return factor_covariance(returns, self.factors or 5)
        return sample_covariance(returns)


def sample_covariance(returns: np.ndarray) -> np.ndarray:
    """Σ with divisor T − 1."""
    # BLAS sums the columns several times faster than `mean` does.
    centred = returns - np.ones(len(returns)) @ returns / len(returns)
    covariance = centred.T @ centred
    covariance /= len(returns) - 1
    return covariance


def toward_diagonal(covariance: np.ndarray, shrinkage: float) -> np.ndarray:
    """(1 − s)·Σ + s·diag(Σ)."""
    shrunk = covariance * (1 - shrinkage)
    np.fill_diagonal(shrunk, covariance.diagonal())
    return shrunk


def ledoit_wolf(returns: np.ndarray) -> np.ndarray:
    """Σ (divisor T) shrunk toward a multiple of the identity, at the intensity of Ledoit and Wolf (2004)."""
    count, size = returns.shape
    centred = returns - returns.mean(axis=0)
    covariance = centred.T @ centred / count
    level = np.trace(covariance) / size
    squares = np.sum(covariance**2)
    distance = squares - size * level**2
    noise = (np.mean(np.sum(centred**2, axis=1) ** 2) - squares) / count
    intensity = float(np.clip(noise / distance, 0, 1)) if distance > 0 else 0.0
    return (1 - intensity) * covariance + intensity * level * np.eye(size)


def decay_weights(count: int, half_life: float | None) -> np.ndarray:
    """Weights that sum to one and halve every `half_life` bars back; by default a quarter of the window."""
    weights = 0.5 ** (np.arange(count)[::-1] / (half_life or count / 4))
    return weights / weights.sum()


def ewma_covariance(returns: np.ndarray, half_life: float | None) -> np.ndarray:
    """The exponentially weighted covariance, corrected for bias."""
    weights = decay_weights(len(returns), half_life)
    scaled = (returns - weights @ returns) * np.sqrt(weights)[:, None]
    return scaled.T @ scaled / (1 - weights @ weights)


def factor_covariance(returns: np.ndarray, factors: int) -> np.ndarray:
    """The leading principal components of Σ, plus each asset's own remaining variance."""
    covariance = sample_covariance(returns)
    size = len(covariance)
    variances, vectors = linalg.eigh(covariance, subset_by_index=[max(size - factors, 0), size - 1])
    loadings = vectors * np.sqrt(np.maximum(variances, 0))
    model = loadings @ loadings.T
    np.fill_diagonal(model, covariance.diagonal())
    return model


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
