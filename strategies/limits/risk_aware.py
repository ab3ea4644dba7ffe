"""Strategies that fit weights to a variance: their budgets, and the risk to expect of what they choose."""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from strategies.core.schema import AnnualRate, Plausible
from strategies.core.strategy import Outline
from strategies.core.target import Note, Target
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.limits.calibration import calibrated
from strategies.limits.mandate import Mandate
from strategies.optimiser import Cap, Constraints, Quadratic
from strategies.risk.estimators import CovarianceEstimator, Estimate
from strategies.risk.forecast import window_variance
from strategies.risk.index import index_history
from strategies.risk.leave_one_out import Fit, overfit
from strategies.risk.sample import UNMOVING, Sample

OVER_BUDGET = 1.2
"""Risk above this many times its budget is a warning."""
# With this share of `max_assets` in use, it was the search that chose the assets, and not the bounds.
_NEARLY_FULL = 0.9


class RiskAware(Mandate):
    """A mandate whose objective is a variance, so that turnover and tracking error can be weighed against it."""

    seeks_return: ClassVar[bool] = True
    """Whether mean returns may have a say in its weights."""

    returns: Literal["simple", "log"] = "simple"
    """The kind of returns that moments are estimated from."""
    turnover_penalty: float | None = Field(None, ge=0)
    """Adds this times the median asset variance times the squared change in weights to the variance."""
    max_tracking_error: Annotated[AnnualRate, Plausible(0.24)] | None = Field(None, gt=0)
    """Largest ex-ante annual tracking error."""
    calibrate: bool = False
    """Apply `max_tracking_error` or `max_volatility` to the risk that is forecast, not to the risk as fitted."""

    @model_validator(mode="after")
    def _something_to_calibrate(self) -> Self:
        if self.calibrate and not self.budgets():
            raise ValueError("`calibrate` has no effect without a budget: give `max_tracking_error`, or drop it")
        return self

    def budgets(self) -> dict[str, float]:
        return {} if self.max_tracking_error is None else {"tracking_error": self.max_tracking_error}

    @property
    def estimator(self) -> CovarianceEstimator:
        return CovarianceEstimator()

    @property
    def blends_risks(self) -> bool:
        """Whether plain variance and tracking variance both have a say in its weights."""
        return self.max_tracking_error is not None

    @property
    def fits_means(self) -> bool:
        """Whether the returns that it seeks may be the window's own means, which flatter its risk."""
        return self.seeks_return

    def check(self, outline: Outline) -> None:
        super().check(outline)
        if self.max_tracking_error is not None:
            outline.require_benchmark("max_tracking_error")
        if outline.window is not None and outline.window < 2:
            raise StrategyError("a covariance needs at least 2 returns: lengthen `window`")

    def screen(self, sample: Sample) -> tuple[np.ndarray, str]:
        # A constituent that listed today has not moved yet, but borrows its peers' history.
        return self._completed(sample).moving(), UNMOVING

    def prepare(self, sample: Sample) -> None:
        usable, _ = self.screen(sample)
        in_cash = Window(sample, np.zeros(len(sample.assets)))
        self.fitted_to(in_cash.subset(usable & ~sample.assets.isin(self.exclude)))

    def follows_weights(self, sample: Sample) -> bool:
        """Whether it tracks the index's weights, and not the benchmark's returns."""
        return False

    def history(self, window: Window) -> Sample:
        """The sample to estimate from."""
        sample = self._completed(window.sample)
        return sample.in_logs() if self.returns == "log" else sample

    def _completed(self, sample: Sample) -> Sample:
        """`sample` with young constituents' blanks filled, if it tracks the index's weights."""
        if not self.follows_weights(sample):
            return sample
        return sample.part_of(index_history(sample).sample)

    def tracking_variance(self, window: Window) -> Quadratic:
        """The tracking variance a bar: w'Hw when fully invested, and otherwise w'Σw − 2w'c + σ_b²."""
        sample = self.history(window)
        if self.fully_invested:
            return Quadratic(sample.estimate(self.estimator, active=True).matrix, np.zeros(len(sample.assets)))
        joint = sample.joint_covariance(self.estimator)
        return Quadratic(joint[:-1, :-1], joint[:-1, -1], joint[-1, -1])

    def constraints(self, window: Window) -> Constraints:
        limits = super().constraints(window)
        if self.max_tracking_error is None:
            return limits
        return limits.with_cap(self.tracking_cap(window, self.max_tracking_error))

    def tracking_cap(self, window: Window, budget: float) -> Cap:
        return Cap(self.tracking_variance(window), budget, window.periods_per_year, "tracking error")

    def penalised(self, variance: Quadratic, window: Window, default: float = 0.0) -> Quadratic:
        """`variance` plus the turnover penalty, which is `default` where the user gave none."""
        penalty = self._penalty(window.sample, default)
        if not penalty or window.first_purchase:
            return variance
        typical = float(np.median(self._asset_variances(variance, window.sample)))
        return variance.pulled_toward(window.held, penalty * typical)

    def _asset_variances(self, variance: Quadratic, sample: Sample) -> np.ndarray:
        """Each asset's own part of `variance`, by which the turnover penalty is scaled."""
        return variance.form.diagonal()

    def _penalty(self, sample: Sample, default: float) -> float:
        return default if self.turnover_penalty is None else self.turnover_penalty

    def fitted_to(self, window: Window) -> tuple[Estimate, Quadratic]:
        """The variance that the weights are chosen to keep small, and the estimate behind it."""
        estimate = self.history(window).estimate(self.estimator)
        return estimate, Quadratic(estimate.matrix, np.zeros(len(window.held)))

    def _decide(self, window: Window) -> Target:
        budgets = self.budgets()
        if self.calibrate:
            return self._calibrated(window, budgets)

        target = self._with_forecasts(window)
        for risk, budget in budgets.items():
            fitted = target.diagnostics[f"fitted_{risk}"]
            # Where even the fitted figure is over, the strategy has said why, and `calibrate` is no remedy.
            if fitted <= OVER_BUDGET * budget < self._risk_to_warn_by(window, target, risk):
                detail = (
                    f"the forecast {risk.replace('_', ' ')} is over {OVER_BUDGET} times the {budget:.2%} of "
                    f"`max_{risk}`, which limits only the figure as fitted: set `calibrate = true`"
                )
                target = target.with_notes(Note.fallback(f"{risk}_over_budget", detail))
        return target

    def _risk_to_warn_by(self, window: Window, target: Target, risk: str) -> float:
        """The annual risk that is a warning if it is well over its budget. It is never above the forecast."""
        return target.diagnostics[f"predicted_{risk}"]

    def _calibrated(self, window: Window, budgets: dict[str, float]) -> Target:
        """The target whose forecasts meet `budgets`. The search for each is nested in that for the one before."""
        if not budgets:
            return self._with_forecasts(window)
        (risk, budget), *others = budgets.items()
        bars, assets = window.sample.returns.shape

        def within(cap: float) -> Target:
            return self.model_copy(update={f"max_{risk}": cap})._calibrated(window, dict(others))

        return calibrated(within, risk, budget, self.most_assets(assets) / bars)

    def _with_forecasts(self, window: Window) -> Target:
        target = super()._decide(window)
        return Target(target.weights, {**self._risks(window, target), **target.diagnostics}, target.notes)

    def _risks(self, window: Window, target: Target) -> dict[str, float]:
        """Each risk that it reports or has a budget for: `predicted_`, which allows for the fit, and `fitted_`."""
        sample = window.sample
        weights = target.weights
        reports_volatility = "fitted_volatility" in target.diagnostics or "volatility" in self.budgets()
        if sample.benchmark is None and not reports_volatility:
            return {}

        estimate, variance = self.fitted_to(window)
        missed = self._overfit(window, target, estimate, variance)
        returns = sample.returns.dot(weights) + missed
        if not self.fully_invested:
            returns += (1 - weights.sum()) * sample.risk_free
        # An estimator that forgets is chosen for a forecast that forgets.
        bars = estimate.bars if estimate.forgets else None

        risks = {}
        if sample.benchmark is not None:
            if self.follows_weights(sample):
                risks["predicted_tracking_error"] = float(np.sqrt(window_variance(sample, weights, missed)))
            else:
                risks["predicted_tracking_error"] = _annual_risk(returns - sample.benchmark, bars, sample)
            if "fitted_tracking_error" not in target.diagnostics:
                risks["fitted_tracking_error"] = self._fitted_tracking_error(window, weights)
        if reports_volatility:
            risks["predicted_volatility"] = _annual_risk(returns, bars, sample)
            risks["fitted_volatility"] = float(np.sqrt(max(variance(weights), 0) * sample.periods_per_year))
        return risks

    def _fitted_tracking_error(self, window: Window, weights: np.ndarray) -> float:
        """The figure that `max_tracking_error` limits or, without that key, the window's own."""
        if self.max_tracking_error is None:
            return window.sample.tracking_error(weights)
        return self.tracking_cap(window, self.max_tracking_error).reached(weights)

    def _overfit(self, window: Window, target: Target, estimate: Estimate, variance: Quadratic) -> np.ndarray:
        """By bar, how much the window flatters the target's return, given how its weights were chosen."""
        weights = target.weights
        history = self.history(window)
        lower, upper = self._bounds(window.sample)
        most = self.most_assets(len(weights))
        held_back = bool(self.turnover_penalty or self.max_turnover is not None) and not window.first_purchase
        fit = Fit(
            estimate,
            weights,
            free=(weights != 0) & (weights > lower) & (weights < upper),
            invested=self.fully_invested,
            slope=variance.form @ weights - variance.vector if self.seeks_return or held_back else None,
            tilted=self.fits_means,
            benchmark=history.benchmark if self.fits_means and self.blends_risks else None,
            held_back=held_back,
            searched=most < len(weights) and int(np.count_nonzero(weights)) >= _NEARLY_FULL * most,
            index_weights=history.benchmark_weights if self.follows_weights(history) else None,
            roughly=not self.calibrate,
        )
        return overfit(fit)


def _annual_risk(returns: np.ndarray, bars: np.ndarray | None, sample: Sample) -> float:
    """The annual standard deviation, with these weights on the bars or else equal ones."""
    variance = returns.var(ddof=1) if bars is None else np.cov(returns, aweights=bars)
    return float(np.sqrt(variance * sample.periods_per_year))
