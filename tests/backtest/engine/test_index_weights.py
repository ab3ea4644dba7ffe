"""An index's published weights in a run."""

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from strategies import EqualWeight, FixedWeights, MinTrackingError, Replicate
from tests.backtest.engine.test_cut_rule import assert_same_until
from tests.backtest.panels import cut, every_strategy, ragged_dataset, table

AT_ONCE = {"window": 0, "lag": 0, "cash": 100}


def as_index(window):
    return window.benchmark_weights


def test_a_set_is_known_from_its_date_drifts_and_limits_the_universe():
    prices = table(A=[1, 1, 2, 2, 2], B=[1] * 5, C=[1, 1, 1, 1, 3])
    weights = pd.DataFrame({"A": [40, 50], "B": [40, np.nan], "C": [0, 50], "GONE": [20, 0]}, prices.index[[1, 3]])
    result = backtest.run(
        prices, {"index": as_index, "1/N": EqualWeight()}, benchmark_weights=weights, rebalance=1, **AT_ONCE
    )
    targets = result.targets.pivot_table("weight", ["strategy", "date"], "asset", fill_value=0)
    np.testing.assert_allclose(targets.loc["index"], [[0.5, 0.5, 0], [2 / 3, 1 / 3, 0], [0.5, 0, 0.5], [0.25, 0, 0.75]])
    assert ((targets.loc["1/N"] > 0) == (targets.loc["index"] > 0)).all(axis=None)
    assert result.values["benchmark"].tolist() == pytest.approx([100, 150, 150, 300])
    assert result.summary["active_share"].tolist() == pytest.approx([0, (1 / 6 + 1 / 4) / 4])
    assert "2020 10.0%" in result.warnings()[-1]


def test_weights_of_other_symbols_are_refused():
    with pytest.raises(StudyError, match="spelled alike"):
        backtest.run(table(A=[1, 2]), EqualWeight(), benchmark_weights=table(X=[1]), **AT_ONCE)


def test_attribution_by_hand():
    prices = table(A=[1, 1.1], B=[1, 1.2], C=[1, 0.9], INDEX=[1, 1.03])
    keys = {
        "benchmark": "INDEX",
        "groups": {"A": "x", "B": "x", "C": "y"},
        "benchmark_weights": table(A=[1], B=[1], C=[2]),
    }
    result = backtest.run(prices, FixedWeights({"A": 0.6, "C": 0.3}), **keys, **AT_ONCE)
    # The weights return 2.5%, and 15% in x, where the account has 10 points more and earns 10%.
    expected = [[0.0125, -0.025, -0.005], [0.025, 0, 0], [-0.0025, 0, 0], [0, 0, 0], [0, -0.005, 0]]
    found = result.table("attribution").set_index("group").drop(columns="strategy")
    assert found.index.tolist() == ["x", "y", "(cash)", "(costs)", "(benchmark gap)"]
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_attribution_adds_up_and_the_cut_rule_covers_the_weights():
    dataset, rng = ragged_dataset(2), np.random.default_rng(2)
    weights = (dataset.prices.iloc[::19, :-1] * 0 + rng.random((len(dataset.prices[::19]), 7))).where(lambda w: w > 0.1)
    keys = {
        "benchmark": "INDEX",
        "window": 40,
        "cost_bps": 20,
        "risk_free": 0.03,
        "flows": [{"amount": 1e5, "every": "monthly"}],
    }
    rules = every_strategy(dataset) | {"whole": Replicate(), "few": MinTrackingError(max_assets=3)}
    whole = backtest.run(dataset, rules, benchmark_weights=weights, **keys)
    lead = whole.summary["total_return"].loc[lambda total: total > -1] - (whole.values["benchmark"].iloc[-1] / 1e6 - 1)
    added = whole.table("attribution").drop(columns="group").groupby("strategy").sum().sum(axis=1)
    np.testing.assert_allclose(added[lead.index], lead, atol=1e-12)
    date = dataset.prices.index[180]
    assert_same_until(date, whole, backtest.run(cut(dataset, date), rules, benchmark_weights=weights[:date], **keys))


