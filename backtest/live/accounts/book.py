"""The book: a real account's shares, cash and tax lots, and the operations that change them.

Money is in the account's currency. `bookkeeper.py` decides which operations to apply, and in what order.
"""

import copy
import datetime as dt
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import pandas as pd

from backtest.ledger.tax.account import brokers_order, opening_lot, sale_order
from backtest.ledger.tax.lots import Lot, LotLedger, Sale, Trade
from backtest.live.accounts.lot_choice import ShownLot, lots_shown
from backtest.live.accounts.precision import CENT, DUST, tidy
from backtest.live.journal.entries import NamedLot, StatedHoldings, StatedLot
from backtest.market.actions import Action
from backtest.settings import Tax

_SAME_SHARES = 1e-6
_SAME_COST = 1.0
"""An export may round a lot's cost to a unit of money."""


def iso(ordinal: int) -> str:
    return dt.date.fromordinal(ordinal).isoformat()


class Execution(NamedTuple):
    """A trade as the book takes it."""

    symbol: str
    shares: float
    """Negative for a sale."""
    paid: float
    """What it took from the cash, fees included; negative for a sale."""
    time: str = ""
    shown: ShownLot | None = None
    """What the broker's row of a sale shows of the lot that it took."""


class Instruction(NamedTuple):
    """The lots that a signal named for the sale of one symbol, and how many shares of that sale are still to come."""

    lots: Sequence[NamedLot]
    shares: float = math.inf

    def unsold(self) -> list[float]:
        """The shares of each named lot that are still to come, if fills have taken the lots in their order."""
        named = [math.inf if lot.shares is None else lot.shares for lot in self.lots]
        to_come = self.shares
        unsold = []
        for shares in reversed(named):
            unsold.append(min(shares, to_come))
            if math.isfinite(to_come):
                to_come -= unsold[-1]
        return unsold[::-1]


