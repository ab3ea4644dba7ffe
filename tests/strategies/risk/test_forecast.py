"""Forecasts that allow for the fit, and budgets that are calibrated to them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pytest

from strategies import (
    EnhancedIndex,
    EqualWeight,
    FrontierTracker,
    KanZhou,
    MeanVariance,
    MinTrackingError,
    MinVariance,
    StrategyError,
    Window,
)
from strategies.risk import forecast_tracking_error
from tests.strategies.windows import frame, market, window


def known_market(seed, bars, size):
    """A window on half of an index's stocks, and the true annual tracking error and volatility of weights on them."""
    rng = np.random.default_rng(seed)
    loadings = np.column_stack([rng.normal(0.01, 0.002, 2 * size), rng.normal(0, 0.003, (2 * size, 3))])
    own, index = rng.uniform(0.01, 0.02, 2 * size), rng.dirichlet(np.full(2 * size, 2.0))
    returns = rng.standard_normal((bars, 4)) @ loadings.T + rng.standard_normal((bars, 2 * size)) * own
    assets = frame(returns[:, :size])

    def truth(weights):
        held = np.concatenate([weights, np.zeros(size)])
        risks = (np.sqrt(252 * (np.sum((w @ loadings) ** 2) + np.sum((w * own) ** 2))) for w in (held - index, held))
        return dict(zip(("tracking_error", "volatility"), risks, strict=True))

    return Window.from_returns(assets, benchmark=pd.Series(returns @ index, assets.index)), truth


def true_over(figure, risk, rule, bars, size):
    ratios = []
    for seed in range(6):
        history, truth = known_market(seed, bars, size)
        target = rule.decide(history)
        ratios.append(truth(target.weights)[risk] / target.diagnostics[f"{figure}_{risk}"])
    return np.mean(ratios)


@pytest.mark.parametrize(
    ("rule", "risk"),
    [
        (MinTrackingError(long_only=False), "tracking_error"),
        (MinVariance(), "volatility"),
        (MinVariance(), "tracking_error"),
    ],
)
def test_the_forecast_is_what_refitting_without_each_bar_gives(rule, risk):
    returns, index = market(bars=40)
    left_out = pd.Series(
        {day: returns.loc[day] @ rule(Window.from_returns(returns.drop(day), benchmark=index)) for day in returns.index}
    )
    expected = (left_out - index * (risk == "tracking_error")).std() * 252**0.5
    assert rule(window(bars=40)).attrs["diagnostics"][f"predicted_{risk}"] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("covariance", ["sample", "ledoit_wolf", "nonlinear", "ewma", "diagonal", "factor", "replica"])
@pytest.mark.parametrize(("bars", "size"), [(120, 60), (60, 150)])
def test_the_forecast_is_near_the_truth_for_every_estimator(covariance, bars, size):
    assert 0.75 < true_over("predicted", "tracking_error", MinTrackingError(covariance=covariance), bars, size) < 1.3


@pytest.mark.parametrize(
    ("rule", "risk"),
    [
        (MinTrackingError(max_assets=15, covariance="sample", effort=0.01), "tracking_error"),
        (EnhancedIndex(max_tracking_error=0.025), "tracking_error"),
        (MinVariance(max_tracking_error=0.04), "tracking_error"),
        (FrontierTracker(criterion_weights=(1, 5, 0)), "tracking_error"),
        (MeanVariance(max_volatility=0.15), "volatility"),
    ],
)
def test_the_fitted_figure_flatters_and_the_forecast_does_not(rule, risk):
    assert true_over("fitted", risk, rule, 120, 60) > 1.3
    assert 0.75 < true_over("predicted", risk, rule, 120, 60) < 1.3


