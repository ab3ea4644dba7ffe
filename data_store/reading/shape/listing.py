"""Finding the header, the symbols and the rows of a list: a table that has no series of dates."""

import re
from dataclasses import dataclass, replace

import numpy as np

from data_store.cells.date_spellings import is_written_date
from data_store.cells.numbers import holds_text, looks_like_number
from data_store.cells.symbols import symbol_in
from data_store.cells.vendors import Vendor, vendor_of
from data_store.cells.vocabulary import (
    ADDED,
    CASH,
    END,
    GROUP,
    LOOSE_SYMBOL,
    REMOVED,
    START,
    STATEMENT,
    SYMBOL,
    TOTAL,
    field_of,
    first_named,
    is_unit,
    plain,
)
from data_store.errors import listed
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.shape.rows import header_position, named_column, note_skipped, refuse_shifted_cells


@dataclass(frozen=True)
class Listing:
    """The rows of a list, without titles, notes and totals."""

    table: Table
    symbol_column: int

    @property
    def labels(self) -> list[str]:
        return self.table.header[-1] if self.table.header else [""] * len(self.table.columns)

    @property
    def vendor(self) -> Vendor:
        return vendor_of(self.labels)

    def symbols(self) -> list[str]:
        cells = self.table.text(self.symbol_column).to_pylist()
        if all(map(is_written_date, cells)):
            raise self.table.fault("no column names the symbols. Add one, or choose it with --symbol-column.")
        return [symbol_in(cell, self.table, row) for row, cell in enumerate(cells)]

    def value_column(self, words: tuple[str, ...], options: ReadOptions, what: str, text: bool = False) -> int:
        table = self.table
        if options.column:
            return named_column(table, table.header, options.column, "--column")
        found = first_named(["" if at == self.symbol_column else label for at, label in enumerate(self.labels)], words)
        if found is None:
            others = [at for at in range(len(table.columns)) if at != self.symbol_column and table.sample(at)]
            fitting = [at for at in others if holds_text(table, at) == text or len(others) == 1]
            # A weight or a price is not a quantity, even if it is the only number there.
            if len(fitting) != 1 or (
                not text and (field_of(self.labels[fitting[0]]) or "%" in self.labels[fitting[0]])
            ):
                choice = f" Choose one with --column: {listed(map(table.label, others), 12)}." if others else ""
                raise table.fault(f"no column is named {words[0]!r} or is known to hold {what}.{choice}")
            found = fitting[0]
        named = [at for at, label in enumerate(self.labels) if plain(label) in words and at != self.symbol_column]
        if len(table.columns) > 2 or not named:
            rivals = [at for at in named if not text and not table.text(at).equals(table.text(found))]
            doubtful = bool(rivals) or not (named or text or len(table.columns) == 2)
            table.note_choice(f"{what} are", found, "--column", rivals, doubtful=doubtful)
        return found


def find_listing(grid: Table, words: tuple[str, ...], options: ReadOptions) -> Listing:
    """`words` are the likely labels of the values, which help to find the header."""
    if grid.header:
        return Listing(grid, _symbol_column(grid, grid.header[-1], options))
    rows = grid.rows(range(len(grid)))
    at = _header_row(grid, rows, words, options)
    header = [] if at is None else [rows[at]]
    start = next(at for at, row in enumerate(rows) if any(row[1:])) if at is None else at + 1
    filled = [at for at in range(start, len(rows)) if any(rows[at])]
    column = _symbol_column(grid.body(np.array(filled, int), header), header[0] if header else [], options)
    last = max((at for at in filled if sum(map(bool, rows[at])) > 1), default=0)
    kept = [at for at in filled if [rows[at]] != header and not _is_aside(rows, at, column, start, last)]
    if not kept:
        raise grid.fault("there is a header, but no rows below it.")
    note_skipped(grid, [at for at in set(range(len(rows))) - set(kept) if any(rows[at]) and [rows[at]] != header])
    body = grid.body(np.array(kept), header)
    if grid.widths is not None:
        width = int(grid.widths[start - len(header)])
        optional_end = bool(header) and plain(header[0][width - 1]) in END
        # Brokers leave out the empty cells at the end of a row of cash.
        may_stop = optional_end or (width > 4 and np.array([bool(CASH.fullmatch(rows[at][column])) for at in kept]))
        refuse_shifted_cells(replace(body, widths=np.maximum(grid.widths[kept], width * may_stop)), width)
    return Listing(body, column)


