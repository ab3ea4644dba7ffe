"""Splits that a file's closes allow for, the one inference, and funds' and foreign distributions."""

import json

import numpy as np
import pandas as pd
import pytest

from data_store import Dataset, Store, check, read_files
from data_store.actions import infer_actions, share_history, usual_ratio

DAYS = pd.bdate_range("2024-01-01", periods=60, name="Date")


def traded(seed=0):
    """What really traded: a 4-for-1 split, a 1-for-3 split and two dividends."""
    rng = np.random.default_rng(seed)
    splits = pd.Series({DAYS[20]: 4, DAYS[40]: 1 / 3}).reindex(DAYS, fill_value=1.0)
    dividends = pd.Series({DAYS[10]: 2.0, DAYS[30]: 0.4}).reindex(DAYS, fill_value=0.0)
    closes = (400 * np.cumprod(1 + rng.normal(0, 0.01, len(DAYS))) / splits.cumprod()).round(2)
    return pd.DataFrame({"close": closes, "dividend": dividends, "split": splits, "volume": 1200.0})


def download(until=60, seed=0):
    """Yahoo's file as it was after so many days."""
    real = traded(seed)[:until]
    later = real["split"].prod() / real["split"].cumprod()
    factors = 1 - real["dividend"] / real["close"].shift()
    close = real["close"] / later
    return pd.DataFrame(
        {
            **dict.fromkeys(["Open", "High", "Low", "Close"], close),
            "Adj Close": close * factors.prod() / factors.fillna(1).cumprod(),
            "Volume": real["volume"] * later,
            "Dividends": real["dividend"] / later,
            "Stock Splits": real["split"].replace(1, 0).round(6),
        }
    )


def assert_as_traded(data, seed=0):
    history = share_history(data, "X")
    real = traded(seed).loc[history.dates]
    np.testing.assert_allclose(history.closes, real["close"], rtol=1e-9)
    np.testing.assert_allclose(history.dividends[1:], real["dividend"][1:], rtol=1e-9)
    np.testing.assert_array_equal(history.splits[1:], real["split"][1:])
    np.testing.assert_allclose(data.volumes["X"], 1200)
    assert "actions" not in set(check(data)["kind"])


FORMS = {
    "both closes": lambda file: file,
    "yfinance's history": lambda file: file.assign(Close=file["Adj Close"]).drop(columns="Adj Close"),
    "closes and events": lambda file: file[["Close", "Volume", "Dividends", "Stock Splits"]],
}


@pytest.mark.parametrize("form", FORMS)
def test_closes_that_allow_for_splits_are_restored_to_what_traded(store, form):
    store.import_frame(FORMS[form](download()), symbol="X")
    assert_as_traded(store.load())
    assert not store.import_frame(FORMS[form](download()), symbol="X").changed


@pytest.mark.parametrize("seed", range(8))
def test_pieces_of_downloads_in_any_order_leave_what_traded(store, seed):
    rng = np.random.default_rng(seed)
    first, second = rng.integers(5, 28), rng.integers(32, 55)
    pieces = [(0, first + 3), (first, second + 3), (second, 60)]
    for start, stop in [pieces[1], pieces[0], pieces[2]] if seed % 2 else pieces:
        # A piece may have been downloaded long after its last row, and so allow for splits that it does not list.
        store.import_frame(download(rng.integers(stop, 61), seed)[start:stop], symbol="X")
    assert_as_traded(store.load(), seed)


def test_an_earlier_file_with_no_shared_date_is_restored_by_the_splits_that_the_store_knows(store):
    store.import_frame(download()[15:], symbol="X")
    store.import_frame(download()[:15], symbol="X")
    np.testing.assert_allclose(store.load().closes["X"], traded()["close"])


def test_a_file_without_a_column_of_splits_does_not_undo_those_held(store):
    store.import_frame(download(50), symbol="X")
    store.import_frame(download().drop(columns=["Stock Splits", "Dividends"]), symbol="X")
    assert_as_traded(store.load())


def as_release_0_2_left_it(store):
    store.import_frame(download().assign(**{"Stock Splits": 0.0}), symbol="X")
    store.import_frame(download(15), symbol="CALM")
    path = store.path / "manifest.json"
    manifest = json.loads(path.read_text(encoding="utf-8"))
    for snapshot in manifest["snapshots"]:
        del snapshot["splits_in_doubt"]
    path.write_text(json.dumps(manifest), encoding="utf-8")


