import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from backtest.study.file import load_study
from strategies import EqualWeight, FixedWeights, MinTrackingError, Replay
from tests.backtest.panels import events_of, random_prices, table

HALVES = FixedWeights({"A": 0.5, "B": 0.5})


def decided(prices, **keys):
    result = backtest.run(prices, EqualWeight(), **{"window": 5, **keys})
    return result.targets["date"].drop_duplicates().dt.strftime("%m-%d").tolist()


def test_a_month_that_starts_on_a_holiday_rebalances_once_on_the_next_bar():
    prices = random_prices(bars=100).drop(pd.Timestamp("2020-04-01"))
    assert decided(prices) == ["02-03", "03-02", "04-02", "05-01"]


def test_last_moves_to_the_next_bar_when_the_expected_one_never_comes():
    prices = random_prices(bars=100).drop(pd.Timestamp("2020-03-31"))
    assert decided(prices, on="last") == ["01-31", "02-28", "04-01", "04-30"]


def test_an_exchange_calendar_knows_that_good_friday_ends_march_early():
    prices = random_prices(bars=60).set_axis(pd.bdate_range("2018-02-15", periods=60)).drop(pd.Timestamp("2018-03-30"))
    assert decided(prices, on="last", calendar="XNYS") == ["02-28", "03-29", "04-30"]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"rebalance": "daily", "end": "2020-01-13"}, ["01-08", "01-09", "01-10", "01-13"]),
        ({"rebalance": "weekly", "end": "2020-01-28"}, ["01-13", "01-20", "01-27"]),
        ({"rebalance": "weekly", "on": "last", "end": "2020-01-23"}, ["01-10", "01-17"]),
        ({"rebalance": "quarterly"}, ["04-01", "07-01", "10-01", "01-01"]),
        ({"rebalance": "yearly", "on": "last"}, ["12-31"]),
        ({"rebalance": 100}, ["01-08", "05-27", "10-14"]),
        ({"rebalance": 100, "start": "2020-06-06"}, ["06-08", "10-26"]),
        ({"rebalance": ["2020-03-08", "2020-03-07", pd.Timestamp("2020-05-05"), "2030-01-01"]}, ["03-09", "05-05"]),
        ({"rebalance": "never"}, ["01-08"]),
        ({"frequency": "monthly", "rebalance": "quarterly", "on": "last"}, ["06-30", "09-30", "12-31"]),
    ],
)
def test_every_form_of_rebalance(keys, expected):
    assert decided(random_prices(bars=280), **keys) == expected


@pytest.mark.parametrize(("freq", "lag"), [("B", 1), ("W-FRI", 0), ("ME", 0)])
def test_the_default_lag_is_one_bar_for_daily_data_only(freq, lag):
    prices = random_prices(bars=30, freq=freq)
    result = backtest.run(prices, EqualWeight(), window=5, rebalance=10)
    assert result.trades["date"].unique().tolist() == prices.index[5 + lag :: 10].tolist()


def test_values_and_statistics_start_at_the_first_fill():
    prices = random_prices(bars=400)
    result = backtest.run(prices, EqualWeight(), benchmark="INDEX", cash=500)
    assert result.values.index[0] == pd.Timestamp("2021-01-04")
    assert result.values.iloc[0].tolist() == [500, 500]
    growth = result.values["equal_weight"].iloc[-1] / 500
    assert result.summary["cagr"].item() == pytest.approx(
        growth ** (365.25 / (prices.index[-1] - pd.Timestamp("2021-01-04")).days) - 1
    )
    assert "2021-01-04" in result.record.assumptions["Period"]


def seen_windows(prices, **keys):
    windows = []
    backtest.run(prices, lambda window: windows.append(window) or {}, **keys)
    return windows


def test_a_window_holds_the_returns_up_to_its_date_in_the_users_order():
    prices = random_prices()[["S3", "S0", "INDEX", "S1"]]
    returns = prices.pct_change()
    for window in seen_windows(prices, benchmark="INDEX", window=30, risk_free=0.03):
        expected = returns[: window.date].tail(30)
        np.testing.assert_allclose(window.returns, expected[["S3", "S0", "S1"]], atol=1e-15)
        np.testing.assert_allclose(window.benchmark, expected["INDEX"], atol=1e-15)
        np.testing.assert_allclose(window.covariance, expected[["S3", "S0", "S1"]].cov(), rtol=1e-10)
        assert window.returns.index.tolist() == expected.index.tolist()
        assert np.prod(1 + window.risk_free) == pytest.approx(1.03 ** (30 / 252))


def test_an_expanding_window_keeps_its_start():
    prices = random_prices()
    windows = seen_windows(prices, window="expanding", min_window=30, rebalance=100)
    assert [len(window.returns) for window in windows] == [30, 130, 230]


def test_resampling_takes_each_periods_last_price_and_drops_the_unfinished_one():
    prices = random_prices(bars=250)
    window = seen_windows(prices, frequency="monthly", window=10, lag=0)[-1]
    assert (window.date, window.periods_per_year) == (pd.Timestamp("2020-11-30"), 12)
    np.testing.assert_allclose(window.returns, prices.resample("ME").last().pct_change()[1:-1], atol=1e-15)


