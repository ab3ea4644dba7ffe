"""`backtest init`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import printable, tell
from backtest.errors import StudyError


@with_reader_options
def init(
    files: Annotated[list[Path], typer.Argument(help="Files or folders of prices.", show_default=False)],
    reading: dict[str, Any],
    benchmark: Annotated[str | None, typer.Option(metavar="NAME", help="The series to track.")] = None,
    out: Annotated[Path, typer.Option(help="The study file to write, or its folder.")] = Path("study.toml"),
    force: Annotated[bool, typer.Option("--force", help="Replace a study file that is there.")] = False,
) -> None:
    """Write a commented study for your own files."""
    import data_store
    from backtest.study.starter import guess_benchmark, starter_study

    study = out / "study.toml" if out.is_dir() or not out.suffix else out
    if study.exists() and not force:
        raise StudyError(f"{study} exists: give another `--out`, or `--force` to replace it")
    dataset = data_store.read_files(files, **reading)
    for note in dataset.notes:
        tell(note)
    if benchmark is None:
        benchmark = guess_benchmark(dataset)
        found = f"Took '{benchmark}' for the benchmark, by its name" if benchmark else "No series is the benchmark"
        tell(f"{found}; to choose one, use --benchmark or edit the study.")
    options = {"as" if key == "kind" else key: value for key, value in reading.items()}
    text = starter_study(study, files, options, dataset, benchmark)
    study.parent.mkdir(parents=True, exist_ok=True)
    study.write_text(text, encoding="utf-8")
    print(printable(f"Wrote {study}. Pass it to `backtest run`."))
