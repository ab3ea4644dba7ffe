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

WALKED, HINDSIGHT, TYPICAL = "walk-forward", "best in hindsight", "median point"


class Selection:
    """Its tables are on the common dates, and empty if there is nothing to test."""

    def __init__(self, comparison: Comparison) -> None:
        job, layout = comparison.job, comparison.layout
        self._comparison, self._days = comparison, layout.resamples[0].days
        self._dates = pd.DatetimeIndex(self._days.astype("datetime64[us]"), name="date")
        self._scores = {point: comparison.scores[point - 1] for point in comparison.candidates}
        point = comparison.best or comparison.candidates[0]
        self._periods, self._calendar_time = self._scores[point].periods, self._scores[point].calendar_time
        market = Planner(job.dataset, job.sources.root).market(layout.runs[point - 1].settings)
        rows = np.searchsorted(market.timeline.days, self._days)
        self._cash = np.cumprod(np.concatenate([[1.0], 1 + market.risk_free.ahead[:-1]]))[rows]
        self._benchmark = None if market.benchmark is None else np.cumprod(1 + market.benchmark.returns)[rows]

    @cached_property
    def deflated(self) -> pd.DataFrame:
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
        paths |= {} if self._benchmark is None else {"benchmark": self._benchmark[first:]}
        return pd.DataFrame({name: path / path[0] for name, path in paths.items()}, self._dates[first:])

    @cached_property
    def walk_forward(self) -> pd.DataFrame:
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
        return table.drop(columns=[name for name in FROM_LEDGER if name != "turnover"], errors="ignore").rename_axis(
            "choice"
        )

    @cached_property
    def _walk(self) -> Walk | None:
        goal, choices = self._comparison.goal, self._comparison.layout.choices
        return walk_forward(self._scores, goal, choices, self._days) if len(self._scores) > 1 else None

    @cached_property
    def _best_and_median(self) -> dict[str, int]:
        """By their rank over all of the dates."""
        best, ranked = self._comparison.best, self._comparison.ranking().index
        return ({} if best is None else {HINDSIGHT: best}) | (
            {TYPICAL: ranked[len(ranked) // 2]} if len(ranked) > 2 else {}
        )