def _header_row(grid: Table, rows: list[list[str]], words: tuple[str, ...], options: ReadOptions) -> int | None:
    if options.header_line:
        return header_position(grid, options.header_line)
    symbols = (*SYMBOL, *LOOSE_SYMBOL, plain(options.symbol_column or "symbol"))
    words = (*words, plain(options.column or words[0]))
    wide_rows = [at for at, row in enumerate(rows[:100]) if any(row[1:])]
    if not wide_rows:
        raise grid.fault("there is only one column. If there should be more, name the separator with --separator.")

    def merit(at: int) -> int:
        if any(is_value(cell) for cell in rows[at]):
            return 0
        return 2 * (first_named(rows[at], symbols) is not None) + (first_named(rows[at], words) is not None)

    best = max(wide_rows, key=merit)
    first = rows[wide_rows[0]]
    if merit(best) == 3 or (merit(best) and not any(map(looks_like_number, first))) or merit(best) == 2:
        return best
    recurs = any(cell and cell == row[at] for row in rows[wide_rows[0] + 1 :] for at, cell in enumerate(first))
    if recurs or any(is_value(cell) for cell in first):
        return None
    if any(looks_like_number(cell) or is_written_date(cell) for at in wide_rows[1:2] for cell in rows[at]):
        return wide_rows[0]
    line = grid.lines[wide_rows[0]]
    problem = f"this could be a header or data. Add a header such as 'symbol,{words[0]}', or use --header-line {line}."
    raise grid.fault(problem, wide_rows[0])


def _symbol_column(body: Table, labels: list[str], options: ReadOptions) -> int:
    if options.symbol_column:
        return named_column(body, [labels], options.symbol_column, "--symbol-column")
    own = vendor_of(labels).labels("symbol")
    if (named := first_named(labels, own + SYMBOL + LOOSE_SYMBOL)) is not None:
        rivals = [at for at, label in enumerate(labels) if plain(label) in SYMBOL + LOOSE_SYMBOL and at != named]
        if rivals:
            body.note_choice("symbols are", named, "--symbol-column", rivals, plain(labels[named]) in LOOSE_SYMBOL)
        return named
    known = {*GROUP, *START, *END, *ADDED, *REMOVED, *STATEMENT["account"]}
    unclaimed = [at for at in range(len(body.columns)) if not labels or plain(labels[at]) not in known]
    first, *others = [at for at in unclaimed if not all(map(is_value, body.sample(at)))] or [0]
    if others and len(labels) > 2:
        body.note_choice("symbols are", first, "--symbol-column", others, doubtful=True)
    return first


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or is_written_date(cell)


def _is_aside(rows: list[list[str]], at: int, column: int, start: int, last: int) -> bool:
    """Whether a row is a note, a total or a row of units."""
    row = rows[at]
    cells = [cell for cell in row if cell]
    label = row[column] or cells[0]
    if TOTAL.fullmatch(label) and (label.upper() != label or label.endswith("TOTAL")):  # SUM is also a ticker
        return True
    if at == start and all(map(is_unit, cells)) and not re.fullmatch(r"\w+", row[column]):
        return True
    apart = at > last and not any(rows[at - 1])
    if len(cells) == 1:  # BRK B with an empty cell is no note
        return bool(re.search(r"\s\S+\s|[:`#]|\s.*[a-z]|[a-z].*\s", label)) or apart
    return not any(map(looks_like_number, cells)) and bool(re.fullmatch(r"\w+:.*\s.*|\w+:|#.*", label)) and at == last
