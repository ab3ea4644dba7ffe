"""From an account's entries to its book on a date.

The book opens with the first stated holdings. Then each day has these steps, in this order:

1. the data's corporate actions, on the shares of the day before: splits, dividends, then spin-offs and mergers;
2. the day's transactions: income and fees, deposits and withdrawals, shares that come in, trades, shares that leave;
3. any later export, which is compared with the book, and whose word is then taken;
4. the paying out of what is delisted, which has had its last chance to be sold.

A dividend reaches the book in step 1, from `market_data.py`. `dividends.py` keeps it until it is paid.
`corporate_actions.py` books the other actions.
"""

import copy
import datetime as dt
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple, Self

from backtest.errors import StudyError
from backtest.live.accounts.book import Book, Instruction
from backtest.live.accounts.corporate_actions import BookedActions
from backtest.live.accounts.dividends import PAID_WITHIN, EarnedDividends, Unpaid
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.precision import CENT
from backtest.live.accounts.transactions import (
    FarOffFill,
    cash_moved,
    execution_of,
    far_off,
    lot_shown_by,
    without_cancelled,
)
from backtest.live.journal.entries import AccountHistory, LotInstruction, NamedLot, StatedHoldings, Transaction
from backtest.market.actions import Action, ActionKind
from backtest.settings import Tax
from backtest.study.file import Study
from data_store.core import EntryKind, Finding, listed

INSTRUCTION_LASTS = dt.timedelta(days=100)
"""A sale that comes later than this after a signal does not answer it."""
_CASH_TOLERANCE = 0.001
"""The share of the account's value by which an export's cash may differ, for interest and fees."""
_SHARES_TOLERANCE = 1e-4
"""Brokers round fractions of a share. Of a very small position, a thousandth is allowed."""


class BookRules(NamedTuple):
    """The keys of a study that an account's book depends on."""

    tax: Tax
    dividend_days: int
    keep_old_lots: bool

    @classmethod
    def of(cls, study: Study, account: str) -> Self:
        live = study.sections["live"]
        try:
            tax = live.keys_of(account).own_tax(study.settings.tax)
        except StudyError as error:
            raise StudyError(f"[live.accounts.{account}] tax: {error}") from None
        return cls(tax, live.dividend_days, live.keep_old_lots)


class PostingKind(StrEnum):
    """Why an account's value changed, other than by prices."""

    OPENING = "opening"
    FLOW = "flow"
    """A deposit or a withdrawal."""
    TRANSFER = "transfer"
    """Shares that moved in or out, at that day's close."""
    OUTSIDE = "outside"
    """Money that went into holdings that the study has no prices for, or came from them."""
    ADJUSTMENT = "adjustment"
    """What an accepted export changed, beyond interest and fees."""
    DIVIDEND = "dividend"
    WITHHOLDING = "withholding"
    INTEREST = "interest"
    FEE = "fee"
    UNEXPLAINED = "unexplained"
    """A small difference in an export's cash, which is taken for interest or fees."""
    TRADING = "trading"
    """What a day's trades gained against that day's closes: their costs and slippage."""


FLOWS = frozenset(
    {PostingKind.OPENING, PostingKind.FLOW, PostingKind.TRANSFER, PostingKind.OUTSIDE, PostingKind.ADJUSTMENT}
)
"""The kinds that put money in or take it out. The others are part of the return."""
_INCOME = {
    EntryKind.WITHHOLDING: PostingKind.WITHHOLDING,
    EntryKind.INTEREST: PostingKind.INTEREST,
    EntryKind.FEE: PostingKind.FEE,
}


class Posting(NamedTuple):
    """A change in an account's value that no price made."""

    date: dt.date
    kind: PostingKind
    amount: float
    symbol: str = ""
    is_late: bool = False
    """Whether it is a dividend, or a correction to one, that is booked on the day of its payment."""


class Difference(NamedTuple):
    """A position, or the cash, that an export and the book disagree on."""

    symbol: str | None
    """None for the cash."""
    in_export: float
    in_book: float

    def __str__(self) -> str:
        if self.symbol is None:
            return f"cash {self.in_export:,.2f}, not {self.in_book:,.2f}"
        return f"{self.symbol} {self.in_export:,.12g}, not {self.in_book:,.12g}"


