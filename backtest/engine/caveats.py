"""Events about a run as a whole: what its data lacks, and what in its study goes unused."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from backtest.engine.plan import Plan, accepts
from backtest.engine.schedule import dated_tables, flows_by_bar
from backtest.events import Event, Kind, day
from backtest.market.calendar import calendar_caveat, period_starts
from backtest.market.index_weights import CAP_WEIGHTED, cap_coverage
from backtest.market.panel import Panel
from backtest.market.timeline import days_of
from backtest.settings import Flow
from backtest.settings.data import PLAUSIBLE_RATE
from data_store.core import counted, listed
from strategies import Replay
from strategies.core import Custom, Strategy

_FOUND: WeakKeyDictionary[Plan, tuple[Event, ...]] = WeakKeyDictionary()
"""Each plan's caveats are worked out once: planning asks for them, and then its results or a signal do."""
_FEW_GAPS = 5
_GAPS_PER_QUOTE = 1 / 8
"""An asset with more gaps than this, and more than a few, is quoted less often than the bars come."""
_STRAY_CLOSURES = 1 / 250
"""Up to this many closed markets a bar are stray gaps, and no sign of a second calendar."""
MIXED_CALENDARS = (
    "The assets trade on different calendars. Where markets close hours apart, daily correlations are understated; "
    'weekly bars (`frequency = "weekly"`) avoid that.'
)


def caveats(plan: Plan) -> tuple[Event, ...]:
    """The events about a plan that bear on a signal as much as on a backtest. Raises if the data cannot be used."""
    if plan not in _FOUND:
        _FOUND[plan] = tuple(_caveats(plan))
    return _FOUND[plan]


def _caveats(plan: Plan) -> list[Event]:
    market = plan.market
    panel = market.panel
    first_bar_read = plan.window_start(plan.start)

    events = [*market.risk_free.events, *_coarse_assets(panel, plan.start)]
    events += _never_admitted(plan)
    events += _unpriced_members(plan)
    if market.benchmark is not None:
        events += market.benchmark.events
        events += market.benchmark.gaps(first_bar_read, market.timeline, panel.resting)
    events += _late_start(plan)
    events += [Event(plan.start, kind, detail) for kind, detail in panel.conversion.notes]
    if market.index:
        events += market.index.caveats(plan.start)
    events += plan.broker.caveats(plan.first_fill)
    events += _doubtful_actions(plan)
    events += [Event(plan.start, Kind.DOUBTFUL_KEY, doubt) for doubt in _doubts(plan)]

    if plan.settings.tax.applies and plan.broker.actions is None:
        detail = 'dividends are reinvested, so they pass for gains and are taxed late: set `dividends = "cash"`'
        events.append(Event(plan.start, Kind.TAX_BASIS, detail, code="dividends_reinvested"))
    if plan.settings.data.benchmark == CAP_WEIGHTED and not (market.index or CAP_WEIGHTED in panel.dataset.prices):
        events += cap_coverage(panel, plan.start)
    first_day, last_day = market.timeline.days[[first_bar_read, -1]].tolist()
    if beyond := calendar_caveat(market.timeline.exchange, first_day, last_day):
        events.append(Event(plan.start, Kind.APPROXIMATION, beyond))
    if panel.has_market_caps and _reads_market_caps(plan):
        events += panel.cap_caveats(plan.start)
    return events


def _doubtful_actions(plan: Plan) -> list[Event]:
    """A warning for each declared action of the run's assets and dates that does not fit the prices."""
    panel = plan.market.panel
    events = []
    for action, finding in plan.market.misfits:
        symbols = [panel.current_name(symbol, action.date.date()) for symbol in (action.symbol, action.new_symbol)]
        bar = panel.timeline.bar_from(action.date)
        # New shares without prices, or a name that only accounts use, are no fault.
        is_harmless = finding.code == "unknown_symbol" and symbols[0] in panel.assets
        if plan.start < bar < len(panel.prices) and panel.assets.isin(symbols).any() and not is_harmless:
            events.append(Event(bar, Kind.DOUBTFUL_ACTION, finding.text))
    return events


def _late_start(plan: Plan) -> list[Event]:
    """A note if the run would have started sooner, but for a benchmark or a rate that starts after the prices."""
    market = plan.market
    is_late_by_choice = plan.start - plan.interval > market.origin + (plan.window or 0)
    if not market.origin or is_late_by_choice:
        return []
    late = "risk-free rate" if market.risk_free.first == market.origin else "benchmark"
    detail = f"the {late} starts on {day(market.timeline.days[market.origin])}, so earlier prices go unused"
    return [Event(plan.start, Kind.LATE_START, detail)]


def _doubts(plan: Plan) -> list[str]:
    """The values that look like percent typed for a fraction, or the reverse."""
    found = []
    for section in vars(plan.settings).values():
        found += section.doubts()
    for name, strategy in plan.strategies.items():
        found += [f"strategy '{name}': {doubt}" for doubt in strategy.doubts()]
    if isinstance(plan.settings.data.risk_free, str):
        rates = pd.Series(plan.market.risk_free.annual)
        if doubt := PLAUSIBLE_RATE.doubt("risk_free", rates, leveraged=False):
            found.append(doubt)
    return found


def mixes_calendars(plan: Plan) -> bool:
    """Whether some assets' markets are regularly closed while others trade."""
    panel = plan.market.panel
    return panel.resting.sum() > _STRAY_CLOSURES * len(panel.prices)


