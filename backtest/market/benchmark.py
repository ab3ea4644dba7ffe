"""The benchmark on the timeline: a price series, a blend of several, an index's weights or the assets by market cap."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.market.calendar import period_ends, period_numbers
from backtest.market.index_weights import CAP_WEIGHTED, IndexWeights
from backtest.market.panel import Panel, longest_gap
from backtest.market.timeline import Timeline, carry_forward, days_of, last_rows
from backtest.settings import Data
from data_store import Dataset
from data_store.core import regular_frequency
from strategies.core import nearest

_LONG_WEEKEND = np.timedelta64(4, "D")
_LONGEST_HOLIDAY = np.timedelta64(10, "D")
_MANY_GAPS = 0.1  # of the bars
_FIRST_BARS = 13
"""How the assets' periods are dated is judged from these alone, so that later data cannot change it."""
_CLEARLY_BETTER = 0.2  # in correlation


@dataclass(frozen=True, eq=False)
class Benchmark:
    """What the strategies are measured against, bar by bar."""

    name: str
    returns: np.ndarray
    """Row t is earned from t − 1 to t."""
    first: int
    """The first bar with a value."""
    quoted: np.ndarray
    events: tuple[Event, ...] = ()

    def gaps(self, first: int, timeline: Timeline, resting: np.ndarray) -> list[Event]:
        """Refuse a long gap from bar `first` on, and record the short ones. On `resting` bars a market is shut."""
        missing_so_far = (~self.quoted & ~resting).cumsum()
        last_quote = last_rows(self.quoted)
        silence = missing_so_far - missing_so_far[np.maximum(last_quote, 0)]
        silence[resting] = 0
        silence[:first] = 0

        too_long = silence > longest_gap(timeline)
        if too_long.any():
            raise self._gap_error(int(last_quote[too_long.argmax()]), timeline)

        carried = np.flatnonzero(silence)
        if not carried.size:
            return []
        kind = Kind.CARRIED
        detail = f"the benchmark has no price on {len(carried)} of the bars, first on this one; its last price is used"
        if len(carried) > _MANY_GAPS * (len(silence) - first):
            kind = Kind.STALE
            detail += ". This inflates tracking error: set a `frequency` that both it and the assets have"
        return [Event(int(carried[0]), kind, detail, self.name)]

    def _gap_error(self, since: int, timeline: Timeline) -> StudyError:
        later_quotes = timeline.days[since + 1 :][self.quoted[since + 1 :]]
        until = f"until {day(later_quotes[0])}" if len(later_quotes) else "to the end of the data"
        return StudyError(
            f"the benchmark '{self.name}' has a gap, with no price after {day(timeline.days[since])} {until}: "
            "import the missing prices, leave the gap out with `start` or `end`, or set the `frequency` that it has"
        )


def benchmark_series(dataset: Dataset, choice: str | dict[str, float] | None) -> dict[str, float]:
    """The weight of each price series in the benchmark."""
    if choice is None or (choice == CAP_WEIGHTED and choice not in dataset.prices):
        return {}
    weights = {choice: 1.0} if isinstance(choice, str) else choice
    for name in weights:
        if name not in dataset.prices:
            raise StudyError(f"benchmark: there is no series '{name}'; {nearest(name, dataset.prices)}")
    return weights


def make_benchmark(panel: Panel, data: Data, index: IndexWeights | None) -> Benchmark | None:
    """The benchmark that the study names; or else the return of its index's weights, if it has any."""
    choice = data.benchmark
    if choice is None:
        if index is None:
            return None
        return Benchmark("index weights", index.returns, 0, np.ones(len(panel.prices), bool))

    weights = benchmark_series(panel.dataset, choice)
    if not weights:
        return _cap_weighted(panel)
    if isinstance(choice, str):
        return _blend(panel, choice, weights, data.stamps)
    name = " + ".join(f"{share:.0%} {symbol}" for symbol, share in weights.items())
    return _blend(panel, name, weights, data.stamps)


def _blend(panel: Panel, name: str, weights: dict[str, float], stamps: str | None) -> Benchmark:
    """One or more price series, rebalanced to their weights on every bar."""
    parts = [panel.dataset.prices[symbol].dropna() for symbol in weights]
    closing_days, events = _closing_days(panel, parts[0], stamps)
    aligned = [_aligned(series, panel.timeline, closing_days) for series in parts]
    levels = np.column_stack([prices for prices, _ in aligned])
    quoted = np.all([is_own for _, is_own in aligned], axis=0)
    if not quoted.any():
        raise StudyError(f"the benchmark '{name}' has no date in common with the assets: import prices that overlap")

    returns = np.zeros(len(levels))
    returns[1:] = np.nan_to_num((levels[1:] / levels[:-1] - 1) * list(weights.values())).sum(axis=1)
    for series in parts:
        events += _matched_to_other_days(series, panel.timeline)
    first = int(np.isnan(levels).any(axis=1).sum())
    return Benchmark(name, returns, first, quoted, tuple(events))


def _cap_weighted(panel: Panel) -> Benchmark:
    index = IndexWeights.by_market_cap(panel)
    market_caps = np.asarray(panel.market_caps)

    # An asset that resumes on the next bar counts, so that its move does.
    listed = panel.listed(slice(None))
    counted = listed.copy()
    counted[:-1] |= panel.resumes(np.arange(1, len(counted)))
    if panel.members is not None:
        counted &= panel.members
    caps = np.nan_to_num(market_caps) * counted

    opening_totals = caps[:-1].sum(axis=1)
    gains = (caps[:-1] * panel.returns[1:]).sum(axis=1)
    returns = np.zeros(len(caps))
    np.divide(gains, opening_totals, out=returns[1:], where=opening_totals > 0)

    uncapped = panel.assets[panel.quoted.any(axis=0) & np.isnan(market_caps).all(axis=0)]
    detail = "it has no market cap, so the cap-weighted benchmark leaves it out"
    events = tuple(Event(index.first, Kind.APPROXIMATION, detail, name) for name in uncapped)
    return Benchmark("cap-weighted assets", returns, index.first, (caps * listed).any(axis=1), events)


