"""Finding the dated table in a file: its date column, its rows, and the header above them."""

import re
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.cells.date_spellings import Form, is_written_date, parts_of
from data_store.cells.dates import iso_days, read_dates
from data_store.cells.numbers import is_missing, looks_like_number
from data_store.cells.vocabulary import DATE, LOOSE_SYMBOL, SYMBOL, TOTAL, first_named, plain
from data_store.errors import listed
from data_store.files.table import Table, columns_of
from data_store.options import ReadOptions
from data_store.periods import MONTHS
from data_store.reading.rows import header_position, named_column, note_skipped, refuse_shifted_cells

_TOP_ROWS = 60  # searched for a header
_MOST_HEADER_ROWS = 6


@dataclass(frozen=True)
class Dated:
    """A table's body, with each row's day."""

    table: Table
    date_column: int | None  # None where the dates were made from --start
    days: np.ndarray


@dataclass
class _Block:
    header: list[list[str]]
    header_rows: list[int]
    title: str
    runs: list[np.ndarray] = field(default_factory=list)


def find_dated(grid: Table, options: ReadOptions) -> Dated | None:
    """The table that `options` ask for, or None if the file has no dates."""
    if options.header_line and not grid.header:
        grid = grid.body(np.arange(header_position(grid, options.header_line), len(grid)), [])
    if options.start or options.frequency:
        return _bare_matrix(grid, options)
    column = _date_column(grid, options)
    if column is None and (turned := _turned(grid)):
        grid, column = turned, 0
    if column is None:
        return None
    if grid.header:
        return Dated(grid, column, read_dates(grid, column, options))
    if (body := _body(grid, column, options)) is None:
        return None
    return Dated(body, column, read_dates(body, column, options))


def _date_column(grid: Table, options: ReadOptions) -> int | None:
    if not grid.header and not options.date_column and plain(str(grid.columns[0][0].as_py())) == "date":
        return 0 if any(parts_of(cell).form for cell in grid.sample(0, 3)) else _any_date_column(grid, options)
    return _any_date_column(grid, options)


def _any_date_column(grid: Table, options: ReadOptions) -> int | None:
    top = grid.header or grid.rows(range(min(len(grid), _TOP_ROWS)))
    if options.date_column:
        return named_column(grid, top[::-1], options.date_column, "--date-column")
    written = [at for at in range(len(grid.columns)) if _date_share(grid, at, written=True) > 0]
    for row in top:
        named = [label if plain(label) in DATE and _date_share(grid, at) > 0 else "" for at, label in enumerate(row)]
        at = first_named(named, DATE)
        if at is not None and (at in written or not written or plain(row[at]) == "date"):
            return at
    if written:
        best = max(written, key=lambda at: _date_share(grid, at, written=True) > 0.3)
        # One date in a file of many rows is a detail of the export, not a column.
        return best if _date_share(grid, best, written=True) > 0.3 and _has_rows(grid, best) else None
    symbols = any(plain(row[0]) in SYMBOL + LOOSE_SYMBOL for row in top)
    return 0 if not symbols and _counts_dates(grid, top) else None


def _has_rows(grid: Table, column: int) -> bool:
    return len(grid) - grid.columns[column].null_count > 1 or len(grid) < 4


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
    return unnamed or (len(steps) > 1 and bool((steps >= 0).all() or (steps <= 0).all()))


def _turned(grid: Table) -> Table | None:
    """A table with dates across the top and symbols down the side, turned round."""
    for at, row in enumerate(grid.header[-1:] or grid.rows(range(min(len(grid), _TOP_ROWS)))):
        cells = [cell for cell in row[1:] if cell]
        if len(cells) > 1 and all(map(is_written_date, cells)):
            rows = [row, *grid.rows(range(0 if grid.header else at + 1, len(grid)))]
            turned = [list(cells) for cells in zip(*(row for row in rows if any(row[1:])), strict=True)]
            grid.notes.append("dates run across the top, and symbols down the side")
            columns, lines = columns_of(turned, len(turned[0])), np.arange(1, len(turned) + 1)
            return replace(grid, columns=columns, lines=lines, header=[], widths=None, unit="field")
    return None


