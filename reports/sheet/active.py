"""The section on active positions: active share, active weights, the split of risk, and attribution."""

import pandas as pd

from reports.analysis import Analysis
from reports.inputs.dates import day
from reports.pages import Axis, Block, Row, Section, Table, Tabs, heat_map, lines
from reports.pages.thinning import spaced_rows
from reports.sheet.holdings import ranked_table
from reports.sheet.wording import strategy_panels
from reports.statistics.holdings import NO_GROUP, group_of

TITLE = "Active positions"
MOST_POSITIONS = 12
MOST_GROUPS = 25
MOST_DATES = 150
# A smaller weight would read 0.00%.
SMALLEST_SHOWN = 5e-5
NOT_GROUPS = ("(cash)", "(costs)", "(benchmark gap)")
EFFECTS = {
    "allocation": "From holding more or less of the group than the index did.",
    "selection": "From holding other assets within the group than the index did, at the index's weight in the group.",
    "interaction": "From the two together: the group's active weight times its return over the index's part.",
}


def section(analysis: Analysis) -> Section | None:
    blocks = _active_share(analysis)
    panels = strategy_panels(analysis, _panel)
    if panels:
        blocks.append(Tabs(panels))
    if not blocks:
        return None
    return Section(TITLE, blocks, "Where each strategy differed from the index, and what came of it.")


def _active_share(analysis: Analysis) -> list[Block]:
    shares = {
        path.name: pd.Series(path.ledger["active_share"], analysis.paths.dates[: len(path.values)]).dropna()
        for path in analysis.paths.strategies
        if "active_share" in path.ledger
    }
    if not shares:
        return []
    axis = Axis("Active share, % of value", ".1%", from_zero=True)
    chart = lines(shares, axis, title="Active share", height=240, points=400)
    table = Table(analysis.figures.loc[list(shares), ["active_share"]], title="Mean active share")
    return [Row([chart, table])]


def _panel(analysis: Analysis, name: str) -> list[Block]:
    blocks: list[Block] = []
    if name in analysis.active_weights:
        active = analysis.active_weights[name]
        latest = active.iloc[-1]
        held = analysis.weights[name].loc[latest.name]
        blocks.append(largest_active_positions(held, latest, f"on {day(latest.name)}"))
        if analysis.record.groups:
            groups = group_of(active.columns, analysis.record.groups)
            blocks.append(_by_group(active.T.groupby(groups).sum()))
    if name in analysis.risk_split:
        blocks.append(Row(_risk(analysis.risk_split[name])))
    if name in analysis.attribution:
        blocks.append(_attribution(analysis.attribution[name]))
    return blocks


def largest_active_positions(weights: pd.Series, active: pd.Series, when: str) -> Row:
    """Tables of the largest overweights and underweights, from weights and active weights by asset."""
    sides = {"overweights": active[active >= SMALLEST_SHOWN], "underweights": active[active <= -SMALLEST_SHOWN]}
    return Row([_largest(weights, part, f"Largest {side} {when}") for side, part in sides.items() if len(part)])


def _largest(weights: pd.Series, active: pd.Series, title: str) -> Table:
    active = active[active.abs().nlargest(MOST_POSITIONS).index]
    held = weights.reindex(active.index, fill_value=0.0)
    return Table(
        pd.DataFrame({"Weight": held, "In the index": held - active, "Active": active}).rename_axis("asset"),
        {"Weight": ".2%", "In the index": ".2%", "Active": "+.2%"},
        title=title,
        bars="Active",
    )


def _by_group(groups: pd.DataFrame) -> Block:
    grid = groups.loc[groups.abs().mean(axis=1).nlargest(MOST_GROUPS).index]
    which = "" if len(grid) == len(groups) else f"The {len(grid)} largest on average, of {len(groups)}. "
    return heat_map(
        grid.iloc[:, spaced_rows(grid.T.to_numpy(), MOST_DATES)].round(6),
        Axis("Active weight", "+.2%"),
        centre=0,
        title="Active weights by group",
        note=which + "Blue is more than the index holds, and orange less.",
        height=110 + 17 * len(grid),
    )


def _risk(assets: pd.DataFrame) -> list[Block]:
    parts = {"asset": assets[["contribution"]]}
    if "group" in assets.columns:
        parts = {"group": assets.groupby("group").sum()} | parts
    definition = "Its part of the annual tracking error forecast at the last decision. A negative part lowers the risk."
    total = {"Tracking error": assets["contribution"].sum()}
    return [ranked_table(rows, f"Ex-ante risk, by {by}", total, definition, ".3%") for by, rows in parts.items()]


def _attribution(groups: pd.DataFrame) -> Table:
    table = groups.assign(total=groups.sum(axis=1)).rename(index={"(no group)": NO_GROUP})
    is_group = ~table.index.isin(NOT_GROUPS)
    sums = {f"{effect.title()}, all groups": table.loc[is_group, effect].sum() for effect in EFFECTS}
    sums["Cash, costs and the benchmark gap"] = table.loc[~is_group, "total"].sum()
    return Table(
        pd.concat([table[is_group].sort_values("total", ascending=False), table[~is_group]]),
        dict.fromkeys(table.columns, "+,.2%"),
        title="Attribution of the difference in total return",
        labels={column: column.title() for column in table.columns},
        definitions=EFFECTS,
        totals=sums | {"Total return less the benchmark's": table["total"].sum()},
        note="The benchmark gap is the return of the index's weights less that of the benchmark's own series.",
    )
