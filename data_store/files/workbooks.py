"""Excel and OpenDocument workbooks."""

import datetime as dt
import io
import re
import zipfile

import numpy as np

from data_store.errors import DataError, suggestion
from data_store.files.limits import within, within_shape
from data_store.files.table import Table, columns_of

_LEGACY_EXCEL = b"\xd0\xcf\x11\xe0"


def is_workbook(content: bytes) -> bool:
    if not content.startswith(b"PK"):
        return content.startswith(_LEGACY_EXCEL)
    try:
        names = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except zipfile.BadZipFile:
        return False
    return "[Content_Types].xml" in names or "content.xml" in names


def workbook_tables(name: str, stem: str, content: bytes, wanted: str | None) -> list[Table]:
    from python_calamine import CalamineWorkbook

    try:
        _refuse_oversize(name, content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        if wanted is not None and wanted not in book.sheet_names:
            raise DataError(f"{name} has no sheet {wanted!r}. {suggestion(wanted, book.sheet_names)}")
        titles = book.sheet_names if wanted is None else [wanted]
        sheets = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in titles}
    except DataError:
        raise
    except Exception as error:  # the parser raises several unrelated types
        raise DataError(f"{name} is damaged or has a password ({error}). Save it again, or as CSV.") from None
    tables = []
    for title, rows in sheets.items():
        if rows and rows[0]:
            within_shape(name, len(rows), len(rows[0]))
            columns = columns_of([[cell_text(cell) for cell in row] for row in rows], len(rows[0]))
            place = f"{name}, sheet {title!r}" if len(book.sheet_names) > 1 else name
            tables.append(Table(place, stem, columns, np.arange(1, len(rows) + 1), unit="row", sheet=title))
    if not tables:
        raise DataError(f"{name} is empty. Export or download it again.")
    return tables


def cell_text(cell: object) -> str:
    """A typed cell as text that reads back exactly. The exponent keeps 1.234 from being taken for a thousand."""
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e15:
            return str(int(cell))
        digits = repr(float(cell))
        return digits if "e" in digits or "n" in digits else f"{digits}e0"
    return cell.isoformat() if isinstance(cell, dt.date) else str(cell)


def _refuse_oversize(name: str, content: bytes) -> None:
    """The parser fills the whole rectangle around a sheet's cells, so one stray far cell could exhaust the memory."""
    if content.startswith(_LEGACY_EXCEL):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        within(name, "bytes when unpacked", sum(member.file_size for member in archive.infolist()))
        for member in archive.namelist():
            if re.fullmatch(r"xl/worksheets/[^/]+\.xml", member):
                xml = archive.read(member)
                rows = max(map(int, re.findall(rb'row r="(\d+)"[^>]*[^/]>', xml)), default=0)
                if rows > 10_000:
                    letters = max(set(re.findall(rb'c r="([A-Z]+)', xml)), key=lambda c: (len(c), c), default=b"")
                    within_shape(name, rows, sum((c - 64) * 26**at for at, c in enumerate(reversed(letters))))
