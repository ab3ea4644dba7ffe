"""The command, its folder and its page."""

import json

import pandas as pd
import pytest
from typer.testing import CliRunner

import backtest
from backtest.cli import app
from tests.backtest.panels import random_prices
from tests.backtest.sweeps.studies import serial, write_study


def charts_of(page):
    text = page.read_text(encoding="utf-8")
    return json.JSONDecoder().raw_decode(text, text.index('{"series":['))[0]["charts"]


def test_the_command_prints_the_leaders_and_writes_the_folder(tmp_path):
    study = write_study(tmp_path, sweep="periods = 2\nvary.window = [30, 60]\nvary.max_weight = [0.1, 0.3, 1.0]")
    done = CliRunner().invoke(app, ["sweep", str(study), "--workers", "1"])
    assert done.exit_code == 0, done.output
    assert done.stdout.startswith("6 points, all scored from 2020-04-02 to 2022-09-06")
    assert "warning: 6 of 18 runs failed" in done.stderr
    out = tmp_path / "sweep"
    whole = pd.read_csv(out / "points.csv").query("resample == 'all'").set_index("point")
    assert json.loads((out / "sweep.json").read_bytes())["best_point"] == whole["tracking_error"].idxmin()
    heat_map = charts_of(out / "sweep.html")[0]["traces"][0]
    assert (heat_map["y"], heat_map["x"]) == (["30", "60"], ["0.1", "0.3", "1.0"])
    assert heat_map["z"][1] == [None, *(pytest.approx(whole.at[point, "tracking_error"], rel=1e-5) for point in (5, 6))]
    assert (out / "resamples.csv").exists()
    serial(study, out, periods=0)
    assert not (out / "resamples.csv").exists()


@pytest.mark.parametrize(
    "keys",
    [
        {"vary": {"window": [30]}},
        {"periods": 1, "subsets": 1},
        {"vary": {"bps": [0, 5]}},
        {"vary": {"benchmark": ["unset"], "window": [20, 30]}},
        {"vary": {"assets": [["S0", "S1"], ["S2"]], "whole_shares": [True, False]}},
        {"vary": {"window": {"from": 10, "to": 40}, "bps": {"from": 0, "to": 9}}, "samples": 7},
        {"vary": {"window": [10, 20]}, "at_least": {"sharpe": 99}, "periods": 1},
        {"vary": {"window": [10, 20]}, "minimise": "holdings", "walk_forward": "yearly"},
        {"vary": {"flows": [[], [{"amount": -9e9, "date": "2020-06-01"}], [{"amount": 1e4, "every": "monthly"}]]}},
    ],
)
def test_odd_sweeps_have_a_page(tmp_path, keys):
    study = write_study(tmp_path, 'use = "equal_weight"', prices=random_prices(bars=150), schedule="window = 20")
    sweep = serial(study, tmp_path / "out", **keys)
    assert (sweep.table["status"] != "failed").all()
    assert repr(sweep).splitlines()[0] in (tmp_path / "out" / "sweep.html").read_text(encoding="utf-8")


def test_users_text_stays_text(tmp_path):
    rules = "def rule(window, tag=''):\n    return {'S0': len(tag) / 99}"
    study = write_study(tmp_path, 'name = "=1+1"\nuse = "rules.py:rule"', rules=rules)
    serial(study, tmp_path / "out", vary={"tag": ["</script><b>x", "@sum"], "window": [20, 30]}, periods=1)
    assert "<b>x" not in (tmp_path / "out" / "sweep.html").read_text(encoding="utf-8")
    points = pd.read_csv(tmp_path / "out" / "points.csv")
    assert (set(points["strategy"]), points["tag"][2]) == ({"'=1+1"}, "'@sum")


def test_a_deeply_nested_index_is_written_anew(tmp_path):
    (tmp_path / "sweep.json").write_text("[" * 200_000, encoding="utf-8")
    serial(write_study(tmp_path), tmp_path, vary={"window": [30]})
    assert json.loads((tmp_path / "sweep.json").read_bytes())["best_point"] == 1


def test_a_taxed_sweep_draws_the_tax_saved_against_tracking_error(tmp_path):
    study = write_study(tmp_path)
    study.write_text(study.read_text() + "\n[tax]\nshort_term = 0.4\nlong_term = 0.2\n")
    sweep = backtest.sweep(study, tmp_path / "out", workers=1, vary={"window": [30, 60]}, maximise="after_tax_cagr")
    assert sweep.table["after_tax_cagr"].notna().all()
    assert "Tax saved a year against tracking error" in (tmp_path / "out/sweep.html").read_text(encoding="utf-8")
