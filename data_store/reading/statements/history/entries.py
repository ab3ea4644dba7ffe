"""What each row of a history is: an entry in the account, or a row that is left out for a reason."""

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from data_store.cells.activities import Activity
from data_store.cells.symbols import no_column_of_symbols
from data_store.cells.vendors import vendor_of
from data_store.cells.vocabulary import CASH
from data_store.errors import listed
from data_store.reading.statements.columns import is_option, is_sweep
from data_store.reading.statements.history.proof import (
    AmountVerdict,
    Proof,
    Signs,
    convention_of,
    possible_fees,
    prove,
    side_by_fees,
    stated_side,
)
from data_store.reading.statements.history.rows import HistoryRow, HistoryTable


class EntryKind(StrEnum):
    """What a row of a history does to the account."""

    TRADE = "trade"
    CANCELLATION = "cancellation"
    FLOW = "flow"
    DIVIDEND = "dividend"
    WITHHOLDING = "withholding"
    INTEREST = "interest"
    FEE = "fee"
    TRANSFER = "transfer"
    SPLIT = "split"
    CORPORATE_ACTION = "corporate_action"


class LeftOutReason(StrEnum):
    """Why a row is left out."""

    OPTION = "option"
    CURRENCY_TRADE = "currency_trade"
    NO_SYMBOL = "no_symbol"
    NO_SHARES = "no_shares"
    UNKNOWN = "unknown"
    TOO_FEW_FIELDS = "too_few_fields"
    SWEEP = "sweep"
    DETAIL = "detail"
    NOT_EXECUTED = "not_executed"
    NO_MOVEMENT = "no_movement"


@dataclass(slots=True)
class Entry:
    """A row that was read, with its shares and its cash signed as movements into the account."""

    row: HistoryRow
    kind: EntryKind
    symbol: str = ""
    shares: float = 0.0
    amount: float = 0.0
    fees: float = 0.0
    price: float = math.nan
    price_currency: str = ""
    verdict: AmountVerdict = AmountVerdict.UNCHECKED
    cancels: int = 0


@dataclass(slots=True)
class LeftOut:
    """A row that was not read, and the cash that it moves, as far as the file shows."""

    row: HistoryRow
    reason: LeftOutReason
    amount: float


@dataclass
class SortedRows:
    """The rows of a history, sorted out. `doubts` has, by the code of a finding, the rows that it is about."""

    entries: list[Entry] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)
    doubts: dict[str, list[HistoryRow]] = field(default_factory=lambda: defaultdict(list))


_CASH_KINDS = {
    Activity.DIVIDEND: EntryKind.DIVIDEND,
    Activity.INTEREST: EntryKind.INTEREST,
    Activity.WITHHOLDING: EntryKind.WITHHOLDING,
    Activity.FEE: EntryKind.FEE,
    Activity.TRANSFER: EntryKind.FLOW,
}
_USUAL_DIRECTION = {EntryKind.DIVIDEND: 1, EntryKind.INTEREST: 1, EntryKind.WITHHOLDING: -1, EntryKind.FEE: -1}
_SETTLEMENT = np.timedelta64(5, "D")  # by which two tables may date one trade differently
_LEVELS = ("order", "execution", "trade", "detail")  # of which a file may list several for one trade
_EXECUTED = re.compile(
    r"|-*|.*filled.*|partial.*|executed|completed?|settled|unsettled|done|confirmed|posted|booked|ok", re.I
)
_NOT_EXECUTED = re.compile(r"(cancel|reject|expire|fail|declin|unfilled|not |void).*|working|open|queued|new", re.I)
_DERIVATIVE = re.compile(r"futures?|fut|cfds?|warrants?", re.IGNORECASE)
_CURRENCY_PAIR = re.compile(r"(USD|EUR|GBP|CHF|CAD|AUD|NZD)[./](USD|EUR|GBP|CHF|CAD|AUD|NZD|JPY|SEK|NOK|DKK|HKD|SGD)")
_SWEEP_NAME = re.compile(r"cash|.*money market.*|fdic insured deposit.*", re.IGNORECASE)


