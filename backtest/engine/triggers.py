"""Rebalancing when weights drift past a band, or tracking error past a limit."""

from dataclasses import dataclass

import numpy as np

from backtest.engine.plan import Plan
from backtest.ledger.ledger import Ledger
from backtest.market.index_weights import IndexWeights
from strategies.core import Sample, Target
from strategies.risk import forecast_tracking_error

_FIRST_LOOK = 32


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

    def breach(self, weights: np.ndarray, first: int) -> tuple[int, str] | None:
        """The first row of `weights`, by bar from `first`, that breaches the band or the limit, and how."""
        schedule, found = self.plan.settings.schedule, []
        if schedule.drift_band is not None:
            drift = np.abs(weights - self.reference)
            for row in np.flatnonzero(drift.max(axis=1) > schedule.drift_band)[:1].tolist():
                asset = self.plan.market.panel.assets[drift[row].argmax()]
                found.append(
                    (row, f"'{asset}' drifted by {drift[row].max():.2%}, past the {schedule.drift_band:.2%} band")
                )
        if schedule.tracking_limit is not None:
            errors = self.tracking_errors(weights, first + np.arange(len(weights)))
            for row in np.flatnonzero(errors > schedule.tracking_limit)[:1].tolist():
                found.append(
                    (row, f"tracking error is {errors[row]:.2%}, past the {schedule.tracking_limit:.2%} limit")
                )
        return min(found, default=None)

    def tracking_errors(self, weights: np.ndarray, bars: np.ndarray) -> np.ndarray:
        sample, held = self.sample, weights[:, self.eligible]
        if self.index is not None:
            index = self.index.on(bars)[:, self.eligible]
            return forecast_tracking_error(sample, held, self.target, index / index.sum(axis=1, keepdims=True))
        if self.target is not None:
            return forecast_tracking_error(sample, held, self.target)
        active = held @ sample.returns.T + np.outer(1 - held.sum(axis=1), sample.risk_free) - sample.benchmark_returns()
        return active.std(axis=1, ddof=1) * np.sqrt(sample.periods_per_year)

    def next_breach(self, ledger: Ledger, first: int, last: int) -> tuple[int, str] | None:
        """The first breach from bar `first` to `last` if the ledger is left alone. It looks twice as far each time."""
        look = _FIRST_LOOK
        while first <= last:
            until = min(first + look, last)
            values = ledger.project(until).columns["value"][first - ledger.bar - 1 :]
            solvent = len(values) if values.min() > 0 else int((values <= 0).argmax())
            if solvent and (
                found := self.breach(
                    ledger.units * ledger.prices[first : first + solvent] / values[:solvent, None], first
                )
            ):
                return first + found[0], found[1]
            if solvent < len(values):
                break
            first, look = until + 1, 2 * look
        return None
