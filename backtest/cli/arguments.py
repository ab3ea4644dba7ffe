"""Arguments that mean the same in several commands."""

from pathlib import Path
from typing import Annotated, Any

import typer

from backtest.output import require_folder

StudyPath = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", show_default=False)]
AsOf = Annotated[str | None, typer.Option(metavar="DATE", help="Use no data after this date, written like 2020-12-31.")]


def option(metavar: str, text: str, *flags: str) -> Any:
    """An option whose default the help does not show."""
    return typer.Option(*flags, metavar=metavar, help=text, show_default=False)


RecentTrades = Annotated[
    list[Path] | None, option("FILE", "Recent trades, a spouse's too, to keep out of wash sales. Repeat for more.")
]


def out_option(name: str) -> Any:
    """The `--out` of a command whose folder is called `name` by default."""
    return typer.Option(
        metavar="DIR", help=f"The folder to write. Default: {name} beside study.toml, or NAME-{name} beside NAME.toml."
    )


def out_folder(out: Path | None, study: Path, name: str) -> Path:
    """`--out`, checked before any work. By default each study has its own, so that none replaces another's results."""
    if study.stem != "study":
        name = f"{study.stem}-{name}"
    return require_folder(out or study.parent / name)
