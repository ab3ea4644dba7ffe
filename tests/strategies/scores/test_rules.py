"""Tilts by scores, and limits on them, on single windows."""

from dataclasses import replace
from functools import partial
from itertools import combinations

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
    Replicate,
    ScenarioTree,
    StrategyError,
    Window,
)
from strategies.optimiser import TradingCost
from strategies.risk.index_risk import factor_model
from strategies.scores.standardise import standardise
from tests.strategies.windows import market, names, outline


def scored(size=20, *, bars=300, held=False, rate=0.0025, **keys):
    """A window with index weights, a signed score `value` and a positive one `carbon`, each with one blank."""
    rng = np.random.default_rng(size)
    returns = market(size, bars, size)[0] + 0.002  # So that rules which may hold cash invest.
    index = pd.Series(rng.dirichlet(np.full(size, 5.0)), names(size))
    scores = pd.DataFrame({"value": rng.normal(size=size), "carbon": rng.lognormal(4, 1, size)}, names(size))
    scores.iloc[3] = np.nan
    keys = {"benchmark_weights": index, "scores": scores, "holdings": index if held else None} | keys
    window = Window.from_returns(returns, **keys)
    return replace(window, costs=TradingCost(window.held, np.full(size, rate), np.zeros(size)))


def codes(weights):
    return [note.code for note in weights.attrs["notes"]]


def carbon_share(weights, window, index):
    carbon = window.scores["carbon"]
    mean = np.average(carbon.dropna(), weights=index[carbon.notna()])
    return weights @ carbon.fillna(mean) / weights.sum() / mean


def exposure(weights, window, name="value"):
    return (weights - window.benchmark_weights) @ np.nan_to_num(standardise(window.scores[name].to_numpy()))


def test_the_built_in_scores_are_a_years_return_less_its_last_month_and_its_volatility_negated():
    window = scored()
    year = window.returns.tail(252)
    assert list(window.scores) == ["value", "carbon", "momentum", "low_volatility"]
    np.testing.assert_allclose(window.scores["momentum"], (1 + year[:-21]).prod() - 1)
    np.testing.assert_allclose(window.scores["low_volatility"], -year.std(ddof=0) * 252**0.5)
    assert scored(bars=251).scores["momentum"].isna().all()


def test_a_users_score_comes_before_a_built_in_one_in_the_order_of_the_users_columns():
    returns = market(0, 300, 3)[0][["A002", "A000", "A001"]]
    window = Window.from_returns(returns, scores=pd.DataFrame({"momentum": {"A000": 1.0, "A002": 3.0, "X": 9.0}}))
    np.testing.assert_array_equal(window.scores["momentum"], [3, 1, np.nan])


def test_without_bounds_or_costs_the_tilt_is_the_closed_form_with_the_scores_own_risk():
    window = scored()
    model = factor_model(window.sample)
    z = np.nan_to_num(standardise(window.scores["value"].to_numpy()))
    covariance = model.loadings @ model.loadings.T + np.diag(model.specific)
    alpha = 0.04 * 12**0.5 * np.sqrt(252 * (covariance.diagonal() - model.loadings[:, 0] ** 2)) * z

    # The score has no history, so today's is applied to the whole window.
    slope = z / (z @ z)
    realised = np.cov(window.returns @ slope, aweights=model.bars, ddof=0)
    covariance += max(realised - slope @ covariance @ slope, 0) * np.outer(z, z)
    direction, spread = np.linalg.solve(covariance, np.column_stack([alpha, np.ones(20)])).T
    direction -= spread * direction.sum() / spread.sum()
    expected = direction * 0.02 / np.sqrt(252 * direction @ covariance @ direction)

    weights = EnhancedIndex(alpha={"value": 1}, long_only=False)(window)
    np.testing.assert_allclose(weights - window.benchmark_weights, expected, atol=1e-9)
    assert weights.attrs["diagnostics"]["predicted_active_return"] == pytest.approx(alpha @ expected)
    assert weights.attrs["diagnostics"]["holding_period"] == 0.5


def test_a_score_that_is_a_hidden_factor_is_given_its_risk():
    rng = np.random.default_rng(0)
    z = standardise(rng.normal(size=200))
    # A factor that is too weak to stand out among 200 assets, and stronger factors that use up the model's room.
    loadings = np.column_stack([0.002 * z, rng.normal(0, 0.006, (200, 3))])
    returns = rng.normal(size=(500, 4)) @ loadings.T + rng.normal(0, 0.015, (500, 200))
    window = Window.from_returns(
        pd.DataFrame(returns, pd.bdate_range("2015", periods=500), names(200)),
        benchmark_weights=pd.Series(1.0, names(200)),
        scores=pd.DataFrame({"value": z}, names(200)),
    )

    def true_tracking_error(rule):
        active = rule(window).to_numpy() - 1 / 200
        return np.sqrt(252 * (np.sum((active @ loadings) ** 2) + 0.015**2 * active @ active))

    keys = {"covariance": "factor", "factors": 3}
    forecasts = pd.DataFrame([0.03 * z], window.returns.index[:1], names(200))
    assert true_tracking_error(EnhancedIndex(forecasts=forecasts, **keys)) > 0.03
    assert true_tracking_error(EnhancedIndex(alpha={"value": 1}, **keys)) == pytest.approx(0.02, rel=0.12)


