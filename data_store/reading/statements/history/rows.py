"""The rows of one table of a history, as the file states them."""

import math
import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from data_store.cells.activities import Activity, Meaning, is_vague, meaning_of, states_a_trade
from data_store.cells.date_spellings import NO_ZONE, parts_of
from data_store.cells.numbers import Numbers, is_missing, looks_like_number
from data_store.cells.symbols import name_in, symbol_in
from data_store.cells.vocabulary import CASH, CURRENCIES, plain
from data_store.files.table import Table, matches
from data_store.options import ReadOptions
from data_store.reading.shape.rows import note_skipped, refuse_shifted_cells
from data_store.reading.statements.columns import (
    NO_DATE,
    currency_in,
    date_order_shown,
    dates_of,
    is_no_symbol,
    is_total,
    lone_number,
    numbers,
    symbol_in_words,
    texts,
    values,
)
from data_store.reading.statements.history.header import DATES, SIZES, Columns, is_dated
from data_store.reading.statements.sections import Section

_TIME = re.compile(r"(?:^|[\sT])(\d\d?):(\d\d)(?::(\d\d))?(?:[.,]\d+)?\s*(?:([ap])\.?m)?|;(\d\d):?(\d\d):?(\d\d)", re.I)
_FEW_ROWS = 0.1
_CLOCK = r"(?i)(T|,? +)\d\d?:\d\d.*"
_CURRENCY_IN_CELL = re.compile(rf"[$€£]|{CURRENCIES}")
# "Bought 10 Acme ETF (ACME)", "Sell 3 @ 139.74 USD", "BOT +100 ACME @40" and "OPEN BUY 34/42 @ 11.7".
_TRADE_IN_WORDS = re.compile(
    r"(?:[^\W\d]+ ){1,2}[-+]?(?P<shares>[.,]?\d(?:[\d.,]|\s(?=\d{3}\b))*)(?:/[\d.]+)?"
    r"(?: (?P<symbol>[A-Z][A-Z.]{0,5})(?= ?@))?"
    r"(?:[^@]*@ ?(?P<price>[.,]?\d[\d.,]*)(?: (?P<currency>[A-Z]{3})\b)?)?"
)


@dataclass(slots=True)
class Row:
    """One dated row. Its numbers have the signs that the file gives them, and are NaN where it gives none."""

    at: int  # its position in the table
    line: int
    is_short: bool  # it has too few fields, so its cells are not read
    date: np.datetime64
    time: str
    account: str
    symbol: str
    words: str  # the broker's own, for what the row is
    meaning: Meaning | None
    is_unknown: bool  # it has a type, in words that are not known
    name: str
    asset_class: str
    detail: str
    status: str
    id: str
    shares: float
    price: float
    price_currency: str
    amount: float
    currency: str
    fees: float  # paid, in `currency`
    foreign_fees: bool  # it has others too, in another currency
    tax: float
    accrued: float
    rate: float
    balance: float
    acquired: np.datetime64
    cost: float
    gain: float

    @property
    def activity(self) -> Activity | None:
        return self.meaning.activity if self.meaning else None

    @property
    def cancels(self) -> bool:
        """Whether its words say that it undoes an earlier row."""
        return self.meaning is not None and self.meaning.cancels


@dataclass(frozen=True)
class HistoryTable:
    """One table of a history. `table` has only its dated rows, and `total` is the sum of amounts that it states."""

    table: Table
    columns: Columns
    rows: list[Row]
    total: float
    is_signed: bool  # its vendor's amounts are known to be movements of cash


def read_rows(
    section: Section, columns: Columns, options: ReadOptions, order: str | None, tagged: bool
) -> HistoryTable:
    """Read a table's cells. `order` is that of day and month, if the file shows it."""
    whole = columns.table
    written = _date_cells(columns)
    dated, totals = _dated_rows_and_totals(columns, written)
    table = whole.body(np.array(dated, int), whole.header)
    table, is_short = _without_short_rows(table, section)
    columns = replace(columns, table=table)
    if not dated:
        return HistoryTable(table, columns, [], math.nan, tagged)

    written = [written[at] for at in dated]
    cells: dict[str, list] = {
        "at": list(range(len(table))),
        "is_short": is_short.tolist(),
        "line": table.lines.tolist(),
        "date": list(_days(table, written, options, order)),
        "time": _times(columns, options),
        "acquired": _acquired(columns, options, order),
        **_words(columns, section, tagged),
    }
    if not columns.all("shares"):
        columns = _with_trades_in_words(columns, cells)
    cells |= _figures(columns, options)
    rows = [Row(*row) for row in zip(*(cells[name] for name in Row.__slots__), strict=True)]

    total = math.nan
    if len(totals) == 1:  # Several would be subtotals.
        total = lone_number(whole.body(np.array(totals), whole.header), columns.amount, options)
    return HistoryTable(columns.table, columns, rows, total, tagged)


