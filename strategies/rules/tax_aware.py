"""Tracking an index while harvesting losses."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from strategies.core.lots import Lots
from strategies.core.schema import AnnualRate, Plausible
from strategies.core.strategy import Job, Outline
from strategies.core.target import Note, Target
from strategies.core.window import Window
from strategies.errors import StrategyError
from strategies.limits.mandate import Mandate
from strategies.limits.repair import MENDING, nearest_within, part_way
from strategies.optimiser import Constraints
from strategies.risk.factors import FactorModel
from strategies.risk.forecast import PREDICTED, forecast_tracking_error
from strategies.risk.index_risk import factor_model
from strategies.tax.budgets import cheapest_within
from strategies.tax.program import Program
from strategies.tax.room import admitting, not_adding_to, not_washing
from strategies.tax.sides import solve

_USUAL_AVERSION, _LEAST_AVERSION = 200.0, 5.0
_ROUNDING = 1e-8
_LAST_RESORT = 100.0
"""The cost put on selling a lot whose loss would be washed, so that only a limit or a withdrawal does it."""


@dataclass(frozen=True, eq=False)
class _Plan:
    weights: np.ndarray
    gap: float
    order: np.ndarray
    """The lots that are sold, as rows of the window's table, each asset's in the order of sale."""
    sold: np.ndarray
    """By row of that table, the weight sold."""
    blocked: np.ndarray
    """Marks the assets whose purchase washes a loss, one of this plan's included."""


