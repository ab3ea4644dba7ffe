"""A kit for self-contained pages with the report's look: frozen blocks in, one HTML file out.

    from reports import pages

    html = pages.page(
        "Sweep",
        [pages.Section("Results", [
            pages.Text("Plain text; HTML is never interpreted."),
            pages.Table(frame, formats={"rate": ".2%"}, title="All runs"),
            pages.Row([pages.heat_map(grid, pages.Axis("Sharpe", ".2f")), pages.Chart(plotly_figure)]),
        ])],
        series=["tracker", "1/N"],
    )

Pass all text raw: it is escaped here, in charts too. The one exception is a trace's `hovertemplate`, which is markup:
refer to names in it as `%{fullData.name}`, `%{text}` or `%{customdata}`. Leave colours unset, or use INK, MUTED
and ACCENT, which follow dark mode.
"""

from reports.formats import formatted, long_date, typeset
from reports.pages.blocks import (
    Block,
    Bullets,
    Cards,
    Chart,
    Details,
    Facts,
    Headlines,
    Row,
    Section,
    Sketch,
    Table,
    Tabs,
    Text,
)
from reports.pages.charts import Axis, heat_map, lines, rule, scatter
from reports.pages.document import page
from reports.pages.figures import figure
from reports.pages.palette import ACCENT, INK, MUTED

__all__ = [
    "ACCENT",
    "INK",
    "MUTED",
    "Axis",
    "Block",
    "Bullets",
    "Cards",
    "Chart",
    "Details",
    "Facts",
    "Headlines",
    "Row",
    "Section",
    "Sketch",
    "Table",
    "Tabs",
    "Text",
    "figure",
    "formatted",
    "heat_map",
    "lines",
    "long_date",
    "page",
    "rule",
    "scatter",
    "typeset",
]
