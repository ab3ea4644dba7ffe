"""The overview: the answers in a few sentences, the summary table and the value paths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.analysis import Analysis
from reports.formats import formatted
from reports.pages import Axis, Block, Bullets, Cards, Section, Table, lines
from reports.sheet import costs, factors, holdings, scores, significance, tax, trust
from reports.sheet.wording import MEASURE_NAMES, caveats, figure, named, quoted
from reports.statistics.headline import applicable_columns
from reports.statistics.inference.bootstrap import LEVEL
from reports.statistics.inference.significance import DEVIATIONS, SAME, against_leader

# Each job's heading, and the measure that it is judged by.
JOBS = {
    "tracking": ("Tracking the benchmark", "tracking_error"),
    "enhanced": ("Beating the benchmark", "information_ratio"),
    "risk": ("Keeping risk low", "volatility"),
    "return": ("Return for the risk", "sharpe"),
}
FIRST_COLUMNS = (
    "cagr",
    "volatility",
    "sharpe",
    "max_drawdown",
    "tracking_error",
    "active_return",
    "information_ratio",
    "turnover",
    "costs",
    "total_return",
    "money_weighted_return",
    "after_tax_cagr",
    "active_share",
)
# Paths that start at 1 and pass this are better read on a log scale.
WIDEST_LINEAR = 6


@dataclass(frozen=True)
class Ranking:
    """Where the best strategy for one job stands, by the job's measure, among all that lasted the period."""

    job: str
    measure: str
    leader: str
    """The best of the strategies that were built for this job."""
    ahead: list[str]
    level: list[str]
    """The leader and those that tie with it."""
    behind: list[str]


def section(analysis: Analysis) -> Section:
    columns = [name for name in applicable_columns(analysis.figures) if name in FIRST_COLUMNS]
    growth = lines(
        analysis.growth,
        Axis("Value of 1 invested", ",.3f", log=is_wide(analysis.growth)),
        level=1,
        title="Growth",
        note="Time-weighted. Click a name to hide it in every chart; double-click to show it alone.",
        height=420,
        log_switch=True,
        centres={"y": 1},
    )
    blocks: list[Block] = [
        Bullets(trust.warnings(analysis), "warning"),
        _answers(analysis),
        Bullets(analysis.record.notes, "note"),
        Table(analysis.figures[columns], title="Summary", note=_early_ends(analysis)),
        growth,
    ]
    return Section("Overview", blocks)


def _answers(analysis: Analysis) -> Cards:
    """The reader's questions that this record can answer, each linked to the section that has the detail."""
    rankings = _rankings(analysis)
    winners = [_winner(analysis, ranking) for ranking in rankings]
    questions = [
        ("Which did best?", "", winners + _returns(analysis) + caveats(analysis)),
        ("Is the difference real?", significance.TITLE, _leads(analysis, rankings) + significance.answer(analysis)),
        ("Did the scores work?", scores.TITLE, scores.answer(analysis)),
        ("Skill, or a known tilt?", factors.TITLE, factors.answer(analysis)),
        ("What did it cost?", costs.TITLE, costs.answer(analysis)),
        ("What was left after tax?", tax.TITLE, tax.answer(analysis)),
        ("What did it hold?", holdings.TITLE, holdings.answer(analysis)),
        ("Can I trust this run?", trust.TITLE, trust.answer(analysis)),
    ]
    answers = {question: sentences for question, _, sentences in questions if sentences}
    links = {question: title for question, title, _ in questions}
    return Cards(answers, links)


def is_wide(values: pd.DataFrame) -> bool:
    """Whether paths that start at 1 are better read on a log scale."""
    return bool(values.max(axis=None) > WIDEST_LINEAR)


