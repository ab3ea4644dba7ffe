"""Values as JSON can hold them."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from backtest.live.accounts.precision import whole_if_possible
from data_store.core import Finding


def plain(value: Any) -> Any:
    """A table becomes a list of rows, a date its ISO text, and a number that is not finite None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, Finding):
        return value.to_dict()
    if isinstance(value, str):
        return str(value)
    if isinstance(value, pd.DataFrame):
        return _plain_rows(value)
    if isinstance(value, Mapping | pd.Series):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, tuple | list):
        return [plain(each) for each in value]
    if value is pd.NaT:
        return None
    if isinstance(value, dt.date):
        return value.isoformat()[:10]  # A timestamp is a date too, and here always one of midnight.
    return value


def _plain_rows(table: pd.DataFrame) -> list[dict[str, Any]]:
    columns = {name: _plain_cells(column) for name, column in table.items()}
    if "shares" in columns:
        columns["shares"] = [None if shares is None else whole_if_possible(shares) for shares in columns["shares"]]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _plain_cells(column: pd.Series) -> list[Any]:
    """A column's cells. Numbers and text, which are nearly all of a large signal, are converted a column at a time."""
    if column.dtype == np.float64:
        numbers = column.to_numpy()
        return np.where(np.isfinite(numbers), numbers.astype(object), np.array(None)).tolist()
    if isinstance(column.dtype, pd.StringDtype):
        return column.to_numpy(dtype=object, na_value=None).tolist()
    return [plain(cell) for cell in column.tolist()]
