from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from strategies import MeanVariance, MinVariance, ScenarioTree, StrategyError, Tree, Window
from strategies.core.strategy import Outline
from strategies.rules.scenario_tree import plan_of
from tests.strategies.problems import random_returns


def returns_of(bars=252, size=6, seed=0):
    values, _ = random_returns(np.random.default_rng(seed), bars, size)
    return pd.DataFrame(values, pd.bdate_range(end="2020-01-02", periods=bars), [f"S{n:02}" for n in range(size)])


def window_of(returns=None, **keys):
    returns = returns_of() if returns is None else returns
    groups = pd.Series(np.resize(["a", "b"], returns.shape[1]), returns.columns)
    return Window.from_returns(returns, groups=groups, **{"risk_free": 0.02} | keys)


def first_stage(tree):
    branches = [node for node in tree.nodes if node["parent"] == 0]
    chances, means = (np.array([node[key] for node in branches]) for key in ("probability", "gross_return"))
    within = np.tensordot(chances, [node["branch_covariance"] for node in branches], 1)
    return chances @ means, within + np.cov(means.T, aweights=chances, ddof=0)


@pytest.mark.parametrize("covariance", ["sample", "ledoit_wolf", "ewma", "factor"])
@pytest.mark.parametrize(("bars", "size", "interval"), [(252, 6, 21), (252, 6, 252), (52, 6, 4.33), (24, 30, 1)])
def test_the_first_stage_has_the_windows_mean_and_covariance(bars, size, interval, covariance):
    window, strategy = window_of(returns_of(bars, size), interval=interval), ScenarioTree(covariance=covariance)
    tree = strategy.tree(window)
    mean, mixed = first_stage(tree)
    assert_allclose(mean, 1 + interval * window.returns.mean(), atol=1e-14)
    expected = window.returns.cov() if covariance == "sample" else window.sample.covariance(strategy.estimator)
    assert_allclose(mixed, interval * expected, atol=1e-12)
    assert len(Tree(tree.nodes)) == 13  # So its probabilities add up and no covariance is indefinite.


def test_regimes_find_a_persistent_and_volatile_bear_market():
    rng = np.random.default_rng(1)
    bear = np.arange(4000) // 200 % 3 == 0
    market = np.where(bear, rng.normal(-0.01, 0.02, 4000), rng.normal(0.005, 0.004, 4000))
    returns = returns_of(4000, 3) / 10 + market[:, None]
    nodes = ScenarioTree().tree(window_of(returns)).nodes
    assert nodes[1]["gross_return"][0] < 0.95 < 1.03 < nodes[3]["gross_return"][0]
    assert nodes[1]["branch_covariance"][0][0] > 3 * nodes[3]["branch_covariance"][0][0]
    assert nodes[4]["probability"] / nodes[1]["probability"] > 0.7 > 0.15 > nodes[10]["probability"] * 3

    thin = ScenarioTree().tree(window_of(returns.iloc[130:256])).nodes
    assert 0.34 < thin[4]["probability"] / thin[1]["probability"] < 0.45


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"cash": True},
        {"long_only": True},
        {"cash": True, "long_only": True, "max_weight": 0.3},
        {"max_leverage": 1.05, "exclude": ["S02"], "covariance": "ledoit_wolf"},
        {"group_bounds": {"a": [0.6, 0.7]}, "bounds": {"S01": [0.1, 0.1]}, "mean": "ewma"},
        {"max_turnover": 0.3, "returns": "log"},
    ],
)
def test_one_stage_is_mean_variance(keys):
    window = window_of(holdings=pd.Series(1 / 6, returns_of().columns))
    lowest = MinVariance()(window).attrs["diagnostics"]["predicted_return"]
    compounded = max(lowest, 0.03) + 0.08
    a_stage = (1 + compounded) ** (1 / 12) - 1
    if keys.get("cash"):
        a_stage += 21 * window.sample.next_risk_free - (1.02 ** (1 / 12) - 1)
    weights = ScenarioTree(stages=1, target_return=compounded, **keys)(window)
    single = MeanVariance(target_return=12 * a_stage, **keys)(window)
    assert_allclose(weights, single, atol=1e-6)
    assert ((weights == 0) == (single.abs() < 1e-12)).all()
    predicted = (each.attrs["diagnostics"]["predicted_volatility"] for each in (weights, single))
    assert next(predicted) == pytest.approx(next(predicted), rel=1e-5)


def test_one_stage_with_no_target_is_min_variance():
    assert_allclose(ScenarioTree(stages=1)(window_of()), MinVariance()(window_of()), atol=1e-12)


