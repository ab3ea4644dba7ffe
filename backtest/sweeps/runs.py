"""Everything that a sweep will run, worked out before any of it is."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from backtest.engine.plan import Plan
from backtest.engine.planning import make_plan, market_for
from backtest.errors import StudyError
from backtest.market.market import Market
from backtest.results.execute import require_a_fill
from backtest.settings import Settings, SweepSection
from backtest.study.rules import build_strategy
from backtest.sweeps.dates import ChoiceDates, choices_on, common_days, random_periods, schedule_keys
from backtest.sweeps.points import Point
from data_store import Dataset
from strategies.core import Strategy

WHOLE = "all"
"""The name of the whole data among the resamples: every asset, on all of the common dates."""


@dataclass(frozen=True, eq=False)
class Resample:
    """The data that every point is run on once: the whole, a random period, or a random subset of the assets."""

    name: str
    days: np.ndarray
    assets: tuple[str, ...] | None = None


@dataclass(frozen=True, eq=False)
class PointRun:
    """One point on one resample."""

    point: Point
    resample: Resample
    dates: Mapping[str, Any]
    """The schedule's keys that put it on the resample's dates."""
    failure: str = ""

    @property
    def end(self) -> Any:
        """The date on which it ends, or None if it cannot run."""
        if not self.dates:
            return None
        return self.dates["end"] or self.resample.days[-1]

    @property
    def settings(self) -> Settings:
        settings = _on_assets(self.point, self.resample.assets)
        return replace(settings, schedule=settings.schedule.model_copy(update=self.dates))


@dataclass(frozen=True, eq=False)
class SweepLayout:
    """All the runs of a sweep: each point on the first resample, then each on the second, and so on."""

    points: Sequence[Point]
    resamples: Sequence[Resample]
    """The whole comes first."""
    runs: Sequence[PointRun]
    choices: ChoiceDates
    latest: Point | None
    """A point that holds the others' start back, if one does."""


class Planner:
    """Makes plans, each sharing the last one's `Market` if its keys allow. Only that one is kept, as it is large."""

    def __init__(self, dataset: Dataset, folder: Path) -> None:
        self._dataset = dataset
        self._folder = folder
        self._latest: tuple[str, Market] | None = None

    def market(self, settings: Settings, *strategies: Strategy) -> Market:
        key = f"{market_key(settings)} {[sorted(each.named_assets()) for each in strategies]}"
        if self._latest is None or self._latest[0] != key:
            self._latest = key, market_for(self._dataset, settings, strategies)
        return self._latest[1]

    def plan(self, entry: dict[str, Any], settings: Settings) -> Plan:
        strategy = build_strategy(entry, self._folder)
        plan = make_plan(self.market(settings, strategy), {entry["name"]: strategy}, settings)
        require_a_fill(plan)
        return plan


def market_key(settings: Settings) -> str:
    """Every key that `Planner.market` builds on."""
    return f"{settings.data.model_dump_json()} {settings.schedule.end} {settings.schedule.calendar}"


def lay_out(points: Sequence[Point], sweep: SweepSection, planner: Planner) -> SweepLayout:
    """Find the dates that the points have in common, draw the resamples, and put each point on each."""
    plans, failures = _plans(points, None, planner)
    if not plans:
        raise StudyError(f"no point of the sweep can run; point 1: {failures[points[0]]}")
    distinct = list(dict.fromkeys(plans.values()))
    days = common_days(distinct)

    resamples = [Resample(WHOLE, days)]
    periods = random_periods(days, sweep.periods, sweep.period_years, sweep.seed)
    resamples += [Resample(f"period {number}", part) for number, part in enumerate(periods, start=1)]
    runs = [run for resample in resamples for run in _runs(points, resample, plans, failures)]

    for number, assets in enumerate(_random_subsets(distinct[0], sweep), start=1):
        subset_runs = _runs_on_subset(points, Resample(f"subset {number}", days, assets), planner)
        resamples.append(subset_runs[0].resample)
        runs += subset_runs

    return SweepLayout(points, resamples, runs, choices_on(days, distinct, sweep.walk_forward), _latest(plans))


