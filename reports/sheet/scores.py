"""The scores section: whether the scores foretold returns, and what each strategy made of them."""

import pandas as pd

from reports.analysis import Analysis
from reports.formats import typeset
from reports.pages import INK, MUTED, Axis, Block, Bullets, Chart, Row, Section, Table, Tabs, lines
from reports.pages.charts import rule
from reports.sheet.wording import counted, quoted, strategy_panels
from reports.statistics.scores import COMBINED, FIFTHS, by_horizon, shortest_horizon

TITLE = "Scores"
INTRO = (
    "A score has skill if the assets that it ranks higher go on to earn more. A rank correlation of 0.05 is good, and "
    "it takes years of dates to tell that from zero."
)
MOST_ANSWERS = 4
TRANSFER = "transfer_coefficient"
VERDICTS = {
    "skill": "Clear skill",
    "no_skill": "Could be luck",
    "wrong_way": "Works the wrong way",
    "too_few_dates": "Too few dates",
}
FIFTH_LABELS = ["Lowest", "2nd", "3rd", "4th", "Highest"]
PARTS = {"scores": "From the scores", "rest": "The rest", "costs": "Costs"}

# Each column's label, format and definition.
COLUMNS = {
    "score": ("Score", None, ""),
    "verdict": ("Verdict", None, ""),
    "weight": ("Weight", "+.2f", "The score's weight in the tilt. One with no weight only serves a limit."),
    "ic": (
        "Rank correlation",
        "+.3f",
        "The mean, over the decisions, of the correlation between the assets' ranks by score and by later return.",
    ),
    "error": ("Error", ".3f", "The standard error of that mean, allowing for periods that overlap."),
    "low": ("Low", "+.3f", "The low end of the 95% interval of the rank correlation."),
    "high": ("High", "+.3f", "The high end of the 95% interval of the rank correlation."),
    "assumed_ic": ("Assumed", "+.3f", "The correlation with the next month's returns that the strategy counted on."),
    "dates": ("Dates", ",.0f", ""),
    "spread": ("Highest less lowest", "+.1%", "The return a year of the highest fifth by score, less the lowest's."),
    "exposure": ("Exposure", "+.2f", "The target's mean score less the index's, in standard deviations of the score."),
    "scores": (PARTS["scores"], "+.2%", "The exposure to the scores times what a unit of them earned, a year."),
    "rest": (PARTS["rest"], "+.2%", "What the holdings earned over the benchmark for any other reason, a year."),
    "costs": (PARTS["costs"], "+.2%", "What all costs and fees took from the mean return, a year."),
    TRANSFER: (
        "Transfer coefficient",
        ".2f",
        "The correlation of the expected returns with the active weights, both scaled by risk. "
        "It is 1 where no limit or cost gets in the way.",
    ),
}


def section(analysis: Analysis) -> Section | None:
    records = analysis.score_records
    if records.empty:
        return None

    shown = records.drop(columns=["low", "high"]).assign(verdict=records["verdict"].map(VERDICTS))
    shown.insert(2, "verdict", shown.pop("verdict"))
    blocks: list[Block] = [
        Bullets([_verdict(record) for _, record in _tilts(records).iterrows()]),
        _table(shown.set_index("strategy"), "Each score's record", "Returns are counted from each decision's fill."),
    ]
    if analysis.score_parts:
        blocks.append(_parts_table(analysis))
    blocks.append(Tabs(strategy_panels(analysis, _panel)))
    return Section(TITLE, blocks, INTRO)


def answer(analysis: Analysis) -> list[str]:
    """The overview's answer to "Did the scores work?", for each strategy's tilt as a whole."""
    tilts = _tilts(analysis.score_records).drop_duplicates("strategy")
    sentences = []
    for _, record in tilts.head(MOST_ANSWERS).iterrows():
        sentences.append(" ".join([_verdict(record), *_earnings(analysis, record["strategy"])]))
    if len(tilts) > MOST_ANSWERS:
        sentences.append(f"The section on scores has {len(tilts) - MOST_ANSWERS} more.")
    return sentences


def _tilts(records: pd.DataFrame) -> pd.DataFrame:
    """The scores that were meant to foretell returns, and not only to meet a limit."""
    return records[records["weight"] != 0]


def _verdict(record: pd.Series) -> str:
    """Whether one score's skill can be told from zero, and from what was assumed."""
    score = "the mix of scores" if record["score"] == COMBINED else f"the score {record['score']}"
    subject = f"In {quoted(record['strategy'])}, {score}"
    if record["verdict"] == "too_few_dates":
        return f"{subject} cannot be judged from {counted(record['dates'], 'date')} with later returns."

    interval = f"{typeset(record['low'], '.3f')} to {typeset(record['high'], '.3f')}"
    figure = f"its rank correlation with later returns, {typeset(record['ic'], '.3f')} (95% interval: {interval}),"
    if record["verdict"] == "no_skill":
        text = f"{subject} shows no skill: {figure} cannot be told from zero."
    elif record["verdict"] == "skill":
        text = f"{subject} shows skill: {figure} is more than luck would explain."
    else:
        text = f"{subject} works the wrong way: {figure} is clearly against its weight."

    assumed = record["assumed_ic"]
    if pd.isna(assumed) or record["verdict"] == "wrong_way":
        return text
    if record["low"] <= assumed <= record["high"]:
        return f"{text} It cannot be told from the {typeset(assumed, '.3f')} that was assumed."
    strength = "stronger" if (record["ic"] - assumed) * assumed > 0 else "weaker"
    return f"{text} It is clearly {strength} than the {typeset(assumed, '.3f')} that was assumed."


