"""A run that has been checked and is ready to go."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.schedule import bars_of, due_bars, flows_by_bar, usual_interval
from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.ledger.desk import Desk
from backtest.market.benchmark import CAP_WEIGHTED
from backtest.market.market import Market
from backtest.market.timeline import frequency_of
from backtest.study.settings import Schedule, Settings
from strategies import Replay, StrategyError, Window
from strategies.core.custom import Custom, as_strategy
from strategies.core.sample import Sample
from strategies.core.schema import nearest
from strategies.core.strategy import Outline, Strategy

DEFAULT_WINDOW = {"daily": 252, "weekly": 104, "monthly": 60, "quarterly": 20, "yearly": 20}
_RESERVED_NAMES = ("date", "benchmark")


class NoDecisionYetError(StudyError):
    """The first window is full, but the data ends before the first rebalance date. To a signal that is no fault."""

    def __init__(self, message: str, schedule: Schedule | None = None) -> None:
        super().__init__(message)
        self.schedule = schedule
        """With its defaults filled in."""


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
    def desk(self) -> Desk:
        return Desk.of(self.market.panel, self.settings.account, self.settings.costs)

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
        return np.unique(np.maximum(bars_of(self.market.timeline, strategy.weights.index.date), self.start))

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
        events = [*market.risk_free.events]
        if market.benchmark is not None:
            events += market.benchmark.gaps(first, market.timeline)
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


def make_plan(market: Market, rules: Mapping[str, Any], settings: Settings) -> Plan:
    """Fill in the defaults and refuse, before anything runs, what cannot work."""
    strategies = _named_strategies(rules)
    schedule = _with_defaults(settings.schedule, market, strategies)
    window = schedule.window if isinstance(schedule.window, int) else None
    decisions = _decision_bars(market, schedule, window)
    plan = Plan(market, strategies, replace(settings, schedule=schedule), window, schedule.lag or 0, decisions)
    for name, strategy in strategies.items():
        try:
            strategy.check(plan.outline)
        except StrategyError as error:
            raise StudyError(f"strategy '{name}': {error}") from None
    if schedule.tracking_limit is not None and (market.benchmark is None or window in (0, 1)):
        raise StudyError("tracking_limit needs a `benchmark`, and a `window` of at least 2 returns")
    known = [*strategies, *([market.benchmark.name] if market.benchmark else [])]
    if settings.report.baseline not in (None, *known):
        raise StudyError(
            f"baseline: there is no strategy '{settings.report.baseline}'; {nearest(settings.report.baseline, known)}"
        )
    _check_even_spacing(plan)
    _ = plan.caveats, plan.desk, plan.flows
    return plan


def _named_strategies(rules: Mapping[str, Any]) -> dict[str, Strategy]:
    if not rules:
        raise StudyError("there is no strategy to run: give at least one")
    strategies = {}
    for name, rule in rules.items():
        if not isinstance(name, str) or not name.strip() or name in _RESERVED_NAMES:
            raise StudyError(f"{name!r} cannot name a strategy: use any text but 'date' and 'benchmark'")
        try:
            strategies[name] = as_strategy(rule)
        except StrategyError as error:
            raise StudyError(f"strategy '{name}': {error}") from None
    return strategies


def _with_defaults(schedule: Schedule, market: Market, strategies: Mapping[str, Strategy]) -> Schedule:
    frequency = market.timeline.frequency
    defaults: dict[str, Any] = {"window": DEFAULT_WINDOW[frequency], "rebalance": "monthly"}
    defaults["lag"] = int(frequency == "daily")
    replays = [strategy for strategy in strategies.values() if isinstance(strategy, Replay)]
    if len(replays) == len(strategies):
        defaults["rebalance"] = tuple(sorted({date for replay in replays for date in replay.weights.index.date}))
        if schedule.tracking_limit is None:
            defaults["window"] = 0
    if schedule.window == "expanding":
        defaults["min_window"] = 2 if schedule.start else DEFAULT_WINDOW[frequency] // 4
    return schedule.model_copy(update={key: value for key, value in defaults.items() if getattr(schedule, key) is None})


def _decision_bars(market: Market, schedule: Schedule, window: int | None) -> np.ndarray:
    timeline, needed = market.timeline, (schedule.min_window or 0) if window is None else window
    span = f"{day(timeline.days[market.origin])} to {day(timeline.days[-1])}"
    if needed > (available := len(timeline.days) - 1 - market.origin):
        key = "min_window" if window is None else "window"
        raise StudyError(
            f"{key} is {needed} returns, but the data has {available} {timeline.frequency} ones ({span}): "
            f"shorten `{key}`, or give more history"
        )
    earliest = max(market.origin + needed, timeline.bar_from(schedule.start) if schedule.start else 0)
    if schedule.decide_on_start and earliest > timeline.bar_from(schedule.start):
        raise StudyError(f"decide_on_start: the first full window ends on {day(timeline.days[earliest])}: start then")
    bars = due_bars(timeline, schedule, earliest)
    if not len(bars):
        after = f"`start` ({schedule.start})" if earliest > market.origin + needed else "the first full window"
        raise NoDecisionYetError(
            f"no rebalance date follows {after} in the data ({span}): change `start`, `window` or `rebalance`",
            schedule,
        )
    for skipped, bar in enumerate(bars.tolist()):
        if market.eligible(market.origin if window is None else bar - window, bar).any():
            return bars[skipped:]
    raise StudyError(
        "no asset is ever eligible: each needs a quote on the date, one by the window's start, and at most 5% of the "
        "window missing. Shorten `window`, or set a `frequency` that all the series have"
    )


def _check_even_spacing(plan: Plan) -> None:
    """Bars that change from monthly to daily, say, would be annualised wrongly."""
    timeline = plan.market.timeline
    days = timeline.days[plan.window_start(plan.start) :]
    if plan.settings.data.periods_per_year is not None or len(days) < 24:
        return
    for part in (days[:24], days[-24:]):
        if (found := frequency_of(part)) not in (None, timeline.frequency):
            raise StudyError(
                f"the assets' dates are mostly {timeline.frequency}, but {found} from {part[0]} to {part[-1]}: "
                "set the coarser `frequency`, or list `assets` of one frequency"
            )