def _dated_rows(grid: Table, column: int) -> np.ndarray:
    cells = grid.columns[column]
    if not parts_of(cells[0].as_py() or "").form and iso_days(cells.slice(1)) is not None:
        dated = np.arange(len(grid)) > 0
    else:
        encoded = grid.text(column).dictionary_encode()
        dated = np.array([parts_of(c).form != Form.NONE for c in encoded.dictionary.to_pylist()])[encoded.indices]
    return dated if grid.widths is None else dated & (grid.widths > 1)


def _body(grid: Table, column: int, options: ReadOptions) -> Table | None:
    dated = _dated_rows(grid, column)
    if not dated.any():
        return None
    others = np.flatnonzero(~dated)
    rows = dict(zip(others.tolist(), grid.rows(others), strict=True))
    blocks = _blocks(grid, column, dated, rows)
    block = _chosen(grid, blocks, options)
    positions = np.concatenate(block.runs)
    end = next((other.runs[0][0] for other in blocks if other.runs[0][0] > positions[-1]), len(grid))
    headers = {at for other in blocks for at in other.header_rows}
    skipped = [at for at, row in rows.items() if any(row) and at not in headers]
    for at in (at for at in skipped if positions[0] < at < end):
        _refuse_lost_row(grid, at, rows[at], column, below=at > positions[-1])
    if len(blocks) == 1:
        note_skipped(grid, skipped)
    header, width = block.header, len(grid.columns)
    if grid.widths is not None:
        usual = int(np.median(grid.widths[positions]))
        width = max(grid.widths[block.header_rows], default=usual)
        if len(header) == 1 and column == 0 and width == usual - 1 and plain(header[0][0]) not in ("", *DATE):
            if grid.columns[width].null_count < len(grid) / 2:  # R writes no label over the row names
                header, width = [["", *header[0][:-1]]], usual
    body = grid.body(positions, header, block.title)
    refuse_shifted_cells(body, width)
    return body


def _blocks(grid: Table, column: int, dated: np.ndarray, rows: dict[int, list[str]]) -> list[_Block]:
    """Runs of dated rows, joined into tables: a run continues the table above unless its heading says otherwise."""
    positions = np.flatnonzero(dated)
    blocks: list[_Block] = []
    previous = -1
    for run in np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1):
        if not blocks and len(run) <= 2 and run[-1] < positions[-1] and _is_export_detail(grid, run, column, rows):
            rows.update(zip(run.tolist(), grid.rows(run), strict=True))
            continue
        block = _heading({at: rows[at] for at in range(previous + 1, run[0])}, column, blocks)
        if blocks and _continues(grid, column, blocks[-1], block, run):
            blocks[-1].header_rows += block.header_rows
        else:
            blocks.append(block)
        blocks[-1].runs.append(run)
        previous = run[-1]
    return blocks


def _is_export_detail(grid: Table, run: np.ndarray, column: int, rows: dict[int, list[str]]) -> bool:
    """Whether dated rows at the top, such as "Exported, 2024-01-31", stand above the real header."""
    if any(
        plain(row[column]) in DATE for at, row in rows.items() if at < run[0] and any(row[:column] + row[column + 1 :])
    ):
        return False
    return not any(looks_like_number(cell) for row in grid.rows(run) for cell in row[:column] + row[column + 1 :])


