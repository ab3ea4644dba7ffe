"""The rows of a table of positions, each sorted into what it is."""

import math
import re
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from data_store.cells.date_spellings import is_written_date
from data_store.cells.numbers import looks_like_number
from data_store.cells.symbols import name_in, no_column_of_symbols, symbol_in
from data_store.cells.vendors import Vendor
from data_store.cells.vocabulary import CASH, CURRENCIES, QUANTITY, STATEMENT, SYMBOL
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing
from data_store.reading.shape.rows import filled_count
from data_store.reading.statements.columns import (
    NO_DATE,
    column_of,
    currency_in,
    dates_of,
    is_no_symbol,
    is_option,
    is_sweep,
    is_total,
    lone_number,
    numbers,
    texts,
    values,
)
from data_store.reading.statements.sections import StatementSection

# A "lot" is a detail of the position above it, and "unnamed" is a holding that has a description but no symbol.
PositionKind = Literal["position", "lot", "cash", "total", "option", "unnamed"]
_MONEY = re.compile(r"(u\.?s\.? |canadian )?dollars?|euros?|pound sterling|(net )?cash\b.*", re.IGNORECASE)
_CURRENCY_OF_CASH = re.compile(rf"({CURRENCIES})[ _]cash|cash_({CURRENCIES})", re.IGNORECASE)
_ACCOUNT_NUMBER = re.compile(r"[A-Z]?\d{8,9}")
_PENDING = "pending activity"


class PositionRow(NamedTuple):
    """One row of a table of positions. Numbers that the table lacks are NaN."""

    kind: PositionKind
    account: str
    symbol: str
    name: str
    asset_class: str
    currency: str
    shares: float
    price: float
    value: float
    cost: float  # in all
    acquired: np.datetime64 | None  # None if the table dates no purchase
    table: Table
    at: int

    @property
    def label(self) -> str:
        """What to call the row in a message."""
        return self.symbol or self.name or self.table.line(self.at)


class _Figures(NamedTuple):
    shares: float
    price: float
    value: float
    cost: float


def holds_positions(section: StatementSection) -> bool:
    has_symbols = section.has(SYMBOL) or bool(section.said("symbol"))
    return has_symbols and section.has(QUANTITY + STATEMENT["weight"]) and not section.has(STATEMENT["action"])


def words_of(listing: Listing, role: str) -> list[str]:
    """The cells of the column that has a role in `STATEMENT`, or blanks."""
    return texts(listing.table, column_of(listing, role))


