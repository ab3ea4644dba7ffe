"""Bringing a study's store up to date, from an inbox folder or by download."""

import logging
import time
from collections.abc import Sequence
from pathlib import Path

from backtest.errors import StudyError
from backtest.study.file import Study
from backtest.study.source import beside, data_file
from data_store import DataError, DataFile, Store
from data_store.core import Imported

SETTLE_SECONDS = 2.0
_UNFINISHED = (".part", ".partial", ".tmp", ".crdownload", ".filepart")
log = logging.getLogger(__name__)


def import_inbox(study: Study) -> list[str]:
    """Import the inbox's files and move them to `imported`. A bad one stays; what is wrong with each is returned."""
    if (entry := study.sections["live"].inbox) is None:
        return []
    inbox = data_file(study.path.parent, entry)
    if not inbox.path.is_dir():
        raise StudyError(f"{study.path}: [live] inbox: there is no folder {inbox.path}; create it")
    files = _finished_files(inbox.path)
    if not files or not _import(study, inbox, files):
        return []
    # Together they failed. One at a time, oldest first, the good ones get in and a correction follows its original.
    return [fault for file in files if (fault := _import(study, inbox, [file]))]


def fetch(study: Study, symbols: Sequence[str]) -> list[str]:
    """Download what is new for the symbols, or for all if none is named. Returns what went wrong."""
    try:
        _log(_store(study).fetch(symbols or None))
    except DataError as error:
        return [str(error)]
    return []


def _finished_files(folder: Path) -> list[Path]:
    """Oldest first. A file that is still growing waits for the next run, as its last price may be cut short."""

    def states() -> dict[Path, tuple[float, int]]:
        files = (file for file in folder.iterdir() if file.is_file() and not file.name.startswith((".", "~$")))
        return {file: (file.stat().st_mtime, file.stat().st_size) for file in files if file.suffix not in _UNFINISHED}

    first = states()
    if first:
        time.sleep(min(max(max(first.values())[0] + SETTLE_SECONDS - time.time(), 0), SETTLE_SECONDS))
    still = [file for file, state in states().items() if first.get(file) == state]
    return sorted(still, key=lambda file: (first[file][0], file.name))


def _import(study: Study, inbox: DataFile, files: list[Path]) -> str:
    try:
        _log(_store(study).import_files([inbox.model_copy(update={"path": file}) for file in files]))
    except DataError as error:
        return str(error)
    done = inbox.path / "imported"
    done.mkdir(exist_ok=True)
    for file in files:
        place, copies = done / file.name, 1
        while place.exists():
            copies += 1
            place = done / f"{file.stem} ({copies}){file.suffix}"
        file.replace(place)
    return ""


def _store(study: Study) -> Store:
    return Store(beside(study.path.parent, study.sections["data"].store))


def _log(imported: Imported) -> None:
    for note in imported.notes:
        log.log(logging.WARNING if "warning:" in note else logging.INFO, "%s", note)
