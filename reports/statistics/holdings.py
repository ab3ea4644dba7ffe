"""What a strategy held, and where its return came from."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from reports.inputs.long_tables import wide_weights
from reports.statistics.headline import drag_by_bar
from reports.statistics.ledger_columns import COSTS
from reports.statistics.paths import Path

NO_GROUP = "No group"


def weight_matrix(rows: pd.DataFrame, path: Path, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """A strategy's weights, date by asset. Dates spent wholly in cash have no long rows, so the ledger tells them."""
    matrix = wide_weights(rows)
    life = dates[: len(path.values)]
    exposure = path.ledger.get("leverage", np.ones(len(life)))
    in_cash = life[(exposure == 0) & (path.values > 0)]
    return matrix.reindex(matrix.index.union(in_cash), fill_value=0.0)


def group_of(assets: pd.Index, groups: Mapping[str, str]) -> np.ndarray:
    return np.array([str(groups.get(asset, NO_GROUP)) for asset in assets], dtype=object)


def by_rank(weights: pd.DataFrame) -> pd.DataFrame:
    """The weight in each date's 5 largest long positions, the next 15, the next 30, the rest, and all short ones."""
    longs = -np.sort(-np.maximum(weights.to_numpy(), 0), axis=1)
    bands = {
        "Largest 5": longs[:, :5],
        "6th to 20th": longs[:, 5:20],
        "21st to 50th": longs[:, 20:50],
        "Smaller": longs[:, 50:],
        "Short": np.minimum(weights.to_numpy(), 0),
    }
    return pd.DataFrame({name: band.sum(axis=1) for name, band in bands.items() if band.any()}, index=weights.index)


def beyond_assets(path: Path, from_assets: float) -> dict[str, float]:
    """The parts of the total return that no asset earned, such as interest and costs.

    Whatever is still missing from the total is named, never spread over the rest.
    """
    parts = {
        "Interest on cash": _contribution(path, ("interest",)),
        "Costs and fees": -_contribution(path, COSTS),
    }
    missing = path.growth[-1] - 1 - from_assets - sum(parts.values())

    income = _contribution(path, ("income",))
    if abs(missing - income) < abs(missing):  # the assets' contributions were of their prices alone
        parts["Dividends"] = income
        missing -= income

    if abs(missing) > 1e-8 * path.growth.max():
        label = "Loss beyond the account's value" if path.bankrupt and missing > 0 else "Not attributed"
        parts[label] = missing
    return {name: part for name, part in parts.items() if abs(part) > 1e-10}


def _contribution(path: Path, columns: tuple[str, ...]) -> float:
    """What these amounts of the ledger added to the total return: Σ X[t−1]·amount[t] / value[t−1]."""
    return float(path.growth[:-1] @ drag_by_bar(path, columns))


def income_by_year(payments: pd.DataFrame, path: Path, dates: pd.DatetimeIndex) -> pd.DataFrame:
    """Gross, withheld and net dividends, and the gross over that year's mean value. Part years are not annualised."""
    values = pd.Series(path.values, dates[: len(path.values)])
    mean_value = values[values > 0].groupby(lambda date: date.year).mean()

    table = payments.groupby(payments["date"].dt.year)[["amount", "withheld"]].sum()
    years = table.index.union(dates[1 : len(values)].year.unique())
    table = table.reindex(years, fill_value=0.0).rename_axis("year")
    return table.assign(net=table["amount"] - table["withheld"], income_yield=table["amount"] / mean_value)
