"""Newton's method on the dual of a factored program.

Given a price p for each factor and row, each weight is on its own: w = clip((q − Cp) / D), with C = [F, A']. A cost of
trading only shortens each weight's move from its holding, so this is the method for objectives with costs. The best
prices top a concave function, and a search along each step cannot cycle as pivoting can.
"""

from typing import NamedTuple

import numpy as np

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
        step = np.linalg.solve(dual.hessian(slopes), gradient)
        pull = dual.pull(step)
        length = dual.step_length(wanted, pull, step, gradient @ step)
        if length is None:
            return None

        prices = prices + length * step
        wanted = wanted + length * pull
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


class _Dual:
    """The dual of a factored program.

    Its "levels" are the weights, then the factors' exposures, then the rows' values. All follow one rule: at given
    prices each wants some value, and goes as near to it as its limits and the cost of trading let it.
    """

    def __init__(self, program: QuadraticProgram, matrix: Factored, cost: TradingCost | None) -> None:
        self.size = program.size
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

    def hessian(self, slopes: np.ndarray) -> np.ndarray:
        """How fast the gradient falls as the prices rise."""
        speeds = slopes / self.curvature
        moving = np.flatnonzero(speeds[: self.size])
        scaled = self.coupling[moving] * np.sqrt(speeds[moving, None])
        hessian = scaled.T @ scaled + np.diag(speeds[self.size :] + _DAMPING)
        hessian.flat[:: len(hessian) + 1] *= 1 + 1e-13  # Rows may repeat one another.
        return hessian

    def step_length(self, wanted: np.ndarray, pull: np.ndarray, step: np.ndarray, rise: float) -> float | None:
        """How many of Newton's steps lead to the top of the line, whose slope starts at `rise`; None if it has none."""
        from scipy.optimize import brentq

        def slope(length: float) -> float:
            if length == 0:
                return rise
            return float(self.gradient(self.respond(wanted + length * pull)[0]) @ step)

        longest = 1.0
        ending = slope(longest)
        if rise <= 0 or abs(ending) <= 0.1 * rise:
            return 1.0
        while ending > 0:
            longest *= 10
            if longest > _LONGEST_STEP:
                return None
            ending = slope(longest)
        return brentq(slope, 0, longest, xtol=1e-300, rtol=1e-10, disp=False)
