"""The benchmark on the timeline."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.market.calendar import period_numbers
from backtest.market.index_weights import CAP_WEIGHTED, IndexWeights
from backtest.market.panel import LONGEST_GAP, Panel
from backtest.market.stamps import closing_days
from backtest.market.timeline import Timeline, carry_forward, days_of, frequency_of, last_rows
from backtest.settings import Data
from data_store import Dataset
from strategies.core import nearest

_LONGEST_HOLIDAY = 10


@dataclass(frozen=True, eq=False)
class Benchmark:
    name: str
    returns: np.ndarray
    """Row t is earned from t − 1 to t."""
    first: int
    """The first bar with a value."""
    quoted: np.ndarray
    events: tuple[Event, ...] = ()

    def gaps(self, first: int, timeline: Timeline, resting: np.ndarray) -> list[Event]:
        """Refuse a long gap from bar `first` on, and record the short ones. On `resting` bars a market is shut."""
        missing = (~self.quoted & ~resting).cumsum()
        silence = (missing - missing[np.maximum(last_rows(self.quoted), 0)]) * ~resting
        silence[:first] = 0
        if (long := silence > LONGEST_GAP.get(timeline.frequency, 1)).any():
            since = int(last_rows(self.quoted)[long.argmax()])
            resumes = np.flatnonzero(self.quoted[since + 1 :])
            until = f"until {day(timeline.days[since + 1 + resumes[0]])}" if len(resumes) else "to the end of the data"
            raise StudyError(
                f"the benchmark '{self.name}' has a gap, with no price after {day(timeline.days[since])} {until}: "
                "import the missing prices, leave the gap out with `start` or `end`, or set the `frequency` that it has"
            )
        if not (carried := np.flatnonzero(silence)).size:
            return []
        many = len(carried) > 0.1 * (len(silence) - first)
        detail = f"the benchmark has no price on {len(carried)} of the bars, first on this one; its last price is used"
        remedy = ". This inflates tracking error: set a `frequency` that both it and the assets have" if many else ""
        return [Event(int(carried[0]), Kind.STALE if many else Kind.CARRIED, detail + remedy, self.name)]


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
    if (choice := data.benchmark) is None:
        return (
            None if index is None else Benchmark("index weights", index.returns(), 0, np.ones(len(panel.prices), bool))
        )
    if not (weights := benchmark_series(panel.dataset, choice)):
        return _cap_weighted(panel)
    series = [panel.dataset.prices[name].dropna() for name in weights]
    closes, stamping = closing_days(panel, series[0], data.stamps)
    aligned = [_aligned(each, panel.timeline, closes) for each in series]
    levels, quoted = (np.column_stack(parts) for parts in zip(*aligned, strict=True))
    name = choice if isinstance(choice, str) else " + ".join(f"{share:.0%} {name}" for name, share in weights.items())
    if not quoted.all(axis=1).any():
        raise StudyError(f"the benchmark '{name}' has no date in common with the assets: import prices that overlap")
    returns = np.zeros(len(levels))
    returns[1:] = np.nan_to_num((levels[1:] / levels[:-1] - 1) * list(weights.values())).sum(axis=1)
    events = (*stamping, *(event for each in series for event in _restamping(each, panel.timeline)))
    return Benchmark(name, returns, int(np.isnan(levels).any(axis=1).sum()), np.all(quoted, axis=1), events)


def _aligned(series: pd.Series, timeline: Timeline, closes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A series' latest price on each bar, and whether it is that bar's own."""
    if (bad := (series.to_numpy() <= 0) | np.isinf(series.to_numpy())).any():
        raise StudyError(
            f"the benchmark '{series.name}' is {series[bad].iloc[0]:g} on {day(series.index[bad][0])}, and prices must "
            "be above zero. If these are returns, compound them or import them `--as returns`"
        )
    table, frequency = series.to_frame(), timeline.frequency
    own = frequency_of(days_of(series)) if frequency != "daily" else None
    if own == frequency:
        quotes = series.reindex(_stamps(series, timeline)).to_numpy()
        return carry_forward(quotes), ~np.isnan(quotes)
    if own == "daily":
        timeline = replace(timeline, days=closes)
        # Its price must be from the end of the bar, give or take a holiday, and not just from somewhere in it.
        since = timeline.days - (_LONGEST_HOLIDAY if timeline.resampled and frequency != "weekly" else 4)
        quoted = np.diff(np.searchsorted(days_of(series), [since, timeline.days + 1]), axis=0)[0] > 0
    else:
        quoted = ~np.isnan(timeline.quotes(table)[:, 0])
    return timeline.known(table)[:, 0], quoted


def _stamps(series: pd.Series, timeline: Timeline) -> pd.DatetimeIndex:
    """The date of each bar's price in a series of the bars' frequency: its own, or else the last in its period.

    Vendors stamp the same month's close with different days. A date that is a bar serves no other bar.
    """
    others = series.index.difference(timeline.index)
    by_period = others.to_series().groupby(period_numbers(others.to_numpy("M8[D]"), timeline.frequency)).last()
    restamped = by_period.reindex(period_numbers(timeline.days, timeline.frequency))
    return timeline.index.where(timeline.index.isin(series.index), restamped.to_numpy())


def _restamping(series: pd.Series, timeline: Timeline) -> list[Event]:
    """Prices that were matched to bars of other days, more than a weekend away."""
    if timeline.frequency == "daily" or frequency_of(days_of(series)) != timeline.frequency:
        return []
    stamps = _stamps(series, timeline)
    apart = np.flatnonzero(abs(stamps - timeline.index) > pd.Timedelta(days=3))
    detail = "is matched to this bar, in the same period; if the two are not the same close, correct the dates"
    return [
        Event(bar, Kind.APPROXIMATION, f"the benchmark's price of {day(stamps[bar])} {detail}", str(series.name))
        for bar in apart[:1].tolist()
    ]


def _cap_weighted(panel: Panel) -> Benchmark:
    index, listed = IndexWeights.by_market_cap(panel), panel.listed(slice(None))
    counted = listed.copy()
    counted[:-1] |= panel.resumes(np.arange(1, len(counted)))
    caps = np.nan_to_num(np.asarray(panel.market_caps)) * (
        counted if panel.members is None else counted & panel.members
    )
    total, returns = caps.sum(axis=1), np.zeros(len(caps))
    uncapped = panel.assets[panel.quoted.any(axis=0) & np.isnan(np.asarray(panel.market_caps)).all(axis=0)]
    detail = "it has no market cap, so the cap-weighted benchmark leaves it out"
    events = tuple(Event(index.first, Kind.APPROXIMATION, detail, name) for name in uncapped)
    np.divide((caps[:-1] * panel.returns[1:]).sum(axis=1), total[:-1], out=returns[1:], where=total[:-1] > 0)
    return Benchmark("cap-weighted assets", returns, index.first, (caps * listed).any(axis=1), events)
