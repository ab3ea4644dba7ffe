"""`backtest estimation-risk`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.run import StudyPath
from backtest.cli.terminal import print_table, printable, tell


def estimation_risk(
    study: StudyPath,
    out: Annotated[
        Path | None,
        typer.Option(help="The folder for the tables and the page.", show_default="estimation-risk, beside the study"),
    ] = None,
    gamma: Annotated[float | None, typer.Option(help="Risk aversion.", show_default="the study's")] = None,
    window: Annotated[
        list[int] | None, typer.Option(metavar="N", help="A sample size, in returns. Repeat for more.")
    ] = None,
    draws: Annotated[int, typer.Option(help="Simulated samples of each size.")] = 10_000,
    seed: Annotated[int, typer.Option(help="Seeds the simulation.")] = 0,
) -> None:
    """Find how much history optimising needs to beat 1/N, if the study's data gave the true moments."""
    import backtest
    from backtest.analysis.estimation_risk_page import by_window

    result = backtest.estimation_risk(study, gamma=gamma, windows=window or None, draws=draws, seed=seed)
    page = result.save(out or study.parent / "estimation-risk")
    print(printable(result.heading), end="\n\n")
    print("Expected out-of-sample utility a year, by years of history:")
    print_table(by_window(result, "utility").map("{:.2%}".format))
    for note in result.notes:
        tell(note)
    print(printable(f"{result.answer}\nTables with standard errors, and the chart: {page}"))
