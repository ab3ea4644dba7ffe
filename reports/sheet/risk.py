"""The risk section: drawdowns, tails and rolling volatility."""

import pandas as pd

from reports.analysis import Analysis
from reports.pages import Axis, Block, Section, Table, Tabs, Text, lines
from reports.sheet.wording import bar_name, duration
from reports.statistics.measures import drawdowns
from reports.statistics.tracking import rolling_deviation

RATIOS = ["volatility", "max_drawdown", "sortino", "calmar", "certainty_equivalent"]
TAILS = ["value_at_risk_95", "expected_shortfall_95", "value_at_risk_99", "expected_shortfall_99", "worst_period"]


def section(analysis: Analysis) -> Section:
    paths = analysis.paths
    bar = bar_name(analysis)
    blocks: list[Block] = [
        lines(
            paths.frame({path.name: drawdowns(path.growth) for path in paths.everything}),
            Axis("Fall from the peak, %", ".1%"),
            title="Drawdown",
            height=300,
            centres={"y": 0},
        ),
        Table(
            analysis.figures[[*RATIOS, *TAILS, "best_period"]],
            title="Risk figures",
            labels={"worst_period": f"Worst {bar}", "best_period": f"Best {bar}"},
            note=f"VaR and ES are historical returns over one {bar}, so a loss is negative.",
        ),
        Tabs({name: [_episodes(rows)] for name, rows in analysis.drawdowns.items()}, small=True),
    ]
    window = analysis.window
    if window is not None:
        rolling = {path.name: rolling_deviation(path.returns, window, paths.periods) for path in paths.everything}
        blocks.append(
            lines(
                paths.frame(rolling, first=1),
                Axis("Volatility, % a year", ".1%", from_zero=True),
                title=f"Rolling volatility, {duration(analysis, window)}",
                height=280,
                centres={"y": 0},
            )
        )
    return Section("Risk", blocks, "How far each strategy fell, for how long, and how bad its worst periods were.")


def _episodes(rows: pd.DataFrame) -> Block:
    if rows.empty:
        return Text("It never fell from a peak.")
    never = "Never" if rows["depth"].iloc[0] == -1 else "Not yet"
    table = rows.assign(recovered=rows["recovered"].astype(object).where(rows["recovered"].notna(), never))
    return Table(
        table,
        {"depth": ".1%", "days": ",.0f"},
        title="Deepest drawdowns",
        definitions={"days": "Calendar days from the peak to the recovery, or to the last date."},
        labels={
            "peak": "Peak",
            "trough": "Trough",
            "recovered": "Recovered",
            "days": "Days",
            "depth": "Depth",
        },
    )
