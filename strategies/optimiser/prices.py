"""Newton's method on the dual of a factored program.

Given a price p for each factor and row, each weight is on its own: w = clip((q − Cp) / D), with C = [F, A']. A cost of
trading only shortens each weight's move from its holding, so this is the method for objectives with costs. The best
prices top a concave function, and a search along each step cannot cycle as pivoting can.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from strategies.optimiser.forms import Factored
from strategies.optimiser.pivoting import QuadraticProgram
from strategies.optimiser.problem import TradingCost

_MOST_STEPS = 300
# The curvature given to a row's level, which makes the dual smooth.
_LEVEL_CURVATURE = 1e-8
# The curvature given to a price, which keeps a step finite.
_DAMPING = 1e-9
_LONGEST_STEP = 1e6
# The steps stop once the weights' exposures and rows are this near what their prices assume.
_CONVERGED = 1e-13
# Rounding may stop them sooner. This is still near enough.
_ACCEPTABLE = 1e-10


class Priced(NamedTuple):
    """The optimum, with the prices that give it."""

    weights: np.ndarray
    prices: np.ndarray
    """Of the factors, and then of the rows."""
    binding: np.ndarray
    """The limits that bind, as `QuadraticProgram.binding` marks them."""
    exact: bool
    """Whether the steps converged. If not, it is only a guess."""


def solve_by_prices(
    program: QuadraticProgram, matrix: Factored, prices: np.ndarray, cost: TradingCost | None = None
) -> Priced | None:
    """The least of `program`, whose matrix is `matrix`, plus `cost`. `prices` are the first guess.

    None if the prices run off, as they do where no weights meet the limits.
    """
    dual = _Dual(program, matrix, cost)
    wanted = dual.wanted_at(prices)
    levels, slopes = dual.respond(wanted)
    gradient = dual.gradient(levels)
    for _ in range(_MOST_STEPS):
        error = np.abs(gradient).max(initial=0.0)
        if error <= _CONVERGED:
            break
        step = dual.newton_step(slopes, gradient)
        pull = dual.pull(step)
        releases = dual.releases(wanted, pull)
        length = dual.step_length(wanted, pull, step, gradient, releases.min(initial=np.inf))
        if length is None:
            return None

        prices = prices + length * step
        wanted = dual.released(wanted + length * pull, releases <= length)
        levels, slopes = dual.respond(wanted)
        gradient = dual.gradient(levels)
        if error <= _ACCEPTABLE and np.abs(gradient).max() > error / 2:
            break

    size = program.size
    binding = np.where(levels <= dual.low, -1, levels >= dual.high)
    binding = np.delete(binding, np.s_[size : size + matrix.rank])
    return Priced(levels[:size], prices, binding, exact=np.abs(gradient).max(initial=0.0) <= _ACCEPTABLE)


def first_prices(program: QuadraticProgram, matrix: Factored, start: np.ndarray | None) -> np.ndarray:
    """A guess at the prices, from weights near the optimum. A factor's price is the exposure to it."""
    exposures = np.zeros(matrix.rank) if start is None else start @ matrix.loadings
    return np.append(exposures, np.zeros(len(program.rows)))


