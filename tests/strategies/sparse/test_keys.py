import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from strategies import EnhancedIndex, FrontierTracker, MinTrackingError, StrategyError, Window
from tests.strategies.sparse.markets import market, outline_of, window_of

PURE = {"covariance": "sample", "turnover_penalty": 0}


def held(weights):
    return weights[weights != 0]


def test_ten_of_500_assets_from_fewer_returns_than_assets():
    returns, _ = market(0, assets=500, bars=100)
    planted = pd.Series(np.arange(5, 15) / 95, returns.columns[::50])
    weights = MinTrackingError(max_assets=10, effort=0.3, **PURE)(window_of(returns, returns[planted.index] @ planted))
    assert held(weights).to_dict() == pytest.approx(planted.to_dict(), abs=1e-7)


@pytest.mark.parametrize("rule", [MinTrackingError, EnhancedIndex, FrontierTracker])
def test_max_weight_times_max_assets_under_one_is_refused(rule):
    with pytest.raises(StrategyError, match=r"max_weight 0.1 over 5 assets reaches only 0.5"):
        rule(max_assets=5, max_weight=0.1).check(outline_of(market(0, assets=20)[0]))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"max_assets": 0}, "max_assets"),
        ({"max_assets": 2.5}, "max_assets"),
        ({"effort": 2}, "no effect without"),
        ({"min_position": 0.3, "max_weight": 0.2}, "above max_weight"),
        ({"min_position": 0.4, "max_weight": 0.45}, "over 2 assets reaches only 0.9"),
        ({"max_assets": 3, "min_weight": 0.01}, "use `min_position`"),
        ({"max_assets": 1, "must_hold": ["S001"], "bounds": {"S002": (0.1, 1)}}, "require 2 assets.*allows 1"),
        ({"must_hold": ["S001"], "exclude": ["S001"]}, "both"),
        ({"must_hold": ["S001"], "min_position": 0.1, "bounds": {"S001": (0, 0.05)}}, "no room"),
        ({"must_hold": ["S0001"]}, "did you mean 'S001'"),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(StrategyError, match=message):
        MinTrackingError(**keys).check(outline_of(market(0)[0]))


def test_practical_defaults_fill_only_what_was_left_out_and_survive_pickling():
    practical, pure = (pickle.loads(pickle.dumps(MinTrackingError(max_assets=5, **keys))) for keys in ({}, PURE))
    assert practical.model_dump().items() >= MinTrackingError.practical.items()
    assert practical.model_dump(exclude_unset=True) == {"max_assets": 5}
    assert (pure.covariance, pure.turnover_penalty) == ("sample", 0)
    assert (MinTrackingError().covariance, MinTrackingError().turnover_penalty) == ("sample", None)


def test_the_result_depends_on_neither_column_order_nor_holdings_nor_earlier_calls():
    returns, index = market(1, assets=150, bars=40)
    tracker = MinTrackingError(max_assets=15, effort=0.01, **PURE)
    first = tracker(window_of(returns, index))
    again = tracker(window_of(returns.iloc[:, ::-1], index, pd.Series({"S007": 1.0})))
    assert again.sort_index().equals(first)
    assert not MinTrackingError(max_assets=15, effort=0.01, seed=1, **PURE)(window_of(returns, index)).equals(first)
    longer = MinTrackingError(max_assets=15, effort=0.2, **PURE)(window_of(returns, index))
    assert (returns @ longer - index).std() < (returns @ first - index).std()


def test_by_default_a_swap_must_be_worth_its_trade():
    returns, index = market(2, assets=60, bars=130)
    bought = MinTrackingError(max_assets=10, effort=0.1)(window_of(returns[:100], index))
    later = window_of(returns[30:], index, bought)
    practical, pure = (MinTrackingError(max_assets=10, effort=0.1, **keys)(later) for keys in ({}, PURE))
    assert (practical - bought).abs().sum() < (pure - bought).abs().sum() / 3


def test_a_clearly_better_asset_is_bought_despite_the_penalty():
    returns, _ = market(3, assets=30)
    index = returns[["S001", "S002", "S003"]].mean(axis=1)
    holdings = pd.Series(1 / 3, ["S001", "S002", "S020"])
    assert list(held(MinTrackingError(max_assets=3)(window_of(returns, index, holdings))).index) == [
        "S001",
        "S002",
        "S003",
    ]


