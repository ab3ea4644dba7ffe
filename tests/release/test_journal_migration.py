"""The released journal becomes today's with every row kept, wherever the migration is cut short."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from backtest.live.journal.schedule import Journal
from backtest.live.journal.schema import FORMAT_VERSION
from tests.release.contents import FIXTURES

# Each copy is opened by a child that dies on reaching one more statement. A tiny cache spills the changes to the file.
DYING = """
import os, sqlite3, sys
from pathlib import Path
from backtest.live.journal.database import JournalFile
connect = sqlite3.connect
for step, path in enumerate(sys.argv[1:]):
    if os.fork():
        print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)
        continue
    seen = []
    def trace(statement):
        seen.append(statement)
        if len(seen) > step:
            os._exit(9)
    def traced(*arguments, **keys):
        database = connect(*arguments, **keys)
        database.execute("PRAGMA cache_size = 1")
        database.set_trace_callback(trace)
        return database
    sqlite3.connect = traced
    with JournalFile(Path(path), "account.toml")._reading():
        os._exit(0)
"""
RELEASED = FIXTURES / "live/signals/journal.sqlite"


def contents(path):
    with closing(sqlite3.connect(path)) as database:
        tables = [name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")]
        rows = {table: database.execute(f"SELECT * FROM {table}").fetchall() for table in tables}
        return database.execute("PRAGMA user_version").fetchone()[0], rows


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot fork")
def test_a_migration_that_is_killed_at_any_statement_loses_nothing(tmp_path):
    copies = [shutil.copy(RELEASED, tmp_path / f"{step}.sqlite") for step in range(70)]
    version, released = contents(copies[0])
    ends = subprocess.run(
        [sys.executable, "-c", DYING, *copies], capture_output=True, text=True, check=True
    ).stdout.split()
    assert (version, ends[20], ends[-1]) == (1, "9", "0")
    migrated = contents(copies[-1])
    assert migrated[0] == FORMAT_VERSION
    assert {table: migrated[1][table] for table in released} == released
    for copy in copies:
        trade_lists = Journal(copy, "account.toml").trade_lists()
        assert [(str(each.date), each.is_held) for each in trade_lists] == [("2024-02-01", False), ("2024-04-01", True)]
        assert contents(copy) == migrated


def test_a_released_journal_that_cannot_be_written_to_is_read_as_it_is(tmp_path, monkeypatch):
    journal, connect = Journal(shutil.copy(RELEASED, tmp_path / "journal.sqlite"), "account.toml"), sqlite3.connect

    def read_only(path, **keys):
        return connect(path if path == ":memory:" else f"{path.as_uri()}?mode=ro", uri=True, **keys)

    monkeypatch.setattr(sqlite3, "connect", read_only)
    assert (len(journal.signals()), len(journal.trade_lists()), contents(journal.path)[0]) == (3, 2, 1)


def test_fills_go_on_from_a_released_signal(tmp_path, command):
    live = shutil.copytree(FIXTURES / "live", tmp_path / "live")
    status, printed, errors = command("fills", live / "account.toml", live / "signals/account/2024-02-01/orders.csv")
    assert (status, "Unfilled: 0 orders" in printed) == (0, True), errors
    (opening,) = Journal.of(live / "account.toml").history("account").holdings
    assert (opening.shares, opening.cash) == ({"ASH": 100.5, "BIRCH": 300, "OAK": 12}, 20_000)
