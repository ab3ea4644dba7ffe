"""`backtest signal`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.arguments import AsOf, StudyPath
from backtest.cli.terminal import print_figures, say, tell
from backtest.output import require_folder

_LABEL = 16


def signal(
    study: StudyPath,
    as_of: AsOf = None,
    holdings: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="symbol,shares with a CASH row, or a broker's export. Default: the simulated portfolio.",
        ),
    ] = None,
    strategy: Annotated[
        str | None, typer.Option(metavar="NAME", help="The one to follow. Default: that of [live], or the only one.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object in place of the tables.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write orders.csv, signal.json and signal.html here.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Give orders though the date is not due.")] = False,
) -> None:
    """Give the targets and orders for one date. Exits 3 if the data is too old, and 1 if the strategy fails."""
    from backtest.live import display, generate

    if out is not None:
        require_folder(out)
    with redirect_stdout(sys.stderr):  # A user's own rule may print.
        made = generate.signal(study, as_of, holdings, strategy=strategy, force=force)
    page = None if out is None else made.save(out)
    if as_json:
        print(display.as_json(made))
    else:
        say(f"{display.headline(made)}\n")
        for label, text in display.facts(made).items():
            say(f"{label + ':':<{_LABEL}}{text}", hang=_LABEL)
        say()
        for title, table in display.tables(made).items():
            say(f"{title}:")
            print_figures(display.as_text(table))
        if page is not None:
            say(f"Page: {page}\nOrders: {page.with_name(display.HELD_FILE if made.review else display.ORDERS_FILE)}")
        elif len(made.proposed):
            say("Add --out DIR for the orders as CSV, and a page.")
    for line in (*(f"note: {note}" for note in made.notes), *display.alarms(made)):
        tell(line)
    if made.failure:
        raise typer.Exit(1)
