"""Results to standard output; progress and warnings to standard error. Users' text is never read as markup."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

_PIPED_WIDTH = 200


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in str(text))


def tell(message: object) -> None:
    print(printable(message), file=sys.stderr)


def print_table(frame: "pd.DataFrame", *, numeric: bool = True) -> None:
    """Print a table of text with its index. Numeric columns that do not fit the terminal go in further tables."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(width=None if sys.stdout.isatty() else _PIPED_WIDTH)
    names = [printable(name) for name in frame.index]
    for columns in _fitting(frame, console.width - max(map(len, names), default=0) - 2) if numeric else [list(frame)]:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
        table.add_column(Text(printable(frame.index.name or "")), style="bold", no_wrap=True)
        for column in columns:
            table.add_column(Text(printable(column)), justify="right" if numeric else "left", overflow="fold")
        for name, cells in zip(names, frame[columns].itertuples(index=False), strict=True):
            table.add_row(Text(name), *(Text(printable(cell)) for cell in cells))
        console.print(table)
        console.print()


def _fitting(frame: "pd.DataFrame", width: int) -> list[list[str]]:
    groups: list[list[str]] = []
    used = width
    for column in frame:
        needed = 3 + max(len(str(cell)) for cell in (column, *frame[column]))
        if used + needed > width:
            groups.append([])
            used = 0
        groups[-1].append(column)
        used += needed
    return groups


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """A function that shows the share done; None where standard error is no terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=1)
        yield lambda share: bar.update(task, completed=share)
