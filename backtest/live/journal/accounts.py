"""Reading and adding the journal's entries about accounts."""

import datetime as dt
import json
import math
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from backtest.live.journal import rows
from backtest.live.journal.database import JournalFile, timestamp
from backtest.live.journal.entries import (
    UNNAMED,
    AccountHistory,
    AccountRecord,
    Corrections,
    EarlierOrders,
    Entry,
    LotInstruction,
    StatedHoldings,
    TradeList,
    holdings_order,
)

# Conditions on trade lists. In them the table `cancelled` holds the ids of those that are.
_IS_PLACED = """
    orders AND 'O' || id NOT IN cancelled
    AND (id NOT IN (SELECT trade_list FROM holds) OR id IN (SELECT trade_list FROM releases))"""
_IS_LATEST_OF_ITS_ACCOUNT = """
    id IN (
        SELECT id FROM (
            SELECT id, row_number() OVER (PARTITION BY account ORDER BY date DESC, id DESC) AS place
            FROM trade_lists WHERE study IN ours AND {condition}
        ) WHERE place = 1
    )"""
_IS_LAST_SCHEDULED_OR_FORCED_SINCE = f"""
    {_IS_PLACED} AND (forced OR (scheduled AND date < ?)) AND date >= coalesce(
        (
            SELECT max(date) FROM trade_lists AS own
            WHERE own.study = trade_lists.study AND own.account = trade_lists.account AND scheduled AND date < ?
            AND 'O' || own.id NOT IN cancelled
            AND (own.id NOT IN (SELECT trade_list FROM holds) OR own.id IN (SELECT trade_list FROM releases))
        ), '')"""
_OF_THE_ACCOUNT = "study IN ours AND account = ?"
_TABLE_BY_LETTER = {"F": "fills", "H": "statements", "O": "trade_lists", "C": "corrections"}


