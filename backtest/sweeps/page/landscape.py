"""How the statistics move with the keys, and against each other."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from backtest.settings.sweep_values import Range, is_number, shown
from backtest.sweeps.judging.goal import in_words
from backtest.sweeps.judging.verdict import Verdict
from backtest.sweeps.running.score import OK
from reports import pages
from reports.core import SUMMARY
from reports.pages import formatted, rule

MOST_MAPS = 6
MOST_COLOURS = 8
_HOVER = "%{text}<br>%{xaxis.title.text}: %{x}<br>%{yaxis.title.text}: %{y}<extra></extra>"
_RING = {"symbol": "circle-open", "size": 18, "color": pages.INK, "line": {"width": 2}}


def axis_of(statistic: str) -> pages.Axis:
    return pages.Axis(SUMMARY[statistic].label, SUMMARY[statistic].format)


def headline(verdict: Verdict) -> list[str]:
    """The goal's statistics, and then the usual ones."""
    risk = ["tracking_error", "information_ratio"] if verdict.whole["tracking_error"].notna().any() else ["volatility"]
    names = dict.fromkeys([*verdict.goal.statistics, *risk, "turnover", "sharpe", "cagr", "max_drawdown"])
    return [name for name in names if name in verdict.whole]


def keys_section(verdict: Verdict) -> pages.Section | None:
    rows = verdict.whole[verdict.whole["status"] == OK]
    keys = [key for key in verdict.keys if verdict.whole[key].nunique() > 1]
    if not keys or rows.empty:
        return None
    levels = pd.DataFrame({key: _levels(verdict, key) for key in keys})
    # The keys that matter most to the goal come first, in case there are too many pairs to show.
    reach = {
        key: np.ptp(_medians(verdict, levels, [key], verdict.goal.statistic).dropna().tolist() or 0) for key in keys
    }
    pairs = sorted(itertools.combinations(keys, 2), key=lambda pair: -reach[pair[0]] - reach[pair[1]])[:MOST_MAPS]
    panels = {}
    for name in headline(verdict):
        maps = [_heat_map(verdict, levels, pair, name) for pair in pairs]
        alone = [_against_key(verdict, rows, key, name) for key in keys]
        panels[SUMMARY[name].label] = [block for charts in (maps, alone) for block in _abreast(charts)]
    intro = "All of these are in-sample. A broad region of good values is safer to choose from than a lone peak."
    return pages.Section("The keys", [pages.Tabs(panels)], intro)


def trade_off_section(verdict: Verdict) -> pages.Section | None:
    rows, goal = verdict.whole[verdict.whole["status"] == OK], verdict.goal
    if len(rows) < 2:
        return None
    risk = "tracking_error" if rows["tracking_error"].notna().any() else "volatility"
    note = f"The line joins the points that no other beats on both turnover and {in_words(risk)}."
    charts = [_trade_off(verdict, rows, "turnover", risk, note, [_frontier(rows["turnover"], rows[risk])])]
    for name in goal.statistics[1:]:
        note = "In-sample. The grey line is the limit."
        charts.append(_trade_off(verdict, rows, name, goal.statistic, note, []))
    return pages.Section("Trade-offs", _abreast(charts))


def _abreast(charts: Sequence[pages.Chart]) -> list[pages.Block]:
    return [pages.Row(charts)] if len(charts) > 1 else list(charts)


def _levels(verdict: Verdict, key: str) -> pd.Series:
    """Each point's value of a key as an ordered category; values drawn from a range go in bands of equal count."""
    column = verdict.whole[key]
    values = next((axis.values for axis in verdict.axes if axis.name == key), tuple(column.unique()))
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


def _medians(verdict: Verdict, levels: pd.DataFrame, keys: Sequence[str], statistic: str) -> pd.Series:
    figures = verdict.whole.reindex(columns=[statistic])[statistic].where(verdict.whole["status"] == OK)
    return figures.groupby([levels[key] for key in keys], observed=False).median()


def _heat_map(verdict: Verdict, levels: pd.DataFrame, pair: tuple[str, str], statistic: str) -> pages.Chart:
    down, across = sorted(pair, key=lambda key: len(levels[key].cat.categories))
    grid = _medians(verdict, levels, [down, across], statistic).unstack(across)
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


