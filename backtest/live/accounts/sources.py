"""Which real accounts a run is about, and where each one's holdings and recent trades come from."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from backtest.errors import StudyError
from backtest.ledger.tax.lots import WASH_DAYS
from backtest.ledger.tax.netting import TaxYears
from backtest.live.accounts.book import Book
from backtest.live.accounts.bookkeeper import BookRules
from backtest.live.accounts.books import Books
from backtest.live.accounts.exports import HOUSEHOLD, Exports
from backtest.live.accounts.households import TaxBook, link_books, members_of, tax_years
from backtest.live.accounts.recent_trades import Whose, note_recent_trades
from backtest.live.accounts.reconcile import Reconciler, Reconciliation, Source
from backtest.live.accounts.transactions import transactions_of, without_cancelled
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import UNNAMED, AccountRecord, StatedHoldings, Transaction
from backtest.settings import Live
from backtest.settings.live import LiveAccount
from backtest.study.file import Study
from backtest.study.source import beside
from data_store import DataError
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
    sell_all: bool = False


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
    last_orders: Mapping[str, dt.date]
    """By account, the date of its last placed orders."""
    _trades_by_file: dict[Path, list[Transaction]] = field(default_factory=dict)
    _households: dict[str, dict[str, Reconciliation]] = field(default_factory=dict)
    """The reconciled members of each household so far, by the name of its first."""

    def __post_init__(self) -> None:
        self._exports = self._exports_by_account()
        everyone = self._accounts_with_books() if self._exports is None else self._exports.names
        self._closed = [name for name in everyone if self.record(name).is_closed(self.today)]
        self.names = [name for name in everyone if name not in self._closed]
        self._require_an_open_account()
        self._check_aliases()
        self._require_one_account_to_sell_out()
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

    def reconcile(self, name: str) -> Reconciliation:
        """An account's book today, with its entries since its last orders. Raises if its export cannot be used."""
        household = self.household(name)
        if name in household:
            return household[name]
        found = self._reconcile_alone(name)
        if found.book.tax.applies:
            self._note_recent_trades(name, found, self._recent_trades(name))
        return found

    def household(self, name: str) -> dict[str, Reconciliation]:
        """The linked books of an account's household, in their order, whether or not the run is for all of them."""
        members = members_of(self.study, name)
        if not members:
            return {}
        if members[0] not in self._households:
            self._households[members[0]] = self._reconcile_together(members)
        return self._households[members[0]]

    def known_of(self, member: str) -> Reconciliation:
        """A household member's book; an empty one if its holdings are not known."""
        found = self.household(member).get(member)
        if found is not None:
            return found
        book = Book(self.books.asset_numbers(member), BookRules.of(self.study, member).tax)
        return Reconciliation(Source.EXPORT, book)

    def tax_years(self, name: str, own: Reconciliation) -> TaxYears:
        """What an account's gains are netted with, from the first year of its book."""
        books = {}
        for member, found in (self.household(name) or {name: own}).items():
            books[member] = TaxBook(found.book, min(found.opened or self.date, self.date).year)
        return tax_years(self.study, name, books)

    def _reconcile_alone(self, name: str) -> Reconciliation:
        last_orders = self.last_orders.get(name, dt.date.max)
        reconciler = Reconciler(self.books, name, self.record(name), self.date, self.today, last_orders)
        exports = self._exports_with(name)
        if exports is None and name in self.unopened:
            return reconciler.from_last_export(self.unopened[name])
        if exports is None:
            return reconciler.from_journal()

        found = reconciler.with_export(exports.get(name), is_standing=self.request.exports_are_standing)
        if "cash" in self.study.document.get("account", {}):
            text = "`[account] cash` only starts the simulated account: to invest new money, give --deposit"
            found.notes.append(Finding.note("cash_key_unused", text))
        return found

    def _exports_with(self, name: str) -> Exports | None:
        """The exports that have this account's. Those of a member that was not asked for are in the request's."""
        for exports in (self._exports, self.request.exports):
            if exports is not None and name in exports.names:
                return exports
        return None

    def _reconcile_together(self, members: list[str]) -> dict[str, Reconciliation]:
        household = {}
        for name in members:
            opened = self.record(name).opened
            has_book = opened is not None and opened <= self.today
            if has_book or name in self.unopened or self._exports_with(name):
                # Its own signal names the fault, and the others are warned below.
                with suppress(StudyError, DataError):
                    household[name] = self._reconcile_alone(name)
        link_books([found.book for found in household.values()])

        unknown = [name for name in members if name not in household]
        for name, found in household.items():
            self._note_recent_trades(name, found, self._recent_trades_of_member(name, list(household)))
            if unknown:
                text = (
                    f"its household has {listed(unknown)}, whose holdings are not known or cannot be used, so only "
                    "the orders in the journal and the trades in files keep this account out of their wash sales"
                )
                found.notes.append(Finding.warning("household_incomplete", text))
        return household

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
            self._require_one_tax(exports.names)
            return exports.added_up()

        name, *others = exports.names
        if others or name in self._live.accounts or name in self.records or self._live.household_of(name):
            return exports
        with_books = [each for each, record in self.records.items() if record.has_book]
        return exports.renamed(name_in_journal(None if exports.anonymous else name, with_books, self.books.journal))

    def _require_one_tax(self, names: list[str]) -> None:
        """A sum of accounts would harvest a retirement account's losses, or tax its gains."""
        taxes = [BookRules.of(self.study, name).tax for name in names]
        differing = [name for name, tax in zip(names, taxes, strict=True) if tax.model_dump() != taxes[0].model_dump()]
        if differing:
            raise StudyError(
                f"'{names[0]}' and '{differing[0]}' differ in tax, so they cannot be added up as one account. To keep "
                "their orders apart and out of each other's wash sales, list them under [live.households]"
            )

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

    def _require_one_account_to_sell_out(self) -> None:
        if not self.request.sell_all:
            return
        if not self.names:
            raise StudyError("--sell-all sells real holdings: give --holdings, or record the account's fills")
        if len(self.names) > 1:
            raise StudyError(f"--sell-all is for one account: choose from {listed(self.names)} with --account")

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

    def _recent_trades(self, name: str) -> list[Transaction]:
        """The trades in files that can wash an account's losses."""
        if name == HOUSEHOLD:
            return self._own_files(name) + self._shared_trades
        # Another client's trades wash nothing here. An account that is no client's is taken for a spouse's.
        other_clients = self._clients - {name}
        return self._own_files(name) + [fill for fill in self._shared_trades if fill.account not in other_clients]

    def _recent_trades_of_member(self, name: str, members: list[str]) -> list[Transaction]:
        """A member's part of its household's trades in files. Each row goes to one book, which all the others see."""
        files = dict.fromkeys(path for member in members for path in self.settings(member).trades)
        rows = [fill for path in files for fill in self._read(beside(self.study.path.parent, path))]
        trades = [fill for fill in rows + self._shared_trades if fill.account == name]

        earlier = {path for member in members[: members.index(name)] for path in self.settings(member).trades}
        trades += [fill for fill in self._own_files(name, but=earlier) if fill.account not in members]
        if name == members[0]:
            other_clients = self._clients - set(self._live.household_of(name))
            trades += [fill for fill in self._shared_trades if fill.account not in (*members, *other_clients)]
        return trades

    def _own_files(self, name: str, but: Collection[str] = ()) -> list[Transaction]:
        paths = [path for path in self.settings(name).trades if path not in but]
        return [fill for path in paths for fill in self._read(beside(self.study.path.parent, path))]

    @cached_property
    def _clients(self) -> set[str]:
        given = [] if self.request.exports is None else self.request.exports.names
        return {*self.names, *given, *self.records} - {UNNAMED}

    def _note_recent_trades(self, name: str, found: Reconciliation, trades: list[Transaction]) -> None:
        by_account = defaultdict(list)
        for trade in trades:
            if trade.date <= self.today:
                by_account[trade.account].append(trade)
        for account, rows in by_account.items():
            whose = self._whose(account, name, is_the_only_one=len(by_account) == 1)
            found.notes += note_recent_trades(found.book, self.books.market, self.today, rows, whose)
        if not found.book.lots.sheltered:
            found.notes += self._unknown_tax_history(name, found.opened)

    def _whose(self, in_file: str, name: str, *, is_the_only_one: bool) -> Whose:
        """Whether the trades that a file lists under one account are those of the account `name`."""
        if name in (in_file, HOUSEHOLD):
            return Whose.OWN
        if not in_file:
            return Whose.UNSTATED
        if name != UNNAMED or not is_the_only_one:
            return Whose.OTHER
        is_known_as = self.record(name).has_book and in_file in self.books.journal.names_in_files(name)
        return Whose.OWN if is_known_as else Whose.UNSURE

    def _unknown_tax_history(self, name: str, opened: dt.date | None) -> list[Finding]:
        unknown = []
        if opened is None or (self.date - opened).days < WASH_DAYS:
            unknown.append(f"this account's sales of the last {WASH_DAYS} days")
        if not self._live.household_of(name):
            unknown.append("the trades of a spouse's or a retirement account")

        found = []
        if unknown and not (self.settings(name).trades or self.request.trades or self._live.trades):
            text = (
                f"with no trade history, it could not check for wash sales against {', nor '.join(unknown)}: "
                "give them with --trades"
            )
            found.append(Finding.note("no_trade_history", text))
        if opened is None or opened > dt.date(self.date.year, 1, 7):
            before = "" if opened is None else f" before {opened}"
            text = (
                f"gains realised earlier this year{before} are not known: "
                f"count them as `outside_gains = {{ {self.date.year} = ... }}`"
            )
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
