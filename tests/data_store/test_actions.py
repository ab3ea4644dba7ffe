"""Dividends, splits, currencies, exchange rates and index weights, from the file to the store."""

import json

import numpy as np
import pandas as pd
import pytest

from data_store import DataError, Store, read_files
from data_store.updating.rescaling import is_another_series
from tests.data_store.samples import cells, walk

# A dividend of 2 on the 17th, and a 2-for-1 split on the 19th.
RAW = pd.DataFrame(
    {"Close": [100, 102, 100, 104, 53, 54.0], "Dividend": [0, 0, 2, 0, 0, 0.0], "Split": [1, 1, 1, 1, 2, 1.0]},
    pd.bdate_range("2024-01-15", periods=6, name="Date"),
)
FULL = RAW.assign(**{"Adj Close": [50 / 1.02, 50, 50, 52, 53, 54]})
YAHOO = FULL.assign(Close=[50, 51, 50, 52, 53, 54], Dividend=RAW["Dividend"] / 2)


def assert_shares_earn_the_adjusted_return(data):
    closes = data.closes["X"]
    dividends, splits = data.dividends["X"].reindex(closes.index), data.splits["X"].reindex(closes.index)
    gross = splits.fillna(1) * (closes + dividends.fillna(0)) / closes.shift()
    np.testing.assert_allclose(gross[1:], (data.prices["X"] / data.prices["X"].shift())[1:], rtol=1e-9)


def format_of(store):
    return json.loads((store.path / "manifest.json").read_text(encoding="utf-8"))["format"]


@pytest.mark.parametrize(("frame", "dividend", "splits"), [(RAW, 2, [2]), (FULL, 2, [2]), (YAHOO, 2, [2])])
def test_actions_are_kept_in_the_units_of_the_closes(store, frame, dividend, splits):
    store.import_frame(frame, symbol="X", currency="gbx")
    data = store.load(["X"])
    assert cells(data.dividends) == {"X": {"2024-01-17": dividend}}
    assert data.splits["X"].tolist() == splits
    assert data.currencies.to_dict() == {"X": "GBp"}
    assert_shares_earn_the_adjusted_return(data)
    assert not store.import_frame(frame, symbol="X").changed


@pytest.mark.parametrize("first", [FULL[:4], FULL[:4][["Close", "Adj Close"]], FULL])
@pytest.mark.parametrize("second", [FULL, FULL[2:], FULL[1:][["Close", "Adj Close"]], YAHOO, YAHOO[2:]])
def test_any_two_sources_in_turn_leave_a_consistent_set(store, first, second):
    store.import_frame(first, symbol="X")
    store.import_frame(second, symbol="X")
    if "Split" in first or "Split" in second:
        assert_shares_earn_the_adjusted_return(store.load())
    else:
        assert "X" not in store.load().dividends


def test_dividends_are_rebased_with_closes_that_allow_for_a_split_which_no_file_lists(store):
    store.import_frame(FULL[:4].assign(**{"Adj Close": FULL["Adj Close"][:4] * 2}), symbol="X")
    notes = store.import_frame(YAHOO[3:].drop(columns="Split"), symbol="X").notes
    assert [note.code for note in notes if note.is_warning] == ["one_shared_date", "split_not_listed"]
    assert store.load().dividends["X"].tolist() == [1]
    assert Store(store.path, 1).load().dividends["X"].tolist() == [2]
    assert_shares_earn_the_adjusted_return(store.load())


def test_a_reverse_split_beside_a_spin_off_is_kept(read):
    text = "date,close,adj close,dividend,split\n2024-01-15,35,50,0,1\n2024-01-16,50,50,90,0.25"
    assert_shares_earn_the_adjusted_return(read(text, "X.csv"))


def test_a_corrected_ex_date_leaves_one_dividend(store):
    store.import_frame(FULL.assign(Dividend=[0, 2, 0, 0, 0, 0]), symbol="X")
    store.import_frame(FULL, symbol="X")
    assert cells(store.load().dividends) == {"X": {"2024-01-17": 2}}


