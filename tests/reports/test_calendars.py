"""The length of a year, annual rates, and series of different frequencies."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reports import Record, ReportError, format_summary, periods_per_year, render, summary
from reports.core import paths_of
from tests.reports.examples import market

PRICES, INDEX = market(900, 2)
MONTH_ENDS = INDEX.resample("ME").last().iloc[:-1].rename("fund")
DAYS = pd.date_range("2012-01-02", "2020-01-02")
WEEKDAYS = DAYS[DAYS.day_of_week < 5]
CALENDARS = {
    "weekdays": WEEKDAYS,
    "long holidays": WEEKDAYS[~(WEEKDAYS.month.isin([2, 5, 10]) & (WEEKDAYS.day < 9))],
    "two joined weeks": DAYS[DAYS.day_of_week != 5],
    "every day": DAYS,
}


def growing(dates, rate=0.1):
    return pd.Series((1 + rate) ** ((dates - dates[0]).days / 365.25), dates, name="fund")


@pytest.mark.parametrize("dates", CALENDARS.values(), ids=CALENDARS)
def test_a_year_is_a_calendar_year(dates):
    ledger = pd.DataFrame({"strategy": "fund", "date": dates[[9]], "traded": 2 * growing(dates).iloc[9]})
    record = Record(growing(dates), risk_free=0.05, ledger=ledger)
    assert summary(record).loc["fund", ["cagr", "turnover"]].tolist() == pytest.approx([0.1, 1 / 8])
    assert (1 + paths_of(record).risk_free).prod() == pytest.approx(1.05**8)


def test_an_unusual_count_of_bars_scales_volatility():
    for name, count in {"weekdays": 252, "two joined weeks": (len(CALENDARS["two joined weeks"]) - 1) / 8}.items():
        dates = CALENDARS[name]
        values = market(len(dates) - 1, 1)[1].set_axis(dates)
        assert summary(values)["volatility"].item() == pytest.approx(values.pct_change().std() * count**0.5)
        assert periods_per_year(dates) == 252


def test_a_copy_of_a_record_remembers_who_set_the_periods():
    inferred, stated = Record(growing(WEEKDAYS)), Record(growing(WEEKDAYS), periods_per_year=252)
    by_bars = 1.1 ** (8 * 252 / (len(WEEKDAYS) - 1)) - 1
    for record, cagr in ((inferred, 0.1), (stated, by_bars), (replace(inferred, periods_per_year=252), by_bars)):
        copy = replace(pickle.loads(pickle.dumps(record)), title="Copy")
        assert (copy.periods_per_year, summary(copy).at["fund", "cagr"]) == (252, pytest.approx(cagr))


@pytest.mark.parametrize("step", [1, 5])
def test_a_series_of_annual_rates_is_read_as_such(step):
    values = PRICES.iloc[::step]
    with pytest.warns(UserWarning, match="read as annual rates"):
        record = Record(values, risk_free=pd.Series(0.02, values.index))
    pd.testing.assert_frame_equal(summary(replace(record)), summary(values, risk_free=0.02))


def test_high_returns_per_bar_stay_so_and_percent_is_refused():
    with pytest.warns(UserWarning, match="per bar, which come to 43% a year"):
        assert Record(MONTH_ENDS, risk_free=MONTH_ENDS * 0 + 0.03).risk_free.iloc[-1] == 0.03
    with pytest.raises(ReportError, match=r"0\.02 is 2%"):
        Record(PRICES, risk_free=pd.Series(5.0, PRICES.index))


@pytest.mark.filterwarnings("ignore:.*carried forward", "ignore:All series")
@pytest.mark.parametrize("other", [INDEX, MONTH_ENDS.rename("Index")], ids=["daily", "monthly"])
def test_closes_dated_on_the_first_meet_their_own_month(other):
    firsts = MONTH_ENDS.set_axis(MONTH_ENDS.index.to_period("M").to_timestamp())
    for values, benchmark in ((firsts, other), (other, firsts)):
        with pytest.warns(UserWarning, match="read as each period's close"):
            row = summary(values, benchmark=benchmark).iloc[0]
        assert row[["beta", "tracking_error"]].tolist() == pytest.approx([1, 0])


@pytest.mark.filterwarnings("ignore:.*carried forward", "ignore:All series")
def test_values_that_are_truly_of_the_first_stay_there():
    firsts = INDEX.reindex(pd.date_range("1990-01-01", periods=30, freq="MS"), method="ffill").rename("fund")
    with pytest.warns(UserWarning, match="read as dated"):
        assert summary(firsts, benchmark=INDEX).at["fund", "tracking_error"] == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_any_mix_of_frequencies_and_stamps_is_matched_by_period():
    kinds = {
        "daily": INDEX,
        "calendar": MONTH_ENDS,
        "trading": INDEX.resample("BME").last().iloc[:-1],
        "quarterly": INDEX.resample("BQE").last().iloc[:-1],
    }
    for first, one in kinds.items():
        for second, other in kinds.items():
            record = Record({"a": one, "b": other}, one)
            assert summary(record)["tracking_error"].tolist() == [0, 0], (first, second)
            assert len(record.values) == min(len(one), len(other)), (first, second)


def test_an_unfinished_month_is_not_matched_with_a_whole_one():
    fund = pd.concat([INDEX.resample("BME").last().iloc[:20], INDEX.loc[["1991-09-25"]]]).rename("fund")
    assert summary(fund, benchmark=INDEX).at["fund", "tracking_error"] == 0


def test_weekly_values_beside_month_ends_are_said_to_be_stale():
    with pytest.warns(UserWarning, match="weekly.*overstates tracking error"):
        Record(MONTH_ENDS, INDEX.iloc[::5])


@pytest.mark.parametrize("kind", ["timestamp[ns][pyarrow]", "timestamp[s][pyarrow]", "date32[pyarrow]"])
def test_arrow_dates_and_numbers(kind):
    values = PRICES.astype("double[pyarrow]").set_axis(PRICES.index.astype(kind))
    pd.testing.assert_frame_equal(summary(values, benchmark=INDEX), summary(PRICES, benchmark=INDEX))


def test_a_large_per_over_rms_is_no_praise_for_a_strategy_that_trails():
    lead = np.r_[np.linspace(1, 1.002, 890), np.linspace(1.002, 0.995, 11)]
    values = pd.DataFrame({"fades": INDEX * lead, "gains": INDEX * np.linspace(1, 1.1, 901)})
    table = summary(values, benchmark=INDEX)
    assert table.at["fades", "per_over_rms"] > 10 * table.at["gains", "per_over_rms"]
    for one in (table, pd.DataFrame(table.to_dict())):
        assert format_summary(one)["IR (PER/RMS)"].str.endswith("(trails)").tolist() == [True, False]
    assert render(values, benchmark=INDEX).count("(trails)") == 1
