"""Loadings plus a diagonal give the answers of the array that they multiply out to."""

import gc
import tracemalloc
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy.optimize  # noqa: F401  Imported here, so that its memory is not counted below.

import backtest
from strategies import EnhancedIndex, MeanVariance, MinTrackingError, MinVariance, Replicate, Window
from strategies.errors import InfeasibleError
from strategies.optimiser import Quadratic, forms, minimise, pivoting, polyhedral
from strategies.optimiser.conic import solve_conic
from strategies.optimiser.forms import Factored
from strategies.optimiser.prices import first_prices, solve_by_prices
from strategies.sparse import model, replica
from tests.strategies.problems import general_solver, random_limits, shortfall
from tests.strategies.windows import market, window

GROUPS = {"active_group_bounds": {"*": (-0.01, 0.01)}}


def wide_window(size, bars=40, *, weights=False):
    (returns, index), rng = market(size, bars, size), np.random.default_rng(size)
    caps = pd.Series(rng.lognormal(0, 1, size), returns.columns)
    held = caps * rng.lognormal(0, 0.1, size)
    return Window.from_returns(
        returns,
        benchmark=None if weights else index,
        benchmark_weights=caps if weights else None,
        market_caps=caps,
        groups=pd.Series([f"G{place % 5}" for place in range(size)], returns.columns),
        holdings=held / held.sum(),
    )


def assert_as_with_arrays(monkeypatch, rule, **keys):
    tuned = rule.decide(wide_window(210, **keys))
    monkeypatch.setattr(forms, "_WIDE", np.inf)
    plain = rule.decide(wide_window(210, **keys))
    np.testing.assert_allclose(tuned.weights, plain.weights, rtol=0, atol=1e-7)
    assert tuned.diagnostics == pytest.approx(plain.diagnostics, rel=1e-3, abs=1e-7)


@pytest.mark.parametrize("covariance", ["sample", "ledoit_wolf", "ewma", "diagonal", "factor"])
@pytest.mark.parametrize(
    ("rule", "keys"),
    [
        (MinTrackingError, {}),
        (EnhancedIndex, {"max_tracking_error": 0.04, "turnover_penalty": 0.3} | GROUPS),
        (MinVariance, {"max_leverage": 1.3, "max_turnover": 0.2}),
        (MeanVariance, {"long_only": True, "max_tracking_error": 0.05}),
    ],
)
def test_every_estimator_gives_the_weights_and_forecast_of_its_array(monkeypatch, rule, keys, covariance):
    strategy = rule(covariance=covariance, **keys)
    assert isinstance(strategy.variance(wide_window(210)).form, Factored)
    assert_as_with_arrays(monkeypatch, strategy)


@pytest.mark.parametrize(
    ("rule", "weights"),
    [
        (Replicate(max_weight=0.015, exclude=["A001"], **GROUPS), True),
        (Replicate(max_weight=0.01, max_turnover=0.01), True),
        (MinTrackingError(exclude=["A001", "A002"], covariance="sample"), True),
        (MinTrackingError(max_assets=12, effort=0.01), True),
        (MinTrackingError(max_assets=12, effort=0.01), False),
        (EnhancedIndex(max_turnover=0.1, max_active_weight=0.01, **GROUPS), True),
    ],
)
def test_index_weights_and_searches_give_the_weights_of_the_array(monkeypatch, rule, weights):
    assert_as_with_arrays(monkeypatch, rule, weights=weights)


