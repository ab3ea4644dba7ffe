"""A study as it stood on one date: its plan on the data up to then, and the rebalance dates to come."""

import datetime as dt
import json
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.caveats import caveats
from backtest.engine.plan import Plan
from backtest.engine.planning import NoDecisionYetError, make_plan, market_for
from backtest.engine.schedule import due_bars, replayed_bars
from backtest.errors import StaleDataError
from backtest.live.signals.freshness import check_prices, cut, quote_days, sessions_past
from backtest.live.signals.order_files import quoted_currencies
from backtest.market.calendar import last_sessions, period_numbers, week_lead
from backtest.market.market import Market
from backtest.market.timeline import Timeline
from backtest.settings import Live, Schedule
from backtest.study.file import Study, faults_in
from backtest.study.rule_files import rule_hash
from backtest.study.rules import rule_file
from backtest.study.source import beside, reader_findings
from data_store import Dataset
from data_store.core import Finding, regular_frequency, with_renames
from strategies import Replay

_HORIZON_DAYS = np.timedelta64(380, "D")


@dataclass(frozen=True, eq=False)
class StudyAsOf:
    """A study on its data up to one date, following one strategy. The accounts of a run share this view of it."""

    study: Study
    strategy: str
    market: Market
    schedule: Schedule
    """The study's schedule, with its defaults filled in."""
    plan: Plan | None
    """The plan of the chosen strategy alone. None before the first rebalance date."""
    date: dt.date
    """The last bar's day; or a later trading day, in the middle of a resampled period."""
    ended: tuple[str, ...]
    """The series whose prices stop shortly before the date."""
    has_later_prices: bool
    """Whether the data went on after the cut."""
    _jumps: dict[tuple[dt.date, float], list[tuple[dt.date, str, float]]] = field(default_factory=dict)

    @property
    def live(self) -> Live:
        return self.study.sections["live"]

    @cached_property
    def currencies(self) -> dict[str, str]:
        return quoted_currencies(self.market)

    @cached_property
    def next_due(self) -> dt.date | None:
        return next(iter(self.coming(self.date)), None)

    def next_due_after(self, date: dt.date) -> dt.date | None:
        return self.next_due if date == self.date else next(iter(self.coming(date)), None)

    @cached_property
    def source(self) -> dict[str, Any]:
        """What a signal is made from. The study's hash covers its keys and the files of a user's own rule."""
        study = self.study
        keys = json.dumps(study.document, sort_keys=True, default=str).encode()
        use = next(entry["use"] for entry in study.document["strategy"] if entry["name"] == self.strategy)
        own_file = rule_file(use)
        rule = beside(study.path.parent, own_file) if own_file else None
        return {
            "study": study.path.name,
            "study_sha256": rule_hash(keys, rule),
            "snapshot": self.market.panel.dataset.snapshot,
            "prices_sha256": self.market.panel.fingerprint,
        }

    @cached_property
    def data_warnings(self) -> list[Finding]:
        """The file reader's warnings about the study's data."""
        return reader_findings(self.market.panel.dataset.notes)

    @cached_property
    def warnings(self) -> list[Finding]:
        """The engine's warnings about the study and its data as a whole."""
        if self.plan is None:
            return []
        return [Finding.warning(event.kind, event.detail) for event in caveats(self.plan) if event.is_warning]

    def jumps(self, first: dt.date, limit: float) -> list[tuple[dt.date, str, float]]:
        """The moves over `limit` from one quote to the next, before any resampling, from a day on."""
        if (first, limit) not in self._jumps:
            prices = self.market.panel.dataset.prices
            moves = (prices / prices.ffill().shift() - 1).loc[pd.Timestamp(first) :]
            self._jumps[first, limit] = [
                (moves.index[row].date(), moves.columns[column], moves.iat[row, column])
                for row, column in np.argwhere(np.abs(moves.to_numpy()) > limit)
            ]
        return self._jumps[first, limit]

    def unpriced(self, names: Collection[str]) -> list[str]:
        """Those of these assets that were imported as returns, so that the price of a share is not known."""
        panel = self.market.panel
        if not len(panel.dataset.from_returns):
            return []
        compounded = panel.assets.isin(panel.dataset.from_returns) & ~panel.has_close[-1]
        return panel.assets[compounded & panel.assets.isin(names)].tolist()

    @property
    def last_bar(self) -> int:
        return len(self.market.timeline.days) - 1

    def day_of(self, bar: int) -> dt.date:
        return self.market.timeline.days[bar].item()

    def date_of(self, bar: int | None) -> dt.date:
        """The date of the signal of an earlier `bar`; with none, the view's own."""
        return self.date if bar is None else self.day_of(bar)

    def coming(self, after: dt.date) -> list[dt.date]:
        """The calendar's rebalance dates in the year after a day, by the engine's rule on the bars expected."""
        timeline = _extended(self.market.timeline, sessions_past(self.study, self.market, after), after)
        if self.plan is not None:
            first = self.plan.start
        else:
            first = max(self.last_bar + 1, timeline.bar_from(self.schedule.start or self.date))
        bars = due_bars(timeline, self.schedule, first)
        strategy = self.study.strategies[self.strategy]
        if isinstance(strategy, Replay) and len(bars):
            bars = replayed_bars(timeline, strategy, bars[0])
        end = self.schedule.end or dt.date.max
        return [day for day in timeline.days[bars].tolist() if after < day <= end]


