"""The record behind a report, from a saved run or from files of values."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import data_store
import reports
from backtest.errors import StudyError
from backtest.output import write_files
from backtest.results.result import load
from reports import Record
from reports.core import compound


def record_of_run(folder: Path, benchmark: str | None, **fields: Any) -> Record:
    """A saved run, against its own benchmark or one of its strategies. `fields` replace those of its record."""
    record = load(folder).record
    own = () if record.benchmark is None else (record.benchmark.name, "benchmark")
    if benchmark is not None and benchmark not in own:
        record = _against_strategy(record, benchmark)
    return replace(record, **fields)


def _against_strategy(record: Record, name: str) -> Record:
    """The run with one of its strategies in the benchmark's place."""
    if name not in record.values or record.values.shape[1] == 1:
        raise StudyError(
            f"--benchmark {name!r}: a run can be measured against its own benchmark, or against one of several "
            f"strategies (it has {', '.join(map(repr, record.values))}); for another series, run the study again"
        )
    growth = reports.tables(record)["growth"][name]
    if not (growth > 0).all():
        raise StudyError(f"--benchmark {name!r}: its value reached zero; choose one that lasted the whole period")
    tables = {
        field: table[table["strategy"] != name]
        for field in ("ledger", "weights", "contributions", "diagnostics", "audit")
        if (table := getattr(record, field)) is not None
    }
    if "diagnostics" in tables:  # those predictions were about the other benchmark
        tables["diagnostics"] = tables["diagnostics"].query("name != 'predicted_tracking_error'")
    return replace(
        record,
        values=record.values.drop(columns=name),
        benchmark=growth,
        baseline=None,
        jobs={other: job for other, job in record.jobs.items() if other != name},
        assumptions={**record.assumptions, "Benchmark": f"the strategy {name}, chosen after the run"},
        **tables,
    )


def record_of_files(
    files: list[Path],
    kind: str,
    reading: dict[str, Any],
    benchmark: str | None,
    tell: Callable[[str], None] = print,
    **fields: Any,
) -> Record:
    """Anyone's values or returns. `reading` holds reader options, and `tell` is given the reader's notes."""
    if kind not in ("values", "prices", "returns"):
        raise StudyError(f"--as {kind!r}: a report is made from values or returns")
    names = ", ".join(file.name for file in files)
    options: dict[str, Any] = {"kind": "returns" if kind == "returns" else "prices", **reading}
    try:
        dataset = data_store.read_files(files, **options)
        table, notes = dataset.prices, dataset.notes
    except data_store.DataError:
        wiped_out = {file: found for file in files if (found := _with_bankruptcy(file, kind, reading)) is not None}
        if not wiped_out:
            raise
        table, notes = _joined(wiped_out, [file for file in files if file not in wiped_out], options)
    for note in notes:
        tell(note)
    fields = {"title": names, "provenance": {"Read from": "\n".join(notes)}} | fields
    try:
        return reports.Record(table, benchmark, **fields)
    except reports.ReportError as error:
        raise reports.ReportError(f"{names}: {error}") from None


def _joined(
    wiped_out: dict[Path, pd.DataFrame], others: list[Path], options: dict[str, Any]
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The values of the files with a bankruptcy beside those of the others, and the notes on all."""
    tables = list(wiped_out.values())
    notes = [f"{file}: a series that falls to zero and stays there is read as bankrupt" for file in wiped_out]
    if others:
        dataset = data_store.read_files(others, **options)
        tables, notes = [*tables, dataset.prices], [*notes, *dataset.notes]
    return pd.concat(tables, axis=1, sort=True), tuple(notes)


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


def export_tables(tables: dict[str, pd.DataFrame], path: Path, sources: list[Path]) -> None:
    suffix = path.suffix.lower()
    files = {path: "statistics"} if suffix in (".xlsx", ".csv") else {path / f"{name}.csv": name for name in tables}
    for file in files:
        if file.resolve() in {source.resolve() for source in sources}:
            raise StudyError(f"--export would overwrite the input {file}: choose another name")
    if suffix == ".xlsx":
        path.parent.mkdir(parents=True, exist_ok=True)
        reports.write_xlsx(tables, path)
    else:
        write_files(next(iter(files)).parent, {file.name: tables[name] for file, name in files.items()})
