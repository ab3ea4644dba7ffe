"""Reading the columns of a statement: its words, numbers, dates and currencies."""

import math
import re
from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.dates import read_dates
from data_store.cells.numbers import Numbers, is_missing, read_numbers
from data_store.cells.vendors import Vendor, vendor_of
from data_store.cells.vocabulary import ACCOUNT_VALUE, STATEMENT, first_named, plain
from data_store.errors import DataError, listed
from data_store.files.table import Table, matches
from data_store.findings import Finding
from data_store.options import ReadOptions, currency_code
from data_store.reading.shape.listing import Listing

NO_DATE = np.datetime64("NaT", "us")
CENT = 0.0101  # what two amounts may differ by, when each is rounded to the cent
_OPTION_SYMBOL = re.compile(
    r"[-.]?[A-Z.]{1,6}\d? *(\d{6}[CP][\d.]+| (\d\d/\d\d/\d{2,4}|\d\d[A-Z]{3}\d\d) \$?[\d.]+ [CP])|[A-Z]+#[A-X]\d{4}\w+"
    r"|[A-Z.]+ [A-Z][a-z]{2} \d\d '\d\d \$[\d.]+ (Call|Put)"
)
_OPTION_NAME = re.compile(
    r"^(call|put) .*(\d/\d|\$\d|\bexp\b)|(\d/\d{2,4}|\b\d{2,4} \$?[\d.]+) (call|put)\b", re.IGNORECASE
)
_TOTAL = re.compile(r"(sub-?|grand )?totals?(:| .*)?|.* (sub-?)?totals?:?|futures (cash|positions.*)", re.IGNORECASE)
_CURRENCY_NAMES = {"CAN": "CAD", "US": "USD", "$": "USD", "€": "EUR", "£": "GBP"}
# "VT(US9220427424) Cash Dividend", "Acme ETF (ACME)", "Acme / ISIN IE00BK5BQT80" and "DIV: ACME.XLON.GB @ GBP 0.41".
_SYMBOL_IN_WORDS = re.compile(
    r"^([A-Z0-9.]+(?: [A-Z])?) ?\([A-Z0-9]{8,12}\)|\(([A-Z][A-Z0-9.]{0,5})\)$|ISIN ([A-Z]{2}\w{10})|DIV: ([A-Z0-9]+)"
)
# Interactive Brokers ends a corporate action with the security that moves: "… (NEW, NEW CORP, US0000000029)".
_SYMBOL_OF_AN_ACTION = re.compile(r"\(([A-Z0-9. ]+), [^()]*, [A-Z0-9]{9,12}\)$")
_DAY_AND_MONTH = re.compile(r"(\d\d?)([-/.])(\d\d?)\2\d\d")


def column_of(listing: Listing, role: str) -> int | None:
    """The column of a table of positions that has one of the roles in `STATEMENT`."""
    if role == "value":
        for at, label in enumerate(listing.labels):
            if ACCOUNT_VALUE.fullmatch(plain(label)):
                return at
    # An export may have the account's nickname too, and only its number matches that of its history.
    preferred = ("accountnumber",) if role == "account" else listing.vendor.labels(role)
    return first_named(listing.labels, preferred + STATEMENT[role])


def texts(table: Table, column: int | None) -> list[str]:
    """A column's cells, or blanks if there is no such column."""
    return [""] * len(table) if column is None else table.text(column).to_pylist()


def first_filled(columns: list[list[str]], count: int) -> list[str]:
    """For each row, its cell in the first of these columns that has one."""
    if len(columns) <= 1:
        return columns[0] if columns else [""] * count
    return [next(filter(None, cells), "") for cells in zip(*columns, strict=True)]


def without_markers(table: Table, at: int) -> list[str]:
    """A column's cells, with "" for markers of no value such as "--"."""
    cells = table.text(at)
    markers = [cell for cell in cells.unique().to_pylist() if is_no_symbol(cell)]
    return pc.if_else(pc.is_in(cells, pa.array(markers, pa.string())), "", cells).to_pylist()


def numbers(table: Table, needed: list[int], extra: list[int], options: ReadOptions) -> dict[int, Numbers]:
    """Parse columns with one decimal mark. In the `extra` ones, words such as "Incomplete" are no value.

    If an extra column cannot be read even so, none of them is, and there is a warning.
    """
    extra = [at for at in extra if at not in needed]
    cells = list(table.columns)
    for at in filter(table.is_text, extra):
        cells[at] = pc.if_else(matches(cells[at], r".*\p{Nd}.*"), cells[at], None)
    table = replace(table, columns=cells)
    try:
        return read_numbers(table, list(dict.fromkeys(needed + extra)), options, counts=needed)
    except DataError as error:
        found = read_numbers(table, needed, options, counts=needed)
        table.warn("column_unreadable", f"columns {listed(map(table.label, extra))} are not read. {error}")
        return found


