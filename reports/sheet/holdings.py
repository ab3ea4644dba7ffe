"""For each strategy: weights over time, latest holdings, contributions and diagnostics."""

import numpy as np
import pandas as pd

from reports.analysis import FIT, PREDICTION, Analysis
from reports.formats import formatted
from reports.inputs.dates import day
from reports.pages import Axis, Block, Chart, Facts, Row, Section, Table, Tabs, heat_map, lines
from reports.pages.charts import date_axis
from reports.pages.palette import NEGATIVE, PARTS, POSITIVE
from reports.pages.thinning import spaced_rows
from reports.sheet.wording import counted, quoted, sentence_case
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
    panels = {name: blocks for name in analysis.names if (blocks := _panel(analysis, name))}
    figures = analysis.figures.loc[analysis.names, ["holdings", "leverage"]].dropna(axis=1, how="all")
    if not panels and figures.empty:
        return None
    latest = {name: table["weight"] for name, table in analysis.latest_holdings.items()}
    extras = {
        "latest": {name: len(weights) for name, weights in latest.items()},
        "largest": {name: weights.abs().max() for name, weights in latest.items()},
        "top_ten": {name: weights.nlargest(10).clip(lower=0).sum() for name, weights in latest.items()},
        "cash": {name: 1 - weights.sum() for name, weights in latest.items()},
    }
    table = Table(
        figures.join(pd.DataFrame(extras)) if latest else figures,
        {"latest": ".0f", "largest": ",.1%", "top_ten": ",.1%", "cash": ",.1%"},
        title="Breadth and exposure",
        labels={"holdings": "Mean holdings", "leverage": "Mean leverage", "latest": "Latest holdings"}
        | {"largest": "Largest position", "top_ten": "Ten largest", "cash": "Cash"},
        note="The last four columns are for each strategy's latest holdings." if latest else "",
    )
    return Section(TITLE, [table, Tabs(panels)], "What each strategy held, and which holdings earned its return.")


def answer(analysis: Analysis) -> list[str]:
    latest = {name: table["weight"] for name, table in analysis.latest_holdings.items() if name in analysis.lasting}
    if not latest:
        return []
    counts = [len(weights) for weights in latest.values()]
    if not max(counts):
        return ["Only cash, at the end."]
    name = max((name for name in latest if len(latest[name])), key=lambda name: latest[name].abs().max())
    asset = latest[name].abs().idxmax()
    span = ("" if min(counts) == max(counts) else f"from {min(counts)} to ") + counted(max(counts), "asset")
    return [
        f"At the end, {span}. The largest position was {asset}, "
        f"at {formatted(latest[name][asset], '.1%')} of {quoted(name)}."
    ]


def _panel(analysis: Analysis, name: str) -> list[Block]:
    blocks: list[Block] = []
    halves: list[Block] = []
    if name in analysis.weights:
        blocks += _weights_over_time(analysis, analysis.weights[name])
        halves.append(_latest(analysis, name))
    halves += _contributions(analysis, name)
    steady = {}
    for label, values in analysis.diagnostics.get(name, {}).items():
        if (
            label in (PREDICTION, FIT)
            and name in analysis.predictions
            and analysis.benchmark is not None
            and analysis.window is not None
        ):
            continue  # drawn under Tracking
        if np.allclose(values, values.iloc[0], rtol=1e-6, atol=1e-12):
            steady[sentence_case(label)] = formatted(values.iloc[0], ".2%" if _is_rate(label) else ".4g")
        else:
            halves.append(_diagnostic(name, label, values))
    blocks += [Row(halves[start : start + 2]) for start in range(0, len(halves), 2)]
    return [*blocks, Facts(steady, "The same at every decision")] if steady else blocks


