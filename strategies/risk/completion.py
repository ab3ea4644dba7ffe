"""Completion: what the rest of an account should track, where some of its holdings are left alone."""

from dataclasses import replace

import numpy as np

from strategies.optimiser import Constraints, Quadratic, Row, minimise
from strategies.optimiser.forms import in_form
from strategies.risk.index import index_history
from strategies.risk.sample import Sample


def completing(sample: Sample, active: np.ndarray) -> Sample:
    """The sample whose index offsets the holdings that are left alone, so that the whole account tracks the true one.

    `active` is what those holdings gain on the benchmark in each bar, as a share of the rest's value. A fund that
    follows the index changes nothing, and one of a single sector takes weight from that sector.
    """
    benchmark = sample.benchmark_returns() - active
    index = sample.benchmark_weights
    if index is None:
        return replace(sample, benchmark=benchmark)

    weights = np.zeros(len(index))
    members = index > 0
    weights[members] = _offsetting(index_history(sample).sample.returns[:, members], index[members], active)
    return replace(sample, benchmark=benchmark, benchmark_weights=weights)


def _offsetting(returns: np.ndarray, index: np.ndarray, active: np.ndarray) -> np.ndarray:
    """The long-only weights w of least Var(R·(w − b) + a) + κ·Σ (w − b)²/b, where b is the index.

    The second term keeps w from fitting the window's noise, and spreads a tilt pro rata. For a constituent of mean
    weight, κ/b is the median variance of an asset against the index.
    """
    root = np.sqrt(len(returns) - 1)
    deviations = returns - (returns @ index)[:, None]
    deviations = (deviations - deviations.mean(axis=0)) / root
    kappa = max(float(np.median(np.sum(deviations**2, axis=0))), 1e-12) / len(index)

    # The index's own deviations are zero, and Σ w = 1 makes the penalty κ·Σ w²/b less a constant.
    objective = Quadratic(in_form(deviations.T, kappa / index), -deviations.T @ (active - active.mean()) / root)
    size = len(index)
    return minimise(objective, Constraints(np.zeros(size), np.full(size, np.inf), (Row(np.ones(size), 1.0, 1.0),)))


def with_active_holdings(sample: Sample, weights: np.ndarray, tracking_error: float, active: np.ndarray) -> float:
    """The annual tracking error of `weights`, which have `tracking_error` alone, beside holdings that are left alone.

    Like `active`, it is measured as a share of the rest's value.
    """
    history = index_history(sample).sample
    own = history.returns @ weights + (1 - weights.sum()) * history.risk_free - history.benchmark_returns()
    added = np.var(own + active, ddof=1) - np.var(own, ddof=1)
    return float(np.sqrt(max(tracking_error**2 + added * sample.periods_per_year, 0.0)))
