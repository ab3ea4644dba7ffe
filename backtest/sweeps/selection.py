"""How much of the best point's lead is selection bias: the tables of the walk-forward and the deflated Sharpe ratio."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

import reports
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.deflated_sharpe import deflate
from backtest.sweeps.runs import Planner
from backtest.sweeps.walk_forward import Walk, returns_of, walk_forward
from reports.core import FROM_LEDGER, paths_of, summarise

WALKED = "walk-forward"
HINDSIGHT = "best in hindsight"
TYPICAL = "median point"


class SelectionBias:
    """The tests of a sweep's best point. The tables are on the common dates, and empty if there is nothing to test."""

    def __init__(self, comparison: Comparison) -> None:
        job = comparison.job
        self._comparison = comparison
        self._days = job.layout.resamples[0].days
        self._dates = pd.DatetimeIndex(self._days.astype("datetime64[us]"), name="date")
        self._scores = {point: comparison.scores[point - 1] for point in comparison.candidates}

        # Cash, the benchmark and the length of a year are those of the best point.
        point = comparison.best or comparison.candidates[0]
        self._periods = self._scores[point].periods
        self._calendar_time = self._scores[point].calendar_time
        market = Planner(job.dataset, job.sources.root).market(job.layout.runs[point - 1].settings)
        rows = np.searchsorted(market.timeline.days, self._days)
        self._cash = np.cumprod(np.concatenate([[1.0], 1 + market.risk_free.ahead[:-1]]))[rows]
        self._benchmark = None if market.benchmark is None else np.cumprod(1 + market.benchmark.returns)[rows]

    @cached_property
    def deflated(self) -> pd.DataFrame:
        """The best point's Sharpe and information ratios, deflated for the number of points tried."""
        if self._comparison.best is None:
            return pd.DataFrame()
        returns = returns_of(np.array([score.growth for score in self._scores.values()]))
        chosen = list(self._scores).index(self._comparison.best)
        tests = {
            name: deflate(returns - returns_of(growth), chosen, self._periods)
            for name, growth in (("sharpe", self._cash), ("information_ratio", self._benchmark))
            if growth is not None
        }
        return pd.DataFrame.from_dict(tests, orient="index").rename_axis("statistic")

    @cached_property
    def choices(self) -> pd.DataFrame:
        if self._walk is None:
            return pd.DataFrame()
        return self._walk.choices.join(self._comparison.whole[self._comparison.keys], on="point")

    @cached_property
    def growth(self) -> pd.DataFrame:
        """The value of 1 over the walk's dates: of the walk, the best and median points, and any `benchmark`."""
        if self._walk is None:
            return pd.DataFrame()
        first = self._walk.first
        paths = {WALKED: self._walk.growth}
        paths |= {name: self._scores[point].growth[first:] for name, point in self._best_and_median.items()}
        if self._benchmark is not None:
            paths["benchmark"] = self._benchmark[first:]
        return pd.DataFrame({name: path / path[0] for name, path in paths.items()}, self._dates[first:])

    @cached_property
    def walk_forward(self) -> pd.DataFrame:
        """The statistics of the paths in `growth`. Of those that need a ledger, only turnover is known."""
        if self._walk is None:
            return pd.DataFrame()
        first = self._walk.first
        record = reports.Record(
            self.growth.drop(columns="benchmark", errors="ignore"),
            self.growth.get("benchmark"),
            periods_per_year=self._periods,
            risk_free=pd.Series(returns_of(self._cash[first:]), self._dates[first + 1 :]),
        )
        paths = replace(paths_of(record), calendar_time=self._calendar_time)
        table = summarise(paths.strategies, paths, self._comparison.settings.report.gamma)

        step = np.searchsorted(self._comparison.layout.choices.effective, self._days[first])
        turned = [self._scores[point].turned for point in self._best_and_median.values()]
        totals = np.array([self._walk.turnover, *(each[-1] - each[step] for each in turned)])
        table["turnover"] = totals / paths.years(len(self.growth) - 1)
        unknown = [name for name in FROM_LEDGER if name != "turnover"]
        return table.drop(columns=unknown, errors="ignore").rename_axis("choice")

    @cached_property
    def _walk(self) -> Walk | None:
        if len(self._scores) < 2:
            return None
        return walk_forward(self._scores, self._comparison.goal, self._comparison.layout.choices, self._days)

    @cached_property
    def _best_and_median(self) -> dict[str, int]:
        """The points that the walk is compared with, by their rank over all of the dates."""
        points = {}
        if self._comparison.best is not None:
            points[HINDSIGHT] = self._comparison.best
        ranked = self._comparison.ranking().index
        if len(ranked) > 2:
            points[TYPICAL] = ranked[len(ranked) // 2]
        return points
