"""A real account's report, from its fills, on daily and on monthly bars."""

import pandas as pd
import pytest
from scipy.optimize import brentq

import backtest
import reports
from backtest.live.accounts.performance import record_of_account
from data_store import Dataset
from tests.backtest.live.studies import csv, write_study

DAYS = pd.bdate_range("2020-10-01", "2021-12-31", name="date")


def figures(feed, here, closes, *rows, frequency=None, days=DAYS):
    """The account's summary, where A's close changes on the dates of `closes`."""
    steps = pd.Series({"2020-10-01": 100.0, **closes}).rename(pd.Timestamp)
    feed.dataset = Dataset(pd.DataFrame({"A": steps.reindex(days, method="ffill"), "INDEX": 1.0}))
    study = write_study(here, data={"frequency": frequency}, schedule={"window": 0})
    backtest.record_fills(study, csv("fills.csv", "date,symbol,shares,price", *rows))
    return reports.summary(record_of_account(study, None)).loc["account"]


@pytest.mark.parametrize("frequency", [None, "monthly"])
def test_an_account_that_is_emptied_and_refilled_compounds_both_gains(feed, here, frequency):
    closes = {"2021-02-01": 110, "2021-05-03": 200, "2021-07-20": 220}
    first = ["2021-01-04,CASH,10000,1", "2021-01-04,A,100,100", "2021-03-01,A,-100,110", "2021-03-01,CASH,-11000,1"]
    second = ["2021-07-01,CASH,20000,1", "2021-07-01,A,100,200"]
    assert figures(feed, here, closes, *first, *second, frequency=frequency)["total_return"] == pytest.approx(0.21)


def test_a_large_deposit_bears_its_own_slippage(feed, here):
    rows = ["2021-01-04,CASH,1000,1", "2021-02-01,CASH,50000,1", "2021-02-01,A,500,100"]
    assert figures(feed, here, {"2021-02-01": 99}, *rows)["total_return"] == pytest.approx(-500 / 51_000)


SAVER = ["2020-12-31,CASH,1000,1", "2020-12-31,A,10,100", "2021-02-01,CASH,50000,1", "2021-02-01,A,500,100"]


@pytest.mark.parametrize("frequency", [None, "weekly", "monthly"])
def test_a_deposit_between_two_bars_counts_from_its_own_day(feed, here, frequency):
    found = figures(feed, here, {"2021-02-03": 110}, *SAVER, frequency=frequency)
    rate = brentq(lambda i: 1000 * (1 + i) + 50_000 * (1 + i) ** (333 / 365) - 56_100, 0, 1)
    assert found["total_return"] == pytest.approx(0.1)
    assert found["money_weighted_return"] == pytest.approx(rate, abs=1e-4)


def test_with_only_monthly_prices_a_deposit_counts_by_its_days(feed, here):
    found = figures(feed, here, {"2021-02-03": 110}, *SAVER, days=pd.date_range("2020-10-31", "2021-12-31", freq="ME"))
    assert found["total_return"] == pytest.approx(5100 / (1000 + 50_000 * 27 / 28))


def test_with_costs_and_a_large_deposit_the_report_equals_the_backtest(feed, here):
    feed.dataset = Dataset(pd.DataFrame({"A": 100.0, "INDEX": 1.0}, DAYS))
    account = {"cash": 1000, "flows": [{"date": "2021-02-01", "amount": 50_000}]}
    schedule = {"window": 0, "start": "2021-01-01", "rebalance": "monthly", "lag": 0}
    study = write_study(here, account=account, schedule=schedule, costs={"bps": 10})
    result = backtest.run(study)

    trades = result.trades[result.trades["shares"].abs() > 1e-8]
    rows = [f"{each.date:%F},A,{each.shares},100,{each.cost}" for each in trades.itertuples()]
    deposits = [f"{trades['date'].iloc[0]:%F},CASH,1000,,", "2021-02-01,CASH,50000,,"]
    backtest.record_fills(study, csv("fills.csv", "date,symbol,shares,price,fees", *deposits, *rows))
    reported = reports.summary(record_of_account(study, None))["total_return"]

    # Each deposit pays a thousandth of what it buys, and the second shares its cost with what was there.
    by_hand = 1 / 1.001 * (1 - 50 / 1.001 / (50_000 + 1000 / 1.001)) - 1
    assert reported["account"] == pytest.approx(by_hand, abs=1e-9)
    assert result.summary["total_return"].iloc[0] == pytest.approx(by_hand, abs=1e-9)
