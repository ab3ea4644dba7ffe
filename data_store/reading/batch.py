"""Reading several files as one batch."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from data_store.dataset import Dataset, Tables, dataset, wide
from data_store.errors import DataError
from data_store.options import DataFile, Kind
from data_store.updating.merge import merge

File = str | os.PathLike[str] | DataFile
Files = File | Iterable[File]


@dataclass(frozen=True)
class Batch:
    tables: Tables
    notes: tuple[str, ...]
    source: str


def read_files(files: Files, *, kind: Kind = "prices", **options: Any) -> Dataset:
    """Read files with no store. `notes` of the result says what was understood."""
    batch = read_batch(files, {"kind": kind, **options})
    return dataset(batch.tables, notes=batch.notes)


def read_batch(files: Files, options: dict[str, Any]) -> Batch:
    tables: Tables = {}
    notes = []
    for file in [files] if isinstance(files, str | os.PathLike | DataFile) else files:
        path = file.path if isinstance(file, DataFile) else Path(file)
        if not path.is_file():
            raise DataError(f"{path}: no such file.")
        frame = pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, float_precision="round_trip")
        frame = frame if isinstance(frame.index, pd.DatetimeIndex) else frame.set_index(frame.columns[0])
        tables |= merge(tables, read_frame(frame, options).tables).tables
        notes.append(f"{path}: prices of {frame.shape[1]} symbols")
    return Batch(tables, tuple(notes), "files")


def read_frame(frame: pd.DataFrame, options: dict[str, Any]) -> Batch:
    if options["kind"] != "prices":
        raise DataError("only prices can be read so far")
    table = wide(frame.to_numpy(float), pd.to_datetime(frame.index), frame.columns).sort_index()
    return Batch({"prices": table}, (), "a DataFrame")
