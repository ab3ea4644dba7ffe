"""Tables with a row for each symbol and no series of dates: groups and undated share counts."""

import numpy as np
import pandas as pd

from data_store.cells.numbers import is_missing, read_numbers
from data_store.cells.symbols import name_in
from data_store.cells.vocabulary import GROUP, QUANTITY
from data_store.dataset import Tables
from data_store.errors import listed
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing, find_listing

SHARE_COUNT = ("sharesoutstanding", "outstandingshares", "sharecount", *QUANTITY)


def read_groups(grid: Table, options: ReadOptions) -> Tables:
    listing = find_listing(grid, GROUP, options)
    column = listing.value_column(GROUP, options, "groups", text=True)
    # NA is North America as often as it is nothing.
    cells = listing.table.text(column).to_pylist()
    absent = {cell for cell in cells if (is_missing(cell) and cell != "NA") or cell in options.missing}
    groups = [None if cell in absent else name_in(cell, listing.table, row) for row, cell in enumerate(cells)]
    return {"groups": _by_symbol(listing, groups, "group")}


def read_undated_shares(grid: Table, options: ReadOptions) -> Tables:
    listing = find_listing(grid, SHARE_COUNT, options)
    column = listing.value_column(SHARE_COUNT, options, "share counts")
    counts = read_numbers(listing.table, [column], options, counts=[column])[column].values
    if (counts <= 0).any():
        row = int(np.argmax(counts <= 0))
        raise listing.table.fault(f"{counts[row]:g} is not a share count. Correct or empty the cell.", row, column)

    grid.warn("undated_shares", "these counts have no dates, so a study applies them to all its history")
    values = [None if np.isnan(count) else float(count) for count in counts]
    return {"undated_shares": _by_symbol(listing, values, "shares")}


def _by_symbol(listing: Listing, values: list, name: str) -> pd.DataFrame:
    """A table of `symbol` and `name`, from each row's value or None. A symbol with two values is refused."""
    table = listing.table
    symbols = listing.symbols()
    first_rows: dict[str, int] = {}
    for row, (symbol, value) in enumerate(zip(symbols, values, strict=True)):
        if value is None:
            continue
        first = first_rows.setdefault(symbol, row)
        if values[first] != value:
            both = f"{values[first]!r} on {table.line(first)} and {value!r} on {table.line(row)}"
            raise table.fault(f"{symbol} has two values: {both}. Keep one.")

    if not first_rows:
        raise table.fault(f"the {name} column has no values.")
    if blank := [symbol for symbol in dict.fromkeys(symbols) if symbol not in first_rows]:
        table.note("no_values", f"no value for {listed(blank)}")
    return pd.DataFrame({"symbol": list(first_rows), name: [values[row] for row in first_rows.values()]})
