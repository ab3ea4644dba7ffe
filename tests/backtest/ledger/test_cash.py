"""A long-only account pays for withdrawals and fees by selling, and says so when it cannot."""

import numpy as np
import pytest

import backtest
from data_store import Dataset
from strategies import EqualWeight, FixedWeights, Replay
from tests.backtest.panels import events_of, random_prices, table

BLANK = np.nan
HELD = {"window": 0, "lag": 0, "cash": 1000, "rebalance": "never"}
FLAT = table(A=[1] * 4, B=[1] * 4)


def on_day(day, amount):
    return {"amount": amount, "date": FLAT.index[day]}


def traded_on(result, day):
    return result.trades[result.trades["date"] == FLAT.index[day]].set_index("asset")["shares"].to_dict()


@pytest.mark.parametrize("whole_shares", [False, True])
def test_a_withdrawal_under_min_trade_is_raised_by_one_sale_of_that_size(whole_shares):
    result = backtest.run(FLAT, EqualWeight(), min_trade=50, whole_shares=whole_shares, flows=[on_day(1, -30)], **HELD)
    assert traded_on(result, 1) == pytest.approx({"A": -50})
    assert result.ledger["cash"].tolist() == pytest.approx([0, 20, 20, 20])


def test_holdings_that_are_all_under_min_trade_still_pay_a_withdrawal():
    result = backtest.run(
        FLAT.assign(A=[5, 1, 1, 1])[["A"]], EqualWeight(), min_trade=300, flows=[on_day(1, -50)], **HELD
    )
    assert traded_on(result, 1) == pytest.approx({"A": -50})


def test_other_holdings_raise_what_the_volume_cap_keeps_one_from_raising():
    dataset = Dataset(FLAT, closes=FLAT, volumes=table(A=[9999, 10, 10, 10], B=[9999] * 4))
    result = backtest.run(dataset, EqualWeight(), max_participation=1, flows=[on_day(1, -200)], **HELD)
    assert traded_on(result, 1) == pytest.approx({"A": -10, "B": -190})


def test_a_loan_that_the_volume_cap_prolongs_is_not_repaid_by_selling_past_the_target():
    dataset = Dataset(FLAT, closes=FLAT, volumes=table(A=[9999, 10, 10, 10], B=[9999] * 4))
    weights = table(A=[1, 0.5], B=[1, 0.5])
    result = backtest.run(dataset, Replay(weights), max_participation=1, lag=0, cash=1000)
    assert traded_on(result, 1) == pytest.approx({"A": -10, "B": -500})
    assert events_of(result, "overdrawn").empty


def test_a_fee_stays_owed_while_there_is_no_cash_to_pay_it():
    prices = table(A=[1] * 4, B=[1, BLANK, BLANK, BLANK])
    keys = {"delist_after": 2, "delist_haircut": 1, "periods_per_year": 252, "costs": {"management_fee": 0.252}}
    result = backtest.run(prices, EqualWeight(), **keys, **HELD)
    assert result.ledger["cash"].tolist() == [0] * 4
    assert result.values.iloc[2:, 0].tolist() == pytest.approx([498.001, 498.001 * 0.999])


def test_the_part_of_a_withdrawal_that_waits_for_a_quote_is_owed_and_not_borrowed():
    prices = table(A=[1] * 4, B=[1, BLANK, 1, 1])
    result = backtest.run(prices, EqualWeight(), flows=[on_day(1, -600)], **HELD)
    assert result.ledger["cash"].tolist() == pytest.approx([0] * 4)
    assert result.values.iloc[:, 0].tolist() == pytest.approx([1000, 400, 400, 400])
    assert (traded_on(result, 1), traded_on(result, 2)) == (pytest.approx({"A": -300}), pytest.approx({"B": -300}))
    assert "300.00 is owed" in events_of(result, "waiting")["detail"].iloc[-1]


def test_a_withdrawal_that_the_volume_cap_keeps_from_being_raised_is_an_overdraft_that_a_deposit_repays():
    dataset = Dataset(FLAT, closes=FLAT, volumes=table(A=[9999, 250, 9999, 1], B=[9999, 250, 9999, 1]))
    result = backtest.run(dataset, EqualWeight(), max_participation=1, flows=[on_day(1, -600), on_day(2, 300)], **HELD)
    assert result.ledger["cash"].tolist() == pytest.approx([0, -100, 0, 0])
    assert "100.00 is borrowed" in result.warnings()[0]


def test_an_account_too_small_to_buy_a_share_warns_once():
    result = backtest.run(random_prices(), EqualWeight(), window=5, cash=10, whole_shares=True)
    assert events_of(result, "off_target")["detail"].item().startswith("100% of the value")


def test_a_large_deposit_pays_for_its_own_investment():
    result = backtest.run(FLAT, EqualWeight(), cost_bps=20, flows=[on_day(2, 100_200)], **HELD)
    before = 1000 / 1.002
    after = (before + 100_000) / (before + 100_200)
    assert result.summary["total_return"].item() == pytest.approx(before * after / 1000 - 1, rel=1e-9)


@pytest.mark.parametrize("weights", [{"A": 0.5, "B": 0.3, "C": 0.2}, {"A": 0.9, "B": -0.3, "C": 0.4}])
def test_whole_shares_with_a_minimum_commission_are_not_traded_again(weights):
    prices = table(A=[3.1] * 4, B=[0.7] * 4, C=[1.9] * 4)
    keys = HELD | {"rebalance": 1, "whole_shares": True, "costs": {"minimum": 5}}
    assert backtest.run(prices, FixedWeights(weights), **keys).trades["date"].nunique() == 1


@pytest.mark.parametrize("last_flow", [-300, -1e9])
def test_the_ledgers_growth_is_that_of_the_report(last_flow):
    prices = random_prices(bars=12, assets=2)
    flows = [{"amount": amount, "date": prices.index[bar]} for bar, amount in ((1, 5000), (4, -700), (8, last_flow))]
    run = backtest.run(prices, EqualWeight(), window=0, lag=0, cash=1000, cost_bps=50, flows=flows)._source
    ledger = run._loops[0].ledger
    reported = run.paths.strategies[0].growth
    assert ledger.growth() == pytest.approx(np.pad(reported, (0, 12 - len(reported)), "edge"), rel=1e-12)
    if ledger.open:
        assert ledger.wealth == pytest.approx(reported[-1], rel=1e-12)
