"""The optimiser's two questions: the least of an objective, and the best return within a risk cap.

Variance caps are met by searching for their multiplier, so every step is a quadratic program that is solved exactly.
Under bounds and rows alone, the multiplier of the best return is solved for along with the weights.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser.distances import solve_within_distances
from strategies.optimiser.equalities import SingularError
from strategies.optimiser.polyhedral import solve_polyhedral, solve_to_cap
from strategies.optimiser.problem import Cap, Constraints, Quadratic, TradingCost, squared_distance

_FEASIBLE = 1e-8
# A weight this large suggests that the optimum has run off along a riskless direction.
_RUNAWAY = 1e3
# A multiplier this many times its first guess is as good as infinite: other limits bind before the cap does.
_MULTIPLIER_RANGE = 1e6
_PRECISION = 1e-13
# Weights whose variance is within this share of a cap have met it.
_AT_THE_CAP = 1e-10
# After so many secants in a row that do not halve the miss, the search bisects.
_MOST_SLOW_STEPS = 2

Solutions = Callable[[float], np.ndarray]
"""Gives the optimal weights at each value of a multiplier."""


class WindowLike(Protocol):
    """What the optimiser reads of a `Window`, which it cannot import."""

    @property
    def held(self) -> np.ndarray: ...

    @property
    def sample(self) -> Any: ...


def minimise(objective: Quadratic, limits: Constraints, window: WindowLike | None = None) -> np.ndarray:
    """The weights that minimise `objective` within `limits`.

    `window`, if given, warm-starts the search from its holdings and names the asset behind a singular matrix.
    """
    solver = _WarmSolver(limits, window)
    return _verified(solver.under_caps(objective, limits.caps), limits)


def best_return(
    mean: np.ndarray, cap: Cap, limits: Constraints, window: WindowLike | None = None, cost: TradingCost | None = None
) -> tuple[np.ndarray, float]:
    """The weights of highest return, μ'w less any `cost`, within `cap` and `limits`.

    With them comes the appetite a at which they minimise variance − 2a·return.
    """
    solver = _WarmSolver(limits, window)

    def solve(appetite: float) -> np.ndarray:
        return solver.under_caps(cap.variance.rewarding(mean, appetite, cost), limits.caps)

    guess = cap.limit / (np.abs(mean).max() or 1.0)
    if cost is not None:
        guess *= 10  # What is left of a return after costs is much less than the largest mean.

    found = None
    if cost is None and not limits.distances and not limits.caps:
        found = solver.to_cap(mean, cap, _MULTIPLIER_RANGE * guess)
    weights, appetite = found or _meet_cap(solve, cap, guess)
    return _verified(weights, limits.with_cap(cap)), appetite


def feasible(limits: Constraints) -> bool:
    """Whether any weights meet `limits`."""
    try:
        minimise(squared_distance(np.zeros(len(limits.lower))), limits)
    except InfeasibleError:
        return False
    return True


def explain_singular(error: SingularError, window: WindowLike) -> StrategyError:
    """Say why the covariance over this window's assets is singular, and what to do."""
    bars, size = window.sample.returns.shape
    if bars <= size:
        cause = f"{bars} returns are too few for {size} assets"
        remedy = f"lengthen `window` beyond {size}"
    else:
        name = window.sample.assets[error.position]
        cause = f"'{name}' moves exactly like another asset, or a mix of others"
        remedy = f"exclude '{name}'"
    return StrategyError(
        f'the covariance matrix is singular because {cause}: {remedy}, set `covariance = "ledoit_wolf"`, '
        "or limit the weights with `long_only = true` or `max_leverage`"
    )


