"""What a sweep shows, as sentences, for the terminal and the page alike."""

import pandas as pd

from backtest.events import day
from backtest.settings.sweep_axes import Range
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.goal import in_words
from backtest.sweeps.score import FAILED, OK
from backtest.sweeps.selection import HINDSIGHT, WALKED, SelectionBias
from data_store.core import Finding, counted
from reports.core import SUMMARY
from reports.pages import formatted

CONVINCING = 0.95
"""The deflated Sharpe ratio from which a result is usually taken to be real."""


def figure(statistic: str, value: object) -> str:
    return formatted(value, SUMMARY[statistic].format)


def heading(comparison: Comparison) -> str:
    days = comparison.layout.resamples[0].days
    points = counted(len(comparison.layout.points), "point")
    return f"{points}, all scored from {day(days[0])} to {day(days[-1])}"


def best(comparison: Comparison) -> list[str]:
    """Which point did best in-sample, or why none did."""
    goal = comparison.goal
    ranking = comparison.ranking()
    if ranking[goal.statistics].dropna().empty:
        return [f"There is no point with the {goal}: none lasted to the end with those statistics defined."]

    point = int(ranking.index[0])
    figures = _figures_in_words(ranking, point, goal.statistics)
    if comparison.best is None:
        return [f"No point is within the limits. The nearest is point {point} ({comparison.label(point)}): {figures}."]

    lines = [f"Best in hindsight (in-sample), by {goal}: point {point} ({comparison.label(point)}), with {figures}."]
    equal = ranking[ranking["within_limits"] & (ranking[goal.statistic] == ranking.at[point, goal.statistic])]
    if len(equal) > 1:
        last = int(equal.index[-1])
        lines.append(f"It is the first of {len(equal)} that tie; the last is point {last} ({comparison.label(last)}).")
    return lines


def _figures_in_words(table: pd.DataFrame, row: int | str, statistics: list[str]) -> str:
    return ", ".join(f"{in_words(name)} {figure(name, table.at[row, name])}" for name in statistics)


def walked(comparison: Comparison, selection: SelectionBias) -> list[str]:
    """What choosing walk-forward would have earned, beside the best in hindsight."""
    table = selection.walk_forward
    goal = comparison.goal
    if table.empty:
        return [f"There is no walk-forward result, as {_why_no_walk(comparison)}."]

    names = [name for name in goal.statistics if name in table] or ["sharpe"]
    line = f"Choosing walk-forward from {day(selection.growth.index[0])} gave {_figures_in_words(table, WALKED, names)}"
    if HINDSIGHT in table.index:
        line += f"; over the same dates the best in hindsight gave {_figures_in_words(table, HINDSIGHT, names)}"
    line += "."
    if goal.statistic not in table:
        line += f" Its {in_words(goal.statistic)} is not measured."
    return [line]


def _why_no_walk(comparison: Comparison) -> str:
    if "liquidated_cagr" in comparison.goal.statistics:
        return "liquidated_cagr is worked out for the last date only; after_tax_cagr has one"
    if len(comparison.candidates) < 2:
        return "there is only one point to choose"
    return "no choice could be made in time"


def deflated(selection: SelectionBias) -> list[str]:
    """Whether the best point's excess return could be luck."""
    lines = []
    for name, row in selection.deflated.dropna().iterrows():
        verdict = "passes" if row["deflated"] >= CONVINCING else "is short of"
        lines.append(
            f"The best point's {in_words(str(name))} is {row['ratio']:.2f}, where the luckiest of {row['trials']:.0f} "
            f"points this alike, with no skill, would show {row['by_luck']:.2f}. Deflated: {row['deflated']:.3f}, "
            f"which {verdict} the usual {CONVINCING}."
        )
    if lines:
        lines.append("That tests whether its excess return is real, not whether it beats the other points.")
    return lines


def resampled(comparison: Comparison) -> list[str]:
    """How the best point did on the random periods and subsets."""
    table = comparison.resamples
    if table.empty or comparison.best is None:
        return []

    lines = []
    for kind in ("period", "subset"):
        rows = table[table.index.str.startswith(kind)]
        if rows.empty:
            continue
        ranks = rows["overall_best_rank"].dropna()
        place = f"its median rank was {ranks.median():g} of {rows['ranked'].max()}" if len(ranks) else "it never ran"
        wins = (rows["best_point"] == comparison.best).sum()
        lines.append(f"Point {comparison.best} was the best in {wins} of {len(rows)} random {kind}s; {place}.")
    return lines


def notes(comparison: Comparison) -> list[Finding]:
    """What the sweep did on its own to make the points comparable."""
    found = []
    if comparison.layout.latest is not None:
        point = comparison.layout.latest.number
        text = f"Every point starts when the latest can, which is point {point} ({comparison.label(point)})."
        found.append(Finding.note("common_start", text))

    forced = comparison.whole["decide_on_start"].sum()
    if forced:
        text = f"To start then, {forced:,} of the points make their first purchase outside their own calendar."
        found.append(Finding.note("start_off_calendar", text))

    if not comparison.same_bars:
        count = len(comparison.layout.resamples[0].days)
        text = (
            f"The points have different bars, so these figures are measured on the {count:,} dates that all of them "
            "have. points.csv has each one's figures on its own bars."
        )
        found.append(Finding.note("common_bars", text))

    if comparison.held:
        held = ", ".join(f"{name} = {value}" for name, value in comparison.held.items())
        text = f"An assumption cannot be chosen, so the best is picked among the points with {held}."
        found.append(Finding.note("assumption_held", text))
    return found


def warnings(comparison: Comparison) -> list[Finding]:
    """What should be read before the figures are trusted."""
    table = comparison.table
    unfinished = table[table["status"] != OK].groupby("status", sort=False)
    found = [_unfinished(comparison, str(status), rows) for status, rows in unfinished]

    warned = ((table["status"] == OK) & (table["detail"] != "")).sum()
    if warned:
        text = f"{warned:,} of {len(table):,} runs have warnings, which the table's `detail` gives."
        found.append(Finding.warning("runs_warned", text))

    if comparison.best is not None:
        for line in str(comparison.whole.at[comparison.best, "detail"]).splitlines():
            found.append(Finding.warning("best_point_warned", line).about("The best point"))

    for axis in comparison.axes:
        if axis.assumption and isinstance(axis.values, Range):
            text = (
                f"{axis.name} is an assumption, drawn at random, so the best point may just have drawn a kind one: "
                "list its values, and it is held fixed while choosing."
            )
            found.append(Finding.warning("assumption_drawn", text))
    return found


def _unfinished(comparison: Comparison, status: str, rows: pd.DataFrame) -> Finding:
    """The warning about the runs that ended with `status`."""
    first = rows.iloc[0]
    count = f"{len(rows):,} of {len(comparison.table):,} runs"
    example = f"The first is point {first['point']} ({comparison.label(first['point'])})"
    if len(comparison.layout.resamples) > 1:
        example += f" on {first['resample']}"
    if status == FAILED:
        return Finding.warning("runs_failed", f"{count} failed. {example}: {first['detail']}")
    return Finding.warning("runs_stopped", f"{count} stopped early ({status}), so they cannot be the best. {example}")
