"""Checks on a table's rows that dated tables and lists share."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from data_store.errors import listed, suggestion
from data_store.files.table import Table


def filled_count(row: list[str]) -> int:
    return len(row) - row.count("")


def named_column(table: Table, header: Sequence[list[str]], name: str, option: str) -> int:
    """The column that an option names: by its label, then by its label in any case, then by its number."""
    for normalised in (str.strip, str.casefold):
        for row in reversed(header):
            labels = [normalised(label) for label in row]
            if normalised(name) in labels:
                return labels.index(normalised(name))
    if name.isdecimal() and 1 <= int(name) <= len(table.columns):
        return int(name) - 1
    known = [label for row in header for label in row if label]
    raise table.fault(f"{option}: there is no column {name!r}. {suggestion(name, known)}")


def header_position(grid: Table, line: int) -> int:
    found = np.flatnonzero(grid.lines == line)
    if not found.size:
        raise grid.fault(f"--header-line {line}: no record starts there; the last is on {grid.line(-1)}.")
    return int(found[0])


def note_skipped(grid: Table, positions: Sequence[int]) -> None:
    if not len(positions):
        return
    unit = grid.unit if len(positions) == 1 else f"{grid.unit}s"
    lines = listed(grid.lines[sorted(positions)], 8)
    grid.note("rows_skipped", f"skipped as titles, notes or totals: {unit} {lines}")


def refuse_shifted_cells(body: Table, header_width: int) -> None:
    """Refuse a line with a separator too many or too few, whose numbers would stand under the wrong names."""
    if body.widths is None:
        return
    for column in range(header_width, len(body.columns)):
        row = pc.index(pc.not_equal(body.text(column), ""), True).as_py()
        if row >= 0:
            raise body.fault(
                f"there are {body.widths[row]} fields, but {header_width} in the header. Put quotes round a cell that "
                f"holds {body.separator!r}.",
                row,
            ).or_else("name the separator with --separator")

    labelled = max((at + 1 for row in body.header for at, label in enumerate(row) if label), default=header_width)
    short = np.flatnonzero((body.widths < labelled) & (body.widths > 1))
    if not len(short):
        return
    # Some programs leave out empty cells at the ends of lines, but then they do so throughout.
    trims = len(short) > 1 and body.columns[labelled - 1].null_count == np.count_nonzero(body.widths < labelled)
    if not trims:
        raise body.fault(
            f"there are {body.widths[short[0]]} fields, but {labelled} in the header, so the line may be cut short. "
            "Complete it, if only with separators, or delete it.",
            short[0],
        )
    body.note("short_lines", "some lines have fewer fields than the header; their last columns are read as empty")
