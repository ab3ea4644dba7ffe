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
from typing import NamedTuple, TypeVar

WASH_DAYS = 30
"""A purchase this many days before or after a sale at a loss washes it."""
_DUST = 1e-9
_ACQUIRED = attrgetter("acquired")
_Key = TypeVar("_Key")
_Record = TypeVar("_Record", "Lot", "Sale")


@cache
def long_term_from(held_since: int) -> int:
    """The first day on which a sale is long-term: the day after a full calendar year.

    A year that starts on a month's last day ends on that month's last day.
    """
    start = dt.date.fromordinal(held_since)
    last = calendar.monthrange(start.year + 1, start.month)[1]
    at_month_end = start.day == calendar.monthrange(start.year, start.month)[1]
    return dt.date(start.year + 1, start.month, last if at_month_end else start.day).toordinal() + 1


@dataclass(slots=True, eq=False)
class Lot:
    """Shares of one asset that were bought together, and what they cost."""

    asset: int
    acquired: int
    held_since: int
    """Earlier than `acquired` where a washed sale's days are added."""
    shares: float
    basis: float
    replaces: bool = False
    """Whether it can wash no loss: it has already washed one, or it was not bought."""
    from_others: float = 0.0
    """The share of its basis that is another account's washed loss. Its broker does not know of that."""

    @property
    def brokers_basis(self) -> float:
        return self.basis * (1 - self.from_others)

    def copy(self) -> "Lot":
        # An old account has tens of thousands of lots, and `dataclasses.replace` is slow.
        return Lot(*self._fields())

    def __reduce__(self) -> tuple[type, tuple]:
        return Lot, self._fields()

    def _fields(self) -> tuple[int, int, int, float, float, bool, float]:
        return self.asset, self.acquired, self.held_since, self.shares, self.basis, self.replaces, self.from_others

    def is_long(self, day: int) -> bool:
        return day >= long_term_from(self.held_since)

    def take(self, shares: float) -> "Lot":
        """Cut off some of the shares, with their part of the basis."""
        part = self.copy()
        part.shares = shares
        part.basis = self.basis * shares / self.shares
        self.shares -= shares
        self.basis -= part.basis
        return part


@dataclass(slots=True, eq=False)
class Sale:
    """The sale of one lot, or of a part cut from one."""

    day: int
    lot: Lot
    proceeds: float
    disallowed: float = 0.0
    """The part of its loss that was washed."""
    washable: float = 0.0
    """The shares, as they count today, whose loss a purchase could still wash."""

    def copy(self) -> "Sale":
        return Sale(self.day, self.lot, self.proceeds, self.disallowed, self.washable)

    @property
    def gain(self) -> float:
        return self.proceeds - self.lot.basis

    @property
    def is_long(self) -> bool:
        return self.lot.is_long(self.day)


class Trade(NamedTuple):
    """A purchase or a sale, before it is matched to lots."""

    asset: int
    shares: float
    """Negative for a sale."""
    money: float
    """Paid with the costs, or received after them."""


SaleOrder = Callable[[Lot, float, int], tuple[float, ...]]
"""A sort key from a lot, the price and the day: the least is sold first."""


