"""Limits and awkward data, for every strategy that optimises."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from strategies import (
    CapWeight,
    EnhancedIndex,
    EqualWeight,
    KanZhou,
    MeanVariance,
    MinTrackingError,
    MinVariance,
    StrategyError,
    Window,
)
from tests.strategies.windows import market, names, outline, window

INVESTED = {
    "tracker": MinTrackingError,
    "enhanced": partial(EnhancedIndex, xi=0.05),
    "least variance": MinVariance,
    "gamma": MeanVariance,
}
OPTIMISERS = INVESTED | {"cash": partial(MeanVariance, cash=True), "kan_zhou": partial(KanZhou, rule="plug_in")}
every_optimiser = pytest.mark.parametrize("make", OPTIMISERS.values(), ids=OPTIMISERS)
fully_invested = pytest.mark.parametrize("make", INVESTED.values(), ids=INVESTED)


@every_optimiser
@pytest.mark.parametrize("seed", range(4))
def test_every_limit_holds_at_once(make, seed):
    returns, index = market(seed, size=12)
    groups, caps = pd.Series(list("xyz") * 4, names(12)), pd.Series(np.linspace(1, 2, 12), names(12))
    held = pd.Series(1 / 11, names(11))
    budget = 1.1 * (returns[held.index] @ held - index).std() * 252**0.5
    rule = make(
        long_only=False,
        min_weight=-0.05,
        max_weight=0.2,
        bounds={"A000": (0.1, 0.12)},
        exclude=["A011"],
        group_bounds={"x": (0.3, 0.4)},
        active_group_bounds={"*": (-0.06, 0.06)},
        max_leverage=1.05,
        max_turnover=0.15,
        turnover_penalty=0.01,
        max_tracking_error=budget,
    )
    weights = rule(Window.from_returns(returns, benchmark=index, groups=groups, market_caps=caps, holdings=held))
    by_group = weights.groupby(groups).sum()
    assert weights.between(-0.05, 0.2).all() and 0.1 <= weights["A000"] <= 0.12 and weights["A011"] == 0
    assert 0.3 - 1e-8 <= by_group["x"] <= 0.4 + 1e-8
    assert (by_group - caps.groupby(groups).sum() / caps.sum()).abs().max() <= 0.06 + 1e-8
    assert weights.abs().sum() <= 1.05 + 1e-8
    assert weights.sub(held, fill_value=0).abs().sum() / 2 <= 0.15 + 1e-8
    assert (returns @ weights - index).std() * 252**0.5 <= budget + 1e-8


@every_optimiser
def test_column_order_changes_nothing(make):
    returns, index = market(size=10)
    rule, shuffled = make(long_only=True, max_weight=0.3), returns.sample(frac=1, axis=1, random_state=1)
    weights = rule(Window.from_returns(shuffled, benchmark=index))
    assert list(weights.index) == list(shuffled.columns)
    assert weights.sort_index().tolist() == rule(Window.from_returns(returns, benchmark=index)).tolist()


@fully_invested
@pytest.mark.parametrize("size", [30, 100])
def test_more_assets_than_returns(make, size):
    short = window(bars=20, size=size)
    weights = make(long_only=True)(short)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1, abs=1e-10)
    with pytest.raises(StrategyError, match=f"20 returns are too few for {size} assets.*ledoit_wolf"):
        make(long_only=False)(short)
    assert make(long_only=False, covariance="ledoit_wolf")(short).sum() == pytest.approx(1)


@fully_invested
def test_identical_columns_share_their_weight(make):
    returns, index = market()
    alone = make(long_only=True)(window())
    doubled = Window.from_returns(returns.assign(twin=returns[alone.idxmax()]), benchmark=index)
    assert make(long_only=True)(doubled)[["twin", alone.idxmax()]].tolist() == pytest.approx(
        [alone.max() / 2] * 2, 1e-6
    )
    with pytest.raises(StrategyError, match="exclude 'twin'"):
        make(long_only=False)(doubled)


@every_optimiser
def test_the_first_purchase_is_exempt_from_turnover_limits(make):
    assert make(max_turnover=0.05, turnover_penalty=5)(window()).tolist() == pytest.approx(list(make()(window())))


@fully_invested
def test_a_forced_sale_is_exempt(make):
    held = pd.Series({"A000": 0.35, "A001": 0.35, "gone": 0.3})
    weights = make(max_turnover=0.05)(window(holdings=held))
    assert weights.sum() == pytest.approx(1)
    assert weights.sub(held, fill_value=0).abs().sum() / 2 == pytest.approx(0.3 + 0.05, abs=1e-8)


@every_optimiser
@pytest.mark.parametrize("level", [0.0, 0.0001])
def test_a_price_that_never_moves_is_left_out_with_a_note(make, level):
    returns, index = market()
    weights = make()(Window.from_returns(returns.assign(flat=level), benchmark=index))
    assert weights.tolist() == pytest.approx([*make()(window()), 0])
    assert [(note.kind, note.asset) for note in weights.attrs["notes"]] == [("excluded", "flat")]


@pytest.mark.parametrize("make", [EqualWeight, *INVESTED.values()])
def test_too_low_a_max_weight_is_refused_with_one_that_would_do(make):
    with pytest.raises(StrategyError, match=r"max_weight 0\.3 over 3 assets.*at least 0\.33334"):
        make(max_weight=0.3, exclude=["A000"]).check(outline(4))
    make(max_weight=0.33334, exclude=["A000"]).check(outline(4))


def test_the_turnover_penalty_follows_its_formula():
    returns, index = market()
    active, held = returns.sub(index, axis=0).cov().to_numpy(), np.arange(8) / 28
    pull = 0.2 * np.median(active.diagonal())
    system = np.block([[active + pull * np.eye(8), np.ones((8, 1))], [np.ones(8), 0]])
    weights = MinTrackingError(long_only=False, turnover_penalty=0.2)(window(holdings=pd.Series(held, names(8))))
    np.testing.assert_allclose(weights, np.linalg.solve(system, [*pull * held, 1])[:8], atol=1e-10)


def test_capped_cap_weights_spread_the_excess_pro_rata():
    caps = pd.Series([60, 25, 10, 5, np.nan], names(5))
    weights = CapWeight(max_weight=0.35)(window(size=5, market_caps=caps))
    assert weights.tolist() == pytest.approx([0.35, 0.35, 0.2, 0.1, 0])
    assert [note.asset for note in weights.attrs["notes"] if note.kind == "excluded"] == ["A004"]


@pytest.mark.parametrize(
    ("make", "keys", "message"),
    [
        (MinTrackingError, {"max_wieght": 0.1}, "did you mean 'max_weight'"),
        (MinTrackingError, {"max_weight": True}, "not true"),
        (MinTrackingError, {"max_weight": 10}, "write 0.1"),
        (MinTrackingError, {"min_weight": -0.1}, "long_only = false"),
        (MinTrackingError, {"bounds": {"A000": (0.2, 0.1)}}, "lowest, highest"),
        (MinTrackingError, {"covariance": "ledoit"}, "did you mean 'ledoit_wolf'"),
        (MinTrackingError, {"exclude": ["A00"]}, "not one of the assets"),
        (MinTrackingError, {"group_bounds": {"x": (0, 1)}}, "--as groups"),
        (MinVariance, {"factors": 3}, "no effect"),
        (MinVariance, {"mean": "ewma"}, "no effect"),
        (MinVariance, {"max_leverage": 0.5}, "at least 1"),
        (MinVariance, {"target_return": 8}, "write 0.08"),
        (MeanVariance, {"gamma": 2, "max_volatility": 0.1}, "only one"),
        (MeanVariance, {"gamma": float("nan")}, "finite"),
        (MeanVariance, {"forecasts": market()[0][:0]}, "one row a date"),
        (MeanVariance, {"forecasts": market()[0].assign(A000="high")}, "forecasts: could not convert"),
        (EqualWeight, {"covariance": "sample"}, "unknown key"),
        (CapWeight, {}, "needs market caps"),
    ],
)
def test_keys_that_cannot_be_honoured_are_refused(make, keys, message):
    with pytest.raises(StrategyError, match=message):
        make(**keys).check(outline())


@pytest.mark.parametrize("size", [30, 100])
def test_leverage_alone_confines_a_singular_problem_under_two_risk_caps(size):
    returns, index = market(bars=10, size=size)
    rule = MeanVariance(cash=True, max_leverage=3, max_volatility=0.1, max_tracking_error=0.1)
    weights = rule(window(bars=10, size=size))
    assert weights.abs().sum() == pytest.approx(3, abs=1e-8)
    assert max((returns @ weights).std(), (returns @ weights - index).std()) * 252**0.5 <= 0.1 + 1e-8
