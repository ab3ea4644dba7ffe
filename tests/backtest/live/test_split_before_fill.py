"""Orders that are given before a split and filled after it. A splits 4 for 1, from 100 to 25."""

import numpy as np
import pandas as pd
import pytest

import backtest
from tests.backtest.live.studies import codes, csv, orders_of, write_study
from tests.backtest.panels import TAX, table, with_raw_closes

ORDERED = "2020-03-02"
SPLIT = "2020-03-03"


@pytest.fixture
def recorded(here, feed):
    days = table(A=[0] * 50).index
    closes = pd.DataFrame({"A": np.where(days < SPLIT, 100, 25), "B": 100, "INDEX": 1}, days)
    feed.dataset = with_raw_closes(closes, splits=pd.DataFrame({"A": 4.0}, pd.to_datetime([SPLIT])))
    study = write_study(here, {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}, tax=TAX)

    lots = ("A,100,2015-01-05,1000", "A,100,2018-01-05,9000", "CASH,0,,")
    signal = backtest.signal(study, ORDERED, csv("lots.csv", "symbol,shares,acquired,cost", *lots))
    assert dict(orders_of(signal)) == {"A": -100, "B": 100}
    assert signal.lots["basis"].tolist() == [9000]
    fills = csv("fills.csv", "date,symbol,shares,price", f"{SPLIT},A,-400,24.9", f"{SPLIT},B,99,100")
    return backtest.record_fills(study, fills)


def test_slippage_is_measured_in_the_shares_of_the_order(recorded):
    sale = recorded.orders.set_index("asset").loc["A"]
    assert sale[["filled", "fill_price", "slippage"]].tolist() == pytest.approx([-100, 99.6, 400 * 0.1])
    assert "overfilled" not in codes(recorded)


def test_the_sale_takes_the_lots_that_the_signal_named(recorded):
    assert backtest.book("study.toml").realised["gain"].sum() == pytest.approx(400 * 24.9 - 9000)
