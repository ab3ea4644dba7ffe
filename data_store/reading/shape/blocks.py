"""Cutting a text file or a sheet into titles, headers, dated rows and notes."""

import re
from dataclasses import dataclass, field

import numpy as np

from data_store.cells.date_spellings import Form, is_date, is_written_date, parts_of_all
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
    """One table of a file: its header, its title, and the runs of dated rows below them."""

    header: list[list[str]]
    header_rows: list[int]  # positions in the file, with those of the header's repeats
    title: str
    runs: list[np.ndarray] = field(default_factory=list)

    @property
    def first_row(self) -> int:
        return int(self.runs[0][0])


def table_body(grid: Table, column: int, options: ReadOptions) -> Table | None:
    """The rows that have a date in `column`, of the table that `options` ask for, under their header."""
    dated = _dated_rows(grid, column)
    if not dated.any():
        return None
    others = np.flatnonzero(~dated)
    undated = dict(zip(others.tolist(), grid.rows(others), strict=True))
    blocks = _blocks(grid, column, dated, undated)
    block = _chosen(grid, blocks, options)
    positions = np.concatenate(block.runs)

    headers = {at for other in blocks for at in other.header_rows}
    skipped = [at for at, row in undated.items() if any(row) and at not in headers]
    start = min([positions[0], *block.header_rows])
    end = next((other.first_row for other in blocks if other.first_row > positions[-1]), len(grid))
    for at in skipped:
        if start < at < end:
            _refuse_lost_row(grid, at, undated[at], column, below=at > positions[-1])
    if len(blocks) == 1:
        note_skipped(grid, skipped)

    _refuse_data_as_header(grid, block, column)
    header, width = _fitted_header(grid, block, positions, column)
    body = grid.body(_without_events(grid, positions, header, column), header, block.title)
    refuse_shifted_cells(body, width)
    return body


def _without_events(grid: Table, positions: np.ndarray, header: list[list[str]], column: int) -> np.ndarray:
    """`positions` without the rows that Yahoo's page gives to dividends and splits, which its prices allow for."""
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

    # R writes no label over the row names, so its header is one field short.
    one_short = len(block.header) == 1 and width == usual - 1 and grid.columns[width].null_count < len(grid) / 2
    if one_short and column == 0 and plain(block.header[0][0]) not in ("", *DATE):
        return [["", *block.header[0][:-1]]], usual
    return block.header, width


def _refuse_data_as_header(grid: Table, block: _Block, column: int) -> None:
    """Refuse a first row of data whose date is spoiled, which would pass for one more row of the header."""
    if not block.header:
        return
    row = block.header[-1]
    if plain(row[column]) in DATE + SYMBOL:
        return
    labels = [cell for cell in _beside(row, column) if not is_missing(cell)]
    numbers = [cell for cell in labels if looks_like_number(cell) and not _TENOR.fullmatch(cell)]
    if not numbers or len(numbers) < len(labels) / 3:
        return

    # Whole numbers may be symbols, as in Tokyo, unless the row above names the columns already.
    named_above = False
    if len(block.header) > 1:
        above = block.header[-2]
        names = [label for label in _beside(above, column) if label]
        named_above = len(set(names)) == len(names) >= len(labels) and plain(above[column]) in ("", *DATE)
    if named_above or re.search(r"\d", row[column]) or not all(map(str.isdecimal, numbers)):
        _refuse_lost_row(grid, block.header_rows[len(block.header) - 1], row, column, below=False)


def _beside(row: list[str], column: int) -> list[str]:
    return row[:column] + row[column + 1 :]


def _dated_rows(grid: Table, column: int) -> np.ndarray:
    """Which rows have a date in `column`, and something beside it."""
    cells = grid.columns[column]
    dated = np.full(len(grid), True)
    # The first cell is usually a label, which would keep the others from being read quickly.
    dated[0] = is_date(cells[0].as_py() or "")
    if iso_days(cells.slice(1)) is None:
        encoded = grid.text(column).slice(1).dictionary_encode()
        dated[1:] = (parts_of_all(encoded.dictionary).form != Form.NONE)[encoded.indices]
    if grid.widths is not None:
        dated &= grid.widths > 1
    return dated


def _blocks(grid: Table, column: int, dated: np.ndarray, undated: dict[int, list[str]]) -> list[_Block]:
    """Runs of dated rows, joined into tables: a run continues the table above unless its heading says otherwise.

    Dated rows that turn out to be details of the export are added to `undated`.
    """
    positions = np.flatnonzero(dated)
    runs = np.split(positions, np.flatnonzero(np.diff(positions) > 1) + 1)
    blocks: list[_Block] = []
    previous = -1
    for run in runs:
        may_be_detail = not blocks and len(run) <= 2 and run[-1] < positions[-1]
        if may_be_detail and _is_export_detail(grid, run, column, undated):
            undated.update(zip(run.tolist(), grid.rows(run), strict=True))
            continue

        above = {at: undated[at] for at in range(previous + 1, run[0])}
        block = _heading(above, column, blocks)
        if blocks and _continues(grid, column, blocks[-1], block, run):
            blocks[-1].header_rows += block.header_rows
        else:
            blocks.append(block)
        blocks[-1].runs.append(run)
        previous = run[-1]
    return blocks


