"""Enhanced index: a tilt by mean returns (de Paulo, de Oliveira and Costa 2016), or by scores."""

from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from strategies.core.risk_model import ReturnModel
from strategies.core.schema import Plausible
from strategies.core.strategy import Job, Outline
from strategies.core.target import Note, ScoreRecord, Target
from strategies.core.window import Window
from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser import Cap, Quadratic, TradingCost
from strategies.optimiser.equalities import SingularError, cholesky, solve_factored
from strategies.risk.estimators import Estimate
from strategies.risk.factors import FactorModel
from strategies.risk.forecast import window_variance
from strategies.risk.index import index_history
from strategies.risk.index_risk import factor_model
from strategies.risk.sample import Sample
from strategies.scores.readings import NEUTRALISE_NEEDS_GROUPS
from strategies.scores.standardise import combine
from strategies.scores.tilt import Tilt, transfer_coefficient
from strategies.sparse.keys import SparseTracker

DEFAULT_BUDGET = 0.02
DEFAULT_IC = 0.04
_LONGEST_PLAUSIBLE_HOLDING = 2.5  # years


def proposition_one(joint: np.ndarray, rho: float) -> dict[str, float]:
    """What tracking changes when only 1'w = 1 binds, from the covariance of the assets and (last) the benchmark.

    With β = c/σ_b² and C = β'Σ⁻¹β − (1'Σ⁻¹β)²/1'Σ⁻¹1, beta rises by σ_b²C. The plain objective rises, and the
    tracking objective falls, by ρσ_b⁴C.
    """
    index_variance = joint[-1, -1]
    sides = np.column_stack([joint[:-1, -1] / index_variance, np.ones(len(joint) - 1)])
    products = sides.T @ solve_factored(cholesky(joint[:-1, :-1]), sides)
    constant = float(products[0, 0] - products[0, 1] ** 2 / products[1, 1])
    return {"C": constant, "beta_gap": index_variance * constant, "objective_gap": rho * index_variance**2 * constant}


def _over_budget(budget: Cap, closest: np.ndarray) -> Note:
    detail = (
        f"the least tracking error is {budget.reached(closest):.2%}, above the {budget.annual:.2%} budget, "
        "so it seeks no extra return (ξ = 0)"
    )
    return Note.fallback("max_tracking_error_unmet", detail)