def test_the_format_rises_only_with_what_the_release_cannot_read(store):
    store.import_frame(walk())
    assert format_of(store) == 1
    store.import_frame(walk(), currency="USD")
    assert format_of(store) == 2
    with pytest.raises(DataError, match="held in USD"):
        store.import_frame(walk(), currency="EUR")
    store.import_frame(walk(), currency="EUR", update="restate")
    assert set(store.load().currencies) == {"EUR"}


@pytest.mark.parametrize(
    ("name", "text", "options", "pair"),
    [
        ("eurofxref-hist.csv", "Date,USD,CYP,\n2024-01-15,1.25,N/A,", {}, "EURUSD"),
        ("EURUSD=X.csv", "Date,Open,Close,Adj Close,Volume\n2024-01-15,1,1.25,1.25,0", {}, "EURUSD"),
        ("CHF=X.csv", "Date,Close\n2024-01-15,1.25", {}, "USDCHF"),
        ("a.csv", "observation_date,DEXUSUK\n2024-01-15,1.25\n2024-01-16,", {}, "GBPUSD"),
        ("a.csv", "DATE,DEXCAUS\n2024-01-15,1.25\n2024-01-16,.", {}, "USDCAD"),
        ("a.csv", "date,CAD\n2024-01-15,1.25", {"currency": "USD"}, "USDCAD"),
        ("a.csv", "date,rate\n2024-01-15,1.25", {"symbol": "gbp/usd"}, "GBPUSD"),
    ],
)
def test_exchange_rates_are_named_by_their_direction(store, write, name, text, options, pair):
    account = str(store.import_files(write(text, name), kind="fx", **options))
    assert cells(store.load().fx) == {pair: {"2024-01-15": 1.25}}
    assert f"1 {pair[:3]} = 1.25 {pair[3:]}" in account


@pytest.mark.parametrize(
    "text",
    [
        "date,A,B,C\n2024-01-31,60,40,0\n2024-02-29,,25,75",
        "date,A,B,C,CASH\n2024-01-31,0.594,0.396,,0.01\n2024-02-29,,0.25,0.75,",
        "date,symbol,market value\n2024-01-31,A,6M\n2024-01-31,B,4M\n2024-02-29,B,3M\n2024-02-29,C,9M",
        "when,ticker,price,Weight (%)\n2024-01-31,A,1,60\n2024-01-31,B,2,40\n2024-02-29,B,3,25\n2024-02-29,C,4,75",
    ],
)
def test_index_weights_in_any_unit(read, text):
    weights = read(text, "spx.csv", kind="index-weights").index_weights["spx"]
    np.testing.assert_allclose(weights[["A", "B", "C"]], [[0.6, 0.4, np.nan], [np.nan, 0.25, 0.75]])
    assert weights.shape == (2, 3)


def test_a_date_of_index_weights_is_replaced_whole_and_sets_stay_apart(store, write):
    first = write("date,A,B\n2024-01-31,60,40\n2024-02-29,50,50", "one.csv")
    store.import_files(first, kind="index-weights")
    assert not store.import_files(first, kind="index-weights").changed
    later = write("date,B,C\n2024-02-29,20,20", "two.csv")
    assert "add up to 40%" in str(store.import_files(later, kind="index-weights"))
    store.import_files(later, kind="index-weights", symbol="one")
    sets = store.load().index_weights
    assert sets["one"].iloc[-1].dropna().to_dict() == {"B": 0.5, "C": 0.5}
    assert store.contents().set_index("symbol")["rows"].to_dict() == {"one": 2, "two": 1}
    with pytest.raises(DataError, match="two values for 2024-02-29"):
        read_files([first, later], kind="index-weights", symbol="one")


def test_another_security_at_a_third_of_the_price_is_refused():

    for seed in range(200):
        held, other = (walk(10, seed=seed).to_numpy() / 10).round(2).T
        assert not is_another_series(held, (held / 3).round(2))
        assert is_another_series(held, (other / 3).round(2))
