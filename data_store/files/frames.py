"""Tables that come with a header and types: DataFrames and Parquet files."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from data_store.cells.vocabulary import DATE, plain
from data_store.errors import DataError, EmptyFile
from data_store.files.limits import within, within_shape
from data_store.files.table import Table
from data_store.files.workbooks import cell_text


def parquet_table(name: str, stem: str, content: bytes) -> Table:
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        about = file.metadata
        within_shape(name, about.num_rows, about.num_columns)
        within(
            name, "bytes when unpacked", sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
        )
        frame = file.read().to_pandas()
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise DataError(f"{name} is a damaged or unfinished Parquet file ({error}). Get a fresh copy.") from None
    return frame_table(name, stem, frame)


def frame_table(name: str, stem: str, frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise EmptyFile(f"{name} is empty.")
    levels = [] if _only_counts_rows(frame) else [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]
    header = [
        [""] * len(levels) + [_label(label) for label in frame.columns.get_level_values(at)]
        for at in range(frame.columns.nlevels)
    ]
    for at, level in enumerate(levels):
        header[-1][at] = _label(level.name)
    columns = [_column(values) for values in (*levels, *(column for _, column in frame.items()))]
    return Table(name, stem, columns, np.arange(1, len(frame) + 1), header, unit="row")


def _label(label: object) -> str:
    return "" if label is None else cell_text(label).strip()


def _only_counts_rows(frame: pd.DataFrame) -> bool:
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        return False
    dated = any(plain(str(label)) in DATE for label in frame.columns) or any(t.kind == "M" for t in frame.dtypes)
    return dated or frame.index.min() < 1700  # larger numbers may be years, or dates such as 202401


def _column(values: pd.Series | pd.Index) -> pa.Array:
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp(how="end").normalize()
    if values.dtype.kind in "fiuM":
        column = pa.array(values, from_pandas=True)
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    codes, distinct = pd.factorize(values)
    return pa.array([cell_text(cell) or None for cell in distinct], pa.string()).take(pa.array(codes, mask=codes < 0))
