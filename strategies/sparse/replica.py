"""A covariance of active returns made for choosing few assets out of many.

The best subset of a sample covariance is largely the one whose noise happened to cancel. Shrinking toward the diagonal
curbs that, but pulls toward equal weights. The target here pulls toward the index's own weights, read from its returns.
"""

import numpy as np

from strategies.core.estimators import decay_weights, toward_diagonal
from strategies.optimiser import Constraints, Quadratic, Row, minimise

_REPLICA_SHRINKAGE = 0.02


def calm_covariance(returns: np.ndarray, half_life: float | None) -> np.ndarray:
    """An exponentially weighted covariance in which a turbulent bar counts for less, at the plain one's overall level.

    Each bar's weight is divided by the root mean square of its standardised returns, so that a few wild days do not
    decide which assets look alike.
    """
    recent = decay_weights(len(returns), half_life)
    centred = returns - recent @ returns
    variances = recent @ centred**2
    standardised = np.divide(centred**2, variances, out=np.ones_like(centred), where=variances > 0)
    turbulence = standardised.mean(axis=1)
    # The floor keeps a holiday, on which nothing moves, from outweighing the trading days.
    weights = recent / np.sqrt(np.maximum(turbulence, np.median(turbulence) / 4 or 1.0))
    scaled = centred * np.sqrt(weights / (weights @ turbulence) / (1 - recent @ recent))[:, None]
    return scaled.T @ scaled


def toward_replica(active: np.ndarray, shrinkage: float) -> np.ndarray:
    """The M for which w'Mw = (1 − s)·w'Hw + s·((w − v)'D(w − v) + v'Hv) whenever 1'w = 1.

    H is `active` and D its diagonal. The replica v is the long-only portfolio of all assets that tracks best; v'Hv is
    the part of the index that no portfolio follows.
    """
    size = len(active)
    long_only = Constraints(np.zeros(size), np.full(size, np.inf), (Row(np.ones(size), 1.0, 1.0),))
    replica = minimise(Quadratic(toward_diagonal(active, _REPLICA_SHRINKAGE), np.zeros(size)), long_only)
    pull = active.diagonal() * replica
    side = shrinkage * (replica @ (pull + active @ replica) / 2 - pull)
    shrunk = toward_diagonal(active, shrinkage)
    shrunk += side
    shrunk += side[:, None]
    return shrunk
