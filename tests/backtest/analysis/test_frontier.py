from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import backtest
from backtest.cli import app
from tests.strategies.sparse.markets import market

TRACKER = 'name = "three"\nuse = "min_tracking_error"\nmax_assets = 3\ncovariance = "sample"\nlong_only = false'
EQUAL = 'name = "</script>"\nuse = "equal_weight"'


def study(folder, *strategies, assets=6, window=40, benchmark='benchmark = "INDEX"'):
    returns, index = market(0, assets=assets)
    (1 + returns.assign(INDEX=index)).cumprod().mul(100).to_csv(folder / "prices.csv", index_label="date")
    blocks = "".join(f"[[strategy]]\n{each}\n" for each in strategies)
    text = f'[data]\nfiles = ["prices.csv"]\n{benchmark}\n[schedule]\nwindow = {window}\n{blocks}'
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return folder / "study.toml", returns, index


def tracker_of(returns, index):
    weights = np.linalg.solve(returns.sub(index, axis=0).cov(), np.ones(returns.shape[1]))
    return pd.Series(weights / weights.sum(), returns.columns)


def test_curves_points_and_curvature_follow_mertons_formulas(tmp_path):
    path, returns, index = study(tmp_path, TRACKER)
    result = backtest.frontier(path, as_of=returns.index[49] + pd.Timedelta(days=2))
    returns, index = returns[10:50], index[10:50]
    weights = result.weights.set_index("asset")["weight"]
    assert (result.date, len(weights)) == (returns.index[-1], 3)
    point = result.portfolios.loc["three"]
    assert point["tracking_error"] == pytest.approx((returns[weights.index] @ weights - index).std() * 52**0.5)
    assert result.portfolios.loc["benchmark", "mean"] == pytest.approx(index.mean() * 52)
    for name, members in (("three", returns[weights.index]), ("(all assets)", returns)):
        for kind, column, against in (("tracking", "tracking_error", index), ("variance", "volatility", 0)):
            curve = result.curves[(result.curves["strategy"] == name) & (result.curves["frontier"] == kind)]
            mean, inverse = members.mean().to_numpy(), np.linalg.inv(members.sub(against, axis=0).cov())
            a, b, c, target = mean @ inverse @ mean, (inverse @ mean).sum(), inverse.sum(), curve["mean"] / 52
            variance = (c * target**2 - 2 * b * target + a) / (a * c - b * b)
            assert curve[column].to_numpy() == pytest.approx(np.sqrt(52 * variance).to_numpy())
        assert result.portfolios.loc[name, "curvature"] == pytest.approx(2 * c / (a * c - b * b))


def test_tracking_error_against_k_in_sample_and_held_out(tmp_path):
    path, returns, index = study(tmp_path, TRACKER)
    table = backtest.frontier(path).by_size.set_index("max_assets")

    def error(weights, bars):
        return (returns[weights.index][bars] @ weights - index[bars]).std() * 52**0.5

    def best(size, bars):
        fits = (tracker_of(returns[list(names)][bars], index[bars]) for names in combinations(returns, size))
        return min(fits, key=lambda weights: error(weights, bars))

    assert list(table.index) == [1, 2, 3, 5, 6]
    for size, row in table.iterrows():
        assert row["in_sample"] == pytest.approx(error(best(size, slice(20, 60)), slice(20, 60)))
        assert row["held_out"] == pytest.approx(error(best(size, slice(20, 50)), slice(50, 60)))


def test_more_assets_than_returns_are_shrunk_with_a_note(tmp_path):
    result = backtest.frontier(study(tmp_path, EQUAL, assets=12, window=8)[0])
    assert (result.curves["volatility"] > 0).all()
    assert any(note.code == "frontier_shrunk" and "(all assets)" in note for note in result.findings)


def test_no_benchmark_one_asset_and_a_strategy_that_fails(tmp_path):
    one = 'name = "one"\nuse = "fixed_weights"\nweights = {S001 = 1}'
    greedy = 'name = "greedy"\nuse = "min_variance"\nlong_only = true\ntarget_return = 0.95'
    result = backtest.frontier(study(tmp_path, one, greedy, benchmark="")[0])
    assert result.by_size.empty
    assert set(result.curves["frontier"]) == {"variance"}
    assert [finding.code for finding in result.findings] == ["cannot_decide", "no_frontier"]
    assert [note.split()[0] for note in result.notes] == ["“greedy”", "“one”"]
    assert result.save(tmp_path / "out").exists()


def test_the_command_writes_tables_and_a_page_in_which_names_stay_text(tmp_path):
    path = study(tmp_path, TRACKER, EQUAL, 'name = "tree"\nuse = "scenario_tree"\ntarget_return = 0.05', window=55)[0]
    outcome = CliRunner().invoke(app, ["frontier", str(path), "--as-of", "2021-02-13", "--out", str(tmp_path / "f")])
    assert outcome.exit_code == 0, outcome.output
    assert outcome.stdout.startswith("2021-02-12: 6 assets")
    assert list(pd.read_csv(tmp_path / "f/portfolios.csv")["strategy"][:2]) == ["three", "</script>"]
    assert set(pd.read_csv(tmp_path / "f/tree_frontier.csv")["strategy"]) == {"tree"}
    page = (tmp_path / "f/frontier.html").read_text(encoding="utf-8")
    assert "Scenario tree: tree" in page
    assert "&lt;/script&gt;" in page


@pytest.mark.parametrize(("date", "message"), [("2020-02-01", "first full window ends on"), ("soon", "not a date")])
def test_a_date_that_cannot_be_used_is_refused(tmp_path, date, message):
    with pytest.raises(backtest.StudyError, match=message):
        backtest.frontier(study(tmp_path, EQUAL)[0], as_of=date)


def test_predicted_risks_allow_for_the_fit(tmp_path):
    path, returns, index = study(tmp_path, 'name = "all"\nuse = "min_tracking_error"\nlong_only = false')
    result, returns, index = backtest.frontier(path), returns[20:], index[20:]
    left_out = [returns.loc[day] @ tracker_of(returns.drop(day), index.drop(day)) - index[day] for day in index.index]
    expected = pytest.approx(np.std(left_out, ddof=1) * 52**0.5, rel=0.02)
    assert result.portfolios.loc["all", "predicted_tracking_error"] == expected
    curve = result.curves.query("strategy == 'all' and frontier == 'tracking'")
    assert curve["predicted_tracking_error"].min() == expected
    assert (result.by_size["predicted"] > result.by_size["in_sample"]).all()
