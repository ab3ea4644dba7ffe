"""Reading the data that a study file names."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import data_store
from backtest.errors import StudyError
from backtest.settings import StudyData
from data_store import DataFile, Dataset
from data_store.core import read_options


def read_data(data: StudyData, folder: Path) -> Dataset:
    if data.store is not None:
        return data_store.Store(beside(folder, data.store), data.snapshot).load()
    return data_store.read_files([data_file(folder, entry) for entry in data.files])


def beside(folder: Path, path: str) -> Path:
    """A path typed in a study file, which is relative to that file."""
    return folder / Path(path).expanduser()


def data_file(folder: Path, entry: str | dict[str, Any]) -> DataFile:
    """A path, or a table of `path` and reader options."""
    options = {"path": entry} if isinstance(entry, str) else dict(entry)
    if not isinstance(path := options.pop("path", None), str):
        raise StudyError(f'{entry!r} names no file: add `path = "..."`')
    return DataFile(path=beside(folder, path), **read_options(options).model_dump(exclude_unset=True))


def reader_warnings(notes: Iterable[str]) -> list[str]:
    """The warnings among the file reader's notes. An indented note is about the file that is named above it."""
    found, file = [], ""
    for note in notes:
        if not note.startswith(" "):
            file = note.partition(": ")[0]
        if "warning: " in note:
            warning = note.replace("warning: ", "", 1)
            found.append(f"{file}: {warning.strip()}" if note.startswith(" ") else warning)
    return found
