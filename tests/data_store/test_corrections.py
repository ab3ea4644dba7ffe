import numpy as np
import pandas as pd
import pytest

from data_store import DataError, Store, check
from tests.data_store.samples import cells, walk

PRICES = walk(40)
DAY = PRICES.index[20]


def test_a_void_survives_an_import_and_can_be_undone(store):
    store.import_frame(PRICES)
    assert store.correct(DAY, "AAA", reason="a bad tick").snapshot == 2
    store.correct(PRICES.index[5], reason="a bad day")
    store.import_frame(PRICES, update="replace")
    assert store.prices().count().to_dict() == {"AAA": 38, "BBB": 39}
    assert len(store.prices(["BBB"])) == 39
    assert store.corrections()["reason"].tolist() == ["a bad tick", "a bad day"]
    assert "a bad tick" in store.snapshots()["source"][1]
    for number in (2, 3):
        store.undo_correction(number)
    pd.testing.assert_frame_equal(store.prices(), PRICES)
    assert np.isnan(Store(store.path, 2).prices().loc[DAY, "AAA"])


def test_a_declared_split_joins_the_actions_and_lapses_once_the_vendor_mends_it(store):
    true = PRICES["AAA"]
    closes = true.mask(true.index < DAY, true * 2)
    store.import_frame(pd.DataFrame({"Close": closes, "Adj Close": closes, "Split": 1.0}), symbol="X")
    store.correct(DAY, "X", split=2, reason="missed")
    for _ in range(2):
        data = store.load()
        assert data.prices["X"].tolist() == true.tolist()
        assert data.splits["X"].to_dict() == {DAY: 2}
        assert check(data).empty
        mended = pd.DataFrame({"Close": closes, "Adj Close": true, "Split": 1.0 + (true.index == DAY)})
        store.import_frame(mended, symbol="X")


def test_a_dividend_outlives_its_voided_day_and_recomputing_uses_it(store):
    dates = pd.bdate_range("2024-01-15", periods=4)
    store.import_frame(pd.DataFrame({"Close": 50, "Adj Close": 50, "Dividend": [0, 1, 0, 0]}, dates), symbol="X")
    assert check(store.load())["kind"].tolist() == ["actions"]
    store.correct(symbol="X", recompute=True, reason="the dividend is ignored")
    store.correct("2024-01-16", reason="closed")
    assert cells(store.load().dividends) == {"X": {"2024-01-17": 1}}
    assert store.prices()["X"].tolist() == pytest.approx([50 / 1.02, 50, 50])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"date": DAY, "reason": ""}, "--reason"),
        ({"date": DAY, "symbol": "AAB"}, "no series 'AAB'"),
        ({"date": "2024-01-06"}, "no such price"),
        ({"date": "1/2/2024"}, "YYYY-MM-DD"),
        ({"symbol": "AAA"}, "--date"),
        ({"date": DAY, "split": 2}, "needs --symbol"),
        ({"date": DAY, "symbol": "AAA", "split": 2}, "would move"),
        ({"date": DAY, "symbol": "AAA", "split": 0}, "new shares for one old"),
        ({"symbol": "AAA", "recompute": True}, "no raw closes"),
    ],
)
def test_a_correction_that_cannot_apply_changes_nothing(store, arguments, message):
    store.import_frame(PRICES)
    with pytest.raises(DataError, match=message):
        store.correct(**{"reason": "why"} | arguments)
    assert len(store.snapshots()) == 1
