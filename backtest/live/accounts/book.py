"""The book: a real account's shares, cash and tax lots, and the operations that change them.

Money is in the account's currency. `bookkeeper.py` decides which operations to apply, and in what order.
"""

import copy
import datetime as dt
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, Self

import pandas as pd

from backtest.ledger.tax.account import opening_lot, sale_order
from backtest.ledger.tax.lots import Lot, LotLedger, Trade
from backtest.live.journal.entries import Fill, NamedLot, StatedHoldings, StatedLot
from backtest.settings import Tax

DUST = 1e-9
"""Fewer shares than this are none."""


def tidy(shares: float) -> float:
    """A count of shares without the noise of floating point, but with every digit that a broker shows."""
    return float(f"{shares:.12g}") if abs(shares) >= DUST else 0.0


def iso(ordinal: int) -> str:
    return dt.date.fromordinal(ordinal).isoformat()


class Execution(NamedTuple):
    """A trade as the book takes it."""

    symbol: str
    shares: float
    """Negative for a sale."""
    paid: float
    """What it took from the cash, fees included; negative for a sale."""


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
    last_trade
        The ordinal of the day of the latest purchase or sale.
    undated, costless
        The lots whose date, or whose cost, had to be assumed. Each is known by its asset and its day.
    """

    def __init__(self, asset_numbers: Mapping[str, int], tax: Tax) -> None:
        self.asset_numbers = dict(asset_numbers)
        self.tax = tax
        self.shares: dict[str, float] = {}
        self.cash = 0.0
        self.lots = LotLedger([self.number_of(name) for name in group] for group in tax.identical)
        self.last_trade = 0
        self.undated: set[tuple[int, int]] = set()
        self.costless: set[tuple[int, int]] = set()
        self._shows_lots = tax.applies

    def number_of(self, symbol: str) -> int:
        return self.asset_numbers.setdefault(symbol, len(self.asset_numbers))

    def lots_of(self, symbol: str) -> list[Lot]:
        return self.lots.open[self.number_of(symbol)]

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

        for symbol in {**self.shares, **holdings.shares}:
            held = max(holdings.shares.get(symbol, 0.0), 0.0)
            self._restate_lots(symbol, held, listed.get(symbol, []), price(symbol), holdings.date)
        self.shares = {symbol: count for symbol, count in holdings.shares.items() if count}
        self.cash = holdings.cash

    def _restate_lots(self, symbol: str, held: float, listed: list[StatedLot], price: float, date: dt.date) -> None:
        lots = self.lots_of(symbol)
        if listed:
            if _are_the_same(lots, listed):
                return  # The book's own also know the days that wash sales have added.
            lots.clear()
        unexplained = held - sum(lot.shares for lot in lots) - sum(lot.shares for lot in listed)
        for lot in listed:
            self._add_held_lot(lot, price, date)

        noise = DUST * (1 + held)
        if unexplained > noise:
            self._add_held_lot(StatedLot(symbol, unexplained, None, None), price, date)
        while unexplained < -noise:
            # Shares are gone with no sale on record. The oldest are taken to have gone first.
            is_gone_whole = lots[0].shares <= DUST - unexplained
            gone = lots.pop(0) if is_gone_whole else lots[0].take(-unexplained)
            unexplained += gone.shares

    def _add_held_lot(self, stated: StatedLot, price: float, date: dt.date) -> None:
        acquired = _ordinal(stated.acquired)
        lot = opening_lot(self.number_of(stated.symbol), stated.shares, acquired, stated.cost, price, date.toordinal())
        self.lots.add(lot)
        if acquired is None:
            self.undated.add((lot.asset, lot.acquired))
        else:
            self.last_trade = max(self.last_trade, acquired)
        if stated.cost is None:
            self.costless.add((lot.asset, lot.acquired))

    def trade(self, date: dt.date, executions: Iterable[Execution], named: Sequence[NamedLot] = ()) -> None:
        """Book one day's trades. The `named` lots are sold first."""
        totals = _by_side(executions)
        sold = {each.symbol for each in totals if each.shares < 0}
        # The ledger sells first, so what is bought and sold on one day has to be there already.
        early = [each for each in totals if each.shares > 0 and each.symbol in sold]
        later = [each for each in totals if each not in early]

        day = date.toordinal()
        self.last_trade = max(self.last_trade, day)
        for batch in (early, later):
            lot_trades = sorted(filter(None, map(self._settle, batch)))
            order = sale_order(self.tax, self._ranks(named)) if self.tax.applies else None
            self.lots.trade(day, lot_trades, order, washes=self.tax.applies)

    def _settle(self, execution: Execution) -> Trade | None:
        """Change shares and cash. Returns the part of the trade that concerns lots, which are long positions only."""
        symbol, shares, paid = execution
        before = self.shares.pop(symbol, 0.0)
        after = tidy(round(before + shares, 10))
        if after:
            self.shares[symbol] = after
        self.cash -= paid

        long_shares = max(after, 0.0) - max(before, 0.0)
        if not long_shares:
            return None
        return Trade(self.number_of(symbol), long_shares, paid * abs(long_shares) / shares)

    def _ranks(self, named: Sequence[NamedLot]) -> dict[Lot, int]:
        """The place of each open lot in the list of those named."""
        first_mention: dict[NamedLot, int] = {}
        for rank, name in enumerate(named):
            first_mention.setdefault(name, rank)
        ranks = {}
        for symbol in {name.symbol for name in named}:
            for lot in self.lots_of(symbol):
                name = NamedLot(symbol, iso(lot.acquired), iso(lot.held_since))
                if name in first_mention:
                    ranks[lot] = first_mention[name]
        return ranks

    def split(self, symbol: str, ratio: float) -> None:
        self.lots.split(self.number_of(symbol), ratio)
        if symbol in self.shares:
            self.shares[symbol] = tidy(self.shares[symbol] * ratio)

    def note_recent_trades(self, trades: Iterable[Fill], own_accounts: Collection[str]) -> None:
        """Let trades that are not in the book, such as a spouse's, count for wash sales.

        A trade of one of `own_accounts` is passed over if the book has it already.
        """
        purchases = {(lot.asset, lot.acquired) for lots in self.lots.open.values() for lot in lots} - self.undated
        purchases |= {(sale.lot.asset, sale.lot.acquired) for sale in self.lots.sales}
        sales = {(sale.lot.asset, sale.day) for sale in self.lots.sales}

        for trade in trades:
            if not trade.symbol:
                continue
            asset = self.number_of(trade.symbol)
            day = trade.date.toordinal()
            is_booked = trade.account in own_accounts and (asset, day) in (purchases if trade.shares > 0 else sales)
            is_known_loss = trade.gain is not None and trade.gain < 0
            if is_booked and not is_known_loss:
                continue
            if trade.shares > 0:
                self.lots.bought_elsewhere[asset].append(Lot(asset, day, day, trade.shares, 0.0))
            elif is_known_loss or trade.gain is None:
                self.lots.sold_elsewhere[asset] = max(day, self.lots.sold_elsewhere.get(asset, 0))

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
        return table.assign(as_of=str(date))

    def _as_stated(self, symbol: str, lot: Lot) -> StatedLot:
        """A lot as an export would list it: what was assumed is blank again."""
        key = (lot.asset, lot.acquired)
        acquired = None if key in self.undated else iso(lot.acquired)
        cost = None if key in self.costless else lot.basis
        return StatedLot(symbol, tidy(lot.shares), acquired, cost)


def _by_side(executions: Iterable[Execution]) -> list[Execution]:
    """The total bought, and the total sold, of each symbol."""
    totals: dict[tuple[str, bool], Execution] = {}
    for symbol, shares, paid in executions:
        side = (symbol, shares > 0)
        so_far = totals.get(side, Execution(symbol, 0.0, 0.0))
        totals[side] = Execution(symbol, so_far.shares + shares, so_far.paid + paid)
    return list(totals.values())


def _ordinal(iso_date: str | None) -> int | None:
    return None if iso_date is None else dt.date.fromisoformat(iso_date).toordinal()


def _are_the_same(lots: list[Lot], listed: list[StatedLot]) -> bool:
    """Whether an export lists just these lots, with their costs to the nearest unit of money."""
    own = sorted((lot.acquired, round(lot.shares, 6), round(lot.basis)) for lot in lots)
    stated = sorted((_ordinal(lot.acquired) or 0, round(lot.shares, 6), round(lot.cost or 0)) for lot in listed)
    return own == stated
