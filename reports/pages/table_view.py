"""A table's cells, worked out for the template."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from reports.catalogue import STATISTICS
from reports.export import flat
from reports.formats import formatted, typeset
from reports.pages.blocks import Table

PROSE_LENGTH = 40
SHADES = 5


class Cell(NamedTuple):
    """One cell of a table, as the template writes it."""

    text: str
    number: str  # for sorting and export; empty for text and dashes
    css: str
    bar: int = 0  # percent of the cell's width


@dataclass(frozen=True)
class ShownColumn:
    """One column of a table: its heading, its cells, and for the last column the totals at its foot."""

    label: str
    definition: str
    css: str
    cells: list[Cell]
    totals: list[Cell]


def table_columns(table: Table) -> list[ShownColumn]:
    """The columns to show: those of the index, and then the frame's own."""
    frame = flat(table.frame)
    index_columns = frame.shape[1] - table.frame.shape[1]
    heat_scale = _heat_scale(table.frame) if table.heat else 0.0

    columns = []
    for position, (name, values) in enumerate(frame.items()):
        is_index = position < index_columns
        label, spec, definition = _heading(table, name, is_index)
        if is_index:
            is_unnamed = table.frame.index.names[position] is None
            label = "" if is_unnamed else label[:1].upper() + label[1:]

        is_numeric = values.dtype.kind in "fiu" or spec is not None
        css = "" if is_numeric else _text_class(values)
        cells = [_cell(value, spec, css, 0.0 if is_index else heat_scale) for value in values.tolist()]
        if name == table.bars:
            cells = _with_bars(cells, values)

        totals = []
        if position == frame.shape[1] - 1:
            totals = [_cell(total, spec, "", 0.0) for total in table.totals.values()]
        label = table.labels.get(name, label)
        columns.append(ShownColumn(label, table.definitions.get(name, definition), css, cells, totals))
    return columns


def _heading(table: Table, name: Any, is_index: bool) -> tuple[str, str | None, str]:
    """A column's label, format and definition. Those of a statistic come from the catalogue."""
    if isinstance(table.formats, str):  # the headers are names, even one that happens to be "beta"
        return formatted(name), None if is_index else table.formats, ""
    if name in STATISTICS:
        statistic = STATISTICS[name]
        return statistic.label, table.formats.get(name, statistic.format), statistic.definition
    return formatted(name), table.formats.get(name), ""


def _text_class(values: pd.Series) -> str:
    return "prose" if any(len(formatted(value)) > PROSE_LENGTH for value in values) else "text"


def _with_bars(cells: list[Cell], values: pd.Series) -> list[Cell]:
    shares = (100 * values / values.abs().max()).fillna(0).round()
    return [
        cell._replace(bar=int(abs(share)), css="minus" if share < 0 else "")
        for cell, share in zip(cells, shares, strict=True)
    ]


def _cell(value: Any, spec: str | None, css: str, heat_scale: float) -> Cell:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        return Cell(formatted(value, spec), "", css)

    number = float(value)
    if heat_scale:
        shade = min(SHADES, round(SHADES * abs(number) / heat_scale + 0.25))
        if shade:
            css = f"up{shade}" if number > 0 else f"down{shade}"
    return Cell(typeset(value, spec), f"{number:.10g}", css)


def _heat_scale(frame: pd.DataFrame) -> float:
    """The size that gets the deepest shade. A few large cells do not wash out the rest."""
    sizes = np.abs(frame.select_dtypes("number").to_numpy(float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(min(sizes.max(), 3 * np.median(sizes))) if len(sizes) else 0.0
