"""The tracking error to expect of any weights: a target, drifted holdings, or a list of rounded orders."""

from collections.abc import Mapping
from typing import Protocol

import numpy as np

from strategies.risk.index import index_history
from strategies.risk.sample import Sample

PREDICTED = "predicted_tracking_error"


class Chosen(Protocol):
    """What a forecast reads of a strategy's `Target`."""

    @property
    def weights(self) -> np.ndarray: ...

    @property
    def diagnostics(self) -> Mapping[str, float]: ...


def forecast_tracking_error(
    sample: Sample, weights: np.ndarray, target: Chosen | None = None, benchmark_weights: np.ndarray | None = None
) -> np.ndarray:
    """The annual tracking error to expect of each row of `weights` over `sample.assets`, the rest being cash.

    `target` is what a strategy decided on this sample. Its diagnostics say by how much the window flatters it. Other
    weights get that allowance as far as they share its bets, so at the target this is its `predicted_tracking_error`.
    `benchmark_weights` are the index's on each row's date, where that is later than the sample's.
    """
    variance = window_variance(sample, weights, benchmark_weights=benchmark_weights)
    if target is not None and PREDICTED in target.diagnostics:
        allowance = target.diagnostics[PREDICTED] ** 2 - window_variance(sample, target.weights)
        variance = variance + allowance * _likeness(weights, target.weights, sample, benchmark_weights)
    return np.sqrt(np.maximum(variance, 0))


def window_variance(
    sample: Sample,
    weights: np.ndarray,
    overfit: np.ndarray | float = 0.0,
    benchmark_weights: np.ndarray | None = None,
) -> np.ndarray:
    """The annual tracking variance of constant weights over the window, with `overfit` added to each bar's return."""
    history = index_history(sample)
    whole = history.sample
    positions = np.zeros((*weights.shape[:-1], len(whole.assets)))
    positions[..., sample.places] = weights

    # The index is taken off as its weights if they are known, and otherwise as its returns.
    cash = 1 - positions.sum(axis=-1)
    returns = np.multiply.outer(cash, whole.risk_free) + overfit
    if whole.benchmark_weights is None:
        returns -= whole.benchmark_returns()
    else:
        positions -= whole.benchmark_weights if benchmark_weights is None else benchmark_weights
    returns = returns + positions @ whole.returns.T

    variance = returns.var(axis=-1, ddof=1) + positions**2 @ history.unseen + history.gap
    return variance * sample.periods_per_year


def _likeness(weights: np.ndarray, target: np.ndarray, sample: Sample, index: np.ndarray | None) -> np.ndarray | float:
    """From 0 to 1, how much of the target's departure from neutral weights each row has."""
    if sample.benchmark_weights is None:
        bets = target - target.mean()
        others = weights
    else:
        bets = target - sample.benchmark_weights
        others = weights - (sample.benchmark_weights if index is None else index)
    if bets @ bets <= 1e-18:
        return 1.0
    return np.clip(others @ bets / (bets @ bets), 0, 1)
