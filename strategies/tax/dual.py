"""Newton's method on the dual of the tax-aware program: a price for each factor and row."""

from typing import NamedTuple

import numpy as np

from strategies.tax.program import Program

# The side that an asset is kept to.
BUY = 1
EITHER = 0
SELL = -1
_SLACK = 1e-5
"""The curvature given to a row's slack, which makes the dual smooth."""
_MOST_STEPS = 200


class DualPoint(NamedTuple):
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
    """The dual function of a program. Its prices are those of the factors, and then those of the rows."""

    def __init__(self, program: Program) -> None:
        rows = program.limits.rows
        self._program = program
        self._factors = program.risk.loadings.shape[1]
        self._coupling = np.column_stack([program.risk.loadings, *(row.coefficients for row in rows)])
        self._low = np.array([row.low for row in rows])
        self._high = np.array([row.high for row in rows])

        # The holdings' active exposure to each factor, and their total in each row.
        self._now = program.held @ self._coupling
        self._now[: self._factors] -= program.risk.index_exposures
        self._centre = np.clip(self._now[self._factors :], self._low, self._high)

    def start(self) -> np.ndarray:
        return np.zeros(self._coupling.shape[1])

    def at(self, prices: np.ndarray, sides: np.ndarray, blur: float) -> DualPoint:
        """The dual at `prices`. An asset whose two sides cost within `blur` of each other takes a mix of them."""
        program = self._program
        price = self._coupling @ prices
        buy = program.buying(price)
        sell = program.selling(price)

        # Each asset takes the cheaper of its open sides. `lead` is by how much buying is the cheaper.
        undecided = program.concave & (sides == EITHER)
        decided = program.concave & ~undecided
        lead = np.where(decided, np.copysign(np.inf, sides), sell.cost - buy.cost)
        mixed = undecided & (np.abs(lead) < blur)
        share = np.where(mixed, 0.5 + np.where(mixed, lead, 0) / (2 * blur), lead > 0)
        least = np.where(lead > 0, buy.cost, sell.cost)
        leap = buy.weight - sell.weight
        weights = np.where(mixed, sell.weight + share * leap, np.where(lead > 0, buy.weight, sell.weight))
        slopes = (share * buy.free + (1 - share) * sell.free) / (2 * program.risk.specific)
        slopes += mixed * leap**2 / (2 * blur)

        # Each row's total moves with its price, between its ends.
        of_factors = prices[: self._factors]
        of_rows = prices[self._factors :]
        slack = np.clip(self._centre + of_rows / (2 * _SLACK), self._low, self._high)
        inside = (slack > self._low) & (slack < self._high)

        common = least.sum() + prices @ self._now - of_factors @ of_factors / 4 + program.risk.unspanned
        smoothed = common - ((blur - np.abs(lead[mixed])) ** 2).sum() / (4 * blur)
        smoothed += _SLACK * np.sum((slack - self._centre) ** 2) - of_rows @ slack
        return DualPoint(
            prices=prices,
            value=smoothed,
            bound=common - of_rows @ np.where(of_rows > 0, self._high, self._low),
            gradient=self._now + (weights - program.held) @ self._coupling - np.append(of_factors / 2, slack),
            weights=weights,
            buying=share,
            leap=leap,
            slopes=np.append(slopes, inside / (2 * _SLACK)),
        )

    def climb(self, prices: np.ndarray, sides: np.ndarray, blur: float, *, exact: bool) -> DualPoint | None:
        """The top, or None if there is none because no weights meet the limits. Unless `exact`, to within `blur`."""
        point = self.at(prices, sides, blur)
        for _ in range(_MOST_STEPS):
            if point.bound > self._program.ceiling:
                return None
            if np.abs(point.gradient).max() < 1e-11:
                break
            step = self._newton_step(point)
            if not exact and point.gradient @ step < blur:
                break
            point = self._along(point, step, sides, blur)

        feasible = not exact or np.abs(point.gradient[self._factors :]).max() < 1e-8
        return point if feasible else None

    def _newton_step(self, point: DualPoint) -> np.ndarray:
        count = len(self._program.held)
        moving = np.flatnonzero(point.slopes[:count])
        scaled = self._coupling[moving] * np.sqrt(point.slopes[moving, None])
        hessian = scaled.T @ scaled

        # Where limits meet, the top is a level ridge. A step along it stays in proportion, or digits are lost.
        reach = self._program.ceiling + np.abs(point.prices).max()
        damping = np.abs(point.gradient[self._factors :]).max() / reach + 1e-12
        own = np.append(np.full(self._factors, 0.5), point.slopes[count:] + damping)
        # Rows can repeat one another on the assets that move, and rounding must not swallow what tells them apart.
        hessian[np.diag_indices_from(hessian)] += own + 1e-12 * hessian.diagonal()
        return np.linalg.solve(hessian, point.gradient)

    def _along(self, start: DualPoint, step: np.ndarray, sides: np.ndarray, blur: float) -> DualPoint:
        """A point near the top of the line, found by its slope, which only falls."""
        rise = start.gradient @ step
        low, low_slope = 0.0, rise
        high, high_slope = 1.0, 0.0
        length = 1.0
        for tried in range(60):
            point = self.at(start.prices + length * step, sides, blur)
            slope = point.gradient @ step
            short_of_top = slope >= -1e-6 * rise and (tried == 0 or slope < 0.5 * rise)
            just_past_top = -0.5 * rise < slope < 0 and point.value > start.value
            if short_of_top or just_past_top:
                break
            if slope > 0:
                low, low_slope = length, slope
            else:
                high, high_slope = length, slope
            secant = low_slope / (low_slope - high_slope)
            length = low + (high - low) * min(max(secant, 0.1 if tried % 2 else 1e-3), 0.9)
        return point
