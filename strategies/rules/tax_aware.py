"""Tracking an index while harvesting losses."""

from dataclasses import dataclass, replace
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
from strategies.limits.repair import PARTLY_REPAIRED, nearest_within, part_way
from strategies.optimiser import Constraints
from strategies.risk.factors import FactorModel
from strategies.risk.forecast import PREDICTED, forecast_tracking_error
from strategies.risk.index_risk import USUAL_AVERSION, factor_model
from strategies.risk.sample import Sample
from strategies.tax.budgets import cheapest_within
from strategies.tax.program import Program
from strategies.tax.purchases import admitting, not_adding_to, not_washing
from strategies.tax.sides import solve

_LEAST_AVERSION = 5.0
# Where the searches begin for the prices that meet `max_gains` and `max_turnover`.
_FIRST_PRICE_OF_GAINS = 0.25
_FIRST_PRICE_OF_TRADES = 0.004
_ROUNDING = 1e-8
_LAST_RESORT = 100.0
"""The cost put on selling a lot whose loss would be washed, so that only a limit or a withdrawal does it."""


@dataclass(frozen=True, eq=False)
class _Trades:
    """One way to rebalance: the new weights, and the lots that are sold to reach them."""

    weights: np.ndarray
    gap: float
    """By how much, at most, other trades could do better."""
    order: np.ndarray
    """The lots that are sold, as rows of the window's table, each asset's in the order of sale."""
    sold: np.ndarray
    """By row of that table, the weight sold."""
    blocked: np.ndarray
    """Marks the assets whose purchase washes a loss, one of these trades' own included."""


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

    def prepare(self, sample: Sample) -> None:
        factor_model(sample)

    def allocate(self, window: Window) -> Target:
        if window.tax is None:
            raise StrategyError("tax_aware needs the account's lots: run it in a study with [tax]")
        limits, notes = self._reachable_limits(window, window.tax)
        search = _TradeSearch(self, window, window.tax, factor_model(window.sample), limits)
        trades = search.best()

        for key in search.unmet(trades):
            notes.append(Note.fallback(f"{key}_unmet", f"`{key}` cannot be met, so it comes as near as it can"))
        if trades.weights.sum() < 1 - 1e-6:
            notes.append(Note.fallback("cash_idle", "cash stays idle, as buying more would wash a loss"))
        if (trades.blocked & (trades.weights > window.held + _ROUNDING)).any():
            detail = "a lower bound forces a purchase that washes part of a recent loss"
            notes.append(Note.fallback("forced_wash_sale", detail))

        diagnostics = {PREDICTED: search.forecast(trades), "gap_to_bound": trades.gap, "gains": search.gains(trades)}
        return Target(trades.weights, diagnostics, tuple(notes), trades.order)

    def _reachable_limits(self, window: Window, lots: Lots) -> tuple[Constraints, list[Note]]:
        """The limits on this date, widened with a note if `max_turnover` keeps them out of reach."""
        index = window.sample.benchmark_weights
        # What is held outside the index may be kept, and not added to.
        outside = np.zeros_like(lots.blocked) if index is None else index == 0
        limits = not_adding_to(self.constraints(window), window.held, outside)

        turnover = self.turnover_limit(window)
        if turnover is None:
            return limits, []
        unwashed = not_washing(limits, window.held, lots.blocked)
        goal = nearest_within(replace(unwashed, distances=()), window.held)
        if turnover.excess(goal) <= _ROUNDING:
            return limits, []
        reachable = part_way(goal, turnover, keep_sum=goal.sum() > 1 - _ROUNDING)
        return admitting(limits, reachable), [PARTLY_REPAIRED]


