"""Symbols are kept as typed, without the guards that spreadsheets put round them."""

import re

from data_store.files.table import Table

FORMULA_START = "=+-@"
_DOWNLOAD_NAME = re.compile(
    r"^(daily_adjusted_|Datos históricos del? )|([ _]Historical ?Data| Dados Históricos)?( \(\d+\))?$"
)


def symbol_in(cell: str, table: Table, row: int | None = None) -> str:
    symbol = " ".join(cell.split())
    if guarded := re.fullmatch(rf"=\"(.+)\"|'([{re.escape(FORMULA_START)}].*)", symbol):
        symbol = guarded[1] or guarded[2]
    if not symbol:
        raise table.fault("there is a value with no symbol. Fill it in, or name a lone series with --symbol.", row)
    if not symbol.isprintable() or symbol == "date":
        raise table.fault(f"{symbol!r} cannot be a symbol. Rename it.", row)
    return symbol


def symbol_from_file_name(stem: str) -> str:
    """The stem without what vendors and browsers add: "PLTR_HistoricalData (1)" is PLTR."""
    return _DOWNLOAD_NAME.sub("", stem) or stem
