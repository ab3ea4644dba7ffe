"""From the runs' scores to the sweep's tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import reports
from backtest.market.market import Market
from backtest.settings import Settings
from backtest.settings.sweep_axes import STRATEGY, Axis
from backtest.settings.sweep_values import Range, shown
from backtest.sweeps.design.layout import WHOLE, Layout
from backtest.sweeps.judging.deflation import deflate
from backtest.sweeps.judging.goal import Goal
from backtest.sweeps.judging.walk_forward import Walk, returns_of, walk_forward
from backtest.sweeps.running.score import FAILED, OK, STATISTICS, Score
from data_store import Dataset

WALKED, HINDSIGHT, TYPICAL = "walk-forward", "best in hindsight", "median point"


def held_assumptions(axes: Sequence[Axis], settings: Settings, points: pd.DataFrame) -> dict[str, Any]:
    """The value at which each listed assumption is held while choosing: the study's own, or else the last listed."""
    held = {}
    for axis in axes:
        if axis.assumption and not isinstance(axis.values, Range):
            ran = [value for value in map(shown, axis.values) if (points[axis.name] == value).any()]
            own = shown(getattr(getattr(settings, axis.home), axis.key))
            held[axis.name] = ran[ran.index(own)] if own in ran else ran[-1]
            points = points[points[axis.name] == held[axis.name]]
    return held


