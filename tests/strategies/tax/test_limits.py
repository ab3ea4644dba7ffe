"""The tax-aware rule under limits that leave it little room, against a linear program."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from strategies import StrategyError, TaxAware, Window
from strategies.core import Lots

NAMES = list("ABCDE")


def account(held, gain=0.1, index=(0.2,) * 5, blocked="", washes="", seed=0):
    """One lot of each asset. A, C and E are one group."""
    rng, held = np.random.default_rng(seed), np.array(held, dtype=float)
    returns = rng.normal(0, 0.01, (60, 1)) + rng.normal(0, 0.02, (60, 5))
    window = Window.from_returns(
        pd.DataFrame(returns, pd.bdate_range("2020", periods=60), NAMES),
        benchmark_weights=pd.Series(index, NAMES),
        holdings=pd.Series(held, NAMES),
        groups=pd.Series(list("ababa"), NAMES),
        scores=pd.DataFrame({"carbon": [9.0, 1, 8, 2, 5]}, NAMES),
    )
    lots = pd.DataFrame({"weight": held, "gain": gain, "washes": np.isin(NAMES, list(washes))})[held > 0]
    table, marks = lots.assign(tax=0.3 * lots["gain"]), np.isin(NAMES, list(blocked))
    return replace(window, tax=Lots(table, lots.index.to_numpy(), marks, np.arange(5), np.full(5, 5e-4), 1e6, 0.0))


def codes(weights):
    return [note.code for note in weights.attrs["notes"]]


@pytest.mark.parametrize(
    ("keys", "bought"),
    [({"min_weight": 0.1}, 0.05), ({"max_active_weight": 0.08}, 0.07), ({"group_bounds": {"b": (0.3, 1)}}, 0.05)],
)
def test_a_floor_buys_a_blocked_asset_only_as_far_as_it_must_and_warns(keys, bought):
    window = account([0.25, 0.05, 0.25, 0.2, 0.25], blocked="BD")
    weights = TaxAware(**keys)(window)
    assert (weights - window.holdings)[["B", "D"]].clip(lower=0).sum() == pytest.approx(bought)
    assert weights.sum() == pytest.approx(1)
    assert "forced_wash_sale" in codes(weights)


def test_cash_stays_idle_where_a_group_is_full_and_the_rest_is_blocked():
    weights = TaxAware(group_bounds={"a": (0, 0.6)})(account([0.1] * 5, blocked="BD"))
    assert weights.sum() == pytest.approx(0.8)
    assert "cash_idle" in codes(weights)


def test_an_asset_outside_the_index_is_bought_only_if_the_limits_need_it():
    window = account([0.1, 0.3, 0.2, 0.2, 0.2], index=(0, 0.25, 0.25, 0.25, 0.25))
    assert TaxAware(max_weight=0.25)(window)["A"] <= 0.1
    assert TaxAware(max_weight=0.21)(window)["A"] == pytest.approx(0.16)


def test_bounds_that_cannot_add_up_are_not_blamed_on_wash_sales():
    with pytest.raises(StrategyError, match="no weights"):
        TaxAware(max_weight=0.22, exclude=["A"])(account([0.2] * 5))


def test_the_allowed_turnover_goes_toward_a_broken_bound():
    weights = TaxAware(max_weight=0.3, max_turnover=0.05)(account([0.6, 0.1, 0.1, 0.1, 0.1]))
    assert weights["A"] == pytest.approx(0.55)
    assert "limits_out_of_reach" in codes(weights)


def test_a_washed_loss_does_not_count_against_the_budget_of_gains():
    window = account([0.4, 0.3, 0.1, 0.1, 0.1], gain=[-0.5, 0.5, 0, 0, 0], washes="A")
    weights = TaxAware(bounds={"A": (0, 0.2)}, max_gains=10_000)(window)
    assert 0.9 * 10_000 < (0.3 - weights["B"]) * 0.5 * 1e6 <= 10_000


@pytest.mark.parametrize("seed", range(60))
def test_it_meets_tight_limits_wherever_weights_exist(seed):
    rng = np.random.default_rng(seed)
    held = rng.dirichlet(np.ones(5)) * rng.choice([0.6, 1, 1.3])
    window = account(held, rng.normal(0, 0.3, 5), rng.dirichlet(np.full(5, 9)), seed=seed)
    tight = {"max_weight": rng.choice([0.2, 0.202, 0.4]), "active_group_bounds": {"*": (0, 0)}, "max_turnover": 0.25}
    keys = {key: value for key, value in tight.items() if rng.random() < 0.5}
    rule = TaxAware(risk_aversion=rng.choice([0.01, 200, 1e6]), **keys)
    limits, trades = rule.constraints(window), np.hstack([np.eye(5), -np.eye(5)])
    rows = np.array([row.coefficients for row in limits.rows])
    least = linprog(
        np.ones(10),
        np.vstack([trades, -trades]),
        np.append(np.minimum(limits.upper, 1) - held, held),
        rows @ trades,
        [row.low for row in limits.rows] - rows @ held,
    )
    if not least.success:
        with pytest.raises(StrategyError):
            rule(window)
        return
    weights = rule(window).to_numpy()
    if limits.distances and least.fun > limits.distances[0].limit:
        assert np.abs(weights - held).sum() == pytest.approx(limits.distances[0].limit)
    else:
        assert limits.violation(weights) < 2e-8


@pytest.mark.parametrize(("blocked", "forced"), [("", 0), ("B", 0), ("BD", 0.05)])
def test_a_limit_on_a_score_is_met_buying_no_more_of_the_blocked_assets_than_it_must(blocked, forced):
    # The index's carbon is 5. With B and D held at 0.2 each, the least is 3.6, and each 0.01 more of B takes off 0.04.
    window = account([0.2] * 5, blocked=blocked)
    weights = TaxAware(relative_score_bounds={"carbon": (0, 3.4 / 5)})(window)
    assert weights @ window.scores["carbon"] == pytest.approx(3.4)
    assert weights.sum() == pytest.approx(1)
    assert (weights - 0.2)[list(blocked)].clip(lower=0).sum() == pytest.approx(forced, abs=1e-5)
    assert ("forced_wash_sale" in codes(weights)) == bool(forced)


def test_a_limit_on_a_score_that_turnover_cannot_reach_is_neared():
    window = account([0.2] * 5)
    weights = TaxAware(relative_score_bounds={"carbon": (0, 0.5)}, max_turnover=0.05)(window)
    assert 4.6 - 1e-6 <= weights @ window.scores["carbon"] < 4.8
    assert "limits_out_of_reach" in codes(weights)