def _rankings(analysis: Analysis) -> list[Ranking]:
    """A ranking for each job that some strategy has."""
    rankings = []
    for job, (_, measure) in JOBS.items():
        figures = analysis.figures.loc[analysis.lasting, measure].dropna()
        order = list(figures.sort_values(ascending=measure in DEVIATIONS, kind="stable").index)
        entrants = [name for name in order if _job(analysis, name) == job]
        if not entrants:
            continue

        leader = entrants[0]
        level = [name for name in order if abs(figures[name] - figures[leader]) < SAME]
        first = order.index(level[0])
        rankings.append(Ranking(job, measure, leader, order[:first], level, order[first + len(level) :]))
    return rankings


def _job(analysis: Analysis, name: str) -> str:
    job = analysis.record.jobs.get(name, "return")
    return "return" if analysis.benchmark is None and job in ("tracking", "enhanced") else job


def _winner(analysis: Analysis, ranking: Ranking) -> str:
    """The sentence on who did best at one job."""
    measure = ranking.measure
    label = MEASURE_NAMES[measure]
    best = figure(analysis, ranking.leader, measure)
    is_outright = ranking.behind and not ranking.ahead
    if is_outright:
        superlative = "lowest" if measure in DEVIATIONS else "highest"
        text = f"{named(ranking.level)} had the {superlative} {label}, {best}"
    else:
        article = "an" if measure == "information_ratio" else "a"
        text = f"{named(ranking.level)} had {article} {label} of {best}"

    others = [ranking.behind[0]] if is_outright else []
    if analysis.benchmark is not None and np.isfinite(analysis.figures.at[analysis.benchmark, measure]):
        others.append(analysis.benchmark)
    if others:
        text += ", against " + " and ".join(f"{figure(analysis, name, measure)} for {quoted(name)}" for name in others)

    if ranking.ahead:
        outsider = ranking.ahead[0]
        text += f"; {quoted(outsider)}, not built for this, did better with {figure(analysis, outsider, measure)}"
    heading, _ = JOBS[ranking.job]
    return f"{heading}: {text}."


def _returns(analysis: Analysis) -> list[str]:
    """The sentence on who returned the most."""
    # An annual rate from a few weeks would mislead.
    statistic = "total_return" if analysis.is_under_a_year else "cagr"
    unit = "in all" if analysis.is_under_a_year else "a year"
    returns = analysis.figures.loc[analysis.lasting, statistic].dropna()
    if returns.empty:
        return ["No strategy lasted the whole period."]

    best = returns.idxmax()
    most = "the most, " if len(returns) > 1 else ""
    text = f"{quoted(best)} returned {most}{figure(analysis, best, statistic)} {unit}"
    if analysis.benchmark is not None:
        text += f" ({quoted(analysis.benchmark)}: {figure(analysis, analysis.benchmark, statistic)})"

    fall = -analysis.figures.at[best, "max_drawdown"]
    if not fall:
        return [f"{text}, and never fell."]
    return [f"{text}, and at worst fell {formatted(fall, '.1%')} from a peak."]


def _leads(analysis: Analysis, rankings: list[Ranking]) -> list[str]:
    """For each job that has an outright leader, whether its lead could be luck."""
    sentences = []
    for ranking in rankings:
        estimates = analysis.estimates.get(ranking.measure, {})
        tested = {name: one for name, one in estimates.items() if name in analysis.names}
        behind = [name for name in ranking.behind if name in tested]
        if ranking.ahead or not behind or ranking.leader not in tested:
            continue

        p_values = against_leader(tested, ranking.leader, analysis.record.seed)
        rivals = [name for name in behind if p_values[name] > LEVEL]
        lead = f"The lead of {quoted(ranking.leader)} in {MEASURE_NAMES[ranking.measure]}"
        if rivals:
            sentences.append(f"{lead} could be luck: it cannot be told apart from {named(rivals)}.")
        else:
            sentences.append(f"{lead} is more than luck would explain{significance.caveat(analysis, ranking.measure)}.")
    return sentences


def _early_ends(analysis: Analysis) -> str:
    ended = [name for name in analysis.names if name not in analysis.lasting]
    return f"The figures of {named(ended)} stop at the date when the value reached zero." if ended else ""
