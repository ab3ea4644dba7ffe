"""Rebalancing when weights drift past a band, or tracking error past a limit."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from backtest.engine.plan import History, Plan
from backtest.ledger.ledger import Ledger
from backtest.market.index_weights import IndexWeights
from strategies.core import Sample, Target
from strategies.risk import forecast_tracking_error

_FIRST_LOOK = 32
"""How many bars ahead the search for a breach looks at first."""
LIMIT_TOLERANCE = 1e-6
"""Tracking error must pass the limit by more than this. A strategy with the same budget meets it only to rounding."""


class Breach(NamedTuple):
    """A bar on which the band or the limit is passed, and how."""

    bar: int
    detail: str


@dataclass(frozen=True, eq=False)
class Trigger:
    """What an account is measured against until its next rebalance."""

    plan: Plan
    decided: int
    """The bar of the last decision."""
    reference: np.ndarray
    """The weights that the last rebalance left."""
    eligible: np.ndarray
    sample: Sample
    """The last decision's window, on which tracking error is estimated."""
    target: Target | None = None
    """That decision, if the limit applies to the forecast that allows for its fit."""
    index: IndexWeights | None = None
    _wider: dict[bytes, History] = field(default_factory=dict)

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
        breached = errors > limit + LIMIT_TOLERANCE
        if not breached.any():
            return None
        row = int(breached.argmax())
        return Breach(first + row, f"tracking error is {errors[row]:.2%}, past the {limit:.2%} limit")

    def tracking_errors(self, weights: np.ndarray, bars: np.ndarray) -> np.ndarray:
        """The ex-ante annual tracking error of each row of `weights`, held on its bar."""
        if self.index is not None:
            return self._against_index(self.index, weights, bars)
        sample = self.sample
        held = weights[:, self.eligible]
        if self.target is not None:
            return forecast_tracking_error(sample, held, self.target)
        returns = held @ sample.returns.T + np.outer(1 - held.sum(axis=1), sample.risk_free)
        active = returns - sample.benchmark_returns()
        return active.std(axis=1, ddof=1) * np.sqrt(sample.periods_per_year)

    def _against_index(self, index: IndexWeights, weights: np.ndarray, bars: np.ndarray) -> np.ndarray:
        """The forecasts against each bar's own index. What has joined it since the decision is added to the window."""
        index_weights = index.aimed_at(bars)
        has_joined = (index_weights > 0) & (index.aimed_at(self.decided) == 0)
        added = (has_joined | (weights != 0)) & ~self.eligible
        rows_by_added: dict[bytes, list[int]] = {}
        for row, marks in enumerate(added):
            rows_by_added.setdefault(marks.tobytes(), []).append(row)

        errors = np.empty(len(bars))
        for rows in rows_by_added.values():
            shown, sample = self._history_with(added[rows[0]])
            target = widened(self.target, self.eligible, shown)
            in_index = index_weights[rows][:, shown]
            in_index /= in_index.sum(axis=1, keepdims=True)
            errors[rows] = forecast_tracking_error(sample, weights[rows][:, shown], target, in_index)
        return errors

    def _history_with(self, added: np.ndarray) -> History:
        if not added.any():
            return self.eligible, self.sample
        key = added.tobytes()
        if key not in self._wider:
            self._wider.clear()  # Each is a whole window of returns.
            self._wider[key] = self.plan.risk_history(self.index, self.decided, self.eligible | added)
        return self._wider[key]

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


def widened(target: Target | None, eligible: np.ndarray, shown: np.ndarray) -> Target | None:
    """A target over the `eligible` assets as one over the `shown`, which include them."""
    if target is None:
        return None
    weights = np.zeros(len(eligible))
    weights[eligible] = target.weights
    return Target(weights[shown], target.diagnostics)
