"""`backtest frontier`."""

from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.run import StudyPath
from backtest.cli.terminal import print_table, printable, tell


def frontier(
    study: StudyPath,
    as_of: Annotated[
        datetime | None,
        typer.Option(formats=["%Y-%m-%d"], metavar="DATE", help="The window's end.", show_default="the last date"),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for the tables and the page.", show_default="frontier, beside the study"),
    ] = None,
) -> None:
    """Draw the frontiers of each strategy's chosen assets, and tracking error against the number held."""
    import backtest
    from backtest.analysis.frontier_page import FORMATS
    from reports.formats import formatted

    result = backtest.frontier(study, as_of)
    page = result.save(out or study.parent / "frontier")
    print(printable(result.heading), end="\n\n")
    figures = result.portfolios.astype(float)
    print_table(figures.apply(lambda column: column.map(lambda value: formatted(value, FORMATS[column.name]))))
    if len(result.by_size):
        print("Least tracking error with at most K assets, on held-out returns:")
        held_out = result.by_size.pivot(index="strategy", columns="max_assets", values="held_out")
        print_table(held_out.rename(columns="K={}".format).map(lambda value: formatted(value, ".2%")))
    for note in result.notes:
        tell(note)
    print(printable(f"Tables and charts: {page}"))
