import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from data_store import Dataset, Store
from strategies import CapWeight, EqualWeight, FixedWeights, MinTrackingError
from tests.backtest.panels import random_prices

PRICES = random_prices()


def with_cell(value):
    prices = PRICES.astype(object)
    prices.iloc[7, 1] = value
    return prices


@pytest.mark.parametrize(
    ("prices", "keys", "words"),
    [
        (PRICES, {"windw": 5}, "did you mean 'window'"),
        (PRICES, {"benchmark": "index"}, "did you mean 'INDEX'"),
        (PRICES, {"assets": ["S0", "S9"]}, "no series 'S9'"),
        (PRICES, {"window": 900}, "window is 900 returns, but the data has 259"),
        (PRICES, {"window": True}, "window"),
        (PRICES, {"rebalance": "montly"}, "did you mean 'monthly'"),
        (PRICES, {"rebalance": 0}, "from 1"),
        (PRICES, {"start": "01/02/2020"}, "like 2020-12-31"),
        (PRICES, {"start": "2030-01-01"}, "no rebalance date follows `start`"),
        (PRICES, {"risk_free": 2}, "write 0.02"),
        (PRICES, {"costs": 5}, "give `cost_bps`"),
        (PRICES, {"market_caps": -PRICES}, "none can be negative"),
        (PRICES, {"lag": -1}, "lag"),
        (PRICES, {"cost_bps": -1}, "bps"),
        (PRICES, {"short_fee": 0.01}, "pass it as costs="),
        (PRICES, {"flows": [{"amount": 5, "date": "2020-01-02"}]}, "not after the first fill"),
        (PRICES, {"flows": [{"amount": 5, "evry": "monthly"}]}, "did you mean 'every'"),
        (PRICES, {"calendar": "XNYZ"}, "unknown exchange"),
        (PRICES.resample("ME").last(), {"frequency": "weekly"}, "finer than the data"),
        (PRICES.pct_change()[1:], {}, "--as returns"),
        (PRICES.reset_index(drop=True), {}, "index must hold dates"),
        (pd.concat([PRICES, PRICES[5:6]]), {}, "2020-01-08 appears twice"),
        (with_cell(0.0), {}, "'S1' on 2020-01-10 is 0"),
        (with_cell("n/a"), {}, "n/a"),
    ],
)
def test_bad_input_names_its_cause(prices, keys, words):
    with pytest.raises(StudyError, match=words):
        backtest.run(prices, EqualWeight(), **{"window": 5, **keys})


@pytest.mark.parametrize(
    ("strategies", "words"),
    [
        ({}, "no strategy"),
        ({"benchmark": EqualWeight()}, "cannot name a strategy"),
        ({"x": EqualWeight}, r"as in EqualWeight\(\)"),
        ({"x": MinTrackingError()}, "needs a benchmark"),
        ({"x": CapWeight()}, "needs market caps"),
        ([EqualWeight(), EqualWeight()], "two strategies"),
    ],
)
def test_bad_strategies_are_refused(strategies, words):
    with pytest.raises(StudyError, match=words):
        backtest.run(PRICES, strategies, window=5)


def test_every_form_of_the_same_prices_gives_the_same_run(tmp_path):
    def values(prices, benchmark="INDEX"):
        return backtest.run(prices, MinTrackingError(), benchmark=benchmark, window=np.int64(30)).values

    store, original = Store(tmp_path), PRICES.copy()
    store.import_frame(PRICES)
    forms = [
        values(store),
        values(PRICES[::-1]),
        values(Dataset(PRICES[::-1].tz_localize("Asia/Tokyo"))),
        values(PRICES.shift(16, freq="h").tz_localize("America/New_York")),
        values(PRICES.set_axis(PRICES.index.date)),
        values(PRICES.astype("Float64")),
        values(PRICES, PRICES["INDEX"]),
        values(PRICES.drop(columns="INDEX"), PRICES["INDEX"].rename(None)),
    ]
    for form in forms:
        pd.testing.assert_frame_equal(form, values(PRICES))
    pd.testing.assert_frame_equal(PRICES, original)


def test_a_benchmark_series_named_like_a_different_asset_keeps_both():
    result = backtest.run(PRICES, EqualWeight(), benchmark=PRICES["INDEX"].rename("S0"), window=5)
    assert "S0" in set(result.targets["asset"])
    assert result.about["benchmark"] == "S0 (benchmark)"


def test_a_rescaled_column_as_the_benchmark_is_no_asset():
    result = backtest.run(PRICES, EqualWeight(), benchmark=PRICES["INDEX"] / 7, window=5)
    assert "INDEX" not in set(result.targets["asset"])


def test_a_shorter_benchmark_series_leaves_the_listed_asset_of_its_name_whole():
    result = backtest.run(PRICES, EqualWeight(), benchmark=PRICES["S0"][:-3], assets=["S0"], window=5, lag=0)
    assert result.summary["total_return"].item() == pytest.approx(
        PRICES["S0"].iloc[-1] / PRICES["S0"]["2020-02-03"] - 1
    )


def test_numbered_columns_can_be_named_by_number():
    numbered = PRICES.set_axis([1, 2, 3, 4, 5, 0], axis=1)
    expected = backtest.run(PRICES, EqualWeight(), benchmark="INDEX", holdings={"S1": 3}, window=5).values
    for keys in ({"benchmark": 0, "assets": range(1, 6)}, {"benchmark": numbered[0]}):
        result = backtest.run(numbered, EqualWeight(), holdings=pd.Series({2: 3}), window=5, **keys)
        pd.testing.assert_frame_equal(result.values, expected)


def test_a_run_that_ends_on_its_first_fill_has_trades_and_says_why_it_has_no_summary():
    result = backtest.run(PRICES[:4], EqualWeight(), window=2, rebalance=1)
    assert len(result.trades) == 6
    with pytest.raises(StudyError, match="ends on the first fill, 2020-01-06"):
        _ = result.summary


def test_integer_symbols_can_be_given_weights():
    rules = {"own": lambda window: {1: 1.0}, "fixed": FixedWeights({1: 1.0})}
    result = backtest.run(PRICES.set_axis(range(6), axis=1), rules, window=5)
    assert result.targets["asset"].unique().tolist() == ["1"]
