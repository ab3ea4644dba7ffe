"""A signal's forecast tracking error before and after its orders, and where it comes from."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from backtest.engine.decision import Decision, Position
from backtest.engine.plan import History
from backtest.engine.triggers import widened
from backtest.live.signals.blotter import Blotter
from backtest.live.signals.real import RealAccount
from backtest.live.signals.simulated import SimulatedAccount
from strategies.core import Sample, ScoreRecord
from strategies.risk import RiskParts, forecast_tracking_error, with_active_holdings

NO_GROUP = "(no group)"
OTHERS = "(others)"
_CASH = "(cash)"
_LEFT_ALONE = "(left alone)"
_NOT_FROM_SCORES = "(not from scores)"
_NEGLIGIBLE = 1e-12


@dataclass(frozen=True, eq=False)
class Split:
    """A tracking error in named parts. Each array has a row for before the orders, and one for after."""

    names: np.ndarray
    parts: np.ndarray
    active: np.ndarray
    """The weight, or for a score the exposure, less the index's. NaN where that is not known."""

    def with_row(self, name: str, parts: np.ndarray) -> "Split":
        """The split with one more part, unless that is nothing."""
        if np.abs(parts).max() < _NEGLIGIBLE:
            return self
        unknown = np.full(2, np.nan)
        return Split(
            np.append(self.names, name), np.column_stack([self.parts, parts]), np.column_stack([self.active, unknown])
        )

    def largest(self, most: int | None = None) -> "Split":
        """The parts by size. With `most`, only so many of the largest before and after are kept apart."""
        sizes = np.abs(self.parts)
        order = np.argsort(-sizes.max(axis=0), kind="stable")
        ranks = np.argsort(-sizes, axis=1).argsort(axis=1).min(axis=0)
        is_shown = np.isin(order, np.argsort(ranks, kind="stable")[:most])
        shown = order[is_shown]
        largest = Split(self.names[shown], self.parts[:, shown], self.active[:, shown])
        return largest.with_row(OTHERS, self.parts[:, order[~is_shown]].sum(axis=1))

    def columns(self, label: str) -> dict[str, np.ndarray]:
        return {
            label: self.names,
            "active_before": self.active[0],
            "active_after": self.active[1],
            "before": self.parts[0],
            "after": self.parts[1],
        }

    def rows(self, label: str) -> list[dict[str, Any]]:
        columns = {name: column.tolist() for name, column in self.columns(label).items()}
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


_NO_SPLIT = Split(np.empty(0, dtype=object), np.empty((2, 0)), np.empty((2, 0)))


@dataclass(frozen=True, eq=False)
class Risk:
    """The annual tracking error to expect `before` and `after` a signal's orders; NaN without a benchmark.

    The tables `by_holding`, `by_group` and `by_score` each have parts, `before` and `after`, that add up to those
    figures. `active_before` and `active_after` are weights, or exposures to a score, less the index's.
    """

    before: float = np.nan
    after: float = np.nan
    splits: Mapping[str, Split] = field(default_factory=dict)
    """By what each one's rows are: "asset", "group" or "score"."""

    @property
    def by_holding(self) -> pd.DataFrame:
        return self.table("asset")

    @property
    def by_group(self) -> pd.DataFrame:
        return self.table("group")

    @property
    def by_score(self) -> pd.DataFrame:
        return self.table("score")

    def table(self, label: str, most: int | None = None) -> pd.DataFrame:
        return pd.DataFrame(self.splits.get(label, _NO_SPLIT).largest(most).columns(label))

    def to_dict(self, most_holdings: int | None = None) -> dict[str, Any]:
        def rows(label: str, most: int | None = None) -> list[dict[str, Any]]:
            return self.splits[label].largest(most).rows(label) if label in self.splits else []

        return {
            "before": self.before,
            "after": self.after,
            "by_holding": rows("asset", most_holdings),
            "by_group": rows("group"),
            "by_score": rows("score"),
        }


