import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from strategies import StrategyError, Tree
from strategies.tree.limits import NodeLimits
from strategies.tree.nodes import read_nodes
from strategies.tree.program import TreeProgram
from strategies.tree.recursion import recurse
from tests.strategies.tree.trees import general_solver, random_nodes, with_cash


@pytest.mark.parametrize(("target", "exactly"), [(1.2, True), (1.2, False), (0.9, False), (None, False)])
@pytest.mark.parametrize("cash", [None, 1.02])
@pytest.mark.parametrize("branch_covariance", [False, True])
def test_the_program_with_slack_limits_equals_the_recursion(branch_covariance, cash, target, exactly):
    tree = read_nodes(random_nodes(4, branch_covariance=branch_covariance))
    tree = tree.with_cash(cash) if cash else tree
    slack = NodeLimits(np.full(3, -90.0), np.full(3, 90.0), np.zeros(3), ((np.eye(3)[0], -80, 80),), 200, 300, 300)
    free = recurse(tree)
    expected = free.money(free.aim(target, exactly))
    assert slack.allow(tree, expected)
    assert_allclose(
        TreeProgram(tree, slack, free.carry, np.zeros(tree.size)).solve(target, exactly), expected, atol=2e-6
    )


LIMITS = [
    ({"long_only": True}, lambda money, total: [money >= 0]),
    ({"min_weight": -0.2, "max_weight": 0.7}, lambda money, total: [money >= -0.2 * total, money <= 0.7 * total]),
    ({"max_leverage": 1.3}, lambda money, total: [cp.norm1(money) <= 1.3 * total]),
    ({"long_only": True, "max_leverage": 1, "cash": 1.02}, lambda money, total: [money >= 0, cp.sum(money) <= total]),
]


@pytest.mark.parametrize(("terms", "limits"), LIMITS)
def test_binding_limits_agree_with_a_general_solver_up_to_the_highest_mean(terms, limits):
    nodes = random_nodes(1, depth=1)
    tree, nodes = Tree(nodes), with_cash(nodes, 1.02) if "cash" in terms else nodes
    highest = general_solver(nodes, np.inf, limits, 3)[1]
    money, variance = general_solver(nodes, highest - 0.01, limits, 3)
    policy = tree.solve(highest - 0.01, **terms)
    assert not policy.exact
    assert_allclose(policy.money, money, atol=1e-5)
    assert policy.variance == pytest.approx(variance, rel=1e-6)

    assert tree.frontier([highest + 0.1, 9], **terms)["mean"].iloc[1:].tolist() == pytest.approx([highest])
    for gap in (-1e-7, 0, 1e-9):
        assert tree.solve(highest + gap, **terms).mean == pytest.approx(highest, abs=1e-6)
    with pytest.raises(StrategyError, match=f"out of reach: the nearest within it is {str(highest)[:5]}"):
        tree.solve(highest + 1e-4, **terms)


def test_exactly_below_the_lowest_mean_names_the_lowest():
    tree = Tree([{"mean": [1.05, 1.08], "covariance": np.eye(2) / 25}])
    with pytest.raises(StrategyError, match=r"nearest within it is 1\.05$"):
        tree.solve(1.01, exactly=True, long_only=True)


def test_limits_that_leave_no_policy_say_so():
    with pytest.raises(StrategyError, match="no policy meets the limits"):
        Tree(random_nodes(0)).solve(1.1, max_weight=0.2)


@pytest.mark.parametrize(("target", "exactly"), [(1.16, False), (1.16, True), (1.05, True), (None, False)])
@pytest.mark.parametrize("terms", [{}, {"cash": 1.02}, {"min_weight": -0.5, "max_weight": 0.9}])
def test_each_budget_pays_for_its_trades_and_no_more(terms, target, exactly):
    nodes = random_nodes(2, branch_covariance=True)
    policy = Tree(nodes).solve(target, exactly=exactly, cost_bps=50, holdings={0: 0.9, 1: 0.1}, **terms)
    nodes, money = with_cash(nodes, 1.02) if "cash" in terms else nodes, policy.money.to_numpy()
    for number, node in enumerate(nodes):
        before = node["gross_return"] * money[node["parent"]] if number else np.array([0.9, 0.1, 0])
        cost = 0.005 * np.abs(money[number, :3] - before[:3]).sum()
        assert money[number].sum() == pytest.approx(before.sum() - cost, abs=1e-7)
    if target is not None:
        assert policy.mean == pytest.approx(target, abs=1e-7)


def test_costs_give_nearly_the_optimum_of_the_exact_problem():
    """Two assets and one branching, so a search over each node's weight can settle the costs exactly."""
    nodes = random_nodes(6, size=2, depth=1)

    def moments(weights):
        def invest(before, weight):
            split, total = np.array([weight, 1 - weight]), before.sum()
            for _ in range(12):
                total = before.sum() - 0.005 * np.abs(total * split - before).sum()
            return total * split

        root, mean, second = invest(np.array([0.5, 0.5]), weights[0]), 0, 0
        for node, weight in zip(nodes[1:], weights[1:], strict=True):
            money = invest(root * node["gross_return"], weight)
            mean += node["probability"] * node["mean"] @ money
            second += node["probability"] * (money @ node["covariance"] @ money + (node["mean"] @ money) ** 2)
        return mean, second - mean**2

    tree = Tree(nodes)
    target = tree.solve().mean + 0.03
    policy = tree.solve(target, cost_bps=50, holdings={0: 0.5, 1: 0.5})
    assert moments(policy.weights[0].to_numpy()) == pytest.approx((policy.mean, policy.variance), abs=1e-7)
    floor = {"type": "ineq", "fun": lambda weights: moments(weights)[0] - target}
    best = minimize(lambda w: moments(w)[1], tree.solve(target).weights[0], constraints=floor, tol=1e-10).fun
    assert tree.solve(target).variance < policy.variance < best * 1.002
