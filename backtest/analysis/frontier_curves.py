"""The frontiers of a set of assets, and tracking error against the number held."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from strategies import MinTrackingError, StrategyError, Window
from strategies.analysis import Estimate, Fit, SparseTracker, frontier_curvature, overfit
from strategies.core import Sample
from strategies.optimiser import Constraints, Quadratic, Row, minimise
from strategies.risk import sample_covariance, toward_diagonal

SHRINKAGE = 0.1
"""How far a singular covariance is shrunk toward its diagonal."""
BY_SIZE = ["max_assets", "holdings", "in_sample", "held_out", "predicted"]
_SIZES = (1, 2, 3, 5, 7, 10, 15, 20, 30, 50, 75, 100, 150)
_HELD_OUT_SHARE = 0.25
_SHARE_OF_EFFORT = 0.05


@dataclass(frozen=True, eq=False)
class Moments:
    """Per-bar moments of a set of assets. `tracking` is None without a benchmark."""

    mean: np.ndarray
    variance: np.ndarray
    tracking: np.ndarray | None
    shrinkage: float
    returns: np.ndarray
    index: np.ndarray
    """The benchmark's returns, or zeros."""

    @classmethod
    def of(cls, sample: Sample, members: np.ndarray) -> "Moments":
        """The sample's own, unless they offer a riskless long-short portfolio; then they are shrunk."""
        moments = cls._estimate(sample, members, 0.0)
        if len(members) >= len(sample.returns) or np.isnan(moments.curvature):
            return cls._estimate(sample, members, SHRINKAGE)
        return moments

    @classmethod
    def _estimate(cls, sample: Sample, members: np.ndarray, shrinkage: float) -> "Moments":
        returns = sample.returns[:, members]
        index = np.zeros(len(returns)) if sample.benchmark is None else sample.benchmark
        # Active returns are what is shrunk, so that the assets' likeness to the index is kept.
        joint = toward_diagonal(sample_covariance(np.column_stack([returns - index[:, None], index])), shrinkage)
        tracking = joint[:-1, :-1]
        cross = joint[:-1, -1]
        variance = tracking + cross + cross[:, None] + joint[-1, -1]
        return cls(
            returns.mean(axis=0), variance, None if sample.benchmark is None else tracking, shrinkage, returns, index
        )

    @property
    def curvature(self) -> float:
        return frontier_curvature(self.variance, self.mean)

    def curves(self, means: np.ndarray, periods: float) -> pd.DataFrame:
        """At each annual mean, the portfolios of least variance and of least tracking error, with shorts allowed."""
        frames = [self._curve("variance", self.variance, self.returns, means, periods)]
        if self.tracking is not None:
            frames.append(self._curve("tracking", self.tracking, self.returns - self.index[:, None], means, periods))
        return pd.concat(frames, ignore_index=True)

    def _curve(
        self, name: str, matrix: np.ndarray, fitted_to: np.ndarray, means: np.ndarray, periods: float
    ) -> pd.DataFrame:
        """The frontier that minimises `matrix`, which is the covariance of the returns `fitted_to`."""
        # Weights are linear in the target, so the two ends give the whole frontier.
        along = (means - means[0]) / (means[-1] - means[0])
        first = self._least(matrix, means[0] / periods)
        last = self._least(matrix, means[-1] / periods)
        weights = first + np.outer(along, last - first)

        start = self._left_out(matrix, fitted_to, first)
        end = self._left_out(matrix, fitted_to, last)
        columns = {
            "frontier": name,
            "mean": means,
            "volatility": _annual_risk(weights, self.variance, periods),
            "tracking_error": _annual_risk(weights, self.tracking, periods),
        }
        return pd.DataFrame(columns | self._predicted(start + np.outer(along, end - start), periods))

    def _left_out(self, matrix: np.ndarray, fitted_to: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The return of `weights` on each bar, had that bar been left out of their fit."""
        bars = np.full(len(fitted_to), (1 - self.shrinkage) / (len(fitted_to) - 1))
        estimate = Estimate(matrix, fitted_to, bars)
        free = np.ones(len(weights), bool)
        fit = Fit(estimate, weights, free, slope=matrix @ weights, tilted=True)
        return self.returns @ weights + overfit(fit)

    def _predicted(self, returns: np.ndarray, periods: float) -> dict[str, np.ndarray]:
        active = returns - (np.nan if self.tracking is None else self.index)
        series = {"predicted_volatility": returns, "predicted_tracking_error": active}
        return {column: each.std(axis=1, ddof=1) * np.sqrt(periods) for column, each in series.items()}

    def _least(self, matrix: np.ndarray, mean: float) -> np.ndarray:
        """The fully invested weights with this per-bar `mean` that minimise `matrix`."""
        size = len(matrix)
        rows = (Row(np.ones(size), 1.0, 1.0), Row(self.mean - mean, 0.0, 0.0))
        return minimise(
            Quadratic(matrix, np.zeros(size)), Constraints(np.full(size, -np.inf), np.full(size, np.inf), rows)
        )


def _annual_risk(weights: np.ndarray, matrix: np.ndarray | None, periods: float) -> np.ndarray | float:
    return np.nan if matrix is None else np.sqrt(np.sum(weights @ matrix * weights, axis=1).clip(0) * periods)


def least_tracking_error(strategy: SparseTracker, size: int) -> MinTrackingError:
    """The plain tracker of `size` assets, within `strategy`'s limits on weights and with its estimator."""
    shared = strategy.model_fields_set & MinTrackingError.model_fields.keys() - {"max_tracking_error", "calibrate"}
    keys = {key: getattr(strategy, key) for key in sorted(shared | {"long_only"})}
    return MinTrackingError(**keys | {"max_assets": size, "effort": strategy.effort * _SHARE_OF_EFFORT})


def tracking_by_size(strategy: SparseTracker, window: Window) -> pd.DataFrame:
    """For each K that the limits allow: the tracking error as fitted, on returns that it did not see, and forecast."""
    rows = []
    for size in _sizes(strategy, available=len(window.held)):
        try:
            tracker = least_tracking_error(strategy, size)
            target = tracker.decide(window)
        except StrategyError:
            continue  # The limits need more assets than this, or the window fewer.
        in_sample = window.sample.tracking_error(target.weights)
        predicted = target.diagnostics["predicted_tracking_error"]
        rows.append((size, np.count_nonzero(target.weights), in_sample, _held_out(tracker, window), predicted))
    return pd.DataFrame(rows, columns=BY_SIZE)


def _sizes(strategy: SparseTracker, available: int) -> list[int]:
    """The values of K to try: round numbers, the strategy's own, and all of a small universe."""
    sizes = set(_SIZES)
    if strategy.max_assets is not None:
        sizes.add(strategy.max_assets)
    if available < max(_SIZES):
        sizes.add(available)
    return sorted(size for size in sizes if size <= available)


def _held_out(tracker: MinTrackingError, window: Window) -> float:
    """The tracking error, on the end of the window, of weights fitted to the rest. NaN if either is too short."""
    cut = round(len(window.sample.returns) * (1 - _HELD_OUT_SHARE))
    early = replace(window, sample=_part(window.sample, slice(cut)))
    late = _part(window.sample, slice(cut, None))
    if len(late.returns) <= 2:
        return np.nan
    try:
        return late.tracking_error(tracker.decide(early).weights)
    except StrategyError:
        return np.nan


def _part(sample: Sample, bars: slice) -> Sample:
    return replace(
        sample,
        dates=sample.dates[bars],
        returns=sample.returns[bars],
        benchmark=sample.benchmark_returns()[bars],
        risk_free=sample.risk_free[bars],
        observed=None if sample.observed is None else sample.observed[bars],
        index_returns=None if sample.index_returns is None else sample.index_returns[bars],
    )
