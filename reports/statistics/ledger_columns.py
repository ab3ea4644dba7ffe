"""A record's ledger as arrays on its dates."""

import numpy as np
import pandas as pd

from reports.errors import ReportError, unknown_name
from reports.inputs.dates import as_days, day
from reports.inputs.long_tables import by_strategy
from reports.inputs.record import Record
from reports.statistics.active import active_share, active_weights

TRADING_COSTS = ("commission", "spread", "impact")
COSTS = (*TRADING_COSTS, "short_fee", "borrow_fee", "management_fee", "haircut")
AMOUNTS = ("interest", "income", "flow", *COSTS, "traded", "tax_paid", "realised")
LEVELS = ("leverage", "holdings", "active_share", "tax_accrued", "tax_deferred")

Columns = dict[str, np.ndarray]


def ledger_columns(record: Record) -> dict[str, Columns]:
    """By strategy. Where the ledger lacks `realised` or `active_share`, they come from the tables behind them."""
    names, dates = list(record.values.columns), record.values.index
    found: dict[str, Columns] = {name: {} for name in names} | _given(record.ledger, names, dates)
    sales = by_strategy(record.realised, "realised", names)
    for name in sales | by_strategy(record.lots, "lots", names):
        if "realised" not in found[name]:
            found[name]["realised"] = booked = np.zeros(len(dates))
            if (rows := sales.get(name)) is not None:
                np.add.at(booked, _rows(dates, rows["date"]), (rows["gain"] + rows["disallowed"]).to_numpy(float))
    unmeasured = [name for name in names if "active_share" not in found[name]]
    for name, active in active_weights(record, unmeasured).items():
        found[name]["active_share"] = shares = np.full(len(dates), np.nan)
        shares[_rows(dates, active.index)] = active_share(active)
    return found


def _rows(dates: pd.DatetimeIndex, days: pd.Series | pd.Index) -> np.ndarray:
    return np.minimum(dates.searchsorted(days), len(dates) - 1)


def _given(ledger: pd.DataFrame | None, names: list[str], dates: pd.DatetimeIndex) -> dict[str, Columns]:
    """Where a row is absent no money moved, and the state is unknown. A level that is never known is left out."""
    if ledger is None:
        return {}
    codes, owners = pd.factorize(ledger["strategy"])
    days = as_days(pd.Index(ledger["date"]), "ledger")
    rows = dates.get_indexer(days)
    if (rows < 0).any():
        raise ReportError(f"ledger: {day(days[rows.argmin()])} is not a date of the values; move or remove its row")
    places = codes * len(dates) + rows
    counts = np.bincount(places)
    if counts.max() > 1:
        code, row = divmod(int(counts.argmax()), len(dates))
        raise ReportError(f"ledger: {owners[code]!r} has two rows for {day(dates[row])}; add them into one")
    cells, tables = slice(len(places)) if (places == np.arange(len(places))).all() else places, {}
    for column in (*AMOUNTS, *LEVELS):
        if column in ledger.columns:
            blank = np.nan if column in LEVELS else 0.0
            tables[column] = np.full((len(owners), len(dates)), blank)
            tables[column].ravel()[cells] = ledger[column].to_numpy(dtype=float, na_value=blank)
    for owner in owners:
        if str(owner) not in names:
            raise unknown_name("strategy", str(owner), names)
    return {
        str(owner): {column: table[code] for column, table in tables.items() if not np.isnan(table[code]).all()}
        for code, owner in enumerate(owners)
    }
