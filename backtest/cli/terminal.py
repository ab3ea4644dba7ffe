"""Results to standard output; progress and warnings to standard error. Users' text is never read as markup.

Lines are fitted to the width of a terminal. In a file or a pipe each one stays whole, so that it can be searched.
"""

import shutil
import sys
import textwrap
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    import pandas as pd

_GAP = "  "
_NARROWEST_TEXT = 24
_LONG_TABLE = 50
_FIRST_ROWS = 15
_HEADLINE = ("cagr", "volatility", "sharpe", "max_drawdown", "tracking_error", "information_ratio")
_ALSO = ("per", "rms", "per_over_rms", "turnover", "costs")


def say(message: object = "", hang: int = 2) -> None:
    """Print a result. A line that is too long goes on after `hang` spaces."""
    _write(message, sys.stdout, hang)


def tell(message: object) -> None:
    """Print progress, a warning or an error."""
    sys.stdout.flush()
    _write(message, sys.stderr, 2)


def printable(text: object) -> str:
    """Text with its control characters spelled out, so that a name cannot steer the terminal."""
    return "".join(char if char.isprintable() or char == "\n" else ascii(char)[1:-1] for char in str(text))


def _width(stream: TextIO) -> int:
    return shutil.get_terminal_size().columns if stream.isatty() else sys.maxsize


def _wrapped(line: str, width: int, hang: int = 0) -> list[str]:
    """A line in parts that fit the width. It is broken only at spaces, so that a path can be copied."""
    if len(line) <= width:
        return [line]
    return textwrap.wrap(line, width, subsequent_indent=" " * hang, break_long_words=False, break_on_hyphens=False)


def _write(message: object, stream: TextIO, hang: int) -> None:
    for line in printable(message).split("\n"):
        indent = len(line) - len(line.lstrip())
        print(*_wrapped(line, _width(stream), indent + hang), sep="\n", file=stream)


def print_summary(summary: "pd.DataFrame") -> None:
    """Print the main columns of a table of statistics."""
    import reports
    from reports.core import OPTIONAL

    print_figures(reports.format_summary(summary.filter([*_HEADLINE, *_ALSO, *OPTIONAL])))


def print_figures(frame: "pd.DataFrame", whole: str | None = None) -> None:
    """Print a table of numbers, with its index. Columns that do not fit go in further tables.

    If `whole` says where all its rows are, a terminal shows only the first of a long one.
    """
    if whole and len(frame) > _LONG_TABLE and sys.stdout.isatty():
        print_figures(frame.iloc[:_FIRST_ROWS])
        say(f"These are the first {_FIRST_ROWS} of {len(frame):,} rows: {whole}.\n")
        return
    names, *columns = _columns(frame, str.rjust)
    groups = [[names]]
    for column in columns:
        heading = _GAP.join(each[0] for each in (*groups[-1], column))
        if len(groups[-1]) > 1 and len(heading) > _width(sys.stdout):
            groups.append([names])
        groups[-1].append(column)
    for group in groups:
        print(*(_GAP.join(row).rstrip() for row in zip(*group, strict=True)), sep="\n", end="\n\n")


def print_listing(frame: "pd.DataFrame") -> None:
    """Print a table of words, with its index. The last column wraps."""
    *columns, last = _columns(frame, str.ljust)
    indent = sum(len(column[0] + _GAP) for column in columns)
    text_width = max(_width(sys.stdout) - indent, _NARROWEST_TEXT)
    line_break = "\n" + " " * indent
    for *cells, text in zip(*columns, last, strict=True):
        wrapped = line_break.join(_wrapped(text.rstrip(), text_width))
        print(_GAP.join([*cells, wrapped]).rstrip())


def _columns(frame: "pd.DataFrame", justify: Callable[[str, int], str]) -> list[list[str]]:
    """The index and each column, heading first, padded to one width."""
    from rich.cells import cell_len

    def padded(cells: list[object], justify: Callable[[str, int], str]) -> list[str]:
        texts = [printable(cell).replace("\n", r"\n") for cell in cells]
        width = max(map(cell_len, texts))
        return [justify(text, width - cell_len(text) + len(text)) for text in texts]

    index = padded([frame.index.name or "", *frame.index], str.ljust)
    return [index, *(padded([name, *column], justify) for name, column in frame.items())]


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """Show that work goes on, and for how long. Print no result inside it.

    It gives a function to tell the share done, which adds the time left; or None where standard error is no terminal.
    """
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (progress.SpinnerColumn("line"), progress.TextColumn(label), progress.TimeElapsedColumn())
    # The time left is estimated from the steps of the last ten minutes, as one may be a long search.
    with progress.Progress(*columns, console=Console(stderr=True), transient=True, speed_estimate_period=600) as bar:
        task = bar.add_task(label, total=1)
        left = (progress.BarColumn(24), progress.TaskProgressColumn(), progress.TimeRemainingColumn(), "left")

        def show(share: float) -> None:
            bar.columns = (*columns, *left) if share < 1 else columns
            bar.update(task, completed=share)

        yield show
