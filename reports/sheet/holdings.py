"""The holdings section: each strategy's weights over time, latest holdings, contributions and diagnostics."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from reports.analysis import FIT, PREDICTION, Analysis
from reports.formats import formatted
from reports.inputs.dates import day
from reports.pages import Axis, Block, Chart, Facts, Row, Section, Table, Tabs, heat_map, lines
from reports.pages.charts import date_axis
from reports.pages.palette import NEGATIVE, PARTS, POSITIVE
from reports.pages.thinning import spaced_rows
from reports.sheet.wording import counted, quoted, sentence_case, strategy_panels
from reports.statistics.holdings import by_rank, group_of

TITLE = "Holdings"
HEAT_MAP_ROWS = 25
THINNEST_BAND = 5e-4
CONTRIBUTION = (
    "Gains on the position as a share of the starting value, time-weighted. "
    "With interest and costs, they add up to the total return."
)
DATES_A_REPORT = 2_500
RANK_COLOURS = {
    "Largest 5": "var(--deepest)",
    "6th to 20th": POSITIVE,
    "21st to 50th": "var(--part-5)",
    "Smaller": "var(--rest)",
    "Short": NEGATIVE,
}


def section(analysis: Analysis) -> Section | None:
    panels = strategy_panels(analysis, _panel)
    figures = analysis.figures.loc[analysis.names, ["holdings", "leverage"]].dropna(axis=1, how="all")
    if not panels and figures.empty:
        return None
    intro = "What each strategy held, and which holdings earned its return."
    return Section(TITLE, [_breadth(analysis, figures), Tabs(panels)], intro)


def _breadth(analysis: Analysis, figures: pd.DataFrame) -> Table:
    """The mean holdings and leverage in `figures`, beside how concentrated the latest holdings are."""
    latest = {name: table["weight"] for name, table in analysis.latest_holdings.items()}
    extras = {
        "latest": {name: len(weights) for name, weights in latest.items()},
        "largest": {name: weights.abs().max() for name, weights in latest.items()},
        "top_ten": {name: weights.nlargest(10).clip(lower=0).sum() for name, weights in latest.items()},
        "cash": {name: 1 - weights.sum() for name, weights in latest.items()},
    }
    return Table(
        figures.join(pd.DataFrame(extras)) if latest else figures,
        {"latest": ".0f", "largest": ",.1%", "top_ten": ",.1%", "cash": ",.1%"},
        title="Breadth and exposure",
        labels={
            "holdings": "Mean holdings",
            "leverage": "Mean leverage",
            "latest": "Latest holdings",
            "largest": "Largest position",
            "top_ten": "Ten largest",
            "cash": "Cash",
        },
        note="The last four columns are for each strategy's latest holdings." if latest else "",
    )


def answer(analysis: Analysis) -> list[str]:
    """The overview's answer to "What did it hold?"."""
    latest = {name: table["weight"] for name, table in analysis.latest_holdings.items() if name in analysis.lasting}
    if not latest:
        return []
    invested = {name: weights for name, weights in latest.items() if len(weights)}
    if not invested:
        return ["Only cash, at the end."]

    counts = [len(weights) for weights in latest.values()]
    span = counted(max(counts), "asset")
    if min(counts) < max(counts):
        span = f"from {min(counts)} to {span}"

    name = max(invested, key=lambda name: invested[name].abs().max())
    asset = invested[name].abs().idxmax()
    weight = formatted(invested[name][asset], ".1%")
    return [f"At the end, {span}. The largest position was {asset}, at {weight} of {quoted(name)}."]


def _panel(analysis: Analysis, name: str) -> list[Block]:
    blocks: list[Block] = []
    half_width: list[Block] = []
    if name in analysis.weights:
        blocks += _weights_over_time(analysis, analysis.weights[name])
        half_width.append(_latest(analysis, name))
    half_width += _contributions(analysis, name)

    steady = {}
    for label, values in _own_diagnostics(analysis, name).items():
        if np.allclose(values, values.iloc[0], rtol=1e-6, atol=1e-12):
            steady[sentence_case(label)] = formatted(values.iloc[0], ".2%" if _is_rate(label) else ".4g")
        else:
            half_width.append(_diagnostic(name, label, values))

    blocks += [Row(half_width[start : start + 2]) for start in range(0, len(half_width), 2)]
    if steady:
        blocks.append(Facts(steady, "The same at every decision"))
    return blocks


def _own_diagnostics(analysis: Analysis, name: str) -> dict[str, pd.Series]:
    """A strategy's diagnostics, without those that another section draws."""
    diagnostics = analysis.diagnostics.get(name, {})
    drawn_under_tracking = name in analysis.predictions and analysis.benchmark and analysis.window
    if not drawn_under_tracking:
        return diagnostics
    return {label: values for label, values in diagnostics.items() if label not in (PREDICTION, FIT)}


