"""An index's weights by date, from a table in any unit or from a fund's holdings."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from data_store.cells.dates import read_dates
from data_store.cells.numbers import holds_text, is_missing
from data_store.cells.vocabulary import ANNOUNCED, CASH, INDEX, NOT_A_STOCK, STATEMENT, TOTAL, first_named, plain
from data_store.dataset import Tables
from data_store.errors import counted, listed
from data_store.files.table import Table
from data_store.options import ReadOptions
from data_store.reading.panel import Panel
from data_store.reading.shape.dated import Dated

_SLACK_IN_WEIGHTS = 0.05


def read_index_weights(panel: Panel) -> Tables:
    """The size of each constituent by date, in the file's unit, without cash, derivatives and totals."""
    columns = [column for column in panel.layout.columns if "weight" in plain(column.label)]
    if len(columns) != 1 or panel.options.column:
        columns = panel.main_field("weight", "value", "market_cap")
    cells = panel.read(columns, is_count=True)
    _refuse_several_indexes(panel)
    others = _rows_of_other_classes(panel)
    sizes = panel.main_frame(cells, np.where(others[:, None], np.nan, cells.values))

    cash = [symbol for symbol in sizes.columns if CASH.fullmatch(symbol) or symbol in ("-", "--")]
    if cash:
        panel.table.note("not_constituents", f"left out as cash: {listed(cash)}")
    # SUM is also a ticker, so the numbers have to agree: a total is half of a row that includes it.
    half = sizes.sum(axis=1) / 2
    totals = [name for name in sizes if TOTAL.fullmatch(name) and (sizes[name] / half).median() > 0.9]
    if totals:
        panel.table.note("not_constituents", f"left out as a total: {listed(totals)}")
    return {"index_weights": sizes.drop(columns=cash + totals)}


def without_announcements(dated: Dated, options: ReadOptions) -> tuple[Dated, pd.Series | None]:
    """The table with its `announced` column blanked, and the day on which each date's weights were announced.

    Weights add up to one, so a date's are known only when the last of them is.
    """
    table = dated.table
    at = first_named(table.labels, ANNOUNCED) if table.header else None
    if at is None or at == dated.date_column:
        return dated, None

    columns = list(table.columns)
    columns[at] = pa.array([""] * len(table))
    header = [[*row[:at], "", *row[at + 1 :]] for row in table.header]
    rest = replace(dated, table=replace(table, columns=columns, header=header))

    cells = table.text(at).dictionary_encode()
    is_given = np.array([not is_missing(cell) for cell in cells.dictionary.to_pylist()])
    rows = np.flatnonzero(is_given[cells.indices.to_numpy()])
    if not len(rows):
        return rest, None
    days = read_dates(table.body(rows, table.header), at, options, series=False)
    announced = pd.Series(days, dated.days[rows]).groupby(level=0).max()
    table.note("announced", f"column {table.label(at)} says from when {counted(len(announced), 'set')} can be known")
    return rest, announced


def with_announcements(rows: pd.DataFrame, announced: pd.Series) -> pd.DataFrame:
    """Rows of weights with the column `announced`, which is blank for the dates that have none."""
    return rows.assign(announced=announced.reindex(rows["date"]).to_numpy().astype("datetime64[us]"))


def _text_column(panel: Panel, words: tuple[str, ...]) -> int | None:
    """In a long table, the column of words with one of these labels."""
    found = first_named([column.label for column in panel.layout.columns], words)
    if panel.layout.name != "long" or found is None:
        return None
    at = panel.layout.columns[found].at
    return at if holds_text(panel.table, at) else None


def _refuse_several_indexes(panel: Panel) -> None:
    at = _text_column(panel, INDEX)
    if at is None:
        return
    names = panel.table.text(at).to_pandas()
    if names.groupby(panel.days).nunique().max() > 1 and names.nunique() <= len(names) / 2:
        problem = f"the table has several indexes: {listed(names.unique())}. Give each its own file."
        raise panel.table.fault(problem, column=at)


def _rows_of_other_classes(panel: Panel) -> np.ndarray:
    """Which rows hold cash or derivatives, by their asset class."""
    at = _text_column(panel, STATEMENT["class"])
    if at is None:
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
    if (values < 0).any():
        row, column = np.argwhere(values < 0)[0]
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
    """Say what the numbers are taken for, and warn of dates whose weights are far from adding up to a whole."""
    usual = np.median(totals)
    if usual < 2:
        unit = "fractions"
    elif usual < 110:
        unit = "percentages"
    else:
        unit = "market values"
    table.note("units", f"the numbers are taken for {unit}, and scaled to add up to 1 on each date")
    if unit == "market values":
        return

    sums = totals / 100 if unit == "percentages" else totals
    odd = np.abs(sums - 1) > _SLACK_IN_WEIGHTS
    if odd.any():
        told = (f"{total:.0%} on {date:%Y-%m-%d}" for total, date in zip(sums[odd], dates[odd], strict=True))
        table.warn("weights_incomplete", f"the weights add up to {listed(told, 3)}; constituents may be missing")
