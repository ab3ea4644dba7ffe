import numpy as np
import pandas as pd
import pytest
from skfolio import ExtraRiskMeasure, RiskMeasure, optimization
from skfolio.moments import LedoitWolf
from skfolio.pre_selection import SelectKExtremes
from sklearn.pipeline import Pipeline

from strategies import MinTrackingError, MinVariance, StrategyError, Window
from strategies.core.custom import as_strategy
from strategies.rules.skfolio import skfolio_strategy
from tests.strategies.windows import market, names, outline, window


def test_an_estimator_gives_its_own_weights_and_stays_unfitted():
    returns = market()[0].iloc[:, ::-1]
    estimator = optimization.HierarchicalRiskParity()
    weights = as_strategy(estimator)(Window.from_returns(returns))
    assert not hasattr(estimator, "weights_")
    np.testing.assert_allclose(weights[returns.columns], estimator.fit(returns).weights_)


def test_the_benchmark_goes_to_those_that_track_it():
    tracker = skfolio_strategy("BenchmarkTracker", {})
    np.testing.assert_allclose(tracker(window()), MinTrackingError()(window()), atol=1e-4)
    assert tracker(window()).attrs["diagnostics"] == pytest.approx(
        MinTrackingError()(window()).attrs["diagnostics"], 1e-3
    )
    assert tracker.job == "tracking"
    capped = skfolio_strategy("MeanRisk", {"max_tracking_error": 0.005})
    returns, index = market()
    assert (returns @ capped(window()) - index).std() <= 0.005 + 1e-6
    for strategy in (tracker, capped):
        with pytest.raises(StrategyError, match="needs a benchmark"):
            strategy.check(outline(has_benchmark=False))
    skfolio_strategy("MeanRisk", {}).check(outline(has_benchmark=False))


def test_a_study_names_enums_and_nested_estimators():
    prior = {"use": "EmpiricalPrior", "covariance_estimator": {"use": "LedoitWolf"}}
    keys = {"risk_measure": "variance", "objective_function": "MINIMIZE_RISK", "prior_estimator": prior}
    ours = MinVariance(long_only=True, covariance="ledoit_wolf")(window())
    np.testing.assert_allclose(skfolio_strategy("MeanRisk", keys)(window()), ours, atol=2e-4)
    for text, member in (("CVaR", RiskMeasure.CVAR), ("value at risk", ExtraRiskMeasure.VALUE_AT_RISK)):
        assert skfolio_strategy("HierarchicalRiskParity", {"risk_measure": text}).estimator.risk_measure is member


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("HierarchicalRiskParty", {}, "did you mean 'HierarchicalRiskParity'"),
        ("BaseOptimization", {}, "no estimator"),
        ("MeanRisk", {"max_weight": 0.1}, "did you mean 'max_weights'"),
        ("MeanRisk", {"risk_measure": "varience"}, "did you mean 'VARIANCE'"),
        ("MeanRisk", {"efficient_frontier_size": 5}, "many portfolios"),
        ("StackingOptimization", {}, "needs the key 'estimators'"),
    ],
)
def test_faults_in_a_study_are_explained(name, keys, message):
    with pytest.raises(StrategyError, match=message):
        skfolio_strategy(name, keys)


def test_an_estimator_that_gives_no_weights_is_refused():
    with pytest.raises(StrategyError, match="LedoitWolf gives no weights"):
        as_strategy(LedoitWolf())


def test_a_pipeline_puts_its_weights_on_the_assets_that_it_kept():
    returns = market()[0]
    pipeline = Pipeline([("best", SelectKExtremes(k=2)), ("hold", optimization.EqualWeighted())])
    weights = as_strategy(pipeline)(window())
    assert weights[weights > 0].to_dict() == dict.fromkeys((returns.mean() / returns.std()).nlargest(2).index, 0.5)


def test_a_failure_or_a_fallback_is_reported():
    with pytest.raises(StrategyError, match="MeanRisk failed"):
        skfolio_strategy("MeanRisk", {"min_return": 1.0, "raise_on_failure": False})(window())
    weights = skfolio_strategy("MeanRisk", {"min_return": 1.0, "fallback": {"use": "EqualWeighted"}})(window())
    assert weights.tolist() == [1 / 8] * 8 and "EqualWeighted" in weights.attrs["notes"][0].detail


def test_its_turnover_limit_sees_the_holdings_and_spares_the_first_purchase():
    strategy, held = skfolio_strategy("MeanRisk", {"max_turnover": 0.01}), pd.Series(1 / 8, names(8))
    assert strategy(window()).sum() == pytest.approx(1)
    assert (strategy(window(holdings=held)) - held).abs().max() == pytest.approx(0.01, abs=1e-5)


def test_a_price_that_never_moves_is_left_out():
    weights = skfolio_strategy("InverseVolatility", {})(Window.from_returns(market()[0].assign(flat=0.0)))
    assert weights["flat"] == 0 and weights.sum() == pytest.approx(1)


def test_a_constraint_on_an_unknown_group_is_refused_and_other_warnings_are_notes():
    groups = {name: ["tech" if place < 4 else "oil"] for place, name in enumerate(names(8))}
    for keys in ({"groups": groups}, {}):
        with pytest.raises(StrategyError, match="Tech"):
            skfolio_strategy("MeanRisk", keys | {"linear_constraints": ["Tech <= 0.3"]}).check(outline())
    capped = skfolio_strategy("MeanRisk", {"groups": groups, "linear_constraints": ["oil <= 0.3"]})
    capped.check(outline())
    assert capped(window())[4:].sum() <= 0.3 + 1e-7 and not capped(window()).attrs["notes"]
    assert any(note.kind == "fallback" and "oil" in note.detail for note in capped(window(size=4)).attrs["notes"])
