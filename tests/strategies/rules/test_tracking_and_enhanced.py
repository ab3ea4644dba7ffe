import cvxpy as cp
import numpy as np
import pytest

from strategies import EnhancedIndex, MinTrackingError, MinVariance, StrategyError, Window
from tests.strategies.figures import ENHANCED
from tests.strategies.windows import market, window, with_moments


@pytest.mark.parametrize("seed", range(5))
def test_the_closed_form_equals_the_bordered_matrix_formula(seed):
    """Zambrano holds the benchmark at −1, and inverts the covariance of assets and benchmark together."""
    returns, index = market(seed, size=15)
    inverse = np.linalg.inv(np.cov(np.column_stack([returns, index]).T))
    border = np.array([[1] * 15 + [0], [0] * 15 + [1]])
    expected = inverse @ border.T @ np.linalg.inv(border @ inverse @ border.T) @ [1, -1]
    weights = MinTrackingError(long_only=False)(window(seed, size=15))
    np.testing.assert_allclose(weights, expected[:-1], rtol=0, atol=1e-10)
    assert weights.attrs["diagnostics"]["fitted_tracking_error"] == pytest.approx(
        (returns @ weights - index).std() * 252**0.5
    )


@pytest.mark.parametrize("long_only", [True, False])
def test_an_index_that_the_assets_replicate_is_recovered(long_only):
    returns, _ = market()
    mix = np.arange(8) / 28
    weights = MinTrackingError(long_only=long_only)(Window.from_returns(returns, benchmark=returns @ mix))
    np.testing.assert_allclose(weights, mix, atol=1e-10)


@pytest.mark.parametrize(("tracking", "case"), [(True, "with_tracking"), (False, "without_tracking")])
def test_the_papers_example(tracking, case):
    with_index = np.array(ENHANCED["beta"]) * ENHANCED["index_variance"]
    covariance = np.array(ENHANCED["covariance"])
    joint = np.block([[covariance, with_index[:, None]], [with_index, ENHANCED["index_variance"]]])
    returns = with_moments([*ENHANCED["mean"], 0], joint, 60)
    history = Window.from_returns(returns.iloc[:, :-1], benchmark=returns.iloc[:, -1], periods_per_year=12)
    weights = EnhancedIndex(rho=ENHANCED["rho"], xi=ENHANCED["xi"], tracking=tracking, long_only=False)(history)
    np.testing.assert_allclose(weights, ENHANCED[case], rtol=0, atol=1e-8)
    assert weights.attrs["diagnostics"]["beta_gap"] == pytest.approx(ENHANCED["beta_gap"], abs=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_proposition_one(seed):
    rho, xi = np.random.default_rng(seed).uniform(0.1, 2, 2)
    returns, index = market(seed, size=3 + seed)
    tracked, plain = (
        EnhancedIndex(rho=rho, xi=xi, tracking=tracking, long_only=False)(window(seed, size=3 + seed))
        for tracking in (True, False)
    )
    found = tracked.attrs["diagnostics"]

    def objective(weights, against):
        return rho * (returns @ weights - against).var() - xi * (returns @ weights).mean()

    assert (returns @ (tracked - plain)).cov(index) / index.var() == pytest.approx(found["beta_gap"])
    assert objective(tracked, 0) - objective(plain, 0) == pytest.approx(found["objective_gap"])
    assert objective(plain, index) - objective(tracked, index) == pytest.approx(found["objective_gap"])


@pytest.mark.parametrize("long_only", [True, False])
@pytest.mark.parametrize("times", [1 + 1e-7, 1.001, 1.3])
def test_a_weekly_budget_is_scaled_by_52_and_met_even_just_above_the_least(long_only, times):
    returns, index = market()
    weekly = window(periods_per_year=52)
    budget = times * (returns @ MinTrackingError(long_only=long_only)(weekly) - index).std() * 52**0.5
    weights = EnhancedIndex(max_tracking_error=budget, long_only=long_only)(weekly)
    assert (returns @ weights - index).std() * 52**0.5 == pytest.approx(budget, abs=1e-10)
    assert not weights.attrs["notes"]
    by_xi = EnhancedIndex(xi=weights.attrs["diagnostics"]["xi"], long_only=long_only)(weekly)
    np.testing.assert_allclose(by_xi, weights, atol=1e-10)


def test_the_budget_buys_the_return_that_a_general_solver_finds():
    returns, index = market()
    weights = cp.Variable(8, nonneg=True)
    active = (returns - returns.mean()).to_numpy() @ weights - (index - index.mean()).to_numpy()
    limits = [cp.sum(weights) == 1, weights <= 0.3, cp.norm(active) * (252 / 299) ** 0.5 <= 0.09]
    best = cp.Problem(cp.Maximize(252 * returns.mean().to_numpy() @ weights), limits).solve("CLARABEL")
    found = EnhancedIndex(max_tracking_error=0.09, max_weight=0.3)(window())
    assert 252 * returns.mean() @ found == pytest.approx(best, rel=1e-6)


def test_a_budget_below_the_least_is_never_passed_over_in_silence():
    weights = EnhancedIndex()(window())
    np.testing.assert_allclose(weights, MinTrackingError()(window()), atol=1e-12)
    assert [note.kind for note in weights.attrs["notes"]] == ["fallback"]
    with pytest.raises(StrategyError, match=r"least tracking error within the limits is .*, above 2\.00%"):
        MinVariance(max_tracking_error=0.02)(window())
