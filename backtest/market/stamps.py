"""Weekly and monthly prices that are dated at the start of their period, as some vendors date its close."""

from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.events import Event, Kind
from backtest.market.calendar import period_ends, period_numbers
from backtest.market.panel import Panel
from backtest.market.timeline import days_of, frequency_of

_FIRST_BARS = 13
"""The choice rests on these alone, so that later data cannot change it."""
_CLEARLY = 0.2


def closing_days(panel: Panel, daily: pd.Series, stamps: str | None) -> tuple[np.ndarray, list[Event]]:
    """The day of each bar's close, for matching a `daily` series to it."""
    timeline, frequency = panel.timeline, panel.timeline.frequency
    if frequency == "daily" or stamps == "day" or frequency_of(days_of(daily)) != "daily":
        return timeline.days, []
    # A Sunday opens the week that it dates.
    numbers = period_numbers(timeline.days + (frequency == "weekly"), frequency)
    ends = period_ends(numbers, frequency)
    if stamps == "period":
        return ends, []
    if (timeline.days - period_ends(numbers - 1, frequency) > np.timedelta64(4, "D"))[:_FIRST_BARS].any():
        return timeline.days, []

    def lead(bars: int) -> float:
        """How much better the series follows the assets from period end to period end than from stamp to stamp."""
        assets = panel.returns[1:bars].mean(axis=1)
        levels = (replace(timeline, days=days[:bars]).known(daily.to_frame())[:, 0] for days in (ends, timeline.days))
        by_end, by_stamp = (_correlation(assets, level[1:] / level[:-1]) for level in levels)
        return by_end - by_stamp

    by_period, overall = lead(_FIRST_BARS) > _CLEARLY, lead(len(ends))
    claim = f"the assets' {frequency} prices are dated at the start of each period"
    if overall < -_CLEARLY if by_period else overall > _CLEARLY:
        key = 'stamps = "day"' if by_period else 'stamps = "period"'
        detail = f"{claim}, and seem to be matched to the wrong day of the benchmark: set `{key}`"
        return ends if by_period else timeline.days, [Event(0, Kind.STALE, detail)]
    if not by_period:
        return timeline.days, []
    detail = f'{claim} but move like its closes, so the benchmark is taken there; `stamps = "day"` overrides this'
    return ends, [Event(0, Kind.APPROXIMATION, detail)]


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    one, other = one[~np.isnan(other)], other[~np.isnan(other)]
    return float(np.corrcoef(one, other)[0, 1]) if len(one) > 3 and one.std() and other.std() else 0.0