class Book:
    """What one real account holds.

    Attributes
    ----------
    shares
        By symbol, without zeros.
    lots
        The same lot ledger that a taxed backtest uses. It knows assets by number and days by ordinal.
    asset_numbers
        Each symbol's number in that ledger: the study's assets first, in its order, and then any others.
        The book adds to the dict that it is given, so that the books of a household can share one.
    last_trade
        The ordinal of the day of the latest purchase or sale.
    undated, costless
        The lots whose date, or whose cost, had to be assumed. Each is known by its asset and its day.
    costless_sales
        The sales that were booked at an assumed cost, from lots whose cost an export has given since.
    costed_by_sale
        The lots whose assumed cost gave way to the one that the row of their sale showed.
    """

    def __init__(self, asset_numbers: dict[str, int], tax: Tax) -> None:
        self.asset_numbers = asset_numbers
        self.tax = tax
        self.shares: dict[str, float] = {}
        self.cash = 0.0
        self.lots = LotLedger([self.number_of(name) for name in group] for group in tax.identical)
        self.last_trade = 0
        self.undated: set[tuple[int, int]] = set()
        self.costless: set[tuple[int, int]] = set()
        self.costless_sales: set[Sale] = set()
        self.costed_by_sale: set[Lot] = set()
        self._shows_lots = tax.applies

    def number_of(self, symbol: str) -> int:
        return self.asset_numbers.setdefault(symbol, len(self.asset_numbers))

    def lots_of(self, symbol: str) -> list[Lot]:
        return self.lots.open[self.number_of(symbol)]

    def with_assumed_lots(self) -> list[str]:
        """The holdings that have a lot whose date or cost is not known."""
        assumed = self.undated | self.costless
        return [
            symbol
            for symbol in self.shares
            if any((lot.asset, lot.acquired) in assumed for lot in self.lots_of(symbol))
        ]

    def copy(self) -> Self:
        """A book to try trades on."""
        twin = copy.copy(self)
        twin.asset_numbers = dict(self.asset_numbers)
        twin.shares = dict(self.shares)
        twin.lots = self.lots.copy()
        return twin

    def restate(self, holdings: StatedHoldings, price: Callable[[str], float]) -> None:
        """Take an export's word for the shares and the cash, and for the lots where it lists any."""
        listed: dict[str, list[StatedLot]] = defaultdict(list)
        for lot in holdings.lots:
            listed[lot.symbol].append(lot)
        if listed:
            self._shows_lots = True
        if self.costless:
            self._note_stated_costs(holdings.lots)

        for symbol in {**self.shares, **holdings.shares}:
            held = max(holdings.shares.get(symbol, 0.0), 0.0)
            self._restate_lots(symbol, held, listed.get(symbol, []), price(symbol), holdings.date)
        self.shares = {symbol: _whole_if_nearly(count) for symbol, count in holdings.shares.items() if count}
        self.cash = holdings.cash

    def _restate_lots(self, symbol: str, held: float, listed: list[StatedLot], price: float, date: dt.date) -> None:
        lots = self.lots_of(symbol)
        if lots and listed:
            # Where the two agree, the book's own lots also know the days that wash sales have added.
            agreed = _purchases_agreed(lots, listed, self.costless)
            lots[:] = [lot for lot in lots if lot.acquired in agreed]
            listed = [lot for lot in listed if _ordinal(lot.acquired) not in agreed]
        unexplained = held - sum(lot.shares for lot in lots) - sum(lot.shares for lot in listed)
        for lot in listed:
            self._add_held_lot(lot, price, date)

        noise = DUST * (1 + held)
        if unexplained > noise:
            self._add_held_lot(StatedLot(symbol, unexplained, None, None), price, date)
        elif unexplained < -noise:
            # Shares are gone with no sale on record. The oldest are taken to have gone first.
            self._remove(lots, list(lots), -unexplained)

    def _note_stated_costs(self, listed: Sequence[StatedLot]) -> None:
        """A purchase's cost is no longer assumed once an export gives it for all of its lots."""
        stated = {(self.number_of(lot.symbol), _ordinal(lot.acquired)) for lot in listed}
        blank = {(self.number_of(lot.symbol), _ordinal(lot.acquired)) for lot in listed if not lot.has_cost}
        supplied = self.costless & (stated - blank)
        self.costless -= supplied
        self.costless_sales |= {sale for sale in self.lots.sales if (sale.lot.asset, sale.lot.acquired) in supplied}

    def _remove(self, lots: list[Lot], in_order: Sequence[Lot], shares: float) -> None:
        """Take shares out of a symbol's lots, with their basis and with no gain."""
        for lot in in_order:
            if shares <= DUST:
                break
            if lot.shares <= shares + DUST:
                lots.remove(lot)
                shares -= lot.shares
            else:
                shares -= lot.take(shares).shares

    def _add_held_lot(self, stated: StatedLot, price: float, date: dt.date) -> None:
        acquired = _ordinal(stated.acquired)
        lot = opening_lot(self.number_of(stated.symbol), stated.shares, acquired, stated.cost, price, date.toordinal())
        self.lots.add(lot)
        if acquired is None or stated.is_date_assumed:
            self.undated.add((lot.asset, lot.acquired))
        else:
            self.last_trade = max(self.last_trade, acquired)
        if not stated.has_cost:
            self.costless.add((lot.asset, lot.acquired))

    def receive(self, amount: float) -> None:
        """Add money to the cash; a negative amount leaves it."""
        self.cash += amount

    def transfer(self, date: dt.date, symbol: str, shares: float, price: float, shown: ShownLot | None) -> None:
        """Move shares in or out, with their lots. It is no purchase and no sale."""
        long_shares = self._count(symbol, shares)
        if long_shares > 0:
            acquired, cost, _ = shown or ShownLot(None, None)
            iso_date = None if acquired is None else acquired.isoformat()
            self._add_held_lot(StatedLot(symbol, long_shares, iso_date, cost), price, date)
            self._shows_lots = self._shows_lots or shown is not None
        elif long_shares < 0:
            lots = self.lots_of(symbol)
            chosen = lots_shown(lots, -long_shares, shown) if shown else None
            self._remove(lots, chosen or list(lots), -long_shares)

    def trade(
        self,
        date: dt.date,
        executions: Iterable[Execution],
        instructions: Mapping[str, Instruction] | None = None,
        *,
        as_release_0_2: bool = False,
    ) -> list[Execution]:
        """Book one day's trades, and return the sales whose row shows a lot that the book does not have.

        A sale takes the lot that its row shows; or else those that the signal named; or else the broker's choice.
        Release 0.2 booked a day's purchases first, and took the study's own choice of lots for the broker's.
        """
        day = date.toordinal()
        unused = dict(instructions or {})
        by_symbol = defaultdict(list)
        for execution in executions:
            by_symbol[execution.symbol].append(execution)
        if by_symbol:
            self.last_trade = max(self.last_trade, day)

        sales: list[Sale] = []
        unmatched = []
        for symbol in sorted(by_symbol, key=self.number_of):
            available = -math.inf if as_release_0_2 else self.shares.get(symbol, 0.0)
            for execution in _in_order(by_symbol[symbol], available, day):
                trade = self._settle(execution)
                if trade is None:
                    continue
                if trade.shares > 0:
                    self.lots.execute(day, [trade])
                    continue
                shown = self._lots_shown(symbol, trade, day, execution.shown, unused.get(symbol))
                if execution.shown and not shown:
                    unmatched.append(execution)
                if shown:
                    sales += self._sell_in_order(day, trade, shown)
                else:
                    sales += self._sell_unshown(day, trade, unused.get(symbol), as_release_0_2)
                if symbol in unused:
                    unused[symbol] = unused[symbol]._replace(shares=unused[symbol].shares + trade.shares)
        # Only at the day's end is it known which shares replace those that were sold.
        self.lots.wash(day, sales, [self.number_of(symbol) for symbol in by_symbol], remember=self.tax.applies)
        return unmatched

    def _lots_shown(
        self, symbol: str, sale: Trade, day: int, shown: ShownLot | None, instruction: Instruction | None
    ) -> list[Lot] | None:
        """The lots that a sale's row points to, if the book has them."""
        if shown is None:
            return None
        lots = self.lots_of(symbol)
        # An order that is filled already says nothing of a further sale.
        ranks = self._ranks(instruction) if instruction and instruction.shares > DUST else {}
        found = lots_shown(lots, -sale.shares, shown, sorted(ranks, key=ranks.__getitem__))
        if found is None:
            return self._completed_lot(lots, -sale.shares, shown)
        # A lot that is found by its date may still lack its cost.
        return self._completed_lot(found[:1], -sale.shares, shown._replace(acquired=None)) or found

    def _completed_lot(self, lots: list[Lot], shares: float, shown: ShownLot) -> list[Lot] | None:
        """Give a lot whose cost or date was only assumed those that a sale's row shows."""
        for lot in _nearest_in_cost(lots, shares, shown.cost):
            key = (lot.asset, lot.acquired)
            takes_cost = shown.cost is not None and key in self.costless
            takes_date = shown.acquired is not None and key in self.undated
            if (takes_cost or takes_date) and lot.shares >= shares - DUST:
                lot = self._cut_out(lot, shares, shown.cost)
                if shown.cost is not None:
                    lot.basis = shown.cost
                    self.costed_by_sale.add(lot)
                if shown.acquired is not None:
                    lot.acquired = lot.held_since = shown.acquired.toordinal()
                if shown.cost is None and key in self.costless:
                    self.costless.add((lot.asset, lot.acquired))
                self.lots.add(lot)
                return [lot]
        return None

    def _cut_out(self, lot: Lot, shares: float, cost: float | None) -> Lot:
        """Take shares of a lot out of the book. If its cost and theirs are known, the rest has the difference."""
        if lot.shares <= shares + DUST:
            self.lots.open[lot.asset].remove(lot)
            return lot
        whole_cost = lot.basis
        part = lot.take(shares)
        if cost is not None and (lot.asset, lot.acquired) not in self.costless:
            lot.basis = max(whole_cost - cost, 0.0)
        return part

    def _sell_in_order(self, day: int, sale: Trade, lots: Sequence[Lot]) -> list[Sale]:
        ranks = {lot: rank for rank, lot in enumerate(lots)}
        return self.lots.execute(day, [sale], sale_order(self.tax, ranks))

    def _sell_unshown(self, day: int, sale: Trade, instruction: Instruction | None, as_release_0_2: bool) -> list[Sale]:
        """Sell the lots that the signal named, as far as its order goes, and the rest as the broker does."""
        ranks = self._ranks(instruction) if instruction else {}
        own_order = sale_order(self.tax, ranks) if self.tax.applies else None
        if as_release_0_2:
            return self.lots.execute(day, [sale], own_order)

        named = min(-sale.shares, instruction.shares, sum(lot.shares for lot in ranks)) if instruction else 0.0
        # The journal has the named lots' shares to twelve digits, so they add up only roughly to the order.
        if named <= _SAME_SHARES:
            return self.lots.execute(day, [sale], brokers_order(self.tax))
        if named >= -sale.shares - _SAME_SHARES:
            return self.lots.execute(day, [sale], own_order)
        first = Trade(sale.asset, -named, sale.money * named / -sale.shares)
        rest = Trade(sale.asset, sale.shares + named, sale.money - first.money)
        return self.lots.execute(day, [first], own_order) + self.lots.execute(day, [rest], brokers_order(self.tax))

    def _settle(self, execution: Execution) -> Trade | None:
        """Change shares and cash. Returns the part of the trade that concerns lots, which are long positions only."""
        self.cash -= execution.paid
        long_shares = self._count(execution.symbol, execution.shares)
        if not long_shares:
            return None
        money = execution.paid * abs(long_shares) / execution.shares
        return Trade(self.number_of(execution.symbol), long_shares, money)

    def _count(self, symbol: str, shares: float) -> float:
        """Change a symbol's shares, and return the change in those that are held long."""
        before = self.shares.pop(symbol, 0.0)
        after = tidy(round(before + shares, 10))
        # Rounded lots may add up to a hair more or less than the position, and its sale must still close it.
        if abs(after) > DUST * abs(before):
            self.shares[symbol] = after
        else:
            after = 0.0
        return max(after, 0.0) - max(before, 0.0)

    def _ranks(self, instruction: Instruction) -> dict[Lot, int]:
        """The place of each open lot among those that a signal named."""
        ranks: dict[Lot, int] = {}
        named = list(zip(instruction.lots, instruction.unsold(), strict=True))
        for rank, (name, unsold) in enumerate(named):
            dates = (_ordinal(name.acquired), _ordinal(name.held_since))
            lots = [lot for lot in self.lots_of(name.symbol) if (lot.acquired, lot.held_since) == dates]
            if name.cost_a_share is not None:
                misses = [abs(lot.basis / lot.shares - name.cost_a_share) for lot in lots]
                # A spin-off may have changed its cost. But once it is sold, another lot must not stand in for it.
                allowed = min(misses, default=0.0) + DUST if unsold > _SAME_SHARES else CENT
                lots = [lot for lot, miss in zip(lots, misses, strict=True) if miss <= allowed]
            for lot in lots:
                ranks.setdefault(lot, rank)

        # Shares that have washed a loss since they were named now count as held from an earlier day.
        for rank, (name, unsold) in enumerate(named):
            if name.held_since != name.acquired:
                continue
            lacking = unsold - sum(lot.shares for lot, own in ranks.items() if own == rank)
            for lot in reversed(self.lots_of(name.symbol)):  # The last to wash one comes last.
                if lacking <= _SAME_SHARES:
                    break
                has_washed = lot.held_since < lot.acquired == _ordinal(name.acquired)
                if has_washed and lot not in ranks:
                    ranks[lot] = rank
                    lacking -= lot.shares
        return ranks

    def scale_basis(self, symbol: str, share: float) -> None:
        """Leave each lot a share of its basis, as when the rest goes with a spin-off."""
        for lot in self.lots_of(symbol):
            lot.basis *= share

    def split(self, symbol: str, ratio: float) -> None:
        self.lots.split(self.number_of(symbol), ratio)
        if symbol in self.shares:
            # A third of a share keeps all its digits, as it does in the lots.
            self.shares[symbol] = _whole_if_nearly(self.shares[symbol] * ratio)

    def spin_off(self, action: Action) -> None:
        """Take the new shares of a declared spin-off, with their part of each lot's basis."""
        asset = self.number_of(action.symbol)
        self.lots.spin_off(asset, self.number_of(action.new_symbol), action.ratio, action.basis_share)
        self._take_new_shares(action)

    def merge(self, action: Action) -> list[Sale]:
        """Give up a holding for the shares and the cash of a declared merger, and return what that realises."""
        new_asset = self.number_of(action.new_symbol) if action.new_symbol else None
        sales = self.lots.merge(
            action.date.toordinal(),
            self.number_of(action.symbol),
            new_asset,
            action.ratio,
            action.cash,
            action.new_price,
            taxable=action.taxable,
            washes=self.tax.applies,
        )
        if action.new_symbol:
            self._take_new_shares(action)
        self.cash += self.shares.pop(action.symbol) * action.cash
        return sales

    def _take_new_shares(self, action: Action) -> None:
        """Count the shares that an action gives. What was assumed of the old lots is assumed of theirs."""
        held = self.shares[action.symbol]
        self._count(action.new_symbol, held * action.ratio)

        # A long and a short position may meet, and lots are long positions only.
        lots = self.lots_of(action.new_symbol)
        left = max(self.shares.get(action.new_symbol, 0.0), 0.0)
        self._remove(lots, list(lots), sum(lot.shares for lot in lots) - left)

        if not action.taxable:
            asset = self.number_of(action.symbol)
            new_asset = self.number_of(action.new_symbol)
            for assumed in (self.undated, self.costless):
                assumed |= {(new_asset, day) for own, day in assumed if own == asset}

    def cash_out(self, date: dt.date, symbol: str, shares: float, price: float, *, as_release_0_2: bool) -> list[Sale]:
        """Sell shares that the broker pays for with no order, and return the sales."""
        earlier = len(self.lots.sales)
        self.trade(date, [Execution(symbol, -shares, -shares * price)], as_release_0_2=as_release_0_2)
        return self.lots.sales[earlier:]

    def correct_proceeds(self, sales: Sequence[Sale], change: float) -> None:
        """Take the broker's word for what some sales raised."""
        self.cash += change
        self.lots.correct_proceeds(sales, change)

    def as_holdings_file(self, date: dt.date) -> pd.DataFrame:
        """The book in the columns of a holdings file, with lots if any were given or tax applies."""
        cash = round(self.cash, 2) + 0.0  # The addition turns −0.0 into 0.0.
        if not self._shows_lots:
            table = pd.DataFrame([*self.shares.items(), ("CASH", cash)], columns=["symbol", "shares"])
            return table.assign(as_of=str(date))

        lots = [self._as_stated(symbol, lot) for symbol in self.shares for lot in self.lots_of(symbol)]
        # An undated row that stands above dated ones would be read as their summary.
        lots.sort(key=lambda lot: (lot.symbol, lot.acquired is None))
        shorts = [StatedLot(symbol, shares, None, None) for symbol, shares in self.shares.items() if shares < 0]
        table = pd.DataFrame([*lots, *shorts, StatedLot("CASH", cash, None, None)])
        return table[["symbol", "shares", "acquired", "cost"]].assign(as_of=str(date))

    def _as_stated(self, symbol: str, lot: Lot) -> StatedLot:
        """A lot as an export would list it: what was assumed is blank again."""
        key = (lot.asset, lot.acquired)
        acquired = None if key in self.undated else iso(lot.acquired)
        cost = None if key in self.costless else lot.basis
        return StatedLot(symbol, tidy(lot.shares), acquired, cost)


