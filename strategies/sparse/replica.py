"""A covariance of active returns made for choosing few assets out of many.

The best subset of a sample covariance is largely the one whose noise happened to cancel. Shrinking toward the diagonal
curbs that, but pulls toward equal weights. The target here pulls toward the index's own weights, read from its returns.
"""

import numpy as np

from strategies.optimiser import Quadratic
from strategies.optimiser.forms import Factored, in_form, new_array
from strategies.risk.estimators import Estimate, calm_weights, decay_weights, shrunk
from strategies.risk.index import implied_weights

_LARGEST_ARRAY = 5000
"""This estimate has a factor for every bar, so a search is quicker on its array up to so many assets, or 200 MB."""


def calm_covariance(returns: np.ndarray, half_life: float | None) -> Estimate:
    """An exponentially weighted covariance in which a turbulent bar counts for less."""
    recent = decay_weights(len(returns), half_life)
    centred = returns - recent @ returns
    bars = calm_weights(centred, recent) / (1 - recent @ recent)
    return Estimate(in_form(centred.T * np.sqrt(bars)), returns, bars)


def toward_replica(active: Estimate, shrinkage: float) -> tuple[Estimate, Quadratic]:
    """An estimate and its tracking variance, which is (1 − s)·w'Hw + s·((w − v)'D(w − v) + v'Hv) whenever 1'w = 1.

    H is `active` and D its diagonal. The replica v is the long-only portfolio of all assets that tracks best; v'Hv is
    the part of the index that no portfolio follows.
    """
    replica, missed = implied_weights(active)
    pull = active.matrix.diagonal() * replica
    side = shrinkage * (replica @ (pull + active.matrix @ replica) / 2 - pull)
    estimate = shrunk(active, shrinkage)._replace(target=(replica > 0, missed))
    if isinstance(estimate.matrix, Factored) and len(side) > _LARGEST_ARRAY:
        return estimate, Quadratic(estimate.matrix, -side)

    # As 1'w = 1, an array can take in the linear term 2·side'w.
    matrix = new_array(estimate.matrix)
    matrix += side
    matrix += side[:, None]
    return estimate._replace(matrix=matrix), Quadratic(matrix, np.zeros(len(side)))
