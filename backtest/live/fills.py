"""Recording what was executed, and comparing it with the orders."""

import datetime as dt
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from backtest.errors import StudyError
from backtest.live import clock
from backtest.live.batch import standing_request
from backtest.live.clients import HOUSEHOLD
from backtest.live.exports import Export, Exports, chosen, fills_of, read_exports
from backtest.live.journal.accounts import AccountJournal, History, known_as
from backtest.live.journal.rows import UNNAMED, Fill, Statement, TradeList
from backtest.live.slippage import against_orders
from backtest.study.file import Study, load_study
from backtest.study.source import reader_warnings
from data_store.core import counted, listed, read_trades
from strategies.core import nearest


@dataclass(frozen=True, eq=False)
class Recorded:
    new: list[Fill]
    repeated: int
    """The rows that the journal had already."""
    orders: pd.DataFrame
    """See `against_orders`."""
    notes: list[str]


def record_fills(path: Path, file: Path, account: str | None = None, opening: Sequence[Path] = ()) -> Recorded:
    """Add a file's trades and flows to the journal. An account's first ones also open its book."""
    study, trades, now = load_study(path), read_trades(file), clock.utc_now()
    journal, rows = AccountJournal.of(path), fills_of(trades, study.settings.data)
    # It may be tomorrow already where the exchange is.
    if early := [fill for fill in rows if fill.date > now.date() + dt.timedelta(days=1)]:
        raise StudyError(f"{file} has a row dated {early[0].date}, which is still to come: correct it")
    exports = chosen(read_exports(opening), account) if opening else {}
    recorder = _Recorder(study, journal, file, rows, account, exports, reader_warnings(trades.notes))
    new = journal.add_fills(recorder.choose, now)
    orders, notes = against_orders(journal, recorder.by_account, study.settings.data)
    return Recorded(new, sum(map(len, recorder.by_account.values())) - len(new), orders, recorder.notes + notes)


