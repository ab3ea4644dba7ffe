"""The record of whatever the engine does on its own."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd


class Kind(StrEnum):
    EXCLUDED = "excluded"
    DELISTED = "delisted"
    UNFILLED = "unfilled"
    BREACH = "breach"
    APPROXIMATION = "approximation"
    LATE_START = "late_start"
    CARRIED = "carried_forward"
    FAILED = "failed_decision"
    FALLBACK = "fallback"
    STALE = "stale_data"
    UNDATED_SHARES = "undated_shares"
    LIMIT_UNMET = "limit_unmet"
    HIGH_LEVERAGE = "high_leverage"
    BANKRUPT = "bankrupt"
    EMPTIED = "emptied"
    OVERDRAWN = "overdrawn"
    OFF_TARGET = "off_target"
    WAITING = "waiting"
    RESUMED = "resumed"
    STALE_EXIT = "stale_exit"
    UNUSED = "unused"
    COVERAGE = "coverage"
    CURRENCY = "currency"
    SPIN_OFF = "spin_off"
    FOR_FLOW = "for_flow"
    TAX_BASIS = "tax_basis"
    DOUBTFUL_KEY = "doubtful_key"
    SUSPECT_DATA = "suspect_data"
    OVER_BUDGET = "over_budget"


WARNINGS = (
    Kind.SUSPECT_DATA,
    Kind.OVER_BUDGET,
    Kind.FAILED,
    Kind.FALLBACK,
    Kind.STALE,
    Kind.UNDATED_SHARES,
    Kind.LIMIT_UNMET,
    Kind.HIGH_LEVERAGE,
    Kind.BANKRUPT,
    Kind.EMPTIED,
    Kind.OVERDRAWN,
    Kind.OFF_TARGET,
    Kind.STALE_EXIT,
    Kind.UNUSED,
    Kind.COVERAGE,
    Kind.CURRENCY,
    Kind.TAX_BASIS,
    Kind.DOUBTFUL_KEY,
)


class Event(NamedTuple):
    bar: int
    kind: str
    detail: str
    asset: str = ""


def day(date: np.datetime64 | pd.Timestamp) -> str:
    return pd.Timestamp(date).date().isoformat()
