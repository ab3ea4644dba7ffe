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
    base = _read(folder / names[0])
    if table not in DATED:
        return base.to_pandas()
    dates, symbols = base.column(0).to_numpy(), base.column_names[1:]
    patches = [_read(folder / name) for name in names[1:]]
    cells = [(patch["date"].to_numpy(), patch["symbol"].combine_chunks(), patch["value"]) for patch in patches]
    all_dates = np.unique(np.concatenate([dates, *(pd.unique(days) for days, _, _ in cells)]))
    patched = (symbol for _, labels, _ in cells for symbol in labels.dictionary.to_pylist())
    place = {symbol: at for at, symbol in enumerate(dict.fromkeys([*symbols, *patched]))}
    values = np.full((len(all_dates), len(place)), np.nan, order="F")
    rows = np.searchsorted(all_dates, dates)
    for at, column in enumerate(base.columns[1:]):
        values[slice(len(rows)) if len(rows) and rows[-1] == len(rows) - 1 else rows, at] = column.to_numpy()
    for days, labels, numbers in cells:
        columns = np.array([place[symbol] for symbol in labels.dictionary.to_pylist()])[labels.indices.to_numpy()]
        values[np.searchsorted(all_dates, days), columns] = numbers.to_numpy()
    return wide(values, all_dates, place)


def next_part(
    folder: Path, table: str, new: pd.DataFrame, old: pd.DataFrame | None, names: list[str]
) -> tuple[list[str], pa.Table]:
    """Which of the files `names`, that hold `old`, to keep; and the part to add to them, to hold `new`."""
    if table not in DATED:
        return [], pa.Table.from_pandas(new, preserve_index=False)
    if old is not None and len(names) > MOST_PATCHES:
        names = names[:1]
        old = read_parts(folder, table, names)
    patch = None if old is None else _patch(old, new)
    if patch is not None:
        cells = len(patch) + sum(pq.read_metadata(folder / name).num_rows for name in names[1:])
        if 0 < cells <= LARGEST_PATCH_SHARE * new.size and len(patch):
            return names, patch
    return [], wide_arrow(new)


def wide_arrow(frame: pd.DataFrame) -> pa.Table:
    columns = [pa.array(column, from_pandas=True) for column in np.asfortranarray(frame.to_numpy()).T]
    return pa.table([pa.array(frame.index.to_numpy()), *columns], names=["date", *frame.columns])


def _patch(old: pd.DataFrame, new: pd.DataFrame) -> pa.Table | None:
    """The cells that were added or changed; None if something was removed, which a patch cannot say."""
    if list(new.columns[: old.shape[1]]) != list(old.columns) or not old.index.isin(new.index).all():
        return None
    before, after = old.reindex(index=new.index, columns=new.columns).to_numpy(), new.to_numpy()
    if (np.isnan(after) & ~np.isnan(before)).any():
        return None
    columns, rows = np.nonzero(((before != after) & ~np.isnan(after)).T)
    symbols = pa.array(list(new.columns), pa.string()).take(columns).dictionary_encode()
    return pa.table({"date": new.index.to_numpy()[rows], "symbol": symbols, "value": after[rows, columns]})


def write_part(folder: Path, stem: str, table: pa.Table) -> str:
    """Returns the file's name."""
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink, use_dictionary=["symbol", "set"], write_statistics=False)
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
