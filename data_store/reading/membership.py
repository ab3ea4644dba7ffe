"""Index membership, as spells: from a table of them, from dated lists, or from additions and removals."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.cells.date_spellings import is_written_date, parts_of
from data_store.cells.dates import read_dates
from data_store.cells.numbers import MISSING, holds_text, is_missing
from data_store.cells.symbols import symbol_in
from data_store.cells.vocabulary import ADDED, DATE, END, LOOSE_SYMBOL, REMOVED, START, SYMBOL, first_named, plain
from data_store.dataset import Tables
from data_store.files.table import Table, matches
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing, find_listing
from data_store.reading.shape.rows import named_column

_Changes = tuple[Table, np.ndarray, list[list[str]], list[list[str]]]  # each row's day, additions and removals
_STILL_OPEN = rf"{MISSING}|present|current|now|today|open|ongoing|active|.*9999.*"


def read_membership(grid: Table, options: ReadOptions) -> Tables:
    if (changes := _additions_and_removals(grid, options)) is not None:
        return _from_changes(*changes)
    listing = find_listing(grid, START + END + DATE, options)
    table, labels = listing.table, listing.labels
    dated = first_named(labels, (*DATE, "effectivedate"))
    if options.date_column:
        dated = named_column(table, table.header, options.date_column, "--date-column")
    has_spells = any(plain(label) in START + END for label in labels) or len(_date_columns(table)) > 1
    named = options.symbol_column or first_named(labels, SYMBOL + LOOSE_SYMBOL) is not None
    if dated is None or has_spells or not (named or holds_text(table, listing.symbol_column)):
        return _from_spells(listing, options)
    lists = [_symbols_in(cell, table, row) for row, cell in enumerate(table.text(listing.symbol_column).to_pylist())]
    for column in range(len(table.columns)):
        words = [plain(cell) for cell in table.text(column).to_pylist()]
        unknown = [row for row, word in enumerate(words) if word not in ADDED + REMOVED]
        both_sides = set(words) & set(ADDED) and set(words) & set(REMOVED)
        if column != listing.symbol_column and (both_sides or not unknown):
            for row in unknown:
                problem = "is neither an addition nor a removal. Write 'added' or 'removed', or delete the row."
                raise table.fault(f"{table.cell(row, column)} {problem}", row, column)
            sides = [
                [each * (word in side) for each, word in zip(lists, words, strict=True)] for side in (ADDED, REMOVED)
            ]
            return _from_changes(table, read_dates(table, dated, options, series=False), *sides)
    if max(map(len, lists)) == 1 and len({symbol for each in lists for symbol in each}) == len(lists):
        return _from_spells(listing, options)
    return _from_lists(table, read_dates(table, dated, options), lists)


def _date_columns(table: Table) -> list[int]:
    return [at for at in range(len(table.columns)) if any(map(is_written_date, table.sample(at)))]


def _symbols_in(cell: str, table: Table, row: int) -> list[str]:
    """The symbols of a cell such as AAA,BBB or ['AAA', 'BBB']. One space does not part them: BRK B is one."""
    spaced = cell.count(" ") > 1 and not re.search("[,;|]| equity$", cell, re.IGNORECASE)  # AAPL US Equity is one too
    names = [part.strip("[]{}'\" -–—") for part in (cell.split() if spaced else re.split("[,;|]", cell))]
    return [symbol_in(name, table, row) for name in names if not is_missing(name) or re.fullmatch("[A-Z]+", name)]


def _from_lists(table: Table, days: np.ndarray, lists: list[list[str]]) -> Tables:
    members: dict[np.datetime64, set[str]] = {day: set() for day in np.unique(days)}
    for day, symbols in zip(days, lists, strict=True):
        members[day].update(symbols)
    steps = list(pairwise([set(), *members.values()]))
    table.note("membership_lists", "each date lists the whole index: a member leaves on the first date that lacks it")
    spells = _spells(list(members), [now - before for before, now in steps], [before - now for before, now in steps])
    return {"membership": spells, "unknown_starts": _unknown_starts(steps[0][1], days.min(), whole=True)}


def _additions_and_removals(grid: Table, options: ReadOptions) -> _Changes | None:
    """A table with one column of symbols that join and one of those that leave, if that is what this is."""
    for at, labels in enumerate(grid.header[-1:] or grid.rows(range(min(len(grid), 20)))):
        added, removed, symbol = (first_named(labels, words) for words in (ADDED, REMOVED, SYMBOL))
        # Beside "removed ticker", "symbol" is the one added, or the removed one again where none is.
        implied = added is None and removed is not None and plain(labels[removed]).endswith(("ticker", "symbol"))
        added = symbol if implied else added
        if added is None or removed is None or (symbol is not None and not implied):
            continue
        dates = _date_columns(grid) or [column for column, label in enumerate(labels) if plain(label) in DATE]
        if not dates or any(parts_of(cell).form and not cell.isdecimal() for cell in grid.sample(added)):
            return None
        column = named_column(grid, [labels], options.date_column, "--date-column") if options.date_column else dates[0]
        table = grid
        if not grid.header:
            rows = grid.rows(range(len(grid)))
            # Wikipedia's table has a second row of labels.
            kept = [
                row for row in range(at + 1, len(rows)) if any(rows[row][1:]) and plain(rows[row][added]) not in SYMBOL
            ]
            table = grid.body(np.array(kept, int), [labels])
        cells = (table.text(side).to_pylist() for side in (added, removed))
        joins, leaves = ([_symbols_in(cell, table, row) for row, cell in enumerate(side)] for side in cells)
        if implied:
            joins = [[] if joined == left else joined for joined, left in zip(joins, leaves, strict=True)]
        return (table, read_dates(table, column, options, series=False), joins, leaves) if len(table) else None
    return None


def _from_changes(table: Table, days: np.ndarray, added: list[list[str]], removed: list[list[str]]) -> Tables:
    dates = list(np.unique(days))
    joins, leaves = (
        [{symbol for row in np.flatnonzero(days == day) for symbol in side[row]} for day in dates]
        for side in (added, removed)
    )
    seen: set[str] = set()
    earlier: set[str] = set()
    for joined, left in zip(joins, leaves, strict=True):
        earlier |= left - seen
        seen |= joined | left
    spells = _spells([dates[0] - 1, *dates], [earlier, *joins], [set(), *leaves])
    if spells.empty:
        raise table.fault("no symbol is added or removed.")
    table.warn(
        "earlier_members_unknown",
        f"members from before {dates[0]} are unknown, but for those that leave later, which count from "
        "the day before. Import a list of the members first",
    )
    return {"membership": spells, "unknown_starts": _unknown_starts(earlier, dates[0], whole=False)}


def _spells(dates: list[np.datetime64], joins: list[set[str]], leaves: list[set[str]]) -> pd.DataFrame:
    since: dict[str, np.datetime64] = {}
    rows = []
    for day, joined, left in zip(dates, joins, leaves, strict=True):
        rows += [(symbol, since.pop(symbol), day) for symbol in left - joined if symbol in since]
        since = dict.fromkeys(joined, day) | since
    rows += [(symbol, start, np.datetime64("NaT", "D")) for symbol, start in since.items()]
    spells = pd.DataFrame(rows, columns=["symbol", "start", "end"])
    return spells.astype({"start": "datetime64[us]", "end": "datetime64[us]"}).sort_values(
        ["symbol", "start"], ignore_index=True
    )


def _unknown_starts(symbols: set[str], first: np.datetime64, whole: bool) -> pd.DataFrame:
    return pd.DataFrame({"symbol": sorted(symbols), "date": pd.Timestamp(first).as_unit("us"), "whole": whole})


def _from_spells(listing: Listing, options: ReadOptions) -> Tables:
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
    if (backwards := spells["end"] < spells["start"]).any():
        raise table.fault(
            "the spell ends before it starts. Correct it, or check --date-order.", int(backwards.idxmax())
        )
    spells = spells.drop_duplicates()
    if (twice := spells.duplicated(["symbol", "start"], keep=False)).any():
        pair = spells[twice].sort_values(["symbol", "start"], kind="stable").index[:2]
        lines = " and ".join(table.line(row) for row in pair)
        raise table.fault(f"{spells['symbol'][pair[0]]} has two spells with one start, on {lines}. Keep one.")
    return {"membership": spells.sort_values(["symbol", "start"], ignore_index=True)}


def _spell_columns(listing: Listing, options: ReadOptions) -> tuple[int, int | None]:
    table = listing.table
    start, end = first_named(listing.labels, START), first_named(listing.labels, END)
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
