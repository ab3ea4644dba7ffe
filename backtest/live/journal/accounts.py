"""Reading and adding the journal's entries about accounts."""

import datetime as dt
import json
import sqlite3
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence

from backtest.live.journal.database import JournalFile, timestamp
from backtest.live.journal.entries import (
    UNNAMED,
    EarlierOrders,
    Fill,
    History,
    LotInstruction,
    NamedLot,
    Release,
    StatedHoldings,
    TradeList,
)
from backtest.live.journal.old_holds import hold_from_text
from backtest.live.journal.schema import insert, insert_trade_list
from data_store.core import Finding

_TRADE_LISTS = """
    SELECT trade_lists.*, who, why, releases.recorded AS released
    FROM trade_lists LEFT JOIN releases ON releases.trade_list = id
    WHERE study IN ours AND {condition} ORDER BY date, id"""
_LATEST_OF_ITS_ACCOUNT = """
    id IN (
        SELECT id FROM (
            SELECT id, row_number() OVER (PARTITION BY account ORDER BY date DESC, id DESC) AS place
            FROM trade_lists WHERE study IN ours AND {condition}
        ) WHERE place = 1
    )"""
_LAST_SCHEDULED_OR_FORCED_SINCE = """
    orders AND (forced OR (scheduled AND date < ?)) AND date >= coalesce(
        (
            SELECT max(date) FROM trade_lists AS own
            WHERE own.study = trade_lists.study AND own.account = trade_lists.account AND scheduled AND date < ?
        ), '')"""


class AccountJournal(JournalFile):
    """The part of the journal that is about real accounts."""

    def histories(self) -> dict[str, History]:
        """The entries of every account that the journal has heard of."""
        with self._reading() as database:
            return self._histories(database)

    def trade_lists(self, account: str | None = None) -> list[TradeList]:
        """Those of one account, or of all, oldest first."""
        if account is None:
            return self._trade_lists("TRUE")
        return self._trade_lists("account = ?", account)

    def latest_trade_lists(self) -> dict[str, TradeList]:
        return self._latest("TRUE")

    def orders_from(self, date: dt.date) -> dict[str, list[TradeList]]:
        """By account, the trade lists with orders from a date on, and the last one before it."""
        before = self._latest("orders AND date < ?", date.isoformat())
        since = self._trade_lists("orders AND date >= ?", date.isoformat())
        return _by_account([*before.values(), *since])

    def released(self, date: dt.date | None = None) -> list[TradeList]:
        """The trade lists whose hold was released: those of one date, or all."""
        if date is None:
            return self._trade_lists("who IS NOT NULL")
        return self._trade_lists("date = ? AND who IS NOT NULL", date.isoformat())

    def earlier_orders(self, date: dt.date, *, scheduled: bool) -> EarlierOrders:
        """What a signal of `date` must not repeat."""
        day = date.isoformat()
        released = _by_account(self.released(date))
        if not scheduled:
            # Asking again by hand on one date repeats nothing.
            return EarlierOrders(self._latest("orders AND date < ?", day), {}, released)
        # The scheduler must not repeat what was forced, even on its own date.
        latest = self._latest("orders AND (date < ? OR forced)", day)
        placed = self._trade_lists(_LAST_SCHEDULED_OR_FORCED_SINCE, day, day)
        return EarlierOrders(latest, _by_account(placed), released)

    def unopened_accounts(self, today: dt.date) -> dict[str, StatedHoldings]:
        """The last export of each account that has no book, though another account of the same run has."""
        has_book = "account IN (SELECT account FROM statements WHERE study IN ours)"
        runs = f"SELECT date, recorded FROM trade_lists WHERE study IN ours AND {has_book}"
        in_those_runs = f"SELECT account FROM trade_lists WHERE study IN ours AND (date, recorded) IN ({runs})"
        condition = f"date <= ? AND account != ? AND NOT {has_book} AND account IN ({in_those_runs})"
        found = self._trade_lists(condition, today.isoformat(), UNNAMED)
        return {each.account: each.export for each in found if each.export is not None}

    def add(self, entries: Sequence[StatedHoldings | TradeList], now: dt.datetime) -> None:
        if entries:
            with self._transaction() as database:
                self._add(database, entries, now)

    def add_fills(
        self, choose: Callable[[dict[str, History]], tuple[list[StatedHoldings], list[Fill]]], now: dt.datetime
    ) -> list[Fill]:
        """Add what `choose` finds to be new. No other process can add any between its look and the writing."""
        with self._transaction() as database:
            openings, fills = choose(self._histories(database))
            self._add(database, openings, now)
            insert(database, "fills", [self._fill_row(fill, now) for fill in fills])
        return fills

    def release(
        self, held: Iterable[TradeList], who: str, why: str, accepted: Sequence[StatedHoldings], now: dt.datetime
    ) -> None:
        """Record the release of these holds, and the exports that are `accepted` with it."""
        with self._transaction() as database:
            rows = [(trade_list.number, who, why, timestamp(now)) for trade_list in held]
            database.executemany("INSERT OR IGNORE INTO releases VALUES (?, ?, ?, ?)", rows)
            self._add(database, accepted, now)

    def _trade_lists(self, condition: str, *values: object) -> list[TradeList]:
        return [_trade_list_of(row) for row in self._read(_TRADE_LISTS.format(condition=condition), *values)]

    def _latest(self, condition: str, *values: object) -> dict[str, TradeList]:
        """Each account's latest trade list among those that meet the condition."""
        found = self._trade_lists(_LATEST_OF_ITS_ACCOUNT.format(condition=condition), *values)
        return {each.account: each for each in found}

    def _histories(self, database: sqlite3.Connection) -> dict[str, History]:
        histories: dict[str, History] = defaultdict(History)

        query = "SELECT account, date, through, lots FROM trade_lists WHERE study IN ours ORDER BY date, id"
        for account, date, last_fill, text in self._select(database, query):
            history = histories[account]
            lots = _named_lots(text)
            if lots:
                history.lot_instructions.append(LotInstruction(dt.date.fromisoformat(date), last_fill, lots))

        query = "SELECT account, statement FROM statements WHERE study IN ours ORDER BY date, id"
        for account, text in self._select(database, query):
            histories[account].holdings.append(StatedHoldings.from_stored(json.loads(text)))

        query = """SELECT account, date, symbol, shares, price, fees, gain, reference, stated, id FROM fills
            WHERE study IN ours ORDER BY date, id"""
        for account, date, *figures in self._select(database, query):
            histories[account].fills.append(Fill(account, dt.date.fromisoformat(date), *figures))
        return dict(histories)

    def _add(
        self, database: sqlite3.Connection, entries: Sequence[StatedHoldings | TradeList], now: dt.datetime
    ) -> None:
        """Add holdings and trade lists, but none that repeats the last one of its account and date."""
        dates = {entry.date for entry in entries}
        last_lists = self._last_stored(database, "trade_lists", "trade_list", dates)
        last_holdings = self._last_stored(database, "statements", "statement", dates)
        for entry in entries:
            key = (entry.account, entry.date)
            text = json.dumps(entry.to_stored())
            if isinstance(entry, TradeList):
                if key not in last_lists or not _repeats(text, last_lists[key]):
                    insert_trade_list(database, self.study, entry, timestamp(now))
            elif last_holdings.get(key) != text:
                insert(database, "statements", [self._row(entry, now) | {"statement": text}])

    def _last_stored(
        self, database: sqlite3.Connection, table: str, column: str, dates: Iterable[dt.date]
    ) -> dict[tuple[str, dt.date], str]:
        query = f"SELECT account, {column} FROM {table} WHERE study IN ours AND date = ? ORDER BY id"
        return {
            (account, date): text for date in dates for account, text in self._select(database, query, date.isoformat())
        }

    def _row(self, entry: StatedHoldings | Fill, now: dt.datetime) -> dict[str, object]:
        """The columns that every entry has."""
        return {
            "study": self.study,
            "account": entry.account,
            "date": entry.date.isoformat(),
            "recorded": timestamp(now),
        }

    def _fill_row(self, fill: Fill, now: dt.datetime) -> dict[str, object]:
        return self._row(fill, now) | {
            "symbol": fill.symbol,
            "shares": fill.shares,
            "price": fill.price,
            "fees": fill.fees,
            "gain": fill.gain,
            "reference": fill.reference,
            "stated": fill.account_in_file,
        }


