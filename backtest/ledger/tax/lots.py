"""The lot ledger: which shares were sold, at what gain, and which losses were washed. US rules, long positions only.

Backtests and live accounts share it. Assets are numbers, days are ordinals, and shares are as they count today.
"""

import calendar
import copy
import datetime as dt
from bisect import bisect_left, insort
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from operator import attrgetter, itemgetter
from typing import NamedTuple

WASH_DAYS = 30
_DUST = 1e-9
_ACQUIRED = attrgetter("acquired")


@cache
def long_term_from(held_since: int) -> int:
    """The first day after a calendar year. A month's last day completes its year on that month's last day."""
    start = dt.date.fromordinal(held_since)
    last = calendar.monthrange(start.year + 1, start.month)[1]
    at_month_end = start.day == calendar.monthrange(start.year, start.month)[1]
    return dt.date(start.year + 1, start.month, last if at_month_end else start.day).toordinal() + 1


@dataclass(slots=True, eq=False)
class Lot:
    asset: int
    acquired: int
    held_since: int
    """Earlier than `acquired` where a washed sale's days are added."""
    shares: float
    basis: float
    replaces: bool = False
    """Whether it has already washed a loss."""

    def is_long(self, day: int) -> bool:
        return day >= long_term_from(self.held_since)

    def take(self, shares: float) -> "Lot":
        """Cut off some of the shares, with their part of the basis."""
        part = replace(self, shares=shares, basis=self.basis * shares / self.shares)
        self.shares, self.basis = self.shares - shares, self.basis - part.basis
        return part


@dataclass(slots=True, eq=False)
class Sale:
    day: int
    lot: Lot
    proceeds: float
    disallowed: float = 0.0
    washable: float = 0.0
    """The shares, as they count today, whose loss a purchase could still wash."""

    @property
    def gain(self) -> float:
        return self.proceeds - self.lot.basis

    @property
    def is_long(self) -> bool:
        return self.lot.is_long(self.day)


class Trade(NamedTuple):
    asset: int
    shares: float
    """Negative for a sale."""
    money: float
    """Paid with the costs, or received after them."""


Order = Callable[[Lot, float, int], tuple[float, ...]]
"""A sort key from a lot, the price and the day: the least is sold first."""


