"""The sweep's page."""

import pandas as pd

from backtest.sweeps import findings, page_keys, page_selection
from backtest.sweeps.comparison import Comparison
from backtest.sweeps.score import OK
from backtest.sweeps.selection import Selection
from reports import pages
from reports.core import applicable_columns

MOST_ROWS = 500


def render(comparison: Comparison, selection: Selection, study_text: str) -> str:
    sections = [
        _overview(comparison, selection),
        page_keys.keys_section(comparison),
        page_keys.trade_off_section(comparison),
        page_selection.selection_section(comparison, selection),
        page_selection.resamples_section(comparison),
        _points(comparison, study_text),
    ]
    names = ", ".join(comparison.whole["strategy"].unique())
    return pages.page(
        f"Sweep of {names}", [section for section in sections if section], subtitle=findings.heading(comparison)
    )


def _overview(comparison: Comparison, selection: Selection) -> pages.Section:
    answers = {
        "Which point did best?": findings.best(comparison),
        "Could it have been chosen in time?": findings.walked(comparison, selection),
        "Could it be luck?": findings.deflated(selection),
        "Does it hold on other data?": findings.resampled(comparison),
    }
    homes = ("Every point", page_selection.SELECTION, page_selection.SELECTION, page_selection.ROBUSTNESS)
    links = {question: home for question, home in zip(answers, homes, strict=True) if len(comparison.candidates) > 1}
    blocks: list[pages.Block] = [pages.Cards({question: lines for question, lines in answers.items() if lines}, links)]
    if warnings := findings.warnings(comparison):
        blocks.append(pages.Bullets(warnings, "warning"))
    if notes := [*findings.method(comparison), *comparison.settings.report.notes]:
        blocks.append(pages.Bullets(notes, "note"))
    return pages.Section("Findings", blocks)


def _points(comparison: Comparison, study_text: str) -> pages.Section:
    whole, ranked, keys = comparison.whole, comparison.ranking().index, comparison.keys
    others = whole.drop(index=ranked).sort_values("status", key=lambda status: status != OK, kind="stable")
    rows = pd.concat([whole.loc[ranked], others])
    figures = list(dict.fromkeys([*comparison.headline, *applicable_columns(whole)]))
    columns = keys + ["status"] * bool((whole["status"] != OK).any()) + figures
    cut = f" These are the first {MOST_ROWS}; points.csv has all." if len(rows) > MOST_ROWS else ""
    as_typed = {key: key for key in keys}
    note = f"In order of {comparison.goal}, in-sample{'; then those that were not ranked' * bool(len(others))}.{cut}"
    blocks: list[pages.Block] = [pages.Table(rows[columns].head(MOST_ROWS), labels=as_typed, note=note)]
    if len(troubled := comparison.table[comparison.table["detail"] != ""]):
        columns = ["resample"] * (len(comparison.layout.resamples) > 1) + [*keys, "status", "detail"]
        troubled = troubled.sort_values("status", key=lambda status: status == OK, kind="stable").set_index("point")
        table = pages.Table(troubled[columns].head(MOST_ROWS), labels=as_typed)
        blocks.append(pages.Details(f"Failures and warnings ({len(troubled):,})", [table]))
    blocks.append(pages.Details("The study", [pages.Facts({"Keys": study_text}, code=True)]))
    return pages.Section("Every point", blocks)
