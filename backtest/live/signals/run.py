"""One run of a study: each account goes from its book to a draft, to its findings, and to its signal."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property

from backtest.engine.simulate import Progress
from backtest.errors import StudyError
from backtest.ledger.tax.lots import WASH_DAYS, LotLedger
from backtest.live.accounts.books import Books
from backtest.live.accounts.exports import standing_exports
from backtest.live.accounts.households import members_of
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.plain import plain
from backtest.live.accounts.reconcile import Source
from backtest.live.accounts.sources import Request, Roster
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import UNNAMED, AccountRecord, EarlierOrders, Entry, StatedHoldings, TradeList
from backtest.live.signals.as_of import StudyAsOf
from backtest.live.signals.block import Signals
from backtest.live.signals.draft import Draft, make_draft
from backtest.live.signals.holds import Case, find_holds
from backtest.live.signals.notes import find_notes
from backtest.live.signals.open_orders import OpenOrders
from backtest.live.signals.real import RealAccount
from backtest.live.signals.signal import Signal, named_lots
from backtest.live.signals.simulated import SimulatedAccount
from backtest.market.renames import ACCOUNT_SYMBOLS, STRATEGY_SYMBOLS, with_current_names
from backtest.study.file import Study, faults_in
from data_store import DataError
from data_store.core import Finding, Severity
from strategies import StrategyError

FAULTS = (StudyError, DataError, StrategyError)
"""What can be wrong with one account and leave the others fit to go on."""


def with_standing_exports(request: Request, study: Study) -> Request:
    """The request with the holdings that the `[live]` section names, if it names any."""
    exports = standing_exports(study)
    if exports is None:
        return request
    with faults_in(study.path):
        exports.require_lone_account_readable()
    return replace(request, exports=exports, exports_are_standing=True)


class SignalRun:
    """The signals of all the accounts of a study on one date: `decide`, record the `journal_entries`, take `signal`.

    With one account a fault is raised. With several it fails that account's signal alone.
    """

    def __init__(
        self,
        view: StudyAsOf,
        request: Request,
        today: dt.date,
        journal: AccountJournal,
        *,
        scheduled: bool,
        dry_run: bool = False,
    ) -> None:
        self._view = view
        self._request = request
        self._scheduled = scheduled
        self._forced = False
        self._journal_fault: Finding | None = None
        records, unopened, self._earlier = self._read_journal(journal, today)

        # Before the study's first rebalance date there is no plan, and so no model to follow.
        self._model: SimulatedAccount | None = None
        self._roster: Roster | None = None
        if view.plan is not None:
            self._model = SimulatedAccount(view.plan)
            books = Books(
                view.study, journal, MarketData(view.market, view.plan.settings), saves_checkpoints=not dry_run
            )
            with faults_in(view.study.path):
                last_orders = {name: each.date for name, each in self._earlier.latest.items()}
                self._roster = Roster(books, view.date, today, request, records, unopened, last_orders)
        self._real_names = self._roster.names if self._roster else []
        self._names = self._real_names or [UNNAMED]  # With no real account, the run is for the simulated one.

        self._real_accounts: dict[str, RealAccount] = {}
        self._bars: Mapping[str, int] = {}
        self._drafts: dict[str, Draft] = {}
        self._findings: dict[str, list[Finding]] = {}
        self._faults: dict[str, str] = {}

    def _read_journal(
        self, journal: AccountJournal, today: dt.date
    ) -> tuple[dict[str, AccountRecord], dict[str, StatedHoldings], EarlierOrders]:
        request = self._request
        try:
            unopened = journal.unopened_accounts(today) if request.exports is None else {}
            return journal.accounts(), unopened, journal.earlier_orders(self._view.date, scheduled=self._scheduled)
        except (StudyError, OSError) as error:
            # Only holdings that a person has just given can do without the journal. Otherwise it says what is held.
            if request.exports is None or request.exports_are_standing:
                raise
            text = f"the journal could not be read, so what it knows is left out: {error}"
            self._journal_fault = Finding.warning("journal_unreadable", text)
            return {}, {}, EarlierOrders()

    def due_bars(self) -> dict[str, list[int]]:
        """The bars on which each account is due. One with a fault is due by the calendar, so that it is heard of."""
        if self._model is None:
            return {}
        due = {}
        for name in self._names:
            due[name] = self._model.calendar_bars
            with self._sparing_the_others(name):
                due[name] = (self._real_account(name) or self._model).due_bars()
        return due

    def decide(
        self, bars: Mapping[str, int] | None = None, *, force: bool = False, progress: Progress | None = None
    ) -> None:
        """Draft and review each account's orders, on its bar in `bars` or else on the date of the view."""
        self._bars = bars or {}
        force = force or self._request.sell_all
        self._forced = force
        self._faults.clear()
        if self._model is None:
            if force:
                path = self._view.study.path
                raise StudyError(f"{path}: --force needs a date after the first rebalance: move `start` back")
            return
        self._drafts.clear()
        for done, name in enumerate(self._in_deciding_order(), start=1):
            with self._sparing_the_others(name):
                account = self._real_account(name)
                if account is not None and self._view.live.household_of(name):
                    account = replace(account, open_orders=self._open_orders_around(name))
                draft = make_draft(self._view, self._model, account, self._bars.get(name), force=force)
                self._findings[name] = find_holds(self._case(name, draft)) + find_notes(draft)
                self._drafts[name] = draft
            if progress is not None:
                progress(done / len(self._names))

    def _in_deciding_order(self) -> list[str]:
        """The accounts, with the members of each household in their turn."""
        in_the_run = set(self._names)
        order: dict[str, None] = {}
        for name in self._names:
            members = [name]
            # A member whose `tax` is wrong fails in its turn, with its household.
            with suppress(StudyError):
                members = members_of(self._view.study, name) or members
            order |= dict.fromkeys(member for member in members if member in in_the_run)
        return list(order)

    def _open_orders_around(self, name: str) -> LotLedger:
        """The orders of the other members of an account's household that are in no book."""
        assert self._roster is not None and self._model is not None
        orders = OpenOrders(self._model.plan)
        for member in members_of(self._view.study, name):
            if member == name:
                continue
            if member in self._drafts:
                orders.add_draft(self._drafts[member])
            earlier = [each for each in self._recent_lists.get(member, ()) if each.date <= self._view.date]
            if member in self._names:  # This run's orders replace any of the same date.
                earlier = [each for each in earlier if each.date < self._view.date_of(self._bars.get(member))]
            orders.add_unfilled(self._roster.known_of(member), earlier)
        return orders.ledger

    @cached_property
    def _recent_lists(self) -> dict[str, list[TradeList]]:
        """By account, the trade lists that could still wash a trade."""
        if self._roster is None or self._journal_fault:
            return {}
        return self._roster.books.journal.orders_from(self._view.date - dt.timedelta(days=WASH_DAYS))

    @contextmanager
    def _sparing_the_others(self, name: str) -> Iterator[None]:
        if len(self._names) == 1:
            with faults_in(self._view.study.path):
                yield
            return
        try:
            yield
        except FAULTS as error:
            self._faults[name] = str(error)

    def _real_account(self, name: str) -> RealAccount | None:
        """None if the run has no real accounts, and so is for the simulated one."""
        roster = self._roster
        if not self._real_names or roster is None or self._model is None:
            return None
        if name not in self._real_accounts:
            found = roster.reconcile(name)
            market = roster.books.market
            names = market.panel.current_names
            rule = self._view.study.strategy_of(name, self._view.strategy)
            self._real_accounts[name] = RealAccount(
                name=name,
                settings=with_current_names(roster.settings(name), ACCOUNT_SYMBOLS, names),
                record=roster.record(name),
                reconciliation=found,
                model=self._model,
                market=market,
                rule=with_current_names(rule, STRATEGY_SYMBOLS, names),
                years=roster.tax_years(name, found),
                last_orders=self._earlier.latest.get(self._known_as(name, found.source)),
                sells_all=self._request.sell_all,
            )
        return self._real_accounts[name]

    def _known_as(self, name: str, source: Source) -> str:
        """The name of an account's earlier orders. A lone account's earlier exports may not have named it."""
        was_unnamed = len(self._names) == 1 and name not in self._earlier.latest and source == Source.EXPORT
        return UNNAMED if was_unnamed else name

    def _case(self, name: str, draft: Draft) -> Case:
        earlier = self._earlier
        known_as = self._known_as(name, _source_of(draft))
        return Case(
            draft,
            self._scheduled,
            latest=earlier.latest.get(known_as),
            binding=earlier.binding.get(known_as, ()),
            released=earlier.released.get(name, ()),
        )

    def journal_entries(self) -> list[Entry]:
        """What the run leaves in the journal: the trade lists, and each export that agrees with its book."""
        if self._journal_fault:
            return []
        entries: list[Entry] = []
        for name, draft in self._drafts.items():
            if not (draft.failure and draft.is_trading):
                entries += self._entries_of(name, draft)
        return entries

    def _entries_of(self, name: str, draft: Draft) -> Iterator[Entry]:
        holds = [finding for finding in self._findings[name] if finding.severity == Severity.HOLD]
        account = draft.real
        if account is None:
            if holds or (draft.has_orders and self._scheduled):
                yield TradeList(name, draft.date, plain(draft.orders), holds, scheduled=self._scheduled)
            return

        assert self._roster is not None
        found = account.reconciliation
        if found.source == Source.EXPORT and self._roster.is_only_in_memory(name):
            return  # Holdings that are only in a program's memory may be an experiment.
        if found.source == Source.JOURNAL and found.export is not None and not found.differences:
            yield found.export
        if draft.has_orders or holds or draft.due:
            yield TradeList(
                account=name,
                date=draft.date,
                orders=plain(draft.orders),
                holds=holds,
                shares=account.book.shares,
                export=found.export,
                deposit=account.settings.deposit,
                last_fill=account.record.last_fill,
                last_void=account.record.corrections.last_void,
                questioned=[doubt.trade.id for doubt in found.far_off],
                forced=self._forced or not (self._scheduled or draft.due),
                scheduled=self._scheduled,
                lots=named_lots(draft.tax.lots if draft.tax else None),
                unfinished=draft.unfinished,
            )

    def signal(self, notes: Sequence[Finding] = (), *, behind: bool = False) -> Signal | Signals:
        """The finished signal, or that of each account.

        `notes` are about the run as a whole. `behind` says that a trading day has closed after the view's date.
        """
        shared = [*notes, self._journal_fault] if self._journal_fault else list(notes)
        about_the_roster = self._roster.notes() if self._roster else []
        if len(self._names) == 1:
            return self._signal_of(self._names[0], shared + about_the_roster, behind)
        return Signals({name: self._signal_of(name, shared, behind) for name in self._names}, tuple(about_the_roster))

    def _signal_of(self, name: str, notes: list[Finding], behind: bool) -> Signal:
        view = self._view
        date = view.date_of(self._bars.get(name))
        heading: dict = {
            "date": date,
            "strategy": view.strategy,
            "next_due": view.next_due_after(date),
            "source": view.source,
            "late": behind or date < view.date,
            "_account": name,
            "_broker": view.live.broker,
            "_currencies": view.currencies,
        }
        if self._model is None:
            reason = "the study's first rebalance date is still to come"
            return Signal(**heading, due=False, reason=reason, account_source=Source.SIMULATED, findings=tuple(notes))
        if name in self._faults:
            return Signal(
                **heading,
                due=False,
                reason="it cannot be used",
                account_source=Source.JOURNAL if self._request.exports is None else Source.EXPORT,
                failure=self._faults[name],
                findings=tuple(notes),
            )

        draft = self._drafts[name]
        return Signal(
            **heading,
            due=draft.due,
            reason=draft.reason,
            account_source=_source_of(draft),
            priced_on=view.day_of(draft.blotter.bar),
            failure=draft.failure if draft.is_trading else "",
            findings=(*notes, *self._findings[name]),
            positions=draft.positions,
            proposed=draft.orders,
            estimates=draft.estimates,
            diagnostics=draft.diagnostics,
            outside=draft.real.outside if draft.real else {},
            lots=draft.tax.lots if draft.tax else None,
            do_not_buy=draft.tax.do_not_buy if draft.tax else None,
            risk=draft.risk,
            standings=draft.limits,
            _book=draft.real.book if draft.real else None,
        )


def _source_of(draft: Draft) -> Source:
    return (draft.real or draft.model).source
