"""Reading several files as one batch."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import pandas as pd

from data_store.cells.symbols import lookalike_warnings
from data_store.dataset import DATED, LISTS, NAMED_BY, Dataset, Tables, dataset, side_by_side, symbols_of
from data_store.errors import DataError, EmptyFile, counted, listed
from data_store.files.frames import frame_table
from data_store.files.sources import UnpackedFile, sources, stem_of
from data_store.files.table import Table
from data_store.findings import Finding
from data_store.options import DataFile, Kind, ReadKeywords, ReadOptions, as_keywords, read_options
from data_store.quality.terms import misfits
from data_store.reading.file import Reading, read_sheets
from data_store.reading.naming import under_one_name_each
from data_store.updating.changes import Restated
from data_store.updating.merge import merge

File = str | os.PathLike[str] | DataFile
Files = File | Iterable[File]
_FILES_TOLD_IN_FULL = 12
_HEADLINES_OF_MANY = 3
_FILES_AHEAD = 8
_LARGE_FILE = 2**23  # bytes
_MOST_NOTES = 30


@dataclass(frozen=True)
class Batch:
    """What the files of one import gave, joined. `source` names them in a store's history."""

    tables: Tables
    notes: tuple[Finding, ...]
    source: str


class _Empty(NamedTuple):
    """A file with no rows, and the error that it would be on its own."""

    name: str
    error: EmptyFile


def read_files(files: Files, *, kind: Kind = "prices", **options: Unpack[ReadKeywords]) -> Dataset:
    """Read files or folders with no store. The result's `notes` say what was understood.

    Parameters
    ----------
    files
        A file, an archive or a folder, or several. A `DataFile` has a kind and options of its own.
    kind
        What the files hold.
    **options
        The reader's options, such as `date_order="dmy"`, each of which overrides a guess. docs/data.md lists them.

    Examples
    --------
    >>> from data_store import read_files
    >>> read_files("eurofxref-hist.csv", kind="fx").fx.columns.sort_values().tolist()
    ['EURCHF', 'EURGBP', 'EURUSD']
    """
    try:
        return read_dataset(files, kind=kind, **options)
    except DataError as error:
        raise type(error)(as_keywords(str(error))) from None


def read_dataset(files: Files, **options: Any) -> Dataset:
    """`read_files` for a command, whose errors name the reader's options as flags."""
    batch = read_batch(files, options)
    data = dataset(batch.tables, notes=batch.notes)
    if data.prices.empty:
        return data
    return replace(data, notes=(*data.notes, *(misfit.finding for misfit in misfits(data))))


def read_batch(files: Files, options: dict[str, Any]) -> Batch:
    """Read files or folders with the `options` that they share, and join what they give."""
    shared = read_options(options)
    if isinstance(files, str | os.PathLike | DataFile):
        files = [files]
    data_files = [file if isinstance(file, DataFile) else DataFile(path=Path(file)) for file in files]
    if not data_files:
        raise DataError("no files were named.")

    readings: list[Reading] = []
    notes: list[Finding] = []
    for file in data_files:
        found = list(_read_all(sources(file.path, notes), _options_for(file, shared)))
        empty = [each for each in found if isinstance(each, _Empty)]
        if len(empty) == len(found):
            raise empty[0].error
        if empty:
            names = ", ".join(each.name for each in empty)
            notes.append(Finding.warning("empty_file", f"passed over as empty: {names}"))
        readings += [each for each in found if isinstance(each, Reading)]
    return combined(readings, notes, listed((file.path.name for file in data_files), 3))


def _options_for(file: DataFile, shared: ReadOptions) -> ReadOptions:
    """The shared options, overridden by the file's own. A set of index weights is named after its file or folder."""
    own = file.model_dump(exclude_unset=True, exclude_none=True, exclude={"path"})
    options = shared.model_copy(update=own)
    if options.kind == "index-weights" and not options.symbol:
        return options.model_copy(update={"symbol": stem_of(file.path.absolute().name)})
    return options


def _read_all(files: Iterator[UnpackedFile], options: ReadOptions) -> Iterator[Reading | _Empty]:
    """Read files in order, while a thread splits the next ones into cells, which Arrow does without the GIL."""
    ahead: deque[tuple[UnpackedFile, Future[list[Table]]]] = deque()

    def read_first() -> Iterator[Reading | _Empty]:
        source, tables = ahead.popleft()
        try:
            yield from read_sheets(tables.result(), options)
        except EmptyFile as error:
            yield _Empty(source.name, error)

    with ThreadPoolExecutor(1) as pool:
        for source in files:
            ahead.append((source, pool.submit(source.tables, options)))
            most_ahead = _FILES_AHEAD if len(source.content) < _LARGE_FILE else 1
            while len(ahead) > most_ahead:
                yield from read_first()
        while ahead:
            yield from read_first()


def read_frame(frame: pd.DataFrame | pd.Series, options: dict[str, Any]) -> Batch:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    readings = read_sheets([frame_table("the DataFrame", "", frame)], read_options(options))
    return combined(readings, [], "a DataFrame")


def frame_dataset(frame: pd.DataFrame | pd.Series, **options: Any) -> Dataset:
    """What `read_files` would make of a file of this table."""
    batch = read_frame(frame, options)
    return dataset(batch.tables, notes=batch.notes)


