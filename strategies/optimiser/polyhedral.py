"""A quadratic objective under bounds and linear rows."""

import daqp
import numpy as np

from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser.equalities import SingularError, cholesky, closed_form
from strategies.optimiser.pivoting import pivot
from strategies.optimiser.problem import Constraints, Quadratic

NO_WEIGHTS = "no weights meet every constraint: loosen the bounds, limits or target"

# Relative to the mean variance. It picks the most even of equally good portfolios.
_RIDGE = 1e-8
_PIVOT_FROM = 80
_EQUALITY = 5
_ON_BOUND = 1e-11


def solve_polyhedral(
    objective: Quadratic, limits: Constraints, start: np.ndarray | None = None, *, break_ties: bool = True
) -> np.ndarray:
    """The optimum under `limits`' bounds and rows. Without `break_ties`, several optima are a `SingularError`."""
    rows, low, high = _unit_rows(limits)
    equal = low == high
    scale = objective.matrix.trace() / len(objective.vector) or 1.0
    # Adding ‖Aw − b‖² changes nothing where Aw = b, and makes Q regular wherever the optimum is unique.
    matrix = rows[equal].T @ rows[equal]
    matrix += objective.matrix / scale
    vector = objective.vector / scale + low[equal] @ rows[equal]
    try:
        factor = cholesky(matrix)
    except SingularError:
        if not break_ties:
            raise
        matrix.flat[:: len(vector) + 1] += _RIDGE
        factor = cholesky(matrix)
    if equal.all() and np.isinf(limits.lower).all() and np.isinf(limits.upper).all():
        return _only_equalities(factor, vector, rows, low)
    if equal.all() and len(vector) >= _PIVOT_FROM:
        weights = pivot(matrix, vector, rows, low, (limits.lower, limits.upper), start)
        if weights is not None:
            return weights
    return _active_set(matrix, vector, rows, np.concatenate([limits.lower, low]), np.concatenate([limits.upper, high]))


def _unit_rows(limits: Constraints) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows scaled to unit length, so that one tolerance suits a budget and a daily mean return alike."""
    kept = []
    for coefficients, low, high in limits.rows:
        if length := float(coefficients @ coefficients) ** 0.5:
            kept.append((coefficients / length, low / length, high / length))
        elif not low <= 0 <= high:
            raise InfeasibleError(NO_WEIGHTS)
    rows = np.array([row[0] for row in kept]).reshape(len(kept), len(limits.lower))
    return rows, np.array([row[1] for row in kept]), np.array([row[2] for row in kept])


def _only_equalities(factor: np.ndarray, vector: np.ndarray, rows: np.ndarray, totals: np.ndarray) -> np.ndarray:
    if len(rows) > 1 and np.linalg.matrix_rank(rows, tol=1e-9) < len(rows):
        # Rows may repeat one another, as when every group's weight is fixed and so is their sum.
        point = np.linalg.lstsq(rows, totals, rcond=1e-9)[0]
        if np.abs(rows @ point - totals).max() > 1e-9:
            raise InfeasibleError(NO_WEIGHTS)
        _, sizes, basis = np.linalg.svd(rows, full_matrices=False)
        rows = basis[sizes > 1e-9]
        totals = rows @ point
    return closed_form(factor, vector, rows, totals)[0]


def _active_set(
    matrix: np.ndarray, vector: np.ndarray, rows: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """DAQP. The first entries of `low` and `high` bound the weights, and the rest the rows."""
    size = len(vector)
    if (low > high + _ON_BOUND).any():
        raise InfeasibleError(NO_WEIGHTS)
    sense = np.where(low == high, _EQUALITY, 0).astype(np.intc)
    weights, _, status, info = daqp.solve(
        matrix,
        -vector,
        rows,
        np.minimum(high, 1e30),
        np.maximum(low, -1e30),
        sense,
        primal_tol=1e-11,
        iter_limit=1000 + 50 * size,
    )
    if status in (-1, -6):
        raise InfeasibleError(NO_WEIGHTS)
    if status < 1:
        raise StrategyError(f"the solver stopped without an answer (DAQP status {status}): try shrinking `covariance`")
    # Weights on a bound go exactly onto it: dust would be bought, and would count as a holding.
    binding = info["lam"][:size]
    weights = np.where((binding < 0) | (weights < low[:size] + _ON_BOUND), low[:size], weights)
    return np.where((binding > 0) | (weights > high[:size] - _ON_BOUND), high[:size], weights)
