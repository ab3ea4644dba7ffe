"""Cutting a statement into its tables, and reading what the lines around them say."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.dates import read_dates
from data_store.cells.numbers import is_missing
from data_store.cells.vendors import TAGGED, TITLES, vendor_of
from data_store.cells.vocabulary import LOOSE_SYMBOL, QUANTITY, STATEMENT, SYMBOL, first_named, plain
from data_store.files.table import Table
from data_store.findings import Finding
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing, find_listing, is_value

_KNOWN = {*SYMBOL, *LOOSE_SYMBOL, *QUANTITY, *(word for words in STATEMENT.values() for word in words)}
_DATING = re.compile(
    r"\b(as of|as at|date downloaded|period|holdings date|effective date|fondsposition(en)? per)\b", re.IGNORECASE
)
_DATE = re.compile(
    r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}|\d\d?[-/. ]+[^\W\d]{3,9}(?:[-/., ]+\d{2,4}|\d{4})|"
    r"\b[^\W\d]{3,9}[-. ]+\d\d?[-, ]+\d{4}"
)


@dataclass(frozen=True)
class Section:
    """One table of a statement. `grid` still has its title lines and totals, unless it has a header already."""

    grid: Table
    labels: list[str]
    titles: list[str]

    def has(self, words: tuple[str, ...]) -> bool:
        return first_named(self.labels, words) is not None

    def said(self, what: str) -> str:
        """The "account" or the "symbol" that a title names."""
        found = (pattern.fullmatch(title) for title in reversed(self.titles) for pattern in TITLES)
        return next((" ".join(each[what].split()) for each in found if each and what in each.re.groupindex), "")

    def listing(self, options: ReadOptions) -> Listing:
        if self.said("symbol") and not self.has(SYMBOL) and not options.symbol_column:
            options = options.model_copy(update={"symbol_column": "1"})  # where the rows of totals are labelled
        found = find_listing(self.grid, QUANTITY, options)
        if not options.symbol_column and plain(label := found.labels[found.symbol_column]) in STATEMENT["account"]:
            raise found.table.fault(f"no column names the symbols, as {label!r} names accounts. Add a column 'symbol'.")
        return found


@dataclass(frozen=True)
class StatementFile:
    grid: Table
    sections: list[Section]
    remarks: list[str]  # the lines that are not rows of a table
    tagged: bool = False

    def options(self, given: ReadOptions) -> ReadOptions:
        """In a tagged statement the decimal mark is always a point, so that "1,000" is a thousand."""
        return given.model_copy(update={"decimal": "."}) if self.tagged and not given.decimal else given

    def holding(self, content: str, fits: list[bool]) -> list[Section]:
        """The sections with "positions" or "trades": known by their titles, or else those that fit."""
        if self.tagged:
            fits = [bool(re.fullmatch(TAGGED.sections[content], section.titles[-1], re.I)) for section in self.sections]
        elif len(self.sections) == 1:
            return self.sections
        others = [
            repr(section.titles[-1][:40]) if section.titles else f"from {section.grid.line(0)}"
            for section, fit in zip(self.sections, fits, strict=True)
            if not fit
        ]
        if others:
            self.grid.note("tables_not_read", f"tables not read as {content}: {', '.join(dict.fromkeys(others))}")
        return [section for section, fit in zip(self.sections, fits, strict=True) if fit]

    def stated_date(self, listing: Listing, options: ReadOptions) -> pd.Timestamp | None:
        """The date of the export: a column's, if every row has the same, or the last in a line such as "As of …"."""
        labels = listing.labels
        written = [found[-1] for line in self.remarks if _DATING.search(line) and (found := _DATE.findall(line))]
        if (column := first_named(labels, STATEMENT["as_of"])) is not None:
            cells = {cell for cell in pc.unique(listing.table.text(column)).to_pylist() if not is_missing(cell)}
            written = [*cells, *written] if len(cells) == 1 else written
        if not written:
            return None
        american = any(re.search(r"[ap]\.?m\.? ET\b", line, re.IGNORECASE) for line in self.remarks)
        if american and not options.date_order and re.match(r"(0?\d|1[0-2])/", written[0]):
            options = options.model_copy(update={"date_order": "mdy"})
        table = replace(self.grid, header=[labels], lines=np.repeat(self.grid.lines[0], 1), notes=[])
        return pd.Timestamp(dates_of(table, written[:1], options)[0])


