"""The study's benchmark as a statement needs it: a level on each of the data's own days."""

import datetime as dt
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from backtest.live.accounts.market_data import MarketData
from backtest.market.benchmark import benchmark_series
from backtest.market.market import Market

_STALE_BARS = 5
"""A benchmark with no price of its own in this many bars has stopped, and is not just on holiday."""


@dataclass(frozen=True, eq=False)
class BenchmarkLevels:
    name: str
    """Empty unless it is made of series that a client may know."""
    levels: pd.Series
    """From its first day on."""
    quoted: pd.Series

    @classmethod
    def of(cls, data: MarketData) -> Self | None:
        """None if the study has no benchmark."""
        market = data.market
        keys = market.data
        if market.benchmark is not None and market.timeline.resampled:
            unsampled = keys.model_copy(update={"frequency": None})
            market = Market.of(market.panel.conversion.local, unsampled, data.settings.schedule)
        benchmark = market.benchmark
        if benchmark is None:
            return None

        first = market.index.first if keys.benchmark is None and market.index else benchmark.first
        is_named = bool(benchmark_series(market.panel.dataset, keys.benchmark))
        days = market.timeline.index
        levels = pd.Series(np.cumprod(1 + benchmark.returns), days)
        return cls(benchmark.name if is_named else "", levels.iloc[first:], pd.Series(benchmark.quoted, days))

    def covers(self, first: dt.date, last: dt.date) -> bool:
        """Whether it has prices at both ends of a period."""
        if self.levels.empty or self.levels.index[0] > pd.Timestamp(first):
            return False
        return all(self.quoted.loc[: pd.Timestamp(date)].tail(_STALE_BARS).any() for date in (first, last))