def _without_short_rows(table: Table, section: Section) -> tuple[Table, np.ndarray]:
    """The table with the cells of its odd short rows emptied, and which those are.

    A broker may write a few rows, such as Fidelity's of cryptocurrencies, in another layout. Any other line with too
    few or too many fields is refused, as is a short last one, which is how a file that is cut off ends.
    """
    is_short = np.zeros(len(table), bool)
    if table.widths is None or section.grid.widths is None or section.header_row is None or not len(table):
        return table, is_short
    labelled = max((at + 1 for at, label in enumerate(table.labels) if label), default=0)
    too_few = table.widths < labelled
    if too_few.mean() <= _FEW_ROWS and not too_few[-1]:
        is_short = too_few

    refuse_shifted_cells(
        table.body(np.flatnonzero(~is_short), table.header), int(section.grid.widths[section.header_row])
    )
    if is_short.any():
        table = replace(table, columns=[pc.if_else(is_short, None, column) for column in table.columns])
    return table, is_short


def order_of_dates(tables: list[Columns]) -> str | None:
    """The order of day and month that any column of dates in the file shows."""
    cells = (
        columns.table.text(at).unique().to_pylist() for columns in tables for at in columns.all(*DATES, "acquired")
    )
    return date_order_shown(cell for column in cells for cell in column)


def _first_filled(columns: list[list[str]], count: int) -> list[str]:
    """For each row, its cell in the first of these columns that has one."""
    if len(columns) <= 1:
        return columns[0] if columns else [""] * count
    return [next(filter(None, cells), "") for cells in zip(*columns, strict=True)]


def _without_markers(table: Table, at: int) -> list[str]:
    cells = table.text(at)
    markers = [cell for cell in cells.unique().to_pylist() if is_no_symbol(cell)]
    return pc.if_else(pc.is_in(cells, pa.array(markers, pa.string())), "", cells).to_pylist()


def _date_cells(columns: Columns) -> list[str]:
    """Each row's date as written. A dividend may have only the date on which it settled."""
    table = columns.table
    return _first_filled([_without_markers(table, at) for at in columns.dates], len(table))


def _dated_rows_and_totals(columns: Columns, written: list[str]) -> tuple[list[int], list[int]]:
    """The rows that are read, and those that state totals. The rest are titles and small print."""
    table = columns.table
    has_date = {cell: is_dated(cell) for cell in set(written)}
    dated = [at for at, cell in enumerate(written) if has_date[cell]]
    others = [at for at, cell in enumerate(written) if not has_date[cell]]
    figures = columns.all("price", *SIZES)

    totals = []
    skipped = []
    for at, row in zip(others, table.rows(others), strict=True):
        if not any(row) or row == table.labels:
            continue
        skipped.append(at)
        has_figures = any(looks_like_number(row[column]) for column in figures)
        if any(map(is_total, row)) or "Summary" in row:
            totals.append(at)
        elif has_figures and plain(written[at]) not in ("balance", "pending"):
            problem = f"{written[at][:60]!r} is not a date" if written[at] else "the date is missing"
            raise table.fault(f"{problem}, but the {table.unit} has numbers. Correct it or delete it.", at)
        elif has_figures and plain(written[at]) == "pending":
            table.warn("pending_rows", "rows that are pending have no date yet, and are not read")
        elif re.match(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}[;|\t,]", written[at]) and sum(map(bool, row)) == 1:
            raise table.fault(f"this line is not separated by {table.separator!r}, as the others are. Correct it.", at)
    note_skipped(table, skipped)
    return dated, totals


def _days(table: Table, written: list[str], options: ReadOptions, order: str | None) -> np.ndarray:
    if not options.timezone:  # A history may well have rows from Sunday to Thursday, as prices may not.
        written = pc.replace_substring_regex(pa.array(written, pa.string()), _CLOCK, "").to_pylist()
    return dates_of(table, written, options, usual=order)


def _times(columns: Columns, options: ReadOptions) -> list[str]:
    table = columns.table
    clocks = [[_time_in(cell, options.timezone) for cell in texts(table, at)] for at in columns.all("time")]
    return _first_filled(clocks, len(table))


