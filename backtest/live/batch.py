"""The signals of all the accounts of a study on one date, and the rows that they leave in the journal."""

import datetime as dt
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import replace

from backtest.engine.simulate import Progress
from backtest.errors import StudyError
from backtest.live.account import Simulated
from backtest.live.as_of import StudyAsOf
from backtest.live.block import Signals
from backtest.live.clients import FAULTS, Clients, Request
from backtest.live.compose import bare_signal, make_signal
from backtest.live.exports import Export, read_exports
from backtest.live.journal.accounts import AccountJournal, History
from backtest.live.journal.rows import UNNAMED, Statement, TradeList
from backtest.live.previous import Previous
from backtest.live.proposal import plain
from backtest.live.real import Real
from backtest.live.signal import Signal
from backtest.study.file import Study, faults_in
from backtest.study.source import beside


def standing_request(study: Study) -> Request:
    """For the holdings that the `[live]` section names, as they are now."""
    if (path := study.sections["live"].holdings) is None:
        return Request()
    request = Request(read_exports(beside(study.path.parent, path)), standing=True)
    with faults_in(study.path):
        request.check()
    return request


class Batch:
    """With one account a fault is raised. With several it fails that account's signal alone."""

    def __init__(
        self, view: StudyAsOf, request: Request, today: dt.date, journal: AccountJournal, *, by_hand: bool
    ) -> None:
        self._view, self._by_hand, self.journal_fault = view, by_hand, ""
        histories, self._previous = dict[str, History](), Previous(by_hand)
        try:
            histories, self._previous = journal.histories(), Previous.read(journal, view.date, by_hand=by_hand)
            if request.exports is None:
                # An account whose orders were never filled must not drop out of a run of many.
                for name, export in journal.not_opened(today).items():
                    histories[name] = replace(histories.get(name, History()), statements=[export])
        except (StudyError, OSError) as error:
            if not by_hand:
                raise
            self.journal_fault = f"the journal could not be read, so what it knows is left out: {error}"
        self._accounts: Mapping[str, Simulated | Real | Exception] = {}
        self._sources: Mapping[str, Export | Exception | None] = {}
        self._notes: list[str] = []
        if view.plan is not None:
            clients = Clients(view.study, Simulated(view.plan), view.date, today, request, histories)
            with faults_in(view.study.path):
                self._accounts, self._sources = clients.accounts or {UNNAMED: clients.model}, clients.sources
                self._notes = clients.notes() if self._sources else []

    def due_bars(self) -> dict[str, list[int]]:
        """An account with a fault is due on the calendar's dates, so that it is heard of then."""
        plan, found = self._view.plan, {}
        for name, account in self._accounts.items():
            assert plan is not None
            found[name] = Simulated(plan).calendar_bars
            with self._alone(), suppress(*FAULTS if len(self._accounts) > 1 else ()):
                found[name] = _usable(account).due_bars()
        return found

    def signals(
        self, bars: Mapping[str, int] | None = None, *, force: bool = False, progress: Progress | None = None
    ) -> dict[str, Signal]:
        """Each account's, on its bar in `bars` or else on the date of the view."""
        view, found = self._view, {}
        if not self._accounts:
            if force:
                raise StudyError(
                    f"{view.study.path}: --force needs a date after the first rebalance: move `start` back"
                )
            return {UNNAMED: bare_signal(view, "the study's first rebalance date is still to come")}
        for name, account in self._accounts.items():
            bar = (bars or {}).get(name)
            try:
                with self._alone():
                    usable = _usable(account)
                    found[name] = self._in_context(name, usable, make_signal(view, usable, bar, force=force))
            except FAULTS as error:
                if len(self._accounts) == 1:
                    raise
                found[name] = replace(bare_signal(view, "it cannot be used", bar, real=True), failure=str(error))
            if progress is not None:
                progress(len(found) / len(self._accounts))
        return found

    def joined(self, signals: dict[str, Signal]) -> Signal | Signals:
        if len(signals) > 1:
            return Signals(signals, tuple(self._notes))
        (only,) = signals.values()
        return replace(only, notes=(*only.notes, *self._notes))

    def journal_rows(self, signals: Mapping[str, Signal], *, force: bool = False) -> list[Statement | TradeList]:
        """The signals' trade lists, and each export that agrees with the journal's book."""
        return [row for name, made in signals.items() for row in self._rows_of(name, made, force)]

    def _rows_of(self, name: str, made: Signal, force: bool) -> Iterator[Statement | TradeList]:
        account, source = self._accounts.get(name), self._sources.get(name)
        if made.failure:
            return
        wanted = bool(len(made.proposed) or made.review)
        if not isinstance(account, Real):
            if wanted and (made.review or not self._by_hand):
                yield TradeList(
                    name, made.date, plain(made.proposed), made.review, None, None, scheduled=not self._by_hand
                )
            return
        found = account.reconciled
        if found.kept_since is None and isinstance(source, Export) and source.written is None:
            return  # Holdings that are only in a program's memory may be an experiment.
        if found.kept_since is not None and found.statement is not None and not found.differences:
            yield found.statement
        if wanted or made.due:
            yield TradeList(
                name,
                made.date,
                plain(made.proposed),
                made.review,
                account.book.shares,
                found.statement,
                account.keys.deposit,
                account.history.last_fill,
                forced=force or (self._by_hand and not made.due),
                scheduled=not self._by_hand,
                lots=made.named_lots,
            )

    def _in_context(self, name: str, account: Simulated | Real, made: Signal) -> Signal:
        """Add what the journal knows of earlier orders, and of a release."""
        if self.journal_fault:
            return replace(made, notes=(*made.notes, self.journal_fault))
        if isinstance(account, Real) and len(made.proposed):
            keys = self._view.study.sections["live"].accounts.get(name)
            made = self._previous.checked(made, account, keys.deposit if keys else 0.0, alone=len(self._accounts) == 1)
        return self._previous.with_release(made, name)

    def _alone(self) -> AbstractContextManager[None]:
        """A lone account's fault names the study."""
        return faults_in(self._view.study.path) if len(self._accounts) == 1 else nullcontext()


def _usable(account: Simulated | Real | Exception) -> Simulated | Real:
    if isinstance(account, Exception):
        raise account
    return account
