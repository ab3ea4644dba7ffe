"""Draws of the sample moments μ̂ ~ N(μ, Σ/T) and TΣ̂ ~ Wishart(T − 1, Σ), at a cost that does not grow with N.

The rules and their utility are the same in any coordinates. So take those in which Σ = I, turned until μ, 1 and the
anchors lie on the first axes and the rest of μ̂ on the next. The other axes, however many, reach the result only
through two small Wishart matrices, which as many axes again reproduce exactly.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from strategies.estimation_risk.rules import Estimates, Shape
from strategies.optimiser.equalities import cholesky


@dataclass(frozen=True, eq=False)
class Truth:
    """The true moments of N assets, in those coordinates: U(w) = w'μ − (γ/2)·w'w."""

    assets: int
    mean: np.ndarray
    ones: np.ndarray
    anchors: Mapping[str, np.ndarray]

    @classmethod
    def of(cls, mean: np.ndarray, covariance: np.ndarray, anchors: Mapping[str, np.ndarray]) -> "Truth":
        """The moments, and the portfolios `anchors`, turned into those coordinates."""
        size = len(mean)
        root = np.tril(cholesky(covariance))
        whitened = linalg.solve_triangular(root, np.column_stack([mean, np.ones(size)]), lower=True)
        vectors = np.column_stack([whitened, *(root.T @ weights for weights in anchors.values())])
        turned = np.linalg.qr(vectors, mode="complete").R[: 2 * (vectors.shape[1] + 1)].T
        return cls(size, turned[0], turned[1], dict(zip(anchors, turned[2:], strict=True)))

    def utility(self, weights: np.ndarray, gamma: float) -> np.ndarray:
        return weights @ self.mean - gamma / 2 * np.vecdot(weights, weights)


def draw_estimates(truth: Truth, bars: int, draws: int, rng: np.random.Generator) -> Estimates:
    """A batch of `draws` samples of `bars` returns each."""
    axes = len(truth.mean)
    error = rng.standard_normal((draws, axes))
    if axes == truth.assets:
        root = _wishart_root(bars - 1, axes, draws, rng)
    else:
        near = axes // 2
        far = truth.assets - near
        error[:, near - 1] = np.sqrt(rng.chisquare(far + 1, draws))
        error[:, near:] = 0
        root = np.zeros((draws, axes, axes))
        root[:, :near, :near] = _wishart_root(bars - 1 - far, near, draws, rng)
        root[:, :near, near:] = _wishart_root(far, near, draws, rng)
        root[:, near:, near:] = _wishart_root(bars - 1 - far + near, near, draws, rng).mT

    mean = truth.mean + error / np.sqrt(bars)
    covariance = root @ root.mT / bars
    solved = np.linalg.solve(covariance, np.stack(np.broadcast_arrays(mean, truth.ones), axis=-1))
    tangency = solved[..., 0]
    least_variance = solved[..., 1]
    return Estimates(Shape(bars, truth.assets), mean, covariance, tangency, least_variance, least_variance @ truth.ones)


def _wishart_root(freedom: int, size: int, draws: int, rng: np.random.Generator) -> np.ndarray:
    """Lower-triangular L with LL' ~ Wishart(freedom, I), by Bartlett's decomposition."""
    root = np.tril(rng.standard_normal((draws, size, size)), -1)
    diagonal = np.arange(size)
    root[:, diagonal, diagonal] = np.sqrt(rng.chisquare(freedom - diagonal, (draws, size)))
    return root
