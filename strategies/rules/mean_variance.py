"""Markowitz portfolios: least variance, a point on the frontier, or the tangency portfolio."""

from collections.abc import Callable
from functools import cache
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from strategies.core.risk_model import ReturnModel
from strategies.core.schema import AnnualRate, Plausible
from strategies.core.strategy import Job
from strategies.core.target import Target
from strategies.core.window import Window
from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser import Cap, Constraints, Quadratic, Row, best_return, minimise

DEFAULT_GAMMA = 3.0


def tangency_appetite(frontier: Callable[[float], np.ndarray], variance: Quadratic, excess: np.ndarray) -> float:
    """The a at which `frontier(a)`, the minimiser of variance − 2a·μ'w, has the highest Sharpe ratio.

    There a = variance / excess return, under any convex constraints.
    """
    from scipy.optimize import brentq

    def gap(appetite: float) -> float:
        weights = frontier(appetite)
        return appetite * float(excess @ weights) - max(variance(weights), 0)

    guess = high = variance.form.diagonal().min() / (np.abs(excess).max() or 1.0)
    while gap(high) <= 1e-9 * variance(frontier(high)):
        high *= 4
        if high > 1e5 * guess:
            raise StrategyError(
                "there is no tangency portfolio, as expected returns are too low against the risk-free rate: "
                "lengthen `window`, or use `gamma` with `cash = true`"
            )
    return float(brentq(gap, 0, high, xtol=1e-14 * guess, rtol=1e-13))


class _Markowitz(ReturnModel):
    """What the rules on the efficient frontier share."""

    long_only: bool = False
    """Forbid short positions."""
    target_return: Annotated[AnnualRate, Plausible(0.45)] | None = None
    """The least expected return: the mean a bar times the bars in a year."""

    def _excess(self, window: Window) -> np.ndarray:
        """Expected returns over the risk-free rate, a bar."""
        sample = self.history(window)
        rate = sample.risk_free.mean() if self.forecasts is None else sample.next_risk_free
        return self.expected_returns(window) - rate

    def _return_terms(self, window: Window) -> tuple[np.ndarray, float]:
        """m and r such that the portfolio is expected to earn m'w + r a bar."""
        if self.fully_invested:
            return self.expected_returns(window), 0.0
        return self._excess(window), self.history(window).next_risk_free

    def _least_variance(self, window: Window) -> np.ndarray:
        objective = self.penalised(self.variance(window), window)
        limits = self.constraints(window)
        if self.target_return is None:
            return minimise(objective, limits, window)
        mean, base = self._return_terms(window)
        try:
            floor = Row(mean, self.target_return / window.periods_per_year - base, np.inf)
            return minimise(objective, limits.with_row(floor), window)
        except InfeasibleError:
            minimise(objective, limits, window)  # Raises if the other limits are at fault.
            raise InfeasibleError(f"target_return {self.target_return:.2%} is out of reach within the limits") from None

    def _target(self, weights: np.ndarray, window: Window) -> Target:
        mean, base = self._return_terms(window)
        diagnostics = {
            "predicted_return": float(mean @ weights + base) * window.periods_per_year,
            "fitted_volatility": float(np.sqrt(max(self.variance(window)(weights), 0) * window.periods_per_year)),
            "leverage": float(np.abs(weights).sum()),
        }
        return Target(weights, diagnostics)


class MinVariance(_Markowitz):
    """The fully invested portfolio of least variance, optionally with a least expected return.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import MinVariance
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = MinVariance(long_only=True)
    >>> result = backtest.run(prices, rule, benchmark="INDEX")
    >>> bool(result.summary["beta"].item() < 1)
    True
    """

    use: ClassVar[str] = "min_variance"
    job: ClassVar[Job] = "risk"

    @model_validator(mode="after")
    def _means_are_used(self) -> Self:
        if self.target_return is None and (self.mean != "sample" or self.forecasts is not None):
            raise ValueError("`mean` and `forecasts` have no effect without `target_return`: add it, or drop them")
        return self

    def allocate(self, window: Window) -> Target:
        return self._target(self._least_variance(window), window)


class MeanVariance(_Markowitz):
    """A point on the efficient frontier, chosen by return, volatility, risk aversion or Sharpe ratio.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import MeanVariance
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = MeanVariance(gamma=5, long_only=True, max_weight=0.2)
    >>> result = backtest.run(prices, rule, benchmark="INDEX")
    >>> round(float(result.targets["weight"].max()), 6)
    0.2
    """

    use: ClassVar[str] = "mean_variance"

    max_volatility: Annotated[AnnualRate, Plausible(0.7)] | None = Field(None, gt=0)
    """Take the highest expected return within this annual volatility."""
    gamma: float | None = Field(None, gt=0)
    """Risk aversion: maximise mean − γ/2 · variance. With no other choice made, γ = 3."""
    tangency: bool = False
    """Take the fully invested portfolio with the highest Sharpe ratio."""
    cash: bool = False
    """Let the portfolio lend and borrow at the risk-free rate, so that weights need not sum to one."""

    @property
    def fully_invested(self) -> bool:
        return not self.cash

    def budgets(self) -> dict[str, float]:
        budgets = super().budgets()
        if self.max_volatility is not None:
            budgets["volatility"] = self.max_volatility
        return budgets

    @model_validator(mode="after")
    def _one_point(self) -> Self:
        chosen = [key for key in ("target_return", "max_volatility", "gamma") if getattr(self, key) is not None]
        if self.tangency:
            chosen.append("tangency")
        if len(chosen) > 1:
            raise ValueError(f"{' and '.join(chosen)} each choose a point on the frontier: give only one")
        if self.tangency and self.cash:
            raise ValueError("the tangency portfolio holds no cash: for a mix of the two give `gamma` and `cash`")
        return self

    def allocate(self, window: Window) -> Target:
        if self.target_return is not None:
            return self._target(self._least_variance(window), window)

        variance = self.variance(window)
        limits = self.constraints(window)
        mean, _ = self._return_terms(window)
        objective = self.penalised(variance, window)
        if self.max_volatility is not None:
            cap = Cap(variance, self.max_volatility, window.periods_per_year, "volatility")
            weights, appetite = best_return(mean, cap, limits, window)
            if objective is variance:
                return self._target(weights, window)
            limits = limits.with_cap(cap)
        elif self.tangency:
            appetite = self._tangency(variance, mean, limits, window)
        else:
            appetite = 1 / (self.gamma or DEFAULT_GAMMA)
        return self._target(minimise(objective.rewarding(mean, appetite), limits, window), window)

    def _tangency(self, variance: Quadratic, mean: np.ndarray, limits: Constraints, window: Window) -> float:
        frontier = cache(lambda appetite: minimise(variance.rewarding(mean, appetite), limits, window))
        return tangency_appetite(frontier, variance, self._excess(window))
