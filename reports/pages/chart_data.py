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
    figure = chart.figure.to_dict() if hasattr(chart.figure, "to_dict") else chart.figure
    if not isinstance(figure, Mapping):
        figure = {"data": figure}
    layout = {key: value for key, value in figure.get("layout", {}).items() if key not in ("template", "width")}
    others: dict[str, Mapping[str, str]] = {}
    taken = len(styles) if any(trace.get("name") in styles for trace in figure["data"]) else 0
    traces = []
    for position, trace in enumerate(figure["data"]):
        name = str(trace.get("name") or "")
        key = trace.get("colour_of") or name or str(trace.get("legendgroup") or position)
        look = styles.get(key) or others.setdefault(key, style(taken + len(others)))
        # `label` is the raw name, for the page's own legend; Plotly ignores the key.
        traces.append(_plain(_styled(trace, look)) | {"label": name})
    return {
        "traces": traces,
        "layout": _plain(layout | dict(chart.layout)),
        "centres": dict(chart.centres),
        "logSwitch": chart.log_switch,
    }


def _styled(trace: Mapping[str, Any], look: Mapping[str, str]) -> dict[str, Any]:
    kind = trace.get("type", "scatter")
    line, marker = trace.get("line", {}), trace.get("marker", {})
    colour = next((part["color"] for part in (line, marker) if isinstance(part.get("color"), str)), look["colour"])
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
    return (float(f"{number:.6g}") or 0) if math.isfinite(number) else None


def _array(array: np.ndarray) -> Any:
    if array.ndim == 1 and array.dtype.kind == "f":
        return [_short(number) for number in array.tolist()]
    if array.ndim == 1 and array.dtype.kind == "M":
        days = array.astype("datetime64[D]")
        if (days == array).all():
            return {"daySteps": np.diff(days.astype(np.int64), prepend=0).tolist()}
        return _plain(list(pd.DatetimeIndex(array)))
    return [_plain(item) for item in array]
