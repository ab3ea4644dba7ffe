"""Cutting a statement into its tables, and reading what the lines around them say."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from data_store.cells.numbers import is_missing
from data_store.cells.symbols import no_column_of_symbols
from data_store.cells.vendors import TAGGED, TITLES
from data_store.cells.vocabulary import HISTORY, LOOSE_SYMBOL, QUANTITY, STATEMENT, SYMBOL, first_named, plain
from data_store.errors import listed
from data_store.files.sources import UnpackedFile
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing, find_listing, is_value
from data_store.reading.shape.rows import filled_count, header_position
from data_store.reading.statements.columns import dates_of

_KNOWN_LABELS = {*SYMBOL, *LOOSE_SYMBOL, *QUANTITY}.union(*STATEMENT.values(), *HISTORY.values())
_NEVER_SYMBOLS = {"shares", "quantity", "qty", *STATEMENT["price"], *STATEMENT["value"], *STATEMENT["currency"]}
_DATING = re.compile(
    r"\b(as of|as at|date downloaded|period|holdings date|effective date|last updated|fondsposition(en)? per)\b",
    re.IGNORECASE,
)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?[-/. ]+[^\W\d]{3,9}(?:[-/., ]+\d{2,4}|\d{4})|"
    r"\b[^\W\d]{3,9}[-. ]+\d\d?[-, ]+\d{4}"
)
_NEW_YORK_TIME = re.compile(r"[ap]\.?m\.? ET\b", re.IGNORECASE)


@dataclass(frozen=True)
class StatementSection:
    """One table of a statement.

    Unless `grid` has a header of its own, it still has its title lines, its totals, and its header at `header_row`.
    """

    grid: Table
    labels: list[str]
    titles: list[str]
    header_row: int | None = None

    @property
    def title(self) -> str:
        return self.titles[-1] if self.titles else ""

    def has(self, words: tuple[str, ...]) -> bool:
        return first_named(self.labels, words) is not None

    def said(self, what: str) -> str:
        """The "account" or the "symbol" that a title names, or ""."""
        for title in reversed(self.titles):
            for pattern in TITLES:
                found = pattern.fullmatch(title)
                if found and what in pattern.groupindex:
                    return " ".join(found[what].split())
        return ""

    def body(self) -> Table:
        """Every row below the header, whatever it holds."""
        if self.header_row is None:
            return self.grid
        return self.grid.body(np.arange(self.header_row + 1, len(self.grid)), [self.labels])

    def listing(self, options: ReadOptions) -> Listing:
        """The table as a list of positions, with its column of symbols."""
        if self.said("symbol") and not self.has(SYMBOL) and not options.symbol_column:
            options = options.model_copy(update={"symbol_column": "1"})  # where the rows of totals are labelled
        listing = find_listing(self.grid, QUANTITY, options)
        label = listing.labels[listing.symbol_column]
        if not options.symbol_column and plain(label) in STATEMENT["account"]:
            raise listing.table.fault(
                f"no column names the symbols, as {label!r} names accounts. Add a column 'symbol'."
            )
        if not options.symbol_column and plain(label) in _NEVER_SYMBOLS:
            raise no_column_of_symbols(listing.table)
        return listing


@dataclass(frozen=True)
class StatementFile:
    """A broker's or a fund's file, cut into its tables.

    In a `tagged` one, as Interactive Brokers writes, each line starts with its table's title and with Header or Data.
    """

    grid: Table
    sections: list[StatementSection]
    remarks: list[str]  # the lines that are not rows of a table
    tagged: bool = False
    facts: dict[str, str] = field(default_factory=dict)  # a tagged one's named values, such as "basecurrency"

    def options(self, given: ReadOptions) -> ReadOptions:
        """The options to read it with. A tagged one always has a decimal point, so that "1,000" is a thousand."""
        if self.tagged and not given.decimal:
            return given.model_copy(update={"decimal": "."})
        return given

    def holding(self, content: str, fits: Callable[[StatementSection], bool]) -> list[StatementSection]:
        """The sections with "positions" or "trades": known by their titles, or else those that fit."""
        if not self.tagged and len(self.sections) == 1:
            return self.sections
        chosen = []
        others = []
        for section in self.sections:
            if re.fullmatch(TAGGED.sections[content], section.title, re.IGNORECASE) if self.tagged else fits(section):
                chosen.append(section)
            else:
                others.append(repr(section.title[:40]) if section.title else f"from {section.grid.line(0)}")
        if others:
            self.grid.note("tables_not_read", f"tables not read as {content}: {', '.join(dict.fromkeys(others))}")
        return chosen

    def stated_date(self, listing: Listing, options: ReadOptions) -> pd.Timestamp | None:
        """The date of the export: a column's, if every row has the same, or the last in a line such as "As of …"."""
        written: list[str] = []
        column = first_named(listing.labels, STATEMENT["as_of"])
        if column is not None:
            cells = {cell for cell in listing.table.text(column).unique().to_pylist() if not is_missing(cell)}
            if len(cells) == 1:
                written += cells
        for line in filter(_DATING.search, self.remarks):
            written += _DATE.findall(line)[-1:]
        if not written:
            return None

        american = any(map(_NEW_YORK_TIME.search, self.remarks))
        if american and not options.date_order and re.match(r"(0?\d|1[0-2])/", written[0]):
            options = options.model_copy(update={"date_order": "mdy"})
        table = replace(self.grid, header=[listing.labels], lines=self.grid.lines[:1], notes=[])
        return pd.Timestamp(dates_of(table, written[:1], options)[0])