def _whole_if_nearly(shares: float) -> float:
    """A whole position stays whole, though a split's ratio or an export's rounded lots put it a hair beside that."""
    whole = float(round(shares))
    return whole if abs(shares - whole) <= DUST * abs(shares) else shares


def _nearest_in_cost(lots: list[Lot], shares: float, cost: float | None) -> list[Lot]:
    """The lots by how near `shares` of each come to a cost. With no cost they keep their order."""
    if cost is None:
        return lots
    return sorted(lots, key=lambda lot: abs(lot.basis / lot.shares * shares - cost))


def _in_order(executions: list[Execution], held: float, day: int) -> list[Execution]:
    """One symbol's trades of a day in order of time. With no times, sales come first, as far as the shares held allow.

    Purchases with no sale between them are one lot, and sales that nothing tells apart are one sale.
    """
    if len(executions) == 1:
        return executions
    if all(each.time for each in executions):
        return _joined(sorted(executions, key=lambda each: each.time))

    purchases = _joined([each for each in executions if each.shares > 0])
    # A sale that shows its lot goes before one that takes whatever is left.
    sales = [each._replace(time="") for each in executions if each.shares < 0]
    sales = _joined(sorted(sales, key=lambda each: each.shown is None))
    before = []
    after = []
    for sale in sales:
        shows_todays_lot = sale.shown is not None and sale.shown.acquired == dt.date.fromordinal(day)
        if not purchases or (-sale.shares <= held + DUST and not shows_todays_lot):
            before.append(sale)
            held += sale.shares
        elif held > DUST and sale.shown is None:
            first = Execution(sale.symbol, -held, sale.paid * held / -sale.shares)
            before.append(first)
            after.append(Execution(sale.symbol, sale.shares - first.shares, sale.paid - first.paid))
        else:
            after.append(sale)
    return [*before, *purchases, *after]


