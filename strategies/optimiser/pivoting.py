"""Block pivoting: a few LAPACK factorisations, where DAQP takes a step for each bound that binds."""

from collections.abc import Callable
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


class Budget(NamedTuple):
    """A return μ'w to seek for as long as the program's own variance has room under a cap."""

    mean: np.ndarray
    """μ, in the units of the program."""
    room: Callable[[np.ndarray], float]
    """The cap less the variance of any weights, likewise."""


class _Optimum(NamedTuple):
    weights: np.ndarray
    prices: np.ndarray
    appetite: float


def pivot(program: QuadraticProgram, binding: np.ndarray, whole: Inverse | None = None) -> Solution | None:
    """From a guess at which limits bind, solve for the other weights, and move every wrong guess at once.

    Returns a solution only when it meets the optimality conditions, and otherwise None. It depends on the last guess
    alone, so the first changes only the time taken. `whole` is the inverse of the program's matrix, if that is at hand.
    """
    found = _pivot(program, binding, whole, budget=None)
    return None if found is None else (found.weights, found.prices)


def pivot_to_cap(
    program: QuadraticProgram, binding: np.ndarray, whole: Inverse, budget: Budget
) -> tuple[np.ndarray, float] | None:
    """The same with q + aμ in place of q, where each guess also sets the appetite a that spends the budget.

    Returns the weights and a. That is zero if even the least variance leaves no room.
    """
    found = _pivot(program, binding, whole, budget)
    return None if found is None else (found.weights, found.appetite)


def _pivot(
    program: QuadraticProgram, binding: np.ndarray, whole: Inverse | None, budget: Budget | None
) -> _Optimum | None:
    matrix, vector, rows, low, high = program
    fixed = low == high
    binding = np.where(fixed, -1, binding)
    tried: set[bytes] = set()
    while len(tried) < _MOST_ROUNDS and binding.tobytes() not in tried:
        tried.add(binding.tobytes())
        try:
            found = _on_face(program, binding, whole, budget)
        except (SingularError, np.linalg.LinAlgError):
            return None

        weights, prices, appetite = found
        pull = vector if budget is None else vector + appetite * budget.mean
        tolerance = _SLOPE_TOLERANCE * max(1.0, np.abs(pull).max())
        levels = program.levels(weights)
        multipliers = np.concatenate([matrix @ weights - pull - prices.dot(rows), prices])
        broken = (levels > high + TOLERANCE).astype(int) - (levels < low - TOLERANCE)
        needless = (binding * multipliers > tolerance) & ~fixed
        if not (needless.any() or broken.any()):
            # A row that carries a price must also be met exactly.
            exact = np.abs(levels - program.ends(binding, levels)).max() <= TOLERANCE
            return found if exact else None

        binding = np.where(binding == 0, broken, binding)
        binding[needless] = 0
    return None


def _on_face(
    program: QuadraticProgram, binding: np.ndarray, whole: Inverse | None = None, budget: Budget | None = None
) -> _Optimum:
    """The optimum with the limits marked in `binding` as equalities, and no others.

    There, an appetite a moves the weights by a·d from those of least variance, and adds a²·μ'd to that variance.
    """
    ends = program.ends(binding, 0.0)
    if binding[: program.size].all():
        return _Optimum(ends[: program.size], np.zeros(len(program.rows)), 0.0)

    face = _Face(program, binding, whole)
    weights, prices = face.solve(program.vector, ends)
    if budget is None:
        return _Optimum(weights, prices, 0.0)

    direction, change_in_prices = face.solve(budget.mean, np.zeros(len(ends)))
    gain = float(budget.mean @ direction)
    appetite = (max(budget.room(weights), 0.0) / gain) ** 0.5 if gain > 0 else 0.0
    return _Optimum(weights + appetite * direction, prices + appetite * change_in_prices, appetite)


class _Face:
    """A program's equations with the limits marked in `binding` as equalities, factorised for any right-hand side."""

    def __init__(self, program: QuadraticProgram, binding: np.ndarray, whole: Inverse | None) -> None:
        self._program = program
        self._free = np.flatnonzero(binding[: program.size] == 0)
        self._active = np.flatnonzero(binding[program.size :])
        self._inverse = invert_block(program.matrix, self._free, whole)
        self._rows = program.rows[self._active]
        self._free_rows = self._rows.take(self._free, axis=1)
        self._directions = self._inverse.solve(self._free_rows.T) if len(self._active) else self._free_rows.T
        self._coupling = self._free_rows @ self._directions + _DAMPING * np.eye(len(self._active))

    def solve(self, vector: np.ndarray, ends: np.ndarray) -> Solution:
        """The optimum for q = `vector`, with the limits that bind at their `ends`. The other ends are zero."""
        size = self._program.size
        weights = ends[:size].copy()
        totals = ends[size:][self._active]
        prices = np.zeros(len(self._active))

        # The second pass removes the first one's rounding error, which a nearly singular matrix magnifies.
        for _ in range(2):
            residual = (vector - self._program.matrix @ weights)[self._free] + prices.dot(self._free_rows)
            step = self._inverse.solve(residual)
            missing = totals - self._rows.dot(weights) - self._free_rows.dot(step)
            change = missing / self._coupling[0] if len(prices) == 1 else np.linalg.solve(self._coupling, missing)
            weights[self._free] += step + self._directions.dot(change)
            prices += change

        of_every_row = np.zeros(len(self._program.rows))
        of_every_row[self._active] = prices
        return weights, of_every_row