def _weights_over_time(analysis: Analysis, weights: pd.DataFrame) -> list[Block]:
    """A stack by asset while each can have its own colour; otherwise a heat map, and a stack by size of position."""
    dates = int(np.clip(DATES_A_REPORT // len(analysis.weights), 60, 400))
    blocks: list[Block] = []
    if weights.shape[1] <= len(PARTS):
        stacks = [_stack(weights, _asset_colours(analysis, weights), "Weights over time", dates)]
    else:
        blocks.append(_weight_map(weights, dates // 2))
        stacks = [_stack(by_rank(weights), RANK_COLOURS, "Weights by size of position", dates)]
    if analysis.record.groups:
        stacks.append(_group_stack(weights, analysis.record.groups, dates))
    return [*blocks, Row(stacks)]


def _asset_colours(analysis: Analysis, weights: pd.DataFrame) -> dict[str, str]:
    """An asset keeps its colour from one strategy's stack to the next, if there are colours enough."""
    stacked = [one for one in analysis.weights.values() if one.shape[1] <= len(PARTS)]
    assets = sorted({asset for one in stacked for asset in one.columns})
    return _part_colours(assets if len(assets) <= len(PARTS) else list(weights.columns))


def _group_stack(weights: pd.DataFrame, groups: Mapping[str, str], dates: int) -> Chart:
    grouped = weights.T.groupby(group_of(weights.columns, groups)).sum().T
    names = sorted(set(map(str, groups.values())))
    if len(names) > len(PARTS):
        names = list(grouped.abs().mean().nlargest(len(PARTS)).index)
    if grouped.shape[1] > len(PARTS) + 1:
        others = grouped.drop(columns=names).sum(axis=1)
        grouped = grouped[names].assign(**{"Other groups": others})
    return _stack(grouped, _part_colours(names), "Weights by group", dates)


def _part_colours(names: list[str]) -> dict[str, str]:
    return dict(zip(names, PARTS, strict=False))


def _weight_map(weights: pd.DataFrame, count: int) -> Chart:
    largest = weights[weights.abs().mean().nlargest(HEAT_MAP_ROWS).index]
    grid = largest.iloc[spaced_rows(largest.to_numpy(), count)].T
    which = "" if len(grid) == weights.shape[1] else f"The {len(grid)} largest on average, of {weights.shape[1]} held. "
    return heat_map(
        grid.where(grid != 0).round(5),
        Axis("Weight, % of value", ".2%", from_zero=True),
        centre=0 if grid.min(axis=None) < 0 else None,
        title="Weights over time",
        note=which + "A blank means not held.",
        height=50 + 17 * len(grid),
    )


def _stack(parts: pd.DataFrame, colours: dict[str, str], title: str, count: int) -> Chart:
    """An area chart on about `count` dates. Long parts stack up from zero, and short ones and borrowing down."""
    cash = 1 - parts.sum(axis=1)
    bands = [(name, part, colours.get(name, "var(--rest)")) for name, part in parts.items()]
    bands.append(("Cash (uninvested)" if "Cash" in parts else "Cash", cash, "var(--cash)"))
    rows = spaced_rows(np.column_stack([parts, cash, parts.abs().sum(axis=1)]), count)

    traces = []
    for name, part, colour in bands:
        weights = part.to_numpy()[rows].round(5)
        for side, band in (("long", np.maximum(weights, 0)), ("short", np.minimum(weights, 0))):
            if np.abs(band).max() >= THINNEST_BAND:
                traces.append(_area(name, parts.index[rows], band, side, colour))

    layout = {
        "xaxis": date_axis(parts.index),
        "yaxis": Axis("Weight, % of value", ".1%").layout(),
        "hovermode": "x unified",
        "barmode": "relative",
    }
    return Chart(traces, layout, title=title, height=280)


def _area(name: str, dates: pd.Index, weights: np.ndarray, stack: str, colour: str) -> dict[str, object]:
    trace = {
        "name": name,
        "x": dates,
        "y": weights,
        "stackgroup": stack,
        "mode": "lines",
        "line": {"width": 0, "color": colour},
        "fillcolor": colour,
        "hovertemplate": "%{y}",
    }
    if len(dates) == 1:  # an area needs two dates
        trace |= {"type": "bar", "marker": {"color": colour}}
    return trace


def _latest(analysis: Analysis, name: str) -> Table:
    held = analysis.latest_holdings[name]
    date = analysis.weights[name].index[-1]
    return ranked_table(held, f"Holdings on {day(date)}", {"Cash": 1 - held["weight"].sum()})


def _contributions(analysis: Analysis, name: str) -> list[Table]:
    if name not in analysis.contributions:
        return []
    assets = analysis.contributions[name]
    beyond = analysis.beyond_assets(name)
    totals = beyond | {"Total return": assets["contribution"].sum() + sum(beyond.values())}
    tables = [ranked_table(assets[["contribution"]], "Contribution to return, by asset", totals)]
    if "group" in assets.columns:
        tables.append(ranked_table(assets.groupby("group").sum(), "Contribution to return, by group", totals))
    return tables


def ranked_table(
    rows: pd.DataFrame, title: str, totals: dict[str, float], definition: str = CONTRIBUTION, spec: str = ",.2%"
) -> Table:
    """A table in order of the size of its last column, so that big losses and shorts are not at the far end."""
    amount = rows.columns[-1]
    return Table(
        rows.sort_values(amount, key=abs, ascending=False, kind="stable"),
        {amount: spec},
        title=title,
        labels={column: sentence_case(column) for column in rows.columns},
        definitions={"contribution": definition},
        bars=amount,
        totals=totals,
    )


def _is_rate(label: str) -> bool:
    """Whether a diagnostic of this name is an annual rate."""
    return label.startswith(("predicted_", "fitted_")) and label.endswith(("tracking_error", "volatility", "return"))


def _diagnostic(name: str, label: str, values: pd.Series) -> Chart:
    title = sentence_case(label)
    axis = Axis("% a year", ".2%") if _is_rate(label) else Axis(title, ".4~g")
    chart = lines({label: values}, axis, title=f"{title}, at each decision", height=220, points=400)
    chart.figure[0]["colour_of"] = name
    return chart