def _is_export_detail(grid: Table, run: np.ndarray, column: int, undated: dict[int, list[str]]) -> bool:
    """Whether dated rows at the top, such as "Exported, 2024-01-31", stand above the real header."""
    for at, row in undated.items():
        if at < run[0] and plain(row[column]) in DATE and any(_beside(row, column)):
            return False
    return not any(looks_like_number(cell) for row in grid.rows(run) for cell in _beside(row, column))


def _heading(above: dict[int, list[str]], column: int, earlier: list[_Block]) -> _Block:
    """The header rows and the title among the rows above a run, read upward from it."""
    header: list[int] = []
    titles = []
    header_is_whole = False
    for at, row in reversed(above.items()):
        has_room = not header_is_whole and len(header) < _MOST_HEADER_ROWS
        if has_room and _may_be_header(row, column, earlier):
            header.insert(0, at)
        elif any(row):
            titles.append(" ".join(filter(None, row)))
            header_is_whole = bool(header)
        else:  # A blank line ends the header, unless that has only units so far.
            labels = [cell for found in header for cell in _beside(above[found], column) if cell]
            header_is_whole = not all(map(is_unit, labels))
    return _Block([above[at] for at in header], header, "\n".join(reversed(titles)))


def _may_be_header(row: list[str], column: int, earlier: list[_Block]) -> bool:
    if plain(row[column]) in DATE:
        return True
    labels = [cell for cell in _beside(row, column) if cell and not is_missing(cell)]
    # Below the first header, a row of numbers is data that has lost its date, and a lone cell is a note.
    is_new = bool(earlier) and row not in earlier[-1].header
    if is_new and (any(map(looks_like_number, labels)) or len(labels) < min(2, len(row) - 1)):
        return False
    return bool(labels)


def _continues(grid: Table, column: int, block: _Block, following: _Block, run: np.ndarray) -> bool:
    """Whether `run`, which stands under the heading `following`, is more of the table `block`."""
    if not following.header:
        return True
    if following.header != block.header[-len(following.header) :]:
        return False
    if not following.title:
        return True

    seen = grid.text(column).take(np.concatenate(block.runs)).to_pylist()
    new = grid.text(column).take(run).to_pylist()
    other_period = new[0].isdecimal() and len(new[0]) != len(seen[0])  # 2024 after 202401
    return set(seen).isdisjoint(new) and not other_period


def _chosen(grid: Table, blocks: list[_Block], options: ReadOptions) -> _Block:
    """The table that --table names. Without it, the only one, or the first of a file such as Kenneth French's."""
    if len(blocks) == 1 and options.table in (None, "1"):
        return blocks[0]
    titles = [block.title.rpartition("\n")[2][:60] or f"from {grid.line(block.first_row)}" for block in blocks]
    menu = listed((f"{number} {title!r}" for number, title in enumerate(titles, 1)), 12)

    wanted = options.table
    if wanted is None:
        titled = all(block.title for block in blocks[1:])
        if titled and options.kind == "prices" and _has_negatives(grid, blocks[0]):
            raise grid.fault(
                "some numbers are below zero, so they are not prices. If they are returns, as in Kenneth French's "
                "files, use --as returns; for a column RF, --as rate. That reads the first table, and --table NUMBER "
                f"another of these {len(blocks)}: {menu}."
            )
        if not titled or options.kind not in ("returns", "rate"):
            raise grid.fault(f"there are {len(blocks)} tables: {menu}. Choose one with --table NUMBER.")
        wanted = "1"
    if wanted.isdecimal():
        found = [int(wanted) - 1]
    else:
        found = [at for at, title in enumerate(titles) if wanted.casefold() in title.casefold()]
    if len(found) != 1 or found[0] not in range(len(blocks)):
        raise grid.fault(f"--table {wanted!r} does not pick one table of these: {menu}.")

    grid.note("table_chosen", f"read table {found[0] + 1} of {len(blocks)}; --table chooses among {menu}")
    return blocks[found[0]]


def _has_negatives(grid: Table, block: _Block) -> bool:
    return any(matches(grid.text(column).take(block.runs[0]), r"-\d.*").any() for column in range(len(grid.columns)))


def _refuse_lost_row(grid: Table, at: int, row: list[str], column: int, below: bool) -> None:
    """Refuse a row with numbers and no readable date, unless it is a total, or a note `below` the table."""
    if _has_another_separator(row[0]):
        raise grid.fault(f"this line is not separated by {grid.separator!r}, as the others are. Correct it.", at)

    label = row[column]
    rest = [cell for cell in _beside(row, column) if cell]
    if not any(map(looks_like_number, rest)) or any(TOTAL.fullmatch(cell) for cell in row):
        return
    if below:
        labelled_in_words = not re.search(r"\d", label) and not is_missing(label)
        starts_with_a_word = re.match(r"\W*[^\W\d]{4}", next(filter(None, row)))
        mostly_empty = len(rest) < (len(row) - 1) / 2
        if labelled_in_words or (mostly_empty and starts_with_a_word):
            return

    problem = f"{label[:60]!r} is not a date" if label else "the date is missing"
    raise grid.fault(f"{problem}, but the {grid.unit} has numbers. Correct it or delete it.", at)


def _has_another_separator(cell: str) -> bool:
    """Whether a first cell is a date with numbers glued to it, as "2024-01-31;10" in a file of commas."""
    glued = re.match(r"([^\s;,|]+)(?:[;,|\t].*|\s+\W?)\d", cell)
    if not glued or not is_written_date(glued[1]):
        return False
    return not is_written_date(cell) and not re.search(r"[a-z]{4}", cell)
