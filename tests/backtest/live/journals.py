"""A study with a journal that a test fills by hand, so that it need not make signals or import files.

All the prices are flat through 2020: A costs 50, and the others 20. On 12 February B pays 0.50 a share, SPLITS splits
2 for 1, OLD is renamed NEW, and GONE is bought for cash.
"""

from dataclasses import replace
from functools import cache

import pandas as pd

from backtest.live.accounts.books import Books
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import StatedHoldings, TradeList, Transaction
from backtest.study.file import load_study
from data_store.core import EntryKind, tidy_declared
from tests.backtest.live.keepers import day, market_of
from tests.backtest.live.studies import utc, write_study
from tests.backtest.panels import actions, table, with_raw_closes

TAX = {"short_term": 0.4, "long_term": 0.2}
NOW = utc("2020-12-01 12:00")


@cache
def flat_market():
    prices = {"A": 50, "B": 20, "SPLITS": 20, "OLD": 20, "NEW": 20, "GONE": 20, "INDEX": 1}
    closes = table(**{symbol: [price] * 260 for symbol, price in prices.items()})
    closes.loc["2020-02-12":, "SPLITS"] = 10
    closes.loc["2020-02-12":, ["OLD", "GONE"]] = None
    closes.loc[:"2020-02-11", "NEW"] = None

    that_day = pd.to_datetime(["2020-02-12"])
    dataset = with_raw_closes(closes, pd.DataFrame({"B": 0.5}, that_day), pd.DataFrame({"SPLITS": 2.0}, that_day))
    declared = actions(("2020-02-12", "OLD", "rename", "NEW"), ("2020-02-12", "GONE", "merger", "", 0, 20))
    return market_of(replace(dataset, actions=tidy_declared(declared)), benchmark="INDEX")


class StudyFolder:
    """A study in a folder, and its journal."""

    def __init__(self, path):
        self.path = path
        self.journal = AccountJournal.of(path / "study.toml")

    def add(self, *entries):
        """Record the entries, and return them with their numbers."""
        return self.journal.add_chosen(lambda: entries, NOW)

    def study(self, **sections):
        return load_study(write_study(self.path, **sections))

    def books(self, **sections):
        return Books(self.study(**sections), self.journal, flat_market())


class Desk(StudyFolder):
    """The same with one study, on the data of the test's `feed`."""

    def __init__(self, folder, **sections):
        super().__init__(folder)
        self.loaded = self.study(**sections)
        self.file = self.loaded.path
        self.market = MarketData.of(self.loaded)

    def add(self, *entries):
        super().add(*entries)
        return self

    def books(self, **keys):
        """As a new run finds them."""
        return Books(self.loaded, self.journal, self.market, **keys)


def holdings(date, cash=0.0, account="ann", **shares):
    """As a dated export states them."""
    return StatedHoldings(account, day(date), shares, cash, [], own_date=day(date))


def trade(date, symbol, shares, price=10, account="ann", **details):
    return Transaction(account, day(date), EntryKind.TRADE, symbol, shares, price, **details)


def flow(date, amount, account="ann", **details):
    return Transaction(account, day(date), EntryKind.FLOW, amount=amount, **details)


def order(asset, shares, price):
    side = "buy" if shares > 0 else "sell"
    return {"asset": asset, "side": side, "shares": shares, "price": price, "value": shares * price}


def trade_list(date, *orders, account="ann", **details):
    return TradeList(account, day(date), orders, **details)


def codes_of(findings):
    return [finding.code for finding in findings]
