"""What a fitted portfolio would have returned on each bar, had that bar been left out of its fit.

Among the weights that no bound holds, an optimiser is a linear regression. Leaving a bar out of a regression turns its
residual e into e / (1 − h), where the leverage h is the bar's pull on its own fit. So nothing is solved again.
"""

from typing import NamedTuple

import numpy as np

from strategies.optimiser.forms import Factored, block, plus_diagonal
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
    def unknowns(self) -> int:
        """How many weights the regression chooses."""
        free = int(np.count_nonzero(self.free))
        return free - 1 if self.invested else free

    @property
    def bets(self) -> np.ndarray:
        """The active weights, or the weights themselves where the index's are not known."""
        return self.weights if self.index_weights is None else self.weights - self.index_weights


def overfit(fit: Fit) -> np.ndarray:
    """By bar, the return when that bar is left out of the fit, less the return as fitted."""
    estimate = fit.estimate
    bars = len(estimate.returns)
    share = estimate.bars / (estimate.bars.sum() or 1.0)
    residuals = _residuals(fit, share)
    if bars < _FEWEST_BARS and (fit.unknowns > 0 or fit.searched):
        # So short a window shows no hedge that can be trusted.
        shape = residuals if residuals.std() > 1e-12 else np.linspace(-1, 1, bars)
        return shape * max(residuals.std(), _unhedged(fit)) / shape.std() - residuals

    missed = np.zeros(bars)
    freedom = 0.0
    if fit.unknowns > 0:
        missed, freedom = _regression(fit, residuals, share)

    saturated = freedom > _SATURATED * (bars - 1) and (fit.unknowns > bars - 3 or not fit.free.all())
    if fit.tilted and saturated:
        return missed * _unhedged(fit) / (missed.std() or 1.0)
    if fit.searched:
        missed = _after_selection(fit, residuals + missed, freedom) - residuals
    if estimate.target is not None:
        # It takes on the target's luck, as far as it holds the same assets.
        members, targets_own = estimate.target
        missed = missed + np.mean(fit.weights[members] != 0) * targets_own
    if missed.dot(missed) > residuals.dot(residuals):
        # A bar that alone sets a weight has 1 − h near zero. But no risk exceeds that of positions which move as one.
        missed = missed * min(_risks_alone(fit).sum() / (missed.std() or 1.0), 1.0)
    return missed


def _residuals(fit: Fit, share: np.ndarray) -> np.ndarray:
    """The portfolio's return on each bar as fitted, less its mean."""
    if fit.estimate.centred is not None:
        return fit.estimate.centred.dot(fit.weights)
    returns = fit.estimate.returns.dot(fit.weights)
    return returns - share.dot(returns)


def _after_selection(fit: Fit, left_out: np.ndarray, freedom: float) -> np.ndarray:
    """The `left_out` returns, scaled up for the luck of a search that picked a few assets out of many."""
    learnt = min(freedom / fit.unknowns, 1.0) if fit.unknowns > 0 else 1.0
    luck = _selection_bias(int(np.count_nonzero(fit.weights)), len(fit.weights), len(left_out), learnt)
    # The worst that a search can do is to find no hedge at all.
    worst = max(_unhedged(fit) / (left_out.std() or 1.0), 1.0)
    return left_out * min(luck, worst)


def _regression(fit: Fit, residuals: np.ndarray, share: np.ndarray) -> tuple[np.ndarray, float]:
    """What leaving each bar out adds to its residual e, and the fit's degrees of freedom, Σh.

    The addition is (e − a)·h / (1 − h), with a the appetite for mean return.
    """
    estimate = fit.estimate
    places = np.flatnonzero(fit.free)
    inverse, ridge = _ridged_inverse(fit, places)
    returns = _deviations(estimate, places, share)
    sample_leverage = _leverage(inverse, returns, estimate.bars, roughly=fit.roughly)

    ridge_effect: np.ndarray | float = 0.0
    if estimate.specific is None:
        leverage = sample_leverage
        ridge_effect = returns.dot(inverse.solve(-ridge * fit.weights[places]))
    else:
        common = fit.unknowns - inverse.diagonal() @ (estimate.specific[places] + ridge)
        leverage = _factor_leverage(sample_leverage, share, common, fit.unknowns)
    shift = (residuals + ridge_effect) * leverage

    if fit.slope is not None:
        mean = share.dot(estimate.returns)[places]
        sought, unexplained = _motives(fit, fit.slope[places], mean, inverse, returns)
        if estimate.specific is None:
            # What keeps the weights from the optimum, such as a limit on turnover, was not fitted, so is not corrected.
            shift -= (sought + returns @ unexplained) * leverage
        else:
            shift -= sought * leverage
        if estimate.specific is not None and fit.tilted:
            # The means are learnt whole, however little of the covariance is.
            shift -= share @ np.broadcast_to(sought, share.shape) * (sample_leverage - leverage)
            shift += _own_risks(returns, inverse, estimate.specific[places], share) @ fit.bets[places]
    return ridge_effect + shift / np.maximum(1 - share - leverage, 1e-9), float(leverage.sum())


