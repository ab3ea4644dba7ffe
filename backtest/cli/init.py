"""`backtest init`: a first study for a user's own data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from backtest.cli.reader_options import with_reader_options
from backtest.cli.terminal import progress_bar, say, tell
from backtest.errors import StudyError
from backtest.output import write_files

if TYPE_CHECKING:
    from data_store import Dataset


@with_reader_options
def init(
    files: Annotated[list[Path], typer.Argument(metavar="FILE", help="Files or folders of prices, or one store.")],
    reading: dict[str, Any],
    benchmark: Annotated[str | None, typer.Option(metavar="NAME", help="The series to track.")] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The study file to write, or its folder.")] = Path(
        "study.toml"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace a study file that is there.")] = False,
) -> None:
    """Write a commented study for your own files, or for a store.

    For index weights, sectors or exchange rates, import each file into a store with `backtest data import --as`, and
    name the store here. --currency is then the account's.
    """
    study = out / "study.toml" if out.is_dir() or not out.suffix else out
    if study.resolve() in {file.resolve() for file in files}:
        raise StudyError(f"--out {out} is one of the files to read: give a name such as study.toml")
    if study.exists() and not force:
        raise StudyError(f"{study} exists: give another `--out`, or `--force` to replace it")
    with progress_bar("Reading"):
        from backtest.study.file import load_study
        from backtest.study.starter import guess_benchmark, starter_study

        dataset = _read(files, reading)
    for note in dataset.notes:
        tell(note)
    if benchmark is None and not dataset.index_weights:
        benchmark = guess_benchmark(dataset)
        found = f"Took '{benchmark}' for the benchmark, by its name" if benchmark else "No series is the benchmark"
        tell(f"{found}; to choose one, use --benchmark or edit the study.")
    options = {"as" if key == "kind" else key: value for key, value in reading.items()}
    write_files(study.parent, {study.name: starter_study(study, files, options, dataset, benchmark, tell)})
    try:
        with progress_bar("Checking the study"):
            load_study(study).prepare(dataset)
    except StudyError as error:
        say(f"Wrote {study}.")
        tell(f"warning: it needs an edit before it will run. {error}")
    else:
        say(f"Wrote {study}. Pass it to `backtest run`.")


def _read(files: list[Path], reading: dict[str, Any]) -> "Dataset":
    """The data of the files, or of the one store that they name."""
    from data_store import DataError, Store
    from data_store.core import read_dataset

    if len(files) == 1 and (files[0] / "manifest.json").is_file():
        if reading.keys() - {"currency"}:
            raise StudyError(f"{files[0]} is a store, so of the reader's flags only --currency applies: drop the rest")
        return Store(files[0]).load()
    try:
        return read_dataset(files, **reading)
    except DataError as error:
        if len(files) == 1:
            raise
        raise StudyError(
            f"{error}\nFiles of different kinds go in a store: `backtest data import FILE --as KIND --store DIR` for "
            "each, and then `backtest init DIR`."
        ) from None
