import numpy as np
import pandas as pd
import pytest

from data_store import check
from tests.data_store.samples import walk


def test_clean_series_of_different_frequencies_and_lives_have_no_findings():
    prices = walk(500, ["daily", "late", "weekly", "monthly", "empty"])
    prices.iloc[:200, 1] = np.nan
    prices["weekly"] = prices["weekly"][::5]
    prices["monthly"] = prices["monthly"][::21]
    findings = check(prices.assign(empty=np.nan))
    assert findings.empty
    assert list(findings) == ["symbol", "date", "kind", "detail"]


@pytest.mark.parametrize(
    ("rows", "change", "kind", "at", "detail"),
    [
        (slice(50, 53), lambda p: np.nan, "gap", 49, "no quote for"),
        (slice(50, 56), lambda p: p[0], "stale", 50, "for 6 quotes"),
        (slice(50, 51), lambda p: p * 2, "spike", 50, "then back to"),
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


def test_a_missing_month_is_a_gap():
    prices = walk(12).set_axis(pd.date_range("2020-01-31", periods=12, freq="ME")).drop(pd.Timestamp("2020-05-31"))
    assert check(prices[["AAA"]])[["date", "kind"]].to_numpy().tolist() == [[pd.Timestamp("2020-04-30"), "gap"]]
