"""Tables that come with a header and types: DataFrames and Parquet files."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from data_store.cells.date_spellings import FIRST_YEAR
from data_store.cells.vocabulary import DATE, plain
from data_store.errors import DataError, EmptyFile
from data_store.files.limits import within, within_shape
from data_store.files.table import Table
from data_store.files.workbooks import cell_text


def parquet_table(name: str, stem: str, content: bytes) -> Table:
    """The table of a Parquet file, whose size is checked before it is unpacked."""
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        metadata = file.metadata
        within_shape(name, metadata.num_rows, metadata.num_columns)
        unpacked = sum(metadata.row_group(at).total_byte_size for at in range(metadata.num_row_groups))
        within(name, "bytes when unpacked", unpacked)
        frame = file.read().to_pandas()
    except DataError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise DataError(f"{name} is a damaged or unfinished Parquet file ({error}). Get a fresh copy.") from None
    return frame_table(name, stem, frame)


def frame_table(name: str, stem: str, frame: pd.DataFrame) -> Table:
    """The table of a DataFrame. The levels of its index become the first columns, unless it only counts the rows."""
    if frame.empty:
        raise EmptyFile(f"{name} is empty.")
    levels = []
    if not _only_counts_rows(frame):
        levels = [frame.index.get_level_values(at) for at in range(frame.index.nlevels)]

    header = []
    for at in range(frame.columns.nlevels):
        labels = [_label(label) for label in frame.columns.get_level_values(at)]
        header.append([""] * len(levels) + labels)
    for at, level in enumerate(levels):
        header[-1][at] = _label(level.name)

    columns = [_column(level) for level in levels] + [_column(values) for _, values in frame.items()]
    return Table(name, stem, columns, np.arange(1, len(frame) + 1), header, unit="row")


def _label(label: object) -> str:
    return "" if label is None else cell_text(label).strip()


def _only_counts_rows(frame: pd.DataFrame) -> bool:
    if frame.index.name is not None or not pd.api.types.is_integer_dtype(frame.index):
        return False
    has_date_label = any(plain(str(label)) in DATE for label in frame.columns)
    has_date_type = any(dtype.kind == "M" for dtype in frame.dtypes)
    # Larger numbers may be years, or dates such as 202401.
    return has_date_label or has_date_type or frame.index.min() < FIRST_YEAR


def _column(values: pd.Series | pd.Index) -> pa.Array:
    """Numbers and time stamps as they are, and anything else as text."""
    if isinstance(values.dtype, pd.PeriodDtype):
        values = pd.PeriodIndex(values).to_timestamp(how="end").normalize()
    if values.dtype.kind in "fiuM":
        column = pa.array(values, from_pandas=True)
        return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
    codes, distinct = pd.factorize(values)
    texts = pa.array([cell_text(cell) or None for cell in distinct], pa.string())
    return texts.take(pa.array(codes, mask=codes < 0))