class LotLedger:
    """An account's open lots and past sales. The assets in each group of `identical` wash one another's losses."""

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
        self.others: list[LotLedger] = []
        """The ledgers of the taxpayer's other accounts. See `link`."""
        self.sheltered = False
        """Whether it is a retirement account's, in a household. Its losses count for nothing."""
        self._alike = {asset: tuple(group) for group in identical for asset in group}
        self._losses: dict[tuple[int, ...], list[Sale]] = defaultdict(list)
        """The recent sales at a loss, by group of identical assets."""

    def copy(self) -> "LotLedger":
        """A ledger to try trades on. Its lots are in the same order, and it has no past sales.

        It is not linked, so that a trial changes no other ledger: it knows of their trades as made elsewhere.
        """
        twin = copy.copy(self)
        twin.sales = []
        twin.allowed = copy.copy(self.allowed)
        twin.open = _copied(self.open)
        twin.bought_elsewhere = _copied(self.bought_elsewhere)
        twin._losses = _copied(self._losses)
        twin.sold_elsewhere = dict(self.sold_elsewhere)
        twin.others = []
        for other in self.others:
            twin.take_note_of(other)
        return twin

    def take_note_of(self, other: "LotLedger") -> None:
        """Count the purchases and the losses that another ledger knows of as made elsewhere."""
        for asset in {*other.open, *other.bought_elsewhere}:
            self.bought_elsewhere[asset] += [lot.copy() for lot in other._purchases(asset) if not lot.replaces]
        for asset, sold_on in other._sales_at_a_loss():
            for each in other.alike(asset):
                self.note_sale_elsewhere(each, sold_on)

    def note_purchase_elsewhere(self, asset: int, day: int, shares: float) -> None:
        """Take note of a purchase that this ledger does not book, and that can wash its losses."""
        self.bought_elsewhere[asset].append(Lot(asset, day, day, shares, 0.0))

    def note_sale_elsewhere(self, asset: int, day: int) -> None:
        """Take note of a sale at a loss that this ledger does not book, and that a purchase here would wash."""
        self.sold_elsewhere[asset] = max(day, self.sold_elsewhere.get(asset, 0))

    def alike(self, asset: int) -> tuple[int, ...]:
        """The assets that are identical to this one, itself included."""
        return self._alike.get(asset, (asset,))

    def add(self, lot: Lot) -> None:
        """Take in a lot that was bought before the ledger began, or that comes back."""
        insort(self.open[lot.asset], lot, key=_ACQUIRED)

    def split(self, asset: int, ratio: float) -> None:
        """Count an asset's shares anew, `ratio` for each old one."""
        for lot in (*self.open[asset], *self.bought_elsewhere.get(asset, ())):
            lot.shares *= ratio
        for sale in self._losses.get(self.alike(asset), ()):
            if sale.lot.asset == asset:
                sale.washable *= ratio

    def trade(
        self, day: int, trades: Sequence[Trade], order: SaleOrder | None = None, *, washes: bool = True
    ) -> list[Sale]:
        """Book one day's trades, and return the sales lot by lot. With no `order` it is first in, first out.

        Sales come before purchases. Without `washes`, no purchase can wash the losses of these sales.
        """
        sales = self.execute(day, trades, order)
        self.wash(day, sales, [trade.asset for trade in trades], remember=washes)
        return sales

    def execute(self, day: int, trades: Sequence[Trade], order: SaleOrder | None = None) -> list[Sale]:
        """Make the sales and then the purchases, and return the sales. A day's trades may come in several parts."""
        sales = []
        for trade in trades:
            if trade.shares < 0:
                sales += self._sell(day, trade, order)
        self._realise(sales)

        for asset, shares, money in trades:
            if shares > 0:
                self.open[asset].append(Lot(asset, day, day, shares, money))
        return sales

    def wash(self, day: int, sales: Sequence[Sale], assets: Iterable[int], *, remember: bool = True) -> None:
        """End a day on which these `assets` were traded: `remember` the losses of its `sales`, and wash what can be."""
        if remember and not self.sheltered:
            self._remember_losses(sales, day)
        for group in dict.fromkeys(self.alike(asset) for asset in assets):
            self._wash_losses(group, day)

    def spin_off(self, asset: int, new_asset: int, ratio: float, basis_share: float) -> None:
        """Give each lot `ratio` new shares for each of its own, with this share of its basis and with its dates."""
        for lot in self._spun_off(asset, ratio, basis_share):
            self.add(replace(lot, asset=new_asset))

    def sell_spin_off(self, day: int, asset: int, ratio: float, basis_share: float, cash: float) -> None:
        """Take `cash` for each share held, in place of spun-off shares. The sales are listed under the parent."""
        lots = self._spun_off(asset, ratio, basis_share)
        self._realise([Sale(day, lot, cash * lot.shares / ratio) for lot in lots])

    def _spun_off(self, asset: int, ratio: float, basis_share: float) -> list[Lot]:
        new_lots = []
        for lot in self.open[asset]:
            basis = lot.basis * basis_share
            lot.basis -= basis
            new_lots.append(replace(lot, shares=lot.shares * ratio, basis=basis, replaces=True))
        return new_lots

    def merge(
        self,
        day: int,
        asset: int,
        new_asset: int | None,
        ratio: float,
        cash: float,
        new_price: float,
        *,
        taxable: bool = False,
        washes: bool = True,
    ) -> list[Sale]:
        """Exchange each share for `ratio` of `new_asset` and `cash`, and return what that realises.

        A merger for cash alone, or a `taxable` one, is a sale and a purchase. In any other, each lot realises the
        lesser of its cash and its gain, never a loss. Its new shares keep its dates, and take its basis less the
        cash plus that gain (sections 356 and 358 of the Internal Revenue Code).
        """
        shares = sum(lot.shares for lot in self.open[asset])
        if not shares:
            return []
        if new_asset is None or taxable:
            trades = [Trade(asset, -shares, shares * (cash + ratio * new_price))]
            if new_asset is not None:
                trades.append(Trade(new_asset, shares * ratio, shares * ratio * new_price))
            return self.trade(day, trades, washes=washes)

        sales = []
        for lot in self.open.pop(asset):
            received = lot.shares * cash
            whole_gain = received + lot.shares * ratio * new_price - lot.basis
            basis_used = received - min(received, max(whole_gain, 0.0))
            if received:
                sales.append(Sale(day, replace(lot, basis=basis_used), received))
            basis = lot.basis - basis_used
            self.add(replace(lot, asset=new_asset, shares=lot.shares * ratio, basis=basis, replaces=True))
        self._realise(sales)
        return sales

    def correct_proceeds(self, sales: Sequence[Sale], change: float) -> None:
        """Spread a change in what some sales raised over them, share for share."""
        shares = sum(sale.lot.shares for sale in sales)
        for sale in sales:
            part = change * sale.lot.shares / shares
            sale.proceeds += part
            self._tally(sale, part)

    def _realise(self, sales: list[Sale]) -> None:
        self.sales += sales
        for sale in sales:
            self._tally(sale, sale.gain)

    def undo(self, sales: Sequence[Sale], ratio: float) -> None:
        """Strike out sales that never were, and give their lots back as they count after splits of `ratio`."""
        self.sales = [sale for sale in self.sales if sale not in sales]
        for sale in sales:
            self._tally(sale, -sale.gain)
            self.add(replace(sale.lot, shares=sale.lot.shares * ratio))

    def blocked_until(self, day: int) -> dict[int, int]:
        """The assets whose purchase on `day` would wash a loss, with the last day on which it would."""
        until: dict[int, int] = {}
        for asset, sold_on in sorted(self._sales_at_a_loss(), key=itemgetter(1)):
            if sold_on >= day - WASH_DAYS:
                until |= dict.fromkeys(self.alike(asset), sold_on + WASH_DAYS)
        return until

    def _sales_at_a_loss(self) -> list[tuple[int, int]]:
        """The asset and the day of each recent loss that is not washed yet."""
        own = [(sale.lot.asset, sale.day) for losses in self._losses.values() for sale in losses if sale.washable]
        return [*own, *self.sold_elsewhere.items()]

    def washable_losses(self, asset: int, day: int) -> list[Sale]:
        """The losses that a purchase on `day` would wash, in order of sale."""
        losses = self._losses.get(self.alike(asset), ())
        return [sale for sale in losses if sale.washable and sale.day >= day - WASH_DAYS]

    def replacements(self, sold: Lot, day: int) -> list[Lot]:
        """The lots that would wash a loss on `sold` on `day`, the earliest bought first."""
        found = []
        for asset in self.alike(sold.asset):
            lots = self.open[asset]
            first_recent = bisect_left(lots, day - WASH_DAYS, key=_ACQUIRED)
            for lot in lots[first_recent:]:
                # The rest of the purchase that is being sold does not replace it.
                is_same_purchase = asset == sold.asset and lot.acquired == sold.acquired
                if not lot.replaces and not is_same_purchase:
                    found.append(lot)
            for lot in self._bought_by_others(asset):
                if not lot.replaces and abs(lot.acquired - day) <= WASH_DAYS:
                    found.append(lot)
        return sorted(found, key=_ACQUIRED)

    def _bought_by_others(self, asset: int) -> list[Lot]:
        lots = list(self.bought_elsewhere.get(asset, ()))
        for other in self.others:
            lots += other._purchases(asset)
        return lots

    def _purchases(self, asset: int) -> list[Lot]:
        return [*self.open.get(asset, ()), *self.bought_elsewhere.get(asset, ())]

    def _sell(self, day: int, trade: Trade, order: SaleOrder | None) -> list[Sale]:
        lots = self.open[trade.asset]
        unsold = -trade.shares
        price = trade.money / unsold
        dust = _DUST * unsold
        in_order = list(lots) if order is None else sorted(lots, key=lambda lot: order(lot, price, day))

        sales = []
        for lot in in_order:
            if unsold <= dust:
                break
            if lot.shares - unsold > dust + 1e-12 * lot.shares:
                sold = lot.take(unsold)
            else:
                sold = lot
                lots.remove(lot)
            sales.append(Sale(day, sold, price * sold.shares))
            unsold -= sold.shares
        return sales

    def _remember_losses(self, sales: Sequence[Sale], day: int) -> None:
        """Keep the sales at a loss for purchases to wash, and forget those that none can wash any more."""
        for sale in sorted(sales, key=lambda sale: sale.lot.acquired):
            if sale.gain < -_DUST * sale.lot.basis:
                asset = sale.lot.asset
                sale.washable = sale.lot.shares
                self._losses[self.alike(asset)] = [*self.washable_losses(asset, day), sale]

    def _wash_losses(self, group: tuple[int, ...], day: int) -> None:
        """Wash what can now be washed of the household's losses on these assets, in order of sale."""
        losses = [(self, sale) for sale in self.washable_losses(group[0], day)]
        for other in self.others:
            # It may take other assets for identical than this ledger does.
            theirs = dict.fromkeys(sale for asset in group for sale in other.washable_losses(asset, day))
            losses += [(other, sale) for sale in theirs]
        for ledger, sale in sorted(losses, key=lambda loss: loss[1].day):
            ledger._wash(sale)

    def _wash(self, sale: Sale) -> None:
        """Move a sale's loss, share for share, into the basis of the lots that replace it."""
        for lot in self.replacements(sale.lot, sale.day):
            if not sale.washable:
                break
            owner = self._owner_of(lot)
            matched = owner._cut_to(lot, sale.washable)
            share = min(matched.shares / sale.washable, 1.0)
            loss = (-sale.gain - sale.disallowed) * share

            matched.replaces = True
            # A loss that a retirement account washes is lost for good (Rev. Rul. 2008-5).
            if not owner.sheltered:
                matched.basis += loss
                matched.held_since -= sale.day - sale.lot.held_since
                if owner is not self and matched.basis > 0:
                    matched.from_others = loss / matched.basis

            sale.disallowed += loss
            if share < 1 - _DUST:
                sale.washable *= 1 - share
            else:
                sale.washable = 0.0
            self._tally(sale, loss)

    def _owner_of(self, lot: Lot) -> "LotLedger":
        for other in self.others:
            if lot in other._purchases(lot.asset):
                return other
        return self

    def _cut_to(self, lot: Lot, shares: float) -> Lot:
        """The lot if it has no more than `shares`. Otherwise a part of that size, which becomes a lot of its own."""
        if lot.shares <= shares * (1 + _DUST):
            return lot
        lots = self.open[lot.asset]
        if lot not in lots:
            lots = self.bought_elsewhere[lot.asset]
        part = lot.take(shares)
        lots.insert(lots.index(lot), part)
        return part

    def _tally(self, sale: Sale, amount: float) -> None:
        self.allowed[dt.date.fromordinal(sale.day).year, sale.is_long] += amount


def link(ledgers: Sequence[LotLedger]) -> None:
    """Make these the ledgers of one taxpayer, so that a purchase in any washes a loss in any.

    They must number their assets alike, and be given their trades and splits in one order of time.
    """
    for ledger in ledgers:
        ledger.others = [other for other in ledgers if other is not ledger]


def _copied(records: dict[_Key, list[_Record]]) -> dict[_Key, list[_Record]]:
    return defaultdict(list, {key: [record.copy() for record in each] for key, each in records.items()})
