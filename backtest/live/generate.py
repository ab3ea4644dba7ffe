"""From a study and a date to its signal."""

import datetime as dt
import json
import os
from dataclasses import replace
from typing import Any

import numpy as np

from backtest.engine.decision import Decision, Position
from backtest.engine.plan import Plan
from backtest.errors import StudyError
from backtest.live import clock, guards
from backtest.live.account import HoldingsLike, Real, Simulated, as_holdings
from backtest.live.as_of import StudyAsOf, study_as_of
from backtest.live.blotter import Blotter
from backtest.live.signal import Signal
from backtest.settings import as_of_date
from backtest.study.file import Study, faults_in, load_study
from backtest.study.rule_files import rule_hash
from backtest.study.rules import rule_file
from backtest.study.source import beside, reader_warnings
from data_store import Holdings, read_holdings
from data_store.core import listed
from strategies.core import forecast_tracking_error, nearest


def signal(
    study: str | os.PathLike[str],
    as_of: dt.date | str | None = None,
    holdings: HoldingsLike | None = None,
    *,
    strategy: str | None = None,
    force: bool = False,
) -> Signal:
    """The targets and orders of a study's strategy on one date, decided as its backtest decides.

    Parameters
    ----------
    study
        The path of a study file.
    as_of
        Cut the data at this date. By default the last trading day that has closed.
    holdings
        A holdings file, or shares by symbol with the cash under "CASH". By default the study's simulated
        portfolio; or, for the latest date, the file named in its `[live]` section.
    strategy
        The name of the strategy to follow. By default that of `[live]`, or the only one.
    force
        Give orders on a date that is not due, as for a new account.

    Raises
    ------
    StaleDataError
        If the data does not reach the date.
    StudyError, data_store.DataError
        If the study or the holdings cannot be used.
    """
    loaded = load_study(study) if strategy is None else _following(load_study(study), strategy)
    with faults_in(loaded.path):
        finished = clock.last_finished_day(loaded.settings.schedule.calendar, clock.utc_now())
    until = as_of_date(as_of) or finished
    own = holdings_of(loaded) if as_of is None and holdings is None else None
    real = own if holdings is None else as_holdings(holdings)
    dataset = loaded.dataset()
    if as_of is not None and len(dataset.prices) and until <= (first := dataset.prices.index[0].date()):
        raise StudyError(f"--as-of {until}: the data of {loaded.path} begins on {first}; ask for a later date")
    if as_of is None and loaded.settings.schedule.calendar is None:
        # The close is unknown, so today's prices are used if the user has imported them.
        today = finished + dt.timedelta(days=1)
        until = today if today in dataset.prices.index.date else finished
    view = study_as_of(loaded, dataset, until, finished)
    made = make_signal(view, account_of(view, real), force=force)
    notes = []
    if made.date > finished:
        notes.append(f"{made.date} may not be over yet: check that its prices are closing prices")
    if as_of is not None and made.date != until:
        notes.append(f"the study has no bar on {until}, so this is the signal of {made.date}")
    if real is not None and dataset.prices.index[-1].date() > until:
        panel = view.market.panel
        if len(adjusted := real.shares.index.intersection(panel.assets[~panel.has_close[-1]])):
            notes.append(f"with no raw closes, any split since that date misvalues the holdings of {listed(adjusted)}")
    return replace(made, notes=(*notes, *made.notes))


def _following(study: Study, strategy: str) -> Study:
    if strategy not in study.strategies:
        raise StudyError(f"--strategy: {study.path} has no '{strategy}'; {nearest(strategy, study.strategies)}")
    live = study.sections["live"].model_copy(update={"strategy": strategy})
    return replace(study, sections={**study.sections, "live": live})


def holdings_of(study: Study) -> Holdings | None:
    """The holdings that the `[live]` section names, as they are now."""
    path = study.sections["live"].holdings
    with faults_in(study.path):
        return None if path is None else read_holdings(beside(study.path.parent, path))


def account_of(view: StudyAsOf, holdings: Holdings | None) -> Simulated | Real | None:
    if view.plan is None:
        return None
    if holdings is None:
        return Simulated(view.plan)
    if unpriced := view.unpriced(holdings.shares.index):
        raise StudyError(
            f"{view.study.path}: the shares held of {listed(unpriced)} cannot be valued, as only returns were "
            "imported. Import prices in their place, or leave out the holdings to get the target weights"
        )
    return Real(view.plan, holdings)


