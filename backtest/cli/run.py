"""`backtest run` and `backtest demo`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.terminal import print_table, printable, progress_bar, tell

_HEADLINE = ("cagr", "volatility", "sharpe", "max_drawdown", "tracking_error", "information_ratio", "per", "rms")
_ALSO = ("per_over_rms", "turnover", "costs", "money_weighted_return")

StudyPath = Annotated[Path, typer.Argument(help="The study file.", show_default=False)]


def run(
    study: StudyPath,
    out: Annotated[Path | None, typer.Option(help="The run folder.", show_default="out, beside the study")] = None,
    audit: Annotated[bool, typer.Option("--audit", help="Replay every fill through vectorbt, and compare.")] = False,
) -> None:
    """Run a study, print the summary, and write the run folder with its report."""
    import reports
    from backtest.study.file import load_study

    loaded = load_study(study)
    dataset = loaded.dataset()
    for note in dataset.notes:
        tell(note)
    with progress_bar("Backtesting") as progress:
        result = loaded.run(loaded.prepare(dataset), progress)
    if audit:
        tell("Replaying the fills through vectorbt, which compiles for about half a minute the first time.")
    audited = result.audit() if audit else None
    report = result.save(out or study.parent / "out")
    print(printable(result.heading), end="\n\n")
    print_table(reports.format_summary(result.summary.filter([*_HEADLINE, *_ALSO])))
    for note in loaded.settings.report.notes:
        print(printable(note))
    for warning in result.warnings():
        tell(f"warning: {warning}")
    if audited is not None:
        print(f"Audit passed: vectorbt agrees to a relative {audited['largest_difference'].max():.1e}.")
    print(printable(f"Report: {report}"))


def demo(out: Annotated[Path, typer.Option(help="The folder for its store, study and report.")] = Path("demo")) -> None:
    """Import real sample prices, write an editable study, and run it."""
    from backtest.study.demo import set_up_demo

    study, edited = set_up_demo(out)
    if edited:
        tell(f"{study} has your changes, so it is kept and run. Delete it to get the demo's own.")
    run(study, out)
    print(printable(f"Next, edit {study} and pass it to `backtest run`."))
