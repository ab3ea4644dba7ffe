"""Reading and adding the journal's rows about accounts."""

import datetime as dt
import json
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from backtest.live.journal.file import JournalFile, stamp
from backtest.live.journal.rows import UNNAMED, Fill, Statement, Ticket, insert_ticket
from backtest.live.journal.schema import version_of

_TICKETS = """SELECT tickets.*, who, why, releases.recorded AS released FROM tickets
    LEFT JOIN releases ON releases.ticket = id WHERE study IN ours AND {} ORDER BY date, id"""
_LATEST = """id IN (SELECT id FROM (SELECT id, row_number() OVER (PARTITION BY account ORDER BY date DESC, id DESC) AS n
    FROM tickets WHERE study IN ours AND {}) WHERE n = 1)"""


@dataclass
class History:
    """One account's rows, oldest first. The journal keeps its book once it has a statement."""

    statements: list[Statement] = field(default_factory=list)
    fills: list[Fill] = field(default_factory=list)
    named_lots: list[tuple[dt.date, list[list[str]]]] = field(default_factory=list)
    """The `lots` of its tickets, by date."""

    @property
    def last_fill(self) -> int:
        return max((fill.number for fill in self.fills), default=0)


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

    def tickets(self, where: str, *values: object, latest: bool = False) -> list[Ticket]:
        """Those that meet an SQL condition, oldest first; or each account's `latest` such."""
        with self._reading() as database:
            query = _TICKETS.format(_LATEST.format(where) if latest else where)
            return [] if database is None else list(map(Ticket.from_row, self._select(database, query, *values)))

    def file(self, papers: Sequence[Statement | Ticket], now: dt.datetime) -> None:
        if papers:
            with self._transaction() as database:
                self._file(database, papers, now)

    def add_fills(
        self, choose: Callable[[dict[str, History]], tuple[list[Statement], list[Fill]]], now: dt.datetime
    ) -> list[Fill]:
        """Add what `choose` finds to be new. No other process can add any between its look and the writing."""
        with self._transaction() as database:
            statements, fills = choose(self._histories(database))
            self._file(database, statements, now)
            rows = [(self.study, each.account, each.date.isoformat(), *each[2:-1], stamp(now)) for each in fills]
            database.executemany("INSERT INTO fills VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", rows)
        return fills

    def release(
        self, tickets: Iterable[Ticket], who: str, why: str, statements: Sequence[Statement], now: dt.datetime
    ) -> None:
        with self._transaction() as database:
            rows = [(ticket.number, who, why, stamp(now)) for ticket in tickets]
            database.executemany("INSERT OR IGNORE INTO releases VALUES (?, ?, ?, ?)", rows)
            self._file(database, statements, now)

    def _file(self, database: sqlite3.Connection, papers: Sequence[Statement | Ticket], now: dt.datetime) -> None:
        """A paper that repeats the last of its kind, account and date is left out."""
        last = {}
        for kind, date in {(type(paper).__name__.lower(), paper.date) for paper in papers}:
            query = f"SELECT account, {kind} FROM {kind}s WHERE study IN ours AND date = ? ORDER BY id"
            last[kind, date] = dict(map(tuple, self._select(database, query, date.isoformat())))
        for paper in papers:
            if isinstance(paper, Ticket):
                if not ((body := last["ticket", paper.date].get(paper.account)) and paper.repeats(body)):
                    insert_ticket(database, self.study, paper, stamp(now))
            elif last["statement", paper.date].get(paper.account) != (text := json.dumps(paper.plain())):
                row = self.study, paper.account, paper.date.isoformat(), stamp(now), text
                database.execute("INSERT INTO statements VALUES (NULL, ?, ?, ?, ?, ?)", row)

    def _histories(self, database: sqlite3.Connection) -> dict[str, History]:
        found: dict[str, History] = defaultdict(History)
        query = "SELECT account, date, lots FROM tickets WHERE study IN ours ORDER BY date, id"
        for account, date, lots in self._select(database, query):
            found[account].named_lots.append((dt.date.fromisoformat(date), json.loads(lots)))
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
