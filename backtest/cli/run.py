"""`backtest run` and `backtest demo`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.arguments import StudyPath, out_folder, out_option
from backtest.cli.terminal import print_summary, progress_bar, say, tell
from backtest.output import require_folder


def run(
    study: StudyPath,
    out: Annotated[Path | None, out_option("out")] = None,
    audit: Annotated[bool, typer.Option("--audit", help="Replay every fill through vectorbt, and compare.")] = False,
) -> None:
    """Run a study, and write its tables and report."""
    from backtest.study.file import load_study

    loaded, folder = load_study(study), out_folder(out, study, "out")
    dataset = loaded.dataset()
    for note in dataset.notes:
        tell(note)
    with progress_bar("Backtesting") as progress:
        result = loaded.run(loaded.prepare(dataset), progress)
    if audit:
        tell("Replaying the fills through vectorbt, which compiles for about half a minute the first time.")
    audited = result.audit() if audit else None
    report = result.save(folder)
    say(f"{result.heading}\n")
    print_summary(result.summary)
    for note in loaded.settings.report.notes:
        say(note)
    for warning in result.warnings():
        tell(f"warning: {warning}")
    if audited is not None:
        say(f"Audit passed: vectorbt agrees to a relative {audited['largest_difference'].max():.1e}.")
    say(f"Report: {report}")


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for its store, study and report.")] = Path(
        "demo"
    ),
) -> None:
    """Run an editable study on real sample prices."""
    from backtest.study.demo import set_up_demo

    study, edited = set_up_demo(require_folder(out))
    if edited:
        tell(f"{study} has your changes, so it is kept and run. Delete it to get the demo's own.")
    run(study, out)
    say(f"Next, edit {study} and run this command again.")
