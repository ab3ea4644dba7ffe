"""The `[data]` section of a study file: where the data is, as well as which series to use."""

from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

import data_store
from backtest.errors import StudyError
from backtest.study.settings import Data
from data_store import DataFile, Dataset
from data_store.options import read_options


class StudyData(Data):
    """Where the data is, which series a run uses, and how often."""

    store: str | None = None
    """The folder of a store."""
    snapshot: int | None = Field(None, ge=1)
    """Pin the store to this snapshot. By default the newest."""
    files: tuple[str | dict[str, Any], ...] = ()
    """Files to read in place of a store: paths, or tables of `path` and the options of `data import`."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.store is None) == (not self.files):
            raise ValueError('give either `store = "folder"` or `files = ["prices.csv"]`')
        if self.snapshot is not None and self.store is None:
            raise ValueError("snapshot needs `store`")
        return self

    def read(self, folder: Path) -> Dataset:
        if self.store is not None:
            return data_store.Store(beside(folder, self.store), self.snapshot).load()
        return data_store.read_files([data_file(folder, entry) for entry in self.files])


def beside(folder: Path, path: str) -> Path:
    """A path typed in a study file, which is relative to that file."""
    return folder / Path(path).expanduser()


def data_file(folder: Path, entry: str | dict[str, Any]) -> DataFile:
    """A path, or a table of `path` and reader options."""
    options = {"path": entry} if isinstance(entry, str) else dict(entry)
    if not isinstance(path := options.pop("path", None), str):
        raise StudyError(f'{entry!r} names no file: add `path = "..."`')
    return DataFile(path=beside(folder, path), **read_options(options).model_dump(exclude_unset=True))
