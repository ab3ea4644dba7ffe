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
    """Date by asset, from one strategy's long rows. Dates spent wholly in cash have no rows; the ledger tells them."""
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
    bands = {"Largest 5": longs[:, :5], "6th to 20th": longs[:, 5:20], "21st to 50th": longs[:, 20:50]}
    bands |= {"Smaller": longs[:, 50:], "Short": np.minimum(weights.to_numpy(), 0)}
    return pd.DataFrame({name: band.sum(axis=1) for name, band in bands.items() if band.any()}, index=weights.index)


def beyond_assets(path: Path, from_assets: float) -> dict[str, float]:
    """The parts of the total return that no asset earned: Σ X[t−1]·amount[t]/value[t−1] for interest and for costs.

    Whatever is still missing from the total is named, never spread over the rest.
    """
    parts = {
        "Interest on cash": float(path.growth[:-1] @ drag_by_bar(path, ("interest",))),
        "Costs and fees": -float(path.growth[:-1] @ drag_by_bar(path, COSTS)),
    }
    missing = path.growth[-1] - 1 - from_assets - sum(parts.values())
    income = float(path.growth[:-1] @ drag_by_bar(path, ("income",)))
    if abs(missing - income) < abs(missing):  # the assets' contributions were of their prices alone
        parts["Dividends"], missing = income, missing - income
    if abs(missing) > 1e-8 * path.growth.max():
        parts["Loss beyond the account's value" if path.bankrupt and missing > 0 else "Not attributed"] = missing
    return {name: part for name, part in parts.items() if abs(part) > 1e-10}
