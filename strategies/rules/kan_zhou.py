"""Rules that allow for estimation risk (Kan and Zhou 2007, Tu and Zhou 2011, Kan, Wang and Zhou 2022)."""

from typing import Any, ClassVar, Literal, Self, get_args

import numpy as np
from pydantic import Field, field_validator, model_validator

from strategies.core.strategy import Outline
from strategies.core.target import Note, Target
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.estimation_risk.rules import (
    FULLY_INVESTED,
    Anchor,
    Estimates,
    Rule,
    Shape,
    combine,
    rule_weights,
    shortest_window,
)
from strategies.limits.risk_aware import RiskAware
from strategies.optimiser import Quadratic, minimise
from strategies.optimiser.equalities import SingularError, cholesky, solve_factored
from strategies.risk.estimators import CovarianceEstimator, Estimate
from strategies.risk.sample import Sample, varies

Covariance = Literal["sample", "ledoit_wolf", "nonlinear"]
_SAMPLE = CovarianceEstimator()
# The weights of the fully invested rule sum to one only this nearly.
_ROUNDING = 1e-12

RISKLESS = "its return, or its excess over the risk-free rate, does not vary, so its risk cannot be estimated"


def risky(sample: Sample) -> np.ndarray:
    """Marks the assets that have a variance to estimate. One that earns the risk-free rate is cash already."""
    return sample.shared("risky", lambda: sample.moving() & varies(sample.returns - sample.risk_free[:, None]))


def excess_estimates(sample: Sample, estimator: CovarianceEstimator = _SAMPLE) -> Estimates:
    """The moments of excess returns, factorised once for every rule on this date."""

    def compute() -> Estimates:
        shape = Shape(*sample.returns.shape)
        _require_window(shape, shape.assets)
        excess = sample.returns - sample.risk_free[:, None]
        mean = excess.mean(axis=0)
        if estimator.kind == "sample":
            centred = excess - mean
            covariance = centred.T @ centred / shape.bars  # The rules are derived for the divisor T.
        else:
            covariance = estimator(excess)

        try:
            solved = solve_factored(cholesky(covariance), np.column_stack([mean, np.ones(shape.assets)]))
        except SingularError as error:
            name = sample.assets[error.position]
            raise StrategyError(
                f"the covariance matrix is singular because '{name}' moves exactly like another asset, "
                f"or a mix of others: exclude '{name}'"
            ) from None
        return Estimates(shape, mean, covariance, solved[:, 0], solved[:, 1], solved[:, 1].sum())

    return sample.shared(("excess_estimates", estimator), compute)


def _require_window(shape: Shape, most_assets: int) -> None:
    if shape.bars < shortest_window(shape.assets):
        raise StrategyError(
            f"{shape.bars} returns are too few for the Kan-Zhou rules on {most_assets} assets, which need "
            f"T > N + 4: set `window` to at least {shortest_window(most_assets)}, or use fewer assets"
        )