@dataclass(frozen=True, eq=False)
class Verdict:
    """Each table is made when it is first asked for."""

    layout: Layout
    axes: Sequence[Axis]
    goal: Goal
    settings: Settings
    """The study's own."""
    scores: Sequence[Score]
    """One for each of the layout's runs. Those on the whole data come first, in the order of the points."""
    dataset: Dataset

    @cached_property
    def table(self) -> pd.DataFrame:
        runs, scores = self.layout.runs, self.scores
        keys = pd.DataFrame([{"point": r.point.number, "resample": r.resample.name, **r.point.cells} for r in runs])
        figures = pd.DataFrame([score.figures for score in scores], columns=list(STATISTICS))
        if figures["money_weighted_return"].isna().all():
            del figures["money_weighted_return"]
        rest = {
            "status": [score.status for score in scores],
            "detail": [score.detail for score in scores],
            "start": pd.to_datetime([run.dates.get("start") for run in runs]),
            "end": pd.to_datetime(
                [(run.dates.get("end") or run.resample.days[-1]) if run.dates else None for run in runs]
            ),
            "decide_on_start": [run.dates.get("decide_on_start", False) for run in runs],
        }
        return pd.concat([keys, figures, pd.DataFrame(rest)], axis=1)

    @cached_property
    def comparable(self) -> pd.DataFrame:
        """The table with every statistic measured on the dates that all points have. All judging is done on this."""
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
        return [STRATEGY] * (self.whole[STRATEGY].nunique() > 1) + [axis.name for axis in self.axes]

    def label(self, point: int) -> str:
        cells = self.layout.points[point - 1].cells
        return ", ".join(f"{key} = {cells[key]}" for key in self.keys or [STRATEGY])

    @cached_property
    def held(self) -> dict[str, Any]:
        return held_assumptions(self.axes, self.settings, self.whole[self.whole["status"] != FAILED])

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
        return _winner(self.ranking())

    @cached_property
    def deflated(self) -> pd.DataFrame:
        if self.best is None:
            return pd.DataFrame()
        returns = returns_of(np.array([self.scores[point - 1].growth for point in self.candidates]))
        risk_free, benchmark = self._yardsticks
        yardsticks = {"sharpe": risk_free} | ({} if benchmark is None else {"information_ratio": benchmark})
        chosen = self.candidates.tolist().index(self.best)
        tests = {name: deflate(returns - returns_of(path), chosen, self._periods) for name, path in yardsticks.items()}
        return pd.DataFrame.from_dict(tests, orient="index").rename_axis("statistic")

    @cached_property
    def walk(self) -> Walk | None:
        scores = [self.scores[point - 1] for point in self.candidates]
        return walk_forward(scores, self.goal, self.layout.choices, self._days) if len(scores) > 1 else None

    @cached_property
    def choices(self) -> pd.DataFrame:
        if self.walk is None:
            return pd.DataFrame()
        table = self.walk.choices.rename(columns={"row": "point"})
        table["point"] = self.candidates[table["point"]]
        return table.join(self.whole[self.keys], on="point")

    @cached_property
    def growth(self) -> pd.DataFrame:
        """The value of 1 over the walk-forward dates: of the walk, of its two rivals, and of any `benchmark`."""
        if self.walk is None:
            return pd.DataFrame()
        first, benchmark = self.walk.first, self._yardsticks[1]
        paths = {name: self.scores[point - 1].growth[first:] for name, point in self._rivals.items()}
        paths = {WALKED: self.walk.growth, **paths} | ({} if benchmark is None else {"benchmark": benchmark[first:]})
        return pd.DataFrame({name: path / path[0] for name, path in paths.items()}, self._dates[first:])

    @cached_property
    def walk_forward(self) -> pd.DataFrame:
        if self.walk is None:
            return pd.DataFrame()
        first = self.walk.first
        table = reports.summary(
            self.growth,
            benchmark="benchmark" if "benchmark" in self.growth else None,
            periods_per_year=self._periods,
            risk_free=pd.Series(returns_of(self._yardsticks[0][first:]), self._dates[first + 1 :]),
            gamma=self.settings.report.gamma,
        )
        step = np.searchsorted(self.layout.choices.effective, self._days[first])
        turned = [self.scores[point - 1].turned for point in self._rivals.values()]
        totals = np.array([self.walk.turnover, *(each[-1] - each[step] for each in turned)])
        table["turnover"] = totals * self._periods / (len(self.growth) - 1)
        return table.drop(columns=["costs", "holdings", "leverage"]).rename_axis("choice")

    @cached_property
    def resamples(self) -> pd.DataFrame:
        """For each resample: its dates, its own best point, and how the best of the whole did there."""
        rows, figure = [], self.goal.statistic
        for resample in self.layout.resamples[1:]:
            ranking = self.ranking(resample.name)
            winner, points = _winner(ranking), ranking.index.tolist()
            rows.append(
                {
                    "resample": resample.name,
                    "first": resample.days[0],
                    "last": resample.days[-1],
                    "best_point": winner,
                    "best_figure": None if winner is None else ranking.at[winner, figure],
                    "overall_best_figure": ranking.at[self.best, figure] if self.best in points else None,
                    "overall_best_rank": points.index(self.best) + 1 if self.best in points else None,
                    "ranked": len(points),
                    "assets": ", ".join(resample.assets or ()),
                }
            )
        kinds = {
            "best_point": "Int64",
            "overall_best_rank": "Int64",
            "best_figure": float,
            "overall_best_figure": float,
        }
        return pd.DataFrame(rows).astype(kinds).set_index("resample") if rows else pd.DataFrame()

    @cached_property
    def _by_resample(self) -> dict[Any, pd.DataFrame]:
        return {name: rows.set_index("point") for name, rows in self.comparable.groupby("resample", sort=False)}

    @cached_property
    def _rivals(self) -> dict[str, int]:
        """The best point and the middle one, by their rank over all of the dates."""
        ranked = self.ranking().index
        return ({} if self.best is None else {HINDSIGHT: self.best}) | (
            {TYPICAL: ranked[len(ranked) // 2]} if len(ranked) > 2 else {}
        )

    @property
    def _days(self) -> np.ndarray:
        return self.layout.resamples[0].days

    @cached_property
    def _dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self._days.astype("datetime64[us]"), name="date")

    @cached_property
    def _market(self) -> Market:
        settings = self.layout.runs[(self.best or self.candidates[0]) - 1].settings
        return Market.of(self.dataset, settings.data, settings.schedule)

    @cached_property
    def _rows(self) -> np.ndarray:
        return np.searchsorted(self._market.timeline.days, self._days)

    @cached_property
    def _periods(self) -> float:
        """Common dates a year. They are fewer than the market's own bars where the points' frequencies differ."""
        share = (len(self._rows) - 1) / (self._rows[-1] - self._rows[0])
        return self._market.timeline.periods_per_year * share

    @cached_property
    def _yardsticks(self) -> tuple[np.ndarray, np.ndarray | None]:
        """The growth of cash and of the benchmark on the common dates."""
        market = self._market
        cash = np.cumprod(np.concatenate([[1.0], 1 + market.risk_free.ahead[:-1]]))[self._rows]
        return cash, None if market.benchmark is None else np.cumprod(1 + market.benchmark.returns)[self._rows]


def _winner(ranking: pd.DataFrame) -> int | None:
    return int(ranking.index[0]) if len(ranking) and ranking["within_limits"].iloc[0] else None
