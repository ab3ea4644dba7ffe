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
    bar: int = 0  # percent of the cell's width


@dataclass(frozen=True)
class Column:
    label: str
    definition: str
    css: str
    cells: list[Cell]
    totals: list[Cell]


def table_columns(table: Table) -> list[Column]:
    frame = flat(table.frame)
    levels = frame.shape[1] - table.frame.shape[1]
    scale = _heat_scale(table.frame) if table.heat else 0.0
    columns = []
    for position, (name, values) in enumerate(frame.items()):
        is_index = position < levels
        if isinstance(table.formats, str):  # the headers are names, even one that happens to be "beta"
            known, spec = None, None if is_index else table.formats
        else:
            known = STATISTICS.get(name)
            spec = table.formats.get(name, known.format if known else None)
        label = known.label if known else formatted(name)
        if is_index:
            label = "" if table.frame.index.names[position] is None else label[:1].upper() + label[1:]
        css = "" if values.dtype.kind in "fiu" or spec is not None else _text_class(values)
        cells = [_cell(value, spec, css, 0.0 if is_index else scale) for value in values.tolist()]
        columns.append(
            Column(
                table.labels.get(name, label),
                table.definitions.get(name, known.definition if known else ""),
                css,
                _with_bars(cells, values) if name == table.bars else cells,
                [_cell(total, spec, "", 0.0) for total in table.totals.values() if position == frame.shape[1] - 1],
            )
        )
    return columns


def _text_class(values: pd.Series) -> str:
    return "prose" if any(len(formatted(value)) > PROSE_LENGTH for value in values) else "text"


def _with_bars(cells: list[Cell], values: pd.Series) -> list[Cell]:
    shares = (100 * values / values.abs().max()).fillna(0).round()
    return [
        cell._replace(bar=int(abs(share)), css="minus" if share < 0 else "")
        for cell, share in zip(cells, shares, strict=True)
    ]


def _cell(value: Any, spec: str | None, css: str, scale: float) -> Cell:
    text = formatted(value, spec)
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        return Cell(text, "", css)
    number = float(value)
    if scale and (shade := min(SHADES, round(SHADES * abs(number) / scale + 0.25))):
        css = f"{'up' if number > 0 else 'down'}{shade}"
    return Cell(text.replace("-", "−"), f"{number:.10g}", css)


def _heat_scale(frame: pd.DataFrame) -> float:
    sizes = np.abs(frame.select_dtypes("number").to_numpy(float))
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    return float(min(sizes.max(), 3 * np.median(sizes))) if len(sizes) else 0.0
