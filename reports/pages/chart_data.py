"""A chart as compact JSON for charts.js, with its text made inert."""

import datetime
import html
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from reports.pages.blocks import Chart
from reports.pages.palette import style

MARKUP_KEYS = ("hovertemplate", "texttemplate")


def chart_data(chart: Chart, styles: Mapping[str, Mapping[str, str]]) -> dict[str, Any]:
    """What charts.js needs to draw the chart. `styles` are those of the page's series."""
    traces, layout = styled_figure(chart, styles)
    return {
        # `label` is the raw name, for the page's own legend; Plotly ignores the key.
        "traces": [_plain(trace) | {"label": str(trace.get("name") or "")} for trace in traces],
        "layout": _plain(layout),
        "centres": dict(chart.centres),
        "logSwitch": chart.log_switch,
    }


def styled_figure(chart: Chart, styles: Mapping[str, Mapping[str, str]]) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """The chart's traces, each with its colour, and its layout."""
    figure = chart.figure.to_dict() if hasattr(chart.figure, "to_dict") else chart.figure
    if not isinstance(figure, Mapping):
        figure = {"data": figure}
    layout = {key: value for key, value in figure.get("layout", {}).items() if key not in ("template", "width")}

    # Beside the page's series, other traces take the colours that those leave free.
    shows_series = any(trace.get("name") in styles for trace in figure["data"])
    first_free = len(styles) if shows_series else 0
    other_styles: dict[str, Mapping[str, str]] = {}
    traces = []
    for position, trace in enumerate(figure["data"]):
        name = str(trace.get("name") or "")
        key = trace.get("colour_of") or name or str(trace.get("legendgroup") or position)
        if key not in styles and key not in other_styles:
            other_styles[key] = style(first_free + len(other_styles))
        styled = _styled(trace, styles.get(key) or other_styles[key])
        styled.pop("colour_of", None)
        traces.append(styled)
    return traces, layout | dict(chart.layout)


def _styled(trace: Mapping[str, Any], look: Mapping[str, str]) -> dict[str, Any]:
    """The trace with this colour, dash and marker wherever it sets none of its own."""
    kind = trace.get("type", "scatter")
    line = trace.get("line", {})
    marker = trace.get("marker", {})
    own_colours = [part["color"] for part in (line, marker) if isinstance(part.get("color"), str)]
    colour = own_colours[0] if own_colours else look["colour"]
    if kind in ("scatter", "scattergl"):  # WebGL charts neither print nor survive in numbers
        return {
            **trace,
            "type": "scatter",
            "line": {"color": colour, "dash": look["dash"], "width": 1.6, **line},
            "marker": {"color": colour, "symbol": look["symbol"], **marker},
        }
    if kind in ("bar", "histogram", "box", "violin"):
        return {**trace, "marker": {"color": colour, **marker}}
    return dict(trace)


def _plain(value: Any) -> Any:
    """The value in JSON's own types, with its text escaped."""
    if isinstance(value, str):  # Plotly reads tags, links among them, in every label
        return html.escape(value, quote=False).replace("\n", "<br>")
    if isinstance(value, Mapping):
        return {key: item if key in MARKUP_KEYS else _plain(item) for key, item in value.items()}
    if isinstance(value, pd.Series | pd.Index | pd.DataFrame | np.ndarray):
        return _array(np.asarray(value))
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, float | np.floating):
        return _short(float(value))
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, datetime.date | np.datetime64):
        return pd.Timestamp(value).isoformat()
    if isinstance(value, int | np.integer | np.bool_):
        return value.item() if isinstance(value, np.generic) else value
    return _plain(str(value))


def _short(number: float) -> float | None:
    """The number to six digits, which is more than a chart can show."""
    if not math.isfinite(number):
        return None
    return float(f"{number:.6g}") or 0


def _array(array: np.ndarray) -> Any:
    """An array as a list. Whole days are given as the steps between them, which is far shorter."""
    if array.ndim == 1 and array.dtype.kind == "f":
        return [_short(number) for number in array.tolist()]
    if array.ndim == 1 and array.dtype.kind == "M":
        days = array.astype("datetime64[D]")
        if (days == array).all():
            return {"daySteps": np.diff(days.astype(np.int64), prepend=0).tolist()}
        return _plain(list(pd.DatetimeIndex(array)))
    return [_plain(item) for item in array]