def _solve_gram(columns: np.ndarray, diagonal: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The x for which (C'C + diag(d))·x = `right`."""
    matrix = columns.T @ columns + np.diag(diagonal)
    matrix.flat[:: len(matrix) + 1] *= 1 + 1e-13  # Columns may repeat one another.
    return np.linalg.solve(matrix, right)


class _Dual:
    """The dual of a factored program.

    Its "levels" are the weights, then the factors' exposures, then the rows' values. All follow one rule: at given
    prices each wants some value, and goes as near to it as its limits and the cost of trading let it.
    """

    def __init__(self, program: QuadraticProgram, matrix: Factored, cost: TradingCost | None) -> None:
        self.size = program.size
        self.rows = slice(program.size + matrix.rank, None)
        self.rank = matrix.rank
        self.vector = program.vector
        self.own = matrix.own
        self.cost = cost
        self.coupling = np.column_stack([matrix.loadings, program.rows.T])
        self.curvature = np.concatenate(
            [matrix.own, np.ones(matrix.rank), np.full(len(program.rows), _LEVEL_CURVATURE)]
        )
        self.low = np.insert(program.low, self.size, np.full(matrix.rank, -np.inf))
        self.high = np.insert(program.high, self.size, np.full(matrix.rank, np.inf))

    def wanted_at(self, prices: np.ndarray) -> np.ndarray:
        """The levels that would be best at `prices`, with no limits and no costs."""
        return np.append(self.vector - self.coupling @ prices, prices) / self.curvature

    def pull(self, step: np.ndarray) -> np.ndarray:
        """How the wanted levels move when the prices move by `step`."""
        return np.append(-self.coupling @ step, step) / self.curvature

    def respond(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best levels, and how fast each follows its wanted value, from 0 to 1."""
        levels = wanted.copy()
        slopes = np.ones(len(wanted))
        if self.cost is not None:
            levels[: self.size], slopes[: self.size] = self.cost.worth_trading(wanted[: self.size], self.own)
        slopes[(levels <= self.low) | (levels >= self.high)] = 0
        return np.minimum(np.maximum(levels, self.low), self.high), slopes

    def gradient(self, levels: np.ndarray) -> np.ndarray:
        """The weights' exposures and rows, less the levels that the prices assume."""
        return levels[: self.size] @ self.coupling - levels[self.size :]

    def newton_step(self, slopes: np.ndarray, gradient: np.ndarray) -> np.ndarray:
        """The change in prices that would bring the gradient to zero, if every level kept its slope."""
        speeds = slopes / self.curvature
        moving = np.flatnonzero(speeds[: self.size])
        scaled = self.coupling[moving] * np.sqrt(speeds[moving, None])
        diagonal = speeds[self.size :] + _DAMPING
        if 2 * len(moving) >= self.rank:
            return _solve_gram(scaled, diagonal, gradient)

        # Few weights move beside many factors, so the factors' prices are eliminated in favour of those weights.
        loadings, rows = np.hsplit(scaled, [self.rank])
        of_factors, of_rows = np.split(gradient, [self.rank])
        factor = np.linalg.cholesky(np.eye(len(moving)) + loadings @ loadings.T)
        whitened = linalg.solve_triangular(factor, np.column_stack([loadings @ of_factors, rows]), lower=True)
        pushed = whitened[:, 0]
        rows = whitened[:, 1:]
        row_step = _solve_gram(rows, diagonal[self.rank :], of_rows - pushed @ rows)
        moves = linalg.solve_triangular(factor, pushed + rows @ row_step, lower=True, trans="T")
        return np.append(of_factors - moves @ loadings, row_step)

    def releases(self, wanted: np.ndarray, pull: np.ndarray) -> np.ndarray:
        """For each row, the length of step at which its limit stops binding; infinite if it does not.

        A step ends there, as the prices at which a row is slack are too narrow a band for a search to land in.
        """
        rows = self.rows
        outside = np.clip(wanted[rows], self.low[rows], self.high[rows]) - wanted[rows]
        returning = (outside * pull[rows] > 0) & (self.low[rows] < self.high[rows])
        return np.divide(outside, pull[rows], out=np.full(len(outside), np.inf), where=returning)

    def released(self, wanted: np.ndarray, marked: np.ndarray) -> np.ndarray:
        """`wanted`, with the `marked` rows just inside their limits."""
        if marked.any():
            rows = self.rows
            inside = np.clip(wanted[rows], self.low[rows] + _CONVERGED, self.high[rows] - _CONVERGED)
            wanted[rows] = np.where(marked, inside, wanted[rows])
        return wanted

    def step_length(
        self, wanted: np.ndarray, pull: np.ndarray, step: np.ndarray, gradient: np.ndarray, furthest: float
    ) -> float | None:
        """How many of Newton's steps, up to `furthest`, lead to the top of the line; None if it has no top."""
        from scipy.optimize import brentq

        @cache
        def gradient_at(length: float) -> np.ndarray:
            return gradient if length == 0 else self.gradient(self.respond(wanted + length * pull)[0])

        def slope(length: float) -> float:
            return float(gradient_at(length) @ step)

        length = min(1.0, furthest)
        near_the_top = abs(slope(length)) <= slope(0) / 10
        converging = np.abs(gradient_at(length)).max() <= np.abs(gradient).max() / 2
        if slope(0) <= 0 or (near_the_top and converging):
            return length
        while slope(length) > 0:
            if length == furthest:
                return length
            length = min(10 * length, furthest)
            if length > _LONGEST_STEP:
                return None
        return brentq(slope, 0, length, xtol=1e-300, rtol=1e-8, disp=False)
