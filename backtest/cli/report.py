"""`backtest report`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import print_summary, say, tell
from backtest.errors import StudyError
from backtest.output import require_folder, write_files

if TYPE_CHECKING:
    import pandas as pd

    from reports import Record


def _option(metavar: str, text: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


@with_reader_options
def report(
    sources: Annotated[
        list[Path], typer.Argument(metavar="RUN_DIR_OR_FILE", help="A run folder, or files of values or returns.")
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
    """Make a report from a saved run or anyone's values."""
    import reports

    given = {"baseline": baseline, "title": title, "risk_free": risk_free, "periods_per_year": periods_per_year}
    fields = {name: value for name, value in given.items() if value is not None}
    is_run = len(sources) == 1 and sources[0].is_dir()
    target = _target(out, sources[0], is_run)
    require_folder(target.parent)
    if export is not None:
        is_file = export.suffix.lower() in (".xlsx", ".csv")
        if export.exists() and export.is_file() != is_file:
            raise StudyError(f"--export {export} is taken: give NAME.xlsx, NAME.csv or a folder")
        require_folder(export.parent if is_file else export)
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
    first, last = record.values.index[[0, -1]]
    say(f"{first.date()} to {last.date()}{'' if record.benchmark is None else f', against {record.benchmark.name}'}\n")
    print_summary(reports.summary(record))
    if export is not None:
        say(f"Tables: {export}")
    say(f"Report: {target}")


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
    wiped_out: "dict[Path, pd.DataFrame]", others: list[Path], options: dict[str, Any]
) -> "tuple[pd.DataFrame, tuple[str, ...]]":
    """The values of the files with a bankruptcy beside those of the others, and the notes on all."""
    import pandas as pd

    import data_store

    tables = list(wiped_out.values())
    notes = [f"{file}: a series that falls to zero and stays there is read as bankrupt" for file in wiped_out]
    if others:
        dataset = data_store.read_files(others, **options)
        tables, notes = [*tables, dataset.prices], [*notes, *dataset.notes]
    return pd.concat(tables, axis=1, sort=True), tuple(notes)


def _with_bankruptcy(file: Path, kind: str, reading: dict[str, Any]) -> "pd.DataFrame | None":
    """The file's values, if what keeps them from being prices is a series that is wiped out for good."""
    import data_store
    from reports.inputs.alignment import compound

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


def _export(tables: "dict[str, pd.DataFrame]", path: Path, sources: list[Path]) -> None:
    import reports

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