class KanZhou(RiskAware):
    """Mean-variance weights scaled back for the error in their estimates.

    What they leave is cash, except with `rule = "fully_invested"`, whose weights sum to one.
    Under limits, it holds the feasible weights nearest to the rule's, measured by the variance of the difference.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import KanZhou
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = KanZhou(rule="three_fund", combine_with="equal_weight", max_leverage=1.5)
    >>> result = backtest.run(prices, rule, benchmark="INDEX")
    >>> bool(result.targets["weight"].abs().groupby(result.targets["date"]).sum().max() < 1.501)
    True
    """

    use: ClassVar[str] = "kan_zhou"

    long_only: bool = False
    """Forbid short positions."""
    rule: Rule = "three_fund"
    """How far the sample's optimum is trusted. `"fully_invested"` neither holds cash nor borrows."""
    combine_with: Literal["equal_weight", "cap_weight"] | None = None
    """Mix the rule with this portfolio, in the proportion δ that the sample supports."""
    gamma: float = Field(3.0, gt=0)
    """Risk aversion."""
    covariance: Covariance = "sample"
    """`"fully_invested"` also takes a shrunk one. The other rules are derived for the sample covariance."""

    @field_validator("covariance", mode="before")
    @classmethod
    def _known_covariance(cls, kind: Any) -> Any:
        if kind not in get_args(Covariance):
            raise ValueError(
                'the Kan-Zhou rules are derived for the sample covariance, and `rule = "fully_invested"` also takes '
                '"ledoit_wolf" and "nonlinear": drop it, or use mean_variance'
            )
        return kind

    @model_validator(mode="after")
    def _derived(self) -> Self:
        if self.fully_invested and self.combine_with is not None:
            raise ValueError(
                'no mix of "fully_invested" with another portfolio has been derived: '
                'drop `combine_with`, or set `rule = "three_fund"`'
            )
        if not self.fully_invested and self.covariance != "sample":
            raise ValueError(
                f'"{self.rule}" is derived for the sample covariance: drop `covariance`, '
                'set `rule = "fully_invested"`, or use mean_variance'
            )
        return self

    @property
    def estimator(self) -> CovarianceEstimator:
        return CovarianceEstimator(self.covariance)

    @property
    def fully_invested(self) -> bool:
        return self.rule == FULLY_INVESTED

    def check(self, outline: Outline) -> None:
        super().check(outline)
        if self.combine_with == "cap_weight":
            outline.require_market_caps('`combine_with = "cap_weight"`')
        most = len(outline.assets.difference(self.exclude))
        self._require_assets(most)
        if outline.window is not None:
            _require_window(Shape(outline.window, outline.eligible - len(self.exclude)), most)

    def screen(self, sample: Sample) -> tuple[np.ndarray, str]:
        return risky(sample), RISKLESS

    def allocate(self, window: Window) -> Target:
        self._require_assets(len(window.held))
        history = self.history(window)
        sample = excess_estimates(history, self.estimator)
        diagnostics = {}
        notes: tuple[Note, ...] = ()
        if self.combine_with is None:
            weights = rule_weights(self.rule, sample, self.gamma)
        else:
            anchor, notes = history.shared(("anchor", self.combine_with), lambda: self._anchor(history, sample))
            weights, delta = combine(self.rule, sample, anchor, self.gamma)
            diagnostics["delta"] = float(delta)
        weights = self._nearest_feasible(weights, sample.covariance, window)
        return Target(weights, diagnostics | {"leverage": float(np.abs(weights).sum())}, notes)

    def _overfit(self, window: Window, target: Target, estimate: Estimate, variance: Quadratic) -> np.ndarray:
        # The portfolio that the rule is mixed with was not fitted.
        return target.diagnostics.get("delta", 1.0) * super()._overfit(window, target, estimate, variance)

    def _require_assets(self, count: int) -> None:
        if self.rule in ("three_fund", FULLY_INVESTED) and count < 2:
            raise StrategyError(f'{self.rule} needs at least 2 assets: add one, or set `rule = "two_fund"`')

    def _anchor(self, history: Sample, sample: Estimates) -> tuple[Anchor, tuple[Note, ...]]:
        """The portfolio that the rule is mixed with, and a note for each asset that it leaves out."""
        size = len(history.assets)
        weights = np.full(size, 1 / size) if self.combine_with == "equal_weight" else history.cap_weights()
        reason = "it has no known market cap, so the cap weights that the rule is mixed with leave it out"
        notes = tuple(Note.fallback("no_market_cap", reason, history.assets[at]) for at in np.flatnonzero(weights == 0))
        return Anchor.of(weights, sample), notes

    def _nearest_feasible(self, wanted: np.ndarray, covariance: np.ndarray, window: Window) -> np.ndarray:
        limits = self.constraints(window)
        if not self.turnover_penalty and limits.violation(wanted) <= _ROUNDING:
            return wanted
        return minimise(self.penalised(Quadratic(covariance, covariance @ wanted), window), limits, window)