def position_rows(
    section: StatementSection, listing: Listing, options: ReadOptions, *, sized_by: int
) -> list[PositionRow]:
    """Read a table of positions. `sized_by` is the column of quantities, or of whatever else measures them."""
    table = listing.table
    cells = _symbol_cells(section, listing)
    # Some brokers write a lot's date where its symbol would be.
    is_lot_date = [is_written_date(cell) for cell in cells]
    has_lot_dates = any(is_lot_date)
    has_lots = has_lot_dates or column_of(listing, "acquired") is not None
    written = [
        cell if dated else own
        for cell, dated, own in zip(cells, is_lot_date, words_of(listing, "acquired"), strict=True)
    ]
    acquired = _purchase_dates(table, written, options)
    is_dated = (~np.isnat(acquired)).tolist()
    figures = _figures(listing, options, sized_by, has_lots)
    accounts, names, classes, details, currencies = (
        words_of(listing, role) for role in ("account", "name", "class", "detail", "currency")
    )

    account_names = _read_once(accounts, lambda cell, at: name_in(cell, table))
    symbols = _read_once(cells, lambda cell, at: _symbol_or_blank(cell, table, at))
    vendor = listing.vendor

    rows: list[PositionRow] = []
    account = section.said("account")
    for at, cell in enumerate(cells):
        if accounts[at]:
            account = account_names[accounts[at]]
        symbol = symbols[cell]
        own = figures[at]
        if _is_heading(table, at, symbol, own):
            if _ACCOUNT_NUMBER.fullmatch(symbol):
                account = symbol
            continue
        if symbol.casefold() == _PENDING and math.isnan(own.shares) and math.isnan(own.value):
            own = own._replace(value=_first_number(listing, at, options, alone=True))

        if has_lot_dates and not symbol and cell and rows and rows[-1].kind == "option":
            continue  # a lot of the option above

        kind = _kind(symbol, names[at], classes[at], own, vendor)
        below_a_position = not symbol and bool(rows) and rows[-1].kind in ("position", "lot")
        is_undated_lot = has_lot_dates and bool(cell) and kind == "unnamed" and not names[at]
        if is_total(written[at]):
            kind = "total"
        elif below_a_position and (is_dated[at] or is_undated_lot):
            kind = "lot"
            symbol = rows[-1].symbol
            if is_undated_lot and own.cost == 0:
                own = own._replace(cost=math.nan)
        elif kind == "position" and details[at].casefold() == "lot":
            kind = "lot"
        elif kind == "unnamed" and not names[at]:
            raise table.fault("there is a value with no symbol. Fill it in, or delete the row.", at)
        elif (
            kind in ("cash", "position")
            and own.shares == 1
            and looks_like_number(names[at])
            and _is_core(symbol, listing)
        ):
            # Fidelity's statement gives its core account no description, so that its figures stand a column early.
            kind = "cash"
            own = _Figures(_first_number(listing, at, options, alone=False), 1.0, math.nan, math.nan)

        currency = currency_in(currencies[at]) or _currency_of_cash(symbol)
        price = _price(own, vendor)
        date = acquired[at] if has_lots else None
        words = (account, symbol, names[at], classes[at], currency)
        rows.append(PositionRow(kind, *words, own.shares, price, own.value, own.cost, date, table, at))
    return rows + _total_below(listing, rows, options)


def _read_once(cells: list[str], read: Callable[[str, int], str]) -> dict[str, str]:
    """What `read` makes of each distinct cell and its first row. A table of lots repeats its accounts and symbols."""
    found: dict[str, str] = {}
    for at, cell in enumerate(cells):
        if cell not in found:
            found[cell] = read(cell, at)
    return found


def _symbol_or_blank(cell: str, table: Table, at: int) -> str:
    return "" if is_written_date(cell) or is_no_symbol(cell) else symbol_in(cell, table, at)


def _total_below(listing: Listing, rows: list[PositionRow], options: ReadOptions) -> list[PositionRow]:
    """The one row that states the total value of a table of one account, if there is such a row."""
    if listing.totals is None or len(listing.totals) != 1 or len({row.account for row in rows}) != 1:
        return []
    total = lone_number(listing.totals, column_of(listing, "value"), options)
    if math.isnan(total):
        return []
    return [rows[0]._replace(kind="total", symbol="Total", shares=math.nan, value=total, table=listing.totals, at=0)]


def _symbol_cells(section: StatementSection, listing: Listing) -> list[str]:
    """Each row's symbol as written. A table of one symbol's lots names it in its title."""
    if not section.has(SYMBOL) and section.said("symbol"):
        return [section.said("symbol")] * len(listing.table)
    cells = listing.table.text(listing.symbol_column).to_pylist()
    if all(map(is_written_date, cells)):
        raise no_column_of_symbols(listing.table)
    return cells


def _purchase_dates(table: Table, written: list[str], options: ReadOptions) -> np.ndarray:
    """The day of each cell that has one, unlike "Various"."""
    acquired = np.full(len(written), NO_DATE)
    if rows := [at for at, cell in enumerate(written) if cell[:1].isdigit() or is_written_date(cell)]:
        acquired[rows] = dates_of(table, [written[at] for at in rows], options, rows)
    return acquired


