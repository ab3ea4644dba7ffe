"""A broker's rows as the book takes them: cancelled, converted and checked against the data."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from backtest.errors import StudyError
from backtest.live.accounts.transactions import (
    cash_moved,
    execution_of,
    far_off,
    fees_paid,
    is_too_large,
    lot_shown_by,
    transactions_of,
    without_cancelled,
)
from backtest.settings import Data
from data_store import Dataset, read_trades
from tests.backtest.live.keepers import day, eventful_market, market_of, row
from tests.backtest.live.studies import csv
from tests.backtest.panels import table, with_raw_closes


@pytest.fixture(scope="module")
def abroad():
    """An account in dollars. SAP costs 100 euros, and a euro 1.25 dollars; on Saturday 4 January, 1.50."""
    prices = table(SAP=[100] * 5, KO=[50] * 5)
    fx = table(freq="D", EURUSD=[1.25, 1.25, 1.25, 1.5, 1.25, 1.25, 1.25])
    return market_of(Dataset(prices, fx=fx, currencies=pd.Series({"SAP": "EUR", "KO": "USD"})), currency="USD")


def test_what_a_file_leaves_blank_is_unknown_but_a_price_is_zero(here):
    rows = ["2020-01-02,Deposit,,,,500,,", "2020-01-03,Sell,A,2,50,,2019-05-06,70"]
    file = csv("history.csv", "date,type,symbol,shares,price,amount,acquired,cost", *rows)
    deposit, sale = transactions_of(read_trades(file), Data())
    assert (deposit.price, deposit.amount, deposit.acquired, deposit.cost) == (0, 500, None, None)
    assert (sale.price, sale.acquired, sale.cost, sale.gain) == (50, dt.date(2019, 5, 6), 70, None)


@pytest.mark.parametrize("figures", [{"shares": 1e8, "price": 1e8}, {"amount": -2e15}, {"cost": 2e15}])
def test_a_figure_above_ten_to_the_fifteenth_is_refused_with_its_entry(figures):
    assert not is_too_large(row("01-02", "flow", amount=1e15))
    with pytest.raises(StudyError, match="F7"):
        cash_moved(row("01-02", "trade", "A", number=7, **figures), eventful_market())


# Cancellations

PURCHASE = row("01-06", "trade", "A", 10, 100)
CANCELLATION = row("01-06", "cancellation", "A", -10, 100)


@pytest.mark.parametrize(
    "other",
    [{"symbol": "B"}, {"kind": "transfer"}, {"date": day("01-07")}, {"shares": 10.01}, {"price": 100.01}],
    ids=lambda other: next(iter(other)),
)
def test_a_cancellation_undoes_no_row_of_other_figures_or_of_a_later_day(other):
    entry = PURCHASE._replace(**other)
    assert without_cancelled([entry, CANCELLATION]) == ([entry], [CANCELLATION])


@pytest.mark.parametrize(
    ("references", "place", "reference", "undone"),
    [
        pytest.param(["", "x", "y"], 3, "", 2, id="the latest"),
        pytest.param(["x", "y", "z"], 3, "x", 0, id="that of its id"),
        pytest.param(["x", "y", "z"], 2, "w", 1, id="not one that is booked again after it"),
        pytest.param(["x", "y", "z"], 0, "w", 2, id="any of its day, if it is listed first"),
    ],
)
def test_which_of_three_like_trades_a_cancellation_undoes(references, place, reference, undone):
    trades = [PURCHASE._replace(reference=each, number=2 * at + 1) for at, each in enumerate(references)]
    cancellation = CANCELLATION._replace(reference=reference, number=2 * place)
    standing = [trade for at, trade in enumerate(trades) if at != undone]
    assert without_cancelled([*trades[:place], cancellation, *trades[place:]]) == (standing, [])


def test_a_files_rows_have_no_numbers_and_its_cancellation_undoes_the_trade_listed_last_before_it():
    earlier = PURCHASE._replace(date=day("01-03"))
    assert without_cancelled([earlier, PURCHASE, CANCELLATION]) == ([earlier], [])
    assert without_cancelled([earlier, CANCELLATION, PURCHASE]) == ([PURCHASE], [])


# Currencies


@pytest.mark.parametrize(
    ("entry", "cash", "fees"),
    [
        pytest.param(row("01-02", "trade", "SAP", 2, 100, fees=4), -254, 4, id="fees are in the account's"),
        pytest.param(row("01-02", "trade", "SAP", 2, 100, fees=4, currency="EUR"), -255, 5, id="unless it is named"),
        pytest.param(row("01-02", "trade", "SAP", 2, 100, fees=40, amount=-290), -290, 40, id="an amount in dollars"),
        pytest.param(row("01-02", "trade", "SAP", 2, 100, fees=40, amount=-240), -300, 50, id="an amount in euros"),
        pytest.param(row("01-02", "trade", "SAP", 2, 100, amount=-225), -225, 0, id="halfway, it is the account's"),
        pytest.param(row("01-02", "dividend", "SAP", 2, 3, amount=6), 6, 0, id="only a trade's size tells"),
        pytest.param(row("01-02", "trade", "SAP", 2, 125, price_currency="USD"), -250, 0, id="a price in dollars"),
        pytest.param(row("01-02", "trade", "KO", 2, 40, price_currency="EUR"), -100, 0, id="a price in euros"),
        pytest.param(row("01-04", "trade", "SAP", 2, 100, price_currency="EUR"), -250, 0, id="at its close's rate"),
        pytest.param(row("01-04", "flow", amount=10, currency="EUR"), 15, 0, id="money at its own date's rate"),
        pytest.param(row("01-02", "trade", "OTHER", 2, 100), -200, 0, id="a symbol outside the study"),
    ],
)
def test_a_rows_cash_and_fees_are_in_the_accounts_currency(abroad, entry, cash, fees):
    assert (cash_moved(entry, abroad), fees_paid(entry, abroad)) == pytest.approx((cash, fees))


def test_money_from_before_the_first_rate_is_refused(abroad):
    with pytest.raises(StudyError, match="EUR"):
        abroad.exchange_rate("EUR", dt.date(2019, 12, 31))


def test_a_sale_shows_its_lot_by_date_cost_or_gain_in_the_accounts_currency(abroad):
    sale = row("01-02", "trade", "SAP", -2, 100, fees=4, amount=196, currency="EUR")
    assert execution_of(sale, abroad).shown is None
    assert execution_of(sale._replace(acquired=day("01-01")), abroad).shown == (day("01-01"), None, 5)
    assert execution_of(sale._replace(cost=80), abroad).shown == (None, 100, 5)
    assert execution_of(sale._replace(gain=116), abroad).shown == (None, 100, 5)


def test_a_purchase_shows_no_lot_and_a_transfers_gain_no_cost(abroad):
    assert execution_of(row("01-02", "trade", "KO", 0.5, 50, cost=25), abroad).shown is None
    assert lot_shown_by(row("01-02", "transfer", "KO", 2, gain=10), abroad).cost is None


# Fills that are far off


@pytest.fixture(scope="module")
def moving():
    """From Thursday 2 January to Thursday the 9th. SPLIT splits in two on Monday the 6th."""
    closes = table(
        "2020-01-02",
        A=[100, 200, 400, 800, 1600, 3200],
        SPLIT=[100, 100, 50, 50, 50, 50],
        LATE=[np.nan, np.nan, 0.5, 0.5, 0.5, 0.5],
    )
    return market_of(with_raw_closes(closes, splits=pd.DataFrame({"SPLIT": 2}, closes.index[[2]])))


@pytest.mark.parametrize(
    ("when", "symbol", "lowest", "highest"),
    [
        pytest.param("01-02", "A", 80, 120, id="the first day"),
        pytest.param("01-03", "A", 80, 240, id="the second"),
        pytest.param("01-07", "A", 320, 960, id="a later one"),
        pytest.param("01-04", "A", 160, 480, id="between two closes"),
        pytest.param("01-14", "A", 1280, 3840, id="five days after the last"),
        pytest.param("01-06", "SPLIT", 40, 60, id="the day of a split"),
        pytest.param("01-04", "SPLIT", 40, 120, id="the weekend before it"),
        pytest.param("01-06", "LATE", 0.4, 0.6, id="a first close"),
    ],
)
def test_a_fill_may_be_a_fifth_outside_its_days_close_and_the_one_before(moving, when, symbol, lowest, highest):
    prices = [0.999 * lowest, lowest, highest, 1.001 * highest]
    doubted = [far_off(row(when, "trade", symbol, 1, price), moving) is not None for price in prices]
    assert doubted == [True, False, False, True]


def test_a_fill_with_no_close_near_it_is_not_doubted(moving):
    fill = row("01-15", "trade", "A", 1, 7)
    assert far_off(fill, moving) is None
    assert far_off(fill._replace(date=day("01-01")), moving) is None
    assert far_off(row("01-03", "trade", "LATE", 1, 7), moving) is None
    assert far_off(row("01-03", "trade", "OTHER", 1, 7), moving) is None


def test_only_a_fill_of_the_last_400_days_is_checked_against_an_adjusted_price():
    prices = table(freq="D", RAW=[100] * 402, ADJUSTED=[100] * 402)
    market = market_of(replace(Dataset(prices), closes=prices[["RAW"]]))
    assert far_off(row("01-01", "trade", "ADJUSTED", 1, 200), market) is None
    assert far_off(row("01-02", "trade", "ADJUSTED", 1, 200), market)
    assert far_off(row("01-01", "trade", "RAW", 1, 200), market)


def test_a_fills_cash_may_be_a_fifth_and_100_from_what_its_price_comes_to(abroad):
    purchase = row("01-02", "trade", "SAP", 8, 110)  # 1,100 dollars
    assert far_off(purchase._replace(amount=-1420), abroad) is None

    doubt = far_off(purchase._replace(amount=-1421), abroad)
    assert (doubt.close, doubt.cash) == (100, -1421)
    assert "1,421" in str(doubt)


def test_a_fill_whose_cash_is_far_off_and_that_has_no_close_is_set_beside_its_own_price(moving):
    assert far_off(row("01-03", "trade", "LATE", 1, 7, amount=-700), moving).multiple == 1


def test_a_far_off_price_is_set_beside_the_close_in_its_own_currency(abroad):
    doubt = far_off(row("01-02", "trade", "SAP", 1, 250), abroad)
    assert (doubt.close, doubt.multiple, doubt.cash) == (100, 2.5, None)
    assert "100" in str(doubt)


@pytest.mark.parametrize("figure", ["shares", "price", "fees", "amount", "cost"])
def test_a_figure_that_is_no_number_is_not_taken_for_real(figure):
    trade = row("02-04", "trade", "A", 1, 100)
    assert not is_too_large(trade)
    assert is_too_large(trade._replace(**{figure: float("nan")}))
