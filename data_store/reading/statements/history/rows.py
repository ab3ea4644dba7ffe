"""The rows of one table of a history, as the file states them."""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.activities import Activity, Meaning
from data_store.cells.date_spellings import NO_ZONE, parts_of
from data_store.cells.numbers import looks_like_number
from data_store.cells.vocabulary import plain
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.shape.rows import note_skipped, refuse_shifted_cells
from data_store.reading.statements.columns import (
    NO_DATE,
    date_order_shown,
    dates_of,
    first_filled,
    is_total,
    lone_number,
    texts,
    without_markers,
)
from data_store.reading.statements.history.figures import read_figures
from data_store.reading.statements.history.header import DATES, SIZES, Columns, is_dated
from data_store.reading.statements.history.words import read_words, with_trades_in_words
from data_store.reading.statements.sections import StatementSection

_TIME = re.compile(r"(?:^|[\sT])(\d\d?):(\d\d)(?::(\d\d))?(?:[.,]\d+)?\s*(?:([ap])\.?m)?|;(\d\d):?(\d\d):?(\d\d)", re.I)
_FEW_ROWS = 0.1
_A_BROKERS_COLUMNS = 8  # In a narrower file, a short row is a slip that its author can mend.
_CLOCK = r"(?i)(T|,? +)\d\d?:\d\d.*"


@dataclass(slots=True)
class HistoryRow:
    """One dated row. Its numbers have the signs that the file gives them, and are NaN where it gives none."""

    at: int  # its position in the table
    line: int
    is_short: bool  # it has too few fields, so its cells are not read
    date: np.datetime64
    time: str
    account: str
    symbol: str
    words: str  # the broker's own, for what the row is
    meaning: Meaning | None
    is_unknown: bool  # it has a type, in words that are not known
    name: str
    asset_class: str
    detail: str
    status: str
    id: str
    shares: float
    price: float
    price_currency: str
    amount: float
    currency: str
    fees: float  # paid, in `currency`
    foreign_fees: bool  # it has others too, in another currency
    tax: float
    accrued: float
    rate: float
    balance: float
    acquired: np.datetime64
    cost: float
    gain: float

    @property
    def activity(self) -> Activity | None:
        return self.meaning.activity if self.meaning else None

    @property
    def cancels(self) -> bool:
        """Whether its words say that it undoes an earlier row."""
        return self.meaning is not None and self.meaning.cancels


@dataclass(frozen=True)
class HistoryTable:
    """One table of a history. `table` has only its dated rows, and `total` is the sum of amounts that it states."""

    table: Table
    columns: Columns
    rows: list[HistoryRow]
    total: float
    is_signed: bool  # its vendor's amounts are known to be movements of cash


def read_history(
    section: StatementSection, columns: Columns, options: ReadOptions, order: str | None, tagged: bool
) -> HistoryTable:
    """Read a table's cells. `order` is that of day and month, if the file shows it."""
    whole = columns.table
    written = _date_cells(columns)
    dated, totals = _dated_rows_and_totals(columns, written)
    table = whole.body(np.array(dated, int), whole.header)
    table, is_short = _without_short_rows(table, section)
    columns = replace(columns, table=table)
    if not dated:
        return HistoryTable(table, columns, [], math.nan, tagged)

    written = [written[at] for at in dated]
    cells: dict[str, list] = {
        "at": list(range(len(table))),
        "is_short": is_short.tolist(),
        "line": table.lines.tolist(),
        "date": list(_days(table, written, options, order)),
        "time": _times(columns, options),
        "acquired": _acquired(columns, options, order),
        **read_words(columns, section, tagged),
    }
    if not columns.all("shares"):
        columns = with_trades_in_words(columns, cells)
    cells |= read_figures(columns, options)
    rows = [HistoryRow(*row) for row in zip(*(cells[name] for name in HistoryRow.__slots__), strict=True)]

    total = math.nan
    if len(totals) == 1:  # Several would be subtotals.
        total = lone_number(whole.body(np.array(totals), whole.header), columns.amount, options)
    return HistoryTable(columns.table, columns, rows, total, tagged)


