"""Cutting a text file or a sheet into titles, headers, dated rows and notes."""

import re
from dataclasses import dataclass, field

import numpy as np

from data_store.cells.date_spellings import Form, is_written_date, parts_of, parts_of_all
from data_store.cells.dates import iso_days
from data_store.cells.numbers import is_missing, looks_like_number
from data_store.cells.vocabulary import DATE, SYMBOL, TOTAL, field_of, is_unit, plain
from data_store.errors import counted, listed
from data_store.files.table import Table, matches
from data_store.options import ReadOptions
from data_store.reading.shape.rows import note_skipped, refuse_shifted_cells

_MOST_HEADER_ROWS = 6
_TENOR = re.compile(r"\d\d? ?m", re.IGNORECASE)  # months, not millions


@dataclass
class _Block:
    header: list[list[str]]
    header_rows: list[int]
    title: str
    runs: list[np.ndarray] = field(default_factory=list)


def table_body(grid: Table, column: int, options: ReadOptions) -> Table | None:
    """The rows that have a date in `column`, of the table that `options` ask for, under their header."""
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
    for at in (at for at in skipped if min([positions[0], *block.header_rows]) < at < end):
        _refuse_lost_row(grid, at, rows[at], column, below=at > positions[-1])
    if len(blocks) == 1:
        note_skipped(grid, skipped)
    _refuse_data_as_header(grid, block, column)
    header, width = _fitted_header(grid, block, positions, column)
    body = grid.body(_without_events(grid, positions, header, column), header, block.title)
    refuse_shifted_cells(body, width)
    return body


def _without_events(grid: Table, positions: np.ndarray, header: list[list[str]], column: int) -> np.ndarray:
    """Yahoo's page gives each dividend and split a row of its own, among prices that already allow for it."""
    if not header or column + 1 == len(grid.columns) or "adjusted" not in map(field_of, header[-1]):
        return positions
    if not grid.columns[-1].null_count:  # Such a row stops short.
        return positions
    events = matches(grid.text(column + 1).take(positions), r"[\d.,:/]+ (dividends?|stock splits?)")
    if events.all() or not events.any():
        return positions
    grid.note("rows_skipped", f"skipped {counted(int(events.sum()), 'row')} of dividends and splits")
    return positions[~events]


def _fitted_header(grid: Table, block: _Block, positions: np.ndarray, column: int) -> tuple[list[list[str]], int]:
    """The header, and how many fields a line should have."""
    if grid.widths is None:
        return block.header, len(grid.columns)
    usual = int(np.median(grid.widths[positions]))
    width = max(grid.widths[block.header_rows], default=usual)
    one_short = len(block.header) == 1 and width == usual - 1 and grid.columns[width].null_count < len(grid) / 2
    if one_short and column == 0 and plain(block.header[0][0]) not in ("", *DATE):
        return [["", *block.header[0][:-1]]], usual  # R writes no label over the row names
    return block.header, width


def _refuse_data_as_header(grid: Table, block: _Block, column: int) -> None:
    """A first row of data whose date is spoiled would pass for one more row of the header."""
    if not block.header or plain((row := block.header[-1])[column]) in DATE + SYMBOL:
        return
    labels = [cell for cell in _beside(row, column) if not is_missing(cell)]
    numbers = [cell for cell in labels if looks_like_number(cell) and not _TENOR.fullmatch(cell)]
    if not numbers or len(numbers) < len(labels) / 3:
        return
    above = [label for label in _beside(block.header[-2], column) if label] if len(block.header) > 1 else []
    named_above = len(set(above)) == len(above) >= len(labels) and plain(block.header[-2][column]) in ("", *DATE)
    if named_above or re.search(r"\d", row[column]) or not all(map(str.isdecimal, numbers)):
        _refuse_lost_row(grid, block.header_rows[len(block.header) - 1], row, column, below=False)


def _beside(row: list[str], column: int) -> list[str]:
    return row[:column] + row[column + 1 :]


def _dated_rows(grid: Table, column: int) -> np.ndarray:
    cells = grid.columns[column]
    dated = np.full(len(grid), True)
    dated[0] = parts_of(cells[0].as_py() or "").form != Form.NONE  # apart, so that a header leaves the quick ways open
    if iso_days(cells.slice(1)) is None:
        encoded = grid.text(column).slice(1).dictionary_encode()
        dated[1:] = (parts_of_all(encoded.dictionary)[0] != Form.NONE)[encoded.indices]
    return dated if grid.widths is None else dated & (grid.widths > 1)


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
    if any(plain(row[column]) in DATE for at, row in rows.items() if at < run[0] and any(_beside(row, column))):
        return False
    return not any(looks_like_number(cell) for row in grid.rows(run) for cell in _beside(row, column))


def _heading(above: dict[int, list[str]], column: int, earlier: list[_Block]) -> _Block:
    """The header rows and the title among the rows above a run."""
    header: list[int] = []
    titles = []
    closed = False
    for at, row in reversed(above.items()):
        labels = [cell for cell in _beside(row, column) if cell and not is_missing(cell)]
        if earlier and row not in earlier[-1].header:
            # Below the first header, a row of numbers is data that has lost its date, and a lone cell is a note.
            if any(map(looks_like_number, labels)) or len(labels) < min(2, len(row) - 1):
                labels = []
        elif not labels and any(_beside(row, column)) and plain(row[column]) in DATE:
            labels = row  # symbols such as NA
        if not closed and len(header) < _MOST_HEADER_ROWS and (labels or plain(row[column]) in DATE):
            header.insert(0, at)
        elif any(row):
            titles.append(" ".join(filter(None, row)))
            closed = bool(header)
        else:
            closed = any(cell and not is_unit(cell) for at in header for cell in _beside(above[at], column))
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
    grid.note("table_chosen", f"read table {found[0] + 1} of {len(blocks)}; --table chooses among {menu}")
    return blocks[found[0]]


def _refuse_lost_row(grid: Table, at: int, row: list[str], column: int, below: bool) -> None:
    """A row with numbers and no readable date is data, unless it says that it is a total or a note."""
    label, rest = row[column], [cell for cell in _beside(row, column) if cell]
    glued = re.match(r"([^\s;,|]+)(?:[;,|\t].*|\s+\W?)\d", row[0])
    if glued and is_written_date(glued[1]) and not is_written_date(row[0]) and not re.search(r"[a-z]{4}", row[0]):
        raise grid.fault(f"this line is not separated by {grid.separator!r}, as the others are. Correct it.", at)
    if not any(map(looks_like_number, rest)) or any(TOTAL.fullmatch(cell) for cell in row):
        return
    if below and label and not re.search(r"\d", label) and not is_missing(label):
        return
    if below and len(rest) < (len(row) - 1) / 2 and re.match(r"\W*[^\W\d]{4}", next(filter(None, row))):
        return
    problem = f"{label[:60]!r} is not a date" if label else "the date is missing"
    raise grid.fault(f"{problem}, but the {grid.unit} has numbers. Correct it or delete it.", at)
