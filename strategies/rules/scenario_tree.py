"""Multiperiod mean-variance on a tree of market regimes."""

import datetime
from dataclasses import dataclass, replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from strategies.core.risk_model import ReturnModel
from strategies.core.schema import AnnualRate, Plausible
from strategies.core.strategy import Outline
from strategies.core.target import Note, Target
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.optimiser.equalities import SingularError
from strategies.optimiser.solve import explain_singular
from strategies.tree.limits import NodeLimits
from strategies.tree.policy import Policy
from strategies.tree.problem import Problem, reaches
from strategies.tree.recursion import SingularNodeError
from strategies.tree.regimes import Regimes, count_nodes, find_regimes, grow
from strategies.tree.scenarios import Scenarios, require_size
from strategies.tree.tree import Tree

_DAYS_A_YEAR = 365.25


@dataclass(frozen=True, eq=False)
class TreePlan:
    """One date's problem and its solution. Wealth is a multiple of that date's."""

    problem: Problem
    target: float | None
    policy: Policy
    years: float
    """The time that the tree spans."""
    notes: tuple[Note, ...] = ()


class ScenarioTree(ReturnModel):
    """The least variance of wealth several rebalances ahead, on a tree of market regimes found in the window.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import ScenarioTree
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> rule = ScenarioTree(stages=2, target_return=0.1, long_only=True)
    >>> result = backtest.run(prices, rule, benchmark="INDEX", rebalance="quarterly")
    >>> bool(result.targets["weight"].min() > 0)
    True
    """

    use: ClassVar[str] = "scenario_tree"

    # These are stated on one bar's variance, which the tree does not optimise. As class constants they are not keys.
    turnover_penalty: ClassVar[None] = None  # type: ignore[misc]
    max_tracking_error: ClassVar[None] = None  # type: ignore[misc]
    calibrate: ClassVar[bool] = False  # type: ignore[misc]

    long_only: bool = False
    """Forbid short positions."""
    stages: int = Field(3, ge=1, le=1000)
    """Rebalance intervals to plan for. With `horizon` the tree runs on to that date, without branching further."""
    branches: int = Field(3, ge=1, le=100)
    """Market regimes, each a branch from every node."""
    target_return: Annotated[AnnualRate, Plausible(0.45)] | None = None
    """The least expected return, compounded a year. By default, that of the least-variance portfolio."""
    exactly: bool = False
    """Meet the target even where a higher return would have less risk."""
    cash: bool = False
    """Let the portfolio lend and borrow at the risk-free rate, so that weights need not sum to one."""
    horizon: datetime.date | None = None
    """Work toward the target on this date, counted from the first decision, with risk set by the wealth so far."""
    target_wealth: Annotated[float, Plausible(50)] | None = Field(None, gt=0, le=100)
    """With `horizon`, in place of `target_return`: a multiple of the starting value, such as 1.5."""
    cost_bps: Annotated[float, Plausible(least=0.05)] = Field(0.0, ge=0, le=1000)
    """The cost that the plan expects on traded value. The account is charged the study's costs, not this."""

    @property
    def fully_invested(self) -> bool:
        return not self.cash

    @model_validator(mode="after")
    def _one_goal(self) -> Self:
        if self.target_return is not None and self.target_wealth is not None:
            raise ValueError("target_return and target_wealth each set the target: give only one")
        if self.target_wealth is not None and self.horizon is None:
            raise ValueError("target_wealth needs the date to reach it by: give `horizon`")
        has_target = self.target_return is not None or self.target_wealth is not None
        if not has_target and (self.exactly or self.horizon is not None):
            raise ValueError(f"`{'exactly' if self.exactly else 'horizon'}` needs a target: give `target_return`")
        require_size(count_nodes(self.branches, self.stages, self.stages))
        return self

    def check(self, outline: Outline) -> None:
        super().check(outline)
        if outline.window is not None:
            self._require_returns(outline.window)
        self._require_size(self.stages, max(outline.eligible - len(self.exclude), 1))

    def allocate(self, window: Window) -> Target:
        plan = self._plan(window)
        weights = plan.policy.root()
        diagnostics = {
            "predicted_return": max(plan.policy.mean, 0.0) ** (1 / plan.years) - 1,
            "fitted_volatility": float(np.sqrt(plan.policy.variance / plan.years)),
            "leverage": float(np.abs(weights).sum()),
        }
        if self.horizon is not None:
            diagnostics["stages_left"] = self._periods(window)
        return Target(weights, diagnostics, plan.notes)

    def _risks(self, window: Window, target: Target) -> dict[str, float]:
        found = super()._risks(window, target)
        if found.get("fitted_volatility"):
            # The whole plan is taken to be flattered as much as its first step.
            found["predicted_volatility"] *= target.diagnostics["fitted_volatility"] / found["fitted_volatility"]
        return found

    def tree(self, window: Window) -> Tree:
        """The tree of risky assets that this strategy plans on at the window's date."""
        window = self._usable(window)
        return Tree._from_arrays(self._scenarios(self._regimes(window), window), window.sample.assets)

    def _usable(self, window: Window) -> Window:
        keep = self.screen(window.sample)[0] & ~window.sample.assets.isin(self.exclude)
        if not keep.any():
            raise StrategyError("no asset is left to hold: each is excluded, or cannot be estimated")
        return window.subset(keep)

    def _plan(self, window: Window) -> TreePlan:
        regimes = self._regimes(window)
        target = self._target(window)
        scenarios = self._scenarios(regimes, window)
        if self.cash:
            scenarios = scenarios.with_cash(_cash_return(window))
        problem = Problem(scenarios, window.sample.assets, self._limits(window))
        try:
            if target is None and not self.cash and self._periods(window) > 1:
                target = _least_variance_growth(replace(problem, scenarios=grow(regimes, 1, 1)), self.stages)
            policy = problem.solve(target, self.exactly)
        except SingularNodeError as error:
            raise explain_singular(SingularError(min(error.position, scenarios.risky - 1)), window) from None
        plan = TreePlan(problem, target, policy, self._periods(window) * _stage_years(window))
        return replace(plan, notes=self._notes(plan, window))

    def _scenarios(self, regimes: Regimes, window: Window) -> Scenarios:
        periods = self._periods(window)
        return grow(regimes, min(self.stages, periods), periods)

    def _regimes(self, window: Window) -> Regimes:
        sample = self.history(window)
        self._require_returns(len(sample.returns))
        self._require_size(self._periods(window), len(sample.assets))

        mean = self.expected_returns(window)
        base = 1.0
        if self.cash:
            # As in `mean_variance`: the window gives the premium over cash, and cash earns today's rate.
            mean = mean - (sample.risk_free.mean() if self.forecasts is None else sample.next_risk_free)
            base = _cash_return(window)

        bars = sample.interval
        covariance = sample.covariance(self.estimator)
        return find_regimes(sample.returns, base + bars * mean, bars * covariance, bars, self.branches)

    def _limits(self, window: Window) -> NodeLimits:
        every = self.constraints(replace(window, held=np.zeros_like(window.held), leaving=0.0))
        if self.fully_invested:
            every = replace(every, rows=every.rows[1:])  # The tree keeps its own budget.
        limits = NodeLimits.from_mandate(every, self.constraints(window), window.held, self.max_turnover)
        return replace(limits, cost=self.cost_bps / 1e4)

    def _years_left(self, window: Window) -> float:
        return np.inf if self.horizon is None else (self.horizon - window.date.date()).days / _DAYS_A_YEAR

    def _periods(self, window: Window) -> int:
        """The number of rebalance intervals that the tree spans."""
        if self.horizon is None:
            return self.stages
        return max(round(self._years_left(window) / _stage_years(window)), 1)

    def _target(self, window: Window) -> float | None:
        """ρ, the mean final wealth to reach as a multiple of today's."""
        if self.horizon is None:
            years = self.stages * _stage_years(window)
            return None if self.target_return is None else (1 + self.target_return) ** years
        start = (window.start or window.date).date()
        if self.horizon <= start:
            raise StrategyError(f"horizon {self.horizon} is not after the first decision, on {start}: move it later")
        if self._years_left(window) <= 0:
            return None
        grown = (1 + (self.target_return or 0.0)) ** ((self.horizon - start).days / _DAYS_A_YEAR)
        return (self.target_wealth or grown) / window.wealth

    def _notes(self, plan: TreePlan, window: Window) -> tuple[Note, ...]:
        """A note if the plan is not what was asked for."""
        if self._years_left(window) <= 0:
            detail = f"the horizon, {self.horizon}, has passed: holding the portfolio of least risk"
            return (Note.fallback("horizon_passed", detail),)

        if plan.target is None or self._target(window) is None:
            if self.cash and not plan.policy.root().any():
                return (Note.fallback("all_in_cash", "the least risk is all in cash: give `target_return` to invest"),)
            return ()

        if reaches(plan.policy, plan.target, self.exactly):
            return ()
        asked = self._in_words(plan.target, plan, window)
        reached = self._in_words(plan.policy.mean, plan, window)
        detail = f"the target, {asked}, is out of reach: aiming for the nearest, {reached}"
        return (Note.fallback("target_out_of_reach", detail),)

    def _in_words(self, mean: float, plan: TreePlan, window: Window) -> str:
        """A mean final wealth as an annual return or, with a horizon, as a multiple of the starting value."""
        if self.horizon is None:
            return f"{max(mean, 0.0) ** (1 / plan.years) - 1:.2%} a year"
        return f"{mean * window.wealth:.4g} times the starting value"

    def _require_returns(self, count: int) -> None:
        least = 2 * self.branches
        if count < least:
            raise StrategyError(f"{self.branches} branches need a `window` of at least {least} returns, not {count}")

    def _require_size(self, periods: int, assets: int) -> None:
        numbers = (self.min_weight, self.max_weight, self.max_active_weight, self.max_leverage, self.max_turnover)
        others = (self.long_only, self.bounds, self.group_bounds, self.active_group_bounds, self.cost_bps)
        limited = any(number is not None for number in numbers) or any(others) or self._limits_scores
        require_size(count_nodes(self.branches, min(self.stages, periods), periods), assets, limited=limited)


def plan_of(strategy: ScenarioTree, window: Window) -> TreePlan:
    """The whole plan behind the strategy's decision, for charts."""
    return strategy._plan(strategy._usable(window))


def _least_variance_growth(one_stage: Problem, stages: int) -> float:
    """The mean wealth from holding one stage's least-variance portfolio for `stages`, paying once to trade to it.

    A smaller fortune also varies less, so with no floor on its mean a plan of several stages would borrow to lose.
    """
    policy = one_stage.solve(None)
    return policy.mean * float(one_stage.scenarios.gross[-1] @ policy.root()) ** (stages - 1)


def _stage_years(window: Window) -> float:
    return window.sample.interval / window.periods_per_year


def _cash_return(window: Window) -> float:
    return (1 + window.sample.next_risk_free) ** window.sample.interval
