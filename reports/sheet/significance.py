"""The section "Is it real?": intervals and paired tests, worded for a reader who is no statistician."""

import numpy as np
import pandas as pd

from reports.analysis import Analysis
from reports.catalogue import STATISTICS
from reports.pages import Axis, Block, Chart, Details, Row, Section, Table, Text
from reports.pages.charts import rule
from reports.sheet.wording import MEASURE_NAMES, caveats, counted, duration, listed, named, quoted, sentence_case
from reports.statistics.inference.bootstrap import FEWEST_BARS, LEVEL, RESAMPLES, block_length
from reports.statistics.inference.significance import DEVIATIONS

TITLE = "Is it real?"
LONG_HISTORY_YEARS = 5
SHORT_HISTORY = (
    "Risk comes in long spells, and a history of under five years may hold only one. "
    "The intervals and tests of volatility and tracking error may then be too confident."
)
P_VALUE = (
    "How often luck alone would give any of the strategies a difference this clear, if none truly differed. "
    "At or under 0.05 counts as real. It is not the chance that the strategy is better."
)


def section(analysis: Analysis) -> Section:
    if analysis.intervals.empty:
        return Section(TITLE, [Text(_why_not(analysis))])
    blocks: list[Block] = [Row(_blocks(analysis, measure)) for measure in analysis.estimates]
    blocks += [Text(text, "warning") for text in caveats(analysis)]
    if analysis.years < LONG_HISTORY_YEARS:
        blocks.append(Text(SHORT_HISTORY, "note"))
    left_out = [name for name in analysis.names if name not in analysis.lasting]
    if left_out:
        blocks.append(Text(f"Left out, as the value reached zero: {named(left_out)}.", "note"))
    blocks += [Details("The intervals as a table", [_interval_table(analysis)]), Text(_method(analysis), "note")]
    return Section(
        TITLE,
        blocks,
        "One history is one roll of the dice. Each bar shows the range that the true figure probably lies in. "
        "The tests compare two series date by date, which cancels the luck they share, so a difference can be real "
        "even where two bars overlap.",
    )


def answer(analysis: Analysis) -> list[str]:
    """The overview's answer: who differs clearly from the baseline, in the first measure that could be tested."""
    if analysis.intervals.empty:
        return [_why_not(analysis)]
    baseline = quoted(analysis.baseline)
    if analysis.paired_tests.empty:
        if analysis.baseline in analysis.names and analysis.baseline not in analysis.lasting:
            return [f"Nothing is tested against {baseline}, whose value reached zero. Choose another baseline."]
        return ["There is nothing to test against: add a benchmark or a second strategy."]

    measure = analysis.paired_tests["measure"].iloc[0]
    label = MEASURE_NAMES[measure]
    tests = analysis.paired_tests[analysis.paired_tests["measure"] == measure]
    real = tests[tests["p_value"] <= LEVEL]
    if real.empty:
        return [f"No strategy's {label} differs from that of {baseline} by more than luck would explain."]

    sides = {"higher": real[real["difference"] > 0], "lower": real[real["difference"] < 0]}
    found = [f"{side} for {named(list(rows['strategy']))}" for side, rows in sides.items() if len(rows)]
    doubt = caveat(analysis, measure) if len(sides["higher"]) else ""
    rest = "; for the rest it could be luck" if len(real) < len(tests) else ""
    return [f"Against {baseline}, the {label} is clearly {listed(found)}{doubt}{rest}."]


def caveat(analysis: Analysis, measure: str) -> str:
    """The clause for a lead in this measure. Missing dividends and survivors lift returns, and hardly move risk."""
    return ", but the data may explain the lead" if analysis.record.caveats and measure not in DEVIATIONS else ""


def _why_not(analysis: Analysis) -> str:
    if analysis.bars < FEWEST_BARS:
        return f"Too short to tell: {counted(analysis.bars, 'return')}, where a test needs at least {FEWEST_BARS}."
    return "Nothing can be tested: no series both varies and lasts the whole period."


def _blocks(analysis: Analysis, measure: str) -> list[Block]:
    """One measure's intervals and, if there are any, its tests."""
    chart = _interval_chart(analysis.intervals[analysis.intervals["measure"] == measure], measure)
    tests = analysis.paired_tests[analysis.paired_tests["measure"] == measure].set_index("strategy")
    if tests.empty:
        return [chart]

    baseline = tests["baseline"].iloc[0]
    rows = tests[["difference", "p_value"]]
    rows.insert(0, "verdict", _verdicts(tests, measure, caveat(analysis, measure)))
    table = Table(
        rows,
        {"difference": "+" + STATISTICS[measure].format, "p_value": ".3f"},
        title=f"{sentence_case(MEASURE_NAMES[measure])} against {baseline}",
        note="" if baseline == analysis.baseline else "Compared with the closest tracker.",
        labels={"difference": "Difference", "p_value": "p", "verdict": "Verdict"},
        definitions={"p_value": P_VALUE},
    )
    return [chart, table]


def _verdicts(tests: pd.DataFrame, measure: str, doubt: str) -> np.ndarray:
    better = (tests["difference"] < 0) == (measure in DEVIATIONS)
    conditions = [tests["difference"] == 0, tests["p_value"] > LEVEL, better]
    return np.select(conditions, ["The same", "Could be luck", "▲ Clearly better" + doubt], "▼ Clearly worse")


def _interval_chart(rows: pd.DataFrame, measure: str) -> Chart:
    traces = [
        {
            "name": row.strategy,
            "x": [row.low, row.estimate, row.high],
            "y": [row.strategy] * 3,
            "text": ["low end", "estimate", "high end"],
            "mode": "lines+markers",
            "line": {"width": 3, "dash": "solid"},
            "marker": {"size": [0, 11, 0], "opacity": 1, "line": {"width": 0}},
            "hovertemplate": "%{y}, %{text}: %{x}<extra></extra>",
        }
        for row in rows.itertuples()
    ]
    label = sentence_case(MEASURE_NAMES[measure])
    unit = "% a year" if measure in DEVIATIONS else "annualised"
    layout = {
        "xaxis": Axis(f"{label}, {unit}", STATISTICS[measure].format, from_zero=True).layout(),
        "yaxis": {"type": "category", "autorange": "reversed", "showgrid": False, "dtick": 1},
        "shapes": [rule("x", 0)],
        "showlegend": False,
    }
    return Chart(
        traces,
        layout,
        title=f"{label}, with 95% interval",
        height=70 + len(rows) * (31 if len(rows) <= 10 else 19),
        centres={"x": 0} if measure in DEVIATIONS else {},
    )


def _interval_table(analysis: Analysis) -> Table:
    rows = analysis.intervals.assign(measure=analysis.intervals["measure"].map(MEASURE_NAMES))
    labels = {name: sentence_case(name) for name in rows.columns}
    return Table(rows, dict.fromkeys(["estimate", "low", "high"], ".4f"), title="95% intervals", labels=labels)


def _method(analysis: Analysis) -> str:
    short = duration(analysis, block_length(analysis.bars))
    long = duration(analysis, block_length(analysis.bars, at_least=analysis.paths.periods))
    blocks = short if short == long else f"{short} for the ratios and {long} for volatility and tracking error"
    return (
        f"From {RESAMPLES:,} resampled histories (seed {analysis.record.seed}), made of blocks of {blocks}. "
        "The tests are corrected for the number of strategies shown. They know nothing of strategies that were tried "
        "and dropped, or of bias in the data, and a clear difference need not last."
    )
