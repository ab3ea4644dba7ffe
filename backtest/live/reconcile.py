"""What one real account holds today, by its export, the journal or both, and why that may be wrong."""

import datetime as dt
from collections.abc import Collection
from dataclasses import dataclass, field, replace

from backtest.engine.taxation import may_short
from backtest.errors import StudyError
from backtest.live.book import Book
from backtest.live.bookkeeping import Action, Bookkeeper, Replayed, is_in
from backtest.live.exports import Export
from backtest.live.journal.accounts import History
from backtest.live.journal.rows import Statement
from backtest.settings import Tax
from backtest.study.source import reader_warnings
from data_store.core import listed

_FRESH_DAYS, _OLD_DAYS = 7, 100
_MOST_DIFFERENCES = 12
_PAID_WITHIN = dt.timedelta(days=45)
"""The book has a dividend from its ex-date, and the broker from when it is paid."""
_CASH_TOLERANCE = 0.001
"""Of the account's value, for interest and fees."""
_OVERDRAFT = 0.01
"""Of its value: more than prices that move before the fill would explain."""
_SHARES_TOLERANCE = 1e-4
"""Brokers round fractions of a share. Of a very small position, a thousandth is allowed."""


@dataclass
class Reconciled:
    book: Book
    statement: Statement | None = None
    """The export, unless the journal had it already."""
    kept_since: dt.date | None = None
    """From when the journal keeps the book, if it does."""
    differences: list[str] = field(default_factory=list)
    """Between the export and the journal. They hold a signal even if it has no orders."""
    doubts: list[str] = field(default_factory=list)
    """They hold its orders."""
    notes: list[str] = field(default_factory=list)
    unpriced_actions: list[Action] = field(default_factory=list)
    """The splits and spin-offs since the study's last bar, as in the middle of a week or a month."""

    def mispriced(self, symbols: Collection[str]) -> list[str]:
        changed = [each for each in self.unpriced_actions if each.symbol in symbols]
        return [f"the study's last closes are from before {_named(changed)}: wait for its next bar"][: len(changed)]


