"""The common charts, from pandas objects. Other keywords (`title`, `note`, `height`...) go to `Chart`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from reports.formats import formatted
from reports.pages.blocks import Chart
from reports.pages.palette import DIVERGING, MUTED, SEQUENTIAL
from reports.pages.thinning import extreme_rows

POINTS_A_CHART = 26_000
POINTS_A_LINE = 3_000
MOST_IN_ONE_TOOLTIP = 9
MOST_MARKED_POINTS = 15
MOST_LARGE_MARKERS = 40
# A heat map up to this size has its figures written in its cells.
MOST_WRITTEN_COLUMNS = 12
MOST_WRITTEN_ROWS = 25
MOST_LABELLED_ROWS = 40


@dataclass(frozen=True)
class Axis:
    """A chart's axis: a title that gives the unit, and a format such as ".2%"."""

    title: str = ""
    format: str = ""
    log: bool = False
    from_zero: bool = False

    def layout(self) -> dict[str, Any]:
        """As the `xaxis` or `yaxis` of a Plotly layout."""
        axis: dict[str, Any] = {"title": {"text": self.title}, "hoverformat": self.format}
        if self.format.endswith("%"):
            axis["tickformat"] = ",~%"
        if self.log:
            axis["type"] = "log"
        if self.from_zero:
            axis["rangemode"] = "tozero"
        return axis


def date_axis(dates: Any) -> dict[str, Any]:
    """A layout's x axis for these dates."""
    axis: dict[str, Any] = {
        "type": "date",
        "hoverformat": "%Y-%m-%d",
        "showgrid": False,
        "showline": True,
        "ticks": "outside",
    }
    dates = pd.DatetimeIndex(dates)
    day = pd.Timedelta(days=1)
    if len(dates) and dates.max() - dates.min() < 7 * day:  # Plotly would mark the hours
        axis["dtick"] = day.total_seconds() * 1000
        axis["range"] = [dates.min() - day / 2, dates.max() + day / 2]
    return axis


def rule(axis: str, value: float) -> dict[str, Any]:
    """A layout shape: a reference line across the chart where `axis` has this value."""
    other = "x" if axis == "y" else "y"
    ends = {f"{axis}0": value, f"{axis}1": value, f"{other}0": 0, f"{other}1": 1, f"{other}ref": "paper"}
    return {"type": "line", "layer": "below", "line": {"color": MUTED, "width": 1}, **ends}


def lines(
    series: pd.DataFrame | Mapping[str, pd.Series],
    y: Axis,
    x: Axis | None = None,
    *,
    level: float | None = None,
    points: int = POINTS_A_LINE,
    **chart: Any,
) -> Chart:
    """A line for each column against the index, which holds dates unless `x` is given. `level` draws a reference line.

    Long series are thinned to about `points`, keeping the highest and lowest point of every stretch.
    """
    one_tooltip = isinstance(series, pd.DataFrame) and series.shape[1] <= MOST_IN_ONE_TOOLTIP
    columns = _thinned(series, points, same_dates=one_tooltip)
    traces = [
        {
            "name": str(name),
            "x": column.index,
            "y": column,
            "mode": "lines+markers" if column.count() <= MOST_MARKED_POINTS else "lines",
            "hovertemplate": "%{y}" if one_tooltip else "%{fullData.name}<br>%{x}: %{y}<extra></extra>",
        }
        for name, column in columns.items()
    ]

    if x is None:
        ends = [date for column in columns.values() for date in (*column.index[:1], *column.index[-1:])]
        x_axis = date_axis(ends)
    else:
        x_axis = x.layout()
    layout = {
        "xaxis": x_axis,
        "yaxis": y.layout(),
        "hovermode": "x unified" if one_tooltip else "closest",
        "shapes": [] if level is None else [rule("y", level)],
    }
    return Chart(traces, layout, **chart)


