"""Writing tables as CSV and xlsx, each file whole or not at all.

A spreadsheet never reads a user's text as a formula.
"""

import datetime
import io
import math
import os
from collections.abc import Mapping
from typing import Any

import pandas as pd

from data_store.core import draft_of
from reports.catalogue import STATISTICS
from reports.errors import ReportError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
SHEET_ROWS = 1_048_576
SHEET_COLUMNS = 16_384
FIRST_SHEET_YEAR = 1901
# The width of a sheet's column, in characters.
NARROWEST_COLUMN = 10
WIDEST_COLUMN = 60


def flat(frame: pd.DataFrame) -> pd.DataFrame:
    """The frame with its index as leading columns, unless the index only numbers the rows."""
    is_unnamed = frame.index.names == [None]
    is_numbering = is_unnamed and (frame.empty or pd.api.types.is_integer_dtype(frame.index))
    return frame.reset_index(drop=is_numbering, allow_duplicates=True)


def _as_text(cell: object) -> object:
    """The cell, with an apostrophe in front if a spreadsheet would run it."""
    if not isinstance(cell, str):
        return cell
    if cell.startswith(FORMULA_STARTS) or cell.lstrip().startswith(FORMULA_STARTS):
        return f"'{cell}"
    return cell


def write_csv(frame: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    """Write UTF-8 CSV at full precision, with the index unless it only numbers the rows.

    Text that a spreadsheet would run as a formula (`=1+1`, `@x`, `+x`, `-x`) gets a leading apostrophe.

    Parameters
    ----------
    frame
        The table.
    path
        The file to write.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pandas as pd
    >>> import reports
    >>> reports.write_csv(pd.DataFrame({"name": ["=1+1"], "weight": [0.5]}), "table.csv")
    >>> Path("table.csv").read_text().split()
    ['name,weight', "'=1+1,0.5"]
    """
    table = flat(frame)
    for position, kind in enumerate(table.dtypes):
        if kind.kind not in "fiubmM":
            cells = [_as_text(cell) for cell in table.iloc[:, position].tolist()]
            table.isetitem(position, pd.Series(cells, dtype=object))
    headers = [_as_text(str(name)) for name in table.columns]
    # With CRLF, the format's own line end, a carriage return inside a name is quoted too.
    with draft_of(path) as draft:
        table.to_csv(draft, index=False, header=headers, encoding="utf-8", lineterminator="\r\n")


def write_xlsx(tables: Mapping[str, pd.DataFrame], path: str | os.PathLike[str]) -> None:
    """Write a workbook with a sheet for each table. Numbers and dates keep their types; text stays text.

    Parameters
    ----------
    tables
        Each table by its sheet's name.
    path
        The file to write.

    Examples
    --------
    >>> import pandas as pd
    >>> import reports
    >>> values = pd.DataFrame({"fund": [100, 80, 120]}, pd.date_range("2024-01-31", periods=3, freq="ME"))
    >>> reports.write_xlsx({"values": values}, "fund.xlsx")
    >>> pd.read_excel("fund.xlsx", "values", engine="calamine")["fund"].tolist()
    [100, 80, 120]
    """
    import xlsxwriter

    sheets = {name: flat(frame) for name, frame in tables.items()}
    for name, table in sheets.items():
        _require_fit(name, table)

    buffer = io.BytesIO()
    with xlsxwriter.Workbook(buffer, {"in_memory": True}) as book:
        for name, table in sheets.items():
            try:
                sheet = book.add_worksheet(name)
            except xlsxwriter.exceptions.XlsxInputError as error:
                raise ReportError(f"{name!r} cannot name a sheet; rename the table. {error}") from None
            _fill_sheet(book, sheet, table)
    with draft_of(path) as draft:
        draft.write_bytes(buffer.getvalue())


def _require_fit(name: str, table: pd.DataFrame) -> None:
    rows, columns = table.shape
    if rows >= SHEET_ROWS:
        raise ReportError(f"{name!r} has {rows:,} rows, more than a sheet holds; export CSV instead")
    if columns > SHEET_COLUMNS:
        raise ReportError(f"{name!r} has {columns:,} columns, more than a sheet holds; export CSV instead")


def _fill_sheet(book: Any, sheet: Any, table: pd.DataFrame) -> None:
    """Write each cell by its type, so that xlsxwriter never guesses that text is a formula or a link."""
    header_style = book.add_format({"bold": True, "bottom": 1})
    date_style = book.add_format({"num_format": "yyyy-mm-dd"})
    percent_style = book.add_format({"num_format": "0.00%"})

    for column, (name, cells) in enumerate(table.items()):
        sheet.write_string(0, column, str(name), header_style)
        is_percent = name in STATISTICS and STATISTICS[name].format.endswith("%")
        width = max(len(str(name)), NARROWEST_COLUMN)
        for row, cell in enumerate(cells.tolist(), start=1):
            if isinstance(cell, bool):
                sheet.write_boolean(row, column, cell)
            elif isinstance(cell, int | float):
                if math.isfinite(cell):
                    sheet.write_number(row, column, cell, percent_style if is_percent else None)
            elif cell is None or cell is pd.NaT or cell is pd.NA:
                continue
            elif isinstance(cell, datetime.datetime):
                if cell.year >= FIRST_SHEET_YEAR:
                    sheet.write_datetime(row, column, cell.replace(tzinfo=None), date_style)
                else:
                    sheet.write_string(row, column, cell.date().isoformat())
            else:
                sheet.write_string(row, column, str(cell))
                width = max(width, len(str(cell)))
        sheet.set_column(column, column, min(width + 2, WIDEST_COLUMN))
    sheet.freeze_panes(1, 1)
