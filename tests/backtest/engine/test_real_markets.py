"""Holidays, halts, mixed calendars, dated rows and the length of a year."""

import numpy as np
import pandas as pd
import pytest

import backtest
from data_store import Dataset, read_files
from strategies import EqualWeight, FixedWeights, MinVariance, Replay
from tests.backtest.panels import events_of, random_prices, table

BLANK = np.nan
AT_ONCE = {"window": 0, "lag": 0, "cash": 1000}
HALVES = FixedWeights({"A": 0.5, "B": 0.5})


def last_weights(result):
    weights = result.weights
    return weights[weights["date"] == weights["date"].max()].set_index("asset")["weight"].to_dict()


def two_exchanges(bars=800, long_holiday=slice(0)):
    """Three stocks on each of two exchanges, whose prices stand still on their own holidays."""
    returns = random_prices(5, bars, 6).drop(columns="INDEX").pct_change().fillna(0)
    shut = np.zeros(returns.shape, dtype=bool)
    shut[7::22, :3] = shut[1::23, 3:] = shut[long_holiday, 3:] = True
    return (50 * (1 + returns.mask(shut, 0)).cumprod()).mask(shut).dropna(how="all")


def test_a_shut_exchange_on_the_fill_day_changes_no_target():
    prices = table(A=[10] * 6, B=[10, 10, 10, BLANK, 10, 10])
    result = backtest.run(prices, FixedWeights({"A": 0.6, "B": 0.4}), rebalance=1, **AT_ONCE)
    assert result.trades["date"].unique().tolist() == [prices.index[0]]
    assert result.warnings() == []


def test_two_exchanges_turn_over_what_one_would():
    prices = two_exchanges()
    gappy, filled = (backtest.run(each, EqualWeight(), window=60).summary for each in (prices, prices.ffill()))
    assert gappy["turnover"].item() == pytest.approx(filled["turnover"].item(), rel=0.03)
    assert gappy["total_return"].item() == pytest.approx(filled["total_return"].item(), abs=0.003)


def test_a_purchase_waits_for_the_sale_that_pays_for_it_and_gets_what_that_raises():
    prices = table(A=[10, BLANK, 8, 8], B=[10] * 4, C=[10] * 4)
    result = backtest.run(prices, Replay(table(A=[0.5, 0], B=[0, 0.5], C=[0.5, 0.5])), **AT_ONCE)
    later = result.trades[result.trades["date"] > prices.index[0]]
    assert later["date"].tolist() == [prices.index[2]] * 2
    assert later["shares"].tolist() == pytest.approx([-50, 40])
    assert result.ledger["cash"].tolist() == pytest.approx([0] * 4)


def test_a_newer_decision_replaces_what_waits():
    prices = table(A=[10] * 4, B=[10, BLANK, BLANK, 10])
    result = backtest.run(prices, Replay(table(A=[1, 0, 1], B=[0, 1, 0])), **AT_ONCE)
    assert "B" not in set(result.trades["asset"])
    assert last_weights(result) == {"A": 1}


def test_a_deposit_while_one_exchange_is_shut_ends_in_proportion():
    prices = table(A=[10] * 4, B=[10, BLANK, 10, 10])
    flows = [{"amount": 1000, "date": prices.index[1]}]
    result = backtest.run(prices, HALVES, rebalance="never", flows=flows, **AT_ONCE)
    assert last_weights(result) == pytest.approx({"A": 0.5, "B": 0.5})


@pytest.mark.parametrize("haircut", [0, 0.3])
@pytest.mark.parametrize(("rule", "rebalance"), [(HALVES, "never"), (EqualWeight(), 15)])
def test_the_account_bears_the_move_of_a_halted_holding(rule, rebalance, haircut):
    prices = table(A=[10] * 25, B=[10] * 2 + [BLANK] * 20 + [4] * 3)
    result = backtest.run(prices, rule, rebalance=rebalance, delist_haircut=haircut, **AT_ONCE)
    assert result.summary["total_return"].item() == pytest.approx(-0.3)
    assert result.ledger["cash"].min() >= 0
    assert result.table("contributions")["contribution"].sum() == pytest.approx(-0.3)
    assert events_of(result, "resumed")["date"].tolist() == [prices.index[22]]


def test_a_short_gains_from_the_move_and_a_gap_of_over_a_year_is_an_exit():
    prices = table(A=[10] * 300, B=[10] * 2 + [BLANK] * 20 + [4] * 278, C=[10] * 2 + [BLANK] * 290 + [1] * 8)
    result = backtest.run(prices, FixedWeights({"A": 1, "B": -0.5, "C": 0.5}), rebalance="never", **AT_ONCE)
    assert result.summary["total_return"].item() == pytest.approx(0.3)


