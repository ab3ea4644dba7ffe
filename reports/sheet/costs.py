"""The costs section: what trading and fees took."""

import numpy as np
import pandas as pd

from reports.analysis import Analysis
from reports.pages import Axis, Block, Row, Section, Table, Text, lines
from reports.sheet.wording import figure, money_format, quoted, sentence_case
from reports.statistics.headline import drag_by_bar, turnover_by_date
from reports.statistics.ledger_columns import COSTS
from reports.statistics.paths import Path

TITLE = "Costs"
NO_COSTS = "No costs were charged, so returns are higher than real trading would give."


def section(analysis: Analysis) -> Section | None:
    figures = analysis.figures.loc[analysis.names, ["turnover", "costs"]]
    if figures.isna().all(axis=None):
        return None
    paths = [path for path in analysis.paths.strategies if path.ledger]

    charts: list[Block] = []
    if figures["turnover"].max() > 0:
        charts.append(_turnover_chart(analysis.paths.frame({path.name: turnover_by_date(path) for path in paths})))
    if figures["costs"].max() > 0:
        drag = {path.name: np.concatenate([[0], drag_by_bar(path).cumsum()]) for path in paths}
        charts.append(_running(analysis.paths.frame(drag), "Costs so far"))

    blocks: list[Block] = [_table(analysis, figures, paths), Row(charts)]
    if figures["costs"].max() == 0:
        blocks.append(Text(NO_COSTS, "note"))
    return Section(TITLE, blocks, "Every return in this report is after these costs.")


def _table(analysis: Analysis, figures: pd.DataFrame, paths: list[Path]) -> Table:
    # A single kind of cost would only repeat the total.
    kinds = list(analysis.costs.columns) if analysis.costs.shape[1] > 1 else []
    paid = pd.Series({path.name: path.total(COSTS).sum() for path in paths}, name="paid")
    return Table(
        figures.join(analysis.costs[kinds]).join(paid),
        dict.fromkeys(kinds, ".3%") | {"paid": money_format(paid)},
        title="Trading and costs, a year",
        labels={kind: sentence_case(kind) for kind in kinds} | {"paid": "Paid in all"},
        definitions={"paid": "All costs and fees over the whole period, in the account's money."},
    )


def _turnover_chart(traded: pd.DataFrame) -> Block:
    """Turnover by year; or its running sum, where there are too few years to make a line."""
    yearly = traded.groupby(traded.index.year).sum(min_count=1)
    if len(yearly) <= 2:
        return _running(traded.cumsum(), "Turnover so far")
    axis = Axis("One-way, % of value", ",.1%", from_zero=True)
    chart = lines(yearly, axis, Axis("Year", "d"), title="Turnover by year", height=280, centres={"y": 0})
    chart.layout["xaxis"].update(tickformat="d", showgrid=False, dtick=1 + len(yearly) // 8)
    return chart


def _running(totals: pd.DataFrame, title: str) -> Block:
    axis = Axis("Running sum, % of value", ",.2%", from_zero=True)
    return lines(totals, axis, title=title, height=280, centres={"y": 0}, points=300)


def answer(analysis: Analysis) -> list[str]:
    """The overview's answer to "What did it cost?"."""
    costs = analysis.figures.loc[analysis.names, "costs"].dropna()
    turnover = analysis.figures.loc[analysis.names, "turnover"].dropna()
    sentences = []
    if len(costs):
        sentences.append(f"Costs took {_span(analysis, costs)} of value a year." if costs.any() else NO_COSTS)
    if len(turnover):
        sentences.append(f"Turnover was {_span(analysis, turnover)} a year.")
    return [" ".join(sentences)] if sentences else []


def _span(analysis: Analysis, statistic: pd.Series) -> str:
    """A statistic's range over the strategies, or its one figure if they agree."""
    lowest = statistic.idxmin()
    highest = statistic.idxmax()
    low = figure(analysis, lowest, statistic.name)
    high = figure(analysis, highest, statistic.name)
    if low == high:
        return low
    return f"from {low} ({quoted(lowest)}) to {high} ({quoted(highest)})"
