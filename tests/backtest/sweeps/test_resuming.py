"""Saved points are used again only if nothing behind them has changed."""

import dataclasses
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from backtest.sweeps import job, saved
from data_store import Dataset
from tests.backtest.sweeps.studies import PRICES, serial, write_study

RULES = """
import os
from pathlib import Path

def rule(window, share=0.5):
    import lean
    with Path(__file__).with_name("calls").open("a") as calls:
        print(share, file=calls)
    if os.environ.get("STOP_AT") == str(share):
        raise KeyboardInterrupt
    return {lean.STOCK: share * float(Path(__file__).with_name("scale.txt").read_text())}
"""
SWEEP = 'rule_files = ["scale.txt"]\nvary.share = [0.1, 0.2, 0.3, 0.4]'


@pytest.fixture
def study(tmp_path):
    (tmp_path / "scale.txt").write_text("1", encoding="utf-8")
    schedule = 'window = 20\nrebalance = "never"'
    return write_study(tmp_path, 'use = "rules.py:rule"', SWEEP, schedule, rules=RULES, lean="STOCK = 'S0'")


def sweep_and_calls(study, **keys):
    calls = study.with_name("calls")
    calls.write_text("", encoding="utf-8")
    sweep = serial(study, study.with_name("out"), **keys)
    return sweep, sorted(map(float, calls.read_text(encoding="utf-8").split()))


def edit(path, old, new):
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def logged_codes(caplog):
    return [getattr(record.msg, "code", "") for record in caplog.records]


def test_an_interrupted_sweep_resumes_and_a_wider_grid_reuses_its_points(study, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("STOP_AT", "0.4")
        sweep_and_calls(study)
    resumed, calls = sweep_and_calls(study)
    assert calls == [0.4]
    fresh = serial(study)
    for name in ("table", "walk_forward", "choices", "deflated"):
        pd.testing.assert_frame_equal(getattr(resumed, name), getattr(fresh, name), check_exact=True)
    assert sweep_and_calls(study, vary={"share": [0.3, 0.6]}, minimise="rms")[1] == [0.6]


@pytest.mark.parametrize(
    "change",
    [
        lambda folder: edit(folder / "study.toml", "bps = 10", "bps = 11"),
        lambda folder: edit(folder / "study.toml", "window = 20", "window = 21"),
        lambda folder: edit(folder / "rules.py", "share *", "2 * share *"),
        lambda folder: edit(folder / "lean.py", "'S0'", "'S1'  # another"),
        lambda folder: edit(folder / "scale.txt", "1", "2"),
        lambda folder: PRICES.assign(S0=PRICES["S0"].mask(PRICES.index == "2021-03-01", 50)).to_parquet(
            folder / "prices.parquet"
        ),
    ],
    ids=["costs", "dates", "rule", "neighbour", "rule's file", "one price"],
)
def test_any_change_runs_every_point_again(study, change, caplog):
    caplog.set_level("INFO")
    before = sweep_and_calls(study)[0].table
    change(study.parent)
    after, calls = sweep_and_calls(study)
    assert calls == [0.1, 0.2, 0.3, 0.4]
    assert (after.table["volatility"] != before["volatility"]).all()
    assert "saved_runs_unused" in logged_codes(caplog)


def test_a_rule_edited_during_the_sweep_stops_it_unsaved(study):
    edit(study.with_name("rules.py"), "    import lean", "    import lean; Path(lean.__file__).write_text('STOCK = 1')")
    with pytest.raises(StudyError, match=r"lean\.py has changed since the sweep began"):
        sweep_and_calls(study)
    assert not list((study.with_name("out") / "saved").iterdir())


def test_a_damaged_point_is_run_again_and_a_newer_format_is_refused(study, caplog):
    caplog.set_level("INFO")
    before = sweep_and_calls(study)[0].table
    first, second, *_ = (study.with_name("out") / "saved").iterdir()
    first.write_bytes(first.read_bytes()[:500])
    content = bytearray(second.read_bytes())
    content[len(content) // 2] ^= 1
    second.write_bytes(content)
    after, calls = sweep_and_calls(study)
    assert len(calls) == logged_codes(caplog).count("saved_run_damaged") == 2
    pd.testing.assert_frame_equal(after.table, before, check_exact=True)
    np.savez(first, format_version=2)
    with pytest.raises(StudyError, match="format version 2, newer than 1"):
        sweep_and_calls(study)
    edit(study.with_name("out") / "sweep.json", '"format_version": 1', '"format_version": 7')
    with pytest.raises(StudyError, match=r"sweep\.json has format version 7"):
        sweep_and_calls(study)


def test_points_from_before_a_correction_are_recomputed_though_the_version_number_stays(study, tmp_path_factory):
    """An editable install, whose annual figures are then corrected in place."""
    install = tmp_path_factory.mktemp("install")
    for name in ("backtest", "data_store", "reports", "strategies"):
        shutil.copytree(Path(backtest.__file__).parents[1] / name, install / name)
    before = sweep_and_calls(study)[0].table
    with (install / "reports/statistics/measures.py").open("a", encoding="utf-8") as module:
        module.write("\n\ndef sharpe(*_):\n    return 7.0\n")
    line = [sys.executable, "-m", "backtest", "sweep", study, "--out", study.with_name("out"), "--workers", "1"]
    options = {"cwd": install, "env": os.environ | {"PYTHONPATH": str(install)}, "timeout": 180}
    done = subprocess.run(line, capture_output=True, text=True, check=True, **options)
    assert "4 saved runs" in done.stderr and "another version of Trueweight" in done.stderr
    assert pd.read_csv(study.with_name("out") / "points.csv")["sharpe"].tolist() == [7.0] * 4 != list(before["sharpe"])


def test_a_worker_with_other_code_refuses_the_job():
    with pytest.raises(StudyError, match="another version of Trueweight"):
        job.PackedJob("other", b"").unpack()


def test_one_cell_of_any_table_changes_a_points_name(study):
    first = serial(study)._comparison.job
    changed = PRICES.assign(S3=PRICES["S3"].mask(PRICES.index == "2021-03-01", 50))
    labels = pd.Series("a", range(500))
    pairs = {
        pd.DataFrame: (PRICES, changed),
        pd.Series: (labels, labels.mask(labels.index == 250, "b")),
        dict: ({"set": PRICES}, {"set": changed}),
        tuple: (("S0",), ("S1",)),
    }
    for name in {field.name for field in dataclasses.fields(Dataset)} - {"snapshot", "notes"}:
        datasets = [
            dataclasses.replace(first.dataset, **{name: each}) for each in pairs[type(getattr(first.dataset, name))]
        ]
        one, other = (saved._fingerprints(dataclasses.replace(first, dataset=each)) for each in datasets)
        assert not set(one.values()) & set(other.values()), name
