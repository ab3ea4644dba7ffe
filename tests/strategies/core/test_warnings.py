"""What a strategy accepts, but says something about."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from strategies import (
    CapWeight,
    EnhancedIndex,
    EqualWeight,
    FixedWeights,
    FrontierTracker,
    KanZhou,
    MeanVariance,
    MinTrackingError,
    MinVariance,
    Replay,
    ScenarioTree,
    StrategyError,
)
from tests.strategies.windows import names, window


def warnings_of(weights):
    return [note for note in weights.attrs["notes"] if note.kind == "fallback"]


@pytest.mark.parametrize(
    "make",
    [
        EqualWeight,
        MinTrackingError,
        partial(MinTrackingError, max_assets=4),
        EnhancedIndex,
        FrontierTracker,
        MinVariance,
        partial(ScenarioTree, stages=2),
    ],
)
def test_the_allowed_turnover_goes_toward_a_broken_bound(make):
    held = pd.Series([0.55, 0.15, 0.15, 0.15], names(4))
    weights = make(max_weight=0.3, max_turnover=0.06)(window(holdings=held))
    assert weights.tolist() == pytest.approx([0.49, 0.17, 0.17, 0.17, 0, 0, 0, 0])
    assert warnings_of(weights)[0].code == "limits_out_of_reach"


def test_idle_cash_is_still_invested_and_a_rule_with_cash_only_sells():
    held = pd.Series([0.6, 0.1, 0.1, 0.1], names(4))
    weights = EqualWeight(max_weight=0.3, max_turnover=0.05)(window(size=4, holdings=held))
    assert weights.tolist() == pytest.approx([0.55, 0.15, 0.15, 0.15])
    weights = KanZhou(max_weight=0.3, max_turnover=0.05)(window(size=4, holdings=held))
    assert weights.tolist() == pytest.approx([0.5, 0.1, 0.1, 0.1])


def test_limits_that_no_turnover_could_meet_still_fail():
    with pytest.raises(StrategyError, match="no weights meet"):
        EqualWeight(max_weight=0.1, max_turnover=0.05)(window(holdings=pd.Series({"A000": 1.0})))


def test_ungrouped_assets_are_a_group():
    groups = pd.Series(["x", "y"], names(2))
    weights = EqualWeight(group_bounds={"*": (0, 0.4)})(window(groups=groups))
    assert weights.tolist() == pytest.approx([0.3, 0.3, *[0.4 / 6] * 6])
    assert warnings_of(weights)[0].code == "groups_missing"


@pytest.mark.parametrize("rule", [CapWeight(), MinTrackingError(active_group_bounds={"*": (-0.1, 0.1)})])
def test_a_warning_gives_the_coverage_of_market_caps(rule):
    groups, caps = pd.Series(list("xy") * 4, names(8)), pd.Series(np.ones(8), names(8))
    assert not warnings_of(rule(window(groups=groups, market_caps=caps)))
    (warning,) = warnings_of(rule(window(groups=groups, market_caps=caps[:3])))
    assert warning.code == "caps_missing" and "3 of 8" in warning.detail


@pytest.mark.parametrize(
    ("rule", "advice"),
    [
        (MinTrackingError(group_bounds={"x": (0, 40)}), "`group_bounds` has 40, which means 4000%: for 40%, write 0.4"),
        (MinTrackingError(bounds={"A": (0, 2)}), "write 0.02"),
        (MinTrackingError(active_group_bounds={"*": (-2, 1)}), "write -0.02"),
        (MinTrackingError(max_turnover=10), "write 0.1"),
        (MinTrackingError(min_position=0.5), "write 0.005"),
        (EnhancedIndex(max_tracking_error=0.5), "write 0.005"),
        (MinVariance(max_weight=5), "write 0.05"),
        (MinVariance(max_leverage=160), "write 1.6"),
        (FixedWeights({"A": 6, "B": 4}), "write 0.06"),
        (ScenarioTree(cost_bps=0.0005), "basis points: for 0.05%, write 5"),
    ],
)
def test_percent_typed_for_a_fraction_is_doubted(rule, advice):
    (doubt,) = rule.doubts()
    assert advice in doubt


def test_usual_values_raise_no_doubt():
    assert not MinTrackingError(bounds={"A": (0, 1)}, max_turnover=1, max_tracking_error=0.02).doubts()
    assert not MeanVariance(bounds={"A": (-2, 2)}, max_leverage=4).doubts()
    assert not ScenarioTree().doubts()


@pytest.mark.parametrize(("last", "leveraged"), [([0.5, 0.5], False), ([0.8, 0.5], True), ([0.9, -0.2], True)])
def test_given_weights_are_leveraged_if_they_ever_borrow_or_sell_short(last, leveraged):
    table = pd.DataFrame([last, [0.4, 0.6]], pd.bdate_range("2020-01-01", periods=2), names(2))
    assert Replay(table).leveraged is FixedWeights(table.iloc[0]).leveraged is leveraged
