"""Writing prices out so that they read back exactly."""

from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from data_store.cells.symbols import FORMULA_START
from data_store.errors import DataError
from data_store.storage.atomic import draft_of
from data_store.storage.parts import wide_arrow


def write_prices(prices: pd.DataFrame, path: Path) -> None:
    """Write a wide table as CSV or Parquet, as the suffix of `path` says."""
    suffix = path.suffix.lower()
    if suffix == ".parquet":
        sink = pa.BufferOutputStream()
        pq.write_table(wide_arrow(prices), sink)
        content = sink.getvalue().to_pybytes()
    elif suffix == ".csv":
        # The apostrophe keeps a spreadsheet from running a symbol as a formula; the reader takes it off again.
        guarded = prices.rename(columns=lambda symbol: f"'{symbol}" if symbol[0] in FORMULA_START else symbol)
        content = guarded.to_csv(lineterminator="\n").encode()
    else:
        raise DataError(f"{path}: prices are exported as .csv or .parquet. End the name with one of those.")
    if path.is_dir():
        raise DataError(f"{path} is a folder. Name a file.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with draft_of(path) as draft:
        draft.write_bytes(content)
