"""Finding where a table's dates are: down a column, across the top, or given by --start."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.cells.date_spellings import Form, is_written_date, parts_of
from data_store.cells.dates import read_dates
from data_store.cells.numbers import looks_like_number
from data_store.cells.vendors import vendor_of
from data_store.cells.vocabulary import DATE, LOOSE_SYMBOL, SYMBOL, first_named, plain
from data_store.files.table import Table, columns_of
from data_store.options import ReadOptions
from data_store.periods import MONTHS
from data_store.reading.shape.blocks import table_body
from data_store.reading.shape.rows import header_position, named_column, note_skipped, refuse_shifted_cells
from data_store.reading.shape.split_dates import month_by_month, with_dotted_months, with_joined_date
from data_store.reading.shape.stacked import with_fields_spread

_TOP_ROWS = 60  # searched for a header


@dataclass(frozen=True)
class Dated:
    """A table's body, with each row's day."""

    table: Table
    date_column: int | None  # None where the dates were made from --start
    days: np.ndarray


def find_dated(grid: Table, options: ReadOptions) -> Dated | None:
    """The table that `options` ask for, or None if the file has no dates."""
    if options.header_line and not grid.header:
        grid = grid.body(np.arange(header_position(grid, options.header_line), len(grid)), [])
    if options.start or options.frequency:
        return _bare_matrix(grid, options)
    if pa.types.is_date(grid.columns[0].type):  # clean bars
        return Dated(grid, 0, read_dates(grid, 0, options))
    column = _date_column(grid, options)
    if column is None or options.date_column:
        grid, column = with_dotted_months(grid, _top(grid), column) or (grid, column)
    if not options.date_column and (column is None or _holds_periods(grid, column)):
        grid, column = with_joined_date(grid, _top(grid), column) or (grid, column)
    if (column is None or _date_count(grid, column) < 2) and (turned := _turned(grid, options)):
        grid, column = turned, 0
    if column is None:
        return None
    if (body := grid if grid.header else table_body(grid, column, options)) is None:
        return None
    days = read_dates(body, column, options)
    if options.layout != "wide" and (monthly := month_by_month(body, days)):
        return Dated(monthly[0], 0, monthly[1])
    return Dated(with_fields_spread(body), column, days)


def _top(grid: Table) -> list[list[str]]:
    return grid.header or grid.rows(range(min(len(grid), _TOP_ROWS)))


def _holds_periods(grid: Table, column: int) -> bool:
    return any(parts_of(cell).form == Form.MONTH for cell in grid.sample(column, 3))


def _date_column(grid: Table, options: ReadOptions) -> int | None:
    if not grid.header and not options.date_column and plain(str(grid.columns[0][0].as_py())) == "date":
        return 0 if any(parts_of(cell).form for cell in grid.sample(0, 3)) else _any_date_column(grid, options)
    return _any_date_column(grid, options)


def _any_date_column(grid: Table, options: ReadOptions) -> int | None:
    top = _top(grid)
    if options.date_column:
        return named_column(grid, top[::-1], options.date_column, "--date-column")
    written = [
        at for at in range(len(grid.columns)) if _date_share(grid, at, written=True) > 0 and not _is_label(grid, at)
    ]
    for row in top:
        words = vendor_of(row).labels("date") + DATE
        named = [label if plain(label) in words and _date_share(grid, at) > 0 else "" for at, label in enumerate(row)]
        at = first_named(named, words)
        if at is not None and (at in written or not written or plain(row[at]) == "date"):
            return at
    if written:
        best = max(written, key=lambda at: _date_share(grid, at, written=True) > 0.3)
        # One date in a file of many rows is a detail of the export, not a column.
        if _date_share(grid, best, written=True) > 0.3:
            return best
    symbols = any(plain(row[0]) in SYMBOL + LOOSE_SYMBOL for row in top)
    return 0 if not symbols and _counts_dates(grid, top) else None


def _is_label(grid: Table, column: int) -> bool:
    """Whether a column's only date is its name, such as Dec 10 over the returns of the tenth decile."""
    if grid.header:
        return False
    first, *rest = grid.sample(column) or [""]
    return parts_of(first).form == Form.MONTH and bool(rest) and not any(map(is_written_date, rest))


def _date_count(grid: Table, column: int) -> int:
    return sum(parts_of(cell).form != Form.NONE for cell in grid.sample(column, 3))


def _date_share(grid: Table, column: int, written: bool = False) -> float:
    cells = grid.columns[column]
    if pa.types.is_timestamp(cells.type):
        return 1.0
    if written and not pa.types.is_string(cells.type):
        return 0.0
    sample = grid.sample(column)
    return sum(is_written_date(c) if written else parts_of(c).form != Form.NONE for c in sample) / max(1, len(sample))