@dataclass(frozen=True, eq=False)
class _TradeSearch:
    """The search for one date's trades. Each budget is met by a price: on risk, then on gains, then on trading."""

    rule: TaxAware
    window: Window
    lots: Lots
    model: FactorModel
    limits: Constraints

    def best(self) -> _Trades:
        if self.rule.max_tracking_error is None:
            return self._at_aversion(self.rule.risk_aversion or USUAL_AVERSION)
        return cheapest_within(self._at_aversion, self._excess_risk, _LEAST_AVERSION, USUAL_AVERSION / 2)

    def forecast(self, trades: _Trades) -> float:
        """The annual tracking error to expect."""
        # The weights are fitted to the model, and to the window only through it: each can miss what the other sees.
        modelled = np.sqrt(self.model.tracking_variance(trades.weights) * self.window.periods_per_year)
        return float(max(modelled, forecast_tracking_error(self.window.sample, trades.weights)))

    def gains(self, trades: _Trades) -> float:
        """The allowed gains less losses that `trades` realise, as a share of value."""
        return float(trades.sold @ np.where(self.lots.table["washes"], 0.0, self.lots.table["gain"]))

    def unmet(self, trades: _Trades) -> list[str]:
        """The keys of the budgets that `trades` overrun."""
        excesses = {
            "max_turnover": self._excess_turnover(trades),
            "max_gains": self._excess_gains(trades),
            "max_tracking_error": self._excess_risk(trades),
        }
        return [key for key, excess in excesses.items() if excess > 0]

    def _excess_risk(self, trades: _Trades) -> float:
        budget = self.rule.max_tracking_error
        return -np.inf if budget is None else self.forecast(trades) - budget

    def _excess_gains(self, trades: _Trades) -> float:
        budget = self.rule.max_gains
        return -np.inf if budget is None else self.lots.realised + self.gains(trades) * self.lots.value - budget

    def _excess_turnover(self, trades: _Trades) -> float:
        turnover = self.rule.turnover_limit(self.window)
        return -np.inf if turnover is None else turnover.excess(trades.weights) - _ROUNDING

    def _at_aversion(self, aversion: float) -> _Trades:
        """The best trades at this risk aversion, within the budgets for gains and turnover."""
        risk = _scaled(self.model, aversion * self.window.periods_per_year)

        def within_turnover(on_gains: float) -> _Trades:
            def priced(on_trades: float) -> _Trades:
                return self._at_prices(risk, on_gains, on_trades)

            # Some price always meets a limit on turnover, however much the risk and the gains weigh.
            return cheapest_within(priced, self._excess_turnover, 0, _FIRST_PRICE_OF_TRADES, growths=16)

        return cheapest_within(within_turnover, self._excess_gains, 0, _FIRST_PRICE_OF_GAINS)

    def _at_prices(self, risk: FactorModel, on_gains: float, on_trades: float) -> _Trades:
        """The best trades, with these prices added to gains and to trading."""
        lots = self.lots
        held = self.window.held
        size = lots.table["weight"].to_numpy()
        gain = lots.table["gain"].to_numpy()
        tax = np.where(lots.table["washes"].to_numpy(), _LAST_RESORT, lots.table["tax"].to_numpy() + on_gains * gain)
        # Each asset's lots, from least tax to most. Those of assets that are not eligible are sold whatever it costs.
        leaving = lots.asset < 0
        order = np.lexsort((tax, lots.asset))[np.count_nonzero(leaving) :]
        owners = lots.asset[order]

        # Buying an asset washes a loss harvested in an identical one, so block such purchases until none is left.
        blocked = lots.blocked
        while True:
            allowed = not_washing(self.limits, held, blocked)
            program = Program(risk, held, lots.trading_cost + on_trades, allowed, owners, size[order], tax[order])
            weights, cost, bound = solve(program)
            sold = np.where(leaving, size, 0.0)
            sold[order] = program.sales(held - weights)

            harvested = lots.alike[owners[(sold[order] > 0) & (gain[order] < 0)]]
            washing = (weights > held) & np.isin(lots.alike, harvested) & ~blocked
            if not washing.any():
                weights = np.where(weights < 1e-13, 0.0, weights)
                return _Trades(weights, cost - bound, order[sold[order] > 0], sold, blocked)
            blocked = blocked | washing


def _scaled(model: FactorModel, times: float) -> FactorModel:
    """`model` with its variances multiplied by `times`, and some risk of its own for every asset."""
    specific = np.maximum(model.specific, 1e-4 * model.specific.mean() + 1e-14)
    root = np.sqrt(times)
    return FactorModel(
        model.loadings * root,
        specific * times,
        model.index_weights,
        model.index_exposures * root,
        model.unspanned * times,
    )
