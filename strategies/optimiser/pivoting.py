"""Block pivoting: a few LAPACK factorisations, where DAQP takes a step for each bound that binds."""

from typing import NamedTuple

import numpy as np

from strategies.optimiser.equalities import SingularError
from strategies.optimiser.forms import Matrix
from strategies.optimiser.inverses import Inverse, invert_block

TOLERANCE = 1e-11
_MOST_ROUNDS = 30
_SLOPE_TOLERANCE = 1e-14
# Keeps rows that repeat one another solvable. Rows that contradict one another get huge prices, which free a bound.
_DAMPING = 1e-13

Solution = tuple[np.ndarray, np.ndarray]
"""The weights, and the rows' prices λ, for which Qw − q = A'λ on the weights that no bound holds."""


class QuadraticProgram(NamedTuple):
    """A problem as the solvers take it: the least of ½w'Qw − q'w, with the weights and the rows Aw within limits.

    The first N entries of `low` and `high` limit the weights, and the rest the rows.
    """

    matrix: Matrix
    vector: np.ndarray
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @property
    def size(self) -> int:
        return len(self.vector)

    @property
    def has_only_equalities(self) -> bool:
        size = self.size
        unbounded = np.isinf(self.low[:size]).all() and np.isinf(self.high[:size]).all()
        return bool(unbounded and (self.low[size:] == self.high[size:]).all())

    def levels(self, weights: np.ndarray) -> np.ndarray:
        """The weights and then the rows' values, which are what `low` and `high` apply to."""
        return np.concatenate([weights, self.rows.dot(weights)])

    def breach(self, weights: np.ndarray) -> float:
        """By how much the worst limit is broken."""
        levels = self.levels(weights)
        return float(np.maximum(self.low - levels, levels - self.high).max())

    def binding(self, weights: np.ndarray, within: float = TOLERANCE) -> np.ndarray:
        """−1 for each lower limit that `weights` reach, 1 for each upper one, and otherwise 0."""
        levels = self.levels(weights)
        return np.where(levels <= self.low + within, -1, levels >= self.high - within)

    def ends(self, binding: np.ndarray, otherwise: np.ndarray | float) -> np.ndarray:
        """The value of each limit that `binding` marks, and `otherwise` for the rest."""
        ends = np.where(binding > 0, self.high, otherwise)
        return np.where(binding < 0, self.low, ends)


def pivot(program: QuadraticProgram, binding: np.ndarray, whole: Inverse | None = None) -> Solution | None:
    """From a guess at which limits bind, solve for the other weights, and move every wrong guess at once.

    Returns a solution only when it meets the optimality conditions, and otherwise None. It depends on the last guess
    alone, so the first changes only the time taken. `whole` is the inverse of the program's matrix, if that is at hand.
    """
    matrix, vector, rows, low, high = program
    fixed = low == high
    tolerance = _SLOPE_TOLERANCE * max(1.0, np.abs(vector).max())
    binding = np.where(fixed, -1, binding)
    tried: set[bytes] = set()
    while len(tried) < _MOST_ROUNDS and binding.tobytes() not in tried:
        tried.add(binding.tobytes())
        try:
            weights, prices = _on_face(program, binding, whole)
        except (SingularError, np.linalg.LinAlgError):
            return None

        levels = program.levels(weights)
        multipliers = np.concatenate([matrix @ weights - vector - prices.dot(rows), prices])
        broken = (levels > high + TOLERANCE).astype(int) - (levels < low - TOLERANCE)
        needless = (binding * multipliers > tolerance) & ~fixed
        if not (needless.any() or broken.any()):
            # A row that carries a price must also be met exactly.
            exact = np.abs(levels - program.ends(binding, levels)).max() <= TOLERANCE
            return (weights, prices) if exact else None

        binding = np.where(binding == 0, broken, binding)
        binding[needless] = 0
    return None


def _on_face(program: QuadraticProgram, binding: np.ndarray, whole: Inverse | None = None) -> Solution:
    """The optimum with the limits marked in `binding` as equalities, and no others."""
    size = program.size
    ends = program.ends(binding, 0.0)
    weights = ends[:size]
    prices = np.zeros(len(program.rows))
    free = np.flatnonzero(binding[:size] == 0)
    active = np.flatnonzero(binding[size:])
    if not len(free):
        return weights, prices

    inverse = invert_block(program.matrix, free, whole)
    rows = program.rows[active]
    free_rows = rows.take(free, axis=1)
    totals = ends[size:][active]
    directions = inverse.solve(free_rows.T) if len(active) else free_rows.T
    coupling = free_rows @ directions + _DAMPING * np.eye(len(active))

    # The second pass removes the first one's rounding error, which a nearly singular matrix magnifies.
    for _ in range(2):
        residual = (program.vector - program.matrix @ weights)[free] + prices[active].dot(free_rows)
        step = inverse.solve(residual)
        missing = totals - rows.dot(weights) - free_rows.dot(step)
        change = missing / coupling[0] if len(active) == 1 else np.linalg.solve(coupling, missing)
        weights[free] += step + directions.dot(change)
        prices[active] += change
    return weights, prices