class LotLedger:
    def __init__(self, identical: Iterable[Sequence[int]] = ()) -> None:
        self.open: dict[int, list[Lot]] = defaultdict(list)
        """By asset, the earliest bought first."""
        self.sales: list[Sale] = []
        self.allowed: dict[tuple[int, bool], float] = defaultdict(float)
        """Allowed gains less losses, by year and whether they are long-term."""
        self.bought_elsewhere: dict[int, list[Lot]] = defaultdict(list)
        """Purchases that are not among the open lots, such as a spouse's. They wash losses too."""
        self.sold_elsewhere: dict[int, int] = {}
        """By asset, the last day of a sale that the ledger did not book, and that may have been at a loss."""
        self._alike = {asset: tuple(group) for group in identical for asset in group}
        self._losses: dict[tuple[int, ...], list[Sale]] = defaultdict(list)

    def copy(self) -> "LotLedger":
        """A ledger to try trades on. Its lots are in the same order, and it has no past sales."""
        twin = copy.copy(self)
        twin.sales, twin.allowed = [], copy.copy(self.allowed)
        for name in ("open", "bought_elsewhere", "_losses"):
            copies = {key: list(map(replace, each)) for key, each in getattr(self, name).items()}
            setattr(twin, name, defaultdict(list, copies))
        return twin

    def alike(self, asset: int) -> tuple[int, ...]:
        return self._alike.get(asset, (asset,))

    def add(self, lot: Lot) -> None:
        """Take in a lot that was bought before the ledger began, or that comes back."""
        insort(self.open[lot.asset], lot, key=_ACQUIRED)

    def split(self, asset: int, ratio: float) -> None:
        for lot in self.open[asset]:
            lot.shares *= ratio
        for sale in self._losses.get(self.alike(asset), ()):
            sale.washable *= ratio if sale.lot.asset == asset else 1

    def trade(
        self, day: int, trades: Sequence[Trade], order: Order | None = None, *, washes: bool = True
    ) -> list[Sale]:
        """Book one day's trades, and return the sales lot by lot. With no `order` it is first in, first out."""
        sales = [sale for trade in trades if trade.shares < 0 for sale in self._sell(day, trade, order)]
        self.sales += sales
        for sale in sales:
            self._tally(sale, sale.gain)
        for asset, shares, money in trades:
            if shares > 0:
                self.open[asset].append(Lot(asset, day, day, shares, money))
        for sale in sorted(sales, key=lambda sale: sale.lot.acquired):
            if washes and sale.gain < -_DUST * sale.lot.basis:
                sale.washable = sale.lot.shares
                self._losses[self.alike(sale.lot.asset)] = [*self.washable_losses(sale.lot.asset, day), sale]
        for group in dict.fromkeys(self.alike(trade.asset) for trade in trades):
            for sale in self.washable_losses(group[0], day):
                self._wash(sale)
        return sales

    def undo(self, sales: Sequence[Sale], ratio: float) -> None:
        """Strike out sales that never were, and give their lots back as they count after splits of `ratio`."""
        self.sales = [sale for sale in self.sales if sale not in sales]
        for sale in sales:
            self._tally(sale, -sale.gain)
            self.add(replace(sale.lot, shares=sale.lot.shares * ratio))

    def blocked_until(self, day: int) -> dict[int, int]:
        """The assets whose purchase on `day` would wash a loss, with the last day on which it would."""
        sold = [(group[0], sale.day) for group in self._losses for sale in self.washable_losses(group[0], day)]
        sold += [(asset, on) for asset, on in self.sold_elsewhere.items() if on >= day - WASH_DAYS]
        return {each: on + WASH_DAYS for asset, on in sorted(sold, key=itemgetter(1)) for each in self.alike(asset)}

    def washable_losses(self, asset: int, day: int) -> Sequence[Sale]:
        """The losses that a purchase on `day` would wash, in order of sale."""
        losses = self._losses.get(self.alike(asset), ())
        return [sale for sale in losses if sale.washable and sale.day >= day - WASH_DAYS] if losses else ()

    def replacements(self, sold: Lot, day: int) -> list[Lot]:
        """The open lots that would wash a loss on `sold` on `day`, the earliest bought first."""
        found = []
        for asset in self.alike(sold.asset):
            lots = self.open[asset]
            recent = lots[bisect_left(lots, day - WASH_DAYS, key=_ACQUIRED) :]
            found += [
                lot for lot in recent if not lot.replaces and (asset, lot.acquired) != (sold.asset, sold.acquired)
            ]
            if others := self.bought_elsewhere.get(asset):
                found += [lot for lot in others if not lot.replaces and abs(lot.acquired - day) <= WASH_DAYS]
        return sorted(found, key=_ACQUIRED)

    def _sell(self, day: int, trade: Trade, order: Order | None) -> list[Sale]:
        lots, left, price = self.open[trade.asset], -trade.shares, trade.money / -trade.shares
        dust, sales = _DUST * left, []
        for lot in list(lots) if order is None else sorted(lots, key=lambda lot: order(lot, price, day)):
            if left <= dust:
                break
            if lot.shares - left > dust + 1e-12 * lot.shares:
                sold = lot.take(left)
            else:
                lots.remove(sold := lot)
            sales.append(Sale(day, sold, price * sold.shares))
            left -= sold.shares
        return sales

    def _wash(self, sale: Sale) -> None:
        for lot in self.replacements(sale.lot, sale.day):
            if not sale.washable:
                break
            if lot.shares > sale.washable * (1 + _DUST):
                lots = self.open[lot.asset] if lot in self.open[lot.asset] else self.bought_elsewhere[lot.asset]
                lots.insert(lots.index(lot), matched := lot.take(sale.washable))
            else:
                matched = lot
            share = min(matched.shares / sale.washable, 1.0)
            loss = (-sale.gain - sale.disallowed) * share
            matched.basis, matched.replaces = matched.basis + loss, True
            matched.held_since -= sale.day - sale.lot.held_since
            sale.disallowed += loss
            sale.washable *= (1 - share) if share < 1 - _DUST else 0
            self._tally(sale, loss)

    def _tally(self, sale: Sale, amount: float) -> None:
        self.allowed[dt.date.fromordinal(sale.day).year, sale.is_long] += amount