def measure_risk(
    model: SimulatedAccount, real: RealAccount | None, bar: int, blotter: Blotter, decision: Decision
) -> Risk:
    """The risk of the whole account, with what the strategy leaves alone."""
    own = (real or model).history(bar, blotter.position.held)
    if own[1].benchmark is None or len(own[1].returns) < 2 or blotter.value <= 0:
        return Risk()

    positions = (blotter.before, blotter.after)
    shown, sample = _covering(model, own, bar, (blotter.position.held != 0) | (blotter.trades != 0))
    weights = np.array([_weights(position)[shown] for position in positions])
    totals = np.empty(2)
    managed = np.empty(2)
    for row, position in enumerate(positions):
        history = (shown, sample) if position.held[~own[0]].any() else own
        totals[row], managed[row] = _forecasts(history, bar, position, decision, real)
    parts = [RiskParts.of(sample, row, forecast) for row, forecast in zip(weights, managed, strict=True)]

    by_holding = np.array([each.by_holding for each in parts])
    active = np.full(weights.shape, np.nan) if sample.benchmark_weights is None else weights - sample.benchmark_weights
    splits = {"asset": _by_asset(sample, by_holding, active)}
    if sample.groups is not None:
        splits["group"] = _by_group(sample, by_holding, active)
    for label, split in splits.items():
        splits[label] = split.with_row(_CASH, managed - by_holding.sum(axis=1)).with_row(_LEFT_ALONE, totals - managed)
    if decision.scores is not None and decision.eligible is not None:
        by_score = _by_score(decision.scores, decision.eligible, shown, parts, weights)
        splits["score"] = by_score.with_row(_NOT_FROM_SCORES, totals - by_score.parts.sum(axis=1))
    return Risk(float(totals[0]), float(totals[1]), splits)


def _weights(position: Position) -> np.ndarray:
    value = position.cash + position.held.sum()
    return position.held / value if value > 0 else np.zeros(len(position.held))


def _covering(model: SimulatedAccount, own: History, bar: int, involved: np.ndarray) -> History:
    """The strategy's own history if it has all that is `involved` or in the index; or else that of every asset."""
    eligible, sample = own
    index = model.plan.index if sample.benchmark_weights is not None else None
    needed = involved if index is None else involved | (index.aimed_at(bar) > 0)
    if not needed[~eligible].any():
        return own
    whole = model.whole_market(bar, index)
    return own if eligible[~whole[0]].any() else whole


def _forecasts(
    history: History, bar: int, position: Position, decision: Decision, real: RealAccount | None
) -> tuple[float, float]:
    """The forecast for the whole account, and what it would be if the holdings that are left alone were the index."""
    shown, sample = history
    target = None
    if decision.eligible is not None and not (decision.eligible & ~shown).any():
        target = widened(decision.target, decision.eligible, shown)
    value = position.cash + position.held.sum()
    weights = _weights(position)[shown]
    forecast = float(forecast_tracking_error(sample, weights, target))

    active = real.left_alone.active_returns(sample, bar, value) if real and value > 0 else None
    if real is None or active is None:
        return forecast, forecast
    managed_share = value / (value + real.left_alone.value)
    return with_active_holdings(sample, weights, forecast, active) * managed_share, forecast * managed_share


def _by_asset(sample: Sample, parts: np.ndarray, active: np.ndarray) -> Split:
    matters = (parts != 0).any(axis=0)
    names = sample.shared("names", lambda: sample.assets.to_numpy(dtype=object))
    return Split(names[matters], parts[:, matters], active[:, matters])


def _by_group(sample: Sample, parts: np.ndarray, active: np.ndarray) -> Split:
    def membership() -> tuple[np.ndarray, np.ndarray]:
        names, places = np.unique(np.asarray(sample.groups), return_inverse=True)
        return np.where(names == "", NO_GROUP, names), np.eye(len(names))[places]

    names, members = sample.shared("membership_of_groups", membership)
    return Split(names, parts @ members, active @ members)


def _by_score(
    record: ScoreRecord, eligible: np.ndarray, shown: np.ndarray, parts: list[RiskParts], weights: np.ndarray
) -> Split:
    def over_shown(by_eligible: np.ndarray) -> np.ndarray:
        spread = np.zeros(len(eligible))
        spread[eligible] = np.nan_to_num(by_eligible)
        return spread[shown]

    scores = {name: over_shown(score) for name, score in record.standardised.items()}
    active = weights - over_shown(record.index_weights)
    by_score = [list(each.by_score(scores, row).values()) for each, row in zip(parts, active, strict=True)]
    exposures = active @ np.column_stack(list(scores.values()))
    return Split(np.array(list(scores), dtype=object), np.array(by_score), exposures)
