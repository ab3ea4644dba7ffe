"""The sweep's page: its conclusions first, then the charts, then every point."""

import pandas as pd

from backtest.sweeps import conclusions, page_keys, page_selection
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.score import OK
from backtest.sweeps.selection import SelectionBias
from reports import pages
from reports.core import applicable_columns

MOST_ROWS = 500
_EVERY_POINT = "Every point"


def render(comparison: Comparison, selection: SelectionBias, study_text: str) -> str:
    sections = [
        _overview(comparison, selection),
        *chart_sections(comparison, selection),
        _points(comparison, study_text),
    ]
    names = ", ".join(comparison.whole["strategy"].unique())
    return pages.page(f"Sweep of {names}", sections, subtitle=conclusions.heading(comparison))


def chart_sections(comparison: Comparison, selection: SelectionBias) -> list[pages.Section]:
    """The sections that have charts, of those that the sweep has anything for."""
    sections = [
        page_keys.keys_section(comparison),
        page_keys.trade_off_section(comparison),
        page_selection.selection_section(comparison, selection),
        page_selection.resamples_section(comparison),
    ]
    return [section for section in sections if section is not None]


def _overview(comparison: Comparison, selection: SelectionBias) -> pages.Section:
    """A card for each question that the sweep answers, linked to the section with the evidence."""
    questions = [
        ("Which point did best?", conclusions.best(comparison), _EVERY_POINT),
        ("Could it have been chosen in time?", conclusions.walked(comparison, selection), page_selection.SELECTION),
        ("Could it be luck?", conclusions.deflated(selection), page_selection.SELECTION),
        ("Does it hold on other data?", conclusions.resampled(comparison), page_selection.ROBUSTNESS),
    ]
    answers = {question: lines for question, lines, _ in questions if lines}
    links = {question: section for question, _, section in questions} if len(comparison.candidates) > 1 else {}
    blocks: list[pages.Block] = [pages.Cards(answers, links)]

    warnings = [warning.message for warning in conclusions.warnings(comparison)]
    if warnings:
        blocks.append(pages.Bullets(warnings, "warning"))
    notes = [*conclusions.notes(comparison), *comparison.settings.report.notes]
    if notes:
        blocks.append(pages.Bullets(notes, "note"))
    return pages.Section("Findings", blocks)


def _points(comparison: Comparison, study_text: str) -> pages.Section:
    blocks: list[pages.Block] = [_ranked_table(comparison)]
    troubled = comparison.table[comparison.table["detail"] != ""]
    if len(troubled):
        table = _troubled_table(comparison, troubled)
        blocks.append(pages.Details(f"Failures and warnings ({len(troubled):,})", [table]))
    blocks.append(pages.Details("The study", [pages.Facts({"Keys": study_text}, code=True)]))
    return pages.Section(_EVERY_POINT, blocks)


def _ranked_table(comparison: Comparison) -> pages.Table:
    """The points from best to worst, and then those that were not ranked."""
    whole = comparison.whole
    ranked = comparison.ranking().index
    others = whole.drop(index=ranked).sort_values("status", key=lambda status: status != OK, kind="stable")
    rows = pd.concat([whole.loc[ranked], others])

    columns = list(comparison.keys)
    if (whole["status"] != OK).any():
        columns.append("status")
    columns += dict.fromkeys([*comparison.headline, *applicable_columns(whole)])

    note = f"In order of {comparison.goal}, in-sample"
    note += "; then those that were not ranked." if len(others) else "."
    if len(rows) > MOST_ROWS:
        note += f" These are the first {MOST_ROWS}; points.csv has all."
    return pages.Table(rows[columns].head(MOST_ROWS), labels=_as_typed(comparison), note=note)


def _troubled_table(comparison: Comparison, troubled: pd.DataFrame) -> pages.Table:
    """The runs that failed, and then those with warnings."""
    columns = [*comparison.keys, "status", "detail"]
    if len(comparison.layout.resamples) > 1:
        columns.insert(0, "resample")
    rows = troubled.sort_values("status", key=lambda status: status == OK, kind="stable").set_index("point")
    return pages.Table(rows[columns].head(MOST_ROWS), labels=_as_typed(comparison))


def _as_typed(comparison: Comparison) -> dict[str, str]:
    """Labels that leave the swept keys spelled as in the study."""
    return {key: key for key in comparison.keys}
