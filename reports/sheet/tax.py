"""The tax section: value after tax, gains and losses by year, and the rates that were assumed."""

import numpy as np
import pandas as pd

from reports.analysis import Analysis
from reports.pages import Axis, Block, Facts, Section, Table, Tabs, lines
from reports.sheet.wording import figure, in_currency, money_format, quoted, strategy_panels, year_labels
from reports.statistics.paths import Path
from reports.statistics.tax import deferred, growth_after_tax, owed

TITLE = "Tax"
INTRO = (
    "The other sections are before tax. What a loss is worth depends on the rates and the outside gains assumed here. "
    "This is a model for comparing rules, not tax advice."
)
RETURNS = ["cagr", "after_tax_cagr", "liquidated_cagr", "net_realised", "tracking_error"]
# Each column's label, and its definition where the label does not say it all.
COLUMNS = {
    "value": ("Value", ""),
    "after_tax": ("After tax", "The value less the tax that is owed and not yet paid."),
    "liquidated": ("After liquidation", "What would be left after selling everything and paying all tax."),
    "paid": ("Tax paid", "All tax settled so far, which has left the account. A negative amount was saved elsewhere."),
    "unrealised_gains": ("Unrealised gains", "Value less basis, over the open lots that stand at a gain."),
    "unrealised_losses": ("Unrealised losses", "Value less basis, over the open lots that stand at a loss."),
    "short_gains": ("Short-term gains", ""),
    "long_gains": ("Long-term gains", ""),
    "short_losses": ("Short-term losses", ""),
    "long_losses": ("Long-term losses", ""),
    "net": ("Net", ""),
    "disallowed": ("Disallowed", "Losses that wash sales moved into the basis of other lots. The rest leave them out."),
    "short_term": ("Net short-term", ""),
    "long_term": ("Net long-term", ""),
    "qualified_dividends": ("Qualified dividends", ""),
    "ordinary_dividends": ("Ordinary dividends", ""),
    "income_offset": ("Income offset", "The net loss that was set against ordinary income."),
    "carried_short": ("Carried, short", "Short-term losses carried forward to the next year."),
    "carried_long": ("Carried, long", "Long-term losses carried forward to the next year."),
    "tax": ("Tax", "The difference that the account makes to that year's tax. A negative amount is a saving."),
}


def section(analysis: Analysis) -> Section | None:
    taxed = [path for path in analysis.paths.strategies if "tax_accrued" in path.ledger]
    panels = strategy_panels(analysis, _by_year)
    if not (taxed or panels or analysis.unrealised):
        return None

    blocks: list[Block] = []
    if analysis.record.tax_assumptions:
        blocks.append(Facts(analysis.record.tax_assumptions, "Assumed"))
    returns = analysis.figures.loc[analysis.names].filter(RETURNS).dropna(axis=1, how="all")
    blocks.append(Table(returns, title="Return before and after tax", labels={"cagr": "CAGR before tax"}))
    ends = pd.DataFrame({path.name: _at_the_end(analysis, path) for path in analysis.paths.strategies}).T
    blocks.append(_money(analysis, ends.rename_axis("strategy"), "On the last date"))
    if taxed:
        blocks.append(_drag_chart(analysis, taxed))
    if panels:
        blocks.append(Tabs(panels))
    return Section(TITLE, blocks, INTRO)


def _drag_chart(analysis: Analysis, taxed: list[Path]) -> Block:
    with np.errstate(invalid="ignore"):
        drag = analysis.paths.frame({path.name: growth_after_tax(path) / path.growth - 1 for path in taxed})
    note = "Above zero, the account has saved more tax than it has cost. Tax on unrealised gains is left out."
    axis = Axis("After tax over before tax, %", "+.2%")
    return lines(drag, axis, level=0, title="What tax has added or taken", note=note, height=260, points=600)


def answer(analysis: Analysis) -> list[str]:
    """The overview's answer to "What was left after tax?"."""
    if "after_tax_cagr" not in analysis.figures.columns:
        return []
    kept = analysis.figures.loc[analysis.lasting, "after_tax_cagr"].dropna()
    if kept.empty:
        return []

    best = kept.idxmax()
    most = "the most, " if len(kept) > 1 else ""
    after = figure(analysis, best, "after_tax_cagr")
    text = f"{quoted(best)} kept {most}{after} a year ({figure(analysis, best, 'cagr')} before tax)"
    if np.isfinite(analysis.figures.at[best, "liquidated_cagr"]):
        text += f", and {figure(analysis, best, 'liquidated_cagr')} if all were sold"
    return [f"{text}."]


def _at_the_end(analysis: Analysis, path: Path) -> dict[str, float]:
    row = {"value": path.values[-1]}
    if "tax_accrued" in path.ledger:
        row["after_tax"] = path.values[-1] - owed(path)[-1]
        row["liquidated"] = row["after_tax"] - deferred(path)
        row["paid"] = path.total(("tax_paid",)).sum()
    if path.name in analysis.unrealised:
        gains = analysis.unrealised[path.name]
        row["unrealised_gains"] = gains.clip(lower=0).sum()
        row["unrealised_losses"] = gains.clip(upper=0).sum()
    return row


def _by_year(analysis: Analysis, name: str) -> list[Block]:
    years, note = year_labels(analysis)
    tables = {"Gains realised and losses harvested": analysis.realised, "Tax by year": analysis.taxes}
    return [
        _money(analysis, found[name].rename(index=lambda year: years.get(year, str(year))), title, note)
        for title, found in tables.items()
        if name in found
    ]


def _money(analysis: Analysis, table: pd.DataFrame, title: str, note: str = "") -> Table:
    return Table(
        table,
        dict.fromkeys(table.columns, money_format(table)),
        title=title + in_currency(analysis),
        labels={name: label for name, (label, _) in COLUMNS.items()},
        definitions={name: definition for name, (_, definition) in COLUMNS.items()},
        note=note,
    )
