"""The page's charts of how the statistics move with the keys, and against each other."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.settings.sweep_axes import Range, as_cell, is_number
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.goal import in_words
from backtest.sweeps.score import OK
from reports import pages
from reports.core import SUMMARY
from reports.pages import formatted, rule

MOST_MAPS = 6
MOST_COLOURS = 8
_HOVER = "%{text}<br>%{xaxis.title.text}: %{x}<br>%{yaxis.title.text}: %{y}<extra></extra>"
_TAX_SAVED = "tax_saved"
_RING = {"symbol": "circle-open", "size": 18, "color": pages.INK, "line": {"width": 2}}


def axis_of(statistic: str) -> pages.Axis:
    if statistic == _TAX_SAVED:
        return pages.Axis("Tax saved a year", ".2%")
    return pages.Axis(SUMMARY[statistic].label, SUMMARY[statistic].format)


def keys_section(comparison: Comparison) -> pages.Section | None:
    """For each headline statistic: a heat map for each pair of keys, and a chart against each key."""
    rows = comparison.whole[comparison.whole["status"] == OK]
    keys = [key for key in comparison.keys if comparison.whole[key].nunique() > 1]
    if not keys or rows.empty:
        return None

    levels = pd.DataFrame({key: _levels(comparison, key) for key in keys})
    pairs = _pairs_to_map(comparison, levels)
    panels = {}
    for name in comparison.headline:
        maps = [_heat_map(comparison, levels, pair, name) for pair in pairs]
        alone = [_against_key(comparison, rows, key, name) for key in keys]
        panels[SUMMARY[name].label] = [*_abreast(maps), *_abreast(alone)]
    intro = "All of these are in-sample. A broad region of good values is safer to choose from than a lone peak."
    return pages.Section("The keys", [pages.Tabs(panels)], intro)


def _pairs_to_map(comparison: Comparison, levels: pd.DataFrame) -> list[tuple[str, str]]:
    """The pairs of keys that move the goal's statistic most, in case there are too many to show."""
    effect = {}
    for key in levels.columns:
        medians = _medians(comparison, levels, [key], comparison.goal.statistic).dropna()
        effect[key] = medians.max() - medians.min() if len(medians) else 0.0
    pairs = itertools.combinations(levels.columns, 2)
    return sorted(pairs, key=lambda pair: -effect[pair[0]] - effect[pair[1]])[:MOST_MAPS]


def trade_off_section(comparison: Comparison) -> pages.Section | None:
    """Risk against turnover, the tax saved against risk, and the goal against each statistic that limits it."""
    rows = comparison.whole[comparison.whole["status"] == OK]
    goal = comparison.goal
    if len(rows) < 2:
        return None
    risk = "tracking_error" if rows["tracking_error"].notna().any() else "volatility"
    note = f"The line joins the points that no other beats on both turnover and {in_words(risk)}."
    charts = [_trade_off(comparison, rows, "turnover", risk, note, [_frontier(rows["turnover"], rows[risk])])]
    if "after_tax_cagr" in rows and rows["after_tax_cagr"].notna().any():
        taxed = rows.assign(**{_TAX_SAVED: rows["after_tax_cagr"] - rows["cagr"]})
        note = "The CAGR after tax less that before it; below zero, tax was a cost."
        charts.append(_trade_off(comparison, taxed, risk, _TAX_SAVED, note, []))
    for name in goal.statistics[1:]:
        note = "In-sample. The grey line is the limit."
        charts.append(_trade_off(comparison, rows, name, goal.statistic, note, []))
    return pages.Section("Trade-offs", _abreast(charts))


def _abreast(charts: Sequence[pages.Chart]) -> list[pages.Block]:
    return [pages.Row(charts)] if len(charts) > 1 else list(charts)


def _levels(comparison: Comparison, key: str) -> pd.Series:
    """Each point's value of a key as an ordered category; values drawn from a range go in bands of equal count."""
    column = comparison.whole[key]
    values = next((axis.values for axis in comparison.axes if axis.name == key), tuple(column.unique()))
    bands = int(np.clip(np.sqrt(len(column) / 2), 2, 8))
    if isinstance(values, Range) and column.nunique() > bands:
        codes = pd.qcut(column, bands, labels=False, duplicates="drop")
        ends = column.groupby(codes).agg(["min", "max"])
        names = _band_names(ends.to_numpy().tolist(), whole=values.whole)
        return pd.Series(pd.Categorical.from_codes(ends.index.get_indexer(codes), names), column.index)
    listed = sorted(column.unique()) if isinstance(values, Range) else [as_cell(value) for value in values]
    codes = pd.Index(listed, dtype=object).get_indexer(column.astype(object))
    return pd.Series(pd.Categorical.from_codes(codes, [str(value) for value in listed]), column.index)


def _band_names(ends: list[list[float]], *, whole: bool) -> list[str]:
    """Names such as "0.1 to 0.25", with as few digits as tell the bands apart."""
    for digits in (2, 3, 6):
        names = [" to ".join(formatted(end, None if whole else f".{digits}g") for end in pair) for pair in ends]
        if len(set(names)) == len(names):
            break
    return names


def _medians(comparison: Comparison, levels: pd.DataFrame, keys: Sequence[str], statistic: str) -> pd.Series:
    figures = comparison.whole.reindex(columns=[statistic])[statistic].where(comparison.whole["status"] == OK)
    return figures.groupby([levels[key] for key in keys], observed=False).median()


