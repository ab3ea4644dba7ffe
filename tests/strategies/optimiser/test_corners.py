import numpy as np
import pytest

from strategies.errors import InfeasibleError
from strategies.optimiser import Cap, Constraints, Distance, Quadratic, Row, best_return, distances, minimise
from strategies.optimiser.conic import solve_conic
from strategies.optimiser.equalities import SingularError

FREE = np.full(3, np.inf)
BUDGET = Row(np.ones(3), 1.0, 1.0)


def nearest_to(*point):
    return Quadratic(np.eye(3), np.array(point, dtype=float))


def within(*limits, upper=FREE):
    return Constraints(-FREE, upper, (BUDGET,), limits)


def test_no_turnover_keeps_the_holdings_exactly():
    held = np.array([0.7, 0.5, -0.2])
    assert minimise(nearest_to(0, 0, 1), within(Distance(held, 0.0))).tolist() == held.tolist()


def test_leverage_of_one_forbids_shorts():
    weights = minimise(nearest_to(1.0, 0.6, -0.6), within(Distance(np.zeros(3), 1.0)))
    assert weights == pytest.approx([0.7, 0.3, 0]) and weights[2] == 0


@pytest.mark.parametrize("crossings", [20, 0])
def test_turnover_goes_where_it_gains_most(monkeypatch, crossings):
    monkeypatch.setattr(distances, "_MOST_CROSSINGS", crossings)  # With none, the interior-point solver takes over.
    weights = minimise(nearest_to(0.9, 0.25, -0.15), within(Distance(np.array([0.4, 0.3, 0.3]), 0.2)))
    assert weights == pytest.approx([0.5, 0.3, 0.2], abs=1e-12)


def test_the_limit_at_fault_is_named():
    held = Distance(np.array([0.8, 0.1, 0.1]), 0.1)
    with pytest.raises(InfeasibleError, match="within `max_turnover`"):
        minimise(nearest_to(0, 0, 0), within(held, upper=np.full(3, 0.5)))
    with pytest.raises(InfeasibleError, match="loosen the bounds"):
        minimise(nearest_to(0, 0, 0), within(held, upper=np.full(3, 0.3)))


def test_repeated_equalities_are_solved_and_contradictory_ones_refused():
    first, rest = np.array([1.0, 0, 0]), np.array([0, 1.0, 1])
    limits = Constraints(-FREE, FREE, (BUDGET, Row(first, 0.2, 0.2)))
    assert minimise(nearest_to(0, 1, 0), limits.with_row(Row(rest, 0.8, 0.8))) == pytest.approx([0.2, 0.9, -0.1])
    with pytest.raises(InfeasibleError):
        minimise(nearest_to(0, 1, 0), limits.with_row(Row(rest, 0.7, 0.7)))


def test_a_riskless_mix_is_refused_when_lower_bounds_alone_cannot_stop_it():
    hedged = np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 1]])
    with pytest.raises(SingularError):
        minimise(Quadratic(hedged, np.full(3, 0.1)), Constraints(np.zeros(3), FREE))


def test_a_slack_cap_reports_the_least_appetite_that_reaches_the_corner():
    cap = Cap(nearest_to(0, 0, 0), 0.9e3, 1, "volatility")
    weights, appetite = best_return(np.array([3.0, 1, 0]), cap, Constraints(np.zeros(3), FREE, (BUDGET,)))
    # The first asset takes all once a·(3 − 1) covers its marginal variance of 1.
    assert weights == pytest.approx([1, 0, 0]) and appetite == pytest.approx(0.5, rel=0.02)


def test_the_interior_point_solver_prices_each_kind_of_row():
    axes = 2 * np.eye(3)
    rows = (Row(axes[0], 2, 2), Row(axes[1], -np.inf, -4), Row(axes[2], 6, np.inf))
    weights, prices = solve_conic(nearest_to(0, 0, 0), Constraints(-FREE, FREE, rows))
    assert weights == pytest.approx([1, -2, 3]) and prices == pytest.approx([0.5, -1, 1.5])