def _heading(above: dict[int, list[str]], column: int, earlier: list[_Block]) -> _Block:
    """The header rows and the title among the rows above a run."""
    header: list[int] = []
    titles = []
    closed = False
    for at, row in reversed(above.items()):
        labels = [cell for cell in row[:column] + row[column + 1 :] if cell and not is_missing(cell)]
        if earlier and row not in earlier[-1].header:
            # Below the first header, a row of numbers is data that has lost its date, and a lone cell is a note.
            if any(map(looks_like_number, labels)) or len(labels) < min(2, len(row) - 1):
                labels = []
        elif not labels and any(row[:column] + row[column + 1 :]) and plain(row[column]) in DATE:
            labels = row  # symbols such as NA
        if not closed and len(header) < _MOST_HEADER_ROWS and (labels or plain(row[column]) in DATE):
            header.insert(0, at)
        elif any(row):
            titles.append(" ".join(filter(None, row)))
            closed = bool(header)
        else:
            closed = any(sum(map(bool, above[at])) > 1 for at in header)
    return _Block([above[at] for at in header], header, "\n".join(reversed(titles)))


def _continues(grid: Table, column: int, block: _Block, following: _Block, run: np.ndarray) -> bool:
    if not following.header:
        return True
    if following.header != block.header[-len(following.header) :]:
        return False
    if not following.title:
        return True
    seen = grid.text(column).take(np.concatenate(block.runs)).to_pylist()
    new = grid.text(column).take(run).to_pylist()
    return not set(seen) & set(new) and not (new[0].isdecimal() and len(new[0]) != len(seen[0]))


def _chosen(grid: Table, blocks: list[_Block], options: ReadOptions) -> _Block:
    if len(blocks) == 1 and options.table in (None, "1"):
        return blocks[0]
    titles = [block.title.rpartition("\n")[2][:60] or f"from {grid.line(block.runs[0][0])}" for block in blocks]
    menu = listed((f"{number} {title!r}" for number, title in enumerate(titles, 1)), 12)
    wanted = options.table
    if wanted is None:
        if options.kind not in ("returns", "rate") or not all(block.title for block in blocks[1:]):
            raise grid.fault(f"there are {len(blocks)} tables: {menu}. Choose one with --table NUMBER.")
        wanted = "1"
    by_title = [at for at, title in enumerate(titles) if wanted.casefold() in title.casefold()]
    found = [int(wanted) - 1] if wanted.isdecimal() else by_title
    if len(found) != 1 or found[0] not in range(len(blocks)):
        raise grid.fault(f"--table {wanted!r} does not pick one table of these: {menu}.")
    grid.notes.append(f"read table {found[0] + 1} of {len(blocks)}; --table chooses among {menu}")
    return blocks[found[0]]


def _refuse_lost_row(grid: Table, at: int, row: list[str], column: int, below: bool) -> None:
    """A row with numbers and no readable date is data, unless it says that it is a total or a note."""
    label, rest = row[column], [cell for cell in row[:column] + row[column + 1 :] if cell]
    if grid.widths is not None and grid.widths[at] == 1 and re.match(r"\S*\d\S*[\s;,|]+\S*\d", row[0]):
        if is_written_date(re.split(r"[\s;,|]", row[0])[0]) and not is_written_date(row[0]):
            raise grid.fault(f"this line is not separated by {grid.separator!r}, as the others are. Correct it.", at)
    if not any(map(looks_like_number, rest)) or any(TOTAL.fullmatch(cell) for cell in row):
        return
    if below and label and not re.search(r"\d", label) and not is_missing(label):
        return
    if below and len(rest) < (len(row) - 1) / 2 and re.match(r"\W*[^\W\d]{4}", next(filter(None, row))):
        return
    problem = f"{label[:60]!r} is not a date" if label else "the date is missing"
    raise grid.fault(f"{problem}, but the {grid.unit} has numbers. Correct it or delete it.", at)


def _bare_matrix(grid: Table, options: ReadOptions) -> Dated:
    """Rows of numbers, oldest first, dated from `start` at a `frequency`."""
    if not options.start or not options.frequency:
        raise grid.fault("a table with no dates needs both --start and --frequency.")
    if any(_date_share(grid, at, written=True) > 0.5 for at in range(len(grid.columns))):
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
    grid.notes.append(f"the dates are made up: {options.frequency} from {days[0]}, oldest row first")
    return Dated(body, None, days)