@dataclass(frozen=True, eq=False)
class Reconciler:
    keeper: Bookkeeper
    date: dt.date
    """The signal's."""
    today: dt.date
    """Nothing later is known: `--as-of`, or the clock's day."""
    last_rebalance: dt.date
    standing: bool
    """Whether the exports are those of `[live] holdings`, which are not new just for being there."""

    def __call__(self, name: str, export: Export | None, history: History, tax: Tax) -> Reconciled:
        found = self._as_known_today(name, export, history, tax)
        if later := [fill.date for fill in history.fills if fill.date > self.today]:
            found.notes.append(f"the fills of {later[0]} and later are left out, so these orders may be filled already")
        priced_on = self.keeper.plan.market.timeline.days[-1].item()
        found.unpriced_actions = [
            each for each in self.keeper.actions(priced_on, self.today) if each.kind != "dividend"
        ]
        return found

    def _as_known_today(self, name: str, export: Export | None, history: History, tax: Tax) -> Reconciled:
        history = replace(
            history,
            statements=[each for each in history.statements if each.date <= self.today],
            fills=[each for each in history.fills if each.date <= self.today],
        )
        if export is None:
            return self._from_journal(history, tax)
        statement = export.statement(name, min(export.date(self.today), self.date), self.keeper.plan.settings.data)
        if tax.applies and (late := [lot for lot in statement.lots if (lot[2] or "") > self.today.isoformat()]):
            raise StudyError(
                f"the holdings have a lot of '{late[0][0]}' bought on {late[0][2]}, after {self.today}: "
                "ask for a later date with --as-of, or give the holdings of that time"
            )
        if history.statements:
            found = self._compared(statement, export.date(self.today), history, tax)
        else:
            found = self._from_export(statement, tax)
        if statement.stated and statement.stated > self.today.isoformat():
            found.notes.append(f"the holdings are dated {statement.stated}, and are taken for those of {self.today}")
        found.notes += reader_warnings(export.holdings.notes)
        return found

    def _from_export(self, statement: Statement, tax: Tax) -> Reconciled:
        """Its shares are taken as they count today."""
        found = Reconciled(self.keeper.book_of(statement._replace(date=self.date), tax), statement)
        since = self.keeper.actions(statement.date, self.today)
        if changed := [each for each in since if each.kind != "dividend" and each.symbol in statement.shares]:
            found.doubts.append(f"the holdings are of {statement.date}, before {_named(changed)}: give them again")
        if statement.stated and (age := (self.date - statement.date).days) > _FRESH_DAYS:
            is_old = age > _OLD_DAYS or statement.date < self.last_rebalance
            (found.doubts if is_old else found.notes).append(
                f"the holdings are dated {statement.date}, {age:,} days before the signal: export them again"
            )
        return found

    def _from_journal(self, history: History, tax: Tax) -> Reconciled:
        state, first = self.keeper.replayed(history, tax, self.today), history.statements[0]
        state.book.heed([fill for fill in history.fills if is_in(first, fill)], own=[first.account])
        found = Reconciled(state.book, kept_since=first.date)
        if state.spin_offs:
            found.doubts.append(
                f"the journal cannot know what came of {_named(state.spin_offs)}: give the holdings again"
            )
        stated = max(history.statements, key=lambda each: (each.date, each.through))
        if oversold := [name for name, count in state.book.shares.items() if count < 0 <= stated.shares.get(name, 0)]:
            (found.notes if self._may_borrow else found.doubts).append(
                f"the journal has sold more of {listed(oversold)} than it held: record the fills that are missing"
            )
        overdraft = min(stated.cash, 0.0) - state.book.cash
        if overdraft > _OVERDRAFT * self.keeper.value(state.book, self.date) and not self._may_borrow:
            found.doubts.append(
                f"the journal's cash is {state.book.cash:,.2f}: record the deposit or sale that is missing"
            )
        return found

    @property
    def _may_borrow(self) -> bool:
        (strategy,) = self.keeper.plan.strategies.values()
        return strategy.leveraged or may_short(strategy)

    def _compared(self, statement: Statement, date: dt.date, history: History, tax: Tax) -> Reconciled:
        """The export is compared with the book of its own date, and the book goes on from it."""
        seen = any(map(statement.says_the_same, history.statements))
        if (seen and (self.standing or statement.stated)) or date < history.statements[0].date:
            return self._in_place_of_export(history, tax)
        tries, owed = [], self._owed_at([each for each in history.statements if each.date <= date][-1])
        # A dated export may be from before that day's trading.
        for last in (date, *[date - dt.timedelta(days=1)] * bool(statement.stated)):
            fills = [fill for fill in history.fills if fill.date <= last]
            state = self.keeper.replayed(replace(history, fills=fills), tax, date)
            dated = max([statement.date, *(fill.date for fill in fills[-1:])])
            through = max((fill.number for fill in fills if fill.date == dated), default=0)
            tries.append((self._differences(statement, state, owed), statement._replace(date=dated, through=through)))
        differences, statement = min(tries, key=lambda each: len(each[0]))
        if seen and not differences:
            return self._in_place_of_export(history, tax)
        found = self._from_journal(replace(history, statements=[*history.statements, statement]), tax)
        found.statement = statement
        if differences:
            if (more := len(differences) - _MOST_DIFFERENCES) > 1:  # The last stays, as it may be the cash.
                differences[_MOST_DIFFERENCES - 1 : -1] = [f"{more:,} more positions"]
            found.differences.append(
                f"the holdings differ from the journal's of '{statement.account}': {'; '.join(differences)}. "
                "Record what is missing with `backtest fills`, accept them with `backtest release`, or give --account"
            )
        return found

    def _in_place_of_export(self, history: History, tax: Tax) -> Reconciled:
        found = self._from_journal(history, tax)
        found.notes.append(
            "the holdings are not new, so the journal's are used: they have the fills and dividends since"
        )
        return found

    def _owed_at(self, statement: Statement) -> float:
        """The dividends that it may not have shown yet. The book went on from it, so it lacks them too."""
        recent = self.keeper.actions(statement.date - _PAID_WITHIN, statement.date)
        return sum(
            abs(statement.shares.get(each.symbol, 0)) * each.amount for each in recent if each.kind == "dividend"
        )

    def _differences(self, statement: Statement, state: Replayed, owed: float) -> list[str]:
        book, found = state.book, []
        for symbol in sorted({*statement.shares, *book.shares}):
            stated, kept = statement.shares.get(symbol, 0.0), book.shares.get(symbol, 0.0)
            spun_off = state.spin_offs and not kept
            if abs(stated - kept) > min(_SHARES_TOLERANCE, abs(kept) / 1000) and not spun_off:
                found.append(f"{symbol} {stated:,.12g}, not {kept:,.12g}")
        unpaid = sum(abs(amount) for date, amount in state.dividends if date > statement.date - _PAID_WITHIN)
        allowed = _CASH_TOLERANCE * abs(self.keeper.value(book, statement.date))
        if not -unpaid - allowed <= statement.cash - book.cash <= owed + allowed and not state.spin_offs:
            found.append(f"cash {statement.cash:,.2f}, not {book.cash:,.2f}")
        return found


def _named(actions: list[Action]) -> str:
    return listed(f"{each.symbol}'s {each.kind} on {each.date}" for each in actions)
