"""The tracking section: how the strategies followed the benchmark."""

import pandas as pd

from reports.analysis import FIT, PREDICTION, Analysis
from reports.catalogue import STATISTICS
from reports.pages import INK, MUTED, Axis, Block, Chart, Row, Section, Table, Tabs, Text, lines, scatter
from reports.sheet.overview import is_wide
from reports.sheet.wording import duration
from reports.statistics.headline import marked_ratios
from reports.statistics.measures import relative_value
from reports.statistics.paths import Path
from reports.statistics.tracking import active_returns, rolling_beta, rolling_deviation

BY_BAR = ["tracking_error", "active_return", "information_ratio", "alpha", "beta", "correlation", "hit_rate"]
TRAILS = "A strategy that trails ended behind the benchmark. Its IR (PER/RMS) is no sign of a gain, however large."
TRACKING_ERROR = Axis("Tracking error, % a year", ".2%", from_zero=True)


def section(analysis: Analysis) -> Section | None:
    benchmark = analysis.paths.benchmark
    if benchmark is None:
        return None
    paths = analysis.paths
    figures = analysis.figures.loc[analysis.names]
    relative = paths.frame({path.name: 1 + relative_value(path.growth, benchmark.growth) for path in paths.strategies})
    ratios = marked_ratios(figures)
    blocks: list[Block] = [
        lines(
            relative,
            Axis("Value / benchmark's value", ",.4f", log=is_wide(relative)),
            level=1,
            title="Value relative to the benchmark",
            note="A line rises while the strategy gains on the benchmark. A perfect tracker stays at 1.",
            log_switch=True,
            centres={"y": 1},
        ),
        Table(
            figures[[*BY_BAR, "active_rms", "per", "rms"]].assign(per_over_rms=ratios),
            title="Against the benchmark",
            note=TRAILS if any(isinstance(cell, str) for cell in ratios) else "",
        ),
        Row(
            [
                scatter(
                    figures[["tracking_error", "active_return"]],
                    TRACKING_ERROR,
                    Axis("Active return, % a year", ".2%", from_zero=True),
                    title="Active return against tracking error",
                    note="Higher and further left is better.",
                    height=300,
                    centres={"x": 0, "y": 0},
                ),
                Table(figures[["up_capture", "down_capture"]], title="When the benchmark rose and fell"),
            ]
        ),
        *_rolling(analysis, benchmark),
    ]
    return Section("Tracking", blocks, f"How closely each strategy followed {benchmark.name}, and what it gained.")


def _rolling(analysis: Analysis, benchmark: Path) -> list[Block]:
    """Rolling tracking error and beta, and each forecast of tracking error against what followed."""
    paths = analysis.paths
    window = analysis.window
    tables = [_predictions_table(analysis)] if analysis.predictions else []
    if window is None:
        return [*tables, Text("The period is too short for rolling figures.", "note")]

    span = duration(analysis, window)
    errors = {
        one.name: rolling_deviation(active_returns(one, benchmark), window, paths.periods) for one in paths.strategies
    }
    betas = {one.name: rolling_beta(one.returns, benchmark.returns, window) for one in paths.strategies}
    realised = paths.frame(errors, first=1)
    blocks: list[Block] = [
        lines(realised, TRACKING_ERROR, title=f"Rolling tracking error, {span}", height=300, centres={"y": 0}),
        lines(
            paths.frame(betas, first=1),
            Axis("Beta", STATISTICS["beta"].format),
            level=1,
            title=f"Rolling beta, {span}",
            height=280,
            centres={"y": 0},
        ),
        *tables,
    ]
    if analysis.predictions:
        ahead = realised.reindex(paths.dates).shift(-window)
        panels = {name: [_prediction(analysis.diagnostics[name], ahead[name], span)] for name in analysis.predictions}
        blocks.append(Tabs(panels, small=True))
    return blocks


def _predictions_table(analysis: Analysis) -> Table:
    figures = analysis.figures.loc[list(analysis.predictions)]
    return Table(
        figures.filter([PREDICTION, "tracking_error", "realised_over_predicted", FIT]),
        title="Predicted against realised tracking error",
        labels={PREDICTION: "Predicted", "tracking_error": "Realised", FIT: "Optimiser's own fit"},
    )


def _prediction(diagnostics: dict[str, pd.Series], ahead: pd.Series, span: str) -> Chart:
    """A chart of each forecast beside `ahead`, the tracking error over the window that starts on each date."""
    predicted = diagnostics[PREDICTION]
    # A decision made before the first fill is judged by the run's first window.
    rows = ahead.index.searchsorted(predicted.index).clip(max=len(ahead) - 1)
    realised = ahead.iloc[rows].set_axis(predicted.index)
    both = pd.DataFrame(
        {f"Realised over the next {span.removeprefix('one ')}": realised, "Predicted at the decision": predicted}
    )
    if FIT in diagnostics:
        both["The optimiser's own fit"] = diagnostics[FIT]
    chart = lines(both, TRACKING_ERROR, title="Each prediction, and what followed", height=260, points=600)
    chart.figure[0]["colour_of"] = ahead.name
    for trace, colour, dash in zip(chart.figure[1:], (INK, MUTED), ("dot", "dash"), strict=False):
        trace["line"] = {"color": colour, "dash": dash}
    return chart
