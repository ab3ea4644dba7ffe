"""A fund's holdings file, as the weights of its index on the date in its heading."""

import re
from collections import Counter, defaultdict

import numpy as np
import pandas as pd

from data_store.cells.date_spellings import is_written_date
from data_store.cells.vocabulary import ANNOUNCED, DATE, NOT_A_STOCK, STATEMENT, SYMBOL
from data_store.dataset import wide
from data_store.errors import listed
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing
from data_store.reading.shape.rows import named_column
from data_store.reading.statements.columns import column_of
from data_store.reading.statements.positions import PositionRow, position_rows, words_of
from data_store.reading.statements.sections import StatementSection, read_statement

_NOT_A_STOCK_NAME = re.compile(r"\be-?mini\b|\bfut(ures?)?\b.*\d\d|money market|government & agency", re.IGNORECASE)
_DATES_OF_A_SERIES = tuple(word for word in DATE if word not in STATEMENT["as_of"])
_LONGEST = 30_000  # rows: a longer table is a history, not one date's holdings


def fund_weights(grid: Table, options: ReadOptions) -> pd.DataFrame | None:
    """The sizes of a fund's positions, as one dated row; None if the table has several dates, or no symbols."""
    if len(grid) > _LONGEST or options.date_column or options.layout:
        return None
    statement = read_statement(grid, options)
    sections = [section for section in statement.sections if _has_weights(section, options)]
    if not sections or sections[0].has(_DATES_OF_A_SERIES):
        return None
    if sections[0].has(ANNOUNCED) and sections[0].has(STATEMENT["as_of"]):
        return None
    section, *others = sections
    listing = section.listing(options)
    table = listing.table
    if len(set(words_of(listing, "as_of")) - {""}) > 1:
        return None

    date = statement.stated_date(listing, options) or options.start
    if date is None:
        if any(is_written_date(cell) for at in range(len(table.columns)) for cell in table.sample(at, 1)):
            return None
        raise table.fault("these holdings have no date. Add a line such as 'As of 2024-01-31', or give --start DATE.")
    if any(not NOT_A_STOCK.search(other.title) for other in others):
        table.warn("tables_left_out", f"only the first of {len(sections)} tables is read")

    rows = position_rows(section, listing, options, sized_by=_size_column(listing, options))
    if left_out := [row.symbol or row.name for row in rows if not _is_constituent(row) and row.kind != "total"]:
        table.note("not_constituents", f"left out as cash, derivatives or without a symbol: {listed(left_out, 12)}")
    rows = list(filter(_is_constituent, rows))
    sizes = pd.Series([row.shares for row in rows], _told_apart(rows, listing), dtype=float)
    totals = sizes.groupby(level=0, sort=False).sum()
    return wide(totals.to_numpy(float)[None], np.array([date], "datetime64[us]"), totals.index)


def _has_weights(section: StatementSection, options: ReadOptions) -> bool:
    has_symbols = section.has((*SYMBOL, "code")) or bool(options.symbol_column)
    return has_symbols and (section.has(STATEMENT["weight"] + STATEMENT["value"]) or bool(options.column))


def _size_column(listing: Listing, options: ReadOptions) -> int:
    """The market values, which are not rounded as weights are; or the weights, if there are several currencies."""
    table = listing.table
    column = column_of(listing, "value")
    weight = column_of(listing, "weight")
    if column is None or (weight is not None and len(set(words_of(listing, "currency"))) > 1):
        column = weight
    if options.column or column is None:
        column = named_column(table, table.header, options.column or "weight", "--column")
    table.note_choice("weights are", column, "--column", ())
    return column


def _told_apart(rows: list[PositionRow], listing: Listing) -> list[str]:
    """Each row's symbol. Companies that share a ticker get their ISIN or their exchange after it."""
    issues = words_of(listing, "issue")
    issues_by_ticker: dict[str, list[str]] = defaultdict(list)
    for row in rows:
        issues_by_ticker[row.symbol].append(issues[row.at])
    shared = {ticker for ticker, own in issues_by_ticker.items() if len(set(own)) > 1 and all(own)}
    symbols = [f"{row.symbol}.{issues[row.at]}" if row.symbol in shared else row.symbol for row in rows]

    if shared:
        names = listed(symbol for symbol, row in zip(symbols, rows, strict=True) if row.symbol in shared)
        listing.table.warn("ticker_shared", f"several companies have one ticker, and are kept apart as {names}")
    if twice := [symbol for symbol, count in Counter(symbols).items() if count > 1]:
        listing.table.warn(
            "ticker_shared", f"added up several rows of {listed(twice)}, which may be different companies"
        )
    return symbols


def _is_constituent(row: PositionRow) -> bool:
    derivative = NOT_A_STOCK.search(row.asset_class) or _NOT_A_STOCK_NAME.search(row.name)
    return row.kind == "position" and not derivative
