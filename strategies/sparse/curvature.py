"""The curvature of a subset's frontier (García, Guijarro and Moya 2013)."""

from dataclasses import dataclass

import numpy as np

from strategies.optimiser.equalities import SingularError, closed_form
from strategies.optimiser.inverses import Cholesky


def frontier_curvature(covariance: np.ndarray, mean: np.ndarray) -> float:
    """κ = 2c / (ac − b²), with a = μ'Σ⁻¹μ, b = μ'Σ⁻¹1 and c = 1'Σ⁻¹1.

    It is the second derivative of variance in the mean along the frontier, with shorts allowed. It is found as
    2 / μ'z, where z minimises z'Σz − 2μ'z subject to 1'z = 0, which spares the cancellation in ac − b².
    Infinite where the means are all equal, and NaN where Σ is singular even among such z.
    """
    try:
        inverse = Cholesky(covariance + covariance.diagonal().mean())
    except SingularError:
        return np.nan
    centred = mean - mean[0]
    spread = float(centred @ closed_form(inverse.solve, centred, np.ones((1, len(mean))), np.zeros(1))[0])
    return 2 / spread if spread > 0 else np.inf


@dataclass(frozen=True, eq=False)
class Curvature:
    """`weight` times the curvature of the chosen subset, as a term of an objective."""

    covariance: np.ndarray
    mean: np.ndarray
    weight: float = 1.0

    def of(self, members: np.ndarray) -> float:
        """κ of the assets at the positions `members`."""
        return frontier_curvature(self.covariance[np.ix_(members, members)], self.mean[members])

    def term(self, members: np.ndarray) -> float:
        """What the members add to the objective. A subset with no frontier is the worst there is."""
        curvature = self.of(members)
        return np.inf if np.isnan(curvature) else self.weight * curvature