def _against_key(verdict: Verdict, rows: pd.DataFrame, key: str, statistic: str) -> pages.Chart:
    numeric = all(is_number(value) for value in rows[key].tolist())
    x = rows[key].astype(float) if numeric else rows[key].astype(str)
    traces = [_dots(verdict, x, rows[statistic]) | {"marker": {"size": 7, "opacity": 0.6, "color": pages.ACCENT}}]
    medians = rows[statistic].groupby(x, sort=numeric).median()
    if numeric and (len(verdict.keys) == 1 or 2 * len(medians) <= len(rows)):
        line = {"x": medians.index, "y": medians, "mode": "lines", "line": {"color": pages.ACCENT}, "hoverinfo": "skip"}
        traces.append(line)
    spread_out = numeric and x.min() > 0 and x.max() > 20 * x.min() and x.median() < x.max() / 4
    across = pages.Axis(key, log=bool(spread_out)).layout()
    across |= {} if numeric else {"type": "category", "categoryarray": list(_levels(verdict, key).cat.categories)}
    across |= {"dtick": "D2" if x.max() < 1000 * x.min() else 1, "tickformat": "~g"} if spread_out else {}
    return pages.Chart(
        [*traces, *_best_ring(verdict, x, rows[statistic])],
        {
            "xaxis": across,
            "yaxis": axis_of(statistic).layout(),
            "showlegend": False,
            "shapes": _limits(verdict, y=statistic),
        },
        title=f"{SUMMARY[statistic].label} by {key}",
        note="The ring marks the best point." * (verdict.best is not None)
        + " The line joins the medians." * (len(traces) > 1 and len(medians) < len(rows)),
        height=300,
    )


def _trade_off(
    verdict: Verdict, rows: pd.DataFrame, x: str, y: str, note: str, under: list[dict[str, Any]]
) -> pages.Chart:
    few = [key for key in verdict.keys if 1 < rows[key].nunique() <= min(MOST_COLOURS, len(rows) - 1)]
    # Colour by the key that explains most of the spread along x.
    key = min(few, key=lambda key: (rows[x] - rows.groupby(key, sort=False)[x].transform("mean")).var(), default=None)
    groups = {"points": rows} if key is None else {f"{key} = {k}": part for k, part in rows.groupby(key, sort=False)}
    traces = [_dots(verdict, part[x], part[y]) | {"name": name, "marker": {"size": 8}} for name, part in groups.items()]
    return pages.Chart(
        [*traces, *under, *_best_ring(verdict, rows[x], rows[y])],
        {"xaxis": axis_of(x).layout(), "yaxis": axis_of(y).layout(), "shapes": _limits(verdict, x=x, y=y)},
        title=f"{SUMMARY[y].label} against {in_words(x)}",
        note=note + " The ring marks the best point." * (verdict.best is not None),
        height=400,
    )


def _frontier(x: pd.Series, y: pd.Series) -> dict[str, Any]:
    ordered = pd.DataFrame({"x": x, "y": y}).dropna().sort_values(["x", "y"])
    kept = ordered[ordered["y"] < ordered["y"].cummin().shift(fill_value=np.inf)]
    return {"x": kept["x"], "y": kept["y"], "mode": "lines", "line": {"color": pages.MUTED}, "hoverinfo": "skip"}


def _dots(verdict: Verdict, x: pd.Series, y: pd.Series) -> dict[str, Any]:
    text = [f"point {point}: {verdict.label(point)}" for point in x.index]
    return {"x": x, "y": y, "text": text, "mode": "markers", "hovertemplate": _HOVER}


def _best_ring(verdict: Verdict, x: pd.Series, y: pd.Series) -> list[dict[str, Any]]:
    best = [] if verdict.best is None else [verdict.best]
    return [_dots(verdict, x.loc[best], y.loc[best]) | {"marker": _RING}]


def _limits(verdict: Verdict, **statistics: str) -> list[dict[str, Any]]:
    both = verdict.goal.at_most, verdict.goal.at_least
    return [rule(axis, limits[name]) for axis, name in statistics.items() for limits in both if name in limits]
