"""Finding the header, the symbols and the rows of a list: a table that has no series of dates."""

import re
from dataclasses import dataclass, replace

import numpy as np

from data_store.cells.date_spellings import is_written_date
from data_store.cells.numbers import holds_text, looks_like_number
from data_store.cells.symbols import no_column_of_symbols, symbol_in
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
from data_store.reading.shape.rows import (
    filled_count,
    header_position,
    named_column,
    note_skipped,
    refuse_shifted_cells,
)

_TOP_ROWS = 100  # searched for a header
_PROSE = re.compile(r"\s\S+\s|[:`#]|\s.*[a-z]|[a-z].*\s")  # BRK B with an empty cell is no note
_FOOTNOTE = re.compile(r"\w+:.*\s.*|\w+:|#.*")  # such as "Source: our own"


@dataclass(frozen=True)
class Listing:
    """The rows of a list, without titles, notes and totals."""

    table: Table
    symbol_column: int
    totals: Table | None = None  # the rows of totals, which are not in `table`

    @property
    def labels(self) -> list[str]:
        return self.table.labels or [""] * len(self.table.columns)

    @property
    def vendor(self) -> Vendor:
        return vendor_of(self.labels)

    def symbols(self) -> list[str]:
        cells = self.table.text(self.symbol_column).to_pylist()
        if all(map(is_written_date, cells)):
            raise no_column_of_symbols(self.table)
        return [symbol_in(cell, self.table, row) for row, cell in enumerate(cells)]

    def value_column(self, words: tuple[str, ...], options: ReadOptions, what: str, text: bool = False) -> int:
        """The column of `what`: the one that --column or one of `words` names, or else the only one that fits."""
        table = self.table
        if options.column:
            return named_column(table, table.header, options.column, "--column")
        labels = ["" if at == self.symbol_column else label for at, label in enumerate(self.labels)]
        found = first_named(labels, words)
        if found is None:
            found = self._only_fitting_column(words[0], what, text)

        named = [at for at, label in enumerate(labels) if plain(label) in words]
        if len(table.columns) > 2 or not named:
            rivals = [] if text else [at for at in named if not table.text(at).equals(table.text(found))]
            guessed = not named and not text and len(table.columns) != 2
            table.note_choice(f"{what} are", found, "--column", rivals, doubtful=bool(rivals) or guessed)
        return found

    def _only_fitting_column(self, usual_name: str, what: str, text: bool) -> int:
        table = self.table
        others = [at for at in range(len(table.columns)) if at != self.symbol_column and table.sample(at)]
        fitting = others if len(others) == 1 else [at for at in others if holds_text(table, at) == text]
        if len(fitting) == 1:
            label = self.labels[fitting[0]]
            # A weight or a price is not a quantity, even if it is the only number there.
            if text or not (field_of(label) or "%" in label):
                return fitting[0]
        problem = f"no column is named {usual_name!r} or is known to hold {what}."
        if not others:
            raise table.fault(problem)
        labels = listed(map(table.label, others), 12)
        raise table.fault(f"{problem} Rename one.").or_else(f"choose one with --column: {labels}")


def find_listing(grid: Table, words: tuple[str, ...], options: ReadOptions) -> Listing:
    """Find a list's header, symbols and rows. `words` are the likely labels of its values, which mark the header."""
    if grid.header:
        return Listing(grid, _symbol_column(grid, grid.labels, options))

    rows = grid.rows(range(len(grid)))
    header_row = _header_row(grid, rows, words, options)
    if header_row is None:
        header = []
        start = next(at for at, row in enumerate(rows) if any(row[1:]))
    else:
        header = [rows[header_row]]
        start = header_row + 1

    filled = [at for at in range(start, len(rows)) if any(rows[at])]
    below_header = grid.body(np.array(filled, int), header)
    column = _symbol_column(below_header, below_header.labels, options)
    last = max((at for at in filled if filled_count(rows[at]) > 1), default=0)
    kept = [at for at in filled if rows[at] not in header and not _is_aside(rows, at, column, start, last)]
    if not kept:
        raise grid.fault("there is a header, but no rows below it.")
    left_out = set(range(len(rows))) - set(kept)
    note_skipped(grid, [at for at in left_out if any(rows[at]) and rows[at] not in header])

    totals = [at for at in filled if at in left_out and any(map(TOTAL.fullmatch, rows[at]))]
    listing = Listing(grid.body(np.array(kept), header), column, grid.body(np.array(totals, int), header))
    if grid.widths is not None:
        _refuse_shifted_rows(listing, width=int(grid.widths[start - len(header)]))
    return listing


