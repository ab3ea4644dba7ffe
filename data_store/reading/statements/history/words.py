"""The words of a history's rows: their accounts and symbols, and what they say that each row is."""

import re
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pyarrow as pa

from data_store.cells.activities import Activity, Meaning, is_vague, meaning_of, states_a_trade
from data_store.cells.numbers import is_missing
from data_store.cells.symbols import name_in, symbol_in
from data_store.cells.vocabulary import CASH, plain
from data_store.files.table import matches
from data_store.reading.statements.columns import (
    first_filled,
    symbol_in_words,
    texts,
    without_markers,
)
from data_store.reading.statements.history.header import Columns
from data_store.reading.statements.sections import StatementSection

# "Bought 10 Acme ETF (ACME)", "Sell 3 @ 139.74 USD", "BOT +100 ACME @40" and "OPEN BUY 34/42 @ 11.7".
_TRADE_IN_WORDS = re.compile(
    r"(?:[^\W\d]+ ){1,2}[-+]?(?P<shares>[.,]?\d(?:[\d.,]|\s(?=\d{3}\b))*)(?:/[\d.]+)?"
    r"(?: (?P<symbol>[A-Z][A-Z.]{0,5})(?= ?@))?"
    r"(?:[^@]*@ ?(?P<price>[.,]?\d[\d.,]*)(?: (?P<currency>[A-Z]{3})\b)?)?"
)


def read_words(columns: Columns, section: StatementSection, tagged: bool) -> dict[str, list]:
    """The fields of each `HistoryRow` that are text, and what its words mean."""
    table = columns.table
    cells: dict[str, list] = {role: texts(table, columns.first(role)) for role in ("name", "detail", "status", "id")}
    rights = texts(table, columns.first("right"))
    classes = texts(table, columns.first("class"))
    cells["asset_class"] = [
        "option" if right[:1] in ("C", "P") else own for right, own in zip(rights, classes, strict=True)
    ]

    accounts = texts(table, columns.first("account"))
    names = {cell: name_in(cell, table) or section.said("account") for cell in set(accounts)}
    cells["account"] = [names[cell] for cell in accounts]

    cells["description"] = first_filled([texts(table, at) for at in columns.all("description")], len(table))
    cells["symbol"] = _symbols(columns, cells["description"])
    said = _what_each_row_says(columns, cells, section.title if tagged else "")
    cells["words"], cells["meaning"], cells["is_unknown"] = map(list, zip(*said, strict=True))
    if tagged:
        _mark_cancelled(columns, cells["meaning"])
    return cells


def _what_each_row_says(columns: Columns, cells: dict[str, list], title: str) -> list[tuple[str, Meaning | None, bool]]:
    """`_what_is_said` of each row. The `title` of a table of one kind, such as "Dividends", is a type too."""
    table = columns.table
    types = [texts(table, at) for at in columns.all("action")]
    descriptions = cells["description"]
    if title and not title.casefold().startswith("transaction"):
        types.insert(0, [title] * len(table))
    elif not types and not columns.all("date") and columns.all("sold"):  # a list of realised gains
        types = [["Sold"] * len(table)]
    elif not types:
        descriptions = _without_remarks(columns, descriptions, cells["symbol"])

    rows = zip(*types, descriptions, cells["name"], cells["symbol"], _is_priced(columns), strict=True)
    return [
        _what_is_said(tuple(own), description, name, bool(symbol), is_priced)
        for *own, description, name, symbol, is_priced in rows
    ]


def _mark_cancelled(columns: Columns, meanings: list[Meaning | None]) -> None:
    """Interactive Brokers cancels a trade by its opposite, with the code Ca."""
    codes = texts(columns.table, columns.first("loose_symbol"))
    shares = texts(columns.table, columns.first("shares"))
    for at, own in enumerate(codes):
        if "Ca" in own.split(";"):
            meanings[at] = Meaning(Activity.BUY if shares[at].startswith("-") else Activity.SELL, cancels=True)


