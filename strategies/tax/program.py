"""The tax-aware program, and what each asset does alone at given prices for the rows that couple them.

With holdings h, weights w and trades u = w − h, it minimises

    ‖F'w − f‖² + Σ [ D·(w − b)² + k·|u| + L(u) ]

within bounds and rows. L is the least tax of selling −u, and zero for a purchase. A lot at a loss makes it concave at
zero, so each asset's side, buy or sell, is a choice.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from strategies.optimiser import Constraints
from strategies.risk.factors import FactorModel


class Response(NamedTuple):
    """By asset, the best weight on one side, its cost at the given prices, and whether a change in price moves it."""

    weight: np.ndarray
    cost: np.ndarray
    free: np.ndarray


@dataclass(frozen=True, eq=False)
class Program:
    """One date's choice of trades: the risk model, the holdings and their lots, and the limits."""

    risk: FactorModel
    """Annual, and times the risk aversion."""
    held: np.ndarray
    trading_cost: np.ndarray
    limits: Constraints
    asset: np.ndarray
    """Of each lot. The lots are in order of asset, and within one in order of `tax`."""
    size: np.ndarray
    """Each lot's weight."""
    tax: np.ndarray
    """On a unit of money sold from each lot; negative for a loss."""

    @cached_property
    def before(self) -> np.ndarray:
        """The weight in the lots of the same asset that are sold ahead of each."""
        ahead = np.cumsum(self.size) - self.size
        return ahead - ahead[np.searchsorted(self.asset, self.asset)]

    def sales(self, sold: np.ndarray) -> np.ndarray:
        """By lot, from the weight `sold` of each asset."""
        return np.clip(sold[self.asset] - self.before, 0, self.size)

    @cached_property
    def _range(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most of each lot that the bounds have sold."""
        return self.sales(self.held - self.limits.upper), self.sales(self.held - self.limits.lower)

    @cached_property
    def can_buy(self) -> np.ndarray:
        """Marks the assets whose bounds let them be bought, or left alone."""
        return self.limits.upper >= self.held

    @cached_property
    def can_sell(self) -> np.ndarray:
        return self.limits.lower <= self.held

    @cached_property
    def concave(self) -> np.ndarray:
        """Marks the assets that would gain by buying and selling at once."""
        first = np.zeros(len(self.held))
        first[self.asset[::-1]] = self.tax[::-1]
        return (first + 2 * self.trading_cost < 0) & (self.limits.upper > self.held) & (self.limits.lower < self.held)

    @cached_property
    def ceiling(self) -> float:
        """More than any long portfolio costs, so that a lower bound above it shows that there is none."""
        risk = self.risk
        common = (np.linalg.norm(risk.loadings, axis=1).max() + np.linalg.norm(risk.index_exposures)) ** 2
        trading = self.trading_cost.max() * (1 + self.held.sum()) + np.abs(self.tax) @ self.size
        return float(1 + common + 2 * risk.specific.max() + risk.unspanned + trading)

    def buying(self, price: np.ndarray) -> Response:
        """The least of D·(w − b)² + k·u + price·u, over u ≥ 0."""
        risk = self.risk
        low = np.maximum(self.held, self.limits.lower)
        high = self.limits.upper
        best = risk.index_weights - (price + self.trading_cost) / (2 * risk.specific)
        weight = np.minimum(np.maximum(best, low), high)
        cost = risk.specific * (weight - risk.index_weights) ** 2 + (price + self.trading_cost) * (weight - self.held)
        return Response(weight, np.where(self.can_buy, cost, np.inf), weight == best)

    def selling(self, price: np.ndarray) -> Response:
        """The same over u ≤ 0, with the tax. Each lot is sold as far as that lowers the cost."""
        risk = self.risk
        count = len(self.held)
        steep = 0.5 / risk.specific
        wanted = self.held - risk.index_weights + (price - self.trading_cost) * steep
        best = wanted[self.asset] - self.tax * steep[self.asset] - self.before
        sales = np.minimum(np.maximum(best, self._range[0]), self._range[1])
        sold = np.bincount(self.asset, sales, count)
        cost = risk.specific * (self.held - sold - risk.index_weights) ** 2 + (self.trading_cost - price) * sold
        cost += np.bincount(self.asset, self.tax * sales, count)
        free = np.bincount(self.asset[sales == best], minlength=count) > 0
        return Response(self.held - sold, np.where(self.can_sell, cost, np.inf), free)

    def __call__(self, weights: np.ndarray) -> float:
        trades = weights - self.held
        return float(
            self.risk.tracking_variance(weights) + self.trading_cost @ np.abs(trades) + self.tax @ self.sales(-trades)
        )
