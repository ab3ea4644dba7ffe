"""Bringing a study's store up to date, from an inbox folder or by download."""

import logging
import time
from collections.abc import Sequence
from pathlib import Path

from backtest.errors import StaleDataError, StudyError
from backtest.study.file import Study
from backtest.study.source import beside, data_file, reader_findings
from data_store import DataError, DataFile, Store
from data_store.core import Imported, is_system_file, listed

SETTLE_SECONDS = 2.0
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart")
log = logging.getLogger(__name__)


def import_inbox(study: Study) -> list[str]:
    """Import the inbox's files and move them to `imported`. A bad one stays; what is wrong with each is returned."""
    entry = study.sections["live"].inbox
    if entry is None:
        return []
    inbox = data_file(study.path.parent, entry)
    if not inbox.path.is_dir():
        raise StudyError(f"{study.path}: [live] inbox: there is no folder {inbox.path}; create it")
    try:
        files = _finished_files(inbox.path)
    except OSError as error:
        return [f"the inbox cannot be read: {error}"]
    if not files:
        return []
    fault = _import(study, inbox, files)
    if not fault:
        return _put_away(files)
    # Together they failed. One at a time, oldest first, the good ones get in and a correction follows its original.
    faults = {file: _import(study, inbox, [file]) for file in files}
    imported = [file for file in files if not faults[file]]
    return [fault for fault in faults.values() if fault] + _put_away(imported)


def fetch(study: Study, symbols: Sequence[str]) -> list[str]:
    """Download what is new for the symbols, or for all if none is named. Returns what went wrong."""
    try:
        fetched = _store(study).fetch(symbols or None)
    except BaseException as error:
        return [in_words(error)]
    _log(fetched)
    return [f"no prices were taken for {listed(fetched.failed)}:\n{fetched}"] if fetched.failed else []


def in_words(error: BaseException) -> str:
    """An error's message, with its type where the message was not written for a user."""
    known = isinstance(error, StudyError | DataError | StaleDataError | OSError)
    return str(error) if known else f"{type(error).__name__}: {error}"


def _finished_files(folder: Path) -> list[Path]:
    """The folder's files, oldest first. One that is still growing waits, as its last price may be cut short."""

    def states() -> dict[Path, tuple[float, int]]:
        files = (file for file in folder.iterdir() if file.is_file() and not is_system_file(file.name))
        return {file: (file.stat().st_mtime, file.stat().st_size) for file in files if file.suffix not in _UNFINISHED}

    first = states()
    if first:
        last_change = max(changed for changed, _ in first.values())
        still_to_wait = last_change + SETTLE_SECONDS - time.time()
        time.sleep(min(max(still_to_wait, 0), SETTLE_SECONDS))
    still = [file for file, state in states().items() if first.get(file) == state]
    return sorted(still, key=lambda file: (first[file][0], file.name))


def _import(study: Study, inbox: DataFile, files: list[Path]) -> str:
    """Import the files together. Returns what went wrong, or ""."""
    try:
        _log(_store(study).import_files([inbox.model_copy(update={"path": file}) for file in files]))
    except DataError as error:
        return str(error)
    except BaseException as error:  # A reader written in Rust panics with no mere Exception.
        return f"{listed(file.name for file in files)} cannot be imported: {in_words(error)}"
    return ""


def _put_away(files: list[Path]) -> list[str]:
    """Move files to `imported`, up to one that will not move. That one is imported again, before its corrections."""
    for file in files:
        done = file.with_name("imported")
        try:
            done.mkdir(exist_ok=True)
            place = done / file.name
            copies = 1
            while place.exists():
                copies += 1
                place = done / f"{file.stem} ({copies}){file.suffix}"
            file.replace(place)
        except OSError as error:
            return [f"{file} was imported, but cannot be moved to {done} ({error}): move it yourself"]
    return []


def _store(study: Study) -> Store:
    return Store(beside(study.path.parent, study.sections["data"].store))


def _log(imported: Imported) -> None:
    warnings = reader_findings(imported.notes)
    for note in imported.notes:
        log.log(logging.WARNING if note in warnings else logging.INFO, "%s", note)