class TaxAware(Mandate):
    """Tracks the index, harvesting losses and deferring gains as far as that is worth the risk and the cost.

    Examples
    --------
    >>> import backtest
    >>> from data_store import read_files
    >>> from strategies import TaxAware
    >>> prices = read_files(["prices.csv", "index.csv"]).prices["2023":]
    >>> tax = {"short_term": 0.408, "long_term": 0.238, "outside_gains": 50_000}
    >>> rule = TaxAware(risk_aversion=10)
    >>> result = backtest.run(prices, rule, benchmark="INDEX", tax=tax)
    >>> bool(result.table("realised")["gain"].min() < 0)
    True
    """

    use: ClassVar[str] = "tax_aware"
    job: ClassVar[Job] = "tracking"
    trades_lots: ClassVar[bool] = True

    risk_aversion: float | None = Field(None, gt=0)
    """γ, the weight of annual tracking variance against tax and costs as shares of value. By default 200."""
    max_tracking_error: Annotated[AnnualRate, Plausible(0.24)] | None = Field(None, gt=0)
    """In place of `risk_aversion`: save the most tax within this forecast annual tracking error."""
    max_gains: float | None = None
    """The most net gains to realise in a calendar year, in money."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.risk_aversion is not None and self.max_tracking_error is not None:
            raise ValueError("give `risk_aversion` or `max_tracking_error`, not both")
        if not self.long_only:
            raise ValueError("tax lots are long positions only: drop `long_only = false`")
        return self

    def needs_history(self, outline: Outline) -> bool:
        return False

    def budgets(self) -> dict[str, float]:
        return {} if self.max_tracking_error is None else {"tracking_error": self.max_tracking_error}

    def check(self, outline: Outline) -> None:
        outline.require_benchmark(self.use)
        if not outline.has_tax:
            raise StrategyError("tax_aware needs the rates: give `short_term` and `long_term` under [tax]")
        if outline.window is not None and outline.window < 2:
            raise StrategyError("a risk model needs at least 2 returns: lengthen `window`")
        super().check(outline)

    def allocate(self, window: Window) -> Target:
        if (lots := window.tax) is None:
            raise StrategyError("tax_aware needs the account's lots: run it in a study with [tax]")
        model, limits = factor_model(window.sample), self.constraints(window)
        index, turnover = window.sample.benchmark_weights, self.turnover_limit(window)
        # What is held outside the index may be kept, and not added to.
        limits = not_adding_to(limits, window.held, np.zeros_like(lots.blocked) if index is None else index == 0)
        notes = []
        if turnover is not None:
            goal = nearest_within(replace(not_washing(limits, window.held, lots.blocked), distances=()), window.held)
            if turnover.excess(goal) > _ROUNDING:
                limits = admitting(limits, part_way(goal, turnover, keep_sum=goal.sum() > 1 - _ROUNDING))
                notes.append(Note("fallback", MENDING))
        gain = np.where(lots.table["washes"], 0.0, lots.table["gain"])

        def forecast(plan: _Plan) -> float:
            # The weights are fitted to the model, and to the window only through it: each can miss what the other sees.
            modelled = np.sqrt(model.tracking_variance(plan.weights) * window.periods_per_year)
            return float(max(modelled, forecast_tracking_error(window.sample, plan.weights)))

        excesses = {
            "max_turnover": lambda plan: -1 if turnover is None else turnover.excess(plan.weights) - _ROUNDING,
            "max_gains": lambda plan: (
                -1 if self.max_gains is None else lots.realised + plan.sold @ gain * lots.value - self.max_gains
            ),
            "max_tracking_error": lambda plan: forecast(plan) - (self.max_tracking_error or np.inf),
        }

        def at(aversion: float) -> _Plan:
            risk = _scaled(model, aversion * window.periods_per_year)

            def priced(on_gains: float) -> _Plan:
                trading = partial(_plan, risk, limits, window, lots, on_gains)
                # Some price always meets a limit on turnover, however much the risk and the gains weigh.
                return cheapest_within(trading, excesses["max_turnover"], 0, 0.004, growths=16)

            return cheapest_within(priced, excesses["max_gains"], 0, 0.25)

        if self.max_tracking_error is None:
            plan = at(self.risk_aversion or _USUAL_AVERSION)
        else:
            plan = cheapest_within(at, excesses["max_tracking_error"], _LEAST_AVERSION, _USUAL_AVERSION / 2)
        unmet = (key for key, excess in excesses.items() if excess(plan) > 0)
        notes += [Note("fallback", f"`{key}` cannot be met, so it comes as near as it can") for key in unmet]
        if plan.weights.sum() < 1 - 1e-6:
            notes.append(Note("fallback", "cash stays idle, as buying more would wash a loss"))
        if (plan.blocked & (plan.weights > window.held + _ROUNDING)).any():
            notes.append(Note("fallback", "a lower bound forces a purchase that washes part of a recent loss"))
        diagnostics = {PREDICTED: forecast(plan), "gap_to_bound": plan.gap, "gains": float(plan.sold @ gain)}
        return Target(plan.weights, diagnostics, tuple(notes), plan.order)


def _scaled(model: FactorModel, times: float) -> FactorModel:
    specific = np.maximum(model.specific, 1e-4 * model.specific.mean() + 1e-14)
    root = np.sqrt(times)
    return FactorModel(
        model.loadings * root,
        specific * times,
        model.index_weights,
        model.index_exposures * root,
        model.unspanned * times,
    )


def _plan(
    risk: FactorModel, limits: Constraints, window: Window, lots: Lots, on_gains: float, on_trades: float
) -> _Plan:
    """The best trades, with these prices added to gains and to trading."""
    held, table = window.held, lots.table
    size, gain, washes = (table[name].to_numpy() for name in ("weight", "gain", "washes"))
    tax = np.where(washes, _LAST_RESORT, table["tax"].to_numpy() + on_gains * gain)
    order = np.lexsort((tax, lots.asset))[np.count_nonzero(lots.asset < 0) :]
    blocked = lots.blocked
    while True:
        allowed = not_washing(limits, held, blocked)
        program = Program(
            risk, held, lots.trading_cost + on_trades, allowed, lots.asset[order], size[order], tax[order]
        )
        weights, cost, bound = solve(program)
        sold = np.where(lots.asset < 0, size, 0.0)
        sold[order] = program.sales(held - weights)
        harvested = lots.alike[lots.asset[order][(sold[order] > 0) & (gain[order] < 0)]]
        if not (clash := (weights > held) & np.isin(lots.alike, harvested) & ~blocked).any():
            return _Plan(np.where(weights < 1e-13, 0.0, weights), cost - bound, order[sold[order] > 0], sold, blocked)
        blocked = blocked | clash
