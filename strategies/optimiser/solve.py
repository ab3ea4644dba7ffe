"""The optimiser's two questions: the least of an objective, and the best return within a risk cap.

Variance caps are met by searching for their multiplier, so every step is a quadratic program that is solved exactly.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any, Protocol

import numpy as np

from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser.distances import solve_within_distances
from strategies.optimiser.equalities import SingularError
from strategies.optimiser.glances import greatest
from strategies.optimiser.polyhedral import solve_polyhedral
from strategies.optimiser.problem import Cap, Constraints, Quadratic

_FEASIBLE = 1e-8
_RUNAWAY = 1e3


class Setting(Protocol):
    """What the optimiser reads of a `Window`, which is built on it."""

    @property
    def held(self) -> np.ndarray: ...

    @property
    def sample(self) -> Any: ...


def minimise(objective: Quadratic, limits: Constraints, window: Setting | None = None) -> np.ndarray:
    """The weights that minimise `objective` within `limits`.

    `window`, if given, warm-starts the search from its holdings and names the asset behind a singular matrix.
    """
    search = _Search(limits, window)
    return _verified(search.under_caps(objective, limits.caps), limits)


def best_return(
    mean: np.ndarray, cap: Cap, limits: Constraints, window: Setting | None = None
) -> tuple[np.ndarray, float]:
    """The weights of highest μ'w within `cap` and `limits`, and the a at which they minimise variance − 2a·μ'w."""
    search = _Search(limits, window)
    weights, appetite = _to_the_cap(
        lambda appetite: search.under_caps(cap.variance.rewarding(mean, appetite), limits.caps),
        cap,
        guess=cap.limit / (np.abs(mean).max() or 1.0),
    )
    return _verified(weights, limits.with_cap(cap)), appetite


def explain_singular(error: SingularError, window: Setting) -> StrategyError:
    """Say why the covariance over this window's assets is singular, and what to do."""
    bars, size = window.sample.returns.shape
    if bars <= size:
        cause, remedy = f"{bars} returns are too few for {size} assets", f"lengthen `window` beyond {size}"
    else:
        name = window.sample.assets[error.position]
        cause, remedy = f"'{name}' moves exactly like another asset, or a mix of others", f"exclude '{name}'"
    return StrategyError(
        f'the covariance matrix is singular because {cause}: {remedy}, set `covariance = "ledoit_wolf"`, '
        "or limit the weights with `long_only = true` or `max_leverage`"
    )


class _Search:
    """A series of problems under the same limits, each started from the answer to the last."""

    def __init__(self, limits: Constraints, window: Setting | None) -> None:
        # A new object, as what is worked out from distances is kept by it, and the caller may edit its own later.
        self.limits, self.window = replace(limits, caps=()) if limits.caps or limits.distances else limits, window
        self.last = None if window is None else window.held

    def under_caps(self, objective: Quadratic, caps: tuple[Cap, ...]) -> np.ndarray:
        if not caps:
            self.last = self._solve(objective)
            return self.last
        cap, others = caps[-1], caps[:-1]
        weights = self.under_caps(objective, others)
        if cap.variance(weights) <= cap.limit:
            return weights
        guess = cap.variance.form.trace() / (objective.form.trace() or 1.0)
        return _to_the_cap(lambda share: self.under_caps(cap.variance.plus(objective, share), others), cap, guess)[0]

    def _solve(self, objective: Quadratic) -> np.ndarray:
        if self.limits.distances:
            return solve_within_distances(objective, self.limits, self.last)
        try:
            weights = solve_polyhedral(objective, self.limits, self.last, break_ties=self.limits.confined)
            if greatest(np.abs(weights)) > _RUNAWAY:
                # With cash, bounds on one side do not stop a mix that a singular matrix calls riskless.
                solve_polyhedral(objective, self.limits, weights, break_ties=False)
            return weights
        except SingularError as error:
            raise (error if self.window is None else explain_singular(error, self.window)) from None


def _verified(weights: np.ndarray, limits: Constraints) -> np.ndarray:
    excess = limits.violation(weights)
    if not (excess <= _FEASIBLE or excess <= _FEASIBLE * np.abs(weights).max()):
        raise StrategyError(f"the solver's weights break a constraint by {excess:.1e}: try shrinking `covariance`")
    return weights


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
            return solve(high), _settles_at(solve, guess / 1e6, high)
        low, high = high, high * min(1.5 / max(used(high), 1e-3), 30) * (1 if low == 0 else 2)
    multiplier = brentq(lambda value: used(value) - 1, low, high, xtol=1e-14 * high, rtol=1e-13)
    return solve(multiplier), multiplier


def _settles_at(solve: Callable[[float], np.ndarray], low: float, high: float) -> float:
    """Where other limits bind before the cap: about the least multiplier beyond which the weights stay the same."""
    final = solve(high)
    while high > 1.01 * low:
        middle = (low * high) ** 0.5
        low, high = (low, middle) if np.abs(solve(middle) - final).max() <= 1e-7 else (middle, high)
    return high