@lru_cache(maxsize=4096)
def _time_in(cell: str, timezone: str | None) -> str:
    """The time of day in a cell as HH:MM:SS, or "". Midnight is how programs write a date with no time."""
    found = _TIME.search(cell)
    if not found:
        return ""
    hour = int(found[1] or found[5])
    minute = int(found[2] or found[6])
    second = int(found[3] or found[7] or 0)
    if found[4]:
        hour = hour % 12 + (12 if found[4].lower() == "p" else 0)
    if timezone and parts_of(cell).zone != NO_ZONE:
        stamp = pd.to_datetime(cell, errors="coerce", utc=True)
        if stamp is not pd.NaT:
            return f"{stamp.tz_convert(timezone):%H:%M:%S}"
    return f"{hour:02}:{minute:02}:{second:02}" if hour or minute or second else ""


def _acquired(columns: Columns, options: ReadOptions, order: str | None) -> list[np.datetime64]:
    """The date of the lot that each row shows. "Various" is none."""
    cells = texts(columns.table, columns.first("acquired"))
    days = np.full(len(cells), NO_DATE)
    if rows := [at for at, cell in enumerate(cells) if cell and is_dated(cell)]:
        days[rows] = dates_of(columns.table, [cells[at] for at in rows], options, rows, order)
    return list(days)


def _words(columns: Columns, section: Section, tagged: bool) -> dict[str, list]:
    """The fields of each `Row` that are text, and what its words mean."""
    table = columns.table
    count = len(table)
    cells: dict[str, list] = {role: texts(table, columns.first(role)) for role in ("name", "detail", "status", "id")}
    rights = texts(table, columns.first("right"))
    classes = texts(table, columns.first("class"))
    cells["asset_class"] = [
        "option" if right[:1] in ("C", "P") else own for right, own in zip(rights, classes, strict=True)
    ]

    accounts = texts(table, columns.first("account"))
    names = {cell: name_in(cell, table) or section.said("account") for cell in set(accounts)}
    cells["account"] = [names[cell] for cell in accounts]

    descriptions = _first_filled([texts(table, at) for at in columns.all("description")], count)
    cells["description"] = descriptions
    cells["symbol"] = _symbols(columns, descriptions)
    if not columns.all("action") and not tagged:
        descriptions = _without_remarks(columns, descriptions, cells["symbol"])

    types = [texts(table, at) for at in columns.all("action")]
    if tagged and not section.title.casefold().startswith("transaction"):
        types.insert(0, [section.title] * count)
    if not columns.all("date", "action") and columns.all("sold"):  # a list of realised gains
        types.append(["Sold"] * count)
    is_priced = _is_priced(columns)
    said = [
        _what_is_said(tuple(own), description, name, bool(symbol), priced)
        for *own, description, name, symbol, priced in zip(
            *types, descriptions, cells["name"], cells["symbol"], is_priced, strict=True
        )
    ]
    cells["words"], cells["meaning"], cells["is_unknown"] = map(list, zip(*said, strict=True))

    if tagged:  # Interactive Brokers marks a cancelled trade by the code Ca.
        for at, codes in enumerate(texts(table, columns.first("loose_symbol"))):
            if "Ca" in codes.split(";"):
                sold = texts(table.body(np.array([at]), table.header), columns.first("shares"))[0].startswith("-")
                cells["meaning"][at] = Meaning(Activity.BUY if sold else Activity.SELL, cancels=True)
    return cells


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
    cells = _first_filled([_without_markers(table, at) for at in columns.all("symbol")], len(table))
    symbols = {"": "", "NO NUMBER": ""}
    for at, cell in enumerate(cells):
        if cell not in symbols:
            symbols[cell] = symbol_in_words(cell) or symbol_in(cell, table, at)
    return [symbols[cell] for cell in cells]


def _with_trades_in_words(columns: Columns, cells: dict[str, list]) -> Columns:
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


