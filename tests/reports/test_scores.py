"""The error of a mean rank correlation, and what the report says of a score."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from reports import render, tables
from reports.statistics.scores import overlapping_mean
from tests.reports.examples import market, words

MONTH_ENDS = pd.date_range("1990-01-31", periods=120, freq="BME")


def test_without_overlap_the_interval_is_students():
    series = pd.Series(np.random.default_rng(0).normal(0.03, 0.1, 120), MONTH_ENDS)
    found = overlapping_mean(series, 1)
    assert found.error == pytest.approx(stats.sem(series))
    assert (found.low, found.high) == pytest.approx(tuple(stats.ttest_1samp(series, 0).confidence_interval()))


@pytest.mark.parametrize(("freq", "dates", "months", "steps"), [("BME", 180, 12, 12), ("B", 1250, 1, 21)])
def test_with_overlap_about_one_interval_in_twenty_misses_the_truth(freq, dates, months, steps):
    rng = np.random.default_rng(1)
    index = pd.date_range("1990-01-31", periods=dates, freq=freq)
    misses = []
    for _ in range(400):
        ahead = np.convolve(rng.normal(size=dates + steps - 1), np.ones(steps), "valid")
        found = overlapping_mean(pd.Series(ahead, index), months)
        misses.append(not found.low <= 0 <= found.high)
    assert 0.02 < np.mean(misses) < 0.09


def test_a_few_separate_periods_give_no_error():
    found = overlapping_mean(pd.Series(np.arange(36.0), MONTH_ENDS[:36]), 12)
    assert found.mean == 17.5
    assert np.isnan(found.error)


@pytest.mark.parametrize(
    ("ic", "weight", "dates", "verdict", "phrases"),
    [
        (0.04, 1, 120, "skill", ["shows skill", "cannot be told from the 0.040 that was assumed"]),
        (0.10, 1, 120, "skill", ["clearly stronger than the 0.040"]),
        (0.0, 1, 120, "no_skill", ["shows no skill", "cannot be told from zero", "clearly weaker than the 0.040"]),
        (-0.04, 1, 120, "wrong_way", ["works the wrong way"]),
        (-0.10, -1, 120, "skill", ["shows skill", "clearly stronger than the −0.040"]),
        (0.04, 1, 4, "too_few_dates", ["cannot be judged from 4 dates"]),
    ],
)
def test_the_overview_says_whether_skill_can_be_told_from_zero_and_from_what_was_assumed(
    ic, weight, dates, verdict, phrases
):
    prices, index = market(120, 1, "ME")
    history = pd.DataFrame({"date": MONTH_ENDS[:dates], "ic_1": ic + 0.1 * (-1) ** np.arange(dates)})
    history = history.assign(strategy="S0", score="<value>", weight=weight, assumed_ic=0.04 * weight)
    assert tables(prices, benchmark=index, score_history=history)["scores"]["verdict"].item() == verdict

    page = render(prices, benchmark=index, score_history=history)
    answer = words(page).partition("Did the scores work?")[2].partition("Can I trust")[0]
    assert [phrase for phrase in phrases if phrase not in answer] == []
    assert ("no skill" in words(page)) == (verdict == "no_skill")
    assert "<value>" not in page


def test_a_score_with_no_weight_cannot_work_the_wrong_way():
    prices, index = market(120, 1, "ME")
    history = pd.DataFrame({"date": MONTH_ENDS[:120], "ic_1": -0.1 + 0.1 * (-1) ** np.arange(120)})
    history = history.assign(strategy="S0", score="carbon", weight=0.0)
    assert tables(prices, benchmark=index, score_history=history)["scores"]["verdict"].item() == "skill"
