"""Tracking by variance, tracking variance and frontier curvature together (García, Guijarro and Moya 2013)."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from strategies.core.schema import AnnualRate, Plausible
from strategies.core.strategy import Job, Outline
from strategies.core.target import Note, Target
from strategies.core.window import Window
from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser import Constraints, Quadratic, Row
from strategies.sparse.curvature import Curvature
from strategies.sparse.keys import SparseTracker
from strategies.sparse.selection import Choice, Selection

Weight = Annotated[float, Field(ge=0)]
Criteria = tuple[float, float, float]

_NAMES = ("variance", "tracking variance", "curvature")
# Missing the return target by a hundredth of the largest mean active return weighs as much as an asset's whole risk.
_PULL = 1e4


class FrontierTracker(SparseTracker):
    """The subset whose whole frontier stays near the index's, and the portfolio on it that earns the index's return.

    Minimises w₁·variance + w₂·tracking variance + w₃·κ subject to 1'w = 1 and w'μ = μ_b + G, where κ is the curvature
    of the subset's frontier. On a flat frontier, a later change of return target adds little risk.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import FrontierTracker
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = FrontierTracker(max_assets=5)
    >>> result = backtest.run(prices, rule, benchmark="INDEX", rebalance="quarterly")
    >>> int(result.targets.groupby("date").size().max())
    5
    """

    use: ClassVar[str] = "frontier_tracker"
    job: ClassVar[Job] = "tracking"
    practical: ClassVar[dict[str, Any]] = {"turnover_penalty": SparseTracker.practical["turnover_penalty"]}

    takes_weights: ClassVar[bool] = False

    long_only: bool = False
    """Forbid short positions."""
    max_assets: int | None = Field(None, ge=2)
    """Hold at most this many assets. `turnover_penalty` then defaults to 0.3."""
    excess_return: Annotated[AnnualRate, Plausible(0.2)] = 0.0
    """G, the expected annual return above the benchmark's."""
    criterion_weights: tuple[Weight, Weight, Weight] | None = None
    """[w₁, w₂, w₃], on per-bar moments. By default each is one over that criterion's best, and w₁ is times √K."""

    @model_validator(mode="after")
    def _some_criterion(self) -> Self:
        if self.criterion_weights is not None and not any(self.criterion_weights):
            raise ValueError("criterion_weights are all zero: raise one, or drop the key to have them chosen")
        return self

    @property
    def blends_risks(self) -> bool:
        return True

    def check(self, outline: Outline) -> None:
        super().check(outline)
        if outline.window is not None:
            self._require_history(outline.window, self.most_assets(outline.eligible - len(self.exclude)))

    def _require_history(self, returns: int, assets: int) -> None:
        if self.covariance in ("sample", "ewma") and returns <= assets:
            raise StrategyError(
                f"a frontier of {assets} assets needs more than {returns} returns: "
                'lengthen `window`, lower `max_assets`, or set `covariance = "ledoit_wolf"`'
            )

    def _on_target(self, window: Window) -> Constraints:
        return self.constraints(window).with_row(self._return_row(window))

    def _return_row(self, window: Window) -> Row:
        sample = self.history(window)
        # As weights sum to one, the row can be written in active returns, which keeps it apart from the budget's.
        active = sample.mean() - sample.benchmark_returns().mean()
        excess = self.excess_return / window.periods_per_year
        return Row(active, excess, excess)

    def allocate(self, window: Window) -> Target:
        selection = self.selection(window)
        self._require_history(len(window.sample.returns), selection.most)
        try:
            criteria = self.criterion_weights or self._balanced(window, selection)
            choice, notes = self._toward_target(criteria, window, selection)
        except InfeasibleError as error:
            raise InfeasibleError(
                f"{error} (one limit is an expected return of the benchmark's plus {self.excess_return:.2%})"
            ) from None
        variance, tracking, curvature = self._measure(choice, window)
        diagnostics = {
            "fitted_tracking_error": float(np.sqrt(tracking * window.periods_per_year)),
            "fitted_volatility": float(np.sqrt(variance * window.periods_per_year)),
            "curvature": curvature,
        }
        finite = {name: value for name, value in diagnostics.items() if np.isfinite(value)}
        return Target(choice.weights, finite, notes)

    def _toward_target(
        self, criteria: Criteria, window: Window, selection: Selection
    ) -> tuple[Choice, tuple[Note, ...]]:
        """The best choice that meets the return target or, where `max_turnover` forbids that, moves toward it.

        Sample means move faster than a tight `max_turnover` can follow, and standing still would never catch up.
        """
        objective, curvature = self._objective(criteria, window)
        try:
            return selection.minimise(objective, self._on_target(window), curvature), ()
        except InfeasibleError:
            if self.max_turnover is None or window.first_purchase:
                raise

        active, excess, _ = self._return_row(window)
        miss = Quadratic(np.outer(active, active), excess * active, excess**2)
        strength = _PULL * float(np.median(objective.matrix.diagonal())) / (np.max(active**2) or 1.0)
        choice = selection.minimise(objective.plus(miss, strength), self.constraints(window), curvature)
        detail = (
            f"an expected return of the benchmark's plus {self.excess_return:.2%} is out of reach within "
            f"`max_turnover`: moving toward it, to {active @ choice.weights * window.periods_per_year:+.2%}"
        )
        return choice, (Note.fallback("target_out_of_reach", detail),)

    def _curvature(self, window: Window, weight: float = 1.0) -> Curvature:
        return Curvature(self.variance(window).matrix, self.history(window).mean(), weight)

    def _measure(self, choice: Choice, window: Window) -> Criteria:
        """The three criteria of a choice."""
        variance = self.variance(window)(choice.weights)
        tracking = self.tracking_variance(window)(choice.weights)
        return max(variance, 0.0), max(tracking, 0.0), self._curvature(window).of(choice.members)

    def _objective(self, criteria: Criteria, window: Window) -> tuple[Quadratic, Curvature | None]:
        """The weighted sum of the two risks, with any turnover penalty; and the weighted curvature, if it counts."""
        on_variance, on_tracking, on_curvature = criteria
        if not on_variance and not on_tracking:
            # Tracking variance sets the weights, and is made too small to have a say in the subset.
            typical = float(np.median(self.tracking_variance(window).matrix.diagonal())) or 1.0
            on_tracking = 1e-5 * on_curvature * self._typical_curvature(window) / typical

        size = len(window.held)
        risk = Quadratic(np.zeros((size, size)), np.zeros(size))
        risk = risk.plus(self.variance(window), on_variance).plus(self.tracking_variance(window), on_tracking)
        curvature = self._curvature(window, on_curvature) if on_curvature else None
        return self.penalised(risk, window), curvature

    def _typical_curvature(self, window: Window) -> float:
        """κ of all the assets if they were uncorrelated: its order of magnitude, whatever the length of a bar."""
        curvature = self._curvature(window)
        spread = np.sum((curvature.mean - curvature.mean.mean()) ** 2 / curvature.covariance.diagonal())
        if not spread > 0:
            raise StrategyError("all assets have the same mean return, so there is no frontier: add assets")
        return float(2 / spread)

    def _balanced(self, window: Window, selection: Selection) -> Criteria:
        """One over the best value of each criterion alone, free of the holdings; the first times √K."""
        afresh = replace(window, held=np.zeros(len(window.held)), leaving=0.0)
        limits = self._on_target(afresh)
        best: list[float] = []
        for place, name in enumerate(_NAMES):
            alone = (float(place == 0), float(place == 1), float(place == 2))
            objective, curvature = self._objective(alone, afresh)
            choice = selection.minimise(objective, limits, curvature)
            value = self._measure(choice, afresh)[place]
            # A tracking variance that is only rounding beside the variance counts as zero.
            negligible = 1e-12 * best[0] if place == 1 else 0.0
            if not negligible < value < np.inf:
                raise StrategyError(f"the best {name} is {value:.1g}, which sets no scale: give `criterion_weights`")
            best.append(value)
        return np.sqrt(selection.most) / best[0], 1 / best[1], 1 / best[2]
