"""Tables with a row for each symbol and no series of dates: groups, membership spells and undated share counts."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.cells.date_spellings import is_written_date
from data_store.cells.dates import read_dates
from data_store.cells.numbers import MISSING, holds_text, is_missing, looks_like_number, read_numbers
from data_store.cells.symbols import name_in, symbol_in
from data_store.cells.vocabulary import (
    END,
    GROUP,
    LOOSE_SYMBOL,
    QUANTITY,
    START,
    SYMBOL,
    TOTAL,
    field_of,
    first_named,
    is_unit,
    plain,
)
from data_store.dataset import Tables
from data_store.errors import listed
from data_store.files.table import Table, matches
from data_store.options import ReadOptions
from data_store.reading.shape.rows import header_position, named_column, note_skipped, refuse_shifted_cells

SHARE_COUNT = ("sharesoutstanding", "outstandingshares", "sharecount", *QUANTITY)
_STILL_OPEN = rf"{MISSING}|present|current|now|today|open|ongoing|active|.*9999.*"


@dataclass(frozen=True)
class Listing:
    """The rows of a list, without titles, notes and totals."""

    table: Table
    symbol_column: int

    @property
    def labels(self) -> list[str]:
        return self.table.header[-1] if self.table.header else [""] * len(self.table.columns)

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
        if len(table.columns) > 2 or plain(self.labels[found]) not in words:
            table.notes.append(f"{what} are from column {table.label(found)} (--column)")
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
        refuse_shifted_cells(replace(body, widths=np.maximum(grid.widths[kept], width * optional_end)), width)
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
        if any(_is_value(cell) for cell in rows[at]):
            return 0
        return 2 * (first_named(rows[at], symbols) is not None) + (first_named(rows[at], words) is not None)

    best = max(wide_rows, key=merit)
    first = rows[wide_rows[0]]
    if merit(best) == 3 or (merit(best) and not any(map(looks_like_number, first))) or merit(best) == 2:
        return best
    recurs = any(cell and cell == row[at] for row in rows[wide_rows[0] + 1 :] for at, cell in enumerate(first))
    if recurs or any(_is_value(cell) for cell in first):
        return None
    if any(looks_like_number(cell) or is_written_date(cell) for at in wide_rows[1:2] for cell in rows[at]):
        return wide_rows[0]
    line = grid.lines[wide_rows[0]]
    problem = f"this could be a header or data. Add a header such as 'symbol,{words[0]}', or use --header-line {line}."
    raise grid.fault(problem, wide_rows[0])


def _symbol_column(body: Table, labels: list[str], options: ReadOptions) -> int:
    if options.symbol_column:
        return named_column(body, [labels], options.symbol_column, "--symbol-column")
    if (named := first_named(labels, SYMBOL + LOOSE_SYMBOL)) is not None:
        return named
    known = {*GROUP, *START, *END}
    unclaimed = [at for at in range(len(body.columns)) if not labels or plain(labels[at]) not in known]
    return next((at for at in unclaimed if not all(map(_is_value, body.sample(at)))), 0)


def _is_value(cell: str) -> bool:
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


def read_groups(grid: Table, options: ReadOptions) -> Tables:
    listing = find_listing(grid, GROUP, options)
    column = listing.value_column(GROUP, options, "groups", text=True)
    # NA is North America as often as it is nothing.
    cells = listing.table.text(column).to_pylist()
    absent = {cell for cell in cells if (is_missing(cell) and cell != "NA") or cell in options.missing}
    groups = [None if cell in absent else name_in(cell, listing.table, row) for row, cell in enumerate(cells)]
    return {"groups": _by_symbol(listing, groups, "group")}


def read_undated_shares(grid: Table, options: ReadOptions) -> Tables:
    listing = find_listing(grid, SHARE_COUNT, options)
    column = listing.value_column(SHARE_COUNT, options, "share counts")
    counts = read_numbers(listing.table, [column], options, counts=[column])[column].values
    if (wrong := counts <= 0).any():
        row = int(wrong.argmax())
        raise listing.table.fault(f"{counts[row]:g} is not a share count. Correct or empty the cell.", row, column)
    grid.notes.append("warning: these counts have no dates, so a study applies them to all its history")
    return {"undated_shares": _by_symbol(listing, [None if np.isnan(n) else float(n) for n in counts], "shares")}


def _by_symbol(listing: Listing, values: list, name: str) -> pd.DataFrame:
    table, symbols = listing.table, listing.symbols()
    rows: dict[str, int] = {}
    for row, (symbol, value) in enumerate(zip(symbols, values, strict=True)):
        if value is not None and values[first := rows.setdefault(symbol, row)] != value:
            both = f"{values[first]!r} on {table.line(first)} and {value!r} on {table.line(row)}"
            raise table.fault(f"{symbol} has two values: {both}. Keep one.")
    if not rows:
        raise table.fault(f"the {name} column has no values.")
    if blank := [symbol for symbol in dict.fromkeys(symbols) if symbol not in rows]:
        table.notes.append(f"no value for {listed(blank)}")
    return pd.DataFrame({"symbol": list(rows), name: [values[row] for row in rows.values()]})


def read_membership(grid: Table, options: ReadOptions) -> Tables:
    listing = find_listing(grid, START + END, options)
    table = listing.table
    start, end = _spell_columns(listing, options)
    ends = pa.array([""] * len(table)) if end is None else table.text(end)
    closed = np.flatnonzero(~matches(ends, _STILL_OPEN) & ~np.isin(ends.to_pylist(), options.missing))
    # Both columns are read as one, so that a 31 in either settles the order of day and month.
    cells = pa.concat_arrays([table.text(start), ends.take(closed)])
    both = replace(table, columns=[cells], lines=np.r_[table.lines, table.lines[closed]], header=[["start or end"]])
    days = read_dates(both, 0, options, series=False).astype("datetime64[us]")
    spells = pd.DataFrame({"symbol": listing.symbols(), "start": days[: len(table)]})
    spells["end"] = pd.Series(days[len(table) :], index=closed)
    if (backwards := spells["end"] < spells["start"]).any():
        raise table.fault(
            "the spell ends before it starts. Correct it, or check --date-order.", int(backwards.idxmax())
        )
    spells = spells.drop_duplicates()
    if (twice := spells.duplicated(["symbol", "start"], keep=False)).any():
        pair = spells[twice].sort_values(["symbol", "start"], kind="stable").index[:2]
        lines = " and ".join(table.line(row) for row in pair)
        raise table.fault(f"{spells['symbol'][pair[0]]} has two spells with one start, on {lines}. Keep one.")
    return {"membership": spells.sort_values(["symbol", "start"], ignore_index=True)}


def _spell_columns(listing: Listing, options: ReadOptions) -> tuple[int, int | None]:
    table = listing.table
    start, end = first_named(listing.labels, START), first_named(listing.labels, END)
    if options.date_column:
        start = named_column(table, table.header, options.date_column, "--date-column")
    spare = [
        at for at in range(len(table.columns)) if at not in (start, end) and any(map(is_written_date, table.sample(at)))
    ]
    if start is None and spare and (len(spare) > 1 or end is not None or not table.header):
        start = spare.pop(0)
    if start is None:
        raise table.fault(
            "membership needs columns symbol, start and end. Rename them, or use --date-column for start."
        )
    if end is None and spare:
        end = spare[0]
    until = "have no end" if end is None else f"end at column {table.label(end)}"
    table.notes.append(f"spells start at column {table.label(start)} and {until}")
    return start, end
