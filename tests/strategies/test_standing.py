"""A portfolio's standing against its strategy's limits, and the parts of its risk."""

import numpy as np
import pandas as pd
import pytest

from strategies import EnhancedIndex, MeanVariance, MinTrackingError, Window
from strategies.limits import Portfolios, eased, standings
from strategies.risk import RiskParts
from strategies.risk.index_risk import factor_model

NAMES = list("ABCDEF")
RANDOM = np.random.default_rng(1)
RETURNS = pd.DataFrame(
    RANDOM.normal(0, 0.01, (120, 1)) + RANDOM.normal(0.001, 0.01, (120, 6)),
    pd.bdate_range("2024-01-01", periods=120),
    NAMES,
)
INDEX = pd.Series([0.3, 0.2, 0.2, 0.1, 0.1, 0.1], NAMES)
HELD = pd.Series([0.4, 0.1, 0.25, 0.05, 0.2, 0], NAMES)
WINDOW = Window.from_returns(
    RETURNS,
    benchmark_weights=INDEX,
    holdings=HELD,
    groups=pd.Series(list("xxxyyy"), NAMES),
    scores=pd.DataFrame({"carbon": [6.0, 5, 4, 3, 2, 1]}, NAMES),
)


def by_name(rule):
    """The standings of the holdings, with orders that reach the target."""
    target = rule.decide(WINDOW)
    sample = WINDOW.sample
    weights = np.array([WINDOW.held, target.weights, target.weights])
    portfolios = Portfolios(sample.assets, sample.groups, np.ones(6, bool), weights, target.diagnostics, (0.1, 0.2))
    return {(each.key, each.subject): each for each in standings(rule, WINDOW, portfolios)}


@pytest.mark.parametrize(
    ("keys", "subject", "bound", "now"),
    [
        ({"max_weight": 0.25}, "A", 0.25, 0.4),
        ({"min_weight": 0.12}, "F", 0.12, 0),
        ({"bounds": {"B": (0.3, 0.5)}}, "B", 0.3, 0.1),
        ({"exclude": ["C"]}, "", 0, 0.25),
        ({"max_assets": 3}, "", 3, 5),
        ({"min_position": 0.15}, "D", 0.15, 0.05),
        ({"group_bounds": {"x": (0, 0.6)}}, "x", 0.6, 0.75),
        ({"active_group_bounds": {"y": (0.02, 0.3)}}, "y", 0.02, -0.05),
        ({"relative_score_bounds": {"carbon": (0, 0.8)}}, "carbon", 0.8, 4.45 / 4.2),
    ],
)
def test_a_broken_limit_shows_its_figure_and_is_met_by_the_target(keys, subject, bound, now):
    rule = MinTrackingError(**keys)
    standing = by_name(rule)[next(iter(keys)), subject]
    assert (standing.bound, standing.now, standing.after) == pytest.approx((bound, now, bound), abs=1e-7)
    assert (standing.broken_now, standing.broken_after, standing.binds) == (True, False, True)
    free = eased(rule, standing).decide(WINDOW).diagnostics["fitted_tracking_error"]
    assert free < rule.decide(WINDOW).diagnostics["fitted_tracking_error"]


def test_a_limit_with_room_does_not_bind():
    found = by_name(MinTrackingError(max_active_weight=0.15, max_turnover=0.9, active_score_bounds={"carbon": (-1, 1)}))
    assert len(found) == 3
    assert not any(each.binds or each.broken_now for each in found.values())
    assert found["max_turnover", ""].after == pytest.approx((HELD - INDEX).abs().sum() / 2, abs=1e-6)


def test_a_budget_is_shown_by_the_figure_that_it_limits():
    standing = by_name(EnhancedIndex(max_tracking_error=0.02, covariance="sample"))["max_tracking_error", ""]
    assert standing.now == pytest.approx((RETURNS @ (HELD - INDEX)).std() * 252**0.5, rel=1e-4)
    assert (standing.after, standing.binds) == (pytest.approx(0.02), True)
    assert by_name(EnhancedIndex(max_tracking_error=0.02, calibrate=True))["max_tracking_error", ""].now == 0.1
    assert by_name(MeanVariance(max_volatility=0.19))["max_volatility", ""].now == pytest.approx(
        (RETURNS @ HELD).std() * 252**0.5
    )


@pytest.mark.parametrize(("forecast", "binds"), [(0.0195, True), (0.019, False)])
def test_a_calibrated_budget_binds_wherever_its_search_may_stop(forecast, binds):
    weights, diagnostics = np.tile(WINDOW.held, (3, 1)), {"predicted_tracking_error": forecast}
    portfolios = Portfolios(WINDOW.sample.assets, None, np.ones(6, bool), weights, diagnostics, (0.1, 0.2))
    (standing,) = standings(EnhancedIndex(max_tracking_error=0.02, calibrate=True), WINDOW, portfolios)
    assert standing.binds is binds


def test_the_parts_of_risk_against_index_weights_are_those_of_the_dense_matrix():
    model = factor_model(WINDOW.sample)
    matrix = model.loadings @ model.loadings.T + np.diag(model.specific)
    active = (HELD - INDEX).to_numpy()
    parts = RiskParts.of(WINDOW.sample, WINDOW.held, 0.03)
    assert parts.by_holding == pytest.approx(0.03 * active * (matrix @ active) / (active @ matrix @ active))

    scores = {"one": np.array([1.0, -1, 0, 0, 0, 0]), "other": np.array([1.0, 0, -1, 1, 0, -1])}
    tilted = 0.02 * scores["one"] - 0.01 * scores["other"]
    by_score = RiskParts.of(WINDOW.sample, INDEX.to_numpy() + tilted, 0.03).by_score(scores, tilted)
    assert by_score["one"] == pytest.approx(0.03 * 0.02 * scores["one"] @ matrix @ tilted / (tilted @ matrix @ tilted))
    assert sum(by_score.values()) == pytest.approx(0.03)


def test_the_parts_of_risk_against_a_series_are_covariances_with_the_active_return():
    index = RETURNS @ INDEX
    sample = Window.from_returns(RETURNS, benchmark=index).sample
    matrix = RETURNS.sub(index, axis=0).cov() * 252
    error = np.sqrt(HELD @ matrix @ HELD)
    parts = RiskParts.of(sample, HELD.to_numpy(), error)
    assert parts.by_holding == pytest.approx((HELD * (matrix @ HELD) / error).to_numpy())


@pytest.mark.parametrize(
    ("keys", "now", "after", "subject", "figure_now", "worst"),
    [
        ({"max_active_weight": 0.05}, [0] * 6, [0.3, 0.2, 0.2, 0.15, 0.08, 0.07], "A", 0.3, ("A", "D")),
        (
            {"max_weight": 0.3},
            [0.25, 0.15, 0.15, 0.15, 0.15, 0.15],
            [0.2, 0.4, 0.1, 0.1, 0.1, 0.1],
            "B",
            0.25,
            ("A", "B"),
        ),
    ],
)
def test_a_limit_on_every_asset_names_the_one_that_breaks_it(keys, now, after, subject, figure_now, worst):
    weights = np.array([now, after, after])
    portfolios = Portfolios(WINDOW.sample.assets, None, np.ones(6, bool), weights, {}, (0.1, 0.2))
    (standing,) = standings(MinTrackingError(**keys), WINDOW, portfolios)
    assert (standing.subject, standing.now) == (subject, pytest.approx(figure_now))
    assert standing.worst_assets == worst
