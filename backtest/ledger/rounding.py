"""Rounding orders to whole shares or lots within a budget. Amounts are money, by asset."""

from dataclasses import dataclass

import numpy as np

from backtest.ledger.trading_rules import TradingRules, spent


@dataclass(frozen=True, eq=False)
class TradeLimits:
    """The range of each trade."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, goal: np.ndarray, weights: np.ndarray, held: np.ndarray, rules: TradingRules) -> "TradeLimits":
        largest = np.inf if rules.largest is None else rules.largest
        # Rounding may not open a position on the side that the target does not want.
        low = np.maximum(np.where(weights >= 0, -np.maximum(held, 0), -np.inf), -largest)
        high = np.minimum(np.where(weights <= 0, -np.minimum(held, 0), np.inf), largest)
        # A position that is being closed goes whole, odd lot and all.
        closing = (weights == 0) & (goal == -held)
        return cls(np.where(closing, goal, low), np.where(closing, goal, high))


def in_lots(goal: np.ndarray, limits: TradeLimits, lot: np.ndarray, budget: float, rules: TradingRules) -> np.ndarray:
    """Round to the nearest lot, give back the lots missed least until it is affordable, then spend what is left."""
    fixed = limits.low == limits.high
    fewest, most = np.ceil(limits.low / lot - 1e-9), np.floor(limits.high / lot + 1e-9)
    smallest = np.maximum(np.ceil(rules.min_trade / lot - 1e-9), 1)

    def money(lots: np.ndarray) -> np.ndarray:
        return np.where(fixed, limits.low, lots * lot)

    def step(lots: np.ndarray, by: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each trade's next allowed size, what that adds to spending, and to the squared miss per unit spent."""
        moved = lots + by
        moved = np.where(np.abs(moved) >= smallest, moved, np.where(lots == 0, by * smallest, 0))
        moved = np.where(fixed | (moved < fewest) | (moved > most), lots, moved)
        extra = spent(money(moved), rules) - spent(money(lots), rules)
        harm = (money(moved) - goal) ** 2 - (money(lots) - goal) ** 2
        return moved, extra, np.divide(harm, np.abs(extra), out=np.full(len(lot), np.inf), where=extra * by > 0)

    lots = np.clip(np.round(goal / lot), fewest, most)
    lots[np.abs(lots) < smallest] = 0
    while (over := spent(money(lots), rules).sum() - budget) > 0:
        moved, extra, harm = step(lots, -1)
        order = np.argsort(harm, kind="stable")[: np.isfinite(harm).sum()]
        if not len(order):
            break
        chosen = order[: np.searchsorted(np.cumsum(-extra[order]), over) + 1]
        lots[chosen] = moved[chosen]
    spare, bought = -over, True
    while bought:
        moved, extra, harm = step(lots, 1)
        bought = False
        for asset in np.argsort(harm, kind="stable")[: (harm < 0).sum()]:
            if extra[asset] <= spare:
                lots[asset], spare, bought = moved[asset], spare - extra[asset], True
    return money(lots)
