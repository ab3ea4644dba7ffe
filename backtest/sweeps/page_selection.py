"""The page's account of selection: walk-forward, deflation and resampling."""

import pandas as pd

from backtest.events import day
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.goal import in_words
from backtest.sweeps.page_keys import axis_of
from backtest.sweeps.selection import SelectionBias
from reports import pages
from reports.core import SUMMARY

SELECTION = "Selection"
ROBUSTNESS = "Robustness"
_STEADIEST = 10
# By column: its label, its format and its definition.
_DEFLATION = {
    "ratio": ("Observed", ".2f", "The best point's ratio, annualised."),
    "by_luck": ("Best by luck", ".2f", "The highest ratio to expect of this many such points if none had any skill."),
    "undeflated": ("Undeflated", ".3f", "The confidence that the true ratio is above zero, ignoring the search."),
    "deflated": ("Deflated", ".3f", "The confidence that the true ratio is above the best by luck. 0.95 is usual."),
    "trials": ("Points tried", "d", "The points that the best was picked from."),
}


def selection_section(comparison: Comparison, selection: SelectionBias) -> pages.Section | None:
    blocks = [*_walk_forward(comparison, selection), *_deflation(selection)]
    intro = (
        "The best of many points is partly the luckiest. Walk-forward follows whichever point had the "
        f"{comparison.goal} up to each choice, and pays for each switch: it is what the search could have earned."
    )
    return pages.Section(SELECTION, blocks, intro) if len(comparison.candidates) > 1 and blocks else None


def _walk_forward(comparison: Comparison, selection: SelectionBias) -> list[pages.Block]:
    table = selection.walk_forward
    if table.empty:
        return []
    dates = selection.growth.index
    figures = pages.Table(
        table[[name for name in comparison.headline if name in table]],
        title=f"From {day(dates[0])} to {day(dates[-1])}",
        note="The best and the median point are ranked over all of the dates, these included.",
    )
    return [figures, _walk_chart(selection.growth), _choices(comparison, selection.choices)]


def _walk_chart(growth: pd.DataFrame) -> pages.Chart:
    title = "Value of 1"
    if "benchmark" in growth:
        title = "Value over the benchmark's"
        growth = growth.drop(columns="benchmark").div(growth["benchmark"], axis=0)
    return pages.lines(
        growth.iloc[:, ::-1],  # The walk goes on top, as it often lies on another line.
        pages.Axis(title, ".3f"),
        level=1,
        log_switch=True,
        title="Walk-forward beside the best in hindsight",
        name="growth",
    )


def _choices(comparison: Comparison, choices: pd.DataFrame) -> pages.Details:
    if comparison.goal.limited:
        rows = choices.assign(within_limits=choices["within_limits"].map({True: "yes", False: "no: the nearest"}))
    else:
        rows = choices.drop(columns="within_limits")
    labels = {
        "chosen_on": "Chosen on",
        "effective_on": "Traded on",
        "point": "Point",
        "switch_cost": "Cost of switch",
        "within_limits": "Within limits",
    }
    switches = (choices["point"].diff().dropna() != 0).sum()
    return pages.Details(
        f"The {len(choices)} choices, of which {switches} changed the point",
        [pages.Table(rows, {"switch_cost": ".3%"}, labels=labels)],
    )


def _deflation(selection: SelectionBias) -> list[pages.Block]:
    if selection.deflated.empty:
        return []
    labels = {name: label for name, (label, _, _) in _DEFLATION.items()}
    formats = {name: spec for name, (_, spec, _) in _DEFLATION.items()}
    definitions = {name: definition for name, (_, _, definition) in _DEFLATION.items()}
    note = (
        "After Bailey and López de Prado (2014), allowing for skewness and fat tails. The information ratio is the "
        "Sharpe ratio of the return over the benchmark's. Only this sweep's points count as tried: if you tried "
        "others before, the true figure is lower."
    )
    table = selection.deflated.rename(index=lambda name: SUMMARY[name].label)
    title = "Deflated Sharpe ratio of the best point"
    return [pages.Table(table, formats, title=title, note=note, labels=labels, definitions=definitions)]


