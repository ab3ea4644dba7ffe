"""The record of whatever the engine does on its own."""

from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from data_store.core import Finding, Severity


class Kind(StrEnum):
    """The kinds of event. Each value is a stable code, which the manual lists."""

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
    SPLIT = "split"
    SPIN_OFF = "spin_off"
    MERGER = "merger"
    RENAMED = "renamed"
    DOUBTFUL_ACTION = "doubtful_action"
    FOR_FLOW = "for_flow"
    TAX_BASIS = "tax_basis"
    DOUBTFUL_KEY = "doubtful_key"
    SUSPECT_DATA = "suspect_data"
    OVER_BUDGET = "over_budget"
    NO_VOLUMES = "no_volumes"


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
    Kind.DOUBTFUL_ACTION,
    Kind.NO_VOLUMES,
)
"""The kinds that may make a result wrong. The others are notes."""


class Event(NamedTuple):
    """One thing that the engine or a strategy did or assumed, on one bar."""

    bar: int
    kind: str
    detail: str
    asset: str = ""
    code: str = ""
    """Tells apart the several things that events of one kind may say. Empty where the kind is enough."""

    @property
    def is_warning(self) -> bool:
        return self.kind in WARNINGS

    def finding(self) -> Finding:
        """The event as a finding, whose code is the kind and whose subject is the asset."""
        severity = Severity.WARNING if self.is_warning else Severity.NOTE
        return Finding(self.kind, severity, self.detail, self.asset)


def day(date: np.datetime64 | pd.Timestamp) -> str:
    """A date as messages show it, such as 2020-12-31."""
    return pd.Timestamp(date).date().isoformat()