@pytest.mark.parametrize(
    ("rule", "own"),
    [(MinTrackingError, {}), (EnhancedIndex, {"max_tracking_error": 0.06}), (FrontierTracker, {"effort": 0.3})],
)
@pytest.mark.parametrize("long_only", [True, False])
def test_every_limit_holds_at_once_from_one_rebalance_to_the_next(rule, own, long_only):
    returns, index = market(4, assets=45, bars=120)
    limits = {"max_assets": 12, "max_weight": 0.12, "min_position": 0.04, "max_leverage": 1.2, "max_turnover": 0.15}
    limits |= {"must_hold": ["S010"], "exclude": ["S000"], "active_group_bounds": {"*": (-0.02, 0.02)}}
    tracker, before = rule(long_only=long_only, **{"effort": 0.05} | limits | own), None
    for start in (0, 10, 20):
        weights = tracker(window_of(returns[start : start + 100], index, before))
        sizes = held(weights).abs()
        assert len(sizes) <= 12
        assert sizes.min() >= 0.04 - 1e-8
        assert weights.max() <= 0.12 + 1e-8
        assert sizes.sum() <= (1 if long_only else 1.2) + 1e-8
        assert (weights["S000"], weights["S010"] > 0) == (0, True)
        assert weights.groupby(np.arange(45) % 3).sum().to_numpy() == pytest.approx(1 / 3, abs=0.02 + 1e-8)
        assert weights.sum() == pytest.approx(1)
        assert before is None or (weights - before).abs().sum() / 2 <= 0.15 + 1e-8
        assert weights.attrs["diagnostics"]["fitted_tracking_error"] <= own.get("max_tracking_error", 1) + 1e-8
        before = weights


@pytest.mark.parametrize("rule", [MinTrackingError, EnhancedIndex, FrontierTracker])
def test_a_limit_that_does_not_bind_changes_nothing(rule):
    window = window_of(*market(5))
    plain = rule(long_only=False)(window)
    assert rule(long_only=False, max_assets=8, **PURE)(window).equals(plain)
    assert rule(long_only=False, min_position=1e-6)(window).to_numpy() == pytest.approx(plain.to_numpy(), abs=1e-7)


def test_min_position_alone_rounds_a_large_portfolio_better_than_dropping_the_small_weights():
    returns, index = market(6, assets=100, bars=250)
    window = window_of(returns, index)
    weights, plain = MinTrackingError(min_position=0.015)(window), MinTrackingError()(window)
    rounded = plain.where(plain >= 0.015, 0)
    assert held(weights).min() >= 0.015 - 1e-9
    assert (returns @ weights - index).std() < 0.7 * (returns @ rounded / rounded.sum() - index).std()


def test_must_hold_gives_a_token_position_and_notes_a_name_that_is_not_eligible():
    returns, _ = market(7)
    window = window_of(returns, returns["S000"] / 2 + returns["S001"] / 2)
    weights = MinTrackingError(max_assets=3, must_hold=["S005", "GONE"], **PURE)(window)
    assert weights["S005"] == 0.001
    assert [(note.kind, note.asset) for note in weights.attrs["notes"]] == [("fallback", "GONE")]


@pytest.mark.parametrize("long_only", [True, False])
def test_copies_and_a_price_that_never_moves(long_only):
    returns, index = market(8)
    tracker = MinTrackingError(max_assets=4, long_only=long_only, **PURE)
    awkward = pd.concat([returns, returns.add_prefix("COPY")], axis=1).assign(FLAT=0.0)
    expected = returns @ tracker(window_of(returns, index))
    assert (awkward @ tracker(window_of(awkward, index))).to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-9)


def test_more_assets_allowed_than_returns_tracks_exactly():
    returns, index = market(9, assets=100, bars=12)
    weights = MinTrackingError(max_assets=20, effort=0.05, **PURE)(window_of(returns, index))
    assert len(held(weights)) <= 20
    assert (returns @ weights - index).std() < 1e-6


