"""Executed trades, deposits and withdrawals: a plain `date,symbol,shares,price` file, or a broker's history."""

import math
import os
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd

from data_store.cells.symbols import symbol_in
from data_store.cells.vocabulary import CASH, FEES, QUANTITY, STATEMENT, SYMBOL, first_named, plain
from data_store.errors import counted, listed
from data_store.files.sources import only_file
from data_store.findings import Finding
from data_store.options import ReadKeywords, ReadOptions, read_options
from data_store.reading.shape.listing import Listing
from data_store.reading.shape.rows import named_column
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
from data_store.reading.statements.sections import Section, dates_of, read_statement

_BUY = re.compile(r"(you )?(buy|bought|bot|b|purchased?|reinvest shares|reinvestment|cover)\b", re.IGNORECASE)
_SELL = re.compile(r"(you )?(sell|sold|sld|s|sale|short( sale| sell)?$)\b", re.IGNORECASE)
_FLOW = re.compile(
    r"deposit|withdraw|transfer|moneylink|wire|funds (received|paid)|journal|contribution|\bach\b|check (paid|rec)",
    re.IGNORECASE,
)
_SHARES = tuple(word for word in QUANTITY if word != "amount")
_FILLS = {"date": "datetime64[us]", "account": str, "symbol": str, "shares": float, "price": float, "fees": float}
_FILLS |= {"gain": float}
_GAIN = ("gain", "gainloss", "realizedgain", "realisedgain", "realizedgainloss", "realizedpl", "fifopnlrealized")
_FLOWS = {"date": "datetime64[us]", "account": str, "amount": float}


@dataclass(frozen=True, eq=False)
class Trades:
    """What was executed, oldest first. `account` and the broker's `id` are "" where the file has none.

    Attributes
    ----------
    fills
        Columns `date`, `account`, `symbol`, `shares` (negative if sold), `price`, `fees` (paid, in all), the `gain` of
        a sale where the file has it, and `id`.
    flows
        Columns `date`, `account`, `amount` (negative if withdrawn) and `id`.
    notes
        What the reader understood, and what it skipped.
    """

    fills: pd.DataFrame
    flows: pd.DataFrame
    notes: tuple[Finding, ...] = ()


def read_trades(path: str | os.PathLike[str], **options: Unpack[ReadKeywords]) -> Trades:
    """Read a file of trades. Dividends, interest, sweeps and options are skipped, and listed in the notes."""
    settings = read_options(options)
    grid = only_file(Path(path)).tables(settings)[0]
    statement = read_statement(grid, settings)
    settings = statement.options(settings)
    fits = [each.has(STATEMENT["traded"]) and each.has(_SHARES + STATEMENT["amount"]) for each in statement.sections]
    if not (sections := statement.holding("trades", fits)):
        raise grid.fault("no table has the dates and shares of trades. Export the account's history.")
    fills: list[tuple] = []
    flows: list[tuple] = []
    skipped: Counter[str] = Counter()
    for section in sections:
        _read_section(section, settings, fills, flows, skipped)
    notes = list(dict.fromkeys(grid.notes))
    if skipped:
        notes.append(
            Finding.note(
                "rows_left_out",
                f"neither trades nor flows: {listed((f'{what} ({n})' for what, n in skipped.items()), 20)}",
            )
        )
    headline = Finding.note("file_read", f"{counted(len(fills), 'trade')} and {counted(len(flows), 'cash flow')}")
    told = (headline.about(grid.name), *(note.under(grid.name) for note in notes))
    return Trades(_oldest_first(fills, _FILLS), _oldest_first(flows, _FLOWS), told)


def _oldest_first(rows: list[tuple], columns: dict) -> pd.DataFrame:
    newest_first = bool(rows) and rows[0][0] > rows[-1][0]
    table = pd.DataFrame(rows[::-1] if newest_first else rows, columns=[*columns, "id"]).astype(columns | {"id": str})
    return table.sort_values("date", kind="stable", ignore_index=True)


