"""A page's charts as Plotly figures, for a notebook."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from reports.errors import ReportError
from reports.pages.blocks import Block, Chart, Details, Row, Section, Tabs
from reports.pages.chart_data import MARKUP_KEYS, styled_figure
from reports.pages.document import ASSETS
from reports.pages.palette import styles

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_TITLE_HEIGHT = 60
_CSS_COLOUR = re.compile(r"(--[\w-]+):\s*(#\w+)")


def figure(
    sections: Iterable[Section],
    name: str | None = None,
    tab: str | None = None,
    *,
    series: Sequence[str] = (),
    benchmark: str | None = None,
) -> "Figure":
    """The chart of this name, or the first, as `page` would draw it with the same `series` and `benchmark`.

    Sections are taken only until the chart is found. Where several tabs have it, `tab` is the label of one, by
    default the first.
    """
    from plotly.graph_objects import Figure

    charts = _named(sections, name)
    if tab is None or list(series) == [tab]:  # A page of one series needs no tabs for it.
        tab = next(iter(charts))
    if tab not in charts:
        others = "it is one for all" if "" in charts else f"choose from {', '.join(map(repr, charts))}"
        raise ReportError(f"there is no chart {name!r} of {tab!r}: {others}")

    chart = charts[tab]
    traces, layout = styled_figure(chart, styles(series, benchmark))
    if layout.get("yaxis", {}).get("type") == "log":
        layout["yaxis"] = {"tickformat": ",~r", **layout["yaxis"]}  # Or Plotly marks 20 with a bare 2.
    frame = {
        "template": "plotly_white",
        "title": {"text": f"{chart.title}: {tab}" if tab in series else chart.title},
        "height": chart.height + _TITLE_HEIGHT,
        "margin": {"t": _TITLE_HEIGHT, "b": 10, "l": 10, "r": 10},
        "autotypenumbers": "strict",
    }
    return Figure(_for_plotly(_with_legend(traces)), _for_plotly(frame | layout))


def _name_of(chart: Chart) -> str:
    """Its own name, or else its title up to any comma: "Rolling beta, 1 year" is "rolling_beta"."""
    return chart.name or _as_name(chart.title.partition(",")[0])


def _as_name(words: str) -> str:
    return re.sub(r"\W+", "_", words.lower()).strip("_")


def _named(sections: Iterable[Section], name: str | None) -> dict[str, Chart]:
    """The charts of this name, by tab. The first words of a name will do, if no other name begins with them."""
    wanted = None if name is None else _as_name(str(name))
    found: dict[str, dict[str, Chart]] = {}
    for section in sections:
        for tab, chart in _charts(section.blocks, tab=""):
            found.setdefault(_name_of(chart), {}).setdefault(tab, chart)
        if wanted is None and found:
            return next(iter(found.values()))
        if wanted in found:
            return found[wanted]

    if not found:
        raise ReportError("there is no chart to draw")
    begun = [each for each in found if each.startswith(f"{wanted}_")]
    if len(begun) == 1:
        return found[begun[0]]
    raise ReportError(f"there is no chart {name!r}: choose from {', '.join(begun or found)}")


def _charts(blocks: Sequence[Block], tab: str) -> Iterator[tuple[str, Chart]]:
    """Every chart among the blocks, with the label of the outermost tab that it is on."""
    for block in blocks:
        if isinstance(block, Chart):
            yield tab, block
        elif isinstance(block, Row | Details):
            yield from _charts(block.blocks, tab)
        elif isinstance(block, Tabs):
            for label, panel in block.panels.items():
                yield from _charts(panel, tab or label)


def _with_legend(traces: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The traces with one entry in the legend for each name, which hides all the traces of that name."""
    seen = {""}
    listed = []
    for trace in traces:
        name = str(trace.get("name") or "")
        listed.append({"showlegend": name not in seen, "legendgroup": name, **trace})
        seen.add(name)
    return listed


def _for_plotly(value: Any) -> Any:
    """The value with the page's colours looked up, and its text made inert."""
    if isinstance(value, str):
        return _light_colours().get(value) or value.replace("<", "&lt;").replace("\n", "<br>")
    if isinstance(value, Mapping):
        return {key: item if key in MARKUP_KEYS else _for_plotly(item) for key, item in value.items()}
    if isinstance(value, pd.Series | pd.Index | pd.DataFrame | np.ndarray):
        array = np.asarray(value)
        return _for_plotly(array.tolist()) if array.dtype.kind in "OU" else array
    if isinstance(value, list | tuple | range):
        return [_for_plotly(item) for item in value]
    return value


@cache
def _light_colours() -> dict[str, str]:
    """The colour of each CSS variable. The style sheet gives the light theme first."""
    colours: dict[str, str] = {}
    for variable, colour in _CSS_COLOUR.findall((ASSETS / "page.css").read_text(encoding="utf-8")):
        colours.setdefault(f"var({variable})", colour)
    return colours
