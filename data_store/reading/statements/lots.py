"""One symbol's rows as shares and tax lots, with nothing counted twice."""

import math

import numpy as np
import pandas as pd

from data_store.errors import listed
from data_store.findings import Finding
from data_store.reading.statements.positions import NO_DATE, Row

_OVER_A_YEAR = pd.Timedelta(days=367)


def without_summaries(rows: list[Row]) -> list[Row]:
    """Of the rows of one symbol, those that add up to the position: its lots, where a summary stands over them."""
    if len(rows) == 1:
        return rows
    lots, summaries = [row for row in rows if row.kind == "lot"], [row for row in rows if row.kind != "lot"]
    if not lots and len({id(row.place[0]) for row in rows}) > 1:  # a table of positions, and another of their lots
        lots, summaries = ([row for row in rows if (row.acquired is None) == wanted] for wanted in (False, True))
    if not (lots and summaries):
        first, *others = rows
        adds_up = math.isclose(first.shares, sum(row.shares for row in others))
        is_summary = adds_up and not _is_dated(first) and all(map(_is_dated, others))
        return others if is_summary and not (len(others) == 1 and abs(first.cost - others[0].cost) > 0.01) else rows
    rest = sum(row.shares for row in summaries) - sum(row.shares for row in lots)
    cost = sum(row.cost for row in summaries) - sum(row.cost for row in lots)
    if all(map(_is_dated, summaries)) and (abs(rest) > 1e-6 or abs(cost) > 0.01):
        return rows  # the symbol is only written on the first of its lots
    if abs(rest) < 1e-6:
        return lots
    return [*lots, summaries[0]._replace(shares=rest, cost=cost, acquired=NO_DATE)]


def _is_dated(row: Row) -> bool:
    return row.acquired is not None and not np.isnat(row.acquired)


def no_lots() -> pd.DataFrame:
    return _NO_LOTS.copy()


def unknown_lots(shares: pd.Series) -> pd.DataFrame:
    return _table(shares.index.tolist(), shares.tolist(), np.full(len(shares), NO_DATE), [math.nan] * len(shares))


def lot_table(rows: list[Row], date: pd.Timestamp | None, notes: list[Finding]) -> pd.DataFrame:
    """The rows as lots, oldest first; none if the file dates no purchase."""
    if all(row.acquired is None for row in rows):
        return no_lots()
    acquired = np.array([row.acquired if _is_dated(row) else NO_DATE for row in rows])
    if (unknown := np.isnat(acquired)).any():
        if date is not None:  # Otherwise they stay blank, for whoever knows the account's date.
            acquired[unknown] = (date - _OVER_A_YEAR).to_datetime64()
        names = listed(dict.fromkeys(rows[at].symbol for at in np.flatnonzero(unknown)))
        notes.append(
            Finding.warning(
                "lot_undated", f"no purchase date for {names}: assumed long-term, as if bought over a year before"
            )
        )
    if costless := dict.fromkeys(row.symbol for row in rows if math.isnan(row.cost)):
        notes.append(
            Finding.warning(
                "lot_without_cost",
                f"no cost for {listed(costless)}: assumed to be today's value, where the file has one",
            )
        )
    costs = [row.shares * row.price if math.isnan(row.cost) else row.cost for row in rows]
    lots = _table([row.symbol for row in rows], [row.shares for row in rows], acquired, costs)
    return lots.sort_values(["symbol", "acquired"], kind="stable", ignore_index=True)


def _table(symbols: list[str], shares: list[float], acquired: np.ndarray, costs: list[float]) -> pd.DataFrame:
    columns = {"symbol": pd.array(symbols, dtype=str), "shares": np.array(shares, float), "acquired": acquired}
    return pd.DataFrame(columns | {"cost": np.array(costs, float)})


_NO_LOTS = _table([], [], np.empty(0, "datetime64[us]"), [])
