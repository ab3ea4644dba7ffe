import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import backtest
from backtest.cli import app

EXAMPLE = Path(__file__).parents[3] / "examples" / "french_industries.toml"
INDUSTRIES, FACTORS = "10_Industry_Portfolios.csv", "F-F_Research_Data_Factors.csv"
RETURNS = pd.DataFrame(
    np.random.default_rng(0).normal([0.004, 0.008, 0.012, 0.016], 0.05, (270, 4)).round(4),
    pd.date_range("1990-01-31", periods=270, freq="ME", name="date"),
    ["Food", "Cars", "Oil", "Chips"],
)


def write_study(folder, returns=RETURNS, files="", keys=""):
    (1 + returns).cumprod().to_csv(folder / "prices.csv")
    study = folder / "study.toml"
    text = f'[data]\nfiles = ["prices.csv"{files}]\nrisk_free = 0.02\n[schedule]\nwindow = 6\n'
    study.write_text(f'{text}[[strategy]]\nuse = "kan_zhou"\n{keys}', encoding="utf-8")
    return study


def write_french(path, table):
    def block(rows, stamp):
        lines = (date.strftime(stamp) + "".join(f",{100 * cell:7.2f}" for cell in row) for date, row in rows.iterrows())
        return "\n".join(["," + ",".join(rows.columns), *lines])

    monthly, annual = block(table, "%Y%m"), block(table.resample("YE").sum(), "  %Y")
    path.write_text(f"Invented figures.\n\n  Monthly\n{monthly}\n\n  Annual\n{annual}\n\nThe end\n", encoding="utf-8")


RISK = Path("french_industries-estimation-risk")


def follow_the_example(folder, monkeypatch):
    """Run the commands in the example's comments."""
    shutil.copy(EXAMPLE, folder)
    monkeypatch.chdir(folder)
    commands = [line for line in EXAMPLE.read_text(encoding="utf-8").splitlines() if line.startswith("#   backtest")]
    for command in commands:
        result = CliRunner().invoke(app, shlex.split(command)[2:], catch_exceptions=False)
        assert result.exit_code == 0, result.output
    return backtest.load("french_industries-out"), pd.read_csv(RISK / "break_even.csv", index_col="rule")


def test_the_example_on_invented_files(tmp_path, monkeypatch):
    rates = pd.Series(np.linspace(0.001, 0.004, 270).round(4), RETURNS.index)
    write_french(tmp_path / INDUSTRIES, RETURNS)
    write_french(tmp_path / FACTORS, RETURNS.set_axis(["Mkt-RF", "SMB", "HML", "RF"], axis=1).assign(RF=rates))
    result, needed = follow_the_example(tmp_path, monkeypatch)
    first = result.targets.query("strategy == 'plug-in' and date == date.min()").set_index("asset")["weight"]
    excess = RETURNS.sub(rates, axis=0)[:240]
    np.testing.assert_allclose(first[RETURNS.columns], np.linalg.solve(excess.cov(ddof=0), excess.mean()) / 3)
    assert len(needed) == 13
    assert "no market caps" in (tmp_path / RISK / "estimation-risk.html").read_text(encoding="utf-8")


def test_the_example_on_the_real_files(tmp_path, monkeypatch, shared):
    for name in (INDUSTRIES, FACTORS):
        shutil.copy(shared / "data" / "french" / name, tmp_path)
    result, needed = follow_the_example(tmp_path, monkeypatch)
    assert result.summary["leverage"]["three-fund + 1/N, no borrowing"] <= 1 + 1e-8
    assert result.summary["certainty_equivalent"].idxmin() == "plug-in"
    assert needed["years"]["three_fund + equal_weight"] < needed["years"]["three_fund"] < needed["years"]["plug_in"]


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
    assert len(utility) == 18 + 7 and result.break_even["window"]["plug_in"] == 1200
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
