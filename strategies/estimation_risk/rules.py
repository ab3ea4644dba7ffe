"""Rules that allow for estimation risk, and their combinations with a portfolio that needs no estimate.

The rules with cash are those of Kan and Zhou (2007) and Tu and Zhou (2011), as set out by Rodríguez (2016). The fully
invested one is that of Kan, Wang and Zhou (2022).

μ̂ and Σ̂ are the mean and covariance (divisor T) of T excess returns of N assets. Every function works on one sample
or on a batch of them along leading axes, so the strategy and the simulation run the same code.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import ArrayLike

Rule = Literal[
    "plug_in", "unbiased_covariance", "unbiased_inverse", "bayes", "two_fund", "three_fund", "fully_invested"
]
FULLY_INVESTED: Rule = "fully_invested"
RULES: tuple[Rule, ...] = tuple(rule for rule in get_args(Rule) if rule != FULLY_INVESTED)
"""The rules that may hold cash. Only they can be combined with another portfolio."""

_SERIES_TERMS = 300


class Shape(NamedTuple):
    """The size of a sample: T returns of N assets, with T > N + 4."""

    bars: int
    assets: int

    @property
    def shrinkage(self) -> float:
        """k = (T−N−1)(T−N−4) / (T(T−2))."""
        spare = self.bars - self.assets
        return (spare - 1) * (spare - 4) / (self.bars * (self.bars - 2))

    @property
    def inflation(self) -> float:
        """h = T / (T−N−2), by which Σ̂⁻¹ overstates Σ⁻¹."""
        return self.bars / (self.bars - self.assets - 2)

    @property
    def noise(self) -> float:
        """N/T, which sampling error in μ̂ adds to a squared Sharpe ratio."""
        return self.assets / self.bars

    def signal_share(self, squared: np.ndarray) -> np.ndarray:
        """x / (x + N/T)."""
        return squared / (squared + self.noise)

    def invested_scale(self, squared_slope: np.ndarray) -> np.ndarray:
        """The fully invested rule's c = (T−N)(T−N−3)/(T(T−2)) · ψ²/(ψ² + (N−1)/T).

        The budget takes up one dimension, so this is the two-fund rule's c for N − 1 assets.
        """
        free = Shape(self.bars, self.assets - 1)
        return free.shrinkage * free.signal_share(squared_slope)

    def fixed_scales(self) -> dict[Rule, float]:
        """c for the rules in which it does not depend on the sample."""
        return {
            "plug_in": 1.0,
            "unbiased_covariance": (self.bars - 1) / self.bars,
            "unbiased_inverse": 1 / self.inflation,
            "bayes": (self.bars - self.assets - 2) / (self.bars + 1),
        }


def shortest_window(assets: int) -> int:
    """The fewest returns for which Σ̂⁻¹ has a variance, which the rules need."""
    return assets + 5


def adjusted(estimate: ArrayLike, freedom: int, bars: int) -> np.ndarray:
    """A squared Sharpe ratio x with n degrees of freedom, less its bias, and never negative.

    adj(x, n) = ((T−n−2)x − n)/T + 2·x^(n/2)·(1+x)^(−(T−2)/2) / (T·B(x/(1+x); n/2, (T−n)/2)), where B is the
    incomplete beta function. With F = ₂F₁(T/2, 1; n/2 + 1; x/(1+x)) the second term is n(1+x)/(T·F). Its series
    takes over where B underflows, and where x is so small that the two terms would cancel.
    """
    from scipy import special

    x = np.maximum(np.atleast_1d(estimate), 0.0)
    a = freedom / 2
    b = (bars - freedom) / 2
    z = x / (1 + x)
    regularised = special.betainc(a, b, z)
    small = (regularised < 1e-200) | ((a + b) * z < 0.1 * (a + 1))

    shortfall = np.empty_like(x)  # (1 + x)/F − 1
    if small.any():
        steps = np.arange(_SERIES_TERMS)
        tail = np.cumprod(z[small, None] * (a + b + steps) / (a + 1 + steps), axis=1).sum(axis=1)
        shortfall[small] = (x[small] - tail) / (1 + tail)

    large = x[~small]
    log_beta = np.log(regularised[~small]) + special.betaln(a, b)
    shortfall[~small] = np.expm1(a * np.log(large) - (a + b - 1) * np.log1p(large) - np.log(a) - log_beta)
    return (((bars - freedom - 2) * x + freedom * shortfall) / bars).reshape(np.shape(estimate))


@dataclass(frozen=True, eq=False)
class Estimates:
    """What all the rules need of a sample, from one solve with Σ̂."""

    shape: Shape
    mean: np.ndarray
    """μ̂."""
    covariance: np.ndarray
    """Σ̂."""
    tangency: np.ndarray
    """Σ̂⁻¹μ̂."""
    least_variance: np.ndarray
    """Σ̂⁻¹1."""
    precision: np.ndarray
    """1'Σ̂⁻¹1."""

    @cached_property
    def squared_sharpe(self) -> np.ndarray:
        """θ̂² = μ̂'Σ̂⁻¹μ̂."""
        return np.vecdot(self.mean, self.tangency)

    @cached_property
    def least_variance_mean(self) -> np.ndarray:
        """μ̂_g = μ̂'Σ̂⁻¹1 / 1'Σ̂⁻¹1."""
        return np.vecdot(self.mean, self.least_variance) / self.precision

    @cached_property
    def squared_slope(self) -> np.ndarray:
        """ψ̂² = θ̂² − μ̂_g²·1'Σ̂⁻¹1, the squared slope of the frontier's asymptote."""
        return np.maximum(self.squared_sharpe - self.least_variance_mean**2 * self.precision, 0)

    @cached_property
    def adjusted_sharpe(self) -> np.ndarray:
        """θ_a² = adj(θ̂², N)."""
        return adjusted(self.squared_sharpe, self.shape.assets, self.shape.bars)

    @cached_property
    def adjusted_slope(self) -> np.ndarray:
        """ψ_a² = adj(ψ̂², N − 1)."""
        return adjusted(self.squared_slope, self.shape.assets - 1, self.shape.bars)


