"""The brief report: two printed pages, and no chart library."""

import re
import textwrap
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from reports.analysis import Analysis
from reports.pages import Block, Bullets, Row, Section, Table, Text
from reports.pages.blocks import Sketch
from reports.sheet import calendar, factors, overview, trust
from reports.sheet.wording import caveats, counted, year_labels
from reports.statistics.factors import FactorFit
from reports.statistics.headline import applicable_columns
from reports.statistics.measures import drawdowns

# With these limits the longest factsheet still prints on two pages.
MOST_STRATEGIES, MOST_YEARS, MOST_FACTORS, MOST_REMARKS, LONGEST_REMARK = 6, 10, 6, 3, 260
FIGURES = (
    *("cagr", "money_weighted_return", "after_tax_cagr", "volatility", "sharpe", "max_drawdown"),
    *("tracking_error", "information_ratio", "beta", "active_share", "turnover", "costs"),
)


def sections(analysis: Analysis) -> list[Section]:
    names = analysis.names[:MOST_STRATEGIES]
    series = names + ([] if analysis.benchmark is None else [analysis.benchmark])
    growth, is_wide = analysis.growth[series], overview.is_wide(analysis.growth[series])
    falls = analysis.paths.frame({name: drawdowns(analysis.by_name[name].growth) for name in series})
    columns = [name for name in FIGURES if name in applicable_columns(analysis.figures)]
    cut = f"The first {len(names)} of {len(analysis.names)} strategies are shown."
    warnings = trust.warnings(analysis)
    returns: list[Block] = [
        Bullets(_shortened([*warnings[:1], *caveats(analysis), *warnings[1:]], "warning"), "warning"),
        calendar.trailing_table(analysis, names),
        Row(
            [
                Sketch(growth, ",.2f", title="Value of 1 invested" + ", log scale" * is_wide, log=is_wide),
                Sketch(falls, ".1%", title="Fall from the peak"),
            ]
        ),
        *_by_year(analysis, names, series),
    ]
    risk: list[Block] = [Table(analysis.figures.loc[series, columns], title="Over the whole period")]
    if isinstance(fit := analysis.factors, FactorFit):
        table = factors.overview_table(fit, fit.table.index.unique("over")[-1], MOST_FACTORS)
        risk.append(replace(table, frame=table.frame.filter(series, axis=0), note=factors.method(fit)))
    notes = [*([cut] if names != analysis.names else []), *analysis.record.notes]
    risk += [Bullets(_shortened(notes, "note"), "note"), Text(trust.basis(analysis), "note")]
    return [Section("Returns", returns), Section("Risk", risk)]


def _by_year(analysis: Analysis, names: list[str], series: list[str]) -> list[Block]:
    labels, note = year_labels(analysis)

    def table(by_year: pd.DataFrame, spec: str, title: str) -> Table:
        shown = by_year.tail(MOST_YEARS).rename(index=labels).T
        return Table(shown, spec, title=title, heat=True, note=note if "*" in "".join(shown.columns) else "")

    blocks: list[Block] = [table(analysis.yearly[series], ",.1%", "Return by year")]
    if analysis.tracking_difference is not None:
        blocks.append(
            replace(table(analysis.tracking_difference[names], "+,.2%", "Tracking difference by year"), note="")
        )
    return blocks


def _shortened(remarks: Sequence[str], noun: str) -> list[str]:
    # A factsheet's reader runs no commands, and half of one would do something else.
    plain = [re.sub(r"(?<=\.) [^.`]*`backtest [^`]*`\.$", "", remark) for remark in remarks[:MOST_REMARKS]]
    shown = [textwrap.shorten(remark, LONGEST_REMARK, placeholder=" …") for remark in plain]
    more = len(remarks) - len(shown)
    return [*shown, f"The full report has {counted(more, f'more {noun}')}."] if more else shown
