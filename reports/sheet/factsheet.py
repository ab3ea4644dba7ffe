"""The brief report: two printed pages, and no chart library."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace

from reports.analysis import Analysis
from reports.pages import Block, Bullets, Row, Section, Table, Text
from reports.pages.blocks import Sketch
from reports.sheet import calendar, factors, overview, trust
from reports.sheet.wording import caveats, counted, year_labels
from reports.statistics.factors import FactorFit
from reports.statistics.headline import applicable_columns
from reports.statistics.measures import drawdowns

# With these limits the longest factsheet still prints on two pages.
MOST_STRATEGIES = 6
MOST_YEARS = 10
MOST_FACTORS = 6
MOST_REMARKS = 3
LONGEST_REMARK = 260
FIGURES = (
    "cagr",
    "money_weighted_return",
    "after_tax_cagr",
    "volatility",
    "sharpe",
    "max_drawdown",
    "tracking_error",
    "information_ratio",
    "beta",
    "active_share",
    "turnover",
    "costs",
)
# A last sentence that ends in a command.
CLOSING_COMMAND = re.compile(r"(?<=\.) [^.`]*`backtest [^`]*`\.$")


def sections(analysis: Analysis) -> list[Section]:
    names = analysis.names[:MOST_STRATEGIES]
    series = names if analysis.benchmark is None else [*names, analysis.benchmark]
    return [Section("Returns", _returns(analysis, names, series)), Section("Risk", _risk(analysis, names, series))]


def _returns(analysis: Analysis, names: list[str], series: list[str]) -> list[Block]:
    warnings = trust.warnings(analysis)
    # The caveats come early, so that many warnings do not crowd them out.
    remarks = [*warnings[:1], *caveats(analysis), *warnings[1:]]

    growth = analysis.growth[series]
    is_wide = overview.is_wide(growth)
    title = "Value of 1 invested, log scale" if is_wide else "Value of 1 invested"
    falls = analysis.paths.frame({name: drawdowns(analysis.by_name[name].growth) for name in series})
    return [
        Bullets(_shortened(remarks, "warning"), "warning"),
        calendar.trailing_table(analysis, names),
        Row([Sketch(growth, ",.2f", title=title, log=is_wide), Sketch(falls, ".1%", title="Fall from the peak")]),
        *_by_year(analysis, names, series),
    ]


def _risk(analysis: Analysis, names: list[str], series: list[str]) -> list[Block]:
    columns = [name for name in FIGURES if name in applicable_columns(analysis.figures)]
    blocks: list[Block] = [Table(analysis.figures.loc[series, columns], title="Over the whole period")]

    fit = analysis.factors
    if isinstance(fit, FactorFit):
        over = fit.table.index.unique("over")[-1]  # the benchmark, if there is one
        table = factors.overview_table(fit, over, MOST_FACTORS)
        blocks.append(replace(table, frame=table.frame.filter(series, axis=0), note=factors.method(fit)))

    notes = list(analysis.record.notes)
    if names != analysis.names:
        notes.insert(0, f"The first {len(names)} of {len(analysis.names)} strategies are shown.")
    return [*blocks, Bullets(_shortened(notes, "note"), "note"), Text(trust.basis(analysis), "note")]


def _by_year(analysis: Analysis, names: list[str], series: list[str]) -> list[Block]:
    labels, note = year_labels(analysis)
    years = analysis.yearly.index[-MOST_YEARS:]
    if all(labels[year] == str(year) for year in years):  # no year that is shown has a star
        note = ""

    returns = analysis.yearly.loc[years, series].rename(index=labels).T
    blocks: list[Block] = [Table(returns, ",.1%", title="Return by year", heat=True, note=note)]
    if analysis.tracking_difference is not None:
        differences = analysis.tracking_difference.loc[years, names].rename(index=labels).T
        blocks.append(Table(differences, "+,.2%", title="Tracking difference by year", heat=True))
    return blocks


def _shortened(remarks: Sequence[str], noun: str) -> list[str]:
    """The first few remarks, cut short, and a count of the rest."""
    # A factsheet's reader runs no commands, and half of one would do something else.
    plain = [CLOSING_COMMAND.sub("", remark) for remark in remarks[:MOST_REMARKS]]
    shown = [textwrap.shorten(remark, LONGEST_REMARK, placeholder=" …") for remark in plain]
    more = len(remarks) - len(shown)
    if more:
        shown.append(f"The full report has {counted(more, f'more {noun}')}.")
    return shown
