"""The income and currency sections: dividends by year, and the split of return into local and currency parts."""

import pandas as pd

from reports.analysis import Analysis
from reports.pages import Block, Section, Table, Tabs
from reports.sheet.wording import in_currency, money_format, year_labels

LABELS = {"amount": "Gross", "withheld": "Withheld", "net": "Net", "income_yield": "Yield"}
YIELD = "Gross income over the year's mean value. That of a part of a year is not annualised."
PARTS = {
    "local": "The part of the total return that the assets earned in their own currency.",
    "currency_effect": "The part that came from the move of that currency against the account's.",
}


def section(analysis: Analysis) -> Section | None:
    if not analysis.income:
        return None
    panels = {name: [_by_year(analysis, table)] for name, table in analysis.income.items()}
    intro = "Dividends paid in cash. Every return in this report includes them, net of what was withheld."
    return Section("Income", [Tabs(panels, small=True)], intro)


def _by_year(analysis: Analysis, income: pd.DataFrame) -> Block:
    years, note = year_labels(analysis)
    return Table(
        income.rename(index=years),
        dict.fromkeys(LABELS, money_format(income["amount"])) | {"income_yield": ".2%"},
        title="Income by year" + in_currency(analysis),
        labels=LABELS,
        definitions={"income_yield": YIELD},
        note=note,
    )


def currency_section(analysis: Analysis) -> Section | None:
    if not analysis.currency_returns:
        return None
    base = analysis.record.currency or "the account's currency"
    panels = {name: [_by_currency(analysis, name)] for name in analysis.currency_returns}
    return Section("Currencies", [Tabs(panels)], f"Returns are in {base}. This is how much came from exchange rates.")


def _by_currency(analysis: Analysis, name: str) -> Block:
    parts = analysis.currency_returns[name]
    total = analysis.figures.at[name, "total_return"]
    sums = {"Local returns": parts["local"].sum(), "Currency effects": parts["currency_effect"].sum()}
    rest = total - sum(sums.values())
    if abs(rest) > 1e-8:
        sums["Interest, costs and the rest"] = rest
    return Table(
        parts.assign(total=parts.sum(axis=1)),
        dict.fromkeys([*PARTS, "total"], ",.2%"),
        title="Contribution to return, by currency",
        labels={"local": "Local", "currency_effect": "Currency effect", "total": "Together"},
        definitions=PARTS,
        totals=sums | {"Total return": total},
    )
