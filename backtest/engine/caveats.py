"""Events about a run as a whole: what its data lacks, and what in its study goes unused."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from backtest.engine.plan import Plan, accepts
from backtest.engine.schedule import flows_by_bar
from backtest.events import Event, Kind, day
from backtest.market.calendar import calendar_caveat, period_starts
from backtest.market.index_weights import CAP_WEIGHTED, cap_coverage
from backtest.market.panel import Panel
from backtest.market.timeline import days_of
from backtest.settings.data import A_RATE
from data_store.core import counted, listed
from strategies import Replay
from strategies.core import Custom

_FOUND: WeakKeyDictionary[Plan, tuple[Event, ...]] = WeakKeyDictionary()
"""Planning asks, to refuse bad data, and the events or a signal ask again."""
_FEW_GAPS = 5
MIXED_CALENDARS = (
    "The assets trade on different calendars. Where markets close hours apart, daily correlations are understated; "
    'weekly bars (`frequency = "weekly"`) avoid that.'
)


def caveats(plan: Plan) -> tuple[Event, ...]:
    """What bears on a signal as much as on a backtest. Raises if the data cannot be used."""
    if plan not in _FOUND:
        _FOUND[plan] = tuple(_caveats(plan))
    return _FOUND[plan]


def _caveats(plan: Plan) -> list[Event]:
    market, panel, first = plan.market, plan.market.panel, plan.window_start(plan.start)
    events = [*market.risk_free.events, *_coarse_assets(panel, plan.start), *_never_admitted(plan)]
    events += _unpriced_members(plan)
    if market.benchmark is not None:
        events += [*market.benchmark.events, *market.benchmark.gaps(first, market.timeline, panel.resting)]
    if market.origin and plan.start - plan.interval <= market.origin + (plan.window or 0):
        late = "risk-free rate" if market.risk_free.first == market.origin else "benchmark"
        detail = f"the {late} starts on {day(market.timeline.days[market.origin])}, so earlier prices go unused"
        events.append(Event(plan.start, Kind.LATE_START, detail))
    events += [Event(plan.start, kind, detail) for kind, detail in panel.conversion.notes]
    events += [*(market.index.caveats(plan.start) if market.index else ()), *plan.broker.caveats(plan.first_fill)]
    events += [Event(plan.start, Kind.DOUBTFUL_KEY, doubt) for doubt in _doubts(plan)]
    if plan.settings.tax.applies and plan.broker.actions is None:
        detail = 'dividends are reinvested, so they pass for gains and are taxed late: set `dividends = "cash"`'
        events.append(Event(plan.start, Kind.TAX_BASIS, detail))
    if plan.settings.data.benchmark == CAP_WEIGHTED and not (market.index or CAP_WEIGHTED in panel.dataset.prices):
        events += cap_coverage(panel, plan.start)
    span = market.timeline.days[[first, -1]].tolist()
    if beyond := calendar_caveat(market.timeline.exchange, *span):
        events.append(Event(plan.start, Kind.APPROXIMATION, beyond))
    if panel.has_market_caps and _reads_market_caps(plan):
        events += panel.cap_caveats(plan.start)
    return events


def _doubts(plan: Plan) -> list[str]:
    """The values that look like percent typed for a fraction, or the reverse."""
    found = [doubt for section in vars(plan.settings).values() for doubt in section.doubts()]
    found += [f"strategy '{name}': {doubt}" for name, each in plan.strategies.items() for doubt in each.doubts()]
    if isinstance(plan.settings.data.risk_free, str):
        found += filter(None, [A_RATE.doubt("risk_free", pd.Series(plan.market.risk_free.annual), leveraged=False)])
    return found


def mixes_calendars(plan: Plan) -> bool:
    panel = plan.market.panel
    # A stray gap is no calendar.
    return panel.resting.sum() > len(panel.prices) / 250


def _reads_market_caps(plan: Plan) -> bool:
    without = [replace(plan.outline_for(each), has_market_caps=False) for each in plan.strategies.values()]
    if not all(map(accepts, plan.strategies.values(), without)):
        return True
    custom = any(isinstance(strategy, Custom) for strategy in plan.strategies.values())
    return custom or CAP_WEIGHTED in (plan.settings.data.benchmark, plan.settings.data.benchmark_weights)


def _coarse_assets(panel: Panel, bar: int) -> list[Event]:
    """A warning if assets miss bars so regularly that no window admits them: monthly ones among daily, say."""
    if panel.gapless:
        return []
    gaps = (panel.quoted[1:] & (panel.trading_days.silence[:-1] > 0)).sum(axis=0)
    if not len(names := panel.assets[(gaps > _FEW_GAPS) & (gaps > panel.quoted.sum(axis=0) / 8)]):
        return []
    detail = (
        f"{len(names)} of the assets, such as '{names[0]}', lack many of the {panel.timeline.frequency} bars "
        "and are left out of estimates for it: set a `frequency` that all have, or list `assets` of one frequency"
    )
    return [Event(bar, Kind.STALE, detail)]


def _never_admitted(plan: Plan) -> list[Event]:
    panel = plan.market.panel
    if plan.window is not None or not any(plan.universe(each).needs_history for each in plan.strategies.values()):
        return []
    late = panel.assets[(panel.prices[plan.market.origin] == 0) & (panel.prices[-1] > 0)]
    detail = (
        f"an expanding window never admits {counted(len(late), 'asset')} whose prices start later ({listed(late)}): "
        "give `window` a number of returns"
    )
    return [Event(plan.start, Kind.COVERAGE, detail)] if len(late) else []


def _unpriced_members(plan: Plan) -> list[Event]:
    panel, timeline = plan.market.panel, plan.market.timeline
    if not panel.members_only:
        return []
    spells, counts = panel.dataset.membership, []
    for bar in (plan.start + period_starts(timeline.days[plan.start :], "yearly")).tolist():
        date = timeline.index[bar]
        members = set(spells["symbol"][~(spells["start"] > date) & ~(spells["end"] <= date)])
        if missing := len(members - set(panel.assets[panel.listed(bar)])):
            counts.append(f"{missing} of {len(members)} in {date.year}")
    detail = f"members of the index have no price, and cannot be held: {', '.join(counts)}"
    return [Event(plan.start, Kind.COVERAGE, detail)] if counts else []


def unused_rows(plan: Plan) -> list[tuple[str, Event]]:
    """Warnings, by strategy, of dated rows and flows that act on no bar."""
    timeline, end = plan.market.timeline, np.datetime64(plan.settings.schedule.end or "9999-12-31")
    found, count = [], len(timeline.days)

    def warn(name: str, what: str, days: np.ndarray, why: str) -> None:
        if len(days := days[days <= end]):
            detail = f"{counted(len(days), what)} never used ({listed(map(day, days))}): {why}"
            found.append((name, Event(min(int(timeline.bars_for(days[:1])[0]), count - 1), Kind.UNUSED, detail)))

    for name, strategy in plan.strategies.items():
        for key, table in vars(strategy).items():
            if isinstance(table, pd.DataFrame) and isinstance(table.index, pd.DatetimeIndex):
                days = days_of(table)
                bars = np.maximum(timeline.bars_for(days), plan.start)
                warn(name, f"`{key}` row", days[bars >= count], "dated after the last price")
                if isinstance(strategy, Replay):
                    early = days < np.datetime64(plan.settings.schedule.start or "0001-01-01")
                    replaced = (np.diff(bars, append=count + 1) == 0) & (bars < count) & ~early
                    warn(name, f"`{key}` row", days[replaced], "a later row acts on the same bar, or on the first one")
    dates = np.array([flow.date for flow in plan.settings.account.flows if flow.date], dtype="datetime64[D]")
    warn("", "flow", dates[timeline.bars_for(dates) >= count], "dated after the last price")
    regular = [flow for flow in plan.settings.account.flows if flow.every and flow.until and flow.amount]
    idle = [flow.until for flow in regular if not flows_by_bar(timeline, (flow,), plan.first_fill)]
    warn(
        "", "regular flow", np.array(idle, dtype="datetime64[D]"), "it ends before it meets a bar after the first fill"
    )
    return found
