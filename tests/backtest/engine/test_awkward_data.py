from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from data_store import Dataset
from strategies import CapWeight, EqualWeight, FixedWeights, MinTrackingError, MinVariance
from tests.backtest.panels import events_of, random_prices, table

BLANK = np.nan
HALVES = FixedWeights({"A": 0.5, "B": 0.5})
AT_ONCE = {"window": 0, "lag": 0, "cash": 100}


def test_an_unquoted_holding_is_frozen_then_cashed_less_the_haircut():
    prices = table(A=[10] * 8, B=[10, 20] + [BLANK] * 6)
    result = backtest.run(prices, EqualWeight(), rebalance=3, delist_after=4, delist_haircut=0.25, **AT_ONCE)
    assert result.values["equal_weight"].tolist() == [100, 150, 150, 150, 150, 125, 125, 125]
    sales = result.trades[result.trades["asset"] == "B"].iloc[1:]
    assert sales[["date", "shares", "price", "cost"]].to_numpy().tolist() == [[prices.index[5], -5, 20, 25]]
    assert events_of(result, "delisted")[["date", "asset"]].to_numpy().tolist() == [[prices.index[5], "B"]]
    assert result.weights.iloc[-1][["asset", "weight"]].tolist() == ["A", 1]


def test_the_default_is_ten_bars_and_a_halt_of_any_length_is_survived():
    prices = table(A=[10] * 14, B=[10] + [BLANK] * 9 + [30] * 4, C=[10] + [BLANK] * 10 + [30] * 3)
    result = backtest.run(prices, EqualWeight(), rebalance="never", **AT_ONCE | {"cash": 300})
    assert result.values.iloc[-1].item() == pytest.approx(700)
    assert events_of(result, "delisted")[["date", "asset"]].to_numpy().tolist() == [[prices.index[10], "C"]]


def test_an_order_with_no_quote_on_its_fill_bar_waits_with_an_event():
    result = backtest.run(table(A=[10] * 3, B=[10, BLANK, 10]), HALVES, window=0, lag=1, rebalance="never", cash=100)
    assert result.trades[["asset", "shares"]].to_numpy().tolist() == [["A", 5], ["B", 5]]
    assert result.trades["date"].tolist() == result.values.index.tolist()
    assert events_of(result, "waiting")["asset"].tolist() == ["B"]


def test_a_late_listing_waits_for_a_full_window_with_one_event():
    prices = random_prices(assets=3).drop(columns="INDEX").assign(NEVER=BLANK)
    prices.iloc[:100, 2] = BLANK
    result = backtest.run(prices, {"a": EqualWeight(), "b": EqualWeight()}, window=40, rebalance="daily")
    assert result.targets.query("asset == 'S2'")["date"].min() == prices.index[140]
    assert sorted(result.events["asset"]) == ["NEVER", "S2"]


@pytest.mark.parametrize(("blanks", "eligible"), [(2, True), (3, False)])
def test_at_most_five_percent_of_a_window_may_be_missing(blanks, eligible):
    prices = random_prices(bars=42)
    prices.iloc[10 : 10 + blanks, 0] = BLANK
    result = backtest.run(prices, EqualWeight(), window=40, rebalance="never")
    assert ("S0" in set(result.targets["asset"])) == eligible


def test_a_leveraged_account_stops_at_zero_and_the_others_go_on():
    prices = table(A=[100, 90, 60, 200, 300], B=[1] * 5)
    result = backtest.run(prices, {"bold": FixedWeights({"A": 4}), "calm": HALVES}, rebalance=3, **AT_ONCE)
    assert result.values["bold"].tolist() == [100, 60, 0, 0, 0]
    assert result.values["calm"].iloc[-1] == pytest.approx(187.5)
    assert events_of(result, "bankrupt")[["strategy", "date"]].to_numpy().tolist() == [["bold", prices.index[2]]]
    assert result.summary.loc["bold", "total_return"] == -1
    assert result.table("contributions").query("strategy == 'bold'")["contribution"].sum() == pytest.approx(-1)
    assert len(events_of(result, "high_leverage")) == 1