def _refuse_shifted_rows(listing: Listing, width: int) -> None:
    """Refuse a row that is wider or narrower than the header, but for those that may stop short."""
    body = listing.table
    assert body.widths is not None
    may_stop_short = np.zeros(len(body), bool)
    if plain(listing.labels[width - 1]) in END:  # a spell that is still open has no end
        may_stop_short[:] = True
    elif width > 4:  # Brokers leave out the empty cells at the end of a row of cash.
        may_stop_short[:] = [bool(CASH.fullmatch(cell)) for cell in body.text(listing.symbol_column).to_pylist()]
    widths = np.where(may_stop_short, np.maximum(body.widths, width), body.widths)
    refuse_shifted_cells(replace(body, widths=widths), width)


def _header_row(grid: Table, rows: list[list[str]], words: tuple[str, ...], options: ReadOptions) -> int | None:
    """The position of the header, or None if the list has none."""
    if options.header_line:
        return header_position(grid, options.header_line)
    wide_rows = [at for at, row in enumerate(rows[:_TOP_ROWS]) if any(row[1:])]
    if not wide_rows:
        error = grid.fault("there is only one column. If there should be more, put commas between them.")
        raise error.or_else("name the separator with --separator")

    symbol_words = (*SYMBOL, *LOOSE_SYMBOL, plain(options.symbol_column or "symbol"))
    value_words = (*words, plain(options.column or words[0]))

    def what_it_names(at: int) -> tuple[bool, bool]:
        if any(map(is_value, rows[at])):
            return False, False
        return first_named(rows[at], symbol_words) is not None, first_named(rows[at], value_words) is not None

    best = max(wide_rows, key=what_it_names)
    names_symbols, names_values = what_it_names(best)
    first = rows[wide_rows[0]]
    if names_symbols or (names_values and not any(map(looks_like_number, first))):
        return best

    # No label is known. The first row is data if it has a value or a cell that recurs, and a header over values.
    recurs = any(cell and cell == row[at] for row in rows[wide_rows[0] + 1 :] for at, cell in enumerate(first))
    if recurs or any(map(is_value, first)):
        return None
    if len(wide_rows) > 1 and any(map(is_value, rows[wide_rows[1]])):
        return wide_rows[0]
    line = grid.lines[wide_rows[0]]
    problem = f"this could be a header or data. Add a header such as 'symbol,{words[0]}'."
    raise grid.fault(problem, wide_rows[0]).or_else(f"use --header-line {line}")


def _symbol_column(body: Table, labels: list[str], options: ReadOptions) -> int:
    """The column that an option or a label names as symbols, or else the first that holds words of no known kind."""
    if options.symbol_column:
        return named_column(body, [labels], options.symbol_column, "--symbol-column")

    named = first_named(labels, vendor_of(labels).labels("symbol") + SYMBOL + LOOSE_SYMBOL)
    if named is not None:
        rivals = [at for at, label in enumerate(labels) if plain(label) in SYMBOL + LOOSE_SYMBOL and at != named]
        if rivals:
            doubtful = plain(labels[named]) in LOOSE_SYMBOL
            body.note_choice("symbols are", named, "--symbol-column", rivals, doubtful)
        return named

    known = {*GROUP, *START, *END, *ADDED, *REMOVED, *STATEMENT["account"]}
    unclaimed = [at for at in range(len(body.columns)) if not labels or plain(labels[at]) not in known]
    of_words = [at for at in unclaimed if not all(map(is_value, body.sample(at)))]
    first, *others = of_words or [0]
    if others and len(labels) > 2:
        body.note_choice("symbols are", first, "--symbol-column", others, doubtful=True)
    return first


def is_value(cell: str) -> bool:
    return looks_like_number(cell) or is_written_date(cell)


def _is_aside(rows: list[list[str]], at: int, column: int, start: int, last: int) -> bool:
    """Whether a row is a note, a total or a row of units. The rows of several cells run from `start` to `last`."""
    row = rows[at]
    cells = [cell for cell in row if cell]
    label = row[column] or cells[0]
    if TOTAL.fullmatch(label) and (label.upper() != label or label.endswith("TOTAL")):  # SUM is also a ticker
        return True
    if at == start and all(map(is_unit, cells)) and not re.fullmatch(r"\w+", row[column]):
        return True
    if len(cells) == 1:
        below_a_gap = at > last and not any(rows[at - 1])
        return below_a_gap or bool(_PROSE.search(label))
    return at == last and bool(_FOOTNOTE.fullmatch(label)) and not any(map(looks_like_number, cells))
