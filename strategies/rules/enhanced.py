"""Enhanced index (de Paulo, de Oliveira and Costa 2016)."""

from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from strategies.core.risk_model import ReturnModel
from strategies.core.strategy import Job
from strategies.core.target import Note, Target
from strategies.core.window import Window
from strategies.errors import InfeasibleError
from strategies.optimiser import Cap, Quadratic
from strategies.optimiser.equalities import SingularError, cholesky, solve_factored
from strategies.risk.estimators import Estimate
from strategies.sparse.keys import SparseTracker

DEFAULT_BUDGET = 0.02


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
    tracking error meets `max_tracking_error`: as fitted or, with `calibrate`, as forecast.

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

    def budgets(self) -> dict[str, float]:
        return super().budgets() or ({"tracking_error": DEFAULT_BUDGET} if self.xi is None and self.tracking else {})

    @property
    def blends_risks(self) -> bool:
        return not self.tracking and super().blends_risks

    def fitted_to(self, window: Window) -> tuple[Estimate, Quadratic]:
        return super().fitted_to(window) if self.tracking else ReturnModel.fitted_to(self, window)

    def allocate(self, window: Window) -> Target:
        mean = self.expected_returns(window)
        limits = self.constraints(window)
        selection = self.selection(window)
        budget = self.tracking_cap(window, self.max_tracking_error or DEFAULT_BUDGET)
        risk = budget.variance if self.tracking else self.variance(window)
        objective = self.penalised(risk, window)

        weights = None
        notes = []
        if self.xi is not None:
            appetite = self.xi / (2 * self.rho)
        else:
            uncapped = replace(limits, caps=())
            try:
                weights, appetite = selection.best_return(mean, budget, uncapped)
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
            weights = selection.minimise(objective.rewarding(mean, appetite), limits).weights
        diagnostics = {"fitted_tracking_error": budget.reached(weights), "xi": 2 * self.rho * appetite}
        return Target(weights, diagnostics | self._against_benchmark(window, weights, mean), tuple(notes))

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
        if self.long_only or self.estimator.kind != "sample" or self.follows_weights(sample):
            return found
        try:
            return found | proposition_one(sample.joint_covariance(self.estimator), self.rho)
        except SingularError:
            return found  # The proposition needs Σ⁻¹; bounded weights do not.
