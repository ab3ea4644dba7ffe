"""The scores that a decision may read: the user's own, and two that are built from prices."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
import pandas as pd


class GivenScores(Protocol):
    """The user's scores, each read as one figure for each of a market's assets."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def on(self, name: str, bar: int) -> np.ndarray:
        """The figures as known at the bar's close; NaN where there is none."""

    def age(self, name: str, bar: int) -> np.ndarray:
        """The days since each of those figures was dated."""


@dataclass(frozen=True, eq=False)
class LatestScores:
    """Scores with no history: a table of asset by score, known on one bar only."""

    table: pd.DataFrame
    bar: int

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.table.columns)

    def on(self, name: str, bar: int) -> np.ndarray:
        values = self.table[name].to_numpy(dtype=float)
        return np.where(np.isfinite(values) & (bar == self.bar), values, np.nan)

    def age(self, name: str, bar: int) -> np.ndarray:
        return np.where(np.isnan(self.on(name, bar)), np.nan, 0.0)


def calendar_days(dates: np.ndarray) -> np.ndarray:
    """Dates of any kind, as days."""
    return pd.DatetimeIndex(dates).tz_localize(None).to_numpy().astype("datetime64[D]")


def _momentum(prices: np.ndarray, periods_per_year: float) -> np.ndarray:
    """The return over a year of `prices`, less its last month."""
    month = round(periods_per_year / 12)
    return prices[-1 - month] / prices[0] - 1


def _low_volatility(prices: np.ndarray, periods_per_year: float) -> np.ndarray:
    """The annual volatility over a year of `prices`, negated so that a higher score is a calmer asset."""
    returns = prices[1:] / prices[:-1] - 1
    return -returns.std(axis=0) * np.sqrt(periods_per_year)


BUILT_IN: dict[str, Callable[[np.ndarray, float], np.ndarray]] = {
    "momentum": _momentum,
    "low_volatility": _low_volatility,
}


class MarketScores:
    """Every score of a market, on any of its bars. A user's score comes before a built-in one of the same name."""

    def __init__(self, given: GivenScores, days: np.ndarray, prices: np.ndarray, periods_per_year: float) -> None:
        """`prices` are bar by asset, and zero before an asset has one."""
        self.given = given
        self.days = calendar_days(days)
        self.names = tuple(dict.fromkeys([*given.names, *BUILT_IN]))
        self._prices = prices
        self._periods_per_year = periods_per_year
        self._at_month_ends: dict[tuple[str, int], np.ndarray] = {}

    @cached_property
    def month_ends(self) -> np.ndarray:
        """The bars that are followed by one in a later month."""
        months = self.days.astype("datetime64[M]")
        return np.flatnonzero(months[1:] != months[:-1])

    def on(self, name: str, bar: int) -> np.ndarray:
        """Each asset's raw score as known at the bar's close; NaN where it has none."""
        if name in self.given.names:
            return self.given.on(name, bar)

        year = round(self._periods_per_year)
        values = np.full(self._prices.shape[1], np.nan)
        if bar >= year:
            listed = self._prices[bar - year] > 0
            values[listed] = BUILT_IN[name](self._prices[bar - year : bar + 1, listed], self._periods_per_year)
        return values

    def at_month_end(self, name: str, bar: int) -> np.ndarray:
        """The same, kept because every decision of the next year or two asks for it again."""
        if (name, bar) not in self._at_month_ends:
            self._at_month_ends[name, bar] = self.on(name, bar)
        return self._at_month_ends[name, bar]


@dataclass(frozen=True, eq=False)
class ScoreHistory:
    """The raw scores of one decision's eligible assets: on its own date, and at the month ends before it."""

    market: MarketScores
    bar: int
    columns: np.ndarray | slice
    """Where the eligible assets are among the market's."""

    @property
    def names(self) -> tuple[str, ...]:
        return self.market.names

    @property
    def day(self) -> np.datetime64:
        return self.market.days[self.bar]

    def today(self, name: str) -> np.ndarray:
        """By asset; NaN where it has no value."""
        return self.market.on(name, self.bar)[self.columns]

    def month_ends(self, since: np.datetime64) -> np.ndarray:
        """The days of the month ends before today, from the last one before `since`."""
        return self.market.days[self._month_end_bars(since)]

    def monthly(self, name: str, since: np.datetime64) -> np.ndarray:
        """The score at each of those month ends, month by asset."""
        rows = [self.market.at_month_end(name, bar)[self.columns] for bar in self._month_end_bars(since).tolist()]
        return np.array(rows) if rows else np.empty((0, len(self.today(name))))

    def age(self, name: str) -> float:
        """The median age in days of a user's score today; NaN if it has no values."""
        return self._age_on(name, self.bar)

    def monthly_ages(self, name: str, since: np.datetime64) -> tuple[np.ndarray, np.ndarray]:
        """The month ends at which it had values, and their median age at each."""
        bars = self._month_end_bars(since)
        ages = np.array([self._age_on(name, bar) for bar in bars.tolist()])
        return self.market.days[bars][~np.isnan(ages)], ages[~np.isnan(ages)]

    def _age_on(self, name: str, bar: int) -> float:
        ages = self.market.given.age(name, bar)[self.columns]
        known = ages[~np.isnan(ages)]
        return float(np.quantile(known, 0.5, method="lower")) if len(known) else np.nan

    def _month_end_bars(self, since: np.datetime64) -> np.ndarray:
        bars = self.market.month_ends[self.market.month_ends < self.bar]
        first = np.searchsorted(self.market.days[bars], since) - 1
        return bars[max(first, 0) :]