class AccountJournal(JournalFile):
    """The part of the journal that is about real accounts."""

    # Accounts and their entries

    def accounts(self) -> dict[str, AccountRecord]:
        """Every account that the journal has heard of, in the order in which it first did."""
        with self._reading() as database:
            names = self._account_names(database)
            corrections = self._corrections(database)
            query = "SELECT account, max(id) FROM fills WHERE study IN ours GROUP BY account"
            last_fills = dict(map(tuple, self._select(database, query)))
            records = {}
            for name in names:
                own = Corrections(each for each in corrections.made if each.account == name)
                opened = self._first_date(database, "H", name, own) or self._first_date(database, "F", name, own)
                records[name] = AccountRecord(opened, last_fills.get(name, 0), own)
        return records

    def history(self, account: str, after: dt.date = dt.date.min) -> AccountHistory:
        """An account's entries that are dated after a day. Its first and its last holdings are always among them."""
        with self._reading() as database:
            corrections = self._corrections(database, account)
            holdings = self._holdings(database, account, after, corrections)
            query = f"{rows.TRANSACTIONS} WHERE {_OF_THE_ACCOUNT} AND date > ? ORDER BY date, id"
            transactions = [rows.transaction_of(row) for row in self._select(database, query, account, str(after))]
            instructions = self._lot_instructions(database, account, after, corrections)
        voids = corrections.voids
        return AccountHistory(
            holdings=sorted((each for each in holdings if each.id not in voids), key=holdings_order),
            transactions=[each for each in transactions if each.id not in voids],
            lot_instructions=instructions,
            void_holdings=[each for each in holdings if each.id in voids],
            void_transactions=[each for each in transactions if each.id in voids],
            corrections=corrections,
        )

    def fingerprint(self, account: str, until: dt.date) -> list[object]:
        """Figures that change if anything is added that bears on an account's book up to a date."""
        dated = f"{_OF_THE_ACCOUNT} AND date <= ?"
        found: list[object] = []
        with self._reading() as database:
            for table in ("fills", "statements"):
                query = f"SELECT count(*), max(id) FROM {table} WHERE {dated}"
                count, last = self._select(database, query, account, str(until))[0]
                # A journal that was restored from a backup uses the same numbers again for other rows.
                last_row = database.execute(f"SELECT * FROM {table} WHERE id = ?", (last,)).fetchone()
                found += [count, tuple(last_row or ())]
            query = f"SELECT id FROM trade_lists WHERE {dated} AND id IN (SELECT trade_list FROM releases)"
            found.append([number for (number,) in self._select(database, query, account, str(until))])
            found.append(self._corrections(database, account).made)
        return found

    def first_transaction_after(self, account: str, date: dt.date) -> dt.date | None:
        with self._reading() as database:
            return self._first_date(database, "F", account, self._corrections(database, account), after=date)

    def account_of(self, entry_id: str) -> str | None:
        """Whose entry an id such as F12 is; None if the study has no such entry."""
        table = _TABLE_BY_LETTER.get(entry_id[:1])
        if table is None:
            return None
        query = f"SELECT account FROM {table} WHERE study IN ours AND CAST(id AS TEXT) = ?"
        found = self._read(query, entry_id[1:])
        return found[0]["account"] if found else None

    def names_in_files(self, account: str) -> set[str]:
        """The names under which the files of an account's transactions listed it."""
        query = f"SELECT id, stated FROM fills WHERE {_OF_THE_ACCOUNT} AND stated != ''"
        with self._reading() as database:
            voids = self._corrections(database, account).voids
            return {name for number, name in self._select(database, query, account) if f"F{number}" not in voids}

    def currencies(self) -> set[str]:
        """The currencies that the amounts of the study's first few transactions to state one are in."""
        query = """SELECT currency FROM fills JOIN fill_details ON fill = id
            WHERE study IN ours AND currency != '' ORDER BY id LIMIT 100"""
        return {currency for (currency,) in self._read(query)}

    def _account_names(self, database: sqlite3.Connection) -> list[str]:
        names = []
        for table in ("trade_lists", "statements"):
            query = f"SELECT account FROM {table} WHERE study IN ours GROUP BY account ORDER BY min(date), min(id)"
            names += [name for (name,) in self._select(database, query)]
        return list(dict.fromkeys(names))

    def _corrections(self, database: sqlite3.Connection, account: str | None = None) -> Corrections:
        query = "SELECT * FROM corrections WHERE study IN ours AND account = coalesce(?, account)"
        return Corrections(rows.correction_of(row) for row in self._select(database, query, account))

    def _first_date(
        self,
        database: sqlite3.Connection,
        letter: str,
        account: str,
        corrections: Corrections,
        after: dt.date = dt.date.min,
    ) -> dt.date | None:
        """The date of an account's first entry of one kind that is not void."""
        table = _TABLE_BY_LETTER[letter]
        query = f"SELECT id, date FROM {table} WHERE {_OF_THE_ACCOUNT} AND date > ? ORDER BY date LIMIT ?"
        for number, date in self._select(database, query, account, str(after), len(corrections.voids) + 1):
            if f"{letter}{number}" not in corrections.voids:
                return dt.date.fromisoformat(date)
        return None

    def _holdings(
        self, database: sqlite3.Connection, account: str, after: dt.date, corrections: Corrections
    ) -> list[StatedHoldings]:
        query = f"SELECT id, date FROM statements WHERE {_OF_THE_ACCOUNT} ORDER BY date, id"
        dates = dict(map(tuple, self._select(database, query, account)))
        in_force = [date for number, date in dates.items() if f"H{number}" not in corrections.voids]
        ends = in_force[:1] + in_force[-1:]
        found = []
        for number, date in dates.items():
            if date > str(after) or date in ends or f"H{number}" in corrections.voids:
                (text,) = database.execute("SELECT statement FROM statements WHERE id = ?", (number,)).fetchone()
                found.append(StatedHoldings.from_stored(json.loads(text), number))
        return found

    def _lot_instructions(
        self, database: sqlite3.Connection, account: str, after: dt.date, corrections: Corrections
    ) -> list[LotInstruction]:
        query = f"""
            SELECT id, date, lots, through,
                id IN (SELECT trade_list FROM holds) AND id NOT IN (SELECT trade_list FROM releases)
            FROM trade_lists WHERE {_OF_THE_ACCOUNT} AND orders AND date > ? ORDER BY date, id"""
        found = []
        for number, date, lots, after_fill, is_held in self._select(database, query, account, str(after)):
            cancellation = corrections.cancellations.get(f"O{number}")
            until_fill = math.inf if cancellation is None else cancellation.last_fill
            if is_held:
                until_fill = 0
            named = rows.named_lots_of(lots)
            found.append(LotInstruction(number, dt.date.fromisoformat(date), named, after_fill, until_fill))
        return found

    # Trade lists

    def trade_lists(self, account: str | None = None) -> list[TradeList]:
        """Those of one account, or of all, oldest first."""
        if account is None:
            return self._trade_lists("TRUE")
        return self._trade_lists("account = ?", account)

    def latest_trade_lists(self) -> dict[str, TradeList]:
        return self._latest("TRUE")

    def last_placed(self, account: str) -> list[TradeList]:
        """An account's placed trade lists of the last date that has any. There are several if it was asked twice."""
        latest = self._latest(f"{_IS_PLACED} AND account = ?", account).get(account)
        if latest is None:
            return []
        return self._trade_lists(f"{_IS_PLACED} AND account = ? AND date = ?", account, str(latest.date))

    def orders_from(self, date: dt.date) -> dict[str, list[TradeList]]:
        """By account, the trade lists with orders from a date on, and the last one that was placed before it."""
        before = self._latest(f"{_IS_PLACED} AND date < ?", str(date))
        since = self._trade_lists("orders AND date >= ?", str(date))
        return _by_account([*before.values(), *since])

    def released(self, date: dt.date | None = None) -> list[TradeList]:
        """The trade lists whose hold was released: those of one date, or all."""
        if date is None:
            return self._trade_lists("who IS NOT NULL")
        return self._trade_lists("date = ? AND who IS NOT NULL", str(date))

    def earlier_orders(self, date: dt.date, *, scheduled: bool) -> EarlierOrders:
        """The placed orders that a signal of `date` must not repeat."""
        day = str(date)
        released = _by_account(each for each in self.released(date) if not each.is_cancelled)
        if not scheduled:
            # Asking again by hand on one date repeats nothing.
            return EarlierOrders(self._latest(f"{_IS_PLACED} AND date < ?", day), {}, released)
        # The scheduler must not repeat what was forced, even on its own date.
        latest = self._latest(f"{_IS_PLACED} AND (date < ? OR forced)", day)
        binding = self._trade_lists(_IS_LAST_SCHEDULED_OR_FORCED_SINCE, day, day)
        return EarlierOrders(latest, _by_account(binding), released)

    def unopened_accounts(self, today: dt.date) -> dict[str, StatedHoldings]:
        """The last export of each account that has no book, though another account of the same run has."""
        has_book = "account IN (SELECT account FROM statements WHERE study IN ours)"
        runs = f"SELECT date, recorded FROM trade_lists WHERE study IN ours AND {has_book}"
        in_those_runs = f"SELECT account FROM trade_lists WHERE study IN ours AND (date, recorded) IN ({runs})"
        condition = f"date <= ? AND account != ? AND NOT {has_book} AND account IN ({in_those_runs})"
        found = self._trade_lists(condition, str(today), UNNAMED)
        return {each.account: each.export for each in found if each.export is not None}

    def _trade_lists(self, condition: str, *values: object) -> list[TradeList]:
        with self._reading() as database:
            return self._select_trade_lists(database, condition, *values)

    def _select_trade_lists(self, database: sqlite3.Connection, condition: str, *values: object) -> list[TradeList]:
        cancelled = list(self._corrections(database).cancellations)
        query = f"""
            , cancelled AS (SELECT value FROM json_each(?))
            {rows.TRADE_LISTS} WHERE study IN ours AND {condition} ORDER BY date, id"""
        return [
            rows.trade_list_of(row, cancelled) for row in self._select(database, query, json.dumps(cancelled), *values)
        ]

    def _latest(self, condition: str, *values: object) -> dict[str, TradeList]:
        """Each account's latest trade list among those that meet the condition."""
        found = self._trade_lists(_IS_LATEST_OF_ITS_ACCOUNT.format(condition=condition), *values)
        return {each.account: each for each in found}

    # Adding

    def add(self, entries: Sequence[Entry], now: dt.datetime) -> None:
        if entries:
            self.add_chosen(lambda: entries, now)

    def add_chosen(self, choose: Callable[[], Sequence[Entry]], now: dt.datetime) -> list[Entry]:
        """Add the entries that `choose` returns, and return them with their numbers.

        No other process can add any between the moment that `choose` looks at the journal and the writing.
        """
        with self._transaction() as database:
            return self._add(database, choose(), now)

    def release(
        self, held: Iterable[TradeList], who: str, why: str, accepted: Sequence[Entry], now: dt.datetime
    ) -> None:
        """Record the release of these holds, and the entries by which it accepts what they objected to."""
        with self._transaction() as database:
            releases = [(trade_list.number, who, why, timestamp(now)) for trade_list in held]
            database.executemany("INSERT OR IGNORE INTO releases VALUES (?, ?, ?, ?)", releases)
            self._add(database, accepted, now)

    def _add(self, database: sqlite3.Connection, entries: Sequence[Entry], now: dt.datetime) -> list[Entry]:
        repeated = self._repeated(database, entries)
        added: list[Entry] = []
        for place, entry in enumerate(entries):
            if place in repeated:
                continue
            number = rows.insert_entry(database, self.study, entry, timestamp(now))
            if isinstance(entry, StatedHoldings | TradeList):
                added.append(replace(entry, number=number))
            else:
                added.append(entry._replace(number=number))
        return added

    def _repeated(self, database: sqlite3.Connection, entries: Sequence[Entry]) -> set[int]:
        """The places of the holdings and trade lists that only repeat the last one of their account and date."""
        last: dict[tuple[type, str, dt.date], dict] = {}
        voids = self._corrections(database).voids
        for date in {entry.date for entry in entries if isinstance(entry, StatedHoldings)}:
            query = "SELECT id, account, statement FROM statements WHERE study IN ours AND date = ? ORDER BY id"
            for number, account, text in self._select(database, query, str(date)):
                if f"H{number}" not in voids:
                    last[StatedHoldings, account, date] = json.loads(text)
        for date in {entry.date for entry in entries if isinstance(entry, TradeList)}:
            for earlier in self._select_trade_lists(database, "date = ?", str(date)):
                last[TradeList, earlier.account, date] = {} if earlier.is_cancelled else _as_stored(earlier)

        repeated = set()
        for place, entry in enumerate(entries):
            stored = last.get((type(entry), entry.account, entry.date))
            if stored and isinstance(entry, StatedHoldings | TradeList) and _adds_nothing(entry, stored):
                repeated.add(place)
        return repeated


def _as_stored(entry: StatedHoldings | TradeList) -> dict:
    return json.loads(json.dumps(entry.to_stored()))


def _adds_nothing(entry: StatedHoldings | TradeList, stored: dict) -> bool:
    """Whether an entry says no more than one that is stored. A held list is new once the book has changed under it."""
    new = _as_stored(entry)
    if isinstance(entry, StatedHoldings):
        return new == stored
    ignored = () if entry.holds else ("through", "last_void")
    return all(value == stored[key] for key, value in new.items() if key not in ignored and value is not None)


def _by_account(trade_lists: Iterable[TradeList]) -> dict[str, list[TradeList]]:
    found = defaultdict(list)
    for each in trade_lists:
        found[each.account].append(each)
    return dict(found)
