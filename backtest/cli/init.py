"""`backtest init`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import say, tell
from backtest.errors import StudyError
from backtest.output import write_files


@with_reader_options
def init(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Files or folders of prices.")],
    reading: dict[str, Any],
    benchmark: Annotated[str | None, typer.Option(metavar="NAME", help="The series to track.")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write, or its folder.")] = Path(
        "study.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace a study file that is there.")] = False,
) -> None:
    """Write a commented study for your own files."""
    import data_store
    from backtest.study.file import load_study
    from backtest.study.starter import guess_benchmark, starter_study

    study = out / "study.toml" if out.is_dir() or not out.suffix else out
    if study.resolve() in {file.resolve() for file in files}:
        raise StudyError(f"--out {out} is one of the files to read: give a name such as study.toml")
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
    write_files(study.parent, {study.name: text})
    try:
        load_study(study).prepare(dataset)
    except StudyError as error:
        say(f"Wrote {study}.")
        tell(f"warning: it needs an edit before it will run. {error}")
    else:
        say(f"Wrote {study}. Pass it to `backtest run`.")
