import json
import re
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from reports import pages, render, summary, tables
from reports.pages.thinning import extreme_rows, spaced_rows
from tests.reports.examples import AWKWARD, full_record, market, random_targets, words


def chart(page, title):
    """The traces of the first chart with this title, as series by label."""
    number = re.search(rf'data-chart="(\d+)">\s*<figcaption>\s*<h3>{re.escape(title)}', page)[1]
    traces = json.loads(re.search(r'id="page-data">(.*?)</script>', page)[1])["charts"][int(number)]["traces"]
    return {
        trace["label"]: pd.Series(trace["y"], pd.to_datetime(np.cumsum(trace["x"]["daySteps"]), unit="D"), dtype=float)
        for trace in traces
    }


@pytest.mark.parametrize(
    ("case", "present", "absent"),
    [
        ("one strategy", ["1 strategy against Index", "had a Sharpe ratio of"], ["had the highest", "The lead of"]),
        ("no benchmark", ["Sharpe ratio against rule 1"], ["Tracking error", "PER", "Over the benchmark"]),
        ("one series", ["There is nothing to test against", "Only values were given"], ["Turnover", "Holdings"]),
        ("monthly", ["120 months", "Rolling beta, 24 months", "Worst month", "12 a year"], ["under a year"]),
        ("ten bars", ["Too short to tell: 9 returns", "under a year", "too short for rolling"], ["95% interval"]),
        ("two bars", ["Too short to tell: 1 return,"], ["Rolling"]),
        ("bankrupt", ["wild went bankrupt on 1990-05-21", "Never", "calm had a Sharpe"], ["wild had", "wild returned"]),
        ("all bankrupt", ["No strategy lasted"], ["had the"]),
        ("all cash", ["Only cash, at the end", "It never fell"], ["Sharpe ratio of"]),
        ("the benchmark itself", ["The same"], ["Clearly"]),
    ],
)
def test_awkward_records_are_told_rightly(case, present, absent):
    text = words(render(AWKWARD[case]()))
    assert [phrase for phrase in present if phrase not in text] == []
    assert [phrase for phrase in absent if phrase in text] == []
    assert not re.search(r"\b(nan|inf|None|NaT)\b", text)


def test_each_strategy_is_judged_at_its_own_job():
    targets = {"close": [1 / 6] * 5 + [0.16], "loose": [0.5, 0.5, 0, 0, 0, 0], "calm": [0.05] * 6, "bold": [0.3] * 6}
    record = full_record(
        *market(), targets, jobs={"close": "tracking", "loose": "tracking", "calm": "risk", "bold": "risk"}
    )
    text, table = words(render(record)), summary(record)
    assert f"close had the lowest tracking error, {table.at['close', 'tracking_error']:.2%}" in text
    assert f"calm had the lowest volatility, {table.at['calm', 'volatility']:.2%}" in text
    assert "The lead of close in tracking error is more than luck would explain." in text
    misjudged = words(render(record, jobs={"loose": "tracking"}))
    assert f"close, not built for this, did better with {table.at['close', 'tracking_error']:.2%}" in misjudged
    assert text.index("Failed decision in close") < text.index("Which did best?")
    assert "differs by at most 2.0e-14" in text


def test_rolling_and_predicted_charts_equal_pandas():
    record = full_record(*market(900), random_targets(1, 6))
    page, returns, base = render(record), record.values["rule 1"].pct_change(), record.benchmark.pct_change()
    error = (returns - base).rolling(252).std() * 252**0.5
    np.testing.assert_allclose(chart(page, "Rolling tracking error")["rule 1"], error.iloc[1:], rtol=1e-5)
    beta = chart(page, "Rolling beta")["rule 1"].iloc[-1]
    assert beta == pytest.approx(np.polyfit(base.iloc[-252:], returns.iloc[-252:], 1)[0], rel=1e-5)
    realised = chart(page, "Each prediction")["Realised over the next year"]
    assert realised.iloc[1] == pytest.approx((returns - base).iloc[22 : 22 + 252].std() * 252**0.5, rel=1e-5)


@pytest.mark.parametrize("strategies", [2, 10])
def test_thinned_charts_keep_the_extremes_on_their_dates(strategies):
    values, _ = market(8000, strategies)
    values.iloc[4321, 0] *= 0.01
    page = render(values)
    for title, truth in (("Growth", values / 50), ("Drawdown", values / values.cummax() - 1)):
        for name, drawn in chart(page, title).items():
            assert len(drawn) < 3100
            assert (drawn.idxmin(), drawn.index[-1]) == (truth[name].idxmin(), truth.index[-1])
            assert [drawn.min(), drawn.max()] == pytest.approx([truth[name].min(), truth[name].max()], rel=1e-5)


def test_thinning_keeps_extremes_and_the_edges_of_gaps():
    rng = np.random.default_rng(0)
    for _ in range(50):
        values = rng.standard_normal((rng.integers(30, 500), 3))
        values[:7, 1] = np.nan
        for rows in (extreme_rows(values, rng.integers(1, 20)), spaced_rows(values, 10)):
            assert {0, 7, len(values) - 1, *np.nanargmin(values, axis=0), *np.nanargmax(values, axis=0)} <= set(rows)


def test_weights_of_500_assets_are_summarised_and_add_up():
    record = full_record(*market(100, 500), random_targets(1, 500))
    page = render(record)
    assert "The 25 largest on average, of 500 held" in page
    for title in ("Weights by size of position", "Weights by group"):
        np.testing.assert_allclose(sum(chart(page, title).values()), 1, atol=1e-4)


def test_a_strategy_that_ends_in_cash_holds_nothing():
    record = full_record(*market(100), random_targets(1, 6))
    sold = record.values.index[84]
    ledger = record.ledger.assign(leverage=record.ledger["leverage"].where(record.ledger["date"] < sold, 0))
    fields = {"ledger": ledger, "weights": record.weights[record.weights["date"] < sold]}
    assert "latest_holdings" in tables(record)
    assert "latest_holdings" not in tables(record, **fields)
    assert chart(render(record, **fields), "Weights over time")["Cash"].iloc[-1] == 1


def test_a_page_with_no_chart_leaves_plotly_out():
    page = pages.page(
        "Orders", [pages.Section("Today", [pages.Table(pd.DataFrame({"shares": [-12]}), {"shares": "+d"})])]
    )
    assert len(page) < 40_000
    assert "−12" in page


def test_importing_the_package_is_light():
    code = "import reports, sys; print({'plotly', 'jinja2', 'scipy', 'xlsxwriter'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.strip()
        == "set()"
    )


def test_keys_in_backticks_are_set_as_code_and_stay_text():
    detail = "no weights meet the limits on this date: raise `<max_weight>`"
    html = pages.page(
        "T", [pages.Section("S", [pages.Text(detail), pages.Table(pd.DataFrame({"n": 1, "d": [detail]}))])]
    )
    assert html.count("raise <code>&lt;max_weight&gt;</code>") == 2
