"""Reading an account's history: a plain `date,symbol,shares,price` file, or a broker's export."""

import os
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from data_store.cells.symbols import lookalike_warnings
from data_store.cells.vocabulary import HISTORY
from data_store.errors import DataError, counted, listed
from data_store.files.sources import only_file
from data_store.findings import Finding
from data_store.options import ReadKeywords, ReadOptions, read_options
from data_store.reading.statements.columns import currency_in
from data_store.reading.statements.history import findings
from data_store.reading.statements.history.entries import (
    Entry,
    EntryKind,
    LeftOut,
    LeftOutReason,
    SortedRows,
    leave_out_repeats,
    pair_cancellations,
    sort_rows,
)
from data_store.reading.statements.history.header import SIZES, Columns, find_columns, label_word
from data_store.reading.statements.history.proof import AmountVerdict
from data_store.reading.statements.history.rows import order_of_dates, read_history
from data_store.reading.statements.sections import StatementFile, StatementSection, open_statement

_DATE = "datetime64[us]"
_FILL_COLUMNS = ["date", "account", "symbol", "shares", "price", "fees", "gain", "id"]
_FLOW_COLUMNS = ["date", "account", "amount", "id"]
_DATE_LABELS = {*HISTORY["date"], *HISTORY["sold"], *HISTORY["settled"]}
_SIZE_LABELS = {word for role in SIZES for word in HISTORY[role]}
_VALUE_LABELS = ("marketvalue", "mktval", "currentvalue", "positionvalue")
_NOT_A_HISTORY = re.compile(r".*\b(order history|open orders|futures statements|forex statements)", re.IGNORECASE)


def _entry_table(entries: list[Entry]) -> pd.DataFrame:
    rows = [entry.row for entry in entries]
    # A purchase's cost and gain, where a broker lists them, are no lot.
    shows_lot = np.array([entry.kind == EntryKind.TRANSFER or entry.shares < 0 for entry in entries], bool)
    is_trade = np.array([entry.kind == EntryKind.TRADE for entry in entries], bool)
    acquired = np.array([row.acquired for row in rows], _DATE)
    return pd.DataFrame(
        {
            "date": np.array([row.date for row in rows], _DATE),
            "time": pd.array([row.time for row in rows], str),
            "account": pd.array([row.account for row in rows], str),
            "kind": pd.array([entry.kind.value for entry in entries], str),
            "symbol": pd.array([entry.symbol for entry in entries], str),
            "shares": np.array([entry.shares for entry in entries], float),
            "price": np.array([entry.price for entry in entries], float),
            "price_currency": pd.array([entry.price_currency for entry in entries], str),
            "fees": np.array([entry.fees for entry in entries], float) + 0.0,  # which makes -0.0 a plain zero
            "amount": np.array([entry.amount for entry in entries], float).round(8),
            "currency": pd.array([row.currency for row in rows], str),
            "acquired": np.where(shows_lot, acquired, np.array("NaT", _DATE)),
            "cost": np.where(shows_lot, [row.cost for row in rows], np.nan),
            "gain": np.where(shows_lot | is_trade, [row.gain for row in rows], np.nan),
            "id": pd.array([row.id for row in rows], str),
            "description": pd.array([row.words for row in rows], str),
            "line": np.array([row.line for row in rows], int),
            "cancels": np.array([entry.cancels for entry in entries], int),
        }
    )


def _left_out_table(left_out: list[LeftOut]) -> pd.DataFrame:
    left_out = sorted(left_out, key=lambda each: each.row.line)
    rows = [each.row for each in left_out]
    return pd.DataFrame(
        {
            "line": np.array([row.line for row in rows], int),
            "date": np.array([row.date for row in rows], _DATE),
            "account": pd.array([row.account for row in rows], str),
            "reason": pd.array([each.reason.value for each in left_out], str),
            "symbol": pd.array([row.symbol for row in rows], str),
            "shares": np.array([row.shares for row in rows], float),
            "amount": np.array([each.amount for each in left_out], float),
            "currency": pd.array([row.currency for row in rows], str),
            "description": pd.array([row.words or row.name for row in rows], str),
        }
    )


