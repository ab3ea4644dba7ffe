"""Backtest portfolio rules on price history, and say what to trade."""

import importlib
from typing import TYPE_CHECKING, Any

from backtest.errors import AuditError, StaleDataError, StudyError

if TYPE_CHECKING:
    from backtest.analysis.estimation_risk import estimation_risk
    from backtest.analysis.frontier import frontier
    from backtest.api import run
    from backtest.live.accounts.account_book import book
    from backtest.live.accounts.fills import record_fills
    from backtest.live.accounts.statements.api import statement
    from backtest.live.signals.by_hand import signal
    from backtest.live.signals.proposal import propose
    from backtest.live.signals.rebalance import rebalance
    from backtest.results.result import Result, load
    from backtest.sweeps.api import sweep

# Loaded on first use, so that `backtest --help` does not wait for pandas.
_HOMES = {
    "Result": "backtest.results.result",
    "book": "backtest.live.accounts.account_book",
    "estimation_risk": "backtest.analysis.estimation_risk",
    "frontier": "backtest.analysis.frontier",
    "load": "backtest.results.result",
    "propose": "backtest.live.signals.proposal",
    "rebalance": "backtest.live.signals.rebalance",
    "record_fills": "backtest.live.accounts.fills",
    "run": "backtest.api",
    "signal": "backtest.live.signals.by_hand",
    "statement": "backtest.live.accounts.statements.api",
    "sweep": "backtest.sweeps.api",
}

__all__ = [
    "AuditError",
    "Result",
    "StaleDataError",
    "StudyError",
    "book",
    "estimation_risk",
    "frontier",
    "load",
    "propose",
    "rebalance",
    "record_fills",
    "run",
    "signal",
    "statement",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'backtest' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
