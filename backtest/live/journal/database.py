"""The journal's file: a SQLite database to which rows are only ever added."""

import datetime as dt
import logging
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from filelock import FileLock

from backtest.errors import StudyError
from backtest.live.journal.schema import APPLICATION_ID, FORMAT_VERSION, upgrade, version_of

_WAIT_SECONDS = 60
_TABLES_WITH_A_STUDY = ("checks", "notices", "trade_lists", "statements")
log = logging.getLogger(__name__)


def signals_folder(study: Path) -> Path:
    """The folder of a study's journal and saved signals. No edit of the study can move it, or hide what was issued."""
    return study.parent / "signals"


def timestamp(moment: dt.datetime) -> str:
    return moment.astimezone(dt.UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


@dataclass(frozen=True)
class JournalFile:
    """One study's part of a journal. The studies of a folder share the file, and are told apart by file name."""

    path: Path
    study: str
    _spellings: list[str] = field(default_factory=list, compare=False, repr=False)

    @classmethod
    def of(cls, study: Path) -> Self:
        return cls(signals_folder(study) / "journal.sqlite", study.name)

    def _read(self, query: str, *values: object) -> list[sqlite3.Row]:
        with self._reading() as database:
            return self._select(database, query, *values)

    def _select(self, database: sqlite3.Connection, query: str, *values: object) -> list[sqlite3.Row]:
        """Run a query in which the table `ours` holds each name under which this study has been run."""
        if not self._spellings:
            every_name = " UNION ".join(f"SELECT DISTINCT study FROM {table}" for table in _TABLES_WITH_A_STUDY)
            others = [name for (name,) in database.execute(every_name) if self._is_other_spelling(name)]
            self._spellings.extend([self.study, *others])
        placeholders = ", ".join("(?)" for _ in self._spellings)
        query = f"WITH ours (study) AS (VALUES {placeholders}) {query}"
        return database.execute(query, (*self._spellings, *values)).fetchall()

    def _is_other_spelling(self, name: str) -> bool:
        """Whether a name is this study's in other letters: on Windows and macOS, Live.toml is live.toml."""
        folder = self.path.parent.parent
        with suppress(OSError):
            return name.casefold() == self.study.casefold() and (folder / name).samefile(folder / self.study)
        return False

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection]:
        """One consistent view, in today's format. Where there is no journal yet it is empty, and none is made."""
        if not self.path.is_file():
            with _in_memory(None) as empty:
                yield empty
            return
        with self._connection() as database:
            if _upgraded(database):
                database.execute("BEGIN")
                yield database
            else:
                with _in_memory(database) as copy:
                    yield copy

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        """Add all or nothing. No other process can write between a look at the journal and the end."""
        if not self.path.exists():
            self._create()
        with self._connection() as database:
            if not _upgraded(database):
                raise sqlite3.OperationalError("it cannot be written to")
            database.execute("BEGIN IMMEDIATE")
            yield database
            database.execute("COMMIT")

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        with self._plain_errors(), closing(_connect(self.path)) as database:
            self._check(database)
            yield database

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise OSError(f"cannot use the journal {self.path}: {error}") from None
        except sqlite3.DatabaseError as error:
            raise StudyError(f"{self.path} is damaged ({error}): restore it from a backup") from None

    def _create(self) -> None:
        """Build the journal aside and move it into place, so that an empty file can only be a damaged one."""
        self.path.parent.mkdir(exist_ok=True)
        draft = self.path.with_name(".journal.new")
        with FileLock(self.path.with_name(".journal.lock"), timeout=_WAIT_SECONDS):
            if self.path.exists():  # Another process got there first.
                return
            if any(self.path.parent.glob("*/*/signal.json")):
                log.warning("%s is begun anew beside saved signals, so the latest may be given again", self.path)
            draft.unlink(missing_ok=True)
            with self._plain_errors(), closing(_connect(draft)) as database:
                database.execute("BEGIN")
                upgrade(database)
                database.execute("COMMIT")
            draft.replace(self.path)

    def _check(self, database: sqlite3.Connection) -> None:
        """Refuse a file that is empty, cut short, of another program or of a later release."""
        database.execute("BEGIN")
        (tables,) = database.execute("SELECT count(*) FROM sqlite_master").fetchone()
        (pages,) = database.execute("PRAGMA page_count").fetchone()
        (page_size,) = database.execute("PRAGMA page_size").fetchone()
        (application,) = database.execute("PRAGMA application_id").fetchone()
        version = version_of(database)
        size = self.path.stat().st_size
        database.execute("COMMIT")

        if not tables:
            raise StudyError(
                f"{self.path} is empty: restore it from a backup, or delete it to begin anew, "
                "which forgets every account's book and may give the latest signal again"
            )
        if size < pages * page_size:  # SQLite itself reads the lost end of its last page as zeros.
            raise sqlite3.DatabaseError("the file is cut short")
        if application != APPLICATION_ID:
            raise StudyError(f"{self.path} is not a journal of signals: move it away")
        if version > FORMAT_VERSION:
            raise StudyError(
                f"{self.path} has format version {version}, newer than {FORMAT_VERSION}: upgrade Trueweight"
            )


def _connect(path: Path | str) -> sqlite3.Connection:
    database = sqlite3.connect(path, timeout=_WAIT_SECONDS, isolation_level=None)
    database.row_factory = sqlite3.Row
    return database


def _upgraded(database: sqlite3.Connection) -> bool:
    """Bring a journal to today's format, all or nothing. False if it is older and cannot be written to."""
    if version_of(database) == FORMAT_VERSION:
        return True
    try:
        database.execute("BEGIN IMMEDIATE")
        upgrade(database)
        database.execute("COMMIT")
    except sqlite3.OperationalError as error:
        database.rollback()
        if error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
            return False
        raise
    return True


@contextmanager
def _in_memory(original: sqlite3.Connection | None) -> Iterator[sqlite3.Connection]:
    """A copy of a journal in today's format, or an empty journal."""
    with closing(_connect(":memory:")) as copy:
        if original is not None:
            original.backup(copy)
        upgrade(copy)
        yield copy
