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

_A_MONTH = dt.timedelta(days=31)
_A_MONDAY = np.datetime64("1970-01-05")


def period_numbers(days: np.ndarray, period: str) -> np.ndarray:
    """A count that goes up by one with each period. Weeks start on Monday."""
    if period in MONTHS:
        return days.astype("datetime64[M]").astype(np.int64) // MONTHS[period]
    return (days - _A_MONDAY).astype(np.int64) // (7 if period == "weekly" else 1)


def period_ends(numbers: np.ndarray, period: str) -> np.ndarray:
    """The last calendar day of each numbered period."""
    if period in MONTHS:
        return ((numbers + 1) * MONTHS[period]).astype("datetime64[M]").astype("datetime64[D]") - 1
    return _A_MONDAY + (numbers + 1) * (7 if period == "weekly" else 1) - 1


def period_starts(days: np.ndarray, period: str) -> np.ndarray:
    """The positions of the days that are the first in their period."""
    numbers = period_numbers(days, period)
    return np.flatnonzero(np.diff(numbers, prepend=numbers[:1] - 1))


def last_sessions(days: np.ndarray, period: str, sessions: np.busdaycalendar, lead: int = 0) -> np.ndarray:
    """The last session of each day's period, for periods that start `lead` days early."""
    ends = period_ends(period_numbers(days + lead, period), period) - lead
    return np.busday_offset(ends, 0, roll="backward", busdaycal=sessions)


def week_lead(period: str, frequency: str, sessions: np.busdaycalendar, day: np.datetime64) -> int:
    """1 if a period of these bars starts a day early: where Saturdays are closed, a Sunday session opens the week."""
    if (period, frequency) != ("weekly", "daily"):
        return 0
    saturday = np.busday_offset(day, 0, roll="forward", weekmask="Sat")
    return int(not np.is_busday(saturday + 7 * np.arange(8), busdaycal=sessions).any())


def next_bars(days: np.ndarray, frequency: str, sessions: np.busdaycalendar) -> np.ndarray:
    """A day in the bar that is expected after each of `days`."""
    if frequency == "daily":
        return np.busday_offset(days + 1, 0, roll="forward", busdaycal=sessions)
    if frequency == "weekly":
        return days + 7
    return period_ends(period_numbers(days, frequency) + 1, frequency)


def exchange_name(name: str) -> str:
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
    least, most = _recorded_span(name)
    parts = [f"starts on {least}, so earlier weekdays are taken as trading days"] * (first < least)
    if most - last <= _A_MONTH:
        verb = "ended on {}, so later weekdays are" if last > most else "ends on {}, and later weekdays will be"
        parts.append(f"{verb.format(most)} taken as trading days, holidays too: upgrade exchange-calendars")
    return f"the {name} calendar {'; it '.join(parts)}" if parts else ""


@cache
def _exchange(name: str) -> "ExchangeCalendar":
    import exchange_calendars

    return exchange_calendars.get_calendar(exchange_name(name))


def _recorded_span(name: str) -> tuple[dt.date, dt.date]:
    exchange = _exchange(name)
    return (exchange.bound_min() or pd.Timestamp.min).date(), (exchange.bound_max() or pd.Timestamp.max).date()


@cache
def _closes(name: str, first_year: int, last_year: int) -> pd.Series:
    """Kept by whole years, as a calendar is slow to build and a scheduler asks for one every day."""
    import exchange_calendars

    exchange, (least, most) = _exchange(name), _recorded_span(name)
    first, last = dt.date(first_year, 1, 1), dt.date(last_year, 12, 31)
    days = np.arange(np.datetime64(first), np.datetime64(last) + 1)
    unrecorded = (days < np.datetime64(least)) | (days > np.datetime64(most))
    weekdays = pd.DatetimeIndex(days[unrecorded & np.is_busday(days, exchange.weekmask)]).as_unit("ns")
    close = pd.Timedelta(exchange.close_times[-1][1].isoformat()) + pd.Timedelta(days=exchange.close_offset)
    closes = pd.Series((weekdays + close).tz_localize(exchange.tz).tz_convert("UTC"), weekdays)
    if (start := max(first, least)) >= (end := min(last, most)):
        return closes
    recorded = exchange_calendars.get_calendar(name, start=start, end=end).closes
    return pd.concat([closes, recorded]).sort_index() if len(closes) else recorded


def session_calendar(name: str | None, days: np.ndarray, every_day: bool) -> np.busdaycalendar:
    """The days on which a daily bar is expected, from before `days` to over a year after."""
    if name is None:
        return np.busdaycalendar(weekmask="1111111" if every_day else "1111100")
    span = np.arange(days[0] - 10, days[-1] + 400)
    sessions = session_closes(name, days[0].item(), days[-1].item()).index.to_numpy().astype("datetime64[D]")
    return np.busdaycalendar(weekmask="1111111", holidays=span[~np.isin(span, sessions)])
