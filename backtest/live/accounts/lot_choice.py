"""Which lots a broker's row points to, by the date, the cost or the gain that it shows."""

import datetime as dt
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from backtest.ledger.tax.lots import Lot

_CENTS = 0.02
_ROUGHLY = 0.005
"""The share of the cost by which a broker's figure may differ, as it treats fees and rounding in its own way."""


class ShownLot(NamedTuple):
    """What a row shows of a lot. What it does not show is None."""

    acquired: dt.date | None
    cost: float | None
    """That of all the row's shares: as it states it, or its proceeds less its gain."""
    fees: float = 0.0
    """The sale's own, which the broker may or may not have counted in the gain."""


def lots_shown(lots: Sequence[Lot], shares: float, shown: ShownLot, expected: Sequence[Lot] = ()) -> list[Lot] | None:
    """The open lots, in the order in which to take `shares` from them; None if none fit the row.

    `expected` are those that a signal named. They are preferred to others that fit as well.
    """
    if shown.acquired is not None:
        # A broker dates a lot that has washed a loss by its purchase, or by the start of its holding period.
        lots = [lot for lot in lots if shown.acquired.toordinal() in (lot.acquired, lot.held_since)]
    orders = [order for order in _likely_orders(lots, expected) if _cost_of(order, shares) is not None]
    if not orders:
        return None
    if shown.cost is None:
        return orders[0]

    misses = [abs((_cost_of(order, shares) or 0.0) - shown.cost) for order in orders]
    for order, miss in zip(orders, misses, strict=True):
        if miss <= _CENTS:
            return order
    is_near = min(misses) <= _CENTS + abs(shown.fees) + _ROUGHLY * abs(shown.cost)
    return orders[misses.index(min(misses))] if is_near or shown.acquired is not None else None


def _likely_orders(lots: Sequence[Lot], expected: Sequence[Lot]) -> Iterator[list[Lot]]:
    """The ways in which brokers take lots: as told, oldest first, one lot alone, newest first, or by cost."""
    by_cost = sorted(lots, key=lambda lot: lot.basis / lot.shares)
    yield [lot for lot in expected if lot in lots]
    yield list(lots)
    yield from ([lot] for lot in lots)
    yield list(reversed(lots))
    yield by_cost[::-1]
    yield by_cost


def _cost_of(lots: Sequence[Lot], shares: float) -> float | None:
    """What `shares` cost if they are taken from these lots in order; None if there are too few."""
    cost = 0.0
    for lot in lots:
        taken = min(lot.shares, shares)
        cost += lot.brokers_basis * taken / lot.shares
        shares -= taken
        if shares <= 1e-9 * taken:
            return cost
    return None
