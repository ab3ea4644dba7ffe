import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from strategies import StrategyError, Tree
from strategies.tree import recursion, scenarios
from strategies.tree.nodes import read_nodes
from tests.strategies.tree.trees import dense_kkt, expanded, random_nodes, simulate, with_cash


@pytest.mark.parametrize(("case", "cash"), [("risky_only", None), ("with_cash", 1.02)])
def test_the_reference_tree_loads_as_it_is_and_gives_the_reference_solution(shared, case, cash):
    path = shared / "reference" / "scenario_tree.json"
    reference = json.loads(path.read_text(encoding="utf-8"))
    policy = Tree.load(path).solve(reference["target"], exactly=True, cash=cash)
    assert_allclose(policy.money, reference[case]["money"], rtol=0, atol=1e-8)
    assert policy.variance == pytest.approx(reference[case]["variance"], abs=1e-12)


def test_one_period_gives_calderons_portfolio():
    covariance = [[0.086, 0.0541, 0.0032], [0.0541, 0.0567, 0.0053], [0.0032, 0.0053, 0.0438]]
    policy = Tree([{"mean": [1.0914, 1.3132, 1.2233], "covariance": covariance}]).solve(1.135, exactly=True)
    assert_allclose(policy.weights.loc[0], [0.54284945614, -0.185741454228, 0.642891998088], rtol=0, atol=1e-10)
    assert np.sqrt(policy.variance) == pytest.approx(0.1883085493216337, abs=1e-12)
    assert policy.discrete_risk == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("cash", [None, 1.02])
@pytest.mark.parametrize("seed", range(8))
def test_random_trees_agree_with_a_dense_system_and_keep_every_budget(seed, cash):
    nodes = random_nodes(seed, size=2 + seed % 3, depth=3 if seed % 3 == 0 else 2, ragged=seed % 2)
    policy = Tree(nodes).solve(1.25, exactly=True, cash=cash)
    nodes = with_cash(nodes, cash) if cash else nodes
    money, variance = dense_kkt(nodes, 1.25)
    assert_allclose(policy.money, money, rtol=0, atol=1e-8)
    assert (policy.mean, policy.variance) == pytest.approx((1.25, variance), abs=1e-10)

    held = policy.money.to_numpy()
    arriving = [1, *(node["gross_return"] @ held[node["parent"]] for node in nodes[1:])]
    assert_allclose(held.sum(axis=1), arriving, rtol=0, atol=1e-12)
    assert_allclose(policy.wealth, arriving, rtol=0, atol=1e-12)
    assert_allclose(policy.weights.mul(arriving, axis=0), held, atol=1e-12)
    leaves = [(node, row) for node, row in zip(nodes, money, strict=True) if "mean" in node]
    continuous = sum(node["probability"] * row @ node["covariance"] @ row for node, row in leaves)
    assert (policy.continuous_risk, policy.discrete_risk) == pytest.approx((continuous, variance - continuous))


@pytest.mark.parametrize("terms", [{}, {"cash": 1.01}, {"long_only": True}])
@pytest.mark.parametrize("branch_covariance", [False, True])
def test_simulated_final_wealth_has_the_stated_mean_and_variance(branch_covariance, terms):
    nodes = random_nodes(3, branch_covariance=branch_covariance)
    policy = Tree(nodes).solve(1.14 if "long_only" in terms else 1.2, **terms)
    final = simulate(with_cash(nodes, 1.01) if "cash" in terms else nodes, policy, 400_000, seed=1)
    assert abs(final.mean() - policy.mean) < 4 * final.std() / np.sqrt(len(final))
    squares = (final - policy.mean) ** 2
    assert abs(squares.mean() - policy.variance) < 4 * squares.std() / np.sqrt(len(final))


@pytest.mark.parametrize("cash", [None, 1.02])
@pytest.mark.parametrize("seed", range(4))
def test_a_covariance_within_branches_equals_the_tree_expanded_into_points(seed, cash):
    nodes = random_nodes(seed, size=2, branch_covariance=True)
    points, origins = expanded(nodes)
    policy, spelled_out = (Tree(each).solve(1.3, exactly=True, cash=cash) for each in (nodes, points))
    surprise = spelled_out.wealth.to_numpy() - policy.wealth.to_numpy()[origins]
    followed = policy.money.to_numpy()[origins] + surprise[:, None] * policy.slope.to_numpy()[origins]
    assert_allclose(spelled_out.money, followed, rtol=0, atol=1e-10)
    assert policy.variance == pytest.approx(dense_kkt(with_cash(points, cash) if cash else points, 1.3)[1], abs=1e-10)
    assert policy.continuous_risk == pytest.approx(spelled_out.continuous_risk, abs=1e-12)


