"""Reconciliation: what one real account holds today, by its export, the journal or both, and what does not fit.

This module finds the facts. `signals/holds.py` decides which of them hold an account's orders.
"""

import datetime as dt
from dataclasses import dataclass, field, replace
from enum import StrEnum

from backtest.errors import StudyError
from backtest.live.accounts.book import Book
from backtest.live.accounts.bookkeeper import Bookkeeper, BookRules, Difference
from backtest.live.accounts.books import Books
from backtest.live.accounts.exports import Export
from backtest.live.accounts.precision import HALF_A_CENT
from backtest.live.accounts.recent_trades import Whose, note_recent_trades
from backtest.live.accounts.transactions import FarOffFill
from backtest.live.journal.entries import AccountHistory, AccountRecord, StatedHoldings, Transaction
from backtest.market.actions import Action, ActionKind
from backtest.study.source import reader_findings
from data_store.core import Finding, listed

_OVERDRAFT = 0.01
"""The share of an account's value that is more than prices which move before the fill would explain."""
_NEWS_LASTS = dt.timedelta(days=100)
"""For how long a corporate action is among an account's notes. That spans a quarter between two signals."""


class Source(StrEnum):
    """Where an account's holdings come from. One that cannot be read is an error: no source stands in for another."""

    SIMULATED = "simulated"
    """The study's own backtest, run up to the date."""
    EXPORT = "export"
    """The holdings that were given, for an account that has no book in the journal."""
    JOURNAL = "journal"
    """The book that the journal's entries add up to. An export that is given is checked against it."""


@dataclass
class Reconciliation:
    """An account's book today, and the facts that cast doubt on it."""

    source: Source
    book: Book
    export: StatedHoldings | None = None
    """The export that was given, unless the journal had it already."""
    history: AccountHistory = field(default_factory=AccountHistory)
    """Its recent entries, up to today."""
    opened: dt.date | None = None
    """The day on which the journal's book opens, if it has one."""
    receivable: float = 0.0
    differences: list[Difference] = field(default_factory=list)
    far_off: list[FarOffFill] = field(default_factory=list)
    actions_since_export: list[Action] = field(default_factory=list)
    """The splits, spin-offs and mergers of its holdings that came after its export."""
    actions_since_bar: list[Action] = field(default_factory=list)
    """The splits, spin-offs and mergers since the study's last bar, as in the middle of a week or a month."""
    undeclared: list[Action] = field(default_factory=list)
    """The large distributions and odd splits of its holdings, whose new shares the book cannot know."""
    actions_not_in_data: list[Transaction] = field(default_factory=list)
    """The broker's rows of splits and other actions that the data lacks."""
    last_export: dt.date | None = None
    """The day on which the broker last said what it holds."""
    oversold: list[str] = field(default_factory=list)
    is_overdrawn: bool = False
    notes: list[Finding] = field(default_factory=list)
    export_prices: dict[str, float] = field(default_factory=dict)
    """The price of a share, by symbol, where the export that was given shows one."""


