"""What splits, spin-offs, mergers and delistings do to a real account's book.

The data's list of actions says what happens, and the lot ledger makes the same operations as for a backtest. A broker's
history tells of the same events later. Its rows are matched to what is booked, so that nothing counts twice, and its
figure for any cash takes the place of the book's estimate.
"""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from backtest.ledger.tax.lots import Sale
from backtest.live.accounts.book import Book
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.entries import StatedHoldings, Transaction
from backtest.market.actions import Action, ActionKind
from data_store.core import EntryKind, Finding

_REPORTED_WITHIN = dt.timedelta(days=100)
"""How long after an action a row of the broker's history can be its own record of it. A transfer must come sooner."""
_SAME_DAY = dt.timedelta(days=14)
"""How far a broker's date for an action may be from the data's."""
_SAME_SHARES = 0.005  # brokers round a fraction of a share
_SAME_CASH = 0.5  # of the estimate, for a payment whose row gives no shares


class CashOut(NamedTuple):
    """Shares that the book has turned into cash on its own, at the data's price."""

    date: dt.date
    symbols: tuple[str, ...]
    """The one that was sold; and the one that gave it, under which a broker may list the payment."""
    shares: float
    amount: float
    sales: list[Sale]
    merger_cash: float = 0.0
    """What the merger that left this part of a share paid besides."""

    def is_paid_by(self, row: Transaction, amount: float) -> bool:
        """Whether a broker's row sells just these shares, or is an action's payment of about their sum."""
        if row.kind not in (EntryKind.TRADE, EntryKind.CORPORATE_ACTION) or not amount:
            return False
        if row.date - self.date > _REPORTED_WITHIN:
            return False
        if row.shares:
            return row.symbol == self.symbols[0] and abs(row.shares + self.shares) <= _SAME_SHARES
        return row.symbol in self.symbols and abs(self.part_of(amount) - self.amount) <= _SAME_CASH * abs(self.amount)

    def part_of(self, payment: float) -> float:
        """How much of a broker's payment is for these shares. It may be the merger's cash, or both in one sum."""
        if not self.merger_cash:
            return payment
        besides = payment - self.merger_cash
        readings = [(abs(besides), 0.0), (abs(payment - self.amount), payment), (abs(besides - self.amount), besides)]
        _, part = min(readings)
        return part


class Delivery(NamedTuple):
    """Shares that a spin-off or a merger has put into the book, or taken out."""

    date: dt.date
    symbol: str
    shares: float

    def is_shown_by(self, row: Transaction) -> bool:
        """Whether a broker's row moves these shares, perhaps without their fraction."""
        if row.symbol != self.symbol or row.shares * self.shares <= 0:
            return False
        if row.kind == EntryKind.CORPORATE_ACTION:
            return abs(row.shares - self.shares) < 1 and row.date - self.date <= _REPORTED_WITHIN
        # Some brokers list a delivery as a transfer. A client's own transfer must not be taken for one.
        miss = min(abs(row.shares - self.shares), abs(row.shares - int(self.shares)))
        return row.kind == EntryKind.TRANSFER and miss <= _SAME_SHARES and row.date - self.date <= _SAME_DAY


class Outside(NamedTuple):
    """Value that came from holdings outside the study, or went to them if it is negative."""

    symbol: str
    amount: float


