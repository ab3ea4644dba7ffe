"""Which points a sweep has, and what it refuses."""

import re
import subprocess
import sys

import numpy as np
import pytest

import backtest
from backtest import StudyError
from backtest.settings.sweep_axes import Range, read_values
from backtest.sweeps.points import combinations
from strategies import FixedWeights
from tests.backtest.sweeps.studies import TRACKER, assert_same_figures, plain_run, serial, write_study

TWO = f'{TRACKER}\n[[strategy]]\nname = "1/N"\nuse = "equal_weight"'


@pytest.mark.parametrize(
    ("strategy", "sweep", "message"),
    [
        (TRACKER, "vary.windw = [20]", "windw: unknown key; did you mean 'window'?"),
        (TRACKER, "vary.max_wieght = [0.5]", "did you mean 'max_weight'?"),
        (TRACKER, "vary.costs.bsp = [1]", "did you mean 'bps'?"),
        (TRACKER, "vary.window = 20", "give a list"),
        (TRACKER, "vary.window = []", "give a list"),
        (TRACKER, "vary.window = [20, 20]", "20 is listed twice"),
        (TRACKER, "vary.window = { from = 20, to = 40 }", "needs `steps`"),
        (TRACKER, "vary.window = { from = 20, to = 40, step = 5 }", "did you mean 'steps'?"),
        (TRACKER, "vary.window = { from = 40, to = 20, steps = 3 }", "a larger `to`"),
        (TRACKER, "vary.bps = { from = 0, to = 9, steps = 3, log = true }", "starts above zero"),
        (TRACKER, "vary.bps = [1]\nvary.costs.bps = [2]", "given twice"),
        (TRACKER, "vary.start = [2021-01-01]", "same dates"),
        (TRACKER, 'vary.store = ["a"]', "same data"),
        (TRACKER, 'vary.scores = ["a.csv", "b.csv"]', "same data"),
        (TRACKER, 'vary."window.x" = [1]', "`window` takes no table"),
        (TRACKER, 'vary."bonds.S0" = [[0, 1]]', "did you mean 'bounds'?"),
        (TRACKER, "vary.bounds.S0 = 1", "bounds.S0: give a list"),
        (TRACKER, 'vary.bounds = [{}]\nvary."bounds.S0" = [[0, 1]]', "given twice"),
        (TRACKER, "window = [20, 40]", "goes in `vary`"),
        (TRACKER, 'maximise = "sharp"', "did you mean 'sharpe'?"),
        (TRACKER, 'maximise = "per"\nminimise = "rms"', "not both"),
        (TRACKER, "subset_size = 3", "without `subsets`"),
        (TRACKER, 'strategy = "tt"', "did you mean 't'?"),
        (TWO, 'vary.covariance = ["sample"]', "strategy '1/N' has no such key: add `strategy = \"t\"`"),
        ('use = "scenario_tree"\ntarget_return = 0.05', "vary.cash = [1]", "account.cash or strategy.cash"),
        ('use = "rules.py:rule"', "vary.powre = [1]", "did you mean 'power'?"),
    ],
)
def test_a_run_refuses_a_faulty_sweep_before_reading_data(tmp_path, strategy, sweep, message):
    study = write_study(tmp_path, strategy, sweep, rules="def rule(window, power=1): ...")
    (tmp_path / "prices.parquet").unlink()
    with pytest.raises(StudyError, match=re.escape(message)):
        backtest.run(study)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "nothing to sweep"),
        ({"vary": {"rebalance": ["monthly", "quartely"]}}, "did you mean 'quarterly'?"),
        ({"vary": {"window": [5000, 6000]}}, "no point of the sweep can run; point 1: window is 5000"),
        ({"vary": {"window": range(2, 1000), "bps": range(1000)}}, "draw fewer with `samples`"),
        ({"vary": {"window": [len]}}, "cannot be swept: give numbers"),
        ({"subsets": 7, "subset_size": 5}, "6 assets do not give 7"),
        ({"periods": 2, "period_years": 30}, "change `period_years`"),
        ({"periods": 2, "rule_files": ["gone.csv"]}, "gone.csv is not a file"),
        ({"periods": 2, "workers": 0}, "workers must be"),
        ({"periods": 2, "workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "not both"),
    ],
)
def test_a_sweep_that_cannot_work_writes_nothing(tmp_path, keys, message):
    with pytest.raises(StudyError, match=re.escape(message)):
        backtest.sweep(write_study(tmp_path), tmp_path / "out", **keys)
    assert not (tmp_path / "out").exists()


