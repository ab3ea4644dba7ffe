"""An index's published weights on the timeline. A set is known from its date, and drifts with prices until the next."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.events import Event, Kind, day
from backtest.market.panel import Panel
from backtest.market.timeline import days_of
from strategies.core import nearest

CAP_WEIGHTED = "cap_weighted"
_OLD = np.timedelta64(400, "D")


@dataclass(frozen=True, eq=False)
class IndexWeights:
    panel: Panel
    known: np.ndarray
    """The bar from which each set is known, rising."""
    sets: np.ndarray
    """Set by asset, in units of the adjusted price and on any scale."""
    unpriced: pd.Series
    """By date, the share of each set that had no price."""

    @classmethod
    def published(cls, panel: Panel, name: str) -> "IndexWeights":
        held, timeline = panel.dataset.index_weights, panel.timeline
        if name not in held:
            hint = nearest(name, held) if held else "give a file, or import them `--as index-weights`"
            raise StudyError(f"benchmark_weights: there is no set or file '{name}'; {hint}")
        table = held[name]
        known = timeline.bars_for(days_of(table))
        used = (np.diff(known, append=len(timeline.days) + 1) > 0) & (known < len(timeline.days))
        table, known = table[used], known[used]
        weights = np.nan_to_num(table.reindex(columns=panel.assets).to_numpy(dtype=float))
        based = np.clip(np.searchsorted(timeline.days, days_of(table), side="right") - 1, 0, known)
        prices = panel.prices[based]
        if timeline.resampled:  # A set may be dated between two bars.
            own = replace(timeline, days=days_of(table)).known(panel.dataset.prices[panel.assets])
            prices = np.where(np.isnan(own), prices, own)
        sets, covered = (
            np.divide(weights, prices, out=np.zeros(weights.shape), where=prices > 0),
            weights * panel.listed(known) * (prices > 0),
        )
        if not (priced := covered.any(axis=1)).any():
            raise StudyError(
                f"benchmark_weights: no constituent of '{name}' has a price on any of its dates: "
                "check that the symbols are spelled alike, and that the dates overlap"
            )
        unpriced = 1 - covered.sum(axis=1) / table.sum(axis=1)
        return cls(panel, known[priced], sets[priced], unpriced[priced])

    @classmethod
    def by_market_cap(cls, panel: Panel) -> "IndexWeights":
        if panel.market_caps is None:
            raise StudyError(
                "a cap-weighted benchmark needs market caps: import them `--as shares` or `--as market-cap`"
            )
        caps = (
            np.nan_to_num(panel.market_caps) * (panel.prices > 0) * (True if panel.members is None else panel.members)
        )
        if not len(bars := np.flatnonzero((caps * panel.listed(slice(None))).any(axis=1))):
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

    def opening(self, bars: np.ndarray) -> np.ndarray:
        """The weights that earn these bars' returns. One that resumes is among them, so that its move counts."""
        return self.on(bars - 1, self.panel.resumes(bars))

    def returns(self) -> np.ndarray:
        """Row t is what the weights of t − 1 earn by t."""
        earned, count = np.zeros(len(self.panel.prices)), len(self.panel.prices)
        for bars in np.array_split(np.arange(1, count), count // 256 + 1):
            earned[bars] = np.einsum("ij,ij->i", self.opening(bars), self.panel.returns[bars])
        return earned

    def caveats(self, start: int) -> list[Event]:
        """Warnings about the sets that are used from bar `start` on."""
        if self.unpriced.empty:
            return cap_coverage(self.panel, start)
        unpriced = self.unpriced.iloc[max(int(np.searchsorted(self.known, start, side="right")) - 1, 0) :]
        events, days = [], self.panel.timeline.days
        if unpriced.max() > 5e-5:
            years = ", ".join(
                f"{year} {share:.1%}" for year, share in unpriced.groupby(unpriced.index.year).mean().items()
            )
            detail = f"constituents without prices are spread over the rest; their weight is {years}"
            events.append(Event(start, Kind.COVERAGE, detail))
        if (old := days_of(unpriced)[-1] + _OLD) <= days[-1]:
            detail = (
                f"the index's weights end on {day(unpriced.index[-1])}, and only drift from there: import newer ones"
            )
            events.append(Event(max(int(np.searchsorted(days, old)), start), Kind.STALE, detail))
        return events


def cap_coverage(panel: Panel, first: int) -> list[Event]:
    """A warning if weights by market cap leave out assets that trade, on some bar from `first` on."""
    trading = panel.listed(slice(first, None)) & (True if panel.members is None else panel.members[first:])
    lacking = (trading & ~(np.asarray(panel.market_caps)[first:] > 0)).sum(axis=1)
    worst = int(lacking.argmax())
    detail = (
        f"market caps are known for only {trading[worst].sum() - lacking[worst]} of {trading[worst].sum()} assets, "
        "so the cap-weighted index leaves out the rest: import their `shares` or `market-cap`"
    )
    return [Event(first + worst, Kind.COVERAGE, detail)] if lacking.any() else []