def _without_remarks(columns: Columns, descriptions: list[str], symbols: list[str]) -> list[str]:
    """The descriptions in a file with no types, but for a person's own remarks: "for tax" beside CASH is no tax."""
    labels = {plain(columns.table.labels[at]) for at in columns.all("description")}
    if labels <= {"comment", "memo"}:
        return [""] * len(descriptions)
    return ["" if CASH.fullmatch(symbol) else text for text, symbol in zip(descriptions, symbols, strict=True)]


def _is_priced(columns: Columns) -> np.ndarray:
    """Which rows have both shares and a price, as a trade has."""
    priced = np.full(len(columns.table), True)
    for at in (columns.first("shares"), columns.first("price")):
        priced &= at is not None and matches(columns.table.text(at), r".*[1-9].*")
    return priced


@lru_cache(maxsize=4096)
def _what_is_said(
    types: tuple[str, ...], description: str, name: str, has_symbol: bool, is_priced: bool
) -> tuple[str, Meaning | None, bool]:
    """The words that say what a row is, their meaning, and whether it has a type that is not known.

    A description is often a security's name, such as DIVIDEND APPRECIATION ETF. So beside a symbol it counts only if no
    type is unknown, and on a row that is priced like a trade only if it states a trade.
    """
    for cell in types:
        # Fidelity ends each action with the security's name.
        before_name = cell.partition(name[:12])[0] if len(name) > 3 else cell
        meaning = None if is_vague(cell) else meaning_of(before_name) or meaning_of(cell)
        if meaning:
            return cell, meaning, False

    unknown = [cell for cell in types if not is_vague(cell) and not is_missing(cell)]
    may_be_a_name = is_priced or (unknown and has_symbol)
    if (states_a_trade(description) or not may_be_a_name) and meaning_of(description):
        return description, meaning_of(description), False
    if any(plain(cell).startswith("corporateaction") for cell in types):
        return description or types[0], Meaning(Activity.CORPORATE_ACTION), False
    return (unknown[0] if unknown else description), None, bool(unknown)


def _symbols(columns: Columns, descriptions: list[str]) -> list[str]:
    """Each row's symbol: from the first column of symbols that has one, or, with no such column, from its words."""
    table = columns.table
    if not columns.all("symbol"):
        return [symbol_in_words(cell) for cell in descriptions]
    cells = first_filled([without_markers(table, at) for at in columns.all("symbol")], len(table))
    symbols = {"": "", "NO NUMBER": ""}
    for at, cell in enumerate(cells):
        if cell not in symbols:
            symbols[cell] = symbol_in_words(cell) or symbol_in(cell, table, at)
    return [symbols[cell] for cell in cells]


def with_trades_in_words(columns: Columns, cells: dict[str, list]) -> Columns:
    """Add columns of shares and prices to a table that gives them only in words, such as "Bought 10 ACME @ 50"."""
    table = columns.table
    found: dict[str, list[str | None]] = {part: [None] * len(table) for part in ("shares", "price", "currency")}
    for at, meaning in enumerate(cells["meaning"]):
        if meaning is None or meaning.activity not in (Activity.BUY, Activity.SELL):
            continue
        trade = _TRADE_IN_WORDS.match(cells["words"][at]) or _TRADE_IN_WORDS.match(cells["description"][at])
        if trade:
            cells["symbol"][at] = cells["symbol"][at] or trade["symbol"] or ""
            for part, column in found.items():
                column[at] = trade[part]
    if not any(found["shares"]):
        return columns

    shares, price, currency = range(len(table.columns), len(table.columns) + 3)
    added = [pa.array(column, pa.string()) for column in found.values()]
    table = replace(table, columns=table.columns + added, header=[[*table.labels, *found]], widths=None)
    roles = columns.by_role | {"shares": [shares], "price": [*columns.all("price"), price]}
    return replace(columns, table=table, by_role=roles, beside=columns.beside | {price: currency})
