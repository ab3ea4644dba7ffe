import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.analysis.tree_frontier import tree_sections
from reports import pages
from strategies import ScenarioTree, Window
from tests.strategies.problems import random_returns

NAMES = ["=1+1", "</script><i>", "B", "A"]


def returns_of(bars):
    values, _ = random_returns(np.random.default_rng(0), bars, len(NAMES))
    return pd.DataFrame(values, pd.bdate_range("2019-01-01", periods=bars), NAMES)


@pytest.fixture
def window():
    return Window.from_returns(returns_of(252), risk_free=0.02)


def test_the_tables_hold_the_decision_and_rebalancing_beats_holding(window):
    strategy = ScenarioTree(target_return=0.1, cash=True, exclude=["B"])
    _, tables = tree_sections("tree", strategy, window)
    root = tables["tree_weights"].query("node == 0").set_index("asset")["weight"]
    assert root.drop("cash").to_dict() == pytest.approx(strategy(window).drop("B").to_dict(), abs=1e-9)
    assert tables["tree_nodes"]["path"].tolist()[:6] == ["now", "1", "2", "3", "1 → 1", "1 → 2"]

    frontiers = tables["tree_frontier"].round({"mean": 10}).pivot(index="mean", columns="frontier", values="variance")
    assert frontiers.index[0] == pytest.approx(1.02**0.25)
    assert (frontiers["multiperiod"] < frontiers["single_period"]).iloc[1:].all()


def test_with_one_stage_the_two_frontiers_are_one(window):
    _, tables = tree_sections("tree", ScenarioTree(stages=1, long_only=True), window)
    ours, single = (part[["mean", "variance"]].to_numpy() for _, part in tables["tree_frontier"].groupby("frontier"))
    assert len(ours) > 5
    np.testing.assert_allclose(ours, single, atol=1e-7)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"target_return": 0.9, "long_only": True}, "is out of reach"),
        ({"cash": True}, "holds only cash"),
        ({"horizon": "2021-12-31", "target_wealth": 1.2}, "the first 13 of 202 nodes"),
        ({"stages": 8}, "Only the first 6 stages"),
    ],
)
def test_the_page_says_what_it_leaves_out_and_names_stay_text(window, keys, expected):
    html = pages.page("Frontier", tree_sections("</script><i>", ScenarioTree(**keys), window)[0])
    assert expected in html
    assert "</script><i>" not in html


def test_a_backtest_works_toward_its_horizon_with_the_wealth_so_far():
    prices = (1 + returns_of(560)).cumprod()
    strategy = ScenarioTree(horizon="2021-02-01", target_wealth=1.03, exactly=True, cash=True, stages=1)
    result = backtest.run(prices, {"goal": strategy}, start="2020-01-01", end="2021-01-29", lag=0)
    last = result.targets["date"].max()
    wealth = result.values["goal"][last] / result.values["goal"].iloc[0]
    held = result.targets.query("date == @last").set_index("asset")["weight"]
    expected = 21 * prices.pct_change().loc[:last].tail(252).mean() @ held.reindex(NAMES)
    assert last == pd.Timestamp("2021-01-01")
    assert abs(wealth - 1) > 0.01
    assert wealth * (1 + expected) == pytest.approx(1.03, abs=1e-9)