def _reads_market_caps(plan: Plan) -> bool:
    """Whether a strategy needs market caps or, being a user's own, may; or the benchmark is made from them."""
    for strategy in plan.strategies.values():
        without_caps = replace(plan.outline_for(strategy), has_market_caps=False)
        if isinstance(strategy, Custom) or not accepts(strategy, without_caps):
            return True
    return CAP_WEIGHTED in (plan.settings.data.benchmark, plan.settings.data.benchmark_weights)


def _coarse_assets(panel: Panel, bar: int) -> list[Event]:
    """A warning if assets miss bars so regularly that no window admits them: monthly ones among daily, say."""
    if panel.gapless:
        return []
    gaps = (panel.quoted[1:] & (panel.trading_days.silence[:-1] > 0)).sum(axis=0)
    names = panel.assets[(gaps > _FEW_GAPS) & (gaps > _GAPS_PER_QUOTE * panel.quoted.sum(axis=0))]
    if names.empty:
        return []
    detail = (
        f"{len(names)} of the assets, such as '{names[0]}', lack many of the {panel.timeline.frequency} bars "
        "and are left out of estimates for it: set a `frequency` that all have, or list `assets` of one frequency"
    )
    return [Event(bar, Kind.STALE, detail, code="coarse_assets")]


def _never_admitted(plan: Plan) -> list[Event]:
    """A warning of the assets that an expanding window leaves out for good, as they lack its first prices."""
    panel = plan.market.panel
    needs_history = any(plan.universe(strategy).needs_history for strategy in plan.strategies.values())
    if plan.window is not None or not needs_history:
        return []
    late = panel.assets[(panel.prices[plan.market.origin] == 0) & (panel.prices[-1] > 0)]
    if late.empty:
        return []
    detail = (
        f"an expanding window never admits {counted(len(late), 'asset')} whose prices start later ({listed(late)}): "
        "give `window` a number of returns"
    )
    return [Event(plan.start, Kind.COVERAGE, detail, code="never_admitted")]


def _unpriced_members(plan: Plan) -> list[Event]:
    """A warning that counts, at the start of each year, the index's members that have no price."""
    panel = plan.market.panel
    timeline = plan.market.timeline
    if not panel.members_only:
        return []
    spells = panel.dataset.membership
    counts = []
    for bar in (plan.start + period_starts(timeline.days[plan.start :], "yearly")).tolist():
        date = timeline.index[bar]
        # A spell's start or end may be blank, and no comparison with a blank holds.
        members = set(spells["symbol"][~(spells["start"] > date) & ~(spells["end"] <= date)])
        missing = members - set(panel.assets[panel.listed(bar)])
        if missing:
            counts.append(f"{len(missing)} of {len(members)} in {date.year}")
    if not counts:
        return []
    detail = f"members of the index have no price, and cannot be held: {', '.join(counts)}"
    return [Event(plan.start, Kind.COVERAGE, detail, code="unpriced_members")]


def unused_rows(plan: Plan) -> list[tuple[str, Event]]:
    """Warnings of dated rows and flows that act on no bar, each with its strategy's name, or "" for a flow."""
    found = []
    for name, strategy in plan.strategies.items():
        found += [(name, event) for event in _unused_table_rows(plan, strategy)]
    found += [("", event) for event in _unused_flows(plan, plan.settings.account.flows)]
    return found


def _unused_table_rows(plan: Plan, strategy: Strategy) -> list[Event]:
    timeline = plan.market.timeline
    count = len(timeline.days)
    events = []
    for key, table in dated_tables(strategy).items():
        days = days_of(table)
        bars = np.maximum(timeline.bars_for(days), plan.start)
        events += _never_used(plan, f"late_{key}", f"`{key}` row", days[bars >= count], "dated after the last price")
        if isinstance(strategy, Replay):
            before_start = days < np.datetime64(plan.settings.schedule.start or "0001-01-01")
            shares_next_bar = np.diff(bars, append=count + 1) == 0
            replaced = days[shares_next_bar & (bars < count) & ~before_start]
            why = "a later row acts on the same bar, or on the first one"
            events += _never_used(plan, f"replaced_{key}", f"`{key}` row", replaced, why)
    return events


def _unused_flows(plan: Plan, flows: tuple[Flow, ...]) -> list[Event]:
    timeline = plan.market.timeline
    dates = np.array([flow.date for flow in flows if flow.date], dtype="datetime64[D]")
    late = dates[timeline.bars_for(dates) >= len(timeline.days)]
    events = _never_used(plan, "late_flow", "flow", late, "dated after the last price")

    regular = [flow for flow in flows if flow.every and flow.until and flow.amount]
    ends = [flow.until for flow in regular if not flows_by_bar(timeline, (flow,), plan.first_fill)]
    why = "it ends before it meets a bar after the first fill"
    return events + _never_used(plan, "ended_flow", "regular flow", np.array(ends, dtype="datetime64[D]"), why)


def _never_used(plan: Plan, code: str, what: str, days: np.ndarray, why: str) -> list[Event]:
    """One warning for all of `days`. Those after the study's `end` are left out on purpose, and need none."""
    timeline = plan.market.timeline
    days = days[days <= np.datetime64(plan.settings.schedule.end or "9999-12-31")]
    if not len(days):
        return []
    bar = min(int(timeline.bars_for(days[:1])[0]), len(timeline.days) - 1)
    detail = f"{counted(len(days), what)} never used ({listed(map(day, days))}): {why}"
    return [Event(bar, Kind.UNUSED, detail, code=code)]
