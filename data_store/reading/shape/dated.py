"""Finding where a table's dates are: down a column, across the top, or given by --start."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.cells.date_spellings import Form, is_date, is_written_date, parts_of
from data_store.cells.dates import read_dates
from data_store.cells.numbers import looks_like_number
from data_store.cells.vendors import vendor_of
from data_store.cells.vocabulary import ANNOUNCED, DATE, LOOSE_SYMBOL, SYMBOL, first_named, plain
from data_store.errors import counted
from data_store.files.table import Table, columns_of
from data_store.options import ReadOptions
from data_store.periods import MONTHS
from data_store.reading.shape.blocks import table_body
from data_store.reading.shape.rows import (
    filled_count,
    header_position,
    named_column,
    note_skipped,
    refuse_shifted_cells,
)
from data_store.reading.shape.split_dates import month_by_month, with_dotted_months, with_joined_date
from data_store.reading.shape.stacked import with_fields_spread

_TOP_ROWS = 60  # searched for a header
_DATASTREAM_ERROR = "$$ER"
_LEAST_DATE_SHARE = 0.3  # a date or two among many rows are details of the export, and no column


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
    if pa.types.is_date(grid.columns[0].type):  # typed already, by `bars_table`
        return Dated(grid, 0, read_dates(grid, 0, options))

    grid, column = _with_dates_in_a_column(grid, options)
    if column is None:
        return None
    body = grid if grid.header else table_body(grid, column, options)
    if body is None:
        return None

    days = read_dates(body, column, options)
    if options.layout != "wide" and (factsheet := month_by_month(body, days)):
        series, month_ends = factsheet
        return Dated(series, 0, month_ends)
    return Dated(with_fields_spread(body), column, days)


def _with_dates_in_a_column(grid: Table, options: ReadOptions) -> tuple[Table, int | None]:
    """The table with whole dates down one column, and that column; None for it if there are no dates."""
    column = _date_column(grid, options)
    if column is None or options.date_column:
        grid, column = with_dotted_months(grid, _top(grid), column) or (grid, column)
    if not options.date_column and (column is None or _holds_periods(grid, column)):
        grid, column = with_joined_date(grid, _top(grid), column) or (grid, column)
    if column is None or sum(map(is_date, grid.sample(column, 3))) < 2:
        turned = _turned(grid, options)
        if turned is not None:
            return turned, 0
    return grid, column


def _top(grid: Table) -> list[list[str]]:
    return grid.header or grid.rows(range(min(len(grid), _TOP_ROWS)))


def _holds_periods(grid: Table, column: int) -> bool:
    return any(parts_of(cell).form == Form.MONTH for cell in grid.sample(column, 3))


def _date_column(grid: Table, options: ReadOptions) -> int | None:
    """The column of dates: the one that an option or a label names, or else the one whose cells look the part."""
    if options.date_column:
        return named_column(grid, _top(grid)[::-1], options.date_column, "--date-column")
    starts_with_date = not grid.header and plain(str(grid.columns[0][0].as_py())) == "date"
    if starts_with_date and any(map(is_date, grid.sample(0, 3))):
        return 0

    top = _top(grid)
    shares = {at: _date_share(grid, at, written=True) for at in range(len(grid.columns))}
    written = [at for at, share in shares.items() if share > 0 and not _is_label(grid, at)]
    for row in top:
        at = _labelled_as_dates(grid, row)
        if at is not None and (at in written or not written or plain(row[at]) == "date"):
            return at
    # The day on which a row was announced is not the day that it is about.
    written.sort(key=lambda at: any(plain(row[at]) in ANNOUNCED for row in top))
    for at in written:
        if shares[at] > _LEAST_DATE_SHARE:
            return at
    starts_with_symbols = any(plain(row[0]) in SYMBOL + LOOSE_SYMBOL for row in top)
    return 0 if not starts_with_symbols and _counts_dates(grid, top) else None


def _labelled_as_dates(grid: Table, row: list[str]) -> int | None:
    """The column that `row` labels as dates, of those that hold any."""
    words = vendor_of(row).labels("date") + DATE
    labels = [label if plain(label) in words and _date_share(grid, at) > 0 else "" for at, label in enumerate(row)]
    return first_named(labels, words)


def _is_label(grid: Table, column: int) -> bool:
    """Whether a column's only date is its name, such as Dec 10 over the returns of the tenth decile."""
    if grid.header:
        return False
    first, *rest = grid.sample(column) or [""]
    return parts_of(first).form == Form.MONTH and bool(rest) and not any(map(is_written_date, rest))


def _date_share(grid: Table, column: int, written: bool = False) -> float:
    """The part of a column's cells that can be dates; with `written`, that can be nothing else."""
    if pa.types.is_timestamp(grid.columns[column].type):
        return 1.0
    if written and not grid.is_text(column):
        return 0.0
    sample = grid.sample(column)
    return sum(map(is_written_date if written else is_date, sample)) / max(1, len(sample))


def _counts_dates(grid: Table, top: list[list[str]]) -> bool:
    """Whether a first column of plain numbers, with no telling name, runs in order as 202401 or 45292 would."""
    numbers = grid.sample(0) if grid.header else [row[0] for row in top if looks_like_number(row[0])]
    numbers = [cell for cell in numbers if len(cell) == len(numbers[0])]
    if not numbers or not all(cell.isdecimal() and is_date(cell) for cell in numbers):
        return False
    if any(not row[0] and any(row) for row in top):  # the header leaves the column unnamed, as an index is
        return True

    steps = np.diff([int(cell) for cell in numbers])
    least_steps = 1 if len(numbers[0]) in (6, 8) else 2
    return len(steps) >= least_steps and bool((steps >= 0).all() or (steps <= 0).all())