def _joined(executions: list[Execution]) -> list[Execution]:
    """Add up neighbouring purchases, and neighbouring sales that have no time and show no lot."""
    joined: list[Execution] = []
    for each in executions:
        if joined and _are_one(joined[-1], each):
            last = joined.pop()
            each = last._replace(shares=last.shares + each.shares, paid=last.paid + each.paid)
        joined.append(each)
    return joined


def _are_one(first: Execution, second: Execution) -> bool:
    if first.shares > 0 or second.shares > 0:
        return first.shares > 0 and second.shares > 0
    return not (first.time or second.time or first.shown or second.shown)


def _ordinal(iso_date: str | None) -> int | None:
    return None if iso_date is None else dt.date.fromisoformat(iso_date).toordinal()


def _purchases_agreed(lots: list[Lot], listed: list[StatedLot], costless: set[tuple[int, int]]) -> set[int]:
    """The days of purchase whose shares and cost an export confirms, into however many lots it cuts them.

    A cost that it leaves blank does not contradict one that the book knows.
    """
    shares: dict[int | None, float] = defaultdict(float)
    costs: dict[int | None, float] = defaultdict(float)
    for stated in listed:
        day = _ordinal(stated.acquired)
        shares[day] += stated.shares
        costs[day] += stated.cost or 0.0

    # A broker's cost lacks the losses that other accounts of a household have washed into a lot.
    at_the_broker = defaultdict(float, costs)
    for lot in lots:
        shares[lot.acquired] -= lot.shares
        costs[lot.acquired] -= lot.basis
        at_the_broker[lot.acquired] -= lot.brokers_basis
    days = {lot.acquired for lot in lots if abs(shares[lot.acquired]) < _SAME_SHARES}
    confirmed = {day for day in days if min(abs(costs[day]), abs(at_the_broker[day])) < _SAME_COST}

    blank = {_ordinal(stated.acquired) for stated in listed if not stated.has_cost}
    known = {lot.acquired for lot in lots if (lot.asset, lot.acquired) not in costless}
    return confirmed | (days & blank & known)
