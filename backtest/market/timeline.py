"""The bars of a run, and the putting of any dated table on them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.market.calendar import last_sessions, period_ends, period_numbers, session_calendar, week_lead
from backtest.settings import Data, as_date
from data_store.core import EVERY_DAY, PER_YEAR, periods_per_year, regular_frequency, typical_step

DAYS_A_YEAR = 365.25
_A_DAY = np.timedelta64(1, "D")


def days_of(table: pd.DataFrame | pd.Series) -> np.ndarray:
    """The dates of a table, as NumPy days."""
    return table.index.to_numpy().astype("datetime64[D]")


def as_days(dates: Iterable[object]) -> np.ndarray:
    """Dates of any kind, as NumPy days."""
    if not isinstance(dates, np.ndarray):
        dates = list(dates)
    return np.array(dates, dtype="datetime64[D]")


def columns_of(table: pd.DataFrame, names: pd.Index) -> pd.DataFrame:
    """The table with just these columns, blank where it lacks one."""
    return table if table.columns.equals(names) else table.reindex(columns=names)


def last_rows(present: np.ndarray) -> np.ndarray:
    """For each cell, the last row at or before it where its column is `present`; -1 if there is none."""
    rows = np.arange(len(present), dtype=np.int32)
    if present.ndim == 2:
        rows = rows[:, None]
    return np.maximum.accumulate(np.where(present, rows, np.int32(-1)), axis=0)


def with_gaps(present: np.ndarray) -> np.ndarray:
    """The columns that lack a cell somewhere after their first."""
    counts = present.sum(axis=0, dtype=np.int32)
    partial = np.flatnonzero((counts > 0) & (counts < len(present)))
    rows_from_first = len(present) - present[:, partial].argmax(axis=0)
    return partial[counts[partial] < rows_from_first]


def carry_forward(values: np.ndarray) -> np.ndarray:
    """Fill each blank from the value above it. Leading blanks stay."""
    if not np.isnan(values).any():
        return values
    return pd.DataFrame(values, copy=False).ffill().to_numpy().reshape(values.shape)


@dataclass(frozen=True, eq=False)
class Timeline:
    """The bars of a run: their days, their frequency, and the calendar that says when the next is due."""

    days: np.ndarray
    frequency: str
    periods_per_year: float
    sessions: np.busdaycalendar
    resampled: bool
    """Whether the bars were made from the data's own dates by the study's `frequency`."""
    exchange: str | None = None
    calendar_time: bool = False
    """Whether time is counted in days: on daily bars, unless the user has set the bars in a year."""

    @cached_property
    def stamps(self) -> np.ndarray:
        """The days, in the unit of pandas' dates."""
        return self.days.astype("datetime64[us]")

    @cached_property
    def index(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.stamps, name="date")

    def bar_from(self, date: object) -> int:
        """The first bar on or after a date; the count of bars if there is none."""
        return int(np.searchsorted(self.days, np.datetime64(as_date(date))))

    def bar_until(self, date: object) -> int:
        """The last bar on or before a date; -1 if there is none."""
        return int(np.searchsorted(self.days, np.datetime64(as_date(date)), side="right")) - 1

    def bars_for(self, dates: Iterable[object]) -> np.ndarray:
        """The bar on which each dated row acts: the first from its date on; the count of bars if there is none.

        A weekly or monthly row dated on the weekend after its period's close, or at the period's end, meets that close.
        """
        days = as_days(dates)
        bars = np.searchsorted(self.days, days)
        if self.frequency == "daily":
            return bars
        before = self.days[np.maximum(bars - 1, 0)]
        period = period_numbers(before, self.frequency)
        follows_close = (bars > 0) & (period_numbers(days, self.frequency) == period) & ~np.isin(days, self.days)
        sessions_since = np.busday_count(before + _A_DAY, days + _A_DAY, busdaycal=self.sessions)

        # Up to a period's end, one session may be a holiday that the calendar does not know.
        ends_period = days == period_ends(period, self.frequency)
        if self.frequency == "weekly":
            ends_period &= ~np.is_busday(days)
        meets_close = follows_close & (sessions_since <= np.where(ends_period, 1, 0))
        return np.where(meets_close, bars - 1, bars)

    @cached_property
    def years_ahead(self) -> np.ndarray:
        """The time from each bar to the next, in years."""
        if not self.calendar_time:
            return np.full(len(self.days), 1 / self.periods_per_year)
        return np.diff(self.days, append=self.days[-1] + _A_DAY).astype(float) / DAYS_A_YEAR

    def lead(self, period: str) -> np.timedelta64:
        """Days by which a period of these bars starts before the calendar's."""
        return np.timedelta64(week_lead(period, self.frequency, self.sessions, self.days[0]), "D")

    def known(self, table: pd.DataFrame) -> np.ndarray:
        """The latest value of each column on or before each bar."""
        padded = np.vstack([np.full(table.shape[1], np.nan), table.ffill().to_numpy(dtype=float)])
        return padded[np.searchsorted(days_of(table), self.days, side="right")]

    def quotes(self, table: pd.DataFrame, how: str = "last") -> np.ndarray:
        """Each bar's own value of each column, NaN if it has none. A resampled bar takes its `last` or its `sum`."""
        days = days_of(table)
        if not self.resampled:
            if not np.array_equal(days, self.days):
                table = table.reindex(self.index)
            return table.to_numpy(dtype=float)
        bars = np.searchsorted(self.days, days)
        quotes = self._gathered(table, bars, how)

        # A monthly series may stamp Friday's close on the Sunday that ends the month. It belongs to Friday's bar.
        previous = self.days[np.maximum(bars - 1, 0)]
        is_late = (bars > 0) & (period_numbers(days, self.frequency) == period_numbers(previous, self.frequency))
        for column in np.flatnonzero(table[is_late].notna().any()):
            own_days = days[table.iloc[:, column].notna()]
            if regular_frequency(own_days) not in (None, "daily"):
                quotes[:, [column]] = self._gathered(table.iloc[:, [column]], np.where(is_late, bars - 1, bars), how)
        return quotes

    def _gathered(self, table: pd.DataFrame, bars: np.ndarray, how: str) -> np.ndarray:
        """The last value, or the sum, of the rows that belong to each bar."""
        grouped = table.groupby(bars)
        by_bar = grouped.sum(min_count=1) if how == "sum" else grouped.last(min_count=1)
        return by_bar.reindex(range(len(self.days))).to_numpy(dtype=float, copy=True)


