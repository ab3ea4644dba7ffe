import numpy as np
import pandas as pd
import pytest

from reports import Record, tables
from reports.statistics.inference import significance
from reports.statistics.paths import paths_of
from tests.reports.examples import simulated


def estimates(record):
    return significance.estimates(paths_of(record))


@pytest.mark.parametrize(("strategies", "bars"), [(2, 120), (8, 400)])
def test_equal_strategies_are_called_different_about_one_time_in_twenty(strategies, bars):
    """With eight, that is the chance of any false finding; seven uncorrected tests would give about 25%."""
    rng, found = np.random.default_rng(strategies), []
    for trial in range(200):
        tests = significance.paired_tests(estimates(simulated(rng, strategies, bars=bars)), "1", "0", trial)
        found.append(tests.groupby("measure")["p_value"].min() <= 0.05)
    rates = pd.concat(found, axis=1).mean(axis=1)
    assert len(rates) == 4
    assert rates.between(0.015, 0.09).all(), rates


def test_a_leader_picked_afterwards_rarely_beats_anyone():
    rng, wins = np.random.default_rng(1), 0
    for trial in range(100):
        row = estimates(simulated(rng, 8))["information_ratio"]
        wins += (
            min(significance.against_leader(row, max(row, key=lambda name: row[name].value), trial).values()) <= 0.05
        )
    assert wins / 100 <= 0.08


def test_intervals_cover_the_truth():
    rng = np.random.default_rng(2)
    truth = {
        "information_ratio": 0,
        "tracking_error": 0.003 * 252**0.5,
        "sharpe": 4e-4 / np.hypot(0.01, 0.003) * 252**0.5,
    }
    rows = pd.concat(significance.intervals(estimates(simulated(rng, 3)), trial) for trial in range(100))
    for measure, value in truth.items():
        own = rows[(rows["measure"] == measure) & (rows["strategy"] != "0")]
        assert 0.91 <= ((own["low"] < value) & (value < own["high"])).mean() <= 0.985, measure


@pytest.mark.parametrize(
    ("change", "measure"),
    [({"edge": 0.002}, "sharpe"), ({"edge": 0.002}, "information_ratio"), ({"scale": 1.6}, "tracking_error")],
)
def test_a_large_true_difference_is_found(change, measure):
    rng = np.random.default_rng(3)
    for trial in range(10):
        tests = significance.paired_tests(estimates(simulated(rng, 4, **change)), "2", "0", trial)
        row = tests.set_index(["measure", "strategy"]).loc[measure, "1"]
        assert row["p_value"] <= 0.05
        assert row["difference"] > 0


def test_the_seed_fixes_the_result_and_estimates_are_the_summary_s():
    record = simulated(np.random.default_rng(4), 3)
    first, again, other = (tables(record, seed=seed) for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first["intervals"], again["intervals"])
    assert not first["intervals"].equals(other["intervals"])
    for row in first["intervals"].itertuples():
        assert row.estimate == pytest.approx(first["statistics"].at[row.strategy, row.measure])


def test_identical_strategies_do_not_differ():
    record = simulated(np.random.default_rng(5), 1)
    tests = tables(record, values=record.values.assign(twin=record.values["1"] * 3), baseline="1")["paired_tests"]
    assert tests[["difference", "p_value"]].to_numpy().tolist() == [[0, 1]] * 4


def test_against_the_benchmark_tracking_errors_are_compared_with_the_least():
    tests = tables(simulated(np.random.default_rng(6), 3, scale=0.4))["paired_tests"].groupby("measure")
    assert tests["baseline"].first().to_dict() == dict.fromkeys(significance.MEASURES, "0") | {"tracking_error": "1"}
    assert tests["p_value"].max()["tracking_error"] < 0.01


def test_one_crisis_widens_a_volatility_interval_no_more_than_a_plain_bootstrap_of_the_variance():
    rng = np.random.default_rng(0)
    returns = rng.normal(0, 0.04, 1089) * np.where(np.arange(1089) < 66, 4, 1)
    values = pd.Series(
        np.cumprod(np.r_[1, 1 + returns]), pd.date_range("1930-01-31", periods=1090, freq="ME"), name="x"
    )
    found = significance.intervals(significance.estimates(paths_of(Record(values))), 0).set_index("measure")
    squares = (returns - returns.mean()) ** 2
    blocks = np.convolve(np.r_[squares, squares[:32]], np.ones(33) / 33, "valid")
    drawn = rng.choice(blocks, (4000, 33))
    t_values = (drawn.mean(axis=1) - squares.mean()) / drawn.std(axis=1)
    high = (12 * (squares.mean() - np.quantile(t_values, 0.025) * blocks.std())) ** 0.5
    assert found.loc["volatility", "high"] == pytest.approx(high, rel=0.15)