class ExportCheck(NamedTuple):
    """An export beside the book."""

    differences: list[Difference]
    unpaid: Unpaid

    @property
    def misfit(self) -> tuple[int, float]:
        return len(self.differences), round(abs(self.unpaid.unexplained), 2)


@dataclass
class BookState:
    """All that is needed to go on with an account's book from the close of `date`."""

    date: dt.date
    book: Book
    opening: StatedHoldings
    last_export: StatedHoldings
    dividends: EarnedDividends = field(default_factory=EarnedDividends)
    unknown_dividends: float = 0.0
    """Those that the last export may not have shown yet, where the book could not tell."""
    actions: BookedActions = field(default_factory=BookedActions)
    far_off: list[FarOffFill] = field(default_factory=list)
    sold_on_instruction: dict[tuple[int, str], float] = field(default_factory=dict)
    """The shares that have answered a recent trade list, by its number and their symbol."""
    doubts: list[tuple[dt.date, Finding]] = field(default_factory=list)
    """What could not be booked as its entry said, with the day of the entry."""
    has_old_sales: bool = False
    """Whether a sale that release 0.2 recorded had a choice of lots, and no signal named any."""


class Bookkeeper:
    """Keeps one account's book, from its opening or from a saved `state`.

    Attributes
    ----------
    postings
        Each change in the value that no price made, since the start.
    differences
        How the latest export that it came to differed from the book.
    """

    def __init__(
        self,
        market: MarketData,
        history: AccountHistory,
        rules: BookRules,
        state: BookState | None = None,
        asset_numbers: dict[str, int] | None = None,
    ) -> None:
        self.market = market
        self.history = history
        self.rules = rules
        self.postings: list[Posting] = []
        self.differences: list[Difference] = []

        own = [each._replace(symbol=market.own_symbol(each.symbol, each.date)) for each in history.transactions]
        self.transactions, self.stray_cancellations = without_cancelled(own)
        self.state = state or self._open(asset_numbers or dict(market.asset_numbers))
        self._closes_on = history.corrections.closing.date if history.corrections.closing else dt.date.max

        self._transactions: dict[dt.date, list[Transaction]] = defaultdict(list)
        self._exports: dict[dt.date, list[StatedHoldings]] = defaultdict(list)
        for transaction in self.transactions:
            is_booked = transaction.date <= state.date if state else self.state.opening.includes(transaction)
            if not is_booked:
                self._transactions[transaction.date].append(transaction)
        for export in history.holdings[1:]:
            if not export.is_implied and not (state and export.date <= state.date):
                self.add_export(export)

    @property
    def book(self) -> Book:
        return self.state.book

    @property
    def receivable(self) -> float:
        return self.state.dividends.receivable

    def value(self, date: dt.date) -> float:
        """The cash, the receivables, and the holdings that have prices at their last closes up to a date."""
        held = sum(shares * self.market.price(symbol, date) for symbol, shares in self.book.shares.items())
        return self.book.cash + self.receivable + held

    def forget_the_past(self) -> None:
        """Drop what only grows, and no signal needs: past sales, and what was sold on old trade lists."""
        state = self.state
        state.book.lots.sales = []
        state.actions.forget_the_past(state.date)
        oldest = state.date - INSTRUCTION_LASTS
        recent = {each.trade_list for each in self.history.lot_instructions if each.date >= oldest}
        state.sold_on_instruction = {key: sold for key, sold in state.sold_on_instruction.items() if key[0] in recent}

    def add_export(self, export: StatedHoldings) -> None:
        """Let an export that is not booked yet take its place among the entries."""
        self._exports[export.date].append(self._under_own_symbols(export))

    def replay(self, last: dt.date) -> Self:
        """Book everything up to a date."""
        for day in self.days_until(last):
            self.apply_actions(day)
            self.apply_entries(day)
        return self

    def days_until(self, last: dt.date) -> list[dt.date]:
        """The days still to be booked up to a date, ending with that date. A closed account has none after closing."""
        last = min(last, self._closes_on)
        days = {self.state.date, *self._transactions, *self._exports, last}
        days |= {action.date for action in self.market.actions(self.state.date, last)}
        return sorted(day for day in days if self.state.date <= day <= last)

    def apply_actions(self, date: dt.date) -> None:
        """Step 1: collect the dividends that are due, and apply the data's corporate actions of a day."""
        actions = self.market.actions(self.state.date, date)
        self.state.date = date
        self.book.receive(self.state.dividends.collect_due(date))

        were_whole = {symbol for symbol, shares in self.book.shares.items() if shares % 1 == 0} if actions else set()
        for action in actions:
            if action.kind == ActionKind.DIVIDEND:
                self._earn_dividend(action)
                continue
            for symbol, amount in self.state.actions.apply(self.book, self.market, action, were_whole):
                self._post(date, PostingKind.OUTSIDE, amount, symbol)

        for action in actions:
            is_split = action.kind == ActionKind.SPLIT
            if is_split and action.symbol in were_whole and self.market.trades_in_whole_shares(action.symbol):
                self.state.actions.sell_fraction(self.book, date, action.symbol, action.price)

    def apply_entries(self, date: dt.date) -> None:
        """Steps 2 to 4: book a day's transactions, each before or after that day's exports."""
        transactions = self._transactions.pop(date, [])
        # An export of a security's last day may show it paid out. One that is traded that day waits for its rows.
        self.state.actions.pay_out_delisted(self.book, self.market, date, but={each.symbol for each in transactions})
        for export in self._exports.pop(date, []):
            export = self.state.actions.without_paid_out(self.book, self.market, export)
            included = self._included_in(export, transactions)
            self._book_transactions(date, included)
            self._accept_export(export)
            transactions = [each for each in transactions if each not in included]
        self._book_transactions(date, transactions)
        self.state.actions.pay_out_delisted(self.book, self.market, date)
        if date == self._closes_on:
            self._close(date)

    def _post(
        self, date: dt.date, kind: PostingKind, amount: float, symbol: str = "", *, is_late: bool = False
    ) -> None:
        if amount:
            self.postings.append(Posting(date, kind, amount, symbol, is_late))

    # Opening and closing

    def _open(self, asset_numbers: dict[str, int]) -> BookState:
        opening = self._under_own_symbols(self._opening())
        book = Book(asset_numbers, self.rules.tax)
        book.restate(opening, lambda symbol: self.market.price(symbol, opening.date))
        self.state = BookState(opening.date, book, opening, opening, actions=BookedActions(self.rules.keep_old_lots))
        self.state.unknown_dividends = self._recent_dividends(opening)
        self._post(opening.date, PostingKind.OPENING, self.value(opening.date))
        return self.state

    def _opening(self) -> StatedHoldings:
        """The first holdings. A book that begins empty does so before its first transaction, whenever that is."""
        history = self.history
        if history.holdings and not history.holdings[0].is_implied:
            return history.holdings[0]
        if history.holdings:
            first = min([history.holdings[0].date, *(each.date for each in self.transactions)])
            return replace(history.holdings[0], date=first)
        first_entry = history.transactions[0]
        return StatedHoldings(first_entry.account, first_entry.date, {}, 0.0)

    def _under_own_symbols(self, holdings: StatedHoldings) -> StatedHoldings:
        """An alias may be newer than the entry."""
        shares: dict[str, float] = defaultdict(float)
        for symbol, count in holdings.shares.items():
            shares[self.market.own_symbol(symbol, holdings.date)] += count
        lots = [lot._replace(symbol=self.market.own_symbol(lot.symbol, holdings.date)) for lot in holdings.lots]
        return replace(holdings, shares=dict(shares), lots=lots)

    def _close(self, date: dt.date) -> None:
        """Whatever is left leaves with the client, unsold."""
        self._post(date, PostingKind.TRANSFER, -round(self.value(date), 8))
        self.state.dividends = EarnedDividends()
        self.book.restate(StatedHoldings(self.state.opening.account, date, {}, 0.0), lambda symbol: 0.0)

    # The data's dividends

    def _earn_dividend(self, action: Action) -> None:
        if action.symbol not in self.book.shares:
            return
        dividends = self.state.dividends
        previous_bar = self.market.days[max(self.market.bar(action.date) - 1, 0)]
        if dividends.is_paid_already(action.symbol, since=previous_bar):
            return
        gross = self.book.shares[action.symbol] * action.cash
        net = gross - max(gross, 0.0) * self.market.withholding(action.symbol)  # A short position pays in full.
        self.book.receive(dividends.earn(action.date, action.symbol, gross, net, self.rules.dividend_days))
        self._post(action.date, PostingKind.DIVIDEND, net, action.symbol)

    # The account's transactions

    def _book_transactions(self, date: dt.date, transactions: list[Transaction]) -> None:
        if not transactions:
            return
        by_kind = defaultdict(list)
        for transaction in transactions:
            if not self._confirms_action(transaction):
                by_kind[transaction.kind].append(transaction)
        transfers = by_kind[EntryKind.TRANSFER]

        self._book_dividends(date, by_kind[EntryKind.DIVIDEND])
        for kind, posted_as in _INCOME.items():
            for transaction in by_kind[kind]:
                self._book_cash(transaction, posted_as)
        for transaction in by_kind[EntryKind.FLOW]:
            self._book_cash(transaction, PostingKind.FLOW)
        for transaction in (*by_kind[EntryKind.SPLIT], *by_kind[EntryKind.CORPORATE_ACTION]):
            self._book_brokers_action(transaction)
        self._book_transfers([each for each in transfers if each.shares > 0])
        self._book_trades(date, by_kind[EntryKind.TRADE])
        self._book_transfers([each for each in transfers if each.shares < 0])
        if self.book.cash < 0 and any((each.amount or 0.0) < 0 for each in by_kind[EntryKind.FLOW]):
            self.book.receive(self.state.dividends.collect_to_cover(-self.book.cash))

    def _book_cash(self, transaction: Transaction, kind: PostingKind) -> None:
        amount = cash_moved(transaction, self.market)
        self.book.receive(amount)
        self._post(transaction.date, self._unless_outside(kind, transaction.symbol), amount, transaction.symbol)

    def _unless_outside(self, kind: PostingKind, symbol: str) -> PostingKind:
        """A holding that is left out of the value has its income left out of the return."""
        is_outside = symbol in self.book.shares and symbol not in self.market.asset_numbers
        return PostingKind.OUTSIDE if is_outside and kind != PostingKind.FLOW else kind

    def _book_dividends(self, date: dt.date, rows: list[Transaction]) -> None:
        """The broker's figure takes the place of the data's."""
        for symbol, amount in self._payments(rows):
            counted, in_cash = self.state.dividends.match_payment(date, symbol, amount)
            self.book.receive(amount - in_cash)
            self._post(date, self._unless_outside(PostingKind.DIVIDEND, symbol), amount - counted, symbol, is_late=True)

    def _payments(self, rows: list[Transaction]) -> list[tuple[str, float]]:
        """A day's dividends, each with its symbol. A broker may list one in several rows."""
        payments: list[tuple[str, float]] = [("", cash_moved(row, self.market)) for row in rows if not row.symbol]
        for symbol in dict.fromkeys(row.symbol for row in rows if row.symbol):
            payments.append((symbol, sum(cash_moved(row, self.market) for row in rows if row.symbol == symbol)))
        return payments

    def _confirms_action(self, row: Transaction) -> bool:
        """Whether a row is the broker's record of what an action has booked. Its cash then corrects the book's."""
        correction = self.state.actions.confirm(self.book, row, cash_moved(row, self.market))
        if correction is None:
            return False
        kind = PostingKind.TRADING if row.symbol in self.market.asset_numbers else PostingKind.OUTSIDE
        self._post(row.date, kind, correction, row.symbol)
        return True

    def _book_brokers_action(self, row: Transaction) -> None:
        """The data has the corporate actions of the study's assets. Only the broker knows those of the others."""
        if row.symbol in self.market.asset_numbers:
            if row.shares:
                self.state.actions.brokers_rows.append(row)
            return
        held = self.book.shares.get(row.symbol, 0.0)
        if row.kind == EntryKind.SPLIT and held > 0 and held + row.shares > 0:
            self.book.split(row.symbol, (held + row.shares) / held)
        elif row.shares:
            self._book_transfers([row])
        if row.amount:
            self._book_cash(row, PostingKind.OUTSIDE)

    def _book_transfers(self, transfers: list[Transaction]) -> None:
        for each in transfers:
            price = self.market.price(each.symbol, each.date)
            self.book.transfer(each.date, each.symbol, each.shares, price, lot_shown_by(each, self.market))
            self._post(each.date, PostingKind.TRANSFER, each.shares * price, each.symbol)

    def _book_trades(self, date: dt.date, trades: list[Transaction]) -> None:
        if not trades:
            return
        accepted = self.history.corrections.accepted
        doubts = (far_off(trade, self.market) for trade in trades)
        self.state.far_off += [each for each in doubts if each and each.trade.id not in accepted]

        is_old = self.rules.keep_old_lots and all(trade.is_from_format_2 for trade in trades)
        executions = [execution_of(trade, self.market) for trade in trades]
        if is_old:
            executions = [each._replace(shown=None) for each in executions]
        instructions = self._instructions([trade for trade in trades if trade.shares < 0], is_old)
        unmatched = self.book.trade(date, executions, instructions, as_release_0_2=is_old)
        if unmatched and self.rules.tax.applies:
            text = (
                f"the sales of {listed(each.symbol for each in unmatched)} on {date} show lots that the book does not "
                "have, so their gains may be wrong: give an export of the lots from before that day"
            )
            self.state.doubts.append((date, Finding.warning("lot_not_found", text)))

        against_closes = 0.0
        for each in executions:
            price = self.market.price(each.symbol, date)
            if price > 0:
                against_closes += each.shares * price - each.paid
            else:
                self._post(date, PostingKind.OUTSIDE, -each.paid, each.symbol)
        self._post(date, PostingKind.TRADING, against_closes)

    def _instructions(self, sales: list[Transaction], is_old: bool) -> dict[str, Instruction]:
        """By symbol, the lots that a signal named for these sales, and the shares of its order that were still open."""
        found: dict[str, Instruction] = {}
        sold = self.state.sold_on_instruction
        for sale in sales:
            source = self._instruction_before(sale, is_old)
            lots = self._lots_named(source, sale.symbol) if source else []
            if source is None or not lots:
                if sale.is_from_format_2 and len(self.book.lots_of(sale.symbol)) > 1:
                    self.state.has_old_sales = True
                continue
            key = (source.trade_list, sale.symbol)
            ordered = sum(math.inf if lot.shares is None else lot.shares for lot in lots)
            instruction = Instruction(lots, ordered - sold.get(key, 0.0))
            ratio = self.market.split_ratio(sale.symbol, source.date, sale.date)
            found.setdefault(sale.symbol, _after_split(instruction, ratio))
            sold[key] = sold.get(key, 0.0) - sale.shares / ratio
        return found

    def _lots_named(self, instruction: LotInstruction, symbol: str) -> list[NamedLot]:
        """The lots of a symbol that a signal named, perhaps before it was renamed."""
        own = [lot._replace(symbol=self.market.own_symbol(lot.symbol, instruction.date)) for lot in instruction.lots]
        return [lot for lot in own if lot.symbol == symbol]

    def _instruction_before(self, sale: Transaction, is_old: bool) -> LotInstruction | None:
        """The last trade list that was placed before a sale. Release 0.2 took the last that named any lot."""
        for each in reversed(self.history.lot_instructions):
            if each.date > sale.date or each.after_fill >= sale.number:
                continue
            if is_old:
                if each.lots:
                    return each
            elif sale.number <= each.until_fill:
                return each if sale.date - each.date <= INSTRUCTION_LASTS else None
        return None

    # Exports

    def _included_in(self, export: StatedHoldings, transactions: list[Transaction]) -> list[Transaction]:
        """Which of its own day's transactions an export shows, judged by what fits it best.

        They are all of them, unless it fits better with those that were recorded before it; or with none, if it is
        dated but is from before that day's trading.
        """
        if not transactions:
            return []
        choices = [transactions, [each for each in transactions if export.includes(each)]]
        if export.own_date is not None:
            choices.append([])
        return min(choices, key=lambda included: self._compare(export, included).misfit)

    def _compare(self, export: StatedHoldings, pending: Sequence[Transaction] = ()) -> ExportCheck:
        """How an export differs from the book, once the `pending` transactions are counted."""
        shares = defaultdict(float, self.book.shares)
        cash = self.book.cash
        for each in pending:
            is_an_assets_action = each.kind == EntryKind.CORPORATE_ACTION and each.symbol in self.market.asset_numbers
            if is_an_assets_action or self.state.actions.is_booked(each, cash_moved(each, self.market)):
                continue
            if each.kind in (EntryKind.TRADE, EntryKind.TRANSFER):
                shares[each.symbol] += each.shares
            if each.kind != EntryKind.DIVIDEND:
                cash += cash_moved(each, self.market)

        # The book may have a pending dividend already, as paid or as receivable. It is tried on a copy.
        payments = self._payments([each for each in pending if each.kind == EntryKind.DIVIDEND])
        dividends = copy.deepcopy(self.state.dividends) if payments else self.state.dividends
        for symbol, amount in payments:
            _, in_cash = dividends.match_payment(export.date, symbol, amount)
            cash += amount - in_cash

        differences = []
        for symbol in sorted({*export.shares, *shares}):
            in_export = export.shares.get(symbol, 0.0)
            in_book = round(shares[symbol], 10)
            may_be_spun_off = bool(self.state.actions.undeclared) and not in_book
            if abs(in_export - in_book) > min(_SHARES_TOLERANCE, abs(in_book) / 1000) and not may_be_spun_off:
                differences.append(Difference(symbol, in_export, in_book))

        tolerance = max(_CASH_TOLERANCE * abs(self.value(export.date)), CENT)
        unpaid = dividends.unpaid_at_export(export.date, export.cash - cash, tolerance)
        is_explained = -tolerance <= unpaid.unexplained <= tolerance + self.state.unknown_dividends
        if not is_explained and not self.state.actions.undeclared:
            differences.append(Difference(None, export.cash, cash))
        return ExportCheck(differences, unpaid)

    def _accept_export(self, export: StatedHoldings) -> None:
        """Take an export's word. A small difference in the cash is income, and any other a flow."""
        state = self.state
        self.differences, unpaid = self._compare(export)
        before = self.value(export.date)
        agrees = not self.differences and not state.actions.undeclared

        state.dividends.settle(unpaid if agrees else state.dividends.unchanged())
        state.unknown_dividends = 0.0 if agrees else self._recent_dividends(export)
        self.book.restate(export, lambda symbol: self.market.price(symbol, export.date))
        state.last_export = export

        if agrees:
            kind = PostingKind.UNEXPLAINED
        elif state.actions.undeclared:
            kind = PostingKind.OUTSIDE  # The export brings back the value that the spin-offs took out.
        else:
            kind = PostingKind.ADJUSTMENT
        self._post(export.date, kind, round(self.value(export.date) - before, 8))
        state.actions.take_export()

    def _recent_dividends(self, holdings: StatedHoldings) -> float:
        """The dividends on some holdings that may be paid only after their date."""
        if not holdings.shares:
            return 0.0
        recent = self.market.actions(holdings.date - PAID_WITHIN, holdings.date)
        dividends = [each for each in recent if each.kind == ActionKind.DIVIDEND]
        return sum(abs(holdings.shares.get(each.symbol, 0.0)) * each.cash for each in dividends)


def _after_split(instruction: Instruction, ratio: float) -> Instruction:
    """An instruction in the shares that a split has made of those that the signal counted."""
    lots = [
        lot._replace(
            shares=lot.shares and lot.shares * ratio, cost_a_share=lot.cost_a_share and lot.cost_a_share / ratio
        )
        for lot in instruction.lots
    ]
    return Instruction(lots, instruction.shares * ratio)


def begins_empty(transactions: Sequence[Transaction]) -> bool:
    """Whether a history's first day brings in money or shares, so that the account may have held nothing before."""
    first = min(each.date for each in transactions)
    return any(
        (each.kind == EntryKind.FLOW and (each.amount or 0.0) > 0)
        or (each.kind == EntryKind.TRANSFER and each.shares > 0)
        for each in transactions
        if each.date == first
    )
