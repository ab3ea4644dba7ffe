"""Periods and sessions. The end of a period comes from here, never from where the data stops."""

import datetime as dt
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from data_store.core import MONTHS
from strategies.core import nearest

if TYPE_CHECKING:
    from exchange_calendars import ExchangeCalendar

_A_DAY = np.timedelta64(1, "D")
_A_WEEK = 7 * _A_DAY
_A_MONTH = dt.timedelta(days=31)
_A_MONDAY = np.datetime64("1970-01-05")


def period_numbers(days: np.ndarray, period: str) -> np.ndarray:
    """A count that goes up by one with each period. Weeks start on Monday."""
    if period in MONTHS:
        return days.astype("datetime64[M]").astype(np.int64) // MONTHS[period]
    length = _A_WEEK if period == "weekly" else _A_DAY
    return (days - _A_MONDAY) // length


def period_ends(numbers: np.ndarray, period: str) -> np.ndarray:
    """The last calendar day of each numbered period."""
    if period in MONTHS:
        next_month = ((numbers + 1) * MONTHS[period]).astype("datetime64[M]")
        return next_month.astype("datetime64[D]") - _A_DAY
    length = _A_WEEK if period == "weekly" else _A_DAY
    return _A_MONDAY + (numbers + 1) * length - _A_DAY


def period_starts(days: np.ndarray, period: str) -> np.ndarray:
    """The positions of the days that are the first in their period."""
    numbers = period_numbers(days, period)
    return np.flatnonzero(np.diff(numbers, prepend=numbers[:1] - 1))


def last_sessions(days: np.ndarray, period: str, sessions: np.busdaycalendar, lead: int = 0) -> np.ndarray:
    """The last session of each day's period, for periods that start `lead` days early."""
    shift = lead * _A_DAY
    ends = period_ends(period_numbers(days + shift, period), period) - shift
    return np.busday_offset(ends, 0, roll="backward", busdaycal=sessions)


def week_lead(period: str, frequency: str, sessions: np.busdaycalendar, day: np.datetime64) -> int:
    """1 if a period of these bars starts a day early: where Saturdays are closed, a Sunday session opens the week."""
    if (period, frequency) != ("weekly", "daily"):
        return 0
    saturday = np.busday_offset(day, 0, roll="forward", weekmask="Sat")
    next_saturdays = saturday + np.arange(8) * _A_WEEK
    return 0 if np.is_busday(next_saturdays, busdaycal=sessions).any() else 1


def next_bars(days: np.ndarray, frequency: str, sessions: np.busdaycalendar) -> np.ndarray:
    """A day in the bar that is expected after each of `days`."""
    if frequency == "daily":
        return np.busday_offset(days + _A_DAY, 0, roll="forward", busdaycal=sessions)
    if frequency == "weekly":
        return days + _A_WEEK
    return period_ends(period_numbers(days, frequency) + 1, frequency)


def exchange_name(name: str) -> str:
    """The name, if it is that of a known exchange calendar."""
    import exchange_calendars

    known = exchange_calendars.get_calendar_names()
    if name not in known:
        raise StudyError(f"calendar: unknown exchange '{name}'; {nearest(name, known)}")
    return name


def session_closes(name: str, first: dt.date, last: dt.date) -> pd.Series:
    """Closing times in UTC by session, from a year before `first` to two after `last`.

    Outside the exchange's recorded range, every day of its working week is a session, with the regular close.
    """
    return _closes(name, first.year - 1, last.year + 2)


def calendar_caveat(name: str | None, first: dt.date, last: dt.date) -> str:
    """A sentence if some of these days lie outside the recorded range, or it ends within a month of them; else ""."""
    if name is None:
        return ""
    start, end = _recorded_span(name)
    remedy = "taken as trading days, holidays too: upgrade exchange-calendars"
    parts = []
    if first < start:
        parts.append(f"starts on {start}, so earlier weekdays are taken as trading days")
    if last > end:
        parts.append(f"ended on {end}, so later weekdays are {remedy}")
    elif end - last <= _A_MONTH:
        parts.append(f"ends on {end}, and later weekdays will be {remedy}")
    if not parts:
        return ""
    return f"the {name} calendar {'; it '.join(parts)}"


@cache
def _exchange(name: str) -> "ExchangeCalendar":
    import exchange_calendars

    return exchange_calendars.get_calendar(exchange_name(name))


def _recorded_span(name: str) -> tuple[dt.date, dt.date]:
    """The first and the last day for which the exchange's holidays are known."""
    exchange = _exchange(name)
    start = exchange.bound_min() or pd.Timestamp.min
    end = exchange.bound_max() or pd.Timestamp.max
    return start.date(), end.date()


@cache
def _closes(name: str, first_year: int, last_year: int) -> pd.Series:
    """Closing times, kept by whole years, as a calendar is slow to build and a scheduler asks for one every day."""
    import exchange_calendars

    first = dt.date(first_year, 1, 1)
    last = dt.date(last_year, 12, 31)
    recorded_from, recorded_until = _recorded_span(name)

    days = np.arange(np.datetime64(first), np.datetime64(last) + _A_DAY)
    unrecorded = (days < np.datetime64(recorded_from)) | (days > np.datetime64(recorded_until))
    assumed = _regular_closes(_exchange(name), days[unrecorded])

    start = max(first, recorded_from)
    end = min(last, recorded_until)
    if start >= end:
        return assumed
    recorded = exchange_calendars.get_calendar(name, start=start, end=end).closes
    if assumed.empty:
        return recorded
    return pd.concat([assumed, recorded]).sort_index()


def _regular_closes(exchange: "ExchangeCalendar", days: np.ndarray) -> pd.Series:
    """The usual closing time, in UTC, on those of these days that are in the exchange's working week."""
    weekdays = pd.DatetimeIndex(days[np.is_busday(days, exchange.weekmask)]).as_unit("ns")
    _, latest_closing_time = exchange.close_times[-1]
    close = pd.Timedelta(latest_closing_time.isoformat()) + pd.Timedelta(days=exchange.close_offset)
    return pd.Series((weekdays + close).tz_localize(exchange.tz).tz_convert("UTC"), weekdays)


def session_calendar(name: str | None, days: np.ndarray, every_day: bool) -> np.busdaycalendar:
    """The days on which a daily bar is expected, from before `days` to over a year after."""
    if name is None:
        return np.busdaycalendar(weekmask="1111111" if every_day else "1111100")
    span = np.arange(days[0] - 10 * _A_DAY, days[-1] + 400 * _A_DAY)
    sessions = session_closes(name, days[0].item(), days[-1].item()).index.to_numpy().astype("datetime64[D]")
    return np.busdaycalendar(weekmask="1111111", holidays=span[~np.isin(span, sessions)])
