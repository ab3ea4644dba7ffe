"""Index membership, as spells: from a table of them, from dated lists, or from additions and removals."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.cells.date_spellings import is_date, is_written_date
from data_store.cells.dates import read_dates
from data_store.cells.numbers import MISSING, holds_text, is_missing
from data_store.cells.symbols import symbol_in
from data_store.cells.vocabulary import ADDED, DATE, END, LOOSE_SYMBOL, REMOVED, START, SYMBOL, first_named, plain
from data_store.dataset import Tables
from data_store.files.table import Table, matches
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing, find_listing
from data_store.reading.shape.rows import named_column

_TOP_ROWS = 20  # searched for the header of additions and removals
_STILL_OPEN = rf"{MISSING}|present|current|now|today|open|ongoing|active|.*9999.*"


class _Changes(NamedTuple):
    """A table of changes to an index: each row's day, and the symbols that it adds and removes."""

    table: Table
    days: np.ndarray
    added: list[list[str]]
    removed: list[list[str]]


def read_membership(grid: Table, options: ReadOptions) -> Tables:
    """Read spells of membership from any of the layouts that the module names."""
    changes = _changes_in_two_columns(grid, options)
    if changes is not None:
        return _from_changes(changes)

    listing = find_listing(grid, START + END + DATE, options)
    table = listing.table
    date_column = first_named(listing.labels, (*DATE, "effectivedate"))
    if options.date_column:
        date_column = named_column(table, table.header, options.date_column, "--date-column")
    has_spells = any(plain(label) in START + END for label in listing.labels) or len(_date_columns(table)) > 1
    names_symbols = options.symbol_column or first_named(listing.labels, SYMBOL + LOOSE_SYMBOL) is not None
    if date_column is None or has_spells or not (names_symbols or holds_text(table, listing.symbol_column)):
        return _from_spells(listing, options)

    lists = _symbols_by_row(table, listing.symbol_column)
    is_addition = _additions_by_row(listing)
    if is_addition is not None:
        added = [symbols if joins else [] for symbols, joins in zip(lists, is_addition, strict=True)]
        removed = [[] if joins else symbols for symbols, joins in zip(lists, is_addition, strict=True)]
        return _from_changes(_Changes(table, read_dates(table, date_column, options, series=False), added, removed))

    distinct = {symbol for symbols in lists for symbol in symbols}
    if max(map(len, lists)) == 1 and len(distinct) == len(lists):  # each symbol once, with the date it joined
        return _from_spells(listing, options)
    return _from_lists(table, read_dates(table, date_column, options), lists)


def _additions_by_row(listing: Listing) -> list[bool] | None:
    """Whether each row adds its symbols, if some column says "added" or "removed"."""
    table = listing.table
    for column in range(len(table.columns)):
        words = [plain(cell) for cell in table.text(column).to_pylist()]
        unknown = [row for row, word in enumerate(words) if word not in ADDED + REMOVED]
        has_both_sides = set(words) & set(ADDED) and set(words) & set(REMOVED)
        if column == listing.symbol_column or (unknown and not has_both_sides):
            continue
        if unknown:
            problem = "is neither an addition nor a removal. Write 'added' or 'removed', or delete the row."
            raise table.fault(f"{table.cell(unknown[0], column)} {problem}", unknown[0], column)
        return [word in ADDED for word in words]
    return None


def _symbols_by_row(table: Table, column: int) -> list[list[str]]:
    return [_symbols_in(cell, table, row) for row, cell in enumerate(table.text(column).to_pylist())]


def _date_columns(table: Table) -> list[int]:
    return [at for at in range(len(table.columns)) if any(map(is_written_date, table.sample(at)))]


def _symbols_in(cell: str, table: Table, row: int) -> list[str]:
    """The symbols of a cell such as AAA,BBB or ['AAA', 'BBB']. BRK B is one symbol, and so is AAPL US Equity."""
    parted_by_spaces = cell.count(" ") > 1 and not re.search("[,;|]| equity$", cell, re.IGNORECASE)
    parts = cell.split() if parted_by_spaces else re.split("[,;|]", cell)
    names = [part.strip("[]{}'\" -–—") for part in parts]
    return [symbol_in(name, table, row) for name in names if not is_missing(name) or re.fullmatch("[A-Z]+", name)]


def _from_lists(table: Table, days: np.ndarray, lists: list[list[str]]) -> Tables:
    """Spells from lists that give the whole index on each of their dates."""
    members: dict[np.datetime64, set[str]] = {day: set() for day in np.unique(days)}
    for day, symbols in zip(days, lists, strict=True):
        members[day].update(symbols)
    table.note("membership_lists", "each date lists the whole index: a member leaves on the first date that lacks it")

    steps = list(pairwise([set(), *members.values()]))
    joins = [now - before for before, now in steps]
    leaves = [before - now for before, now in steps]
    return {
        "membership": _spells(list(members), joins, leaves),
        "unknown_starts": _unknown_starts(joins[0], days.min(), whole=True),
    }


def _changes_in_two_columns(grid: Table, options: ReadOptions) -> _Changes | None:
    """The changes of a table with a column of symbols that join and one of those that leave; None for any other."""
    for at, labels in enumerate(grid.header[-1:] or grid.rows(range(min(len(grid), _TOP_ROWS)))):
        added, removed, symbol = (first_named(labels, words) for words in (ADDED, REMOVED, SYMBOL))
        if removed is None:
            continue
        # Beside "removed ticker", "symbol" is the one added, or the removed one again where none is.
        implied = added is None and plain(labels[removed]).endswith(("ticker", "symbol"))
        if implied:
            added = symbol
        if added is None or (symbol is not None and not implied):
            continue

        dates = _date_columns(grid) or [column for column, label in enumerate(labels) if plain(label) in DATE]
        adds_dates = any(is_date(cell) and not cell.isdecimal() for cell in grid.sample(added))
        if not dates or adds_dates:
            return None
        date_column = dates[0]
        if options.date_column:
            date_column = named_column(grid, [labels], options.date_column, "--date-column")
        table = grid if grid.header else _below_header(grid, at, added)
        if not len(table):
            return None

        joins = _symbols_by_row(table, added)
        leaves = _symbols_by_row(table, removed)
        if implied:
            joins = [[] if joined == left else joined for joined, left in zip(joins, leaves, strict=True)]
        return _Changes(table, read_dates(table, date_column, options, series=False), joins, leaves)
    return None