def test_splits_that_an_earlier_release_dropped_are_in_doubt_until_their_files_are_imported_again(store):
    as_release_0_2_left_it(store)
    store.import_frame(download()[55:], symbol="X")
    store.import_frame(download(), symbol="NEW")
    assert store.splits_in_doubt() == ["X", "CALM"]

    store.import_frame(download(), symbol="X")
    assert_as_traded(store.load())
    assert not store.import_frame(download(15), symbol="CALM").changed
    assert store.splits_in_doubt() == []
    assert Store(store.path, 2).splits_in_doubt() == ["X", "CALM"]


@pytest.mark.parametrize(
    ("written", "meant"),
    [(0.333333, 1 / 3), (0.3333, 1 / 3), (7.00001, 7), (0.14286, 1 / 7), (1.05, 1.05), (1.054, None), (0.333, None)],
)
def test_a_ratio_is_the_fraction_with_small_terms_that_it_is_near(written, meant):
    assert usual_ratio(written) == meant


@pytest.mark.parametrize("ratio", [5 / 2, 5 / 4, 4 / 3, 9, 12, 1 / 8])
def test_an_inferred_split_survives_an_update_that_reports_actions(store, ratio):
    closes = np.where(np.arange(10) < 3, 360, 360 / ratio)
    file = pd.DataFrame({"Close": closes, "Adj Close": 360 / ratio}, DAYS[:10])
    store.import_frame(file[:7], symbol="X")
    before = share_history(store.load(), "X")
    store.import_frame(file[5:].assign(Dividends=0.0, Splits=0.0), symbol="X")
    after = share_history(store.load(), "X")
    assert before.splits[3] == after.splits[3] == ratio
    assert not after.dividends.any()


def test_the_inference_of_a_day_rests_on_the_past_alone():
    closes = traded()["close"].to_numpy()
    prices = download()["Adj Close"].to_numpy().copy()
    prices[:35] = prices[:35].round(2)
    whole = np.array(infer_actions(closes, prices))
    for stop in range(1, 60):
        np.testing.assert_array_equal(infer_actions(closes[:stop], prices[:stop]), whole[:, :stop])
    np.testing.assert_array_equal(whole[1], traded()["split"])


FUND = pd.DataFrame({"Close": [100.0, 95, 95], "Dividends": 0.0, "Capital Gains": [0, 5.0, 0]}, DAYS[:3])


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"Adj Close": [100.0, 95, 95]},
        {"Adj Close": 95.0},
        {"Open": 1, "High": 1, "Low": 1, "Stock Splits": 0},
    ],
)
def test_a_funds_capital_gains_are_paid_once(store, more):
    store.import_frame(FUND.assign(**more), symbol="X")
    data = store.load()
    np.testing.assert_allclose(data.prices["X"], 95)
    assert data.dividends["X"].tolist() == [5]


def test_capital_gains_that_the_dividends_may_include_are_a_warning(store):
    notes = store.import_frame(FUND.assign(Dividends=[0, 5.0, 0]), symbol="X").notes
    assert [note.code for note in notes if note.is_warning] == ["capital_gains_in_dividends"]
    np.testing.assert_allclose(store.prices()["X"], 95)


def test_closes_taken_as_adjusted_that_fall_by_a_distribution_are_a_warning(store):
    file = FUND.assign(Close=FUND["Close"] + 0.123, Open=1, High=1, Low=1, **{"Stock Splits": 0})
    notes = store.import_frame(file, symbol="X").notes
    assert [note.code for note in notes if note.is_warning] == ["distribution_not_adjusted"]


def test_a_dividend_written_in_another_currency_is_a_warning(write):
    path = write("Date,Close,Dividends\n2024-01-15,60,0.0\n2024-01-16,52.2,1.0 USD\n", "0005.HK.csv")
    assert [note.code for note in read_files(path, currency="HKD").notes if note.is_warning] == ["dividend_currency"]


def test_a_symbol_without_raw_closes_has_no_history_of_shares():
    assert not len(share_history(Dataset(download()[["Close"]]), "Close").dates)
