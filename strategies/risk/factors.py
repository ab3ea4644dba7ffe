"""The factor risk model: a few common factors, and a variance of its own for each asset."""

from dataclasses import dataclass, field, replace

import numpy as np

from strategies.optimiser import Quadratic
from strategies.optimiser.forms import in_form
from strategies.risk.eigenvectors import strongest_eigenvectors


def principal_components(deviations: np.ndarray, count: int) -> np.ndarray:
    """The N × `count` loadings F, strongest first, for which FF' is nearest to X'X. X is the T × N `deviations`.

    It decomposes the smaller of X'X and XX', so its cost is linear in N once N exceeds T.
    """
    wide = deviations.shape[1] > len(deviations)
    gram = deviations @ deviations.T if wide else deviations.T @ deviations
    variances, vectors = strongest_eigenvectors(gram, count)
    loadings = deviations.T @ vectors if wide else vectors * np.sqrt(np.maximum(variances, 0))
    return loadings[:, ::-1]


@dataclass(frozen=True, eq=False)
class FactorModel:
    """A factor model of the assets and their index.

    Per bar, the covariance is FF' + diag(D), and tracking variance is ‖F'w − f‖² + Σ D·(w − b)² + `unspanned`.
    """

    loadings: np.ndarray
    """F, asset by factor. The factors are uncorrelated, with variance 1, and the first is the index."""
    specific: np.ndarray
    """D, each asset's own variance."""
    index_weights: np.ndarray
    """b, published or else implied by the benchmark's returns."""
    index_exposures: np.ndarray
    """f, which is F'b over all constituents."""
    unspanned: float = 0.0
    """The variance that no weights on these assets remove, such as the own risk of constituents left out."""
    bars: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """The weight that each bar of the window had in the fit."""

    def tracking_variance(self, weights: np.ndarray) -> np.ndarray:
        """The tracking variance a bar of each row of `weights`. What they leave is riskless cash."""
        common = np.sum((weights @ self.loadings - self.index_exposures) ** 2, axis=-1)
        return common + (weights - self.index_weights) ** 2 @ self.specific + self.unspanned

    def residual_variances(self) -> np.ndarray:
        """Each asset's variance a bar beside the index."""
        return np.sum(self.loadings[:, 1:] ** 2, axis=1) + self.specific

    def covariance_with(self, active: np.ndarray) -> np.ndarray:
        """Each asset's covariance a bar with a portfolio of `active` weights."""
        return self.loadings @ (active @ self.loadings) + self.specific * active

    def subset(self, places: np.ndarray) -> "FactorModel":
        """The model for portfolios of the assets at `places`, against the same index."""
        left_out = float(np.delete(self.index_weights**2 * self.specific, places).sum())
        return replace(
            self,
            loadings=self.loadings[places],
            specific=self.specific[places],
            index_weights=self.index_weights[places],
            unspanned=self.unspanned + left_out,
        )

    def quadratic(self) -> Quadratic:
        """The tracking variance of weights that sum to one, for the optimiser."""
        matrix = in_form(self.loadings - self.index_exposures, self.specific)
        pull = self.specific * self.index_weights
        return Quadratic(matrix, pull, float(pull @ self.index_weights) + self.unspanned)
