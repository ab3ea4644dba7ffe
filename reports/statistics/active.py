"""A strategy's weights against the index's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from reports.errors import ReportError
from reports.inputs.long_tables import by_strategy, dated, wide_weights
from reports.inputs.record import Record


def active_weights(record: Record, names: Sequence[str]) -> dict[str, pd.DataFrame]:
    """For these strategies, weight less index weight by date and asset, on the dates that have both."""
    if record.benchmark_weights is None or not names:
        return {}

    index = wide_weights(dated(record.benchmark_weights, "benchmark_weights"))
    found = {}
    for name, rows in by_strategy(record.weights, "weights", list(record.values.columns)).items():
        if name not in names:
            continue
        held, in_index = wide_weights(rows).align(index, join="inner", axis=0)
        if held.empty:
            raise ReportError(f"benchmark_weights has none of the dates of {name!r} in weights; give it on those")
        held, in_index = held.align(in_index, axis=1, fill_value=0.0)
        found[name] = held - in_index
    return found


def active_share(active: np.ndarray) -> np.ndarray:
    """Half the sum of the sizes of each row's active weights. Cash is a position that the index does not hold."""
    return (np.abs(active).sum(axis=-1) + np.abs(active.sum(axis=-1))) / 2