def _ridged_inverse(fit: Fit, places: np.ndarray) -> tuple[Inverse, float]:
    """The inverse of the free weights' covariance, with a ridge and the budget's spring added; and that ridge."""
    matrix = block(fit.estimate.matrix, places)
    scale = float(matrix.diagonal().mean()) or 1.0
    averaged = fit.held_back and 2 * len(places) > len(fit.estimate.bars)
    ridge = scale * (_AVERAGING_RIDGE if averaged else _RIDGE)
    spring = _SPRING * scale if fit.invested else 0.0
    if isinstance(matrix, Factored):
        loadings = np.column_stack([matrix.loadings, np.full(len(places), spring**0.5)])
        return invert(Factored(loadings, matrix.own + ridge)), ridge
    return invert(plus_diagonal(matrix + spring, ridge)), ridge


def _factor_leverage(sample_leverage: np.ndarray, share: np.ndarray, common: float, unknowns: int) -> np.ndarray:
    """Each bar's leverage under a factor model, whose factors account for `common` degrees of freedom.

    It learns only its common part from the bars, but twice over: the factors' sizes and their directions. That sets
    the total leverage, which the bars share as they would in a sample covariance.
    """
    usual = np.clip(2 * common, 0, min(unknowns, _SATURATED * len(share))) / len(share)
    odds = usual / (1 - usual) * sample_leverage / (sample_leverage.mean() or 1.0)
    return (1 - share) * odds / (1 + odds)


def _deviations(estimate: Estimate, places: np.ndarray, share: np.ndarray) -> np.ndarray:
    """The returns of the assets at `places`, less their means."""
    if estimate.centred is not None:
        return estimate.centred.take(places, axis=1)
    returns = estimate.returns.take(places, axis=1)
    returns -= share @ returns
    return returns


def _leverage(inverse: Inverse, returns: np.ndarray, bars: np.ndarray, *, roughly: bool) -> np.ndarray:
    """The leverage h of each bar. Its last digits matter only near 1, where 1 − h is divided by."""
    roughly = roughly and returns.shape[1] < _NEAR_ONE * len(bars)
    leverage = bars * inverse.quadratic_forms(returns, roughly=roughly)
    near_one = ~(leverage < _NEAR_ONE)
    if roughly and near_one.any():
        leverage[near_one] = bars[near_one] * inverse.quadratic_forms(returns[near_one])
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
    if fit.invested:
        # What is the same for every asset is the budget's price.
        mean = mean - mean.mean()
        slope = slope - slope.mean()
    if fit.benchmark is None:
        solved = inverse.solve(mean)
        appetite = solved @ slope / (solved @ mean or 1.0) if fit.tilted else 0.0
        return appetite, inverse.solve(slope - appetite * mean)

    bars = fit.estimate.bars
    index = fit.benchmark - bars @ fit.benchmark / (bars.sum() or 1.0)
    motives = np.column_stack([mean, (bars * index) @ returns])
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
    mean_square = np.einsum("ti,ti->i", returns, returns) / len(returns)
    return np.abs(fit.bets) * np.sqrt(np.maximum(mean_square - mean**2, 0))


def _selection_bias(held: int, available: int, bars: int, learnt: float) -> float:
    """The factor by which picking the best K of N understates risk.

    By luck alone, the best of N/K candidates removes about 2·ln(N/K)/T of the variance, and adds as much later. A
    shrunk estimator, which has `learnt` only a share of the sample, both looks for less luck and acts on less of it.
    """
    part = held / available
    return float(np.exp(-2 * np.log(part) * (1 - part) * learnt**2 * held / bars))
