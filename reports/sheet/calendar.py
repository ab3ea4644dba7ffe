"""Trailing returns, and returns by year and month."""

import pandas as pd

from reports.analysis import Analysis
from reports.pages import Block, Section, Table, Tabs
from reports.sheet.wording import MONTHS, long_date, year_labels

COLUMNS_A_TABLE = 9


def section(analysis: Analysis) -> Section:
    years, note = year_labels(analysis)
    yearly = analysis.yearly.rename(index=years)
    views = {"Return": _by_year(yearly, "Return by year", ",.1%", note)}
    if analysis.tracking_difference is not None:
        ahead = analysis.tracking_difference.rename(index=years)
        views["Over the benchmark"] = _by_year(
            ahead, "Tracking difference: return minus the benchmark's", "+,.2%", note
        )
    blocks: list[Block] = [Tabs(views)] if len(views) > 1 else views["Return"]
    if analysis.monthly is not None:
        panels = {}
        for name, returns in analysis.monthly.items():
            table = returns.unstack().reindex(columns=range(1, 13)).set_axis(list(MONTHS), axis=1)
            table = table.assign(Total=analysis.yearly[name]).dropna(how="all").rename(index=years)
            panels[name] = [Table(table, ",.1%", title="Return by month", heat=True)]
        blocks.append(Tabs(panels))
    return Section("Calendar", [trailing_table(analysis, analysis.names), *blocks], "Blue is a gain and orange a loss.")


def trailing_table(analysis: Analysis, names: list[str]) -> Table:
    table, (first, last) = analysis.trailing[names].T, analysis.paths.dates[[0, -1]]
    if analysis.benchmark is not None:
        table.loc[analysis.benchmark] = analysis.trailing[analysis.benchmark]
        if len(names) == 1:
            table = pd.concat([table, (table.iloc[0] - table.iloc[1]).to_frame("Difference").T])
    note = f"Annualised from a year up. Inception is the report's first date, {long_date(first)}."
    return Table(table, ",.2%", title=f"Trailing returns to {long_date(last)}", note=note)


def _by_year(returns: pd.DataFrame, title: str, spec: str, note: str) -> list[Block]:
    """Cut into tables narrow enough for a page."""
    count = -(-returns.shape[1] // COLUMNS_A_TABLE)
    width = -(-returns.shape[1] // count)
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