def make_timeline(days: np.ndarray, data: Data, calendar: str | None) -> Timeline:
    """The bars for the `days` on which any asset has a quote."""
    if len(days) < 2:
        raise StudyError("the assets have prices on fewer than two dates: give more history, or check `end`")
    own_periods = periods_per_year(days)
    if own_periods is None and data.frequency is None and data.periods_per_year is None:
        raise StudyError(
            f"the dates are typically {typical_step(days):g} days apart, no usual frequency: "
            "set `frequency` to resample them, or `periods_per_year`"
        )
    own_frequency = regular_frequency(days) or "daily"
    frequency = data.frequency or own_frequency
    if PER_YEAR[frequency] > PER_YEAR[own_frequency]:
        raise StudyError(f'frequency = "{frequency}" is finer than the data, which is {own_frequency}: drop the key')

    never_closes = own_periods == EVERY_DAY
    sessions = session_calendar(calendar, days, every_day=never_closes)
    resampled = data.frequency not in (None, "daily")
    if resampled:
        days = _period_bars(days, own_frequency, frequency, sessions)

    usual_periods = EVERY_DAY if never_closes and not resampled else PER_YEAR[frequency]
    periods = data.periods_per_year or usual_periods
    calendar_time = frequency == "daily" and data.periods_per_year is None and own_periods is not None
    return Timeline(days, frequency, periods, sessions, resampled, calendar, calendar_time)


def _period_bars(days: np.ndarray, own_frequency: str, frequency: str, sessions: np.busdaycalendar) -> np.ndarray:
    """The day of each finished period's close."""
    periods = period_numbers(days, frequency)
    is_last_of_period = np.diff(periods, append=periods[-1] + 1) > 0
    if own_frequency == frequency:
        return days[is_last_of_period]

    ends = last_sessions(days, frequency, sessions, week_lead(frequency, own_frequency, sessions, days[0]))
    if own_frequency != "daily":
        # Weekly and monthly closes may be stamped on a weekend after that session.
        ends = np.maximum(ends, days)[is_last_of_period]
    ends = np.unique(ends)
    ends = ends[(ends >= days[0]) & (ends <= days[-1])]
    if len(ends) < 2:
        raise StudyError(f"the data holds under two finished {frequency} periods: give more, or drop `frequency`")
    return ends
