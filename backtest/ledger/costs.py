"""What trades cost."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backtest.settings import Costs


class TradeCosts(NamedTuple):
    """Money by asset."""

    commission: np.ndarray
    spread: np.ndarray
    impact: np.ndarray


@dataclass(frozen=True, eq=False)
class CostModel:
    """The cost of trading each asset on one bar."""

    costs: Costs
    price: np.ndarray
    """Of one share."""
    half_spread: np.ndarray
    """As a fraction of value."""
    impact_scale: np.ndarray | None = None
    """Impact is this times (traded value)^1.5."""

    def itemised(self, trades: np.ndarray) -> TradeCosts:
        """The costs of signed `trades`, given in money."""
        size = np.abs(trades)
        commission = size * (self.costs.bps / 1e4)
        if self.costs.per_share:
            commission += self.costs.per_share * size / self.price
        if self.costs.minimum:
            commission = np.where(size > 0, np.maximum(commission, self.costs.minimum), 0.0)
        impact = np.zeros(len(size)) if self.impact_scale is None else self.impact_scale * size**1.5
        return TradeCosts(commission, size * self.half_spread, impact)

    def __call__(self, trades: np.ndarray) -> np.ndarray:
        if not (self.costs.per_share or self.costs.minimum or self.impact_scale is not None):
            size = np.abs(trades)  # The same digits as itemised, in half the time: sizing calls this in a loop.
            return size * (self.costs.bps / 1e4) + size * self.half_spread
        commission, spread, impact = self.itemised(trades)
        return commission + spread + impact


def impact_scale(coefficient: float, volatility: np.ndarray, traded_value: np.ndarray) -> np.ndarray:
    """The square-root law: a trade of x moves the price by coefficient·σ·√(x / the bar's traded value)."""
    known = traded_value > 0
    return np.where(known, coefficient * volatility / np.sqrt(np.where(known, traded_value, 1.0)), 0.0)
