"""The deflated Sharpe ratio (Bailey and López de Prado 2014). Ratios here are per bar, not annual."""

import math
from statistics import NormalDist

import numpy as np

_NORMAL = NormalDist()


def expected_maximum(variance: float, trials: int) -> float:
    """SR₀, the best Sharpe ratio to expect of N trials that have no skill.

    SR₀ = √V·((1 − γ)·Φ⁻¹(1 − 1/N) + γ·Φ⁻¹(1 − 1/(N·e))), with V the variance of the trials' ratios and γ Euler's
    constant. Trials that resemble each other have a small V, which is how their likeness counts.
    """
    if trials < 2:
        return 0.0
    near = _NORMAL.inv_cdf(1 - 1 / trials)
    far = _NORMAL.inv_cdf(1 - 1 / (trials * math.e))
    return math.sqrt(variance) * ((1 - np.euler_gamma) * near + np.euler_gamma * far)


def probability_above(sharpe: float, hurdle: float, bars: int, skewness: float, kurtosis: float) -> float:
    """The confidence that the true ratio is above `hurdle`; with SR₀ as the hurdle, the deflated Sharpe ratio.

    Φ((SR − SR₀)·√(T − 1) / √(1 − γ₃·SR + (γ₄ − 1)/4·SR²)), where the kurtosis γ₄ of a normal distribution is 3.
    """
    spread = 1 - skewness * sharpe + (kurtosis - 1) / 4 * sharpe**2
    return _NORMAL.cdf((sharpe - hurdle) * math.sqrt((bars - 1) / spread)) if spread > 0 else math.nan


def deflate(excess: np.ndarray, chosen: int, periods: float) -> dict[str, float]:
    """The test of one row of `excess`, which has each trial's returns over a yardstick. The two ratios are annual."""
    deviations = excess.std(axis=1, ddof=1)
    ratios = np.divide(excess.mean(axis=1), deviations, out=np.full(len(excess), np.nan), where=deviations > 1e-12)
    defined = ratios[np.isfinite(ratios)]
    hurdle = expected_maximum(defined.var(ddof=1), len(defined)) if len(defined) > 1 else 0.0

    sharpe = ratios[chosen]
    centred = excess[chosen] - excess[chosen].mean()
    standardised = centred / centred.std() if np.isfinite(sharpe) else centred
    bars = excess.shape[1]
    skewness = float(np.mean(standardised**3))
    kurtosis = float(np.mean(standardised**4))
    return {
        "ratio": sharpe * math.sqrt(periods),
        "by_luck": hurdle * math.sqrt(periods),
        "undeflated": probability_above(sharpe, 0.0, bars, skewness, kurtosis),
        "deflated": probability_above(sharpe, hurdle, bars, skewness, kurtosis),
        "trials": len(defined),
    }
