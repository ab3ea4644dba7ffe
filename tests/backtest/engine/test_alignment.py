"""Series of other frequencies, stamps and working weeks, put on one timeline."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from data_store import Dataset
from strategies import CapWeight, EqualWeight
from tests.backtest.engine.test_schedule import seen_windows
from tests.backtest.panels import events_of, random_prices, table


def test_two_bars_in_one_month_each_keep_their_own_benchmark_price():
    prices = random_prices(bars=1200)[::20]
    result = backtest.run(prices, EqualWeight(), benchmark="INDEX", window=2, cash=prices["INDEX"].iloc[2], rebalance=1)
    np.testing.assert_allclose(result.values["benchmark"], prices["INDEX"][2:], rtol=1e-12)


def test_a_benchmark_stamped_weeks_from_its_bars_is_an_event():
    prices = random_prices(bars=12, freq="ME")
    index = prices.pop("INDEX").set_axis(pd.date_range("2020-01-01", periods=12, freq="MS"))
    result = backtest.run(prices, EqualWeight(), benchmark=index, window=2)
    assert "price of 2020-01-01" in events_of(result, "approximation")["detail"].item()


def test_a_daily_benchmark_that_stops_early_in_a_resampled_bar_is_carried_with_an_event():
    prices = random_prices(bars=300)
    prices.loc["2020-06-03":"2020-06-30", "INDEX"] = np.nan
    result = backtest.run(prices, EqualWeight(), benchmark="INDEX", frequency="monthly", window=2)
    assert events_of(result, "carried_forward")["date"].tolist() == [pd.Timestamp("2020-06-30")]


@pytest.mark.parametrize(("frequency", "stamps"), [("monthly", "ME"), ("weekly", "W-SUN")])
def test_a_series_stamped_on_weekends_joins_daily_ones_in_its_own_period(frequency, stamps):
    daily = random_prices(bars=400)["S0"]
    prices = pd.concat({"daily": daily, "coarse": daily.resample(stamps).last()[:-1]}, axis=1, sort=True)
    for window in seen_windows(prices, frequency=frequency, window=3):
        np.testing.assert_array_equal(window.returns["coarse"], window.returns["daily"])


def test_a_daily_weekend_price_is_not_known_on_friday():
    prices = random_prices(bars=30)[["S0"]]
    sunday = pd.DataFrame({"S0": [999.0]}, pd.to_datetime(["2020-01-19"]))
    result = backtest.run(pd.concat([prices, sunday]), EqualWeight(), frequency="weekly", window=0, cash=1)
    assert result.values.loc["2020-01-17"].item() == pytest.approx(prices["S0"]["2020-01-17"] / prices["S0"].iloc[2])


def test_assets_too_coarse_for_the_bars_warn():
    prices = random_prices()
    prices["WEEKLY"] = prices["S0"][::5]
    assert "such as 'WEEKLY'" in backtest.run(prices, EqualWeight(), window=20).warnings()[0]


def test_one_month_stamped_on_two_days_is_refused_until_frequency_joins_them():
    prices = random_prices(bars=40, freq="BME")[["S0", "S1"]]
    split = pd.concat([prices["S0"], prices["S1"].set_axis(prices.index + pd.offsets.MonthEnd(0))], axis=1, sort=True)
    with pytest.raises(StudyError, match='2020-02-28 and others on 2020-02-29: set `frequency = "monthly"`'):
        backtest.run(split, EqualWeight(), window=2)
    joined = backtest.run(split, EqualWeight(), window=2, frequency="monthly")
    np.testing.assert_array_equal(joined.values, backtest.run(prices, EqualWeight(), window=2).values)


@pytest.mark.parametrize(("freq", "bars"), [("BME", 36), ("W-FRI", 157)])
def test_coarse_data_that_ends_on_a_periods_last_session_finishes_it(freq, bars):
    result = backtest.run(random_prices(bars=bars, freq=freq), EqualWeight(), window=0, frequency="quarterly")
    assert result.values.index[-1] == pd.Timestamp("2022-12-30")


@pytest.mark.parametrize(
    ("keys", "weekday"),
    [
        ({"rebalance": "weekly"}, "Sunday"),
        ({"rebalance": "weekly", "on": "last", "calendar": "XSAU"}, "Thursday"),
        ({"rebalance": 1, "frequency": "weekly", "calendar": "XSAU"}, "Thursday"),
    ],
)
def test_a_sunday_session_opens_the_week(keys, weekday):
    days = pd.bdate_range("2023-01-01", periods=30, freq="C", weekmask="Sun Mon Tue Wed Thu")
    result = backtest.run(random_prices(bars=30).set_axis(days), EqualWeight(), window=2, **keys)
    assert set(result.targets["date"].dt.day_name()) == {weekday}


def test_the_week_of_a_market_that_never_closes_starts_on_monday():
    result = backtest.run(random_prices(bars=30, freq="D"), EqualWeight(), window=2, rebalance="weekly")
    assert set(result.targets["date"].dt.day_name()) == {"Monday"}


def test_a_count_taken_after_a_split_in_the_same_resampled_bar_is_not_split_again():
    prices = table(A=[5] * 70, B=[10] * 70)
    closes = prices.assign(A=np.where(prices.index < "2020-02-10", 10.0, 5.0))
    counts = pd.DataFrame({"A": [100.0, 200.0], "B": 100.0}, pd.to_datetime(["2020-01-01", "2020-02-14"]))
    result = backtest.run(Dataset(prices, closes=closes, shares=counts), CapWeight(), frequency="monthly", window=0)
    assert result.targets["weight"].tolist() == pytest.approx([0.5] * 6)


def test_an_asset_that_the_cap_weighted_benchmark_lacks_is_an_event():
    prices = table(A=[1, 2, 3], B=[1, 1, 1])
    result = backtest.run(prices, EqualWeight(), benchmark="cap_weighted", market_caps=prices[["A"]], window=0)
    assert events_of(result, "approximation")["asset"].tolist() == ["B"]
