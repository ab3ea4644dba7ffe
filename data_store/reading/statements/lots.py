"""One symbol's rows as shares and tax lots, with nothing counted twice."""

import math
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.errors import listed
from data_store.findings import Finding
from data_store.reading.statements.columns import NO_DATE
from data_store.reading.statements.positions import PositionRow

_OVER_A_YEAR = pd.Timedelta(days=367)
_NO_SHARES = 1e-6
_NO_COST = 0.01


class AssumedLots(NamedTuple):
    """The rows of a table of lots whose date, and those whose cost, the file left blank."""

    dates: frozenset[int] = frozenset()
    costs: frozenset[int] = frozenset()

    def followed_by(self, other: "AssumedLots", first_row: int) -> "AssumedLots":
        """Those of a longer table, in which the other's rows begin at `first_row`."""
        dates = {first_row + row for row in other.dates}
        costs = {first_row + row for row in other.costs}
        return AssumedLots(self.dates | dates, self.costs | costs)


def without_summaries(rows: list[PositionRow]) -> list[PositionRow]:
    """Of the rows of one symbol, those that add up to the position: its lots, where a summary stands over them."""
    if len(rows) == 1:
        return rows
    lots = [row for row in rows if row.kind == "lot"]
    summaries = [row for row in rows if row.kind != "lot"]
    if not lots and len({id(row.table) for row in rows}) > 1:  # a table of positions, and another of their lots
        lots = [row for row in rows if row.acquired is not None]
        summaries = [row for row in rows if row.acquired is None]
    if not lots or not summaries:
        return rows[1:] if _first_sums_up_the_rest(rows) else rows

    shares_left = sum(row.shares for row in summaries) - sum(row.shares for row in lots)
    cost_left = sum(row.cost for row in summaries) - sum(row.cost for row in lots)
    if all(map(_is_dated, summaries)) and (abs(shares_left) > _NO_SHARES or abs(cost_left) > _NO_COST):
        return rows  # the symbol is only written on the first of its lots
    if abs(shares_left) < _NO_SHARES:
        return lots
    first = summaries[0]
    return [
        *lots,
        first._replace(shares=shares_left, value=shares_left * first.price, cost=cost_left, acquired=NO_DATE),
    ]


def _first_sums_up_the_rest(rows: list[PositionRow]) -> bool:
    first, *others = rows
    adds_up = math.isclose(first.shares, sum(row.shares for row in others))
    is_another_lot = len(others) == 1 and abs(first.cost - others[0].cost) > _NO_COST
    return adds_up and not _is_dated(first) and all(map(_is_dated, others)) and not is_another_lot


def _is_dated(row: PositionRow) -> bool:
    return row.acquired is not None and not np.isnat(row.acquired)


def no_lots() -> pd.DataFrame:
    return _NO_LOTS.copy()


def unknown_lots(shares: pd.Series) -> pd.DataFrame:
    """One lot for each position, with no date and no cost."""
    return _table(shares.index.tolist(), shares.tolist(), np.full(len(shares), NO_DATE), [math.nan] * len(shares))


def lot_table(
    rows: list[PositionRow], date: pd.Timestamp | None, notes: list[Finding]
) -> tuple[pd.DataFrame, AssumedLots]:
    """The rows as lots, oldest first; none if the file dates no purchase. `date` is that of the export."""
    if all(row.acquired is None for row in rows):
        return no_lots(), AssumedLots()

    acquired = np.array([NO_DATE if row.acquired is None else row.acquired for row in rows], NO_DATE.dtype)
    is_undated = np.isnat(acquired)
    if undated := dict.fromkeys(row.symbol for row in compress(rows, is_undated)):
        if date is not None:  # Otherwise they stay blank, for whoever knows the account's date.
            acquired[is_undated] = (date - _OVER_A_YEAR).to_datetime64()
        text = f"no purchase date for {listed(undated)}: assumed long-term, as if bought over a year before"
        notes.append(Finding.warning("lot_undated", text))

    is_costless = np.isnan([row.cost for row in rows])
    if costless := dict.fromkeys(row.symbol for row in compress(rows, is_costless)):
        text = f"no cost for {listed(costless)}: assumed to be today's value, where the file has one"
        notes.append(Finding.warning("lot_without_cost", text))
    costs = [row.shares * row.price if math.isnan(row.cost) else row.cost for row in rows]

    lots = _table([row.symbol for row in rows], [row.shares for row in rows], acquired, costs)
    lots = lots.sort_values(["symbol", "acquired"], kind="stable")
    assumed = AssumedLots(
        dates=frozenset(np.flatnonzero(is_undated[lots.index]).tolist()),
        costs=frozenset(np.flatnonzero(is_costless[lots.index]).tolist()),
    )
    return lots.reset_index(drop=True), assumed


def _table(symbols: list[str], shares: list[float], acquired: np.ndarray, costs: list[float]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "symbol": pd.array(symbols, dtype=str),
            "shares": np.array(shares, float),
            "acquired": acquired,
            "cost": np.array(costs, float),
        }
    )


_NO_LOTS = _table([], [], np.empty(0, "datetime64[us]"), [])
