"""A record cut to a part of its period."""

import datetime
from dataclasses import replace
from typing import Any

import pandas as pd

from data_store.core import Finding
from reports.errors import ReportError
from reports.inputs.dates import day
from reports.inputs.long_tables import dated
from reports.inputs.record import Record

# What is known only for the whole run, or for its end.
UNDATED = ("contributions", "risk_split", "attribution", "currency_returns", "realised", "lots", "taxes")
# Tax that was accrued before the start would pass for the period's.
TAX_COLUMNS = ["tax_accrued", "tax_deferred", "realised"]


def between(record: Record, start: datetime.date | None, end: datetime.date | None) -> Record:
    """The record from its last value on or before `start`, or else its first, to its last on or before `end`."""
    dates = record.values.index
    kept = _kept_dates(dates, start, end)
    if len(kept) == len(dates):
        return record
    if len(kept) < 2:
        raise ReportError(
            f"the values run from {day(dates[0])} to {day(dates[-1])}, and fewer than two lie in the period asked for; "
            "widen it"
        )
    ended = record.values.columns[record.values.loc[kept[0]] <= 0]
    if len(ended):
        raise ReportError(f"{ended[0]!r} had reached zero by {day(kept[0])}; start on a date when it has some value")

    # What moved on a later starting date is in the starting value already.
    moved_from = kept[0] if kept[0] == dates[0] else kept[0] + pd.Timedelta(days=1)
    tables: dict[str, Any] = dict.fromkeys(UNDATED)
    for name in ("ledger", "income", "score_returns"):
        tables[name] = _rows_between(record, name, moved_from, kept[-1])
    for name in ("weights", "diagnostics", "score_history"):
        tables[name] = _rows_between(record, name, kept[0], kept[-1])
    if tables["ledger"] is not None:
        tables["ledger"] = tables["ledger"].drop(columns=TAX_COLUMNS, errors="ignore")

    return replace(
        record,
        values=record.values.loc[kept],
        benchmark=None if record.benchmark is None else record.benchmark.loc[kept],
        notes=(*record.notes, *_left_out(record)),
        **tables,
    )


def _kept_dates(dates: pd.DatetimeIndex, start: datetime.date | None, end: datetime.date | None) -> pd.DatetimeIndex:
    first = 0
    if start is not None:
        first = max(dates.searchsorted(pd.Timestamp(start), side="right") - 1, 0)
    if end is None:
        return dates[first:]
    return dates[first : dates.searchsorted(pd.Timestamp(end), side="right")]


def _rows_between(record: Record, name: str, first: pd.Timestamp, last: pd.Timestamp) -> pd.DataFrame | None:
    table = getattr(record, name)
    if table is None:
        return None
    return table[dated(table, name)["date"].between(first, last).to_numpy()]


def _left_out(record: Record) -> list[Finding]:
    """A note that names what the record has and a part of its period cannot show."""
    names = [name.replace("_", " ") for name in UNDATED if getattr(record, name) is not None]
    if record.ledger is not None and "tax_accrued" in record.ledger.columns:
        names.append("returns after tax")
    if not names:
        return []
    return [Finding.note("whole_run_only", f"Left out, as they are known only for the whole run: {', '.join(names)}.")]