def _figures(columns: Columns, options: ReadOptions) -> dict[str, list]:
    """The fields of each `Row` that are numbers, with their currencies."""
    table = _with_plain_figures(columns)
    count = len(table)
    at = {role: columns.first(role) for role in columns.by_role} | {"amount": columns.amount}
    needed = [at[role] for role in ("shares", "price", "amount", "debit", "credit", "tax", "accrued")]
    extra = [at[role] for role in ("rate", "balance", "gain", "basis", "cost")]
    before_fees = at["gross"] if at["price"] is None and at["gross"] != columns.amount else None
    needed.append(before_fees)
    found = numbers(
        table,
        [column for column in (*needed, *columns.fees) if column is not None],
        [column for column in extra if column is not None],
        options,
    )
    cells: dict[str, list] = {
        role: values(found, at[role], count) for role in ("shares", "price", "amount", "rate", "balance", "gain")
    }
    if columns.amount is None and columns.all("debit", "credit"):
        debits, credits = (np.abs(values(found, at[role], count)) for role in ("debit", "credit"))
        moved = np.nan_to_num(credits) - np.nan_to_num(debits)
        cells["amount"] = np.where(np.isnan(debits) & np.isnan(credits), np.nan, moved).tolist()
    if columns.amount is not None:  # tastytrade signs the price as it does the amount
        cells["price"] = np.abs(cells["price"]).tolist()
    if before_fees is not None:
        with np.errstate(divide="ignore", invalid="ignore"):
            prices = np.abs(np.divide(values(found, before_fees, count), cells["shares"]))
        cells["price"] = np.where(np.isfinite(prices), prices, np.nan).tolist()
    cells["accrued"] = np.abs(np.nan_to_num(values(found, at["accrued"], count))).tolist()

    currencies = _currencies(columns, columns.amount, "currency")
    price_currencies = _currencies(columns, at["price"], "price_currency", "currency")
    cells["currency"] = currencies
    cells["price_currency"] = _first_filled([price_currencies, currencies], count)

    fee_columns, basis = _fees_and_basis(columns, found, cells)
    cells["cost"] = np.abs(values(found, basis, count)).tolist()
    fees, foreign = _paid(columns, found, fee_columns, currencies)
    cells["fees"] = fees.tolist()
    cells["foreign_fees"] = foreign.tolist()
    cells["tax"] = _paid(columns, found, columns.all("tax")[:1], currencies)[0].tolist()
    return cells


def _with_plain_figures(columns: Columns) -> Table:
    """The table without Webull's @ before a price, and with a minus for Robinhood's S after shares given up."""
    table = columns.table
    cells = list(table.columns)
    for role, pattern, plainly in (("price", "^@", ""), ("shares", r"^([\d.]+)S$", r"-\1")):
        at = columns.first(role)
        if at is not None and table.is_text(at):
            cells[at] = pc.replace_substring_regex(cells[at], pattern, plainly)
    return replace(table, columns=cells)


def _currencies(columns: Columns, money: int | None, *roles: str) -> list[str]:
    """Each row's currency for a column of `money`: beside it, in its label, in one of `roles`, or by its sign."""
    table = columns.table
    if money in columns.beside:
        return list(map(currency_in, texts(table, columns.beside[money])))
    if money is not None and (labelled := columns.labelled_currency(money)):
        return [labelled] * len(table)
    if columns.all(*roles):
        return list(map(currency_in, texts(table, columns.first(*roles))))

    signs = [found[0] if (found := _CURRENCY_IN_CELL.search(cell)) else "" for cell in texts(table, money)]
    if set(signs) <= {"", "$"}:  # Many countries have a dollar.
        return [""] * len(table)
    return list(map(currency_in, signs))


def _fees_and_basis(
    columns: Columns, found: dict[int, Numbers], cells: dict[str, list]
) -> tuple[list[int], int | None]:
    """The columns of fees, and that of the lots' cost. One that is called just "cost" may be either, or the amount."""
    basis = columns.first("basis")
    cost = columns.first("cost")
    if cost is None or cost not in found:
        return columns.fees, basis
    if columns.all("acquired"):
        return columns.fees, cost if basis is None else basis

    worth = np.abs(np.multiply(cells["shares"], cells["price"]))
    costs = np.abs(found[cost].values)
    is_the_amount = np.count_nonzero(costs > worth / 2) > np.count_nonzero(costs <= worth / 2)
    if is_the_amount and columns.amount is None:
        cells["amount"] = found[cost].values.tolist()
    elif not is_the_amount and not columns.fees:
        if columns.amount is not None:  # which will prove it
            return [cost], basis
        label = columns.table.label(cost)
        columns.table.warn("fees_not_read", f"column {label} is not read. If it holds fees, name it fees")
    return columns.fees, basis


def _paid(
    columns: Columns, found: dict[int, Numbers], charges: list[int], currencies: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """What each row pays in these columns, in its own currency, and whether it pays anything in another."""
    own = np.array(currencies)
    total = np.zeros(len(own))
    has_foreign = np.zeros(len(own), bool)
    for at in charges:
        paid = np.nan_to_num(found[at].values)
        # Where charges are written as money going out, one with the other sign is a rebate.
        is_signed = columns.amount is not None and np.count_nonzero(paid < 0) > np.count_nonzero(paid > 0)
        paid = -paid if is_signed else np.abs(paid)
        stated = np.array(_currencies(columns, at, "fee_currency"))
        is_foreign = (stated != own) & (stated != "") & (own != "")
        total += np.where(is_foreign, 0, paid)
        has_foreign |= is_foreign & (paid != 0)
    return total, has_foreign