@dataclass(frozen=True, eq=False)
class Trades:
    """An account's history, oldest first. Every dated row of the file is in `entries` or in `left_out`.

    Attributes
    ----------
    fills
        The trades that stand, with columns `date`, `account`, `symbol`, `shares` (negative if sold), `price`, `fees`
        (paid, in all), the `gain` of a sale where the file has it, and the broker's `id`.
    flows
        Deposits and withdrawals in the account's currency, with columns `date`, `account`, `amount` (negative if
        withdrawn) and `id`.
    notes
        What the reader understood, what proved it, and what it doubts.
    entries
        Every row that was read, with its `kind`. `shares` and `amount` are signed as movements into the account.
        docs/brokers.md lists the columns.
    left_out
        The other rows, with their `line`, the `reason` and the `amount` of cash that they move.
    currency
        The account's currency: the one that was given or that the file states, or else its commonest, or "".

    Examples
    --------
    >>> from data_store import read_trades
    >>> with open("history.csv", "w") as file:
    ...     _ = file.write("date,type,symbol,shares,price,amount\\n2024-03-15,Buy,ACME,10,50,-501\\n")
    >>> print(*read_trades("history.csv").summary(), sep="\\n")
    history.csv: 1 row read, and 0 left out
      1 purchase  -501.00
      1 of 1 trades come to their stated amounts
    """

    fills: pd.DataFrame
    flows: pd.DataFrame
    notes: tuple[Finding, ...] = ()
    entries: pd.DataFrame = field(default_factory=lambda: _entry_table([]))
    left_out: pd.DataFrame = field(default_factory=lambda: _left_out_table([]))
    currency: str = ""

    def summary(self) -> list[str]:
        """Lines that fit a screen: the count and the cash of each kind of row, read or left out, and the proofs."""
        return findings.summary(self.entries, self.left_out, self.notes)


def read_trades(path: str | os.PathLike[str], **options: Unpack[ReadKeywords]) -> Trades:
    """Read an account's trades, cash flows, income, fees and transfers, and check them against the file's own figures.

    Parameters
    ----------
    path
        A broker's history, or a file of `date,symbol,shares,price` with a `CASH` row for each deposit.
    **options
        The reader's options, which docs/data.md lists. `column` names the shares, and `currency` is the account's.

    Examples
    --------
    >>> from data_store import read_trades
    >>> with open("fills.csv", "w") as file:
    ...     _ = file.write("date,symbol,shares,price\\n2024-03-14,CASH,1000,\\n2024-03-15,ACME,10,50\\n")
    >>> read_trades("fills.csv").entries["kind"].tolist()
    ['flow', 'trade']
    """
    settings = read_options(options)
    statement = open_statement(only_file(Path(path)), settings, _is_history)
    settings = statement.options(settings)
    grid = statement.grid

    found = _sorted_rows(statement, settings)
    entries = _oldest_first(found.entries)
    found.doubts["cancellation_unmatched"] = [entry.row for entry in pair_cancellations(entries)]
    currency = settings.currency or currency_in(statement.facts.get("basecurrency", "")) or _commonest_currency(entries)
    found.doubts["foreign_currency"] = [entry.row for entry in entries if entry.row.currency not in ("", currency)]
    findings.report_rows(grid, found, currency)
    findings.check_opening_and_closing_cash(statement, found, currency)
    grid.notes.extend(lookalike_warnings((entry.row.account for entry in entries), ()))
    grid.notes.extend(lookalike_warnings((entry.symbol for entry in entries), ()))

    table = _entry_table(entries)
    is_trade = table["kind"] == EntryKind.TRADE
    fills = table.loc[is_trade & ~table["line"].isin(table["cancels"]), _FILL_COLUMNS].reset_index(drop=True)
    is_flow = (table["kind"] == EntryKind.FLOW) & table["currency"].isin(["", currency])
    flows = table.loc[is_flow, _FLOW_COLUMNS].reset_index(drop=True)

    headline = Finding.note("file_read", f"{counted(len(fills), 'trade')} and {counted(len(flows), 'cash flow')}")
    notes = (headline.about(grid.name), *(note.under(grid.name) for note in grid.notes))
    return Trades(fills, flows, notes, table, _left_out_table(found.left_out), currency)