def resamples_section(comparison: Comparison) -> pages.Section | None:
    """How the points, and the best of them, did on each random period and subset."""
    table = comparison.resamples
    name = comparison.goal.statistic
    if table.empty:
        return None
    rankings = {str(resample): comparison.ranking(str(resample)) for resample in table.index}
    labels = {
        "first": "From",
        "last": "To",
        "best_point": "Its best point",
        "best_figure": f"Its best {in_words(name)}",
        "overall_best_figure": f"Point {comparison.best}'s",
        "overall_best_rank": f"Point {comparison.best}'s rank",
        "ranked": "Points ranked",
    }
    shown = table.drop(columns="assets").dropna(axis=1, how="all")
    shown["Keys of its best point"] = [
        "" if pd.isna(point) else comparison.label(point) for point in table["best_point"]
    ]
    formats = dict.fromkeys(("best_figure", "overall_best_figure"), SUMMARY[name].format)
    blocks: list[pages.Block] = [
        _spread(comparison, rankings),
        _steadiest(comparison, rankings),
        pages.Table(
            shown, formats | {"best_point": "d", "overall_best_rank": "d"}, labels=labels, title="Each resample"
        ),
    ]
    subsets = {str(resample): assets for resample, assets in table["assets"].items() if assets}
    if subsets:
        blocks.append(pages.Details("The assets of each subset", [pages.Facts(subsets)]))
    intro = (
        "Every point was run again on each resample. The resamples overlap each other and the whole, so they show "
        "how fragile a choice is, and are not an out-of-sample test."
    )
    return pages.Section(ROBUSTNESS, blocks, intro)


def _spread(comparison: Comparison, rankings: dict[str, pd.DataFrame]) -> pages.Chart:
    """A box of all the points' figures in each resample, with a dot for the best of the whole."""
    name = comparison.goal.statistic
    figures = pd.concat({resample: rows[name] for resample, rows in rankings.items()})
    resamples = figures.index.get_level_values(0)
    traces = [{"type": "box", "name": "all points", "x": resamples, "y": figures, "boxpoints": False}]

    is_best = figures.index.get_level_values(1) == comparison.best
    if is_best.any():
        dots = {"name": "best of the whole", "x": resamples[is_best], "y": figures[is_best]}
        traces.append(dots | {"mode": "markers", "marker": {"size": 10}})
    return pages.Chart(
        traces,
        {"xaxis": {"type": "category"}, "yaxis": axis_of(name).layout()},
        title=f"{SUMMARY[name].label} in each resample",
        note="A box holds the middle half of the points, and its whiskers all of them.",
    )


def _steadiest(comparison: Comparison, rankings: dict[str, pd.DataFrame]) -> pages.Table:
    """The points with the best mean rank over the resamples."""
    name = comparison.goal.statistic
    ranks = pd.DataFrame({each: pd.Series(range(1, len(rows) + 1), rows.index) for each, rows in rankings.items()})
    figures = pd.DataFrame({each: rows[name] for each, rows in rankings.items()})
    table = comparison.whole.loc[ranks.index, comparison.keys].assign(
        **{
            # A point that did not finish a resample comes last there.
            "Mean rank": ranks.fillna(len(comparison.candidates)).mean(axis=1),
            "Times best": [(comparison.resamples["best_point"] == point).sum() for point in ranks.index],
            f"Median {in_words(name)}": figures.median(axis=1),
            f"Worst {in_words(name)}": figures.min(axis=1) if comparison.goal.sign > 0 else figures.max(axis=1),
        }
    )
    formats = {"Mean rank": ".1f"} | dict.fromkeys(table.columns[-2:], SUMMARY[name].format)
    steadiest = table.sort_values("Mean rank", kind="stable").head(_STEADIEST).rename_axis("point")
    return pages.Table(steadiest, formats, title="The points that rank best across the resamples")
