"""Moving an index tracker's targets with prices, from its decision to its fill."""

import numpy as np

from backtest.market.panel import Panel
from strategies.core import Strategy
from strategies.limits import Mandate


def drifted(panel: Panel, strategy: Strategy, weights: np.ndarray, since: int, bar: int) -> np.ndarray:
    """What `weights` at the close of `since` have become by that of `bar`.

    One that would pass a bound of the strategy stops there, and the others take up the difference.
    """
    grown = np.divide(weights * panel.prices[bar], panel.prices[since], out=weights.copy(), where=weights != 0)
    value = grown.sum() + 1 - weights.sum()
    if value <= 0:
        return weights

    moved = grown / value
    low, high = _bounds(panel, strategy)
    pinned = np.zeros(len(weights), dtype=bool)
    while True:
        passing = ((moved < low) | (moved > high)) & (weights != 0) & ~pinned
        if not passing.any():
            return moved
        pinned |= passing
        total = moved.sum()
        moved = np.where(passing, np.clip(moved, low, high), moved)
        free = moved[~pinned].sum()
        if not free > 0:
            return weights
        moved[~pinned] *= (total - moved[pinned].sum()) / free


def _bounds(panel: Panel, strategy: Strategy) -> tuple[np.ndarray, np.ndarray]:
    """The lowest and the highest weight that the strategy allows each asset."""
    low = np.full(len(panel.assets), -np.inf)
    high = np.full(len(panel.assets), np.inf)
    if not isinstance(strategy, Mandate):
        return low, high
    if strategy.min_weight is not None:
        low[:] = strategy.min_weight
    if strategy.max_weight:
        high[:] = strategy.max_weight
    for name, bounds in strategy.bounds.items():
        asset = panel.place("bounds", name)
        low[asset], high[asset] = bounds
    return low, high
