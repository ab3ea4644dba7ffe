import numpy as np
import pandas as pd
import pytest

from data_store import Dataset, check, read_files
from data_store.core import remedied
from tests.data_store.samples import walk


def test_clean_series_of_different_frequencies_and_lives_have_no_findings():
    prices = walk(500, ["daily", "late", "weekly", "monthly", "empty"])
    prices.iloc[:200, 1] = np.nan
    prices["weekly"] = prices["weekly"][::5]
    prices["monthly"] = prices["monthly"][::21]
    findings = check(prices.assign(empty=np.nan))
    assert findings.empty
    assert list(findings) == ["symbol", "date", "kind", "detail", "remedy"]


@pytest.mark.parametrize(
    ("rows", "change", "kind", "at", "detail"),
    [
        (slice(50, 53), lambda p: np.nan, "gap", 49, "no quote for"),
        (slice(50, 56), lambda p: p[0], "stale", 50, "for 6 quotes"),
        (slice(50, 51), lambda p: p * 2, "spike", 50, "then back to"),
        (slice(50, 51), lambda p: p * 1.15, "spike", 50, "then back to"),
        (slice(50, 52), lambda p: p / 100, "spike", 50, "then back to"),
        (slice(50, None), lambda p: p / 2, "split", 50, "2-for-1"),
        (slice(50, None), lambda p: p * 10, "split", 50, "1-for-10"),
        (slice(50, None), lambda p: p * 0.41, "jump", 50, "-59%"),
    ],
)
def test_each_fault_is_found_once_where_it_is(rows, change, kind, at, detail):
    prices = walk(100)
    prices.iloc[rows, 1] = change(prices["BBB"].to_numpy()[rows])
    (finding,) = check(prices).itertuples(index=False)
    assert finding[:3] == ("BBB", prices.index[at], kind)
    assert detail in finding.detail
    left = check(remedied(prices, finding.remedy))
    assert set(left["kind"]) <= {"gap"}


def test_a_missing_month_is_a_gap():
    prices = walk(12).set_axis(pd.date_range("2020-01-31", periods=12, freq="ME")).drop(pd.Timestamp("2020-05-31"))
    assert check(prices[["AAA"]])[["date", "kind"]].to_numpy().tolist() == [[pd.Timestamp("2020-04-30"), "gap"]]


def from_moves(moves):
    return pd.DataFrame({"X": 100 * np.cumprod(np.r_[1, 1 + moves])}, pd.bdate_range("2020", periods=len(moves) + 1))


@pytest.mark.parametrize(
    ("moves", "when_calm", "when_wild"),
    [
        ([-1 / 3], ["split"], []),
        ([-0.5], ["split"], ["jump"]),
        ([0.25, -0.2], ["spike"], []),
        ([-0.9], ["split"], ["split"]),
    ],
)
def test_a_move_among_other_large_ones_is_taken_for_real_unless_it_is_huge(moves, when_calm, when_wild):
    calm, wild = np.resize([0.01, -0.01], 100), np.resize([0.06, -0.06], 6)
    assert check(from_moves(np.r_[calm, moves, calm]))["kind"].tolist() == when_calm
    assert check(from_moves(np.r_[calm, wild, moves, wild, calm]))["kind"].tolist() == when_wild


def test_a_thin_stock_is_one_finding_and_coarse_ticks_are_none():
    (finding,) = check(from_moves(np.resize([0.01, *[0] * 19], 200))).itertuples()
    assert "the first of 10 such runs, which fill 200 of 200 quotes" in finding.detail
    ticks = np.resize([0.02, 0, -0.02, 0.02, -0.02], 150)
    assert check(from_moves(np.r_[ticks, 0, 0, 0, 0, ticks])).empty


@pytest.mark.parametrize("factors", [np.resize([1.09, 0.9, 1, 1], 20), np.resize([0.9, 0.88, 1], 20), 0.8])
def test_a_day_that_is_wrong_in_many_assets_is_one_finding(factors):
    clean = walk(100, [f"S{n}" for n in range(20)])
    prices = clean.copy()
    prices.iloc[50] *= factors
    (finding,) = check(prices).itertuples(index=False)
    assert finding[:3] == ("", prices.index[50], "bad_day")
    pd.testing.assert_frame_equal(remedied(prices, finding.remedy).dropna(), clean.drop(clean.index[50]))


def test_a_bad_day_counts_prices_that_return_a_day_late_and_not_those_that_end():
    prices = walk(100, [f"S{n}" for n in range(8)])
    prices.iloc[50] *= 0.8
    prices.iloc[51, :2] = np.nan
    prices.iloc[51:, 7] = np.nan
    (finding,) = check(prices).itertuples(index=False)
    assert finding[:3] == ("", prices.index[50], "bad_day")
    assert finding.detail.startswith("7 of 7 prices")


def test_a_stale_run_is_counted_in_the_series_own_quotes():
    prices = walk(100)
    prices.iloc[50:59, 1] = prices.iloc[50, 1]
    prices.iloc[51:58:2, 1] = np.nan
    assert check(prices)["detail"].str.endswith("for 5 quotes").tolist() == [True]


def test_datasets_do_not_share_their_empty_tables():
    edited = Dataset(walk(3))
    edited.groups["AAA"] = "energy"
    assert (len(edited.groups), len(Dataset(walk(3)).groups)) == (1, 0)


def test_the_crashes_of_2008_and_2020_are_not_bad_days(shared):
    prices = pd.read_parquet(shared / "data/sp500/prices.parquet")
    prices = prices.set_index("date") if "date" in prices else prices
    for universe in (prices, prices.iloc[:, ::20]):
        assert "bad_day" not in set(check(universe[universe.index.year.isin([2008, 2020])])["kind"])


def test_dividends_that_the_adjusted_prices_ignore(shared):
    data = read_files([shared / "data/world" / name for name in ("BA.L.csv", "ENI.MI.csv")])
    (finding,) = check(data).query("kind == 'actions'").itertuples()
    assert finding.symbol == "BA.L"
    assert remedied(data, finding.remedy)["BA.L"].dropna().iloc[0] < 0.5 * data.prices["BA.L"].dropna().iloc[0]