@dataclass(frozen=True, eq=False)
class Reconciler:
    """Reconciles one account, on the date of a signal."""

    books: Books
    name: str
    record: AccountRecord
    date: dt.date
    """The signal's date."""
    today: dt.date
    """Nothing later is known: `--as-of`, or the clock's day."""
    last_orders: dt.date
    """The date of its last placed orders. The entries since then are always read."""

    def from_journal(self) -> Reconciliation:
        return self._finished(facts_of(self._keeper().replay(self.today), self.date))

    def from_last_export(self, export: StatedHoldings) -> Reconciliation:
        """An account that has no book yet, from the export of an earlier run and the dividends since."""
        return self._finished(facts_of(self._keeper_from(export).replay(self.today), self.date))

    def with_export(self, export: Export, *, is_standing: bool) -> Reconciliation:
        """`is_standing` says that the export is that of `[live] holdings`, which is not new just for being there."""
        export_date = export.date(self.today)
        stated = export.as_entry(self.name, min(export_date, self.date), self.books.market.settings.data)
        if self._rules.tax.applies:
            self._refuse_later_lots(stated)

        if self.record.opened is not None and self.record.opened <= self.today:
            found = self._checked_against_journal(stated, export_date, is_standing)
        else:
            found = self._from_export(stated)
        if stated.own_date and stated.own_date > self.today:
            text = f"the holdings are dated {stated.own_date}, and are taken for those of {self.today}"
            found.notes.append(Finding.warning("later_export", text))
        found.notes += reader_findings(export.holdings.notes)
        for symbol, price in export.holdings.prices.items():
            found.export_prices[self.books.market.own_symbol(symbol, stated.date)] = price
        return self._finished(found)

    @property
    def _rules(self) -> BookRules:
        return BookRules.of(self.books.study, self.name)

    def _keeper(self, before: dt.date = dt.date.max) -> Bookkeeper:
        return self.books.from_checkpoint(self.name, self.today, before, since=self.last_orders)

    def _keeper_from(self, export: StatedHoldings) -> Bookkeeper:
        """A bookkeeper for an account that has no entries but this export."""
        numbers = self.books.asset_numbers(self.name)
        return Bookkeeper(self.books.market, AccountHistory([export]), self._rules, asset_numbers=numbers)

    def _finished(self, found: Reconciliation) -> Reconciliation:
        market = self.books.market
        later = self.books.journal.first_transaction_after(self.name, self.today) if self.record.last_fill else None
        if later is not None:
            text = f"the fills of {later} and later are left out, so these orders may be filled already"
            found.notes.append(Finding.warning("later_fills", text))
        # Holdings that still list what a merger has ended are from before it, whatever their date.
        merged = market.endings(found.book.shares, self.today, ActionKind.MERGER)
        found.actions_since_export = list(dict.fromkeys([*found.actions_since_export, *merged]))
        last_bar = market.market.timeline.days[-1].item()
        found.actions_since_bar = [each for each in market.actions(last_bar, self.today) if each.changes_shares]
        return found

    def _refuse_later_lots(self, stated: StatedHoldings) -> None:
        for lot in stated.lots:
            if lot.acquired is not None and lot.acquired > self.today.isoformat():
                raise StudyError(
                    f"the holdings have a lot of '{lot.symbol}' bought on {lot.acquired}, after {self.today}: "
                    "ask for a later date with --as-of, or give the holdings of that time"
                )

    def _from_export(self, stated: StatedHoldings) -> Reconciliation:
        """The export alone, with its shares taken as they count today."""
        market = self.books.market
        keeper = self._keeper_from(replace(stated, date=self.date)).replay(self.date)
        notes = [finding for _, finding in keeper.state.actions.told]
        names = {symbol: market.own_symbol(symbol, stated.date) for symbol in stated.shares}
        for symbol, name in names.items():
            if name != symbol:
                notes.append(Finding.note(ActionKind.RENAME, f"it was renamed from {symbol}").about(name))

        since = market.actions(stated.date, self.today)
        missed = [each for each in since if each.changes_shares and each.symbol in names.values()]
        return Reconciliation(
            Source.EXPORT, keeper.book, stated, actions_since_export=missed, last_export=stated.date, notes=notes
        )

    def _checked_against_journal(
        self, stated: StatedHoldings, export_date: dt.date, is_standing: bool
    ) -> Reconciliation:
        """Compare an export with the book of its own date, and let the book go on from it."""
        keeper = self._keeper(before=dt.date.max if is_standing else stated.date)
        if is_standing and stated.date <= keeper.state.date and not _is_known(stated, keeper.history):
            keeper = self._keeper(before=stated.date)
        is_known = _is_known(stated, keeper.history)
        is_given_again = is_known and (is_standing or stated.own_date is not None)
        if is_given_again or export_date < keeper.state.opening.date:
            return self._passing_over_export(keeper)

        # It may show transactions from after the signal's date, if they were made before it was.
        shown = [each.date for each in keeper.transactions if each.date <= export_date]
        placed = replace(stated, date=max([stated.date, keeper.state.date, *shown]), last_fill=self.record.last_fill)
        keeper.add_export(placed)
        differences = keeper.replay(placed.date).differences
        if is_known and not differences:
            return self._passing_over_export(self._keeper())

        found = facts_of(keeper.replay(self.today), self.date)
        found.export = placed
        found.differences = differences
        return found

    def _passing_over_export(self, keeper: Bookkeeper) -> Reconciliation:
        found = facts_of(keeper.replay(self.today), self.date)
        text = "the holdings are not new, so the journal's are used: they have the fills and dividends since"
        found.notes.append(Finding.note("export_not_new", text))
        return found


def _is_known(export: StatedHoldings, history: AccountHistory) -> bool:
    """Whether the journal has this export already. One that was voided does not come back by being given again."""
    return any(export.says_the_same(each) for each in (*history.holdings, *history.void_holdings))


def facts_of(keeper: Bookkeeper, date: dt.date) -> Reconciliation:
    """A book that has been brought up to a date, with what is doubtful about it."""
    state = keeper.state
    book = state.book
    opening = state.opening
    before_opening = [each for each in keeper.transactions if opening.includes(each)]
    note_recent_trades(book, keeper.market, state.date, before_opening, Whose.OWN)

    # A short or a loan that the broker's last export showed is no fault of the entries.
    shown = state.last_export
    oversold = [symbol for symbol, shares in book.shares.items() if shares < 0 <= shown.shares.get(symbol, 0)]
    overdraft = min(shown.cash, 0.0) - book.cash - keeper.receivable
    return Reconciliation(
        Source.JOURNAL,
        book,
        history=keeper.history,
        opened=opening.date,
        receivable=keeper.receivable,
        far_off=state.far_off,
        undeclared=state.actions.undeclared,
        actions_not_in_data=state.actions.missing_from_data(keeper.market),
        last_export=shown.date,
        oversold=oversold,
        is_overdrawn=overdraft > max(_OVERDRAFT * keeper.value(date), HALF_A_CENT),
        notes=_notes_of(keeper, date),
    )


def _notes_of(keeper: Bookkeeper, date: dt.date) -> list[Finding]:
    notes = [finding for day, finding in keeper.state.doubts if day.year == date.year]
    notes += [finding for day, finding in keeper.state.actions.told if day > date - _NEWS_LASTS]
    strays = [f"{each.id} ({each.symbol} on {each.date})" for each in keeper.stray_cancellations]
    if strays:
        text = f"the broker's cancellations {listed(strays)} match no recorded trade, and are not booked"
        notes.append(Finding.warning("cancellation_unmatched", text))
    tax = keeper.rules.tax
    is_chosen = keeper.rules.keep_old_lots or "broker_lots" in tax.model_fields_set
    if keeper.state.has_old_sales and tax.applies and tax.lots != tax.broker_lots and not is_chosen:
        text = (
            "sales that release 0.2 recorded, and that named no lots, now take the oldest first, as brokers do: "
            "confirm that with `[tax] broker_lots`, or keep the old gains with `[live] keep_old_lots = true`"
        )
        notes.append(Finding.warning("old_sales_rebooked", text))
    return notes