def test_a_negative_weight_tilts_the_other_way_and_bounds_lower_the_transfer_coefficient():
    window = scored()
    free = EnhancedIndex(alpha={"value": -2}, long_only=False, max_tracking_error=0.15)(window)
    bounded = EnhancedIndex(alpha={"value": -2}, max_tracking_error=0.15)(window)
    assert exposure(free, window) < exposure(bounded, window) < 0
    transferred = [weights.attrs["diagnostics"]["transfer_coefficient"] for weights in (bounded, free)]
    assert 0 < transferred[0] < 0.9 < transferred[1]


def test_dearer_trades_or_a_shorter_holding_period_mean_less_trading_until_none_pays():
    def turnover(rate, **keys):
        window = scored(held=True, rate=rate)
        return (EnhancedIndex(alpha={"value": 1}, **keys)(window) - window.holdings).abs().sum()

    assert turnover(0) > turnover(0.0025) > turnover(0.005) > turnover(0.1) == 0
    assert turnover(0.0025, holding_period=0.25) == pytest.approx(turnover(0.005))
    assert turnover(0.0025, ic=0.02) == pytest.approx(turnover(0.005))


def test_the_first_purchase_ignores_costs():
    rule = EnhancedIndex(alpha={"value": 1})
    np.testing.assert_array_equal(rule(scored(rate=0.1)), rule(scored(rate=0)))


def test_mean_returns_count_costs_only_with_a_holding_period():
    window = scored(held=True, rate=1.0)
    assert (EnhancedIndex()(window) - window.holdings).abs().sum() > 0.05
    np.testing.assert_array_equal(EnhancedIndex(holding_period=0.1)(window), window.holdings)


@pytest.mark.parametrize(
    "keys",
    [
        {"calibrate": True},
        {"xi": 0.02},
        {"turnover_penalty": 0.2},
        {"max_turnover": 0.02},
        {"covariance": "ledoit_wolf"},
        {"returns": "log"},
        {"exclude": ["A001"], "max_active_weight": 0.02},
        {"long_only": False, "max_leverage": 1.02},
        {"min_position": 0.02},
        {"max_assets": 15, "effort": 0.1},
    ],
)
@pytest.mark.parametrize("with_weights", [True, False])
def test_a_tilt_keeps_its_budget_beside_other_keys_with_or_without_index_weights(keys, with_weights):
    known = scored(held=True)
    given = {"benchmark_weights": None, "benchmark": known.benchmark, "market_caps": known.benchmark_weights}
    window = known if with_weights else scored(held=True, **given)
    weights = EnhancedIndex(alpha={"value": 1}, max_tracking_error=0.04, **keys)(window)
    risk = "predicted_tracking_error" if "calibrate" in keys else "fitted_tracking_error"
    assert weights.attrs["diagnostics"][risk] <= 0.04 + 1e-8
    assert weights.sum() == pytest.approx(1) and exposure(weights, known) > 0.02


def test_a_few_assets_are_chosen_for_their_return_after_costs_nearly_as_well_as_by_trying_every_set():
    held = pd.Series(0.2, names(9)[:5])
    window = scored(9, holdings=held, rate=0.002)
    keys = {"alpha": {"value": 1}, "max_tracking_error": 0.09}

    def net_return(weights):
        costs = 2 / 0.5 * window.costs(weights.to_numpy())
        return weights.attrs["diagnostics"]["predicted_active_return"] - costs

    every = []
    for left_out in combinations(names(9), 4):
        weights = EnhancedIndex(bounds=dict.fromkeys(left_out, (0, 0)), **keys)(window)
        if "max_tracking_error_unmet" not in codes(weights):
            every.append(net_return(weights))
    chosen = EnhancedIndex(max_assets=5, **keys)(window)
    assert np.count_nonzero(chosen) <= 5
    assert net_return(chosen) >= max(every) - 0.02 * np.ptp(every)


def test_neutralising_takes_out_what_a_score_says_of_whole_groups():
    groups = pd.Series(["x", "y"] * 10, names(20))
    scores = scored().scores[["value"]].add(10.0 * (groups == "x"), axis=0)
    window = scored(groups=groups, scores=scores)

    def overweight(**keys):
        return (EnhancedIndex(alpha={"value": 1}, **keys)(window) - window.benchmark_weights)[groups == "x"].sum()

    assert abs(overweight(neutralise="groups")) < overweight() / 4


def test_with_no_score_it_holds_the_closest_tracker_and_the_limits_lapse_with_a_warning():
    window = scored(held=True, scores=pd.DataFrame({"value": np.nan}, names(20)))
    limits = {"active_score_bounds": {"value": (1, 2)}, "relative_score_bounds": {"value": (0, 0.5)}}
    weights = EnhancedIndex(alpha={"value": 1}, exclude=["A001"], **limits)(window)
    np.testing.assert_allclose(weights, MinTrackingError(exclude=["A001"])(window), atol=1e-12)
    assert codes(weights) == ["score_missing"]