def _below_header(grid: Table, header: int, added: int) -> Table:
    """The rows below a header, without the second row of labels that Wikipedia's table has."""
    rows = grid.rows(range(len(grid)))
    kept = [at for at in range(header + 1, len(rows)) if any(rows[at][1:]) and plain(rows[at][added]) not in SYMBOL]
    return grid.body(np.array(kept, int), [rows[header]])


def _from_changes(changes: _Changes) -> Tables:
    """Spells from additions and removals. A symbol that leaves without having joined was a member from before."""
    dates = list(np.unique(changes.days))
    joins = []
    leaves = []
    for day in dates:
        rows = np.flatnonzero(changes.days == day)
        joins.append({symbol for row in rows for symbol in changes.added[row]})
        leaves.append({symbol for row in rows for symbol in changes.removed[row]})

    seen: set[str] = set()
    earlier: set[str] = set()
    for joined, left in zip(joins, leaves, strict=True):
        earlier |= left - seen
        seen |= joined | left

    spells = _spells([dates[0] - np.timedelta64(1, "D"), *dates], [earlier, *joins], [set(), *leaves])
    if spells.empty:
        raise changes.table.fault("no symbol is added or removed.")
    changes.table.warn(
        "earlier_members_unknown",
        f"members from before {dates[0]} are unknown, but for those that leave later, which count from "
        "the day before. Import a list of the members first",
    )
    return {"membership": spells, "unknown_starts": _unknown_starts(earlier, dates[0], whole=False)}


def _spells(dates: list[np.datetime64], joins: list[set[str]], leaves: list[set[str]]) -> pd.DataFrame:
    """A table of `symbol`, `start` and `end`, from who joins and who leaves on each date."""
    member_since: dict[str, np.datetime64] = {}
    rows = []
    for day, joined, left in zip(dates, joins, leaves, strict=True):
        for symbol in left - joined:
            if symbol in member_since:
                rows.append((symbol, member_since.pop(symbol), day))
        for symbol in joined:
            member_since.setdefault(symbol, day)
    rows += [(symbol, start, np.datetime64("NaT", "D")) for symbol, start in member_since.items()]

    spells = pd.DataFrame(rows, columns=["symbol", "start", "end"])
    spells = spells.astype({"start": "datetime64[us]", "end": "datetime64[us]"})
    return spells.sort_values(["symbol", "start"], ignore_index=True)


def _unknown_starts(symbols: set[str], first: np.datetime64, whole: bool) -> pd.DataFrame:
    return pd.DataFrame({"symbol": sorted(symbols), "date": pd.Timestamp(first).as_unit("us"), "whole": whole})


def _from_spells(listing: Listing, options: ReadOptions) -> Tables:
    """Spells from a row for each, with its start and perhaps its end."""
    table = listing.table
    start, end = _spell_columns(listing, options)
    ends = pa.array([""] * len(table)) if end is None else table.text(end)
    closed = np.flatnonzero(~matches(ends, _STILL_OPEN) & ~np.isin(ends.to_pylist(), options.missing))

    # Both columns are read as one, so that a 31 in either settles the order of day and month.
    cells = pa.concat_arrays([table.text(start), ends.take(closed)])
    both = replace(table, columns=[cells], lines=np.r_[table.lines, table.lines[closed]], header=[["start or end"]])
    days = read_dates(both, 0, options, series=False).astype("datetime64[us]")
    spells = pd.DataFrame({"symbol": listing.symbols(), "start": days[: len(table)]})
    spells["end"] = pd.Series(days[len(table) :], index=closed)

    backwards = spells["end"] < spells["start"]
    if backwards.any():
        row = int(backwards.idxmax())
        raise table.fault("the spell ends before it starts. Correct it, or check --date-order.", row)
    spells = spells.drop_duplicates()
    twice = spells.duplicated(["symbol", "start"], keep=False)
    if twice.any():
        pair = spells[twice].sort_values(["symbol", "start"], kind="stable").index[:2]
        lines = " and ".join(table.line(row) for row in pair)
        raise table.fault(f"{spells['symbol'][pair[0]]} has two spells with one start, on {lines}. Keep one.")
    return {"membership": spells.sort_values(["symbol", "start"], ignore_index=True)}


def _spell_columns(listing: Listing, options: ReadOptions) -> tuple[int, int | None]:
    """The columns of starts and ends: by their labels, or else the columns of dates in turn."""
    table = listing.table
    start = first_named(listing.labels, START)
    end = first_named(listing.labels, END)
    if options.date_column:
        start = named_column(table, table.header, options.date_column, "--date-column")
    spare = [at for at in _date_columns(table) if at not in (start, end)]
    if start is None and spare and (len(spare) > 1 or end is not None or not table.header):
        start = spare.pop(0)
    if start is None:
        raise table.fault(
            "membership needs columns symbol, start and end. Rename them, or use --date-column for start."
        )
    if end is None and spare:
        end = spare[0]
    until = "have no end" if end is None else f"end at column {table.label(end)}"
    table.note("column_chosen", f"spells start at column {table.label(start)} and {until}")
    return start, end
