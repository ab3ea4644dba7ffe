"""Rendering sections of blocks as one HTML file."""

import importlib.util
import json
import re
from collections.abc import Mapping, Sequence
from functools import cache
from pathlib import Path
from typing import Any

from reports.pages.blocks import Chart, Section, Table
from reports.pages.chart_data import chart_data
from reports.pages.palette import styles
from reports.pages.sketch import drawing
from reports.pages.table_view import ShownColumn, table_columns

ASSETS = Path(__file__).parent / "assets"


def page(
    title: str,
    sections: Sequence[Section],
    *,
    subtitle: str = "",
    series: Sequence[str] = (),
    benchmark: str | None = None,
    tags: Mapping[str, str] | None = None,
) -> str:
    """One HTML document that makes no network request. Write it as UTF-8.

    Each name in `series` keeps one colour in every chart and table, and can be hidden in all at once.
    `benchmark` is one more such name, drawn in grey. Such a name written “like this” in a text is set in bold,
    and a word in backticks as code.
    `tags` gives a series a word, such as "bankrupt", that follows it in every table.
    """
    looks = styles(series, benchmark)
    charts: list[dict[str, Any]] = []
    glossary: dict[str, ShownColumn] = {}  # in print the definitions come once, at the end

    def add_chart(chart: Chart) -> int:
        charts.append(chart_data(chart, looks))
        return len(charts) - 1

    def add_table(table: Table) -> list[ShownColumn]:
        columns = table_columns(table)
        for column in columns:
            if column.definition:
                glossary.setdefault(column.definition, column)
        return columns

    def data() -> str:
        text = json.dumps({"series": list(looks), "charts": charts}, separators=(",", ":"), allow_nan=False)
        return text.replace("<", "\\u003c")

    return _template().render(
        title=title,
        subtitle=subtitle,
        sections=sections,
        anchors=_anchors(sections),
        looks=looks,
        tags=tags or {},
        split_names=re.compile(f"“({'|'.join(map(re.escape, looks))})”").split,
        split_keys=re.compile(r"`([^`]+)`").split,
        charts=charts,
        add_chart=add_chart,
        drawing=drawing,
        data=data,
        add_table=add_table,
        glossary=glossary,
        asset=lambda name: (ASSETS / name).read_text(encoding="utf-8"),
        plotly=_plotly_script,
        zip=zip,
    )


def _anchors(sections: Sequence[Section]) -> list[str]:
    """A distinct id for each section, made from its title where that serves."""
    anchors: list[str] = []
    for number, section in enumerate(sections, start=1):
        anchor = re.sub(r"[^a-z0-9]+", "-", section.title.lower()).strip("-")
        anchors.append(anchor if anchor and anchor not in anchors else f"section-{number}")
    return anchors


@cache
def _template() -> Any:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html")


def _plotly_script() -> str:
    """Plotly's JavaScript. The package is not imported, as that would take longer than the rest of a page."""
    package = importlib.util.find_spec("plotly")
    if package is None or package.origin is None:
        raise ModuleNotFoundError("charts need plotly: pip install plotly")
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
