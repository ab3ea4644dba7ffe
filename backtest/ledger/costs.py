"""What trades cost."""

from typing import NamedTuple

import numpy as np

from backtest.settings import Costs

BPS = 1e4
"""Basis points in one."""

TradeCosts = dict[str, np.ndarray]
"""Money by asset, for each kind of cost that applies."""


class CostModel(NamedTuple):
    """The cost of trading each asset on one bar."""

    costs: Costs
    price: np.ndarray
    """Of one share."""
    half_spread: np.ndarray | None
    """As a fraction of value."""
    impact_scale: np.ndarray | None = None
    """Impact is this times (traded value)^1.5."""

    def itemised(self, trades: np.ndarray) -> TradeCosts:
        """The costs of signed `trades`, given in money."""
        size = np.abs(trades)
        costs = self.costs
        found: TradeCosts = {}
        if costs.bps or costs.per_share or costs.minimum:
            commission = size * (costs.bps / BPS)
            if costs.per_share:
                commission += costs.per_share * size / self.price
            if costs.minimum:
                commission = np.where(size > 0, np.maximum(commission, costs.minimum), 0.0)
            found["commission"] = commission
        if self.half_spread is not None:
            found["spread"] = size * self.half_spread
        if self.impact_scale is not None:
            found["impact"] = self.impact_scale * size**1.5
        return found

    def __call__(self, trades: np.ndarray) -> np.ndarray:
        """The whole cost of each asset's trade."""
        return all_kinds(self.itemised(trades), len(trades))

    def rates(self) -> np.ndarray:
        """By asset, the commission and half-spread on a unit of money traded. The minimum commission is left out."""
        rates = self.costs.bps / BPS + self.costs.per_share / self.price
        return rates if self.half_spread is None else rates + self.half_spread

    def total(self, trades: np.ndarray) -> float:
        return float(sum(cost.sum() for cost in self.itemised(trades).values()))


def all_kinds(costs: TradeCosts, assets: int) -> np.ndarray:
    """The kinds of cost added up, by asset."""
    return sum(costs.values(), np.zeros(assets))


def impact_scale(coefficient: float, volatility: np.ndarray, traded_value: np.ndarray) -> np.ndarray:
    """The square-root law: a trade of x moves the price by coefficient·σ·√(x / the bar's traded value)."""
    known = traded_value > 0
    return np.where(known, coefficient * volatility / np.sqrt(np.where(known, traded_value, 1.0)), 0.0)
