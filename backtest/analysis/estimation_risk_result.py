"""The tables and the page of `backtest estimation-risk`."""

import os
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from backtest.output import write_files
from data_store.core import Finding
from reports import pages
from strategies.analysis import FULLY_INVESTED, IDEAL, RULES, combined_name

RIVAL = "equal_weight"
_UTILITY = pages.Axis("Expected utility a year", ".2%")
_YEARS = pages.Axis("Years of history", ".4~g", log=True)
_ASSUMPTIONS = (
    "Utility is the mean excess return less γ/2 times the variance, at the true moments, a year. Cash scores 0.",
    "Returns are independent and normal, and their moments never change. There are no costs and no limits on weights.",
    "“certainty” knows the true moments. The other ideal rules know only the best scale, or the true covariance. "
    "None of them can be traded; they show what is lost to estimation.",
    "“min_variance” is the fully invested portfolio of least sample variance. “fully_invested” adds to it a bet on the "
    "means. The other rules may hold cash, or borrow.",
)


@dataclass(frozen=True, eq=False)
class EstimationRisk:
    """Expected out-of-sample utility against the length of the estimation window."""

    utility: pd.DataFrame
    """One row a rule and window: `rule`, `window`, `years`, annual `utility`, and `standard_error` (0 if exact)."""
    break_even: pd.DataFrame
    """By rule: the shortest `window` tried, and its `years`, from which it stays ahead of 1/N. NaN if none."""
    answer: str
    heading: str
    findings: tuple[Finding, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        """The findings as text."""
        return tuple(finding.message for finding in self.findings)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Write the two tables and the page, and return the page's path."""
        tables = {"utility.csv": self.utility, "break_even.csv": self.break_even}
        return write_files(folder, tables | {"estimation-risk.html": render(self)})

    def __repr__(self) -> str:
        return "\n".join([self.heading, self.answer, *self.notes])


def by_window(result: EstimationRisk, column: str) -> pd.DataFrame:
    """One row a rule and one column a window, headed by its length in years."""
    wide = result.utility.pivot(index="rule", columns="years", values=column)
    return wide.loc[result.utility["rule"].unique()].rename(columns="{:.4g} y".format).rename_axis(columns=None)


def render(result: EstimationRisk) -> str:
    curves = result.utility.pivot(index="years", columns="rule", values="utility")
    errors = by_window(result, "standard_error")
    answer: list[pages.Block] = [
        pages.Text(result.answer),
        pages.Tabs({label: [_chart(curves, names)] for label, names in _families(curves).items()}),
        pages.Bullets(result.notes, tone="note"),
    ]
    needed = pages.Table(
        result.break_even,
        {"window": ",.0f", "years": ".4g"},
        labels={"rule": "Rule", "window": "Returns", "years": "Years"},
        note="The shortest window tried from which a rule stays ahead by two standard errors. A dash: none.",
    )
    tables = [
        pages.Table(by_window(result, "utility"), ".2%", labels={"rule": "Rule"}, title="By years of history"),
        pages.Table(
            errors[errors.any(axis=1)],
            ".3%",
            labels={"rule": "Rule"},
            title="Standard errors",
            note="Of the simulated rules. The others come from formulas.",
        ),
    ]
    sections = [
        pages.Section("When optimising beats 1/N", answer),
        pages.Section("History needed", [needed]),
        pages.Section("Expected utility", tables),
        pages.Section("Assumptions", [pages.Bullets(_ASSUMPTIONS)]),
    ]
    return pages.page("Estimation risk", sections, subtitle=result.heading)


def _families(curves: pd.DataFrame) -> dict[str, list[str]]:
    """The rules on each tab's chart."""
    families = {
        "Alone": [*RULES, FULLY_INVESTED, "min_variance"],
        "Mixed with 1/N": [combined_name(rule, RIVAL) for rule in RULES],
    }
    if "cap_weight" in curves:
        families["Mixed with cap weights"] = [*(combined_name(rule, "cap_weight") for rule in RULES), "cap_weight"]
    families["Ideal"] = [name for name in IDEAL if name != "certainty"]
    return families


def _chart(curves: pd.DataFrame, names: list[str]) -> pages.Chart:
    """The rules' utility against the window, between that of 1/N and that of certainty."""
    chart = pages.lines(
        curves[[*names, RIVAL, "certainty"]],
        _UTILITY,
        _YEARS,
        level=0,
        height=440,
        note="Lines that leave the chart at the bottom are in the table below.",
    )
    *rules, rival, certainty = chart.figure
    rival = rival | {"mode": "lines", "line": {"color": pages.INK, "dash": "dash"}}
    certainty = certainty | {"mode": "lines", "line": {"color": pages.MUTED, "dash": "dot"}}

    # Short windows lose so much that, drawn whole, they would flatten the rest.
    top = curves["certainty"].max()
    floor = min(curves[RIVAL].min(), 0)
    layout = {
        **chart.layout,
        "xaxis": chart.layout["xaxis"] | {"tickvals": list(curves.index), "tickformat": ".4~g"},
        "yaxis": chart.layout["yaxis"] | {"range": [floor - (top - floor) / 3, top + (top - floor) / 20]},
    }
    return replace(chart, figure=[*rules, rival, certainty], layout=layout)
