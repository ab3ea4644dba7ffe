"""The figures and sections of runs with tax, index weights, income and currencies."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from reports import Record, ReportError, render, summary, tables
from reports.core import OPTIONAL
from tests.reports.examples import featured_record, full_record, market, random_targets, simulated, words

YEARS = pd.date_range("2020-12-31", periods=3, freq="YE")
SECTIONS = ("tax", "active-positions", "income", "currencies")


def table(**columns):
    return pd.DataFrame({"strategy": "fund", **columns})


def fund(*values, **fields):
    return Record(pd.Series(values, YEARS, dtype=float, name="fund"), **fields)


def test_after_tax_figures_by_hand():
    # 10% a year before tax. Year one owes 4, and takes a deposit of 50; year two pays the 4, and owes 2.
    ledger = table(date=YEARS, flow=[0, 50, 0], tax_paid=[0, 0, 4], tax_accrued=[0, 4, 2], tax_deferred=[0, 0, 5])
    sales = table(
        date=YEARS[[1, 1, 2]], asset="A", gain=[20, -10, -3], disallowed=[0, 4, 0], term=["long", "short", "long"]
    )
    record = fund(100, 160, 172, ledger=ledger, realised=sales)
    expected = {
        "cagr": 0.1,
        "money_weighted_return": 0.1,
        "after_tax_cagr": (1.06 * 170 / 156) ** 0.5 - 1,
        "liquidated_cagr": (1.06 * 165 / 156) ** 0.5 - 1,
        "net_realised": 11 / 150,
    }
    assert summary(record).loc["fund", list(expected)].to_dict() == pytest.approx(expected)
    assert summary(record, ledger=ledger.assign(realised=[0, 30, 0])).at["fund", "net_realised"] == 0.2
    assert tables(record)["yearly_realised"].iloc[0].tolist() == ["fund", 2021, 0, 20, -6, 0, 14, 4]
    assert "fund 172 170 165 4" in words(render(record))


def test_tax_is_no_money_put_in_and_that_on_the_first_fill_counts():
    ledger = table(date=YEARS, tax_paid=[0, 10, -9], tax_accrued=[10, 0, 0], realised=[50, 0, 0])
    row = summary(fund(100, 90, 99, ledger=ledger)).loc["fund"]
    assert row[["total_return", "after_tax_cagr", "net_realised"]].tolist() == pytest.approx([0, 0.99**0.5 - 1, 0.5])
    assert "money_weighted_return" not in row


def test_active_share_by_hand():
    index = pd.DataFrame({"date": YEARS[[0, 0, 2, 2]], "asset": list("ABAB"), "weight": [0.6, 0.4, 0.5, 0.5]})
    held = table(date=YEARS[[0, 0, 2]], asset=list("ACA"), weight=[0.7, 0.3, 0.8])  # the last leaves 20% in cash
    record = fund(1, 2, 3, weights=held, benchmark_weights=index)
    assert summary(record).at["fund", "active_share"] == pytest.approx((0.4 + 0.5) / 2)
    assert tables(record)["active_weights"]["active_weight"].tolist() == pytest.approx([0.3, -0.5])
    measured = table(date=YEARS, active_share=[0.1, np.nan, 0.2])
    assert summary(record, ledger=measured).at["fund", "active_share"] == pytest.approx(0.15)
    with pytest.raises(ReportError, match="none of the dates"):
        summary(record, benchmark_weights=index.assign(date=YEARS[1]))


def test_income_by_year_and_in_the_contributions():
    paid = table(date=YEARS[[1, 1]], asset=["A", "B"], amount=[3, 2.5], withheld=[0.5, 0])
    record = fund(100, 110, 110, income=paid, ledger=table(date=YEARS, income=[0, 5, 0]))
    assert tables(record)["yearly_income"].iloc[:, 1:].to_numpy().tolist() == [
        [2021, 5.5, 0.5, 5, 0.05],
        [2022, 0, 0, 0, 0],
    ]
    for earned, rest in ((0.1, []), (0.05, ["Dividends"])):
        found = tables(record, contributions=table(asset=["A"], contribution=earned))["contributions"]
        assert found["asset"].tolist() == ["A", *rest]


def test_sections_and_statistics_appear_only_with_their_tables():
    plain, featured = full_record(*market(60), random_targets(1, 6)), featured_record(300)
    assert not set(OPTIONAL) & set(summary(plain))
    assert not set(SECTIONS) & set(re.findall(r'<section id="(.*?)"', render(plain)))
    page = render(featured)
    assert set(SECTIONS) <= set(re.findall(r'<section id="(.*?)"', page))
    text, effects = words(page), featured.attribution.query("strategy == 'rule 1'").iloc[:, 1:4].to_numpy().sum()
    assert f"Total return less the benchmark's {effects:+.2%}".replace("-", "−") in text
    assert "Outside gains unlimited" in text
    assert "backtest data correct S0 --void 1990-01-01" in text
    assert not re.search(r"\b(nan|inf|None|NaT)\b", text)
    found = tables(featured)
    assert found["findings"]["size"].iloc[0] == 0.02
    assert found["statistics"].at["rule 1", "fitted_tracking_error"] == pytest.approx(0.02)


def test_a_lead_carries_the_caveats():
    record = simulated(np.random.default_rng(0), 2, edge=0.003)
    assert "may explain" not in words(render(record))
    text = words(render(replace(record, caveats=["nothing in the universe ever delists"])))
    assert text.count("Clearly better") == text.count("Clearly better, but the data may explain the lead") > 0
    overview = text[: text.index("Growth")]
    assert "The data may explain a lead. Nothing in the universe ever delists." in overview
    assert "more than luck would explain, but the data may explain the lead" in overview


def test_each_distinct_warning_is_at_the_top_and_suspect_data_first():
    prices, _ = market(30, 2)
    name, date = prices.columns[0], prices.index[3]
    events = pd.DataFrame(
        [
            (name, date, "fallback", "", "the least risk is 3.1%"),
            ("", date, "suspect_data", "B", "+900%. Mend it with: backtest data correct --void"),
            (name, date, "fallback", "", "set calibrate"),
            ("", date, "suspect_data", "A", "-50%"),
            (name, date, "fallback", "", "the least risk is 3.4%"),
        ],
        columns=["strategy", "date", "kind", "asset", "detail"],
    )
    html = render(prices, events=events, warning_kinds=["fallback", "suspect_data"])
    top = html[html.index("<main>") : html.index("Which did best?")]
    places = [top.index(text) for text in ("+900%", "-50%", "2 times", "set calibrate")]
    assert places == sorted(places)
    assert "<code>backtest data correct --void</code>" in top
    brief = render(prices, events=events, warning_kinds=["suspect_data"], caveats=["Survivors only"], brief=True)
    assert brief.index("+900%") < brief.index("Survivors only")
    assert "Mend it" not in brief


def test_an_event_with_no_strategy_and_no_asset_names_neither():
    prices, _ = market(30, 2)
    events = pd.DataFrame({"strategy": [np.nan], "date": prices.index[3], "kind": "halt", "asset": np.nan})
    html = render(prices, events=events.assign(detail="no trading"), warning_kinds=["halt"])
    assert f"Halt on {prices.index[3]:%Y-%m-%d}: no trading." in html
    assert "All strategies" in html


def test_a_strategys_warnings_are_counted_by_their_codes_whatever_they_say():
    prices, _ = market(30, 2)
    rows = [("in one way", "first"), ("in another way", "first"), ("in one way", "second")]
    events = pd.DataFrame(rows, columns=["detail", "code"])
    events = events.assign(strategy=prices.columns[0], date=prices.index[3], kind="fallback", asset="")
    html = render(prices, events=events, warning_kinds=["fallback"])
    top = html[html.index("<main>") : html.index("Which did best?")]
    assert (top.count("2 times"), top.count("in one way"), top.count("in another way")) == (1, 2, 0)
