import csv
import re
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import plotly.graph_objects as go
import pytest
from playwright.sync_api import sync_playwright

from reports import pages, render
from tests.reports.examples import AWKWARD, factor_returns, featured_record, full_record, market, random_targets

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
MARKUP = ["<script>window.ran=1</script>", "</script><img src=x>", "=1+1", '<a href="x">%{y} &amp; "q"</a>']
GROWTH = "figure.chart:has(h3:text-is('Growth'))"


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        pytest.skip("no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser, tmp_path):
    """Open a page. Any console error, exception or request fails the test."""
    faults, opened = [], []

    def visit(html, **options):
        file = tmp_path / f"{len(opened)}.html"
        file.write_text(html, encoding="utf-8")
        opened.append(page := browser.new_page(**options))
        page.on("console", lambda message: message.type in ("error", "warning") and faults.append(message.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda one: one.url.startswith((file.as_uri(), "data:", "blob:")) or faults.append(one.url))
        page.goto(file.as_uri())
        return settled(page)

    yield visit
    for page in opened:
        page.close()
    assert faults == []


def settled(page):
    page.wait_for_selector("body[aria-busy=false], body:not(:has(figure.chart))")
    return page


def drawn(page, chart=GROWTH):
    return settled(page).locator(f"{chart} .plot").first.evaluate("plot => plot.data.map(trace => trace.label)")


def y_axis(page):
    return page.locator(f"{GROWTH} .plot").evaluate(
        "plot => [plot._fullLayout.yaxis.type, ...plot._fullLayout.yaxis.range]"
    )


def undrawn(page):
    """The titles of the charts on show that have no line, bar, point or image."""
    return page.evaluate(
        """[...document.querySelectorAll('figure.chart')]
            .filter(chart => !chart.closest('[hidden]'))
            .filter(chart => !chart.querySelector('.js-line, .js-fill, .point, .hm image'))
            .map(chart => chart.querySelector('h3').textContent)"""
    )


def test_a_full_report_draws_sorts_selects_and_prints(visit):
    record = full_record(*market(400, 14), random_targets(3, 14))
    page = visit(render(record))
    assert page.locator(".js-plotly-plot").count() >= 15
    assert undrawn(page) == []

    table = page.locator("#overview table")
    active = record.values.pct_change().sub(record.benchmark.pct_change(), axis=0)
    ascending = list(active.std().sort_values().index)
    for expected in (ascending[::-1], ascending):
        table.get_by_role("button", name="Tracking error").click()
        assert table.locator("tbody th").all_text_contents() == [*expected, "Index"]  # a dash sorts last either way

    page.locator(GROWTH).get_by_role("button", name="rule 2").click()
    assert drawn(page) == drawn(page, "#risk figure.chart") == ["rule 1", "rule 3", "Index"]
    table.get_by_role("button", name="rule 3").dblclick()
    assert drawn(page) == ["rule 3"]
    page.get_by_role("button", name="Show all").click()
    assert len(drawn(page)) == 4

    assert y_axis(page)[0] == "linear"
    page.locator(GROWTH).get_by_role("button", name="Log scale").click()
    assert y_axis(page)[0] == "log"

    page.locator("#holdings").get_by_role("tab", name="rule 2").click()
    assert settled(page).locator("#calendar [role=tabpanel]:visible").last.get_attribute("aria-label") == "rule 2"
    assert undrawn(page) == []
    colours = page.evaluate(
        """[...document.querySelectorAll('.js-plotly-plot')].flatMap(plot => plot.data)
            .filter(trace => trace.label.startsWith('rule')).map(trace => trace.label + trace.line.color)"""
    )
    assert len(set(colours)) == 3 < len(colours)

    assert page.pdf().startswith(b"%PDF")
    assert page.locator(".js-plotly-plot").count() == page.locator("figure.chart").count()
    assert page.locator("#holdings [role=tabpanel]:visible").count() == 1


def test_names_stay_text_in_the_page_the_charts_and_the_download(visit):
    prices, index = market(60, 12)
    prices.columns = [*MARKUP, *prices.columns[4:]]
    targets = dict(zip(MARKUP[:3], random_targets(3, 12).values(), strict=True))
    texts = {"title": MARKUP[1], "notes": MARKUP, "assumptions": dict(zip(MARKUP, MARKUP, strict=True))}
    record = full_record(prices, index.rename(MARKUP[3]), targets, groups=dict.fromkeys(MARKUP, MARKUP[3]), **texts)
    page = visit(render(replace(record, provenance=record.assumptions)), viewport={"width": 1280, "height": 900})
    assert page.evaluate("[window.ran, document.querySelectorAll('img, svg a').length]") == [None, 0]
    assert page.title() == page.locator("h1").text_content() == MARKUP[1]
    assert page.locator("#overview tbody th").all_text_contents() == MARKUP
    assert page.locator(f"{GROWTH} .key button").all_text_contents() == MARKUP
    assert "=1+1" in page.locator("#is-it-real .ytick").all_text_contents()
    assert MARKUP[1] in page.locator("#holdings .ytick").all_text_contents()
    page.locator(f"{GROWTH} .nsewdrag").hover(force=True)
    page.wait_for_selector(".hoverlayer .legendtext")
    assert MARKUP[1] in page.locator(f"{GROWTH} .hoverlayer").text_content()
    assert page.locator(".hoverlayer a").count() == 0
    with page.expect_download() as download:
        page.locator("#overview .save").click()
    rows = list(csv.reader(download.value.path().read_text(encoding="utf-8-sig").splitlines()))
    assert [row[0] for row in rows[1:]] == [*MARKUP[:2], "'=1+1", MARKUP[3]]


@pytest.mark.parametrize("case", ["ten bars", "bankrupt"])
def test_awkward_records_draw_on_a_dark_phone(visit, case):
    page = visit(render(AWKWARD[case]()), viewport={"width": 360, "height": 700}, color_scheme="dark")
    assert undrawn(page) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator(f"{GROWTH} .plot").evaluate("plot => plot._fullLayout.paper_bgcolor") == "#14181e"


def test_an_outlier_runs_off_the_scale_until_asked_for(visit):
    dates = pd.bdate_range("2020-01-01", periods=12)
    values = pd.DataFrame(
        {name: np.linspace(1, end, 12) for name, end in {"a": 1.1, "b": 1.2, "geared": 5}.items()}, dates
    )
    page = visit(render(values))
    assert 1.2 < y_axis(page)[2] < 1.3
    assert "geared" in page.locator(f"{GROWTH} .off-scale").inner_text()
    page.locator(GROWTH).get_by_role("button", name="Fit all").click()
    assert y_axis(page)[2] >= 5


def test_the_kit_draws_figures_heat_maps_and_scatters(visit):
    grid = pd.DataFrame([[1.0, np.nan], [2, 3]], pd.Index(["0700", MARKUP[1]], name=MARKUP[2]), [10, 1000])
    figure = go.Figure(go.Scattergl(x=np.arange(3), y=np.arange(3.0), name=MARKUP[3]))
    axis = pages.Axis("Sharpe", ".2f")
    blocks = [pages.heat_map(grid, axis), pages.scatter(grid, axis, axis), pages.Chart(figure)]
    page = visit(pages.page("Kit", [pages.Section("All", blocks)]))
    assert undrawn(page) == []
    assert set(page.locator(".plot").first.locator(".ytick").all_text_contents()) - {""} == set(grid.index)


def test_the_sections_of_factors_tax_and_index_weights_draw_on_a_phone(visit):
    record = featured_record(60)
    page = visit(render(record, factors=factor_returns(record.values.index)), viewport={"width": 360, "height": 700})
    assert undrawn(page) == []
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    page.locator("#tax").get_by_role("tab", name="rule 2").click()
    for section in ("factors", "tax", "active-positions", "income", "currencies"):
        assert page.locator(f"#{section} [role=tabpanel]:visible").get_attribute("aria-label") == "rule 2"


def test_the_longest_factsheet_prints_on_two_pages_and_can_be_mailed(visit):
    values, index = market(8000, 25)
    values.columns = [*MARKUP, *(f"A fund with quite a long name {number}" for number in range(21))]
    remarks = ["A long remark. " * 40] * 9
    events = pd.DataFrame(
        {"strategy": "", "date": values.index[0], "kind": list("abcde"), "asset": "", "detail": remarks[0]}
    )
    html = render(
        values,
        brief=True,
        benchmark=index,
        factors=factor_returns(values.index, 9),
        notes=remarks,
        events=events,
        warning_kinds=list("abcde"),
    )
    assert len(html.encode()) < 300_000
    page = visit(html, viewport={"width": 360, "height": 700})
    assert page.evaluate("[window.ran, document.documentElement.scrollWidth]") == [None, 360]
    assert page.locator(".sketch polyline").count() == 14
    for paper in ("A4", "Letter"):
        assert len(re.findall(rb"/Type /Page\b", page.pdf(format=paper))) == 2