def test_checking_the_section_loads_no_sweep_machinery(tmp_path):
    study = write_study(tmp_path, sweep="vary.window = [20, 40]")
    code = "import sys; from backtest.study.file import load_study; load_study(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code, study], capture_output=True, text=True, check=True).stdout
    assert "backtest.settings.sweep_axes" in loaded.split()
    assert not {"loky", "distributed", "backtest.sweeps.api"} & set(loaded.split())


@pytest.mark.parametrize(
    ("given", "fractions", "expected"),
    [
        ({"from": 0, "to": 10, "steps": 5}, True, (0, 2.5, 5, 7.5, 10)),
        ({"from": 10, "to": 12, "steps": 9}, False, (10, 11, 12)),
        ({"from": -0.3, "to": 0.1, "steps": 5}, True, (-0.3, -0.2, -0.1, 0, 0.1)),
        ({"from": 1000.1, "to": 1000.3, "steps": 3}, True, (1000.1, 1000.2, 1000.3)),
        ({"from": 1e-3, "to": 0.1, "steps": 5, "log": True}, True, (0.001, 0.003162, 0.01, 0.03162, 0.1)),
        (np.array([1, 2]), True, (1, 2)),
    ],
)
def test_ranges_give_values_that_can_be_typed(given, fractions, expected):
    assert read_values(given, sampled=False, fractions=fractions) == expected


def test_a_sample_is_seeded_distinct_in_range_and_grows_at_its_end():
    choices = [Range(20, 30, log=False, whole=True), Range(0.01, 100, log=True, whole=False), ("a", "b")]
    drawn = combinations(choices, 400, seed=1)
    assert len(set(drawn)) == 400
    assert combinations(choices, 50, seed=1) == drawn[:50] != combinations(choices, 50, seed=2)
    assert {each[0] for each in drawn} == set(range(20, 31))
    assert np.mean([each[1] < 1 for each in drawn]) == pytest.approx(0.5, abs=0.08)
    assert combinations([(1, 2), (3,)], 9, seed=0) == [(1, 3), (2, 3)]


def test_unset_drops_a_key_and_a_key_named_like_a_statistic_keeps_its_own_column(tmp_path):
    rules = "def rule(window, alpha=0.3):\n    return {'S0': alpha}"
    study = write_study(tmp_path, 'use = "rules.py:rule"\nalpha = 0.9', 'vary.alpha = [0.3, "unset", 0.9]', rules=rules)
    table = serial(study).table
    assert table["strategy.alpha"].tolist() == [0.3, "unset", 0.9]
    assert table["alpha"][0] == table["alpha"][1] != table["alpha"][2]


@pytest.mark.parametrize(
    "strategy", ['use = "fixed_weights"\nweights = { S0 = 0.2, S1 = 0.3 }', 'use = "rules.py:rule"']
)
def test_entries_of_tables_are_swept_and_their_others_stay(tmp_path, strategy):
    rules = "def rule(window, weights={'S0': 0.2, 'S1': 0.3}):\n    return weights"
    sweep = 'vary.weights.S0 = { from = 0.1, to = 0.4, steps = 2 }\nvary."strategy.weights.S2" = [0.1]\n'
    sweep += "vary.costs.half_spread_bps.S1 = [50]"
    row = serial(write_study(tmp_path, strategy, sweep, rules=rules)).table.iloc[1]
    assert row[["weights.S0", "strategy.weights.S2", "costs.half_spread_bps.S1"]].tolist() == [0.4, 0.1, 50]
    rule = FixedWeights({"S0": 0.4, "S1": 0.3, "S2": 0.1})
    assert_same_figures(row, plain_run(row, rule, costs={"half_spread_bps": {"S1": 50}}))


def test_an_entry_is_not_swept_where_the_study_has_one_number_for_all(tmp_path):
    study = write_study(tmp_path, sweep="vary.half_spread_bps.S1 = [50]")
    study.write_text(study.read_text().replace("bps = 10", "half_spread_bps = 10"))
    with pytest.raises(StudyError, match="as a table"):
        serial(study)
