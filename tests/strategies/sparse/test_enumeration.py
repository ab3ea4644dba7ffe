"""On small problems the search must find what trying every subset finds."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from strategies import EnhancedIndex, FrontierTracker, MinTrackingError, StrategyError
from tests.strategies.sparse.markets import market, window_of

MOST = 3
PURE = {"max_assets": MOST, "covariance": "sample", "turnover_penalty": 0}
SHORTS = {"long_only": False}

MANDATES = {
    "long only": {},
    "shorts": SHORTS,
    "max_weight": {"max_weight": 0.36},
    "equal weights": {"max_weight": 1 / MOST},
    "min_position": {"min_position": 0.3},
    "min_position leaves room for two": {"min_position": 0.4},
    "min_position with shorts": SHORTS | {"min_position": 0.45},
    "must_hold": {"must_hold": ("S002",), "min_position": 0.1},
    "bounds": SHORTS | {"bounds": {"S001": (-0.3, -0.1), "S004": (0, 0.1)}, "min_weight": -0.2},
    "groups": {"group_bounds": {"G0": (0.5, 0.6), "G1": (0, 0.2)}},
    "active groups": {"active_group_bounds": {"*": (-0.05, 0.05)}},
    "leverage": SHORTS | {"max_leverage": 1.1},
    "turnover": {"max_turnover": 0.3},
    "turnover and leverage": SHORTS | {"max_turnover": 0.4, "max_leverage": 1.2, "min_position": 0.05},
    "penalty": {"turnover_penalty": 0.5},
    "penalty and cap": {"turnover_penalty": 2.0, "max_tracking_error": 0.09},
}


def every_subset(rule, keys, window):
    """The members and weights of the plain strategy, confined by `bounds` to each subset and choice of signs."""
    names, smallest = list(window.returns.columns), keys.get("min_position", 0)
    plain = {key: value for key, value in keys.items() if key not in ("max_assets", "min_position", "must_hold")}
    usual = (keys.get("min_weight", 0 if keys["long_only"] else -50), keys.get("max_weight", 50))
    own = {name: keys.get("bounds", {}).get(name, usual) for name in names}
    required = {*keys.get("must_hold", ()), *(name for name in names if not own[name][0] <= 0 <= own[name][1])}
    for size in range(1 if smallest else MOST, MOST + 1):
        signs = list(product((1, -1) if smallest and not keys["long_only"] else (1,), repeat=size))
        for members, sides in product(combinations(names, size), signs):
            bounds = dict.fromkeys(names, (0, 0))
            for name, side in zip(members, sides, strict=True):
                low, high = own[name]
                bounds[name] = (low, high) if not smallest else (smallest, high) if side > 0 else (low, -smallest)
            if required <= set(members) and 1 in sides:
                try:
                    weights = rule(**plain | {"bounds": bounds})(window)
                except StrategyError:
                    continue
                if all(note.code == "tracking_error_over_budget" for note in weights.attrs["notes"]):
                    yield list(members), weights


def compare(rule, keys, seed, objective):
    returns, index = market(seed, assets=5 if "min_position" in keys and not keys.get("long_only", True) else 7)
    holdings = pd.Series([0.5, 0.3, 0.2], np.random.default_rng(seed).choice(returns.columns, 3, replace=False))
    window = window_of(returns, index, holdings)
    keys = PURE | {"long_only": True} | keys

    def value(members, weights):
        return objective(returns, index, members, weights, keys["turnover_penalty"], window.holdings)

    values = [value(*found) for found in every_subset(rule, keys, window)]
    try:
        weights = rule(**keys)(window)
    except StrategyError:
        assert not values
        return
    held = weights[weights != 0]
    assert len(held) <= MOST
    assert held.abs().min() >= keys.get("min_position", 0) - 1e-9
    if any(note.code == "max_tracking_error_unmet" for note in weights.attrs["notes"]):
        assert not values
    else:
        assert value(list(held.index), weights) == pytest.approx(min(values), rel=1e-6)


def tracking(returns, index, members, weights, penalty, holdings):
    typical = returns.sub(index, axis=0).var().median()
    return (returns @ weights - index).var() + penalty * typical * ((weights - holdings) ** 2).sum()


def enhanced(returns, index, members, weights, penalty, holdings):
    return tracking(returns, index, members, weights, penalty, holdings) - 0.1 * returns.mean() @ weights


def shortfall(returns, index, members, weights, penalty, holdings):
    return -returns.mean() @ weights


def compromise(returns, index, members, weights, penalty, holdings):
    mean, inverse = returns[members].mean().to_numpy(), np.linalg.inv(returns[members].cov())
    a, b, c = mean @ inverse @ mean, (inverse @ mean).sum(), inverse.sum()
    portfolio = returns @ weights
    return 1e3 * portfolio.var() + 5e3 * (portfolio - index).var() + 0.01 * 2 * c / (a * c - b * b)


@pytest.mark.parametrize(("seed", "mandate"), list(enumerate(MANDATES)))
def test_least_tracking_error_equals_enumeration(seed, mandate):
    compare(MinTrackingError, MANDATES[mandate], seed, tracking)


@pytest.mark.parametrize(("seed", "mandate"), list(enumerate(MANDATES)))
def test_enhanced_index_by_xi_equals_enumeration(seed, mandate):
    compare(EnhancedIndex, MANDATES[mandate] | {"xi": 0.1}, seed + 100, enhanced)


@pytest.mark.parametrize(("seed", "mandate"), list(enumerate(name for name in MANDATES if "penalty" not in name)))
def test_enhanced_index_by_budget_equals_enumeration(seed, mandate):
    compare(EnhancedIndex, MANDATES[mandate] | {"max_tracking_error": 0.11}, seed + 200, shortfall)


FRONTIER_MANDATES = [
    {},
    {"max_weight": 0.5},
    {"min_position": 0.25},
    {"long_only": True, "min_position": 0.05},
    {"max_tracking_error": 0.09},
]


@pytest.mark.parametrize(("seed", "keys"), list(enumerate(FRONTIER_MANDATES)))
def test_frontier_tracker_equals_enumeration(seed, keys):
    compare(FrontierTracker, SHORTS | keys | {"criterion_weights": (1e3, 5e3, 0.01)}, seed + 300, compromise)
