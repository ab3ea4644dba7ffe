"""Invented prices, and ways to look at tables."""

from pathlib import Path

import numpy as np
import pandas as pd

BROKER_CASES = Path(__file__).parent / "broker_cases"
CASES = Path(__file__).parent / "cases"


def walk(days=30, symbols=("AAA", "BBB"), seed=0, start="2024-01-02", decimals=2):
    steps = np.random.default_rng(seed).normal(0, 0.01, (days, len(symbols)))
    dates = pd.DatetimeIndex(pd.bdate_range(start, periods=days).to_numpy(), name="date").as_unit("us")
    return pd.DataFrame(1000 * np.exp(steps.cumsum(axis=0)), dates, list(symbols)).round(decimals)


def cells(frame):
    """{symbol: {day: value}} without the blanks."""
    return {s: {f"{day:%Y-%m-%d}": value for day, value in column.dropna().items()} for s, column in frame.items()}


def days(frame):
    return frame.index.strftime("%Y-%m-%d").tolist()


def rows(table):
    """A table's rows as tuples, with dates as text."""
    return [tuple(f"{c:%Y-%m-%d}" if isinstance(c, pd.Timestamp) else c for c in row) for row in table.to_numpy(object)]


def warnings_of(result):
    return [note.code for note in result.notes if note.is_warning]
