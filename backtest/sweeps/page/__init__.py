"""The sweep's page."""

import pandas as pd

from backtest.sweeps.judging import wording
from backtest.sweeps.judging.verdict import Verdict
from backtest.sweeps.page import landscape, selection
from backtest.sweeps.running.score import OK
from reports import pages
from reports.core import applicable_columns

MOST_ROWS = 500


def render(verdict: Verdict, study_text: str) -> str:
    sections = [
        _overview(verdict),
        landscape.keys_section(verdict),
        landscape.trade_off_section(verdict),
        selection.selection_section(verdict),
        selection.resamples_section(verdict),
        _points(verdict, study_text),
    ]
    names = ", ".join(verdict.whole["strategy"].unique())
    return pages.page(
        f"Sweep of {names}", [section for section in sections if section], subtitle=wording.heading(verdict)
    )


def _overview(verdict: Verdict) -> pages.Section:
    answers = {
        "Which point did best?": wording.best(verdict),
        "Could it have been chosen in time?": wording.walked(verdict),
        "Could it be luck?": wording.deflated(verdict),
        "Does it hold on other data?": wording.resampled(verdict),
    }
    homes = ("Every point", selection.SELECTION, selection.SELECTION, selection.ROBUSTNESS)
    links = {question: home for question, home in zip(answers, homes, strict=True) if len(verdict.candidates) > 1}
    blocks: list[pages.Block] = [pages.Cards({question: lines for question, lines in answers.items() if lines}, links)]
    if warnings := wording.warnings(verdict):
        blocks.append(pages.Bullets(warnings, "warning"))
    if notes := [*wording.method(verdict), *verdict.settings.report.notes]:
        blocks.append(pages.Bullets(notes, "note"))
    return pages.Section("Findings", blocks)


def _points(verdict: Verdict, study_text: str) -> pages.Section:
    whole, ranked, keys = verdict.whole, verdict.ranking().index, verdict.keys
    others = whole.drop(index=ranked).sort_values("status", key=lambda status: status != OK, kind="stable")
    rows = pd.concat([whole.loc[ranked], others])
    figures = list(dict.fromkeys([*landscape.headline(verdict), *applicable_columns(whole)]))
    columns = keys + ["status"] * bool((whole["status"] != OK).any()) + figures
    cut = f" These are the first {MOST_ROWS}; points.csv has all." if len(rows) > MOST_ROWS else ""
    as_typed = {key: key for key in keys}
    note = f"In order of {verdict.goal}, in-sample{'; then those that were not ranked' * bool(len(others))}.{cut}"
    blocks: list[pages.Block] = [pages.Table(rows[columns].head(MOST_ROWS), labels=as_typed, note=note)]
    if len(troubled := verdict.table[verdict.table["detail"] != ""]):
        columns = ["resample"] * (len(verdict.layout.resamples) > 1) + [*keys, "status", "detail"]
        troubled = troubled.sort_values("status", key=lambda status: status == OK, kind="stable").set_index("point")
        table = pages.Table(troubled[columns].head(MOST_ROWS), labels=as_typed)
        blocks.append(pages.Details(f"Failures and warnings ({len(troubled):,})", [table]))
    blocks.append(pages.Details("The study", [pages.Facts({"Keys": study_text}, code=True)]))
    return pages.Section("Every point", blocks)