@dataclass(eq=False)
class _Recorder:
    study: Study
    journal: AccountJournal
    file: Path
    rows: list[Fill]
    account: str | None
    openings: Exports
    notes: list[str]
    by_account: dict[str, list[Fill]] = field(default_factory=lambda: defaultdict(list))
    """The file's rows that concern the study, under the journal's names."""

    def choose(self, histories: dict[str, History]) -> tuple[list[Statement], list[Fill]]:
        statements, new, faults, opened = [], [], [], {}
        for name, rows in self._named(histories).items():
            history = histories.get(name) or History()
            try:
                first = history.statements[0] if history.statements else self._opening(name, rows)
            except StudyError as error:
                faults.append(str(error))
                continue
            if not history.statements:
                statements.append(first)
                held = f"{counted(len(first.shares), 'position')} and {first.cash:,.2f} in cash"
                opened[name] = f"{name}: its book opens on {first.date}, with {held}"
            elif name in self.openings:
                self.notes.append(f"{name}: its book is open already, so --opening is not used")
            self.by_account[name] = rows
            new += (unseen := self._unseen(rows, history.fills))
            if earlier := sum(fill.date < first.date for fill in unseen):
                self.notes.append(
                    f"{name}: the holdings of {first.date} are taken to include {counted(earlier, 'earlier row')}"
                )
        if faults and not self.by_account:
            raise StudyError(faults[0])
        self.notes += [f"the books of {listed(opened)} are opened"] if len(opened) > 6 else opened.values()
        self.notes += [f"not recorded: {fault}" for fault in faults]
        return statements, new

    def _named(self, known: dict[str, History]) -> dict[str, list[Fill]]:
        stated = list(dict.fromkeys(fill.account for fill in self.rows))
        if self.account is not None:
            if len(stated) > 1 and self.account not in stated:
                raise StudyError(f"--account: {self.file} has no '{self.account}'; {nearest(self.account, stated)}")
            names = {self.account if len(stated) > 1 else next(iter(stated), ""): self.account}
        elif HOUSEHOLD in known or self.study.sections["live"].household:
            names = {name: name if name in known else HOUSEHOLD for name in stated}
        elif "" in stated and (len(stated) > 1 or len(known) > 1):
            among = f"the journal has {listed(known)}" if len(stated) == 1 else "others do"
            raise StudyError(f"{self.file} has rows that name no account, and {among}: fill them in, or give --account")
        elif len(stated) == 1:
            names = {stated[0]: known_as(stated[0] or None, known)}
        else:
            names = dict(zip(stated, stated, strict=True))
        found = defaultdict(list)
        for fill in (each for each in self.rows if each.account in names):
            found[names[fill.account]].append(fill._replace(account=names[fill.account], stated=fill.account))
        return found

    def _opening(self, name: str, rows: list[Fill]) -> Statement:
        """`--opening`; or the holdings behind the orders that the first trade fills; or those of `[live]`; or none."""
        first = min(fill.date for fill in [each for each in rows if each.symbol] or rows)
        start = min(fill.date for fill in rows)
        if (given := self._export(name, self.openings, start)) is not None:
            return given
        trade_lists = [each for each in self.journal.trade_lists("account = ?", name) if each.statement is not None]
        if trade_lists:
            date = ([each for each in trade_lists if each.date <= first] or trade_lists[:1])[-1].date
            return self._holdings_behind([each for each in trade_lists if each.date == date], rows)
        if (given := self._export(name, standing_request(self.study).exports or {}, start)) is not None:
            return given
        if any(not fill.symbol and fill.shares > 0 and fill.date == start for fill in rows):
            return Statement(name, start, {}, 0.0)
        whose = "the account" if name == UNNAMED else f"'{name}'"
        raise StudyError(
            f"the journal does not know what {whose} held before these fills: give those holdings with --opening FILE"
        )

    def _holdings_behind(self, trade_lists: list[TradeList], rows: list[Fill]) -> Statement:
        """Those of a date's last signal. The others may have been drafts, or other clients' under no name."""
        last = trade_lists[-1]
        assert last.statement is not None
        if any(each.statement and not each.statement.says_the_same(last.statement) for each in trade_lists):
            ordered = {order["asset"]: order["shares"] for order in last.orders}
            if not all(ordered.get(fill.symbol, 0) / fill.shares >= 1 for fill in rows if fill.symbol):
                raise StudyError(
                    f"the signals of {last.date} were made from different holdings of '{last.account}', and these "
                    "fills do not fit the last: give the holdings before them with --opening FILE"
                )
            self.notes.append(f"{last.account}: of the holdings given for {last.date}, the last are taken")
        return last.statement

    def _export(self, name: str, exports: Exports, start: dt.date) -> Statement | None:
        """One that has no date of its own is from before the rows."""
        export = exports.get(name)
        if export is None and len(exports) == 1:
            (only,) = exports.values()
            export = only if name == UNNAMED or not (isinstance(only, Export) and only.named) else None
        if isinstance(export, Exception):
            raise StudyError(str(export))
        if export is None:
            return None
        return export.statement(
            name, export.holdings.date.date() if export.holdings.date else start, self.study.settings.data
        )

    def _unseen(self, rows: list[Fill], recorded: list[Fill]) -> list[Fill]:
        """Each recorded row accounts for one row of the file that is like it, unless their brokers' ids differ."""
        own, waiting, unseen = self.study.settings.data.own_symbol, defaultdict(list), []

        def key(fill: Fill) -> tuple:
            return fill.date, own(fill.symbol), round(fill.shares, 8), round(fill.price, 4)

        for fill in recorded:
            waiting[key(fill)].append(fill.reference)
        for fill in rows:
            alike = waiting[key(fill)]
            fits = [each for each in alike if each == fill.reference] or [
                each for each in alike if not (each and fill.reference)
            ]
            if fits:
                alike.remove(fits[0])
            else:
                unseen.append(fill)
        taken = {(reference, like[:2]) for like, references in waiting.items() for reference in references if reference}
        if changed := [fill for fill in unseen if (fill.reference, key(fill)[:2]) in taken]:
            ids = listed(fill.reference for fill in changed)
            self.notes.append(f"not recorded: the journal has other figures under the id {ids}, and is never rewritten")
        return [fill for fill in unseen if fill not in changed]
