"""Dates and numbers that can be read in two ways."""

import numpy as np
import pandas as pd
import pytest

from data_store import DataError
from tests.data_store.samples import days


def dated(*dates):
    return "date;A\n" + "\n".join(f"{date};{at + 1}" for at, date in enumerate(dates))


@pytest.mark.parametrize("spelling", ["%d/%m/%Y", "%m/%d/%Y"])
@pytest.mark.parametrize(
    "dates",
    [
        pd.bdate_range("2024-01-02", "2024-01-12"),
        pd.date_range("2022-01-01", periods=15, freq="MS"),
        pd.date_range("2023-03-01", periods=15, freq="MS")[::-1],
        pd.date_range("2020-01-01", periods=9, freq="QS"),
    ],
)
def test_order_and_spacing_settle_day_and_month(read, spelling, dates):
    prices = read(dated(*dates.strftime(spelling))).prices
    assert prices["A"].sort_values().index.tolist() == dates.tolist()


def test_dates_that_fit_both_ways_name_the_option(read):
    text = dated("01/02/2024", "01/03/2024", "01/04/2024")
    with pytest.raises(DataError, match=r"line 2.*2024-02-01 .* or 2024-01-02 .*date_order=.dmy. or date_order=.mdy."):
        read(text)
    assert days(read(text, date_order="dmy").prices) == ["2024-02-01", "2024-03-01", "2024-04-01"]
    assert days(read(text, date_order="mdy").prices) == ["2024-01-02", "2024-01-03", "2024-01-04"]


def test_a_regular_series_is_read_rightly_or_refused_never_misread(read):
    rng = np.random.default_rng(0)
    settled = 0
    for _ in range(250):
        start = pd.Timestamp("2001-01-01") + pd.DateOffset(months=int(rng.integers(280)), days=int(rng.integers(12)))
        step = ["B", "D", "7D", "BMS", "MS", pd.DateOffset(months=1), pd.DateOffset(years=1)][rng.integers(7)]
        dates = pd.date_range(start, periods=rng.integers(1, 14), freq=step)
        dates = dates[dates.year < 2026]
        spelling = ["%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y", "%m/%d/%y"][rng.integers(4)]
        try:
            prices = read(dated(*dates.strftime(spelling))).prices
        except DataError as error:
            assert "date_order" in str(error)
        else:
            assert prices["A"].sort_values().index.tolist() == dates.tolist()
            settled += 1
    assert settled > 100


@pytest.mark.parametrize(
    ("written", "day"),
    [
        ("202402", "2024-02-29"),
        ("2024-02", "2024-02-29"),
        ("feb 2024", "2024-02-29"),
        ("2024Q1", "2024-03-31"),
        ("1927", "1927-12-31"),
        ("29-dic-14", "2014-12-29"),
        ("3 de março de 1998", "1998-03-03"),
        ("mar, 5 ago 2025", "2025-08-05"),
        ("Sept. 3rd, 2021", "2021-09-03"),
        ("02JAN2020", "2020-01-02"),
        ("2024年1月2日", "2024-01-02"),
        ("45292.75", "2024-01-01"),
        ("2024-01-02T23:30:00-05:00", "2024-01-02"),
        ("31/12/69", "1969-12-31"),
    ],
)
def test_date_spellings(read, written, day):
    assert days(read(dated(written)).prices) == [day]


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["2023-02-28", "2023-02-29"], "line 3.*not a date"),
        (["13/01/2024", "01/14/2024"], "line 3.*date_order"),
        (["2024-11-01", "2024-12-01", "15/01/2024", "16/01/2024"], "swapped day and month"),
        (["Jan-02", "Jan-03", "Jan-04"], "no year"),
        (["2024-01-15", "2024-02"], "not spelled like"),
        (["2024-01-15 09:30", "2024-01-15 09:31"], "two values"),
    ],
)
def test_bad_dates(read, dates, message):
    with pytest.raises(DataError, match=message):
        read(dated(*dates))


def test_local_midnights_written_in_utc_need_their_zone(read):
    local = pd.bdate_range("2024-01-08", periods=7, tz="Europe/Madrid")
    text = dated(*local.tz_convert("UTC"))
    with pytest.raises(DataError, match="timezone"):
        read(text)
    assert days(read(text, timezone="Europe/Madrid").prices) == local.strftime("%Y-%m-%d").tolist()


def numbers(separator, first, second, other="", header="date"):
    rows = [[header, "Close", "Open"], ["2024-01-15", first, other], ["2024-01-16", second, other]]
    return "\n".join(separator.join(f'"{cell}"' for cell in row) for row in rows)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (numbers(",", "1.234", "1.250"), [1.234, 1.25]),
        (numbers(";", "1,234", "1,250"), [1.234, 1.25]),
        (numbers(",", "1,234", "1,250.5"), [1234, 1250.5]),
        (numbers(",", "1.234", "1.250,5"), [1234, 1250.5]),
        (numbers(",", "113.431", "109.735", other="3,37%"), [113431, 109735]),
        (numbers(";", "0.234", "1.250"), [0.234, 1.25]),
        (numbers(",", "₹1,23,456.5", "R$ 12"), [123456.5, 12]),
    ],
)
def test_the_decimal_mark_is_settled_by_any_cell(read, text, expected):
    assert read(text).prices["data"].tolist() == expected


@pytest.mark.parametrize(
    "text",
    [
        numbers(",", "1,234", "1,250"),
        numbers(";", "1.234", "1.250"),
        numbers(",", "1.234", "1.250", header="Fecha"),
        numbers(",", "998", "1.002"),
        numbers(",", "1.5", "1,6"),
    ],
)
def test_an_unsettled_decimal_mark_names_the_option(read, text):
    with pytest.raises(DataError, match=r"line \d.*decimal"):
        read(text)


def test_the_decimal_option(read):
    assert read(numbers(";", "1.234", "1.250"), decimal=",").prices["data"].tolist() == [1234, 1250]
    assert read(numbers(";", "1.234", "1.250"), decimal=".").prices["data"].tolist() == [1.234, 1.25]
