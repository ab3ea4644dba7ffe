"""The report: each module turns an `Analysis` into sections of the page."""

import os
from pathlib import Path
from typing import Unpack

from reports.analysis import Analysis
from reports.inputs.record import Record, RecordFields, Values, as_record
from reports.pages import page
from reports.sheet import active, costs, holdings, income, overview, risk, significance, tax, tracking, trust
from reports.sheet.wording import counted, duration, long_date


def render(record: Record | Values, **fields: Unpack[RecordFields]) -> str:
    """The report as one HTML document that needs no network.

    Takes a `Record`, or pandas values and any of its fields: `render(values, benchmark="SPX")`.
    """
    analysis = Analysis(as_record(record, fields))
    sections = [
        overview.section(analysis),
        tracking.section(analysis),
        significance.section(analysis),
        risk.section(analysis),
        risk.calendar_section(analysis),
        costs.section(analysis),
        tax.section(analysis),
        holdings.section(analysis),
        active.section(analysis),
        income.section(analysis),
        income.currency_section(analysis),
        trust.section(analysis),
    ]
    period = " to ".join(map(long_date, analysis.paths.dates[[0, -1]]))
    subject = counted(len(analysis.names), "strategy")
    subject += "" if analysis.benchmark is None else f" against {analysis.benchmark}"
    return page(
        analysis.record.title,
        [section for section in sections if section is not None],
        subtitle=" · ".join([subject, period, duration(analysis, analysis.bars)]),
        series=analysis.names,
        benchmark=analysis.benchmark,
        tags={
            path.name: "bankrupt" if path.bankrupt else "emptied"
            for path in analysis.paths.strategies
            if path.name not in analysis.lasting
        },
    )


def write_report(record: Record | Values, path: str | os.PathLike[str], **fields: Unpack[RecordFields]) -> Path:
    """Render the report to a file: `write_report(values, "report.html", benchmark="SPX")`."""
    html, target = render(record, **fields), Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    target.write_text(html, encoding="utf-8")
    return target