def _aligned(series: pd.Series, timeline: Timeline, closing_days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A series' latest price on each bar, and whether it is that bar's own."""
    bad = (series.to_numpy() <= 0) | np.isinf(series.to_numpy())
    if bad.any():
        raise StudyError(
            f"the benchmark '{series.name}' is {series[bad].iloc[0]:g} on {day(series.index[bad][0])}, and prices must "
            "be above zero. If these are returns, compound them or import them `--as returns`"
        )
    table = series.to_frame()
    days = days_of(series)
    own_frequency = None if timeline.frequency == "daily" else regular_frequency(days)

    if own_frequency == timeline.frequency:
        quotes = series.reindex(_matching_dates(series, timeline)).to_numpy()
        return carry_forward(quotes), ~np.isnan(quotes)

    if own_frequency == "daily":
        # Its price must be from the end of the bar, give or take a holiday, and not just from somewhere in it.
        has_long_bars = timeline.resampled and timeline.frequency != "weekly"
        earliest = closing_days - (_LONGEST_HOLIDAY if has_long_bars else _LONG_WEEKEND)
        quoted = np.searchsorted(days, closing_days, side="right") > np.searchsorted(days, earliest)
        return replace(timeline, days=closing_days).known(table)[:, 0], quoted

    return timeline.known(table)[:, 0], ~np.isnan(timeline.quotes(table)[:, 0])


def _matching_dates(series: pd.Series, timeline: Timeline) -> pd.DatetimeIndex:
    """The date of each bar's price in a series of the bars' frequency: its own, or else the last in its period.

    Vendors stamp the same month's close with different days. A date that is a bar serves no other bar.
    """
    others = series.index.difference(timeline.index)
    by_period = others.to_series().groupby(period_numbers(others.to_numpy("M8[D]"), timeline.frequency)).last()
    in_same_period = by_period.reindex(period_numbers(timeline.days, timeline.frequency))
    return timeline.index.where(timeline.index.isin(series.index), in_same_period.to_numpy())


def _matched_to_other_days(series: pd.Series, timeline: Timeline) -> list[Event]:
    """An event for the first price that was matched to a bar more than a weekend away."""
    if timeline.frequency == "daily" or regular_frequency(days_of(series)) != timeline.frequency:
        return []
    dates = _matching_dates(series, timeline)
    apart = abs(dates - timeline.index) > pd.Timedelta(days=3)
    if not apart.any():
        return []
    bar = int(apart.argmax())
    detail = (
        f"the benchmark's price of {day(dates[bar])} is matched to this bar, in the same period; if the two are not "
        "the same close, correct the dates"
    )
    return [Event(bar, Kind.APPROXIMATION, detail, str(series.name))]


def _closing_days(panel: Panel, daily: pd.Series, stamps: str | None) -> tuple[np.ndarray, list[Event]]:
    """The day of each bar's close, for matching a `daily` series to it.

    Some vendors date a week's or a month's close at the start of that period.
    """
    days = panel.timeline.days
    frequency = panel.timeline.frequency
    if frequency == "daily" or stamps == "day" or regular_frequency(days_of(daily)) != "daily":
        return days, []

    # A Sunday opens the week that it dates.
    periods = period_numbers(days + np.timedelta64(1, "D") if frequency == "weekly" else days, frequency)
    ends = period_ends(periods, frequency)
    if stamps == "period":
        return ends, []
    into_period = days - period_ends(periods - 1, frequency)
    if (into_period[:_FIRST_BARS] > _LONG_WEEKEND).any():
        return days, []

    claim = f"the assets' {frequency} prices are dated at the start of each period"
    mismatch = f"{claim}, and seem to be matched to the wrong day of the benchmark"
    at_first = _advantage_of(ends[:_FIRST_BARS], panel, daily)
    overall = _advantage_of(ends, panel, daily)
    if at_first > _CLEARLY_BETTER:
        if overall < -_CLEARLY_BETTER:
            return ends, [Event(0, Kind.STALE, f'{mismatch}: set `stamps = "day"`')]
        detail = f'{claim} but move like its closes, so the benchmark is taken there; `stamps = "day"` overrides this'
        return ends, [Event(0, Kind.APPROXIMATION, detail)]
    if overall > _CLEARLY_BETTER:
        return days, [Event(0, Kind.STALE, f'{mismatch}: set `stamps = "period"`')]
    return days, []


def _advantage_of(ends: np.ndarray, panel: Panel, daily: pd.Series) -> float:
    """How much better the series follows the assets between these period ends than between the bars' own dates."""
    of_assets = panel.returns[1 : len(ends)].mean(axis=1)

    def correlation_on(days: np.ndarray) -> float:
        levels = replace(panel.timeline, days=days).known(daily.to_frame())[:, 0]
        return _correlation(of_assets, levels[1:] / levels[:-1])

    return correlation_on(ends) - correlation_on(panel.timeline.days[: len(ends)])


def _correlation(one: np.ndarray, other: np.ndarray) -> float:
    """The correlation where `other` is known; 0 if there is too little to tell."""
    known = ~np.isnan(other)
    if known.sum() <= 3 or not one[known].std() or not other[known].std():
        return 0.0
    return float(np.corrcoef(one[known], other[known])[0, 1])
