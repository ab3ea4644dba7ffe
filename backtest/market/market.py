"""Everything that the strategies of a run can observe."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from backtest.market.benchmark import Benchmark, RiskFree, benchmark_series, make_benchmark, make_risk_free
from backtest.market.panel import Panel
from backtest.market.timeline import Timeline, days_of, make_timeline
from backtest.settings import Data, Schedule
from data_store import Dataset
from strategies.core import Sample, nearest

_MOST_MISSING = 0.05


@dataclass(frozen=True, eq=False)
class Market:
    timeline: Timeline
    panel: Panel
    benchmark: Benchmark | None
    risk_free: RiskFree

    @classmethod
    def of(cls, dataset: Dataset, data: Data, schedule: Schedule) -> "Market":
        names = _asset_names(dataset, data)
        days = days_of(dataset.prices)[~np.isnan(dataset.prices[names].to_numpy()).all(axis=1)]
        if schedule.end is not None:
            days = days[days <= np.datetime64(schedule.end)]
        timeline = make_timeline(days, data, schedule.calendar)
        panel = Panel.of(dataset, timeline, names, data.members_only)
        risk_free = make_risk_free(dataset, timeline, data.risk_free)
        return cls(timeline, panel, make_benchmark(panel, data.benchmark), risk_free)

    @cached_property
    def origin(self) -> int:
        """The first bar on which the benchmark and the risk-free rate are known."""
        return max(self.risk_free.first, 0 if self.benchmark is None else self.benchmark.first)

    def eligible(self, first: int, bar: int) -> np.ndarray:
        """Mark the assets that a decision on `bar` may hold, its window starting at the close of `first`."""
        eligible = np.ones(len(self.panel.assets), dtype=bool)
        for failing in self.exclusions(first, bar).values():
            eligible &= ~failing
        return eligible

    def exclusions(self, first: int, bar: int) -> dict[str, np.ndarray]:
        """The reasons for leaving assets out, with the assets that each applies to."""
        panel, reasons = self.panel, {}
        if panel.members is not None:
            reasons["it is not a member of the index"] = ~panel.members[bar]
        if not panel.gapless:
            missing = bar - first - panel.quoted[first + 1 : bar + 1].sum(axis=0, dtype=np.int32)
            reasons["its prices start after the window does"] = panel.prices[first] == 0
            reasons["it has no quote"] = ~panel.quoted[bar]
            reasons["over 5% of its window is missing"] = missing > _MOST_MISSING * (bar - first) + 1e-9
        return reasons

    def sample(self, first: int, bar: int, eligible: np.ndarray, interval: float) -> Sample:
        """The returns of the `eligible` assets from the close of `first` to the close of `bar`."""
        panel, bars, every = self.panel, slice(first + 1, bar + 1), eligible.all()
        columns = slice(None) if every else np.flatnonzero(eligible)
        returns = panel.returns[bars] if bar > first else np.empty((0, len(eligible)))
        return Sample(
            date=pd.Timestamp(self._stamps[bar]),
            dates=self._stamps[bars],
            assets=panel.assets if every else panel.assets[columns],
            rank=panel.rank[columns],
            returns=returns if every else returns.compress(eligible, axis=1),
            benchmark=None if self.benchmark is None else self.benchmark.returns[bars],
            risk_free=self.risk_free.ahead[first:bar],
            next_risk_free=float(self.risk_free.ahead[bar]),
            market_caps=None if panel.market_caps is None else panel.market_caps[bar, columns],
            groups=None if panel.groups is None else panel.groups[columns],
            periods_per_year=self.timeline.periods_per_year,
            interval=interval,
        )

    @cached_property
    def _stamps(self) -> np.ndarray:
        return self.timeline.index.to_numpy()


def _asset_names(dataset: Dataset, data: Data) -> pd.Index:
    series, in_benchmark = dataset.prices.columns, benchmark_series(dataset, data.benchmark)
    for name in data.assets or ():
        if name not in series:
            raise StudyError(f"assets: there is no series '{name}'; {nearest(name, series)}")
    names = pd.Index(data.assets) if data.assets else series[~series.isin(list(in_benchmark))]
    if names.empty:
        raise StudyError("the data has no price series besides the benchmark: import some, or list them in `assets`")
    return names
