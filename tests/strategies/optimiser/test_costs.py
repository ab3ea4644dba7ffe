"""Objectives with a cost of trading, against a general cone solver."""

import warnings

import cvxpy as cp
import numpy as np
import pytest

from strategies.errors import InfeasibleError
from strategies.optimiser import (
    Cap,
    Constraints,
    Distance,
    Quadratic,
    Row,
    TradingCost,
    best_return,
    minimise,
    prices,
)
from strategies.optimiser.equalities import SingularError
from strategies.optimiser.forms import Factored
from tests.strategies.problems import general_solver, random_problem, shortfall


def random_cost(rng, held, scale=1.0):
    size = len(held)
    rate = rng.uniform(0, 1e-3, size) * rng.choice([0, 0.1, 1])
    impact = rng.uniform(0, 3e-3, size) * rng.choice([0, 1, 1]) * (rng.random(size) < 0.9)
    return TradingCost(held, rate, impact).times(scale)


@pytest.mark.parametrize("seed", range(40))
def test_the_least_with_costs_under_any_limits_is_the_general_solvers(seed):
    objective, limits, held, mean, _ = random_problem(seed)
    rng = np.random.default_rng(seed)
    objective = objective.rewarding(mean, rng.choice([0.003, 0.05, 0.3]), random_cost(rng, held))
    try:
        ours = minimise(objective, limits)
    except InfeasibleError:
        assert general_solver(objective, limits) is None
    except SingularError:
        assert np.linalg.eigvalsh(objective.matrix)[0] < 1e-15
    else:
        assert limits.violation(ours) <= 1e-8
        assert shortfall(objective, ours, general_solver(objective, limits)) <= 1e-6


def tilt_problem(seed):
    """An index, a factor model, alphas and costs, all annual, with some mix of limits."""
    rng = np.random.default_rng(seed)
    size = int(rng.choice([12, 40, 120]))
    index = rng.dirichlet(np.full(size, 3.0))
    matrix = Factored(rng.normal(0, 0.06, (size, 4)), rng.uniform(0.02, 0.1, size))
    form = matrix if seed % 2 else matrix.array
    cap = Cap(Quadratic(form, matrix @ index, index @ (matrix @ index)), rng.choice([0.02, 0.03]), 1, "tracking error")

    held = index * rng.lognormal(0, 0.2, size)
    held /= held.sum()
    rows = [Row(np.ones(size), 1.0, 1.0)]
    if rng.random() < 0.5:
        score = rng.normal(size=size)
        rows.append(Row(score, score @ index - 0.03, score @ index + 0.03))
    distances = [Distance(held, 0.3)] if rng.random() < 0.3 else []
    lower = index - rng.choice([1.0, 0.03]) if rng.random() < 0.3 else np.zeros(size)
    limits = Constraints(lower, index + rng.choice([1.0, 0.03]), tuple(rows), tuple(distances))
    return rng.normal(0, 0.03, size), random_cost(rng, held, scale=30), cap, limits, matrix, index


def by_cones(alpha, cost, cap, limits, matrix, index):
    weights = cp.Variable(len(alpha))
    active = weights - index
    traded = cp.abs(weights - cost.held)
    risk = cp.hstack([matrix.loadings.T @ active, cp.multiply(np.sqrt(matrix.own), active)])
    rules = [cp.norm2(risk / cap.annual) <= 1, weights >= limits.lower, weights <= limits.upper, cp.sum(weights) == 1]
    for coefficients, low, high in limits.rows[1:]:
        rules += [coefficients @ weights >= low, coefficients @ weights <= high]
    rules += [cp.sum(traded) <= limit for _, limit in limits.distances]
    earned = alpha @ weights - cost.rate @ traded - cost.impact @ cp.power(traded, 1.5)
    with warnings.catch_warnings(action="ignore"):
        problem = cp.Problem(cp.Maximize(100 * earned), rules)
        problem.solve("CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12, max_step_fraction=0.7)
    return weights.value


@pytest.mark.parametrize("seed", range(24))
def test_the_best_return_after_costs_within_a_budget_has_the_cone_solvers_weights(seed):
    alpha, cost, cap, limits, *_ = problem = tilt_problem(seed)
    weights, _ = best_return(alpha, cap, limits, cost=cost)
    np.testing.assert_allclose(weights, by_cones(*problem), rtol=0, atol=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_interior_point_solver_takes_over_where_the_prices_do_not_settle(monkeypatch, seed):
    alpha, cost, cap, limits, *_ = tilt_problem(seed)
    objective = cap.variance.rewarding(alpha, 0.02, cost)
    expected = minimise(objective, limits)
    monkeypatch.setattr(prices, "_MOST_STEPS", 0)
    np.testing.assert_allclose(minimise(objective, limits), expected, rtol=0, atol=1e-6)


def test_a_trade_is_made_only_as_far_as_it_pays():
    # Moving x from the second asset to the first changes the objective by 2x² − 0.4x + 2·rate·x.
    held = np.array([0.5, 0.5])
    limits = Constraints(np.zeros(2), np.ones(2), (Row(np.ones(2), 1.0, 1.0),))

    def traded_at(rate):
        cost = TradingCost(held, np.full(2, rate), np.zeros(2))
        return minimise(Quadratic(np.eye(2), np.array([0.6, 0.4]), cost=cost), limits)

    assert traded_at(0.1) == pytest.approx([0.55, 0.45], abs=1e-12)
    assert traded_at(0.21).tolist() == [0.5, 0.5]
