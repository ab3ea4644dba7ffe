import numpy as np
import pandas as pd
import pytest

from data_store import DataError, Store, read_files
from tests.data_store.samples import walk

PRICES = walk(60)


def assert_prices(store, expected, rtol=0.0):
    pd.testing.assert_frame_equal(store.prices(), expected, rtol=rtol, atol=0)


def test_importing_again_changes_nothing(store):
    assert store.import_frame(PRICES).changed
    for update in ("auto", "rebase", "restate", "replace"):
        again = store.import_frame(PRICES[["BBB", "AAA"]], update=update)
        assert (again.changed, again.snapshot) == (False, 1)


def test_new_rows_extend_and_blanks_erase_nothing(store):
    store.import_frame(PRICES[20:40])
    store.import_frame(PRICES[35:].mask(PRICES[35:].index.to_series() == PRICES.index[36], axis=0))
    store.import_frame(PRICES[:20])
    assert_prices(store, PRICES)
    assert_prices(Store(store.path, snapshot=1), PRICES[20:40])


@pytest.mark.parametrize("row", [30, 35, 39])
def test_a_restated_row_is_reported_and_moves_nothing_else(store, row):
    store.import_frame(PRICES[:40])
    corrected = PRICES.copy()
    corrected.iloc[row, 0] = 900.0
    account = str(store.import_frame(corrected[30:]))
    assert f"AAA {PRICES.index[row]:%Y-%m-%d}: {PRICES.iloc[row, 0]} -> 900.0" in account
    assert "1 restated" in account
    assert_prices(store, corrected)


def test_a_lone_row_is_a_correction(store):
    store.import_frame(PRICES)
    store.import_frame(PRICES[-1:] * 1.01)
    assert_prices(store, pd.concat([PRICES[:-1], PRICES[-1:] * 1.01]))


@pytest.mark.parametrize("factor", [0.5, 0.997, 10])
@pytest.mark.parametrize("overlap", [1, 2, 10])
def test_rescaled_history_is_rebased(store, factor, overlap):
    store.import_frame(PRICES[:40])
    rescaled = PRICES.assign(AAA=(PRICES["AAA"] * factor).round(4))
    account = str(store.import_frame(rescaled[40 - overlap :]))
    assert f"AAA: rescaled history rebased by {factor}" in account
    assert " 0 restated" in account
    assert_prices(store, rescaled, rtol=1e-6)
    assert not store.import_frame(PRICES[:40]).changed  # the old file, on its old scale
    assert_prices(Store(store.path, snapshot=1), PRICES[:40])


def test_an_older_file_is_brought_to_the_newer_scale(store):
    store.import_frame(PRICES[30:] / 2)
    store.import_frame(PRICES[:40])
    assert_prices(store, PRICES / 2, rtol=1e-12)


def test_successive_downloads_in_one_import(write):
    files = [write(PRICES[:40].to_csv(), "old.csv"), write((PRICES[30:] / 2).to_csv(), "new.csv")]
    for order in (files, files[::-1]):
        pd.testing.assert_frame_equal(read_files(order).prices, PRICES / 2, rtol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_downloads_in_turn_equal_the_last_full_download(store, seed):
    rng = np.random.default_rng(seed)
    total_return = walk(120, ["X"], seed, decimals=12)["X"]
    splits = rng.choice([1, 2, 0.25], 120, p=[0.96, 0.03, 0.01])
    dividends = rng.choice([1, 1.005], 120, p=[0.9, 0.1])

    def download(end):
        split, paid = np.cumprod(splits), np.cumprod(dividends)
        adjusted = total_return / split[end - 1] / paid[end - 1]
        closes = total_return / split[end - 1] / paid
        return pd.DataFrame({"Adj Close": adjusted, "Close": closes, "Volume": 1000 * split[end - 1]})[:end].round(6)

    store.import_frame(download(20), symbol="X")
    for end in range(30, 121, 10):
        store.import_frame(download(end)[-10 - rng.integers(2, 9) :], symbol="X")
    data = store.load()
    for label, table in (("Adj Close", data.prices), ("Close", data.closes), ("Volume", data.volumes)):
        np.testing.assert_allclose(table["X"], download(120)[label], rtol=1e-6)


def test_daily_rows_of_raw_closes_with_no_overlap(store, write):
    rows = ["2024-01-15,100,0,1", "2024-01-16,98,3,1", "2024-01-17,50,0,2", "2024-01-18,51,0,1"]
    for row in rows:
        store.import_files(write(f"date,close,dividend,split\n{row}"), symbol="X")
    np.testing.assert_allclose(store.prices()["X"].pct_change()[1:], [0.01, 100 / 98 - 1, 0.02], rtol=1e-12)
    assert store.load().closes["X"].tolist() == [100, 98, 50, 51]


def test_a_jump_with_no_overlap_gets_a_warning(store):
    store.import_frame(PRICES[:40])
    warnings = [note for note in store.import_frame(PRICES[40:] / 2).notes if note.is_warning]
    assert (warnings[0].code, warnings[0].subject) == ("jump_at_join", "AAA")


def test_another_series_under_the_same_name_is_refused_until_asked_for(store):
    store.import_frame(PRICES)
    other = walk(20, ["AAA"], seed=5) * np.linspace(0.2, 0.4, 20)[:, None]
    with pytest.raises(DataError, match="--update replace"):
        store.import_frame(other)
    store.import_frame(other, update="replace")
    assert_prices(store, PRICES[["BBB"]].join(other))


def test_restate_takes_values_as_they_are(store):
    store.import_frame(PRICES)
    store.import_frame(PRICES[:10] / 2, update="restate")
    assert_prices(store, pd.concat([PRICES[:10] / 2, PRICES[10:]]))


def test_returns_extend_and_do_not_mix(store):
    returns = PRICES.pct_change().dropna()
    store.import_frame(returns[:30], kind="returns")
    with pytest.raises(DataError, match="--units percent"):
        store.import_frame(returns[30:31] * 0 + 0.2, kind="returns")
    store.import_frame(returns[30:], kind="returns")
    assert_prices(store, 100 * PRICES / PRICES.iloc[0], rtol=1e-12)
    with pytest.raises(DataError, match="came as returns before"):
        store.import_frame(PRICES)
    with pytest.raises(DataError, match="daily returns, and monthly ones"):
        store.import_frame(returns.resample("ME").sum(), kind="returns")
    store.import_frame(PRICES, update="replace")
    assert_prices(store, PRICES)


def test_rates_and_groups_are_restated_never_rebased(store, write):
    store.import_files(write("date,r\n2024-01-15,0.1%\n2024-01-16,0.1%\n2024-01-17,0.1%"), kind="rate")
    with pytest.raises(DataError, match="--units percent"):
        store.import_files(write("date,r\n2024-01-18,0.1"), kind="rate")
    store.import_files(write("date,r\n2024-01-16,0.2%\n2024-01-17,0.2%"), kind="rate")
    store.import_files(write("symbol,group\nA,x\nB,y"), kind="groups")
    assert "B: y -> z" in str(store.import_files(write("symbol,group\nB,z"), kind="groups"))
    assert store.load().rates["r"].tolist() == [0.001, 0.002, 0.002]
    assert store.load().groups.to_dict() == {"A": "x", "B": "z"}
