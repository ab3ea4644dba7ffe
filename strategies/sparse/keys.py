"""The keys of trackers that may hold only some of the assets."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
import pandas as pd
from pydantic import Field, PrivateAttr, model_validator

from strategies.core.schema import Plausible
from strategies.core.strategy import Outline
from strategies.core.target import Note, Target
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.optimiser import Constraints, Quadratic
from strategies.risk.estimators import CovarianceEstimator
from strategies.risk.sample import Sample
from strategies.sparse.effort import Effort
from strategies.sparse.selection import Selection
from strategies.sparse.tracker import Tracker

TOKEN_POSITION = 0.001
"""The least weight of an asset in `must_hold`, where there is no `min_position`."""
_PENALTY_WITH_WEIGHTS = 0.7


class SparseTracker(Tracker):
    """A fully invested tracker whose holdings can be limited in number and in size."""

    practical: ClassVar[dict[str, Any]] = {"covariance": "replica", "turnover_penalty": 0.3}
    """With `max_assets`, the values of the keys that the user leaves out."""

    max_assets: int | None = Field(None, ge=1)
    """Hold at most this many assets. `turnover_penalty` then defaults to 0.3 (with index weights, 0.7)."""
    min_position: Annotated[float, Plausible(0.4)] | None = Field(None, gt=0, le=1)
    """The smallest weight worth holding, long or short: each weight is zero or at least this."""
    must_hold: tuple[str, ...] = ()
    """Assets to hold whenever they are eligible: long, and at least `min_position` (or else 0.001)."""
    effort: float = Field(1.0, gt=0, le=1e6)
    """How long the search for assets goes on, as a multiple of the default."""
    seed: int = Field(0, ge=0)
    """Seeds that search. The same seed gives the same result."""

    _chosen: pd.Series | None = PrivateAttr(None)

    def model_post_init(self, context: Any, /) -> None:
        # Written past pydantic, so that a dump shows the values in use while `model_fields_set` stays the user's.
        if self.max_assets is not None:
            given = {key for key in self.model_fields_set if getattr(self, key) is not None}
            if self.counts_costs:  # Real costs take the place of the penalty.
                given.add("turnover_penalty")
            vars(self).update({key: value for key, value in self.practical.items() if key not in given})

    @model_validator(mode="after")
    def _selection_agrees(self) -> Self:
        if not self._selects and (self.effort != 1 or self.seed):
            raise ValueError("`effort` and `seed` have no effect without `max_assets` or `min_position`: drop them")
        if self.long_only and self.max_weight is not None and (self.min_position or 0) > self.max_weight:
            raise ValueError(f"min_position {self.min_position:g} is above max_weight {self.max_weight:g}")
        for name in self.must_hold:
            if name in self.exclude:
                raise ValueError(f"'{name}' is in both `must_hold` and `exclude`: drop it from one")
        required = self._required()
        for name in required:
            low, high = self.bounds.get(name, (0, self.max_weight or np.inf))
            largest = high if name in self.must_hold else max(high, -low)
            if largest < self.least_position(name):
                raise ValueError(
                    f"'{name}' must be held, but its bounds leave no room for a position of "
                    f"{self.least_position(name):g}: widen them, or lower `min_position`"
                )
        most = self.most_assets(len(required))
        if len(required) > most:
            limit = "max_assets" if most == self.max_assets else "min_position"
            raise ValueError(f"`must_hold` and `bounds` require {len(required)} assets, but `{limit}` allows {most}")
        return self

    @property
    def estimator(self) -> CovarianceEstimator:
        # A search works on the array anyway, and its path can turn on the last digit of an entry.
        return super().estimator._replace(as_array=True) if self._selects else super().estimator

    @property
    def _selects(self) -> bool:
        return self.max_assets is not None or self.min_position is not None

    def _required(self) -> list[str]:
        """The assets that must be held: by `must_hold`, or because their `bounds` leave out zero."""
        bounded = [name for name, (low, high) in self.bounds.items() if low > 0 or high < 0]
        return sorted({*self.must_hold, *bounded})

    def least_position(self, name: str) -> float:
        """The least that a required asset may weigh, besides what its own `bounds` say."""
        if self.min_position:
            return self.min_position
        low, high = self.bounds.get(name, (0, 0))
        if low > 0:
            return min(low, TOKEN_POSITION)
        if high < 0:
            return 0.0
        return TOKEN_POSITION

    def _penalty(self, sample: Sample, default: float) -> float:
        by_default = self.max_assets is not None and "turnover_penalty" not in self.model_fields_set
        if by_default and self.follows_weights(sample) and not self.counts_costs:
            return _PENALTY_WITH_WEIGHTS
        return super()._penalty(sample, default)

    def most_assets(self, available: int) -> int:
        """How many of `available` assets may be held, by `max_assets` and by how many least positions fit in."""
        fitting = int((1 + 1e-12) / self.min_position) if self.min_position and self.long_only else available
        return min(available, fitting, self.max_assets or available)

    def check(self, outline: Outline) -> None:
        outline.require_benchmark(self.use)
        outline.require_assets("must_hold", self.must_hold)
        fewest = outline.eligible - len(self.exclude) - len(self.bounds)
        if (self.min_weight or 0) > 0 and self.most_assets(fewest) < fewest:
            raise StrategyError(
                f"min_weight {self.min_weight:g} is a lower bound on every asset, but only {self.most_assets(fewest)} "
                "may be held: for the smallest weight worth holding, use `min_position`"
            )
        super().check(outline)

    def decide(self, window: Window) -> Target:
        target = super().decide(window)
        if not self.must_hold:
            return target
        held = window.sample.assets[target.weights != 0]
        detail = "it is in `must_hold` but is not eligible, so it is not held"
        missing = tuple(
            Note.fallback("must_hold_ineligible", detail, name) for name in self.must_hold if name not in held
        )
        return replace(target, notes=target.notes + missing)

    def constraints(self, window: Window) -> Constraints:
        limits = super().constraints(window)
        if not self.must_hold:
            return limits
        lower = limits.lower.copy()
        for name, place in zip(self.must_hold, window.sample.assets.get_indexer(self.must_hold), strict=True):
            if place >= 0:
                lower[place] = max(lower[place], self.least_position(name))
        return replace(limits, lower=lower)

    def solve(self, objective: Quadratic, limits: Constraints, window: Window) -> np.ndarray:
        if not self._selects:
            return super().solve(objective, limits, window)
        return self.selection(window).minimise(objective, limits).weights

    def among(self, chosen: pd.Series) -> Self:
        """The strategy that makes no search, and weighs only the assets that have a weight in `chosen`."""
        if not self._selects:
            return self
        narrowed = self.model_copy()
        narrowed._chosen = chosen
        return narrowed

    def selection(self, window: Window) -> Selection:
        """What stands in for the optimiser on this date."""
        anchored = (bool(self.turnover_penalty) or self.counts_costs) and not window.first_purchase
        # Unless trading costs something, the holdings must not sway the answer.
        start = window.held if anchored or self.max_turnover is not None else np.zeros(len(window.held))
        # With no limit on their number, the choice of assets is only a matter of rounding.
        effort = Effort(self.effort, self.seed, thorough=not anchored and self.max_assets is not None)
        chosen = None if self._chosen is None else self._chosen.reindex(window.sample.assets, fill_value=0.0).to_numpy()
        return Selection(window, self.most_assets(len(start)), self.min_position or 0.0, effort, start, chosen)
