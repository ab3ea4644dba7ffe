"""The record behind a report, from a saved run; and the export of its tables."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

import reports
from backtest.errors import StudyError
from backtest.output import write_files
from backtest.results.result import load
from reports import Record

_BY_STRATEGY = (
    "ledger",
    "weights",
    "contributions",
    "diagnostics",
    "audit",
    "income",
    "currency_returns",
    "realised",
    "lots",
    "taxes",
    "score_history",
)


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

    tables = {}
    for field in _BY_STRATEGY:
        table = getattr(record, field)
        if table is not None:
            tables[field] = table[table["strategy"] != name]
    # What follows was measured against the other benchmark.
    if "diagnostics" in tables:
        tables["diagnostics"] = tables["diagnostics"][~tables["diagnostics"]["name"].str.endswith("_tracking_error")]
    if "ledger" in tables:
        tables["ledger"] = tables["ledger"].drop(columns="active_share", errors="ignore")
    tables |= dict.fromkeys(("benchmark_weights", "risk_split", "attribution", "score_returns"))
    return replace(
        record,
        values=record.values.drop(columns=name),
        benchmark=growth,
        baseline=None,
        caveats=(),
        jobs={other: job for other, job in record.jobs.items() if other != name},
        assumptions={**record.assumptions, "Benchmark": f"the strategy {name}, chosen after the run"},
        **tables,
    )


def export_tables(tables: dict[str, pd.DataFrame], path: Path, sources: list[Path]) -> None:
    """Write a workbook, one CSV of the statistics, or a folder of CSVs, as `path` asks. No source is overwritten."""
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".csv"):
        folder = path.parent
        files = {path: "statistics"}
    else:
        folder = path
        files = {path / f"{name}.csv": name for name in tables}

    inputs = {source.resolve() for source in sources}
    for file in files:
        if file.resolve() in inputs:
            raise StudyError(f"--export would overwrite the input {file}: choose another name")

    if suffix == ".xlsx":
        folder.mkdir(parents=True, exist_ok=True)
        reports.write_xlsx(tables, path)
    else:
        write_files(folder, {file.name: tables[name] for file, name in files.items()})
