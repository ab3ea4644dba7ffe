"""The books of a study's accounts: each one's entries from the journal, in the hands of a bookkeeper."""

import datetime as dt
from dataclasses import dataclass, field
from functools import cached_property

from backtest.errors import StudyError
from backtest.live.accounts.bookkeeper import INSTRUCTION_LASTS, Bookkeeper, BookRules, begins_empty
from backtest.live.accounts.checkpoints import Checkpoints
from backtest.live.accounts.households import MemberBookkeeper, members_of
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import AccountRecord, History
from backtest.study.file import Study
from data_store.core import listed
from strategies.core import nearest

_SETTLED_AFTER = dt.timedelta(days=100)
"""Entries seldom arrive later than this, so a checkpoint of that age is seldom made in vain."""


@dataclass(frozen=True, eq=False)
class Books:
    """Gives the bookkeeper of any account of one study."""

    study: Study
    journal: AccountJournal
    market: MarketData
    saves_checkpoints: bool = True
    _numbers_by_household: dict[tuple[str, ...], dict[str, int]] = field(default_factory=dict)

    @cached_property
    def _checkpoints(self) -> Checkpoints:
        return Checkpoints(self.journal, self.market)

    def from_opening(self, account: str, until: dt.date) -> Bookkeeper:
        """A bookkeeper at the account's opening, with its entries up to a date. It will see every sale and posting."""
        return self.keeper_of(account, self.journal.history(account).until(until), until)

    def keeper_of(self, account: str, history: History, until: dt.date) -> Bookkeeper:
        """Likewise, from a whole history up to a date that has been read already."""
        self._require_opening(account, history, until)
        rules = BookRules.of(self.study, account)
        members = members_of(self.study, account)
        if not members:
            return Bookkeeper(self.market, history, rules)

        household: dict[str, Bookkeeper | None] = {}
        for name in members:
            if name == account:
                household[name] = None
            elif other := self._other_member(name, until):
                household[name] = other
        return MemberBookkeeper(self.market, history, rules, self.asset_numbers(account), household)

    def asset_numbers(self, account: str) -> dict[str, int]:
        """The numbering of symbols for a new book of this account. The members of a household share one."""
        members = self.study.sections["live"].household_of(account)
        if not members:
            return dict(self.market.asset_numbers)
        return self._numbers_by_household.setdefault(members, dict(self.market.asset_numbers))

    def _other_member(self, name: str, until: dt.date) -> Bookkeeper | None:
        """The bookkeeper of another member of a household. None if that has no book by then."""
        history = self.journal.history(name).until(until)
        if not _has_opening(history):
            return None
        return Bookkeeper(self.market, history, BookRules.of(self.study, name), asset_numbers=self.asset_numbers(name))

    def _require_opening(self, account: str, history: History, until: dt.date) -> None:
        if not _has_opening(history):
            opened = self.journal.accounts()[account].opened
            if opened is not None and opened > until:
                raise StudyError(f"the book of '{account}' opens on {opened}, after {until}: ask for a later date")
            raise StudyError(
                f"the holdings that opened the book of '{account}' are void: give the right ones with "
                "`backtest fills --opening FILE`, or void its other entries too"
            )

    def from_checkpoint(self, account: str, until: dt.date, before: dt.date) -> Bookkeeper:
        """A bookkeeper as far on as it may safely start, which is earlier than `before`.

        It has the entries from there up to `until`. Its checkpoint is moved on, if that is due.
        """
        rules = BookRules.of(self.study, account)
        # The old rules look back without limit, and a member's book depends on the entries of the others too.
        if rules.keep_old_lots or members_of(self.study, account):
            return self.from_opening(account, until)
        keeper = self._resumed(account, rules, until, before) or self.from_opening(account, until)

        # Month-ends, so that it moves on once a month however often it is asked for.
        settled = (min(until, self.market.days[-1]) - _SETTLED_AFTER).replace(day=1) - dt.timedelta(days=1)
        if self.saves_checkpoints and keeper.state.date < settled < before:
            keeper.replay(settled)
            if keeper.state.date == settled:
                instructions = keeper.history.lot_instructions
                recent = {each.trade_list for each in instructions if each.date >= settled - INSTRUCTION_LASTS}
                self._checkpoints.save(account, rules, keeper.state, recent)
        return keeper

    def _resumed(self, account: str, rules: BookRules, until: dt.date, before: dt.date) -> Bookkeeper | None:
        state = self._checkpoints.load(account, rules)
        if state is None or state.date >= min(before, until):
            return None
        history = self.journal.history(account, after=state.date - INSTRUCTION_LASTS).until(until)
        keeper = Bookkeeper(self.market, history, rules, state)
        # A cancellation may undo a trade that the checkpoint has already.
        has_cancellation = len(keeper.transactions) < len(history.transactions) or keeper.stray_cancellations
        return None if has_cancellation else keeper


def _has_opening(history: History) -> bool:
    begins_with_a_deposit = bool(history.transactions) and begins_empty(history.transactions)
    return bool(history.holdings) or begins_with_a_deposit


def chosen_account(study: Study, records: dict[str, AccountRecord], account: str | None) -> str:
    """The account with a book that a command is about: the one that it names, or else the only one."""
    names = [name for name, record in records.items() if record.has_book]
    if not names:
        raise StudyError(
            f"no fills are recorded for {study.path}: see `backtest fills`; for a backtest's report, `backtest run`"
        )
    if account is None and len(names) > 1:
        raise StudyError(f"the journal keeps {listed(names)}: choose one with --account")
    if account is not None and account not in names:
        raise StudyError(f"--account: the journal keeps no '{account}'; {nearest(account, names)}")
    return account or names[0]
