"""The answers in a few sentences, the summary table and the value paths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.analysis import Analysis
from reports.catalogue import STATISTICS
from reports.formats import formatted
from reports.pages import Axis, Block, Bullets, Cards, Section, Table, lines
from reports.sheet import costs, factors, holdings, significance, tax, trust
from reports.sheet.wording import MEASURE_NAMES, caveats, figure, named, quoted
from reports.statistics.headline import applicable_columns
from reports.statistics.inference.bootstrap import LEVEL
from reports.statistics.inference.significance import DEVIATIONS, SAME, against_leader

JOBS = {
    "tracking": ("Tracking the benchmark", "tracking_error"),
    "enhanced": ("Beating the benchmark", "information_ratio"),
    "risk": ("Keeping risk low", "volatility"),
    "return": ("Return for the risk", "sharpe"),
}
FIRST_COLUMNS = (
    *list(STATISTICS)[: list(STATISTICS).index("total_return") + 1],
    "money_weighted_return",
    "after_tax_cagr",
    "active_share",
)


@dataclass(frozen=True)
class Ranking:
    """One job: its best strategy, and all that lasted the period in the order of the job's measure."""

    job: str
    measure: str
    leader: str
    ranking: list[str]


def section(analysis: Analysis) -> Section:
    rankings = _rankings(analysis)
    answers = {
        "Which did best?": (
            "",
            [_winner(analysis, ranking) for ranking in rankings] + _returns(analysis) + caveats(analysis),
        ),
        "Is the difference real?": (significance.TITLE, _leads(analysis, rankings) + significance.answer(analysis)),
        "Skill, or a known tilt?": (factors.TITLE, factors.answer(analysis)),
        "What did it cost?": (costs.TITLE, costs.answer(analysis)),
        "What was left after tax?": (tax.TITLE, tax.answer(analysis)),
        "What did it hold?": (holdings.TITLE, holdings.answer(analysis)),
        "Can I trust this run?": (trust.TITLE, trust.answer(analysis)),
    }
    columns = [name for name in applicable_columns(analysis.figures) if name in FIRST_COLUMNS]
    blocks: list[Block] = [
        Bullets(trust.warnings(analysis), "warning"),
        Cards(
            {question: texts for question, (_, texts) in answers.items() if texts},
            {question: title for question, (title, _) in answers.items()},
        ),
        Bullets(analysis.record.notes, "note"),
        Table(analysis.figures[columns], title="Summary", note=_early_ends(analysis)),
        lines(
            analysis.growth,
            Axis("Value of 1 invested", ",.3f", log=is_wide(analysis.growth)),
            level=1,
            title="Growth",
            note="Time-weighted. Click a name to hide it in every chart; double-click to show it alone.",
            height=420,
            log_switch=True,
            centres={"y": 1},
        ),
    ]
    return Section("Overview", blocks)


def is_wide(values: pd.DataFrame) -> bool:
    """Whether paths that start at 1 are better read on a log scale."""
    return bool(values.max(axis=None) > 6)


def _rankings(analysis: Analysis) -> list[Ranking]:
    rankings = []
    for job, (_, measure) in JOBS.items():
        scores = analysis.figures.loc[analysis.lasting, measure].dropna()
        ranking = list(scores.sort_values(ascending=measure in DEVIATIONS, kind="stable").index)
        if entrants := [name for name in ranking if _job(analysis, name) == job]:
            rankings.append(Ranking(job, measure, entrants[0], ranking))
    return rankings


def _job(analysis: Analysis, name: str) -> str:
    job = analysis.record.jobs.get(name, "return")
    return "return" if analysis.benchmark is None and job in ("tracking", "enhanced") else job


def _standing(analysis: Analysis, ranking: Ranking) -> tuple[list[str], list[str], list[str]]:
    """Who is ahead of the job's leader, level with it (itself included) and behind it."""
    scores = analysis.figures[ranking.measure]
    level = [name for name in ranking.ranking if abs(scores[name] - scores[ranking.leader]) < SAME]
    first = ranking.ranking.index(level[0])
    return ranking.ranking[:first], level, ranking.ranking[first + len(level) :]


def _winner(analysis: Analysis, ranking: Ranking) -> str:
    measure, label = ranking.measure, MEASURE_NAMES[ranking.measure]
    ahead, level, behind = _standing(analysis, ranking)
    score = figure(analysis, ranking.leader, measure)
    if behind and not ahead:
        text = f"{named(level)} had the {'lowest' if measure in DEVIATIONS else 'highest'} {label}, {score}"
    else:
        text = f"{named(level)} had {'an' if label[0] == 'i' else 'a'} {label} of {score}"
    others = [] if ahead else behind[:1]
    if analysis.benchmark is not None and np.isfinite(analysis.figures.at[analysis.benchmark, measure]):
        others.append(analysis.benchmark)
    if others:
        text += ", against " + " and ".join(f"{figure(analysis, name, measure)} for {quoted(name)}" for name in others)
    if ahead:
        text += f"; {quoted(ahead[0])}, not built for this, did better with {figure(analysis, ahead[0], measure)}"
    return f"{JOBS[ranking.job][0]}: {text}."


def _returns(analysis: Analysis) -> list[str]:
    # An annual rate from a few weeks would mislead.
    statistic, unit = ("total_return", " in all") if analysis.is_under_a_year else ("cagr", " a year")
    scores = analysis.figures.loc[analysis.lasting, statistic].dropna()
    if scores.empty:
        return ["No strategy lasted the whole period."]
    best = scores.idxmax()
    text = f"{quoted(best)} returned {'the most, ' if len(scores) > 1 else ''}{figure(analysis, best, statistic)}{unit}"
    if analysis.benchmark is not None:
        text += f" ({quoted(analysis.benchmark)}: {figure(analysis, analysis.benchmark, statistic)})"
    fall = -analysis.figures.at[best, "max_drawdown"]
    return [text + (f", and at worst fell {formatted(fall, '.1%')} from a peak." if fall else ", and never fell.")]


def _leads(analysis: Analysis, rankings: list[Ranking]) -> list[str]:
    sentences = []
    for ranking in rankings:
        known = {
            name: one for name, one in analysis.estimates.get(ranking.measure, {}).items() if name in analysis.names
        }
        leader, (ahead, _, behind) = ranking.leader, _standing(analysis, ranking)
        behind = [name for name in behind if name in known]
        if ahead or not behind or leader not in known:
            continue
        p_values = against_leader(known, leader, analysis.record.seed)
        lead = f"The lead of {quoted(leader)} in {MEASURE_NAMES[ranking.measure]}"
        if rivals := [name for name in behind if p_values[name] > LEVEL]:
            sentences.append(f"{lead} could be luck: it cannot be told apart from {named(rivals)}.")
        else:
            sentences.append(f"{lead} is more than luck would explain{significance.caveat(analysis, ranking.measure)}.")
    return sentences


def _early_ends(analysis: Analysis) -> str:
    ended = [name for name in analysis.names if name not in analysis.lasting]
    return f"The figures of {named(ended)} stop at the date when the value reached zero." if ended else ""
