"""`backtest.signal`: the signal that a person asks for, on the latest date or an earlier one."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from backtest.engine.simulate import Progress
from backtest.errors import StudyError
from backtest.garbage import seldom_collecting
from backtest.live import clock
from backtest.live.accounts.exports import File, HoldingsLike, paths_of, read_exports
from backtest.live.accounts.sources import Request
from backtest.live.journal.accounts import AccountJournal
from backtest.live.signals.as_of import StudyAsOf, study_as_of
from backtest.live.signals.block import Signals
from backtest.live.signals.run import SignalRun, with_standing_exports
from backtest.live.signals.signal import Signal
from backtest.settings import as_of_date
from backtest.study.file import Study, faults_in, load_study
from data_store import Dataset
from data_store.core import Finding
from strategies.core import nearest


class Occasion(NamedTuple):
    """The date on which a person asks, and the study as it stands then."""

    view: StudyAsOf
    today: dt.date
    """The last day of which anything is known."""
    notes: list[Finding]


def signal(
    study: str | os.PathLike[str],
    as_of: dt.date | str | None = None,
    holdings: HoldingsLike | None = None,
    *,
    strategy: str | None = None,
    force: bool = False,
    deposit: float | Mapping[str, float] | None = None,
    account: str | None = None,
    household: bool = False,
    trades: File | Sequence[File] = (),
    dry_run: bool = False,
    sell_all: bool = False,
) -> Signal | Signals:
    """The targets and orders of a study's strategy on one date, decided as its backtest decides.

    For several accounts it returns `Signals`, with each one's `Signal` in `accounts` and their sum in `block`.
    Orders for holdings from a file or the journal are recorded in the journal, to match fills against.

    Parameters
    ----------
    study
        The path of a study file.
    as_of
        Cut the data at this date. By default the last trading day that has closed.
    holdings
        A file, a folder or a list of files; shares by symbol with the cash under "CASH"; or such dicts by account.
        By default the file named in `[live]`, for the latest date; or the accounts that the journal keeps; or else
        the study's simulated portfolio.
    strategy
        The name of the strategy to follow. By default that of `[live]`, or the only one.
    force
        Give orders on a date that is not due, as for a new account.
    deposit
        Money to invest that the holdings do not show yet, negative for a withdrawal; or such amounts by account.
    account, household
        Take only the account of this name; or add all of them up as one.
    trades
        Files of recent trades, a spouse's or a retirement account's too, to keep out of wash sales.
    dry_run
        Record nothing, as for a trial of a withdrawal or a look at a prospect's holdings.
    sell_all
        Sell all that one account holds, for a client who leaves.

    Raises
    ------
    StaleDataError
        If the data does not reach the date.
    StudyError, data_store.DataError
        If the study or the holdings cannot be used.

    Examples
    --------
    >>> import backtest
    >>> made = backtest.signal("sample.toml", "2024-10-01", holdings={"CASH": 100_000})
    >>> made.status, len(made.orders)
    ('ready', 6)
    """
    request = Request(account=account, household=household, deposit=deposit, trades=paths_of(trades), sell_all=sell_all)
    return signal_by_hand(study, as_of, holdings, request, strategy=strategy, force=force, dry_run=dry_run)


@seldom_collecting()
def signal_by_hand(
    path: File,
    as_of: dt.date | str | None,
    holdings: HoldingsLike | None,
    request: Request,
    *,
    strategy: str | None,
    force: bool,
    dry_run: bool = False,
    progress: Progress | None = None,
) -> Signal | Signals:
    """Do the work of `signal`. `progress` is told the share of the accounts that are done."""
    study = following(load_study(path), strategy)
    asked_for = as_of_date(as_of)
    if holdings is not None:
        exports = read_exports(holdings)
        exports.require_lone_account_readable()
        request = replace(request, exports=exports)
    elif asked_for is None:
        request = with_standing_exports(request, study)

    view, today, notes = occasion_of(study, asked_for)
    journal = AccountJournal.of(study.path)
    run = SignalRun(view, request, today, journal, scheduled=False, dry_run=dry_run)
    run.decide(force=force, progress=progress)
    if dry_run:
        notes.append(
            Finding.note("dry_run", "this is a dry run: nothing is recorded, and the orders count as not placed")
        )
        return _settled(run.signal(notes))
    try:
        journal.add(run.journal_entries(), clock.utc_now())
    except OSError as error:
        text = f"these orders are not recorded, so nothing will notice if they are given again: {error}"
        notes.append(Finding.warning("not_recorded", text))
    return _settled(run.signal(notes))


def _settled(made: Signal | Signals) -> Signal | Signals:
    """A lone signal with its limits' costs worked out. A program may keep many, and each would hold on to its data."""
    if isinstance(made, Signal):
        made.standings.settle()
    return made


def occasion_of(study: Study, asked_for: dt.date | None) -> Occasion:
    """The study as of the date that was asked for, or else as of the last close."""
    with faults_in(study.path):
        finished = clock.last_finished_day(study.settings.schedule.calendar, clock.utc_now())
    dataset = study.dataset()
    until = _last_day_of_data(study, dataset, asked_for, finished)
    view = study_as_of(study, dataset, until, finished)

    notes = []
    if view.date > finished:
        text = f"{view.date} may not be over yet: check that its prices are closing prices"
        notes.append(Finding.warning("day_not_over", text))
    if asked_for is not None and view.date != asked_for:
        notes.append(Finding.note("no_bar", f"the study has no bar on {until}, so this is the signal of {view.date}"))
    return Occasion(view, asked_for or max(clock.today(), until), notes)


def _last_day_of_data(study: Study, dataset: Dataset, asked_for: dt.date | None, finished: dt.date) -> dt.date:
    """The day at which the data is cut: the one asked for, or else the last whose prices are closing prices."""
    dates = dataset.prices.index.date
    if asked_for is not None:
        if len(dates) and asked_for <= dates[0]:
            raise StudyError(
                f"--as-of {asked_for}: the data of {study.path} begins on {dates[0]}; ask for a later date"
            )
        return asked_for
    # With no calendar the close is unknown, so today's prices are used if the user has imported them.
    today = finished + dt.timedelta(days=1)
    if study.settings.schedule.calendar is None and today in dates:
        return today
    return finished


def following(study: Study, strategy: str | None) -> Study:
    """The study with `strategy`, if one is given, in place of the one that `[live]` names."""
    if strategy is None:
        return study
    if strategy not in study.strategies:
        raise StudyError(f"--strategy: {study.path} has no '{strategy}'; {nearest(strategy, study.strategies)}")
    live = study.sections["live"].model_copy(update={"strategy": strategy})
    return replace(study, sections={**study.sections, "live": live})
