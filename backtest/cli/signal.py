"""`backtest signal`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.run import StudyPath
from backtest.cli.terminal import print_table, printable, tell


def signal(
    study: StudyPath,
    as_of: Annotated[
        str | None, typer.Option(metavar="DATE", help="Cut the data at this date.", show_default="the last close")
    ] = None,
    holdings: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="symbol,shares with a CASH row, or a broker's export.",
            show_default="the simulated portfolio",
        ),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write orders.csv, signal.json and signal.html here.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Give orders though the date is not due.")] = False,
) -> None:
    """Give the targets and orders for one date. Exits 3 if the data is too old, and 1 if the strategy fails."""
    from backtest.live import display, issue

    with redirect_stdout(sys.stderr):  # A user's own rule may print.
        made = issue.signal(study, as_of, holdings, force=force)
    page = None if out is None else made.save(out)
    if as_json:
        print(display.as_json(made))
    else:
        print(printable(display.headline(made)), end="\n\n")
        for label, text in display.facts(made).items():
            print(printable(f"{label + ':':<16}{text}"))
        print()
        for title, table in display.tables(made).items():
            print(title)
            print_table(display.as_text(table))
        if page is not None:
            print(printable(f"Page: {page}\nOrders: {page.with_name('orders.csv')}"))
        elif len(made.proposed):
            print("Add --out DIR for the orders as CSV, and a page.")
    sys.stdout.flush()
    for line in (*(f"note: {note}" for note in made.notes), *display.alarms(made)):
        tell(line)
    if made.failure:
        raise typer.Exit(1)
