"""The optional tables of a record: their columns, and their rows by strategy."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from reports.errors import ReportError, unknown_name
from reports.inputs.dates import as_days

REQUIRED_COLUMNS = {
    "ledger": ("strategy", "date"),
    "flows": ("strategy", "date", "amount"),
    "weights": ("strategy", "date", "asset", "weight"),
    "contributions": ("strategy", "asset", "contribution"),
    "diagnostics": ("strategy", "date", "name", "value"),
    "events": ("strategy", "date", "kind", "asset", "detail"),
    "findings": ("symbol", "date", "kind", "detail"),
    "audit": ("strategy", "largest_difference", "detail"),
    "benchmark_weights": ("date", "asset", "weight"),
    "risk_split": ("strategy", "asset", "contribution"),
    "attribution": ("strategy", "group", "allocation", "selection", "interaction"),
    "score_history": ("strategy", "date", "score", "ic_1"),
    "score_returns": ("strategy", "date", "contribution"),
    "income": ("strategy", "date", "asset", "amount", "withheld"),
    "currency_returns": ("strategy", "currency", "local", "currency_effect"),
    "realised": ("strategy", "date", "asset", "gain", "disallowed", "term"),
    "lots": ("strategy", "asset", "acquired", "shares", "basis", "value"),
    "taxes": (
        "strategy",
        "year",
        "short_term",
        "long_term",
        "qualified_dividends",
        "ordinary_dividends",
        "income_offset",
        "carried_short",
        "carried_long",
        "tax",
    ),
}


def checked_table(table: object, name: str) -> pd.DataFrame | None:
    """The table if it has the required columns, or None if it has no rows."""
    required = REQUIRED_COLUMNS[name]
    if table is None:
        return None
    if not isinstance(table, pd.DataFrame):
        raise ReportError(f"{name} must be a DataFrame with the columns {', '.join(required)}")
    if table.empty:
        return None
    missing = [column for column in required if column not in table.columns]
    if missing:
        raise ReportError(f"{name} has no column {missing[0]!r}; it needs {', '.join(required)}")
    return table


def dated(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table with its `date` column, if it has one, as calendar days."""
    if "date" not in table.columns:
        return table
    return table.assign(date=as_days(pd.Index(table["date"]), name))


def with_net_flow(ledger: pd.DataFrame) -> pd.DataFrame:
    """The ledger with a `flow` of `inflow` less `outflow` on the rows that have only those."""
    if "inflow" not in ledger and "outflow" not in ledger:
        return ledger
    gross = ledger.reindex(columns=["flow", "inflow", "outflow"]).astype(float)
    if (gross[["inflow", "outflow"]] < 0).any(axis=None):
        raise ReportError("ledger: `inflow` and `outflow` cannot be negative; give signed amounts as `flow`")
    net = gross["inflow"].fillna(0) - gross["outflow"].fillna(0)
    return ledger.assign(flow=np.where(gross["flow"].isna(), net, gross["flow"]))


def net_flows(ledger: pd.DataFrame | None) -> pd.DataFrame:
    """A ledger's deposits less withdrawals, by date and strategy, for the strategies that have any."""
    if ledger is not None:
        ledger = with_net_flow(ledger)
    if ledger is None or "flow" not in ledger:
        return pd.DataFrame()
    moved = ledger[ledger["flow"].to_numpy(dtype=float, na_value=0.0) != 0]
    if moved.empty:
        return pd.DataFrame()
    moved = dated(moved, "ledger").astype({"strategy": str, "flow": float})
    return moved.pivot_table("flow", "date", "strategy", aggfunc="sum", fill_value=0.0)


def by_strategy(table: pd.DataFrame | None, name: str, strategies: Sequence[str]) -> dict[str, pd.DataFrame]:
    """The rows of each strategy that has any, in the order of `strategies`."""
    if table is None:
        return {}
    found = {str(owner): rows for owner, rows in dated(table, name).groupby("strategy", observed=True)}
    unknown = found.keys() - set(strategies)
    if unknown:
        raise unknown_name(f"strategy for the {name} of", min(unknown), strategies)
    return {owner: found[owner] for owner in strategies if owner in found}


def wide_weights(rows: pd.DataFrame) -> pd.DataFrame:
    """A table of date by asset, from rows of `date`, `asset` and `weight`."""
    positions, dates = pd.factorize(rows["date"], sort=True)
    columns, assets = pd.factorize(rows["asset"], sort=True)
    weights = np.zeros((len(dates), len(assets)))
    np.add.at(weights, (positions, columns), rows["weight"].to_numpy(float))
    return pd.DataFrame(weights, index=pd.DatetimeIndex(dates), columns=assets.astype(str))
