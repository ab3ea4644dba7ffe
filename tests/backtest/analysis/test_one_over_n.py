"""The figures of the guide "Does anything beat 1/N?", and the published ones that it quotes."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from data_store import read_files
from strategies import EqualWeight, KanZhou, MinVariance, Window
from strategies.risk.estimators import CovarianceEstimator

GUIDE = (Path(__file__).parents[3] / "docs/guides/one-over-n.md").read_text(encoding="utf-8")
DATA_SETS = ["industries", "three_factors", "size_value_1", "size_value_4"]


def rows_of_guide(decimals):
    """The rows of the guide's table whose figures have so many decimals."""
    rows = re.findall(rf"^\| ([^|]+) ((?:\| -?\d\.\d{{{decimals}}} ){{4}})\|$", GUIDE, re.MULTILINE)
    return {name: [float(cell) for cell in cells.split("|")[1:]] for name, cells in rows}


@pytest.fixture(scope="module")
def reference(shared):
    return json.loads((shared / "reference/demiguel.json").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def industries(shared):
    return pd.read_csv(shared / "data/demiguel/industries.csv", index_col=0, parse_dates=True)


@pytest.mark.parametrize("name", DATA_SETS)
def test_the_published_sharpe_ratios(shared, reference, name):
    data = read_files(shared / f"data/demiguel/{name}.csv", kind="returns")
    rules = {
        "equal_weight": EqualWeight(),
        "min_variance": MinVariance(),
        "long_only": MinVariance(long_only=True),
        "min_weight_half_of_equal": MinVariance(min_weight=0.5 / data.prices.shape[1]),
    }
    monthly = (backtest.run(data, rules, window=120).summary["sharpe"] / 12**0.5).round(4)
    assert monthly.to_dict() == reference["table_3"][name]
    assert monthly.tolist() == [row[DATA_SETS.index(name)] for row in rows_of_guide(4).values()]


def test_the_fully_invested_reference_weights(reference, industries):
    for case in reference["fully_invested"]:
        rule = KanZhou(rule="fully_invested", gamma=case["gamma"], covariance=case["covariance"])
        weights = rule(Window.from_returns(industries[: case["returns"]]))
        np.testing.assert_allclose(weights, case["weights"], rtol=0, atol=1e-8)


def test_the_nonlinear_reference_eigenvalues(reference, industries):
    for case in reference["nonlinear"]:
        matrix = CovarianceEstimator("nonlinear")(industries[: case["returns"]].to_numpy())
        np.testing.assert_allclose(np.linalg.eigvalsh(matrix), case["eigenvalues"], rtol=1e-8)


def test_the_guides_last_column_on_the_real_files(shared, monkeypatch):
    monkeypatch.chdir(shared / "data/french")
    names = {}
    exec(re.search(r"```python\n(.*?)```", GUIDE, re.DOTALL)[1], names)
    result = backtest.run(names["data"], names["rules"], window=240, risk_free="RF", cost_bps=50)
    assert result.summary["sharpe"].round(2).to_dict() == {name: row[-1] for name, row in rows_of_guide(2).items()}


def test_nonlinear_shrinkage_gives_less_risk_than_linear_on_the_sp500(shared):
    prices = pd.read_parquet(shared / "data/sp500/prices.parquet").dropna(axis=1).drop(columns="SPX")
    rules = {kind: MinVariance(covariance=kind) for kind in ("nonlinear", "ledoit_wolf")}
    volatility = backtest.run(prices, rules, window=252, rebalance="quarterly", start="2010-01-01").summary[
        "volatility"
    ]
    assert volatility.round(3).tolist() == [0.124, 0.135]
