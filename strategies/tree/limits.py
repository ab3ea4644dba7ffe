"""The limits and costs that hold at every node of a tree."""

from dataclasses import dataclass

import numpy as np

from strategies.optimiser import Constraints
from strategies.tree.scenarios import Scenarios

_SLACK = 1e-12


@dataclass(frozen=True, eq=False)
class NodeLimits:
    """Limits on the risky assets' weights, and the cost of trading them. On money they scale with the node's total."""

    lower: np.ndarray
    upper: np.ndarray
    held: np.ndarray
    """The weights on arrival at the root."""
    rows: tuple[tuple[np.ndarray, float, float], ...] = ()
    """Coefficients, with the lowest and the highest total."""
    leverage: float = np.inf
    first_trade: float = np.inf
    """The most that the root may buy and sell together."""
    later_trade: float = np.inf
    cost: float = 0.0
    """A share of the money traded."""

    @classmethod
    def from_mandate(
        cls, every: Constraints, root: Constraints, held: np.ndarray, turnover: float | None
    ) -> "NodeLimits":
        """A strategy's limits. `every` has no turnover limit, and `root` has any of today's as its last distance."""
        return cls(
            every.lower,
            every.upper,
            held,
            every.rows,
            leverage=every.distances[0].limit if every.distances else np.inf,
            first_trade=root.distances[-1].limit if len(root.distances) > len(every.distances) else np.inf,
            later_trade=np.inf if turnover is None else 2 * turnover,
        )

    @property
    def confined(self) -> bool:
        """Whether the weights cannot run off along a direction that a singular node calls riskless."""
        return bool(self.leverage < np.inf or np.isfinite(self.lower).all() or np.isfinite(self.upper).all())

    def trade_caps(self, nodes: int) -> np.ndarray:
        return np.concatenate([[self.first_trade], np.full(nodes - 1, self.later_trade)])

    def trades(self, tree: Scenarios, money: np.ndarray) -> np.ndarray:
        """The money bought of each risky asset at each node."""
        drifted = (tree.gross[1 : tree.size] * money[tree.parent[1 : tree.size]])[:, : tree.risky]
        return money[:, : tree.risky] - np.vstack([self.held, drifted])

    def allow(self, tree: Scenarios, money: np.ndarray) -> bool:
        """Whether `money` meets every limit at every node."""
        risky = money[:, : tree.risky]
        total = money.sum(axis=1, keepdims=True)

        def below(amounts: np.ndarray, caps: np.ndarray | float) -> bool:
            finite = np.isfinite(caps)
            return bool(((amounts <= np.where(finite, caps, 0) * total + _SLACK) | ~finite).all())

        totals = [(risky @ coefficients[:, None], low, high) for coefficients, low, high in self.rows]
        traded = np.abs(self.trades(tree, money)).sum(axis=1, keepdims=True)
        return (
            below(risky, self.upper)
            and below(-risky, -self.lower)
            and all(below(amounts, high) and below(-amounts, -low) for amounts, low, high in totals)
            and below(np.abs(risky).sum(axis=1, keepdims=True), self.leverage)
            and below(traded, self.trade_caps(tree.size)[:, None])
        )
