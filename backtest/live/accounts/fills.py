"""`backtest.record_fills`: recording a broker's history in the journal, each row once."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Unpack

import pandas as pd

from backtest.errors import StudyError
from backtest.live import clock
from backtest.live.accounts.books import Books
from backtest.live.accounts.exports import HOUSEHOLD, Exports, File, paths_of, read_exports
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.openings import Openings
from backtest.live.accounts.row_checks import checked_rows, far_off_warnings
from backtest.live.accounts.slippage import against_orders
from backtest.live.accounts.sources import name_in_journal
from backtest.live.accounts.transactions import transactions_of
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import AccountHistory, AccountRecord, Entry, StatedHoldings, Transaction
from backtest.study.file import Study, load_study
from backtest.study.source import reader_findings
from data_store import DataError, Trades, read_trades
from data_store.core import EntryKind, Finding, ReadKeywords, counted, listed
from strategies.core import nearest

_OPENINGS_LISTED = 3
_UNRECORDED = 10**15
"""The rows of a dry run are numbered from here, so that they come after every recorded one."""


@dataclass(frozen=True, eq=False)
class Recorded:
    """What recording a file did, or in a dry run would do.

    Attributes
    ----------
    new
        The transactions that were added. Each has an `id`, by which it can be voided.
    repeated
        The count of rows that the journal had already.
    orders
        A row for each order that the trades answer, with what is `filled` and `unfilled`, and its `slippage`.
    findings
        The warnings and notes, each with a `code`.
    read
        The file as it was read, with the rows that were left out.
    """

    new: list[Transaction]
    repeated: int
    orders: pd.DataFrame
    findings: list[Finding]
    read: Trades

    @property
    def notes(self) -> list[str]:
        """The findings, as text."""
        return [finding.message for finding in self.findings]


def record_fills(
    study: File,
    file: File,
    account: str | None = None,
    opening: File | Sequence[File] = (),
    *,
    dry_run: bool = False,
    **options: Unpack[ReadKeywords],
) -> Recorded:
    """Add a file's trades, flows, income and transfers to the study's journal. No row is recorded twice.

    An account's first rows also open its book. If the file cannot be trusted, nothing is recorded.

    Parameters
    ----------
    study
        The path of a study file.
    file
        A broker's history, or `date,symbol,shares,price` with a `CASH` row for each deposit or withdrawal.
    account
        Whose rows they are; or, in a file of several accounts, whose to take.
    opening
        Files of the holdings before an account's first rows. By default those of the signal that the rows answer.
    dry_run
        Say what would be recorded, and record nothing.
    **options
        The file reader's options, such as `date_order`.

    Examples
    --------
    >>> import backtest
    >>> with open("fills.csv", "w") as file:
    ...     _ = file.write("date,symbol,shares,price\\n2024-10-01,CASH,5000,\\n")
    >>> [each.id for each in backtest.record_fills("sample.toml", "fills.csv").new]
    ['F1']
    """
    loaded = load_study(study)
    journal = AccountJournal.of(loaded.path)
    trades = read_trades(file, **options)
    now = clock.utc_now()
    findings = reader_findings(trades.notes)
    market = _market_if_there_is_data(loaded, findings)
    rows = checked_rows(transactions_of(trades, loaded.settings.data), Path(file), market, journal, now, findings)

    files = paths_of(opening)
    given = read_exports(files).only(account) if files else Exports()
    recorder = _Recorder(loaded, journal, Path(file), rows, account, Openings(loaded, journal, given), findings)
    if dry_run:
        chosen = [each for each in recorder.choose() if isinstance(each, Transaction)]
        new = [each._replace(number=_UNRECORDED + place) for place, each in enumerate(chosen)]
    else:
        new = [each for each in journal.add_chosen(recorder.choose, now) if isinstance(each, Transaction)]

    unrecorded = new if dry_run else ()
    orders, notes = against_orders(journal, recorder.by_account, unrecorded, loaded.settings.data, market)
    findings += notes
    if market is not None:
        findings += far_off_warnings(new, market, are_recorded=not dry_run)
        if not dry_run:
            _move_checkpoints_on(Books(loaded, journal, market), new)
    return Recorded(new, recorder.repeated, orders, findings, trades)


def _market_if_there_is_data(study: Study, findings: list[Finding]) -> MarketData | None:
    """Fills can be recorded before there are prices to check them against."""
    try:
        return MarketData.of(study)
    except (StudyError, DataError) as error:
        findings.append(Finding.warning("not_checked", f"the rows are not checked against the prices: {error}"))
        return None


def _move_checkpoints_on(books: Books, new: list[Transaction]) -> None:
    """Book a long history now, so that the next signal need not."""
    last_dates = {each.account: each.date for each in sorted(new, key=lambda each: each.date)}
    for account, date in last_dates.items():
        try:
            books.from_checkpoint(account, date)
        except StudyError:
            continue  # The rows are recorded all the same, and the account's signal names the fault.


@dataclass(eq=False)
class _Recorder:
    """Decides, inside the journal's transaction, which of a file's rows are new and which books they open."""

    study: Study
    journal: AccountJournal
    file: Path
    rows: list[Transaction]
    account: str | None
    openings: Openings
    findings: list[Finding]
    by_account: dict[str, list[Transaction]] = field(default_factory=dict)
    """The file's rows that concern the study, under the journal's names."""
    repeated: int = 0

    def choose(self) -> list[Entry]:
        """The openings and the transactions to add."""
        records = self.journal.accounts()
        opened: list[StatedHoldings] = []
        new: list[Transaction] = []
        faults: list[str] = []
        for name, rows in self._under_journal_names(records).items():
            history = self.journal.history(name, after=min(row.date for row in rows) - dt.timedelta(days=1))
            unseen = self._unseen(rows, history)
            try:
                opening = self.openings.needed_for(name, history, rows, self.findings)
            except (StudyError, DataError) as error:
                faults.append(str(error))
                continue
            if opening is not None:
                opened.append(opening)
            self.by_account[name] = rows
            new += unseen
            self._note_rows_outside_the_book(name, history.extended([opening] if opening else []), unseen)

        if faults and not self.by_account:
            raise StudyError(faults[0])
        self._note_openings(opened)
        self.findings += [Finding.warning("not_recorded", f"not recorded: {fault}") for fault in faults]
        return [*opened, *new]

    def _note_rows_outside_the_book(self, name: str, history: AccountHistory, new: list[Transaction]) -> None:
        if not history.holdings[0].is_implied:
            opened = history.holdings[0].date
            earlier = sum(row.date < opened for row in new)
            if earlier:
                text = f"{name}: the holdings of {opened} are taken to include {counted(earlier, 'earlier row')}"
                self.findings.append(Finding.note("rows_before_opening", text))
        closing = history.corrections.closing
        if closing is not None and any(row.date > closing.date for row in new):
            text = f"{name}: it was closed on {closing.date}, so later rows count only once {closing.id} is void"
            self.findings.append(Finding.warning("rows_after_closing", text))

    def _note_openings(self, opened: list[StatedHoldings]) -> None:
        if len(opened) > _OPENINGS_LISTED:
            text = f"the books of {listed(each.account for each in opened)} are opened"
            self.findings.append(Finding.note("book_opened", text))
            return
        for each in opened:
            held = f"{counted(len(each.shares), 'position')} and {each.cash:,.2f} in cash"
            self.findings.append(
                Finding.note("book_opened", f"{each.account}: its book opens on {each.date}, with {held}")
            )

    def _under_journal_names(self, known: dict[str, AccountRecord]) -> dict[str, list[Transaction]]:
        names = self._journal_names(known)
        found = defaultdict(list)
        for row in self.rows:
            if row.account in names:
                name = names[row.account]
                found[name].append(row._replace(account=name, account_in_file=row.account))
        return found

    def _journal_names(self, known: dict[str, AccountRecord]) -> dict[str, str]:
        """The journal's name for each account of the file that is to be recorded."""
        in_file = list(dict.fromkeys(row.account for row in self.rows))
        if self.account is not None:
            if len(in_file) <= 1:
                return dict.fromkeys(in_file, self.account)
            if self.account not in in_file:
                raise StudyError(f"--account: {self.file} has no '{self.account}'; {nearest(self.account, in_file)}")
            return {self.account: self.account}
        if HOUSEHOLD in known or self.study.sections["live"].household:
            return {name: name if name in known else HOUSEHOLD for name in in_file}
        if "" in in_file and (len(in_file) > 1 or len(known) > 1):
            among = f"the journal has {listed(known)}" if len(in_file) == 1 else "others do"
            raise StudyError(f"{self.file} has rows that name no account, and {among}: fill them in, or give --account")
        if len(in_file) == 1:
            return {in_file[0]: name_in_journal(in_file[0] or None, known, self.journal)}
        return {name: name for name in in_file}

    def _unseen(self, rows: list[Transaction], history: AccountHistory) -> list[Transaction]:
        """The rows that are new. Each recorded row accounts for one row of the file.

        A row that stands accounts for any with its main figures, as two files may round its fees differently. A void
        one accounts only for its exact twin, so that the corrected row is new.
        """
        standing = self._by_main_figures(history.transactions)
        void = self._by_main_figures(history.void_transactions)
        not_twins = [row for row in rows if not self._take(standing, row, exact=True)]
        not_void = [row for row in not_twins if not self._take(void, row, exact=True)]
        unseen = [row for row in not_void if not self._take(standing, row, exact=False)]
        self.repeated += len(rows) - len(unseen)
        if len(not_void) < len(not_twins):
            text = f"{counted(len(not_twins) - len(not_void), 'row')} of {rows[0].account} had been voided, and stay so"
            self.findings.append(Finding.note("rows_void", text))

        unmatched = [each for alike in standing.values() for each in alike if each.reference]
        taken = {(each.reference, *self._main_figures(each)[:3]): each for each in unmatched}
        new = []
        for row in unseen:
            other = taken.get((row.reference, *self._main_figures(row)[:3]))
            if other is None:
                new.append(row)
                continue
            text = (
                f"not recorded: the journal has other figures under the broker's id {row.reference}. "
                f"If {other.id}, {other}, is wrong, void it and give the file again"
            )
            self.findings.append(Finding.warning("not_recorded", text))
        return new

    def _main_figures(self, row: Transaction) -> tuple:
        symbol = self.study.settings.data.own_symbol(row.symbol)
        if row.kind in (EntryKind.TRADE, EntryKind.CANCELLATION):
            return row.date, row.kind, symbol, round(row.shares, 8), round(row.price, 4)
        return row.date, row.kind, symbol, round(row.shares, 8), round(row.amount or 0.0, 4)

    def _by_main_figures(self, transactions: Sequence[Transaction]) -> dict[tuple, list[Transaction]]:
        found = defaultdict(list)
        for each in transactions:
            found[self._main_figures(each)].append(each)
        return found

    def _take(self, recorded: dict[tuple, list[Transaction]], row: Transaction, *, exact: bool) -> bool:
        """Strike off a recorded transaction that accounts for a row, if there is one. Two ids must not differ."""
        alike = recorded.get(self._main_figures(row), [])
        for each in alike:
            if exact:
                fits = each.reference == row.reference and _has_same_details(each, row)
            else:
                fits = each.reference == row.reference or not (each.reference and row.reference)
            if fits:
                alike.remove(each)
                return True
        return False


def _has_same_details(recorded: Transaction, row: Transaction) -> bool:
    """Whether two rows with the same main figures agree in every other figure too. Format 2 kept fewer."""
    names = ["shares", "price", "fees", "gain"] if recorded.is_trade else []
    if not recorded.is_from_format_2:
        names += ["amount", "currency", "price_currency", "acquired", "cost", "time"]
    return all(getattr(recorded, name) == getattr(row, name) for name in names)
