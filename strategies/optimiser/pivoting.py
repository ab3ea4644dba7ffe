"""Block pivoting: a few LAPACK factorisations, where DAQP takes a step for each bound that binds."""

from typing import NamedTuple

import numpy as np

from strategies.optimiser.equalities import SingularError
from strategies.optimiser.forms import Matrix
from strategies.optimiser.glances import anywhere, greatest
from strategies.optimiser.inverses import Inverse, invert_block

_MOST_ROUNDS = 30
_SLOPE_TOLERANCE = 1e-14
# Keeps rows that repeat one another solvable. Rows that contradict one another get huge prices, which free a bound.
_DAMPING = 1e-13
TOLERANCE = 1e-11


class Program(NamedTuple):
    """The least of ½w'Qw − q'w. The first N entries of `low` and `high` bound the weights, and the rest the rows."""

    matrix: Matrix
    vector: np.ndarray
    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray

    def levels(self, weights: np.ndarray) -> np.ndarray:
        """What `low` and `high` apply to."""
        return np.concatenate([weights, self.rows.dot(weights)])

    def breach(self, weights: np.ndarray) -> float:
        """By how much the worst limit is broken."""
        levels = self.levels(weights)
        return greatest(np.maximum(self.low - levels, levels - self.high))

    def binding(self, weights: np.ndarray, within: float = TOLERANCE) -> np.ndarray:
        """−1 for each lower limit that `weights` reach, 1 for each upper one, and otherwise 0."""
        levels = self.levels(weights)
        return np.where(levels <= self.low + within, -1, levels >= self.high - within)


def pivot(program: Program, binding: np.ndarray, whole: Inverse | None = None) -> tuple[np.ndarray, np.ndarray] | None:
    """From a guess at which limits bind, solve for the other weights, and move every wrong guess at once.

    Returns the weights and the rows' prices λ (Qw − q = A'λ on the free weights) only when they meet the optimality
    conditions, and otherwise None. They depend on the last guess alone, so the first changes only the time taken.
    `whole` is the inverse of the program's matrix, if that is at hand.
    """
    matrix, vector, rows, low, high = program
    fixed = low == high
    tolerance = _SLOPE_TOLERANCE * max(1.0, greatest(np.abs(vector)))
    binding = np.where(fixed, -1, binding)
    tried: set[bytes] = set()
    while len(tried) < _MOST_ROUNDS and binding.tobytes() not in tried:
        tried.add(binding.tobytes())
        try:
            weights, prices = _on_face(program, binding, whole)
        except (SingularError, np.linalg.LinAlgError):
            return None
        levels = program.levels(weights)
        pressure = np.concatenate([matrix @ weights - vector - prices.dot(rows), prices])
        broken = (levels > high + TOLERANCE).astype(int) - (levels < low - TOLERANCE)
        pulling = (binding * pressure > tolerance) & ~fixed
        if not (anywhere(pulling) or anywhere(broken)):
            # A row that carries a price must also be met exactly.
            ends = np.where(binding < 0, low, np.where(binding > 0, high, levels))
            return (weights, prices) if greatest(np.abs(levels - ends)) <= TOLERANCE else None
        binding = np.where(pulling, 0, np.where(binding == 0, broken, binding))
    return None


def _on_face(program: Program, binding: np.ndarray, whole: Inverse | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The optimum and the rows' prices, with the limits marked in `binding` as equalities and no others."""
    matrix, vector, rows, low, high = program
    size = len(vector)
    ends = np.where(binding < 0, low, np.where(binding > 0, high, 0.0))
    weights, prices = ends[:size], np.zeros(len(rows))
    free, active = (binding[:size] == 0).nonzero()[0], binding[size:].nonzero()[0]
    if not len(free):
        return weights, prices
    faces, inverse = rows[active], invert_block(matrix, free, whole)
    edges, totals = faces.take(free, axis=1), ends[size:][active]
    directions = inverse.solve(edges.T) if len(active) else edges.T
    coupling = edges @ directions
    coupling.flat[:: len(active) + 1] += _DAMPING
    # The second pass removes the first one's rounding error, which a nearly singular matrix magnifies.
    for _ in range(2):
        step = inverse.solve((vector - matrix @ weights)[free] + prices[active].dot(edges))
        missing = totals - faces.dot(weights) - edges.dot(step)
        change = missing / coupling[0] if len(active) == 1 else np.linalg.solve(coupling, missing)
        weights[free] += step + directions.dot(change)
        prices[active] += change
    return weights, prices
