"""What a store holds, series by series."""

import pandas as pd

from data_store.dataset import DATED, Tables
from data_store.periods import frequency


def contents_of(tables: Tables) -> pd.DataFrame:
    rows: list[tuple[object, ...]] = []
    for name, table in tables.items():
        series = {}
        if name in DATED:
            series = {symbol: table.index[quoted] for symbol, quoted in table.notna().items() if quoted.any()}
        elif name == "index_weights":
            series = {key: pd.DatetimeIndex(own.unique()).sort_values() for key, own in table.groupby("set")["date"]}
        elif name not in ("identifiers", "corrections"):
            rows += [(s, name, "", pd.NaT, pd.NaT, n) for s, n in table["symbol"].value_counts(sort=False).items()]
        rows += [(s, name, frequency(dates) or "", dates[0], dates[-1], len(dates)) for s, dates in series.items()]
    return pd.DataFrame(rows, columns=["symbol", "kind", "frequency", "first", "last", "rows"])