def _repeats(new_text: str, earlier_text: str) -> bool:
    """Whether a stored trade list adds nothing to an earlier one of its date."""
    new = json.loads(new_text)
    earlier = json.loads(earlier_text)
    compared = [key for key in earlier if key != "through" and new[key] is not None]
    return all(new[key] == earlier[key] for key in compared)


def _trade_list_of(row: sqlite3.Row) -> TradeList:
    stored = json.loads(row["trade_list"])
    if "codes" in stored:
        holds = [Finding.hold(code, text) for code, text in zip(stored["codes"], stored["review"], strict=True)]
    else:
        holds = [hold_from_text(text) for text in stored["review"]]
    return TradeList(
        account=row["account"],
        date=dt.date.fromisoformat(row["date"]),
        orders=stored["orders"],
        holds=holds,
        shares=stored["shares"],
        export=stored["statement"] and StatedHoldings.from_stored(stored["statement"]),
        deposit=stored["deposit"],
        last_fill=stored["through"],
        forced=stored["forced"],
        scheduled=stored["scheduled"],
        lots=_named_lots(row["lots"]),
        number=row["id"],
        release=None if row["who"] is None else Release(row["who"], row["why"], row["released"]),
    )


def _named_lots(text: str) -> list[NamedLot]:
    return [NamedLot(*lot) for lot in json.loads(text)]


def _by_account(trade_lists: Iterable[TradeList]) -> dict[str, list[TradeList]]:
    found = defaultdict(list)
    for each in trade_lists:
        found[each.account].append(each)
    return dict(found)
