"""Which assets a decision may hold."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backtest.market.index_weights import IndexWeights
from backtest.market.market import Market

_MOST_MISSING = 0.05  # of a window
_SHORT_GAP = 9  # bars; a longer one is a halt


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
            reasons["it is not a member of the index"] = ~(panel.members[bar] | self._joining(bar))
        if self.index is not None:
            reasons["it is not in the index's weights"] = self._outside(self.index, bar, held)
        if panel.gapless:
            return reasons

        is_held = self._held_marks(held)
        no_quote = ~self._is_trading(bar) & ~is_held
        if not self.needs_history:
            return reasons | {"it has no quote": no_quote}

        late, sparse = short_histories(self.market, first, bar)
        if not self.reads_returns and sparse.any():
            was_halted = panel.trading_days.silence[first + 1 : bar + 1].max(axis=0) > _SHORT_GAP
            sparse &= ~was_halted & ~is_held
        reasons["its prices start after the window does"] = late
        reasons["it has no quote"] = no_quote
        reasons["over 5% of its window is missing"] = sparse
        return reasons

    def _joining(self, bar: int) -> np.ndarray | bool:
        """Marks the assets that are announced to join the index on the next trading day."""
        if self.index is None or bar not in self.index.ahead:
            return False
        return (self.index.ahead[bar] > 0) & (self.index.on(bar) == 0)

    def _held_marks(self, held: np.ndarray | None) -> np.ndarray:
        if held is None:
            return np.zeros(len(self._named), dtype=bool)
        return held != 0

    def _outside(self, index: IndexWeights, bar: int, held: np.ndarray | None) -> np.ndarray:
        """Marks the assets that have no weight in the index, and that the rule has no reason to keep."""
        is_held = self._held_marks(held)
        kept = is_held if self.keeps_outsiders and held is not None else self._named
        return (index.aimed_at(bar, halted=is_held) == 0) & ~kept

    def _is_trading(self, bar: int) -> np.ndarray:
        """Marks the assets that have a quote on this bar, or whose next quote is worth waiting for."""
        panel = self.market.panel
        goes_on = (panel.prices[bar] > 0) & ~panel.ended(bar, self.delist_after)
        if self.index is None:
            goes_on &= panel.trading_days.pausing[bar] | self._named
        return panel.quoted[bar] | goes_on


def short_histories(market: Market, first: int, bar: int) -> tuple[np.ndarray, np.ndarray]:
    """Marks the assets that list after a window starts, and those that miss too many of their own days in it."""
    panel = market.panel
    bars = slice(first + 1, bar + 1)
    own_days = bar - first - panel.trading_days.holiday[bars].sum(axis=0, dtype=np.int32)
    missing = own_days - panel.quoted[bars].sum(axis=0, dtype=np.int32)
    return panel.prices[first] == 0, missing > _MOST_MISSING * own_days + 1e-9
