"""`backtest schedule` and `backtest journal`."""

import json
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.cli.arguments import StudyPath
from backtest.cli.terminal import print_listing, printable, say
from backtest.errors import StudyError


class _PlainLines(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        stamp = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        return printable(f"{stamp} {record.levelname} {super().format(record)}")


@contextmanager
def _logging_plainly() -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.setFormatter(_PlainLines())
    log = logging.getLogger("backtest.live")
    log.handlers = [handler]
    log.propagate = False
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.handlers = []
        log.propagate = True


def schedule(
    studies: Annotated[list[Path], typer.Argument(metavar="STUDY", help="Study files.", show_default=False)],
    once: Annotated[bool, typer.Option("--once", help="Do what is due now and exit, as for cron.")] = False,
    upcoming: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=250, help="List each study's next N runs and exit.")
    ] = None,
) -> None:
    """Give signals after each trading day's close.

    Each run refreshes the data, signals if due, records it in the journal, and announces it.
    """
    from backtest.live import clock
    from backtest.live.scheduler import service

    if upcoming is not None:
        if once:
            raise StudyError("--upcoming only lists runs, and --once makes one: give either")
        for study in studies:
            runs = service.upcoming(study, upcoming, clock.utc_now())
            say(f"{study}:")
            print_listing(runs)
        return
    runners = service.runners_for(studies, patient=not once)
    with _logging_plainly(), service.until_terminated() as stopped:
        if once:
            statuses = [runner.run(clock.utc_now()).status for runner in runners if not stopped()]
            raise typer.Exit(next(filter(None, statuses), 0))
        service.check_setup(runners)
        service.serve(runners, stopped)


def journal(
    study: StudyPath,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list, with each signal in full.")] = False,
) -> None:
    """List the signals that the scheduler has recorded, the holds released, and the accounts kept."""
    from backtest.live.journal.schedule import Journal
    from data_store.core import counted, listed

    kept = Journal.of(study)
    signals = kept.signals()
    if not signals and not study.is_file():
        raise StudyError(f"{study}: no such study file, and no signal is recorded under its name. Check the path")
    if as_json:
        print(json.dumps([row | {"signal": json.loads(row["signal"] or "null")} for row in signals]))
        return

    if signals:
        _print_signals(signals)
    for trade_list in kept.released():
        say(f"The hold of {trade_list.date} on {trade_list.account} was {trade_list.release}")
    with_books = [name for name, record in kept.accounts().items() if record.has_book]
    if with_books:
        say(f"It keeps the books of {listed(with_books, 30)}: see `backtest account list`.")
    checked = kept.checked_through()
    if checked is None:
        say(f"No signal is recorded: `backtest schedule` has not run {study} yet.")
    else:
        say(f"{counted(len(signals), 'signal')} in {kept.path}. The next run looks at the dates after {checked}.")


def _print_signals(signals: list[dict[str, Any]]) -> None:
    import pandas as pd

    def in_words(cell: object) -> object:
        if isinstance(cell, bool):
            return "yes" if cell else "no"
        return "" if cell is None else cell

    table = pd.DataFrame(signals, dtype=object).set_index("date").drop(columns=["study", "prices_sha256", "signal"])
    table["study"] = table.pop("study_sha256").str[:12]
    print_listing(table.map(in_words))