def open_statement(
    source: UnpackedFile, options: ReadOptions, fits: Callable[[StatementSection], bool]
) -> StatementFile:
    """The statement in a file. Of a workbook, that is the first sheet with a table that `fits`, or else the first."""
    sheets = source.tables(options)
    statements = [read_statement(sheet, options) for sheet in sheets]
    chosen = next((each for each in statements if any(map(fits, each.sections))), statements[0])
    if others := [repr(sheet.sheet) for sheet in sheets if sheet is not chosen.grid]:
        chosen.grid.note("sheets_not_read", f"sheets not read: {listed(others)} (--sheet)")
    return chosen


def read_statement(grid: Table, options: ReadOptions) -> StatementFile:
    """Cut a file's cells into its tables and its remarks."""
    if grid.header:
        return StatementFile(grid, [StatementSection(grid, grid.labels, [])], [])
    rows = grid.rows(range(len(grid)))
    if len(grid.columns) > 3:
        tagged_rows = sum(row[1].casefold() in ("header", "data") for row in rows)
        if 2 * tagged_rows > sum(map(any, rows)):
            return _tagged_statement(grid, rows)

    headers = [header_position(grid, options.header_line)] if options.header_line else _header_rows(rows, options)
    starts = [0, *(_first_title(rows, at) for at in headers[1:]), len(rows)]
    sections = []
    for at, (start, end) in zip(headers, pairwise(starts), strict=False):
        if len(headers) == 1 or any(filled_count(row) > 1 for row in rows[at + 1 : end]):
            titles = [_as_line(row) for row in rows[start:at] if any(row)]
            sections.append(StatementSection(grid.body(np.arange(start, end), []), rows[at], titles, at - start))

    first_header = headers[0] if headers else 0
    remarks = [_as_line(row) for at, row in enumerate(rows) if any(row) and (at < first_header or _is_title(row))]
    return StatementFile(grid, sections or [StatementSection(grid, [], [])], remarks)


def cash_balance(statement: StatementFile, name: str) -> float | None:
    """The "startingcash" or the "endingcash" that a tagged statement reports, in the account's currency."""
    reported = tagged_number(statement, "cashreport", name, "total")
    return _number(statement.facts.get(name, "")) if reported is None else reported


def tagged_number(statement: StatementFile, title: str, row: str, column: str) -> float | None:
    """The number in a tagged statement that a table's title, a row's first cell and a label name, in plain form."""
    for section in statement.sections:
        if not statement.tagged or plain(section.title) != title:
            continue
        at = first_named(section.labels, (column,))
        found = first_named(section.grid.text(0).to_pylist(), (row,))
        if at is not None and found is not None:
            return _number(section.grid.text(at)[found].as_py())
    return None


def _number(cell: str) -> float | None:
    found = re.fullmatch(r"-?[\d,]*\.?\d+(e-?\d+)?", cell, re.IGNORECASE)
    return float(cell.replace(",", "")) if found else None


def _as_line(row: list[str]) -> str:
    return " ".join(filter(None, row))


def _is_title(row: list[str]) -> bool:
    """Whether a row is blank, or is a title such as "Equity" or "Equity, as of 03/28/2024"."""
    count = filled_count(row)
    return count <= 1 or (count == 2 and _as_line(row[1:]).casefold().startswith("as of "))


def _header_rows(rows: list[list[str]], options: ReadOptions) -> list[int]:
    """Where each table starts. A header that is only repeated, as on a new page, starts none."""
    named = {plain(name) for name in (options.date_column, options.symbol_column, options.column) if name}
    known = _KNOWN_LABELS | named
    found: list[int] = []
    for at, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        if len(cells) < 2 or any(map(is_value, reversed(cells))):  # Numbers mostly stand on the right.
            continue
        above = rows[_first_title(rows, at) : at]
        after_a_gap = bool(found) and len(cells) > 2 and not all(map(any, above)) and not any(map(is_missing, cells))
        is_header = after_a_gap or len(known.intersection(map(plain, cells))) > 1
        is_repeat = bool(found) and row == rows[found[-1]] and not any(map(any, above))
        if is_header and not is_repeat:
            found.append(at)
    return found


def _first_title(rows: list[list[str]], header: int) -> int:
    """Where the titles and blank lines above a header begin."""
    start = header
    while start and _is_title(rows[start - 1]):
        start -= 1
    return start


def _tagged_statement(grid: Table, rows: list[list[str]]) -> StatementFile:
    tags = [plain(row[1]) for row in rows]
    short_rows = [row[2:] for row, tag in zip(rows, tags, strict=True) if tag == "data" and not any(row[4:])]
    facts = {plain(name): value for name, value, *_ in reversed(short_rows)}  # the first of a name counts
    account = [f"Account: {facts['account']}"] if "account" in facts else []

    cells = replace(grid, columns=grid.columns[2:], widths=None)
    headers = [at for at, tag in enumerate(tags) if tag == "header"]
    sections = []
    for start, end in pairwise([*headers, len(rows)]):
        title, _, *labels = rows[start]
        data = [at for at in range(start, end) if tags[at] == "data" and not rows[at][2].startswith("Total")]
        if data:
            sections.append(
                StatementSection(cells.body(np.array(data), [labels]), labels, [*account, " ".join(title.split())])
            )
    return StatementFile(grid, sections, list(map(_as_line, short_rows)), tagged=True, facts=facts)