@pytest.mark.parametrize(("bars", "year", "interval"), [(252, 252, 21), (252, 252, 1), (52, 52, 4.33), (12, 12, 3)])
def test_the_defaults_work_at_any_frequency(bars, year, interval):
    window = window_of(returns_of(bars), periods_per_year=year, interval=interval)
    assert ScenarioTree()(window).sum() == pytest.approx(1)


def test_it_trades_the_root_of_its_tree_for_a_compounded_target():
    window, strategy = window_of(), ScenarioTree(target_return=0.1, cash=True, stages=4, branches=2)
    policy = Tree(strategy.tree(window).nodes).solve(1.1 ** (4 / 12), cash=1.02 ** (1 / 12))
    weights = strategy(window)
    assert_allclose(weights, policy.weights.iloc[0, :-1], atol=1e-12)
    assert weights.attrs["diagnostics"]["predicted_return"] == pytest.approx(0.1)


def test_exactly_takes_less_than_the_least_risk_return():
    answers = (ScenarioTree(target_return=-0.5, exactly=exactly)(window_of()) for exactly in (True, False))
    exact, at_least = (answer.attrs["diagnostics"]["predicted_return"] for answer in answers)
    assert exact == pytest.approx(-0.5)
    least_risk = ScenarioTree().tree(window_of()).solve()
    assert at_least == pytest.approx(least_risk.mean**4 - 1)
    assert at_least > exact


def test_with_no_target_it_earns_what_min_variance_does_and_does_not_borrow_to_lose():
    window = window_of(returns_of(size=60), interval=63)
    single, weights = MinVariance()(window), ScenarioTree()(window)
    quarter = 1 + 63 * window.mean @ single
    assert weights.attrs["diagnostics"]["predicted_return"] == pytest.approx(quarter**4 - 1)
    assert weights.abs().sum() < 1.2 * single.abs().sum()
    assert not weights.attrs["notes"]


def test_the_order_of_columns_changes_nothing():
    strategy, returns = ScenarioTree(target_return=0.15, long_only=True), returns_of()
    assert strategy(window_of(returns)).equals(strategy(window_of(returns.iloc[:, ::-1])).sort_index())


def test_limits_hold_at_every_node():
    held = pd.Series(1 / 6, returns_of().columns)
    keys = {"long_only": True, "max_weight": 0.3, "max_turnover": 0.1, "group_bounds": {"a": [0.55, 0.6]}}
    strategy, window = ScenarioTree(target_return=0.2, cost_bps=10, **keys), window_of(holdings=held)
    policy, nodes = plan_of(strategy, window).policy, strategy.tree(window).nodes
    weights, money = policy.weights, policy.money.to_numpy()
    assert -1e-7 < weights.min(axis=None) < weights.max(axis=None) < 0.3 + 1e-7
    assert weights.iloc[:, ::2].sum(axis=1).between(0.55 - 1e-7, 0.6 + 1e-7).all()
    before = np.array([held, *(node["gross_return"] * money[node["parent"]] for node in nodes[1:])])
    assert (np.abs(money - before).sum(axis=1) / money.sum(axis=1) / 2).max() == pytest.approx(0.1, abs=1e-6)


def test_the_first_purchase_is_exempt_from_the_turnover_cap():
    assert ScenarioTree(long_only=True, max_turnover=0.05)(window_of()).sum() == pytest.approx(1)


def test_expected_costs_reduce_trading():
    window = window_of(holdings=pd.Series(1 / 6, returns_of().columns))
    free, costly = (ScenarioTree(target_return=0.1, cost_bps=bps)(window) for bps in (0, 50))
    assert (costly - 1 / 6).abs().sum() < 0.9 * (free - 1 / 6).abs().sum()


def test_an_unreachable_target_is_a_note_that_gives_the_reachable_one():
    window = window_of(returns_of() - 0.001)
    weights = ScenarioTree(stages=1, target_return=0.9, long_only=True)(window)
    best = (1 + 21 * window.mean.max()) ** 12 - 1
    assert weights[window.mean.idxmax()] == 1
    (note,) = weights.attrs["notes"]
    assert (note.kind, note.code) == ("fallback", "target_out_of_reach")
    assert note.detail == f"the target, 90.00% a year, is out of reach: aiming for the nearest, {best:.2%} a year"


def test_with_cash_and_no_target_it_holds_nothing_and_says_so():
    weights = ScenarioTree(cash=True)(window_of())
    assert not weights.any()
    assert weights.attrs["notes"][0].code == "all_in_cash"