def _thinned(series: pd.DataFrame | Mapping[str, pd.Series], points: int, same_dates: bool) -> dict[Any, pd.Series]:
    """Each column with about so many points. One tooltip for all lines needs the `same_dates` in each."""
    columns = dict(series.items())
    stretches = min(points, POINTS_A_CHART // max(len(columns), 1)) // 2 + 1
    if not same_dates:
        return {name: column.iloc[extreme_rows(column.to_numpy(float), stretches)] for name, column in columns.items()}

    frame = pd.DataFrame(series)
    if len(frame) > points:
        frame = frame.iloc[extreme_rows(frame.to_numpy(float), stretches // len(columns))]
    return dict(frame.items())


def scatter(points: pd.DataFrame, x: Axis, y: Axis, *, groups: pd.Series | None = None, **chart: Any) -> Chart:
    """A point for each row, from the first two columns, named by the index.

    Each row has its own colour, unless `groups` (one label a row) gives one to each group.
    """
    names = np.array([formatted(name) for name in points.index], dtype=object)
    keys = names if groups is None else np.array([formatted(group) for group in groups], dtype=object)
    traces = [
        {
            "name": key,
            "x": points.iloc[keys == key, 0],
            "y": points.iloc[keys == key, 1],
            "text": names[keys == key],
            "mode": "markers",
            "marker": {"size": 12 if len(points) <= MOST_LARGE_MARKERS else 7},
            "hovertemplate": "%{text}<br>%{xaxis.title.text}: %{x}<br>%{yaxis.title.text}: %{y}<extra></extra>",
        }
        for key in dict.fromkeys(keys)
    ]
    return Chart(traces, {"xaxis": x.layout(), "yaxis": y.layout()}, **chart)


def heat_map(grid: pd.DataFrame, value: Axis, *, centre: float | None = None, **chart: Any) -> Chart:
    """The frame's cells as colours; the names of its index and columns title the axes.

    With `centre`, the colours diverge from that value. A few extreme cells do not wash out the rest.
    """
    cells = grid.to_numpy(float)
    dated = isinstance(grid.columns, pd.DatetimeIndex)
    trace = {
        "type": "heatmap",
        "z": cells,
        "x": grid.columns if dated else [formatted(label) for label in grid.columns],
        "y": [formatted(label) for label in grid.index],
        "xgap": 0 if dated else 2,
        "ygap": 1 if dated else 2,
        "hoverongaps": False,
        "hovertemplate": f"%{{y}}, %{{x}}: %{{z:{value.format or '.4~g'}}}<extra></extra>",
        "colorbar": {
            "title": {"text": value.title, "side": "right", "font": {"size": 12}},
            "tickformat": value.layout().get("tickformat", ""),
            "thickness": 10,
            "outlinewidth": 0,
        },
        **_colour_range(cells[np.isfinite(cells)], centre, value.from_zero),
    }
    if not dated and grid.shape[1] <= MOST_WRITTEN_COLUMNS and len(grid) <= MOST_WRITTEN_ROWS:
        trace["text"] = [[formatted(cell, value.format or ".3g") for cell in row] for row in cells]
        trace["texttemplate"] = "%{text}"

    off_scale = (cells < trace.get("zmin", np.nan)) | (cells > trace.get("zmax", np.nan))
    if off_scale.any():
        chart["note"] = f"{chart.get('note', '')} A few cells lie beyond the ends of the colour scale.".strip()

    across = date_axis(grid.columns) if dated else _category_axis(grid.columns)
    down = _category_axis(grid.index) | {"autorange": "reversed"}
    if len(grid) <= MOST_LABELLED_ROWS:
        down["dtick"] = 1
    return Chart([trace], {"xaxis": across, "yaxis": down}, **chart)


def _category_axis(labels: pd.Index) -> dict[str, Any]:
    return {"type": "category", "showgrid": False, "title": {"text": str(labels.name or "")}}


def _colour_range(cells: np.ndarray, centre: float | None, from_zero: bool) -> dict[str, Any]:
    """A heat map's colour scale. It ends at the extremes, or at a fence beyond the middle 80% of the distinct cells."""
    if not len(cells):
        return {"colorscale": SEQUENTIAL}
    distinct = np.unique(cells)
    tenth, ninetieth = np.quantile(distinct, [0.1, 0.9])
    fence = 1.5 * (ninetieth - tenth)
    low = max(distinct[0], tenth - fence)
    high = min(distinct[-1], ninetieth + fence)
    if centre is None:
        return {"colorscale": SEQUENTIAL, "zmin": 0 if from_zero else low, "zmax": high}
    reach = max(high - centre, centre - low) or 1
    return {"colorscale": DIVERGING, "zmin": centre - reach, "zmax": centre + reach}
