"""The journal: a SQLite file to which rows are only ever added."""

import datetime as dt
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from backtest.errors import StudyError
from backtest.live.journal.schema import APPLICATION_ID, FORMAT_VERSION, upgrade, version_of

log = logging.getLogger(__name__)


def signals_folder(study: Path) -> Path:
    """It does not depend on the study's keys, so no edit can hide what has been issued."""
    return study.parent / "signals"


@dataclass(frozen=True)
class JournalFile:
    """One study's rows. The studies of a folder share the file, and are told apart by file name."""

    path: Path
    study: str

    @classmethod
    def of(cls, study: Path) -> Self:
        return cls(signals_folder(study) / "journal.sqlite", study.name)

    def _read(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._open() as database:
            return self._select(database, query, *values)

    def _select(self, database: sqlite3.Connection, query: str, *values: object) -> list[sqlite3.Row]:
        """In the query, `ours` holds each name under which the study has been run."""
        tables = ("checks", "notices", *("trade_lists", "statements") * (version_of(database) > 1))
        known = database.execute(" UNION ".join(f"SELECT DISTINCT study FROM {table}" for table in tables))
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
                upgrade(database)
            database.execute("COMMIT")
        if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise StudyError(f"{self.path} is not a journal of signals: move it away")
        if (version := version_of(database)) > FORMAT_VERSION:
            raise StudyError(
                f"{self.path} has format version {version}, newer than {FORMAT_VERSION}: upgrade Trueweight"
            )
        if version < FORMAT_VERSION:
            _migrate(database)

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


def _migrate(database: sqlite3.Connection) -> None:
    """All or nothing. A journal that cannot be written to is read as it is."""
    try:
        database.execute("BEGIN IMMEDIATE")
        upgrade(database)
        database.execute("COMMIT")
    except sqlite3.OperationalError as error:
        database.rollback()
        if not error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
            raise


def stamp(moment: dt.datetime) -> str:
    return moment.astimezone(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
