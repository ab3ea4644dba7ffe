"""A study's data as its real accounts see it."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from backtest.market.actions import ActionKind
from data_store import Dataset
from tests.backtest.live.keepers import EX_DATE, OPENED, day, eventful_data, market_of
from tests.backtest.panels import table, with_raw_closes


def test_a_price_is_the_last_close_on_the_datas_own_days_or_else_the_first():
    prices = table(A=np.arange(1, 16), LATE=[np.nan] * 14 + [0.5])
    market = market_of(Dataset(prices), frequency="weekly")
    days = [dt.date(2019, 1, 1), day("01-02"), day("01-05"), day("01-06"), day("12-31")]
    assert [market.price("A", when) for when in days] == [1, 2, 3, 4, 15]
    assert market.has_prices("LATE", day("01-21"))
    assert not market.has_prices("LATE", day("01-20"))
    assert not market.has_prices("OTHER", day("01-21"))


@pytest.mark.parametrize(
    ("quoted_in", "stated", "currency", "a_euro"),
    [({"A": "USD"}, None, "USD", 1.25), ({"A": "USD"}, "EUR", "EUR", 1), ({}, None, None, 1)],
)
def test_the_accounts_currency_is_the_studys_or_else_that_of_its_prices(quoted_in, stated, currency, a_euro):
    dataset = Dataset(table(A=[1, 1]), fx=table(EURUSD=[1.25, 1.25]), currencies=pd.Series(quoted_in, dtype=object))
    market = market_of(dataset, currency=stated)
    assert market.currency == currency
    assert market.exchange_rate("EUR", day("01-02")) == a_euro
    assert market.exchange_rate("", day("01-02")) == 1


def test_a_symbols_splits_and_endings_count_from_their_own_day():
    market = market_of(eventful_data())
    assert market.split_ratio("SPLIT", day("02-11"), day(EX_DATE)) == 1.5
    assert market.split_ratio("SPLIT", day(EX_DATE), day("02-28")) == 1
    assert market.split_ratio("PARENT", day(OPENED), day("02-28")) == 1

    symbols = ["A", "FAILS", "CASHED", "OTHER"]
    assert market.endings(symbols, day("02-11"), ActionKind.DELISTING) == []
    assert [each.symbol for each in market.endings(symbols, day(EX_DATE), ActionKind.DELISTING)] == ["FAILS"]
    assert [each.symbol for each in market.endings(symbols, day(EX_DATE), ActionKind.MERGER)] == ["CASHED"]


def test_an_action_on_the_datas_last_day_is_found():
    closes = table(A=[100, 100, 50])
    market = market_of(with_raw_closes(closes, splits=pd.DataFrame({"A": 2}, closes.index[[2]])))
    assert market.split_ratio("A", day("01-02"), day("01-09")) == 2


def test_the_fingerprint_of_a_date_has_all_that_a_book_depends_on_up_to_the_next_close():
    prices = table(A=[100] * 6)
    plain = Dataset(prices, closes=prices, fx=table(EURUSD=[1.25] * 6))

    def is_noticed(**changed):
        before, after = (market_of(each).fingerprint(day("01-03")) for each in (plain, replace(plain, **changed)))
        return before != after

    next_close = table(A=[100, 100, 100, 101, 100, 100])
    later_close = table(A=[100, 100, 100, 100, 101, 100])
    assert is_noticed(prices=next_close, closes=next_close)
    assert not is_noticed(prices=later_close, closes=later_close)
    assert is_noticed(closes=prices[[]])
    assert is_noticed(fx=table(EURUSD=[1.25, 1.25, 1.3, 1.25, 1.25, 1.25]))
    assert is_noticed(dividends=table(A=[np.nan, 1, np.nan, np.nan, np.nan, np.nan]))
