"""What trading and fees took."""

import numpy as np
import pandas as pd

from reports.analysis import Analysis
from reports.pages import Axis, Block, Row, Section, Table, Text, lines
from reports.sheet.wording import figure, money_format, quoted, sentence_case
from reports.statistics.headline import drag_by_bar, turnover_by_date
from reports.statistics.ledger_columns import COSTS

TITLE = "Costs"
NO_COSTS = "No costs were charged, so returns are higher than real trading would give."


def section(analysis: Analysis) -> Section | None:
    figures = analysis.figures.loc[analysis.names, ["turnover", "costs"]]
    if figures.isna().all(axis=None):
        return None
    paths = [path for path in analysis.paths.strategies if path.ledger]
    kinds = analysis.costs if analysis.costs.shape[1] > 1 else analysis.costs.iloc[:, :0]
    paid = pd.Series({path.name: path.total(COSTS).sum() for path in paths}, name="paid")
    table = Table(
        figures.join(kinds).join(paid),
        dict.fromkeys(kinds.columns, ".3%") | {"paid": money_format(paid)},
        title="Trading and costs, a year",
        labels={kind: sentence_case(kind) for kind in kinds.columns} | {"paid": "Paid in all"},
        definitions={"paid": "All costs and fees over the whole period, in the account's money."},
    )
    charts: list[Block] = []
    if figures["turnover"].max() > 0:
        traded = analysis.paths.frame({path.name: turnover_by_date(path) for path in paths})
        yearly = traded.groupby(traded.index.year).sum(min_count=1)
        charts.append(_turnover_chart(yearly) if len(yearly) > 2 else _running(traded.cumsum(), "Turnover so far"))
    if figures["costs"].max() > 0:
        drag = {path.name: np.concatenate([[0], drag_by_bar(path).cumsum()]) for path in paths}
        charts.append(_running(analysis.paths.frame(drag), "Costs so far"))
    blocks: list[Block] = [table, Row(charts), *([Text(NO_COSTS, "note")] if figures["costs"].max() == 0 else [])]
    return Section(TITLE, blocks, "Every return in this report is after these costs.")


def _turnover_chart(yearly: pd.DataFrame) -> Block:
    axis = Axis("One-way, % of value", ",.1%", from_zero=True)
    chart = lines(yearly, axis, Axis("Year", "d"), title="Turnover by year", height=280, centres={"y": 0})
    chart.layout["xaxis"].update(tickformat="d", showgrid=False, dtick=1 + len(yearly) // 8)
    return chart


def _running(totals: pd.DataFrame, title: str) -> Block:
    axis = Axis("Running sum, % of value", ",.2%", from_zero=True)
    return lines(totals, axis, title=title, height=280, centres={"y": 0}, points=300)


def answer(analysis: Analysis) -> list[str]:
    figures = analysis.figures.loc[analysis.names]
    sentences = []
    for statistic, subject, unit in (
        ("costs", "Costs took", "of value a year"),
        ("turnover", "Turnover was", "a year"),
    ):
        scores = figures[statistic].dropna()
        if scores.empty:
            continue
        low, high = (figure(analysis, name, statistic) for name in (scores.idxmin(), scores.idxmax()))
        if statistic == "costs" and not scores.any():
            sentences.append(NO_COSTS)
        elif low == high:
            sentences.append(f"{subject} {low} {unit}.")
        else:
            sentences.append(
                f"{subject} from {low} ({quoted(scores.idxmin())}) to {high} ({quoted(scores.idxmax())}) {unit}."
            )
    return [" ".join(sentences)] if sentences else []
