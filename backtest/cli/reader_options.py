"""The file reader's flags, declared once for every command that reads users' files."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

_KINDS = "prices (default), returns, rate, shares, market-cap, membership, groups, fx, index-weights, scores or actions"

# By field of data_store.options.ReadOptions, which validates them: the value's name in the help, and the help.
FLAGS = {
    "kind": ("KIND", f"What the files hold: {_KINDS}."),
    "symbol": ("NAME", "The name of the series in a one-series file, of a set of index weights, or of a score."),
    "layout": ("LAYOUT", "wide (a column a symbol), long (date, symbol, value) or ohlcv (one series)."),
    "column": ("NAME", "The column of values, by name or number."),
    "date_column": ("NAME", "The column of dates."),
    "symbol_column": ("NAME", "The column of symbols."),
    "header_line": ("N", "The line on which the header starts."),
    "sheet": ("NAME", "The sheet of a workbook."),
    "table": ("N", "One of a file's several tables, by number or by words of its title."),
    "date_order": ("ORDER", "dmy, mdy or ymd."),
    "timezone": ("ZONE", "The market's time zone, such as Asia/Tokyo, for time stamps in another."),
    "decimal": ("MARK", "The decimal mark: . or ,"),
    "separator": ("CHAR", "The field separator: one character, tab or space."),
    "encoding": ("NAME", "The text encoding, such as cp1250."),
    "missing": ("TEXT", "A cell that means no value. Repeat for more."),
    "units": ("UNITS", "Of returns and rates: fraction or percent; of returns also log or log-percent."),
    "rate_per": ("SPAN", "Whether a rate is per year or per period."),
    "close": ("STATE", "Whether closes are raw or already adjusted."),
    "start": ("DATE", "The first date of a table that has none."),
    "frequency": ("STEP", "With --start: daily, weekly, monthly, quarterly or yearly."),
    "currency": ("CODE", "The currency of the prices, such as USD, or GBp for pence; of exchange rates, their base."),
}


def with_reader_options(command: Callable[..., None], without: tuple[str, ...] = ()) -> Callable[..., None]:
    """Give a command the reader's flags, `without` those named, in place of its `reading` parameter.

    `reading` then receives those that were given, as keywords for `data_store.read_files` and `ReadOptions`.
    A flag that has the name of one of the command's own parameters is left to the command.
    """
    own = [parameter for name, parameter in inspect.signature(command).parameters.items() if name != "reading"]
    names = [name for name in FLAGS if name not in {*without, *(parameter.name for parameter in own)}]

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        given = {name: arguments.pop(name) for name in names}
        command(**arguments, reading={name: value for name, value in given.items() if value not in (None, [])})

    parameters = [parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY) for parameter in (*own, *map(_flag, names))]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def _flag(name: str) -> inspect.Parameter:
    metavar, text = FLAGS[name]
    flag = "--as" if name == "kind" else f"--{name.replace('_', '-')}"
    option = typer.Option(flag, metavar=metavar, help=text, show_default=False)
    annotation: Any = Annotated[list[str] | None, option] if name == "missing" else Annotated[str | None, option]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