class EnhancedIndex(SparseTracker, ReturnModel):
    """Beats the benchmark by as much as a tracking-error budget allows (2% a year by default).

    Minimises ρ·(tracking variance) − ξ·(mean active return) subject to 1'w = 1. Without `xi`, it takes the ξ whose
    tracking error meets `max_tracking_error`: as fitted or, with `calibrate`, as forecast. With `alpha`, the returns
    come from scores, and it trades only what pays after the study's costs.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import EnhancedIndex
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = EnhancedIndex(max_tracking_error=0.03, calibrate=True)
    >>> result = backtest.run(prices, rule, benchmark="INDEX")
    >>> round(float(result.diagnostics.query("name == 'predicted_tracking_error'")["value"].median()), 2)
    0.03
    """

    use: ClassVar[str] = "enhanced_index"
    job: ClassVar[Job] = "enhanced"

    rho: float = Field(1.0, gt=0)
    """ρ, the weight on tracking variance."""
    xi: float | None = Field(None, ge=0)
    """ξ, the weight on mean active return, in place of a budget. `max_tracking_error` is then only a cap."""
    tracking: bool = True
    """False puts plain variance in place of tracking variance, at the same ξ: the comparison portfolio."""
    alpha: dict[str, float] = Field(default_factory=dict)
    """The scores to tilt by, in place of mean returns, each with its weight. A negative weight prefers low values."""
    ic: Annotated[float, Plausible(0.3)] | None = Field(None, gt=0, lt=1)
    """The skill to assume: the correlation of `alpha`'s scores with the next month's return beside the index (0.04)."""
    holding_period: float | None = Field(None, gt=0)
    """The years in which a trade must earn back its costs. With `alpha`, by default as long as the scores last."""
    neutralise: Literal["groups"] | None = None
    """Standardise scores within each group, so that they rank an asset against its peers."""

    @field_validator("alpha", mode="before")
    @classmethod
    def _weights_by_name(cls, alpha: object) -> object:
        if isinstance(alpha, str | list | tuple | float | int):
            raise ValueError("give each score's name with its weight, as in { value = 1, momentum = 0.5 }")
        return alpha

    @model_validator(mode="after")
    def _scores_agree(self) -> Self:
        if not self.alpha:
            for key in ("ic", "neutralise"):
                if getattr(self, key) is not None:
                    raise ValueError(f"`{key}` has no effect without `alpha`: name the scores to tilt by, or drop it")
            return self
        if not any(self.alpha.values()):
            raise ValueError("every weight in `alpha` is zero: give a score a weight, such as 1")
        if self.forecasts is not None or self.mean != "sample":
            raise ValueError("`alpha` takes the place of `mean` and `forecasts`: give only one of them")
        if not self.tracking:
            raise ValueError("`alpha` gives returns beside the index, so it needs `tracking = true`")
        return self

    def doubts(self) -> list[str]:
        doubts = super().doubts()
        if self.holding_period is not None and self.holding_period > _LONGEST_PLAUSIBLE_HOLDING:
            period = self.holding_period
            doubts.append(
                f"`holding_period` has {period:g}, but is in years: for {period:g} months, write {period / 12:.3g}"
            )
        return doubts

    def check(self, outline: Outline) -> None:
        super().check(outline)
        outline.require_scores("alpha", self.alpha)
        if self.neutralised and not outline.groups:
            raise StrategyError(NEUTRALISE_NEEDS_GROUPS)

    @property
    def counts_costs(self) -> bool:
        return bool(self.alpha) or self.holding_period is not None

    @property
    def neutralised(self) -> bool:
        return self.neutralise is not None

    @property
    def fits_means(self) -> bool:
        return not self.alpha

    def scores_used(self) -> list[str]:
        return list(dict.fromkeys([*self.alpha, *super().scores_used()]))

    def score_record(self, sample: Sample) -> ScoreRecord:
        record = super().score_record(sample)
        if not self.alpha:
            return record
        combined = combine(record.standardised, self.alpha)
        return replace(record, combined=combined, alpha=self.alpha, ic=self.ic or DEFAULT_IC)

    def _kinds_in_use(self) -> set[str | None]:
        kinds = super()._kinds_in_use()
        return kinds | {"factor", "ewma"} if self.alpha and self._by_factors else kinds

    def uses_factor_model(self, sample: Sample) -> bool:
        # A tilt by scores needs each asset's own risk, so it takes the model even without the index's weights.
        return self._by_factors if self.alpha else super().uses_factor_model(sample)

    def budgets(self) -> dict[str, float]:
        return super().budgets() or ({"tracking_error": DEFAULT_BUDGET} if self.xi is None and self.tracking else {})

    @property
    def blends_risks(self) -> bool:
        return not self.tracking and super().blends_risks

    def fitted_to(self, window: Window) -> tuple[Estimate, Quadratic]:
        return super().fitted_to(window) if self.tracking else ReturnModel.fitted_to(self, window)

    def tracking_variance(self, window: Window) -> Quadratic:
        estimate, variance = self._tracking(window)
        if not self.alpha:
            return variance
        history = self.history(window)
        bars = self._factor_model(window).bars if self.uses_factor_model(history) else estimate.bars
        return self._tilt(window).with_its_risk(variance, history, bars, self.score_benchmark(window.sample))

    def _risk_to_warn_by(self, window: Window, target: Target, risk: str) -> float:
        """For a tilt by scores under the factor model, the forecast at the model's level of risk.

        The forecast weighs every bar alike, so it stays high for a whole window after a crisis that the model has
        rightly let fade. That difference says nothing of the risk to come.
        """
        predicted = super()._risk_to_warn_by(window, target, risk)
        if not (self.alpha and self._by_factors):
            return predicted
        gap = index_history(window.sample).gap * window.periods_per_year
        in_window = float(window_variance(window.sample, target.weights)) - gap
        modelled = target.diagnostics["fitted_tracking_error"] ** 2
        if in_window <= modelled:
            return predicted
        return float(np.sqrt(gap + max(predicted**2 - gap, 0.0) * modelled / in_window))

    def expected_returns(self, window: Window) -> np.ndarray:
        if not self.alpha:
            return super().expected_returns(window)
        return self._active_returns(window)[window.sample.places] / window.periods_per_year

    def _tilt(self, window: Window) -> Tilt:
        return Tilt.of(window.sample, self.alpha, neutralised=self.neutralised)

    def _factor_model(self, window: Window) -> FactorModel:
        return factor_model(window.sample.whole, self.factors, self.half_life)

    def _volatility(self, window: Window) -> np.ndarray:
        """The annual volatility beside the index of every asset in the universe."""
        return np.sqrt(self._factor_model(window).residual_variances() * window.periods_per_year)

    def _active_returns(self, window: Window) -> np.ndarray:
        """The annual active return that the scores promise of every asset in the universe."""
        index = self.score_benchmark(window.sample)
        return self._tilt(window).expected_returns(self.ic or DEFAULT_IC, self._volatility(window), index)

    def _holding_period(self, window: Window) -> float:
        return self.holding_period or self._tilt(window).holding_period()

    def _cost(self, window: Window) -> TradingCost | None:
        """The cost a bar that trading sets against expected returns: in and out again, spread over the time held."""
        costs = window.costs
        if not self.counts_costs or window.first_purchase or costs is None:
            return None
        if not (costs.rate.any() or costs.impact.any()):
            return None
        return costs.times(2 / self._holding_period(window) / window.periods_per_year)

    def allocate(self, window: Window) -> Target:
        mean = self.expected_returns(window)
        cost = self._cost(window)
        limits = self.constraints(window)
        selection = self.selection(window)
        budget = self.tracking_cap(window, self.max_tracking_error or DEFAULT_BUDGET)
        risk = budget.variance if self.tracking else self.variance(window)
        objective = self.penalised(risk, window)

        weights = None
        notes = []
        if self.alpha and not mean.any():
            # No score tells the assets apart, so it holds the closest tracker.
            appetite = 0.0
            limits = replace(limits, caps=())
        elif self.xi is not None:
            appetite = self.xi / (2 * self.rho)
        else:
            uncapped = replace(limits, caps=())
            try:
                weights, appetite = selection.best_return(mean, budget, uncapped, cost)
                if self.tracking:
                    limits = uncapped.with_cap(budget)
            except InfeasibleError:
                weights = selection.minimise(budget.variance, uncapped).weights
                appetite = 0.0
                limits = uncapped
                if not self.calibrate:  # With it, the cap is only a trial.
                    notes.append(_over_budget(budget, weights))

        # A penalty on turnover, or plain variance, changes the weights but keeps the appetite that the budget gave.
        if weights is None or objective is not budget.variance:
            weights = selection.minimise(objective.rewarding(mean, appetite, cost), limits).weights
        diagnostics = {"fitted_tracking_error": budget.reached(weights), "xi": 2 * self.rho * appetite}
        diagnostics |= self._against_benchmark(window, weights, mean)
        if self.alpha:
            diagnostics |= self._of_the_tilt(window, weights)
        return Target(weights, diagnostics, tuple(notes))

    def _of_the_tilt(self, window: Window, weights: np.ndarray) -> dict[str, float]:
        """The diagnostics of a tilt by scores."""
        expected = self._active_returns(window)
        active = -self.score_benchmark(window.sample)
        active[window.sample.places] += weights
        return {
            "predicted_active_return": float(expected @ active),
            "transfer_coefficient": transfer_coefficient(expected, active, self._volatility(window)),
            "holding_period": self._holding_period(window),
        }

    def _against_benchmark(self, window: Window, weights: np.ndarray, mean: np.ndarray) -> dict[str, float]:
        """The diagnostics that compare `weights` with the benchmark."""
        sample = self.history(window)
        index = sample.benchmark_returns()
        found = {"predicted_active_return": float(weights @ mean - index.mean()) * sample.periods_per_year}
        if index.min() == index.max():
            return found

        moves = index - index.mean()
        own = sample.returns @ weights
        found["predicted_beta"] = float(moves @ (own - own.mean()) / (moves @ moves))
        if self.alpha or self.long_only or self.estimator.kind != "sample" or self.follows_weights(sample):
            return found
        try:
            return found | proposition_one(sample.joint_covariance(self.estimator), self.rho)
        except SingularError:
            return found  # The proposition needs Σ⁻¹; bounded weights do not.
