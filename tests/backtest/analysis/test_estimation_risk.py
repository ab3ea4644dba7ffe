import numpy as np
import pandas as pd
import pytest

import backtest
from data_store import DataError, DataFile, read_files
from tests.french_files import FACTORS, INDUSTRIES, RATES, RETURNS, write_french_files


def write_study(folder, returns=RETURNS, files="", keys=""):
    (1 + returns).cumprod().to_csv(folder / "prices.csv")
    study = folder / "study.toml"
    text = f'[data]\nfiles = ["prices.csv"{files}]\nrisk_free = 0.02\n[schedule]\nwindow = 6\n'
    study.write_text(f'{text}[[strategy]]\nuse = "kan_zhou"\n{keys}', encoding="utf-8")
    return study


def test_the_commands_on_files_in_frenchs_layout(tmp_path, monkeypatch, command):
    write_french_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    study = '[data]\nstore = "store"\nrisk_free = "RF"\n[schedule]\nwindow = 240\n'
    (tmp_path / "s.toml").write_text(f'{study}[[strategy]]\nuse = "kan_zhou"\nrule = "plug_in"\n', encoding="utf-8")
    for line in (
        f"data import {INDUSTRIES} --store store --as returns",
        f"data import {FACTORS} --store store --as rate",
        "run s.toml",
        "estimation-risk s.toml --draws 200",
    ):
        status, _, errors = command(*line.split())
        assert status == 0, errors

    first = backtest.load("s-out").targets.query("date == date.min()").set_index("asset")["weight"]
    excess = RETURNS.sub(RATES, axis=0)[:240]
    np.testing.assert_allclose(first[RETURNS.columns], np.linalg.solve(excess.cov(ddof=0), excess.mean()) / 3)
    needed = pd.read_csv("s-estimation-risk/break_even.csv", index_col="rule")
    assert len(needed) == 14
    assert "fully_invested" in needed.index
    assert "no market caps" in (tmp_path / "s-estimation-risk/estimation-risk.html").read_text(encoding="utf-8")


def test_the_history_that_the_real_industries_need(shared):
    folder = shared / "data/french"
    data = read_files(
        [DataFile(path=folder / INDUSTRIES, kind="returns"), DataFile(path=folder / FACTORS, kind="rate")]
    )
    years = backtest.estimation_risk(data, risk_free="RF").break_even["years"]
    assert years[["three_fund + equal_weight", "fully_invested", "plug_in"]].tolist() == [10, 20, 100]


@pytest.mark.parametrize(("name", "kind"), [(INDUSTRIES, "returns"), (FACTORS, "rate")])
def test_one_message_says_all_that_frenchs_files_need_in_the_callers_words(tmp_path, command, name, kind):
    write_french_files(tmp_path)
    with pytest.raises(DataError, match=f'kind="{kind}".*table=NUMBER') as caught:
        read_files(tmp_path / name)
    assert "--" not in str(caught.value).partition(name)[2]
    assert read_files(tmp_path / name, kind=kind).notes
    for words in (["init"], ["report"], ["data", "import", "--store", tmp_path / "store"]):
        assert f"--as {kind}" in command(*words, tmp_path / name)[2]


def test_the_truth_is_the_studys_excess_returns_and_utility_is_annual(tmp_path):
    """The study's own window of 6 is too short for its strategy, which must not matter here."""
    caps = pd.DataFrame([[1e9, 2e9, 3e9, 4e9]] * 270, RETURNS.index, RETURNS.columns)
    caps.to_csv(tmp_path / "caps.csv")
    study = write_study(tmp_path, files=', {path = "caps.csv", kind = "market-cap"}', keys="gamma = 5")
    result = backtest.estimation_risk(study, windows=[1200, 24], draws=500)
    utility = result.utility.query("years == 2").set_index("rule")["utility"]
    excess = RETURNS[1:] - (1.02 ** (1 / 12) - 1)
    for name, weights in (("equal_weight", [0.25] * 4), ("cap_weight", [0.1, 0.2, 0.3, 0.4])):
        earned = excess @ weights
        assert utility[name] == pytest.approx(12 * (earned.mean() - 2.5 * earned.var(ddof=0)))
    assert utility["certainty"] == pytest.approx(
        1.2 * excess.mean() @ np.linalg.solve(excess.cov(ddof=0), excess.mean())
    )
    assert len(utility) == 19 + 8 and result.break_even["window"]["plug_in"] == 1200
    assert "needs 2 to 100 years of history (24 to 1,200 returns)" in result.answer


def test_it_says_so_when_nothing_beats_one_over_n(tmp_path):
    result = backtest.estimation_risk(write_study(tmp_path, RETURNS.assign(flat=0.0)), windows=[13], draws=500)
    assert result.answer.startswith("No rule beats 1/N") and result.break_even["window"].isna().all()
    assert any(note.code == "riskless_asset" and "'flat'" in note for note in result.findings)
    assert result.answer in result.save(tmp_path / "out").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("returns", "keys", "message"),
    [
        (RETURNS, {"windows": [12]}, "at least 13"),
        (RETURNS, {"gamma": 0}, "gamma"),
        (RETURNS, {"draws": 1}, "draws"),
        (RETURNS[["Oil"]], {}, "at least 2 assets"),
        (RETURNS[["Cars"]].assign(new=RETURNS["Oil"][-5:] / 2), {}, "only 4 returns in common"),
        (RETURNS.assign(twin=RETURNS["Oil"]), {}, "exclude 'twin' from `assets`"),
    ],
)
def test_what_cannot_be_answered_is_explained(tmp_path, returns, keys, message):
    with pytest.raises(backtest.StudyError, match=message):
        backtest.estimation_risk(write_study(tmp_path, returns), **keys)
