"""From a study and a date to its signal."""

import datetime as dt
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from backtest.engine.simulate import Progress
from backtest.errors import StudyError
from backtest.live import clock
from backtest.live.as_of import StudyAsOf, study_as_of
from backtest.live.batch import Batch, standing_request
from backtest.live.block import Signals
from backtest.live.clients import Request
from backtest.live.exports import File, HoldingsLike, read_exports
from backtest.live.journal.accounts import AccountJournal
from backtest.live.signal import Signal
from backtest.settings import as_of_date
from backtest.study.file import Study, faults_in, load_study
from data_store import Dataset
from data_store.core import listed
from strategies.core import nearest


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
    files = [Path(each) for each in ([trades] if isinstance(trades, str | os.PathLike) else trades)]
    asked = Request(account=account, household=household, deposit=deposit, trades=files)
    return run_signal(study, as_of, holdings, asked, strategy=strategy, force=force)


def run_signal(
    study: File,
    as_of: dt.date | str | None,
    holdings: HoldingsLike | None,
    request: Request,
    *,
    strategy: str | None,
    force: bool,
    progress: Progress | None = None,
) -> Signal | Signals:
    """`progress` is told the share of the accounts that are done."""
    loaded = load_study(study) if strategy is None else _following(load_study(study), strategy)
    with faults_in(loaded.path):
        finished = clock.last_finished_day(loaded.settings.schedule.calendar, clock.utc_now())
    until = as_of_date(as_of) or finished
    if holdings is not None:
        request = replace(request, exports=read_exports(holdings))
    elif as_of is None:
        standing = standing_request(loaded)
        request = replace(request, exports=standing.exports, standing=standing.standing)
    request.check()
    dataset = loaded.dataset()
    if as_of is not None and len(dataset.prices) and until <= (first := dataset.prices.index[0].date()):
        raise StudyError(f"--as-of {until}: the data of {loaded.path} begins on {first}; ask for a later date")
    if as_of is None and loaded.settings.schedule.calendar is None:
        # The close is unknown, so today's prices are used if the user has imported them.
        today = finished + dt.timedelta(days=1)
        until = today if today in dataset.prices.index.date else finished
    view = study_as_of(loaded, dataset, until, finished)
    today = until if as_of is not None else max(clock.utc_now().astimezone().date(), until)
    journal = AccountJournal.of(loaded.path)
    batch = Batch(view, request, today, journal, by_hand=True)
    notes = []
    if view.date > finished:
        notes.append(f"{view.date} may not be over yet: check that its prices are closing prices")
    if as_of is not None and view.date != until:
        notes.append(f"the study has no bar on {until}, so this is the signal of {view.date}")
    signals = {
        name: replace(made, notes=(*notes, *_misvalued(made, view, dataset, until), *made.notes))
        for name, made in batch.signals(force=force, progress=progress).items()
    }
    try:
        journal.add([] if batch.journal_fault else batch.journal_rows(signals, force=force), clock.utc_now())
    except OSError as error:
        lost = f"these orders are not recorded, so nothing will notice if they are given again: {error}"
        signals = {name: replace(made, notes=(*made.notes, lost)) for name, made in signals.items()}
    return batch.joined(signals)


def _misvalued(made: Signal, view: StudyAsOf, whole: Dataset, until: dt.date) -> list[str]:
    panel = view.market.panel
    if made.account != "holdings" or made.positions.empty or whole.prices.index[-1].date() <= until:
        return []
    held = made.positions["asset"][made.positions["shares"] != 0]
    adjusted = panel.assets[~panel.has_close[-1] & panel.assets.isin(held)]
    return [f"with no raw closes, any split since that date misvalues the holdings of {listed(adjusted)}"][
        : len(adjusted)
    ]


def _following(study: Study, strategy: str) -> Study:
    if strategy not in study.strategies:
        raise StudyError(f"--strategy: {study.path} has no '{strategy}'; {nearest(strategy, study.strategies)}")
    live = study.sections["live"].model_copy(update={"strategy": strategy})
    return replace(study, sections={**study.sections, "live": live})
