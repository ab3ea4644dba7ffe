"""Scores: any dated figures by symbol, such as a valuation, an analyst's rank or an emissions rate.

A long table has a column for each score, or a column that names each row's score. A wide table is one score.
"""

import numpy as np
import pandas as pd

from data_store.cells.numbers import holds_text
from data_store.cells.symbols import name_in, symbol_from_file_name
from data_store.cells.vocabulary import IDENTIFYING, SCORE_NAME, plain
from data_store.dataset import Tables
from data_store.errors import listed
from data_store.reading.panel import Cells, Panel
from data_store.reading.ratios import as_fractions
from data_store.reading.shape.layout import Column

_USUAL_MARKERS = (-99, -99.99, -999, -9999, -99999)
"""What vendors write for a missing figure."""


def read_scores(panel: Panel) -> Tables:
    """The table's scores, as rows of `score`, `date`, `symbol` and `value`."""
    by_label: dict[str, list[Column]] = {}
    for column in _score_columns(panel):
        by_label.setdefault(name_in(column.label, panel.table), []).append(column)
    cells = panel.read_together(by_label)

    naming = _naming_column(panel) if len(cells) == 1 else None
    if naming is None:
        frames = {label: panel.frame(each, _figures(panel, each)) for label, each in cells.items()}
    else:
        (only,) = cells.values()
        frames = _by_named_rows(panel, only, naming)

    frames = _named(panel, _with_values(panel, frames))
    for name, frame in frames.items():
        _warn_of_markers(panel, name, frame.to_numpy())
    return {"scores": pd.concat([_rows(name, frame) for name, frame in frames.items()], ignore_index=True)}


def _score_columns(panel: Panel) -> list[Column]:
    """The columns of figures: the one that --column names, or else all but those of words and identifiers."""
    columns = panel.layout.columns
    if panel.options.column or panel.layout.name == "wide" or not columns:
        return panel.main_field()

    figures = [c for c in columns if plain(c.label) not in IDENTIFYING and not holds_text(panel.table, c.at)]
    if not figures:
        labels = listed(panel.table.label(column.at) for column in columns)
        raise panel.table.fault(f"a score is a number, and column {labels} holds none. Give each grade a number.")
    if len(figures) > 1 and not all(column.label for column in figures):
        raise panel.table.fault(
            "a column of figures has no name. Name its score in a header, or pick one with --column."
        )

    naming = _naming_column(panel) if len(figures) == 1 else None
    others = [column for column in columns if column not in figures and column.at != naming]
    if others:
        labels = listed(panel.table.label(column.at) for column in others)
        panel.table.note("columns_not_read", f"left out as text or identifiers: column {labels}")
    return figures


def _naming_column(panel: Panel) -> int | None:
    """The column that names each row's score, in a table such as date, symbol, factor, value."""
    if panel.layout.name != "long":
        return None
    for column in panel.layout.columns:
        if plain(column.label) in SCORE_NAME and holds_text(panel.table, column.at):
            return column.at
    return None


def _figures(panel: Panel, cells: Cells) -> np.ndarray:
    return as_fractions(cells, cells.values, panel.options.units == "percent")


def _by_named_rows(panel: Panel, cells: Cells, naming: int) -> dict[str, pd.DataFrame]:
    figures = _figures(panel, cells)
    row_names = panel.table.text(naming).to_numpy(zero_copy_only=False)[:, None]
    cells.refuse((row_names == "") & ~np.isnan(figures), "is of no score. Name its score, or delete the row.")
    panel.table.note("layout", f"each row holds the score named in column {panel.table.label(naming)}")
    return {
        name_in(name, panel.table): panel.frame(cells, np.where(row_names == name, figures, np.nan))
        for name in pd.unique(row_names[:, 0])
        if name
    }


def _with_values(panel: Panel, frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    filled = {name: frame for name, frame in frames.items() if not frame.empty}
    if not filled:
        raise panel.table.fault("there are dates, but no score has a value. Choose the column with --column.")
    if len(filled) < len(frames):
        panel.table.note("no_values", f"no values for {listed(name for name in frames if name not in filled)}")
    return filled


def _named(panel: Panel, frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The scores under their names. A lone one takes that of --symbol; or, if it has no label, that of the file."""
    # In a file of one symbol's figures, --symbol names that symbol.
    given = None if panel.layout.name == "one series" else panel.options.symbol
    if given and len(frames) > 1:
        raise panel.table.fault(f"--symbol names one score, but there are {len(frames)}. Pick one with --column.")

    if given or "" in frames:
        (frame,) = frames.values()
        name = name_in(given or symbol_from_file_name(panel.table.stem) or "score", panel.table)
        panel.table.note("scores_named", f"the score is named {name!r} (--symbol)")
        return {name: frame}
    panel.table.note("scores_named", f"the scores are {listed(map(repr, frames), 12)}")
    return frames


def _warn_of_markers(panel: Panel, name: str, values: np.ndarray) -> None:
    """Warn if the lowest figure is a usual marker, and far below all others. It would rank as the worst of all."""
    lowest = np.nanmin(values)
    if lowest in _USUAL_MARKERS and not ((values > lowest) & (values < lowest / 2)).any():
        text = (
            f"{name!r} has figures of {lowest:g}, far below the rest. If they mean no value, add --missing={lowest:g}"
        )
        panel.table.warn("likely_missing_marker", text)


def _rows(name: str, frame: pd.DataFrame) -> pd.DataFrame:
    values = frame.to_numpy()
    rows, columns = np.nonzero(~np.isnan(values))
    keys = {"score": name, "date": frame.index[rows], "symbol": frame.columns[columns]}
    return pd.DataFrame({**keys, "value": values[rows, columns]})
