"""A run that has been checked and is ready to go."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np
import pandas as pd

from backtest.engine.schedule import flows_by_bar, replayed_bars, usual_interval
from backtest.errors import StudyError
from backtest.events import day
from backtest.ledger.broker import Broker
from backtest.market.actions import Exchange
from backtest.market.history import sample_of
from backtest.market.index_weights import CAP_WEIGHTED, IndexWeights
from backtest.market.market import Market
from backtest.market.universe import Universe
from backtest.settings import Settings
from strategies import CapWeight, EqualWeight, Replay, StrategyError, Window
from strategies.core import Outline, Sample, Strategy

History = tuple[np.ndarray, Sample]
"""Marks of the eligible assets, and their sample."""


@dataclass(frozen=True, eq=False)
class Plan:
    """A study that has been checked against its data: the market, the strategies, and when they decide."""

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
        """The net deposit on each bar that has one."""
        return flows_by_bar(self.market.timeline, self.settings.account.flows, self.first_fill)

    @cached_property
    def splits(self) -> dict[int, np.ndarray]:
        """The assets that split on each bar of the run, of those whose shares must be whole."""
        if self.broker.actions is None or self.broker.lot_size is None:
            return {}
        by_bar = defaultdict(list)
        for bar, asset, _ in self.broker.actions.rescalings:
            if bar > self.start and self.broker.lot_size[asset] >= 1:
                by_bar[max(bar, self.first_fill)].append(asset)
        return {bar: np.array(assets) for bar, assets in by_bar.items()}

    @cached_property
    def exchanges(self) -> dict[int, list[Exchange]]:
        """The spin-offs and mergers on each bar of the run."""
        if self.broker.actions is None:
            return {}
        by_bar = defaultdict(list)
        for exchange in self.broker.actions.exchanges:
            if exchange.bar > self.start:
                by_bar[max(exchange.bar, self.first_fill)].append(exchange)
        return dict(by_bar)

    @cached_property
    def interval(self) -> float:
        """The usual number of bars between two rebalances."""
        return self._interval(self.market.timeline.periods_per_year)

    def decisions_of(self, strategy: Strategy) -> np.ndarray:
        """The bars on which a strategy decides by the calendar. A replayed table brings its own."""
        if not isinstance(strategy, Replay):
            return self.decisions
        return replayed_bars(self.market.timeline, strategy, self.start)

    def window_start(self, bar: int) -> int:
        """The bar of the first price that a decision on `bar` sees."""
        return self.market.origin if self.window is None else bar - self.window

    def universe(self, strategy: Strategy | None = None) -> Universe:
        """The assets on offer to a strategy; by default to one that estimates."""
        for name, own in self.strategies.items():
            if own is strategy:
                return self._universes[name]
        return self._universe(strategy)

    @cached_property
    def _universes(self) -> dict[str, Universe]:
        return {name: self._universe(strategy) for name, strategy in self.strategies.items()}

    def _universe(self, strategy: Strategy | None) -> Universe:
        plain = Universe(self.market, self.settings.account.delist_after, index=self.market.index)
        if strategy is None:
            return plain
        outline = self.outline_for(strategy)
        index = self.market.index
        if index is None and outline.has_benchmark_weights:
            index = self.market.cap_index
        return replace(
            plain,
            index=index,
            needs_history=strategy.needs_history(outline),
            keeps_outsiders=strategy.trades_lots,
            named=frozenset(strategy.named_assets()),
            reads_returns=not isinstance(strategy, EqualWeight | CapWeight),
        )

    def sample(self, bar: int, strategy: Strategy | None = None, held: np.ndarray | None = None) -> History:
        """Which assets are eligible on a bar, and their history. A holding stays eligible without a quote."""
        universe = self.universe(strategy)
        return self.history(universe, bar, universe.eligible(self.window_start(bar), bar, held))

    def history(self, universe: Universe, bar: int, eligible: np.ndarray) -> History:
        """The history of assets that are already known to be eligible."""
        return eligible, sample_of(universe, self.window_start(bar), bar, eligible, self._interval)

    def risk_history(self, index: IndexWeights | None, bar: int, shown: np.ndarray) -> History:
        """The history of any assets, to measure risk on. Those that are too young borrow their peers' returns."""
        return self.history(replace(self.universe(), index=index, needs_history=False), bar, shown)

    @cached_property
    def _interval(self) -> Callable[[float], float]:
        """The bars between two rebalances, from the bars in a year."""
        return cache(partial(usual_interval, self.settings.schedule))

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
        """A window on the longest span over which every asset has returns."""
        quoted = self.market.panel.quoted
        first_quotes = quoted.argmax(axis=0)
        first_quotes[~quoted.any(axis=0)] = len(quoted)
        last_quotes = len(quoted) - 1 - quoted[::-1].argmax(axis=0)
        first = max(int(first_quotes.max()), self.market.origin)
        last = int(last_quotes.min())
        if last - first < 2:
            late, early = self.market.panel.assets[[first_quotes.argmax(), last_quotes.argmin()]]
            raise StudyError(f"'{late}' and '{early}' have no history in common: leave one out of `assets`")
        sample = sample_of(self.universe(), first, last, np.ones(quoted.shape[1], dtype=bool), self._interval)
        return Window(sample, np.zeros(len(sample.assets)), start=sample.date)

    @cached_property
    def outline(self) -> Outline:
        """What a strategy's keys are checked against."""
        market = self.market
        panel = market.panel
        return Outline(
            assets=panel.assets,
            window=self.window,
            eligible=int(self.universe().eligible(self.window_start(self.start), self.start).sum()),
            periods_per_year=market.timeline.periods_per_year,
            has_benchmark=market.benchmark is not None,
            has_market_caps=panel.has_market_caps,
            groups=frozenset(() if panel.groups is None else panel.groups) - {""},
            has_tax=self.settings.tax.applies,
            has_benchmark_weights=market.index is not None,
            scores=market.all_scores.names,
        )

    def outline_for(self, strategy: Strategy) -> Outline:
        """The outline for one strategy.

        A cap-weighted benchmark gives its weights to the rules that cannot work without, and changes no other.
        """
        if self.settings.data.benchmark == CAP_WEIGHTED and self.market.index is None and self.outline.has_market_caps:
            with_weights = replace(self.outline, has_benchmark_weights=True)
            if not accepts(strategy, self.outline) and accepts(strategy, with_weights):
                return with_weights
        return self.outline

    @cached_property
    def index(self) -> IndexWeights | None:
        """The weights that any of the strategies sees."""
        for universe in self._universes.values():
            if universe.index:
                return universe.index
        return None


def accepts(strategy: Strategy, outline: Outline) -> bool:
    """Whether the strategy can work with such data."""
    try:
        strategy.check(outline)
    except StrategyError:
        return False
    return True
