"""The journal: a SQLite file to which rows are only ever added."""

import datetime as dt
import logging
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from backtest.errors import StudyError

FORMAT_VERSION = 1
EVERY_ADDRESS = 0
_APPLICATION_ID = 0x54575447
_TABLES = {
    "signals": """study TEXT NOT NULL, date TEXT NOT NULL, strategy TEXT NOT NULL, status TEXT NOT NULL,
        late INTEGER NOT NULL, orders INTEGER NOT NULL, recorded TEXT NOT NULL, snapshot INTEGER,
        study_sha256 TEXT NOT NULL, prices_sha256 TEXT NOT NULL, signal TEXT, PRIMARY KEY (study, date)""",
    "checks": "study TEXT NOT NULL, date TEXT NOT NULL, PRIMARY KEY (study, date)",
    "notices": """id INTEGER PRIMARY KEY, study TEXT NOT NULL, about TEXT NOT NULL, kind TEXT NOT NULL,
        title TEXT NOT NULL, body TEXT NOT NULL, recorded TEXT NOT NULL, UNIQUE (study, about)""",
    "deliveries": "notice INTEGER NOT NULL, address INTEGER NOT NULL, PRIMARY KEY (notice, address)",
}
log = logging.getLogger(__name__)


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


def signals_folder(study: Path) -> Path:
    """It does not depend on the study's keys, so no edit can hide what has been issued."""
    return study.parent / "signals"


@dataclass(frozen=True)
class Journal:
    """One study's rows. The studies of a folder share the file, and are told apart by file name."""

    path: Path
    study: str

    @classmethod
    def of(cls, study: Path) -> "Journal":
        return cls(signals_folder(study) / "journal.sqlite", study.name)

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
        self, through: dt.date, now: dt.datetime, entries: Sequence[Entry] = (), notice: Notice | None = None
    ) -> None:
        """Add the entries up to a day, and their notice, all or nothing. A date that has an entry keeps it."""
        with self._transaction() as database:
            for entry in entries:
                row = {**entry.source, **entry._asdict(), "study": self.study, "date": entry.date.isoformat()}
                database.execute(
                    """INSERT INTO signals VALUES (:study, :date, :strategy, :status, :late, :orders, :recorded,
                    :snapshot, :study_sha256, :prices_sha256, :signal) ON CONFLICT DO NOTHING""",
                    row | {"recorded": _stamp(now)},
                )
            database.execute("INSERT OR IGNORE INTO checks VALUES (?, ?)", (self.study, through.isoformat()))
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
            _stamp(since),
        )
        return [(row[0], Notice(*row[1:5]), {int(each) for each in (row[5] or "").split(",") if each}) for row in rows]

    def delivered(self, notice: int, address: int) -> None:
        """An address is known by its place in the list, from 1, so the journal holds nothing secret."""
        with self._transaction() as database:
            database.execute("INSERT OR IGNORE INTO deliveries VALUES (?, ?)", (notice, address))

    def _post(self, database: sqlite3.Connection, notice: Notice, now: dt.datetime) -> None:
        if not self._select(database, "SELECT 1 FROM notices WHERE about = ? AND study IN ours", notice.about):
            database.execute("INSERT INTO notices VALUES (NULL, ?, ?, ?, ?, ?, ?)", (self.study, *notice, _stamp(now)))

    def _read(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._open() as database:
            return self._select(database, query, *values)

    def _select(self, database: sqlite3.Connection, query: str, *values: object) -> list[sqlite3.Row]:
        """In the query, `ours` holds each name under which the study has been run."""
        known = database.execute("SELECT DISTINCT study FROM checks UNION SELECT DISTINCT study FROM notices")
        names = [self.study, *(name for (name,) in known if self._is_other_spelling(name))]
        ours = f"WITH ours (study) AS (VALUES {', '.join(['(?)'] * len(names))})"
        return database.execute(f"{ours} {query}", (*names, *values)).fetchall()

    def _is_other_spelling(self, name: str) -> bool:
        """On Windows and macOS, Live.toml and live.toml are one file."""
        folder = self.path.parent.parent
        with suppress(OSError):
            return name.casefold() == self.study.casefold() and (folder / name).samefile(folder / self.study)
        return False

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with self._open() as database:
            database.execute("BEGIN IMMEDIATE")
            yield database
            database.execute("COMMIT")

    @contextmanager
    def _open(self) -> Iterator[sqlite3.Connection]:
        self.path.parent.mkdir(exist_ok=True)
        existed = self.path.exists()
        try:
            with closing(sqlite3.connect(self.path, timeout=60, isolation_level=None)) as database:
                database.row_factory = sqlite3.Row
                self._check_format(database, existed)
                yield database
        except sqlite3.OperationalError as error:
            raise OSError(f"cannot use the journal {self.path}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise StudyError(f"{self.path} is damaged ({error}): restore it from a backup") from None

    def _check_format(self, database: sqlite3.Connection, existed: bool) -> None:
        if _is_blank(database):
            database.execute("BEGIN IMMEDIATE")
            if _is_blank(database):  # Another process may have got there first.
                self._check_nothing_is_lost(existed)
                _create(database)
            database.execute("COMMIT")
        if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
            raise StudyError(f"{self.path} is not a journal of signals: move it away")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise StudyError(
                f"{self.path} has format version {version}, newer than {FORMAT_VERSION}: upgrade Trueweight"
            )

    def _check_nothing_is_lost(self, existed: bool) -> None:
        """A journal that begins anew would give the latest signal's orders again."""
        if (saved := next(self.path.parent.glob("*/*/signal.json"), None)) is None:
            return
        if existed:
            raise StudyError(
                f"{self.path} is empty, though signals were saved, as in {saved.parent}: restore it from a backup, "
                "or delete it to begin anew, which may give the latest signal again"
            )
        log.warning("%s is begun anew beside saved signals, so the latest may be given again", self.path)


def _is_blank(database: sqlite3.Connection) -> bool:
    return not database.execute("SELECT count(*) FROM sqlite_master").fetchone()[0]


def _create(database: sqlite3.Connection) -> None:
    for table, columns in _TABLES.items():
        database.execute(f"CREATE TABLE {table} ({columns})")
        for change in ("UPDATE", "DELETE"):
            database.execute(
                f"CREATE TRIGGER {table}_no_{change.lower()} BEFORE {change} ON {table} "
                "BEGIN SELECT RAISE(ABORT, 'the journal is never rewritten'); END"
            )
    database.execute(f"PRAGMA application_id = {_APPLICATION_ID}")
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _stamp(moment: dt.datetime) -> str:
    return moment.astimezone(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
