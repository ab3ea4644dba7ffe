"""What a fitted portfolio would have returned on each bar, had that bar been left out of its fit.

Among the weights that no bound holds, an optimiser is a linear regression. Leaving a bar out of a regression turns its
residual e into e / (1 − h), where the leverage h is the bar's pull on its own fit. So nothing is solved again.
"""

from typing import NamedTuple

import numpy as np

from strategies.optimiser.forms import Factored, block
from strategies.optimiser.glances import greatest, total
from strategies.optimiser.inverses import Inverse, invert
from strategies.risk.estimators import Estimate

# Relative to the mean variance. Where the fit is exact, e and 1 − h are both zero, and the ridge gives their ratio.
_RIDGE = 1e-5
# Many holdings built up over earlier windows are an average of fits, which behaves like one shrunk fit.
_AVERAGING_RIDGE = 0.03
# A stiff spring on the sum of the weights stands for the budget.
_SPRING = 1e3
# The mean leverage beyond which a tilt owes more to the bounds that it rests on than to the regression.
_SATURATED = 0.85
# With fewer bars, leaving one out is no small change, and one bar decides the forecast.
_FEWEST_BARS = 10
# From this leverage on, 1 − h needs all of its digits.
_NEAR_ONE = 0.85


class Fit(NamedTuple):
    """How `weights` were chosen: those marked `free` minimise the variance in `estimate`."""

    estimate: Estimate
    weights: np.ndarray
    free: np.ndarray
    invested: bool = True
    """Whether the weights had to sum to one."""
    slope: np.ndarray | None = None
    """Half the gradient of that variance, if a tilt or a limit on turnover may keep them from its least."""
    tilted: bool = False
    """Whether they also seek mean return."""
    benchmark: np.ndarray | None = None
    """Its returns, if they also weigh plain variance against tracking variance."""
    held_back: bool = False
    """Whether a limit or penalty on turnover kept them near the holdings."""
    searched: bool = False
    """Whether a search picked the few assets that are held."""
    index_weights: np.ndarray | None = None
    roughly: bool = False
    """Whether five digits are enough, as no weight depends on the answer."""

    @property
    def bets(self) -> np.ndarray:
        return self.weights if self.index_weights is None else self.weights - self.index_weights


def overfit(fit: Fit) -> np.ndarray:
    """By bar, the return when that bar is left out of the fit, less the return as fitted."""
    estimate, weights, bars = fit.estimate, fit.weights, len(fit.estimate.returns)
    share = estimate.bars / (total(estimate.bars) or 1.0)
    unknowns = int(np.count_nonzero(fit.free)) - fit.invested
    if estimate.centred is None:
        residuals = estimate.returns.dot(weights)
        residuals -= share.dot(residuals)
    else:
        residuals = estimate.centred.dot(weights)
    if bars < _FEWEST_BARS and (unknowns > 0 or fit.searched):
        # So short a window shows no hedge that can be trusted.
        shape = residuals if residuals.std() > 1e-12 else np.linspace(-1, 1, bars)
        return shape * max(residuals.std(), _unhedged(fit)) / shape.std() - residuals
    missed, freedom = _regression(fit, residuals, share) if unknowns > 0 else (np.zeros(bars), 0.0)
    if fit.tilted and freedom > _SATURATED * (bars - 1) and (unknowns > bars - 3 or not fit.free.all()):
        return missed * _unhedged(fit) / (missed.std() or 1.0)
    if fit.searched:
        left_out, learnt = residuals + missed, min(freedom / unknowns, 1.0) if unknowns > 0 else 1.0
        luck = _selection_bias(int(np.count_nonzero(weights)), len(weights), bars, learnt)
        # The worst that a search can do is to find no hedge at all.
        missed = left_out * min(luck, max(_unhedged(fit) / (left_out.std() or 1.0), 1.0)) - residuals
    if estimate.target is not None:
        # It takes on the target's luck, as far as it holds the same assets.
        members, targets_own = estimate.target
        missed = missed + np.mean(weights[members] != 0) * targets_own
    if missed.dot(missed) > residuals.dot(residuals):
        # A bar that alone sets a weight has 1 − h near zero. But no risk exceeds that of positions which move as one.
        missed = missed * min(_risks_alone(fit).sum() / (missed.std() or 1.0), 1.0)
    return missed


