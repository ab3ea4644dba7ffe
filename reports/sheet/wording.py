"""Phrases that the sections share."""

from collections.abc import Sequence

import pandas as pd

from reports.analysis import Analysis
from reports.catalogue import STATISTICS
from reports.formats import formatted
from reports.inputs.dates import BAR_NAMES

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
MEASURE_NAMES = {
    "sharpe": "Sharpe ratio",
    "volatility": "volatility",
    "tracking_error": "tracking error",
    "information_ratio": "information ratio",
}


def counted(count: int, noun: str) -> str:
    plural = noun[:-1] + "ies" if noun == "strategy" else noun + "s"
    return f"{count:,} {noun if count == 1 else plural}"


def long_date(date: pd.Timestamp) -> str:
    return f"{date.day}\N{NO-BREAK SPACE}{MONTHS[date.month - 1]}\N{NO-BREAK SPACE}{date.year}"


def quoted(name: str) -> str:
    return f"“{name}”"


def listed(items: Sequence[str], most: int = 4) -> str:
    """'a, b and c', or the first few 'and 7 more'."""
    shown = list(items) if len(items) <= most else [*items[: most - 1], f"{len(items) - most + 1} more"]
    return shown[0] if len(shown) == 1 else f"{', '.join(shown[:-1])} and {shown[-1]}"


def named(names: Sequence[str]) -> str:
    return listed([quoted(name) for name in names])


def bar_name(analysis: Analysis) -> str:
    return BAR_NAMES.get(round(analysis.usual_periods), "period")


def duration(analysis: Analysis, bars: int) -> str:
    if bars == round(analysis.paths.periods):
        return "one year"
    return counted(bars, "trading day" if analysis.usual_periods == 252 else bar_name(analysis))


def figure(analysis: Analysis, name: str, statistic: str) -> str:
    return formatted(analysis.figures.at[name, statistic], STATISTICS[statistic].format).replace("-", "−")


def sentence_case(key: str) -> str:
    """A key such as `short_fee` as a label."""
    return key[:1].upper() + key[1:].replace("_", " ")


def money_format(amounts: pd.Series | pd.DataFrame) -> str:
    return ",.0f" if amounts.abs().max(axis=None) >= 100 else ",.2f"


def in_currency(analysis: Analysis) -> str:
    return f", in {analysis.record.currency}" if analysis.record.currency else ""


def caveats(analysis: Analysis) -> list[str]:
    """What goes with any verdict on a lead in return."""
    sentences = [text.rstrip(".") + "." for text in analysis.record.caveats]
    return [" ".join(["The data may explain a lead.", *map(_capitalised, sentences)])] if sentences else []


def _capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def year_labels(analysis: Analysis) -> tuple[dict[int, str], str]:
    """Each year as text, with a star on those that are not whole, and the note for the star."""
    dates = analysis.paths.dates
    labels = {year: str(year) for year in analysis.yearly.index}
    parts = []
    if dates[0].year == dates[1].year:
        parts.append((dates[0].year, f"from {long_date(dates[0])}"))
    step = pd.offsets.BDay() if analysis.usual_periods > 52 else pd.Timedelta(days=int(365 / analysis.usual_periods))
    if (dates[-1] + step).year == dates[-1].year:
        parts.append((dates[-1].year, f"to {long_date(dates[-1])}"))
    labels |= {year: f"{year}*" for year, _ in parts}
    return labels, f"* Part of a year: {'; '.join(text for _, text in parts)}." if parts else ""
