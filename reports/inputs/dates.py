"""Dates: reading an index as days, and telling how often they come."""

import datetime
from collections.abc import Iterable

import numpy as np
import pandas as pd

from reports.errors import ReportError

# Periods a year, with the least and the most days that are typical between two dates.
SPACINGS = {252: (1, 4), 52: (5, 10), 12: (25, 35), 4: (80, 100), 1: (350, 380)}
BAR_NAMES = {252: "day", 365: "day", 52: "week", 12: "month", 4: "quarter", 1: "year"}


def day(date: pd.Timestamp) -> str:
    return date.date().isoformat()


def as_days(index: pd.Index, what: str) -> pd.DatetimeIndex:
    """The calendar day of each label, on its own clock. A period stands for its last day."""
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="end")
    elif not isinstance(index, pd.DatetimeIndex):
        index = pd.DatetimeIndex([_local_time(label, what) for label in index])
    if index.hasnans:
        raise ReportError(f"{what}: row {np.argmax(index.isna()) + 1} has no date; give it one or remove the row")
    return pd.DatetimeIndex(index.tz_localize(None).to_numpy().astype("datetime64[D]").astype("M8[us]"), name="date")


def _local_time(label: object, what: str) -> pd.Timestamp:
    try:
        moment = datetime.datetime.fromisoformat(label) if isinstance(label, str) else label
    except ValueError:
        moment = None
    if not isinstance(moment, datetime.date | np.datetime64):
        raise ReportError(
            f"{what}: the index must hold dates, but has {label!r}; "
            "use set_index on the date column, and pandas.to_datetime with its format"
        )
    return pd.Timestamp(moment).tz_localize(None)


def gaps_in_days(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.diff(dates.to_numpy()) / np.timedelta64(1, "D")


def periods_per_year(dates: Iterable[object]) -> int:
    """252, 365, 52, 12, 4 or 1, from the typical spacing of the dates.

    Daily dates count as 365 a year when they run through weekends. Any other spacing is a `ReportError`.
    """
    days = as_days(pd.Index(dates), "dates").unique().sort_values()
    if len(days) < 2:
        raise ReportError("at least two different days are needed to tell how often the dates come")
    gaps = gaps_in_days(days)
    typical = float(np.median(gaps))
    for periods, (least, most) in SPACINGS.items():
        if not least <= typical <= most:
            continue
        if periods != 252:
            return periods
        if typical == 1 or len(days) < 10:
            weekend = days.day_of_week >= 5
            # Markets open from Sunday to Thursday have a fifth of their dates at weekends; those always open, 2/7.
            unbroken = gaps.max() == 1 and weekend.sum() >= 2
            return 365 if unbroken or (weekend.mean() > 0.25 and days.day_of_week.nunique() == 7) else 252
    raise ReportError(
        f"the dates are typically {typical:g} days apart, which is not daily, weekly, monthly, quarterly or yearly; "
        "set periods_per_year (--periods-per-year)"
    )


def date_before(dates: pd.DatetimeIndex) -> pd.Timestamp:
    """The date one period before the first, on which a series of returns starts."""
    first, typical = dates[0], round(np.median(gaps_in_days(dates)))
    if typical >= 25:
        start = first - pd.DateOffset(months=round(typical / 30.44))
        return start + pd.offsets.MonthEnd(0) if first.is_month_end else start
    weekdays_only = typical < 5 and (dates.day_of_week < 5).all()
    return first - (pd.offsets.BDay() if weekdays_only else pd.Timedelta(days=typical))
