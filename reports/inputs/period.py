"""A record cut to a part of its period."""

import datetime
from dataclasses import replace
from typing import Any

import pandas as pd

from reports.errors import ReportError
from reports.inputs.dates import day
from reports.inputs.long_tables import dated
from reports.inputs.record import Record

# What is known only for the whole run, or for its end.
UNDATED = ("contributions", "risk_split", "attribution", "currency_returns", "realised", "lots", "taxes")
# Tax that was accrued before the start would pass for the period's.
TAX_COLUMNS = ["tax_accrued", "tax_deferred", "realised"]


def between(record: Record, start: datetime.date | None, end: datetime.date | None) -> Record:
    """From the last value on or before `start`, or else the first, to the last on or before `end`."""
    dates = record.values.index
    first = 0 if start is None else max(dates.searchsorted(pd.Timestamp(start), side="right") - 1, 0)
    kept = dates[first:] if end is None else dates[first : dates.searchsorted(pd.Timestamp(end), side="right")]
    if len(kept) == len(dates):
        return record
    if len(kept) < 2:
        raise ReportError(
            f"the values run from {day(dates[0])} to {day(dates[-1])}, and fewer than two lie in the period asked for; "
            "widen it"
        )
    for name in record.values.columns[record.values.loc[kept[0]] == 0]:
        raise ReportError(f"{name!r} had reached zero by {day(kept[0])}; start earlier")

    def within(name: str, since: pd.Timestamp) -> pd.DataFrame | None:
        table = getattr(record, name)
        return None if table is None else table[dated(table, name)["date"].between(since, kept[-1]).to_numpy()]

    # What moved on a later starting date is in the starting value already.
    moved_from = kept[0] + pd.Timedelta(days=int(first > 0))
    tables: dict[str, Any] = {name: within(name, moved_from) for name in ("ledger", "income")}
    tables |= {name: within(name, kept[0]) for name in ("weights", "diagnostics")}
    left_out = [name.replace("_", " ") for name in UNDATED if getattr(record, name) is not None]
    if (ledger := tables["ledger"]) is not None and "tax_accrued" in ledger.columns:
        left_out.append("returns after tax")
    tables["ledger"] = None if ledger is None else ledger.drop(columns=TAX_COLUMNS, errors="ignore")
    tables |= dict.fromkeys(UNDATED)
    notes = [f"Left out, as they are known only for the whole run: {', '.join(left_out)}."] if left_out else []
    return replace(
        record,
        values=record.values.loc[kept],
        benchmark=None if record.benchmark is None else record.benchmark.loc[kept],
        notes=(*record.notes, *notes),
        **tables,
    )
