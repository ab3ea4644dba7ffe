"""A finished account's holdings and returns on every bar, for the tables that split its return."""

from collections.abc import Iterator

import numpy as np

from backtest.ledger.ledger import Ledger

_BARS_AT_ONCE = 256


def opening_weights(ledger: Ledger, bars: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In pieces, the first so many `bars` after the start, and the weights by asset with which each opened."""
    changes = sorted(ledger.positions)
    units = np.array([ledger.positions[bar] for bar in changes])
    for piece in np.array_split(ledger.first + np.arange(bars), bars // _BARS_AT_ONCE + 1):
        held = units[np.searchsorted(changes, piece, side="right") - 1] * ledger.prices[piece]
        yield piece + 1, held / ledger.rows["value"][piece - ledger.first, None]