def study_as_of(study: Study, dataset: Dataset, until: dt.date, finished: dt.date) -> StudyAsOf:
    """The study on the data up to `until`. `finished` is the last day whose trading is over by the clock.

    Raises `StaleDataError` if the data does not reach the last trading day up to `until`.
    """
    settings = study.settings
    end = settings.schedule.end
    if end is not None and end < until:
        raise StaleDataError(
            f"{study.path}: `end` makes the study ignore its data after {end}, so it has no signal on {until}. "
            "Delete `end`, or ask for an earlier date with --as-of"
        )
    with faults_in(study.path):
        name = study.sections["live"].chosen(study.strategies)
        market = market_for(cut(dataset, until), settings, study.strategies.values())
        dataset = with_renames(dataset, market.panel.renamed_until)
        ended = tuple(check_prices(study, dataset, market, until, finished))
        market = _with_holiday_bar(study, dataset, market, until)
        date = _date_of(market, until)
        goes_on = dataset.prices.index[-1].date() > until
        try:
            plan = make_plan(market, study.strategies, settings)
        except NoDecisionYetError as early:
            return StudyAsOf(study, name, market, early.schedule or settings.schedule, None, date, ended, goes_on)
    plan = replace(plan, strategies={name: plan.strategies[name]})
    return StudyAsOf(study, name, market, plan.settings.schedule, plan, date, ended, goes_on)


def _with_holiday_bar(study: Study, whole: Dataset, market: Market, until: dt.date) -> Market:
    """The market with the bar of a period that ends on an unknown holiday, which only a later price can show."""
    if not market.timeline.resampled:
        return market
    days = quote_days(whole, market)
    following = days[days > np.datetime64(until)]
    if np.datetime64(until) in days or not len(following):
        return market
    wider = market_for(cut(whole, following[0].item()), study.settings, study.strategies.values())
    return wider if wider.timeline.days[-1] <= np.datetime64(until) else market


def _date_of(market: Market, until: dt.date) -> dt.date:
    """The last bar's day, if no trading day has passed since that bar could first be seen."""
    last_bar = market.timeline.days[-1]
    days = quote_days(market.panel.dataset, market)
    since = days[(days >= last_bar) & (days <= np.datetime64(until))]
    is_inside_a_period = len(since) > 1 and regular_frequency(days) == "daily"
    return since[-1].item() if is_inside_a_period else last_bar.item()


def _extended(timeline: Timeline, sessions: np.busdaycalendar, after: dt.date) -> Timeline:
    """The timeline with the bars that the calendar expects next."""
    last = timeline.days[-1]
    frequency = timeline.frequency
    days = np.arange(last + np.timedelta64(1, "D"), max(last, np.datetime64(after)) + _HORIZON_DAYS)
    if frequency != "daily":
        lead = week_lead(frequency, "daily", sessions, last) if timeline.resampled else 0
        shift = np.timedelta64(lead, "D")
        later = days[period_numbers(days + shift, frequency) > period_numbers(last + shift, frequency)]
        days = np.unique(last_sessions(later, frequency, sessions, lead))
    days = days[np.is_busday(days, busdaycal=sessions) & (days > last)]
    return replace(timeline, days=np.concatenate([timeline.days, days]), sessions=sessions)
