"""A statement's columns, by what they hold."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.numbers import Numbers, is_missing, read_numbers
from data_store.cells.vendors import Vendor
from data_store.cells.vocabulary import ACCOUNT_VALUE, STATEMENT, first_named, plain
from data_store.errors import DataError
from data_store.files.table import matches
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing

_OPTION = re.compile(r"-?[A-Z.]{1,6}\d? *(\d{6}[CP][\d.]+| (\d\d/\d\d/\d{2,4}|\d\d[A-Z]{3}\d\d) \$?[\d.]+ [CP])")
_TOTAL = re.compile(r"(sub-?|grand )?totals?( .*)?|.* (sub-?)?totals?:?|futures (cash|positions.*)", re.IGNORECASE)


def column_of(listing: Listing, role: str) -> int | None:
    if role == "value":
        for at, label in enumerate(listing.labels):
            if ACCOUNT_VALUE.fullmatch(plain(label)):
                return at
    # A history may have the account's nickname too, and only its number matches the export of its positions.
    preferred = ("accountnumber",) if role == "account" else listing.vendor.labels(role)
    return first_named(listing.labels, preferred + STATEMENT[role])


def texts(listing: Listing, role: str) -> list[str]:
    column = column_of(listing, role)
    return [""] * len(listing.table) if column is None else listing.table.text(column).to_pylist()


def numbers(listing: Listing, needed: list[int], extra: list[int], options: ReadOptions) -> dict[int, Numbers]:
    """Parse columns with one decimal mark. Of the `extra` ones, words such as "Incomplete" are no value."""
    cells = list(listing.table.columns)
    for at in (at for at in set(extra) - set(needed) if pa.types.is_string(cells[at].type)):
        cells[at] = pc.if_else(matches(cells[at], r".*\d.*"), cells[at], None)
    table = replace(listing.table, columns=cells)
    try:
        return read_numbers(table, list(dict.fromkeys(needed + extra)), options, counts=needed)
    except DataError as error:
        found = read_numbers(table, needed, options, counts=needed)
        table.warn("column_unreadable", f"prices and costs are not read. {error}")
        return found


def values(found: dict[int, Numbers], column: int | None, rows: int) -> list[float]:
    return [np.nan] * rows if column is None or column not in found else found[column].values.tolist()


def is_no_symbol(cell: str) -> bool:
    """NA is National Bank of Canada, and the other markers of no value are tickers too when written in capitals."""
    return is_missing(cell) and not re.fullmatch(r"N[AD]\.?|NA[NT]|NIL", cell)


def is_option(symbol: str, asset_class: str) -> bool:
    return "option" in asset_class.casefold() or bool(_OPTION.fullmatch(symbol))


def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


def is_sweep(symbol: str, vendor: Vendor) -> bool:
    return bool(symbol) and bool(re.fullmatch(vendor.sweep, symbol))
