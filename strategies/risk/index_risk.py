"""The factor model of a sample against its index."""

import numpy as np

from strategies.errors import StrategyError
from strategies.risk.estimators import CovarianceEstimator, calm_weights, decay_weights
from strategies.risk.factors import FactorModel, principal_components
from strategies.risk.index import implied_weights, index_history
from strategies.risk.sample import Sample

USUAL_AVERSION = 200.0
"""γ: what annual tracking variance is usually worth, against tax and costs as shares of value."""

_FACTORS = 50
_TOWARD_MEDIAN = 0.2


def factor_model(sample: Sample, factors: int | None = None, half_life: float | None = None) -> FactorModel:
    """The risk of `sample`'s assets against its index weights or, without them, its benchmark. Computed once a date.

    It has the index and up to `factors` (50) statistical factors. `half_life` is by default half the window.
    """
    whole = sample.whole
    if len(whole.returns) < 2:
        raise StrategyError("a risk model needs at least 2 returns: lengthen `window`")
    count = factors or _FACTORS
    memory = half_life or len(whole.returns) / 2
    model = whole.shared(("factor_model", count, memory), lambda: _fit(whole, count, memory))
    return model if whole is sample else model.subset(sample.places)


def factor_covariance(sample: Sample) -> tuple[np.ndarray, np.ndarray]:
    """The loadings and the specific variances of `factor_model`, a bar, where the index's weights are not needed.

    Without a benchmark, the assets' mean return stands in for the index.
    """
    whole = sample.whole
    if whole.benchmark_weights is not None:
        model = factor_model(sample)
        return model.loadings, model.specific

    def fit() -> tuple[np.ndarray, np.ndarray]:
        history = index_history(whole)
        returns = history.sample.returns
        index = returns.mean(axis=1) if whole.benchmark is None else whole.benchmark
        loadings, specific, _ = _factors(returns, index, history.unseen, _FACTORS, len(returns) / 2)
        return loadings, specific

    loadings, specific = whole.shared("factor_covariance", fit)
    return loadings[sample.places], specific[sample.places]


def _fit(whole: Sample, factors: int, half_life: float) -> FactorModel:
    history = index_history(whole)
    sample = history.sample
    loadings, specific, bars = _factors(sample.returns, sample.benchmark_returns(), history.unseen, factors, half_life)
    if sample.benchmark_weights is not None:
        return FactorModel(loadings, specific, sample.benchmark_weights, sample.benchmark_weights @ loadings, bars=bars)

    usable = sample.moving() & (history.unseen == 0)
    if not usable.any():
        raise StrategyError("no asset has a full window of returns that vary, so the index's weights cannot be implied")
    weights = np.zeros(len(usable))
    weights[usable], unspanned = _replica(sample.subset(usable))
    return FactorModel(loadings, specific, weights, weights @ loadings, unspanned, bars)


def _factors(
    returns: np.ndarray, index: np.ndarray, unseen: np.ndarray, count: int, half_life: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The loadings, the specific variances, and the weights of the bars behind them.

    The factors are the index, and the principal components of the standardised residuals.
    """
    recent = decay_weights(len(returns), half_life)
    residuals = returns - recent @ returns
    market = index - recent @ index
    market /= np.sqrt(recent @ market**2) or 1.0
    on_index = (recent * market) @ residuals
    residuals -= np.outer(market, on_index)

    bars = calm_weights(residuals, recent)
    residuals *= np.sqrt(bars)[:, None]
    variances = np.einsum("ti,ti->i", residuals, residuals) + unseen
    scales = np.sqrt(np.maximum(variances, 1e-8 * variances.mean() or 1e-30))
    count = min(count, min(returns.shape) // 4)
    residuals /= scales
    components = principal_components(residuals, count + 1)

    # The first component left out shows what noise alone gives, and each of the others counts for its excess over that.
    strengths = np.sum(components**2, axis=0)
    kept = np.sqrt(np.maximum(strengths[:-1] - strengths[-1], 0) / np.maximum(strengths[:-1], 1e-30))
    loadings = components[:, :-1] * kept * scales[:, None]

    specific = np.maximum(variances - np.sum(loadings**2, axis=1), 0)
    specific += _TOWARD_MEDIAN * (np.median(specific) - specific)
    return np.column_stack([on_index, loadings]), specific, bars


def _replica(sample: Sample) -> tuple[np.ndarray, float]:
    """The weights that the benchmark's returns imply, and the variance by which they will miss it."""
    estimate = sample.estimate(CovarianceEstimator(), active=True)
    weights, missed = implied_weights(estimate)
    return weights, float(np.var(estimate.returns @ weights + missed, ddof=1))
