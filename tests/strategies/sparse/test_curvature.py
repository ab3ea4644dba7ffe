"""The three propositions of García, Guijarro and Moya (2013), on random subsets."""

import numpy as np
import pytest

from strategies.sparse.curvature import frontier_curvature
from tests.strategies.sparse.markets import market

TARGETS = np.array([-0.01, 0.0, 0.01])


def subset(seed):
    returns, index = market(seed, assets=12)
    random = np.random.default_rng(seed)
    return returns.iloc[:, random.choice(12, random.integers(3, 12), replace=False)], index


def parabola(returns, against):
    """Variance against mean for the portfolios that vary least about `against`, from their dense optimality system."""
    rows, size = np.array([np.ones(returns.shape[1]), returns.mean()]), returns.shape[1]
    system = np.block([[returns.sub(against, axis=0).cov().to_numpy(), rows.T], [rows, np.zeros((2, 2))]])
    weights = [np.linalg.solve(system, [*np.zeros(size), 1, target])[:size] for target in TARGETS]
    return np.polyfit(TARGETS, [(returns @ each).var() for each in weights], 2)


def curvature(returns):
    return frontier_curvature(returns.cov().to_numpy(), returns.mean().to_numpy())


@pytest.mark.parametrize("seed", range(10))
def test_both_frontiers_of_a_subset_have_its_curvature(seed):
    returns, index = subset(seed)
    assert 2 * parabola(returns, 0)[0] == pytest.approx(curvature(returns), rel=1e-7)
    assert 2 * parabola(returns, index)[0] == pytest.approx(curvature(returns), rel=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_the_tracking_frontier_is_the_variance_frontier_shifted(seed):
    returns, index = subset(seed)
    plain, tracking = parabola(returns, 0), parabola(returns, index)
    vertex, moved = (-curve[1] / (2 * curve[0]) for curve in (plain, tracking))
    rise = np.polyval(tracking, moved) - np.polyval(plain, vertex)
    means = np.linspace(-0.02, 0.02, 5)
    assert rise > 0
    assert np.polyval(tracking, means + moved - vertex) == pytest.approx(np.polyval(plain, means) + rise, rel=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_dropping_an_asset_never_lowers_curvature(seed):
    returns, _ = subset(seed)
    assert all(curvature(returns.drop(columns=name)) >= curvature(returns) * (1 - 1e-10) for name in returns)


def test_equal_means_and_copies_have_no_finite_curvature():
    assert frontier_curvature(np.eye(3), np.full(3, 0.01)) == np.inf
    assert np.isnan(frontier_curvature(np.ones((2, 2)), np.array([0.0, 0.01])))
