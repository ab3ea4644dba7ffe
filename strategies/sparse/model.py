"""A subset problem as scaled, finite arrays: the form that the compiled search works on."""

from typing import NamedTuple

import numpy as np

from strategies.optimiser import Constraints, Quadratic
from strategies.optimiser.forms import LARGEST_ARRAY, Factored, Matrix, new_array
from strategies.sparse.curvature import Curvature

RIDGE = 1e-7
# Swaps are scored with ‖Aw − b‖² in the objective in place of the equalities. The curvature needs the stiffer spring,
# as its score is final while the objective's is only a bound.
_STIFFNESS = 1e2
_CURVATURE_STIFFNESS = 1e6
_UNBOUNDED = 1e6
_ROWS_AT_ONCE = 64  # So that no second N × N array is needed.


class Model(NamedTuple):
    """A subset problem: minimise w'Qw − 2q'w + constant + curvature_weight / (a − b²/c), in units of `scale`."""

    matrices: np.ndarray
    """Q, unless it is in factor form; and, if curvature counts, the matrix whose least value is −(a − b²/c)."""
    loadings: np.ndarray
    """In factor form, the F' of Q = FF' + diag(D), factor by asset."""
    own: np.ndarray
    """In factor form, D. Otherwise it is empty."""
    vectors: np.ndarray
    constant: float
    curvature_weight: float
    scale: float
    rows: np.ndarray
    row_ends: np.ndarray
    centres: np.ndarray
    slack: np.ndarray
    """Each distance's limit, less the distance of an empty portfolio."""
    floors: np.ndarray
    """By side and asset, the least weight of a member. A second side, for shorts, exists where the sign matters."""
    ceilings: np.ndarray
    required: np.ndarray


def build_model(objective: Quadratic, limits: Constraints, smallest: float, curvature: Curvature | None) -> Model:
    """The model of `objective` within `limits`, but for `limits.caps`. Members weigh at least `smallest` either way."""
    size = len(objective.vector)
    scale = float(max(np.median(objective.form.diagonal()), np.abs(objective.vector).max())) or 1.0

    lengths = np.array([np.abs(row.coefficients).max() or 1.0 for row in limits.rows])
    rows = np.array([row.coefficients for row in limits.rows]).reshape(-1, size) / lengths[:, None]
    ends = np.array([[row.low for row in limits.rows], [row.high for row in limits.rows]]) / lengths
    equal = ends[0] == ends[1]
    fixed = rows[equal]
    totals = ends[0, equal]

    vectors = np.array([objective.vector / scale + _STIFFNESS * totals @ fixed])
    form = objective.form
    if isinstance(form, Factored) and size > LARGEST_ARRAY and not curvature:
        matrices = np.empty((1, 0, 0))
        loadings = np.ascontiguousarray(np.vstack([form.loadings.T / scale**0.5, _STIFFNESS**0.5 * fixed]))
        own = form.own / scale + RIDGE
    else:
        matrices = _stiffened_array(form, scale, fixed)[None]
        if curvature:
            level = np.median(curvature.covariance.diagonal())
            matrices = np.stack([matrices[0], curvature.covariance / level + _CURVATURE_STIFFNESS])
            vectors = np.stack([vectors[0], (curvature.mean - curvature.mean.mean()) / np.sqrt(level)])
        matrices[:, range(size), range(size)] += RIDGE
        loadings = np.empty((0, size))
        own = np.empty(0)

    centres = np.array([centre for centre, _ in limits.distances]).reshape(-1, size)
    floors, ceilings = _sides(limits, smallest)
    return Model(
        matrices=matrices,
        loadings=loadings,
        own=own,
        vectors=vectors,
        constant=float(objective.constant / scale + _STIFFNESS * totals @ totals),
        curvature_weight=2 * curvature.weight / scale if curvature else 0.0,
        scale=scale,
        rows=rows,
        row_ends=ends.clip(-_UNBOUNDED, _UNBOUNDED),
        centres=centres,
        slack=np.array([limit for _, limit in limits.distances]) - np.abs(centres).sum(axis=1),
        floors=floors,
        ceilings=ceilings,
        required=(limits.lower > 0) | (limits.upper < 0),
    )


def _stiffened_array(form: Matrix, scale: float, fixed: np.ndarray) -> np.ndarray:
    """Q in units of `scale`, with a spring on each of the `fixed` rows."""
    array = new_array(form)
    array /= scale
    for first in range(0, len(array), _ROWS_AT_ONCE):
        array[first : first + _ROWS_AT_ONCE] += np.dot(_STIFFNESS * fixed.T[first : first + _ROWS_AT_ONCE], fixed)
    return array


def _sides(limits: Constraints, smallest: float) -> tuple[np.ndarray, np.ndarray]:
    """The floors and ceilings of a member's weight: a row for the long side and, if the sign matters, for the short."""
    lower = np.maximum(limits.lower, -_UNBOUNDED)
    upper = np.minimum(limits.upper, _UNBOUNDED)
    long = np.maximum(lower, smallest)
    if (lower >= 0).all():
        return np.array([long]), np.array([upper])
    if smallest:
        return np.array([long, lower]), np.array([upper, np.minimum(upper, -smallest)])
    if limits.distances:
        return np.array([lower, lower]), np.array([upper, upper])
    return np.array([lower]), np.array([upper])
