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
from backtest.market.renames import DATA_SYMBOLS, STRATEGY_SYMBOLS, with_current_names
from backtest.settings import Schedule, Settings
from data_store import Dataset
from data_store.core import regular_frequency
from strategies import Replay, StrategyError
from strategies.core import Strategy, as_strategy, nearest

DEFAULT_WINDOW = {"daily": 252, "weekly": 104, "monthly": 60, "quarterly": 20, "yearly": 20}
_RESERVED_NAMES = ("date", "benchmark")
_BARS_TO_TELL_FREQUENCY = 24


class NoDecisionYetError(StudyError):
    """The first window is full, but the data ends before the first rebalance date. To a signal that is no fault."""

    def __init__(self, message: str, schedule: Schedule | None = None) -> None:
        super().__init__(message)
        self.schedule = schedule
        """With its defaults filled in."""


def market_for(dataset: Dataset, settings: Settings, strategies: Iterable[Strategy]) -> Market:
    """The market of a study's assets, and of any others that its strategies name."""
    named = [name for strategy in strategies for name in strategy.named_assets()]
    return Market.of(dataset, settings.data, settings.schedule, named)


def make_plan(market: Market, rules: Mapping[str, Any], settings: Settings) -> Plan:
    """Fill in the defaults and refuse, before anything runs, what cannot work."""
    names = market.panel.current_names
    settings = replace(settings, data=with_current_names(settings.data, DATA_SYMBOLS, names))
    strategies = {
        name: on_bars(market, with_current_names(strategy, STRATEGY_SYMBOLS, names))
        for name, strategy in named_strategies(rules).items()
    }
    plan = _scheduled(market, strategies, settings)
    for name, strategy in strategies.items():
        try:
            strategy.check(plan.outline_for(strategy))
        except StrategyError as error:
            raise StudyError(f"strategy '{name}': {error}") from None
    if settings.schedule.tracking_limit is not None and (market.benchmark is None or plan.window in (0, 1)):
        raise StudyError("tracking_limit needs a `benchmark`, and a `window` of at least 2 returns")
    if settings.account.rounds_by_risk and plan.window in (0, 1):
        raise StudyError('`rounding = "risk"` needs a `window` of at least 2 returns: lengthen it, or drop `rounding`')
    _check_baseline(plan)
    refuse_shorts(plan)
    for name in settings.tax.ordinary_dividends:
        if name not in market.panel.dataset.prices and name not in market.panel.current_names:
            raise StudyError(f"ordinary_dividends: there is no series '{name}'; {nearest(name, market.panel.assets)}")
    _check_even_spacing(plan)
    _check_one_bar_a_period(plan)
    # Each of these raises if the data or the keys cannot be used.
    _ = caveats(plan), plan.broker, plan.flows
    return plan


def named_strategies(rules: Mapping[str, Any]) -> dict[str, Strategy]:
    """Users' rules of any kind as strategies, under names that the results can use."""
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
    schedule = _with_defaults(settings, market, strategies)
    window = schedule.window if isinstance(schedule.window, int) else None
    bars = _decision_bars(market, schedule, window)
    plan = Plan(market, strategies, replace(settings, schedule=schedule), window, schedule.lag or 0, bars)

    universes = {plan.universe(strategy) for strategy in strategies.values()}
    # Strategies start together, so the most demanding set the date.
    demanding = {universe for universe in universes if universe.needs_history} or universes
    for skipped, bar in enumerate(bars.tolist()):
        if any(universe.eligible(plan.window_start(bar), bar).any() for universe in demanding):
            return replace(plan, decisions=bars[skipped:]) if skipped else plan
    raise StudyError(
        "no asset is ever eligible: each needs a quote on the date, one by the window's start, and at most 5% of the "
        "window missing. Shorten `window`, or set a `frequency` that all the series have"
    )


def _with_defaults(settings: Settings, market: Market, strategies: Mapping[str, Strategy]) -> Schedule:
    """The schedule with each key that was left out set for this data and these strategies."""
    schedule = settings.schedule
    measures_risk = bool(schedule.tracking_limit) or settings.account.rounds_by_risk
    defaults = _defaults(schedule, market.timeline.frequency, strategies, measures_risk)
    unset = {key: value for key, value in defaults.items() if getattr(schedule, key) is None}
    filled = schedule.model_copy(update=unset)

    needs_window = measures_risk or any(strategy.estimates for strategy in strategies.values())
    if schedule.window is not None or needs_window:
        return filled
    # Rules that estimate nothing wait for a window only where there is history to spare.
    fills = due_bars(market.timeline, filled, market.origin + defaults["window"]) + (filled.lag or 0)
    if (fills < len(market.timeline.days) - 1).any():
        return filled
    return filled.model_copy(update={"window": 0})


