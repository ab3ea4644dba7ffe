"""Reading symbols and names. They are kept as typed, without the guards that spreadsheets put round them."""

import re
import unicodedata
from collections.abc import Iterable

from data_store.errors import DataError, listed
from data_store.files.table import Table
from data_store.findings import Finding

FORMULA_START = "=+-@"
_BEFORE_A_FORMULA = re.compile(rf"^'(?=[{re.escape(FORMULA_START)}])")
_AS_A_FORMULA = re.compile(r'="(.+)"')
_DOWNLOAD_NAME = re.compile(
    r"^(daily_adjusted_|Datos históricos del? )|([ _]Historical ?Data| Dados Históricos)?( \(\d+\))?$"
)


def name_in(cell: str, table: Table, row: int | None = None) -> str:
    """Text on one line, with its accents in one form, and without the apostrophe that keeps it from being a formula."""
    name = unicodedata.normalize("NFC", " ".join(cell.split()))
    if re.search(r"[\x00-\x1f\x7f-\x9f]", name):
        raise table.fault(f"{name!r} has control characters. Remove them.", row).or_else("check --encoding")
    return _BEFORE_A_FORMULA.sub("", name)


def symbol_in(cell: str, table: Table, row: int | None = None) -> str:
    """The symbol in a cell, without a spreadsheet's guard such as ="0700". An empty cell is refused."""
    symbol = name_in(cell, table, row)
    if guarded := _AS_A_FORMULA.fullmatch(symbol):
        symbol = guarded[1]
    if not symbol:
        raise no_symbol(table, row)
    if symbol == "date":
        raise table.fault(f"{symbol!r} cannot be a symbol. Rename it.", row)
    return symbol


def no_symbol(table: Table, row: int | None) -> DataError:
    error = table.fault("there is a value with no symbol. Fill it in.", row)
    return error.or_else("name a lone series with --symbol")


def no_column_of_symbols(table: Table) -> DataError:
    return table.fault("no column names the symbols. Add one.").or_else("choose it with --symbol-column")


def symbol_from_file_name(stem: str) -> str:
    """The stem without what vendors and browsers add: "PLTR_HistoricalData (1)" is PLTR."""
    return _DOWNLOAD_NAME.sub("", stem) or stem


def lookalike_warnings(incoming: Iterable[str], held: Iterable[str]) -> list[Finding]:
    """A warning for new symbols that differ from others only in case or punctuation, as aapl or BRK-B may."""
    known = dict.fromkeys(held)
    spellings: dict[str, list[str]] = {}
    for symbol in known | dict.fromkeys(incoming):
        key = re.sub(r"[-./ ]+", ".", unicodedata.normalize("NFKC", symbol).casefold()).rstrip(".")
        spellings.setdefault(key, []).append(symbol)
    alike = [" and ".join(names) for names in spellings.values() if len(names) > 1 and names[-1] not in known]
    if not alike:
        return []
    return [Finding.warning("spelled_alike", f"spelled alike, but kept apart: {listed(alike)}")]