class Anchor(NamedTuple):
    """A portfolio e that needs no estimate, with m = e'μ̂ and e'Σ̂e."""

    weights: np.ndarray
    mean: np.ndarray
    variance: np.ndarray

    @classmethod
    def of(cls, weights: np.ndarray, sample: Estimates) -> "Anchor":
        return cls(weights, sample.mean @ weights, sample.covariance @ weights @ weights)


def rule_weights(rule: Rule, sample: Estimates, gamma: float) -> np.ndarray:
    """A rule's weights on the risky assets: for most, (c/γ)·Σ̂⁻¹μ̂."""
    if rule == FULLY_INVESTED:
        return invested_weights(sample, sample.shape.invested_scale(sample.adjusted_slope), gamma)
    if rule == "three_fund":
        return _three_fund_weights(sample, gamma)
    return _scale(rule, sample)[..., None] / gamma * sample.tangency


def invested_weights(sample: Estimates, scale: np.ndarray, gamma: float) -> np.ndarray:
    """w_g + (c/γ)·Σ̂⁻¹(μ̂ − μ̂_g·1): the least-variance weights, and a bet on the means whose weights sum to zero."""
    least_variance = sample.least_variance / sample.precision[..., None]
    bet = sample.tangency - sample.least_variance_mean[..., None] * sample.least_variance
    return least_variance + scale[..., None] / gamma * bet


def _three_fund_weights(sample: Estimates, gamma: float) -> np.ndarray:
    """(k/γ)·(η_a·Σ̂⁻¹μ̂ + (1−η_a)·μ̂_g·Σ̂⁻¹1), with η_a = ψ_a²/(ψ_a² + N/T)."""
    trust = sample.shape.signal_share(sample.adjusted_slope)[..., None]
    safe = sample.least_variance_mean[..., None] * sample.least_variance
    return sample.shape.shrinkage / gamma * (trust * sample.tangency + (1 - trust) * safe)


def combine(rule: Rule, sample: Estimates, anchor: Anchor, gamma: float) -> tuple[np.ndarray, np.ndarray]:
    """(1−δ)·e + δ·w, and δ, which weighs the anchor's bias π₁ = e'Σ̂e − 2m/γ + θ_a²/γ² against the rule's noise."""
    bias = anchor.variance - 2 * anchor.mean / gamma + sample.adjusted_sharpe / gamma**2
    if rule == "three_fund":
        cross, error = _three_fund_losses(sample, anchor, gamma)
        part = bias - cross
        whole = bias - 2 * cross + error
    else:
        part = np.maximum(bias, 0)  # A squared distance, though its estimate can be negative.
        whole = part + _two_fund_loss(_scale(rule, sample), sample, gamma)
    delta = np.clip(part / np.where(whole == 0, 1, whole), 0, 1)
    return anchor.weights + delta[..., None] * (rule_weights(rule, sample, gamma) - anchor.weights), delta


def _scale(rule: Rule, sample: Estimates) -> np.ndarray:
    """c; for `two_fund`, k·θ_a²/(θ_a² + N/T)."""
    if rule == "two_fund":
        return sample.shape.shrinkage * sample.shape.signal_share(sample.adjusted_sharpe)
    return np.asarray(sample.shape.fixed_scales()[rule])


def _two_fund_loss(scale: np.ndarray, sample: Estimates, gamma: float) -> np.ndarray:
    """π₂ = (c²(h/k)(θ_a² + N/T) − (2ch − 1)θ_a²)/γ²."""
    shape = sample.shape
    sharpe = sample.adjusted_sharpe
    spread = scale**2 * shape.inflation / shape.shrinkage * (sharpe + shape.noise)
    return (spread - (2 * scale * shape.inflation - 1) * sharpe) / gamma**2


def _three_fund_losses(sample: Estimates, anchor: Anchor, gamma: float) -> tuple[np.ndarray, np.ndarray]:
    """π₁₃ and π₃, with η = ψ̂²/(ψ̂² + N/T).

    π₁₃ = θ_a²/γ² − m/γ + (kh/γ)·(ηm + (1−η)μ̂_g − (ηθ̂² + (1−η)μ̂_g²·1'Σ̂⁻¹1)/(γh))
    π₃ = (θ_a² − kh(θ_a² − ηN/T))/γ²
    """
    shape = sample.shape
    sharpe = sample.adjusted_sharpe
    safe_mean = sample.least_variance_mean
    trust = shape.signal_share(sample.squared_slope)
    kept = shape.shrinkage * shape.inflation
    on_anchor = trust * anchor.mean + (1 - trust) * safe_mean
    on_mean = trust * sample.squared_sharpe + (1 - trust) * safe_mean**2 * sample.precision
    cross = sharpe / gamma**2 - anchor.mean / gamma + kept / gamma * (on_anchor - on_mean / (gamma * shape.inflation))
    return cross, (sharpe - kept * (sharpe - trust * shape.noise)) / gamma**2