def _heat_map(comparison: Comparison, levels: pd.DataFrame, pair: tuple[str, str], statistic: str) -> pages.Chart:
    down, across = sorted(pair, key=lambda key: len(levels[key].cat.categories))
    grid = _medians(comparison, levels, [down, across], statistic).unstack(across)
    notes = []
    if levels.duplicated([down, across]).any():
        notes.append("Each cell is the median of its points.")
    if grid.isna().any(axis=None):
        notes.append("A cell with a dash has no finished point.")
    return pages.heat_map(
        grid,
        axis_of(statistic),
        title=f"{SUMMARY[statistic].label} by {down} and {across}",
        note=" ".join(notes),
        height=int(np.clip(110 + 40 * len(grid), 260, 560)),
    )


def _against_key(comparison: Comparison, rows: pd.DataFrame, key: str, statistic: str) -> pages.Chart:
    """A dot for each point's statistic against one key, with a line through the medians where that helps."""
    numeric = all(is_number(value) for value in rows[key].tolist())
    x = rows[key].astype(float) if numeric else rows[key].astype(str)
    traces = [_dots(comparison, x, rows[statistic]) | {"marker": {"size": 7, "opacity": 0.6, "color": pages.ACCENT}}]
    note = "" if comparison.best is None else "The ring marks the best point."

    medians = rows[statistic].groupby(x, sort=numeric).median()
    if numeric and (len(comparison.keys) == 1 or 2 * len(medians) <= len(rows)):
        line = {"x": medians.index, "y": medians, "mode": "lines", "line": {"color": pages.ACCENT}, "hoverinfo": "skip"}
        traces.append(line)
        if len(medians) < len(rows):
            note += " The line joins the medians."

    layout = {
        "xaxis": _number_axis(key, x) if numeric else _category_axis(comparison, key),
        "yaxis": axis_of(statistic).layout(),
        "showlegend": False,
        "shapes": _limits(comparison, y=statistic),
    }
    traces += _best_ring(comparison, x, rows[statistic])
    return pages.Chart(traces, layout, title=f"{SUMMARY[statistic].label} by {key}", note=note, height=300)


def _number_axis(key: str, values: pd.Series) -> dict[str, Any]:
    """A logarithmic axis where most of the values would otherwise crowd at the low end."""
    least = values.min()
    most = values.max()
    crowded = least > 0 and most > 20 * least and values.median() < most / 4
    if not crowded:
        return pages.Axis(key).layout()
    return pages.Axis(key, log=True).layout() | {"dtick": "D2" if most < 1000 * least else 1, "tickformat": "~g"}


def _category_axis(comparison: Comparison, key: str) -> dict[str, Any]:
    categories = list(_levels(comparison, key).cat.categories)
    return pages.Axis(key).layout() | {"type": "category", "categoryarray": categories}


def _trade_off(
    comparison: Comparison, rows: pd.DataFrame, x: str, y: str, note: str, under: list[dict[str, Any]]
) -> pages.Chart:
    """A dot for each point, by two of its statistics. `under` has further traces."""
    traces = [
        _dots(comparison, part[x], part[y]) | {"name": name, "marker": {"size": 8}}
        for name, part in _colour_groups(comparison, rows, x).items()
    ]
    if comparison.best is not None:
        note += " The ring marks the best point."
    return pages.Chart(
        [*traces, *under, *_best_ring(comparison, rows[x], rows[y])],
        {"xaxis": axis_of(x).layout(), "yaxis": axis_of(y).layout(), "shapes": _limits(comparison, x=x, y=y)},
        title=f"{axis_of(y).title} against {in_words(x)}",
        note=note,
        height=400,
    )


def _colour_groups(comparison: Comparison, rows: pd.DataFrame, statistic: str) -> dict[str, pd.DataFrame]:
    """The points, grouped by the key of few values that explains most of the spread of `statistic`."""
    few = [key for key in comparison.keys if 1 < rows[key].nunique() <= min(MOST_COLOURS, len(rows) - 1)]
    if not few:
        return {"points": rows}

    def unexplained(key: str) -> float:
        return (rows[statistic] - rows.groupby(key, sort=False)[statistic].transform("mean")).var()

    key = min(few, key=unexplained)
    return {f"{key} = {value}": part for value, part in rows.groupby(key, sort=False)}


def _frontier(x: pd.Series, y: pd.Series) -> dict[str, Any]:
    """The line through the points that no other is below on both axes."""
    ordered = pd.DataFrame({"x": x, "y": y}).dropna().sort_values(["x", "y"])
    kept = ordered[ordered["y"] < ordered["y"].cummin().shift(fill_value=np.inf)]
    return {"x": kept["x"], "y": kept["y"], "mode": "lines", "line": {"color": pages.MUTED}, "hoverinfo": "skip"}


def _dots(comparison: Comparison, x: pd.Series, y: pd.Series) -> dict[str, Any]:
    text = [f"point {point}: {comparison.label(point)}" for point in x.index]
    return {"x": x, "y": y, "text": text, "mode": "markers", "hovertemplate": _HOVER}


def _best_ring(comparison: Comparison, x: pd.Series, y: pd.Series) -> list[dict[str, Any]]:
    best = [] if comparison.best is None else [comparison.best]
    return [_dots(comparison, x.loc[best], y.loc[best]) | {"marker": _RING}]


def _limits(comparison: Comparison, **statistics: str) -> list[dict[str, Any]]:
    """A grey line for each of the goal's limits on the statistics, which are given by axis."""
    lines = []
    for axis, name in statistics.items():
        for limits in (comparison.goal.at_most, comparison.goal.at_least):
            if name in limits:
                lines.append(rule(axis, limits[name]))
    return lines
