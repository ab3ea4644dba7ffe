"""The sweep's findings as sentences, for the terminal and the page alike."""

from backtest.events import day
from backtest.settings.sweep_values import Range
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.goal import in_words
from backtest.sweeps.score import FAILED, OK
from backtest.sweeps.selection import HINDSIGHT, WALKED, Selection
from reports.core import SUMMARY
from reports.pages import formatted

CONVINCING = 0.95


def figure(statistic: str, value: object) -> str:
    return formatted(value, SUMMARY[statistic].format)


def heading(comparison: Comparison) -> str:
    days, points = comparison.layout.resamples[0].days, len(comparison.layout.points)
    return f"{points:,} point{'s' * (points > 1)}, all scored from {day(days[0])} to {day(days[-1])}"


def best(comparison: Comparison) -> list[str]:
    goal, ranking = comparison.goal, comparison.ranking()
    if ranking[goal.statistics].dropna().empty:
        return [f"There is no point with the {goal}: none lasted to the end with those statistics defined."]
    point = int(ranking.index[0])
    figures = ", ".join(f"{in_words(name)} {figure(name, ranking.at[point, name])}" for name in goal.statistics)
    if comparison.best is None:
        return [f"No point is within the limits. The nearest is point {point} ({comparison.label(point)}): {figures}."]
    lines = [f"Best in hindsight (in-sample), by {goal}: point {point} ({comparison.label(point)}), with {figures}."]
    equal = ranking[ranking["within_limits"] & (ranking[goal.statistic] == ranking.at[point, goal.statistic])]
    if len(equal) > 1:
        last = int(equal.index[-1])
        lines.append(f"It is the first of {len(equal)} that tie; the last is point {last} ({comparison.label(last)}).")
    return lines


def walked(comparison: Comparison, selection: Selection) -> list[str]:
    table, name = selection.walk_forward, comparison.goal.statistic
    if table.empty:
        why = (
            "there is only one point to choose" if len(comparison.candidates) < 2 else "no choice could be made in time"
        )
        if "liquidated_cagr" in comparison.goal.statistics:
            why = "liquidated_cagr is worked out for the last date only; after_tax_cagr has one"
        return [f"There is no walk-forward result, as {why}."]
    names = [each for each in comparison.goal.statistics if each in table] or ["sharpe"]

    def figures(row: str) -> str:
        return ", ".join(f"{in_words(each)} {figure(each, table.at[row, each])}" for each in names)

    rival = f"; over the same dates the best in hindsight gave {figures(HINDSIGHT)}" if HINDSIGHT in table.index else ""
    untold = "" if name in table else f" Its {in_words(name)} is not measured."
    return [f"Choosing walk-forward from {day(selection.growth.index[0])} gave {figures(WALKED)}{rival}.{untold}"]


def deflated(selection: Selection) -> list[str]:
    lines = [
        f"The best point's {in_words(str(name))} is {row['ratio']:.2f}, where the luckiest of {row['trials']:.0f} "
        f"points this alike, with no skill, would show {row['by_luck']:.2f}. Deflated: {row['deflated']:.3f}, which "
        f"{'passes' if row['deflated'] >= CONVINCING else 'is short of'} the usual {CONVINCING}."
        for name, row in selection.deflated.dropna().iterrows()
    ]
    return lines and [*lines, "That tests whether its excess return is real, not whether it beats the other points."]


def resampled(comparison: Comparison) -> list[str]:
    table, lines = comparison.resamples, []
    for kind in ("period", "subset") if len(table) and comparison.best is not None else ():
        if len(rows := table[table.index.str.startswith(kind)]):
            ranks = rows["overall_best_rank"].dropna()
            place = (
                f"its median rank was {ranks.median():g} of {rows['ranked'].max()}" if len(ranks) else "it never ran"
            )
            wins = (rows["best_point"] == comparison.best).sum()
            lines.append(f"Point {comparison.best} was the best in {wins} of {len(rows)} random {kind}s; {place}.")
    return lines


def method(comparison: Comparison) -> list[str]:
    """What the sweep did on its own to make the points comparable."""
    lines, whole = [], comparison.whole
    if comparison.layout.latest is not None:
        point = comparison.layout.latest.number
        lines.append(f"Every point starts when the latest can, which is point {point} ({comparison.label(point)}).")
    if forced := whole["decide_on_start"].sum():
        lines.append(f"To start then, {forced:,} of the points make their first purchase outside their own calendar.")
    if not comparison.same_bars:
        count = len(comparison.layout.resamples[0].days)
        lines.append(
            f"The points have different bars, so these figures are measured on the {count:,} dates that all of them "
            "have. points.csv has each one's figures on its own bars."
        )
    if held := ", ".join(f"{name} = {value}" for name, value in comparison.held.items()):
        lines.append(f"An assumption cannot be chosen, so the best is picked among the points with {held}.")
    return lines


def warnings(comparison: Comparison) -> list[str]:
    table, lines = comparison.table, []
    for status, rows in table[table["status"] != OK].groupby("status", sort=False):
        first = rows.iloc[0]
        what = "failed" if status == FAILED else f"stopped early ({status}), so they cannot be the best"
        reason = f": {first['detail']}" if status == FAILED else ""
        where = f" on {first['resample']}" if len(comparison.layout.resamples) > 1 else ""
        lines.append(
            f"{len(rows):,} of {len(table):,} runs {what}. The first is point {first['point']} "
            f"({comparison.label(first['point'])}){where}{reason}"
        )
    if warned := ((table["status"] == OK) & (table["detail"] != "")).sum():
        lines.append(f"{warned:,} of {len(table):,} runs have warnings, which the table's `detail` gives.")
    if comparison.best is not None:
        lines += [
            f"The best point: {line}" for line in str(comparison.whole.at[comparison.best, "detail"]).splitlines()
        ]
    for axis in comparison.axes:
        if axis.assumption and isinstance(axis.values, Range):
            lines.append(
                f"{axis.name} is an assumption, drawn at random, so the best point may just have drawn a kind one: "
                "list its values, and it is held fixed while choosing."
            )
    return lines