@pytest.mark.parametrize(
    ("make", "risk", "budget"),
    [
        (EnhancedIndex, "tracking_error", 0.05),
        (partial(EnhancedIndex, max_assets=20, effort=0.01), "tracking_error", 0.045),
        (partial(MinVariance, long_only=False), "tracking_error", 0.06),
        (partial(MeanVariance, cash=True), "volatility", 0.1),
    ],
)
def test_a_calibrated_budget_bounds_the_forecast_and_a_plain_one_warns(make, risk, budget):
    history = known_market(1, 100, 50)[0]
    plain, calibrated = (make(**{f"max_{risk}": budget}, calibrate=choice) for choice in (False, True))
    assert plain.budgets() == calibrated.budgets() == {risk: budget}
    target = calibrated.decide(history)
    assert 0.9 * budget <= target.diagnostics[f"predicted_{risk}"] <= budget and not target.notes
    (note,) = plain.decide(history).notes
    assert f"`max_{risk}`" in note.detail and "`calibrate = true`" in note.detail


def test_a_calibrated_budget_out_of_reach_gives_the_closest_tracker_and_a_warning():
    history = known_market(0, 100, 50)[0]
    closest = MinTrackingError().decide(history).diagnostics["predicted_tracking_error"]
    for rule in (EnhancedIndex, MinTrackingError):
        target = rule(max_tracking_error=0.02, calibrate=True).decide(history)
        assert target.diagnostics["predicted_tracking_error"] <= 1.05 * closest
        assert [note.code for note in target.notes] == ["max_tracking_error_unmet"]


@pytest.mark.parametrize("rule", [MinTrackingError, MinVariance, partial(MinTrackingError, max_assets=4, effort=0.1)])
def test_a_calibrated_budget_far_out_of_reach_still_gives_a_portfolio(rule):
    history = known_market(0, 100, 8)[0]
    closest = MinTrackingError(max_assets=getattr(rule(), "max_assets", None)).decide(history)
    target = rule(max_tracking_error=0.005, calibrate=True).decide(history)
    assert target.diagnostics["predicted_tracking_error"] <= 1.1 * closest.diagnostics["predicted_tracking_error"]
    assert [note.code for note in target.notes] == ["max_tracking_error_unmet"]


def test_a_calibrated_volatility_far_out_of_reach_gives_about_the_least():
    history = known_market(0, 100, 8)[0]
    found, least = (
        rule.decide(history).diagnostics["predicted_volatility"]
        for rule in (MeanVariance(max_volatility=0.01, calibrate=True), MinVariance())
    )
    assert found == pytest.approx(least, rel=0.05)


def test_a_trial_cap_beyond_the_allowed_turnover_is_not_taken_for_a_broken_limit():
    history = replace(known_market(0, 100, 30)[0], held=np.append(np.full(5, 0.2), np.zeros(25)))
    plain = MinTrackingError(max_turnover=0.1).decide(history)
    budget = 1.01 * plain.diagnostics["predicted_tracking_error"]
    target = MinTrackingError(max_turnover=0.1, max_tracking_error=budget, calibrate=True).decide(history)
    np.testing.assert_allclose(target.weights, plain.weights, atol=1e-7)
    assert not target.notes
    (note,) = (
        MinTrackingError(max_turnover=0.1, max_weight=0.1, max_tracking_error=0.5, calibrate=True).decide(history).notes
    )
    assert "can mend" in note.detail


def test_calibration_blames_other_limits_with_the_users_own_budget():
    rule = MinTrackingError(max_assets=2, max_weight=0.4, max_tracking_error=0.02, calibrate=True)
    with pytest.raises(StrategyError, match=r"the 2\.00% cap"):
        rule.decide(known_market(0, 100, 8)[0])


def test_a_tilt_under_the_factor_model_is_forecast_as_refitting_without_each_bar_shows():
    rng, rule, ratios = np.random.default_rng(0), EnhancedIndex(xi=0.002, long_only=False), []
    for _ in range(3):
        returns = frame(rng.normal(0, 0.01, (80, 1)) + 0.01 * rng.standard_t(3, (80, 40)))
        index = pd.Series(1 / 40, returns.columns)
        left_out = [
            returns.loc[day] @ (rule(Window.from_returns(returns.drop(day), benchmark_weights=index)) - index)
            for day in returns.index
        ]
        found = rule(Window.from_returns(returns, benchmark_weights=index)).attrs["diagnostics"]
        ratios.append(found["predicted_tracking_error"] / (np.std(left_out, ddof=1) * 252**0.5))
    assert np.mean(ratios) == pytest.approx(1, abs=0.06)