def sort_rows(history: HistoryTable) -> SortedRows:
    """Make each row of a table an entry, or leave it out."""
    sorter = _Sorter(history)
    for row in history.rows:
        sorter.sort(row)
    sorter.check_sides()
    _warn_of_unread_fees(history, sorter.result.entries)
    return sorter.result


def _warn_of_unread_fees(history: HistoryTable, entries: list[Entry]) -> None:
    """Where no fees were found, and no net amount shows that there are none, warn of a column that may hold them."""
    trades = [entry for entry in entries if entry.kind == EntryKind.TRADE and entry.row.price > 0]
    if not trades or history.columns.fees or history.columns.all("net") or any(entry.fees for entry in trades):
        return
    for at in possible_fees(history, [entry.row for entry in trades]):
        label = history.table.label(at)
        history.table.warn("fees_not_read", f"column {label} is not read. If it holds fees, name it fees")


def _has(number: float) -> bool:
    return abs(number) > 0


def _sign(number: float) -> int:
    return (number > 0) - (number < 0)


class _Sorter:
    """Sorts the rows of one table, by their words and by how the table writes its figures."""

    def __init__(self, history: HistoryTable) -> None:
        self.result = SortedRows()
        self._table = history.table
        self._columns = history.columns
        self._vendor = vendor_of(history.table.labels)
        self._convention = convention_of(history)
        self._signs = self._convention.signs
        details = {row.detail.casefold() for row in history.rows}
        self._level = next((level for level in _LEVELS if level in details), "")
        self._by_filled_shares = history.columns.counts_filled_shares
        self._assumed_purchases: list[HistoryRow] = []
        self._has_sales_by_fees = False

    def sort(self, row: HistoryRow) -> None:
        reason = self._reason_to_leave_out(row)
        if reason is not None:
            self._leave_out(row, reason)
            return

        activity = row.activity
        if activity is None:
            self._without_known_words(row)
        elif activity in (Activity.BUY, Activity.SELL):
            self._trade(row, stated_side(row))
        elif activity == Activity.REINVESTMENT:
            self._reinvestment(row)
        elif activity == Activity.REDEMPTION and _has(row.shares) and row.price > 0:
            self._trade(row, -1)
        elif activity in (Activity.REDEMPTION, Activity.CORPORATE_ACTION, Activity.SPLIT):
            self._corporate_action(row, EntryKind.SPLIT if activity == Activity.SPLIT else EntryKind.CORPORATE_ACTION)
        elif _has(row.shares) and not self._is_money(row):
            self._with_shares(row, activity)
        else:
            self._cash(row, _CASH_KINDS[activity])

    def _reason_to_leave_out(self, row: HistoryRow) -> LeftOutReason | None:
        activity = row.activity
        if row.is_short:
            return LeftOutReason.TOO_FEW_FIELDS
        if row.detail.casefold() not in ("", self._level):  # Executions and closed lots repeat the order above them.
            return LeftOutReason.DETAIL
        if self._by_filled_shares:  # An order may be filled in part, and then cancelled.
            if not _has(row.shares):
                return LeftOutReason.NOT_EXECUTED
        elif _NOT_EXECUTED.fullmatch(row.status):
            return LeftOutReason.NOT_EXECUTED
        elif not _EXECUTED.fullmatch(row.status):
            return LeftOutReason.UNKNOWN
        if activity == Activity.BALANCE:
            return LeftOutReason.NO_MOVEMENT

        if activity == Activity.OPTION:
            return LeftOutReason.OPTION
        if is_option(row.symbol, row.asset_class, row.name) or _DERIVATIVE.fullmatch(row.asset_class):
            return LeftOutReason.OPTION
        is_forex = "forex" in row.asset_class.casefold() or (row.asset_class == "CASH" and _has(row.shares))
        if is_forex or activity == Activity.CURRENCY_TRADE or _CURRENCY_PAIR.fullmatch(row.symbol):
            return LeftOutReason.CURRENCY_TRADE

        moves_the_fund = activity in (None, Activity.BUY, Activity.SELL, Activity.REINVESTMENT, Activity.REDEMPTION)
        if activity == Activity.SWEEP or (moves_the_fund and self._is_sweep_fund(row) and not row.is_unknown):
            return LeftOutReason.SWEEP
        return None

    def _is_sweep_fund(self, row: HistoryRow) -> bool:
        """Whether a row is about the fund that holds the account's cash. Some brokers give it no ticker."""
        if is_sweep(row.symbol, self._vendor):
            return True
        is_at_par = row.price == 1 or not _has(row.shares)
        is_unlisted = not row.symbol or row.symbol.isdecimal()
        activity = row.activity or Activity.TRANSFER
        return is_at_par and is_unlisted and activity != Activity.TRANSFER and bool(_SWEEP_NAME.fullmatch(row.name))

    def _is_money(self, row: HistoryRow) -> bool:
        """Whether a row is about cash and no security. CASH is also a bank's ticker, and then it has a price."""
        if not row.symbol:
            return not row.name or _has(row.amount) or not _has(row.shares)
        is_priced = row.price > 0 and row.price != 1
        return (bool(CASH.fullmatch(row.symbol)) and not is_priced) or is_sweep(row.symbol, self._vendor)

    def _leave_out(self, row: HistoryRow, reason: LeftOutReason) -> None:
        amount = row.amount
        if self._signs == Signs.REVERSED:
            amount = -amount
        elif self._signs == Signs.UNSIGNED and stated_side(row):
            amount = -stated_side(row) * abs(amount)
        if self._convention.before_fees:
            amount -= row.fees
        self.result.left_out.append(LeftOut(row, reason, amount))

    def _doubt(self, code: str, row: HistoryRow) -> None:
        self.result.doubts[code].append(row)

    def _without_known_words(self, row: HistoryRow) -> None:
        """Read a row by its figures alone: a plain file has no words, and a broker may have new ones."""
        is_priced = row.price > 0 and row.price != 1
        moves_nothing = not _has(row.shares) and not _has(row.amount)
        is_blank_trade = not row.words and (bool(row.symbol) or is_priced)
        moves_only_cash = _has(row.amount) and not _has(row.shares)
        moves_only_shares = bool(row.words) and not row.price > 0 and not _has(row.amount)

        if moves_nothing and not is_blank_trade:
            self._leave_out(row, LeftOutReason.NO_MOVEMENT)
        elif row.is_unknown:
            self._unknown(row)
        elif self._is_money(row) and not is_priced:
            if row.words and not row.symbol:
                self._doubt("taken_for_flows", row)
            self._cash(row, EntryKind.FLOW)
        elif moves_only_cash or moves_only_shares:  # such as a dividend or a transfer
            self._leave_out(row, LeftOutReason.UNKNOWN)
        else:
            self._trade(row, 0)

    def _unknown(self, row: HistoryRow) -> None:
        """A row of an unknown type is a trade if its amount proves both its size and its side."""
        side = -_sign(row.amount)
        may_be_trade = self._signs == Signs.CASH and side and row.symbol and _has(row.shares) and row.price > 0
        agrees_with_shares = not self._convention.has_signed_shares or side == _sign(row.shares)
        if may_be_trade and agrees_with_shares and prove(row, side, self._convention).verdict == AmountVerdict.PROVED:
            self._doubt("taken_for_trades", row)
            self._trade(row, side)
        else:
            self._leave_out(row, LeftOutReason.UNKNOWN)

    def _reinvestment(self, row: HistoryRow) -> None:
        if _has(row.shares):
            self._trade(row, 1)
        elif row.amount < 0 and not row.symbol:
            self._leave_out(row, LeftOutReason.SWEEP)
        else:
            self._cash(row, EntryKind.DIVIDEND)

    def _with_shares(self, row: HistoryRow, activity: Activity) -> None:
        """A transfer, income or a charge on a row that has shares. They may only be the holding that earned it."""
        if activity == Activity.TRANSFER:
            self._move_shares(row, EntryKind.TRANSFER)
        elif activity == Activity.DIVIDEND and self._signs == Signs.CASH and row.amount < 0 < row.shares:
            if row.price > 0 and prove(row, 1, self._convention).verdict != AmountVerdict.PROVED:
                self._cash(row, EntryKind.DIVIDEND)
            else:  # a dividend that is spent on shares, or one that is taken back
                self._doubt("taken_for_trades", row)
                self._trade(row, 1)
        elif activity == Activity.DIVIDEND and not row.price > 0 and row.words.casefold().startswith("distribution"):
            self._move_shares(row, EntryKind.CORPORATE_ACTION)  # Fidelity's word for a split or a spin-off
        elif _has(row.amount) or (activity == Activity.DIVIDEND and row.price > 0):
            self._cash(row, _CASH_KINDS[activity])
        else:  # income or a fee that is paid in shares
            self._leave_out(row, LeftOutReason.UNKNOWN)

    def _trade(self, row: HistoryRow, side: int) -> None:
        """Enter a trade. `side` is what its words say, or 0."""
        cancels = row.cancels
        if not self._is_whole(row):
            return
        if not cancels:
            side = self._side(row, side)
        proof = prove(replace(row, fees=abs(row.fees)) if cancels else row, side, self._convention)
        if proof.verdict == AmountVerdict.OPTION:
            self._leave_out(row, LeftOutReason.OPTION)
            return
        self._report(row, proof)

        withheld = row.tax if side < 0 and not cancels else 0.0  # on a gain; a tax on a purchase is one of its costs
        turn = -1 if cancels else 1
        entry = Entry(
            row,
            EntryKind.CANCELLATION if cancels else EntryKind.TRADE,
            row.symbol,
            shares=turn * side * abs(row.shares),
            amount=turn * (proof.cash + withheld),
            fees=turn * (proof.charges - withheld),
            price=proof.price,
            price_currency=proof.price_currency,
            verdict=proof.verdict,
        )
        self._enter(entry, withheld)

    def _is_whole(self, row: HistoryRow) -> bool:
        """Whether a trade has its symbol, its shares and a price or an amount.

        One that has not is left out if it is a broker's odd row. If it can only be a slip, the file is refused.
        """
        has_size = _has(row.shares) and (row.price > 0 or _has(row.amount))
        if row.symbol and has_size:
            return True
        if not row.symbol and has_size and not self._columns.all("symbol", "description"):
            raise no_column_of_symbols(self._table)
        if _has(row.amount):
            self._leave_out(row, LeftOutReason.NO_SHARES if row.symbol else LeftOutReason.NO_SYMBOL)
            return False
        if not row.symbol and has_size:
            raise self._table.fault("this trade has no symbol. Fill it in, or delete the row.", row.at)
        of_symbol = f" of {row.symbol}" if row.symbol else ""
        raise self._table.fault(f"this trade{of_symbol} lacks its shares or its price. Fill them in.", row.at)

    def _side(self, row: HistoryRow, by_words: int) -> int:
        """The side that most of a row's words, shares and amount show. The words win a tie."""
        by_shares = _sign(row.shares) if self._convention.has_signed_shares else 0
        if by_words < 0 < row.shares:
            by_shares = 0  # A file may sign some of its sales and not others.
        by_amount = 0
        if not row.fees + row.tax >= abs(row.shares) * row.price:
            by_amount = {Signs.CASH: -1, Signs.REVERSED: 1}.get(self._signs, 0) * _sign(row.amount)

        witnesses = [side for side in (by_words, by_shares, by_amount) if side]
        if len(set(witnesses)) > 1:
            self._doubt("side_disagrees", row)
        if witnesses:
            return _sign(sum(witnesses)) or witnesses[0]
        if side := side_by_fees(row):
            self._has_sales_by_fees |= side < 0
            return side
        self._assumed_purchases.append(row)
        return 1

    def check_sides(self) -> None:
        """Refuse to take rows for purchases, if nothing shows their side and something else in the file could."""
        rows = self._assumed_purchases
        if not rows:
            return
        remedy = "Write the shares of sales with a minus, or add a column 'side' of buy and sell."
        if len({row.amount > 0 for row in rows if _has(row.amount)}) > 1:
            raise self._table.fault(f"the amounts have both signs, but nothing shows which are the sales. {remedy}")
        if self._has_sales_by_fees:
            raise self._table.fault(f"the fees show that some rows are sales, but not which of the others. {remedy}")
        if all(row.amount < 0 for row in rows):  # Cash went out.
            return
        for at, words in self._columns.possible_sides([row.at for row in rows]).items():
            found = f"column {self._table.label(at)} ({listed(map(repr, sorted(words)))}) could be the side"
            if len(words) > 1:
                raise self._table.fault(f"nothing says which rows are sales, and {found}. {remedy} Or delete it.")
            self._table.warn("side_assumed", f"every trade is taken for a purchase, though {found}")

    def _report(self, row: HistoryRow, proof: Proof) -> None:
        if proof.verdict == AmountVerdict.DISAGREES:
            self._doubt("amount_disagrees", row)
        if proof.verdict == AmountVerdict.UNSTATED_FEE:
            self._doubt("fees_from_amounts", row)
        elif row.foreign_fees:
            self._doubt("foreign_fees", row)
        if not row.price > 0:
            may_be_before_fees = row.fees and self._columns.amount not in self._columns.all("net", "gross")
            self._doubt("prices_assumed" if may_be_before_fees else "prices_from_amounts", row)
        elif proof.price != row.price or proof.price_currency != row.price_currency:
            self._doubt("prices_in_hundredths", row)

    def _corporate_action(self, row: HistoryRow, kind: EntryKind) -> None:
        if _has(row.shares):
            self._move_shares(row, kind)
        else:
            self._cash(row, EntryKind.CORPORATE_ACTION)

    def _move_shares(self, row: HistoryRow, kind: EntryKind) -> None:
        """Enter shares that move without a trade. An amount beside them is their value, unless it pays for them."""
        if not row.symbol:
            self._leave_out(row, LeftOutReason.NO_SYMBOL)
            return
        assert row.meaning is not None
        goes_out = row.meaning.direction < 0 or row.activity == Activity.REDEMPTION
        shares = -abs(row.shares) if goes_out else row.shares
        is_paid_for = kind == EntryKind.CORPORATE_ACTION and shares < 0 < row.amount
        amount = row.amount if is_paid_for else 0.0
        price = row.price if row.price > 0 else math.nan
        self._enter(Entry(row, kind, row.symbol, shares, amount, price=price, price_currency=row.price_currency))

    def _cash(self, row: HistoryRow, kind: EntryKind) -> None:
        """Enter a row that moves only cash."""
        stated = self._stated_cash(row, kind)
        if math.isnan(stated) and kind == EntryKind.FLOW and self._columns.amount is None:
            raise self._table.fault("this deposit or withdrawal has no amount. Fill it in, or delete the row.", row.at)
        if not _has(stated):
            self._leave_out(row, LeftOutReason.NO_MOVEMENT if stated == 0 else LeftOutReason.UNKNOWN)
            return
        if kind == EntryKind.DIVIDEND and self._is_sweep_fund(row):
            kind = EntryKind.INTEREST
        direction = self._direction(row, kind, stated)
        is_unexplained = kind == EntryKind.DIVIDEND and direction < 0 and not row.symbol and not row.cancels
        if not direction or is_unexplained:
            self._leave_out(row, LeftOutReason.UNKNOWN)
            return

        is_income = kind in (EntryKind.DIVIDEND, EntryKind.INTEREST)
        withheld = row.tax if is_income and direction > 0 else 0.0
        fees = 0.0 if kind == EntryKind.FEE else row.fees
        amount = direction * abs(stated)
        if self._convention.before_fees or not _has(row.amount):
            amount -= fees
        else:
            amount += withheld
        symbol = "" if kind == EntryKind.FLOW or self._is_money(row) else row.symbol
        self._enter(Entry(row, kind, symbol, amount=amount, fees=fees), withheld)

    @staticmethod
    def _stated_cash(row: HistoryRow, kind: EntryKind) -> float:
        """A row's amount. A file with none gives it as shares of CASH, as shares × price, or as a fee."""
        if _has(row.amount):
            return row.amount
        if kind == EntryKind.FEE and row.fees:
            return -row.fees
        if not math.isnan(row.amount):
            return 0.0
        if _has(row.shares) and _has(row.price):
            return row.shares * row.price
        return row.shares if _has(row.shares) or math.isnan(row.price) else row.price

    def _direction(self, row: HistoryRow, kind: EntryKind, stated: float) -> int:
        """Whether a row's cash comes in (1) or goes out (-1); 0 if nothing shows which."""
        by_words = row.meaning.direction if row.meaning else 0
        if kind in (EntryKind.DIVIDEND, EntryKind.WITHHOLDING) or (kind == EntryKind.FEE and by_words < 0):
            by_words = 0  # "paid" and "received" say nothing of these
        usual = by_words or _USUAL_DIRECTION.get(kind, 0)
        if row.cancels:
            usual = -usual

        if self._signs in (Signs.CASH, Signs.PROBABLY_CASH) and _has(row.amount):
            if kind == EntryKind.FLOW and usual < 0 < stated and math.isnan(row.balance):
                self._doubt("direction_disagrees", row)
                return -1 if "withdraw" in row.words.casefold() else 1
            return _sign(stated)
        if self._signs == Signs.REVERSED and _has(row.amount):
            return usual
        if stated < 0:
            return -1
        is_proved_unsigned = self._signs == Signs.UNSIGNED and _has(row.amount) and row.meaning is not None
        return usual if usual or is_proved_unsigned else 1

    def _enter(self, entry: Entry, withheld: float = 0.0) -> None:
        self.result.entries.append(entry)
        if withheld:
            self.result.entries.append(Entry(entry.row, EntryKind.WITHHOLDING, entry.symbol, amount=-withheld))


