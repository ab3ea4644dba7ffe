import numpy as np
import pandas as pd
import pytest

from reports import Record, ReportError, periods_per_year, render, summary
from tests.reports.examples import market

PRICES, INDEX = market(300, 2)


def changed(row, value):
    values = PRICES.astype(object) if isinstance(value, str) else PRICES.copy()
    values.iloc[row, 1] = value
    return values


@pytest.mark.parametrize(
    ("freq", "expected"), [("B", 252), ("D", 365), ("W-FRI", 52), ("BME", 12), ("MS", 12), ("QE", 4), ("YE", 1)]
)
def test_periods_per_year(freq, expected):
    assert periods_per_year(pd.date_range("2020-01-01", periods=40, freq=freq).delete(17)) == expected


def test_a_sunday_to_thursday_market_has_252_periods():
    assert periods_per_year(pd.bdate_range("2020-01-01", periods=99, freq="C", weekmask="Sun Mon Tue Wed Thu")) == 252


@pytest.mark.parametrize("freq", ["2W", "6ME", "2D"])
def test_an_unusual_spacing_must_be_stated(freq):
    values = PRICES.iloc[:30].set_axis(pd.date_range("2020-01-01", periods=30, freq=freq))
    with pytest.raises(ReportError, match="periods_per_year"):
        summary(values)
    growth = values["S0"].iloc[-1] / values["S0"].iloc[0]
    assert summary(values, periods_per_year=29).at["S0", "cagr"] == pytest.approx(growth - 1)


@pytest.mark.parametrize(
    "disguise",
    [
        lambda values: values.iloc[::-1],
        lambda values: values.set_axis(values.index.strftime("%Y-%m-%d")),
        lambda values: values.set_axis(values.index.date),
        lambda values: values.set_axis(values.index + pd.Timedelta(hours=16)),
        lambda values: values.to_period("D"),
        lambda values: values.astype("Float64"),
        lambda values: pd.concat([values, values.iloc[5:9]]),
        lambda values: dict(values.items()),
    ],
)
@pytest.mark.filterwarnings("error")
def test_the_form_of_the_input_does_not_matter(disguise):
    pd.testing.assert_frame_equal(summary(disguise(PRICES), benchmark=INDEX), summary(PRICES, benchmark=INDEX))


def test_series_in_different_time_zones_are_aligned_by_their_own_dates():
    new_york = INDEX.set_axis(INDEX.index + pd.Timedelta(hours=22)).tz_localize("America/New_York")
    with pytest.warns(UserWarning, match="calendar days"):
        found = summary(PRICES.tz_localize("Asia/Tokyo"), benchmark=new_york)
    pd.testing.assert_frame_equal(found, summary(PRICES, benchmark=INDEX))


def test_other_holidays_are_carried_forward_and_said():
    with pytest.warns(UserWarning, match="'Index' has no value on 2 of 301 dates, first on 1990-01-08"):
        record = Record(PRICES, INDEX.drop(INDEX.index[[5, 90]]))
    assert record.benchmark.iloc[[5, 6, 90]].tolist() == INDEX.iloc[[4, 6, 89]].tolist()
    assert "carried forward" in render(record)


def test_ragged_series_are_compared_over_the_period_they_share():
    ragged = PRICES.assign(S0=PRICES["S0"].iloc[20:], S1=PRICES["S1"].iloc[:-30])
    before = ragged.copy()
    with pytest.warns(UserWarning, match="All series are compared") as said:
        record = Record(ragged, INDEX)
    assert [str(one.message) for one in said] == list(record.notes)
    assert [note.code for note in record.notes] == ["starts_late", "ends_early"]
    assert "'S0' starts late" in record.notes[0]
    assert "'S1' ends early" in record.notes[1]
    pd.testing.assert_frame_equal(summary(record), summary(PRICES.iloc[20:-30], benchmark=INDEX))
    pd.testing.assert_frame_equal(ragged, before)


def test_a_bankrupt_series_left_blank_does_not_shorten_the_others():
    values = changed(slice(101, None), np.nan)
    values.iloc[100, 1] = 0
    assert len(Record(values).values) == len(PRICES)


