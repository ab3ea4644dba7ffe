import numpy as np
import openpyxl
import pandas as pd
import pytest

import backtest
import reports
from strategies import EqualWeight, MinTrackingError
from tests.reports.examples import market

PRICES, INDEX = market(200, 3)
VALUES = PRICES.join(INDEX).rename_axis("date")


@pytest.fixture
def report(command, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return lambda *arguments: command("report", *arguments)


@pytest.fixture
def result(tmp_path):
    result = backtest.run(
        VALUES, {"1/N": EqualWeight(), "close": MinTrackingError()}, benchmark="Index", window=40, cost_bps=5
    )
    result.save(tmp_path / "out")
    return result


def exported(folder):
    return pd.read_csv(folder / "statistics.csv", index_col="strategy")


def test_a_run_folder_gives_the_same_report_again(report, result, tmp_path):
    original = (tmp_path / "out/report.html").read_bytes()
    (tmp_path / "out/report.html").unlink()
    assert report("out", "--benchmark", "Index")[0] == 0
    assert (tmp_path / "out/report.html").read_bytes() == original


def test_the_baseline_reaches_the_workbook(report, result, tmp_path):
    assert report("out", "--baseline", "1/N", "--export", "new/tables.xlsx", "--out", "new/a.html")[0] == 0
    tests = list(openpyxl.load_workbook(tmp_path / "new/tables.xlsx")["paired_tests"].values)
    assert {row[:2] for row in tests[1:]} == {("close", "1/N")}
    assert "Sharpe ratio against 1/N" in (tmp_path / "new/a.html").read_text(encoding="utf-8")


def test_a_strategy_of_the_run_can_be_the_benchmark(report, result, tmp_path):
    assert report("out", "--benchmark", "1/N", "--export", "tables")[0] == 0
    returns = result.values.pct_change()
    expected = (returns["close"] - returns["1/N"]).std() * 252**0.5
    assert exported(tmp_path / "tables").at["close", "tracking_error"] == pytest.approx(expected)


@pytest.mark.parametrize("kind", ["values", "returns"])
def test_a_file_gives_the_library_s_figures(report, tmp_path, kind):
    (VALUES if kind == "values" else VALUES.pct_change().dropna()).to_csv(tmp_path / "funds.csv")
    status, out, _ = report(
        "funds.csv", "--as", kind, "--benchmark", "Index", "--risk-free", 0.02, "--export", "tables"
    )
    expected = reports.summary(VALUES, benchmark="Index", risk_free=0.02)
    assert status == 0
    assert f"{expected.at['S0', 'cagr']:.2%}" in out
    assert (tmp_path / "funds-report.html").is_file()
    np.testing.assert_allclose(exported(tmp_path / "tables").loc[expected.index, expected.columns], expected, rtol=1e-8)


@pytest.mark.parametrize("kind", ["values", "returns"])
def test_a_bankrupt_series_in_a_file(report, tmp_path, kind):
    values = VALUES.assign(S1=VALUES["S1"].where(VALUES.index < "1990-06-01", 0))
    (values if kind == "values" else values.pct_change().iloc[1:]).to_csv(tmp_path / "funds.csv")
    assert report("funds.csv", "--as", kind)[0] == 0
    assert "went bankrupt on 1990-06-01" in (tmp_path / "funds-report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("kind", ["values", "returns"])
def test_a_bankrupt_series_among_several_files(report, tmp_path, kind):
    values = VALUES.assign(S1=VALUES["S1"].where(VALUES.index < "1990-06-01", 0))
    table = values if kind == "values" else values.pct_change().iloc[1:]
    table[["S0", "S1"]].to_csv(tmp_path / "funds.csv")
    table[["Index"]].to_csv(tmp_path / "index.csv")
    assert report("funds.csv", "index.csv", "--as", kind, "--benchmark", "Index", "--export", "tables")[0] == 0
    expected = reports.summary(values.drop(columns="S2"), benchmark="Index")
    np.testing.assert_allclose(exported(tmp_path / "tables").loc[expected.index, expected.columns], expected, rtol=1e-8)


def test_ragged_files_are_aligned_with_a_warning(report, tmp_path):
    PRICES.rename_axis("date").to_csv(tmp_path / "funds.csv")
    VALUES[["Index"]].iloc[10:].to_csv(tmp_path / "index.csv")
    status, _, err = report("funds.csv", "index.csv", "--benchmark", "Index")
    assert status == 0
    assert "warning: All series are compared from 1990-01-15" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["returns.csv"], "--as returns"),
        (["funds.csv", "--benchmark", "Indx"], "funds.csv: there is no benchmark column 'Indx': did you mean 'Index'"),
        (["funds.csv", "--as", "rate"], "values or returns"),
        (["funds.csv", "--out", "funds.csv"], "NAME.html"),
        (["funds.csv", "--export", "funds.csv"], "would overwrite the input"),
        (["absent.csv"], "absent.csv does not exist"),
        (["."], "not a run folder"),
        ([".", "--as", "returns"], "do not apply"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(report, tmp_path, arguments, message):
    VALUES.to_csv(tmp_path / "funds.csv")
    VALUES.pct_change().dropna().to_csv(tmp_path / "returns.csv")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    status, out, err = report(*arguments)
    assert (status, out) == (2, "")
    assert message in err
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before
