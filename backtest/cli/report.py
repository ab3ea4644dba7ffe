"""`backtest report`."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import print_table, printable, tell
from backtest.errors import StudyError

if TYPE_CHECKING:
    import pandas as pd

    from reports import Record

_HEADLINE = ["cagr", "volatility", "sharpe", "max_drawdown", "tracking_error", "active_return", "information_ratio"]


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


@with_reader_options
def report(
    sources: Annotated[
        list[Path], typer.Argument(metavar="RUN_DIR_OR_FILE...", help="A run folder, or files of values or returns.")
    ],
    reading: dict[str, Any],
    benchmark: Annotated[str | None, _option("NAME", "The series to measure the others against.")] = None,
    out: Annotated[Path | None, _option("FILE", "Default: the run's report.html, or NAME-report.html.")] = None,
    kind: Annotated[str | None, _option("KIND", "What the files hold: values (default) or returns.", "--as")] = None,
    baseline: Annotated[str | None, _option("NAME", "What the tests compare with. Default: the benchmark.")] = None,
    export: Annotated[Path | None, _option("PATH", "Also write the tables: NAME.xlsx, or a folder for CSV.")] = None,
    title: Annotated[str | None, _option("TEXT", "The report's heading.")] = None,
    risk_free: Annotated[float | None, _option("RATE", "The annual risk-free rate; 0.02 is 2%.")] = None,
    periods_per_year: Annotated[float | None, _option("N", "Default: inferred from the dates.")] = None,
) -> None:
    """Make a report from a saved run, or from anyone's value series."""
    import reports

    given = {"baseline": baseline, "title": title, "risk_free": risk_free, "periods_per_year": periods_per_year}
    fields = {name: value for name, value in given.items() if value is not None}
    is_run = len(sources) == 1 and sources[0].is_dir()
    target = _target(out, sources[0], is_run)
    if export is not None and export.suffix.lower() not in (".xlsx", ".csv") and export.is_file():
        raise StudyError(f"--export {export} is a file: give NAME.xlsx, NAME.csv or a folder")
    with warnings.catch_warnings(record=True) as changes:
        warnings.simplefilter("always", UserWarning)
        if not is_run:
            record = _from_files(sources, kind or "values", reading, benchmark, fields)
        elif reading or kind:
            raise StudyError(f"{sources[0]} is a run folder, so --as and the reader's flags do not apply: drop them")
        else:
            record = _from_run(sources[0], benchmark, fields)
    for change in changes:
        tell(f"warning: {change.message}")
    if export is not None:
        _export(reports.tables(record), export, sources)
    reports.write_report(record, target)
    print_table(reports.format_summary(reports.summary(record)[_HEADLINE]))
    if export is not None:
        print(printable(f"Tables: {export}"))
    print(printable(f"Report: {target}"))


def _target(out: Path | None, source: Path, is_run: bool) -> Path:
    if not source.exists():
        raise StudyError(f"{source} does not exist: give a run folder, or a file of values")
    if out is None:
        return source / "report.html" if is_run else source.resolve().with_name(f"{source.stem}-report.html")
    if out.is_dir():
        return out / "report.html"
    if out.suffix.lower() not in (".html", ".htm") or out.resolve() == source.resolve():
        raise StudyError(f"--out {out}: the report is a web page, so give a new NAME.html; for tables use --export")
    return out


def _from_run(folder: Path, benchmark: str | None, fields: dict[str, Any]) -> "Record":
    import backtest

    record = backtest.load(folder).record
    own = () if record.benchmark is None else (record.benchmark.name, "benchmark")
    if benchmark is not None and benchmark not in own:
        record = _against_strategy(record, benchmark)
    return replace(record, **fields)


def _against_strategy(record: "Record", name: str) -> "Record":
    """The run with one of its strategies in the benchmark's place."""
    import reports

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


def _from_files(
    files: list[Path], kind: str, reading: dict[str, Any], benchmark: str | None, fields: dict[str, Any]
) -> "Record":
    import data_store
    import reports

    if kind not in ("values", "prices", "returns"):
        raise StudyError(f"--as {kind!r}: a report is made from values or returns")
    names = ", ".join(file.name for file in files)
    make: Callable[..., Record] = reports.Record
    try:
        dataset = data_store.read_files(files, kind="returns" if kind == "returns" else "prices", **reading)
        table, notes = dataset.prices, dataset.notes
    except data_store.DataError:
        if len(files) > 1 or (table := _with_bankruptcy(files[0], kind, reading)) is None:
            raise
        notes = (f"{names}: a series that falls to zero and stays there is read as bankrupt",)
        if kind == "returns":
            make = reports.Record.from_returns
    for note in notes:
        tell(note)
    try:
        return make(table, benchmark, **{"title": names, "provenance": {"Read from": "\n".join(notes)}} | fields)
    except reports.ReportError as error:
        raise reports.ReportError(f"{names}: {error}") from None


def _with_bankruptcy(file: Path, kind: str, reading: dict[str, Any]) -> "pd.DataFrame | None":
    """The file's numbers, if what keeps them from being prices is a series that is wiped out for good."""
    import data_store

    try:
        table = data_store.read_table(file, **reading)
    except data_store.DataError:
        return None
    floor = -1 if kind == "returns" else 0
    ended = (table == floor).cummax()
    later = table.where(ended.shift(fill_value=False)).fillna(0)
    is_bankruptcy = ended.any(axis=None) and not (table < floor).any(axis=None) and not later.any(axis=None)
    return table if is_bankruptcy and not ended.iloc[0].any() else None


def _export(tables: "dict[str, pd.DataFrame]", path: Path, sources: list[Path]) -> None:
    import reports

    suffix = path.suffix.lower()
    files = {path: "statistics"} if suffix in (".xlsx", ".csv") else {path / f"{name}.csv": name for name in tables}
    for file in files:
        if file.resolve() in {source.resolve() for source in sources}:
            raise StudyError(f"--export would overwrite the input {file}: choose another name")
    for file, name in files.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        if suffix == ".xlsx":
            reports.write_xlsx(tables, file)
        else:
            reports.write_csv(tables[name], file)
