"""The rows of a table of positions, each sorted into what it is."""

import math
import re
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from data_store.cells.date_spellings import is_written_date
from data_store.cells.numbers import looks_like_number
from data_store.cells.symbols import name_in, symbol_in
from data_store.cells.vendors import Vendor
from data_store.cells.vocabulary import CASH, QUANTITY, STATEMENT, SYMBOL
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing
from data_store.reading.statements.columns import (
    column_of,
    is_no_symbol,
    is_option,
    is_sweep,
    is_total,
    numbers,
    texts,
    values,
)
from data_store.reading.statements.sections import Section, StatementFile, dates_of

# A "lot" is a detail of the position above it; "unnamed" is a holding that has a description but no symbol.
Kind = Literal["position", "lot", "cash", "total", "option", "unnamed"]
NO_DATE = np.datetime64("NaT", "us")
_MONEY = re.compile(r"(u\.?s\.? |canadian )?dollars?|euros?|pound sterling|(net )?cash\b.*", re.IGNORECASE)
_PENDING = "pending activity"


class Row(NamedTuple):
    """Numbers that the table lacks are NaN. `cost` is in all."""

    kind: Kind
    account: str
    symbol: str
    name: str
    asset_class: str
    currency: str
    shares: float
    price: float
    value: float
    cost: float
    acquired: np.datetime64 | None  # None if the table has no such column
    place: tuple[Table, int]


def position_sections(statement: StatementFile) -> list[Section]:
    fits = [
        section.has(QUANTITY + STATEMENT["weight"])
        and (section.has(SYMBOL) or bool(section.said("symbol")))
        and not section.has(STATEMENT["action"])
        for section in statement.sections
    ]
    return statement.holding("positions", fits)


def position_rows(section: Section, listing: Listing, options: ReadOptions, *, sized_by: int) -> list[Row]:
    """`sized_by` is the column that gives `shares`: the quantities, or whatever else measures the positions."""
    table, count, vendor = listing.table, len(listing.table), listing.vendor
    at = {role: column_of(listing, role) for role in ("value", "price", "cost", "unit_cost")}
    has_lots = column_of(listing, "acquired") is not None
    extra = [at[role] for role in ("price", *("cost", "unit_cost") * has_lots)]
    needed = [column for column in (sized_by, at["value"]) if column is not None]
    found = numbers(listing, needed, [column for column in extra if column is not None], options)
    if (percent := found[sized_by].percent) is not None and options.kind != "index-weights":
        raise table.fault("a percentage is not a number of shares. Give shares.", int(percent.argmax()), sized_by)
    shares, value, price, cost, unit_cost = (values(found, each, count) for each in (sized_by, *at.values()))
    accounts, names, classes, details, currencies, written = (
        texts(listing, role) for role in ("account", "name", "class", "detail", "currency", "acquired")
    )
    lone = "" if section.has(SYMBOL) else section.said("symbol")
    cells = [lone] * count if lone else table.text(listing.symbol_column).to_pylist()
    if all(map(is_written_date, cells)):
        raise table.fault("no column names the symbols. Add one, or choose it with --symbol-column.")
    # Some brokers write a lot's date where its symbol would be.
    under = [has_lots and is_written_date(cell) for cell in cells]
    written = [cell if dated else own for cell, own, dated in zip(cells, written, under, strict=True)]
    acquired = np.full(count, NO_DATE)
    if dated_rows := [row for row, cell in enumerate(written) if cell[:1].isdigit() or is_written_date(cell)]:
        acquired[dated_rows] = dates_of(table, [written[row] for row in dated_rows], options, dated_rows)
    rows: list[Row] = []
    named = {cell: name_in(cell, table) for cell in set(accounts)}
    account = section.said("account")
    for row, cell in enumerate(cells):
        account = named[accounts[row]] or account
        symbol = "" if under[row] or is_no_symbol(cell) else symbol_in(cell, table, row)
        if symbol.casefold() == _PENDING and math.isnan(shares[row]) and math.isnan(value[row]):
            value[row] = _only_number(listing, row, options)
        kind = _kind(symbol, names[row], classes[row], shares[row], value[row], vendor)
        kind = "total" if is_total(written[row]) else kind
        continues = not symbol and bool(rows) and rows[-1].kind in ("position", "lot") and not np.isnat(acquired[row])
        if continues or (kind == "position" and details[row].casefold() == "lot"):
            kind, symbol = "lot", symbol or rows[-1].symbol
        elif kind == "unnamed" and not names[row]:
            symbol_in("", table, row)
        paid = shares[row] * unit_cost[row] if math.isnan(cost[row]) else cost[row]
        each = _price(price[row], shares[row], value[row], vendor)
        words = (account, symbol, names[row], classes[row], currencies[row])
        amounts = (shares[row], each, value[row], paid)
        rows.append(Row(kind, *words, *amounts, acquired[row] if has_lots else None, (table, row)))
    return rows


def _only_number(listing: Listing, row: int, options: ReadOptions) -> float:
    """Fidelity writes this amount a column short of its place. NaN unless just one number follows the symbol."""
    table = listing.table.body(np.array([row]), listing.table.header)
    (cells,) = table.rows([0])
    found = [at for at, cell in enumerate(cells) if at > listing.symbol_column and looks_like_number(cell)]
    return (
        float(numbers(replace(listing, table=table), found, [], options)[found[0]].values[0])
        if len(found) == 1
        else math.nan
    )


def _kind(symbol: str, name: str, asset_class: str, shares: float, value: float, vendor: Vendor) -> Kind:
    if not (math.isnan(shares) and math.isnan(value)):
        # CASH is also a bank's ticker: that row has its name, or shares which are not worth one each.
        is_bank = symbol == "CASH" and (abs(value - shares) > 1 or bool(re.search("financial", name, re.IGNORECASE)))
        is_money = CASH.fullmatch(symbol) and not is_bank
        unnamed_money = not symbol and (_MONEY.fullmatch(name) or CASH.fullmatch(name) or "MONEY MARKET" in name)
        if not is_total(symbol) and (asset_class.casefold() == "cash" or is_money or unnamed_money):
            return "cash"
        if is_sweep(symbol, vendor):
            return "cash"
    if is_total(symbol or name) or (not symbol and not name and math.isnan(shares)):
        return "total"
    if is_option(symbol, asset_class):
        return "option"
    return "position" if symbol else "unnamed"


def _price(quoted: float, shares: float, value: float, vendor: Vendor) -> float:
    """What one share adds to the account. Bonds are quoted for 100, and some brokers quote in other currencies."""
    implied = value / shares if shares else math.nan
    if vendor.local_prices or math.isnan(quoted) or 99 * implied < quoted < 101 * implied:
        return implied
    return quoted