def _read_section(
    section: Section, options: ReadOptions, fills: list[tuple], flows: list[tuple], skipped: Counter[str]
) -> None:
    listing = section.listing(options)
    table, count = listing.table, len(listing.table)
    only_flows = not section.has(SYMBOL + _SHARES) and not options.symbol_column
    shares, prices, amounts, gains, fees = _numbers(listing, only_flows, options)
    cells = [""] * count if only_flows else table.text(listing.symbol_column).to_pylist()
    accounts, actions, classes, details, ids = (
        texts(listing, r) for r in ("account", "action", "class", "detail", "id")
    )
    written = table.text(_date_column(listing, options)).to_pylist()
    # Executions and closed lots repeat the order above them.
    level = next((word for word in ("order", "execution", "trade") if word in map(str.casefold, details)), "")
    rows = [row for row in range(count) if not is_total(written[row]) and details[row].casefold() in ("", level)]
    days = dates_of(table, [written[row] for row in rows], options, rows) if rows else np.empty(0)
    for row, day in zip(rows, days, strict=True):
        account, action, cell = (
            accounts[row] or section.said("account"),
            actions[row],
            "" if is_no_symbol(cells[row]) else cells[row].strip("-"),
        )
        side = 1 if _BUY.match(action) else -1 if _SELL.match(action) else 0
        is_priced = prices[row] > 0 and prices[row] != 1
        # With no action to say otherwise, a row that has a price is a trade that has lost its symbol.
        is_money = (bool(CASH.fullmatch(cell)) and not is_priced) if cell else bool(action) or not is_priced
        if is_sweep(cell, listing.vendor):
            skipped["sweep fund"] += 1
        elif is_money and not side and (not action or _FLOW.search(action)):
            amount = shares[row] if math.isnan(amounts[row]) else amounts[row]
            if math.isnan(amount):
                raise table.fault("this deposit or withdrawal has no amount. Fill it in, or delete the row.", row)
            flows.append((day, account, -abs(amount) if "withdraw" in action.casefold() else amount, ids[row]))
        elif (
            is_option(cells[row], classes[row]) or "forex" in classes[row].casefold() or classes[row] in ("OPT", "CASH")
        ):
            table.warn("not_shares", f"options and currency trades are left out: {cells[row]}")
        elif side and shares[row] == 0 and "reinvest" in action.casefold():
            skipped[action] += 1
        elif side or not action:
            if not (abs(shares[row]) > 0 and prices[row] > 0):
                raise table.fault(f"this trade of {cell} lacks its shares or its price. Fill them in.", row)
            signed = side * abs(shares[row]) if side else shares[row]
            figures = signed, prices[row], fees[row], gains[row]
            fills.append((day, account, symbol_in(cell, table, row), *figures, ids[row]))
        elif cell and abs(shares[row]) > 0:
            table.warn("shares_moved", f"{table.line(row)} moves shares of {cell} without a trade: {action[:40]!r}")
        else:
            skipped[" ".join(action.split()[:2])] += 1


def _date_column(listing: Listing, options: ReadOptions) -> int:
    if options.date_column:
        return named_column(listing.table, listing.table.header, options.date_column, "--date-column")
    if (column := column_of(listing, "traded")) is None:
        raise listing.table.fault("no column dates the trades. Add one named date, or choose it with --date-column.")
    return column


def _numbers(listing: Listing, only_flows: bool, options: ReadOptions) -> tuple[list[float], ...]:
    """Each row's shares, price, amount, gain and fees."""
    table, count = listing.table, len(listing.table)
    quantity = None if only_flows else listing.value_column(_SHARES, options, "shares")
    price, amount = column_of(listing, "price"), column_of(listing, "amount")
    charges = [at for at, label in enumerate(listing.labels) if plain(label) in FEES]
    if not charges and (cost := first_named(listing.labels, ("cost", "costs"))) is not None:
        # A signal's orders have this column. Elsewhere it is the value of the trade.
        if column_of(listing, "value") is None:
            table.warn("fees_not_read", f"column {table.label(cost)} is not read. If it holds fees, name it fees")
        else:
            charges = [cost]
    gain = first_named(listing.labels, _GAIN)
    needed = [at for at in (quantity, price, amount, *charges) if at is not None]
    found = numbers(listing, needed, [] if gain is None else [gain], options)
    fees = sum((np.nan_to_num(np.abs(found[at].values)) for at in charges), np.zeros(count))
    return *(values(found, at, count) for at in (quantity, price, amount, gain)), fees.tolist()
