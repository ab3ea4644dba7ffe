"""Reading one file as one kind of data."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Unpack

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.dataset import DATED, Tables
from data_store.errors import DataError, EmptyFile, counted, listed
from data_store.files.sources import only_file
from data_store.files.table import Table
from data_store.findings import Finding
from data_store.options import ReadKeywords, ReadOptions, read_options
from data_store.periods import frequency
from data_store.reading.fx import are_currencies, as_pairs, read_fx
from data_store.reading.index_weights import read_index_weights, weight_rows
from data_store.reading.lists import read_groups, read_undated_shares
from data_store.reading.membership import read_membership
from data_store.reading.naming import by_permanent_identifier, named
from data_store.reading.panel import Panel
from data_store.reading.prices import read_prices
from data_store.reading.ratios import plain_numbers, plain_rows, read_rates, read_returns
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
    def read(panel: Panel) -> Tables:
        cells = panel.read({name: panel.main_field(field, "value")}, counts=(name,))[name]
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
}
_LIST_READERS = {"shares": read_undated_shares, "membership": read_membership, "groups": read_groups}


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
    if options.kind == "index-weights" and (sizes := fund_weights(grids[0], options)) is not None:
        _note_other_sheets(grids[0], grids)
        return [_reading(grids[0], {"index_weights": sizes}, options, "a fund's holdings")]
    reader = reader or _DATED_READERS.get(options.kind)
    found = [dated for grid in grids if reader and (dated := find_dated(grid, options))]
    if reader is None or not found:
        if options.kind not in _LIST_READERS:
            raise _no_dates(max(grids, key=lambda grid: len(grid) * len(grid.columns)))
        _note_other_sheets(grids[0], grids)
        return [_read_list(grids[0], options)]
    first = found[0].table
    if len(found) > 1 and find_layout(found[0], options).name == "one series" and not options.symbol:
        alike = [
            replace(d, table=replace(d.table, stem=d.table.sheet)) for d in found if d.table.header == first.header
        ]
        if len(alike) > 1:
            _note_other_sheets(first, [grid for grid in grids if grid.sheet not in {d.table.sheet for d in alike}])
            return [_read_dated(dated, options, reader) for dated in alike]
    _note_other_sheets(first, grids)
    return [_read_dated(found[0], options, reader)]


def _note_other_sheets(table: Table, grids: list[Table]) -> None:
    if others := [repr(grid.sheet) for grid in grids if grid.sheet != table.sheet]:
        table.note("sheets_not_read", f"sheets not read: {listed(others)} (--sheet)")


def _no_dates(grid: Table) -> DataError:
    first = (grid.header or grid.rows([0]))[0]
    if len(grid) == 1 and not grid.header and not any(cell[:1].isdigit() for cell in first):
        return EmptyFile(f"{grid.name}: there is a header, but no rows below it.")
    return grid.fault(
        f"found no column of dates; the first line reads {listed(repr(cell[:30]) for cell in first)}. Name the column "
        "with --date-column, or the separator with --separator. For numbers with no dates, give --start and "
        "--frequency; for another kind of file, --as."
    )


def _read_list(grid: Table, options: ReadOptions) -> Reading:
    if options.symbol:
        raise grid.fault(f"--symbol names one series, and does not apply to a list of {options.kind}. Leave it out.")
    tables = _LIST_READERS[options.kind](grid, options)
    symbols = next(iter(tables.values()))["symbol"].unique()
    headline = f"{options.kind} of {counted(len(symbols), 'symbol')} ({listed(symbols)})"
    return Reading(grid.name, tables, headline, tuple(grid.notes))


def _read_dated(dated: Dated, options: ReadOptions, reader: _Reader) -> Reading:
    layout = find_layout(dated, options)
    dated, identifiers = by_permanent_identifier(dated, layout, options)
    table, tables = dated.table, reader(Panel(dated, layout, options))
    if "prices" in tables or "returns" in tables or "market_caps" in tables or "shares" in tables:
        tables |= identifiers
    if "index_weights" not in tables:
        tables = named(tables, table, options)
    if "fx" in tables:
        tables["fx"] = as_pairs(tables["fx"], table, options)
    elif options.kind == "prices" and are_currencies(next(iter(tables.values())).columns):
        table.warn(
            "looks_like_fx", "these look like exchange rates, and are read as assets' prices: import them --as fx"
        )
    symbols = None if layout.symbol_column is None else table.text(layout.symbol_column)
    reading = _reading(table, tables, options, layout.name)
    return replace(reading, place=_placer(dated.days, table.lines, table.unit, symbols))


def _reading(table: Table, tables: Tables, options: ReadOptions, layout: str) -> Reading:
    """`tables` are dated, and the first is the main one."""
    main = next(iter(tables.values()))
    if "index_weights" in tables:
        name = options.symbol or table.stem or "index"
        tables = {"index_weights": weight_rows(main, name, table)}
        table.note("series_named", f"the set is named {name!r} (--symbol)")
    elif options.currency and options.kind in ("prices", "returns"):
        tables["currencies"] = pd.DataFrame({"symbol": main.columns, "currency": options.currency})
        table.note("currency_given", f"prices are in {options.currency} (--currency)")
    days = main.index.to_numpy()
    if days[-1] > np.datetime64("today") + 366:
        table.warn("future_date", "the last date is more than a year ahead")
    extras = [name for name in list(tables)[1:] if name in DATED]
    if extras:
        kept = " and ".join(filter(None, [", ".join(extras[:-1]), extras[-1]]))
        table.note("also_kept", f"also kept: {kept.replace('closes', 'raw closes').replace('_', ' ')}")
    headline = (
        f"{options.kind} of {counted(main.shape[1], 'symbol')} ({listed(main.columns.tolist())}), "
        f"{counted(len(days), ' '.join(filter(None, [frequency(days), 'date'])))} "
        f"from {str(days[0])[:10]} to {str(days[-1])[:10]}; "
        f"layout: {layout}"
    )
    return Reading(table.name, tables, headline, tuple(table.notes))


def _placer(days: np.ndarray, lines: np.ndarray, unit: str, symbols: pa.Array | None) -> Callable[..., str]:
    def place(symbol: str, date: pd.Timestamp) -> str:
        rows = np.flatnonzero(days == np.datetime64(date, "D"))
        own = [row for row in rows if symbols is None or symbols[row].as_py() == symbol]
        return f", {unit} {lines[own[0]]}" if own else ""

    return place