def _counts_dates(grid: Table, top: list[list[str]]) -> bool:
    """Whether a first column of plain numbers, with no telling name, runs in order as 202401 or 45292 would."""
    numbers = [row[0] for row in top if looks_like_number(row[0])] if not grid.header else grid.sample(0)
    numbers = [cell for cell in numbers if len(cell) == len(numbers[0])]
    if not numbers or not all(cell.isdecimal() and parts_of(cell).form for cell in numbers):
        return False
    unnamed = any(not row[0] and any(row) for row in top)
    steps = np.diff([int(cell) for cell in numbers])
    enough = len(steps) > (0 if len(numbers[0]) in (6, 8) else 1)
    return unnamed or (enough and bool((steps >= 0).all() or (steps <= 0).all()))


def _turned(grid: Table, options: ReadOptions) -> Table | None:
    """A table with dates across the top and symbols down the side, turned round."""
    for at, row in enumerate(grid.header[-1:] or _top(grid)):
        first = next((column for column, cell in enumerate(row) if column and is_written_date(cell)), len(row))
        cells = [cell for cell in row[first:] if cell]
        if len(cells) > 1 and all(map(is_written_date, cells)) and not any(map(looks_like_number, row[1:first])):
            side = _symbols_down_the_side(replace(grid, header=[row]), first, options)
            rows = [row, *grid.rows(range(0 if grid.header else at + 1, len(grid)))]
            rows = [[each[side], *each[first:]] for each in rows]
            turned = [list(cells) for cells in zip(*(row for row in rows if any(row[1:])), strict=True)]
            grid.note("layout", "dates run across the top, and symbols down the side")
            columns, lines = columns_of(turned, len(turned[0])), np.arange(1, len(turned) + 1)
            return replace(grid, columns=columns, lines=lines, header=[], widths=None, unit="field")
    return None


def _symbols_down_the_side(table: Table, count: int, options: ReadOptions) -> int:
    """Which of the first `count` columns names the rows."""
    if options.symbol_column:
        return named_column(table, table.header, options.symbol_column, "--symbol-column")
    side = first_named(table.header[0][:count], SYMBOL + LOOSE_SYMBOL)
    if count > 1:
        others = [at for at in range(count) if at != (side or 0)]
        table.note_choice("symbols are", side or 0, "--symbol-column", others, doubtful=side is None)
    return side or 0


def _bare_matrix(grid: Table, options: ReadOptions) -> Dated:
    """Rows of numbers, oldest first, dated from `start` at a `frequency`."""
    if not options.start or not options.frequency:
        raise grid.fault("a table with no dates needs both --start and --frequency.")
    if any(_date_share(grid, at, written=True) > 0.3 for at in range(len(grid.columns))):
        raise grid.fault("the table has dates of its own. Leave out --start and --frequency.")
    body = grid
    if not grid.header:
        rows = grid.rows(range(len(grid)))
        data = [any(map(looks_like_number, row)) for row in rows]
        data[0] &= not options.header_line
        if not any(data):
            raise grid.fault("there are no numbers. If there should be, name the separator with --separator.")
        first, last = data.index(True), len(data) - data[::-1].index(True)
        blank_line = np.zeros(len(grid), bool) if grid.widths is None else grid.widths <= (len(grid.columns) > 1)
        kept = np.array([at for at in range(first, last) if data[at] or not blank_line[at]])
        header = [row for row in rows[:first] if sum(map(bool, row)) >= sum(map(bool, rows[first]))][-1:]
        body = grid.body(kept, header)
        note_skipped(
            grid, [at for at in (*range(first), *range(last, len(rows))) if any(rows[at]) and [rows[at]] != header]
        )
        refuse_shifted_cells(body, len(grid.columns) if body.widths is None else int(np.median(body.widths)))
    start, steps = np.datetime64(options.start), np.arange(len(body))
    if options.frequency == "daily":
        days = np.busday_offset(start, steps, roll="forward")
    elif options.frequency == "weekly":
        days = start + 7 * steps
    else:
        months = start.astype("datetime64[M]") + MONTHS[options.frequency] * steps
        day = 31 if pd.Timestamp(start).is_month_end else options.start.day
        days = np.minimum(months.astype("datetime64[D]") + (day - 1), (months + 1).astype("datetime64[D]") - 1)
    grid.note("dates_made_up", f"the dates are made up: {options.frequency} from {days[0]}, oldest row first")
    return Dated(body, None, days)
