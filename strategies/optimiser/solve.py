"""The optimiser's two questions: the least of an objective, and the best return within a risk cap.

Variance caps are met by searching for their multiplier. Leverage and turnover limits are first left out; if that
breaks one, the conic solver shows where they are linear and the problem is solved exactly there.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser.conic import linearised, solve_conic
from strategies.optimiser.equalities import SingularError
from strategies.optimiser.polyhedral import solve_polyhedral
from strategies.optimiser.problem import Cap, Constraints, Quadratic

if TYPE_CHECKING:
    from strategies.core.window import Window

_FEASIBLE = 1e-8


def minimise(objective: Quadratic, limits: Constraints, window: "Window | None" = None) -> np.ndarray:
    """The weights that minimise `objective` within `limits`.

    `window`, if given, warm-starts the search from its holdings and names the asset behind a singular matrix.
    """
    start = None if window is None else window.held

    def smooth(within: Constraints) -> tuple[np.ndarray, float]:
        return _under_caps(objective, within, start, break_ties=limits.confined), 0.0

    try:
        return _within_distances(smooth, objective, limits)[0]
    except SingularError as error:
        raise (error if window is None else explain_singular(error, window)) from None


def best_return(
    mean: np.ndarray, cap: Cap, limits: Constraints, window: "Window | None" = None
) -> tuple[np.ndarray, float]:
    """The weights of highest μ'w within `cap` and `limits`, and the a at which they minimise variance − 2a·μ'w."""
    start = None if window is None else window.held

    def smooth(within: Constraints) -> tuple[np.ndarray, float]:
        others = replace(within, caps=within.caps[:-1])
        guess = cap.limit / (np.abs(mean).max() or 1.0)
        return _to_the_cap(
            lambda appetite: _under_caps(
                cap.variance.rewarding(mean, appetite), others, start, break_ties=limits.confined
            ),
            cap,
            guess,
        )

    try:
        return _within_distances(smooth, Quadratic(np.zeros_like(cap.variance.matrix), mean), limits.with_cap(cap))
    except SingularError as error:
        raise (error if window is None else explain_singular(error, window)) from None


def explain_singular(error: SingularError, window: "Window") -> StrategyError:
    """Say why the covariance over this window's assets is singular, and what to do."""
    bars, size = window.sample.returns.shape
    if bars <= size:
        cause, remedy = f"{bars} returns are too few for {size} assets", f"lengthen `window` beyond {size}"
    else:
        name = window.sample.assets[error.position]
        cause, remedy = f"'{name}' moves exactly like another asset, or a mix of others", f"exclude '{name}'"
    return StrategyError(
        f'the covariance matrix is singular because {cause}: {remedy}, set `covariance = "ledoit_wolf"`, '
        "or set `long_only = true`"
    )


def _within_distances(
    smooth: Callable[[Constraints], tuple[np.ndarray, float]], objective: Quadratic, limits: Constraints
) -> tuple[np.ndarray, float]:
    if not limits.distances:
        weights, multiplier = smooth(limits)
    elif all((centre <= limits.lower).all() for centre, _ in limits.distances):
        # Leverage without shorts has no kink to find.
        weights, multiplier = smooth(linearised(limits, limits.lower))
    else:
        weights, multiplier = smooth(replace(limits, distances=()))
        if limits.violation(weights) > _FEASIBLE / 100:
            weights, multiplier = smooth(linearised(limits, solve_conic(objective, limits)))
    if not (excess := limits.violation(weights)) <= _FEASIBLE * max(1.0, np.abs(weights).max()):
        raise StrategyError(f"the solver's weights break a constraint by {excess:.1e}: try shrinking `covariance`")
    return weights, multiplier


def _under_caps(objective: Quadratic, limits: Constraints, start: np.ndarray | None, *, break_ties: bool) -> np.ndarray:
    if not limits.caps:
        return solve_polyhedral(objective, limits, start, break_ties=break_ties)
    cap, others = limits.caps[-1], replace(limits, caps=limits.caps[:-1])
    weights = _under_caps(objective, others, start, break_ties=break_ties)
    if cap.variance(weights) <= cap.limit:
        return weights
    guess = cap.variance.matrix.trace() / objective.matrix.trace()
    return _to_the_cap(
        lambda share: _under_caps(cap.variance.plus(objective, share), others, start, break_ties=break_ties), cap, guess
    )[0]


def _to_the_cap(solve: Callable[[float], np.ndarray], cap: Cap, guess: float) -> tuple[np.ndarray, float]:
    """Raise the multiplier from zero, where `solve` gives the least variance, until the variance meets the cap."""
    from scipy.optimize import brentq

    solve = cache(solve)
    least = cap.variance(solve(0.0))
    if least >= cap.limit:
        if (reached := cap.reached(solve(0.0))) <= cap.annual + _FEASIBLE / 10:
            return solve(0.0), 0.0
        raise InfeasibleError(f"the least {cap.name} within the limits is {reached:.2%}, above {cap.annual:.2%}")

    def used(multiplier: float) -> float:
        # The root of the added variance is nearly linear in the multiplier, so the search takes few steps.
        return float(np.sqrt(max(cap.variance(solve(multiplier)) - least, 0) / (cap.limit - least)))

    low, high = 0.0, guess
    while used(high) < 1:
        if high > 1e6 * guess:
            return solve(high), high  # The other limits bind first.
        low, high = high, high * min(1.5 / max(used(high), 1e-3), 30) * (1 if low == 0 else 2)
    multiplier = brentq(lambda value: used(value) - 1, low, high, xtol=1e-14 * high, rtol=1e-13)
    return solve(multiplier), multiplier