def _without_short_rows(table: Table, section: StatementSection) -> tuple[Table, np.ndarray]:
    """The table with the cells of its odd short rows emptied, and which those are.

    A broker may write a few rows, such as Fidelity's of cryptocurrencies, in another layout. Any other line with too
    few or too many fields is refused, as is a short last one, which is how a file that is cut off ends.
    """
    is_short = np.zeros(len(table), bool)
    if table.widths is None or section.grid.widths is None or section.header_row is None or not len(table):
        return table, is_short
    labelled = max((at + 1 for at, label in enumerate(table.labels) if label), default=0)
    too_few = table.widths < labelled
    if labelled >= _A_BROKERS_COLUMNS and too_few.mean() <= _FEW_ROWS and not too_few[-1]:
        is_short = too_few

    refuse_shifted_cells(
        table.body(np.flatnonzero(~is_short), table.header), int(section.grid.widths[section.header_row])
    )
    if is_short.any():
        table = replace(table, columns=[pc.if_else(is_short, None, column) for column in table.columns])
    return table, is_short


def order_of_dates(tables: list[Columns]) -> str | None:
    """The order of day and month that any column of dates in the file shows."""
    cells = (
        columns.table.text(at).unique().to_pylist() for columns in tables for at in columns.all(*DATES, "acquired")
    )
    return date_order_shown(cell for column in cells for cell in column)


def _date_cells(columns: Columns) -> list[str]:
    """Each row's date as written. A dividend may have only the date on which it settled."""
    table = columns.table
    return first_filled([without_markers(table, at) for at in columns.dates], len(table))


def _dated_rows_and_totals(columns: Columns, written: list[str]) -> tuple[list[int], list[int]]:
    """The rows that are read, and those that state totals. The rest are titles and small print."""
    table = columns.table
    has_date = {cell: is_dated(cell) for cell in set(written)}
    dated = [at for at, cell in enumerate(written) if has_date[cell]]
    others = [at for at, cell in enumerate(written) if not has_date[cell]]
    figures = columns.all("price", *SIZES)

    totals = []
    skipped = []
    for at, row in zip(others, table.rows(others), strict=True):
        if not any(row) or row == table.labels:
            continue
        skipped.append(at)
        has_figures = any(looks_like_number(row[column]) for column in figures)
        is_priced = any(looks_like_number(row[column]) for column in columns.all("price"))
        says_total = any(map(is_total, row)) or "Summary" in row  # as the name TOTAL BOND MARKET does too
        if says_total and (not is_priced or is_total(next(filter(None, row)))):
            totals.append(at)
        elif has_figures and plain(written[at]) not in ("balance", "pending"):
            problem = f"{written[at][:60]!r} is not a date" if written[at] else "the date is missing"
            raise table.fault(f"{problem}, but the {table.unit} has numbers. Correct it or delete it.", at)
        elif has_figures and plain(written[at]) == "pending":
            table.warn("pending_rows", "rows that are pending have no date yet, and are not read")
        elif re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[;|\t,]", written[at]) and sum(map(bool, row)) == 1:
            raise table.fault(f"this line is not separated by {table.separator!r}, as the others are. Correct it.", at)
    note_skipped(table, skipped)
    return dated, totals


def _days(table: Table, written: list[str], options: ReadOptions, order: str | None) -> np.ndarray:
    if not options.timezone:  # A history may well have rows from Sunday to Thursday, as prices may not.
        written = pc.replace_substring_regex(pa.array(written, pa.string()), _CLOCK, "").to_pylist()
    return dates_of(table, written, options, usual=order)


def _times(columns: Columns, options: ReadOptions) -> list[str]:
    table = columns.table
    clocks = [[_time_in(cell, options.timezone) for cell in texts(table, at)] for at in columns.all("time")]
    return first_filled(clocks, len(table))


@lru_cache(maxsize=4096)
def _time_in(cell: str, timezone: str | None) -> str:
    """The time of day in a cell as HH:MM:SS, or "". Midnight is how programs write a date with no time."""
    found = _TIME.search(cell)
    if not found:
        return ""
    hour = int(found[1] or found[5])
    minute = int(found[2] or found[6])
    second = int(found[3] or found[7] or 0)
    if found[4]:
        hour = hour % 12 + (12 if found[4].lower() == "p" else 0)
    if timezone and parts_of(cell).zone != NO_ZONE:
        stamp = pd.to_datetime(cell, errors="coerce", utc=True)
        if stamp is not pd.NaT:
            return f"{stamp.tz_convert(timezone):%H:%M:%S}"
    return f"{hour:02}:{minute:02}:{second:02}" if hour or minute or second else ""


def _acquired(columns: Columns, options: ReadOptions, order: str | None) -> list[np.datetime64]:
    """The date of the lot that each row shows. "Various" is none."""
    cells = texts(columns.table, columns.first("acquired"))
    days = np.full(len(cells), NO_DATE)
    if rows := [at for at, cell in enumerate(cells) if cell and is_dated(cell)]:
        days[rows] = dates_of(columns.table, [cells[at] for at in rows], options, rows, order)
    return list(days)
