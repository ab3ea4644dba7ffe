"""The answers in a few sentences, the summary table and the value paths."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.analysis import Analysis
from reports.catalogue import STATISTICS
from reports.formats import formatted
from reports.pages import Axis, Block, Bullets, Cards, Section, Table, lines
from reports.sheet import costs, holdings, luck, trust
from reports.sheet.wording import MEASURE_NAMES, figure, named, quoted
from reports.statistics.headline import applicable_columns
from reports.statistics.inference.bootstrap import LEVEL
from reports.statistics.inference.significance import DEVIATIONS, SAME, against_leader

JOBS = {
    "tracking": ("Tracking the benchmark", "tracking_error"),
    "enhanced": ("Beating the benchmark", "information_ratio"),
    "risk": ("Keeping risk low", "volatility"),
    "return": ("Return for the risk", "sharpe"),
}
FIRST_COLUMNS = (*list(STATISTICS)[: list(STATISTICS).index("total_return") + 1], "money_weighted_return")


@dataclass(frozen=True)
class Contest:
    """The strategies with one job, best first. One that did not last the period cannot win."""

    job: str
    measure: str
    ranking: list[str]


def section(analysis: Analysis) -> Section:
    contests = _contests(analysis)
    answers = {
        "Which did best?": ("", [_winner(analysis, contest) for contest in contests] + _returns(analysis)),
        "Is the difference real?": (luck.TITLE, _leads(analysis, contests) + luck.answer(analysis)),
        "What did it cost?": (costs.TITLE, costs.answer(analysis)),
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


def _contests(analysis: Analysis) -> list[Contest]:
    contests = []
    for job, (_, measure) in JOBS.items():
        entrants = [name for name in analysis.lasting if _job(analysis, name) == job]
        scores = analysis.figures.loc[entrants, measure].dropna()
        if len(scores):
            ranking = scores.sort_values(ascending=measure in DEVIATIONS, kind="stable").index
            contests.append(Contest(job, measure, list(ranking)))
    return contests


def _job(analysis: Analysis, name: str) -> str:
    job = analysis.record.jobs.get(name, "return")
    return "return" if analysis.benchmark is None and job in ("tracking", "enhanced") else job


def _winner(analysis: Analysis, contest: Contest) -> str:
    measure, leader, label = contest.measure, contest.ranking[0], MEASURE_NAMES[contest.measure]
    scores, score = analysis.figures[measure], figure(analysis, leader, measure)
    tied = [name for name in contest.ranking if abs(scores[name] - scores[leader]) < SAME]
    others = contest.ranking[len(tied) :][:1]
    if analysis.benchmark is not None and np.isfinite(scores[analysis.benchmark]):
        others.append(analysis.benchmark)
    against = " and ".join(f"{figure(analysis, name, measure)} for {quoted(name)}" for name in others)
    if len(tied) == len(contest.ranking):
        result = f"had {'an' if label[0] == 'i' else 'a'} {label} of {score}"
    else:
        result = f"had the {'lowest' if measure in DEVIATIONS else 'highest'} {label}, {score}"
    return f"{JOBS[contest.job][0]}: {named(tied)} {result}{', against ' + against if against else ''}."


def _returns(analysis: Analysis) -> list[str]:
    # An annual rate from a few weeks would mislead.
    statistic, unit = ("cagr", " a year") if analysis.bars >= analysis.paths.periods else ("total_return", " in all")
    scores = analysis.figures.loc[analysis.lasting, statistic].dropna()
    if scores.empty:
        return ["No strategy lasted the whole period."]
    best = scores.idxmax()
    text = f"{quoted(best)} returned {'the most, ' if len(scores) > 1 else ''}{figure(analysis, best, statistic)}{unit}"
    if analysis.benchmark is not None:
        text += f" ({quoted(analysis.benchmark)}: {figure(analysis, analysis.benchmark, statistic)})"
    fall = -analysis.figures.at[best, "max_drawdown"]
    return [text + (f", and at worst fell {formatted(fall, '.1%')} from a peak." if fall else ", and never fell.")]


def _leads(analysis: Analysis, contests: list[Contest]) -> list[str]:
    sentences = []
    for contest in contests:
        known = {
            name: one for name, one in analysis.estimates.get(contest.measure, {}).items() if name in analysis.names
        }
        leader, *rest = contest.ranking
        if leader not in known:
            continue
        behind = [name for name in rest if name in known and abs(known[name].value - known[leader].value) >= SAME]
        if not behind:
            continue
        p_values = against_leader(known, leader, analysis.record.seed)
        lead = f"The lead of {quoted(leader)} in {MEASURE_NAMES[contest.measure]}"
        if rivals := [name for name in behind if p_values[name] > LEVEL]:
            sentences.append(f"{lead} could be luck: it cannot be told apart from {named(rivals)}.")
        else:
            sentences.append(f"{lead} over {named(behind)} is more than luck would explain.")
    return sentences


def _early_ends(analysis: Analysis) -> str:
    ended = [name for name in analysis.names if name not in analysis.lasting]
    return f"The figures of {named(ended)} stop at the date when the value reached zero." if ended else ""
