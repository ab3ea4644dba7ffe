"""The lots that a signal sells, and the wash sales that it keeps out of."""

import datetime as dt

import pandas as pd
import pytest

import backtest
from data_store import Dataset, read_holdings
from tests.backtest.live.studies import codes, csv, flat, orders_of, with_actions, write_study
from tests.backtest.panels import cut, random_prices

DUE = "2020-03-02"
TAX = {"short_term": 0.4, "long_term": 0.2, "outside_gains": "unlimited"}
HEAD = "symbol,shares,acquired,cost"
LOTS = (HEAD, "A,50,2015-06-01,200", "A,30,2019-11-01,450", "A,20,2019-12-02,160", "CASH,0,,")


@pytest.fixture
def study(here, feed):
    feed.dataset = flat(A=10, B=10, C=10)
    return write_study(
        here, {"use": "fixed_weights", "weights": {"A": 0.4, "B": 0.6}}, tax=TAX | {"identical": [["A", "C"]]}
    )


def test_any_strategy_names_its_lots_and_what_not_to_buy(study):
    signal = backtest.signal(study, DUE, csv("lots.csv", *LOTS))
    # A share of each lot costs 1.20, −2.00 and 0.80 in tax.
    rows = signal.lots[["acquired", "shares", "gain", "term", "tax"]].round(9).to_numpy().tolist()
    assert [[str(date), *rest] for date, *rest in rows] == [
        ["2019-11-01", 30, -150, "short", -60],
        ["2019-12-02", 20, 40, "short", 16],
        ["2015-06-01", 10, 60, "long", 12],
    ]
    assert (signal.estimates["gain"], signal.estimates["tax"]) == pytest.approx((-50, -32))
    assert signal.do_not_buy.set_index("asset")["until"].to_dict() == dict.fromkeys("AC", dt.date(2020, 4, 2))
    assert "no_trade_history" in codes(signal, "note")
    after = read_holdings(signal.save("out").with_name("holdings-after.csv")).lots
    assert after[["symbol", "shares", "cost"]].to_numpy().tolist() == [["A", 40, 160], ["B", 60, 600]]
    assert signal.to_dict()["lots"][0]["acquired"] == "2019-11-01"


def test_a_spouses_trades_wash_a_loss_and_bar_a_purchase(study):
    rows = ["ira,2020-02-20,C,10,10,", "ira,2020-02-10,B,-5,10,", "ira,2020-02-25,B,-5,10,7", "ira,2020-01-15,A,9,10,"]
    trades = csv("ira.csv", "account,date,symbol,shares,price,gain", *rows)
    signal = backtest.signal(study, DUE, csv("lots.csv", *LOTS), trades=trades)
    assert signal.lots["disallowed"].tolist() == pytest.approx([50, 0, 0])
    assert signal.do_not_buy.set_index("asset")["until"]["B"] == dt.date(2020, 3, 11)
    assert {"purchase_washes", "loss_washed"} <= set(codes(signal))
    assert "no_trade_history" not in codes(signal, "note")


def test_the_tax_aware_rule_keeps_out_of_the_wash_sales_in_recent_trades(here, feed):
    prices = random_prices(1, 45)
    feed.dataset, price = Dataset(prices), prices.loc[DUE]
    study = write_study(here, {"use": "tax_aware"}, tax=TAX)
    lots = csv("lots.csv", HEAD, f"S0,900,2019-11-01,{1800 * price.S0}", "CASH,0,,")
    free = dict(orders_of(backtest.signal(study, DUE, lots)))
    assert free["S0"] < 0 < free["S1"]
    for row, name in [("2020-02-20,S0,5,10", "S0"), ("2020-02-20,S1,-5,10", "S1")]:
        trades = csv("spouse.csv", "date,symbol,shares,price", row)
        assert name not in dict(orders_of(backtest.signal(study, DUE, lots, trades=trades)))


@pytest.mark.parametrize("lag", [0, 1])
def test_the_tax_aware_rule_signals_the_backtests_trades_from_real_lots(here, feed, lag):
    whole = feed.dataset = with_actions(random_prices(2, 70, 6), splits=[("2020-02-20", "S1", 2)])
    price, date = whole.closes.loc["2020-02-03"], pd.Timestamp("2020-02-03")
    rows = [
        f"S{n},{100 + 70 * n},2019-{n + 4:02}-01,{(100 + 70 * n) * price.iloc[n] * (0.7 + n / 8)}" for n in range(6)
    ]
    csv("lots.csv", HEAD, *rows, "CASH,900,,")
    account = {"holdings": "lots.csv", "whole_shares": True, "dividends": "cash"}
    study = write_study(here, {"use": "tax_aware"}, tax=TAX, account=account, schedule={"lag": lag}, costs={"bps": 5})
    result = backtest.run(study)
    for day, holdings in [(date, "lots.csv"), (date, None), (pd.Timestamp("2020-04-01"), None)]:
        feed.dataset = cut(whole, day)
        signal = backtest.signal(study, day, holdings)
        targets = result.targets.query("date == @day").set_index("asset")["weight"]
        assert signal.targets.sub(targets, fill_value=0).abs().max() < 1e-10
        if not lag:
            sold = result.table("realised").query("date == @day")
            assert len(sold)
            assert signal.lots[["shares", "gain"]].to_numpy() == pytest.approx(sold[["shares", "gain"]].to_numpy())


def test_lots_are_real_shares_though_the_study_counts_none(here, feed):
    feed.dataset = with_actions(flat(A=40, B=10).prices, splits=[("2020-01-10", "A", 4)])
    study = write_study(here, {"use": "fixed_weights", "weights": {"B": 1}}, tax=TAX)
    lots = backtest.signal(study, DUE, csv("lots.csv", *LOTS)).lots
    assert lots[["shares", "proceeds"]].sum().tolist() == pytest.approx([100, 1000])


def test_unknown_lots_are_told_and_later_ones_refused(study):
    signal = backtest.signal(study, DUE, {"A": 100, "CASH": 0})
    assert signal.lots["acquired"].tolist() == [None]
    assert "tax_basis" in codes(signal)
    with pytest.raises(backtest.StudyError, match=r"'A' bought on 2020-06-01, after 2020-03-02: ask for a later date"):
        backtest.signal(study, DUE, csv("lots.csv", HEAD, "A,5,2020-06-01,50"))
