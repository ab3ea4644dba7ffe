"""How often dates come, and what follows from that.

There is one rule. The typical step between dates is their median step, and their `frequency` is the usual one nearest
to it. Where the step is far from any usual one, as 61 days is, the dates still have a nearest frequency, which serves
to describe and to match them. But `periods_per_year` is then None, so that no figure is annualised by a guess.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

PER_YEAR = {"daily": 252, "weekly": 52, "monthly": 12, "quarterly": 4, "yearly": 1}
MONTHS = {"monthly": 1, "quarterly": 3, "yearly": 12}
EVERY_DAY = 365
"""The periods in a year of a market that never closes."""

_FEW_DATES = 10
_FIRST_DATES = 8
_SUNDAY = 6


class _Spacing(NamedTuple):
    """The typical steps of one frequency, in days."""

    shortest_regular: int
    longest_regular: int
    longest: float
    """Beyond this, the next frequency is the nearer one."""


_STEPS = {
    "daily": _Spacing(1, 4, 4),
    "weekly": _Spacing(5, 10, 15),
    "monthly": _Spacing(25, 35, 50),
    "quarterly": _Spacing(80, 100, 180),
    "yearly": _Spacing(350, 380, np.inf),
}


def typical_step(dates: np.ndarray | pd.Index) -> float:
    """The median number of days between two or more sorted dates."""
    steps = np.diff(np.asarray(dates)) / np.timedelta64(1, "D")
    return float(np.median(steps))


def frequency(dates: np.ndarray | pd.Index) -> str | None:
    """The usual frequency that is nearest to the typical step between sorted dates; None for a single date."""
    if len(dates) < 2:
        return None
    return _nearest_frequency(typical_step(dates))


def periods_per_year(dates: np.ndarray | pd.Index) -> int | None:
    """252, 365, 52, 12, 4 or 1 for sorted, distinct dates that keep to their frequency; otherwise None."""
    if len(dates) < 2:
        return None
    step = typical_step(dates)
    name = _nearest_frequency(step)
    if not _STEPS[name].shortest_regular <= step <= _STEPS[name].longest_regular:
        return None
    if name != "daily":
        return PER_YEAR[name]

    # Only among a few dates can weekends and holidays make the typical step longer than a day.
    if step != 1 and len(dates) >= _FEW_DATES:
        return None
    days = np.asarray(dates).astype("datetime64[D]")
    return EVERY_DAY if _runs_through_weekends(days) else PER_YEAR["daily"]


def regular_frequency(dates: np.ndarray | pd.Index) -> str | None:
    """The frequency of sorted, distinct dates, if they keep to it."""
    return None if periods_per_year(dates) is None else frequency(dates)


def _nearest_frequency(step: float) -> str:
    for name, steps in _STEPS.items():
        if step <= steps.longest:
            return name
    return "yearly"


def _runs_through_weekends(days: np.ndarray) -> bool:
    on_weekend = ~np.is_busday(days)
    is_unbroken = np.diff(days).max() == np.timedelta64(1, "D")
    if is_unbroken and on_weekend.sum() >= 2:
        return True
    # Markets open from Sunday to Thursday have a fifth of their dates at weekends; those always open, 2/7.
    weekdays = np.unique(days.view(np.int64) % 7)
    return bool(on_weekend.mean() > 0.25 and len(weekdays) == 7)


def direction(days: np.ndarray) -> int:
    """1 if the dates only rise, -1 if they only fall, and 0 if they repeat or are out of order."""
    steps = np.diff(days.view(np.int64))
    if (steps > 0).all():
        return 1
    if (steps < 0).all():
        return -1
    return 0


def period_before(dates: pd.DatetimeIndex) -> pd.Timestamp:
    """Where the period that ends on the first date began. Only the first few dates count, so updates cannot move it."""
    first = dates[0]
    opening = dates[:_FIRST_DATES]
    name = frequency(opening)
    if name is None and first.is_month_end:
        name = "monthly"

    if name in MONTHS:
        before = first - pd.DateOffset(months=MONTHS[name])
        are_month_ends = (opening.day >= 25).all()
        return before + pd.offsets.MonthEnd(0) if are_month_ends else before
    if name == "weekly":
        return first - pd.Timedelta(days=7)
    if (opening.day_of_week == _SUNDAY).any():
        return first - pd.Timedelta(days=1)
    return first - pd.offsets.BDay()


def compounded(returns: pd.DataFrame) -> pd.DataFrame:
    """An index for each series of simple returns: 100 one period before its first return, then 100·∏(1 + r)."""
    levels = {}
    for symbol, column in returns.items():
        quoted = column.dropna()
        base = period_before(quoted.index)
        # A late starter is based on the date the other series quote, which holidays may have moved.
        earlier = returns.index[returns.index < quoted.index[0]]
        if len(earlier) and abs((earlier[-1] - base).days) <= 3:
            base = earlier[-1]
        dates = quoted.index.insert(0, base).as_unit("us")
        growth = np.cumprod(np.r_[1, 1 + quoted.to_numpy()])
        levels[symbol] = pd.Series(100 * growth, dates)
    if not levels:
        return returns
    return pd.concat(levels, axis=1, sort=True).rename_axis("date")
