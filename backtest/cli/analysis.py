"""`backtest frontier` and `backtest estimation-risk`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import backtest
from backtest.cli.arguments import AsOf, StudyPath, out_folder, out_option
from backtest.cli.terminal import print_figures, progress_bar, say, tell

if TYPE_CHECKING:
    from data_store.core import Finding


def frontier(study: StudyPath, as_of: AsOf = None, out: Annotated[Path | None, out_option("frontier")] = None) -> None:
    """Draw the frontiers of each strategy's chosen assets.

    It also gives tracking error against the number of assets held.
    """
    with progress_bar("Finding the frontiers"):
        from backtest.analysis.frontier_result import FORMATS, LABELS
        from reports.pages import formatted

        folder = out_folder(out, study, "frontier")
        result = backtest.frontier(study, as_of)
        page = result.save(folder)
    say(f"{result.heading}\n")
    figures = result.portfolios.astype(float)
    texts = figures.apply(lambda column: column.map(lambda value: formatted(value, FORMATS[column.name])))
    print_figures(texts.rename(columns=LABELS))
    if len(result.by_size):
        say("Least tracking error with at most K assets, on held-out returns:")
        held_out = result.by_size.pivot(index="max_assets", columns="strategy", values="held_out")
        print_figures(held_out.rename_axis("K").map(lambda value: formatted(value, ".2%")))
    _finish(result.findings, page)


def estimation_risk(
    study: StudyPath,
    out: Annotated[Path | None, out_option("estimation-risk")] = None,
    gamma: Annotated[float | None, typer.Option(metavar="G", help="Risk aversion. Default: the study's.")] = None,
    window: Annotated[
        list[int] | None, typer.Option(metavar="N", help="A sample size, in returns. Repeat for more.")
    ] = None,
    draws: Annotated[int, typer.Option(metavar="N", help="Simulated samples of each size.")] = 10_000,
    seed: Annotated[int, typer.Option(metavar="N", help="Seeds the simulation.")] = 0,
) -> None:
    """Find how much history optimising needs to beat 1/N.

    The study's data is taken to give the true moments.
    """
    with progress_bar("Simulating samples"):
        from backtest.analysis.estimation_risk_result import by_window

        folder = out_folder(out, study, "estimation-risk")
        result = backtest.estimation_risk(study, gamma=gamma, windows=window or None, draws=draws, seed=seed)
        page = result.save(folder)
    say(f"{result.heading}\n\nExpected out-of-sample utility a year, by years of history:")
    print_figures(by_window(result, "utility").map("{:.2%}".format))
    say(result.answer)
    _finish(result.findings, page)


def _finish(findings: "tuple[Finding, ...]", page: Path) -> None:
    for finding in findings:
        tell(f"{finding.severity}: {finding.message}")
    say(f"Page: {page}")
