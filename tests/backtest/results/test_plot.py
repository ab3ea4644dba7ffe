"""The report's and the sweep's charts as Plotly figures."""

import re

import numpy as np
import pytest

import backtest
from reports import ReportError
from strategies import EqualWeight, MinVariance
from tests.backtest.panels import random_prices

PRICES = random_prices(seed=3, bars=700, assets=6)


@pytest.fixture(scope="module")
def result():
    rules = {"S&P <b>": EqualWeight(), "calm": MinVariance()}
    return backtest.run(PRICES, rules, benchmark="INDEX", window=60, cost_bps=5)


@pytest.fixture(scope="module")
def sweep():
    vary = {"window": [60, 90], "max_weight": [0.2, 0.4]}
    return backtest.sweep(PRICES, MinVariance(), benchmark="INDEX", vary=vary, periods=2, workers=1)


def names_of(source):
    with pytest.raises(ReportError, match="there is no chart 'nothing'") as caught:
        source.plot("nothing")
    return str(caught.value).partition("choose from ")[2].split(", ")


def test_the_default_is_the_growth_of_each_strategy_and_the_benchmark(result):
    lines = {trace.name: trace for trace in result.plot().data}
    assert set(lines) == {"S&P &lt;b>", "calm", "INDEX"}
    np.testing.assert_allclose(lines["calm"].y, result.values["calm"] / result.values["calm"].iloc[0], rtol=1e-12)
    assert list(lines["calm"].x) == list(result.values.index.to_numpy())
    assert len({trace.line.color for trace in lines.values()}) == 3


def test_a_saved_run_draws_the_same(result, tmp_path):
    result.save(tmp_path)
    assert backtest.load(tmp_path).plot("Drawdown").to_json() == result.plot("drawdown").to_json()


def test_every_chart_is_a_figure_with_real_colours(result, sweep):
    documented = {"growth", "drawdown", "rolling_volatility", "rolling_tracking_error", "weights_over_time"}
    assert documented <= set(names_of(result))
    for source, names in ((result, names_of(result)), (sweep, names_of(sweep)[::5])):
        for name in names:
            figure = source.plot(name)
            assert figure.data, name
            assert not re.search(r"var\(--", figure.to_json()), name


def test_a_chart_that_each_strategy_has_names_whose_it_is(result):
    assert result.plot("weights", "calm").layout.title.text == "Weights over time: calm"
    assert result.plot("weights").layout.title.text == "Weights over time: S&P &lt;b>"
    shown = [trace.name for trace in result.plot("weights", "calm").data if trace.showlegend]
    assert len(shown) == len(set(shown))
    with pytest.raises(ReportError, match="'calm'"):
        result.plot("weights", "clam")


def test_a_sweep_draws_its_walk_forward_or_else_its_first_chart(sweep):
    assert "walk-forward" in [trace.name for trace in sweep.plot().data]
    dots = sweep.plot("volatility_by_window").data[0]
    np.testing.assert_allclose(dots.y, sweep.table.query("resample == 'all'")["volatility"])
    only_costs = backtest.sweep(PRICES, EqualWeight(), vary={"bps": [0, 10]}, workers=1)
    assert only_costs.plot().layout.title.text == "Sharpe by bps"