def test_missing_weeks_in_many_stocks_are_borne_and_their_share_of_value_is_told():
    prices = table(**{f"S{number}": [10] * 20 + [11] * 20 for number in range(50)})
    prices.iloc[10:25, :12] = BLANK
    result = backtest.run(prices, EqualWeight(), rebalance="never", **AT_ONCE)
    assert result.summary["total_return"].item() == pytest.approx(0.1)
    assert "24.0% of the value" in result.warnings()[0]


def test_fixed_weights_keep_a_halted_asset():
    prices = random_prices(bars=400).iloc[:, :2].set_axis(["A", "B"], axis=1)
    prices.iloc[275:290, 1] = BLANK
    result = backtest.run(prices, HALVES, delist_after=60)
    assert (result.targets.groupby("date")["weight"].sum() == 1).all()
    assert result.warnings() == []


def with_coin(bars=900):
    prices = random_prices(2, bars, 3, freq="D").drop(columns="INDEX").set_axis(["A", "B", "COIN"], axis=1)
    prices.loc[prices.index.day_of_week > 4, ["A", "B"]] = BLANK
    return prices


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_weekday_funds_and_a_coin_are_all_held(calendar):
    weights = {"A": 0.6, "B": 0.3, "COIN": 0.1}
    result = backtest.run(with_coin(), {"mix": FixedWeights(weights), "1/N": EqualWeight()}, calendar=calendar)
    assert (result.targets.groupby(["strategy", "date"]).size() == 3).all()
    assert result.ledger.groupby("strategy")["leverage"].apply(lambda each: each.iloc[3:].min()).min() > 0.98
    assert result.warnings() == []
    assert sum("weekly bars" in note for note in result.record.notes) == 1


def test_mixed_calendars_leave_covariances_as_on_the_common_days():
    prices, seen = with_coin(), []
    backtest.run(prices, lambda window: seen.append(window) or {}, window=700, rebalance=["2022-06-01"])
    common = prices.loc[: seen[0].date].iloc[-701:].dropna().pct_change().dropna()
    np.testing.assert_allclose(seen[0].covariance, common.cov(), rtol=1e-9)
    assert seen[0].periods_per_year == pytest.approx(261, abs=1)


def test_a_long_holiday_delists_nothing_and_excludes_nothing():
    result = backtest.run(two_exchanges(300, slice(200, 214)), MinVariance(), window=60, rebalance="weekly")
    assert set(result.events["kind"]) == {"waiting"}


def test_a_lone_foreign_listing_with_many_holidays_is_eligible():
    prices = random_prices(bars=400).drop(columns="INDEX")
    prices.iloc[5::30, 1:] = BLANK
    prices.iloc[9::13, 0] = BLANK
    targets = backtest.run(prices, EqualWeight()).targets
    assert (targets.groupby("date").size() == 5).all()


def test_a_known_delisting_pays_at_once_with_no_haircut():
    prices = table(A=[10] * 5, B=[10, 10, 4.5, BLANK, BLANK])
    dataset = Dataset(prices, delistings=pd.Series({"B": prices.index[2]}))
    result = backtest.run(dataset, EqualWeight(), rebalance=2, delist_haircut=0.5, **AT_ONCE)
    assert result.values.iloc[:, 0].tolist() == pytest.approx([1000, 1000, 725, 725, 725])
    assert last_weights(result) == pytest.approx({"A": 1})
    assert result.warnings() == []


def test_a_row_dated_on_the_weekend_after_a_months_close_acts_on_that_close():
    prices = table(freq="BME", A=[100, 100, 110, 110], B=[100, 100, 80, 80])
    weights = table(freq="ME", A=[0, 1, 0], B=[1, 0, 1])
    result = backtest.run(prices, Replay(weights), cash=1)
    assert result.values.iloc[-1].item() == pytest.approx(1.1)
    assert result.warnings() == []


def test_rows_and_flows_that_are_never_used_are_warnings():
    prices = table(freq="BME", A=[1] * 4, B=[1] * 4)
    dates = pd.to_datetime(["2020-01-31", "2020-02-10", "2020-02-20", "2021-01-01"])
    flows = [{"amount": 5, "date": "2020-02-29"}, {"amount": 7, "date": "2022-01-01"}]
    result = backtest.run(prices, Replay(pd.DataFrame({"A": 1.0}, dates)), flows=flows)
    assert result.ledger["flow"].tolist() == [0, 5, 0, 0]
    unused = " ".join(events_of(result, "unused")["detail"])
    assert [day in unused for day in ("2020-02-10", "2020-02-20", "2021-01-01", "2022-01-01")] == [1, 0, 1, 1]


@pytest.mark.parametrize("cash", [100, 1000, 10_000])
def test_small_deposits_are_invested_as_they_add_up(cash):
    prices = table(A=[450] * 520, B=[300] * 520)
    keys = AT_ONCE | {"cash": cash, "whole_shares": True, "flows": [{"amount": 200, "every": "monthly"}]}
    result = backtest.run(prices, HALVES, rebalance="never", **keys)
    assert result.ledger["cash"].between(0, 750).all()
    assert last_weights(result) == pytest.approx({"A": 0.5, "B": 0.5}, abs=0.08)
    assert (result.trades["shares"] > 0).all()


