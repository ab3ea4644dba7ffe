"""The factors section: whether a lead is skill or a known tilt."""

import pandas as pd

from reports.analysis import Analysis
from reports.formats import long_date, typeset
from reports.inputs.dates import ADJECTIVES, usual_spacing
from reports.pages import Block, Row, Section, Table, Tabs, Text
from reports.sheet.significance import caveat
from reports.sheet.wording import quoted
from reports.statistics.factors import ALPHA, BENCHMARK, CASH, FactorFit, newey_west_lags

TITLE = "Factors"
CLEAR_T = 2
MOST_ANSWERS = 3
DEFINITIONS = {
    "error": "The standard error of the loading, by Newey and West, which allows for spells of risk and for memory.",
    "t": "The estimate over its standard error. Between −2 and 2 it could be luck.",
    "contribution": "The loading times the factor's mean return, a year. With alpha they add up to the mean return.",
    "r_squared": "The share of the variance of these returns that the factors explain.",
    "factor_alpha": "The mean return a year that the factors do not explain.",
}


def section(analysis: Analysis) -> Section | None:
    fit = analysis.factors
    if not isinstance(fit, FactorFit):
        return None

    panels: dict[str, list[Block]] = {}
    for name, rows in fit.table.groupby("strategy", sort=False):
        details = [_detail(one.droplevel(["strategy", "over"]), over) for over, one in rows.groupby("over", sort=False)]
        panels[str(name)] = [Row(details)]
    blocks: list[Block] = [overview_table(fit, over) for over in fit.table.index.unique("over")]
    intro = "How much of each return came from known tilts. What they leave unexplained is alpha."
    return Section(TITLE, [*blocks, Tabs(panels), Text(method(fit), "note")], intro)


def overview_table(fit: FactorFit, over: str, most_factors: int | None = None) -> Table:
    """Each series' alpha and loadings, from the regression of its return `over` cash or the benchmark."""
    rows = fit.table.xs(over, level="over")
    alpha = rows.xs(ALPHA, level="factor")
    factors = rows.index.unique("factor")[1:][:most_factors]
    loadings = rows["loading"].unstack().loc[alpha.index, factors].add_suffix(" loading")
    table = alpha[["contribution", "t", "r_squared"]].rename(columns={"contribution": "factor_alpha"}).join(loadings)
    return Table(
        table,
        dict.fromkeys(table.columns, ".2f") | {"factor_alpha": "+.2%"},
        title=f"Return over the {over}, by factor",
        labels={"factor_alpha": "Alpha, a year", "t": "t of alpha", "r_squared": "R²"},
        definitions=DEFINITIONS,
    )


def _detail(rows: pd.DataFrame, over: str) -> Table:
    """One regression, factor by factor."""
    alpha = rows.iloc[0]
    factors = rows.iloc[1:].drop(columns="r_squared")
    return Table(
        factors,
        {"loading": ".3f", "error": ".3f", "t": ".2f", "contribution": "+.2%"},
        title=f"What each factor contributed, over the {over}",
        labels={"loading": "Loading", "error": "Error", "contribution": "Contribution"},
        definitions=DEFINITIONS,
        totals={
            f"Alpha (t = {typeset(alpha['t'], '.2f')})": alpha["contribution"],
            "Mean return a year": rows["contribution"].sum(),
        },
    )


def method(fit: FactorFit) -> str:
    count = len(fit.dates) - 1
    rate = "the factors' own RF" if fit.has_own_rate else "the report's"
    return (
        f"From {count:,} {ADJECTIVES[usual_spacing(fit.dates)]} returns, {long_date(fit.dates[0])} to "
        f"{long_date(fit.dates[-1])}. Newey–West errors with {newey_west_lags(count)} lags. "
        f"The risk-free rate is {rate}."
    )


def answer(analysis: Analysis) -> list[str]:
    """The overview's answer: for the strategies that lead by most, how much of the lead the factors explain."""
    fit = analysis.factors
    over = CASH if analysis.benchmark is None else BENCHMARK
    if not isinstance(fit, FactorFit) or over not in fit.table.index.unique("over"):
        return []

    table = fit.table.xs(over, level="over")
    leads = table["contribution"].groupby("strategy").sum().nlargest(MOST_ANSWERS)
    sentences = []
    for name, lead in leads.items():
        alpha = table.loc[name].iloc[0]
        tilts = table.loc[name]["contribution"].iloc[1:]
        largest = tilts.abs().idxmax()
        sentences.append(
            f"Of the {_percent(lead)} a year that {quoted(name)} earned over the {over}, the factors explain "
            f"{_percent(tilts.sum())} ({largest}: {_percent(tilts[largest])}). "
            f"Its alpha of {_percent(alpha['contribution'])} {_verdict(alpha['t'], analysis)}."
        )
    return sentences


def _verdict(t: float, analysis: Analysis) -> str:
    if pd.isna(t):
        return "leaves nothing to test"
    if abs(t) < CLEAR_T:
        return "could be luck"
    doubt = caveat(analysis, ALPHA) if t > 0 else ""
    return f"is more than luck would explain{doubt}"


def _percent(number: float) -> str:
    return typeset(number, "+.2%")
