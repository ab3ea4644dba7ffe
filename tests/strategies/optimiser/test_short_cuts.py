"""Each quick way gives the plain way's answer."""

import numpy as np
import pandas as pd
import pytest

from strategies import EnhancedIndex, MinTrackingError, MinVariance, Window
from strategies.optimiser import Quadratic, inverses, minimise, polyhedral, solve
from strategies.risk import leave_one_out
from tests.strategies.problems import general_solver
from tests.strategies.windows import market, window


def awkward_window(seed, bars, size):
    """With a near twin, a fund that hardly moves, and one wild day."""
    (returns, index), rng = market(seed, bars, size), np.random.default_rng(seed)
    returns.iloc[:, 1] = returns.iloc[:, 0] + rng.normal(0, 10.0 ** -(3 + seed % 4), bars)
    returns.iloc[:, 2] = rng.normal(1e-4, 1e-5, bars)
    returns.iloc[bars // 2] += rng.normal(0, 0.2, size) * (seed % 2) * (np.arange(size) > 2)
    return Window.from_returns(returns, benchmark=index)


@pytest.mark.parametrize("seed", range(5))
def test_a_block_is_solved_through_the_whole_factor(seed):
    rng = np.random.default_rng(seed)
    matrix = np.cov(rng.standard_normal((60, 150)))
    places = np.sort(rng.permutation(60)[: 59 - seed])
    inverse = inverses.invert_block(matrix, places, inverses.invert(matrix))
    assert isinstance(inverse, inverses.SubmatrixInverse)
    for right in (rng.standard_normal(len(places)), rng.standard_normal((len(places), 3))):
        np.testing.assert_allclose(inverse.solve(right), np.linalg.solve(matrix[places][:, places], right), atol=1e-11)


@pytest.mark.parametrize("seed", range(8))
def test_pivoting_through_the_whole_factor_gives_the_active_set_solvers_weights_from_any_start(monkeypatch, seed):
    history, rule = awkward_window(seed, 600, 90), MinTrackingError(long_only=False, max_weight=0.04)
    objective, limits = rule.tracking_variance(history), rule.constraints(history)
    pivoted = minimise(objective, limits)
    assert 0 < np.count_nonzero(pivoted == 0.04) < 13
    for start in (pivoted, pivoted[::-1]):
        assert np.array_equal(minimise(objective, limits, Window(history.sample, start)), pivoted)
    monkeypatch.setattr(polyhedral, "_PIVOT_FROM", 100)
    np.testing.assert_allclose(pivoted, minimise(objective, limits), rtol=0, atol=1e-7)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("bars", "size"), [(252, 20), (120, 100), (400, 150)])
def test_single_precision_leaves_five_digits_of_the_forecast_and_changes_no_weight(monkeypatch, seed, bars, size):
    def decided():
        budget = EnhancedIndex(max_tracking_error=0.08, calibrate=True)
        rules = MinTrackingError(long_only=False), MinVariance(), budget
        return [rule.decide(awkward_window(seed, bars, size)) for rule in rules]

    quick = decided()
    monkeypatch.setattr(leave_one_out, "_NEAR_ONE", 0.0)
    for ours, plain in zip(quick, decided(), strict=True):
        assert ours.diagnostics == pytest.approx(plain.diagnostics, rel=1e-5)
        assert np.array_equal(ours.weights, plain.weights)


@pytest.mark.parametrize("keys", [{}, {"long_only": False, "max_leverage": 1.05}])
def test_limits_may_be_edited_between_solves_and_no_other_date_sees_it(keys):
    history, rule = window(), MinVariance(**keys)
    objective = Quadratic(history.covariance.to_numpy(), np.zeros(8))
    limits = rule.constraints(history)
    before = minimise(objective, limits)
    for ceiling in (before.max() / 2, 1.0):
        limits.upper[before.argmax()] = ceiling
        limits.rows[0].coefficients[0] *= 0.9
        np.testing.assert_allclose(minimise(objective, limits), general_solver(objective, limits), atol=1e-6)
    assert np.array_equal(minimise(objective, rule.constraints(history)), before)


@pytest.mark.parametrize("size", [20, 120, 240])
@pytest.mark.parametrize("keys", [{}, {"long_only": False}, {"max_weight": 0.1, "group_bounds": {"*": (0.3, 0.35)}}])
def test_the_appetite_that_is_solved_for_is_the_one_that_a_search_finds(monkeypatch, size, keys):
    returns = market(size, 300, size)[0]
    groups = pd.Series([f"G{place % 3}" for place in range(size)], returns.columns)
    history = Window.from_returns(returns, benchmark_weights=pd.Series(1.0, returns.columns), groups=groups)
    rule = EnhancedIndex(max_tracking_error=0.03, **keys)
    with monkeypatch.context() as patch:
        patch.delattr(solve, "_meet_cap")
        solved = rule.decide(history)

    monkeypatch.setattr(solve, "solve_to_cap", lambda *_: None)
    searched = rule.decide(history)
    np.testing.assert_allclose(solved.weights, searched.weights, rtol=0, atol=1e-10)
    assert solved.diagnostics["xi"] == pytest.approx(searched.diagnostics["xi"], rel=1e-8)
