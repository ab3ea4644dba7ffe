"""Excel and OpenDocument workbooks."""

import datetime as dt
import io
import math
import re
import zipfile

import numpy as np

from data_store.errors import DataError, EmptyFile, suggestion
from data_store.files.limits import within, within_shape
from data_store.files.table import Table, columns_of

_LEGACY_EXCEL = b"\xd0\xcf\x11\xe0"
_ROWS_OF_ANY_WIDTH = 10_000  # so many rows of Excel's 16,384 columns are within the limit on cells


def is_workbook(content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return content.startswith(_LEGACY_EXCEL)
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OSError):
        return False
    return "[Content_Types].xml" in names or "content.xml" in names


def workbook_tables(name: str, stem: str, content: bytes, wanted: str | None) -> list[Table]:
    """A table for the `wanted` sheet, or for each sheet that is not empty."""
    try:
        _refuse_oversize(name, content)
        titles, sheets = _sheets(content, wanted)
    except (DataError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # the parsers raise several unrelated types, and a panic in Rust is no Exception
        raise DataError(f"{name} is damaged or has a password ({error}). Save it again, or as CSV.") from None
    if wanted is not None and wanted not in titles:
        raise DataError(f"{name} has no sheet {wanted!r}. {suggestion(wanted, titles)}")
    tables = []
    for title, rows in sheets.items():
        if rows and rows[0]:
            within_shape(name, len(rows), len(rows[0]))
            columns = columns_of([[cell_text(cell) for cell in row] for row in rows], len(rows[0]))
            place = f"{name}, sheet {title!r}" if len(titles) > 1 else name
            tables.append(Table(place, stem, columns, np.arange(1, len(rows) + 1), unit="row", sheet=title))
    if not tables:
        raise EmptyFile(f"{name} is empty. Export or download it again.")
    return tables


def _sheets(content: bytes, wanted: str | None) -> tuple[list[str], dict[str, list[list]]]:
    """Every sheet's title, and the cells of the wanted one, or of all."""
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except CalamineError:
        if not content.startswith(_LEGACY_EXCEL):
            raise
        return _legacy_sheets(content, wanted)
    chosen = [title for title in book.sheet_names if wanted in (None, title)]
    return book.sheet_names, {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in chosen}


def _legacy_sheets(content: bytes, wanted: str | None) -> tuple[list[str], dict[str, list[list]]]:
    """`_sheets` by way of xlrd, which forgives flaws in old workbooks as Excel does, and calamine does not."""
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            stamp = xlrd.xldate_as_datetime(float(cell.value), book.datemode)
            return stamp if stamp.time() != dt.time() else stamp.date()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return ""
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return cell.value

    chosen = [sheet for sheet in book.sheets() if wanted in (None, sheet.name)]
    return book.sheet_names(), {sheet.name: [list(map(value, row)) for row in sheet.get_rows()] for sheet in chosen}


def cell_text(cell: object) -> str:
    """A typed cell as text that reads back exactly. The exponent keeps 1.234 from being taken for a thousand."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        digits = repr(float(cell))
        return digits if "e" in digits or not math.isfinite(cell) else f"{digits}e0"
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def _refuse_oversize(name: str, content: bytes) -> None:
    """Refuse a workbook that would exhaust the memory.

    The parser fills the whole rectangle around a sheet's cells, so one stray far cell is enough.
    """
    if content.startswith(_LEGACY_EXCEL):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        within(name, "bytes when unpacked", sum(member.file_size for member in archive.infolist()))
        for member in archive.namelist():
            if not re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                continue
            xml = archive.read(member)
            last_row = max(map(int, re.findall(rb'row r="(\d+)"[^>]*[^/]>', xml)), default=0)
            if last_row > _ROWS_OF_ANY_WIDTH:
                letters = set(re.findall(rb'c r="([A-Z]+)', xml))
                within_shape(name, last_row, max(map(_column_number, letters), default=0))


def _column_number(letters: bytes) -> int:
    """A spreadsheet's column A is 1, and AA is 27."""
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number