class _WarmSolver:
    """Solves a series of problems under the same limits, each started from the answer to the last."""

    def __init__(self, limits: Constraints, window: WindowLike | None) -> None:
        self.limits = replace(limits, caps=())
        self.window = window
        self.last = None if window is None else window.held

    def under_caps(self, objective: Quadratic, caps: tuple[Cap, ...]) -> np.ndarray:
        """The optimum within the limits and `caps`. Each cap that binds adds one level of search."""
        if not caps:
            self.last = self._solve(objective)
            return self.last

        cap = caps[-1]
        others = caps[:-1]
        weights = self.under_caps(objective, others)
        if cap.variance(weights) <= cap.limit:
            return weights

        def solve(share: float) -> np.ndarray:
            return self.under_caps(cap.variance.plus(objective, share), others)

        guess = cap.variance.form.trace() / (objective.form.trace() or 1.0)
        return _meet_cap(solve, cap, guess)[0]

    def to_cap(self, mean: np.ndarray, cap: Cap, most: float) -> tuple[np.ndarray, float] | None:
        """The best return and its appetite in one solve; None unless that meets `cap` at an appetite under `most`."""
        found = solve_to_cap(mean, cap, self.limits, self.last)
        if found is None:
            return None
        weights, appetite = found
        self.last = weights
        meets_cap = abs(cap.variance(weights) - cap.limit) <= _AT_THE_CAP * cap.limit
        return found if meets_cap and appetite < most else None

    def _solve(self, objective: Quadratic) -> np.ndarray:
        if self.limits.distances:
            return solve_within_distances(objective, self.limits, self.last)
        try:
            weights = solve_polyhedral(objective, self.limits, self.last, break_ties=self.limits.confined)
            if np.abs(weights).max() > _RUNAWAY:
                # With cash, bounds on one side do not stop a mix that a singular matrix calls riskless.
                solve_polyhedral(objective, self.limits, weights, break_ties=False)
        except SingularError as error:
            if self.window is None:
                raise
            raise explain_singular(error, self.window) from None
        return weights


def _verified(weights: np.ndarray, limits: Constraints) -> np.ndarray:
    """`weights`, once they are seen to meet every limit."""
    excess = limits.violation(weights)
    if not excess <= _FEASIBLE * max(1.0, np.abs(weights).max()):
        raise StrategyError(f"the solver's weights break a constraint by {excess:.1e}: try shrinking `covariance`")
    return weights


def _meet_cap(solve: Solutions, cap: Cap, guess: float) -> tuple[np.ndarray, float]:
    """Raise the multiplier from zero, where `solve` gives the least variance, until the variance meets the cap."""
    solve = cache(solve)
    safest = solve(0.0)
    least = cap.variance(safest)
    if least >= cap.limit:
        reached = cap.reached(safest)
        if reached <= cap.annual + _FEASIBLE / 10:
            return safest, 0.0
        raise InfeasibleError(f"the least {cap.name} within the limits is {reached:.2%}, above {cap.annual:.2%}")

    @cache
    def used(multiplier: float) -> float:
        """The share that is used of the room between the least variance and the cap."""
        return max(cap.variance(solve(multiplier)) - least, 0) / (cap.limit - least)

    low = 0.0
    high = guess
    while used(high) < 1:
        if high > _MULTIPLIER_RANGE * guess:
            return solve(high), _settles_at(solve, guess / _MULTIPLIER_RANGE, high)
        # Aim half as far again as seems needed, and further still if that has fallen short before.
        growth = min(1.5 / max(used(high) ** 0.5, 1e-3), 30)
        if low > 0:
            growth *= 2
        low = high
        high *= growth

    multiplier = _uses_all(used, low, high)
    return solve(multiplier), multiplier


def _uses_all(used: Callable[[float], float], low: float, high: float) -> float:
    """The multiplier between `low` and `high` at which `used` is 1, by secants in the multiplier's square.

    While the same limits bind, the weights are linear in an appetite for return, and the variance in its square. So
    the secant is exact once its two points have the limits of the answer.
    """
    before, latest = sorted([low, high], key=lambda multiplier: -abs(used(multiplier) - 1))
    slow_steps = 0
    while abs(used(latest) - 1) > _PRECISION and high - low > _PRECISION * high:
        trial = (low + high) / 2
        rise = used(latest) - used(before)
        if rise and slow_steps < _MOST_SLOW_STEPS:
            square = latest**2 + (1 - used(latest)) * (latest**2 - before**2) / rise
            if abs(square - latest**2) <= _PRECISION * square and abs(used(latest) - 1) <= _FEASIBLE:
                break  # What is left is the rounding of the variance.
            if low**2 < square < high**2:
                trial = square**0.5

        if used(trial) < 1:
            low = trial
        else:
            high = trial
        slow_steps = slow_steps + 1 if abs(used(trial) - 1) > abs(used(latest) - 1) / 2 else 0
        before = latest
        latest = trial
    return latest


def _settles_at(solve: Solutions, low: float, high: float) -> float:
    """About the least multiplier beyond which the weights stay the same, where other limits bind before the cap."""
    final = solve(high)
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        if np.abs(solve(middle) - final).max() <= 1e-7:
            high = middle
        else:
            low = middle
    return high