@pytest.mark.parametrize(
    "rule",
    [
        MinTrackingError(max_assets=12, effort=0.05),
        MinTrackingError(max_assets=30, min_position=0.01, long_only=False, max_leverage=1.1, effort=0.05, **GROUPS),
        EnhancedIndex(max_assets=25, max_tracking_error=0.1, effort=0.05),
    ],
)
def test_a_search_on_the_loadings_finds_the_assets_of_one_on_the_array(monkeypatch, rule):
    on_the_array = rule.decide(wide_window(210, weights=True)).weights
    monkeypatch.setattr(model, "LARGEST_ARRAY", 0)
    np.testing.assert_allclose(rule.decide(wide_window(210, weights=True)).weights, on_the_array, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    "rule",
    [
        MinTrackingError(max_assets=12, effort=0.05),
        MinTrackingError(covariance="replica", turnover_penalty=0.3),
        EnhancedIndex(max_assets=25, max_tracking_error=0.1, effort=0.05),
    ],
)
def test_the_replica_covariance_as_loadings_gives_the_weights_of_its_array(monkeypatch, rule):
    on_the_array = rule.decide(wide_window(210))
    monkeypatch.setattr(model, "LARGEST_ARRAY", 0)
    monkeypatch.setattr(replica, "_LARGEST_ARRAY", 0)
    on_the_loadings = rule.decide(wide_window(210))
    np.testing.assert_allclose(on_the_loadings.weights, on_the_array.weights, rtol=0, atol=1e-9)
    assert on_the_loadings.diagnostics == pytest.approx(on_the_array.diagnostics, rel=1e-4)


@pytest.mark.parametrize(("size", "weights"), [(2500, True), (5100, False)])
def test_a_search_among_thousands_builds_no_array_of_assets_by_assets(size, weights):
    rule = MinTrackingError(max_assets=10, effort=0.01)
    rule.decide(wide_window(210, weights=True))  # So that compiling is not counted.
    history = wide_window(size, weights=weights)
    tracemalloc.start()
    rule.decide(history)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * size**2 / 2


@pytest.mark.parametrize("rule", [Replicate(max_weight=0.002), MinTrackingError(exclude=["A001"]), EnhancedIndex()])
def test_no_array_of_assets_by_assets_is_built(rule):
    history = wide_window(2000, weights=True)
    tracemalloc.start()
    rule.decide(history)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 2000**2 / 2


def test_a_dates_arrays_are_freed_without_the_garbage_collector():
    history = wide_window(210, weights=True)
    returns = weakref.ref(history.sample.returns)
    gc.disable()
    try:
        MinTrackingError(exclude=["A001"]).decide(history)
        del history
        assert returns() is None
    finally:
        gc.enable()


def test_later_prices_change_no_digit_of_a_wide_target():
    prices = (1 + market(0, 130, 210)[0]).cumprod()
    prices["INDEX"] = prices.mean(axis=1)
    rules = {"tracker": MinTrackingError(), "enhanced": EnhancedIndex(covariance="factor", max_turnover=0.2)}
    whole, part = (backtest.run(prices[:end], rules, benchmark="INDEX", window=40).targets for end in (130, 100))
    known = whole[whole["date"] <= part["date"].max()].reset_index(drop=True)
    assert part["date"].nunique() > 1
    pd.testing.assert_frame_equal(known, part, check_exact=True)


def factored_problems(size=90):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        matrix = Factored(rng.normal(0.5, 1, (size, 3)), rng.uniform(0.1, 2, size))
        objective, limits = Quadratic(matrix, rng.normal(0, rng.choice([0.01, 3]), size)), random_limits(rng, size)[0]
        if (expected := general_solver(objective, limits)) is None:
            with pytest.raises(InfeasibleError):
                minimise(objective, limits)
        else:
            yield objective, limits, expected


def test_pivoting_and_clarabel_match_a_general_solver_on_loadings():
    problems = list(factored_problems())
    assert len(problems) > 6
    for objective, limits, expected in problems:
        for weights in (minimise(objective, limits), solve_conic(objective, limits)[0]):
            assert limits.violation(weights) <= 1e-8 and abs(shortfall(objective, weights, expected)) <= 1e-6


def test_prices_find_the_limits_that_bind():
    for objective, limits, _ in factored_problems():
        linear = replace(limits, distances=())
        program = polyhedral._program(objective, linear)
        binding = solve_by_prices(program, program.matrix, first_prices(program, program.matrix, None)).binding
        on_that_face = pivoting._on_face(program, binding)[0]
        np.testing.assert_allclose(on_that_face, minimise(objective, linear), atol=1e-6)


def test_the_matrix_of_a_wide_variance_is_still_an_array():
    history = window(bars=30, size=200)
    variance = MinVariance().variance(history)
    np.testing.assert_allclose(variance.matrix, history.returns.cov(), atol=1e-15)
    assert replace(variance, constant=1.0)(np.zeros(200)) == 1