def test_a_horizon_takes_risk_by_the_shortfall():
    strategy, window = ScenarioTree(horizon="2021-01-02", target_wealth=1.2, cash=True), window_of()
    on_course, behind, there = (strategy(replace(window, wealth=wealth)) for wealth in (1.1, 0.9, 1.19))
    assert on_course.attrs["diagnostics"]["stages_left"] == 12
    assert_allclose(behind, on_course * (1.2 / 0.9 - 1.02) / (1.2 / 1.1 - 1.02), rtol=1e-8)
    assert on_course.any()
    assert not there.any()


def test_a_horizon_counts_from_the_first_decision_and_ends_as_a_shorter_tree():
    window = replace(window_of(), start=pd.Timestamp("2016-03-02"), wealth=1.25)
    a_year = (1.06**4 / 1.25) ** 6 - 1
    fixed = ScenarioTree(horizon="2020-03-02", target_return=0.06, cash=True)(window)
    assert_allclose(fixed, ScenarioTree(stages=2, target_return=a_year, cash=True)(window), atol=1e-10)


def test_a_far_horizon_under_limits_still_minds_the_risk_of_the_first_stage():
    window = window_of(returns_of(size=20))
    weights = ScenarioTree(horizon="2023-01-02", target_return=0.08, cash=True, long_only=True, stages=2)(window)
    assert 0 < np.sqrt(252 * weights @ window.covariance @ weights) < 0.1


def test_after_the_horizon_it_holds_the_least_risk_and_says_so():
    strategy = ScenarioTree(horizon="2019-12-31", target_return=0.06)
    weights = strategy(replace(window_of(), start=pd.Timestamp("2015-01-02")))
    assert_allclose(weights, MinVariance()(window_of()), atol=1e-12)
    assert weights.attrs["notes"][0].code == "horizon_passed"
    with pytest.raises(StrategyError, match="not after the first decision"):
        strategy(window_of())


def test_a_singular_window_names_the_remedy_and_solves_long_only():
    wide, copied = window_of(returns_of(20, 30)), window_of(returns_of().assign(S03=returns_of()["S01"]))
    for window, cause in ((wide, "20 returns are too few for 30 assets"), (copied, "'S03' moves exactly like")):
        with pytest.raises(StrategyError, match=cause):
            ScenarioTree()(window)
        weights = ScenarioTree(long_only=True, stages=2)(window)
        assert weights.min() >= 0
        assert weights.sum() == pytest.approx(1, abs=1e-9)


def test_a_price_that_never_moves_is_left_out():
    window = window_of(returns_of().assign(S02=0.0))
    assert ScenarioTree()(window)["S02"] == 0
    assert "S02" not in ScenarioTree().tree(window).assets


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"stages": 12, "branches": 4}, "5,592,405 nodes, but the limit is 200,000"),
        ({"stages": 1000}, r"about 10\^477 nodes"),
        ({"target_return": 8}, "write 0.08"),
        ({"target_wealth": 1.5}, "give `horizon`"),
        ({"horizon": "2030-01-01"}, "`horizon` needs a target"),
        ({"exactly": True}, "`exactly` needs a target"),
        ({"horizon": "2030-01-01", "target_wealth": 1.5, "target_return": 0.05}, "only one"),
        ({"turnover_penalty": 0.1}, "turnover_penalty"),
        ({"max_tracking_error": 0.02}, "max_tracking_error"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(StrategyError, match=message):
        ScenarioTree(**keys)


def test_a_tree_too_large_or_a_window_too_short_is_refused_before_the_run():
    outline = Outline(pd.Index(map(str, range(500))), 504, 500, 252, False, False, frozenset())
    with pytest.raises(StrategyError, match="40 nodes, but the limit for 500 assets under limits or costs is 20"):
        ScenarioTree(stages=4, long_only=True).check(outline)
    with pytest.raises(StrategyError, match="at least 6 returns, not 5"):
        ScenarioTree().check(replace(outline, window=5))


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"max_weight": 0.06, "target_return": 0.2},
        {"target_return": 0.2, "cost_bps": 10, "cash": True},
        {"max_turnover": 0.1},
        {"target_return": 0.44, "max_weight": 0.04},
    ],
)
def test_a_working_set_of_assets_gives_the_answer_of_the_whole_program(monkeypatch, keys):
    rule = ScenarioTree(long_only=True, stages=2, **keys)
    history = Window.from_returns(returns := returns_of(size=30), holdings=pd.Series(0.5, returns.columns[:2]))
    whole = rule.decide(history)
    monkeypatch.setattr("strategies.tree.program._MANY_ASSETS", 10)
    monkeypatch.setattr("strategies.tree.program._FIRST_ASSETS", 2)
    grown = rule.decide(history)
    np.testing.assert_allclose(grown.weights, whole.weights, rtol=0, atol=1e-9)
    assert grown.notes == whole.notes