def test_a_benchmark_with_other_holidays_and_a_time_zone_is_aligned_by_date():
    prices = random_prices()
    index = prices.pop("INDEX")
    foreign = index.drop(index.index[[100, 101]]).tz_localize("Asia/Tokyo")
    result = backtest.run(prices.drop(prices.index[150]), EqualWeight(), benchmark=foreign, window=20, cash=1)
    expected = index.mask(index.index.isin(index.index[[100, 101]])).ffill()[result.values.index]
    np.testing.assert_allclose(result.values["benchmark"], expected / expected.iloc[0], rtol=1e-12)
    assert events_of(result, "carried_forward")["date"].tolist() == [index.index[100]]


@pytest.mark.parametrize("blank", [slice(100, 115), slice(200, None)])
def test_a_long_gap_in_the_benchmark_is_an_error(blank):
    prices = random_prices()
    prices.iloc[blank, -1] = BLANK
    with pytest.raises(StudyError, match=f"'INDEX' has a gap.*{prices.index[blank.start - 1]:%Y-%m-%d}"):
        backtest.run(prices, EqualWeight(), benchmark="INDEX", window=20)


def test_a_monthly_benchmark_stamped_on_other_days_is_matched_by_month():
    prices = random_prices(bars=40, freq="BME")
    index = prices.pop("INDEX")
    restamped = index.set_axis(index.index + pd.offsets.MonthEnd(0))
    result = backtest.run(prices, EqualWeight(), benchmark=restamped, window=5, cash=index.iloc[5])
    np.testing.assert_allclose(result.values["benchmark"], index[5:], rtol=1e-12)


def test_a_benchmark_that_starts_late_delays_the_run_with_an_event():
    prices = random_prices()
    prices.iloc[:50, -1] = BLANK
    result = backtest.run(prices, EqualWeight(), benchmark="INDEX", window=20, rebalance=5)
    assert events_of(result, "late_start")["date"].tolist() == [prices.index[70]] == [result.targets["date"].min()]


def test_a_blend_is_rebalanced_every_bar():
    prices = table(A=[1, 1, 1], X=[100, 110, 99], Y=[50, 50, 55])
    result = backtest.run(prices, EqualWeight(), benchmark={"X": 0.6, "Y": 0.4}, rebalance=1, **AT_ONCE)
    assert result.values["benchmark"].tolist() == pytest.approx([100, 106, 106 * 0.98])


def test_cap_weights_use_only_the_counts_known_and_follow_a_split():
    prices = table(A=[5, 5, 5, 5], B=[10, 10, 10, 10])
    counts = pd.DataFrame({"A": [100, BLANK], "B": [100, 600]}, prices.index[[0, 3]])
    dataset = Dataset(prices, closes=prices.assign(A=[10, 10, 5, 5]), shares=counts)
    result = backtest.run(dataset, CapWeight(), rebalance=1, **AT_ONCE)
    assert result.targets.query("asset == 'A'")["weight"].tolist() == pytest.approx([0.5, 0.5, 0.5, 1 / 7])
    assert result.events.empty


def test_cap_weight_tracks_the_cap_weighted_benchmark_and_undated_counts_warn():
    prices = random_prices().drop(columns="INDEX")
    dataset = Dataset(prices, undated_shares=pd.Series([1.0, 2, 3, 4, 5], prices.columns))
    result = backtest.run(dataset, CapWeight(), benchmark="cap_weighted", window=5, lag=0)
    np.testing.assert_allclose(result.values["cap_weight"], result.values["benchmark"], rtol=1e-12)
    assert "undated" in result.warnings()[0]
    assert backtest.run(dataset, EqualWeight(), window=5).events.empty


