"""Which real accounts a run is about, and where each one's holdings and recent trades come from."""

import datetime as dt
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from backtest.errors import StudyError
from backtest.ledger.tax.lots import WASH_DAYS
from backtest.live.accounts.books import Books
from backtest.live.accounts.exports import HOUSEHOLD, Exports
from backtest.live.accounts.reconcile import Reconciler, Reconciliation
from backtest.live.accounts.transactions import transactions_of, without_cancelled
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import UNNAMED, AccountRecord, StatedHoldings, Transaction
from backtest.settings import Live
from backtest.settings.live import LiveAccount
from backtest.study.file import Study
from backtest.study.source import beside
from data_store.core import Finding, listed, read_trades
from strategies.core import nearest


@dataclass(frozen=True)
class Request:
    """What a user asks of the accounts, beyond the study."""

    exports: Exports | None = None
    exports_are_standing: bool = False
    """Whether the exports come from `[live] holdings`, and were not given for this run."""
    account: str | None = None
    household: bool = False
    deposit: float | Mapping[str, float] | None = None
    trades: Sequence[Path] = ()


def name_in_journal(name: str | None, known: Collection[str], journal: AccountJournal) -> str:
    """Which of the `known` accounts a file of just one account is about. `name` is None if the file does not say."""
    if name is None:
        return next(iter(known)) if len(known) == 1 else UNNAMED
    if name in known or UNNAMED not in known:
        return name
    # The account without a name answers to the first that its fills bring, and to no other.
    answers_to = journal.names_in_files(UNNAMED)
    if name in answers_to or (not answers_to and len(known) == 1):
        return UNNAMED
    return name