@pytest.mark.parametrize("budget", [0.0003, 0.003])
def test_a_tilt_that_the_window_cannot_see_is_still_forecast(budget):
    assert 0.7 < true_over("predicted", "tracking_error", EnhancedIndex(max_tracking_error=budget), 30, 70) < 1.35


@pytest.mark.parametrize("keys", [{"max_turnover": 0.02}, {"turnover_penalty": 3}])
def test_holdings_that_turnover_keeps_in_place_are_not_taken_for_a_fit(keys):
    history, truth = known_market(0, 40, 70)
    target = MinTrackingError(**keys).decide(replace(history, held=np.full(70, 1 / 70)))
    assert 0.6 < truth(target.weights)["tracking_error"] / target.diagnostics["predicted_tracking_error"] < 1.35


def test_calibration_leaves_alone_a_cap_that_does_not_bind_and_needs_a_budget():
    loose = MinVariance(max_tracking_error=0.2, calibrate=True)
    np.testing.assert_allclose(loose(window()), MinVariance()(window()))
    with pytest.raises(StrategyError, match="no effect without a budget"):
        EnhancedIndex(xi=0.1, calibrate=True)


def test_any_weights_get_the_allowance_as_far_as_they_share_the_targets_bets():
    history = known_market(0, 100, 60)[0]
    target, sample = MinTrackingError(exclude=["A003"]).decide(history), history.sample
    equal = EqualWeight().decide(history).weights
    rows = np.array([target.weights, target.weights.round(4), equal, np.zeros(60)])
    predicted = target.diagnostics["predicted_tracking_error"]
    expected = [predicted, predicted, sample.tracking_error(equal), history.benchmark.std() * 252**0.5]
    np.testing.assert_allclose(forecast_tracking_error(sample, rows, target), expected, rtol=0.01)
    assert forecast_tracking_error(sample, target.weights, target) == pytest.approx(predicted, rel=1e-12)


@pytest.mark.parametrize("rule", [EnhancedIndex(), MinTrackingError(covariance="factor"), MinVariance(long_only=True)])
@pytest.mark.parametrize("bars", [3, 5, 12, 20])
def test_a_short_window_gives_a_forecast_of_the_right_order(rule, bars):
    for seed in range(24):
        history, truth = known_market(seed, bars, (3, 8, 30)[seed % 3])
        target = rule.decide(history)
        assert 0.1 < target.diagnostics["predicted_tracking_error"] / truth(target.weights)["tracking_error"] < 5


def test_an_exact_fit_of_very_many_assets_is_forecast_near_the_truth():
    history, truth = known_market(0, 60, 10_000)
    target = MinTrackingError(covariance="ewma").decide(history)
    assert 0.7 < truth(target.weights)["tracking_error"] / target.diagnostics["predicted_tracking_error"] < 1.35


@pytest.mark.parametrize(
    ("rule", "risk"),
    [
        (MinVariance(covariance="nonlinear"), "volatility"),
        (MinVariance(covariance="nonlinear", long_only=True), "volatility"),
        (MinTrackingError(covariance="nonlinear", long_only=False), "tracking_error"),
        (EnhancedIndex(covariance="nonlinear", max_tracking_error=0.08), "tracking_error"),
    ],
)
@pytest.mark.parametrize(("bars", "size"), [(120, 60), (81, 80), (60, 150)])
def test_the_forecast_with_nonlinear_shrinkage_is_near_the_truth(rule, risk, bars, size):
    assert 0.8 < true_over("predicted", risk, rule, bars, size) < 1.2


@pytest.mark.parametrize("covariance", ["sample", "ledoit_wolf", "nonlinear"])
def test_the_fully_invested_rules_forecast_is_near_the_truth(covariance):
    rule = KanZhou(rule="fully_invested", covariance=covariance)
    assert 0.8 < true_over("predicted", "tracking_error", rule, 120, 60) < 1.2
