"""Rebalancing when weights drift past a band, or tracking error past a limit."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from backtest.engine.plan import Plan
from backtest.ledger.ledger import Ledger
from backtest.market.index_weights import IndexWeights
from strategies.core import Sample, Target
from strategies.risk import forecast_tracking_error

_FIRST_LOOK = 32
"""How many bars ahead the search for a breach looks at first."""


class Breach(NamedTuple):
    """A bar on which the band or the limit is passed, and how."""

    bar: int
    detail: str


@dataclass(frozen=True, eq=False)
class Trigger:
    """What an account is measured against until its next rebalance."""

    plan: Plan
    reference: np.ndarray
    """The weights that the last rebalance left."""
    eligible: np.ndarray
    sample: Sample
    """The last decision's window, on which tracking error is estimated."""
    target: Target | None = None
    """That decision, if the limit applies to the forecast that allows for its fit."""
    index: IndexWeights | None = None

    def breach(self, weights: np.ndarray, first: int) -> Breach | None:
        """The first breach of the band or the limit. `weights` has a row for each bar from `first` on."""
        found = (self._band_breach(weights, first), self._limit_breach(weights, first))
        return min((breach for breach in found if breach is not None), default=None)

    def _band_breach(self, weights: np.ndarray, first: int) -> Breach | None:
        band = self.plan.settings.schedule.drift_band
        if band is None:
            return None
        drift = np.abs(weights - self.reference)
        breached = drift.max(axis=1) > band
        if not breached.any():
            return None
        row = int(breached.argmax())
        asset = self.plan.market.panel.assets[drift[row].argmax()]
        return Breach(first + row, f"'{asset}' drifted by {drift[row].max():.2%}, past the {band:.2%} band")

    def _limit_breach(self, weights: np.ndarray, first: int) -> Breach | None:
        limit = self.plan.settings.schedule.tracking_limit
        if limit is None:
            return None
        errors = self.tracking_errors(weights, first + np.arange(len(weights)))
        breached = errors > limit
        if not breached.any():
            return None
        row = int(breached.argmax())
        return Breach(first + row, f"tracking error is {errors[row]:.2%}, past the {limit:.2%} limit")

    def tracking_errors(self, weights: np.ndarray, bars: np.ndarray) -> np.ndarray:
        """The ex-ante annual tracking error of each row of `weights`, held on its bar."""
        sample = self.sample
        held = weights[:, self.eligible]
        if self.index is not None:
            index = self.index.on(bars)[:, self.eligible]
            return forecast_tracking_error(sample, held, self.target, index / index.sum(axis=1, keepdims=True))
        if self.target is not None:
            return forecast_tracking_error(sample, held, self.target)
        returns = held @ sample.returns.T + np.outer(1 - held.sum(axis=1), sample.risk_free)
        active = returns - sample.benchmark_returns()
        return active.std(axis=1, ddof=1) * np.sqrt(sample.periods_per_year)

    def next_breach(self, ledger: Ledger, first: int, last: int) -> Breach | None:
        """The first breach from bar `first` to `last` if the ledger is left alone. It looks twice as far each time."""
        look = _FIRST_LOOK
        while first <= last:
            until = min(first + look, last)
            values = ledger.project(until).columns["value"][first - ledger.bar - 1 :]
            is_ruined = values.min() <= 0
            if is_ruined:
                values = values[: (values <= 0).argmax()]

            breach = None
            if len(values):
                held = ledger.units * ledger.prices[first : first + len(values)]
                breach = self.breach(held / values[:, None], first)
            if breach or is_ruined:
                return breach
            first = until + 1
            look *= 2
        return None
