"""Recording a file of executed trades, deposits and withdrawals in the journal, each row once."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from backtest.errors import StudyError
from backtest.live import clock
from backtest.live.accounts.exports import HOUSEHOLD, Exports, fills_of, read_exports, standing_exports
from backtest.live.accounts.slippage import against_orders
from backtest.live.accounts.sources import name_in_journal
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import UNNAMED, Fill, History, StatedHoldings, TradeList
from backtest.study.file import Study, load_study
from backtest.study.source import reader_findings
from data_store import DataError
from data_store.core import Finding, counted, listed, read_trades
from strategies.core import nearest

_OPENINGS_LISTED = 6


@dataclass(frozen=True, eq=False)
class Recorded:
    """What recording a file did."""

    new: list[Fill]
    repeated: int
    """The count of rows that the journal had already."""
    orders: pd.DataFrame
    """The orders that the fills answer, as `against_orders` lists them."""
    notes: list[Finding]


def record_fills(path: Path, file: Path, account: str | None = None, opening: Sequence[Path] = ()) -> Recorded:
    """Add a file's trades and flows to the journal. An account's first ones also open its book."""
    study = load_study(path)
    trades = read_trades(file)
    rows = fills_of(trades, study.settings.data)
    now = clock.utc_now()
    tomorrow = now.date() + dt.timedelta(days=1)  # It may be that already where the exchange is.
    for fill in rows:
        if fill.date > tomorrow:
            raise StudyError(f"{file} has a row dated {fill.date}, which is still to come: correct it")

    journal = AccountJournal.of(path)
    openings = read_exports(opening).only(account) if opening else Exports()
    recorder = _Recorder(study, journal, file, rows, account, openings, reader_findings(trades.notes))
    new = journal.add_fills(recorder.choose, now)
    orders, notes = against_orders(journal, recorder.by_account, study.settings.data)
    given = sum(len(own) for own in recorder.by_account.values())
    return Recorded(new, given - len(new), orders, recorder.notes + notes)


@dataclass(eq=False)
class _Recorder:
    """Decides, inside the journal's transaction, which of a file's rows are new and which books they open."""

    study: Study
    journal: AccountJournal
    file: Path
    rows: list[Fill]
    account: str | None
    openings: Exports
    notes: list[Finding]
    by_account: dict[str, list[Fill]] = field(default_factory=dict)
    """The file's rows that concern the study, under the journal's names."""

    def choose(self, histories: dict[str, History]) -> tuple[list[StatedHoldings], list[Fill]]:
        """The openings and the fills to add."""
        opened: list[StatedHoldings] = []
        new: list[Fill] = []
        faults: list[str] = []
        for name, rows in self._under_journal_names(histories).items():
            history = histories.get(name) or History()
            if history.has_book:
                opening = history.holdings[0]
                if name in self.openings.names:
                    self._note("opening_unused", f"{name}: its book is open already, so --opening is not used")
            else:
                try:
                    opening = self._opening(name, rows)
                except (StudyError, DataError) as error:
                    faults.append(str(error))
                    continue
                opened.append(opening)

            self.by_account[name] = rows
            unseen = self._unseen(rows, history.fills)
            new += unseen
            earlier = sum(fill.date < opening.date for fill in unseen)
            if earlier:
                text = f"{name}: the holdings of {opening.date} are taken to include {counted(earlier, 'earlier row')}"
                self._note("rows_before_opening", text)

        if faults and not self.by_account:
            raise StudyError(faults[0])
        self._note_openings(opened)
        self.notes += [Finding.warning("not_recorded", f"not recorded: {fault}") for fault in faults]
        return opened, new

    def _note(self, code: str, text: str) -> None:
        self.notes.append(Finding.note(code, text))

    def _note_openings(self, opened: list[StatedHoldings]) -> None:
        if len(opened) > _OPENINGS_LISTED:
            self._note("book_opened", f"the books of {listed(each.account for each in opened)} are opened")
            return
        for each in opened:
            held = f"{counted(len(each.shares), 'position')} and {each.cash:,.2f} in cash"
            self._note("book_opened", f"{each.account}: its book opens on {each.date}, with {held}")

    def _under_journal_names(self, known: dict[str, History]) -> dict[str, list[Fill]]:
        names = self._journal_names(known)
        found = defaultdict(list)
        for fill in self.rows:
            if fill.account in names:
                name = names[fill.account]
                found[name].append(fill._replace(account=name, account_in_file=fill.account))
        return found

    def _journal_names(self, known: dict[str, History]) -> dict[str, str]:
        """The journal's name for each account of the file that is to be recorded."""
        in_file = list(dict.fromkeys(fill.account for fill in self.rows))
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
            return {in_file[0]: name_in_journal(in_file[0] or None, known)}
        return {name: name for name in in_file}

    def _opening(self, name: str, rows: list[Fill]) -> StatedHoldings:
        """What an account held before its first rows, from the first of these that can tell.

        They are `--opening`, the signal that the first trade answers, `[live] holdings`, and a first day's deposit.
        """
        start = min(fill.date for fill in rows)
        given = self._in_exports(name, self.openings, start)
        if given is not None:
            return given

        signals = [each for each in self.journal.trade_lists(name) if each.export is not None]
        if signals:
            first_trade = min((fill.date for fill in rows if fill.symbol), default=start)
            date = max((each.date for each in signals if each.date <= first_trade), default=signals[0].date)
            return self._holdings_behind([each for each in signals if each.date == date], rows)

        given = self._in_exports(name, standing_exports(self.study) or Exports(), start)
        if given is not None:
            return given

        if any(not fill.symbol and fill.shares > 0 and fill.date == start for fill in rows):
            return StatedHoldings(name, start, {}, 0.0)
        whose = "the account" if name == UNNAMED else f"'{name}'"
        raise StudyError(
            f"the journal does not know what {whose} held before these fills: give those holdings with --opening FILE"
        )

    def _holdings_behind(self, signals: list[TradeList], rows: list[Fill]) -> StatedHoldings:
        """The holdings of a date's last signal. The others may have been drafts, or other clients' under no name."""
        last = signals[-1]
        assert last.export is not None
        if any(each.export and not each.export.says_the_same(last.export) for each in signals):
            ordered = {order["asset"]: order["shares"] for order in last.orders}
            if not all(ordered.get(fill.symbol, 0) / fill.shares >= 1 for fill in rows if fill.symbol):
                raise StudyError(
                    f"the signals of {last.date} were made from different holdings of '{last.account}', and these "
                    "fills do not fit the last: give the holdings before them with --opening FILE"
                )
            self._note("several_openings", f"{last.account}: of the holdings given for {last.date}, the last are taken")
        return last.export

    def _in_exports(self, name: str, exports: Exports, start: dt.date) -> StatedHoldings | None:
        """An account's holdings among these exports. One that has no date of its own is from before the rows."""
        exports.require_lone_account_readable()
        if name in exports.names:
            export = exports.get(name)
        elif len(exports.names) == 1 and (exports.anonymous or name == UNNAMED):
            export = exports.get(exports.names[0])
        else:
            return None
        return export.as_entry(name, export.own_date or start, self.study.settings.data)

    def _unseen(self, rows: list[Fill], recorded: list[Fill]) -> list[Fill]:
        """The rows that are new. Each recorded row accounts for one that is like it, unless the broker's ids differ."""
        own_symbol = self.study.settings.data.own_symbol

        def figures(fill: Fill) -> tuple[dt.date, str, float, float]:
            return fill.date, own_symbol(fill.symbol), round(fill.shares, 8), round(fill.price, 4)

        unmatched = defaultdict(list)
        for fill in recorded:
            unmatched[figures(fill)].append(fill.reference)

        unseen = []
        for fill in rows:
            references = unmatched[figures(fill)]
            if fill.reference in references:
                references.remove(fill.reference)
            elif "" in references:
                references.remove("")
            elif references and not fill.reference:
                references.pop(0)
            else:
                unseen.append(fill)

        taken = {(id_, date, symbol) for (date, symbol, *_), ids in unmatched.items() for id_ in ids if id_}
        changed = [fill for fill in unseen if (fill.reference, fill.date, own_symbol(fill.symbol)) in taken]
        if changed:
            ids = listed(fill.reference for fill in changed)
            text = f"not recorded: the journal has other figures under the id {ids}, and is never rewritten"
            self.notes.append(Finding.warning("not_recorded", text))
        return [fill for fill in unseen if fill not in changed]
