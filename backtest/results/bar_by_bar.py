"""A finished account's holdings and returns on every bar, for the tables that split its return."""

from collections.abc import Iterator

import numpy as np

from backtest.ledger.ledger import Ledger

_BARS_AT_ONCE = 256


def opening_weights(ledger: Ledger, bars: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """In pieces, the first so many `bars` after the start, and the weights by asset with which each opened."""
    for piece in np.array_split(ledger.first + np.arange(bars), bars // _BARS_AT_ONCE + 1):
        yield piece + 1, ledger.past_holdings(piece) / ledger.rows["value"][piece - ledger.first, None]