def dates_of(table: Table, cells: list[str], options: ReadOptions, rows: list[int] | None = None) -> np.ndarray:
    """The days of cells from some rows of a table. In "01/16/2024 as of 01/15/2024" the second counts."""
    bare = pa.array([re.sub(r".* as of |(?<=\d);.*", "", cell) for cell in cells], pa.string())
    labels = table.header[-1] if table.header else []
    notes: list[Finding] = []
    column = replace(table, columns=[bare], lines=table.lines[rows or slice(None)], header=[["date"]], notes=notes)
    days = read_dates(column, 0, options, series=False, usual=vendor_of(labels).date_order)
    for note in notes:
        if note.code == "date_order":
            table.report(note)
    return days.astype("datetime64[us]")


def read_statement(grid: Table, options: ReadOptions) -> StatementFile:
    if grid.header:
        return StatementFile(grid, [Section(grid, grid.header[-1], [])], [])
    rows = grid.rows(range(len(grid)))
    if len(grid.columns) > 3 and 2 * sum(row[1].casefold() in ("header", "data") for row in rows) > sum(map(any, rows)):
        return _tagged_statement(grid, rows)
    headers = [] if options.header_line else _header_rows(rows)
    starts = [0, *(_first_title(rows, at) for at in headers[1:]), len(rows)]
    sections = []
    for at, (start, end) in zip(headers, pairwise(starts), strict=False):
        if len(headers) == 1 or any(sum(map(bool, row)) > 1 for row in rows[at + 1 : end]):
            part = grid.body(np.arange(start, end), [])
            sections.append(Section(part, rows[at], [_line(row) for row in rows[start:at] if any(row)]))
    first = headers[0] if headers else 0
    remarks = [_line(row) for at, row in enumerate(rows) if at < first or row.count("") == len(row) - 1]
    return StatementFile(grid, sections or [Section(grid, [], [])], remarks)


def _line(row: list[str]) -> str:
    return " ".join(filter(None, row))


def _header_rows(rows: list[list[str]]) -> list[int]:
    """Where each table starts. A header that is only repeated, as on a new page, starts none."""
    found: list[int] = []
    for at, row in enumerate(rows):
        cells = [cell for cell in row if cell]
        if len(cells) < 2 or any(map(is_value, cells)):
            continue
        above = rows[_first_title(rows, at) : at]
        after_a_gap = bool(found) and len(cells) > 2 and not all(map(any, above)) and not any(map(is_missing, cells))
        is_header = after_a_gap or len(_KNOWN.intersection(map(plain, cells))) > 1
        if is_header and (not found or row != rows[found[-1]] or any(map(any, above))):
            found.append(at)
    return found


def _first_title(rows: list[list[str]], header: int) -> int:
    while header and sum(map(bool, rows[header - 1])) <= 1:
        header -= 1
    return header


def _tagged_statement(grid: Table, rows: list[list[str]]) -> StatementFile:
    """Each line starts with its section's title, and with Header, Data or Total."""
    cells, tags = replace(grid, columns=grid.columns[2:], widths=None), [plain(row[1]) for row in rows]
    facts = [row[2:] for row, tag in zip(rows, tags, strict=True) if tag == "data" and not any(row[4:])]
    accounts = [f"Account: {fact[1]}" for fact in facts if plain(fact[0]) == "account"][:1]
    sections = []
    for start, end in pairwise([*(at for at, tag in enumerate(tags) if tag == "header"), len(rows)]):
        title, _, *labels = rows[start]
        if data := [at for at in range(start, end) if tags[at] == "data" and not rows[at][2].startswith("Total")]:
            sections.append(Section(cells.body(np.array(data), [labels]), labels, [*accounts, " ".join(title.split())]))
    return StatementFile(grid, sections, list(map(_line, facts)), tagged=True)
