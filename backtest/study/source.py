"""Reading the data that a study file names."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import data_store
from backtest.errors import StudyError
from backtest.settings import OpeningLot, StudyData
from data_store import DataFile, Dataset, Holdings
from data_store.core import Finding, read_options


def read_data(data: StudyData, folder: Path) -> Dataset:
    """The dataset of a study: its store or files, with the index weights and scores that it names as files."""
    if data.store is not None:
        dataset = data_store.Store(beside(folder, data.store), data.snapshot).load()
    else:
        dataset = data_store.read_files([data_file(folder, entry) for entry in data.files])
    if data.scores is not None:
        dataset = with_scores(dataset, data_store.read_files([data_file(folder, data.scores)], kind="scores"))
    return _with_index_file(dataset, data, folder)


def with_scores(dataset: Dataset, read: Dataset) -> Dataset:
    """The dataset with the scores that were `read`, each in place of any that it had under that name."""
    return replace(dataset, scores={**dataset.scores, **read.scores}, notes=(*dataset.notes, *read.notes))


def _with_index_file(dataset: Dataset, data: StudyData, folder: Path) -> Dataset:
    name = data.weights_name
    entry = data.benchmark_weights
    if name is None or entry is None or name in dataset.index_weights or not beside(folder, name).exists():
        return dataset
    read = data_store.read_files([data_file(folder, entry)], kind="index-weights")
    if len(read.index_weights) != 1:
        raise StudyError(f"benchmark_weights: {name} holds {len(read.index_weights)} indices: import it, and name one")
    ((read_as, weights),) = read.index_weights.items()
    announced = {name: read.announced[read_as]} if read.announced else {}
    return replace(dataset, index_weights={name: weights}, announced=announced, notes=(*dataset.notes, *read.notes))


def opening_keys(keys: dict[str, Any]) -> dict[str, Any]:
    """An account's keys, with the statement under `holdings` spelled out as shares, cash and lots."""
    held = keys["holdings"]
    if not isinstance(held, Holdings):
        held = data_store.read_holdings(held)
    return {"cash": held.cash, "opening_lots": lots_of(held), **keys, "holdings": dict(held.shares)}


def lots_of(holdings: Holdings) -> list[dict[str, Any]]:
    """A statement's long lots, as the keys of `opening_lots`."""
    rows = holdings.lots[holdings.lots["shares"] > 0].rename(columns={"symbol": "asset"}).to_dict("records")
    return [{key: row[key] for key in OpeningLot.model_fields if pd.notna(row[key])} for row in rows]


def beside(folder: Path, path: str) -> Path:
    """A path typed in a study file, which is relative to that file."""
    return folder / Path(path).expanduser()


def data_file(folder: Path, entry: str | dict[str, Any]) -> DataFile:
    """The file that an entry names: a path, or a table of `path` and reader options."""
    options = {"path": entry} if isinstance(entry, str) else dict(entry)
    path = options.pop("path", None)
    if not isinstance(path, str):
        raise StudyError(f'{entry!r} names no file: add `path = "..."`')
    return DataFile(path=beside(folder, path), **read_options(options).model_dump(exclude_unset=True))


def reader_findings(notes: Iterable[str]) -> list[Finding]:
    """The warnings among the file reader's notes. A dataset made by hand may also have plain text there."""
    return [note for note in notes if isinstance(note, Finding) and note.is_warning]
