"""The journal's tables, and the steps from each version to the next. A step only adds, so no row can be lost."""

import datetime as dt
import json
import sqlite3
from typing import Any

from backtest.live.journal.entries import UNNAMED, StatedHoldings
from backtest.live.journal.old_holds import code_of_hold

FORMAT_VERSION = 3
"""1 has the scheduler's signals, 2 adds the accounts, and 3 their corrections, their income and the codes of holds."""
APPLICATION_ID = 0x54575447
_SIGNALS = {
    "signals": """study TEXT NOT NULL, date TEXT NOT NULL, strategy TEXT NOT NULL, status TEXT NOT NULL,
        late INTEGER NOT NULL, orders INTEGER NOT NULL, recorded TEXT NOT NULL, snapshot INTEGER,
        study_sha256 TEXT NOT NULL, prices_sha256 TEXT NOT NULL, signal TEXT, PRIMARY KEY (study, date)""",
    "checks": "study TEXT NOT NULL, date TEXT NOT NULL, PRIMARY KEY (study, date)",
    "notices": """id INTEGER PRIMARY KEY, study TEXT NOT NULL, about TEXT NOT NULL, kind TEXT NOT NULL,
        title TEXT NOT NULL, body TEXT NOT NULL, recorded TEXT NOT NULL, UNIQUE (study, about)""",
    "deliveries": "notice INTEGER NOT NULL, address INTEGER NOT NULL, PRIMARY KEY (notice, address)",
}
_OF_AN_ACCOUNT = "id INTEGER PRIMARY KEY, study TEXT NOT NULL, account TEXT NOT NULL, date TEXT NOT NULL"
_ACCOUNTS = {
    "trade_lists": f"""{_OF_AN_ACCOUNT}, forced INTEGER NOT NULL, scheduled INTEGER NOT NULL,
        through INTEGER NOT NULL, orders INTEGER NOT NULL, recorded TEXT NOT NULL, lots TEXT NOT NULL,
        trade_list TEXT NOT NULL""",
    "statements": f"{_OF_AN_ACCOUNT}, recorded TEXT NOT NULL, statement TEXT NOT NULL",
    "fills": f"""{_OF_AN_ACCOUNT}, symbol TEXT NOT NULL, shares REAL NOT NULL, price REAL NOT NULL, fees REAL NOT NULL,
        gain REAL, reference TEXT NOT NULL, stated TEXT NOT NULL, recorded TEXT NOT NULL""",
    "releases": "trade_list INTEGER PRIMARY KEY, who TEXT NOT NULL, why TEXT NOT NULL, recorded TEXT NOT NULL",
}
_CORRECTIONS = {
    # A row of `fills` that has none here was recorded under format 2, which knew only trades and flows.
    "fill_details": """fill INTEGER PRIMARY KEY, kind TEXT NOT NULL, amount REAL, time TEXT NOT NULL,
        currency TEXT NOT NULL, price_currency TEXT NOT NULL, acquired TEXT, cost REAL, description TEXT NOT NULL""",
    "holds": "trade_list INTEGER PRIMARY KEY, codes TEXT NOT NULL",
    "corrections": f"""{_OF_AN_ACCOUNT}, kind TEXT NOT NULL, target TEXT NOT NULL, who TEXT NOT NULL,
        why TEXT NOT NULL, through INTEGER NOT NULL, recorded TEXT NOT NULL""",
}


def version_of(database: sqlite3.Connection) -> int:
    return int(database.execute("PRAGMA user_version").fetchone()[0])


def upgrade(database: sqlite3.Connection) -> None:
    """Bring a blank or an earlier journal to this version, inside the caller's transaction."""
    version = version_of(database)
    if version < 1:
        _create(database, _SIGNALS)
        database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    if version < 2:
        _create(database, _ACCOUNTS)
        for table in ("trade_lists", "statements", "fills"):
            database.execute(f"CREATE INDEX {table}_by_account ON {table} (study, account, date)")
        _trade_lists_from_signals(database)
    if version < 3:
        _create(database, _CORRECTIONS)
        _codes_of_old_holds(database)
        database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _create(database: sqlite3.Connection, tables: dict[str, str]) -> None:
    for table, columns in tables.items():
        database.execute(f"CREATE TABLE {table} ({columns})")
        for change in ("UPDATE", "DELETE"):
            database.execute(
                f"CREATE TRIGGER {table}_no_{change.lower()} BEFORE {change} ON {table} "
                "BEGIN SELECT RAISE(ABORT, 'the journal is never rewritten'); END"
            )


def _trade_lists_from_signals(database: sqlite3.Connection) -> None:
    """Give each signal with orders its trade list, since format 1 kept the orders only inside the signal."""
    signals = database.execute("SELECT study, recorded, signal FROM signals WHERE orders > 0 ORDER BY date").fetchall()
    for study, recorded, text in signals:
        signal = json.loads(text)
        export = _holdings_in(signal)
        trade_list = {
            "orders": signal["proposed"],
            "review": signal["review"],
            "shares": export and export["shares"],
            "deposit": 0.0,
            "through": 0,
            "forced": False,
            "scheduled": True,
            "statement": export,
        }
        row = (study, UNNAMED, signal["date"], len(signal["proposed"]), recorded, json.dumps(trade_list))
        database.execute("INSERT INTO trade_lists VALUES (NULL, ?, ?, ?, FALSE, TRUE, 0, ?, ?, '[]', ?)", row)


def _holdings_in(signal: dict[str, Any]) -> dict[str, Any] | None:
    if signal["account"] != "holdings":
        return None
    shares = {row["asset"]: row["shares"] for row in signal["positions"] if row["shares"]}
    priced_on = dt.date.fromisoformat(signal["priced_on"])
    return StatedHoldings(UNNAMED, priced_on, shares | signal["outside"], signal["estimates"]["cash"]).to_stored()


def _codes_of_old_holds(database: sqlite3.Connection) -> None:
    for number, text in database.execute("SELECT id, trade_list FROM trade_lists").fetchall():
        codes = [code_of_hold(objection) for objection in json.loads(text)["review"]]
        if codes:
            database.execute("INSERT INTO holds VALUES (?, ?)", (number, json.dumps(codes)))
