"""The limits that a mandate puts on weights, and their translation into constraints for the optimiser."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from strategies.core.schema import Plausible, nearest
from strategies.core.strategy import Outline, Strategy
from strategies.core.target import Note, ScoreRecord, Target
from strategies.core.threads import blas_threads
from strategies.core.window import Window
from strategies.errors import InfeasibleError, StrategyError
from strategies.limits.repair import PARTLY_REPAIRED, nearest_within, part_way
from strategies.limits.score_limits import active_rows, relative_notes, relative_rows
from strategies.limits.screening import coverage_notes, decide_among
from strategies.optimiser import Constraints, Distance, Quadratic, Row, feasible, minimise
from strategies.risk.index_risk import factor_model
from strategies.risk.sample import Sample
from strategies.scores.readings import data_notes, standard_score


def _a_pair(value: object) -> object:
    if isinstance(value, int | float):
        raise ValueError(f"give [lowest, highest] for each score, such as [0, {value:g}]")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"{list(pair)} is not [lowest, highest]")
    return pair


Weight = Annotated[float, Plausible(1, leveraged=3)]
Range = Annotated[tuple[Weight, Weight], AfterValidator(_ordered)]
Ratio = Annotated[float, Plausible(10)]
RatioRange = Annotated[tuple[Ratio, Ratio], BeforeValidator(_a_pair), AfterValidator(_ordered)]
ScoreRange = Annotated[tuple[float, float], BeforeValidator(_a_pair), AfterValidator(_ordered)]

_NEEDS_GROUPS = "group bounds need each asset's group: import them `--as groups`"


class Mandate(Strategy):
    """A strategy that works within limits. A subclass gives `allocate` and, if it holds cash, `fully_invested`."""

    long_only: bool = True
    """Forbid short positions."""
    max_weight: Weight | None = Field(None, gt=0)
    """Largest weight of any asset."""
    min_weight: Weight | None = None
    """Lower bound on every asset's weight."""
    bounds: dict[str, Range] = Field(default_factory=dict)
    """[lowest, highest] weight by asset, in place of `min_weight` and `max_weight`."""
    exclude: tuple[str, ...] = ()
    """Assets never to hold."""
    group_bounds: dict[str, Range] = Field(default_factory=dict)
    """[lowest, highest] total weight by group; "*" stands for every group not named."""
    active_group_bounds: dict[str, Range] = Field(default_factory=dict)
    """The same, as a difference from the group's weight in the index or, without index weights, by market cap."""
    max_active_weight: Annotated[float, Plausible(0.4)] | None = Field(None, gt=0)
    """Largest difference, either way, between an asset's weight and its weight there. Exclusions are exempt."""
    active_score_bounds: dict[str, ScoreRange] = Field(default_factory=dict)
    """[lowest, highest] by score: the portfolio's standardised score less the index's, in standard deviations."""
    relative_score_bounds: dict[str, RatioRange] = Field(default_factory=dict)
    """[lowest, highest] by score: the portfolio's weighted mean of the raw score, over the index's."""
    max_leverage: Annotated[float, Plausible(20)] | None = Field(None, gt=0)
    """Largest gross exposure: longs plus shorts, over value."""
    max_turnover: Annotated[float, Plausible(1, leveraged=4)] | None = Field(None, ge=0)
    """Largest one-way turnover at a rebalance. The first purchase and forced sales are exempt."""

    @property
    def fully_invested(self) -> bool:
        """Whether the weights must sum to one."""
        return True

    @property
    def leveraged(self) -> bool:
        return not (self.long_only and self.fully_invested)

    @abstractmethod
    def allocate(self, window: Window) -> Target:
        """Decide among assets that may all be held."""

    def screen(self, sample: Sample) -> tuple[np.ndarray, str]:
        """Mark the assets that this strategy can use, and say why it cannot use the others."""
        return np.ones(len(sample.assets), dtype=bool), ""

    @property
    def neutralised(self) -> bool:
        """Whether it standardises scores within each group."""
        return False

    def scores_used(self) -> list[str]:
        """The names of the scores that it limits, or tilts by."""
        return list({**self.active_score_bounds, **self.relative_score_bounds})

    def score_benchmark(self, sample: Sample) -> np.ndarray:
        """The weights, over the whole universe, that its scores are measured from.

        They are the index's; or else, as for other limits, weights by market cap; or else those that its returns imply.
        """
        whole = sample.whole
        if whole.benchmark_weights is not None or self._limits_scores_by_caps(whole):
            return whole.index_weights()
        return factor_model(whole).index_weights

    @property
    def _limits_scores(self) -> bool:
        return bool(self.active_score_bounds or self.relative_score_bounds)

    def _limits_scores_by_caps(self, sample: Sample) -> bool:
        return self._limits_scores and sample.benchmark_weights is None and sample.market_caps is not None

    def most_assets(self, available: int) -> int:
        """How many of the `available` assets it may hold at once."""
        return available

    @model_validator(mode="after")
    def _limits_agree(self) -> Self:
        lowest = min([self.min_weight or 0.0, *(low for low, _ in self.bounds.values())])
        if self.long_only and lowest < 0:
            raise ValueError(f"a lower bound of {lowest:g} allows shorts: set `long_only = false` too")
        if self.max_weight is not None and (self.min_weight or 0.0) > self.max_weight:
            raise ValueError(f"min_weight {self.min_weight:g} is above max_weight {self.max_weight:g}")
        if self.fully_invested and self.long_only and self.max_weight is not None and self.max_weight > 1:
            raise ValueError(f"max_weight is a fraction: write {self.max_weight / 100:g} for {self.max_weight:g}%")
        if self.fully_invested and self.max_leverage is not None and self.max_leverage < 1:
            raise ValueError(f"max_leverage is {self.max_leverage:g}, but a fully invested portfolio has at least 1")
        for name in self.exclude:
            if name in self.bounds and self.bounds[name][0] > 0:
                raise ValueError(f"'{name}' is excluded but has a lower bound above zero: drop one of the two")
        return self

    def check(self, outline: Outline) -> None:
        outline.require_assets("exclude", self.exclude)
        outline.require_assets("bounds", self.bounds)
        for name in (*self.group_bounds, *self.active_group_bounds):
            if not outline.groups:
                raise StrategyError(_NEEDS_GROUPS)
            if name != "*" and name not in outline.groups:
                raise StrategyError(f"there is no group '{name}'; {nearest(name, sorted(outline.groups))}")
        for key in ("active_group_bounds", "max_active_weight"):
            if getattr(self, key) and not outline.has_benchmark_weights:
                outline.require_market_caps(f"without `benchmark_weights`, {key}")
        for key in ("active_score_bounds", "relative_score_bounds"):
            outline.require_scores(key, getattr(self, key))
            if getattr(self, key) and not outline.has_market_caps:
                outline.require_benchmark(key)
        if self.fully_invested:
            self._check_bounds_allow_full_investment(outline)

    def _check_bounds_allow_full_investment(self, outline: Outline) -> None:
        allowed = outline.assets.difference(self.exclude)
        count = self.most_assets(len(allowed))
        if not count:
            raise StrategyError("every asset is excluded")

        usual = (0, self.max_weight or np.inf)
        ceilings = sorted(self.bounds.get(name, usual)[1] for name in allowed)
        reach = sum(ceilings[-count:])
        if reach < 1 - 1e-12:
            limit = "the upper bounds" if self.bounds else f"max_weight {self.max_weight:g}"
            raise StrategyError(
                f"{limit} over {count} assets reaches only {reach:g} of a fully invested portfolio: "
                f"raise it to at least {math.ceil(1e5 / count) / 1e5:g}, or allow more assets"
            )

        fewest = outline.eligible - len(self.exclude)
        if self.min_weight and not self.bounds and self.min_weight * fewest > 1 + 1e-12:
            raise StrategyError(
                f"min_weight {self.min_weight:g} on each of {fewest} assets is over 1: "
                f"lower it to {math.floor(1e5 / fewest) / 1e5:g}"
            )

    def decide(self, window: Window) -> Target:
        with blas_threads(*window.sample.returns.shape):
            usable, reason = self.screen(window.sample)
            if not self.exclude and usable.all():
                target = self._decide(window)
            else:
                allowed = ~window.sample.assets.isin(self.exclude)
                target = decide_among(self._decide, window, allowed, usable, reason)

            if not self.scores_used():
                return target
            target = replace(target, scores=self.score_record(window.sample))
            return target.with_notes(*self._score_notes(window.sample))

    def score_record(self, sample: Sample) -> ScoreRecord:
        """The scores as it uses them on this date."""
        standardised = {
            name: standard_score(sample, name, neutralised=self.neutralised)[sample.places]
            for name in self.scores_used()
        }
        return ScoreRecord(standardised, self.score_benchmark(sample)[sample.places])

    def _score_notes(self, sample: Sample) -> list[Note]:
        """Warnings about the scores, and about the weights that their limits are measured from."""
        notes = data_notes(sample, self.scores_used())
        notes += relative_notes(sample, self.relative_score_bounds, self.score_benchmark(sample))
        if self._limits_scores_by_caps(sample):
            notes += coverage_notes(sample)
        elif self._limits_scores and sample.benchmark_weights is None:
            detail = (
                "the limits on scores are measured from the weights that the benchmark's returns imply, which are an "
                "estimate: give `benchmark_weights` if you can"
            )
            notes.append(Note.fallback("index_weights_implied", detail))
        return notes

    def _decide(self, window: Window) -> Target:
        """Allocate or, where `max_turnover` keeps the limits out of reach, move toward them."""
        try:
            target = self.allocate(window)
        except InfeasibleError:
            weights = self._toward_limits(window)
            if weights is None:
                self._require_reachable_scores(window)
                raise
            target = Target(weights, notes=(PARTLY_REPAIRED,))
        return target.with_notes(*self._limit_notes(window.sample))

    def _require_reachable_scores(self, window: Window) -> None:
        """Raise an `InfeasibleError` that names the limits on scores, if the other bounds and rows could be met."""
        score_rows = self._score_rows(window.sample)
        if not score_rows:
            return
        limits = replace(self.constraints(window), distances=(), caps=())
        if not feasible(limits) and feasible(replace(limits, rows=limits.rows[: -len(score_rows)])):
            names = " and ".join(f"'{name}'" for name in {**self.active_score_bounds, **self.relative_score_bounds})
            raise InfeasibleError(f"no weights within the other limits meet those on {names}: widen them") from None

    def _toward_limits(self, window: Window) -> np.ndarray | None:
        """The weights after the allowed turnover is spent on nearing the limits.

        None unless the limit on turnover is what keeps the others out of reach.
        """
        turnover = self.turnover_limit(window)
        if turnover is None:
            return None

        limits = self.constraints(window)
        others = replace(limits, distances=limits.distances[:-1])
        goal = nearest_within(others, window.held, lambda objective, within: self.solve(objective, within, window))
        if turnover.excess(goal) <= 0:
            return None

        weights = part_way(goal, turnover, keep_sum=self.fully_invested)
        if np.count_nonzero(weights) > self.most_assets(len(weights)):
            return None
        return weights

    def solve(self, objective: Quadratic, limits: Constraints, window: Window) -> np.ndarray:
        """The least of `objective` among the portfolios that this strategy may hold."""
        return minimise(objective, limits, window)

    def _limit_notes(self, sample: Sample) -> list[Note]:
        """Warnings about data that the limits need and lack."""
        notes: list[Note] = []
        if (self.active_group_bounds or self.max_active_weight) and sample.benchmark_weights is None:
            notes += coverage_notes(sample)
        if "*" in (*self.group_bounds, *self.active_group_bounds):
            ungrouped = sample.assets[self._groups(sample) == ""]
            if len(ungrouped):
                detail = (
                    f"some assets, such as '{ungrouped[0]}', are in no group, so \"*\" bounds them together as one: "
                    "import their groups `--as groups`"
                )
                notes.append(Note.fallback("groups_missing", detail))
        return notes

    def _groups(self, sample: Sample) -> np.ndarray:
        if sample.groups is None:
            raise StrategyError(_NEEDS_GROUPS)
        return sample.groups

    def constraints(self, window: Window) -> Constraints:
        """The limits on this date, over the window's assets."""
        lower, upper = self._bounds(window.sample)
        rows = self._group_rows(window.sample) + self._score_rows(window.sample)
        if self.fully_invested:
            rows.insert(0, Row(np.ones(len(lower)), 1.0, 1.0))

        distances = []
        if self.max_leverage is not None:
            distances.append(Distance(np.zeros(len(lower)), self.max_leverage))
        if turnover := self.turnover_limit(window):
            distances.append(turnover)
        return Constraints(lower, upper, tuple(rows), tuple(distances))

    def turnover_limit(self, window: Window) -> Distance | None:
        """How far the weights may move from the holdings, if `max_turnover` applies on this date."""
        if self.max_turnover is None or window.first_purchase:
            return None
        # Putting the proceeds of a forced sale, a delisting or a deposit to work is no choice of the strategy.
        forced = abs(1 - window.held.sum()) if self.fully_invested else window.leaving
        return Distance(window.held, 2 * self.max_turnover + forced)

    def _bounds(self, sample: Sample) -> tuple[np.ndarray, np.ndarray]:
        """Each asset's lowest and highest weight."""
        floor = self.min_weight
        if floor is None:
            floor = 0.0 if self.long_only else -np.inf
        lower = np.full(len(sample.assets), float(floor))
        upper = np.full(len(sample.assets), float(self.max_weight or np.inf))

        for name, (low, high) in self.bounds.items():
            if name in sample.assets:
                place = sample.assets.get_loc(name)
                lower[place] = low
                upper[place] = high
            elif low > 0 or high < 0:
                raise InfeasibleError(f"`bounds` requires a position in '{name}', which is not eligible on this date")

        if self.max_active_weight is not None:
            index = sample.whole.index_weights()[sample.places]
            lower = np.maximum(lower, index - self.max_active_weight)
            upper = np.minimum(upper, index + self.max_active_weight)
            clash = lower > upper + 1e-12
            if clash.any():
                place = clash.argmax()
                raise InfeasibleError(
                    f"'{sample.assets[place]}' is {index[place]:.2%} of the index, further from its bounds than "
                    "`max_active_weight`: loosen one of the two"
                )
        return lower, upper

    def _score_rows(self, sample: Sample) -> list[Row]:
        if not self._limits_scores:
            return []
        index = self.score_benchmark(sample)
        active = active_rows(sample, self.active_score_bounds, index, neutralised=self.neutralised)
        return active + relative_rows(sample, self.relative_score_bounds, index, fully_invested=self.fully_invested)

    def _group_rows(self, sample: Sample) -> list[Row]:
        """A row for each group that `group_bounds` or `active_group_bounds` limits."""
        rows = []
        for limits, from_index in ((self.group_bounds, False), (self.active_group_bounds, True)):
            if not limits:
                continue
            groups = self._groups(sample)
            limited = set(limits) - {"*"}
            if "*" in limits:
                limited |= set(groups)
            for group in sorted(limited):
                members = (groups == group).astype(float)
                centre = sample.group_index_weight(group) if from_index else 0.0
                low, high = limits.get(group) or limits["*"]
                rows.append(Row(members, centre + low, centre + high))
        return rows
