"""The phrases and labels that the sections share."""

from collections.abc import Callable, Sequence

import pandas as pd

from reports.analysis import Analysis
from reports.catalogue import STATISTICS
from reports.formats import long_date, typeset
from reports.inputs.dates import BAR_NAMES
from reports.pages import Block

MEASURE_NAMES = {
    "sharpe": "Sharpe ratio",
    "volatility": "volatility",
    "tracking_error": "tracking error",
    "information_ratio": "information ratio",
}


def counted(count: int, noun: str) -> str:
    """Such as "1 event" or "1,200 events"."""
    if count == 1:
        return f"1 {noun}"
    plural = "strategies" if noun == "strategy" else f"{noun}s"
    return f"{count:,} {plural}"


def quoted(name: str) -> str:
    """A series' name in the quotation marks that make the page set it in bold."""
    return f"“{name}”"


def listed(items: Sequence[str], most: int = 4) -> str:
    """Such as "a, b and c". Of more than `most` items, the first few are followed by "and 7 more"."""
    shown = list(items)
    if len(shown) > most:
        shown = [*items[: most - 1], f"{len(items) - most + 1} more"]
    if len(shown) == 1:
        return shown[0]
    return f"{', '.join(shown[:-1])} and {shown[-1]}"


def named(names: Sequence[str]) -> str:
    return listed([quoted(name) for name in names])


def bar_name(analysis: Analysis) -> str:
    return BAR_NAMES.get(round(analysis.usual_periods), "period")


def duration(analysis: Analysis, bars: int) -> str:
    """So many bars in words, such as "63 trading days"."""
    if bars == round(analysis.paths.periods):
        return "one year"
    return counted(bars, "trading day" if analysis.usual_periods == 252 else bar_name(analysis))


def figure(analysis: Analysis, name: str, statistic: str) -> str:
    """One series' statistic, in its usual format."""
    return typeset(analysis.figures.at[name, statistic], STATISTICS[statistic].format)


def sentence_case(key: str) -> str:
    """A key such as `short_fee` as a label."""
    return key[:1].upper() + key[1:].replace("_", " ")


def money_format(amounts: pd.Series | pd.DataFrame) -> str:
    """Whole units of money, unless all the amounts are small."""
    return ",.0f" if amounts.abs().max(axis=None) >= 100 else ",.2f"


def in_currency(analysis: Analysis) -> str:
    return f", in {analysis.record.currency}" if analysis.record.currency else ""


def caveats(analysis: Analysis) -> list[str]:
    """The paragraph that goes with any verdict on a lead in return, if the record has caveats."""
    if not analysis.record.caveats:
        return []
    sentences = [_capitalised(text.rstrip(".") + ".") for text in analysis.record.caveats]
    return [" ".join(["The data may explain a lead.", *sentences])]


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def year_labels(analysis: Analysis) -> tuple[dict[int, str], str]:
    """Each year as text, with a star on those that are not whole, and the note for the star."""
    dates = analysis.paths.dates
    labels = {year: str(year) for year in analysis.yearly.index}
    parts = []
    if dates[0].year == dates[1].year:
        labels[dates[0].year] = f"{dates[0].year}*"
        parts.append(f"from {long_date(dates[0])}")

    step = pd.offsets.BDay() if analysis.usual_periods > 52 else pd.Timedelta(days=int(365 / analysis.usual_periods))
    if (dates[-1] + step).year == dates[-1].year:
        labels[dates[-1].year] = f"{dates[-1].year}*"
        parts.append(f"to {long_date(dates[-1])}")

    note = f"* Part of a year: {'; '.join(parts)}." if parts else ""
    return labels, note


def strategy_panels(analysis: Analysis, panel: Callable[[Analysis, str], list[Block]]) -> dict[str, list[Block]]:
    """A panel for each strategy that has anything to show in it."""
    panels = {name: panel(analysis, name) for name in analysis.names}
    return {name: blocks for name, blocks in panels.items() if blocks}
