"""An index's published weights on the timeline. A set is known from its date, and drifts with prices until the next."""

from dataclasses import dataclass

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
    based: np.ndarray
    """The bar at whose prices each set was struck."""
    sets: np.ndarray
    """Set by asset, on any scale; zero for what had no price."""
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
        based = np.clip(np.searchsorted(timeline.days, days_of(table), side="right") - 1, 0, known)
        sets = np.nan_to_num(table.reindex(columns=panel.assets).to_numpy(dtype=float)) * panel.listed(based)
        if not (priced := sets.any(axis=1)).any():
            raise StudyError(
                f"benchmark_weights: no constituent of '{name}' has a price on any of its dates: "
                "check that the symbols are spelled alike, and that the dates overlap"
            )
        unpriced = 1 - sets.sum(axis=1) / table.sum(axis=1)
        return cls(panel, known[priced], based[priced], sets[priced], unpriced[priced])

    @classmethod
    def by_market_cap(cls, panel: Panel) -> "IndexWeights":
        if panel.market_caps is None:
            raise StudyError(
                "a cap-weighted benchmark needs market caps: import them `--as shares` or `--as market-cap`"
            )
        listed = panel.listed(slice(None))
        caps = np.nan_to_num(panel.market_caps) * (listed if panel.members is None else listed & panel.members)
        if not len(bars := np.flatnonzero(caps.any(axis=1))):
            raise StudyError("no market cap is known on any date of the prices: import earlier share counts or caps")
        return cls(panel, bars, bars, caps[bars], pd.Series(dtype=float))

    @property
    def first(self) -> int:
        return int(self.known[0])

    def on(self, bars: np.ndarray | int) -> np.ndarray:
        """The weights at these bars' closes, summing to 1. Before the first set is known they are its own."""
        latest = np.maximum(np.searchsorted(self.known, bars, side="right") - 1, 0)
        based, prices = self.based[latest], self.panel.prices
        moved, sets = np.maximum(bars, based), self.sets[latest]
        weights = np.divide(sets * prices[moved], prices[based], out=np.zeros(sets.shape), where=sets > 0)
        weights *= self.panel.listed(moved)
        return weights / np.maximum(weights.sum(axis=-1, keepdims=True), np.finfo(float).tiny)

    def returns(self) -> np.ndarray:
        """Row t is what the weights of t − 1 earn by t."""
        earned, count = np.zeros(len(self.panel.prices)), len(self.panel.prices)
        for bars in np.array_split(np.arange(1, count), count // 256 + 1):
            earned[bars] = np.einsum("ij,ij->i", self.on(bars - 1), self.panel.returns[bars])
        return earned

    def caveats(self, start: int) -> list[Event]:
        """Warnings about the sets that are used from bar `start` on."""
        unpriced = self.unpriced.iloc[max(int(np.searchsorted(self.known, start, side="right")) - 1, 0) :]
        events, days = [], self.panel.timeline.days
        if unpriced.max() > 5e-5:
            years = ", ".join(
                f"{year} {share:.1%}" for year, share in unpriced.groupby(unpriced.index.year).mean().items()
            )
            detail = f"constituents without prices are spread over the rest; their weight is {years}"
            events.append(Event(start, Kind.COVERAGE, detail))
        if len(unpriced) and (old := days_of(unpriced)[-1] + _OLD) <= days[-1]:
            detail = (
                f"the index's weights end on {day(unpriced.index[-1])}, and only drift from there: import newer ones"
            )
            events.append(Event(max(int(np.searchsorted(days, old)), start), Kind.STALE, detail))
        return events
