import numpy as np
import pandas as pd
import pytest
from sklearn.covariance import LedoitWolf
from sklearn.decomposition import PCA

from strategies import MeanVariance, MinTrackingError, StrategyError, Window
from strategies.risk.estimators import CovarianceEstimator, bayes_stein
from tests.strategies.windows import market, window


@pytest.mark.parametrize(("bars", "size"), [(300, 8), (10, 40), (50, 1)])
def test_ledoit_wolf_equals_scikit_learn(bars, size):
    returns = market(bars=bars, size=size)[0].to_numpy()
    np.testing.assert_allclose(CovarianceEstimator("ledoit_wolf")(returns), LedoitWolf().fit(returns).covariance_)


def known_covariance(seed, bars, size):
    """Normal returns with three factors, and their true covariance."""
    rng = np.random.default_rng(seed)
    loadings = rng.normal([0.01, 0, 0], 0.003, (size, 3))
    own = rng.uniform(0.008, 0.025, size)
    returns = rng.standard_normal((bars, 3)) @ loadings.T + rng.standard_normal((bars, size)) * own
    return returns, loadings @ loadings.T + np.diag(own**2)


@pytest.mark.parametrize(("bars", "size"), [(400, 200), (100, 200)])
def test_nonlinear_shrinkage_finds_the_true_variance_along_each_sample_eigenvector(bars, size):
    returns, truth = known_covariance(0, bars, size)
    sample, vectors = np.linalg.eigh(np.cov(returns.T))
    true = np.diag(vectors.T @ truth @ vectors)
    found = vectors.T @ CovarianceEstimator("nonlinear")(returns) @ vectors
    np.testing.assert_allclose(found, np.diag(np.diag(found)), atol=1e-14)
    assert found.trace() == pytest.approx(sample.sum())
    assert np.median(np.abs(np.diag(found) / true - 1)) < 0.1 < 0.4 < np.median(np.abs(sample / true - 1))


@pytest.mark.parametrize("bars", range(58, 65))
def test_nonlinear_shrinkage_does_not_explode_with_as_many_returns_as_assets(bars):
    for seed in range(10):
        returns, truth = known_covariance(seed, bars, 60)
        risks = []
        for kind in ("nonlinear", "ledoit_wolf"):
            weights = np.linalg.solve(CovarianceEstimator(kind)(returns), np.ones(60))
            risks.append(np.sqrt(weights @ truth @ weights) / weights.sum())
        assert risks[0] < 1.15 * risks[1]


@pytest.mark.parametrize(("bars", "size"), [(2, 1), (2, 5), (3, 2), (50, 1), (50, 6), (8, 20)])
def test_nonlinear_shrinkage_is_regular_with_copies_and_holidays(bars, size):
    returns, _ = known_covariance(1, bars, size)
    for awkward in (returns, np.column_stack([returns, returns[:, 0]]), np.vstack([returns, np.zeros((3, size))])):
        values = np.linalg.eigvalsh(CovarianceEstimator("nonlinear")(awkward))
        assert values.min() > 1e-4 * values.max()
        assert values.sum() == pytest.approx(awkward.var(axis=0, ddof=1).sum())


def test_exponential_weights_equal_pandas():
    returns, _ = market()
    weighted = returns.ewm(halflife=40)
    found = CovarianceEstimator("ewma", half_life=40)(returns.to_numpy())
    np.testing.assert_allclose(found, weighted.cov().loc[returns.index[-1]])
    np.testing.assert_allclose(
        MeanVariance(mean="ewma", half_life=40).expected_returns(window()), weighted.mean().iloc[-1]
    )


def test_the_factor_model_is_principal_components_plus_own_variance():
    returns = market()[0].to_numpy()
    fitted = PCA(2).fit(returns)
    expected = fitted.components_.T * fitted.explained_variance_ @ fitted.components_
    np.fill_diagonal(expected, returns.var(axis=0, ddof=1))
    np.testing.assert_allclose(CovarianceEstimator("factor", factors=2)(returns), expected)


def test_a_tracker_shrinks_the_covariance_of_active_returns():
    returns, index = market()
    active = returns.sub(index, axis=0).cov().to_numpy()
    least = np.linalg.solve(0.7 * active + 0.3 * np.diag(active.diagonal()), np.ones(8))
    weights = MinTrackingError(long_only=False, covariance="diagonal", shrinkage=0.3)(window())
    np.testing.assert_allclose(weights, least / least.sum())


def test_bayes_stein_follows_jorion():
    returns = market(bars=60)[0].to_numpy()
    inverse, mean = np.linalg.inv(np.cov(returns.T) * 59 / 50), returns.mean(axis=0)
    grand = inverse.sum(axis=0) @ mean / inverse.sum()
    prior = 10 / ((mean - grand) @ inverse @ (mean - grand))
    np.testing.assert_allclose(bayes_stein(returns), (60 * mean + prior * grand) / (60 + prior))
    with pytest.raises(StrategyError, match="at least 11"):
        bayes_stein(returns[:10])


def test_log_returns_are_used_for_estimation():
    returns, index = market()
    logs = Window.from_returns(np.log1p(returns), benchmark=np.log1p(index))
    np.testing.assert_allclose(MinTrackingError(returns="log")(window()), MinTrackingError()(logs), atol=1e-12)


def test_a_forecast_counts_only_from_its_date():
    returns, _ = market(size=3)
    forecasts = pd.DataFrame([[0.1, 0.05, np.nan], [0.02, np.nan, 0.3]], returns.index[[100, 200]], returns.columns)
    rule = MeanVariance(forecasts=forecasts, cash=True)

    def by_hand(bars, means):
        return np.linalg.solve(returns.iloc[:bars, : len(means)].cov(), means) / 252 / 3

    early = rule(Window.from_returns(returns[:200]))
    np.testing.assert_allclose(early, [*by_hand(200, [0.1, 0.05]), 0])
    assert [note.asset for note in early.attrs["notes"]] == ["A002"]
    np.testing.assert_allclose(rule(Window.from_returns(returns[:201])), by_hand(201, [0.02, 0.05, 0.3]))
    with pytest.raises(StrategyError, match="first forecast is dated 2015-05-21"):
        rule(Window.from_returns(returns[:100]))
