"""Block pivoting for bounds and equalities: a few LAPACK factorisations, where DAQP takes a step per bound."""

import numpy as np

from strategies.optimiser.equalities import SingularError, cholesky, closed_form

_MOST_ROUNDS = 25
_TOLERANCE = 1e-13


def pivot(
    matrix: np.ndarray,
    vector: np.ndarray,
    rows: np.ndarray,
    totals: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    start: np.ndarray | None,
) -> np.ndarray | None:
    """Guess which bounds bind, solve for the other weights, and move every wrong guess at once.

    Returns weights only when they meet the optimality conditions, and otherwise None. They depend on the final
    guess alone, so `start` changes the time taken and not the answer.
    """
    lower, upper = bounds
    at_lower = start <= lower if start is not None and start.any() else np.zeros(len(vector), dtype=bool)
    at_upper = np.zeros(len(vector), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        free = np.flatnonzero(~(at_lower | at_upper))
        if len(free) <= len(rows):
            return None
        weights = np.where(at_lower, lower, np.where(at_upper, upper, 0.0))
        block = matrix[free]
        try:
            weights[free], multipliers = closed_form(
                cholesky(block.take(free, axis=1)),
                vector[free] - block @ weights,
                rows[:, free],
                totals - rows @ weights,
            )
        except (SingularError, np.linalg.LinAlgError):
            return None
        slope = matrix @ weights - vector - multipliers @ rows
        next_lower = (at_lower & (slope > -_TOLERANCE)) | (weights < lower)
        next_upper = (at_upper & (slope < _TOLERANCE)) | (weights > upper)
        if np.array_equal(next_lower, at_lower) and np.array_equal(next_upper, at_upper):
            return weights
        at_lower, at_upper = next_lower, next_upper
    return None