def pair_cancellations(entries: list[Entry]) -> list[Entry]:
    """Give each cancellation the line of the latest trade that it can undo. Returns those that have none."""
    cancellations = [entry for entry in entries if entry.kind == EntryKind.CANCELLATION]
    if not cancellations:
        return []
    trades: dict[tuple, list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.kind == EntryKind.TRADE:
            trades[entry.row.account, entry.symbol, entry.shares, round(entry.price, 4)].append(entry)

    for entry in cancellations:
        alike = trades[entry.row.account, entry.symbol, -entry.shares, round(entry.price, 4)]
        earlier = [at for at, trade in enumerate(alike) if trade.row.date <= entry.row.date]
        if earlier:
            entry.cancels = alike.pop(earlier[-1]).row.line
    return [entry for entry in cancellations if not entry.cancels]


def leave_out_repeats(earlier: list[Entry], table: SortedRows) -> None:
    """Leave out the trades of a table that an earlier one lists too, as a table of cash and one of trades both do."""
    waiting: dict[tuple, list[np.datetime64]] = defaultdict(list)
    for entry in earlier:
        if entry.kind == EntryKind.TRADE:
            waiting[entry.row.account, entry.symbol, entry.shares].append(entry.row.date)

    kept = []
    for entry in table.entries:
        dates = waiting.get((entry.row.account, entry.symbol, entry.shares), [])
        near = next((date for date in dates if abs(date - entry.row.date) <= _SETTLEMENT), None)
        if entry.kind == EntryKind.TRADE and near is not None:
            dates.remove(near)
            table.left_out.append(LeftOut(entry.row, LeftOutReason.DETAIL, entry.amount))
        else:
            kept.append(entry)
    table.entries = kept