def test_the_frontier_starts_at_the_least_risk_and_a_lower_target_is_at_least():
    nodes = random_nodes(5)
    tree = Tree(nodes)
    parabola = np.polyfit([1, 1.2, 1.4], [dense_kkt(nodes, mean)[1] for mean in (1, 1.2, 1.4)], 2)
    least = -parabola[1] / (2 * parabola[0])
    frontier = tree.frontier([least + 0.2, least - 0.1, least + 0.1])
    assert_allclose(frontier["mean"], [least, least + 0.1, least + 0.2], atol=1e-9)
    assert_allclose(frontier["variance"], np.polyval(parabola, frontier["mean"]), atol=1e-10)
    assert tree.solve().mean == tree.solve(least - 0.1).mean == pytest.approx(least)
    assert tree.solve(least - 0.1, exactly=True).mean == pytest.approx(least - 0.1)


def chain(periods, mean, covariance):
    step = {"probability": 1.0, "gross_return": mean, "branch_covariance": covariance}
    nodes = [{}, *({"parent": number, **step} for number in range(periods - 1))]
    nodes[-1] |= {"mean": mean, "covariance": covariance}
    return Tree(nodes)


@pytest.mark.parametrize(("periods", "premium", "variance"), [(4, 0.05, 0.04), (250, 1e-5, 1e-6), (60, 0.05, 0.002)])
def test_independent_periods_with_cash_follow_the_closed_form_to_the_last_digits(periods, premium, variance):
    """With a squared Sharpe ratio θ² a period, the variance is (ρ − R^n)²/((1 + θ²)^n − 1)."""
    tree, sure = chain(periods, [1.001 + premium], [[variance]]), 1.001**periods
    expected = 0.1**2 / ((1 + premium**2 / variance) ** periods - 1)
    assert tree.solve(sure + 0.1, cash=1.001).variance == pytest.approx(expected, rel=1e-8, abs=1e-28)
    assert tree.solve(cash=1.001).mean == pytest.approx(sure, rel=1e-12)


@pytest.mark.parametrize(
    ("module", "threshold", "value"),
    [(scenarios, "_GROUP_ENTRIES", 70), (scenarios, "_MANY_ENTRIES", 0), (recursion, "_MANY_NODES", 0)],
)
def test_the_paths_for_large_trees_give_the_same_answer(monkeypatch, module, threshold, value):
    nodes = random_nodes(2, depth=3, ragged=True)
    monkeypatch.setattr(module, threshold, value)
    assert_allclose(Tree(nodes).solve(1.3, exactly=True).money, dense_kkt(nodes, 1.3)[0], rtol=0, atol=1e-9)


def test_never_rebalancing_has_the_moments_of_the_compounded_paths():
    nodes = random_nodes(1, size=2, branch_covariance=True)
    points, _ = expanded(nodes)
    grown, mean, second = [np.ones(2)], 0, 0
    for node in points[1:]:
        grown.append(grown[node["parent"]] * node["gross_return"])
        if "mean" in node:
            final = grown[-1] * node["mean"]
            mean += node["probability"] * final
            second += node["probability"] * (
                np.outer(final, final) + np.outer(grown[-1], grown[-1]) * node["covariance"]
            )
    single = read_nodes(nodes).as_one_period()
    assert_allclose(single.gross[1], mean)
    assert_allclose(single.covariances[0], second - np.outer(mean, mean))


def test_assets_with_one_mean_reach_only_that_mean():
    tree = chain(2, [1.1, 1.1], [[0.04, 0], [0, 0.01]])
    assert_allclose(tree.solve(1.15).weights, [[0.2, 0.8]] * 2)
    with pytest.raises(StrategyError, match=r"1\.3 is out of reach.* 1\.21$"):
        tree.solve(1.3)


def test_a_node_with_too_few_children_is_named():
    nodes = random_nodes(0, branch_covariance=True)
    for node in nodes:
        if node["parent"] == 1:
            del node["branch_covariance"]
    with pytest.raises(StrategyError, match=r"node 1 is singular.*as many children as assets"):
        Tree(nodes).solve(1.2, cash=1.01)


@pytest.mark.parametrize("copy", [[0, 0, 1], [0, 1, 0], [1, 0, 0]])
def test_a_copied_asset_is_singular_but_solves_long_only(copy):
    mean, covariance = np.array([1.05, 1.08]), np.array([[0.031, 0.007], [0.007, 0.053]])
    tree = chain(1, mean[copy], covariance[np.ix_(copy, copy)])
    with pytest.raises(StrategyError, match="node 0 is singular"):
        tree.solve(1.07)
    assert tree.solve(1.07, long_only=True).variance == pytest.approx(chain(1, mean, covariance).solve(1.07).variance)


def test_a_sure_gain_is_refused():
    with pytest.raises(StrategyError, match=r"node 0.*sure gain"):
        chain(1, [1.05, 1.08], [[0.04, 0.04], [0.04, 0.04]]).solve(1.2)
