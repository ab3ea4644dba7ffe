"""`backtest report`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import print_summary, say, tell
from backtest.errors import StudyError
from backtest.output import require_folder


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
    from backtest.analysis.performance import export_tables, record_of_files, record_of_run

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
            record = record_of_files(sources, kind or "values", reading, benchmark, tell, **fields)
        elif reading or kind:
            raise StudyError(f"{sources[0]} is a run folder, so --as and the reader's flags do not apply: drop them")
        else:
            record = record_of_run(sources[0], benchmark, **fields)
    for change in changes:
        tell(f"warning: {change.message}")
    if export is not None:
        export_tables(reports.tables(record), export, sources)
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