def _weights_over_time(analysis: Analysis, weights: pd.DataFrame) -> list[Block]:
    count = int(np.clip(DATES_A_REPORT // len(analysis.weights), 60, 400))
    blocks: list[Block] = []
    if weights.shape[1] <= len(PARTS):
        assets = sorted({asset for one in analysis.weights.values() if one.shape[1] <= len(PARTS) for asset in one})
        colours = _part_colours(assets if len(assets) <= len(PARTS) else list(weights.columns))
        stacks = [_stack(weights, colours, "Weights over time", count)]
    else:
        blocks.append(_weight_map(weights, count // 2))
        stacks = [_stack(by_rank(weights), RANK_COLOURS, "Weights by size of position", count)]
    if groups := analysis.record.groups:
        grouped = weights.T.groupby(group_of(weights.columns, groups)).sum().T
        names = sorted(set(map(str, groups.values())))
        if len(names) > len(PARTS):
            names = list(grouped.abs().mean().nlargest(len(PARTS)).index)
        if grouped.shape[1] > len(PARTS) + 1:
            grouped = grouped[names].assign(**{"Other groups": grouped.drop(columns=names).sum(axis=1)})
        stacks.append(_stack(grouped, _part_colours(names), "Weights by group", count))
    return [*blocks, Row(stacks)]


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
    """Long parts stack up from zero and short ones down. Borrowing is negative cash."""
    cash = 1 - parts.sum(axis=1)
    bands = [(name, part, colours.get(name, "var(--rest)")) for name, part in parts.items()]
    bands += [("Cash (uninvested)" if "Cash" in parts else "Cash", cash, "var(--cash)")]
    rows = spaced_rows(np.column_stack([parts, cash, parts.abs().sum(axis=1)]), count)
    dates = parts.index[rows]
    kept = [(name, part.to_numpy()[rows].round(5), colour) for name, part, colour in bands]
    traces = [
        {
            "name": name,
            "x": dates,
            "y": side,
            "stackgroup": sign,
            "mode": "lines",
            "line": {"width": 0, "color": colour},
            "fillcolor": colour,
            "hovertemplate": "%{y}",
        }
        for name, part, colour in kept
        for sign, side in (("long", np.maximum(part, 0)), ("short", np.minimum(part, 0)))
        if np.abs(side).max() >= THINNEST_BAND
    ]
    if len(rows) == 1:  # an area needs two dates
        traces = [trace | {"type": "bar", "marker": {"color": trace["fillcolor"]}} for trace in traces]
    layout = {"xaxis": date_axis(parts.index), "yaxis": Axis("Weight, % of value", ".1%").layout()}
    return Chart(traces, layout | {"hovermode": "x unified", "barmode": "relative"}, title=title, height=280)


def _latest(analysis: Analysis, name: str) -> Table:
    held = analysis.latest_holdings[name]
    return ranked_table(
        held, f"Holdings on {day(analysis.weights[name].index[-1])}", {"Cash": 1 - held["weight"].sum()}
    )


def _contributions(analysis: Analysis, name: str) -> list[Table]:
    if name not in analysis.contributions:
        return []
    assets, beyond = analysis.contributions[name], analysis.beyond_assets(name)
    totals = beyond | {"Total return": assets["contribution"].sum() + sum(beyond.values())}
    tables = [ranked_table(assets[["contribution"]], "Contribution to return, by asset", totals)]
    if "group" in assets.columns:
        tables.append(ranked_table(assets.groupby("group").sum(), "Contribution to return, by group", totals))
    return tables


def ranked_table(
    rows: pd.DataFrame, title: str, totals: dict[str, float], definition: str = CONTRIBUTION, spec: str = ",.2%"
) -> Table:
    """Largest first by the size of the last column, so that big losses and shorts are not at the far end."""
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
    return label.startswith(("predicted_", "fitted_")) and label.endswith(("tracking_error", "volatility", "return"))


def _diagnostic(name: str, label: str, values: pd.Series) -> Chart:
    title = sentence_case(label)
    axis = Axis("% a year", ".2%") if _is_rate(label) else Axis(title, ".4~g")
    chart = lines({label: values}, axis, title=f"{title}, at each decision", height=220, points=400)
    chart.figure[0]["colour_of"] = name
    return chart