def test_a_monthly_fund_is_compared_with_a_daily_benchmark():
    monthly = PRICES.resample("ME").last().iloc[:-1]
    with pytest.warns(UserWarning, match="carried forward"):
        record = Record(monthly.join(INDEX, how="outer"), "Index")
    assert record.periods_per_year == 12
    assert record.benchmark.tolist() == INDEX.resample("ME").last().iloc[:-1].tolist()


def test_a_finer_risk_free_series_is_compounded_into_each_bar():
    record = Record(PRICES.iloc[::5], risk_free=pd.Series(1e-4, PRICES.index))
    np.testing.assert_allclose(record.risk_free.iloc[1:], 1.0001**5 - 1)


def test_a_hole_in_the_dates_is_said():
    with pytest.warns(UserWarning, match="no dates between 1990-01-12 and 1990-05-21"):
        Record(PRICES.drop(PRICES.index[10:100]))


@pytest.mark.parametrize("rows", [slice(None), slice(1, None)])
def test_returns_lose_no_period(rows):
    returns = PRICES.join(INDEX).pct_change().iloc[rows]
    pd.testing.assert_frame_equal(summary(Record.from_returns(returns, "Index")), summary(PRICES, benchmark=INDEX))


@pytest.mark.parametrize(
    ("values", "fields", "message"),
    [
        (PRICES.pct_change(), {}, "cannot be negative.*from_returns"),
        (PRICES.reset_index(drop=True), {}, "index must hold dates"),
        (PRICES.reset_index(), {}, "make it the index"),
        (PRICES.set_axis(PRICES.index.strftime("%d/%m/%Y")), {}, "has '01/01/1990'.*to_datetime"),
        (PRICES.set_axis(["a", "a"], axis=1), {}, "two columns are named 'a'"),
        (PRICES.set_axis(pd.date_range("2020", periods=301, freq="h")), {}, "one row a day"),
        (PRICES.iloc[:1], {}, "at least two dates"),
        (PRICES.iloc[:0], {}, "empty"),
        ([1, 2, 3], {}, "not list"),
        (changed(3, "n/a"), {}, "'S1' has 'n/a' on 1990-01-04"),
        (changed(3, np.inf), {}, "'S1' has inf on 1990-01-04"),
        (changed(3, 0), {}, "on 1990-01-05, after a value of zero"),
        (changed(slice(None), 0), {}, "must start above zero"),
        (changed(slice(None), np.nan), {}, "'S1' has no values"),
        (changed(slice(10, 40), np.nan), {}, "'S1' has no value after 1990-01-12"),
        (changed(slice(1, None, 2), np.nan), {}, "no value on 150 of 301 dates"),
        (PRICES.iloc[:50], {"benchmark": INDEX.iloc[60:]}, "share fewer than two dates"),
        (PRICES, {"benchmark": INDEX.drop(INDEX.index[10:40])}, "'Index' has no value after"),
        (PRICES.iloc[5::5], {"benchmark": INDEX.iloc[4::5]}, "no value on 59 of 59 dates"),
        (PRICES, {"benchmark": "S11"}, "did you mean 'S1'"),
        (PRICES, {"baseline": "S00"}, "did you mean 'S0'"),
        (PRICES, {"risk_free": 2}, "0.02 is 2%"),
        (PRICES, {"risk_free": INDEX.iloc[5:] * 0}, "no return for 1990-01-02"),
        (PRICES, {"periods_per_year": 0}, "above zero"),
        (PRICES, {"jobs": {"S0": "track"}}, "did you mean 'tracking'"),
    ],
)
def test_bad_input_is_refused_with_its_place(values, fields, message):
    with pytest.raises(ReportError, match=message):
        summary(values, **fields)


@pytest.mark.parametrize(
    ("returns", "message"), [(PRICES, "look like values"), (PRICES.pct_change() * 100, "fractions")]
)
def test_what_cannot_be_returns_is_refused(returns, message):
    with pytest.raises(ReportError, match=message):
        Record.from_returns(returns)
