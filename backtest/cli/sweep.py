"""`backtest sweep`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.arguments import StudyPath, out_folder, out_option
from backtest.cli.terminal import print_figures, progress_bar, say, tell

_LEADERS = 10


def sweep(
    study: StudyPath,
    out: Annotated[Path | None, out_option("sweep")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Processes on this machine. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use the workers of this Dask scheduler.")
    ] = None,
) -> None:
    """Run a study over many values of its keys.

    It says how far to trust the best, and resumes if interrupted.
    """
    with progress_bar("Reading"):
        from backtest.study.file import load_study
        from backtest.sweeps.api import run_sweep
        from backtest.sweeps.result import leaders, summary_lines

        loaded = load_study(study)
        folder = out_folder(out, study, "sweep")
    try:
        with progress_bar("Sweeping") as progress:
            result = run_sweep(loaded, folder, workers, scheduler, tell, progress)
    except KeyboardInterrupt:
        tell(f"Interrupted. The finished points are saved in {folder}: the same command resumes.")
        raise
    with progress_bar("Writing the page"):
        page = result.save(folder)
        heading, table = leaders(result, _LEADERS)

    say(f"{heading}\n")
    print_figures(table)
    for line in (*summary_lines(result), *loaded.settings.report.notes):
        say(line)
    for warning in result.warnings():
        tell(f"warning: {warning}")
    say(f"Page: {page}")
