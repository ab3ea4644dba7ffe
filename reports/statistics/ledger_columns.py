"""A record's ledger as arrays on its dates."""

import numpy as np
import pandas as pd

from reports.errors import ReportError, unknown_name
from reports.inputs.dates import as_days, day
from reports.inputs.long_tables import by_strategy, with_net_flow
from reports.inputs.record import Record
from reports.statistics.active import active_share, active_weights

TRADING_COSTS = ("commission", "spread", "impact")
COSTS = (*TRADING_COSTS, "short_fee", "borrow_fee", "management_fee", "haircut")
# Money that moved on a date.
FLOWS = ("flow", "inflow", "outflow")
AMOUNTS = ("interest", "income", "settled", *FLOWS, *COSTS, "traded", "tax_paid", "realised")
# The state at a date's close.
LEVELS = ("carried", "leverage", "holdings", "active_share", "tax_accrued", "tax_deferred")

Columns = dict[str, np.ndarray]


def ledger_columns(record: Record) -> dict[str, Columns]:
    """Each strategy's columns. Where the ledger lacks `realised` or `active_share`, other tables supply them."""
    names = list(record.values.columns)
    dates = record.values.index
    found: dict[str, Columns] = {name: {} for name in names}
    if record.ledger is not None:
        found |= _given(with_net_flow(record.ledger), names, dates)

    sales = by_strategy(record.realised, "realised", names)
    lots = by_strategy(record.lots, "lots", names)
    for name in sales | lots:
        if "realised" not in found[name]:
            found[name]["realised"] = _realised_by_date(sales.get(name), dates)

    unmeasured = [name for name in names if "active_share" not in found[name]]
    for name, active in active_weights(record, unmeasured).items():
        shares = np.full(len(dates), np.nan)
        shares[_rows(dates, active.index)] = active_share(active.to_numpy())
        found[name]["active_share"] = shares
    return found


def _realised_by_date(sales: pd.DataFrame | None, dates: pd.DatetimeIndex) -> np.ndarray:
    booked = np.zeros(len(dates))
    if sales is not None:
        allowed = sales["gain"] + sales["disallowed"]
        np.add.at(booked, _rows(dates, sales["date"]), allowed.to_numpy(float))
    return booked


def _rows(dates: pd.DatetimeIndex, days: pd.Series | pd.Index) -> np.ndarray:
    """The row of the first date on or after each day, or the last row."""
    return np.minimum(dates.searchsorted(days), len(dates) - 1)


def _given(ledger: pd.DataFrame, names: list[str], dates: pd.DatetimeIndex) -> dict[str, Columns]:
    """The columns that the ledger has, by strategy.

    Where a row is absent no money moved, and the state is unknown. A level that is never known is left out.
    """
    owner_of_row, owners = pd.factorize(ledger["strategy"])
    days = as_days(pd.Index(ledger["date"]), "ledger")
    date_of_row = dates.get_indexer(days)
    if (date_of_row < 0).any():
        stray = days[date_of_row.argmin()]
        raise ReportError(f"ledger: {day(stray)} is not a date of the values; move or remove its row")

    counts = np.bincount(owner_of_row * len(dates) + date_of_row)
    if counts.max() > 1:
        number, row = divmod(int(counts.argmax()), len(dates))
        raise ReportError(f"ledger: {owners[number]!r} has two rows for {day(dates[row])}; add them into one")
    for owner in owners:
        if str(owner) not in names:
            raise unknown_name("strategy", str(owner), names)

    found: dict[str, Columns] = {str(owner): {} for owner in owners}
    for column in (*AMOUNTS, *LEVELS):
        if column not in ledger.columns:
            continue
        blank = np.nan if column in LEVELS else 0.0
        table = np.full((len(owners), len(dates)), blank)
        table[owner_of_row, date_of_row] = ledger[column].to_numpy(dtype=float, na_value=blank)
        for owner, by_date in zip(owners, table, strict=True):
            if not np.isnan(by_date).all():
                found[str(owner)][column] = by_date
    return found
