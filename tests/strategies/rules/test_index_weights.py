"""Strategies that are given the index's weights, and the factor model that they use."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import backtest
from strategies import EnhancedIndex, FrontierTracker, MinTrackingError, Replicate, StrategyError, Window
from strategies.risk import RiskParts, forecast_tracking_error
from strategies.risk.factors import principal_components
from strategies.risk.index_risk import factor_model
from tests.strategies.windows import frame, names, outline

SIZE = 30
GROUPS = pd.Series(list("xyz") * 10, names(SIZE))
INDEX = pd.Series(0.85 ** np.arange(SIZE), names(SIZE)).pipe(lambda caps: caps / caps.sum())


def sectors(bars=400, seed=0):
    """Returns from a market factor, a factor for each group, and noise."""
    rng = np.random.default_rng(seed)
    common = rng.normal(0, 0.01, (bars, 1)) + np.tile(rng.normal(0, 0.008, (bars, 3)), 10)
    return frame(common + rng.normal(0, 0.01, (bars, SIZE)))


def true_error(weights):
    active = weights - INDEX
    return np.sqrt(252 * (0.008**2 * (active.groupby(GROUPS).sum() ** 2).sum() + 0.01**2 * (active**2).sum()))


def indexed(bars=400, **keys):
    return Window.from_returns(sectors(bars), **{"benchmark_weights": 100 * INDEX, "groups": GROUPS} | keys)


def with_a_young_leader(history, real):
    observed = np.ones(history.sample.returns.shape, dtype=bool)
    observed[: len(observed) - real, 0] = False
    return replace(
        history, sample=replace(history.sample, returns=history.sample.returns * observed, observed=observed)
    )


def test_a_window_scales_the_weights_and_takes_its_benchmark_from_them():
    history = indexed()
    pd.testing.assert_series_equal(history.benchmark_weights, INDEX)
    np.testing.assert_allclose(history.benchmark, sectors() @ INDEX)
    with pytest.raises(StrategyError, match="positive weight"):
        indexed(benchmark_weights=pd.Series({"elsewhere": 1.0}))


@pytest.mark.parametrize("bars", [20, 400])
@pytest.mark.parametrize("covariance", [None, "sample", "ledoit_wolf", "ewma", "diagonal", "factor", "replica"])
def test_with_no_limit_every_tracker_holds_the_index(covariance, bars):
    rule = MinTrackingError(**{"covariance": covariance} if covariance else {})
    np.testing.assert_allclose(rule(indexed(bars)), INDEX, atol=1e-8)


def test_replicate_spreads_exclusions_and_caps_pro_rata():
    history = Window.from_returns(sectors().iloc[:, :4], benchmark_weights=pd.Series([40, 30, 20, 10], names(4)))
    assert Replicate()(history).tolist() == pytest.approx([0.4, 0.3, 0.2, 0.1])
    assert Replicate()(history).attrs["diagnostics"]["predicted_tracking_error"] == pytest.approx(0, abs=1e-9)
    assert Replicate(exclude=["A001"], max_weight=0.46)(history).tolist() == pytest.approx([0.46, 0, 0.36, 0.18])
    with pytest.raises(StrategyError, match="benchmark_weights"):
        Replicate().check(outline())


def test_the_forecast_includes_what_the_priced_constituents_miss_of_the_series():
    missed = pd.Series(np.tile([0.001, -0.001], 200), sectors().index)
    found = Replicate()(indexed(benchmark=sectors() @ INDEX + missed)).attrs["diagnostics"]
    assert found["predicted_tracking_error"] == pytest.approx(0.001 * 252**0.5, rel=0.05)


def test_an_exclusion_is_solved_as_a_general_solver_does_and_beats_scaling_up():
    history, out = indexed(), names(SIZE)[:9:3]
    model, weights = factor_model(history.sample), cp.Variable(SIZE, nonneg=True)
    active = weights - INDEX.to_numpy()
    risk = cp.sum_squares(model.loadings.T @ active) + model.specific @ cp.square(active)
    cp.Problem(cp.Minimize(1e6 * risk), [cp.sum(weights) == 1, weights[:9:3] == 0]).solve("CLARABEL")
    found = MinTrackingError(exclude=out)(history)
    np.testing.assert_allclose(found, weights.value, atol=1e-6)
    assert found.attrs["diagnostics"]["fitted_tracking_error"] ** 2 == pytest.approx(252 * risk.value)
    assert found.attrs["diagnostics"]["predicted_tracking_error"] == pytest.approx(true_error(found), rel=0.15)
    assert true_error(found) < 0.85 * true_error(Replicate(exclude=out)(history))


@pytest.mark.parametrize("keys", [{}, {"max_assets": 20, "effort": 0.01}])
def test_active_limits_centre_on_the_index_and_not_on_market_caps(keys):
    rule = EnhancedIndex(max_active_weight=0.01, active_group_bounds={"*": (-0.005, 0.005)}, xi=1, **keys)
    rule.check(outline(SIZE, groups=frozenset("xyz"), has_benchmark_weights=True))
    active = rule(indexed(market_caps=pd.Series(1.0, names(SIZE)))) - INDEX
    assert active.abs().max() == pytest.approx(0.01)
    assert active.groupby(GROUPS).sum().abs().max() == pytest.approx(0.005)


def test_active_limits_that_cannot_be_met_name_the_cause():
    with pytest.raises(StrategyError, match="max_active_weight needs market caps"):
        MinTrackingError(max_active_weight=0.01).check(outline())
    with pytest.raises(StrategyError, match=r"'A000' is 15\.12% of the index"):
        MinTrackingError(max_active_weight=0.01, max_weight=0.12)(indexed())


@pytest.mark.parametrize("real", [0, 20])
def test_a_large_constituent_that_has_just_listed_is_held_with_its_groups_risk(real):
    history = with_a_young_leader(indexed(), real)
    for rule in (MinTrackingError(max_assets=10), EnhancedIndex(max_tracking_error=0.01), Replicate()):
        assert not rule.needs_history(outline(has_benchmark_weights=True))
        assert rule(history)["A000"] == pytest.approx(INDEX["A000"], abs=0.03)
    without = MinTrackingError(exclude=["A000"])(history)
    assert (without - INDEX)[1:].groupby(GROUPS).sum().idxmax() == "x"
    assert without.attrs["diagnostics"]["predicted_tracking_error"] == pytest.approx(true_error(without), rel=0.2)


def test_rules_with_no_model_of_young_assets_ask_for_full_windows():
    assert MinTrackingError().needs_history(outline())
    for rule in (MinTrackingError(covariance="sample"), FrontierTracker()):
        assert rule.needs_history(outline(has_benchmark_weights=True))


@pytest.mark.parametrize("shape", [(40, 9), (9, 40)])
def test_principal_components_equal_the_singular_value_decomposition(shape):
    deviations = np.random.default_rng(0).standard_normal(shape)
    _, sizes, directions = np.linalg.svd(deviations)
    np.testing.assert_allclose(np.abs(principal_components(deviations, 3)), np.abs(directions[:3].T * sizes[:3]))


@pytest.mark.parametrize("published", [True, False])
def test_the_factor_model_knows_true_risk_from_weights_or_from_a_series(published):
    sample = (indexed() if published else Window.from_returns(sectors(), benchmark=sectors() @ INDEX)).sample
    model, rows = factor_model(sample), np.random.default_rng(0).dirichlet(np.ones(SIZE), 5)
    np.testing.assert_allclose(np.sqrt(252 * model.tracking_variance(rows)), [true_error(w) for w in rows], rtol=0.15)
    kept = np.arange(SIZE) % 4 > 0
    some = rows[0] * kept / rows[0][kept].sum()
    assert factor_model(sample.subset(kept)).quadratic()(some[kept]) == pytest.approx(model.tracking_variance(some))


def test_the_parts_of_tracking_variance_are_half_its_slopes_and_add_up():
    sample, weights = indexed().sample, np.full(SIZE, 1 / SIZE)
    variance, parts = factor_model(sample).tracking_variance, RiskParts.of(sample, weights, 0.03).by_holding
    steps = np.diag(weights - INDEX)
    halves = (variance(weights + steps) - variance(weights - steps)) / 4
    np.testing.assert_allclose(parts, 0.03 * halves / variance(weights))
    assert parts.sum() == pytest.approx(0.03)
    assert not RiskParts.of(sample, sample.benchmark_weights, 0.03).by_holding.any()


def test_holdings_that_drift_with_the_index_gain_no_tracking_error():
    sample, later = indexed().sample, np.random.default_rng(0).dirichlet(np.ones(SIZE), 3)
    assert forecast_tracking_error(sample, later).min() > 0.01
    assert forecast_tracking_error(sample, later, benchmark_weights=later).max() < 1e-9


def test_a_run_follows_the_weights_and_its_targets_do_not_depend_on_later_data():
    prices = (1 + sectors(260)).cumprod()
    weights = (prices * INDEX).iloc[::20]
    rules = {"all": Replicate(), "few": MinTrackingError(max_assets=8), "tilted": EnhancedIndex(calibrate=True)}
    keys = {"window": 100, "rebalance": 40, "lag": 0}
    whole = backtest.run(prices, rules, benchmark_weights=weights, **keys)
    early = backtest.run(prices[:200], rules, benchmark_weights=weights[:10], **keys)
    assert whole.summary.loc["all", "tracking_error"] < 1e-6
    expected = whole.targets[whole.targets["date"] <= prices.index[199]]
    pd.testing.assert_frame_equal(early.targets, expected.reset_index(drop=True))
