"""A line chart's geometry, for the template to draw as plain SVG."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.formats import typeset
from reports.pages.blocks import Sketch
from reports.pages.thinning import extreme_rows

STRETCHES = 250
MOST_TICKS = 7
MOST_WIDE_TICKS = 5
# The space above and below the lines, as a share of their range.
MARGIN = 0.04


@dataclass(frozen=True)
class Drawing:
    """A sketch, ready to draw. Every position is in percent of the plot, from its top left."""

    lines: dict[str, str]
    """Each series' points, as SVG writes them."""
    across: dict[str, float]
    """The position of each date's label."""
    down: dict[str, float]
    """The position of each level's label."""


def drawing(sketch: Sketch) -> Drawing:
    """Place a sketch's lines and the labels of its axes."""
    dates = sketch.frame.index
    numbers = sketch.frame.to_numpy(float)
    scale = np.log if sketch.log else np.asarray
    if sketch.log:
        numbers = np.where(numbers > 0, numbers, np.nan)

    low = np.nanmin(numbers)
    high = np.nanmax(numbers)
    margin = MARGIN * (scale(high) - scale(low)) or 0.01
    bottom = scale(low) - margin
    top = scale(high) + margin

    def x(days: pd.DatetimeIndex) -> np.ndarray:
        return np.round(100 * np.asarray((days - dates[0]) / (dates[-1] - dates[0])), 2)

    def y(values: np.ndarray) -> np.ndarray:
        return np.round(100 * (top - scale(values)) / (top - bottom), 2)

    lines = {}
    for name, column in zip(sketch.frame.columns, numbers.T, strict=True):
        rows = extreme_rows(column, STRETCHES)
        rows = rows[np.isfinite(column[rows])]
        points = zip(x(dates[rows]), y(column[rows]), strict=True)
        lines[name] = " ".join(f"{left:g},{down:g}" for left, down in points)

    days, spec = _date_ticks(dates[0], dates[-1])
    date_labels = dict(zip(days.strftime(spec), x(days), strict=True))
    levels = _doublings(low, high) if sketch.log else _round_numbers(bottom, top)
    level_labels = {typeset(level, sketch.format): place for level, place in zip(levels, y(levels), strict=True)}
    return Drawing(lines, date_labels, level_labels)


def _round_numbers(low: float, high: float) -> np.ndarray:
    """The ticks of a linear axis: multiples of 1, 2 or 5 times a power of ten."""
    steps = 10 ** np.floor(np.log10((high - low) / MOST_TICKS)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax((high - low) / steps <= MOST_TICKS)]
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)


def _doublings(low: float, high: float) -> np.ndarray:
    """The ticks of a logarithmic axis: evenly spaced powers of two."""
    powers = np.arange(np.ceil(np.log2(low)), np.floor(np.log2(high)) + 1)
    step = np.ceil(len(powers) / MOST_TICKS)
    return 2 ** powers[powers % step == 0]


def _date_ticks(first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.DatetimeIndex, str]:
    """The dates to label and their format: years, or else months, or else days."""
    years = pd.date_range(first, last, freq="YS")
    if len(years) > 2:
        return _at_most(years, MOST_TICKS), "%Y"
    months = pd.date_range(first, last, freq="MS")
    if len(months) > 2:
        return _at_most(months, MOST_WIDE_TICKS), "%Y-%m"
    return _at_most(pd.date_range(first, last), MOST_WIDE_TICKS), "%m-%d"


def _at_most(dates: pd.DatetimeIndex, count: int) -> pd.DatetimeIndex:
    return dates[:: math.ceil(len(dates) / count)]
