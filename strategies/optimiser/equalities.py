"""The Cholesky factorisation, and the closed form for the least of w'Qw − 2q'w subject to Aw = b."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from strategies.errors import StrategyError

# A pivot this far below its diagonal entry leaves too few correct digits to trade on.
_SINGULAR_PIVOT = 1e-11
# From this size one vector is solved for more quickly by two triangular solves.
_TWO_STEPS_FROM = 80


class SingularError(StrategyError):
    """A covariance is singular: the weight at `position` adds no risk that those before it do not already span."""

    def __init__(self, position: int) -> None:
        super().__init__(position)
        self.position = position

    def __str__(self) -> str:
        return "the covariance matrix is singular: shrink it with `covariance`, or lengthen `window`"


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower factor of a symmetric matrix, or `SingularError`. What lies above the diagonal is not cleared."""
    # The transpose of a symmetric matrix is itself, laid out as LAPACK wants it.
    factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
    if failed:
        raise SingularError(failed - 1)
    weak = factor.diagonal() ** 2 < _SINGULAR_PIVOT * matrix.diagonal()
    if weak.any():
        raise SingularError(int(weak.argmax()))
    return factor


def solve_factored(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Q⁻¹·right, from the `cholesky` factor of Q."""
    if right.size == len(factor) >= _TWO_STEPS_FROM:
        halfway = lapack.dtrtrs(factor, right, lower=True)[0]
        return lapack.dtrtrs(factor, halfway, lower=True, trans=1)[0]
    return lapack.dpotrs(factor, right, lower=True)[0]


def closed_form(
    solve: Callable[[np.ndarray], np.ndarray], vector: np.ndarray, rows: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """w = Q⁻¹(q + A'λ) with λ = (AQ⁻¹A')⁻¹(b − AQ⁻¹q). `solve` multiplies by Q⁻¹. Returns w and λ."""
    solved = solve(np.vstack([vector, rows]).T)
    free = solved[:, 0]
    directions = solved[:, 1:]
    if not len(rows):
        return free, totals
    multipliers = np.linalg.solve(rows @ directions, totals - rows @ free)
    return free + directions @ multipliers, multipliers