def _runs_on_subset(points: Sequence[Point], subset: Resample, planner: Planner) -> list[PointRun]:
    """Each point on a subset of the assets. The subset keeps the whole's dates, as far as its own prices reach."""
    plans, failures = _plans(points, subset.assets, planner)
    if not plans:
        return _runs(points, subset, plans, failures)
    try:
        own_days = common_days(set(plans.values()))
    except StudyError as error:
        return _runs(points, subset, {}, dict.fromkeys(points, str(error)))

    within = own_days[(own_days >= subset.days[0]) & (own_days <= subset.days[-1])]
    if len(within):
        subset = replace(subset, days=within)
    return _runs(points, subset, plans, failures)


def _latest(plans: Mapping[Point, Plan]) -> Point | None:
    """The point that can start last, unless all can start together."""
    starts = {point: plan.market.timeline.days[plan.first_fill] for point, plan in plans.items()}
    if len(set(starts.values())) == 1:
        return None
    return max(starts, key=starts.__getitem__)


def _on_assets(point: Point, assets: tuple[str, ...] | None) -> Settings:
    """A point's settings, on `assets` in place of its own if they are given."""
    if point.settings is None:
        raise StudyError(point.failure)
    if assets is None:
        return point.settings
    return replace(point.settings, data=point.settings.data.model_copy(update={"assets": assets}))


def _plans(
    points: Sequence[Point], assets: tuple[str, ...] | None, planner: Planner
) -> tuple[dict[Point, Plan], dict[Point, str]]:
    """A plan with each point's dates, or why it has none. One plan serves all points with the same calendar."""
    alike: dict[tuple[str, ...], list[Point]] = defaultdict(list)
    plans: dict[Point, Plan] = {}
    failures = {point: point.failure for point in points if point.failure}
    for point in points:
        if point.settings is not None:
            # A replayed table brings its own dates.
            table = id(point.entry["weights"]) if point.entry["use"] == "replay" else ""
            alike[market_key(point.settings), point.settings.schedule.model_dump_json(), str(table)].append(point)
    for _, group in sorted(alike.items()):
        for place, point in enumerate(group):
            try:
                plan = planner.plan(point.entry, _on_assets(point, assets))
            except StudyError as error:
                failures[point] = str(error)
                continue
            plans |= dict.fromkeys(group[place:], plan)
            break
    return {point: plans[point] for point in points if point in plans}, failures


def _runs(
    points: Sequence[Point], resample: Resample, plans: Mapping[Point, Plan], failures: Mapping[Point, str]
) -> list[PointRun]:
    """Each point on the resample's dates, or with the reason why it has no plan."""
    keys = {plan: schedule_keys(plan, resample.days) for plan in set(plans.values())}
    runs = []
    for point in points:
        if point in plans:
            runs.append(PointRun(point, resample, keys[plans[point]]))
        else:
            runs.append(PointRun(point, resample, {}, failures[point]))
    return runs


def _random_subsets(plan: Plan, sweep: SweepSection) -> list[tuple[str, ...]]:
    """Different subsets, drawn from the sorted names so that the order of columns does not matter."""
    assets = plan.market.panel.assets
    size = sweep.subset_size or max(len(assets) * 3 // 4, 1)
    if sweep.subsets and (size >= len(assets) or math.comb(len(assets), size) < sweep.subsets):
        raise StudyError(
            f"[sweep] {len(assets)} assets do not give {sweep.subsets} smaller subsets of {size}: "
            "change `subset_size` or `subsets`"
        )
    rng = np.random.default_rng([sweep.seed, 2])
    drawn: dict[tuple[str, ...], None] = {}
    while len(drawn) < sweep.subsets:
        places = np.sort(rng.choice(len(assets), size, replace=False))
        drawn[tuple(assets[places])] = None
    return list(drawn)
