"""A point is a plain run, and all points share their dates."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from strategies import EqualWeight, MinTrackingError
from strategies.risk.estimators import CovarianceEstimator
from tests.backtest.panels import ragged_dataset
from tests.backtest.sweeps.studies import PRICES, assert_same_figures, plain_run, serial, write_study


def test_points_of_any_window_lag_and_calendar_equal_plain_runs_over_the_same_dates(tmp_path):
    vary = {"window": [30, 150, "expanding"], "lag": [0, 3], "rebalance": ["quarterly", 40, "never"]}
    table = serial(write_study(tmp_path), vary=vary).table
    assert len(table) == 18
    spans = set()
    for _, row in table.iterrows():
        result = plain_run(row, MinTrackingError(), **{key: row[key] for key in vary})
        assert_same_figures(row, result)
        spans.add((result.values.index[0], result.values.index[-1], result.trades["date"].min()))
    # 150 returns end in July 2020; the next quarter starts on 1 October, and the fill is three bars later.
    assert spans == {(pd.Timestamp("2020-10-06"), PRICES.index[-1], pd.Timestamp("2020-10-06"))}


def test_decide_on_start_adds_one_decision_and_needs_a_full_window():
    keys = {"window": 20, "rebalance": "yearly", "decide_on_start": True}
    dates = backtest.run(PRICES, EqualWeight(), start="2020-05-09", **keys).targets["date"].unique()
    assert list(dates.strftime("%Y-%m-%d")) == ["2020-05-11", "2021-01-01", "2022-01-03"]
    with pytest.raises(StudyError, match="first full window ends on 2020-01-29"):
        backtest.run(PRICES, EqualWeight(), start="2020-01-10", **keys)


def test_frequencies_share_their_ends_and_are_ranked_on_the_same_bars(tmp_path):
    """One portfolio, bought once, is the same at any frequency: only the measuring differs."""
    study = write_study(tmp_path, 'use = "equal_weight"', schedule='window = 5\nrebalance = "never"')
    sweep = serial(study, vary={"frequency": ["daily", "weekly", "monthly"]})
    spans = set()
    for _, row in sweep.table.iterrows():
        result = plain_run(row, EqualWeight(), window=5, rebalance="never", frequency=row["frequency"])
        assert_same_figures(row, result)
        spans.add(tuple(result.values.index[[0, -1]]))
    assert spans == {(pd.Timestamp("2020-07-31"), pd.Timestamp("2022-07-29"))}
    assert np.ptp(sweep.table["tracking_error"]) > 1e-3
    np.testing.assert_allclose(sweep.comparable["tracking_error"], sweep.comparable["tracking_error"][0], rtol=0.02)
    assert sweep.comparable["rms"].to_numpy() == pytest.approx(sweep.comparable["rms"][0])


@pytest.mark.parametrize("frequency", ["daily", "weekly"])
def test_resamples_of_ragged_prices_equal_plain_runs(tmp_path, frequency):
    prices = ragged_dataset(seed=2, bars=500).prices
    study = write_study(tmp_path, prices=prices)
    sweep = serial(study, vary={"window": [20, 30], "frequency": [frequency]}, periods=3, subsets=2, subset_size=4)
    resamples = sweep.resamples
    assert resamples["first"][:3].is_unique and resamples["assets"][3:].is_unique
    assert (sweep.table["status"] == "ok").all()
    for _, row in sweep.table[2:].iterrows():
        own = resamples.loc[row["resample"]]
        assets = own["assets"].split(", ") if own["assets"] else None
        result = plain_run(row, MinTrackingError(), prices, window=row["window"], frequency=frequency, assets=assets)
        assert_same_figures(row, result)
        assert list(result.values.index[[0, -1]]) == [own["first"], own["last"]]
    pd.testing.assert_frame_equal(sweep.run(2, "subset 2").values, result.values)
    best = sweep.comparable.loc[sweep.comparable.groupby("resample")["tracking_error"].idxmin()]
    assert resamples["best_point"].to_dict().items() <= dict(zip(best["resample"], best["point"], strict=True)).items()


def test_points_in_a_batch_share_each_dates_covariance(tmp_path, monkeypatch):
    calls, estimate = [], CovarianceEstimator.estimate
    monkeypatch.setattr(CovarianceEstimator, "estimate", lambda *args: calls.append(1) or estimate(*args))
    sweep = serial(write_study(tmp_path, schedule='window = 60\nrebalance = "yearly"'), vary={"bps": range(16)})
    assert len(sweep.table) == 16
    assert 0 < len(calls) <= 2 * 5  # two dates and five batches, where separate runs would make 32


def test_a_failing_point_is_recorded_and_the_rest_go_on(tmp_path):
    rules = """
import sys
def rule(window, mode="fine"):
    if mode == "exit":
        sys.exit(3)
    if mode == "raise" or (mode == "sometimes" and window.date.month == 6):
        raise KeyError("oops")
    return {"S0": 80.0, "S1": -79.0} if mode == "wild" else {"S0": 0.5, "S1": 0.5}
"""
    study = write_study(tmp_path, 'use = "rules.py:rule"', rules=rules)
    vary = {"window": [20, 5000], "mode": ["exit", "raise", "wild", "fine", "sometimes"]}
    sweep = serial(study, vary=vary, maximise="volatility")
    table = sweep.table
    assert table["status"].tolist() == ["failed", "failed", "bankrupt", "ok", "ok"] + ["failed"] * 5
    for place, text in {0: "SystemExit: 3", 1: "KeyError: 'oops'", 4: "failed decision 3 times", 5: "is 5000"}.items():
        assert text in table["detail"][place]
    assert table["sharpe"][table["status"] == "failed"].isna().all()
    assert sweep.best.name in (4, 5)
    assert sweep.findings[0].code == "runs_failed"
    assert "7 of 10 runs failed" in sweep.warnings()[0]
    with pytest.raises(StudyError, match=r"every point failed; point 1: .*oops"):
        serial(study, vary={"mode": ["raise"]})


def test_several_strategies_and_tables_from_files_can_be_swept(tmp_path):
    for name, dates in {"early": PRICES.index[[70, 300]], "late": PRICES.index[[200, 400]]}.items():
        pd.DataFrame({"S0": [0.2, 0.9], "S1": [0.8, 0.1]}, dates).to_csv(tmp_path / f"{name}.csv")
    strategies = 'use = "replay"\nweights = "early.csv"\n[[strategy]]\nuse = "equal_weight"'
    study = write_study(tmp_path, strategies, schedule="")
    replays = serial(study, strategy="replay", vary={"weights": ["early.csv", "late.csv"]})
    assert [replays.run(point).trades["date"].min() for point in (1, 2)] == [PRICES.index[201]] * 2
    both = serial(study, vary={"bps": [0, 10]}).table
    assert both["strategy"].tolist() == ["replay"] * 2 + ["equal_weight"] * 2
    assert_same_figures(both.iloc[3], plain_run(both.iloc[3], EqualWeight(), window=252))
