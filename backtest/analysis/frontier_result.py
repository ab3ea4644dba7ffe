"""The tables and the page of `backtest frontier`."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from backtest.analysis.tree_frontier import TABLES
from backtest.output import write_files
from data_store.core import Finding
from reports import pages

INDEX = "benchmark"
UNIVERSE = "(all assets)"
_MEAN = pages.Axis("Mean return a year", ".2%")
_PLANES = {"volatility": "Volatility", "tracking_error": "Tracking error"}
LABELS = {
    "assets": "Assets",
    "mean": "Mean return",
    "curvature": "Curvature",
    "volatility": "Fitted volatility",
    "tracking_error": "Fitted tracking error",
    "predicted_volatility": "Predicted volatility",
    "predicted_tracking_error": "Predicted tracking error",
}
FORMATS = dict.fromkeys(LABELS, ".2%") | {"assets": ",.0f", "curvature": ",.1f"}
_KINDS = {"variance": ("least variance", "solid"), "tracking": ("least tracking error (dashed)", "dash")}
_HOVER = "%{fullData.name}<br>Mean %{y}, risk %{x}<extra></extra>"
_CURVATURE = (
    "How fast variance rises as the return target moves along these assets' frontier, per bar. Lower is flatter."
)


@dataclass(frozen=True, eq=False)
class Frontier:
    """The frontiers on one date. Figures are annual and in sample, but the `predicted` ones allow for the fit."""

    date: pd.Timestamp
    portfolios: pd.DataFrame
    """By strategy, then the universe and the benchmark: `assets`, `mean`, `volatility`, `tracking_error`, the
    strategy's `predicted_volatility` and `predicted_tracking_error`, and the `curvature` of those assets' frontier, per
    bar."""
    curves: pd.DataFrame
    """The frontiers: `strategy`, `frontier` (variance or tracking), `mean`, and each risk as fitted and predicted."""
    weights: pd.DataFrame
    """`strategy`, `asset`, `weight`."""
    by_size: pd.DataFrame
    """Tracking error against K: `strategy`, `max_assets`, `holdings`, `in_sample`, `held_out`, `predicted`."""
    trees: Mapping[str, pd.DataFrame]
    """The tables of the study's scenario trees, by name."""
    heading: str
    findings: tuple[Finding, ...]
    _tree_sections: tuple[pages.Section, ...] = field(repr=False)

    @property
    def notes(self) -> tuple[str, ...]:
        """The findings as text."""
        return tuple(finding.message for finding in self.findings)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the tables and the page, and return the page's path."""
        tables = {name: getattr(self, name) for name in ("portfolios", "curves", "weights", "by_size")}
        tables |= dict.fromkeys(TABLES) | dict(self.trees)
        files = {f"{name}.csv": table for name, table in tables.items()}
        return write_files(folder, files | {"frontier.html": render(self, self._tree_sections)})

    def __repr__(self) -> str:
        return "\n".join([self.heading, self.portfolios.to_string(), *self.notes])


def render(result: Frontier, more: Sequence[pages.Section]) -> str:
    names = list(result.portfolios.index.drop([UNIVERSE, INDEX], errors="ignore"))
    table = pages.Table(
        result.portfolios,
        FORMATS,
        labels={"strategy": "Strategy", **LABELS},
        definitions={"curvature": _CURVATURE},
    )
    overview: list[pages.Block] = [table]
    if result.notes:
        overview.append(pages.Bullets(result.notes, tone="note"))
    sections = [
        pages.Section(
            "Portfolios",
            overview,
            "What each strategy would buy from cash, measured at constant weights over the window it was fitted to.",
        ),
        pages.Section(
            "Frontiers",
            [pages.Tabs({name: _panel(result, name) for name in names})],
            "The best that a strategy's chosen assets can do, fully invested, beside the best that all assets can do. "
            "Frontiers allow shorts and have no limits on weights, so a portfolio under limits may beat them. "
            "Risk is as predicted, allowing for the fit of the weights but not for the choice of assets. Means are "
            "those of the window.",
        ),
    ]
    if len(result.by_size):
        panels = {str(name): _size_panel(rows) for name, rows in result.by_size.groupby("strategy", sort=False)}
        intro = (
            "The least tracking error with at most K assets, within the strategy's limits on weights. Choose K by the "
            "predicted line, or by the held-out one, which is fitted to the first three quarters of the window and "
            "measured on the last."
        )
        sections.append(pages.Section("How many assets", [pages.Tabs(panels)], intro))
    return pages.page("Frontiers", [*sections, *more], subtitle=result.heading)


def _panel(result: Frontier, name: str) -> list[pages.Block]:
    """One strategy's tab: its frontiers by each kind of risk, and its weights."""
    planes = list(_PLANES) if INDEX in result.portfolios.index else ["volatility"]
    held = result.weights[result.weights["strategy"] == name].set_index("asset")[["weight"]]
    weights = pages.Table(
        held.sort_values("weight", ascending=False), ".2%", labels={"asset": "Asset", "weight": "Weight"}, bars="weight"
    )
    return [pages.Row([_plane(result, name, risk) for risk in planes]), pages.Details("Weights", [weights])]


def _plane(result: Frontier, name: str, risk: str) -> pages.Chart:
    """Mean against one kind of `risk`: the frontiers of all assets and of the chosen ones, and the portfolios."""
    traces: list[dict[str, Any]] = []
    for owner, label, colour, width in ((UNIVERSE, "All", pages.MUTED, 3), (name, "Chosen", pages.ACCENT, 1.5)):
        for kind, points in result.curves[result.curves["strategy"] == owner].groupby("frontier", sort=False):
            aim, dash = _KINDS[str(kind)]
            line = {"color": colour, "dash": dash, "width": width}
            traces.append(
                {"name": f"{label}: {aim}", "x": points[f"predicted_{risk}"], "y": points["mean"], "line": line}
            )
    for owner, colour, symbol in ((INDEX, pages.INK, "diamond"), (name, pages.ACCENT, "circle")):
        point = result.portfolios[result.portfolios.index == owner]
        if len(point):
            marker = {"size": 11, "color": colour, "symbol": symbol}
            level = point[f"predicted_{risk}"].fillna(point[risk])
            traces.append({"name": owner, "x": level, "y": point["mean"], "mode": "markers", "marker": marker})
    layout = {"xaxis": pages.Axis(f"{_PLANES[risk]} a year", ".2%").layout(), "yaxis": _MEAN.layout()}
    traces = [{"mode": "lines", "hovertemplate": _HOVER} | trace for trace in traces]
    return pages.Chart(traces, layout, title=f"Mean and predicted {_PLANES[risk].lower()}", height=420)


def _size_panel(rows: pd.DataFrame) -> list[pages.Block]:
    labels = {
        "max_assets": "K",
        "holdings": "Held",
        "in_sample": "In sample",
        "held_out": "Held out",
        "predicted": "Predicted",
    }
    table = rows.drop(columns="strategy").set_index("max_assets")
    chart = pages.lines(
        table[["predicted", "held_out", "in_sample"]].rename(columns=labels),
        pages.Axis("Tracking error a year", ".2%", from_zero=True),
        pages.Axis("Most assets, K", "d"),
        title="Tracking error against K",
    )
    formats = {"holdings": ",.0f", "in_sample": ".2%", "held_out": ".2%", "predicted": ".2%"}
    note = "A K that the limits rule out has no row. These come from a quick search."
    return [pages.Row([chart, pages.Table(table, formats, labels=labels, note=note)])]
