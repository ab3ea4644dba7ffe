"""The scheduler's part of the journal: the days that it has checked, their signals, and its notices."""

import datetime as dt
import sqlite3
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.database import timestamp
from backtest.live.journal.entries import Entry

EVERY_ADDRESS = 0
"""The address under which a notice is marked as delivered to all."""


class SignalRecord(NamedTuple):
    """The row of one due date."""

    date: dt.date
    strategy: str
    status: str
    source: Mapping[str, Any]
    late: bool = False
    orders: int = 0
    signal: str | None = None
    """The signal's JSON, which a missed one lacks."""


class Notice(NamedTuple):
    """A message to send. There is one for each `about`; `kind` is "success", "warning" or "failure"."""

    about: str
    kind: str
    title: str
    body: str


class Journal(AccountJournal):
    """The whole journal: the accounts' entries, and what the scheduler has issued and announced."""

    def checked_through(self) -> dt.date | None:
        """The last day whose signals, if it had any, are recorded."""
        (last,) = self._read("SELECT max(date) FROM checks WHERE study IN ours")[0]
        return None if last is None else dt.date.fromisoformat(last)

    def is_new(self) -> bool:
        """Whether it holds no more than the day from which it is kept."""
        (checks,) = self._read("SELECT count(*) FROM checks WHERE study IN ours")[0]
        return bool(checks <= 1)

    def signals(self) -> list[dict[str, Any]]:
        """Every due date's row, oldest first. `announced` says whether every address has had its notice."""
        rows = self._read(
            """SELECT signals.*, deliveries.notice IS NOT NULL AS announced FROM signals
            LEFT JOIN notices ON notices.study = signals.study AND about = date
            LEFT JOIN deliveries ON notice = id AND address = ? WHERE signals.study IN ours ORDER BY date""",
            EVERY_ADDRESS,
        )
        return [{**row, "late": bool(row["late"]), "announced": bool(row["announced"])} for row in rows]

    def latest_issued(self) -> dict[str, Any] | None:
        rows = self._read("SELECT * FROM signals WHERE study IN ours AND signal IS NOT NULL ORDER BY date DESC LIMIT 1")
        return dict(rows[0]) if rows else None

    def record(
        self,
        through: dt.date,
        now: dt.datetime,
        signals: Sequence[SignalRecord] = (),
        notice: Notice | None = None,
        entries: Sequence[Entry] = (),
    ) -> None:
        """Add a day's signals, notice and account entries, all or nothing. A date that has a signal keeps it."""
        with self._transaction() as database:
            for signal in signals:
                row = {**signal.source, **signal._asdict()}
                row |= {"study": self.study, "date": signal.date.isoformat(), "recorded": timestamp(now)}
                database.execute(
                    """INSERT INTO signals VALUES (:study, :date, :strategy, :status, :late, :orders, :recorded,
                    :snapshot, :study_sha256, :prices_sha256, :signal) ON CONFLICT DO NOTHING""",
                    row,
                )
            database.execute("INSERT OR IGNORE INTO checks VALUES (?, ?)", (self.study, through.isoformat()))
            self._add(database, entries, now)
            if notice is not None:
                self._post(database, notice, now)

    def post(self, notice: Notice, now: dt.datetime) -> None:
        with self._transaction() as database:
            self._post(database, notice, now)

    def undelivered(self, since: dt.datetime) -> list[tuple[int, Notice, set[int]]]:
        """Each waiting notice, oldest first, with its number and the addresses that have had it."""
        rows = self._read(
            """SELECT id, about, kind, title, body, group_concat(address) FROM notices
            LEFT JOIN deliveries ON notice = id WHERE recorded >= ? AND study IN ours
            GROUP BY id HAVING min(address) IS NOT ? ORDER BY id""",
            timestamp(since),
            EVERY_ADDRESS,
        )
        waiting = []
        for number, about, kind, title, body, addresses in rows:
            reached = {int(address) for address in addresses.split(",")} if addresses else set()
            waiting.append((number, Notice(about, kind, title, body), reached))
        return waiting

    def delivered(self, notice: int, address: int) -> None:
        """Record a delivery. An address is known by its place in the list, so the journal holds nothing secret."""
        with self._transaction() as database:
            database.execute("INSERT OR IGNORE INTO deliveries VALUES (?, ?)", (notice, address))

    def _post(self, database: sqlite3.Connection, notice: Notice, now: dt.datetime) -> None:
        if not self._select(database, "SELECT 1 FROM notices WHERE about = ? AND study IN ours", notice.about):
            row = (self.study, *notice, timestamp(now))
            database.execute("INSERT INTO notices VALUES (NULL, ?, ?, ?, ?, ?, ?)", row)
