"""The command `backtest report`."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.cli.arguments import option
from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import print_summary, progress_bar, say, tell
from backtest.errors import StudyError
from backtest.output import require_folder


@with_reader_options
def report(
    reading: dict[str, Any],
    sources: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[RUN_DIR_OR_FILE]...",
            help="A run folder, files of values, or a study whose fills are recorded.",
            show_default=False,
        ),
    ] = None,
    returns: Annotated[list[Path] | None, option("FILE", "A file of returns. Repeat for more.")] = None,
    flows: Annotated[str | None, option("NAME", "The column of deposits (+) and withdrawals (-).")] = None,
    benchmark: Annotated[str | None, option("NAME", "The series to measure the others against.")] = None,
    out: Annotated[Path | None, option("FILE", "Default: the run's report.html, or NAME-report.html.")] = None,
    kind: Annotated[str | None, option("KIND", "What the files hold: values (default) or returns.", "--as")] = None,
    baseline: Annotated[str | None, option("NAME", "What the tests compare with. Default: the benchmark.")] = None,
    export: Annotated[Path | None, option("PATH", "Also write the tables: NAME.xlsx, or a folder for CSV.")] = None,
    title: Annotated[str | None, option("TEXT", "The report's heading.")] = None,
    risk_free: Annotated[
        str | None, option("RATE", "The annual risk-free rate (0.02 is 2%), or a file of rates.")
    ] = None,
    periods_per_year: Annotated[float | None, option("N", "Default: inferred from the dates.")] = None,
    start: Annotated[
        str | None, option("DATE", "Report from this date. With --frequency: the first date of a table that has none.")
    ] = None,
    end: Annotated[str | None, option("DATE", "Report up to this date.")] = None,
    factors: Annotated[Path | None, option("FILE", "Factor returns to regress on, such as Kenneth French's.")] = None,
    brief: Annotated[
        bool, typer.Option("--brief", help="Write a factsheet of two pages, small enough to mail.")
    ] = False,
    account: Annotated[str | None, option("NAME", "With a study: the account to show beside its model.")] = None,
) -> None:
    """Make a report from a saved run, a real account, or anyone's values and returns."""
    import reports
    from backtest.analysis.performance import export_tables, record_of_run
    from backtest.analysis.report_files import Files, record_of_files, with_rates
    from backtest.live.accounts.performance import record_of_account
    from backtest.market.factors import read_factors
    from backtest.settings import as_of_date
    from reports.core import between, fit_factors, paths_of

    sources = sources or []
    returns = returns or []
    if kind not in (None, "values", "prices", "returns"):
        raise StudyError(f"--as {kind!r}: a report is made from values or returns")
    if "frequency" in reading:  # --start is then the reader's
        reading["start"] = start
        start = None
    period = (as_of_date(start, "--start"), as_of_date(end, "--end"))
    rate = _rate(risk_free)
    rate_per = reading.pop("rate_per", None)

    given: dict[str, Any] = {
        "baseline": baseline,
        "title": title,
        "periods_per_year": periods_per_year,
        "risk_free": None if isinstance(rate, Path) else rate,
        "factors": None if factors is None else read_factors(factors, tell),
    }
    fields = {name: value for name, value in given.items() if value is not None}

    is_alone = len(sources) == 1 and not returns
    is_run = is_alone and sources[0].is_dir()
    is_study = is_alone and sources[0].suffix.lower() == ".toml"
    if account is not None and not is_study:
        raise StudyError("--account chooses among a study's real accounts: give the study file")
    if is_study and (reading or kind or flows or benchmark):
        raise StudyError(
            f"{sources[0]} is a study, so --benchmark, --as and the reader's flags do not apply: drop them"
        )
    if is_run and (reading or kind or flows):
        raise StudyError(f"{sources[0]} is a run folder, so --as and the reader's flags do not apply: drop them")

    target = _target(out, [*returns, *sources], is_run, "factsheet" if brief else "report")
    require_folder(target.parent)
    if export is not None:
        _check_export(export)
    with progress_bar("Reading"), warnings.catch_warnings(record=True) as changes:
        warnings.simplefilter("always", UserWarning)
        if is_study:
            record = record_of_account(sources[0], account, **fields)
        elif is_run:
            record = record_of_run(sources[0], benchmark, **fields)
        elif kind == "returns":
            record = record_of_files(Files([], sources + returns, reading, flows, *period), benchmark, tell, **fields)
        else:
            record = record_of_files(Files(sources, returns, reading, flows, *period), benchmark, tell, **fields)
        if brief and title is None and not is_run and record.values.shape[1] == 1:
            record = replace(record, title=record.values.columns[0])
        record = between(record, *period)
        if isinstance(rate, Path):
            record = with_rates(record, rate, rate_per, tell)
        if factors is not None:
            fit_factors(paths_of(record), record.factors)  # a file that does not fit is an error, before any is written
    for change in changes:
        tell(f"warning: {change.message}")

    with progress_bar("Writing the report"):
        if export is not None:
            inputs = [file for file in (*sources, *returns, factors, rate) if isinstance(file, Path)]
            export_tables(reports.tables(record), export, inputs)
        reports.write_report(record, target, brief=brief)

    first, last = record.values.index[[0, -1]]
    against = "" if record.benchmark is None else f", against {record.benchmark.name}"
    say(f"{first.date()} to {last.date()}{against}\n")
    print_summary(reports.summary(record))
    if export is not None:
        say(f"Tables: {export}")
    say(f"{'Factsheet' if brief else 'Report'}: {target}")


def _rate(text: str | None) -> float | Path | None:
    """What --risk-free gives: an annual rate, or a file of rates."""
    if text is None:
        return None
    try:
        return float(text)
    except ValueError:
        if not Path(text).exists():
            raise StudyError(f"--risk-free {text!r} is neither a number (0.02 is 2%) nor a file of rates") from None
        return Path(text)


def _check_export(export: Path) -> None:
    is_file = export.suffix.lower() in (".xlsx", ".csv")
    if export.exists() and export.is_file() != is_file:
        raise StudyError(f"--export {export} is taken: give NAME.xlsx, NAME.csv or a folder")
    require_folder(export.parent if is_file else export)


def _target(out: Path | None, sources: list[Path], is_run: bool, name: str) -> Path:
    """The file to write the page to."""
    if not sources:
        raise StudyError("give a run folder, a file of values, or --returns FILE")
    for source in sources:
        if not source.exists():
            raise StudyError(f"{source} does not exist: give a run folder, or a file of values")

    first = sources[0]
    if out is None:
        return first / f"{name}.html" if is_run else first.resolve().with_name(f"{first.stem}-{name}.html")
    if out.is_dir():
        return out / f"{name}.html"
    if out.suffix.lower() not in (".html", ".htm") or out.resolve() in map(Path.resolve, sources):
        raise StudyError(f"--out {out}: the report is a web page, so give a new NAME.html; for tables use --export")
    return out
