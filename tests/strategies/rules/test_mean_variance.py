import cvxpy as cp
import numpy as np
import pytest

from strategies import MeanVariance, MinVariance, StrategyError, Window
from tests.strategies.windows import market, window, with_moments

MEAN = np.array([0.0914, 0.3132, 0.2233])
COVARIANCE = np.array([[0.086, 0.0541, 0.0032], [0.0541, 0.0567, 0.0053], [0.0032, 0.0053, 0.0438]])
EXCESS = MEAN - 0.03
TANGENT = np.linalg.solve(COVARIANCE, EXCESS)
LEAST = np.linalg.solve(COVARIANCE, np.ones(3)) / np.linalg.inv(COVARIANCE).sum()


def yearly(mean=MEAN, risk_free=0.03):
    return Window.from_returns(with_moments(mean, COVARIANCE, 40), periods_per_year=1, risk_free=risk_free)


@pytest.mark.parametrize("make", [MinVariance, MeanVariance])
def test_calderons_single_period_example(make):
    """Its target is on the frontier's lower half, which "at least" reaches only with the means negated."""
    weights = make(target_return=-0.135)(yearly(-MEAN))
    np.testing.assert_allclose(weights, [0.54284945614, -0.185741454228, 0.642891998088], atol=1e-10)
    assert weights.attrs["diagnostics"]["fitted_volatility"] == pytest.approx(0.1883085493216337)
    np.testing.assert_allclose(make(target_return=0.135)(yearly()), LEAST, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"tangency": True}, TANGENT / TANGENT.sum()),
        ({"gamma": 5}, LEAST + (TANGENT - TANGENT.sum() * LEAST) / 5),
        ({"cash": True}, TANGENT / 3),
        ({"cash": True, "target_return": 0.1}, TANGENT * 0.07 / (EXCESS @ TANGENT)),
        ({"cash": True, "target_return": 0.02}, np.zeros(3)),
        ({"cash": True, "max_volatility": 0.1}, TANGENT * 0.1 / np.sqrt(EXCESS @ TANGENT)),
    ],
)
def test_textbook_points_on_the_frontier(keys, expected):
    np.testing.assert_allclose(MeanVariance(**keys)(yearly()), expected, atol=1e-10)


def test_a_volatility_cap_is_annual_and_on_the_frontier():
    returns, _ = market()
    weights = MeanVariance(max_volatility=0.25, long_only=True)(window())
    assert (returns @ weights).std() * 252**0.5 == pytest.approx(0.25, abs=1e-10)
    by_return = MeanVariance(target_return=252 * returns.mean() @ weights, long_only=True)(window())
    np.testing.assert_allclose(by_return, weights, atol=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_a_bounded_tangency_portfolio_has_the_best_sharpe_ratio(seed):
    returns = market(seed)[0] + 0.001
    scaled = cp.Variable(8, nonneg=True)
    risk = cp.quad_form(scaled, 252 * returns.cov().to_numpy())
    limits = [252 * returns.mean().to_numpy() @ scaled == 1, scaled <= 0.3 * cp.sum(scaled)]
    best = cp.Problem(cp.Minimize(risk), limits).solve("CLARABEL") ** -0.5
    earned = returns @ MeanVariance(tangency=True, long_only=True, max_weight=0.3)(Window.from_returns(returns))
    assert earned.mean() / earned.std() * 252**0.5 == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"tangency": True}, "no tangency portfolio"),
        ({"tangency": True, "long_only": True}, "no tangency portfolio"),
        ({"target_return": 0.4, "long_only": True}, r"40\.00% is out of reach"),
        ({"max_volatility": 0.05}, "least volatility"),
    ],
)
def test_a_point_that_does_not_exist_is_explained(keys, message):
    with pytest.raises(StrategyError, match=message):
        MeanVariance(**keys)(yearly(risk_free=0.5))
