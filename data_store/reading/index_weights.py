"""An index's weights by date, from a table in any unit or from a fund's holdings."""

import numpy as np
import pandas as pd

from data_store.cells.numbers import holds_text
from data_store.cells.vocabulary import CASH, INDEX, NOT_A_STOCK, STATEMENT, TOTAL, first_named, plain
from data_store.dataset import Tables
from data_store.errors import listed
from data_store.files.table import Table
from data_store.reading.panel import Panel


def read_index_weights(panel: Panel) -> Tables:
    weights = [column for column in panel.layout.columns if "weight" in plain(column.label)]
    by_name = len(weights) == 1 and not panel.options.column
    columns = weights if by_name else panel.main_field("weight", "value", "market_cap")
    cells = panel.read({"weights": columns}, counts=("weights",))["weights"]
    _refuse_several_indexes(panel)
    others = _rows_of_other_classes(panel)
    sizes = panel.main_frame(cells, np.where(others[:, None], np.nan, cells.values) if others.any() else None)
    if cash := [symbol for symbol in sizes.columns if CASH.fullmatch(symbol) or symbol in ("-", "--")]:
        panel.table.note("not_constituents", f"left out as cash: {listed(cash)}")
    # SUM is also a ticker, so the numbers have to agree.
    half = sizes.sum(axis=1) / 2
    if totals := [name for name in sizes if TOTAL.fullmatch(name) and (sizes[name] / half).median() > 0.9]:
        panel.table.note("not_constituents", f"left out as a total: {listed(totals)}")
    return {"index_weights": sizes.drop(columns=cash + totals)}


def _text_column(panel: Panel, words: tuple[str, ...]) -> int | None:
    """In a long table, the column of words with one of these labels."""
    if panel.layout.name != "long":
        return None
    found = first_named([column.label for column in panel.layout.columns], words)
    at = None if found is None else panel.layout.columns[found].at
    return at if at is not None and holds_text(panel.table, at) else None


def _refuse_several_indexes(panel: Panel) -> None:
    if (at := _text_column(panel, INDEX)) is not None:
        names = panel.table.text(at).to_pandas()
        if names.groupby(panel.days).nunique().max() > 1 and names.nunique() <= len(names) / 2:
            problem = f"the table has several indexes: {listed(names.unique())}. Give each its own file."
            raise panel.table.fault(problem, column=at)


def _rows_of_other_classes(panel: Panel) -> np.ndarray:
    if (at := _text_column(panel, STATEMENT["class"])) is None:
        return np.zeros(len(panel.days), bool)
    classes = panel.table.text(at).to_pandas()
    if others := [name for name in classes.unique() if NOT_A_STOCK.search(name)]:
        panel.table.note(
            "not_constituents", f"left out as cash or derivatives: the rows of {listed(map(repr, others))}"
        )
    return classes.isin(others).to_numpy()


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
    table.note("units", f"the numbers are taken for {unit}, and scaled to add up to 1 on each date")
    if whole and (odd := np.abs(totals / whole - 1) > 0.05).any():
        shares = (
            f"{total / whole:.0%} on {date:%Y-%m-%d}" for total, date in zip(totals[odd], dates[odd], strict=True)
        )
        table.warn("weights_incomplete", f"the weights add up to {listed(shares, 3)}; constituents may be missing")
