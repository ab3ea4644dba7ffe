"""The report: each module turns an `Analysis` into sections of the page."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from data_store.core import draft_of
from reports.analysis import Analysis
from reports.formats import long_date
from reports.inputs.record import Record, RecordFields, Values, as_record
from reports.pages import Section, figure, page
from reports.sheet import (
    active,
    calendar,
    costs,
    factors,
    factsheet,
    holdings,
    income,
    overview,
    risk,
    scores,
    significance,
    tax,
    tracking,
    trust,
)
from reports.sheet.wording import counted, duration

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

# In the order of the page. Each gives None where it has nothing to show.
_SECTIONS = (
    overview.section,
    tracking.section,
    significance.section,
    scores.section,
    factors.section,
    risk.section,
    calendar.section,
    costs.section,
    tax.section,
    holdings.section,
    active.section,
    income.section,
    income.currency_section,
    trust.section,
)


def render(record: Record | Values, *, brief: bool = False, **fields: Unpack[RecordFields]) -> str:
    """The report as one HTML document that needs no network.

    Parameters
    ----------
    record
        A `Record`; or values by date, as a DataFrame, a Series or a dict of Series.
    brief
        Make a factsheet of at most two printed pages, small enough to mail.
    **fields
        Any fields of `Record`, such as `benchmark="SPX"`.

    Examples
    --------
    >>> import pandas as pd
    >>> import reports
    >>> values = pd.DataFrame({"fund": [100, 80, 120]}, pd.date_range("2024-01-31", periods=3, freq="ME"))
    >>> "Our fund" in reports.render(values, title="Our fund")
    True
    """
    analysis = Analysis(as_record(record, fields))

    return page(
        analysis.record.title,
        factsheet.sections(analysis) if brief else list(_sections(analysis)),
        subtitle=_subtitle(analysis),
        series=analysis.names,
        benchmark=analysis.benchmark,
        tags={
            path.name: "bankrupt" if path.bankrupt else "emptied"
            for path in analysis.paths.strategies
            if path.name not in analysis.lasting
        },
    )


def _subtitle(analysis: Analysis) -> str:
    subject = counted(len(analysis.names), "strategy")
    if analysis.benchmark is not None:
        subject += f" against {analysis.benchmark}"
    dates = analysis.paths.dates
    return f"{subject} · {long_date(dates[0])} to {long_date(dates[-1])} · {duration(analysis, analysis.bars)}"


def _sections(analysis: Analysis) -> Iterator[Section]:
    for make in _SECTIONS:
        section = make(analysis)
        if section is not None:
            yield section


def plot(record: Record, name: str, tab: str | None = None) -> "Figure":
    """One of the report's charts as a Plotly figure."""
    analysis = Analysis(record)
    return figure(_sections(analysis), name, tab, series=analysis.names, benchmark=analysis.benchmark)


def write_report(
    record: Record | Values, path: str | os.PathLike[str], *, brief: bool = False, **fields: Unpack[RecordFields]
) -> Path:
    """Render the report to a file, whole or not at all.

    Parameters
    ----------
    record
        A `Record`; or values by date, as a DataFrame, a Series or a dict of Series.
    path
        The HTML file to write. It is returned.
    brief
        Make a factsheet of at most two printed pages, small enough to mail.
    **fields
        Any fields of `Record`, such as `benchmark="SPX"`.

    Examples
    --------
    >>> import pandas as pd
    >>> import reports
    >>> values = pd.DataFrame({"fund": [100, 80, 120]}, pd.date_range("2024-01-31", periods=3, freq="ME"))
    >>> reports.write_report(values, "fund.html", brief=True).is_file()
    True
    """
    html = render(record, brief=brief, **fields)
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    with draft_of(target) as draft:
        draft.write_text(html, encoding="utf-8")
    return target
