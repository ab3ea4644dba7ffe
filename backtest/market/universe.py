"""Which assets a decision may hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backtest.market.index_weights import IndexWeights
from backtest.market.market import Market

_MOST_MISSING = 0.05
_SHORT_GAP = 9


@dataclass(frozen=True)
class Universe:
    """The assets on offer to one kind of rule."""

    market: Market
    delist_after: int
    needs_history: bool = True
    named: frozenset[str] = frozenset()
    """Assets that the rule gives weights by name. It keeps them through a halt, whether or not they are held yet."""
    reads_returns: bool = True
    """If not, missing prices bar neither a holding nor an asset that is back from a halt."""
    index: IndexWeights | None = None
    """The weights that the rule sees, whose constituents alone it may buy."""
    keeps_outsiders: bool = False
    """Whether holdings outside those weights stay eligible, as selling them may cost tax."""

    @cached_property
    def _named(self) -> np.ndarray:
        return np.array([name in self.named for name in self.market.panel.assets.tolist()])

    @cached_property
    def _on_offer(self) -> np.ndarray:
        return ~self.market.reserved | self._named

    def eligible(self, first: int, bar: int, held: np.ndarray | None = None) -> np.ndarray:
        """Mark the assets that a decision on `bar` may hold, its window starting at the close of `first`."""
        eligible = self._on_offer.copy()
        for failing in self.exclusions(first, bar, held).values():
            eligible[failing] = False
        return eligible

    def exclusions(self, first: int, bar: int, held: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """The reasons for leaving assets out, with the assets that each applies to."""
        panel = self.market.panel
        reasons = {"it is delisted": panel.delisted_on <= bar}
        if panel.members is not None:
            reasons["it is not a member of the index"] = ~panel.members[bar]
        if self.index is not None:
            kept = held != 0 if self.keeps_outsiders and held is not None else self._named
            reasons["it is not in the index's weights"] = (
                self.index.on(bar, held is not None and held != 0) == 0
            ) & ~kept
        if panel.gapless:
            return reasons
        late, sparse = short_histories(self.market, first, bar) if self.needs_history else (None, None)
        if sparse is not None and not self.reads_returns and sparse.any():
            halted = panel.trading_days.silence[first + 1 : bar + 1].max(axis=0) > _SHORT_GAP
            sparse &= ~halted & (True if held is None else held == 0)
        awaited = panel.trading_days.pausing[bar] | self._named | (self.index is not None)
        present = panel.quoted[bar] | (awaited & (panel.prices[bar] > 0) & ~panel.ended(bar, self.delist_after))
        found = {
            "its prices start after the window does": late,
            "it has no quote": ~present if held is None else ~present & (held == 0),
            "over 5% of its window is missing": sparse,
        }
        return reasons | {reason: failing for reason, failing in found.items() if failing is not None}


def short_histories(market: Market, first: int, bar: int) -> tuple[np.ndarray, np.ndarray]:
    """Marks the assets that list after a window starts, and those that miss too many of their own days in it."""
    panel, bars = market.panel, slice(first + 1, bar + 1)
    own = bar - first - panel.trading_days.holiday[bars].sum(axis=0, dtype=np.int32)
    missing = own - panel.quoted[bars].sum(axis=0, dtype=np.int32)
    return panel.prices[first] == 0, missing > _MOST_MISSING * own + 1e-9
