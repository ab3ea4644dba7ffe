"""Cells by column, each knowing its place in the file."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_store.errors import DataError, listed
from data_store.findings import Finding

_LONGEST_CELL = 300
_MANY_CELLS = 200  # from which Arrow is quicker than Python


@dataclass(frozen=True)
class Table:
    """A whole sheet or text file (no `header` yet), or the body of one table in it.

    Columns hold text, or typed values from Parquet and DataFrames; an empty cell is null. `notes` collects what the
    reader has to tell the user, and is shared by the tables cut from one file.
    """

    name: str
    stem: str  # what to call the series, if the file holds one and does not name it
    columns: list[pa.Array]
    lines: np.ndarray
    header: list[list[str]] = field(default_factory=list)
    title: str = ""
    separator: str | None = None  # None where the file is not text
    widths: np.ndarray | None = None  # the fields on each line, where they differ
    sheet: str = ""
    unit: str = "line"
    notes: list[Finding] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def labels(self) -> list[str]:
        """The last row of the header; empty if there is none."""
        return self.header[-1] if self.header else []

    def is_text(self, column: int) -> bool:
        """Whether a column's cells are text, and not typed values."""
        return pa.types.is_string(self.columns[column].type)

    def text(self, column: int) -> pa.Array:
        """A column as trimmed text, "" where empty."""
        return pc.utf8_trim_whitespace(self.columns[column].cast(pa.string())).fill_null("")

    def rows(self, positions: Sequence[int] | np.ndarray) -> list[list[str]]:
        """Some rows as trimmed text, "" where empty."""
        wanted = pa.array(positions, pa.int64())
        cells = (_all_trimmed(column.take(wanted)) for column in self.columns)
        return list(map(list, zip(*cells, strict=True)))

    def sample(self, column: int, size: int = 12) -> list[str]:
        """A few of a column's filled cells, from top to bottom."""
        cells = self.columns[column]
        if cells.null_count:
            cells = cells.drop_null()
        step = max(1, len(cells) // size)
        picks = (_trimmed(cells[at].as_py()) for at in range(0, len(cells), step))
        return [cell for cell in picks if cell]

    def body(self, positions: np.ndarray, header: list[list[str]], title: str = "") -> "Table":
        """The rows at `positions`, which rise, as a table under `header`."""
        if len(positions) and positions[-1] - positions[0] == len(positions) - 1:
            columns = [column.slice(positions[0], len(positions)) for column in self.columns]
        else:
            columns = [column.take(positions) for column in self.columns]
        widths = None if self.widths is None else self.widths[positions]
        return replace(self, columns=columns, lines=self.lines[positions], header=header, title=title, widths=widths)

    def label(self, column: int) -> str:
        """A column's name for messages: all its header cells, or else its number."""
        words = " ".join(row[column] for row in self.header).split()
        return repr(" ".join(words)[:60]) if words else str(column + 1)

    def line(self, row: int) -> str:
        return f"{self.unit} {self.lines[row]}"

    def fault(self, message: str, row: int | None = None, column: int | None = None) -> DataError:
        """An error that names the file, and the line and the column where they are given."""
        place = self.name
        if row is not None:
            place += f", {self.line(row)}"
        if column is not None:
            place += f", column {self.label(column)}"
        return DataError(f"{place}: {message}")

    def note(self, code: str, text: str) -> None:
        """Tell the user what was done or assumed."""
        self.report(Finding.note(code, text))

    def warn(self, code: str, text: str) -> None:
        """Tell the user that the result may be wrong."""
        self.report(Finding.warning(code, text))

    def report(self, finding: Finding) -> None:
        if finding not in self.notes:
            self.notes.append(finding)

    def note_choice(self, what: str, column: int, option: str, rivals: Sequence[int], doubtful: bool = False) -> None:
        """Say which column was taken, and which others could have been."""
        others = f", not {listed(map(self.label, rivals), 3)}" if rivals else ""
        text = f"{what} from column {self.label(column)}{others} ({option})"
        if doubtful:
            self.warn("column_doubtful", text)
        else:
            self.note("column_chosen", text)

    def cell(self, row: int, column: int) -> str:
        """A cell, quoted for a message."""
        return repr(self.text(column)[int(row)].as_py()[:60])


def _trimmed(cell: object) -> str:
    """Enough of a cell to tell what it is. Patterns would crawl over a page of text."""
    return str(cell).strip()[:_LONGEST_CELL]


def _all_trimmed(cells: pa.Array) -> list[str]:
    """Each cell `_trimmed`, or "" where it is empty."""
    if len(cells) < _MANY_CELLS or not pa.types.is_string(cells.type):
        return ["" if cell is None else _trimmed(cell) for cell in cells.to_pylist()]
    trimmed = pc.utf8_slice_codeunits(pc.utf8_trim_whitespace(cells), 0, _LONGEST_CELL)
    return trimmed.fill_null("").to_numpy(zero_copy_only=False).tolist()


def columns_of(rows: list[list[str]], width: int) -> list[pa.Array]:
    """Rows of text, which may be ragged, as `width` columns."""
    padded = [row if len(row) == width else row + [""] * (width - len(row)) for row in rows]
    cells = pa.array([cell or None for row in padded for cell in row], pa.string())
    return [cells.take(np.arange(at, len(cells), width)) for at in range(width)]


def matches(cells: pa.Array, pattern: str) -> np.ndarray:
    """Which cells match the whole of a regular expression, whatever their letter case."""
    found = pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True)
    return found.fill_null(False).to_numpy(zero_copy_only=False)
