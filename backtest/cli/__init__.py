"""The `backtest` command. Command modules import what is heavy inside their functions, so `--help` is quick."""

import atexit
import gc
import io
import sys
from typing import Annotated

import typer

from backtest.cli import account, analysis, catalogue, data, fills, init, propose, report, run, schedule, signal, sweep
from backtest.cli.terminal import say, tell
from backtest.errors import AuditError, StaleDataError, StudyError
from backtest.garbage import seldom_collecting

app = typer.Typer(
    help="Backtest portfolio rules, compare them in one report, and get the trades for today.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib import metadata

        say(f"trueweight {metadata.version('trueweight')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None: ...


app.command()(run.demo)
app.command()(init.init)
app.command()(run.run)
app.command()(report.report)
app.command()(sweep.sweep)
app.command()(analysis.frontier)
app.command()(analysis.estimation_risk)
app.command()(signal.signal)
app.command()(signal.rebalance)
app.command()(propose.propose)
app.command()(fills.fills)
app.command()(fills.release)
app.command()(schedule.schedule)
app.command()(schedule.journal)
app.command()(catalogue.strategies)
app.add_typer(account.app, name="account")
app.add_typer(data.app, name="data")


def as_process() -> None:
    """`main`, in a process that does nothing else."""
    # The libraries' objects last until the end. Searching them for garbage, then and before, takes about a second.
    atexit.register(gc.freeze)
    with seldom_collecting():
        main()


def main() -> None:
    """Run the command line, ending a known fault with one message and its exit status."""
    for stream in (sys.stdout, sys.stderr):
        # A symbol or a Greek letter that the locale cannot encode must not end a finished run.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        app()
    except Exception as error:
        status = _exit_status(error)
        if status is None:
            raise
        tell(f"error: {error}")
        sys.exit(status)


def _exit_status(error: Exception) -> int | None:
    """The exit status of a known fault. None for a bug, which keeps its traceback."""
    from data_store import DataError
    from reports import ReportError
    from strategies import StrategyError

    if isinstance(error, StudyError | DataError | StrategyError | ReportError):
        return 2
    if isinstance(error, StaleDataError):
        return 3
    return 1 if isinstance(error, AuditError | OSError) else None
