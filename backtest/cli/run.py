"""`backtest run` and `backtest demo`."""

from pathlib import Path
from typing import Annotated

import typer

from backtest.cli.arguments import StudyPath, out_folder, out_option
from backtest.cli.terminal import print_summary, progress_bar, say, tell
from backtest.errors import StudyError
from backtest.output import require_folder


def run(
    study: StudyPath,
    out: Annotated[Path | None, out_option("out")] = None,
    audit: Annotated[bool, typer.Option("--audit", help="Replay every fill through vectorbt, and compare.")] = False,
    workers: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="The number of cores to use.", show_default="all")
    ] = None,
) -> None:
    """Run a study, and write its tables and report."""
    with progress_bar("Reading"):
        from backtest.study.file import load_study

        loaded = load_study(study)
        folder = out_folder(out, study, "out")
        dataset = loaded.dataset()
    for note in dataset.notes:
        tell(note)
    with progress_bar("Backtesting") as progress:
        result = loaded.run(loaded.prepare(dataset), progress, workers)
    audited = None
    if audit:
        tell("Replaying the fills through vectorbt, which compiles for about half a minute the first time.")
        with progress_bar("Auditing"):
            audited = result.audit()
    with progress_bar("Writing the report"):
        report = result.save(folder)
    say(f"{result.heading}\n")
    print_summary(result.summary)
    for sentence in loaded.settings.report.notes:
        say(sentence)
    for line in result.warnings():
        tell(f"warning: {line}")
    if audited is not None:
        say(f"Audit passed: vectorbt agrees to a relative {audited['largest_difference'].max():.1e}.")
    say(f"Report: {report}")


def demo(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for its store, study and report.")] = Path(
        "demo"
    ),
) -> None:
    """Run an editable study on real sample prices."""
    with progress_bar("Importing the sample prices"):
        from backtest.study.demo import LAST_DAY, set_up_demo
        from data_store.core import quoted

        _spare_own_store(require_folder(out) / "store")
        kept = set_up_demo(out)
    for edited in kept:
        tell(f"{edited} has your changes, so it is kept. Delete it to get the demo's own.")
    run(out / "study.toml", out)
    say("\nThe same stocks in a taxable account:")
    run(out / "taxable.toml", out / "taxable")
    study = quoted(out / "study.toml")
    holdings = quoted(out / "holdings.csv")
    say(f"\nNext, edit {out / 'study.toml'} and run this command again, or get orders for an account:")
    typer.echo(f"backtest signal {study} --holdings {holdings} --as-of {LAST_DAY} --force")


def _spare_own_store(folder: Path) -> None:
    """Refuse a store of the user's own: the sample has real symbols, so importing it could rescale their prices."""
    from backtest.study.demo import sample_files
    from data_store import DataError, Store

    try:
        sources = Store(folder).snapshots()["source"]
    except DataError:  # There is none; or it is damaged, which the import will say.
        return
    if not any(sample_files()[0].name in source for source in sources):
        raise StudyError(f"{folder} holds data of your own, and the demo would add to it: give another `--out`")
