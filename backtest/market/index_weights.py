"""An index's published weights on the timeline. A set applies from its date, and drifts with prices until the next.

One that was announced after its date applies only from then. One that was announced before is what decisions aim at
from the last close before its date, so that a fund can hold it when it takes effect.
"""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.market.panel import Panel
from backtest.market.timeline import days_of
from strategies.core import nearest

CAP_WEIGHTED = "cap_weighted"
_OLD = np.timedelta64(400, "D")
_NEGLIGIBLE_WEIGHT = 5e-5
_LARGE_CONSTITUENT = 0.005
_QUARTER = np.timedelta64(92, "D")
_BARS_AT_ONCE = 256  # to bound the memory of a bar-by-asset table


@dataclass(frozen=True, eq=False)
class IndexWeights:
    """The weights of an index on any bar, from dated sets of weights."""

    panel: Panel
    known: np.ndarray
    """The bar from which each set is known, rising."""
    sets: np.ndarray
    """Set by asset, in units of the adjusted price and on any scale."""
    unpriced: pd.Series
    """By date, the share of each set that had no price."""
    ahead: Mapping[int, np.ndarray] = field(default_factory=dict)
    """By bar, the weights that have been announced for the next trading day."""
    coming: Mapping[dt.date, np.ndarray] = field(default_factory=dict)
    """By their date, the weights that take effect after the last bar, and have been announced by then."""

    @classmethod
    def published(cls, panel: Panel, name: str) -> "IndexWeights":
        """The sets of weights that the data holds under this name."""
        held = panel.dataset.index_weights
        if name not in held:
            hint = nearest(name, held) if held else "give a file, or import them `--as index-weights`"
            raise StudyError(f"benchmark_weights: there is no set or file '{name}'; {hint}")

        timeline = panel.timeline
        dates = days_of(held[name])
        announced = _announcements(panel, name)
        known = timeline.bars_for(np.fmax(dates, announced))

        # A set counts only if it is known before every later one, and within the data.
        next_known = np.minimum.accumulate(np.append(known, len(timeline.days))[::-1])[::-1][1:]
        is_used = known < next_known
        ahead = _ahead(panel, held[name], announced, known)
        is_coming = (known >= len(timeline.days)) & (announced <= timeline.days[-1])
        coming = dict(zip(dates[is_coming].tolist(), _by_asset(panel, held[name][is_coming]), strict=True))
        table = held[name][is_used]
        known = known[is_used]

        weights = _by_asset(panel, table)
        prices = _prices_on(panel, days_of(table), known)
        units = np.divide(weights, prices, out=np.zeros(weights.shape), where=prices > 0)
        covered = weights * panel.listed(known) * (prices > 0)
        has_prices = covered.any(axis=1)
        if not has_prices.any():
            raise StudyError(
                f"benchmark_weights: no constituent of '{name}' has a price on any of its dates: "
                "check that the symbols are spelled alike, and that the dates overlap"
            )
        unpriced = 1 - covered.sum(axis=1) / table.sum(axis=1)
        return cls(panel, known[has_prices], units[has_prices], unpriced[has_prices], ahead, coming)

    @classmethod
    def by_market_cap(cls, panel: Panel) -> "IndexWeights":
        """The assets, or those that are members, weighted afresh on every bar by their market caps."""
        if panel.market_caps is None:
            raise StudyError(
                "a cap-weighted benchmark needs market caps: import them `--as shares` or `--as market-cap`"
            )
        caps = np.nan_to_num(panel.market_caps) * (panel.prices > 0)
        if panel.members is not None:
            caps *= panel.members
        bars = np.flatnonzero((caps * panel.listed(slice(None))).any(axis=1))
        if not len(bars):
            raise StudyError("no market cap is known on any date of the prices: import earlier share counts or caps")
        units = np.divide(caps, panel.prices, out=np.zeros(caps.shape), where=caps > 0)
        return cls(panel, bars, units[bars], pd.Series(dtype=float))

    @property
    def first(self) -> int:
        return int(self.known[0])

    def on(self, bars: np.ndarray | int, halted: np.ndarray | bool = False) -> np.ndarray:
        """The weights at these bars' closes, summing to 1. Before the first set is known they are its own.

        A constituent whose prices have stopped drops out, unless it is marked as only `halted`.
        """
        bars = np.maximum(bars, self.first)
        sets = self.sets[np.searchsorted(self.known, bars, side="right") - 1]
        weights = sets * self.panel.prices[bars] * (self.panel.listed(bars) | halted)
        return weights / np.maximum(weights.sum(axis=-1, keepdims=True), np.finfo(float).tiny)

    def aimed_at(self, bars: np.ndarray | int, halted: np.ndarray | bool = False) -> np.ndarray:
        """What a portfolio is measured against at these closes: as `on`, but for weights announced for the next day."""
        weights = self.on(bars, halted)
        if not self.ahead:
            return weights
        by_bar = np.atleast_2d(weights)
        for row, bar in enumerate(np.atleast_1d(bars).tolist()):
            if bar in self.ahead:
                announced = self.ahead[bar] * (self.panel.listed(bar) | halted)
                by_bar[row] = announced / announced.sum()
        return weights

    def opening(self, bars: np.ndarray) -> np.ndarray:
        """The weights that earn these bars' returns. One that resumes is among them, so that its move counts."""
        return self.on(bars - 1, self.panel.resumes(bars))

    def has_changed_much(self, bar: int) -> bool:
        """Whether a large constituent has joined or left in the last quarter. Small ones do so all the time."""
        days = self.panel.timeline.days
        now = self.aimed_at(bar)
        then = self.on(int(np.searchsorted(days, days[bar] - _QUARTER)))
        has_joined_or_left = (now == 0) != (then == 0)
        return bool((has_joined_or_left & (now + then > _LARGE_CONSTITUENT)).any())

    @cached_property
    def returns(self) -> np.ndarray:
        """Row t is what the weights of t − 1 earn by t."""
        count = len(self.panel.prices)
        earned = np.zeros(count)
        for bars in np.array_split(np.arange(1, count), count // _BARS_AT_ONCE + 1):
            earned[bars] = np.einsum("ij,ij->i", self.opening(bars), self.panel.returns[bars])
        return earned

    def caveats(self, start: int) -> list[Event]:
        """Warnings about the sets that are used from bar `start` on."""
        if self.unpriced.empty:
            return cap_coverage(self.panel, start)
        first_used = max(int(np.searchsorted(self.known, start, side="right")) - 1, 0)
        unpriced = self.unpriced.iloc[first_used:]

        events = []
        if unpriced.max() > _NEGLIGIBLE_WEIGHT:
            by_year = unpriced.groupby(unpriced.index.year).mean()
            shares = ", ".join(f"{year} {share:.1%}" for year, share in by_year.items())
            detail = f"constituents without prices are spread over the rest; their weight is {shares}"
            events.append(Event(start, Kind.COVERAGE, detail))

        days = self.panel.timeline.days
        old_from = days_of(unpriced)[-1] + _OLD
        if old_from <= days[-1]:
            last = day(unpriced.index[-1])
            detail = f"the index's weights end on {last}, and only drift from there: import newer ones"
            events.append(Event(max(int(np.searchsorted(days, old_from)), start), Kind.STALE, detail))
        return events


def _by_asset(panel: Panel, sets: pd.DataFrame) -> np.ndarray:
    return np.nan_to_num(sets.reindex(columns=panel.assets).to_numpy(dtype=float))


def _announcements(panel: Panel, name: str) -> np.ndarray:
    """The day on which each set was announced; NaT where the data does not say."""
    dates = panel.dataset.index_weights[name].index
    given = panel.dataset.announced.get(name)
    if given is None:
        return np.full(len(dates), "NaT", dtype="datetime64[D]")
    return given.reindex(dates).to_numpy().astype("datetime64[D]")


def _ahead(panel: Panel, sets: pd.DataFrame, announced: np.ndarray, known: np.ndarray) -> dict[int, np.ndarray]:
    """The sets that take effect on the trading day after a bar, and were announced by then. They are taken as stated.

    The calendar says which day is next, as the later prices would not have been known.
    """
    timeline = panel.timeline
    dates = days_of(sets)
    eves = np.searchsorted(timeline.days, dates) - 1
    eve_days = timeline.days[eves]
    next_days = np.busday_offset(eve_days + np.timedelta64(1, "D"), 0, roll="forward", busdaycal=timeline.sessions)
    is_ahead = (eves >= 0) & (eves < known) & (announced <= eve_days) & (dates <= next_days)

    weights = _by_asset(panel, sets[is_ahead])
    found = {}
    for eve, stated in zip(eves[is_ahead].tolist(), weights, strict=True):
        priced = stated * (panel.prices[eve] > 0)
        if (priced * panel.listed(eve)).any():
            found[eve] = priced
    return found


def _prices_on(panel: Panel, days: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The assets' prices on the days of the sets that are `known` from these bars."""
    timeline = panel.timeline
    bars = np.clip(np.searchsorted(timeline.days, days, side="right") - 1, 0, known)
    if not timeline.resampled:
        return panel.prices[bars]
    # A set may be dated between two bars.
    on_own_days = replace(timeline, days=days).known(panel.dataset.prices[panel.assets])
    return np.where(np.isnan(on_own_days), panel.prices[bars], on_own_days)


def cap_coverage(panel: Panel, first: int) -> list[Event]:
    """A warning if weights by market cap leave out assets that trade, on some bar from `first` on."""
    trading = panel.listed(slice(first, None))
    if panel.members is not None:
        trading &= panel.members[first:]
    has_cap = np.asarray(panel.market_caps)[first:] > 0
    lacking = (trading & ~has_cap).sum(axis=1)
    if not lacking.any():
        return []

    worst = int(lacking.argmax())
    count = trading[worst].sum()
    detail = (
        f"market caps are known for only {count - lacking[worst]} of {count} assets, "
        "so the cap-weighted index leaves out the rest: import their `shares` or `market-cap`"
    )
    return [Event(first + worst, Kind.COVERAGE, detail)]
