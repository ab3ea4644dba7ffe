"""The history behind one decision date, as arrays that all strategies on that date share."""

from collections.abc import Callable, Hashable
from copy import copy
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from strategies.errors import StrategyError
from strategies.optimiser.forms import dense
from strategies.risk.estimators import CovarianceEstimator, Estimate
from strategies.scores.history import ScoreHistory

T = TypeVar("T")

_LEAST_MOVE = 1e-12
UNMOVING = "its return does not vary in the window, so its risk cannot be estimated"


def varies(returns: np.ndarray) -> np.ndarray:
    """Marks the columns that are not constant."""
    # The first and last returns settle it for nearly every asset. Reading them all takes a tenth of a short backtest.
    marks = np.abs(returns[0] - returns[-1]) > _LEAST_MOVE
    if not marks.all():
        marks[~marks] = np.ptp(returns[:, ~marks], axis=0) > _LEAST_MOVE
    return marks


@dataclass(frozen=True, eq=False)
class Sample:
    """T simple returns of N assets, ending on `date`.

    Assets are sorted by name, so the order of a user's columns cannot change a result. `rank` remembers that order
    for the tables that users see. Rates and returns are per bar.
    """

    date: pd.Timestamp
    dates: np.ndarray
    assets: pd.Index
    rank: np.ndarray
    returns: np.ndarray
    benchmark: np.ndarray | None
    risk_free: np.ndarray
    next_risk_free: float
    market_caps: np.ndarray | None
    groups: np.ndarray | None
    periods_per_year: float
    interval: float
    """The usual number of bars between two rebalances."""
    universe: "Sample | None" = None
    """The sample that this one is a subset of."""
    benchmark_weights: np.ndarray | None = None
    """The index's weights on `date`. They sum to 1 over the universe."""
    observed: np.ndarray | None = None
    """Marks the real returns, if some assets have too few for an estimate of their own. The others are 0."""
    scores: ScoreHistory | None = None
    """The scores of the whole universe, up to `date`."""
    index_returns: np.ndarray | None = field(default=None, kw_only=True)
    """What the index's weights of each date earned. Given after a large change, when today's would mislead."""
    _cache: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    def shared(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Compute something once for every strategy on this date. Callers must not change what they get."""
        if key not in self._cache:
            value = compute()
            if isinstance(value, np.ndarray):
                value.setflags(write=False)
            # If another thread was quicker, its value stands, so that every caller has the same object.
            self._cache.setdefault(key, value)
        return self._cache[key]

    @property
    def whole(self) -> "Sample":
        """The sample of every eligible asset, those that a strategy leaves out too."""
        return self.universe or self

    @property
    def places(self) -> np.ndarray:
        """Where these assets are in `whole`."""
        if self.universe is None:
            return np.arange(len(self.assets))
        return self.shared("places", lambda: self.whole.assets.get_indexer(self.assets))

    def part_of(self, whole: "Sample") -> "Sample":
        """These assets in another version of the universe's history."""
        keep = np.zeros(len(whole.assets), dtype=bool)
        keep[self.places] = True
        return whole.subset(keep)

    def subset(self, keep: np.ndarray) -> "Sample":
        """The sample of the assets marked in `keep`."""
        if keep.all():
            return self
        part = self.shared(("subset", keep.tobytes()), lambda: self._columns(keep))
        # What is kept must not point back, or each date's arrays would wait for the garbage collector.
        linked = copy(part)
        vars(linked).update(universe=self.whole)
        return linked

    def _columns(self, keep: np.ndarray) -> "Sample":
        def kept(by_asset: np.ndarray | None) -> np.ndarray | None:
            return None if by_asset is None else by_asset[..., keep]

        return replace(
            self,
            universe=None,
            assets=self.assets[keep],
            rank=self.rank[keep],
            returns=self.returns[:, keep],
            market_caps=kept(self.market_caps),
            groups=kept(self.groups),
            benchmark_weights=kept(self.benchmark_weights),
            observed=kept(self.observed),
        )

    def in_logs(self) -> "Sample":
        """The same sample in log returns, for estimation."""
        if self.universe is not None:
            return self.part_of(self.universe.in_logs())
        return self.shared(
            "logs",
            lambda: replace(
                self,
                returns=np.log1p(self.returns),
                benchmark=None if self.benchmark is None else np.log1p(self.benchmark),
                risk_free=np.log1p(self.risk_free),
                next_risk_free=float(np.log1p(self.next_risk_free)),
            ),
        )

    def moving(self) -> np.ndarray:
        """Marks the assets whose return varies. The others would pass for riskless."""
        return self.shared("moving", lambda: varies(self.returns))

    def benchmark_returns(self) -> np.ndarray:
        if self.benchmark is None:
            raise StrategyError("this needs a benchmark: name one with `benchmark`")
        return self.benchmark

    def mean(self) -> np.ndarray:
        return self.shared("mean", lambda: self.returns.mean(axis=0))

    def estimate(self, estimator: CovarianceEstimator, *, active: bool = False) -> Estimate:
        """The covariance of the returns or, if `active`, of each asset's return less the benchmark's."""

        def compute() -> Estimate:
            found = estimator.estimate(self.active_returns() if active else self.returns)
            if isinstance(found.matrix, np.ndarray):
                found.matrix.setflags(write=False)
            return found

        return self.shared(("estimate", estimator, active), compute)

    def active_returns(self) -> np.ndarray:
        return self.returns - self.benchmark_returns()[:, None]

    def covariance(self, estimator: CovarianceEstimator) -> np.ndarray:
        """The covariance Σ, as an array."""
        return dense(self.estimate(estimator).matrix)

    def joint_covariance(self, estimator: CovarianceEstimator) -> np.ndarray:
        """The covariance of the assets and, in the last row and column, the benchmark."""
        return self.shared(
            ("joint", estimator), lambda: estimator(np.column_stack([self.returns, self.benchmark_returns()]))
        )

    def cap_weights(self) -> np.ndarray:
        """Weights by market cap; an asset with no known cap gets none."""
        caps = np.zeros(len(self.assets)) if self.market_caps is None else np.nan_to_num(self.market_caps)
        if caps.sum() <= 0:
            raise StrategyError("no market cap is known on this date: import `shares` or `market-cap` that reach it")
        return caps / caps.sum()

    def index_weights(self) -> np.ndarray:
        """What active weights are measured from: the index's weights if they are given, and otherwise cap weights."""
        return self.cap_weights() if self.benchmark_weights is None else self.benchmark_weights

    def group_index_weight(self, group: str) -> float:
        """A group's share of the index, counting the assets that a strategy excludes too."""
        return float(self.whole.index_weights()[self.whole.groups == group].sum())

    def tracking_error(self, weights: np.ndarray, overfit: np.ndarray | float = 0.0) -> float:
        """The annual tracking error of constant `weights` over this sample, the rest being cash.

        `overfit` is added to each bar's return.
        """
        active = self.returns @ weights + (1 - weights.sum()) * self.risk_free - self.benchmark_returns() + overfit
        active -= active.mean()
        return float(np.sqrt(active @ active / (len(active) - 1) * self.periods_per_year))
