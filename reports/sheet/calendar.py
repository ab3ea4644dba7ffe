"""The calendar section: trailing returns, and returns by year and month."""

import math

import pandas as pd

from reports.analysis import Analysis
from reports.formats import MONTHS, long_date
from reports.pages import Block, Section, Table, Tabs
from reports.sheet.wording import year_labels

COLUMNS_A_TABLE = 9


def section(analysis: Analysis) -> Section:
    years, note = year_labels(analysis)
    blocks: list[Block] = [trailing_table(analysis, analysis.names)]

    returns = _by_year(analysis.yearly.rename(index=years), "Return by year", ",.1%", note)
    if analysis.tracking_difference is None:
        blocks += returns
    else:
        title = "Tracking difference: return minus the benchmark's"
        differences = _by_year(analysis.tracking_difference.rename(index=years), title, "+,.2%", note)
        blocks.append(Tabs({"Return": returns, "Over the benchmark": differences}))

    if analysis.monthly is not None:
        panels = {name: [_by_month(analysis, monthly, years)] for name, monthly in analysis.monthly.items()}
        blocks.append(Tabs(panels))
    return Section("Calendar", blocks, "Blue is a gain and orange a loss.")


def _by_month(analysis: Analysis, returns: pd.Series, years: dict[int, str]) -> Table:
    table = returns.unstack().reindex(columns=range(1, 13)).set_axis(list(MONTHS), axis=1)
    table = table.assign(Total=analysis.yearly[returns.name]).dropna(how="all")
    return Table(table.rename(index=years), ",.1%", title="Return by month", heat=True)


def trailing_table(analysis: Analysis, names: list[str]) -> Table:
    """The trailing returns of these strategies and the benchmark, and for one strategy the difference."""
    table = analysis.trailing[names].T
    if analysis.benchmark is not None:
        table.loc[analysis.benchmark] = analysis.trailing[analysis.benchmark]
        if len(names) == 1:
            table = pd.concat([table, (table.iloc[0] - table.iloc[1]).to_frame("Difference").T])

    first, last = analysis.paths.dates[[0, -1]]
    note = f"Annualised from a year up. Inception is the report's first date, {long_date(first)}."
    return Table(table, ",.2%", title=f"Trailing returns to {long_date(last)}", note=note)


def _by_year(returns: pd.DataFrame, title: str, spec: str, note: str) -> list[Block]:
    """The yearly returns, in as many tables of even width as it takes to fit a page."""
    count = math.ceil(returns.shape[1] / COLUMNS_A_TABLE)
    width = math.ceil(returns.shape[1] / count)
    return [
        Table(
            returns.iloc[:, start : start + width],
            spec,
            title=title + (", continued" if start else ""),
            note=note,
            heat=True,
        )
        for start in range(0, returns.shape[1], width)
    ]