def test_a_study_names_a_file_of_weights(tmp_path):
    table(A=[1, 2], B=[1, 1]).to_csv(tmp_path / "prices.csv")
    (tmp_path / "weights.csv").write_text("date,symbol,weight\n2020-01-01,A,25\n2020-01-01,B,75\n")
    text = '[data]\nfiles = ["prices.csv"]\nbenchmark_weights = "weights.csv"\n[schedule]\nwindow = 0\nlag = 0\n'
    (tmp_path / "study.toml").write_text(text + '[[strategy]]\nuse = "equal_weight"')
    assert backtest.run(tmp_path / "study.toml").values["benchmark"].tolist() == [1e6, 1.25e6]


def test_a_cap_weighted_benchmark_gives_its_weights_only_to_rules_that_need_them():
    dataset, keys = ragged_dataset(1), {"benchmark": "cap_weighted", "window": 40, "lag": 0}
    both = backtest.run(dataset, {"tracker": MinTrackingError(), "whole": Replicate()}, **keys)
    assert both.summary.loc["whole", "tracking_error"] < both.summary.loc["tracker", "tracking_error"]
    assert both.values["tracker"].equals(
        backtest.run(dataset, {"tracker": MinTrackingError()}, **keys).values["tracker"]
    )
    forecast = both.diagnostics.query("strategy == 'tracker' and name == 'predicted_tracking_error'")["value"].iloc[-1]
    assert both.table("risk_split").query("strategy == 'tracker'")["contribution"].sum() == pytest.approx(forecast)


def test_a_replica_that_fills_a_day_later_still_holds_the_index_and_never_trades_again():
    prices = ragged_dataset().prices.iloc[:, :5].ffill()
    summary = backtest.run(prices, Replicate(), benchmark_weights=prices[:1], window=5, lag=1).summary
    assert summary[["tracking_error", "turnover"]].iloc[0].tolist() == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.parametrize("delist_after", [10, 60])
@pytest.mark.parametrize("by_caps", [False, True])
def test_the_index_bears_a_halted_constituents_move_as_its_replica_does(delist_after, by_caps):
    prices = table(A=[10] * 40, B=[10] * 40, C=[10] * 40, D=[10] * 3 + [np.nan] * 20 + [4] * 17)
    index = {"benchmark": "cap_weighted", "market_caps": prices} if by_caps else {"benchmark_weights": prices[:1]}
    result = backtest.run(prices, Replicate(), rebalance=18, delist_after=delist_after, **index, **AT_ONCE)
    assert result.values.iloc[-1].tolist() == pytest.approx([85, 85])
    assert delist_after == 10 or result.summary["turnover"].item() == pytest.approx(0)


def test_a_constituent_on_holiday_at_the_first_decision_is_bought_when_it_opens():
    prices = table(A=[1] * 4, B=[1, np.nan, 1, 1])
    result = backtest.run(prices, Replicate(), benchmark_weights=prices[:1], rebalance=[prices.index[1]], **AT_ONCE)
    assert result.trades["shares"].tolist() == pytest.approx([50, 50])


def test_weights_dated_between_resampled_bars_drift_from_their_own_date():
    prices = ragged_dataset().prices.iloc[:, :5].ffill()
    keys = {"benchmark_weights": prices[12::21], "frequency": "monthly", "window": 2}
    assert backtest.run(prices, Replicate(), **keys).summary["turnover"].item() == pytest.approx(0, abs=1e-9)


def test_drift_to_the_fill_stops_at_a_bound():
    prices = table(A=[1, 2], B=[1, 1], C=[1, 1])
    result = backtest.run(prices, Replicate(max_weight=0.4), benchmark_weights=prices[:1], window=0, lag=1)
    assert result.weights["weight"].tolist() == pytest.approx([0.4, 0.3, 0.3])


def test_an_index_from_market_caps_says_how_many_it_has():
    prices = table(A=[1, 2], B=[1, 1], C=[1, 1])
    keys = {"benchmark_weights": "cap_weighted", "market_caps": prices[["A"]]}
    assert "only 1 of 3" in backtest.run(prices, Replicate(), **keys, **AT_ONCE).warnings()[0]
