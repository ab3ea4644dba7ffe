"""The bars on which the calendar calls for a decision or a cash flow."""

from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import day
from backtest.market.calendar import next_bars, period_numbers, period_starts
from backtest.market.market import Market
from backtest.market.timeline import DAYS_A_YEAR, Timeline, as_days, days_of
from backtest.settings import Flow, Schedule
from data_store.core import PER_YEAR
from strategies import Replay
from strategies.core import Strategy


def due_bars(timeline: Timeline, schedule: Schedule, earliest: int) -> np.ndarray:
    """The rebalance bars from `earliest` on. Whether a bar is one never depends on the bars after it."""
    rebalance = schedule.rebalance or "monthly"
    count = len(timeline.days)
    if isinstance(rebalance, int):
        return np.arange(earliest, count, rebalance)
    if rebalance == "never":
        return np.arange(earliest, min(earliest + 1, count))
    if isinstance(rebalance, tuple):
        bars = bars_of(timeline, rebalance)
    elif PER_YEAR[rebalance] >= PER_YEAR[timeline.frequency]:
        bars = np.arange(count)
    elif schedule.on == "first":
        bars = _period_firsts(timeline, rebalance)
    else:
        bars = _period_lasts(timeline, rebalance)
    if schedule.decide_on_start:
        start = timeline.bar_from(schedule.start)
        if start < count:
            bars = np.union1d(bars, [start])
    return bars[bars >= earliest]


def bars_of(timeline: Timeline, dates: Iterable[object]) -> np.ndarray:
    """The bar on which each date acts; dates after the data are left out."""
    bars = np.unique(timeline.bars_for(dates))
    return bars[bars < len(timeline.days)]


def replayed_bars(timeline: Timeline, replay: Replay, first: int) -> np.ndarray:
    """The bars of a replayed table's dates. Those before the `first` decision fall on it."""
    return np.unique(np.maximum(bars_of(timeline, days_of(replay.weights)), first))


def dated_tables(strategy: Strategy) -> dict[str, pd.DataFrame]:
    """Those of a strategy's keys that are tables by date, such as weights to replay."""
    return {
        key: value
        for key, value in vars(strategy).items()
        if isinstance(value, pd.DataFrame) and isinstance(value.index, pd.DatetimeIndex)
    }


def on_bars(market: Market, strategy: Strategy) -> Strategy:
    """The strategy with each row of its dated tables moved back to the bar that it belongs to, if that is earlier."""
    timeline = market.timeline
    assets = market.panel.assets
    changed = {}
    for key, table in dated_tables(strategy).items():
        days = days_of(table)
        # A row after the last bar keeps its own date.
        bar_days = np.append(timeline.days, days.max())
        acting = np.minimum(days, bar_days[timeline.bars_for(days)])
        if (acting != days).any():
            table = table.set_axis(pd.DatetimeIndex(acting.astype("datetime64[us]")))
            changed[key] = table
        if table.columns.equals(assets):
            # The same object, so that no decision compares the names again.
            changed[key] = table.set_axis(assets, axis=1)
    return strategy.model_copy(update=changed) if changed else strategy


def usual_interval(schedule: Schedule, periods: float) -> float:
    """Bars between two rebalances, from the schedule and the bars in a year alone."""
    rebalance = schedule.rebalance or "monthly"
    if isinstance(rebalance, int):
        return float(rebalance)
    if isinstance(rebalance, tuple) and len(rebalance) > 1:
        days = np.median(np.diff(as_days(rebalance)).astype(int))
        return max(float(round(days * periods / DAYS_A_YEAR)), 1.0)
    if rebalance == "daily":
        return 1.0
    return max(periods / PER_YEAR.get(str(rebalance), 12), 1.0)


def _period_firsts(timeline: Timeline, period: str) -> np.ndarray:
    return period_starts(timeline.days + timeline.lead(period), period)


def _period_lasts(timeline: Timeline, period: str) -> np.ndarray:
    """The bar expected to end each period or, if that bar never came, the one after."""
    lead = timeline.lead(period)
    numbers = period_numbers(timeline.days + lead, period)
    upcoming = period_numbers(next_bars(timeline.days, timeline.frequency, timeline.sessions) + lead, period)
    # A period is over by the first bar that expects its successor in a later one.
    return np.flatnonzero(np.diff(np.maximum.accumulate(upcoming), prepend=numbers[0]))


def flows_by_bar(timeline: Timeline, flows: tuple[Flow, ...], first: int) -> dict[int, float]:
    """The net deposit on each bar after `first`, the start of the value path."""
    amounts: dict[int, float] = defaultdict(float)
    for flow in flows:
        start = int(timeline.bars_for([flow.date])[0]) if flow.date else 0
        if flow.every is None:
            if start <= first < len(timeline.days):
                raise StudyError(
                    f"flows: {flow.date} is not after the first fill, on {day(timeline.days[first])}: "
                    "move it, or add it to `cash`"
                )
            bars = np.array([start])
        elif PER_YEAR[flow.every] > PER_YEAR[timeline.frequency]:
            raise StudyError(
                f'flows: every = "{flow.every}" is finer than the {timeline.frequency} bars: use a longer one'
            )
        else:
            bars = _period_firsts(timeline, flow.every)
        last = timeline.bar_until(flow.until) if flow.until else len(timeline.days) - 1
        for bar in bars[(bars >= start) & (bars > first) & (bars <= last)].tolist():
            amounts[bar] += flow.amount
    return {bar: amount for bar, amount in amounts.items() if amount}