@dataclass(eq=False)
class Roster:
    """The real accounts of one run: those of the exports that were given, or else those that the journal keeps."""

    books: Books
    date: dt.date
    """The signal's date."""
    today: dt.date
    """The last day of which anything is known: `--as-of`, or the clock's."""
    request: Request
    records: dict[str, AccountRecord]
    """The accounts that the journal has heard of."""
    unopened: dict[str, StatedHoldings]
    """The last exports of those whose orders were never filled. They must not drop out of a run of many."""
    _trades_by_file: dict[Path, list[Transaction]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._exports = self._exports_by_account()
        everyone = self._accounts_with_books() if self._exports is None else self._exports.names
        self._closed = [name for name in everyone if self.record(name).is_closed(self.today)]
        self.names = [name for name in everyone if name not in self._closed]
        self._require_an_open_account()
        self._check_aliases()
        self._deposits = self._deposits_by_account()

    @property
    def study(self) -> Study:
        return self.books.study

    @property
    def _live(self) -> Live:
        return self.study.sections["live"]

    def settings(self, name: str) -> LiveAccount:
        """An account's keys from `[live.accounts]`, with any deposit that was asked for."""
        keys = self._live.keys_of(name)
        if name in self._deposits:
            return LiveAccount(**keys.model_dump() | {"deposit": self._deposits[name]})
        return keys

    def record(self, name: str) -> AccountRecord:
        return self.records.get(name) or AccountRecord()

    def is_only_in_memory(self, name: str) -> bool:
        """Whether an account's holdings were given as a Python object, and not in a file."""
        return self._exports is not None and self._exports.get(name).written is None

    def reconcile(self, name: str, last_orders: dt.date) -> Reconciliation:
        """An account's book today, with its entries since its `last_orders`. Raises if its export cannot be used."""
        reconciler = Reconciler(self.books, name, self.record(name), self.date, self.today, last_orders)
        export = None if self._exports is None else self._exports.get(name)
        if export is not None:
            found = reconciler.with_export(export, is_standing=self.request.exports_are_standing)
        elif name in self.unopened:
            found = reconciler.from_last_export(self.unopened[name])
        else:
            found = reconciler.from_journal()

        if found.book.tax.applies:
            trades, own_accounts = self._recent_trades(name)
            own_symbol = self.books.market.own_symbol
            renamed = [trade._replace(symbol=own_symbol(trade.symbol, trade.date)) for trade in trades]
            found.book.note_recent_trades(renamed, own_accounts)
            found.notes += self._unknown_tax_history(name, found.opened)
        if export is not None and "cash" in self.study.document.get("account", {}):
            text = "`[account] cash` only starts the simulated account: to invest new money, give --deposit"
            found.notes.append(Finding.note("cash_key_unused", text))
        return found

    def notes(self) -> list[Finding]:
        """Settings and trades that reach no account, as those under a mistyped name would not."""
        found = []
        if self._closed and self._exports is not None:
            text = f"the holdings of {listed(self._closed)} are passed over, as the journal has closed that account"
            found.append(Finding.note("account_closed", text))
        unused = [name for name in self._live.accounts if name not in (*self.names, *self._closed)]
        one_was_picked = len(self.names) == 1 and self.names[0] in (*self._live.accounts, self.request.account)
        if self.names and unused and not one_was_picked:
            text = f"[live.accounts] has {listed(unused)}, but the accounts are {listed(self.names)}: so it is not used"
            found.append(Finding.warning("account_keys_unused", text))
        if len(self.names) > 1:
            strays = {fill.account or "no account" for fill in self._shared_trades if fill.account not in self.names}
            if strays:
                text = (
                    f"the recent trades of {listed(sorted(strays))} are taken to bear on every account: "
                    "list such a file in the `trades` of those that it concerns"
                )
                found.append(Finding.note("trades_shared", text))
        return found

    def _exports_by_account(self) -> Exports | None:
        """The exports under the names that the journal and the study know their accounts by."""
        request = self.request
        if request.exports is None:
            return None
        exports = request.exports.only(request.account)
        if request.account is not None:
            return exports
        if request.household or self._live.household:
            return exports.added_up()

        name, *others = exports.names
        if others or name in self._live.accounts or name in self.records:
            return exports
        with_books = [each for each, record in self.records.items() if record.has_book]
        return exports.renamed(name_in_journal(None if exports.anonymous else name, with_books, self.books.journal))

    def _accounts_with_books(self) -> list[str]:
        names = [
            name
            for name, record in self.records.items()
            if name in self.unopened or (record.opened is not None and record.opened <= self.today)
        ]
        account = self.request.account
        if account is not None:
            if account not in names:
                raise StudyError(
                    f"--account: the journal keeps no '{account}'; {nearest(account, names)}. Give --holdings"
                )
            return [account]
        if self.request.household or (self._live.household and names):
            if HOUSEHOLD not in names:
                raise StudyError("a household is added up from its accounts' holdings: give --holdings")
            return [HOUSEHOLD]
        return names

    def _require_an_open_account(self) -> None:
        """The simulated portfolio does not stand in for accounts that are closed."""
        if self._closed and not self.names:
            closing = self.record(self._closed[0]).corrections.closing
            assert closing is not None
            raise StudyError(
                f"there is no open account: {listed(self._closed)} closed on {closing.date}. "
                f"To open it again, void {closing.id} with `backtest account void`"
            )

    def _check_aliases(self) -> None:
        panel = self.books.market.panel
        series = panel.dataset.prices.columns
        for symbol, own in self.study.settings.data.aliases.items():
            if own != symbol and panel.current_names.get(own, own) not in series:
                raise StudyError(f"aliases: '{symbol}' stands for '{own}', which has no prices; {nearest(own, series)}")

    def _deposits_by_account(self) -> Mapping[str, float]:
        given = self.request.deposit
        if given is None:
            return {}
        if isinstance(given, Mapping):
            for name in given:
                if name not in self.names:
                    raise StudyError(f"--deposit: there is no account '{name}'; {nearest(name, self.names)}")
            return given
        if not self.names:
            raise StudyError("--deposit adds to real holdings: give --holdings, or `flows` for the simulated account")
        if len(self.names) > 1:
            raise StudyError(f"--deposit: say whose it is, as in --deposit {self.names[0]}={given:g}")
        return {self.names[0]: given}

    def _recent_trades(self, name: str) -> tuple[list[Transaction], set[str]]:
        """The trades in files that can wash an account's losses, and the names under which its own are listed."""
        trades = [
            fill for path in self.settings(name).trades for fill in self._read(beside(self.study.path.parent, path))
        ]
        if name == HOUSEHOLD:
            trades += self._shared_trades
        else:
            # Another client's trades wash nothing here. An account that is no client's is taken for a spouse's.
            given = [] if self.request.exports is None else self.request.exports.names
            other_clients = {*self.names, *given, *self.records} - {name, UNNAMED}
            trades += [fill for fill in self._shared_trades if fill.account not in other_clients]

        in_files = {fill.account for fill in trades}
        are_all_its_own = name == HOUSEHOLD or (name == UNNAMED and len(in_files) == 1)
        own_names = in_files if are_all_its_own else {name, ""}
        return [fill for fill in trades if fill.date <= self.today], own_names

    def _unknown_tax_history(self, name: str, opened: dt.date | None) -> list[Finding]:
        found = []
        if not (self.settings(name).trades or self.request.trades or self._live.trades):
            unknown = "the trades of a spouse's or a retirement account"
            if opened is None or (self.date - opened).days < WASH_DAYS:
                unknown = f"this account's sales of the last {WASH_DAYS} days, nor {unknown}"
            text = (
                f"with no trade history, it could not check for wash sales against {unknown}: give them with --trades"
            )
            found.append(Finding.note("no_trade_history", text))
        if opened is None or opened > dt.date(self.date.year, 1, 7):
            before = "" if opened is None else f" before {opened}"
            text = f"gains realised earlier this year{before} are not known: count them in `outside_gains`"
            found.append(Finding.note("earlier_gains_unknown", text))
        return found

    @cached_property
    def _shared_trades(self) -> list[Transaction]:
        """The trades of `--trades` and of `[live] trades`."""
        files = [*self.request.trades, *(beside(self.study.path.parent, path) for path in self._live.trades)]
        return [fill for file in dict.fromkeys(files) for fill in self._read(file)]

    def _read(self, file: Path) -> list[Transaction]:
        if file not in self._trades_by_file:
            rows = transactions_of(read_trades(file), self.study.settings.data)
            self._trades_by_file[file], _ = without_cancelled(rows)
        return self._trades_by_file[file]
