"""A table's cells, worked out for the template."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reports.catalogue import STATISTICS
from reports.export import flat
from reports.formats import formatted
from reports.pages.blocks import Table

PROSE_LENGTH = 40
SHADES = 5


class Cell(NamedTuple):
    text: str
    number: str  # for sorting and export; empty for text and dashes
    css: str


@dataclass(frozen=True)
class Column:
    label: str
    definition: str
    css: str
    cells: list[Cell]


def table_columns(table: Table) -> list[Column]:
    frame = flat(table.frame)
    from_index = frame.shape[1] - table.frame.shape[1]
    scale = _heat_scale(table.frame) if table.heat else 0.0
    columns = []
    for position, (name, values) in enumerate(frame.items()):
        known = STATISTICS.get(name)
        label = table.labels.get(name, known.label if known else str(name))
        if position < from_index:
            unnamed = table.frame.index.names[position] is None
            label = "" if unnamed else table.labels.get(name, label[:1].upper() + label[1:])
        if isinstance(table.formats, str):
            spec, known = table.formats if position >= from_index else None, None
            label = label if position < from_index else table.labels.get(name, str(name))
        else:
            spec = table.formats.get(name, known.format if known else None)
        definition = table.definitions.get(name, known.definition if known else "")
        columns.append(_column(label, definition, values, spec, scale if position >= from_index else 0.0))
    return columns


def _column(label: str, definition: str, values: pd.Series, spec: str | None, scale: float) -> Column:
    if values.dtype.kind in "fiu" or spec is not None:
        return Column(label, definition, "", [_cell(value, spec, "", scale) for value in values.tolist()])
    longest = max((len(formatted(value)) for value in values), default=0)
    css = "prose" if longest > PROSE_LENGTH else "text"
    return Column(label, definition, css, [_cell(value, None, css, 0.0) for value in values.tolist()])


def _cell(value: Any, spec: str | None, css: str, scale: float) -> Cell:
    text = formatted(value, spec)
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        return Cell(text, "", css)
    number = float(value)
    if scale and (shade := min(SHADES, round(SHADES * abs(number) / scale))):
        css = f"{'up' if number > 0 else 'down'}{shade}"
    return Cell(text.replace("-", "−"), f"{number:.10g}", css)


def _heat_scale(frame: pd.DataFrame) -> float:
    sizes = np.abs(frame.select_dtypes("number").to_numpy(float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(min(sizes.max(), 4 * np.median(sizes))) if len(sizes) else 0.0
