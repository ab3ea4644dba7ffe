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
from backtest.market.renames import DATA_SYMBOLS, current_names, with_current_names
from backtest.market.risk_free import RiskFree, make_risk_free
from backtest.market.scores import Scores
from backtest.market.timeline import Timeline, columns_of, days_of, make_timeline
from backtest.settings import Data, Schedule
from data_store import Dataset
from data_store.core import Misfit, misfits, renames_until, with_renames
from strategies.core import MarketScores, nearest


@dataclass(frozen=True, eq=False)
class Market:
    """A dataset on one timeline and in one currency, with its benchmark, its risk-free rate and its scores."""

    data: Data
    """The study's keys, with its symbols under their latest names."""
    timeline: Timeline
    panel: Panel
    benchmark: Benchmark | None
    risk_free: RiskFree
    reserved: np.ndarray
    """Marks the benchmark's own series, which are assets only to the rules that name them."""
    scores: Scores
    index: IndexWeights | None = None
    misfits: tuple[Misfit, ...] = ()
    """The declared actions that do not fit the prices."""

    @classmethod
    def of(cls, dataset: Dataset, data: Data, schedule: Schedule, named: Iterable[str] = ()) -> "Market":
        """The market of a study. `named` are the assets to which some rule gives a weight."""
        doubtful = tuple(misfits(dataset))
        until = last_date(dataset, schedule)
        dataset = with_renames(dataset, until)
        current = current_names(dataset, renames_until(dataset, until))
        data = with_current_names(data, DATA_SYMBOLS, current)

        names, reserved = _asset_names(dataset, data, {current.get(name, name) for name in named})
        series = dict.fromkeys([*names.tolist(), *benchmark_series(dataset, data.benchmark)])
        conversion = convert(dataset, data, pd.Index(list(series)))

        prices = columns_of(conversion.converted.prices, names).to_numpy()
        days = days_of(dataset.prices)[~np.isnan(prices).all(axis=1)]
        if schedule.end is not None:
            days = days[days <= np.datetime64(schedule.end)]
        timeline = make_timeline(days, data, schedule.calendar)

        panel = Panel.of(conversion, timeline, names, data.members_only, until)
        risk_free = make_risk_free(dataset, timeline, data.risk_free)
        index = _index_weights(panel, data.weights_name)
        benchmark = make_benchmark(panel, data, index)
        scores = Scores(dataset.scores, timeline, panel.assets, data.score_lag)
        return cls(data, timeline, panel, benchmark, risk_free, panel.assets.isin(reserved), scores, index, doubtful)

    @cached_property
    def all_scores(self) -> MarketScores:
        """The user's scores, and those that are built from prices."""
        return MarketScores(self.scores, self.timeline.days, self.panel.prices, self.timeline.periods_per_year)

    @cached_property
    def cap_index(self) -> IndexWeights:
        return IndexWeights.by_market_cap(self.panel)

    @cached_property
    def origin(self) -> int:
        """The first bar on which the benchmark and the risk-free rate are known."""
        return max(self.risk_free.first, 0 if self.benchmark is None else self.benchmark.first)


def last_date(dataset: Dataset, schedule: Schedule) -> pd.Timestamp:
    """The last day of the data that a study sees. A later rename has not happened."""
    last = dataset.prices.index.max()
    return last if schedule.end is None else min(last, pd.Timestamp(schedule.end))


def _index_weights(panel: Panel, name: str | None) -> IndexWeights | None:
    if name is None:
        return None
    if name == CAP_WEIGHTED and name not in panel.dataset.index_weights:
        return IndexWeights.by_market_cap(panel)
    return IndexWeights.published(panel, name)


def _asset_names(dataset: Dataset, data: Data, named: set[str]) -> tuple[pd.Index, list[str]]:
    """The series that are assets, and those of them that are assets only because a rule names them."""
    series = dataset.prices.columns
    in_benchmark = benchmark_series(dataset, data.benchmark)
    for name in data.assets or ():
        if name not in series:
            raise StudyError(f"assets: there is no series '{name}'; {nearest(name, series)}")
    if data.assets:
        return pd.Index(data.assets), []
    names = series[[name in named or name not in in_benchmark for name in series.tolist()]]
    if names.empty:
        raise StudyError("the data has no price series besides the benchmark: import some, or list them in `assets`")
    return names, [name for name in in_benchmark if name in named]