def _is_history(section: StatementSection) -> bool:
    words = set(map(label_word, section.labels))
    return bool(words & _DATE_LABELS and words & _SIZE_LABELS) and not _NOT_A_HISTORY.match(section.title)


def _sorted_rows(statement: StatementFile, options: ReadOptions) -> SortedRows:
    """The rows of all the tables of a history, each table checked against its own balances and totals."""
    sections = statement.holding("trades", _is_history)
    if not sections or not sections[0].labels:
        raise statement.grid.fault(
            "no table has the dates and shares of trades. Export the account's history, or name its header with "
            "--header-line."
        )
    tables = [find_columns(section.body(), options) for section in sections]
    order = order_of_dates(tables)

    whole = SortedRows()
    entries_by_header: dict[tuple[str, ...], list[Entry]] = defaultdict(list)
    for section, columns in zip(sections, tables, strict=True):
        _refuse_other_tables(section, columns)
        history = read_history(section, columns, options, order, statement.tagged)
        found = sort_rows(history)
        _refuse_trades_without_shares(history.columns, found)
        findings.check_balances(history, found)
        findings.check_total(history)

        header = tuple(section.labels)
        if not statement.tagged:
            leave_out_repeats(
                [entry for own, each in entries_by_header.items() if own != header for entry in each], found
            )
        entries_by_header[header] += found.entries
        whole.entries += _in_order_of_days(found.entries)
        whole.left_out += found.left_out
        for code, rows in found.doubts.items():
            whole.doubts[code] += rows
    return whole


def _refuse_other_tables(section: StatementSection, columns: Columns) -> None:
    """Refuse a table that is no history, or in which the dates or the sizes cannot be found."""
    table = columns.table
    if not any(table.sample(at, 1) for at in range(len(table.columns))):
        raise table.fault("there is a header, but no rows below it.")
    is_valued = section.has(_VALUE_LABELS) or (bool(columns.all("value")) and not columns.dates)
    if is_valued and not columns.all("action", "settled"):
        raise table.fault("these are positions, not trades. Export the account's history.")
    if not columns.dates:
        raise table.fault("no column dates the trades. Add one named date, or choose it with --date-column.")
    if not columns.all(*SIZES):
        raise _no_shares(columns)


def _refuse_trades_without_shares(columns: Columns, found: SortedRows) -> None:
    """With no column of shares, a table that has prices or trades is not read as if it had only cash."""
    if columns.all("shares"):
        return
    has_trades = any(each.reason == LeftOutReason.NO_SHARES for each in found.left_out)
    if has_trades or columns.all("price"):
        raise _no_shares(columns)


def _no_shares(columns: Columns) -> DataError:
    table = columns.table
    candidates = [*columns.unread, *columns.all("amount", "value")]
    choice = f", or choose it with --column: {listed(map(table.label, candidates), 12)}" if candidates else ""
    return table.fault(f"no column is known to hold the shares. Add one named shares{choice}.")


def _in_order_of_days(entries: list[Entry]) -> list[Entry]:
    """A table's entries, turned round if it lists the newest first. The entries of one row keep their order."""
    if entries and entries[0].row.date > entries[-1].row.date:
        return sorted(entries, key=lambda entry: -entry.row.at)
    return entries


def _oldest_first(entries: list[Entry]) -> list[Entry]:
    days = np.array([entry.row.date for entry in entries], _DATE)
    times = np.array([entry.row.time for entry in entries], str)
    return [entries[at] for at in np.lexsort((times, days))]


def _commonest_currency(entries: list[Entry]) -> str:
    """The currency of most deposits and withdrawals, or else of most rows, or else of the prices that amounts prove."""
    of_flows = [entry.row.currency for entry in entries if entry.kind == EntryKind.FLOW]
    of_rows = [entry.row.currency for entry in entries]
    of_prices = [entry.price_currency for entry in entries if entry.verdict == AmountVerdict.PROVED]
    for currencies in (of_flows, of_rows, of_prices):
        if counts := Counter(filter(None, currencies)):
            return counts.most_common(1)[0][0]
    return ""
