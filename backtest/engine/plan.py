"""A run that has been checked and is ready to go."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.engine.schedule import flows_by_bar, replayed_bars, usual_interval
from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.ledger.broker import Broker
from backtest.market.benchmark import CAP_WEIGHTED
from backtest.market.market import Market
from backtest.settings import Settings
from strategies import Replay, StrategyError, Window
from strategies.core import Custom, Outline, Sample, Strategy


@dataclass(frozen=True, eq=False)
class Plan:
    market: Market
    strategies: Mapping[str, Strategy]
    settings: Settings
    """With the schedule's defaults filled in."""
    window: int | None
    """None when it expands."""
    lag: int
    decisions: np.ndarray
    """The bars on which the calendar calls for a decision. There is at least one."""

    @property
    def start(self) -> int:
        """The first decision's bar."""
        return int(self.decisions[0])

    @cached_property
    def start_date(self) -> pd.Timestamp:
        return self.market.timeline.index[self.start]

    @property
    def first_fill(self) -> int:
        """The bar on which the value path starts. It may lie beyond the data."""
        return self.start + self.lag

    @cached_property
    def broker(self) -> Broker:
        return Broker.of(self.market.panel, self.settings.account, self.settings.costs)

    @cached_property
    def flows(self) -> dict[int, float]:
        return flows_by_bar(self.market.timeline, self.settings.account.flows, self.first_fill)

    @cached_property
    def interval(self) -> float:
        return usual_interval(self.market.timeline, self.settings.schedule)

    def decisions_of(self, strategy: Strategy) -> np.ndarray:
        """The bars on which a strategy decides by the calendar. A replayed table brings its own."""
        if not isinstance(strategy, Replay):
            return self.decisions
        return replayed_bars(self.market.timeline, strategy, self.start)

    def window_start(self, bar: int) -> int:
        return self.market.origin if self.window is None else bar - self.window

    def sample(self, bar: int) -> tuple[np.ndarray, Sample]:
        """Which assets are eligible on a bar, and their history."""
        eligible = self.market.eligible(self.window_start(bar), bar)
        return eligible, self.market.sample(self.window_start(bar), bar, eligible, self.interval)

    def window_on(self, date: object = None) -> Window:
        """What an account in cash would see on the last bar up to `date`; by default the last of all."""
        timeline = self.market.timeline
        bar = len(timeline.days) - 1 if date is None else timeline.bar_until(date)
        earliest = self.market.origin + (2 if self.window is None else self.window)
        if bar < earliest:
            raise StudyError(f"the first full window ends on {day(timeline.days[earliest])}: ask for a later date")
        eligible, sample = self.sample(bar)
        if not eligible.any():
            raise StudyError(f"no asset is eligible on {day(sample.date)}: ask for another date, or shorten `window`")
        return Window(sample, np.zeros(len(sample.assets)), start=sample.date)

    def whole_history(self) -> Window:
        """The longest span over which every asset has returns."""
        market, quoted = self.market, self.market.panel.quoted
        firsts, lasts = quoted.argmax(axis=0), len(quoted) - 1 - quoted[::-1].argmax(axis=0)
        firsts[~quoted.any(axis=0)] = len(quoted)
        first, last = max(int(firsts.max()), market.origin), int(lasts.min())
        if last - first < 2:
            late, early = market.panel.assets[[firsts.argmax(), lasts.argmin()]]
            raise StudyError(f"'{late}' and '{early}' have no history in common: leave one out of `assets`")
        sample = market.sample(first, last, np.ones(quoted.shape[1], dtype=bool), self.interval)
        return Window(sample, np.zeros(len(sample.assets)), start=sample.date)

    @cached_property
    def outline(self) -> Outline:
        market, panel = self.market, self.market.panel
        return Outline(
            assets=panel.assets,
            window=self.window,
            eligible=int(market.eligible(self.window_start(self.start), self.start).sum()),
            periods_per_year=market.timeline.periods_per_year,
            has_benchmark=market.benchmark is not None,
            has_market_caps=panel.has_market_caps,
            groups=frozenset(() if panel.groups is None else panel.groups) - {""},
        )

    @cached_property
    def caveats(self) -> list[Event]:
        """Events about the data as a whole. Raises if the data cannot be used."""
        market, first = self.market, self.window_start(self.start)
        events = [*market.risk_free.events, *market.panel.coarse_assets(self.start)]
        if market.benchmark is not None:
            events += [*market.benchmark.events, *market.benchmark.gaps(first, market.timeline)]
        if market.origin and self.start - self.interval <= market.origin + (self.window or 0):
            late = "risk-free rate" if market.risk_free.first == market.origin else "benchmark"
            detail = f"the {late} starts on {day(market.timeline.days[market.origin])}, so earlier prices go unused"
            events.append(Event(self.start, Kind.LATE_START, detail))
        if market.panel.has_market_caps and self._reads_market_caps():
            events += market.panel.cap_caveats(self.start)
        return events

    def _reads_market_caps(self) -> bool:
        try:
            for strategy in self.strategies.values():
                strategy.check(replace(self.outline, has_market_caps=False))
        except StrategyError:
            return True
        custom = any(isinstance(strategy, Custom) for strategy in self.strategies.values())
        return custom or self.settings.data.benchmark == CAP_WEIGHTED
