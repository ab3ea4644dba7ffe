"""What recording a history says, where it opens the book, and which fills it doubts. A costs 50 and B costs 20."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest.live.accounts import corrections
from data_store import Dataset
from tests.backtest.live.studies import csv, with_actions, write_study
from tests.backtest.panels import table

STUDY = Path("study.toml")
HALVES = {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}
HEAD = "date,type,symbol,shares,price,amount"
DEPOSIT = "2020-02-03,Deposit,,,,10000"
SIGNED = {"who": "desk", "why": "checked"}


def closes():
    return table(A=[50.0] * 45, B=[20.0] * 45, INDEX=[1.0] * 45)


@pytest.fixture(autouse=True)
def study(here, feed):
    feed.dataset = Dataset(closes(), closes=closes())
    write_study(here, HALVES)
    return lambda **sections: write_study(here, HALVES, **sections)


def record(*rows, head=HEAD, **keys):
    return backtest.record_fills(STUDY, csv("fills.csv", head, *rows), **keys)


def said(recorded):
    return [finding.code for finding in recorded.findings]


def holdings(date, cash):
    return csv("holdings.csv", "symbol,shares,as_of", f"CASH,{cash},{date}")


def cash():
    return backtest.book(STUDY).cash


def test_a_plain_history_says_only_that_it_opens_the_book_and_answers_no_signal():
    assert said(record(DEPOSIT)) == ["book_opened"]
    assert said(record("2020-02-04,Buy,A,10,50,-500")) == ["no_signal"]
    assert said(record(DEPOSIT)) == []


@pytest.mark.parametrize(("accounts", "notes"), [(3, 3), (4, 1)])
def test_many_openings_are_one_note(accounts, notes):
    rows = [f"client{number},{DEPOSIT}" for number in range(accounts)]
    assert said(record(*rows, head=f"account,{HEAD}")) == ["book_opened"] * notes


@pytest.mark.parametrize(("date", "notes"), [("2020-02-04", ["rows_before_opening"]), ("2020-02-05", [])])
def test_rows_from_before_the_opening_are_noted_and_move_no_cash(date, notes):
    recorded = record(f"{date},Deposit,,,,100", opening=holdings("2020-02-05", 700))
    assert said(recorded) == [*notes, "book_opened"]
    assert cash() == (700 if notes else 800)


@pytest.mark.parametrize(("date", "notes"), [("2020-02-10", []), ("2020-02-11", ["rows_after_closing"])])
def test_rows_after_the_closing_are_a_warning(date, notes):
    record(DEPOSIT)
    corrections.close(STUDY, None, dt.date(2020, 2, 10), **SIGNED)
    assert said(record(f"{date},Interest,,,,5")) == notes


@pytest.mark.parametrize(("date", "expected"), [("2020-01-31", 10_700), ("2020-02-03", 10_700), ("2020-02-04", 10_000)])
def test_an_opening_replaces_an_empty_one_unless_it_is_later(date, expected):
    record(DEPOSIT)
    recorded = record("2020-02-05,Interest,,,,5", "2020-02-06,Fee,,,,-5", opening=holdings(date, 700))
    assert ("opening_unused" in said(recorded)) == (expected == 10_000)
    assert cash() == expected


def test_a_second_opening_of_the_same_date_is_not_used():
    record(DEPOSIT, opening=holdings("2020-01-31", 700))
    assert said(record(DEPOSIT, opening=holdings("2020-01-31", 900))) == ["opening_unused"]
    assert cash() == 10_700


def test_fills_that_fit_the_last_of_a_days_signals_open_the_book_from_its_holdings():
    for amount in (900, 2000):
        backtest.signal(STUDY, "2020-02-03", holdings("2020-02-03", amount))
    with pytest.raises(backtest.StudyError, match="--opening"):
        record("2020-02-04,Buy,A,21,50,-1050")
    assert said(record("2020-02-04,Buy,A,20,50,-1000")) == ["several_openings", "book_opened"]
    assert cash() == 1000


def test_a_void_row_that_comes_again_is_noted_and_counted_as_repeated():
    record(DEPOSIT, "2020-02-04,Fee,,,,-5")
    corrections.void(STUDY, ["F2"], **SIGNED)
    again = record(DEPOSIT, "2020-02-04,Fee,,,,-5")
    assert said(again) == ["rows_void"]
    assert again.repeated == 2


def test_rows_that_are_not_recorded_are_a_warning():
    head = f"account,{HEAD},id"
    first = record(f"ann,{DEPOSIT},x", "bob,2020-02-04,Fee,,,,-5,y", head=head)
    assert said(first) == ["book_opened", "not_recorded"]
    assert said(record("ann,2020-02-03,Deposit,,,,20000,x", head=head)) == ["not_recorded"]
    assert cash() == 10_000


def test_rows_are_recorded_unchecked_before_there_are_prices(study):
    study(data={"assets": ["A", "NOT_YET"]})
    recorded = record(DEPOSIT)
    assert "not_checked" in said(recorded)
    assert len(recorded.new) == 1


@pytest.mark.parametrize(("currency", "is_assumed"), [("USD", False), ("EUR", True)])
def test_a_study_with_no_currency_takes_that_of_its_first_rows_and_refuses_another(currency, is_assumed):
    head = f"{HEAD},currency"
    assert ("currency_assumed" in said(record(f"{DEPOSIT},{currency}", head=head))) == is_assumed
    assert said(record(f"2020-02-04,Deposit,,,,5,{currency}", head=head)) == []
    with pytest.raises(backtest.StudyError, match="SEK"):
        record("2020-02-05,Deposit,,,,5,SEK", head=head)


@pytest.fixture
def abroad(study, feed):
    """A dollar account. B is quoted in pence, and a pound costs 2."""
    feed.dataset = replace(feed.dataset, fx=pd.DataFrame({"GBPUSD": 2.0}, feed.dataset.prices.index))
    study(data={"currency": "USD", "currencies": {"B": "GBp", "*": "USD"}})


@pytest.mark.parametrize(("currency", "expected"), [("GBP", 20_000), ("USD", 10_000)])
def test_an_amount_in_another_currency_is_converted(abroad, currency, expected):
    recorded = record(f"{DEPOSIT},{currency}", head=f"{HEAD},currency")
    assert ("converted" in said(recorded)) == (currency != "USD")
    assert cash() == expected


def test_an_amount_that_has_no_rate_is_refused(abroad):
    with pytest.raises(backtest.StudyError, match="SEK"):
        record(f"{DEPOSIT},SEK", head=f"{HEAD},currency")


@pytest.mark.parametrize(
    ("price", "notes", "paid"), [(20, [], 400), (0.2, ["converted"], 400), (2, ["far_off_fill"], 40)]
)
def test_a_price_in_pounds_is_recognised_for_a_stock_in_pence(abroad, price, notes, paid):
    record(DEPOSIT)
    assert set(said(record(f"2020-02-04,Buy,B,1000,{price},"))) == {"no_signal", *notes}
    assert cash() == pytest.approx(10_000 - paid)


@pytest.mark.parametrize(
    ("date", "price", "is_far_off"),
    [
        ("2020-02-04", 40.1, False),
        ("2020-02-04", 39.9, True),
        ("2020-02-04", 59.9, False),
        ("2020-02-04", 60.1, True),
        ("2020-02-12", 50, False),  # It closes at 30 that day, and at 50 the day before.
        ("2020-02-13", 50, True),
        ("2020-02-20", 15, False),  # It splits 2 for 1 that day.
        ("2020-02-20", 30, True),
        ("2020-03-08", 30, True),  # The last close is five days old.
        ("2020-03-09", 30, False),
    ],
)
def test_a_fill_is_far_off_a_fifth_outside_its_days_close_and_the_one_before(feed, date, price, is_far_off):
    prices = closes()
    prices.loc["2020-02-12":, "A"] = 30
    feed.dataset = with_actions(prices, splits=[("2020-02-20", "A", 2)])
    assert ("far_off_fill" in said(record(DEPOSIT, f"{date},Buy,A,10,{price},"))) == is_far_off


def test_a_sales_slippage_is_a_cost_below_the_signals_price_and_its_withdrawal_must_be_recorded():
    backtest.signal(STUDY, "2020-02-03", csv("held.csv", "symbol,shares", "A,100", "B,250", "CASH,0"), deposit=-2000)
    recorded = record("2020-02-04,Sell,A,15,49,735")
    sale = recorded.orders.set_index("asset").loc["A", ["ordered", "unfilled", "slippage_bps", "slippage"]]
    assert sale.tolist() == pytest.approx([-20, -5, 200, 15])
    assert "unrecorded_deposit" in said(recorded)
    assert said(record("2020-02-05,Sell,A,5,50,250", "2020-02-05,Withdrawal,,,,-900")) == []
    assert said(record("2020-02-06,Sell,A,1,50,50")) == ["overfilled"]


def test_a_guard_that_guards_nothing_holds_the_orders(study):
    study(live={"review_turnover": 20})
    made = backtest.signal(STUDY, "2020-02-03", {"CASH": 1000})
    assert [finding.code for finding in made.findings if finding.severity == "hold"] == ["useless_guard"]