def _earnings(analysis: Analysis, name: str) -> list[str]:
    if name not in analysis.score_parts:
        return []
    parts = {part: typeset(rate, "+.2%") for part, rate in analysis.score_parts_a_year.loc[name].items()}
    return [
        f"Of an active return of {parts['active_return']} a year, the tilt gave {parts['scores']}, "
        f"costs {parts['costs']} and the rest {parts['rest']}."
    ]


def _table(frame: pd.DataFrame, title: str, note: str = "") -> Table:
    return Table(
        frame,
        {name: spec for name, (_, spec, _) in COLUMNS.items() if spec},
        title=title,
        note=note,
        labels={name: label for name, (label, _, _) in COLUMNS.items()},
        definitions={name: definition for name, (_, _, definition) in COLUMNS.items()},
    )


def _parts_table(analysis: Analysis) -> Table:
    table = analysis.score_parts_a_year.copy()
    for name in table.index:
        if TRANSFER in analysis.diagnostics.get(name, {}):
            table.loc[name, TRANSFER] = analysis.diagnostics[name][TRANSFER].mean()
    return _table(table, "Where the active return came from, a year", "The three parts add up to the active return.")


def _panel(analysis: Analysis, name: str) -> list[Block]:
    if name not in analysis.score_history:
        return []
    history = analysis.score_history[name]
    by_score = dict(list(history.groupby("score", sort=False, observed=True)))
    months = shortest_horizon(history)

    exposures = {score: rows.set_index("date")["exposure"] for score, rows in by_score.items()}
    axis = Axis("Standard deviations", "+.2f")
    blocks: list[Block] = [lines(exposures, axis, level=0, title="Exposure at each decision", height=260, points=600)]
    if name in analysis.score_parts:
        blocks.append(_parts_chart(analysis.score_parts[name]))
    if history[f"ic_{months}"].isna().all():
        return [Row(blocks)]

    horizons = pd.concat({score: by_horizon(rows) for score, rows in by_score.items()}, names=["score"])
    return [
        _correlation_chart(by_score, months),
        Row([_table(horizons, "Rank correlation, by months ahead"), _fifths_chart(by_score)]),
        Row(blocks),
    ]


def _correlation_chart(by_score: dict[str, pd.DataFrame], months: int) -> Chart:
    """A line of each score's recent mean rank correlation, and a dot for the first score's on each date."""
    by_date = {score: rows.set_index("date")[f"ic_{months}"].dropna() for score, rows in by_score.items()}
    by_date = {score: series for score, series in by_date.items() if len(series)}
    means = {score: series.rolling("365D").mean() for score, series in by_date.items()}

    ahead = "month" if months == 1 else f"{months} months"
    chart = lines(
        means,
        Axis("Rank correlation", "+.3f"),
        level=0,
        title=f"Rank correlation, with returns over the next {ahead}",
        note="Each line is the mean over the last twelve months.",
        height=280,
        points=600,
    )
    score, series = next(iter(by_date.items()))
    marker = {"color": MUTED, "size": 4, "opacity": 0.6}
    chart.figure.append(
        {"name": f"{score}, on each date", "x": series.index, "y": series, "mode": "markers", "marker": marker}
    )
    return chart


def _fifths_chart(by_score: dict[str, pd.DataFrame]) -> Chart:
    traces = [
        {"type": "bar", "name": score, "x": FIFTH_LABELS, "y": rows[FIFTHS].mean().to_numpy()}
        for score, rows in by_score.items()
    ]
    layout = {
        "xaxis": {"type": "category", "title": {"text": "Fifth of the assets, by score"}},
        "yaxis": Axis("Over their mean, % a year", "+.1%").layout(),
        "shapes": [rule("y", 0)],
    }
    return Chart(traces, layout, title="Return by fifth", note="At equal weights, and before costs.", height=260)


def _parts_chart(parts: pd.DataFrame) -> Chart:
    running = parts.cumsum().rename(columns=PARTS)
    running["Active return"] = running.sum(axis=1)
    axis = Axis("Running sum, % of value", "+.1%")
    chart = lines(running, axis, level=0, title="Active return so far, by part", height=260, points=600)
    chart.figure[-1]["line"] = {"color": INK, "dash": "dot"}
    return chart
