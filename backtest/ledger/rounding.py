"""Rounding orders to whole shares or lots within a budget. Amounts are money, by asset."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backtest.ledger.trading_rules import TradingRules, spent

LOT_NOISE = 1e-9
"""A count of lots that is this near a whole number is that number."""


@dataclass(frozen=True, eq=False)
class TradeLimits:
    """The range within which rounding may move each trade."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, goal: np.ndarray, weights: np.ndarray, held: np.ndarray, rules: TradingRules) -> "TradeLimits":
        """The limits of the trades in `goal`, which lead from `held` to `weights`."""
        # Rounding may not open a position on the side that the target does not want.
        low = np.where(weights >= 0, -np.maximum(held, 0), -np.inf)
        high = np.where(weights <= 0, -np.minimum(held, 0), np.inf)
        low = np.maximum(low, -rules.most_sold)
        high = np.minimum(high, rules.most_bought)
        # A position that is being closed goes whole, odd lot and all.
        closing = (weights == 0) & (goal == -held)
        return cls(np.where(closing, goal, low), np.where(closing, goal, high))


class LotGrid:
    """The sizes that each trade may have, as signed counts of lots."""

    def __init__(self, limits: TradeLimits, lot: np.ndarray, rules: TradingRules) -> None:
        self.lot = lot
        self.rules = rules
        self._low = limits.low
        self._fixed = limits.low == limits.high
        self._fewest = np.ceil(limits.low / lot - LOT_NOISE)
        self._most = np.floor(limits.high / lot + LOT_NOISE)
        self._smallest = np.maximum(np.ceil(rules.min_trade / lot - LOT_NOISE), 1)

    def allowed(self, lots: np.ndarray) -> np.ndarray:
        """Whole counts of lots brought within the limits, and set to none where they are under `min_trade`."""
        lots = np.clip(lots, self._fewest, self._most)
        lots[np.abs(lots) < self._smallest] = 0
        return lots

    def money(self, lots: np.ndarray) -> np.ndarray:
        """The trades that these counts stand for. One that the limits fix need not be in whole lots."""
        return np.where(self._fixed, self._low, lots * self.lot)

    def spent(self, lots: np.ndarray) -> np.ndarray:
        return spent(self.money(lots), self.rules)

    def next(self, lots: np.ndarray, direction: int) -> np.ndarray:
        """Each trade's next allowed size, up (1) or down (−1). One that has none stays as it is."""
        moved = lots + direction
        # The sizes between none and `min_trade` are jumped over.
        across_the_gap = np.where(lots == 0, direction * self._smallest, 0)
        moved = np.where(np.abs(moved) >= self._smallest, moved, across_the_gap)
        is_stuck = self._fixed | (moved < self._fewest) | (moved > self._most)
        return np.where(is_stuck, lots, moved)


class _Steps(NamedTuple):
    """What moving each trade to its next size would do."""

    lots: np.ndarray
    spending: np.ndarray
    """The change in the cash that the trade takes."""
    harm: np.ndarray
    """The rise in its squared miss, for each unit of that cash. Infinite where it cannot move."""


def in_lots(goal: np.ndarray, limits: TradeLimits, lot: np.ndarray, budget: float, rules: TradingRules) -> np.ndarray:
    """Round to the nearest lot, give back the lots missed least until it is affordable, then spend what is left."""
    grid = LotGrid(limits, lot, rules)
    lots = grid.allowed(np.round(goal / lot))
    lots = _cut_to_budget(lots, goal, grid, budget)
    lots = _spend_the_rest(lots, goal, grid, budget)
    return grid.money(lots)


def _cut_to_budget(lots: np.ndarray, goal: np.ndarray, grid: LotGrid, budget: float) -> np.ndarray:
    while True:
        excess = grid.spent(lots).sum() - budget
        if not excess > 0:
            return lots
        steps = _steps(lots, -1, goal, grid)
        movable = np.isfinite(steps.harm).sum()
        if not movable:
            return lots
        cheapest = np.argsort(steps.harm, kind="stable")[:movable]
        saved = np.cumsum(-steps.spending[cheapest])
        chosen = cheapest[: np.searchsorted(saved, excess) + 1]
        lots[chosen] = steps.lots[chosen]


def _spend_the_rest(lots: np.ndarray, goal: np.ndarray, grid: LotGrid, budget: float) -> np.ndarray:
    spare = budget - grid.spent(lots).sum()
    bought = True
    while bought:
        bought = False
        steps = _steps(lots, 1, goal, grid)
        helpful = (steps.harm < 0).sum()
        for asset in np.argsort(steps.harm, kind="stable")[:helpful]:
            if steps.spending[asset] <= spare:
                lots[asset] = steps.lots[asset]
                spare -= steps.spending[asset]
                bought = True
    return lots


def _steps(lots: np.ndarray, direction: int, goal: np.ndarray, grid: LotGrid) -> _Steps:
    moved = grid.next(lots, direction)
    spending = grid.spent(moved) - grid.spent(lots)
    rise = (grid.money(moved) - goal) ** 2 - (grid.money(lots) - goal) ** 2
    harm = np.divide(rise, np.abs(spending), out=np.full(len(lots), np.inf), where=spending * direction > 0)
    return _Steps(moved, spending, harm)
