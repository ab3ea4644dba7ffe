"""The `backtest` command. Command modules import what is heavy inside their functions, so `--help` is quick."""

import sys

import typer

from backtest.cli import data
from backtest.errors import AuditError, StaleDataError, StudyError

app = typer.Typer(
    help="Backtest portfolio rules, compare them in one report, and get the trades for today.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
app.add_typer(data.app, name="data")


def main() -> None:
    """Run the command line, ending a known fault with one message and its exit status."""
    try:
        app()
    except Exception as error:
        status = _exit_status(error)
        if status is None:
            raise
        print(f"error: {error}", file=sys.stderr)
        sys.exit(status)


def _exit_status(error: Exception) -> int | None:
    if isinstance(error, StudyError):
        return 2
    if isinstance(error, StaleDataError):
        return 3
    return 1 if isinstance(error, AuditError | OSError) else None