def test_one_strategy_cannot_change_what_another_sees():
    def vandal(window):
        window.returns.iloc[:] = 0.0
        window.benchmark.iloc[:] = 0.0
        return {}

    prices, keys = random_prices(), {"benchmark": "INDEX", "window": 30}
    together = backtest.run(prices, {"vandal": vandal, "t": MinTrackingError()}, **keys)
    assert together.values["t"].equals(backtest.run(prices, {"t": MinTrackingError()}, **keys).values["t"])


def test_a_drift_band_trades_on_the_first_bar_past_it():
    # A's weight is 0.524, 0.545 and 0.565 at prices of 110, 120 and 130.
    prices = table(A=[100, 110, 120, 130, 130, 130, 90], B=[100] * 7)
    result = backtest.run(prices, HALVES, window=0, lag=0, rebalance="never", drift_band=0.05)
    assert result.trades["date"].unique().tolist() == prices.index[[0, 3, 6]].tolist()
    assert events_of(result, "breach")["date"].tolist() == prices.index[[3, 6]].tolist()


@pytest.mark.parametrize(("lag", "rebalance"), [(0, "never"), (2, "never"), (1, 70)])
def test_drift_breaches_equal_a_check_on_every_bar(lag, rebalance):
    prices, wanted = random_prices(5, bars=500, assets=3)[["S0", "S1", "S2"]], np.array([0.5, 0.3, 0.2])
    shares, cash, fills, expected = np.zeros(3), 1.0, set(), []
    for bar, row in enumerate(prices.to_numpy()):
        if bar in fills:
            shares, cash = wanted * (cash + shares @ row) / row, 0.0
        drifted = shares.any() and np.abs(shares * row / (shares @ row) - wanted).max() > 0.015
        if bar % (70 if rebalance == 70 else 9999) == 0 or (drifted and max(fills) <= bar):
            expected.append(prices.index[bar])
            fills.add(bar + lag)
            if not lag:
                shares, cash = wanted * (cash + shares @ row) / row, 0.0
    strategy = FixedWeights(dict(zip(prices, wanted, strict=True)))
    result = backtest.run(prices, strategy, window=0, lag=lag, rebalance=rebalance, drift_band=0.015)
    assert result.targets["date"].unique().tolist() == expected
    assert len(expected) > 8


def test_only_on_breach_skips_calm_rebalance_dates():
    prices = table(A=[100, 150, 101, 150, 150, 150, 150], B=[100] * 7)
    result = backtest.run(prices, HALVES, window=0, lag=0, rebalance=2, drift_band=0.05, only_on_breach=True)
    assert result.trades["date"].unique().tolist() == prices.index[[0, 4]].tolist()


def test_a_tracking_limit_fires_when_drifted_weights_pass_it():
    prices = random_prices(2, bars=400, assets=2)
    prices.iloc[100:, 0] *= np.linspace(1, 6, 300)
    returns = prices.pct_change()[1:61]
    held = prices[["S0", "S1"]][60:] / prices[["S0", "S1"]].iloc[60]
    errors = held.div(held.sum(axis=1), axis=0).apply(
        lambda weights: (returns[["S0", "S1"]] @ weights - returns["INDEX"]).std() * 252**0.5, axis=1
    )
    limit = errors.iloc[0] * 1.1
    keys = {"benchmark": "INDEX", "window": 60, "lag": 0, "rebalance": "never", "tracking_limit": limit}
    result = backtest.run(prices, EqualWeight(), **keys)
    assert events_of(result, "breach")["date"].iloc[0] == errors.index[errors > limit][0]


def test_a_limit_that_rebalancing_cannot_meet_warns_and_does_not_trade_every_bar():
    keys = {"benchmark": "INDEX", "window": 60, "rebalance": "never", "tracking_limit": 0.001}
    result = backtest.run(random_prices(), EqualWeight(), **keys)
    assert result.trades["date"].nunique() == len(events_of(result, "limit_unmet")) == 10
    assert "limit unmet" in result.warnings()[0]


def test_replay_decides_on_its_own_dates():
    prices = table(A=[1, 2, 4, 4, 4, 4], B=[1, 1, 1, 1, 3, 3])
    weights = pd.DataFrame({"A": [1, np.nan], "B": [0, 0.5]}, pd.to_datetime(["2020-01-02", "2020-01-04"]))
    result = backtest.run(prices, Replay(weights), lag=0, cash=100)
    assert result.values["replay"].tolist() == [100, 200, 200, 400, 400]


def test_bars_that_change_frequency_are_refused():
    monthly = random_prices(bars=30, freq="ME").set_axis(pd.date_range("2017-07-31", periods=30, freq="ME"))
    with pytest.raises(StudyError, match="mostly daily, but monthly"):
        backtest.run(pd.concat([monthly, random_prices()]), EqualWeight(), window=5)


def test_a_long_search_reports_progress_within_its_decision(tmp_path):
    random_prices(assets=30, bars=63).to_csv(tmp_path / "prices.csv")
    text = '[data]\nfiles = ["prices.csv"]\nbenchmark = "INDEX"\n[schedule]\nwindow = 60\nrebalance = "never"\n'
    (tmp_path / "study.toml").write_text(text + '[[strategy]]\nuse = "min_tracking_error"\nmax_assets = 8')
    told = []
    load_study(tmp_path / "study.toml").run(progress=told.append)
    assert (len(told) > 5, told[-1]) == (True, 1)
    assert told == sorted(told)
