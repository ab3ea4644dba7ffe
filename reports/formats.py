"""Numbers and dates as a reader sees them."""

import datetime
import math
from numbers import Integral, Real

import pandas as pd

DASH = "–"
TOO_LONG = 1e15


def formatted(value: object, spec: str | None = None) -> str:
    """`value` under a format such as ".2%". What is missing or infinite is a dash; a rounded zero has no sign."""
    if isinstance(value, float | Real) and not isinstance(value, bool):
        if not math.isfinite(value):
            return DASH
        if spec is None:
            return f"{value:d}" if isinstance(value, Integral) else f"{value:.6g}"
        if abs(float(value)) > TOO_LONG:
            return f"{100 * float(value):.2e}%" if spec.endswith("%") else f"{float(value):.2e}"
        text = format(value, spec)
        return text if text.strip("+-0.,%e") else text.lstrip("+-")
    if value is None or value is pd.NaT or value is pd.NA:
        return DASH
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    return str(value)
