"""A study whose journal is written to directly, which is far quicker than reading files of fills."""

import datetime as dt

from backtest.live.accounts.books import Books
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import StatedHoldings, Transaction
from backtest.study.file import load_study
from data_store.core import EntryKind
from tests.backtest.live.studies import utc, write_study


def day(text):
    return dt.date.fromisoformat(text)


def holdings(date, cash=1000, account="ann", **shares):
    return StatedHoldings(account, day(date), shares, cash, own_date=day(date))


def fill(date, symbol, shares, price=10, account="ann"):
    return Transaction(account, day(date), EntryKind.TRADE, symbol, shares, price)


def flow(date, amount, account="ann"):
    return Transaction(account, day(date), EntryKind.FLOW, amount=amount)


class Desk:
    """One study, with its journal and its data."""

    def __init__(self, folder, **sections):
        self.path = write_study(folder, **sections)
        self.study = load_study(self.path)
        self.journal = AccountJournal.of(self.path)
        self.market = MarketData.of(self.study)

    def add(self, *entries):
        self.journal.add(entries, utc("2021-01-04 12:00"))
        return self

    def books(self, **keys):
        """As a new run finds them."""
        return Books(self.study, self.journal, self.market, **keys)
