import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq

import backtest
from data_store import Dataset
from strategies import EqualWeight, FixedWeights, MinTrackingError, Replay
from tests.backtest.engine.test_cut_rule import EVERYTHING
from tests.backtest.panels import events_of, ragged_dataset, random_prices, table

HALVES = FixedWeights({"A": 0.5, "B": 0.5})
AT_ONCE = {"window": 0, "lag": 0, "cash": 100}
COSTS = ["commission", "spread", "impact", "short_fee", "borrow_fee", "management_fee", "haircut"]


def day_by_day(prices, targets, lag, rate=0.0, bps=0.0, short_fee=0.0, borrow_spread=0.0, management_fee=0.0):
    """A ledger with a loop over the days and a root finder for the value after costs."""
    fills = {prices.index.get_loc(date) + lag: row.to_numpy() for date, row in targets.iterrows()}
    quoted, marks = prices.notna().to_numpy(), prices.ffill().fillna(0).to_numpy()
    shares, cash, owed, values = np.zeros(prices.shape[1]), 1e6, 0.0, []
    for bar in range(min(fills), len(prices)):
        if values:
            before = shares * marks[bar - 1]
            yearly = management_fee * (cash - owed + before.sum()) - short_fee * before[before < 0].sum()
            years = (prices.index[bar] - prices.index[bar - 1]).days / 365.25
            owed += (yearly + borrow_spread * max(-cash, 0)) * years
            cash *= (1 + rate) ** years
        for asset in range(len(shares)):
            if shares[asset] and not quoted[-1, asset] and not quoted[bar + 1, asset]:
                cash, owed, shares[asset] = cash - owed + shares[asset] * marks[bar, asset], 0.0, 0
        if bar in fills:
            live = quoted[min(bar + 1, len(prices) - 1)] & quoted[bar]
            weights, held = fills[bar][live], (shares * marks[bar])[live]
            worth = cash - owed + held.sum()
            after = brentq(_unpaid, -1e7, 1e7, (worth, weights, held, bps), xtol=1e-10, rtol=1e-15)
            wanted = weights * max(after, 0)
            shares[live], cash, owed = wanted / marks[bar, live], after - wanted.sum(), 0.0
        values.append(cash - owed + shares @ marks[bar] if values else 1e6)
    return values


def _unpaid(after, worth, weights, held, bps):
    return worth - bps / 1e4 * np.abs(weights * max(after, 0) - held).sum() - after


@pytest.mark.parametrize("lag", [0, 1, 3])
@pytest.mark.parametrize("costs", [{}, {"bps": 40, "short_fee": 0.03, "borrow_spread": 0.02, "management_fee": 0.01}])
def test_values_equal_a_day_by_day_ledger(lag, costs):
    prices = ragged_dataset(lag).prices.ffill(limit_area="inside")
    prices.iloc[-1] = prices.iloc[-1].fillna(prices.iloc[-2])
    dataset = Dataset(prices, delistings=pd.Series({"S5": prices["S5"].last_valid_index()}))
    strategies = {
        "long": MinTrackingError(),
        "short": FixedWeights({"S0": 1.1, "S1": -0.6, "S5": 0.2}),
        "geared": FixedWeights({"S2": 1.5, "S3": 0.5}),
    }
    keys = {"benchmark": "INDEX", "window": 30, "rebalance": 2 if lag == 3 else "weekly", "risk_free": 0.04}
    result = backtest.run(dataset, strategies, lag=lag, costs=costs, **keys)
    for name, targets in result.targets.groupby("strategy"):
        wide = targets.pivot(index="date", columns="asset", values="weight").reindex(columns=prices.columns[:-1])
        dates = result.diagnostics.loc[result.diagnostics["strategy"] == name, "date"].unique()  # all-cash ones too
        expected = day_by_day(prices[wide.columns], wide.reindex(dates).fillna(0), lag, 0.04, **costs)
        np.testing.assert_allclose(result.values[name], expected, rtol=1e-10)


