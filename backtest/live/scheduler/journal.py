"""The scheduler's part of the journal: the days that it has checked, their signals, and its notices."""

import datetime as dt
import sqlite3
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.file import stamp
from backtest.live.journal.rows import Statement, TradeList

EVERY_ADDRESS = 0


class Entry(NamedTuple):
    """A due date's row. `signal` is its JSON, which a missed one lacks."""

    date: dt.date
    strategy: str
    status: str
    source: Mapping[str, Any]
    late: bool = False
    orders: int = 0
    signal: str | None = None


class Notice(NamedTuple):
    """A message to send. There is one for each `about`; `kind` is "success", "warning" or "failure"."""

    about: str
    kind: str
    title: str
    body: str


class Journal(AccountJournal):
    def checked_through(self) -> dt.date | None:
        """The last day whose signals, if it had any, are recorded."""
        (last,) = self._read("SELECT max(date) FROM checks WHERE study IN ours")[0]
        return None if last is None else dt.date.fromisoformat(last)

    def is_new(self) -> bool:
        """Whether it holds no more than the day from which it is kept."""
        return self._read("SELECT count(*) FROM checks WHERE study IN ours")[0][0] <= 1

    def entries(self) -> list[dict[str, Any]]:
        """Oldest first. `announced` says whether every address has had the signal's notice."""
        rows = self._read(
            """SELECT signals.*, deliveries.notice IS NOT NULL AS announced FROM signals
            LEFT JOIN notices ON notices.study = signals.study AND about = date
            LEFT JOIN deliveries ON notice = id AND address = ? WHERE signals.study IN ours ORDER BY date""",
            EVERY_ADDRESS,
        )
        return [dict(row) for row in rows]

    def latest_issued(self) -> dict[str, Any] | None:
        rows = self._read("SELECT * FROM signals WHERE study IN ours AND signal IS NOT NULL ORDER BY date DESC LIMIT 1")
        return dict(rows[0]) if rows else None

    def record(
        self,
        through: dt.date,
        now: dt.datetime,
        entries: Sequence[Entry] = (),
        notice: Notice | None = None,
        rows: Sequence[Statement | TradeList] = (),
    ) -> None:
        """Add a day's entries, notice and account rows, all or nothing. A date that has an entry keeps it."""
        with self._transaction() as database:
            for entry in entries:
                row = {**entry.source, **entry._asdict(), "study": self.study, "date": entry.date.isoformat()}
                database.execute(
                    """INSERT INTO signals VALUES (:study, :date, :strategy, :status, :late, :orders, :recorded,
                    :snapshot, :study_sha256, :prices_sha256, :signal) ON CONFLICT DO NOTHING""",
                    row | {"recorded": stamp(now)},
                )
            database.execute("INSERT OR IGNORE INTO checks VALUES (?, ?)", (self.study, through.isoformat()))
            self._add(database, rows, now)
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
            GROUP BY id HAVING min(address) IS NOT 0 ORDER BY id""",
            stamp(since),
        )
        return [(row[0], Notice(*row[1:5]), {int(each) for each in (row[5] or "").split(",") if each}) for row in rows]

    def delivered(self, notice: int, address: int) -> None:
        """An address is known by its place in the list, from 1, so the journal holds nothing secret."""
        with self._transaction() as database:
            database.execute("INSERT OR IGNORE INTO deliveries VALUES (?, ?)", (notice, address))

    def _post(self, database: sqlite3.Connection, notice: Notice, now: dt.datetime) -> None:
        if not self._select(database, "SELECT 1 FROM notices WHERE about = ? AND study IN ours", notice.about):
            database.execute("INSERT INTO notices VALUES (NULL, ?, ?, ?, ?, ?, ?)", (self.study, *notice, stamp(now)))
