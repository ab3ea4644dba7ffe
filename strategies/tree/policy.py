"""What to hold at every node, and the exact moments of the final wealth that it leads to."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from strategies.tree.scenarios import Scenarios, dots, times

CASH = "cash"


class _Moments(NamedTuple):
    wealth: np.ndarray
    """The mean on arrival at every point."""
    variance: float
    continuous: float


@dataclass(frozen=True, eq=False, repr=False)
class Policy:
    """The solution of a tree, for a starting wealth of one. Tables have a row a node and a column an asset.

    Where branches have a covariance, the wealth on arrival at a node is itself uncertain. Arriving with x, the
    policy holds `money + slope * (x - wealth)`.
    """

    _scenarios: Scenarios
    _assets: pd.Index
    _money: np.ndarray
    _slope: np.ndarray
    exact: bool = field(kw_only=True)
    """Whether it is the exact optimum. If not, a limit or a cost binds; its moments are still its own."""

    @property
    def money(self) -> pd.DataFrame:
        """Money held at each node, when arriving with the mean wealth."""
        return self._table(self._money)

    @property
    def weights(self) -> pd.DataFrame:
        """That money as shares of the node's total."""
        return self.money.div(self._money.sum(axis=1), axis=0)

    @property
    def slope(self) -> pd.DataFrame:
        """Where one more unit of wealth on arrival goes."""
        return self._table(self._slope)

    @property
    def wealth(self) -> pd.Series:
        """The mean wealth on arrival at each node, before its trading costs."""
        return pd.Series(self._moments.wealth[: len(self._money)], name="wealth").rename_axis("node")

    @cached_property
    def mean(self) -> float:
        """The mean of final wealth."""
        tree = self._scenarios
        ends = slice(tree.size, None)
        return float(tree.probability[ends] @ dots(tree.gross[ends], self._money[tree.parent[ends]]))

    @property
    def variance(self) -> float:
        """The variance of final wealth."""
        return self._moments.variance

    @property
    def continuous_risk(self) -> float:
        """The part of the variance that comes from the leaves' last period: Σ p_j·E[w_j'V_j w_j]."""
        return self._moments.continuous

    @property
    def discrete_risk(self) -> float:
        """The rest, which comes from the branches before it."""
        return self.variance - self.continuous_risk

    def root(self) -> np.ndarray:
        """The weights to trade to now, cash left out."""
        weights = self._money[0, : self._scenarios.risky] / self._money[0].sum()
        return np.where(np.abs(weights) < 1e-11, 0.0, weights)  # Rounding is no reason to hold an asset.

    @cached_property
    def _moments(self) -> _Moments:
        """Carry the mean and the variance of wealth down the tree, from the root to the ends."""
        tree = self._scenarios
        wealth = np.ones(len(tree.gross))
        noise = np.zeros(len(tree.gross))  # The variance of wealth on arrival.
        added = np.zeros(len(tree.gross))  # The part of it that the last branch added.
        for group in tree.groups:
            children = group.children
            parents = tree.parent[children]
            money = self._money[parents]
            slope = self._slope[parents]
            gross = tree.gross[children]
            within = tree.within(children)
            wealth[children] = dots(gross, money)
            added[children] = dots(money, times(within, money)) + noise[parents] * dots(slope, times(within, slope))
            noise[children] = added[children] + noise[parents] * dots(gross, slope) ** 2

        ends = slice(tree.size, None)
        variance = tree.probability[ends] @ (noise[ends] + (wealth[ends] - self.mean) ** 2)
        return _Moments(wealth, max(float(variance), 0.0), max(float(tree.probability[ends] @ added[ends]), 0.0))

    def _table(self, values: np.ndarray) -> pd.DataFrame:
        columns = list(self._assets)
        if self._scenarios.has_cash:
            columns.append(CASH)
        return pd.DataFrame(values, columns=columns, copy=True).rename_axis("node")

    def __repr__(self) -> str:
        return f"Policy({len(self._money)} nodes, mean {self.mean:.6g}, variance {self.variance:.6g})"
