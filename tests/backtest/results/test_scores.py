"""A run's record of its scores, against the same figures worked out from its prices, targets and weights."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import backtest
import reports
from backtest.analysis.performance import record_of_run
from strategies import EnhancedIndex, EqualWeight, MinTrackingError
from tests.backtest.panels import random_prices

PRICES = random_prices(4, 760, 20).drop(columns="INDEX")
DATES = PRICES.index[::21]
INDEX = pd.DataFrame(0.05, PRICES.index, PRICES.columns)


def standard(table):
    """Ranks, which are never far enough out to be clipped, at mean 0 and standard deviation 1."""
    return table.rank(axis=1).apply(stats.zscore, axis=1, result_type="broadcast")


def noise(seed):
    return pd.DataFrame(np.random.default_rng(seed).normal(size=(len(DATES), 20)), DATES, PRICES.columns)


AHEAD = PRICES.shift(-22) / PRICES.shift(-1) - 1
SCORES = {"seer": standard(AHEAD.loc[DATES].fillna(0) + 0.06 * noise(0)), "noise": standard(noise(1))}


@pytest.fixture(scope="module")
def result():
    rules = {
        "one": EnhancedIndex(alpha={"seer": 1}, max_tracking_error=0.03),
        "two": EnhancedIndex(alpha={"seer": 1, "noise": -0.5}, max_tracking_error=0.03),
        "limited": MinTrackingError(active_score_bounds={"noise": [0.1, 0.3]}),
        "plain": EqualWeight(),
    }
    keys = {"window": 63, "rebalance": list(DATES[3:]), "lag": 1, "cost_bps": 10}
    return backtest.run(PRICES, rules, benchmark_weights=INDEX, scores=SCORES, **keys)


def history(result, strategy, score):
    rows = result.table("score_history")
    return rows[(rows["strategy"] == strategy) & (rows["score"] == score)].set_index("date")


def test_each_score_that_a_strategy_used_has_a_record(result):
    records = result.table("scores").set_index(["strategy", "score"])
    assert records["verdict"].to_dict() == {
        ("one", "seer"): "skill",
        ("two", "(combined)"): "skill",
        ("two", "seer"): "skill",
        ("two", "noise"): "no_skill",
        ("limited", "noise"): "no_skill",
    }
    assert records["weight"].tolist() == [1, 1, 1, -0.5, 0]
    assert records["assumed_ic"].dropna().to_dict() == {("one", "seer"): 0.04, ("two", "(combined)"): 0.04}
    assert records.at[("limited", "noise"), "exposure"] == pytest.approx(0.1, abs=1e-6)


def test_rank_correlations_and_fifths_are_of_the_returns_from_the_fill(result):
    rows = history(result, "one", "seer")
    for date, row in rows.dropna(subset="ic_3").iterrows():
        score = SCORES["seer"].loc[date]
        quarter = (PRICES.shift(-64) / PRICES.shift(-1)).loc[date]
        assert row["ic_1"] == pytest.approx(stats.spearmanr(score, AHEAD.loc[date]).statistic)
        assert row["ic_3"] == pytest.approx(stats.spearmanr(score, quarter).statistic)
        top = AHEAD.loc[date, score.nlargest(4).index].mean()
        assert row["fifth_5"] == pytest.approx(12 * (top - AHEAD.loc[date].mean()))
    assert rows[["ic_1", "ic_3", "ic_12"]].count().tolist() == [33, 31, 22]


def test_the_scores_part_is_the_exposure_times_the_slope_and_the_parts_add_up(result):
    parts = result.table("score_returns").query("strategy == 'one'").set_index("date")["contribution"]
    held = result.weights.query("strategy == 'one'").pivot(index="date", columns="asset", values="weight")
    for decided in DATES[3:-1]:
        filled, following = PRICES.index[PRICES.index.get_loc(decided) + np.array([1, 2])]
        z = SCORES["seer"].loc[decided]
        index = PRICES.loc[filled] / PRICES.loc[decided]
        active = held.loc[filled].reindex(z.index).fillna(0) - index / index.sum()
        slope = stats.linregress(z, PRICES.loc[following] / PRICES.loc[filled]).slope
        assert parts[following] == pytest.approx(active @ z * slope)

    yearly = reports.tables(result.record)["active_return_parts"]
    assert yearly.index.tolist() == ["one", "two"]
    np.testing.assert_allclose(yearly[["scores", "rest", "costs"]].sum(axis=1), result.summary["active_return"][:2])
    paid = result.ledger.query("strategy == 'one'")["commission"].to_numpy()[1:]
    assert yearly.at["one", "costs"] == pytest.approx(-252 * np.mean(paid / result.values["one"][:-1]))
    assert yearly.at["one", "scores"] > 3 * abs(yearly.at["one", "rest"])


def test_a_saved_run_keeps_the_records_and_the_section(result, tmp_path):
    page = result.save(tmp_path).read_text(encoding="utf-8")
    assert "Did the scores work?" in page
    assert "Transfer coefficient" in page
    assert len(result.plot("rank_correlation", "one").data[0].x) == 33
    loaded = backtest.load(tmp_path)
    pd.testing.assert_frame_equal(loaded.table("scores"), result.table("scores"))
    assert reports.render(loaded.record) == page


def test_a_run_without_scores_has_empty_tables():
    result = backtest.run(PRICES[:30], EqualWeight(), window=2)
    assert result.table("scores").empty
    assert "ic" in result.table("scores").columns


def test_a_group_whose_longs_and_shorts_nearly_cancel_has_no_huge_effects():
    groups = {name: "hedged" if name in ("S0", "S1") else "rest" for name in PRICES}
    result = backtest.run(
        PRICES[:250],
        lambda window: {"S0": 0.2, "S1": -0.1999, "S2": 0.9999},
        benchmark_weights=INDEX,
        groups=groups,
        window=2,
    )
    table = result.table("attribution").set_index("group").drop(columns="strategy")
    assert table.loc["hedged"].abs().max() < 0.1
    values = result.values.iloc[-1] / result.values.iloc[0]
    assert table.to_numpy().sum() == pytest.approx(values.iloc[0] - values["benchmark"])


def test_a_run_with_scores_can_be_reported_against_one_of_its_strategies(result, tmp_path):
    result.save(tmp_path)
    record = record_of_run(tmp_path, "one")
    assert set(record.score_history["strategy"]) == {"two", "limited"}
    assert record.score_returns is None  # They explain the lead over the index.
    assert "seer" in reports.render(record)


def test_the_weight_of_one_score_can_be_swept():
    keys = {"benchmark_weights": INDEX, "scores": SCORES, "window": 63, "rebalance": list(DATES[3:9]), "lag": 1}
    rule = EnhancedIndex(alpha={"seer": 1, "noise": 1}, max_tracking_error=0.03)
    table = backtest.sweep(PRICES[:200], rule, vary={"alpha.noise": [-0.5, "unset"]}, workers=1, **keys).table
    assert table["alpha.noise"].tolist() == [-0.5, "unset"]
    for alpha, cagr in zip(({"seer": 1, "noise": -0.5}, {"seer": 1}), table["cagr"], strict=True):
        alone = backtest.run(PRICES[:200], EnhancedIndex(alpha=alpha, max_tracking_error=0.03), **keys)
        assert cagr == pytest.approx(alone.summary["cagr"].item())
