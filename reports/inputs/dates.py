"""Dates: reading an index as days, telling how often they come, and how long a year is."""

import datetime
from collections.abc import Iterable

import numpy as np
import pandas as pd

from data_store.core import PER_YEAR, frequency, typical_step
from data_store.core import periods_per_year as regular_periods
from reports.errors import ReportError

BAR_NAMES = {252: "day", 365: "day", 52: "week", 12: "month", 4: "quarter", 1: "year"}
ADJECTIVES = {periods: name for name, periods in PER_YEAR.items()}
DAYS_A_YEAR = 365.25
DAYS_A_MONTH = 30.44


class Inferred(int):
    """Periods a year that the dates told and no user set. The type survives `dataclasses.replace` on a record."""


def day(date: pd.Timestamp) -> str:
    return date.date().isoformat()


def as_days(index: pd.Index, what: str) -> pd.DatetimeIndex:
    """The calendar day of each label, on its own clock. A period stands for its last day."""
    if isinstance(index.dtype, pd.ArrowDtype) and index.dtype.kind == "M":
        index = pd.DatetimeIndex(index)
    elif isinstance(index, pd.PeriodIndex):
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


def weekdays_between(first: pd.DatetimeIndex, last: pd.DatetimeIndex) -> np.ndarray:
    """The number of weekdays after each `first` and up to its `last`."""
    a_day = np.timedelta64(1, "D")
    after_first = first.to_numpy().astype("datetime64[D]") + a_day
    after_last = last.to_numpy().astype("datetime64[D]") + a_day
    return np.busday_count(after_first, after_last)


def periods_per_year(dates: Iterable[object]) -> int:
    """252, 365, 52, 12, 4 or 1, from the typical spacing of the dates.

    Daily dates count as 365 a year when they run through weekends. Any other spacing is a `ReportError`.

    Parameters
    ----------
    dates
        The dates of a series.

    Examples
    --------
    >>> import reports
    >>> reports.periods_per_year(["2024-01-31", "2024-02-29", "2024-03-28"])
    12
    """
    days = as_days(pd.Index(dates), "dates").unique().sort_values()
    if len(days) < 2:
        raise ReportError("at least two different days are needed to tell how often the dates come")
    periods = regular_periods(days)
    if periods is None:
        raise ReportError(
            f"the dates are typically {typical_step(days):g} days apart, which is not daily, weekly, monthly, "
            "quarterly or yearly; set periods_per_year (--periods-per-year)"
        )
    return periods


def usual_spacing(dates: pd.DatetimeIndex) -> int:
    """252, 52, 12, 4 or 1: the periods a year of the frequency nearest to the dates', however irregular they are."""
    return PER_YEAR[frequency(dates) or "daily"]


def is_calendar_time(periods: float) -> bool:
    """Whether a year is 365.25 days, as on daily bars, and not a count of bars."""
    return isinstance(periods, Inferred) and periods >= 252


def observed_periods(dates: pd.DatetimeIndex, periods: float) -> float:
    """The bars a year that the dates really have, where that is over 5% from an inferred count; else `periods`."""
    years = (dates[-1] - dates[0]).days / DAYS_A_YEAR
    # In a short history a weekend, a holiday or a part of a month is 5%, and says nothing of the calendar.
    margin = max(0.05 * periods * years, 5 if periods >= 252 else 2)
    bars = len(dates) - 1
    is_unusual = isinstance(periods, Inferred) and abs(bars - periods * years) > margin
    return bars / years if is_unusual else float(periods)


def bar_years(dates: pd.DatetimeIndex, periods: float) -> np.ndarray:
    """The length of each bar, in years."""
    if is_calendar_time(periods):
        return gaps_in_days(dates) / DAYS_A_YEAR
    return np.full(len(dates) - 1, 1 / observed_periods(dates, periods))


def is_dated_on_firsts(dates: pd.DatetimeIndex) -> bool:
    return len(dates) > 1 and bool((dates.day == 1).all())


def closing_days(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The day that each date stands for. In a series of month-ends, however stamped, that is the month's last."""
    if usual_spacing(dates) > 12:
        return dates
    closes = dates + pd.offsets.MonthEnd(0) if is_dated_on_firsts(dates) else _at_month_ends(dates)
    return closes if closes.is_unique and closes.is_monotonic_increasing else dates


def _at_month_ends(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """The dates moved to their months' last days, if most of them are last trading days."""
    month_ends = dates + pd.offsets.MonthEnd(0)
    weekdays_left = weekdays_between(dates, month_ends)
    inner = weekdays_left[1:-1] if len(dates) > 2 else weekdays_left
    if np.mean(inner <= 1) < 0.8:
        return dates

    # Holidays can end a month some days early, but the first and the last date may truly lie within one.
    allowed = np.full(len(dates), 5)
    allowed[[0, -1]] = 1
    return dates.where(weekdays_left > allowed, month_ends)


def date_before(dates: pd.DatetimeIndex) -> pd.Timestamp:
    """The date one period before the first, on which a series of returns starts."""
    first = dates[0]
    step = round(typical_step(dates))
    if step >= 25:
        start = first - pd.DateOffset(months=round(step / DAYS_A_MONTH))
        is_month_end = first.day > 1 and closing_days(dates)[0].is_month_end
        return start + pd.offsets.MonthEnd(0) if is_month_end else start

    weekdays_only = step < 5 and (dates.day_of_week < 5).all()
    return first - (pd.offsets.BDay() if weekdays_only else pd.Timedelta(days=step))
