"""Saved points are used again only if nothing behind them has changed."""

import numpy as np
import pandas as pd
import pytest

from backtest import StudyError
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
    assert "4 saved runs" in caplog.text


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
    assert len(calls) == caplog.text.count("is damaged") == 2
    pd.testing.assert_frame_equal(after.table, before, check_exact=True)
    np.savez(first, format_version=2)
    with pytest.raises(StudyError, match="format version 2, newer than 1"):
        sweep_and_calls(study)
    edit(study.with_name("out") / "sweep.json", '"format_version": 1', '"format_version": 7')
    with pytest.raises(StudyError, match=r"sweep\.json has format version 7"):
        sweep_and_calls(study)
