"""Newton's method on the dual of the tax-aware program: a price for each factor and row."""

from typing import NamedTuple

import numpy as np

from strategies.tax.program import Program

BUY, EITHER, SELL = 1, 0, -1
_SLACK = 1e-5
"""The curvature given to a row's slack, which makes the dual smooth."""
_MOST_STEPS = 200


class Point(NamedTuple):
    """The dual at some prices."""

    prices: np.ndarray
    value: float
    """Smoothed, as the steps climb it."""
    bound: float
    """No portfolio on the allowed sides costs less."""
    gradient: np.ndarray
    weights: np.ndarray
    buying: np.ndarray
    """Each asset's share on the buying side. Between 0 and 1 it does both, which no portfolio can."""
    leap: np.ndarray
    """How far apart its two sides' weights are."""
    slopes: np.ndarray
    """How fast each weight, and then each row's slack, falls as its price rises."""


class Dual:
    def __init__(self, program: Program) -> None:
        self._program, rows = program, program.limits.rows
        self._factors = program.risk.loadings.shape[1]
        self._coupling = np.column_stack([program.risk.loadings, *(row.coefficients for row in rows)])
        self._low, self._high = np.array([row[1:] for row in rows]).T
        self._now = program.held @ self._coupling
        self._now[: self._factors] -= program.risk.index_exposures
        self._centre = np.clip(self._now[self._factors :], self._low, self._high)

    def start(self) -> np.ndarray:
        return np.zeros(self._coupling.shape[1])

    def at(self, prices: np.ndarray, sides: np.ndarray, blur: float) -> Point:
        """An asset whose two sides cost within `blur` of each other takes a mix of them."""
        program, price = self._program, self._coupling @ prices
        buy, sell = program.buying(price), program.selling(price)
        open_ = program.concave & (sides == EITHER)
        fixed = program.concave & ~open_
        lead = np.where(fixed, np.copysign(np.inf, sides), sell.cost - buy.cost)
        mixed = open_ & (np.abs(lead) < blur)
        share = np.where(mixed, 0.5 + np.where(mixed, lead, 0) / (2 * blur), lead > 0)
        least = np.where(lead > 0, buy.cost, sell.cost)
        leap = buy.weight - sell.weight
        weights = np.where(mixed, sell.weight + share * leap, np.where(lead > 0, buy.weight, sell.weight))
        slopes = (share * buy.free + (1 - share) * sell.free) / (2 * program.risk.specific) + mixed * leap**2 / (
            2 * blur
        )
        of_factors, of_rows = prices[: self._factors], prices[self._factors :]
        slack = np.clip(self._centre + of_rows / (2 * _SLACK), self._low, self._high)
        common = least.sum() + prices @ self._now - of_factors @ of_factors / 4 + program.risk.unspanned
        smoothed = common - ((blur - np.abs(lead[mixed])) ** 2).sum() / (4 * blur)
        smoothed += _SLACK * np.sum((slack - self._centre) ** 2) - of_rows @ slack
        gradient = self._now + (weights - program.held) @ self._coupling - np.append(of_factors / 2, slack)
        bound = common - of_rows @ np.where(of_rows > 0, self._high, self._low)
        inside = (slack > self._low) & (slack < self._high)
        return Point(prices, smoothed, bound, gradient, weights, share, leap, np.append(slopes, inside / (2 * _SLACK)))

    def climb(self, prices: np.ndarray, sides: np.ndarray, blur: float, *, exact: bool) -> Point | None:
        """The top, or None if there is none because no weights meet the limits. Unless `exact`, to within `blur`."""
        point, count = self.at(prices, sides, blur), len(self._program.held)
        for _ in range(_MOST_STEPS):
            if point.bound > self._program.ceiling:
                return None
            if np.abs(point.gradient).max() < 1e-11:
                break
            moving = np.flatnonzero(point.slopes[:count])
            scaled = self._coupling[moving] * np.sqrt(point.slopes[moving, None])
            hessian = scaled.T @ scaled
            # Where limits meet, the top is a level ridge. A step along it stays in proportion, or digits are lost.
            reach = self._program.ceiling + np.abs(point.prices).max()
            damping = np.abs(point.gradient[self._factors :]).max() / reach + 1e-12
            own = np.append(np.full(self._factors, 0.5), point.slopes[count:] + damping)
            # Rows can repeat one another on the assets that move, and rounding must not swallow what tells them apart.
            hessian.flat[:: len(hessian) + 1] += own + 1e-12 * hessian.diagonal()
            step = np.linalg.solve(hessian, point.gradient)
            if not exact and point.gradient @ step < blur:
                break
            point = self._along(point, step, sides, blur)
        feasible = not exact or np.abs(point.gradient[self._factors :]).max() < 1e-8
        return point if feasible else None

    def _along(self, start: Point, step: np.ndarray, sides: np.ndarray, blur: float) -> Point:
        """A point near the top of the line, found by its slope, which only falls."""
        rise = start.gradient @ step
        (low, low_slope), (high, high_slope), length = (0.0, rise), (1.0, 0.0), 1.0
        for tried in range(60):
            point = self.at(start.prices + length * step, sides, blur)
            slope = point.gradient @ step
            if (slope >= -1e-6 * rise and (not tried or slope < 0.5 * rise)) or (
                slope > -0.5 * rise and point.value > start.value and slope < 0
            ):
                break
            if slope > 0:
                low, low_slope = length, slope
            else:
                high, high_slope = length, slope
            secant = low_slope / (low_slope - high_slope)
            length = low + (high - low) * min(max(secant, 0.1 if tried % 2 else 1e-3), 0.9)
        return point