def make_signal(
    view: StudyAsOf, account: Simulated | Real | None, bar: int | None = None, *, force: bool = False
) -> Signal:
    """The signal of the date of `view`, or of the last due `bar` before it."""
    date = view.date if bar is None else view.day_of(bar)
    bare = Signal(
        date,
        view.strategy,
        due=False,
        reason="the study's first rebalance date is still to come",
        next_due=next(iter(view.coming(date)), None),
        account="holdings" if isinstance(account, Real) else "simulated",
        source=source_of(view),
    )
    if account is None:
        if force:
            raise StudyError(f"{view.study.path}: --force needs a date after the first rebalance: move `start` back")
        return bare
    with faults_in(view.study.path):
        return _decided(bare, view, account, view.last_bar if bar is None else bar, force)


def _decided(bare: Signal, view: StudyAsOf, account: Simulated | Real, bar: int, force: bool) -> Signal:
    plan, real = account.plan, isinstance(account, Real)
    decision, reason = account.call(bar)
    due = bool(reason) and view.day_of(bar) == bare.date
    # Real orders are placed now, so a late signal prices them at the latest closes.
    priced = view.last_bar if real else bar
    blotter, failure = Blotter.idle(plan, priced, account.position(priced), decision.weights), decision.failure
    trading = due or force
    if trading and decision.weights is not None:
        try:
            blotter = blotter.sized(decision.weights, decision.orders, fractions_are_real=real)
        except ArithmeticError as error:
            failure = str(error)
    since = account.previous(bar) if blotter.position.held.any() else max(bar - 1, 0)
    review = guards.objections(view, blotter, since) if blotter.trades.any() else []
    notes = [f"{note.asset}: {note.detail}" if note.asset else note.detail for note in decision.notes]
    notes += reader_warnings(plan.market.panel.dataset.notes)
    if failure and not trading:
        notes.append(f"the strategy has no targets on this date: {failure}")
    if isinstance(account, Real):
        doubles = [f"'{held}' is held outside the study, which has '{own}'" for held, own in account.lookalikes.items()]
        (review if blotter.trades.any() else notes).extend(f"{each}: if they are one, rename it" for each in doubles)
        notes += reader_warnings(account.holdings.notes)
        notes += guards.recent_splits(blotter, since)
    elif pending := account.unfilled(bar):
        notes.append(f"the orders of {view.day_of(pending[-1])} are not filled yet, and these take their place")
    if trading and not failure:
        notes += guards.shortfall(blotter)
    return replace(
        bare,
        due=due,
        reason=reason if due else "the orders were asked for" if force else _why_not(plan),
        priced_on=view.day_of(priced),
        failure=failure if trading else "",
        review=tuple(review),
        notes=(*notes, *guards.caveats(view, blotter, since)),
        positions=blotter.positions(),
        proposed=blotter.orders(),
        estimates=_estimates(plan, bar, blotter, decision),
        diagnostics=decision.diagnostics,
        outside=account.outside.to_dict() if isinstance(account, Real) else {},
    )


def _why_not(plan: Plan) -> str:
    schedule = plan.settings.schedule
    if schedule.only_on_breach:
        return "the study trades only on a rebalance date with a breach"
    watched = ", and no breach calls for one" if schedule.drift_band or schedule.tracking_limit else ""
    return f"the calendar has no rebalance on this date{watched}"


def _estimates(plan: Plan, bar: int, blotter: Blotter, decision: Decision) -> dict[str, float]:
    (strategy,) = plan.strategies.values()
    eligible, sample = plan.sample(bar, strategy, blotter.position.held)
    target = decision.target if decision.eligible is not None and (eligible == decision.eligible).all() else None

    def tracking_error(position: Position) -> float:
        if sample.benchmark is None or len(sample.returns) < 2:
            return np.nan
        weights = position.held[eligible] / (position.cash + position.held.sum())
        return float(forecast_tracking_error(sample, weights, target))

    return {
        "value": blotter.value,
        "cash": blotter.position.cash,
        "cash_after": blotter.after.cash,
        "cost": float(blotter.costs.sum()),
        "turnover": blotter.turnover,
        "tracking_error_before": tracking_error(blotter.position),
        "tracking_error_after": tracking_error(blotter.after),
    }


def source_of(view: StudyAsOf) -> dict[str, Any]:
    """What a signal was made from. The study's hash covers its keys and the files of a user's own rule."""
    study, panel = view.study, view.market.panel
    keys = json.dumps(study.document, sort_keys=True, default=str).encode()
    use = next(entry["use"] for entry in study.document["strategy"] if entry["name"] == view.strategy)
    rule = beside(study.path.parent, home) if (home := rule_file(use)) else None
    return {
        "study": study.path.name,
        "study_sha256": rule_hash(keys, rule),
        "snapshot": panel.dataset.snapshot,
        "prices_sha256": panel.fingerprint,
    }
