"""A real account's value and return on each day, and the record that its report is made from."""

import pandas as pd
import pytest

import backtest
from backtest.errors import StudyError
from backtest.live.accounts.performance import _notes_on_entries, _on_bars, daily_returns, record_of_account
from data_store import Dataset
from tests.backtest.live.keepers import OPENED, booked, day, export, keeper_of, market_of, row
from tests.backtest.live.studies import csv, write_study
from tests.backtest.panels import table


def daily(*entries, until, **options):
    found = daily_returns(keeper_of(*entries, **options), day(until))
    return found.set_axis(found.index.strftime("%m-%d"))


def test_each_day_has_its_value_its_flows_and_what_was_settled():
    rows = [
        row("02-11", "flow", amount=0.5),
        row("02-11", "flow", amount=-100.5),
        row("02-11", "trade", "A", 2, 101),
        row("02-13", "fee", amount=-3),
        row("02-14", "dividend", "PAYER", amount=6),
    ]
    found = daily(export("02-10", 1000, PAYER=10), *rows, until="02-14", dividend_days=30)
    assert found.drop(columns="return").to_dict("list") == {
        "value": [2000, 1898, 1903, 1900, 1901],
        "carried": [0, 2000, 1903, 1900, 1901],
        "inflow": [2000, 0.5, 0, 0, 0],
        "outflow": [0, 100.5, 0, 0, 0],
        "settled": [0, 0, 0, -3, 1],
    }
    assert list(found["return"]) == pytest.approx([0, -2 / 2000.5, 5 / 1898, -3 / 1903, 1 / 1900])


def test_the_first_days_income_is_earned_on_the_opening():
    found = daily(export(OPENED, 1000), row(OPENED, "interest", amount=10), until=OPENED)
    assert found.loc[OPENED, ["carried", "return"]].tolist() == pytest.approx([0, 0.01])


def test_a_book_that_opens_and_closes_at_weekends_runs_from_the_close_before_to_the_close_after():
    found = daily(export("02-01", 100), closes_on="02-08", until="02-28")
    assert list(found.index) == ["01-31", "02-03", "02-04", "02-05", "02-06", "02-07", "02-10"]
    assert list(found["value"]) == [100] * 6 + [0]


def test_what_happens_after_the_last_close_is_booked_but_has_no_row():
    keeper = keeper_of(export("02-06", 100), row("02-08", "flow", amount=50))
    assert list(daily_returns(keeper, day("02-09"))["value"]) == [100, 100]
    assert keeper.book.cash == 150


def test_a_book_that_ends_before_the_data_has_no_rows():
    market = market_of(Dataset(table("2020-03-02", A=[100, 100])))
    assert daily(export(OPENED, 100), market=market, until="02-28").empty


@pytest.fixture(scope="module")
def monthly():
    return market_of(Dataset(table("2020-03-31", "ME", A=[100, 110, 110])))


def test_with_monthly_prices_each_flow_counts_by_its_days_in_its_own_month(monthly):
    rows = [
        row("04-10", "flow", amount=1500),
        row("04-20", "interest", amount=20),
        row("05-16", "flow", amount=-620),
        row("05-20", "interest", amount=29),
        row("06-10", "flow", amount=7),
    ]
    found = daily(export("03-31", 0, A=10), *rows, market=monthly, until="06-15")
    assert list(found["return"]) == pytest.approx([0, 120 / (1000 + 1500 * 20 / 30), 29 / (2620 - 620 * 15 / 31)])


def test_with_monthly_prices_the_flows_before_the_first_close_open_the_account(monthly):
    rows = [row("03-10", "flow", amount=400), row("03-20", "flow", amount=600), row("03-20", "trade", "A", 10, 100)]
    assert list(daily(*rows, market=monthly, until="04-30")["return"]) == pytest.approx([0, 0.1])


def test_a_withdrawal_of_more_than_the_last_close_showed_is_taken_to_be_at_the_next(monthly):
    rows = [row("04-01", "interest", amount=500), row("04-01", "flow", amount=-1200)]
    found = daily(export("03-31", 1000), *rows, market=monthly, until="04-30")
    assert list(found["return"]) == pytest.approx([0, 0.5])


def test_with_daily_prices_a_weekends_deposit_misses_mondays_move():
    market = market_of(Dataset(table(A=[100, 100, 100, 110, 110])))
    found = daily(export("01-03", 0, A=10), row("01-04", "flow", amount=1000), market=market, until="01-06")
    assert list(found["return"]) == pytest.approx([0, 0.1])


FRIDAYS = pd.date_range("2020-01-03", periods=4, freq="W-FRI")


