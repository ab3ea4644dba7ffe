"""Reading one file as one kind of data."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.dataset import DATED, Tables, by_date
from data_store.errors import DataError, EmptyFile, counted, listed
from data_store.files.sources import only_file
from data_store.files.table import Table
from data_store.findings import Finding
from data_store.options import ReadKeywords, ReadOptions, read_options
from data_store.periods import frequency
from data_store.reading.declared import read_declared
from data_store.reading.fx import are_currencies, as_pairs, read_fx
from data_store.reading.index_weights import read_index_weights, weight_rows, with_announcements, without_announcements
from data_store.reading.lists import read_groups, read_undated_shares
from data_store.reading.membership import read_membership
from data_store.reading.naming import by_permanent_identifier, with_symbol_option
from data_store.reading.panel import Panel
from data_store.reading.prices import read_prices
from data_store.reading.ratios import plain_numbers, plain_rows, read_rates, read_returns
from data_store.reading.scores import read_scores
from data_store.reading.shape.dated import Dated, find_dated
from data_store.reading.shape.layout import find_layout
from data_store.reading.statements.funds import fund_weights

_Reader = Callable[[Panel], Tables]


@dataclass(frozen=True)
class Reading:
    """What one file or sheet gave. `place` finds the line of a symbol and date, for messages."""

    name: str
    tables: Tables
    headline: str
    notes: tuple[Finding, ...]
    place: Callable[[str, pd.Timestamp], str] = lambda symbol, date: ""


def _read_counts(name: str, field: str) -> _Reader:
    """A reader of the table `name`, of share counts or market caps, from the columns of `field`."""

    def read(panel: Panel) -> Tables:
        cells = panel.read(panel.main_field(field, "value"), is_count=True)
        cells.refuse(cells.values <= 0, "is not above zero. Correct the cell, or name a marker with --missing.")
        return {name: panel.main_frame(cells)}

    return read


_DATED_READERS: dict[str, _Reader] = {
    "prices": read_prices,
    "returns": read_returns,
    "rate": read_rates,
    "shares": _read_counts("shares", "shares"),
    "market-cap": _read_counts("market_caps", "market_cap"),
    "fx": read_fx,
    "index-weights": read_index_weights,
    "scores": read_scores,
}
_LIST_READERS = {
    "shares": read_undated_shares,
    "membership": read_membership,
    "groups": read_groups,
    "actions": read_declared,
}


def read_table(path: str | os.PathLike[str], **options: Unpack[ReadKeywords]) -> pd.DataFrame:
    """Read a wide or long table of plain numbers, such as target weights, by date and symbol.

    Nothing is checked of the numbers, and 5% is 0.05.

    Parameters
    ----------
    path
        The file.
    **options
        The reader's options, such as `date_order="dmy"`, each of which overrides a guess. docs/data.md lists them.

    Examples
    --------
    >>> from data_store import read_table
    >>> read_table("weights.csv").shape
    (60, 40)
    """
    return _only_table(path, read_options(options), plain_numbers)


def read_rows(path: str | os.PathLike[str], **options: Unpack[ReadKeywords]) -> pd.DataFrame:
    """Read a wide table of plain numbers row by row, oldest first: a date may repeat, as two payments' may."""
    return _only_table(path, read_options({**options, "layout": "wide"}), plain_rows)


def _only_table(path: str | os.PathLike[str], options: ReadOptions, reader: _Reader) -> pd.DataFrame:
    readings = read_sheets(only_file(Path(path)).tables(options), options, reader)
    if len(readings) > 1:
        raise DataError(f"{path} has several sheets with a table. Choose one with --sheet.")
    return readings[0].tables["values"]


def read_sheets(grids: list[Table], options: ReadOptions, reader: _Reader | None = None) -> list[Reading]:
    """Read a file's first sheet that has a table; or, where each sheet is one symbol's, all of them."""
    if options.kind == "index-weights":
        sizes = fund_weights(grids[0], options)
        if sizes is not None:
            _note_other_sheets(grids[0], grids)
            return [_reading(grids[0], {"index_weights": sizes}, options, "a fund's holdings")]

    reader = reader or _DATED_READERS.get(options.kind)
    if reader is not None:
        found = [dated for grid in grids if (dated := find_dated(grid, options))]
        if found:
            chosen = _sheets_to_read(found, options)
            read = {dated.table.sheet for dated in chosen}
            _note_other_sheets(chosen[0].table, [grid for grid in grids if grid.sheet not in read])
            return [_read_dated(dated, options, reader) for dated in chosen]

    if options.kind not in _LIST_READERS:
        largest = max(grids, key=lambda grid: len(grid) * len(grid.columns))
        raise _no_dates(largest, options)
    _note_other_sheets(grids[0], grids)
    return [_read_list(grids[0], options)]


def _sheets_to_read(found: list[Dated], options: ReadOptions) -> list[Dated]:
    """The first sheet; or, if several hold one series each under its header, all those, named after their sheets."""
    first = found[0]
    if len(found) == 1 or find_layout(first, options).name != "one series" or options.symbol:
        return [first]
    alike = [dated for dated in found if dated.table.header == first.table.header]
    if len(alike) == 1:
        return [first]
    return [replace(dated, table=replace(dated.table, stem=dated.table.sheet)) for dated in alike]