@pytest.mark.parametrize("seed", range(6))
def test_each_change_in_value_is_gain_plus_interest_plus_flows_less_costs(seed):
    dataset = ragged_dataset(seed)
    strategies = {"1/N": EqualWeight(), "hedged": FixedWeights({"S0": 1.3, "S1": -0.5, "S2": 0.5, "S5": 0.3})}
    strategies["geared"] = FixedWeights({f"S{number}": 0.4 for number in range(5)})
    keys = {"benchmark": "INDEX", "risk_free": "BILL", "window": 40, "lag": seed % 3, "holdings": {"S2": 900.5}}
    result = backtest.run(dataset, strategies, cash=700_000, **keys, **EVERYTHING)
    for name, ledger in result.ledger.set_index("date").groupby("strategy"):
        explained = ledger["gain"] + ledger["interest"] + ledger["flow"] - ledger[COSTS].sum(axis=1)
        np.testing.assert_allclose(result.values[name].diff()[1:], explained[1:], atol=1e-4)
        # The gain, worked out apart from the ledger: the trades' own holdings times the price changes.
        prices, closes = result.table("prices"), result.table("closes")
        shares = result.trades[result.trades["strategy"] == name].pivot_table("shares", "date", "asset", "sum")
        units = (shares * closes / prices).fillna(0).cumsum()
        units["S2"] += result.about["starting_units"]["S2"]
        np.testing.assert_allclose((units.shift() * prices.diff()).sum(axis=1), ledger["gain"], atol=1e-4)
        value, trading = result.values[name], ledger[COSTS[:3]].sum(axis=1)
        on_deposit = trading * ledger["flow"].clip(lower=0) / (value + trading)
        growth = ((value - ledger["flow"] + on_deposit) / value.shift()).fillna(1).cumprod()
        rest = (ledger["interest"] - ledger[COSTS].sum(axis=1) + on_deposit) * (growth / value).shift()
        from_assets = result.table("contributions").groupby("strategy")["contribution"].sum()[name]
        assert from_assets + rest.sum() == pytest.approx(result.summary.loc[name, "total_return"], abs=1e-10)
    assert [name for name in (*COSTS, "interest", "flow") if not result.ledger[name].any()] == []
    assert result.ledger.query("strategy == '1/N'")["cash"].min() >= 0


def test_weights_drift_between_fills():
    seen = []

    def halves(window):
        seen.append(window.holdings.tolist())
        return {"A": 0.5, "B": 0.5}

    result = backtest.run(table(A=[1, 2, 4, 2], B=[1] * 4), halves, rebalance=3, **AT_ONCE)
    assert result.values["halves"].tolist() == [100, 150, 250, 150]
    assert seen[1] == pytest.approx([2 / 3, 1 / 3])


@pytest.mark.parametrize("keys", [{"cost_bps": 80}, {"whole_shares": True, "costs": {"bps": 80, "minimum": 30}}])
def test_cash_is_never_negative_when_fully_invested(keys):
    result = backtest.run(random_prices(), MinTrackingError(), benchmark="INDEX", window=9, rebalance=2, **keys)
    spent = (result.trades["shares"] * result.trades["price"] + result.trades["cost"]).groupby(result.trades["date"])
    assert result.ledger["cash"].min() >= 0
    assert (1e6 - spent.sum().cumsum()).between(-1e-6, 500).all()


@pytest.mark.parametrize("keys", [{}, {"whole_shares": True}, {"costs": {"bps": 7, "minimum": 0.5}}])
def test_the_same_target_at_the_same_prices_trades_nothing(keys):
    prices = table(A=[3.1] * 4, B=[0.7] * 4, C=[1.9] * 4)
    result = backtest.run(prices, EqualWeight(), rebalance=1, **AT_ONCE, **({"costs": {"bps": 30}} | keys))
    assert result.trades["date"].nunique() == 1


def test_the_first_fills_costs_fall_in_the_first_return_and_not_in_turnover():
    result = backtest.run(table(A=[1] * 3, B=[1] * 3), HALVES, rebalance="never", cost_bps=100, **AT_ONCE)
    assert result.values["fixed_weights"].tolist() == pytest.approx([100, 100 / 1.01, 100 / 1.01])
    assert result.summary["turnover"].item() == 0


def test_turnover_is_one_way_and_annual():
    weights = table(freq="ME", A=[1, 0, 0], B=[0, 1, 1])
    result = backtest.run(table(freq="ME", A=[1] * 3, B=[1] * 3), Replay(weights))
    assert result.summary["turnover"].item() == pytest.approx(6)


