"""A table's Parquet files: one wide base, so that loading is one read, and long patches, so that updates are small."""

import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from data_store.dataset import DATED, wide
from data_store.errors import DataError
from data_store.storage.atomic import write_whole

MOST_PATCHES = 8  # beyond this, the patches are joined into one
LARGEST_PATCH_SHARE = 0.1  # of the table's cells; beyond this, a new base is written


def read_parts(folder: Path, table: str, names: list[str]) -> pd.DataFrame:
    """The table that these files hold: the first is its base, and the rest are patches in the order they apply."""
    base = _read(folder / names[0])
    if table not in DATED:
        return base.to_pandas()
    patches = [_read(folder / name) for name in names[1:]]

    base_dates = base.column(0).to_numpy()
    patched_dates = [pd.unique(patch["date"].to_numpy()) for patch in patches]
    dates = np.unique(np.concatenate([base_dates, *patched_dates]))
    symbols = base.column_names[1:]
    for patch in patches:
        symbols += patch["symbol"].combine_chunks().dictionary.to_pylist()
    place = {symbol: at for at, symbol in enumerate(dict.fromkeys(symbols))}
    values = np.full((len(dates), len(place)), np.nan, order="F")

    # The base usually has the first dates, and a slice is written much faster than a list of rows.
    comes_first = np.array_equal(dates[: len(base_dates)], base_dates)
    base_rows = slice(len(base_dates)) if comes_first else np.searchsorted(dates, base_dates)
    for at, column in enumerate(base.columns[1:]):
        values[base_rows, at] = column.to_numpy()

    for patch in patches:
        labels = patch["symbol"].combine_chunks()
        places = np.array([place[symbol] for symbol in labels.dictionary.to_pylist()])
        rows = np.searchsorted(dates, patch["date"].to_numpy())
        values[rows, places[labels.indices.to_numpy()]] = patch["value"].to_numpy()
    return wide(values, dates, place)


def next_part(
    folder: Path, table: str, new: pd.DataFrame, old: pd.DataFrame | None, names: list[str]
) -> tuple[list[str], pa.Table]:
    """Which of the files `names`, that hold `old`, to keep; and the part to add to them, to hold `new`."""
    if table not in DATED:
        return [], pa.Table.from_pandas(new, preserve_index=False)
    if old is None:
        return [], wide_arrow(new)

    if len(names) > MOST_PATCHES:
        names = names[:1]
        old = read_parts(folder, table, names)
    patch = _patch(old, new)
    if patch is not None and len(patch):
        patched_cells = len(patch) + sum(pq.read_metadata(folder / name).num_rows for name in names[1:])
        if patched_cells <= LARGEST_PATCH_SHARE * new.size:
            return names, patch
    return [], wide_arrow(new)


def wide_arrow(frame: pd.DataFrame) -> pa.Table:
    """A dated table as Arrow: a `date` column, then one for each symbol."""
    columns = [pa.array(column, from_pandas=True) for column in np.asfortranarray(frame.to_numpy()).T]
    return pa.table([pa.array(frame.index.to_numpy()), *columns], names=["date", *frame.columns])


def _patch(old: pd.DataFrame, new: pd.DataFrame) -> pa.Table | None:
    """The cells that were added or changed; None if something was removed, which a patch cannot say."""
    keeps_symbols = list(new.columns[: old.shape[1]]) == list(old.columns)
    if not keeps_symbols or not old.index.isin(new.index).all():
        return None
    before = old.reindex(index=new.index, columns=new.columns).to_numpy()
    after = new.to_numpy()
    if (np.isnan(after) & ~np.isnan(before)).any():
        return None

    changed = (before != after) & ~np.isnan(after)
    columns, rows = np.nonzero(changed.T)
    symbols = pa.array(list(new.columns), pa.string()).take(columns).dictionary_encode()
    return pa.table({"date": new.index.to_numpy()[rows], "symbol": symbols, "value": after[rows, columns]})


def write_part(folder: Path, stem: str, table: pa.Table) -> str:
    """Write a part, and return its file's name, which ends with its checksum."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=["symbol", "set", "score"], write_statistics=False)
    content = memoryview(sink.getvalue())
    name = f"{stem}-{zlib.crc32(content):08x}.parquet"
    write_whole(folder / name, content)
    return name


def _read(path: Path) -> pa.Table:
    remedy = "Restore it from a backup, read an earlier snapshot, or import into a new store."
    try:
        content = path.read_bytes()
    except FileNotFoundError:
        raise DataError(f"{path} is missing from the store. {remedy}") from None
    if not path.stem.endswith(f"{zlib.crc32(content):08x}"):
        raise DataError(f"{path} is damaged: its checksum differs from the one in its name. {remedy}")
    return pq.ParquetFile(pa.BufferReader(content)).read()