def test_a_thin_score_and_a_share_of_a_mean_near_zero_are_warned_of():
    window = scored()
    assert codes(EnhancedIndex(alpha={"value": 1})(scored(scores=window.scores[:9]))) == ["score_thin"]
    assert codes(MinTrackingError(relative_score_bounds={"value": (0, 0.5)})(window)) == ["score_signs_mixed"]


RULES = [
    EqualWeight,
    Replicate,
    MinTrackingError,
    partial(MinTrackingError, max_assets=10, effort=0.1, exclude=["A001"]),
    partial(EnhancedIndex, max_tracking_error=0.06),
    partial(FrontierTracker, max_assets=10, effort=0.1),
    MinVariance,
    partial(MeanVariance, cash=True, long_only=True),
    partial(KanZhou, long_only=True),
    partial(ScenarioTree, stages=1, long_only=True),
]


@pytest.mark.parametrize("make", RULES)
def test_every_rule_meets_a_share_of_the_indexs_score(make):
    window = scored()
    weights = make(relative_score_bounds={"carbon": (0.29, 0.3)})(window)
    assert 0.29 - 1e-7 <= carbon_share(weights, window, window.benchmark_weights) <= 0.3 + 1e-7


@pytest.mark.parametrize("make", RULES)
def test_every_rule_meets_an_active_exposure(make):
    window = scored()
    weights = make(active_score_bounds={"value": (0.3, 0.31)})(window)
    assert 0.3 - 1e-7 <= exposure(weights, window) <= 0.31 + 1e-7


def test_without_index_weights_limits_are_measured_from_market_caps_or_else_from_implied_weights():
    known = scored()
    rule = MinTrackingError(relative_score_bounds={"carbon": (0, 0.5)})
    keys = {"benchmark_weights": None, "benchmark": known.benchmark}
    caps = pd.Series(np.arange(1.0, 21), names(20))

    by_caps = rule(scored(market_caps=caps, **keys))
    assert carbon_share(by_caps, known, caps) == pytest.approx(0.5) and not codes(by_caps)
    implied = rule(scored(**keys))
    assert carbon_share(implied, known, known.benchmark_weights) == pytest.approx(0.5, abs=0.01)
    assert codes(implied) == ["index_weights_implied"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"alpha": {"valeu": 1}}, "no score 'valeu'; did you mean 'value'"),
        ({"active_score_bounds": {"momentun": (0, 1)}}, "did you mean 'momentum'"),
        ({"relative_score_bounds": {"value": (0.5, 0)}}, "lowest, highest"),
        ({"alpha": {"value": 0}}, "every weight"),
        ({"alpha": {"value": 1}, "mean": "ewma"}, "only one"),
        ({"alpha": {"value": 1}, "neutralise": "groups"}, "--as groups"),
        ({"alpha": {"value": 1}, "ic": 4}, "less than 1"),
        ({"alpha": "value"}, "name with its weight"),
        ({"relative_score_bounds": {"value": 0.5}}, r"such as \[0, 0.5\]"),
        ({"ic": 0.05}, "without `alpha`"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(StrategyError, match=message):
        EnhancedIndex(**keys).check(outline(scores=("value", "momentum")))


def test_a_limit_that_is_out_of_reach_is_named():
    with pytest.raises(StrategyError, match="those on 'carbon'"):
        MinTrackingError(relative_score_bounds={"carbon": (0, 0.001)})(scored())


def test_months_typed_for_years_and_percent_for_a_share_are_doubted():
    rule = EnhancedIndex(holding_period=6, relative_score_bounds={"carbon": (0, 50)})
    assert [doubt.split()[-1] for doubt in rule.doubts()] == ["0.5", "0.5"]


def test_a_crisis_that_the_model_has_let_fade_is_no_warning_that_a_tilt_is_over_budget():
    returns = market(0, 500, 60)[0]
    returns.iloc[:60] *= 8
    scores = pd.DataFrame({"value": np.random.default_rng(0).normal(size=60)}, names(60))
    window = Window.from_returns(returns, benchmark_weights=pd.Series(1.0, names(60)), scores=scores)
    weights = EnhancedIndex(alpha={"value": 1})(window)
    active = returns @ (weights - 1 / 60)
    assert active[60:].std() * 252**0.5 < 0.02 < weights.attrs["diagnostics"]["predicted_tracking_error"] / 1.2
    assert not codes(weights)


def test_a_tilt_is_over_budget_where_the_benchmark_has_risk_that_its_weights_lack():
    returns = market(0, 500, 60)[0]
    rng = np.random.default_rng(0)
    window = Window.from_returns(
        returns,
        benchmark=returns.mean(axis=1) + rng.normal(0, 0.02 / 252**0.5, 500),
        benchmark_weights=pd.Series(1.0, names(60)),
        scores=pd.DataFrame({"value": rng.normal(size=60)}, names(60)),
    )
    assert codes(EnhancedIndex(alpha={"value": 1})(window)) == ["tracking_error_over_budget"]