def _figures(listing: Listing, options: ReadOptions, sized_by: int, has_lots: bool) -> list[_Figures]:
    table = listing.table
    price = column_of(listing, "price")
    value = column_of(listing, "value")
    cost = column_of(listing, "cost") if has_lots else None
    unit_cost = column_of(listing, "unit_cost") if has_lots else None
    needed = [at for at in (sized_by, value) if at is not None]
    extra = [at for at in (price, cost, unit_cost) if at is not None]
    found = numbers(table, needed, extra, options)

    percent = found[sized_by].percent
    if percent is not None and options.kind != "index-weights":
        raise table.fault("a percentage is not a number of shares. Give shares.", int(percent.argmax()), sized_by)

    columns = (values(found, at, len(table)) for at in (sized_by, price, value, cost, unit_cost))
    return [
        _Figures(shares, quoted, worth, shares * each if math.isnan(paid) else paid)
        for shares, quoted, worth, paid, each in zip(*columns, strict=True)
    ]


def _is_heading(table: Table, at: int, symbol: str, figures: _Figures) -> bool:
    """Whether a row of a wide table has only a heading, such as "Stocks" or an account's number."""
    is_word = symbol != symbol.upper() or _ACCOUNT_NUMBER.fullmatch(symbol)
    if not is_word or len(table.columns) < 5 or not math.isnan(figures.shares):
        return False
    return filled_count(table.rows([at])[0]) == 1


def _is_core(symbol: str, listing: Listing) -> bool:
    return bool(CASH.fullmatch(symbol)) or is_sweep(symbol, listing.vendor)


@lru_cache(maxsize=8192)
def _currency_of_cash(symbol: str) -> str:
    """The currency in a symbol such as "EUR CASH", or ""."""
    found = _CURRENCY_OF_CASH.fullmatch(symbol)
    return (found[1] or found[2]).upper() if found else ""


def _first_number(listing: Listing, row: int, options: ReadOptions, alone: bool) -> float:
    """An amount that is out of its column: the first number after the symbol. With `alone`, NaN if others follow."""
    table = listing.table.body(np.array([row]), listing.table.header)
    (cells,) = table.rows([0])
    found = [at for at, cell in enumerate(cells) if at > listing.symbol_column and looks_like_number(cell)]
    if not found or (alone and len(found) > 1):
        return math.nan
    return float(numbers(table, found[:1], [], options)[found[0]].values[0])


def _kind(symbol: str, name: str, asset_class: str, figures: _Figures, vendor: Vendor) -> PositionKind:
    has_size = not (math.isnan(figures.shares) and math.isnan(figures.value))
    if has_size and (is_sweep(symbol, vendor) or _is_cash(symbol, name, asset_class, figures)):
        return "cash"
    if is_total(symbol or name) or (not symbol and not name and math.isnan(figures.shares)):
        return "total"
    if is_option(symbol, asset_class, name):
        return "option"
    return "position" if symbol else "unnamed"


def _is_cash(symbol: str, name: str, asset_class: str, figures: _Figures) -> bool:
    if is_total(symbol):
        return False
    if asset_class.casefold() == "cash":
        return True
    if not symbol:
        return bool(_MONEY.fullmatch(name) or CASH.fullmatch(name)) or "MONEY MARKET" in name
    # CASH is also a bank's ticker: that row has its name, or shares which are not worth one each.
    is_bank = symbol == "CASH" and (abs(figures.value - figures.shares) > 1 or "financial" in name.casefold())
    return bool(CASH.fullmatch(symbol)) and not is_bank


def _price(figures: _Figures, vendor: Vendor) -> float:
    """What one share adds to the account. Bonds are quoted for 100, and some brokers quote in other currencies."""
    implied = figures.value / figures.shares if figures.shares else math.nan
    if vendor.local_prices or math.isnan(figures.price) or 95 * implied < figures.price < 101 * implied:
        return implied
    return figures.price
