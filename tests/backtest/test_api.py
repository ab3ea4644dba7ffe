import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from data_store import Store
from strategies import CapWeight, EqualWeight, MinTrackingError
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