def test_members_only_follows_the_spells():
    prices = table(A=[1] * 6, B=[1] * 6, C=[1] * 6)
    dates = prices.index
    spells = pd.DataFrame({"symbol": ["A", "B"], "start": dates[[0, 2]], "end": [pd.NaT, dates[4]]})
    result = backtest.run(Dataset(prices, membership=spells), EqualWeight(), members_only=True, rebalance=1, **AT_ONCE)
    assert result.targets.groupby("date")["asset"].sum().tolist() == ["A", "A", "AB", "AB", "A", "A"]


def test_a_rate_is_earned_from_its_date_and_a_stale_one_warns():
    prices = table(freq="ME", A=[1] * 12)
    rates = pd.DataFrame({"BILL": [1.01**12 - 1, 1.02**12 - 1]}, prices.index[:2])
    result = backtest.run(replace(Dataset(prices), rates=rates), lambda window: {}, risk_free="BILL", **AT_ONCE)
    assert result.values.iloc[:4, 0].tolist() == pytest.approx([100, 101, 101 * 1.02, 101 * 1.02**2])
    assert events_of(result, "stale_data")["asset"].tolist() == ["BILL"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: 1 / 0, "ZeroDivisionError: division by zero (test_awkward_data.py, line"),
        (lambda: {"A": np.nan}, "nan as the weight of 'A'"),
        (lambda: {"AA": 1}, "'AA', which is not eligible"),
        (lambda: None, "returned NoneType"),
    ],
)
def test_a_failed_decision_keeps_the_holdings_and_warns(fault, words):
    prices = table(A=[1, 2, 2, 2], B=[1] * 4)

    def moody(window):
        return fault() if window.date == prices.index[1] else {"A": 0.5, "B": 0.5}

    result = backtest.run(prices, moody, rebalance=1, **AT_ONCE)
    assert result.trades["date"].unique().tolist() == prices.index[[0, 2]].tolist()
    assert words in events_of(result, "failed_decision")["detail"].item()
    assert "failed_decision" in result.record.warning_kinds


def test_a_strategy_that_never_decides_fails_the_run():
    with pytest.raises(StudyError, match=r"'hedged' never made a decision.*singular.*lengthen `window`"):
        backtest.run(random_prices(), {"hedged": MinTrackingError(long_only=False)}, benchmark="INDEX", window=3)


def test_a_turnover_cap_exempts_the_first_purchase_and_forced_sales():
    prices = random_prices(4)
    spells = pd.DataFrame({"symbol": prices.columns, "start": prices.index[0], "end": pd.NaT})
    spells.loc[0, "end"] = pd.Timestamp("2020-07-01")
    keys = {"benchmark": "INDEX", "window": 30, "lag": 0, "members_only": True}
    result = backtest.run(Dataset(prices, membership=spells), MinTrackingError(max_turnover=0.01), **keys)
    trades = result.trades.assign(money=lambda t: (t["shares"] * t["price"]).abs())
    one_way = trades.groupby("date")["money"].sum() / 2 / result.values["min_tracking_error"]
    assert one_way.dropna().iloc[0] == pytest.approx(0.5)
    assert one_way["2020-07-01"] > 0.05
    assert one_way.drop(pd.Timestamp("2020-07-01")).dropna().iloc[1:].max() == pytest.approx(0.01)
    assert events_of(result, "failed_decision").empty


def test_a_price_that_never_moves_is_left_out_with_one_event():
    result = backtest.run(random_prices().assign(FLAT=7.0), MinVariance(), benchmark="INDEX", window=30)
    assert "FLAT" not in set(result.targets["asset"])
    assert result.events[["kind", "asset"]].to_numpy().tolist() == [["excluded", "FLAT"]]


def test_a_max_weight_that_cannot_fill_the_portfolio_is_refused_with_both_numbers():
    with pytest.raises(StudyError, match=r"max_weight 0.15 over 5 assets"):
        backtest.run(random_prices(), MinTrackingError(max_weight=0.15), benchmark="INDEX", window=30)
