"""A fund's holdings file, as the weights of its index on the date in its heading."""

import re

import numpy as np
import pandas as pd

from data_store.cells.date_spellings import is_written_date
from data_store.cells.vocabulary import DATE, NOT_A_STOCK, STATEMENT, SYMBOL
from data_store.dataset import wide
from data_store.errors import listed
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.shape.rows import named_column
from data_store.reading.statements.columns import column_of, texts
from data_store.reading.statements.positions import Row, position_rows
from data_store.reading.statements.sections import read_statement

_NOT_A_STOCK_NAME = re.compile(r"\be-?mini\b|\bfut(ures?)?\b.*\d\d|money market|government & agency", re.IGNORECASE)
_LONGEST = 30_000  # rows: a longer table is a history, not one date's holdings


def fund_weights(grid: Table, options: ReadOptions) -> pd.DataFrame | None:
    """The sizes of a fund's positions, as one dated row; None if the table has several dates, or no symbols."""
    if len(grid) > _LONGEST or options.date_column or options.layout:
        return None
    statement = read_statement(grid, options)
    sections = [
        section
        for section in statement.sections
        if (section.has(SYMBOL) or options.symbol_column)
        and (section.has(STATEMENT["weight"] + STATEMENT["value"]) or options.column)
    ]
    if not sections or sections[0].has(tuple(set(DATE) - set(STATEMENT["as_of"]))):
        return None
    listing = sections[0].listing(options)
    if len(set(texts(listing, "as_of")) - {""}) > 1:
        return None
    table = listing.table
    if (date := statement.stated_date(listing, options) or options.start) is None:
        if any(is_written_date(cell) for at in range(len(table.columns)) for cell in table.sample(at, 1)):
            return None
        raise table.fault("these holdings have no date. Add a line such as 'As of 2024-01-31', or give --start DATE.")
    if len(sections) > 1:
        table.warn("tables_not_read", f"only the first of {len(sections)} tables is read")
    # Weights are rounded to a basis point or so, and market values are not, unless they are in several currencies.
    value, weight = column_of(listing, "value"), column_of(listing, "weight")
    column = weight if value is None or (weight is not None and len(set(texts(listing, "currency"))) > 1) else value
    if options.column or column is None:
        column = named_column(table, table.header, options.column or "weight", "--column")
    table.note_choice("weights are", column, "--column", ())
    rows = position_rows(sections[0], listing, options, sized_by=column)
    if others := [row.symbol or row.name for row in rows if not _is_constituent(row) and row.kind != "total"]:
        table.note("not_constituents", f"left out as cash, derivatives or without a symbol: {listed(others, 12)}")
    sizes = pd.DataFrame([(row.symbol, row.shares) for row in rows if _is_constituent(row)], columns=["symbol", "size"])
    if len(twice := sizes["symbol"][sizes["symbol"].duplicated()].unique()):
        table.warn("ticker_shared", f"added up several rows of {listed(twice)}, which may be different companies")
    totals = sizes.groupby("symbol", sort=False)["size"].sum()
    return wide(totals.to_numpy(float)[None], np.array([date], "datetime64[us]"), totals.index)


def _is_constituent(row: Row) -> bool:
    derivative = NOT_A_STOCK.search(row.asset_class) or _NOT_A_STOCK_NAME.search(row.name)
    return row.kind == "position" and not derivative