@pytest.mark.parametrize("mask", ["1111100", "1111101", "1101100"])
def test_time_is_calendar_time(mask):
    days = pd.bdate_range("2015-01-01", "2020-01-01", freq="C", weekmask=mask)
    prices = pd.DataFrame({"A": 1.1 ** ((days - days[0]).days / 365.25)}, days)
    rules = {"stock": FixedWeights({"A": 1}), "cash": FixedWeights({"A": 0})}
    result = backtest.run(prices, rules, risk_free=0.05)
    assert result.summary["cagr"].tolist() == pytest.approx([0.1, 0.05], rel=1e-9)
    charged = backtest.run(prices, rules, costs={"management_fee": 0.01})
    assert charged.summary.loc["cash", "cagr"] == pytest.approx(np.exp(-0.01) - 1, rel=1e-3)


@pytest.mark.parametrize("how", ["last", "first"])
def test_monthly_prices_dated_on_the_first_meet_the_right_day_of_a_daily_index(how):
    index = random_prices(bars=1300)["INDEX"]
    monthly = index.resample("MS").last() if how == "last" else index.resample("D").ffill().resample("MS").first()
    result = backtest.run(monthly.to_frame("FUND"), EqualWeight(), benchmark=index, window=3)
    assert result.summary[["beta", "tracking_error"]].iloc[0].tolist() == pytest.approx([1, 0], abs=1e-9)
    assert result.warnings() == []


def test_too_little_early_evidence_gives_a_warning_that_names_the_key():
    index = random_prices(bars=1300)["INDEX"]
    index[:300] = index.iloc[300]
    fund = index.resample("MS").last().to_frame("FUND")
    assert 'stamps = "period"' in backtest.run(fund, EqualWeight(), benchmark=index, window=3).warnings()[0]
    result = backtest.run(fund, EqualWeight(), benchmark=index, window=3, stamps="period")
    assert result.summary["beta"].item() == pytest.approx(1)


def test_an_expanding_window_warns_of_the_assets_that_it_never_admits():
    prices = random_prices()
    prices.iloc[:50, :2] = BLANK
    (warning,) = backtest.run(prices, EqualWeight(), window="expanding").warnings()
    assert "2 assets" in warning
    assert "`window`" in warning


def test_fixed_weights_need_no_window_but_keep_their_start_on_a_long_history():
    assert backtest.run(table(A=[1, 2], B=[1, 1]), HALVES).values.shape == (1, 1)
    assert backtest.run(table(A=[1, 2], B=[1, 1]), HALVES, lag=0, cash=1).values.iloc[-1].item() == 1.5
    prices = table(A=[1] * 300, B=[1] * 300)
    assert backtest.run(prices, HALVES).values.index[0] == backtest.run(prices, EqualWeight()).values.index[0]


def test_weights_may_hold_the_benchmark_which_other_rules_still_do_not():
    rules = {"core": FixedWeights({"INDEX": 0.6, "S0": 0.4}), "1/N": EqualWeight()}
    targets = backtest.run(random_prices(), rules, benchmark="INDEX", window=5).targets
    assert set(targets.query("asset == 'INDEX'")["strategy"]) == {"core"}


@pytest.mark.parametrize("kind", ["timestamp[us][pyarrow]", "timestamp[ns, tz=UTC][pyarrow]", "date32[pyarrow]"])
def test_an_index_of_arrow_dates(kind):
    prices = random_prices()
    arrow = prices.set_axis(prices.index.astype(kind))
    expected, found = (backtest.run(each, EqualWeight(), window=5).values for each in (prices, arrow))
    pd.testing.assert_frame_equal(expected, found)


def test_six_listings_on_six_exchanges_turn_over_as_if_filled_forward(shared):
    prices = read_files(sorted((shared / "data/world").glob("*.csv"))).prices
    filled = prices.ffill(limit_area="inside")
    gappy, whole = (backtest.run(each, EqualWeight()).summary["turnover"].item() for each in (prices, filled))
    assert gappy == pytest.approx(whole, rel=0.15)


def test_an_asset_with_a_habit_of_short_gaps_is_not_dropped_for_one_on_the_first_decision():
    prices = random_prices(bars=120).drop(columns="INDEX")
    prices.iloc[[20, 60, 100], 0] = BLANK
    assert len(backtest.run(prices, EqualWeight(), window=100, rebalance="never").trades) == 5


def test_a_regular_flow_that_ends_before_the_first_fill_is_a_warning():
    flows = [{"amount": 5, "every": "weekly", "until": "2020-01-20"}]
    assert "never used" in backtest.run(random_prices(), EqualWeight(), window=30, flows=flows).warnings()[0]
