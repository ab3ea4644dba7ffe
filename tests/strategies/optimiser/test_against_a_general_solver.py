from types import SimpleNamespace

import numpy as np
import pytest

from strategies.errors import InfeasibleError
from strategies.optimiser import Quadratic, best_return, minimise, polyhedral
from strategies.optimiser.equalities import SingularError
from tests.strategies.problems import cap_above_least, general_solver, random_problem, shortfall

# On these DAQP alone called feasible limits infeasible, cycled, or broke a limit.
ONCE_WRONG = [30, 32, 44, 208, 292, 362, 916, 1288]


def solvable(seeds, **keys):
    """The problems that have one answer, with it. Each refusal is checked on the way."""
    found = []
    for seed in seeds:
        objective, limits, *rest = random_problem(seed, **keys)
        try:
            found.append((seed, minimise(objective, limits), objective, limits, *rest))
        except InfeasibleError:
            assert general_solver(objective, limits) is None, seed
        except SingularError:
            assert np.linalg.matrix_rank(objective.matrix) < len(objective.vector), seed
    assert len(found) > len(seeds) / 2
    return found


@pytest.fixture(scope="module")
def problems():
    return solvable([*range(100, 190), *ONCE_WRONG]) + solvable(range(8), sizes=(90,))


def test_limits_hold_and_the_objective_matches(problems):
    for seed, weights, objective, limits, *_ in problems:
        assert limits.violation(weights) <= 1e-8, seed
        assert abs(shortfall(objective, weights, general_solver(objective, limits))) <= 1e-6, seed


def test_a_warm_start_changes_nothing(problems):
    for seed, weights, objective, limits, held, *_ in problems:
        assert minimise(objective, limits, SimpleNamespace(held=held)) == pytest.approx(weights, abs=1e-9), seed


@pytest.mark.parametrize("pivot_from", [1, 10_000])
def test_pivoting_and_daqp_agree(problems, monkeypatch, pivot_from):
    monkeypatch.setattr(polyhedral, "_PIVOT_FROM", pivot_from)
    for seed, weights, objective, limits, *_ in problems:
        assert minimise(objective, limits) == pytest.approx(weights, abs=2e-8), seed


def test_risk_caps_from_just_above_the_least_to_slack():
    for seed, _, objective, limits, _, mean, tracking in solvable([*range(0, 40, 2), *ONCE_WRONG]):
        cap = cap_above_least(tracking, minimise(tracking, limits), seed)
        capped = limits.with_cap(cap)
        weights, best = minimise(objective, capped), best_return(mean, cap, limits)[0]
        assert max(capped.violation(weights), capped.violation(best)) <= 1e-8, seed
        assert shortfall(objective, weights, general_solver(objective, capped)) <= 1e-6, seed
        highest = mean @ general_solver(Quadratic(0 * objective.matrix, mean), capped)
        assert mean @ best >= highest - 1e-6 * np.abs(mean).max(), seed
