"""Index membership, as spells."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.cells.date_spellings import is_written_date
from data_store.cells.dates import read_dates
from data_store.cells.numbers import MISSING
from data_store.cells.vocabulary import (
    END,
    START,
    first_named,
)
from data_store.dataset import Tables
from data_store.files.table import Table, matches
from data_store.options import ReadOptions
from data_store.reading.shape.listing import Listing, find_listing
from data_store.reading.shape.rows import named_column

_STILL_OPEN = rf"{MISSING}|present|current|now|today|open|ongoing|active|.*9999.*"


def read_membership(grid: Table, options: ReadOptions) -> Tables:
    listing = find_listing(grid, START + END, options)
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
    spare = [
        at for at in range(len(table.columns)) if at not in (start, end) and any(map(is_written_date, table.sample(at)))
    ]
    if start is None and spare and (len(spare) > 1 or end is not None or not table.header):
        start = spare.pop(0)
    if start is None:
        raise table.fault(
            "membership needs columns symbol, start and end. Rename them, or use --date-column for start."
        )
    if end is None and spare:
        end = spare[0]
    until = "have no end" if end is None else f"end at column {table.label(end)}"
    table.notes.append(f"spells start at column {table.label(start)} and {until}")
    return start, end
