"""Entries as rows of the journal's tables, and back."""

import datetime as dt
import json
import sqlite3
from collections.abc import Collection, Mapping

from backtest.live.journal.entries import (
    Correction,
    CorrectionKind,
    Entry,
    NamedLot,
    Release,
    StatedHoldings,
    TradeList,
    Transaction,
)
from data_store.core import EntryKind, Finding

TRANSACTIONS = """
    SELECT account, date, kind, symbol, shares, price, fees, amount, time, currency, price_currency, acquired, cost,
        gain, reference, description, stated, id
    FROM fills LEFT JOIN fill_details ON fill = id"""
"""The columns that `transaction_of` reads."""
TRADE_LISTS = """
    SELECT trade_lists.*, codes, who, why, releases.recorded AS released
    FROM trade_lists LEFT JOIN holds ON holds.trade_list = id LEFT JOIN releases ON releases.trade_list = id"""
"""The columns that `trade_list_of` reads."""


def transaction_of(row: sqlite3.Row) -> Transaction:
    account, iso_date, kind, *figures = row
    date = dt.date.fromisoformat(iso_date)
    if kind is None:
        return _format_2_transaction(row, date)
    transaction = Transaction(account, date, EntryKind(kind), *figures)
    if row["acquired"] is None:
        return transaction
    return transaction._replace(acquired=dt.date.fromisoformat(row["acquired"]))


def _format_2_transaction(row: sqlite3.Row, date: dt.date) -> Transaction:
    """Format 2 kept a trade; or, with no symbol, a deposit whose money is in `shares`."""
    if row["symbol"]:
        figures = (row["symbol"], row["shares"], row["price"], row["fees"])
        transaction = Transaction(row["account"], date, EntryKind.TRADE, *figures, gain=row["gain"])
    else:
        transaction = Transaction(row["account"], date, EntryKind.FLOW, amount=row["shares"])
    return transaction._replace(
        reference=row["reference"], account_in_file=row["stated"], number=row["id"], is_from_format_2=True
    )


def trade_list_of(row: sqlite3.Row, cancelled: Collection[str]) -> TradeList:
    stored = json.loads(row["trade_list"])
    codes = json.loads(row["codes"] or "[]")
    return TradeList(
        account=row["account"],
        date=dt.date.fromisoformat(row["date"]),
        orders=stored["orders"],
        holds=[Finding.hold(code, text) for code, text in zip(codes, stored["review"], strict=True)],
        shares=stored["shares"],
        export=stored["statement"] and StatedHoldings.from_stored(stored["statement"]),
        deposit=stored["deposit"],
        last_fill=stored["through"],
        last_void=stored.get("last_void", 0),
        questioned=stored.get("questioned", ()),
        unfinished=stored.get("unfinished", {}),
        forced=stored["forced"],
        scheduled=stored["scheduled"],
        lots=named_lots_of(row["lots"]),
        number=row["id"],
        release=None if row["who"] is None else Release(row["who"], row["why"], row["released"]),
        is_cancelled=f"O{row['id']}" in cancelled,
    )


def named_lots_of(text: str) -> list[NamedLot]:
    return [NamedLot(*lot) for lot in json.loads(text)]


def correction_of(row: sqlite3.Row) -> Correction:
    return Correction(
        account=row["account"],
        date=dt.date.fromisoformat(row["date"]),
        kind=CorrectionKind(row["kind"]),
        target=row["target"],
        who=row["who"],
        why=row["why"],
        last_fill=row["through"],
        number=row["id"],
    )


def insert_entry(database: sqlite3.Connection, study: str, entry: Entry, recorded: str) -> int:
    """Add an entry, and return its number."""
    common = {"study": study, "account": entry.account, "date": entry.date.isoformat(), "recorded": recorded}
    if isinstance(entry, Transaction):
        return _insert_transaction(database, common, entry)
    if isinstance(entry, TradeList):
        return _insert_trade_list(database, common, entry)
    if isinstance(entry, StatedHoldings):
        return _insert(database, "statements", common | {"statement": json.dumps(entry.to_stored())})
    own = {"kind": entry.kind, "target": entry.target, "who": entry.who, "why": entry.why, "through": entry.last_fill}
    return _insert(database, "corrections", {**common, **own})


def _insert_transaction(database: sqlite3.Connection, common: Mapping[str, object], entry: Transaction) -> int:
    figures = {
        "symbol": entry.symbol,
        "shares": entry.shares,
        "price": entry.price,
        "fees": entry.fees,
        "gain": entry.gain,
        "reference": entry.reference,
        "stated": entry.account_in_file,
    }
    number = _insert(database, "fills", {**common, **figures})
    details = {
        "fill": number,
        "kind": entry.kind,
        "amount": entry.amount,
        "time": entry.time,
        "currency": entry.currency,
        "price_currency": entry.price_currency,
        "acquired": entry.acquired and entry.acquired.isoformat(),
        "cost": entry.cost,
        "description": entry.description,
    }
    _insert(database, "fill_details", details)
    return number


def _insert_trade_list(database: sqlite3.Connection, common: Mapping[str, object], entry: TradeList) -> int:
    own = {
        "forced": entry.forced,
        "scheduled": entry.scheduled,
        "through": entry.last_fill,
        "orders": len(entry.orders),
        "lots": json.dumps(entry.lots),
        "trade_list": json.dumps(entry.to_stored()),
    }
    number = _insert(database, "trade_lists", {**common, **own})
    if entry.holds:
        _insert(database, "holds", {"trade_list": number, "codes": json.dumps([hold.code for hold in entry.holds])})
    return number


def _insert(database: sqlite3.Connection, table: str, row: Mapping[str, object]) -> int:
    placeholders = ", ".join("?" for _ in row)
    cursor = database.execute(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({placeholders})", list(row.values()))
    return cursor.lastrowid or 0
