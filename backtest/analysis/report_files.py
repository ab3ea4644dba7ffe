"""The record behind a report, from anyone's files of values, returns and rates."""

import datetime as dt
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

import data_store
from backtest.analysis.report_flows import read_statement
from backtest.errors import StudyError
from reports import Record, ReportError
from reports.core import accrued, compound

_MIXED = "For values beside returns, name the files of returns with --returns, and drop --as."


@dataclass(frozen=True)
class Files:
    """What to read. `reading` holds reader options, and `flows` names a column of deposits and withdrawals."""

    values: list[Path]
    returns: list[Path]
    reading: dict[str, Any]
    flows: str | None = None
    start: dt.date | None = None
    end: dt.date | None = None


def record_of_files(files: Files, benchmark: str | None, tell: Callable[[str], None], **fields: Any) -> Record:
    """The series on one calendar, from just before the start to just after the end. `tell` gets the reader's notes."""
    names = ", ".join(file.name for file in (*files.values, *files.returns))
    statements = {
        file: found for file in files.values if (found := read_statement(file, files.flows, benchmark, files.reading))
    }
    if files.flows is not None and not statements:
        raise StudyError(f"--flows {files.flows!r}: no file of values has a column of that name beside its dates")
    tables, notes = [one.table for one in statements.values()], [one.note for one in statements.values()]
    for kind, paths in (
        ("prices", [file for file in files.values if file not in statements]),
        ("returns", files.returns),
    ):
        if paths:
            table, read = _read(paths, kind, files)
            tables, notes = [*tables, table], [*notes, *read]
    if benchmark is None and files.returns and not statements and len(tables) == 2 and tables[0].shape[1] == 1:
        benchmark = tables[0].columns[0]
        notes.append(f"{benchmark!r} is the benchmark (--benchmark)")
    for note in notes:
        tell(note)
    values = _around(pd.concat(tables, axis=1, sort=True), files.start, files.end)
    fields = {"title": names, "provenance": {"Read from": "\n".join(notes)}} | fields
    try:
        record = Record(values, benchmark, **fields)
    except ReportError as error:
        raise ReportError(f"{names}: {error}") from None
    if not statements:
        return record
    with warnings.catch_warnings(action="ignore"):  # the same changes again
        growth = Record(values.assign(**{one.name: one.growth for one in statements.values()}), benchmark, **fields)
    if benchmark in [one.name for one in statements.values()]:
        record = replace(record, benchmark=growth.benchmark)
    ledgers = [
        one.ledger(record.values[one.name], growth.values[one.name])
        for one in statements.values()
        if one.name != benchmark
    ]
    return replace(record, ledger=pd.concat(ledgers) if ledgers else None)


def _around(values: pd.DataFrame, start: dt.date | None, end: dt.date | None) -> pd.DataFrame:
    """Without the history far outside the period, whose gaps need not be refused. Stamps may still move a period."""
    if start is None and end is None:
        return values
    earlier = [column.loc[: pd.Timestamp(start)].dropna().index[-2:] for _, column in values.items()] if start else []
    first = min((dates[0] - pd.Timedelta(days=7) for dates in earlier if len(dates)), default=None)
    near = values.loc[first : end and pd.Timestamp(end) + pd.Timedelta(days=7) + pd.offsets.MonthEnd(0)]
    return near if (near.count() > 2).all() else values


def _read(paths: list[Path], kind: str, files: Files) -> tuple[pd.DataFrame, list[str]]:
    """The files as values, and the notes on them."""
    options: dict[str, Any] = {"kind": kind, **files.reading}
    try:
        dataset = data_store.read_files(paths, **options)
        return dataset.prices, list(dataset.notes)
    except data_store.DataError as error:
        wiped_out = {
            file: found for file in paths if (found := _with_bankruptcy(file, kind, files.reading)) is not None
        }
        if not wiped_out:
            if len(paths) > 1 and "--as " in str(error):
                raise data_store.DataError(f"{error} {_MIXED}") from None
            raise
    tables = list(wiped_out.values())
    notes = [f"{file}: a series that falls to zero and stays there is read as bankrupt" for file in wiped_out]
    if others := [file for file in paths if file not in wiped_out]:
        dataset = data_store.read_files(others, **options)
        tables, notes = [*tables, dataset.prices], [*notes, *dataset.notes]
    return pd.concat(tables, axis=1, sort=True), notes


def _with_bankruptcy(file: Path, kind: str, reading: dict[str, Any]) -> pd.DataFrame | None:
    """The file's values, if what keeps them from being prices is a series that is wiped out for good."""
    try:
        table = data_store.read_table(file, **reading)
    except data_store.DataError:
        return None
    floor = -1 if kind == "returns" else 0
    ended = (table == floor).cummax()
    later = table.where(ended.shift(fill_value=False)).fillna(0)
    is_bankruptcy = ended.any(axis=None) and not (table < floor).any(axis=None) and not later.any(axis=None)
    if not is_bankruptcy or ended.iloc[0].any():
        return None
    return compound(table) if kind == "returns" else table


def with_rates(record: Record, file: Path, rate_per: Any, tell: Callable[[str], None]) -> Record:
    """The record with the risk-free rate of a file, such as FRED's or Kenneth French's."""
    dataset = data_store.read_files(file, kind="rate", rate_per=rate_per)
    if dataset.rates.shape[1] != 1:
        raise StudyError(f"--risk-free {file} has {dataset.rates.shape[1]} rates: give a file with one")
    rates, dates = dataset.rates.iloc[:, 0].dropna(), record.values.index
    for note in dataset.notes:
        tell(note)
    notes = []
    if dates[-1] - rates.index[-1] > pd.Timedelta(days=31) + 2 * rates.index.diff().fillna(pd.Timedelta(0))[-5:].max():
        notes.append(f"The risk-free rates end on {rates.index[-1].date()}; the last is used from there on.")
        warnings.warn(notes[0], stacklevel=2)
    earned = accrued(rates, dates, record.periods_per_year or 0)
    return replace(record, risk_free=earned, notes=(*record.notes, *notes))
