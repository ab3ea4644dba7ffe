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
