from dataclasses import replace

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

from strategies import KanZhou, StrategyError, Window
from strategies.estimation_risk.rules import RULES, adjusted
from strategies.risk.estimators import CovarianceEstimator
from strategies.rules import kan_zhou
from tests.strategies.figures import KAN_ZHOU, KAN_ZHOU_CASES
from tests.strategies.windows import market, names, outline, window, with_moments

EVERY_RULE = [KanZhou(rule=rule, combine_with=anchor) for rule, anchor, *_ in KAN_ZHOU_CASES]


def with_rates(excess, rates, **keys):
    """A window whose returns are `excess` over a rate that varies."""
    plain = Window.from_returns(excess.add(rates, axis=0), **keys)
    return replace(plain, sample=replace(plain.sample, risk_free=rates))


@pytest.mark.parametrize(("rule", "anchor", "delta", "expected"), KAN_ZHOU_CASES)
def test_reference_weights(rule, anchor, delta, expected):
    excess = with_moments(KAN_ZHOU["mean"], KAN_ZHOU["covariance"], KAN_ZHOU["T"], ddof=0)
    history = with_rates(excess, np.linspace(0, 0.01, 120), market_caps=pd.Series(KAN_ZHOU["cap_weights"], names(4)))
    weights = KanZhou(rule=rule, combine_with=anchor)(history)
    np.testing.assert_allclose(weights, expected, rtol=0, atol=1e-8)
    assert weights.attrs["diagnostics"].get("delta", 1) == pytest.approx(delta, abs=1e-8)
    assert weights.attrs["diagnostics"]["leverage"] == pytest.approx(np.abs(expected).sum())


@pytest.mark.parametrize(("sharpe", "adjusted"), [(0.01, 3.04947634e-5), (0.8, 0.08054105832)])
def test_400_assets_and_1000_returns(sharpe, adjusted):
    returns = market(bars=1000, size=400)[0]
    mean, covariance = returns.mean(), returns.cov(ddof=0)
    target = mean * np.sqrt(sharpe / (mean @ np.linalg.solve(covariance, mean)))
    history = Window.from_returns(returns - mean + target, market_caps=pd.Series(np.arange(1, 401), names(400)))
    scale = 599 * 596 / (1000 * 998) * adjusted / (adjusted + 0.4)
    expected = scale / 3 * np.linalg.solve(covariance, target)
    np.testing.assert_allclose(KanZhou(rule="two_fund")(history), expected, rtol=1e-7)
    assert all(np.isfinite(rule(history)).all() for rule in EVERY_RULE)


def test_all_the_rules_share_one_factorisation(monkeypatch):
    calls, cholesky = [], kan_zhou.cholesky
    monkeypatch.setattr(kan_zhou, "cholesky", lambda matrix: calls.append(1) or cholesky(matrix))
    history = window(market_caps=pd.Series(1.0, names(8)))
    assert len({tuple(rule(history)) for rule in EVERY_RULE}) > 6 and len(calls) == 1


@pytest.mark.parametrize("rule", RULES)
def test_under_limits_it_holds_the_nearest_weights_in_variance(rule):
    covariance, wanted = 252 * market()[0].cov(ddof=0).to_numpy(), KanZhou(rule=rule)(window()).to_numpy()
    weights, room = cp.Variable(8), np.abs(wanted).sum() / 3
    distance = cp.quad_form(weights - wanted, covariance / (wanted @ covariance @ wanted))
    least = cp.Problem(cp.Minimize(distance), [cp.norm1(weights) <= room, weights <= room / 4]).solve("CLARABEL")
    weights.value = KanZhou(rule=rule, max_leverage=room, max_weight=room / 4)(window()).to_numpy()
    assert distance.value == pytest.approx(least, rel=1e-6)
    assert np.abs(weights.value).sum() <= room + 1e-8


