"""The points side by side, in-sample: their statistics, their ranks and the best of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from backtest.settings import Settings
from backtest.settings.sweep_axes import STRATEGY, UNSET, Range, SweptKey, as_cell
from backtest.sweeps.goal import Goal
from backtest.sweeps.job import SweepJob
from backtest.sweeps.runs import WHOLE, Resample, SweepLayout
from backtest.sweeps.score import FAILED, OK, STATISTICS, Score


def _held_assumptions(axes: Sequence[SweptKey], settings: Settings, points: pd.DataFrame) -> dict[str, Any]:
    """The value at which each listed assumption is held while choosing: the study's own, or else the last listed."""
    held = {}
    for axis in axes:
        if not axis.assumption or isinstance(axis.values, Range):
            continue
        ran = [value for value in map(as_cell, axis.values) if (points[axis.name] == value).any()]
        section = getattr(settings, axis.home)
        own = getattr(section, axis.key, None)
        if axis.entry and isinstance(own, dict):
            own = own.get(axis.entry, UNSET)
        own = as_cell(own)
        held[axis.name] = ran[ran.index(own)] if own in ran else ran[-1]
        points = points[points[axis.name] == held[axis.name]]
    return held


@dataclass(frozen=True, eq=False)
class Comparison:
    """The scored runs of a sweep as tables and rankings. Each table is made when it is first asked for."""

    job: SweepJob
    axes: Sequence[SweptKey]
    goal: Goal
    settings: Settings
    """The study's own."""
    scores: Sequence[Score]
    """One for each of the layout's runs. Those on the whole data come first, in the order of the points."""

    @property
    def layout(self) -> SweepLayout:
        return self.job.layout

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row for each run: its keys, its statistics, how it ended and its dates."""
        runs = self.layout.runs
        keys = pd.DataFrame([{"point": r.point.number, "resample": r.resample.name, **r.point.cells} for r in runs])

        figures = pd.DataFrame([score.figures for score in self.scores], columns=list(STATISTICS))
        reported = set(self.goal.statistics)
        for score in self.scores:
            reported.update(score.reported.tolist())

        rest = {
            "status": [score.status for score in self.scores],
            "detail": [score.detail for score in self.scores],
            "start": pd.to_datetime([run.dates.get("start") for run in runs]),
            "end": pd.to_datetime([run.end for run in runs]),
            "decide_on_start": [run.dates.get("decide_on_start", False) for run in runs],
        }
        return pd.concat([keys, figures.loc[:, figures.columns.isin(reported)], pd.DataFrame(rest)], axis=1)

    @cached_property
    def comparable(self) -> pd.DataFrame:
        """The table with every statistic measured on the dates that all points have. Points are ranked on this."""
        figures = pd.DataFrame([score.comparable for score in self.scores], columns=list(STATISTICS))
        return self.table.assign(**{name: figures[name] for name in STATISTICS if name in self.table})

    @cached_property
    def same_bars(self) -> bool:
        return self.comparable.equals(self.table)

    @cached_property
    def whole(self) -> pd.DataFrame:
        """The comparable rows on the whole data, by point."""
        return self.comparable[: len(self.layout.points)].set_index("point")

    @cached_property
    def keys(self) -> list[str]:
        """The columns in which the points differ."""
        names = [axis.name for axis in self.axes]
        if self.whole[STRATEGY].nunique() > 1:
            return [STRATEGY, *names]
        return names

    @cached_property
    def headline(self) -> list[str]:
        """The goal's statistics, and then the usual ones."""
        tracked = self.whole["tracking_error"].notna().any()
        risk = ["tracking_error", "information_ratio"] if tracked else ["volatility"]
        return list(dict.fromkeys([*self.goal.statistics, *risk, "turnover", "sharpe", "cagr", "max_drawdown"]))

    def label(self, point: int) -> str:
        """A point in words, such as "window = 252, max_weight = 0.1"."""
        cells = self.layout.points[point - 1].cells
        return ", ".join(f"{key} = {cells[key]}" for key in self.keys or [STRATEGY])

    @cached_property
    def held(self) -> dict[str, Any]:
        """The value of each swept assumption among the `candidates`."""
        return _held_assumptions(self.axes, self.settings, self.whole[self.whole["status"] != FAILED])

    @cached_property
    def candidates(self) -> pd.Index:
        """The points that a choice is made among."""
        rows = self.whole[self.whole["status"] != FAILED]
        for name, value in self.held.items():
            rows = rows[rows[name] == value]
        return rows.index

    def ranking(self, resample: str = WHOLE) -> pd.DataFrame:
        """The candidates that lasted to the end, best first, with whether each is `within_limits`."""
        rows = self._by_resample[resample].loc[self.candidates]
        rows = rows[rows["status"] == OK]
        figures = rows.reindex(columns=list(STATISTICS)).to_numpy(dtype=float)
        return rows.assign(within_limits=self.goal.excess(figures) == 0).iloc[self.goal.order(figures)]

    @cached_property
    def best(self) -> int | None:
        """The number of the best point on the whole data. None if no point is within the limits."""
        return _winner(self.ranking())

    @cached_property
    def resamples(self) -> pd.DataFrame:
        """For each resample: its dates, its own best point, and how the best of the whole did there."""
        rows = [self._resample_row(resample) for resample in self.layout.resamples[1:]]
        if not rows:
            return pd.DataFrame()
        kinds = {
            "best_point": "Int64",
            "overall_best_rank": "Int64",
            "best_figure": float,
            "overall_best_figure": float,
        }
        return pd.DataFrame(rows).astype(kinds).set_index("resample")

    def _resample_row(self, resample: Resample) -> dict[str, Any]:
        ranking = self.ranking(resample.name)
        winner = _winner(ranking)
        points = ranking.index.tolist()
        statistic = self.goal.statistic
        return {
            "resample": resample.name,
            "first": resample.days[0],
            "last": resample.days[-1],
            "best_point": winner,
            "best_figure": None if winner is None else ranking.at[winner, statistic],
            "overall_best_figure": ranking.at[self.best, statistic] if self.best in points else None,
            "overall_best_rank": points.index(self.best) + 1 if self.best in points else None,
            "ranked": len(points),
            "assets": ", ".join(resample.assets or ()),
        }

    @cached_property
    def _by_resample(self) -> dict[Any, pd.DataFrame]:
        return {name: rows.set_index("point") for name, rows in self.comparable.groupby("resample", sort=False)}


def _winner(ranking: pd.DataFrame) -> int | None:
    return int(ranking.index[0]) if len(ranking) and ranking["within_limits"].iloc[0] else None
