"""Reconciliation: what one real account holds today, by its export, the journal or both, and what does not fit.

This module finds the facts. `signals/holds.py` decides which of them hold an account's orders.
"""

import datetime as dt
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from backtest.errors import StudyError
from backtest.live.accounts.book import Book
from backtest.live.accounts.bookkeeper import Bookkeeper
from backtest.live.accounts.exports import Export
from backtest.live.accounts.market_data import ActionKind, CorporateAction, MarketData
from backtest.live.journal.entries import History, StatedHoldings
from backtest.settings import Tax
from backtest.study.source import reader_findings
from data_store.core import Finding

_PAID_WITHIN = dt.timedelta(days=45)
"""The book has a dividend from its ex-date, and the broker from when it is paid."""
_CASH_TOLERANCE = 0.001
"""The share of the account's value by which an export's cash may differ, for interest and fees."""
_OVERDRAFT = 0.01
"""The share of its value that is more than prices which move before the fill would explain."""
_SHARES_TOLERANCE = 1e-4
"""Brokers round fractions of a share. Of a very small position, a thousandth is allowed."""


class Source(StrEnum):
    """Where an account's holdings come from. One that cannot be read is an error: no source stands in for another."""

    SIMULATED = "simulated"
    """The study's own backtest, run up to the date."""
    EXPORT = "export"
    """The holdings that were given, for an account that has no book in the journal."""
    JOURNAL = "journal"
    """The book that the journal's entries add up to. An export that is given is checked against it."""


class Difference(NamedTuple):
    """A position, or the cash, that an export and the book disagree on."""

    symbol: str | None
    """None for the cash."""
    in_export: float
    in_book: float

    def __str__(self) -> str:
        if self.symbol is None:
            return f"cash {self.in_export:,.2f}, not {self.in_book:,.2f}"
        return f"{self.symbol} {self.in_export:,.12g}, not {self.in_book:,.12g}"


