"""A line chart's geometry, for the template to draw as plain SVG."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.formats import formatted
from reports.pages.blocks import Sketch
from reports.pages.thinning import extreme_rows

STRETCHES, MOST_TICKS = 250, 7


@dataclass(frozen=True)
class Drawing:
    """Every position is in percent of the plot, from its top left."""

    lines: dict[str, str]
    across: dict[str, float]
    down: dict[str, float]


def drawing(sketch: Sketch) -> Drawing:
    dates, numbers = sketch.frame.index, sketch.frame.to_numpy(float)
    scale = np.log if sketch.log else np.asarray
    numbers = np.where(numbers > 0, numbers, np.nan) if sketch.log else numbers
    low, high = np.nanmin(numbers), np.nanmax(numbers)
    margin = 0.04 * (scale(high) - scale(low)) or 0.01
    bottom, top = scale(low) - margin, scale(high) + margin

    def x(days: pd.DatetimeIndex) -> np.ndarray:
        return np.round(100 * np.asarray((days - dates[0]) / (dates[-1] - dates[0])), 2)

    def y(values: np.ndarray) -> np.ndarray:
        return np.round(100 * (top - scale(values)) / (top - bottom), 2)

    lines = {}
    for name, column in zip(sketch.frame.columns, numbers.T, strict=True):
        rows = extreme_rows(column, STRETCHES)
        rows = rows[np.isfinite(column[rows])]
        lines[name] = " ".join(f"{left:g},{down:g}" for left, down in zip(x(dates[rows]), y(column[rows]), strict=True))
    days, spec = _date_ticks(dates[0], dates[-1])
    levels = _doublings(low, high) if sketch.log else _round_numbers(bottom, top)
    labels = [formatted(level, sketch.format).replace("-", "−") for level in levels]
    return Drawing(
        lines, dict(zip(days.strftime(spec), x(days), strict=True)), dict(zip(labels, y(levels), strict=True))
    )


def _round_numbers(low: float, high: float) -> np.ndarray:
    steps = 10 ** np.floor(np.log10((high - low) / MOST_TICKS)) * np.array([1, 2, 5, 10])
    step = steps[np.argmax((high - low) / steps <= MOST_TICKS)]
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)


def _doublings(low: float, high: float) -> np.ndarray:
    powers = np.arange(np.ceil(np.log2(low)), np.floor(np.log2(high)) + 1)
    return 2 ** powers[powers % np.ceil(len(powers) / MOST_TICKS) == 0]


def _date_ticks(first: pd.Timestamp, last: pd.Timestamp) -> tuple[pd.DatetimeIndex, str]:
    choices = (("YS", "%Y", MOST_TICKS), ("MS", "%Y-%m", 5), ("D", "%m-%d", 5))
    step, spec, most = next((one for one in choices if len(pd.date_range(first, last, freq=one[0])) > 2), choices[-1])
    days = pd.date_range(first, last, freq=step)
    return days[:: -(-len(days) // most)], spec
