"""An account's decision and orders on one bar, before anything has been checked."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import pandas as pd

from backtest.engine.decision import Decision
from backtest.errors import StudyError
from backtest.live.signals.as_of import StudyAsOf
from backtest.live.signals.blotter import Blotter
from backtest.live.signals.limits import Limits, cost_of, find_limits, gains_limit
from backtest.live.signals.real import RealAccount
from backtest.live.signals.reasons import (
    Marks,
    Reason,
    for_exclusions,
    for_harvests,
    for_limits,
    for_scores,
    for_the_index,
    main_reasons,
)
from backtest.live.signals.risk import Risk, measure_risk
from backtest.live.signals.simulated import SimulatedAccount
from backtest.live.signals.tax_estimate import TaxEstimate, estimate_tax
from backtest.live.signals.unfinished import goals_missed, without_cap
from data_store.core import listed
from strategies.limits import Standing
from strategies.risk import PREDICTED


@dataclass(frozen=True, eq=False)
class Draft:
    """The figures of one signal, and the working that its holds and notes are found from."""

    view: StudyAsOf
    model: SimulatedAccount
    real: RealAccount | None
    """None if the signal is for the simulated account itself."""
    date: dt.date
    due: bool
    reason: str
    is_trading: bool
    """Whether it is due, or orders were asked for all the same."""
    decision: Decision
    failure: str
    """Why there are no targets, or no orders that reach them."""
    blotter: Blotter
    previous_rebalance: int
    """The bar since which prices are checked."""
    tax: TaxEstimate | None
    orders: pd.DataFrame
    positions: pd.DataFrame
    estimates: dict[str, float]
    risk: Risk
    limits: Limits
    unfinished: dict[str, float]
    """Where the volume cap cuts a real account's orders short: the shares that it is to end with."""

    @property
    def has_orders(self) -> bool:
        return bool(len(self.orders))

    @property
    def diagnostics(self) -> Mapping[str, float]:
        """The strategy's figures. Its own forecast of risk is left out where it is of only a part of the account."""
        if self.real is None or not self.real.left_alone.values:
            return self.decision.diagnostics
        return {name: value for name, value in self.decision.diagnostics.items() if name != PREDICTED}

    @property
    def tax_share(self) -> float:
        """The estimated tax on the orders, as a share of the account's value before any withdrawal."""
        return self.estimates.get("tax", 0.0) / (self.estimates["value"] + self.blotter.withdrawal)

    @property
    def involved(self) -> pd.Index:
        """The assets that are held or traded."""
        return self.view.market.panel.assets[(self.blotter.position.held != 0) | (self.blotter.trades != 0)]


@dataclass(frozen=True, eq=False)
class _Sizing:
    """The orders, or why there are none; and the goals that the volume cap keeps them from."""

    blotter: Blotter
    failure: str = ""
    unfinished: dict[str, float] = field(default_factory=dict)


def make_draft(
    view: StudyAsOf, model: SimulatedAccount, real: RealAccount | None, bar: int | None = None, *, force: bool = False
) -> Draft:
    """Decide and size the orders: on the date of `view`, or on an earlier due `bar` that the scheduler missed."""
    plan = model.plan
    account = real or model
    date = view.date_of(bar)
    if bar is None:
        bar = view.last_bar
    if real:
        _require_share_prices(view, real)

    decision, why_due = account.verdict(bar)
    due = bool(why_due) and view.day_of(bar) == date
    why_asked = _why_asked(real, force)
    is_trading = due or bool(why_asked)

    # Real orders are placed now, so a late signal prices them at the latest closes.
    priced_at = view.last_bar if real else bar
    flow = real.settings.deposit if real else 0.0
    idle = Blotter.idle(plan.broker, priced_at, account.position(priced_at), decision.weights, flow)
    rest = real.rest if real and not is_trading and view.day_of(bar) == view.date else None
    if rest is not None:
        sizing = _Sizing(rest.blotter, unfinished=goals_missed(rest.blotter, rest.goals))
        decision = Decision(
            rest.blotter.targets, eligible=account.history(bar, idle.position.held)[0], tax=decision.tax
        )
        why_due = "the volume cap left its last orders unfinished"
        due = True
        is_trading = True
    elif is_trading and decision.weights is not None:
        sizing = _size(idle, decision, real)
    else:
        sizing = _Sizing(idle, decision.failure)
    blotter = sizing.blotter

    previous_rebalance = model.previous_rebalance(bar) if blotter.position.held.any() else max(bar - 1, 0)
    tax = estimate_tax(plan, blotter, decision, real.book if real else None)
    risk = measure_risk(model, real, bar, blotter, decision)
    standings = find_limits(model, real, bar, blotter, decision, risk)
    standings += gains_limit(account.strategy, tax, decision, blotter.value)
    limits = Limits(standings, partial(cost_of, account, bar, decision) if rest is None else None)

    if rest is None:
        causes = _causes(account, bar, previous_rebalance, blotter, decision, standings, tax)
    else:
        causes = {Reason.UNFINISHED: blotter.trades != 0}

    estimates = blotter.figures | {"tracking_error_before": risk.before, "tracking_error_after": risk.after}
    if real:
        estimates = _with_what_is_set_aside(estimates, real)
    if tax:
        estimates |= tax.estimates
    return Draft(
        view=view,
        model=model,
        real=real,
        date=date,
        due=due,
        reason=why_due if due else why_asked or _why_not_due(model, real, bar, standings),
        is_trading=is_trading,
        decision=decision,
        failure=sizing.failure,
        blotter=blotter,
        previous_rebalance=previous_rebalance,
        tax=tax,
        orders=blotter.orders(plan.settings.data.aliases, main_reasons(blotter, causes)),
        positions=blotter.positions(plan.index.aimed_at(bar) if plan.index else None),
        estimates=estimates,
        risk=risk,
        limits=limits,
        unfinished=sizing.unfinished,
    )


