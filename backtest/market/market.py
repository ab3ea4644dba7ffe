"""Everything that the strategies of a run can observe."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.market.benchmark import Benchmark, benchmark_series, make_benchmark
from backtest.market.currency import convert
from backtest.market.index_weights import CAP_WEIGHTED, IndexWeights
from backtest.market.panel import Panel
from backtest.market.risk_free import RiskFree, make_risk_free
from backtest.market.timeline import Timeline, columns_of, days_of, make_timeline
from backtest.settings import Data, Schedule
from data_store import Dataset
from strategies.core import nearest


@dataclass(frozen=True, eq=False)
class Market:
    timeline: Timeline
    panel: Panel
    benchmark: Benchmark | None
    risk_free: RiskFree
    reserved: np.ndarray
    """Marks the benchmark's own series, which are assets only to the rules that name them."""
    index: IndexWeights | None = None

    @classmethod
    def of(cls, dataset: Dataset, data: Data, schedule: Schedule, named: Iterable[str] = ()) -> "Market":
        """`named` are the assets to which some rule gives a weight."""
        names, reserved = _asset_names(dataset, data, set(named))
        series = dict.fromkeys([*names.tolist(), *benchmark_series(dataset, data.benchmark)])
        conversion = convert(dataset, data, pd.Index(list(series)))
        days = days_of(dataset.prices)[_any_quote(columns_of(conversion.converted.prices, names).to_numpy())]
        if schedule.end is not None:
            days = days[days <= np.datetime64(schedule.end)]
        timeline = make_timeline(days, data, schedule.calendar)
        panel = Panel.of(conversion, timeline, names, data.members_only)
        risk_free = make_risk_free(dataset, timeline, data.risk_free)
        index = None
        if (weights := data.weights_name) is not None:
            by_cap = weights == CAP_WEIGHTED and weights not in dataset.index_weights
            index = IndexWeights.by_market_cap(panel) if by_cap else IndexWeights.published(panel, weights)
        return cls(timeline, panel, make_benchmark(panel, data, index), risk_free, panel.assets.isin(reserved), index)

    @cached_property
    def cap_index(self) -> IndexWeights:
        return IndexWeights.by_market_cap(self.panel)

    @cached_property
    def origin(self) -> int:
        """The first bar on which the benchmark and the risk-free rate are known."""
        return max(self.risk_free.first, 0 if self.benchmark is None else self.benchmark.first)


def _any_quote(prices: np.ndarray) -> np.ndarray:
    """Marks the rows that have one. The first column settles most."""
    blank = np.isnan(prices[:, 0])
    blank[blank] = np.isnan(prices[blank]).all(axis=1)
    return ~blank


def _asset_names(dataset: Dataset, data: Data, named: set[str]) -> tuple[pd.Index, list[str]]:
    series, in_benchmark = dataset.prices.columns, benchmark_series(dataset, data.benchmark)
    for name in data.assets or ():
        if name not in series:
            raise StudyError(f"assets: there is no series '{name}'; {nearest(name, series)}")
    if data.assets:
        return pd.Index(data.assets), []
    names = series[[name in named or name not in in_benchmark for name in series.tolist()]]
    if names.empty:
        raise StudyError("the data has no price series besides the benchmark: import some, or list them in `assets`")
    return names, [name for name in in_benchmark if name in named]