@dataclass
class BookedActions:
    """The corporate actions that one book has been through."""

    keeps_old_lots: bool = False
    """Whether a part of a share is sold from the lots that release 0.2 took."""
    undeclared: list[Action] = field(default_factory=list)
    """Those of its holdings since the last export. The book cannot know the shares that they brought."""
    brokers_rows: list[Transaction] = field(default_factory=list)
    """The broker's actions on the shares of the study's assets since the last export. They are not booked."""
    told: list[tuple[dt.date, Finding]] = field(default_factory=list)
    """What happened to which holding, with the day on which it was booked."""
    _cash_outs: list[CashOut] = field(default_factory=list)
    _deliveries: list[Delivery] = field(default_factory=list)

    def apply(self, book: Book, market: MarketData, action: Action, were_whole: set[str]) -> list[Outside]:
        """Make an action other than a dividend. Parts of shares are sold from the holdings that `were_whole`."""
        if action.kind == ActionKind.SPLIT:
            self._tell(book, action, action.symbol, action.date)
            book.split(action.symbol, action.ratio)
        elif action.kind == ActionKind.RENAME:
            # Every entry is under the latest name already.
            self._tell(book, action, market.own_symbol(action.new_symbol, action.date), action.date)
        elif action.symbol not in book.shares:
            return []
        elif action.kind == ActionKind.UNDECLARED:
            return self._set_aside(book, action)
        elif action.kind in (ActionKind.SPIN_OFF, ActionKind.MERGER):
            return self._exchange(book, market, action, were_whole)
        return []

    def _tell(self, book: Book, action: Action, symbol: str, booked_on: dt.date, advice: str = "") -> None:
        if symbol in book.shares:
            text = f"on {action.date} {action.told(book.shares[symbol])}{advice}"
            self.told.append((booked_on, Finding.note(action.kind, text).about(symbol)))

    def _set_aside(self, book: Book, action: Action) -> list[Outside]:
        """What is spun off takes its share of the value out of the book, and its share of the basis."""
        self.undeclared.append(action)
        book.scale_basis(action.symbol, 1 / action.ratio)
        return [Outside(action.symbol, -book.shares[action.symbol] * action.price * (action.ratio - 1))]

    def _exchange(self, book: Book, market: MarketData, action: Action, were_whole: set[str]) -> list[Outside]:
        held = book.shares[action.symbol]
        new_symbol = action.new_symbol
        takes_whole_shares = action.symbol in were_whole and (new_symbol in were_whole or new_symbol not in book.shares)
        self._tell(book, action, action.symbol, action.date)

        if action.kind == ActionKind.SPIN_OFF:
            book.spin_off(action)
        else:
            sales = book.merge(action)
            self._deliveries.append(Delivery(action.date, action.symbol, -held))
            if not new_symbol:
                self._cash_outs.append(CashOut(action.date, (action.symbol,), held, held * action.cash, sales))
                return []
        self._deliveries.append(Delivery(action.date, new_symbol, held * action.ratio))

        is_outside = new_symbol not in market.asset_numbers
        in_cash = 0.0
        if takes_whole_shares and market.trades_in_whole_shares(action.symbol if is_outside else new_symbol):
            merger_cash = held * action.cash if action.kind == ActionKind.MERGER else 0.0
            in_cash = self.sell_fraction(book, action.date, new_symbol, action.new_price, action.symbol, merger_cash)
        return [Outside(new_symbol, in_cash - held * action.ratio * action.new_price)] if is_outside else []

    def sell_fraction(
        self, book: Book, date: dt.date, symbol: str, price: float, given_by: str = "", merger_cash: float = 0.0
    ) -> float:
        """Take cash for the part of a share that an action has left, as a broker pays it. Returns the amount."""
        shares = book.shares.get(symbol, 0.0)
        fraction = round(shares - int(round(shares, 6)), 10)
        if not fraction:
            return 0.0
        self._cash_out(book, date, (symbol, given_by), fraction, price, merger_cash)
        return fraction * price

    def pay_out_delisted(self, book: Book, market: MarketData, date: dt.date, but: Collection[str] = ()) -> None:
        """Turn the holdings that are known to be delisted by a date into cash, at their last price."""
        for action in market.endings((each for each in book.shares if each not in but), date, ActionKind.DELISTING):
            self._tell(book, action, action.symbol, date, ": check the amount")
            self._cash_out(book, date, (action.symbol,), book.shares[action.symbol], action.price)

    def _cash_out(
        self, book: Book, date: dt.date, symbols: tuple[str, ...], shares: float, price: float, merger_cash: float = 0.0
    ) -> None:
        sales = book.cash_out(date, symbols[0], shares, price, as_release_0_2=self.keeps_old_lots)
        self._cash_outs.append(CashOut(date, symbols, shares, shares * price, sales, merger_cash))

    def without_paid_out(self, book: Book, market: MarketData, export: StatedHoldings) -> StatedHoldings:
        """An export with cash in the place of the delisted holdings that it still lists, and the book has paid out."""
        delisted = market.endings(export.shares, export.date, ActionKind.DELISTING)
        paid = [each for each in delisted if each.symbol not in book.shares]
        if not paid:
            return export
        symbols = {each.symbol for each in paid}
        return replace(
            export,
            shares={symbol: shares for symbol, shares in export.shares.items() if symbol not in symbols},
            lots=[lot for lot in export.lots if lot.symbol not in symbols],
            cash=export.cash + sum(export.shares[each.symbol] * each.price for each in paid),
        )

    def confirm(self, book: Book, row: Transaction, amount: float) -> float | None:
        """Match a broker's row, which moves this `amount` of cash, to what an action has booked.

        Returns by how much it corrects the cash; None if the row tells of something else, and is still to be booked.
        """
        for cash_out in self._cash_outs:
            if cash_out.is_paid_by(row, amount):
                self._cash_outs.remove(cash_out)
                paid = amount if row.shares else cash_out.part_of(amount)
                book.correct_proceeds(cash_out.sales, paid - cash_out.amount)
                return paid - cash_out.amount

        for delivery in self._deliveries:
            if delivery.is_shown_by(row):
                self._deliveries.remove(delivery)
                if row.kind == EntryKind.TRANSFER:
                    text = f"{row}, is taken for the shares of the action of {delivery.date}, which the book has"
                    self.told.append((row.date, Finding.note("transfer_of_action", f"{row.id}, {text}")))
                return 0.0
        return None

    def is_booked(self, row: Transaction, amount: float) -> bool:
        """Whether `confirm` would match a row."""
        is_paid = any(each.is_paid_by(row, amount) for each in self._cash_outs)
        return is_paid or any(each.is_shown_by(row) for each in self._deliveries)

    def missing_from_data(self, market: MarketData) -> list[Transaction]:
        """The broker's rows for which the data has no action of that symbol at about that date."""
        missing = []
        for row in self.brokers_rows:
            nearby = market.actions(row.date - _SAME_DAY, row.date + _SAME_DAY)
            known = {
                market.own_symbol(symbol, each.date)
                for each in nearby
                if each.kind not in (ActionKind.DIVIDEND, ActionKind.FIRST_CLOSE)
                for symbol in (each.symbol, each.new_symbol)
            }
            if row.symbol not in known:
                missing.append(row)
        return missing

    def take_export(self) -> None:
        """An export shows what came of the actions that the book could not follow."""
        self.undeclared = []
        self.brokers_rows = []

    def forget_the_past(self, today: dt.date) -> None:
        """Drop what has been told, and what no later row can be the record of."""
        oldest = today - _REPORTED_WITHIN
        self.told = []
        self._cash_outs = [each for each in self._cash_outs if each.date >= oldest]
        self._deliveries = [each for each in self._deliveries if each.date >= oldest]
