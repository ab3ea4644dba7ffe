"""One account's signal, from its decision."""

from dataclasses import replace

import numpy as np

from backtest.engine.decision import Decision, Position
from backtest.engine.plan import Plan
from backtest.errors import StudyError
from backtest.live import guards
from backtest.live.account import Simulated
from backtest.live.as_of import StudyAsOf
from backtest.live.blotter import Blotter
from backtest.live.real import Real
from backtest.live.signal import Signal
from backtest.live.tax_estimate import tax_estimate
from backtest.study.source import reader_warnings
from data_store.core import listed
from strategies.risk import forecast_tracking_error


def bare_signal(view: StudyAsOf, reason: str, bar: int | None = None, *, real: bool = False) -> Signal:
    """With no figures: that of the date of `view`, or of an earlier `bar`."""
    date = view.date if bar is None else view.day_of(bar)
    next_due = view.next_due if date == view.date else next(iter(view.coming(date)), None)
    return Signal(date, view.strategy, False, reason, next_due, "holdings" if real else "simulated", view.source)


def make_signal(view: StudyAsOf, account: Simulated | Real, bar: int | None = None, *, force: bool = False) -> Signal:
    """The signal of the date of `view`, or of the last due `bar` before it."""
    plan, real = account.plan, account if isinstance(account, Real) else None
    bare, bar = bare_signal(view, "", bar, real=bool(real)), view.last_bar if bar is None else bar
    if real and (unpriced := view.unpriced(real.book.shares)):
        raise StudyError(
            f"the shares held of {listed(unpriced)} cannot be valued, as only returns were imported. "
            "Import prices in their place, or leave out the holdings to get the target weights"
        )
    (decision, reason), book = account.call(bar), real.book if real else None
    due, deposit = bool(reason) and view.day_of(bar) == bare.date, real.keys.deposit if real else 0.0
    asked = "the orders were asked for" if force else "there is a deposit or a withdrawal to trade for" * bool(deposit)
    # Real orders are placed now, so a late signal prices them at the latest closes.
    priced, trading = view.last_bar if real else bar, due or bool(asked)
    blotter, failure = Blotter.idle(plan.broker, priced, account.position(priced), decision.weights), decision.failure
    if trading and decision.weights is not None:
        try:
            blotter = blotter.sized(decision.weights, decision.orders, fractions_are_real=bool(real))
        except ArithmeticError as error:
            failure = str(error)
    since = account.previous(bar) if blotter.position.held.any() else max(bar - 1, 0)
    review, notes = _doubts(view, account, blotter, since)
    notes[:0] = [f"{note.asset}: {note.detail}" if note.asset else note.detail for note in decision.notes]
    if failure and not trading:
        notes.append(f"the strategy has no targets on this date: {failure}")
    if trading and not failure:
        notes += guards.shortfall(blotter)
    kept, taxed = real.keys.keep_cash if real else 0.0, tax_estimate(plan, blotter, decision, book)
    model = account.model if isinstance(account, Real) else account
    estimates = blotter.figures | _tracking_errors(model, bar, blotter, decision)
    estimates |= {key: estimates[key] + kept for key in ("value", "cash", "cash_after")}
    return replace(
        bare,
        due=due,
        reason=reason if due else asked or _why_not(plan),
        priced_on=view.day_of(priced),
        failure=failure if trading else "",
        review=tuple(review),
        notes=(*notes, *(taxed.notes if taxed else ()), *guards.caveats(view, blotter, since, kept)),
        positions=blotter.positions(plan.index.on(bar) if plan.index else None),
        proposed=blotter.orders(plan.settings.data.aliases),
        estimates=estimates | ({"deposit": deposit} if deposit else {}) | (taxed.estimates if taxed else {}),
        diagnostics=decision.diagnostics,
        outside=real.outside if real else {},
        lots=taxed and taxed.lots,
        do_not_buy=taxed and taxed.do_not_buy,
        _book=book,
    )


def _doubts(view: StudyAsOf, account: Simulated | Real, blotter: Blotter, since: int) -> tuple[list[str], list[str]]:
    """What holds the signal, and what is only noted."""
    review = guards.objections(view, blotter, since) if blotter.trades.any() else []
    notes = reader_warnings(view.market.panel.dataset.notes)
    if isinstance(account, Simulated):
        pending = [view.day_of(bar) for bar in account.unfilled(blotter.bar)[-1:]]
        return review, notes + [
            f"the orders of {date} are not filled yet, and these take their place" for date in pending
        ]
    found = account.reconciled
    involved = view.market.panel.assets[(blotter.position.held != 0) | (blotter.trades != 0)]
    (review if blotter.trades.any() else notes).extend(
        [*account.mismatches(), *found.doubts, *found.mispriced(involved)]
    )
    notes += found.notes
    if found.kept_since is None and found.statement is not None and not found.statement.stated:
        notes += guards.recent_splits(blotter, since)
    return found.differences + review, notes


def _why_not(plan: Plan) -> str:
    schedule = plan.settings.schedule
    if schedule.only_on_breach:
        return "the study trades only on a rebalance date with a breach"
    watched = ", and no breach calls for one" if schedule.drift_band or schedule.tracking_limit else ""
    return f"the calendar has no rebalance on this date{watched}"


def _tracking_errors(model: Simulated, bar: int, blotter: Blotter, decision: Decision) -> dict[str, float]:
    eligible, sample = model.sample(bar, blotter.position.held)
    target = decision.target if decision.eligible is not None and (eligible == decision.eligible).all() else None

    def tracking_error(position: Position) -> float:
        if sample.benchmark is None or len(sample.returns) < 2:
            return np.nan
        weights = position.held[eligible] / (position.cash + position.held.sum())
        return float(forecast_tracking_error(sample, weights, target))

    return {
        "tracking_error_before": tracking_error(blotter.position),
        "tracking_error_after": tracking_error(blotter.after),
    }
