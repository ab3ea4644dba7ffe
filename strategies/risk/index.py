"""The index as weights: the history that today's published weights would have had, or the weights its returns imply."""

from dataclasses import dataclass, replace

import numpy as np

from strategies.optimiser import Constraints, Quadratic, Row, minimise
from strategies.risk.estimators import Estimate, shrunk
from strategies.risk.leave_one_out import Fit, overfit
from strategies.risk.sample import Sample

_REPLICA_SHRINKAGE = 0.02
_FEWEST_BARS = 12
# One or two peers would lend their own risk, not their group's.
_FEWEST_PEERS = 3


def implied_weights(active: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """The replica v: the long-only portfolio that tracks best under `active`, lightly shrunk; and its `overfit`."""
    estimate = shrunk(active, _REPLICA_SHRINKAGE)
    size = len(active.matrix)
    long_only = Constraints(np.zeros(size), np.full(size, np.inf), (Row(np.ones(size), 1.0, 1.0),))
    weights = minimise(Quadratic(estimate.matrix, np.zeros(size)), long_only)
    return weights, overfit(Fit(estimate, weights, weights > 0))


@dataclass(frozen=True, eq=False)
class IndexHistory:
    """A universe's history, made fit for measuring portfolios against today's index."""

    sample: Sample
    """Young assets have their peers' returns until their own begin. With index weights b, the benchmark is R·b."""
    unseen: np.ndarray
    """By asset, the variance of its own that those peers' returns lack."""
    gap: float
    """The variance of the benchmark series about the weights' return, mostly from constituents with no prices."""


def index_history(sample: Sample) -> IndexHistory:
    """The history of the whole universe that `sample` is part of."""
    whole = sample.whole

    def compute() -> IndexHistory:
        returns, unseen = _completed(whole)
        if whole.benchmark_weights is None:
            return IndexHistory(replace(whole, returns=returns), unseen, 0.0)
        completed = replace(whole, returns=returns, benchmark=returns @ whole.benchmark_weights)
        # The series has the young constituents' own risk, which is no part of the gap.
        gap = _gap(whole, returns, whole.benchmark_weights) - float(whole.benchmark_weights**2 @ unseen)
        return IndexHistory(completed, unseen, max(gap, 0.0))

    return whole.shared("index_history", compute)


def _completed(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The returns with each blank filled by the mean of the asset's group, or else of all; and what that leaves out."""
    unseen = np.zeros(len(sample.assets))
    observed = sample.observed
    if observed is None:
        return sample.returns, unseen

    returns = sample.returns.copy()
    mature = observed.all(axis=0)
    groups = np.full(len(unseen), "") if sample.groups is None else sample.groups
    for group in set(groups[~mature]):
        young = ~mature & (groups == group)
        peers = mature & (groups == group)
        if not group or peers.sum() < _FEWEST_PEERS:
            peers = mature if mature.sum() > 1 else np.ones_like(mature)
        others = sample.returns[:, peers]
        typical = others.mean(axis=1, keepdims=True)
        returns[:, young] = np.where(observed[:, young], returns[:, young], typical)
        unseen[young] = (1 - observed[:, young].mean(axis=0)) * np.median((others - typical).var(axis=0))
    return returns, unseen


def _gap(sample: Sample, returns: np.ndarray, weights: np.ndarray) -> float:
    """The variance of the benchmark series about the return of the index's weights.

    It is measured over the last quarter only, as the index had other members before.
    """
    if sample.benchmark is None:
        return 0.0
    recent = slice(-max(round(sample.periods_per_year / 4), _FEWEST_BARS), None)
    returns = returns[recent]
    series = sample.benchmark[recent]

    # What today's holdings were worth at the start of each bar.
    growth_since = np.cumprod(np.maximum(1 + returns[::-1], 1e-6), axis=0)[::-1]
    earlier = weights / growth_since
    drifting = (earlier * returns).sum(axis=1) / earlier.sum(axis=1)
    # Most indices drift with prices, but some are reset to their weights.
    candidates = [drifting, returns @ weights]
    if sample.index_returns is not None:
        candidates.append(sample.index_returns[recent])
    return float(min(np.var(candidate - series) for candidate in candidates))