def _defaults(
    schedule: Schedule, frequency: str, strategies: Mapping[str, Strategy], measures_risk: bool
) -> dict[str, Any]:
    defaults: dict[str, Any] = {
        "window": DEFAULT_WINDOW[frequency],
        "rebalance": "monthly",
        "lag": 1 if frequency == "daily" else 0,
    }
    replays = [strategy for strategy in strategies.values() if isinstance(strategy, Replay)]
    if len(replays) == len(strategies):
        dates = {date for replay in replays for date in replay.weights.index.date}
        defaults["rebalance"] = tuple(sorted(dates))
        if not measures_risk:
            defaults["window"] = 0
    if schedule.window == "expanding":
        defaults["min_window"] = 2 if schedule.start else DEFAULT_WINDOW[frequency] // 4
    return defaults


def _decision_bars(market: Market, schedule: Schedule, window: int | None) -> np.ndarray:
    """The rebalance bars that follow `start`, the first full window and the index's first weights."""
    timeline = market.timeline
    span = f"{day(timeline.days[market.origin])} to {day(timeline.days[-1])}"
    if window is None:
        key = "min_window"
        needed = schedule.min_window or 0
    else:
        key = "window"
        needed = window
    available = len(timeline.days) - 1 - market.origin
    if needed > available:
        raise StudyError(
            f"{key} is {needed} returns, but the data has {available} {timeline.frequency} ones ({span}): "
            f"shorten `{key}`, or give more history"
        )

    window_full = market.origin + needed
    start = timeline.bar_from(schedule.start) if schedule.start else 0
    if schedule.decide_on_start and window_full > start:
        raise StudyError(
            f"decide_on_start: the first full window ends on {day(timeline.days[window_full])}: start then"
        )
    first_weights = market.index.first if market.index else 0
    bars = due_bars(timeline, schedule, max(window_full, start, first_weights))
    if len(bars):
        return bars

    if first_weights > max(window_full, start):
        first = day(timeline.days[first_weights])
        remedy = f"give earlier weights, or set `start = {first}` and `decide_on_start = true`"
        raise NoDecisionYetError(f"no rebalance date follows the index's first weights, on {first}: {remedy}", schedule)
    after = f"`start` ({schedule.start})" if start > window_full else "the first full window"
    raise NoDecisionYetError(
        f"no rebalance date follows {after} in the data ({span}): change `start`, `window` or `rebalance`", schedule
    )


def _check_baseline(plan: Plan) -> None:
    baseline = plan.settings.report.baseline
    known = list(plan.strategies)
    if plan.market.benchmark:
        known.append(plan.market.benchmark.name)
    if baseline is not None and baseline not in known:
        raise StudyError(f"baseline: there is no strategy '{baseline}'; {nearest(baseline, known)}")


def _check_even_spacing(plan: Plan) -> None:
    """Refuse bars that change from monthly to daily, say, which would be annualised wrongly."""
    timeline = plan.market.timeline
    days = timeline.days[plan.window_start(plan.start) :]
    if plan.settings.data.periods_per_year is not None or len(days) < _BARS_TO_TELL_FREQUENCY:
        return
    for part in (days[:_BARS_TO_TELL_FREQUENCY], days[-_BARS_TO_TELL_FREQUENCY:]):
        found = regular_frequency(part)
        if found not in (None, timeline.frequency):
            raise StudyError(
                f"the assets' dates are mostly {timeline.frequency}, but {found} from {part[0]} to {part[-1]}: "
                "set the coarser `frequency`, or list `assets` of one frequency"
            )


def _check_one_bar_a_period(plan: Plan) -> None:
    """Refuse assets that stamp one close with different days, which would split its period into two bars."""
    timeline = plan.market.timeline
    if timeline.frequency == "daily":
        return
    quoted = plan.market.panel.quoted
    in_one_period = np.diff(period_numbers(timeline.days, timeline.frequency)) == 0
    share_an_asset = (quoted[1:] & quoted[:-1]).any(axis=1)
    split = in_one_period & ~share_an_asset
    split[: plan.window_start(plan.start)] = False
    if split.any():
        bar = split.argmax()
        raise StudyError(
            f"some assets have their {timeline.frequency} price on {timeline.days[bar]} and others on "
            f'{timeline.days[bar + 1]}: set `frequency = "{timeline.frequency}"` to make one bar of each period'
        )
