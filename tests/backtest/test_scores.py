"""Scores as a study's data: where they come from, and what is known of them on each bar."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from backtest.market.market import Market
from backtest.settings import Data, Schedule
from backtest.study.file import load_study
from backtest.study.frames import as_dataset
from data_store import Store
from strategies import EqualWeight
from tests.backtest.panels import random_prices

PRICES = random_prices(bars=600, assets=3)
ROWS = pd.DataFrame(
    [("2020-01-31", "S0", 1.0), ("2020-01-31", "S1", 2.0), ("2020-02-29", "S0", 3.0), ("2020-02-29", "ELSE", 4.0)],
    columns=["date", "symbol", "value"],
)


def market_of(scores, **data):
    dataset, _ = as_dataset(PRICES, {"scores": scores})
    return Market.of(dataset, Data(benchmark="INDEX", **data), Schedule())


def known(market, date, what="on"):
    return getattr(market.scores, what)("value", market.timeline.bar_until(date))


@pytest.mark.parametrize(
    ("date", "lag", "values", "ages"),
    [
        ("2020-01-30", 0, [np.nan, np.nan], [np.nan, np.nan]),
        ("2020-01-31", 0, [1, 2], [0, 0]),
        ("2020-02-28", 0, [1, 2], [28, 28]),  # the Friday before a row that is dated on a Saturday
        ("2020-03-02", 0, [3, 2], [2, 31]),
        ("2021-03-05", 0, [3, 2], [370, 399]),
        ("2021-03-08", 0, [3, np.nan], [373, np.nan]),
        ("2020-02-03", 4, [np.nan, np.nan], [np.nan, np.nan]),
        ("2020-02-04", 4, [1, 2], [4, 4]),
        ("2021-03-10", 4, [3, 2], [375, 404]),
        ("2021-03-11", 4, [3, np.nan], [376, np.nan]),
    ],
)
def test_a_score_is_known_from_its_date_plus_the_lag_until_the_next_or_for_400_days(date, lag, values, ages):
    market = market_of(ROWS, score_lag=lag)
    np.testing.assert_array_equal(known(market, date), [*values, np.nan])
    np.testing.assert_array_equal(known(market, date, "age"), [*ages, np.nan])


@pytest.mark.parametrize("frequency", [None, "weekly", "monthly"])
def test_later_rows_change_nothing_that_is_known_on_a_bar(frequency):
    rng = np.random.default_rng(0)
    days = pd.date_range("2020-01-01", periods=800)[rng.random(800) < 0.2]
    table = pd.DataFrame(rng.normal(size=(len(days), 3)), days, ["S0", "S1", "S2"]).mask(lambda each: each > 0.5)
    whole = market_of({"value": table}, frequency=frequency)
    for date in whole.timeline.index[1 :: len(whole.timeline.days) // 20]:
        part = market_of({"value": table[:date]}, frequency=frequency)
        np.testing.assert_array_equal(known(part, date), known(whole, date))


def test_a_table_a_file_a_store_and_a_study_give_the_same_scores(tmp_path):
    ROWS.to_csv(tmp_path / "scores.csv", index=False)
    store = Store(tmp_path / "store")
    store.import_frame(PRICES)
    store.import_frame(ROWS.assign(value=9.0, other=5.0), kind="scores")
    study = '[data]\nstore = "store"\nbenchmark = "INDEX"\nscores = "scores.csv"\n[[strategy]]\nuse = "equal_weight"\n'
    (tmp_path / "study.toml").write_text(study)

    from_study = load_study(tmp_path / "study.toml").prepare().market
    assert from_study.scores.names == ("value", "other")
    indexed = ROWS.assign(date=pd.to_datetime(ROWS["date"])).set_index(["date", "symbol"])
    forms = [indexed, indexed["value"], tmp_path / "scores.csv", {"value": indexed["value"].unstack()}]
    for market in (from_study, *map(market_of, forms)):
        np.testing.assert_array_equal(known(market, "2020-06-01"), [3, 2, np.nan])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scores": ROWS.drop(columns="date")}, "scores: .*add a `date` column"),
        ({"scores": {"S0": 1.0}}, "`date`, `symbol` and a column for each score"),
        ({"scores": {"value": PRICES * np.inf}}, "infinite"),
        ({"scores": ROWS, "score_lag": -1}, "score_lag"),
    ],
)
def test_scores_that_cannot_be_used_are_refused(keys, message):
    with pytest.raises(StudyError, match=message):
        backtest.run(PRICES, EqualWeight(), **keys)
