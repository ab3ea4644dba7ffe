"""The books of a study's accounts: each one's entries from the journal, in the hands of a bookkeeper."""

import datetime as dt
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property

from backtest.errors import StudyError
from backtest.live.accounts.bookkeeper import INSTRUCTION_LASTS, Bookkeeper, BookRules, BookState, begins_empty
from backtest.live.accounts.checkpoints import Checkpoint, Checkpoints
from backtest.live.accounts.households import MemberBookkeeper, members_of
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import AccountHistory, AccountRecord
from backtest.study.file import Study
from data_store.core import EntryKind, listed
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

    def keeper_of(self, account: str, history: AccountHistory, until: dt.date) -> Bookkeeper:
        """Likewise, from a whole history up to a date that has been read already."""
        self._require_opening(account, history, until)
        histories = {}
        for name in members_of(self.study, account) or [account]:
            own = history if name == account else self.journal.history(name).until(until)
            if _has_opening(own):
                histories[name] = own
        return self._keeper(account, histories, {})

    def _keeper(
        self, account: str, histories: Mapping[str, AccountHistory], states: Mapping[str, BookState]
    ) -> Bookkeeper:
        """The account's bookkeeper, in step with the other members in `histories`. With no `states` the books open."""
        numbers = self.asset_numbers(account)

        def arguments(name: str) -> tuple[MarketData, AccountHistory, BookRules, BookState | None, dict[str, int]]:
            return self.market, histories[name], BookRules.of(self.study, name), states.get(name), numbers

        if not members_of(self.study, account):
            return Bookkeeper(*arguments(account))
        household = {name: None if name == account else Bookkeeper(*arguments(name)) for name in histories}
        return MemberBookkeeper(*arguments(account), household)

    def asset_numbers(self, account: str) -> dict[str, int]:
        """The numbering of symbols for a new book of this account. The members of a household share one."""
        members = self.study.sections["live"].household_of(account)
        if not members:
            return dict(self.market.asset_numbers)
        return self._numbers_by_household.setdefault(members, dict(self.market.asset_numbers))

    def _require_opening(self, account: str, history: AccountHistory, until: dt.date) -> None:
        if not _has_opening(history):
            opened = self.journal.accounts()[account].opened
            if opened is not None and opened > until:
                raise StudyError(f"the book of '{account}' opens on {opened}, after {until}: ask for a later date")
            raise StudyError(
                f"the holdings that opened the book of '{account}' are void: give the right ones with "
                "`backtest fills --opening FILE`, or void its other entries too"
            )

    def from_checkpoint(
        self, account: str, until: dt.date, before: dt.date = dt.date.max, since: dt.date = dt.date.max
    ) -> Bookkeeper:
        """A bookkeeper as far on as it may safely start, which is earlier than `before`.

        It has the entries up to `until`, from there or from `since`. Its checkpoint is moved on, if that is due.
        """
        rules = {name: BookRules.of(self.study, name) for name in members_of(self.study, account) or [account]}
        if rules[account].keep_old_lots:  # The old rules look back without limit.
            return self.from_opening(account, until)
        keeper = self._resumed(account, rules, until, before, since) or self.from_opening(account, until)

        # Month-ends, so that it moves on once a month however often it is asked for.
        settled = (min(until, self.market.days[-1]) - _SETTLED_AFTER).replace(day=1) - dt.timedelta(days=1)
        keepers = keeper.household if isinstance(keeper, MemberBookkeeper) else {account: keeper}
        if self.saves_checkpoints and max(each.state.date for each in keepers.values()) < settled < before:
            keeper.replay(settled)
            if keeper.state.date == settled:  # An account that is closed stops earlier.
                for each in keepers.values():
                    each.forget_the_past()
                self._checkpoints.save(rules, Checkpoint(settled, {name: each.state for name, each in keepers.items()}))
        return keeper

    def _resumed(
        self, account: str, rules: Mapping[str, BookRules], until: dt.date, before: dt.date, since: dt.date
    ) -> Bookkeeper | None:
        """The bookkeeper at its checkpoint. None if it has none that can be used."""
        checkpoint = self._checkpoints.load(rules)
        if checkpoint is None or checkpoint.date >= min(before, until) or account not in checkpoint.states:
            return None
        after = min(checkpoint.date, since) - INSTRUCTION_LASTS
        histories = {name: self.journal.history(name, after).until(until) for name in rules}
        for name, history in histories.items():
            # A cancellation may undo a trade that the checkpoint has already.
            if any(each.kind == EntryKind.CANCELLATION for each in history.transactions):
                return None
            # The lots of a member who has joined since may wash earlier losses.
            if name not in checkpoint.states and (history.holdings or history.transactions):
                return None
        if members_of(self.study, account) and not _share_numbers(checkpoint, self.asset_numbers(account)):
            return None
        return self._keeper(account, {name: histories[name] for name in checkpoint.states}, checkpoint.states)


def _share_numbers(checkpoint: Checkpoint, numbers: dict[str, int]) -> bool:
    """Let a checkpoint's books share their household's numbering of symbols. False if the two disagree."""
    for state in checkpoint.states.values():
        saved = state.book.asset_numbers
        if any(one != other for one, other in zip(saved, numbers, strict=False)):
            return False
        numbers.update(saved)
        state.book.asset_numbers = numbers
    return True


def _has_opening(history: AccountHistory) -> bool:
    begins_with_a_deposit = bool(history.transactions) and begins_empty(history.transactions)
    return bool(history.holdings) or begins_with_a_deposit


def chosen_account(study: Study, records: dict[str, AccountRecord], account: str | None) -> str:
    """The account with a book that a command is about: the one that it names, or else the only one."""
    names = [name for name, record in records.items() if record.has_book]
    if not names:
        raise StudyError(
            f"no fills are recorded for {study.path}: see `backtest fills`; for a backtest's report, `backtest run`"
        )
    return one_account(names, account)


def one_account(names: Collection[str], account: str | None) -> str:
    """The one of these accounts that a command names, or else the only one."""
    if account is None and len(names) > 1:
        raise StudyError(f"the journal keeps {listed(names)}: choose one with --account")
    if account is not None and account not in names:
        raise StudyError(f"--account: the journal keeps no '{account}'; {nearest(account, names)}")
    return account or next(iter(names))