@pytest.mark.parametrize(("first", "bar"), [("2020-01-09", 0), ("2020-01-10", 1), ("2020-01-02", 0)])
def test_on_weekly_bars_an_account_starts_with_its_money_at_the_last_bar_up_to_its_first_day(first, bar):
    """It loses a hundredth on its first day, and nothing moves after that."""
    days = pd.DataFrame({"value": 99.0, "return": 0.0}, pd.bdate_range(first, "2020-01-13"))
    days.loc[first, "return"] = -0.01
    values, ledger = _on_bars(days, 100, FRIDAYS)
    assert list(values.index) == list(FRIDAYS[bar:3])
    assert list(values) == [100] + [99] * (2 - bar)
    assert not ledger[["inflow", "outflow"]].to_numpy().any()


def test_an_account_that_opens_on_the_last_weekly_bar_has_no_return_yet():
    days = pd.DataFrame({"value": 100.0, "return": 0.0}, pd.bdate_range("2020-01-24", "2020-01-28"))
    with pytest.raises(StudyError, match="2020-01-24"):
        _on_bars(days, 100, FRIDAYS)


@pytest.mark.parametrize(("change", "codes"), [(-20, []), (-21, ["export_as_flow"])])
def test_the_report_notes_an_export_that_changed_over_a_500th_of_the_value_and_a_far_off_fill(change, codes):
    fill = row("02-06", "trade", "A", 1, 200)
    keeper = booked(export(OPENED, 10_000), export("02-05", 10_000 + change), fill)
    notes = _notes_on_entries(keeper, 10_000)
    assert [note.code for note in notes] == [*codes, "far_off_fill"]
    assert "F1" in notes[-1]


@pytest.fixture
def record(feed, here):
    """The record of some fills. The model buys A at the close of `start`, and the data ends on 8 January."""
    prices = table(A=[50, 80, 100, 110, 121, 242], INDEX=[7, 9, 10, 12, 15, 30])
    feed.dataset = Dataset(prices, rates=table(BILL=[0, 0, 0, 0.05, 0, 0]))

    def make(*rows, start="2020-01-01", lag=0, opening=(), **data):
        schedule = {"window": 0, "lag": lag, "start": start, "rebalance": "never"}
        study = write_study(here, data={"risk_free": "BILL", **data}, schedule=schedule)
        backtest.record_fills(study, csv("fills.csv", "date,symbol,shares,price", *rows), opening=opening)
        return record_of_account(study, None)

    return make


def codes(record):
    return [note.code for note in record.notes]


def test_the_model_and_the_benchmark_start_with_the_money_that_was_paid_in(record):
    first_day = ["2020-01-03,CASH,1100,1", "2020-01-03,CASH,-100,1", "2020-01-03,A,5,102"]
    found = record(*first_day, "2020-01-06,CASH,30,1", "2020-01-07,A,1,122")
    assert list(found.values["account"]) == pytest.approx([990, 1070, 1124, 1850])
    assert list(found.values["rule (model)"]) == pytest.approx([1000, 1100, 1210, 2420])
    assert list(found.benchmark) == pytest.approx([1000, 1200, 1500, 3000])
    assert found.flows[["date", "amount"]].to_numpy().tolist() == [[pd.Timestamp("2020-01-06"), 30]]
    assert [rate > 0 for rate in found.risk_free] == [False, False, True, False]
    assert codes(found) == ["account_valuation"]


@pytest.mark.parametrize(
    ("start", "model", "is_late"),
    [("2020-01-03", [0.5, 0.55, 0.605, 1.21], False), ("2020-01-06", [0.5, 0.5, 0.55, 1.1], True)],
)
def test_the_model_is_in_cash_until_its_first_fill(record, start, model, is_late):
    found = record("2020-01-03,CASH,0.5,1", "2020-01-03,A,0.001,102", start=start)
    assert list(found.values["rule (model)"]) == pytest.approx(model)
    assert ("model_starts_late" in codes(found)) == is_late


def test_a_model_that_never_fills_stays_in_cash_and_a_study_needs_no_benchmark(record):
    found = record("2020-01-07,CASH,100,1", start="2020-01-08", lag=1, benchmark=None)
    assert list(found.values["rule (model)"]) == [100, 100]
    assert "model_starts_late" in codes(found)
    assert found.benchmark is None


def test_a_weekly_studys_record_has_the_accounts_value_on_its_bars(record, feed):
    feed.dataset = Dataset(table(A=range(100, 113), INDEX=[1] * 13), rates=feed.dataset.rates)
    found = record("2020-01-03,CASH,1020,1", "2020-01-03,A,10,102", frequency="weekly")
    assert list(found.values["account"]) == pytest.approx([1020, 1070, 1120])


def test_a_record_starts_on_the_first_day_that_the_account_is_worth_something(record):
    opening = csv("opening.csv", "symbol,shares,as_of", "A,1,2020-01-06", "CASH,-110,2020-01-06")
    found = record("2020-01-08,CASH,1,1", opening=opening)
    assert list(found.values["rule (model)"]) == pytest.approx([11, 22])


def test_an_account_that_opens_on_the_last_day_has_no_return_yet(record):
    with pytest.raises(StudyError, match="2020-01-08"):
        record("2020-01-08,CASH,100,1")