def _require_share_prices(view: StudyAsOf, account: RealAccount) -> None:
    unpriced = view.unpriced(account.book.shares)
    if unpriced:
        raise StudyError(
            f"the shares held of {listed(unpriced)} cannot be valued, as only returns were imported. "
            "Import prices in their place, or leave out the holdings to get the target weights"
        )


def _why_asked(real: RealAccount | None, force: bool) -> str:
    """Why there are orders even on a date that is not due; empty if there are none."""
    if real and real.is_empty:
        return ""
    if real and real.sells_all:
        return "everything is to be sold"
    if force:
        return "the orders were asked for"
    if real and real.settings.deposit:
        return "there is a deposit or a withdrawal to trade for"
    return ""


def _why_not_due(model: SimulatedAccount, real: RealAccount | None, bar: int, standings: Sequence[Standing]) -> str:
    schedule = model.plan.settings.schedule
    if real and real.is_empty:
        return "the account has nothing to invest"
    if schedule.only_on_breach:
        return "the study trades only on a rebalance date with a breach"
    breached = [
        f"`{each.key}`" for each in standings if each.key in ("drift_band", "tracking_limit") and each.broken_now
    ]
    if breached and real:
        why = "the study's last rebalance is not filled yet" if model.unfilled(bar) else "trading would not help enough"
        return f"it is past its {listed(breached)}, but {why}; --force gives the orders"
    if schedule.drift_band or schedule.tracking_limit:
        return "the calendar has no rebalance on this date, and no breach calls for one"
    return "the calendar has no rebalance on this date"


def _with_what_is_set_aside(estimates: dict[str, float], account: RealAccount) -> dict[str, float]:
    """Put back the money and the holdings that the orders could not touch, and show the deposit that they count on."""
    shown = estimates | {key: estimates[key] + account.settings.keep_cash for key in ("value", "cash", "cash_after")}
    if account.reconciliation.receivable:
        shown["receivable"] = account.reconciliation.receivable
        shown["value"] += account.reconciliation.receivable
    if account.left_alone.values:
        shown["left_alone"] = account.left_alone.value
        shown["value"] += account.left_alone.value
    if account.settings.deposit:
        shown["deposit"] = account.settings.deposit
    return shown


def _size(idle: Blotter, decision: Decision, real: RealAccount | None) -> _Sizing:
    try:
        blotter = _sized(idle, decision, real)
        if real is None or not blotter.is_cut_short:
            return _Sizing(blotter)
        goals = _sized(without_cap(idle), decision, real).after.held
    except ArithmeticError as error:
        return _Sizing(idle, str(error))
    return _Sizing(blotter, unfinished=goals_missed(blotter, goals))


def _sized(idle: Blotter, decision: Decision, real: RealAccount | None) -> Blotter:
    assert decision.weights is not None
    return idle.sized(
        decision.weights,
        decision.orders,
        fractions_are_real=real is not None,
        risk=decision.risk,
        restrictions=real.restrictions if real else None,
    )


def _causes(
    account: RealAccount | SimulatedAccount,
    bar: int,
    previous_rebalance: int,
    blotter: Blotter,
    decision: Decision,
    standings: list[Standing],
    tax: TaxEstimate | None,
) -> Marks:
    """For each reason that the decision can show, the orders that it applies to."""
    if not blotter.trades.any():
        return {}
    return {
        **for_the_index(account.plan, blotter, bar, previous_rebalance),
        **for_exclusions(blotter, decision, account.excluded),
        **for_limits(blotter, standings),
        **for_harvests(blotter, decision, tax.lots if tax else None),
        **for_scores(blotter, decision),
    }
