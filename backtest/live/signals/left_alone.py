"""Holdings that the strategy cannot trade and that have prices: a fund outside the study, or a kept outsider.

They count in the account's value and risk, and the rest of the account is built around them.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from backtest.engine.plan import Plan
from backtest.market.currency import convert
from backtest.market.panel import Panel
from strategies.core import Sample


@dataclass(frozen=True, eq=False)
class PriceBook:
    """The prices of any series in a study's data, on its bars and in its currency. A run's accounts share one."""

    plan: Plan
    _panels: dict[str, Panel | None] = field(default_factory=dict)

    def panel_of(self, symbol: str) -> Panel | None:
        """A panel of that series alone. None if the data has no recent price of a share of it."""
        if symbol not in self._panels:
            self._panels[symbol] = self._read(symbol)
        return self._panels[symbol]

    def _read(self, symbol: str) -> Panel | None:
        market = self.plan.market
        dataset = market.panel.conversion.local
        if symbol not in dataset.prices:
            return None
        names = pd.Index([symbol])
        conversion = convert(dataset, market.data, names)
        panel = Panel.of(
            conversion, market.timeline, names, members_only=False, renamed_until=market.panel.renamed_until
        )
        is_recent = panel.quoted[-self.plan.settings.account.delist_after :].any()
        has_share_price = symbol not in dataset.from_returns or panel.has_close[-1, 0]
        return panel if is_recent and has_share_price else None


@dataclass(frozen=True, eq=False)
class LeftAlone:
    """One account's holdings of this kind."""

    plan: Plan
    values: Mapping[str, float]
    """Money by symbol, at the last closes."""
    prices: Mapping[str, np.ndarray]
    """By symbol, the adjusted price on each bar; 0 before its first."""

    @classmethod
    def of(cls, shares: Mapping[str, float], book: PriceBook) -> "LeftAlone":
        """Those of these holdings that have prices."""
        values = {}
        prices = {}
        for symbol, count in shares.items():
            panel = book.panel_of(symbol)
            if panel is not None:
                values[symbol] = count * float(panel.closes[-1, 0])
                prices[symbol] = panel.prices[:, 0]
        return cls(book.plan, values, prices)

    @property
    def value(self) -> float:
        return sum(self.values.values())

    def active_returns(self, sample: Sample, bar: int, rest: float) -> np.ndarray | None:
        """What they gained on the benchmark in each bar of the `sample` of a bar, over the value of the `rest`.

        Before its prices begin, a holding is taken to have matched the benchmark. None if there is nothing to measure.
        """
        if not self.values or sample.benchmark is None or len(sample.returns) < 2:
            return None
        closes = np.append(self.plan.window_start(bar), self.plan.market.timeline.stamps.searchsorted(sample.dates))
        active = np.zeros(len(sample.returns))
        for symbol, value in self.values.items():
            prices = self.prices[symbol][closes]
            growth = np.divide(prices[1:], prices[:-1], out=1 + sample.benchmark, where=prices[:-1] > 0)
            active += value / rest * (growth - 1 - sample.benchmark)
        return active
