"""Reading and adding the journal's rows about accounts."""

import datetime as dt
import json
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from backtest.live.journal.file import JournalFile, stamp
from backtest.live.journal.rows import UNNAMED, Fill, Statement, TradeList, insert_trade_list
from backtest.live.journal.schema import version_of

_TRADE_LISTS = """SELECT trade_lists.*, who, why, releases.recorded AS released FROM trade_lists
    LEFT JOIN releases ON releases.trade_list = id WHERE study IN ours AND {} ORDER BY date, id"""
_LATEST = """id IN (SELECT id FROM (SELECT id, row_number() OVER (PARTITION BY account ORDER BY date DESC, id DESC) AS n
    FROM trade_lists WHERE study IN ours AND {}) WHERE n = 1)"""


@dataclass
class History:
    """One account's rows, oldest first. The journal keeps its book once it has a statement."""

    statements: list[Statement] = field(default_factory=list)
    fills: list[Fill] = field(default_factory=list)
    named_lots: list[tuple[dt.date, int, list[list[str]]]] = field(default_factory=list)
    """The `date`, `through` and `lots` of each trade list that names any."""

    @property
    def last_fill(self) -> int:
        return max((fill.number for fill in self.fills), default=0)

    def lots_named_for(self, fill: Fill) -> list[list[str]]:
        """Of its symbol, by the last trade list before it. One that was made later, even that day, has no say."""
        before = (
            lots for day, through, lots in reversed(self.named_lots) if day <= fill.date and through < fill.number
        )
        return [lot for lot in next(before, []) if lot[0] == fill.symbol]


def known_as(name: str | None, known: Mapping[str, History]) -> str:
    """Which of the `known` accounts a file of just one is about. `name` is None if the file does not say."""
    if name is None:
        return next(iter(known)) if len(known) == 1 else UNNAMED
    if name in known or UNNAMED not in known:
        return name
    # The account without a name answers to the first that its fills bring, and to no other.
    names = {fill.stated for fill in known[UNNAMED].fills} - {""}
    return UNNAMED if name in names or (not names and len(known) == 1) else name


class AccountJournal(JournalFile):
    def histories(self) -> dict[str, History]:
        """Of every account that it has heard of."""
        with self._reading() as database:
            return {} if database is None else self._histories(database)

    def trade_lists(self, where: str, *values: object, latest: bool = False) -> list[TradeList]:
        """Those that meet an SQL condition, oldest first; or each account's `latest` such."""
        with self._reading() as database:
            query = _TRADE_LISTS.format(_LATEST.format(where) if latest else where)
            return [] if database is None else list(map(TradeList.from_row, self._select(database, query, *values)))

    def not_opened(self, today: dt.date) -> dict[str, Statement]:
        """The last export of each account that has no book, though another of the same run has."""
        kept = "account IN (SELECT account FROM statements WHERE study IN ours)"
        runs = f"SELECT date, recorded FROM trade_lists WHERE study IN ours AND {kept}"
        beside = f"SELECT account FROM trade_lists WHERE study IN ours AND (date, recorded) IN ({runs})"
        where = f"date <= ? AND account != ? AND NOT {kept} AND account IN ({beside})"
        found = self.trade_lists(where, today.isoformat(), UNNAMED)
        return {each.account: each.statement for each in found if each.statement is not None}

    def add(self, rows: Sequence[Statement | TradeList], now: dt.datetime) -> None:
        if rows:
            with self._transaction() as database:
                self._add(database, rows, now)

    def add_fills(
        self, choose: Callable[[dict[str, History]], tuple[list[Statement], list[Fill]]], now: dt.datetime
    ) -> list[Fill]:
        """Add what `choose` finds to be new. No other process can add any between its look and the writing."""
        with self._transaction() as database:
            statements, fills = choose(self._histories(database))
            self._add(database, statements, now)
            rows = [(self.study, each.account, each.date.isoformat(), *each[2:-1], stamp(now)) for each in fills]
            database.executemany("INSERT INTO fills VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
        return fills

    def release(
        self, trade_lists: Iterable[TradeList], who: str, why: str, statements: Sequence[Statement], now: dt.datetime
    ) -> None:
        with self._transaction() as database:
            rows = [(trade_list.number, who, why, stamp(now)) for trade_list in trade_lists]
            database.executemany("INSERT OR IGNORE INTO releases VALUES (?, ?, ?, ?)", rows)
            self._add(database, statements, now)

    def _add(self, database: sqlite3.Connection, rows: Sequence[Statement | TradeList], now: dt.datetime) -> None:
        """A row that repeats the last of its kind, account and date is left out."""
        last = {}
        for kind, date in {("trade_list" if isinstance(row, TradeList) else "statement", row.date) for row in rows}:
            query = f"SELECT account, {kind} FROM {kind}s WHERE study IN ours AND date = ? ORDER BY id"
            last[kind, date] = dict(map(tuple, self._select(database, query, date.isoformat())))
        for row in rows:
            if isinstance(row, TradeList):
                if not ((body := last["trade_list", row.date].get(row.account)) and row.repeats(body)):
                    insert_trade_list(database, self.study, row, stamp(now))
            elif last["statement", row.date].get(row.account) != (text := json.dumps(row.plain())):
                values = self.study, row.account, row.date.isoformat(), stamp(now), text
                database.execute("INSERT INTO statements VALUES (NULL, ?, ?, ?, ?, ?)", values)

    def _histories(self, database: sqlite3.Connection) -> dict[str, History]:
        found: dict[str, History] = defaultdict(History)
        query = "SELECT account, date, through, lots FROM trade_lists WHERE study IN ours ORDER BY date, id"
        for account, date, through, text in self._select(database, query):
            history = found[account]
            if lots := json.loads(text):
                history.named_lots.append((dt.date.fromisoformat(date), through, lots))
        query = "SELECT account, statement FROM statements WHERE study IN ours ORDER BY date, id"
        for account, text in self._select(database, query):
            found[account].statements.append(Statement.from_plain(json.loads(text)))
        query = """SELECT account, date, symbol, shares, price, fees, gain, reference, stated, id FROM fills
            WHERE study IN ours ORDER BY date, id"""
        for account, date, *rest in self._select(database, query):
            found[account].fills.append(Fill(account, dt.date.fromisoformat(date), *rest))
        return dict(found)

    @contextmanager
    def _reading(self) -> Iterator[sqlite3.Connection | None]:
        """One consistent view; None if there is no journal yet, or only a read-only one from before accounts."""
        if not self.path.is_file():
            yield None
            return
        with self._open() as database:
            database.execute("BEGIN")
            yield database if version_of(database) > 1 else None