def lone_number(row: Table, column: int | None, options: ReadOptions) -> float:
    """The number in a table of one row, such as a total, with its file's decimal mark; NaN if there is none."""
    if column is None:
        return math.nan
    if any(note.code == "decimal_comma" for note in row.notes):
        options = options.model_copy(update={"decimal": ","})
    try:
        return float(read_numbers(replace(row, notes=[]), [column], options)[column].values[0])
    except DataError:
        return math.nan


def values(found: dict[int, Numbers], column: int | None, rows: int) -> list[float]:
    """A column of `numbers`, or NaN for each row if there is no such column."""
    if column is None or column not in found:
        return [math.nan] * rows
    return found[column].values.tolist()


def dates_of(
    table: Table, cells: list[str], options: ReadOptions, rows: list[int] | None = None, usual: str | None = None
) -> np.ndarray:
    """The days of cells from some `rows` of a table. In "01/16/2024 as of 01/15/2024" the second counts.

    `usual` is the order of day and month that the rest of the file shows, which goes before its vendor's.
    """
    bare = pc.replace_substring_regex(pa.array(cells, pa.string()), r".* as of |;.*", "")
    notes: list[Finding] = []
    lines = table.lines if rows is None else table.lines[rows]
    column = replace(table, columns=[bare], lines=lines, header=[["date"]], notes=notes)
    days = read_dates(column, 0, options, series=False, usual=usual or vendor_of(table.labels).date_order)
    for note in notes:
        if note.code == "date_order":
            table.report(note)
    return days.astype("datetime64[us]")


def date_order_shown(cells: Iterable[str]) -> str | None:
    """The order of day and month that some dates show, by a day above 12, or by the points of 02.08.2024."""
    shown = set()
    dotted = False
    for found in filter(None, map(_DAY_AND_MONTH.match, cells)):
        dotted |= found[2] == "."
        if int(found[1]) > 12:
            shown.add("dmy")
        if int(found[3]) > 12:
            shown.add("mdy")
    if not shown and dotted:
        return "dmy"
    return shown.pop() if len(shown) == 1 else None


@lru_cache(maxsize=256)
def currency_in(cell: str) -> str:
    """The code of the currency that a cell names, or ""."""
    code = _CURRENCY_NAMES.get(cell, cell)
    return currency_code(code) if re.fullmatch("[A-Za-z]{3}", code) and not is_missing(code) else ""


def rounding_of(shares: float, price: float) -> float:
    """How far shares × price may be from a stated amount, as each of the three is rounded in a file."""
    slack = CENT + abs(shares) * _half_last_digit(price, least_decimals=2)
    if not shares.is_integer():
        slack += abs(price) * _half_last_digit(shares, least_decimals=3)
    return slack


def _half_last_digit(number: float, least_decimals: int) -> float:
    """Half a unit of a number's last decimal. A spreadsheet drops zeros at the end, so a few are assumed."""
    decimals = len(f"{number:.8f}".rstrip("0").partition(".")[2])
    return 0.5 * 10.0 ** -max(decimals, least_decimals)


def symbol_in_words(text: str) -> str:
    """The symbol that a name or a description has in it, or ""."""
    if " " not in text:
        return ""
    found = _SYMBOL_OF_AN_ACTION.search(text) or _SYMBOL_IN_WORDS.search(text)
    return next(filter(None, found.groups())) if found else ""


def is_no_symbol(cell: str) -> bool:
    """Whether a cell marks a missing symbol. NA is National Bank of Canada, and NAN, NAT and NIL are tickers too."""
    return is_missing(cell) and not re.fullmatch(r"N[AD]\.?|NA[NT]|NIL", cell)


@lru_cache(maxsize=8192)
def is_option(symbol: str, asset_class: str, name: str = "") -> bool:
    by_class = "option" in asset_class.casefold() or asset_class in ("OPT", "OPTN", "FOP")
    return by_class or bool(_OPTION_SYMBOL.fullmatch(symbol) or _OPTION_NAME.search(name))


@lru_cache(maxsize=8192)
def is_total(label: str) -> bool:
    return bool(_TOTAL.fullmatch(label))


@lru_cache(maxsize=8192)
def is_sweep(symbol: str, vendor: Vendor) -> bool:
    """Whether a symbol is that of a fund in which the broker keeps the account's cash."""
    return bool(symbol) and bool(re.fullmatch(vendor.sweep, symbol))
