"""How the statistics move with the keys, and against each other."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.settings.sweep_values import Range, is_number, shown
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
    rows = comparison.whole[comparison.whole["status"] == OK]
    keys = [key for key in comparison.keys if comparison.whole[key].nunique() > 1]
    if not keys or rows.empty:
        return None
    levels = pd.DataFrame({key: _levels(comparison, key) for key in keys})
    # The keys that matter most to the goal come first, in case there are too many pairs to show.
    reach = {
        key: np.ptp(_medians(comparison, levels, [key], comparison.goal.statistic).dropna().tolist() or 0)
        for key in keys
    }
    pairs = sorted(itertools.combinations(keys, 2), key=lambda pair: -reach[pair[0]] - reach[pair[1]])[:MOST_MAPS]
    panels = {}
    for name in comparison.headline:
        maps = [_heat_map(comparison, levels, pair, name) for pair in pairs]
        alone = [_against_key(comparison, rows, key, name) for key in keys]
        panels[SUMMARY[name].label] = [block for charts in (maps, alone) for block in _abreast(charts)]
    intro = "All of these are in-sample. A broad region of good values is safer to choose from than a lone peak."
    return pages.Section("The keys", [pages.Tabs(panels)], intro)


def trade_off_section(comparison: Comparison) -> pages.Section | None:
    rows, goal = comparison.whole[comparison.whole["status"] == OK], comparison.goal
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
    listed = sorted(column.unique()) if isinstance(values, Range) else [shown(value) for value in values]
    codes = pd.Index(listed, dtype=object).get_indexer(column.astype(object))
    return pd.Series(pd.Categorical.from_codes(codes, [str(value) for value in listed]), column.index)


def _band_names(ends: list[list[float]], *, whole: bool) -> list[str]:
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
    notes = {
        "Each cell is the median of its points.": levels.duplicated([down, across]).any(),
        "A cell with a dash has no finished point.": grid.isna().any(axis=None),
    }
    return pages.heat_map(
        grid,
        axis_of(statistic),
        title=f"{SUMMARY[statistic].label} by {down} and {across}",
        note=" ".join(note for note, applies in notes.items() if applies),
        height=int(np.clip(110 + 40 * len(grid), 260, 560)),
    )


def _against_key(comparison: Comparison, rows: pd.DataFrame, key: str, statistic: str) -> pages.Chart:
    numeric = all(is_number(value) for value in rows[key].tolist())
    x = rows[key].astype(float) if numeric else rows[key].astype(str)
    traces = [_dots(comparison, x, rows[statistic]) | {"marker": {"size": 7, "opacity": 0.6, "color": pages.ACCENT}}]
    medians = rows[statistic].groupby(x, sort=numeric).median()
    if numeric and (len(comparison.keys) == 1 or 2 * len(medians) <= len(rows)):
        line = {"x": medians.index, "y": medians, "mode": "lines", "line": {"color": pages.ACCENT}, "hoverinfo": "skip"}
        traces.append(line)
    spread_out = numeric and x.min() > 0 and x.max() > 20 * x.min() and x.median() < x.max() / 4
    across = pages.Axis(key, log=bool(spread_out)).layout()
    across |= {} if numeric else {"type": "category", "categoryarray": list(_levels(comparison, key).cat.categories)}
    across |= {"dtick": "D2" if x.max() < 1000 * x.min() else 1, "tickformat": "~g"} if spread_out else {}
    return pages.Chart(
        [*traces, *_best_ring(comparison, x, rows[statistic])],
        {
            "xaxis": across,
            "yaxis": axis_of(statistic).layout(),
            "showlegend": False,
            "shapes": _limits(comparison, y=statistic),
        },
        title=f"{SUMMARY[statistic].label} by {key}",
        note="The ring marks the best point." * (comparison.best is not None)
        + " The line joins the medians." * (len(traces) > 1 and len(medians) < len(rows)),
        height=300,
    )


def _trade_off(
    comparison: Comparison, rows: pd.DataFrame, x: str, y: str, note: str, under: list[dict[str, Any]]
) -> pages.Chart:
    few = [key for key in comparison.keys if 1 < rows[key].nunique() <= min(MOST_COLOURS, len(rows) - 1)]
    # Colour by the key that explains most of the spread along x.
    key = min(few, key=lambda key: (rows[x] - rows.groupby(key, sort=False)[x].transform("mean")).var(), default=None)
    groups = {"points": rows} if key is None else {f"{key} = {k}": part for k, part in rows.groupby(key, sort=False)}
    traces = [
        _dots(comparison, part[x], part[y]) | {"name": name, "marker": {"size": 8}} for name, part in groups.items()
    ]
    return pages.Chart(
        [*traces, *under, *_best_ring(comparison, rows[x], rows[y])],
        {"xaxis": axis_of(x).layout(), "yaxis": axis_of(y).layout(), "shapes": _limits(comparison, x=x, y=y)},
        title=f"{axis_of(y).title} against {in_words(x)}",
        note=note + " The ring marks the best point." * (comparison.best is not None),
        height=400,
    )


def _frontier(x: pd.Series, y: pd.Series) -> dict[str, Any]:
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
    both = comparison.goal.at_most, comparison.goal.at_least
    return [rule(axis, limits[name]) for axis, name in statistics.items() for limits in both if name in limits]
