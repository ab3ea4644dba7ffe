"""The decision: history and holdings in, target weights out. Backtests, sweeps and live signals all call it."""

import traceback
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from backtest.engine.plan import History, Plan
from backtest.engine.risk_terms import risk_terms
from backtest.engine.taxation import blocked_assets, lots_shown
from backtest.ledger.risk_rounding import RiskTerms
from backtest.ledger.tax.account import TaxAccount
from backtest.ledger.tax.lot_orders import LotOrders
from backtest.ledger.tax.lots import Lot
from backtest.ledger.trading_rules import DUST
from strategies import StrategyError, Window
from strategies.catalogue import BUILT_INS
from strategies.core import Note, Sample, ScoreRecord, Strategy, Target
from strategies.optimiser import TradingCost
from strategies.risk import forecast_tracking_error

_BUILT_IN = set(BUILT_INS.values())


class Position(NamedTuple):
    """An account at a bar's close."""

    held: np.ndarray
    """Money by asset."""
    cash: float
    wealth: float = 1.0
    """The time-weighted growth of one unit since the start."""
    tax: TaxAccount | None = None


@dataclass(frozen=True, eq=False)
class Decision:
    """What a strategy wants on one bar: weights over all of the market's assets, or None and the `failure`."""

    weights: np.ndarray | None
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    failure: str = ""
    eligible: np.ndarray | None = None
    orders: LotOrders | None = None
    """From a rule that trades lots. These are filled, and not the weights."""
    tax: tuple[TaxAccount, Mapping[Lot, int]] | None = None
    """A copy of the lots as it found them, with the ranks of `orders`. Kept only if a live signal may ask for it."""
    scores: ScoreRecord | None = None
    """From a rule that uses scores, over the eligible assets."""
    rounding: Callable[[], RiskTerms] | None = None
    """Gives the terms for rounding by risk, if the study asks for it. They need a risk model, so are made late."""

    @property
    def risk(self) -> RiskTerms | None:
        return None if self.rounding is None else self.rounding()

    @property
    def target(self) -> Target | None:
        """The target as the strategy gave it, over the eligible assets."""
        if self.weights is None:
            return None
        return Target(self.weights[self.eligible], self.diagnostics)


def decide(
    plan: Plan, strategy: Strategy, bar: int, history: History, position: Position, *, at_once: bool = False
) -> Decision:
    """What `strategy` wants to hold on `bar`, given its `plan.sample`. Its faults are returned, not raised.

    `at_once` says that it fills at this close, whatever the study's lag.
    """
    eligible, sample = history
    if not eligible.any():
        return Decision(None, failure="no asset is eligible")

    # Holdings are weights of the value that targets apply to, so that a strategy which returns them trades nothing.
    base = float(position.cash + position.held.sum()) * (1 - plan.settings.account.cash_buffer)
    weights = position.held / base if base > 0 else np.zeros(len(position.held))
    leaving = float(np.abs(weights[~eligible]).sum())
    lag = 0 if at_once else plan.lag
    shown = None
    lots: list[Lot] = []
    if position.tax is not None and base > 0 and _may_read_lots(strategy):
        shown, lots = lots_shown(plan, position.tax, bar, lag, eligible, base)
    costs = None
    if base > 0 and _may_read_costs(strategy):
        costs = _trading_cost(plan, bar, weights, base).subset(eligible)
    window = Window(sample, weights[eligible], leaving, position.wealth, plan.start_date, shown, costs)

    try:
        target = strategy.decide(window)
    except Exception as error:
        return Decision(None, failure=_describe(error))
    if not np.isfinite(target.weights).all():
        return Decision(None, failure="its weights are not all finite numbers")
    wanted = np.zeros(len(weights))
    wanted[eligible] = target.weights

    orders = None
    if target.lots is not None:
        money = np.where(wanted == 0, -position.held, (wanted - weights) * base)
        is_traded = np.abs(money) > DUST * base
        units = np.divide(money, plan.broker.unit_prices[bar], out=np.zeros(len(money)), where=is_traded)
        orders = LotOrders(units, {lots[row]: rank for rank, row in enumerate(target.lots.tolist())})

    tax = None
    if position.tax is not None and _may_be_the_last(plan, strategy, bar):
        tax = position.tax.copy(orders.lots if orders else {})

    rounding = None
    if plan.settings.account.rounds_by_risk:
        blocked = blocked_assets(plan, position.tax, bar, lag)
        rounding = cache(partial(risk_terms, strategy, window, target, eligible, blocked))
    diagnostics = _diagnostics(target, sample)
    return Decision(
        wanted,
        diagnostics,
        target.notes,
        eligible=eligible,
        orders=orders,
        tax=tax,
        scores=target.scores,
        rounding=rounding,
    )


def _may_read_lots(strategy: Strategy) -> bool:
    return strategy.trades_lots or type(strategy) not in _BUILT_IN


def _may_read_costs(strategy: Strategy) -> bool:
    # A user's function may call a built-in rule that counts them.
    return strategy.counts_costs or type(strategy) not in _BUILT_IN


def _trading_cost(plan: Plan, bar: int, weights: np.ndarray, value: float) -> TradingCost:
    """The study's costs of trading on `bar`, as shares of `value`, from holdings that are `weights` of it."""
    model = plan.broker.rules(bar).cost_model
    # Impact grows with the money traded to the power 1.5, so its share of value grows with the root of value.
    impact = np.zeros(len(weights)) if model.impact_scale is None else model.impact_scale * np.sqrt(value)
    return TradingCost(weights, model.rates(), impact)


def _diagnostics(target: Target, sample: Sample) -> dict[str, float]:
    """The strategy's own figures, with a predicted tracking error if it gives none and there is a benchmark."""
    diagnostics = dict(target.diagnostics)
    if sample.benchmark is None or len(sample.returns) < 2 or "predicted_tracking_error" in diagnostics:
        return diagnostics
    if sample.benchmark_weights is None:
        predicted = sample.tracking_error(target.weights)
    else:
        predicted = float(forecast_tracking_error(sample, target.weights))
    diagnostics["predicted_tracking_error"] = predicted
    return diagnostics


def _may_be_the_last(plan: Plan, strategy: Strategy, bar: int) -> bool:
    return plan.settings.schedule.only_on_breach or bar >= plan.decisions_of(strategy).max(initial=0)


def _describe(error: Exception) -> str:
    """A strategy's fault in words. An unexpected one names the last line outside the libraries that it passed."""
    if isinstance(error, StrategyError):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if "site-packages" not in frame.filename and frame.filename.endswith(".py")]
    place = (own or frames)[-1]
    return f"{type(error).__name__}: {error} ({Path(place.filename).name}, line {place.lineno})"