def _turned(grid: Table, options: ReadOptions) -> Table | None:
    """A table with dates across the top and symbols down the side, turned round."""
    for at, header in enumerate(grid.header[-1:] or _top(grid)):
        first = _first_of_dates_across(header)
        if first is None:
            continue
        side = _symbols_down_the_side(replace(grid, header=[header]), first, options)
        body = grid.rows(range(0 if grid.header else at + 1, len(grid)))
        if errors := sum(row[first].startswith(_DATASTREAM_ERROR) for row in body):
            grid.note("rows_skipped", f"skipped {counted(errors, 'row')} of Datastream's errors")
            body = [row for row in body if not row[first].startswith(_DATASTREAM_ERROR)]
        series = [[row[side], *row[first:]] for row in (header, *body) if any(row[first:])]
        turned = [list(cells) for cells in zip(*series, strict=True)]

        grid.note("layout", "dates run across the top, and symbols down the side")
        columns = columns_of(turned, len(series))
        return replace(grid, columns=columns, lines=np.arange(1, len(turned) + 1), header=[], widths=None, unit="field")
    return None


def _first_of_dates_across(row: list[str]) -> int | None:
    """Where the dates start, in a row of labels that nothing but dates follow."""
    first = next((column for column in range(1, len(row)) if is_written_date(row[column])), len(row))
    dates = [cell for cell in row[first:] if cell]
    if len(dates) > 1 and all(map(is_written_date, dates)) and not any(map(looks_like_number, row[1:first])):
        return first

    # Bare years count if they follow one another, after a label such as "name".
    first = next((column for column in range(1, len(row)) if row[column].isdecimal()), len(row))
    years = [cell for cell in row[first:] if cell]
    if len(years) < 3 or not all(len(cell) == 4 and cell.isdecimal() and is_date(cell) for cell in years):
        return None
    in_turn = set(np.diff([int(year) for year in years])) in ({1}, {-1})
    return first if in_turn and first_named(row[:first], SYMBOL + LOOSE_SYMBOL) is not None else None


def _symbols_down_the_side(table: Table, count: int, options: ReadOptions) -> int:
    """Which of the first `count` columns names the rows."""
    if options.symbol_column:
        return named_column(table, table.header, options.symbol_column, "--symbol-column")
    named = first_named(table.labels[:count], SYMBOL + LOOSE_SYMBOL)
    side = named or 0
    if count > 1:
        others = [at for at in range(count) if at != side]
        table.note_choice("symbols are", side, "--symbol-column", others, doubtful=named is None)
    return side


def _bare_matrix(grid: Table, options: ReadOptions) -> Dated:
    """Rows of numbers, oldest first, dated from `start` at a `frequency`."""
    if not options.start or not options.frequency:
        raise grid.fault("a table with no dates needs both --start and --frequency.")
    if any(_date_share(grid, at, written=True) > _LEAST_DATE_SHARE for at in range(len(grid.columns))):
        raise grid.fault("the table has dates of its own. Leave out --start and --frequency.")

    body = grid if grid.header else _rows_of_numbers(grid, options)
    days = _made_up_days(options.start, options.frequency, len(body))
    grid.note("dates_made_up", f"the dates are made up: {options.frequency} from {days[0]}, oldest row first")
    return Dated(body, None, days)


def _rows_of_numbers(grid: Table, options: ReadOptions) -> Table:
    """The rows from the first with a number to the last, under the nearest full row above them."""
    rows = grid.rows(range(len(grid)))
    has_numbers = [any(map(looks_like_number, row)) for row in rows]
    if options.header_line:
        has_numbers[0] = False
    if not any(has_numbers):
        raise grid.fault("there are no numbers. If there should be, name the separator with --separator.")
    first = has_numbers.index(True)
    end = len(rows) - has_numbers[::-1].index(True)

    # A row of empty cells is a date with no values, but a blank line is nothing.
    blank = np.zeros(len(grid), bool)
    if grid.widths is not None:
        blank = grid.widths <= (1 if len(grid.columns) > 1 else 0)
    kept = np.array([at for at in range(first, end) if has_numbers[at] or not blank[at]])
    full_rows = [row for row in rows[:first] if filled_count(row) >= filled_count(rows[first])]
    header = full_rows[-1:]
    body = grid.body(kept, header)

    outside = [*range(first), *range(end, len(rows))]
    note_skipped(grid, [at for at in outside if any(rows[at]) and rows[at] not in header])
    refuse_shifted_cells(body, len(grid.columns) if body.widths is None else int(np.median(body.widths)))
    return body


def _made_up_days(start: dt.date, frequency: str, count: int) -> np.ndarray:
    first = np.datetime64(start)
    steps = np.arange(count)
    if frequency == "daily":
        return np.busday_offset(first, steps, roll="forward")
    if frequency == "weekly":
        return first + steps * np.timedelta64(7, "D")
    months = first.astype("datetime64[M]") + steps * np.timedelta64(MONTHS[frequency], "M")
    month_ends = (months + np.timedelta64(1, "M")).astype("datetime64[D]") - np.timedelta64(1, "D")
    if pd.Timestamp(start).is_month_end:
        return month_ends
    return np.minimum(months.astype("datetime64[D]") + np.timedelta64(start.day - 1, "D"), month_ends)
