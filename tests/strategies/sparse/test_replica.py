import cvxpy as cp
import numpy as np
import pytest

from strategies import MinTrackingError
from strategies.risk.estimators import CovarianceEstimator
from strategies.sparse.replica import calm_covariance, toward_replica
from tests.strategies.sparse.markets import market, window_of


def active_returns(seed, **size):
    returns, index = market(seed, **size)
    return returns.sub(index, axis=0)


@pytest.mark.parametrize("bars", [8, 60])
def test_the_shrunk_matrix_is_the_stated_mix_on_fully_invested_portfolios(bars):
    active = active_returns(0, assets=12, bars=bars)
    sample = active.cov().to_numpy()
    own, replica = np.diag(sample.diagonal()), cp.Variable(12, nonneg=True)
    cp.Problem(cp.Minimize(cp.quad_form(replica, 1e6 * (0.98 * sample + 0.02 * own))), [cp.sum(replica) == 1]).solve(
        "CLARABEL"
    )
    shrunk, index = toward_replica(CovarianceEstimator().estimate(active.to_numpy()), 0.3)[0].matrix, replica.value
    for weights in np.random.default_rng(0).dirichlet(np.full(12, 0.3), 5):
        target = (weights - index) @ own @ (weights - index) + index @ sample @ index
        assert weights @ shrunk @ weights == pytest.approx(0.7 * weights @ sample @ weights + 0.3 * target, rel=1e-5)
    assert np.linalg.eigvalsh(shrunk).min() > 0


def test_calming_keeps_the_level_of_risk_but_not_one_wild_days_correlation():
    active = active_returns(1, assets=30, bars=200)
    wild = active.copy()
    wild.iloc[150] = 0.3
    plain, calm = wild.ewm(halflife=50).cov().iloc[-30:].to_numpy(), calm_covariance(wild.to_numpy(), None).matrix
    assert np.mean(calm.diagonal() / plain.diagonal()) == pytest.approx(1)
    before = active.ewm(halflife=50).cov().iloc[-30:].to_numpy()
    assert np.mean(calm - before) < np.mean(plain - before) / 2


def test_holidays_and_an_asset_that_is_the_index():
    returns, index = market(2)
    returns.iloc[::7], index.iloc[::7] = 0.0, 0.0
    weights = MinTrackingError(max_assets=3)(window_of(returns.assign(FUND=index), index))
    assert weights["FUND"] == pytest.approx(1, abs=1e-6)