def _note_other_sheets(table: Table, grids: list[Table]) -> None:
    if others := [repr(grid.sheet) for grid in grids if grid.sheet != table.sheet]:
        table.note("sheets_not_read", f"sheets not read: {listed(others)} (--sheet)")


def _no_dates(grid: Table, options: ReadOptions) -> DataError:
    first = (grid.header or grid.rows([0]))[0]
    if len(grid) == 1 and not grid.header and not any(cell[:1].isdigit() for cell in first):
        return EmptyFile(f"{grid.name}: there is a header, but no rows below it.")

    if options.kind == "scores":
        remedy = "A score needs the date from which it was known: add a `date` column if there is none."
    else:
        remedy = "For numbers with no dates, give --start and --frequency; for another kind of file, --as."
    return grid.fault(
        f"found no column of dates; the first line reads {listed(repr(cell[:30]) for cell in first)}. Name the column "
        f"with --date-column, or the separator with --separator. {remedy}"
    )


def _read_list(grid: Table, options: ReadOptions) -> Reading:
    if options.symbol:
        raise grid.fault(f"--symbol names one series, and does not apply to a list of {options.kind}. Leave it out.")
    tables = _LIST_READERS[options.kind](grid, options)
    symbols = next(iter(tables.values()))["symbol"].unique()
    headline = f"{options.kind} of {counted(len(symbols), 'symbol')} ({listed(symbols)})"
    return Reading(grid.name, tables, headline, tuple(grid.notes))


def _read_dated(dated: Dated, options: ReadOptions, reader: _Reader) -> Reading:
    announced = None
    if options.kind == "index-weights":
        dated, announced = without_announcements(dated, options)
    layout = find_layout(dated, options)
    dated, identifiers = by_permanent_identifier(dated, layout, options)
    table = dated.table
    tables = reader(Panel(dated, layout, options))

    if tables.keys() & {"prices", "returns", "market_caps", "shares", "scores"}:
        tables |= identifiers
    if not tables.keys() & {"index_weights", "scores"}:  # there, --symbol names the set or the score
        tables = with_symbol_option(tables, table, options)
    if "fx" in tables:
        tables["fx"] = as_pairs(tables["fx"], table, options)
    elif options.kind == "prices" and are_currencies(next(iter(tables.values())).columns):
        table.warn(
            "looks_like_fx", "these look like exchange rates, and are read as assets' prices: import them --as fx"
        )

    symbols = None if layout.symbol_column is None else table.text(layout.symbol_column)
    reading = _reading(table, tables, options, layout.name)
    if announced is not None and "index_weights" in reading.tables:
        reading.tables["index_weights"] = with_announcements(reading.tables["index_weights"], announced)
    return replace(reading, place=_line_finder(dated.days, table.lines, table.unit, symbols))


def _reading(table: Table, tables: Tables, options: ReadOptions, layout: str) -> Reading:
    """The reading of dated `tables`, of which the first is the main one."""
    main = next(iter(tables.values()))
    if "index_weights" in tables:
        name = options.symbol or table.stem or "index"
        tables = {"index_weights": weight_rows(main, name, table)}
        table.note("series_named", f"the set is named {name!r} (--symbol)")
    elif "scores" in tables:
        main = by_date(main, "value")
    elif options.currency and options.kind in ("prices", "returns"):
        tables["currencies"] = pd.DataFrame({"symbol": main.columns, "currency": options.currency})
        table.note("currency_given", f"prices are in {options.currency} (--currency)")

    if main.index.to_numpy()[-1] > np.datetime64("today") + np.timedelta64(366, "D"):
        table.warn("future_date", "the last date is more than a year ahead")
    if extras := [name for name in list(tables)[1:] if name in DATED]:
        table.note("also_kept", f"also kept: {_in_words(extras)}")
    return Reading(table.name, tables, _headline(main, options.kind, layout), tuple(table.notes))


def _in_words(names: list[str]) -> str:
    """The names of tables as a phrase, such as "raw closes, volumes and market caps"."""
    *others, last = ("raw closes" if name == "closes" else name.replace("_", " ") for name in names)
    return f"{', '.join(others)} and {last}" if others else last


def _headline(main: pd.DataFrame, kind: str, layout: str) -> str:
    days = main.index.to_numpy()
    step = frequency(days)
    symbols = f"{counted(main.shape[1], 'symbol')} ({listed(main.columns.tolist())})"
    dates = counted(len(days), f"{step} date" if step else "date")
    first, last = days[[0, -1]].astype("datetime64[D]")
    return f"{kind} of {symbols}, {dates} from {first} to {last}; layout: {layout}"


def _line_finder(days: np.ndarray, lines: np.ndarray, unit: str, symbols: pa.Array | None) -> Callable[..., str]:
    """A function from a symbol and a date to ", line 12". It keeps only these arrays alive, not the file's cells."""

    def place(symbol: str, date: pd.Timestamp) -> str:
        for row in np.flatnonzero(days == np.datetime64(date, "D")):
            if symbols is None or symbols[row].as_py() == symbol:
                return f", {unit} {lines[row]}"
        return ""

    return place