def _regression(fit: Fit, residuals: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, float]:
    """(e − a)·h / (1 − h), with a the appetite for mean return; and the degrees of freedom, Σh."""
    estimate, places = fit.estimate, fit.free.nonzero()[0]
    matrix = block(estimate.matrix, places)
    scale = total(matrix.diagonal()) / len(places) or 1.0
    ridge = scale * (_AVERAGING_RIDGE if fit.held_back and 2 * len(places) > len(share) else _RIDGE)
    if isinstance(matrix, Factored):
        spring = np.full(len(places), (fit.invested * _SPRING * scale) ** 0.5)
        matrix = Factored(np.column_stack([matrix.loadings, spring]), matrix.own + ridge)
    else:
        matrix += fit.invested * _SPRING * scale
        matrix.flat[:: len(places) + 1] += ridge
    inverse = invert(matrix)
    returns = _deviations(estimate, places, share)
    leverage = _leverage(inverse, returns, estimate.bars, roughly=fit.roughly)
    eased, on_mean = 0.0, leverage
    if estimate.specific is None:
        eased = returns.dot(inverse.solve(-ridge * fit.weights[places]))
    else:
        # A factor model learns only its common part from the bars, but twice over: the factors' sizes and their
        # directions. That sets the total leverage, which the bars share as above.
        unknowns = len(places) - fit.invested
        common = unknowns - inverse.diagonal() @ (estimate.specific[places] + ridge)
        usual = np.clip(2 * common, 0, min(unknowns, _SATURATED * len(share))) / len(share)
        odds = usual / (1 - usual) * leverage / (leverage.mean() or 1.0)
        leverage = (1 - share) * odds / (1 + odds)
    shift = (residuals + eased) * leverage
    if fit.slope is not None:
        sought, unexplained = _motives(fit, fit.slope[places], share.dot(estimate.returns)[places], inverse, returns)
        # What keeps the weights from the optimum, such as a limit on turnover, was not fitted and gets no correction.
        shift -= (sought + (returns @ unexplained if estimate.specific is None else 0.0)) * leverage
        if estimate.specific is not None and fit.tilted:
            # The means are learnt whole, however little of the covariance is.
            shift -= share @ np.broadcast_to(sought, share.shape) * (on_mean - leverage)
            shift += _own_risks(returns, inverse, estimate.specific[places], share) @ fit.bets[places]
    return eased + shift / np.maximum(1 - share - leverage, 1e-9), total(leverage)


def _deviations(estimate: Estimate, places: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The returns of the assets at `places`, less their means."""
    if (centred := estimate.centred) is not None:
        return centred if len(places) == centred.shape[1] else centred.take(places, axis=1)
    returns = estimate.returns.take(places, axis=1)
    returns -= share @ returns
    return returns


def _leverage(inverse: Inverse, returns: np.ndarray, bars: np.ndarray, *, roughly: bool) -> np.ndarray:
    """h, by bar. Its last digits matter only near 1, where 1 − h is divided by."""
    roughly = roughly and returns.shape[1] < _NEAR_ONE * len(bars)
    leverage = bars * inverse.lengths(returns, roughly=roughly)
    if roughly and not greatest(leverage) < _NEAR_ONE:
        near = ~(leverage < _NEAR_ONE)
        leverage[near] = bars[near] * inverse.lengths(returns[near])
    return leverage


def _own_risks(returns: np.ndarray, inverse: Inverse, specific: np.ndarray, share: np.ndarray) -> np.ndarray:
    """By bar and asset, what a bet returns more when its size, set by the specific variance, has not seen that bar."""
    scaled = inverse.solve(returns.T).T
    own = scaled * specific
    return own * np.minimum(share[:, None] * own * scaled, 1.0)


def _motives(
    fit: Fit, slope: np.ndarray, mean: np.ndarray, inverse: Inverse, returns: np.ndarray
) -> tuple[np.ndarray | float, np.ndarray]:
    """The return a bar that the weights aim at, and Q⁻¹ times the slope that this leaves unexplained.

    At the optimum the slope is a times the mean, plus s times the covariance with the benchmark. They aim at a + s·r_b.
    """
    gain, slope = (x - fit.invested * x.sum() / len(x) for x in (mean, slope))
    if fit.benchmark is None:
        solved = inverse.solve(gain)
        appetite = fit.tilted * solved @ slope / (solved @ gain or 1.0)
        return appetite, inverse.solve(slope - appetite * gain)
    bars = fit.estimate.bars
    index = fit.benchmark - bars @ fit.benchmark / (bars.sum() or 1.0)
    motives = np.column_stack([gain, (bars * index) @ returns])
    solved = inverse.solve(motives).T
    appetite, tracked = np.linalg.lstsq(solved @ motives, solved @ slope)[0]
    tracked = np.clip(tracked, -1, 1)
    return appetite + tracked * index, inverse.solve(slope - motives @ [appetite, tracked])


def _unhedged(fit: Fit) -> float:
    """The risk a bar if no position offsets another."""
    return float(np.linalg.norm(_risks_alone(fit)))


def _risks_alone(fit: Fit) -> np.ndarray:
    """The risk a bar of each position on its own."""
    returns = fit.estimate.returns
    mean = np.ones(len(returns)) @ returns / len(returns)
    return np.abs(fit.bets) * np.sqrt(np.maximum(np.einsum("ti,ti->i", returns, returns) / len(returns) - mean**2, 0))


def _selection_bias(held: int, available: int, bars: int, learnt: float) -> float:
    """The factor by which picking the best K of N understates risk.

    By luck alone, the best of N/K candidates removes about 2·ln(N/K)/T of the variance, and adds as much later. A
    shrunk estimator, which has `learnt` only a share of the sample, both looks for less luck and acts on less of it.
    """
    part = held / available
    return float(np.exp(-2 * np.log(part) * (1 - part) * learnt**2 * held / bars))