def test_each_kind_of_trading_cost_by_hand():
    prices = table(A=[50, 55, 49.5])
    dataset = Dataset(prices, closes=prices * 2, volumes=prices * 0 + 40_000)
    costs = {"bps": 10, "per_share": 0.02, "half_spread_bps": {"A": 5}, "impact": 0.5}
    keys = {"window": 2, "lag": 0, "rebalance": 1, "holdings": {"A": 400}, "costs": costs}
    result = backtest.run(dataset, lambda window: {}, **keys)
    volatility = np.std([0.1, -0.1], ddof=1)
    expected = 39.6 + 8 + 19.8 + 0.5 * volatility * (400 / 40_000) ** 0.5 * 39_600
    assert result.trades[["shares", "price", "cost"]].iloc[0].tolist() == pytest.approx([-400, 99, expected])


def test_whole_shares_are_counted_at_raw_closes_or_say_that_they_are_not():
    prices = table(A=[10, 11], B=[7, 7])
    dataset = Dataset(prices, closes=table(A=[24, 26.4]))
    result = backtest.run(dataset, HALVES, rebalance="never", whole_shares=True, **AT_ONCE)
    assert result.trades[["shares", "price"]].to_numpy().tolist() == [[2, 24], [7, 7]]
    assert result.values.iloc[-1].item() == pytest.approx(104.8)
    assert events_of(result, "approximation")["asset"].tolist() == ["B"]


def test_a_volume_cap_leaves_the_rest_as_an_event():
    prices = table(A=[1, 1], B=[1, 1])
    dataset = Dataset(prices, closes=prices, volumes=table(A=[100, 100], B=[9999, 9999]))
    result = backtest.run(dataset, HALVES, rebalance="never", max_participation=0.2, **AT_ONCE)
    assert result.trades["shares"].tolist() == [20, 50]
    assert events_of(result, "unfilled")["detail"].tolist() == ["the volume cap left 30 shares to buy"]
    assert "30% of the value is off its target" in result.warnings()[0]


def test_returning_the_holdings_trades_nothing_even_with_a_buffer():
    def hold(window):
        return window.holdings if window.holdings.any() else np.full(6, 1 / 6)

    result = backtest.run(random_prices(), hold, window=5, lag=0, cash_buffer=0.1, cost_bps=5)
    assert result.trades["date"].nunique() == 1
    assert result.ledger["leverage"].iloc[0] == pytest.approx(0.9)


def test_flows_leave_time_weighted_statistics_alone():
    flows = [{"amount": 2e5, "every": "monthly", "until": "2020-08-31"}, {"amount": -9e5, "date": "2020-06-17"}]
    plain, fed = (backtest.run(random_prices(), EqualWeight(), window=5, flows=each) for each in ([], flows))
    names = ["total_return", "volatility", "max_drawdown"]
    np.testing.assert_allclose(fed.summary[names], plain.summary[names], rtol=1e-10)
    assert fed.ledger["flow"].sum() == 6 * 2e5 - 9e5


def test_the_money_weighted_return_by_hand():
    prices = table(A=[1, 2, 1]).set_axis(pd.to_datetime(["2021-01-01", "2022-01-01", "2023-01-01"]))
    flows = [{"amount": 100, "date": "2022-01-01"}]
    result = backtest.run(prices, EqualWeight(), flows=flows, **AT_ONCE)
    assert result.summary["total_return"].item() == pytest.approx(0)
    assert result.summary["money_weighted_return"].item() == pytest.approx((7**0.5 - 1) / 2 - 1)


def test_a_withdrawal_beyond_the_value_gets_what_is_left():
    flows = [{"amount": -500, "date": "2020-01-02"}]
    result = backtest.run(table(A=[1, 2, 3]), EqualWeight(), rebalance=1, flows=flows, **AT_ONCE)
    assert result.values["equal_weight"].tolist() == [100, 0, 0]
    assert result.ledger["flow"].tolist() == [0, -200, 0]
    assert result.summary["total_return"].item() == pytest.approx(1)
    assert result.events["kind"].tolist() == ["emptied"]


def test_given_holdings_are_the_starting_value_and_their_sale_is_turnover():
    prices = table(A=[10, 10, 20], B=[5, 5, 5])
    result = backtest.run(prices, HALVES, window=0, lag=0, rebalance="never", holdings={"A": 10})
    assert result.values["fixed_weights"].tolist() == [100, 100, 150]
    assert result.ledger["traded"].sum() == 100


def test_a_lot_may_be_a_fraction_of_a_share():
    result = backtest.run(table(A=[450, 450], B=[7, 7]), HALVES, lot_size={"A": 0.001}, **AT_ONCE)
    assert result.trades["shares"].tolist() == [0.111, 7]
