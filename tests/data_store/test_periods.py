"""The store, the report and the timeline tell a frequency by one rule."""

import numpy as np
import pandas as pd
import pytest

import reports
from backtest import StudyError
from backtest.market.timeline import make_timeline
from backtest.settings import Data
from data_store.core import PER_YEAR, frequency, periods_per_year
from reports.inputs.dates import usual_spacing


def every(step):
    return pd.date_range("2001-01-03", periods=24, freq=f"{step}D")


@pytest.mark.parametrize(
    ("step", "name", "periods"),
    [(1, "daily", 365), (7, "weekly", 52), (30, "monthly", 12), (91, "quarterly", 4), (365, "yearly", 1)],
)
def test_regular_dates_have_one_frequency_everywhere(step, name, periods):
    dates = every(step)
    timeline = make_timeline(dates.to_numpy("M8[D]"), Data(), None)
    assert frequency(dates) == timeline.frequency == name
    assert periods_per_year(dates) == reports.periods_per_year(dates) == timeline.periods_per_year == periods


@pytest.mark.parametrize(
    ("step", "nearest"), [(2, "daily"), (14, "weekly"), (20, "monthly"), (61, "quarterly"), (200, "yearly")]
)
def test_irregular_dates_have_one_nearest_frequency_and_are_never_annualised(step, nearest):
    dates = every(step)
    assert frequency(dates) == nearest
    assert usual_spacing(dates) == PER_YEAR[nearest]
    assert periods_per_year(dates) is None
    with pytest.raises(reports.ReportError):
        reports.periods_per_year(dates)
    with pytest.raises(StudyError):
        make_timeline(dates.to_numpy("M8[D]"), Data(), None)


def test_one_date_has_no_frequency():
    day = np.array(["2024-01-31"], "M8[D]")
    assert frequency(day) is None
    assert periods_per_year(day) is None