@dataclass
class Reconciliation:
    """An account's book today, and the facts that cast doubt on it."""

    source: Source
    book: Book
    export: StatedHoldings | None = None
    """The export that was given, unless the journal had it already."""
    opened: dt.date | None = None
    """The day on which the journal's book opens, if it has one."""
    differences: list[Difference] = field(default_factory=list)
    actions_since_export: list[CorporateAction] = field(default_factory=list)
    """The splits and spin-offs of its holdings that came after its export."""
    actions_since_bar: list[CorporateAction] = field(default_factory=list)
    """The splits and spin-offs since the study's last bar, as in the middle of a week or a month."""
    spin_offs: list[CorporateAction] = field(default_factory=list)
    """Those whose new shares the book cannot know."""
    oversold: list[str] = field(default_factory=list)
    is_overdrawn: bool = False
    notes: list[Finding] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Reconciler:
    """Reconciles the accounts of one run."""

    market: MarketData
    date: dt.date
    """The signal's date."""
    today: dt.date
    """Nothing later is known: `--as-of`, or the clock's day."""
    exports_are_standing: bool
    """Whether the exports are those of `[live] holdings`, which are not new just for being there."""

    def reconcile(self, name: str, export: Export | None, history: History, tax: Tax) -> Reconciliation:
        known = replace(
            history,
            holdings=[each for each in history.holdings if each.date <= self.today],
            fills=[each for each in history.fills if each.date <= self.today],
        )
        found = self._from_journal(known, tax) if export is None else self._with_export(name, export, known, tax)

        later = [fill.date for fill in history.fills if fill.date > self.today]
        if later:
            text = f"the fills of {later[0]} and later are left out, so these orders may be filled already"
            found.notes.append(Finding.warning("later_fills", text))
        last_bar = self.market.plan.market.timeline.days[-1].item()
        found.actions_since_bar = [each for each in self.market.actions(last_bar, self.today) if each.changes_shares]
        return found

    def _with_export(self, name: str, export: Export, history: History, tax: Tax) -> Reconciliation:
        export_date = export.date(self.today)
        stated = export.as_entry(name, min(export_date, self.date), self.market.plan.settings.data)
        if tax.applies:
            self._refuse_later_lots(stated)

        if history.has_book:
            found = self._checked_against_journal(stated, export_date, history, tax)
        else:
            found = self._from_export(stated, tax)
        if stated.own_date and stated.own_date > self.today:
            text = f"the holdings are dated {stated.own_date}, and are taken for those of {self.today}"
            found.notes.append(Finding.warning("later_export", text))
        found.notes += reader_findings(export.holdings.notes)
        return found

    def _refuse_later_lots(self, stated: StatedHoldings) -> None:
        for lot in stated.lots:
            if lot.acquired is not None and lot.acquired > self.today.isoformat():
                raise StudyError(
                    f"the holdings have a lot of '{lot.symbol}' bought on {lot.acquired}, after {self.today}: "
                    "ask for a later date with --as-of, or give the holdings of that time"
                )

    def _from_export(self, stated: StatedHoldings, tax: Tax) -> Reconciliation:
        """The export alone, with its shares taken as they count today."""
        as_of_today = History([replace(stated, date=self.date)])
        book = Bookkeeper(self.market, as_of_today, tax).replay(self.date)
        since = self.market.actions(stated.date, self.today)
        missed = [each for each in since if each.changes_shares and each.symbol in stated.shares]
        return Reconciliation(Source.EXPORT, book, stated, actions_since_export=missed)

    def _from_journal(self, history: History, tax: Tax) -> Reconciliation:
        keeper = Bookkeeper(self.market, history, tax)
        book = keeper.replay(self.today)
        opening = history.holdings[0]
        book.note_recent_trades([fill for fill in history.fills if opening.includes(fill)], [opening.account])

        # A short or a loan that the broker's last export showed is no fault of the entries.
        latest = max(history.holdings, key=lambda each: (each.date, each.last_fill))
        oversold = [symbol for symbol, shares in book.shares.items() if shares < 0 <= latest.shares.get(symbol, 0)]
        overdraft = min(latest.cash, 0.0) - book.cash
        return Reconciliation(
            Source.JOURNAL,
            book,
            opened=opening.date,
            spin_offs=keeper.spin_offs,
            oversold=oversold,
            is_overdrawn=overdraft > _OVERDRAFT * keeper.value(self.date),
        )

    def _checked_against_journal(
        self, stated: StatedHoldings, export_date: dt.date, history: History, tax: Tax
    ) -> Reconciliation:
        """Compare an export with the book of its own date, and let the book go on from it."""
        is_known = any(stated.says_the_same(each) for each in history.holdings)
        is_given_again = is_known and (self.exports_are_standing or stated.own_date is not None)
        if is_given_again or export_date < history.holdings[0].date:
            return self._passing_over_export(history, tax)

        comparisons = [self._compare(stated, export_date, export_date, history, tax)]
        if stated.own_date is not None:
            # A dated export may be from before that day's trading.
            comparisons.append(self._compare(stated, export_date, export_date - dt.timedelta(days=1), history, tax))
        differences, placed = min(comparisons, key=lambda comparison: len(comparison[0]))
        if is_known and not differences:
            return self._passing_over_export(history, tax)

        found = self._from_journal(replace(history, holdings=[*history.holdings, placed]), tax)
        found.export = placed
        found.differences = differences
        return found

    def _passing_over_export(self, history: History, tax: Tax) -> Reconciliation:
        found = self._from_journal(history, tax)
        text = "the holdings are not new, so the journal's are used: they have the fills and dividends since"
        found.notes.append(Finding.note("export_not_new", text))
        return found

    def _compare(
        self, stated: StatedHoldings, date: dt.date, fills_until: dt.date, history: History, tax: Tax
    ) -> tuple[list[Difference], StatedHoldings]:
        """How an export differs from the book of `date`, if it shows the fills up to `fills_until`.

        Also returns the export with its place among the entries, which is just after those fills.
        """
        fills = [fill for fill in history.fills if fill.date <= fills_until]
        keeper = Bookkeeper(self.market, replace(history, fills=fills), tax)
        keeper.replay(date)
        previous = [each for each in history.holdings if each.date <= date][-1]
        differences = self._share_differences(stated, keeper) + self._cash_difference(stated, keeper, previous)

        dated = max(stated.date, fills[-1].date) if fills else stated.date
        last_fill = max((fill.number for fill in fills if fill.date == dated), default=0)
        return differences, replace(stated, date=dated, last_fill=last_fill)

    def _share_differences(self, stated: StatedHoldings, keeper: Bookkeeper) -> list[Difference]:
        found = []
        for symbol in sorted({*stated.shares, *keeper.book.shares}):
            in_export = stated.shares.get(symbol, 0.0)
            in_book = keeper.book.shares.get(symbol, 0.0)
            may_be_spun_off = bool(keeper.spin_offs) and not in_book
            if abs(in_export - in_book) > min(_SHARES_TOLERANCE, abs(in_book) / 1000) and not may_be_spun_off:
                found.append(Difference(symbol, in_export, in_book))
        return found

    def _cash_difference(
        self, stated: StatedHoldings, keeper: Bookkeeper, previous: StatedHoldings
    ) -> list[Difference]:
        if keeper.spin_offs:
            return []
        # This export may lack the latest dividends, and may have those that the previous one lacked.
        unpaid = sum(abs(amount) for date, amount in keeper.dividends if date > stated.date - _PAID_WITHIN)
        paid_late = sum(
            abs(previous.shares.get(each.symbol, 0)) * each.amount
            for each in self.market.actions(previous.date - _PAID_WITHIN, previous.date)
            if each.kind == ActionKind.DIVIDEND
        )
        tolerance = _CASH_TOLERANCE * abs(keeper.value(stated.date))
        if -unpaid - tolerance <= stated.cash - keeper.book.cash <= paid_late + tolerance:
            return []
        return [Difference(None, stated.cash, keeper.book.cash)]
