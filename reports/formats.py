"""Numbers and dates as a reader sees them."""

import datetime
import math
from numbers import Integral, Real

import pandas as pd

DASH = "–"
TOO_LONG = 1e15
MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")


def formatted(value: object, spec: str | None = None) -> str:
    """`value` under a format such as ".2%". What is missing or infinite is a dash; a rounded zero has no sign."""
    if isinstance(value, float | Real) and not isinstance(value, bool):
        return _number(value, spec)
    if value is None or value is pd.NaT or value is pd.NA:
        return DASH
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)


def typeset(value: object, spec: str | None = None) -> str:
    """A number formatted for a page, with a real minus sign."""
    return formatted(value, spec).replace("-", "−")


def long_date(date: datetime.date) -> str:
    """Such as "31 Dec 2020", in any locale, and never broken across lines."""
    return f"{date.day}\N{NO-BREAK SPACE}{MONTHS[date.month - 1]}\N{NO-BREAK SPACE}{date.year}"


def _number(value: float | Real, spec: str | None) -> str:
    if not math.isfinite(value):
        return DASH
    if spec is None:
        return f"{value:d}" if isinstance(value, Integral) else f"{value:.6g}"
    if abs(float(value)) > TOO_LONG:
        return f"{100 * float(value):.2e}%" if spec.endswith("%") else f"{float(value):.2e}"

    text = format(value, spec)
    rounds_to_zero = not text.strip("+-0.,%e")
    return text.lstrip("+-") if rounds_to_zero else text