def combined(readings: list[Reading], notes: list[Finding], source: str) -> Batch:
    """Join what several files gave. They may overlap and differ in scale, but not disagree."""
    if all("first_returns" in reading.tables for reading in readings):  # each continues the one before it
        readings = sorted(readings, key=lambda reading: reading.tables["prices"].index[0])
    named, renamings = under_one_name_each([reading.tables for reading in readings], {})
    readings = [replace(reading, tables=tables) for reading, tables in zip(readings, named, strict=True)]
    notes = [*notes, *renamings]

    apart, overlapping = _apart_and_overlapping(readings)
    tables = _side_by_side(apart)
    for reading in overlapping:
        try:
            merged = merge(tables, reading.tables, "steady")
        except DataError as error:
            raise DataError(f"{reading.name}: {error}") from None
        if merged.restated:
            raise _disagreement(merged.restated[0], reading, readings)
        tables |= merged.tables
        notes += [*merged.rescaled, *merged.notes]

    notes += lookalike_warnings(symbols_of(tables), ())
    return Batch(tables, (*_summary(readings), *notes), source)


def _apart_and_overlapping(readings: list[Reading]) -> tuple[list[Reading], list[Reading]]:
    """The readings that share no subject with an earlier one, and those that do."""
    apart = []
    overlapping = []
    seen: set[tuple[object, ...]] = set()
    for reading in readings:
        subjects = _subjects(reading.tables)
        if subjects & seen:
            overlapping.append(reading)
        else:
            apart.append(reading)
        seen |= subjects
    return apart, overlapping


def _side_by_side(readings: list[Reading]) -> Tables:
    parts: dict[str, list[pd.DataFrame]] = {}
    for reading in readings:
        for name, table in reading.tables.items():
            parts.setdefault(name, []).append(table)
    return {
        name: pd.concat(tables, ignore_index=True) if name in LISTS else side_by_side(tables)
        for name, tables in parts.items()
    }


def _subjects(tables: Tables) -> set[tuple[object, ...]]:
    """What a file speaks of. Files that share no subject can be joined without comparing them."""
    for name, column in NAMED_BY.items():
        if name in tables:
            return {(name, *row) for row in tables[name][[column, "date"]].drop_duplicates().itertuples(index=False)}
    subjects: set[tuple[object, ...]] = set()
    for name, table in tables.items():
        if name in ("returns", "first_returns"):
            subjects.update(("prices", symbol) for symbol in table.columns.tolist())
        elif name in DATED:
            subjects.update((name, symbol) for symbol in table.columns.tolist())
    return subjects or {(next(iter(tables)),)}  # a list is one subject


def _disagreement(change: Restated, reading: Reading, readings: list[Reading]) -> DataError:
    """The error for a value that `reading` gives otherwise than an earlier file, naming both places."""

    def place(file: Reading) -> str:
        return file.name + file.place(change.symbol, change.date) if change.date else file.name

    earlier = next(other for other in readings if _has_value(other, change))
    for_date = f" for {change.date:%Y-%m-%d}" if change.date else ""
    return DataError(
        f"{change.symbol} has two values{for_date}: {change.old} in {place(earlier)} and {change.new} in "
        f"{place(reading)}. Keep one, or import the files one after the other, the right one last."
    )


def _has_value(reading: Reading, change: Restated) -> bool:
    table = reading.tables.get(change.table)
    if table is None:
        return False
    if change.table in DATED:
        return change.symbol in table and change.date in table[change.symbol].dropna().index
    if change.table == "index_weights":
        return bool((table["date"] == change.date).any())
    if change.table == "scores":
        return bool(((table["date"] == change.date) & (table["symbol"] == change.symbol)).any())
    return change.symbol in set(table["symbol"])


def _summary(readings: list[Reading]) -> list[Finding]:
    """A headline for each file, with its findings indented below."""
    if len(readings) > _FILES_TOLD_IN_FULL:
        return _summary_of_many(readings)
    lines = []
    for reading in readings:
        lines.append(_headline(reading))
        lines += [note.under(reading.name) for note in reading.notes]
    return lines


def _headline(reading: Reading) -> Finding:
    return Finding.note("file_read", reading.headline).about(reading.name)


def _summary_of_many(readings: list[Reading]) -> list[Finding]:
    """The first few headlines, then each finding once with the files that have it: warnings first, commonest first."""
    lines = [_headline(reading) for reading in readings[:_HEADLINES_OF_MANY]]
    lines.append(Finding.note("file_read", f"and {counted(len(readings) - _HEADLINES_OF_MANY, 'more file')}"))

    files_by_note: dict[Finding, list[str]] = {}
    for reading in readings:
        for note in reading.notes:
            files_by_note.setdefault(note, []).append(Path(reading.name).name)
    notes = sorted(files_by_note, key=lambda note: (not note.is_warning, -len(files_by_note[note])))

    heading = counted(len(readings), "file")
    for note in notes[:_MOST_NOTES]:
        names = files_by_note[note]
        subject = "all" if len(names) == len(readings) else listed(names, 3)
        lines.append(note.about(subject).under(heading))
    if len(notes) > _MOST_NOTES:
        rest = f"and {len(notes) - _MOST_NOTES} more notes; --dry-run on a file shows its own"
        lines.append(Finding.note("more_notes", rest).under(heading))
    return lines
