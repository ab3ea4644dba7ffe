"""Checking a study against its data, to make a plan of it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from backtest.engine.caveats import caveats
from backtest.engine.plan import Plan
from backtest.engine.schedule import due_bars, on_bars
from backtest.engine.taxation import refuse_shorts
from backtest.errors import StudyError
from backtest.events import day
from backtest.market.calendar import period_numbers
from backtest.market.market import Market
from backtest.market.timeline import frequency_of
from backtest.settings import Schedule, Settings
from data_store import Dataset
from strategies import Replay, StrategyError
from strategies.core import Strategy, as_strategy, nearest

DEFAULT_WINDOW = {"daily": 252, "weekly": 104, "monthly": 60, "quarterly": 20, "yearly": 20}
_RESERVED_NAMES = ("date", "benchmark")


class NoDecisionYetError(StudyError):
    """The first window is full, but the data ends before the first rebalance date. To a signal that is no fault."""

    def __init__(self, message: str, schedule: Schedule | None = None) -> None:
        super().__init__(message)
        self.schedule = schedule
        """With its defaults filled in."""


def market_for(dataset: Dataset, settings: Settings, strategies: Iterable[Strategy]) -> Market:
    named = [name for strategy in strategies for name in strategy.named_assets()]
    return Market.of(dataset, settings.data, settings.schedule, named)


def make_plan(market: Market, rules: Mapping[str, Any], settings: Settings) -> Plan:
    """Fill in the defaults and refuse, before anything runs, what cannot work."""
    strategies = {name: on_bars(market, strategy) for name, strategy in named_strategies(rules).items()}
    plan = _scheduled(market, strategies, settings)
    schedule, window = plan.settings.schedule, plan.window
    for name, strategy in strategies.items():
        try:
            strategy.check(plan.outline_for(strategy))
        except StrategyError as error:
            raise StudyError(f"strategy '{name}': {error}") from None
    if schedule.tracking_limit is not None and (market.benchmark is None or window in (0, 1)):
        raise StudyError("tracking_limit needs a `benchmark`, and a `window` of at least 2 returns")
    known = [*strategies, *([market.benchmark.name] if market.benchmark else [])]
    if settings.report.baseline not in (None, *known):
        raise StudyError(
            f"baseline: there is no strategy '{settings.report.baseline}'; {nearest(settings.report.baseline, known)}"
        )
    refuse_shorts(plan)
    _check_even_spacing(plan)
    _check_one_bar_a_period(plan)
    _ = caveats(plan), plan.broker, plan.flows
    return plan


def named_strategies(rules: Mapping[str, Any]) -> dict[str, Strategy]:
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


def _scheduled(market: Market, strategies: Mapping[str, Strategy], settings: Settings) -> Plan:
    """The plan from the first date on which a strategy has an asset to choose."""
    schedule = _with_defaults(settings.schedule, market, strategies)
    window = schedule.window if isinstance(schedule.window, int) else None
    bars = _decision_bars(market, schedule, window)
    plan = Plan(market, strategies, replace(settings, schedule=schedule), window, schedule.lag or 0, bars)
    universes = {plan.universe(strategy) for strategy in strategies.values()}
    # Strategies start together, so the most demanding set the date.
    universes = {each for each in universes if each.needs_history} or universes
    for skipped, bar in enumerate(bars.tolist()):
        if any(each.eligible(plan.window_start(bar), bar).any() for each in universes):
            return replace(plan, decisions=bars[skipped:]) if skipped else plan
    raise StudyError(
        "no asset is ever eligible: each needs a quote on the date, one by the window's start, and at most 5% of the "
        "window missing. Shorten `window`, or set a `frequency` that all the series have"
    )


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
    filled = schedule.model_copy(update={key: each for key, each in defaults.items() if getattr(schedule, key) is None})
    if schedule.window is None and not (schedule.tracking_limit or any(each.estimates for each in strategies.values())):
        # Rules that estimate nothing need no window. They wait for one only where there is history to spare.
        due = due_bars(market.timeline, filled, market.origin + defaults["window"])
        if not (due + (filled.lag or 0) < len(market.timeline.days) - 1).any():
            return filled.model_copy(update={"window": 0})
    return filled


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
    bars = due_bars(timeline, schedule, max(earliest, market.index.first if market.index else 0))
    if not len(bars) and market.index and market.index.first > earliest:
        first = day(timeline.days[market.index.first])
        remedy = f"give earlier weights, or set `start = {first}` and `decide_on_start = true`"
        raise NoDecisionYetError(f"no rebalance date follows the index's first weights, on {first}: {remedy}", schedule)
    if not len(bars):
        after = f"`start` ({schedule.start})" if earliest > market.origin + needed else "the first full window"
        raise NoDecisionYetError(
            f"no rebalance date follows {after} in the data ({span}): change `start`, `window` or `rebalance`",
            schedule,
        )
    return bars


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


def _check_one_bar_a_period(plan: Plan) -> None:
    """Assets that stamp one close with different days would split its period into two bars."""
    timeline, quoted = plan.market.timeline, plan.market.panel.quoted
    if timeline.frequency == "daily":
        return
    split = (np.diff(period_numbers(timeline.days, timeline.frequency)) == 0) & ~(quoted[1:] & quoted[:-1]).any(axis=1)
    split[: plan.window_start(plan.start)] = False
    if split.any():
        one, other = timeline.days[split.argmax() :][:2]
        raise StudyError(
            f"some assets have their {timeline.frequency} price on {one} and others on {other}: "
            f'set `frequency = "{timeline.frequency}"` to make one bar of each period'
        )
