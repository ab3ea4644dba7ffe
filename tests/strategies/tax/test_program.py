"""The tax-aware optimiser against a general solver on every choice of sides."""

import itertools

import daqp
import numpy as np
import pytest

from strategies.errors import InfeasibleError
from strategies.optimiser import Constraints, Row
from strategies.risk.factors import FactorModel
from strategies.tax.program import Program
from strategies.tax.sides import solve


def random_program(seed, count=6, gamma=None):
    rng = np.random.default_rng(seed)
    gamma = gamma or rng.choice([2, 20, 200])
    index, held = rng.dirichlet(np.full(count, 3), 2)
    held *= rng.choice([0.9, 1, 1.1])
    loadings = np.column_stack([rng.uniform(0.1, 0.2, count), rng.normal(0, 0.06, (count, 2))]) * gamma**0.5
    risk = FactorModel(loadings, gamma * rng.uniform(0.01, 0.08, count), index, index @ loadings)
    rows = [Row(np.ones(count), 1.0, 1.0), Row(1.0 * (np.arange(count) < count / 2), 0.4, 0.55)][: 1 + seed % 2]
    limits = Constraints(np.zeros(count), np.full(count, 2 / count if seed % 3 else np.inf), tuple(rows))
    size, tax = held[:, None] * rng.dirichlet(np.ones(3), count), np.sort(rng.normal(0, 0.08, (count, 3)))
    return Program(risk, held, np.full(count, 5e-4), limits, np.arange(count).repeat(3), size.ravel(), tax.ravel())


def by_enumeration(program):
    """Purchases and sales by lot as the variables of a dense program."""
    count, risk, limits = len(program.held), program.risk, program.limits
    trade = np.hstack([np.eye(count), -np.eye(count)[:, program.asset]])
    covariance, active = risk.loadings @ risk.loadings.T + np.diag(risk.specific), program.held - risk.index_weights
    hessian = 2 * trade.T @ covariance @ trade + 1e-8 * np.eye(trade.shape[1])
    linear = (
        2 * active @ covariance @ trade + program.trading_cost @ np.abs(trade) + np.append(np.zeros(count), program.tax)
    )
    rows = np.vstack([np.eye(count), *(row.coefficients for row in limits.rows)])
    low = np.append(limits.lower, [row.low for row in limits.rows]) - rows @ program.held
    high = np.minimum(np.append(limits.upper, [row.high for row in limits.rows]), 9) - rows @ program.held
    costs = []
    for buys in map(np.array, itertools.product([0.0, 1.0], repeat=count)):
        most = np.concatenate([9 * buys, program.size * (1 - buys[program.asset]), high])
        _, cost, status, _ = daqp.solve(hessian, linear, rows @ trade, most, np.append(np.zeros(len(linear)), low))
        costs += [cost + active @ covariance @ active] * (status > 0)
    return min(costs)


@pytest.mark.parametrize("seed", range(60))
def test_it_is_within_a_basis_point_of_the_best_sides_and_its_bound_is_below_them(seed):
    program = random_program(seed)
    found, best = solve(program), by_enumeration(program)
    assert program.limits.violation(found.weights) < 1e-8
    assert found.bound <= best + 1e-7
    assert best - 1e-6 <= found.cost <= best + 1e-4


@pytest.mark.parametrize("seed", range(4))
def test_the_gap_is_small_on_hundreds_of_assets(seed):
    program = random_program(seed, 400, 200)
    found = solve(program)
    assert program.limits.violation(found.weights) < 1e-8
    assert 0 <= found.cost - found.bound < 1e-4


def test_limits_that_no_weights_meet_are_infeasible():
    program = random_program(0)
    limits = program.limits.with_row(Row(np.ones(6), 0.0, 0.5))
    with pytest.raises(InfeasibleError):
        solve(Program(**{key: getattr(program, key) for key in Program.__dataclass_fields__} | {"limits": limits}))
