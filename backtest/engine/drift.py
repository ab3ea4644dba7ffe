"""Moving an index tracker's targets with prices, from its decision to its fill."""

import numpy as np

from backtest.market.panel import Panel
from strategies.core import Strategy
from strategies.limits import Mandate


def drifted(panel: Panel, strategy: Strategy, weights: np.ndarray, since: int, bar: int) -> np.ndarray:
    """What `weights` at the close of `since` have become by that of `bar`, but for those that would pass a bound."""
    grown = np.divide(weights * panel.prices[bar], panel.prices[since], out=weights.copy(), where=weights != 0)
    if (value := grown.sum() + 1 - weights.sum()) <= 0:
        return weights
    moved, pinned = grown / value, np.zeros(len(weights), dtype=bool)
    low, high = _bounds(panel, strategy)
    while (passing := ((moved < low) | (moved > high)) & (weights != 0) & ~pinned).any():
        pinned, total = pinned | passing, moved.sum()
        moved = np.where(passing, np.clip(moved, low, high), moved)
        if not (rest := moved[~pinned].sum()) > 0:
            return weights
        moved[~pinned] *= (total - moved[pinned].sum()) / rest
    return moved


def _bounds(panel: Panel, strategy: Strategy) -> tuple[np.ndarray, np.ndarray]:
    low, high = np.full(len(panel.assets), -np.inf), np.full(len(panel.assets), np.inf)
    if isinstance(strategy, Mandate):
        low[:], high[:] = -np.inf if strategy.min_weight is None else strategy.min_weight, strategy.max_weight or np.inf
        for name, (least, most) in strategy.bounds.items():
            low[panel.place("bounds", name)], high[panel.place("bounds", name)] = least, most
    return low, high
