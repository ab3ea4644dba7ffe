"""A table of declared corporate actions: a row for each rename, merger and spin-off."""

import numpy as np
import pandas as pd

from data_store.cells.dates import read_dates
from data_store.cells.numbers import read_numbers
from data_store.cells.symbols import symbol_in
from data_store.cells.vocabulary import SYMBOL, first_named, plain
from data_store.dataset import Tables
from data_store.declared import HEADER, Declared, checked, declared_table, without_repeats
from data_store.errors import DataError, listed
from data_store.files.frames import frame_table
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.prices import with_ratios_as_numbers
from data_store.reading.shape.rows import header_position, named_column, note_skipped

_LABELS = {
    "date": ("date", "exdate", "effectivedate"),
    "symbol": (*SYMBOL, "oldsymbol", "oldticker"),
    "kind": ("kind", "type", "action"),
    "new_symbol": ("newsymbol", "newticker"),
    "ratio": ("ratio",),
    "cash": ("cash", "cashpershare"),
    "taxable": ("taxable",),
}
_REQUIRED = ("date", "symbol", "kind")
_KIND_WORDS = {"spinoff": "spin_off", "acquisition": "merger", "symbolchange": "rename", "tickerchange": "rename"}
_YES = ("true", "yes", "y", "1", "10")  # as `plain` leaves them: a spreadsheet's 1.0 is "10"
_NO = ("", "false", "no", "n", "0", "00")
_BLANKS = ("", "-", "n/a", "N/A", "nan", "NaN", "null", "None")  # but NA and NAN are tickers


def tidy_declared(frame: pd.DataFrame) -> pd.DataFrame:
    """A table of actions that was made by hand, read as a file of it would be."""
    if frame.empty:
        return declared_table([])
    return read_declared(frame_table("actions", "", frame), ReadOptions())["actions"]


def read_declared(grid: Table, options: ReadOptions) -> Tables:
    """The table `actions`. A row that cannot be true refuses the file."""
    table = _below_header(grid, options)
    columns = _columns(table, options)
    dates = read_dates(table, columns["date"], options, series=False)
    ratios, amounts = _terms(table, columns, options)
    texts = {name: table.text(at).to_pylist() for name, at in columns.items()}

    def cell(name: str, row: int) -> str:
        text = texts[name][row] if name in texts else ""
        return "" if text in _BLANKS or text in options.missing else text

    rows = []
    for at in range(len(table)):
        taxable = plain(cell("taxable", at))
        if taxable not in _YES + _NO:
            raise table.fault("write true or false, or leave it blank.", at, columns["taxable"])
        kind = plain(cell("kind", at))
        new_symbol = cell("new_symbol", at)
        row = Declared(
            date=pd.Timestamp(dates[at]),
            symbol=symbol_in(cell("symbol", at), table, at),
            kind=_KIND_WORDS.get(kind, kind),
            new_symbol=symbol_in(new_symbol, table, at) if new_symbol else "",
            ratio=float(ratios[at]),
            cash=float(amounts[at]),
            taxable=taxable in _YES,
        )
        try:
            rows.append(checked(row))
        except DataError as error:
            raise table.fault(str(error), at) from None

    try:
        return {"actions": declared_table(without_repeats(rows))}
    except DataError as error:
        raise table.fault(str(error)) from None


def _below_header(grid: Table, options: ReadOptions) -> Table:
    """The rows under the header, without blank lines, comments and repeats of the header."""
    if grid.header:
        return grid
    rows = grid.rows(range(len(grid)))
    if options.header_line:
        header = header_position(grid, options.header_line)
    else:
        headers = [at for at, row in enumerate(rows) if first_named(row, _LABELS["kind"]) is not None]
        if not headers:
            raise grid.fault(f"no line is a header of actions. Begin the file with the line {HEADER}")
        header = headers[0]

    filled = [at for at, row in enumerate(rows) if any(row) and row != rows[header]]
    kept = [at for at in filled if at > header and not _is_remark(rows[at])]
    if not kept:
        raise grid.fault("there is a header, but no rows below it.")
    note_skipped(grid, sorted(set(filled) - set(kept)))
    return grid.body(np.array(kept), [rows[header]])


def _is_remark(row: list[str]) -> bool:
    cells = [cell for cell in row if cell]
    return cells[0].startswith("#") or (len(cells) == 1 and not cells[0][0].isdigit())


def _columns(table: Table, options: ReadOptions) -> dict[str, int]:
    """The column of each field that the table has."""
    columns = {}
    for name, words in _LABELS.items():
        at = first_named(table.labels, words)
        if at is not None:
            columns[name] = at
    if options.date_column:
        columns["date"] = named_column(table, table.header, options.date_column, "--date-column")
    if options.symbol_column:
        columns["symbol"] = named_column(table, table.header, options.symbol_column, "--symbol-column")

    for name in _REQUIRED:
        if name not in columns:
            raise table.fault(f"no column is named {name!r}. The header of a table of actions is {HEADER}")
    unread = [at for at in range(len(table.columns)) if at not in columns.values() and table.sample(at)]
    if any(not table.labels[at] for at in unread):
        raise table.fault("some cells have no header. Add `taxable` to it, or quote numbers that have commas.")
    if unread:
        names = listed(map(table.label, unread))
        table.warn("column_doubtful", f"columns not read: {names}. If one holds terms, name it ratio, cash or taxable")
    return columns


def _terms(table: Table, columns: dict[str, int], options: ReadOptions) -> tuple[np.ndarray, np.ndarray]:
    """Each row's ratio and cash, with 0 for a blank."""
    if "ratio" in columns:
        table = with_ratios_as_numbers(table, [columns["ratio"]])
    present = [columns[name] for name in ("ratio", "cash") if name in columns]
    numbers = read_numbers(table, present, options)
    for at, found in numbers.items():
        if found.percent is not None:
            row = int(found.percent.argmax())
            problem = "is a percentage. Give the shares, or the cash, for each share held."
            raise table.fault(f"{table.cell(row, at)} {problem}", row, at)

    def column(name: str) -> np.ndarray:
        if name not in columns:
            return np.zeros(len(table))
        return np.nan_to_num(numbers[columns[name]].values)

    return column("ratio"), column("cash")