@pytest.mark.parametrize("covariance", ["sample", "ledoit_wolf", "nonlinear"])
def test_the_fully_invested_rule_is_mean_variance_at_a_higher_risk_aversion(covariance):
    returns = market()[0].to_numpy()
    matrix = np.cov(returns.T, ddof=0) if covariance == "sample" else CovarianceEstimator(covariance)(returns)
    inverse, mean = np.linalg.inv(matrix), returns.mean(axis=0)
    slope = adjusted(mean @ inverse @ mean - (inverse @ mean).sum() ** 2 / inverse.sum(), 7, 300)
    scale = 292 * 289 / (300 * 298) * slope / (slope + 7 / 300)
    weights = cp.Variable(8)
    utility = scale * mean @ weights - 1.5 * cp.quad_form(weights, matrix)
    cp.Problem(cp.Maximize(1e4 * utility), [cp.sum(weights) == 1]).solve("CLARABEL")
    np.testing.assert_allclose(
        KanZhou(rule="fully_invested", covariance=covariance)(window()), weights.value, atol=1e-7
    )


def test_under_limits_the_fully_invested_rule_stays_so_and_as_near_as_it_can():
    covariance = 252 * market()[0].cov(ddof=0).to_numpy()
    wanted = KanZhou(rule="fully_invested", gamma=0.5)(window()).to_numpy()
    assert np.abs(wanted).sum() > 1.5
    weights = cp.Variable(8)
    limits = [cp.sum(weights) == 1, cp.norm1(weights) <= 1.3, weights <= 0.4]
    cp.Problem(cp.Minimize(cp.quad_form(weights - wanted, covariance)), limits).solve("CLARABEL")
    found = KanZhou(rule="fully_invested", gamma=0.5, max_leverage=1.3, max_weight=0.4)(window())
    np.testing.assert_allclose(found, weights.value, atol=1e-5)


def test_a_short_window_is_refused_with_the_length_that_would_do():
    with pytest.raises(StrategyError, match="at least 13"):
        KanZhou().check(outline(8, 12))
    with pytest.raises(StrategyError, match="at least 13"):
        KanZhou()(window(bars=12))
    KanZhou().check(outline(8, 13))
    KanZhou(exclude=["A000"]).check(outline(8, 12))
    assert np.isfinite(KanZhou()(window(bars=13))).all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"covariance": "ledoit_wolf"}, "derived for the sample covariance"),
        ({"rule": "fully_invested", "covariance": "ewma"}, "also takes"),
        ({"rule": "fully_invested", "combine_with": "equal_weight"}, "drop `combine_with`"),
        ({"rule": "fully_invested", "exclude": names(7)}, "at least 2 assets"),
        ({"rule": "fully_invested", "max_weight": 0.1}, "max_weight"),
        ({"mean": "bayes_stein"}, "unknown key 'mean'"),
        ({"rule": "threefund"}, "did you mean 'three_fund'"),
        ({"combine_with": "cap_weight"}, "needs market caps"),
        ({"exclude": names(7)}, "at least 2 assets"),
    ],
)
def test_keys_that_it_cannot_honour_are_refused(keys, message):
    with pytest.raises(StrategyError, match=message):
        KanZhou(**keys).check(outline())


def test_a_copied_asset_is_named():
    returns = market()[0]
    with pytest.raises(StrategyError, match="exclude 'twin'"):
        KanZhou()(Window.from_returns(returns.assign(twin=returns["A001"])))


def test_an_asset_that_earns_the_risk_free_rate_is_left_out():
    weights = KanZhou()(with_rates(market()[0].assign(bills=0.0), np.linspace(0, 0.001, 300)))
    assert weights.tolist() == pytest.approx([*KanZhou()(window()), 0])
    assert weights.attrs["notes"][0].asset == "bills"


def test_an_unknown_market_cap_is_noted():
    weights = KanZhou(combine_with="cap_weight")(window(market_caps=pd.Series(1.0, names(7))))
    assert [note.asset for note in weights.attrs["notes"]] == ["A007"]


@pytest.mark.parametrize("rule", RULES)
def test_means_of_zero_give_no_position_and_no_nan(rule):
    flat = Window.from_returns(with_moments(np.zeros(4), KAN_ZHOU["covariance"], 60))
    np.testing.assert_allclose(KanZhou(rule=rule)(flat), 0, atol=1e-12)
    assert 0 <= KanZhou(rule=rule, combine_with="equal_weight")(flat).attrs["diagnostics"]["delta"] <= 1