def test_one_asset_is_the_one_nearest_the_index():
    returns, index = market(10, assets=30)
    weights = MinTrackingError(max_assets=1, **PURE)(window_of(returns, index))
    assert held(weights).to_dict() == pytest.approx({returns.sub(index, axis=0).var().idxmin(): 1})


def test_limits_that_no_subset_meets_are_explained():
    window = window_of(*market(11))
    with pytest.raises(StrategyError, match=r"no portfolio of at most 2 assets.*allow more assets"):
        MinTrackingError(max_assets=2, group_bounds={"*": (0.1, 1)})(window)
    with pytest.raises(StrategyError, match=r"0.10% cap on tracking error"):
        MinTrackingError(max_assets=2, max_tracking_error=0.001)(window)
    with pytest.raises(StrategyError, match=r"benchmark's plus 90.00%"):
        FrontierTracker(max_assets=3, long_only=True, excess_return=0.9)(window)


def test_a_budget_out_of_reach_falls_back_to_the_closest_tracker():
    window = window_of(*market(12))
    weights = EnhancedIndex(max_assets=2, max_tracking_error=0.001)(window)
    assert weights.to_numpy() == pytest.approx(MinTrackingError(max_assets=2)(window).to_numpy())
    assert [note.kind for note in weights.attrs["notes"]] == ["fallback"]


def test_a_budget_too_wide_to_spend_still_seeks_return_under_the_default_penalty():
    returns, index = market(0, assets=30, bars=80)
    window = window_of(returns, index, pd.Series(0.2, returns.columns[:5]))
    weights = EnhancedIndex(max_assets=5, max_tracking_error=0.9)(window)
    assert held(weights).to_dict() == pytest.approx({returns.mean().idxmax(): 1})


def test_frontier_tracker_earns_its_excess_return_and_by_curvature_alone_tracks_on_the_subset():
    returns, index = market(13, assets=15)
    window = window_of(returns, index)
    weights = FrontierTracker(max_assets=5, excess_return=0.026, criterion_weights=[0, 0, 1])(window)
    others = list(weights.index[weights == 0])
    tracking = FrontierTracker(exclude=others, excess_return=0.026, criterion_weights=[0, 1, 0])(window)
    assert (returns @ weights - index).mean() == pytest.approx(0.026 / 52)
    assert weights.to_numpy() == pytest.approx(tracking.to_numpy(), abs=1e-9)


def test_frontier_tracker_refuses_what_has_no_frontier():
    with pytest.raises(StrategyError, match="all zero"):
        FrontierTracker(max_assets=3, criterion_weights=[0, 0, 0])
    with pytest.raises(StrategyError, match="20 assets needs more than 15 returns"):
        FrontierTracker(max_assets=20).check(outline_of(market(0, assets=30, bars=15)[0]))


def test_numba_is_not_imported_until_a_search_runs():
    script = "import sys, strategies; strategies.MinTrackingError(max_assets=3); print('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"


@pytest.mark.parametrize("max_assets", [None, 3])
def test_a_return_target_beyond_max_turnover_is_approached_as_far_as_that_allows(max_assets):
    rng = np.random.default_rng(0)
    returns = pd.DataFrame(rng.normal(0, 0.01, (60, 6)), pd.bdate_range("2020", periods=60), list("ABCDEF"))
    index, start = returns.mean(axis=1), np.array([0.4, 0.3, 0.3, 0, 0, 0])
    window = Window.from_returns(returns, benchmark=index, holdings=pd.Series(start, returns.columns))
    weights = FrontierTracker(max_assets=max_assets, max_turnover=0.01, excess_return=0.5)(window)
    active = (returns.mean() - index.mean()).to_numpy()[: max_assets or 6] * 252
    # The purchases and the sales, each at most 0.01 in all, that add the most return.
    sides = np.repeat(np.eye(2), len(active), axis=1)
    gain = -linprog(np.r_[-active, active], A_eq=sides, b_eq=[0.01, 0.01]).fun
    assert weights.iloc[: len(active)] @ active == pytest.approx(start[: len(active)] @ active + gain, abs=1e-6)
    assert np.abs(weights - start).sum() <= 0.02 + 1e-8
    assert weights.attrs["notes"][0].code == "target_out_of_reach"
