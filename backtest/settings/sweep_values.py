"""The values that one swept key takes: a list, or a range."""

import datetime as dt
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from backtest.errors import StudyError
from strategies.core import nearest

UNSET = "unset"
"""Stands for leaving the key out, as TOML has no null."""
RANGE_KEYS = ("from", "to", "steps", "log")
MOST_POINTS = 100_000
_DIGITS = 4


@dataclass(frozen=True)
class Range:
    low: float
    high: float
    log: bool
    whole: bool

    def at(self, share: float) -> float:
        """The value that lies `share` of the way from one end to the other, rounded so that it can be typed."""
        low, high = self.low, self.high
        value = low * (high / low) ** share if self.log else low + (high - low) * share
        if self.whole:
            return round(value)
        if share in (0, 1) or abs(value) < 1e-12 * (high - low) * (not self.log):
            return float(low if share == 0 else high if share == 1 else 0)
        digits = _DIGITS - 1 - math.floor(math.log10(min(abs(value), high - low)))
        return min(max(round(value, digits), low), high)

    def draw(self, rng: np.random.Generator) -> float:
        if self.whole and not self.log:
            return int(rng.integers(int(self.low), int(self.high), endpoint=True))
        return self.at(rng.random())


def read_values(given: Any, *, sampled: bool, fractions: bool) -> tuple[Any, ...] | Range:
    """The listed values, or a range to draw from. `fractions` says that the key is not limited to whole numbers."""
    if isinstance(given, Mapping):
        span, steps = _range(given, fractions), given.get("steps")
        if steps is None and sampled:
            return span
        if not isinstance(steps, int) or not 2 <= steps <= MOST_POINTS:
            raise StudyError(f"a range needs `steps`, from 2 to {MOST_POINTS:,}, unless `samples` draws from it")
        return tuple(dict.fromkeys(span.at(share) for share in np.linspace(0, 1, steps).tolist()))
    if not pd.api.types.is_list_like(given, allow_sets=False) or not (listed := list(given)):
        raise StudyError(f"give a list such as [1, 2], or {{ from = 1, to = 9, steps = 5 }}, not {given!r:.60}")
    values = tuple(UNSET if each is None else _as_typed(each) for each in listed)
    if (labels := pd.Index([shown(each) for each in values], dtype=object)).has_duplicates:
        raise StudyError(f"{labels[labels.duplicated()][0]} is listed twice")
    return values


def _as_typed(value: Any) -> Any:
    """A value from Python as a study file would hold it. Other objects could change without a saved point knowing."""
    if isinstance(value, np.datetime64):
        return pd.Timestamp(value).date()
    if isinstance(value, np.number | np.bool_ | np.str_):
        return value.item()
    if isinstance(value, str | int | float | dt.date):
        return value
    if isinstance(value, Mapping):
        return {str(key): _as_typed(each) for key, each in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray | pd.Index):
        return [_as_typed(each) for each in value]
    raise StudyError(f"a {type(value).__name__} cannot be swept: give numbers, text, dates, lists or dicts")


def _range(given: Mapping[str, Any], fractions: bool) -> Range:
    for key in given:
        if key not in RANGE_KEYS:
            raise StudyError(f"a range has no '{key}'; {nearest(key, RANGE_KEYS)}")
    ends: list[Any] = [given.get("from"), given.get("to")]
    if not all(is_number(end) for end in ends) or not -np.inf < ends[0] < ends[1] < np.inf:
        raise StudyError("a range needs two numbers, `from` and a larger `to`")
    log = given.get("log", False)
    if not isinstance(log, bool) or (log and ends[0] <= 0):
        raise StudyError("`log` is true or false, and a logarithmic range starts above zero")
    return Range(ends[0], ends[1], log, whole=not fractions and all(isinstance(end, int) for end in ends))


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def shown(value: Any) -> Any:
    """A value as a table's cell: a number as it is, and anything else as the text that a study would have."""
    if is_number(value) or isinstance(value, str):
        return value
    return value.isoformat() if isinstance(value, dt.date) else json.dumps(value, default=str, ensure_ascii=False)
