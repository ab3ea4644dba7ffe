"""Reading several files as one batch."""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Unpack

import pandas as pd

from data_store.cells.symbols import lookalike_warnings
from data_store.dataset import DATED, LISTS, Dataset, Tables, dataset, side_by_side, symbols_of
from data_store.errors import DataError, EmptyFile, counted, listed
from data_store.files.frames import frame_table
from data_store.files.sources import Source, sources, stem_of
from data_store.files.table import Table
from data_store.findings import Finding
from data_store.options import DataFile, Kind, ReadKeywords, ReadOptions, read_options
from data_store.reading.file import Reading, read_sheets
from data_store.reading.naming import under_one_name_each
from data_store.updating.changes import Restated
from data_store.updating.merge import merge

File = str | os.PathLike[str] | DataFile
Files = File | Iterable[File]
_Empty = tuple[str, EmptyFile]  # a file's name, and the error that it would be on its own
_FILES_TOLD_IN_FULL = 12
_HEADLINES_OF_MANY = 3
_FILES_AHEAD = 8
_LARGE_FILE = 2**23
_MOST_NOTES = 30


@dataclass(frozen=True)
class Batch:
    tables: Tables
    notes: tuple[Finding, ...]
    source: str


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
    batch = read_batch(files, {"kind": kind, **options})
    return dataset(batch.tables, notes=batch.notes)


def read_batch(files: Files, options: dict[str, Any]) -> Batch:
    shared = read_options(options)
    readings: list[Reading] = []
    notes: list[Finding] = []
    names = []
    for file in [files] if isinstance(files, str | os.PathLike | DataFile) else files:
        own = file if isinstance(file, DataFile) else DataFile(path=Path(file))
        settings = shared.model_copy(update=own.model_dump(exclude_unset=True, exclude_none=True, exclude={"path"}))
        if settings.kind == "index-weights" and not settings.symbol:
            settings = settings.model_copy(update={"symbol": stem_of(own.path.absolute().name)})
        names.append(own.path.name)
        found = list(_read_all(sources(own.path, notes), settings))
        readings += [each for each in found if isinstance(each, Reading)]
        if empty := [each for each in found if not isinstance(each, Reading)]:
            if len(empty) == len(found):
                raise empty[0][1]
            notes.append(
                Finding.warning(
                    "empty_file", f"passed over as empty: {listed((name for name, _ in empty), len(empty))}"
                )
            )
    if not readings:
        raise DataError("no files were named.")
    return combined(readings, notes, listed(names, 3))


def _read_all(files: Iterator[Source], options: ReadOptions) -> Iterator[Reading | _Empty]:
    """Read files in order, while a thread splits the next ones into cells, which Arrow does without the GIL."""
    ahead: deque[tuple[Source, Future[list[Table]]]] = deque()

    def read_first() -> Iterator[Reading | _Empty]:
        source, tables = ahead.popleft()
        try:
            yield from read_sheets(tables.result(), options)
        except EmptyFile as error:
            yield source.name, error

    with ThreadPoolExecutor(1) as pool:
        for source in files:
            ahead.append((source, pool.submit(source.tables, options)))
            while len(ahead) > (_FILES_AHEAD if len(source.content) < _LARGE_FILE else 1):
                yield from read_first()
        while ahead:
            yield from read_first()


def read_frame(frame: pd.DataFrame | pd.Series, options: dict[str, Any]) -> Batch:
    if isinstance(frame, pd.Series):
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    return combined(read_sheets([frame_table("the DataFrame", "", frame)], read_options(options)), [], "a DataFrame")


def combined(readings: list[Reading], notes: list[Finding], source: str) -> Batch:
    """Join what several files gave. They may overlap and differ in scale, but not disagree."""
    if all("first_returns" in reading.tables for reading in readings):  # each continues the one before it
        readings = sorted(readings, key=lambda reading: reading.tables["prices"].index[0])
    named, renamings = under_one_name_each([reading.tables for reading in readings], {})
    readings = [replace(reading, tables=tables) for reading, tables in zip(readings, named, strict=True)]
    notes = [*notes, *renamings]
    apart: list[Reading] = []
    overlapping: list[Reading] = []
    seen: set[tuple[object, ...]] = set()
    for reading in readings:
        keys = _subjects(reading.tables)
        (overlapping if keys & seen else apart).append(reading)
        seen |= keys
    tables: Tables = {}
    for name in dict.fromkeys(name for reading in apart for name in reading.tables):
        parts = [reading.tables[name] for reading in apart if name in reading.tables]
        tables[name] = pd.concat(parts, ignore_index=True) if name in LISTS else side_by_side(parts)
    for reading in overlapping:
        try:
            merged = merge(tables, reading.tables, "steady")
        except DataError as error:
            raise DataError(f"{reading.name}: {error}") from None
        if merged.restated:
            raise _disagreement(merged.restated[0], reading, readings)
        tables |= merged.tables
        notes = [*notes, *merged.rescaled, *merged.notes]
    return Batch(tables, (*_summary(readings), *notes, *lookalike_warnings(symbols_of(tables), ())), source)


def _subjects(tables: Tables) -> set[tuple[object, ...]]:
    """What a file speaks of. Files that share no subject can be joined without comparing them."""
    if "index_weights" in tables:
        return set(tables["index_weights"][["set", "date"]].drop_duplicates().itertuples(index=False, name=None))
    dated = {name.replace("returns", "prices"): table for name, table in tables.items() if name in DATED}
    subjects = [*dated.items(), *(("prices", table) for name, table in tables.items() if name == "first_returns")]
    return {(name, symbol) for name, table in subjects for symbol in table.columns.tolist()} or {tuple(tables)[:1]}


def _disagreement(change: Restated, reading: Reading, readings: list[Reading]) -> DataError:
    def has(other: Reading) -> bool:
        table = other.tables.get(change.table)
        if table is None or change.table not in DATED:
            if table is not None and change.table == "index_weights":
                return bool((table["date"] == change.date).any())
            return table is not None and change.symbol in set(table["symbol"])
        return change.symbol in table and change.date in table[change.symbol].dropna().index

    earlier = next(other for other in readings if has(other))
    first, second = (r.name + (r.place(change.symbol, change.date) if change.date else "") for r in (earlier, reading))
    return DataError(
        f"{change.symbol} has two values{f' for {change.date:%Y-%m-%d}' if change.date else ''}: {change.old} in "
        f"{first} and {change.new} in {second}. Keep one, or import the files one after the other, the right one last."
    )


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
