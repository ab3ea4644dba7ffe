"""An index's weights by date, from a table in any unit or from a fund's holdings."""

import numpy as np
import pandas as pd

from data_store.cells.vocabulary import CASH, plain
from data_store.dataset import Tables
from data_store.errors import listed
from data_store.files.table import Table
from data_store.reading.panel import Panel


def read_index_weights(panel: Panel) -> Tables:
    weights = [column for column in panel.layout.columns if "weight" in plain(column.label)]
    by_name = len(weights) == 1 and not panel.options.column
    columns = weights if by_name else panel.main_field("weight", "value", "market_cap")
    cells = panel.read({"weights": columns}, counts=("weights",))["weights"]
    sizes = panel.main_frame(cells)
    if cash := [symbol for symbol in sizes.columns if CASH.fullmatch(symbol)]:
        panel.table.notes.append(f"left out as cash: {listed(cash)}")
    return {"index_weights": sizes.drop(columns=cash)}


def weight_rows(sizes: pd.DataFrame, name: str, table: Table) -> pd.DataFrame:
    """Percentages, fractions or market values by date and symbol, as rows whose weights add up to 1 on each date."""
    values = sizes.to_numpy()
    for row, column in np.argwhere(values < 0)[:1]:
        where = f"{sizes.columns[column]} on {sizes.index[row]:%Y-%m-%d}"
        raise table.fault(
            f"the weight of {where} is {values[row, column]:g}, but an index holds no shorts. Correct it."
        )
    rows, columns = np.nonzero(values > 0)
    if not len(rows):
        raise table.fault("no weight is above zero. Choose the weights with --column.")
    totals = np.nansum(values, axis=1)
    _note_unit(totals[totals > 0], sizes.index[totals > 0], table)
    weights = values[rows, columns] / totals[rows]
    return pd.DataFrame({"set": name, "date": sizes.index[rows], "symbol": sizes.columns[columns], "weight": weights})


def _note_unit(totals: np.ndarray, dates: pd.Index, table: Table) -> None:
    usual = np.median(totals)
    whole, unit = (1, "fractions") if usual < 2 else (100, "percentages") if usual < 110 else (None, "market values")
    table.notes.append(f"the numbers are taken for {unit}, and scaled to add up to 1 on each date")
    if whole and (odd := np.abs(totals / whole - 1) > 0.05).any():
        shares = (
            f"{total / whole:.0%} on {date:%Y-%m-%d}" for total, date in zip(totals[odd], dates[odd], strict=True)
        )
        table.notes.append(f"warning: the weights add up to {listed(shares, 3)}; constituents may be missing")
