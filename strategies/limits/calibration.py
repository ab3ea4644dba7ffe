"""The search for the cap on fitted risk at which the honest forecast meets a budget."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from strategies.core.target import Note, Target
from strategies.errors import InfeasibleError
from strategies.limits.repair import PARTLY_REPAIRED

_MOST_ROUNDS = 8
# The rest are multiples of the budget. The forecast jumps as assets come and go, so it cannot be met exactly.
NEAR_ENOUGH = 0.97
_AIM = 0.99
_LEAST_FIRST_CAP = 0.8
_WIDEST_CAP = 3.0
# If not even this annual risk can be met, the other limits are the cause.
_ANY_RISK = 2.0


class _Trial(NamedTuple):
    """A cap on fitted risk that was tried, the target that it gave, and that target's forecast risk."""

    cap: float
    forecast: float
    target: Target


def calibrated(decide: Callable[[float], Target], risk: str, budget: float, crowding: float) -> Target:
    """The target whose `predicted_<risk>` is just within `budget`; else the least risky one found, with a warning.

    `decide` takes a cap on the fitted figure. `crowding`, the assets over the returns, suggests the first to try.
    """
    trials: list[_Trial] = []
    cap = _AIM * budget * max(1 - crowding, _LEAST_FIRST_CAP)
    low = 0.0  # The cap that is sought lies between `low` and `high`.
    high = np.inf
    rounds = 0
    while rounds < _MOST_ROUNDS:
        target = _within_limits(decide, cap)
        if target is None:
            if trials:
                rounds += 1
            elif cap > max(_ANY_RISK, budget):
                return decide(budget)  # It fails or repairs too, but for the user's own figure.
            low = cap
            cap = min((cap + high) / 2, 1.5 * cap)
            continue

        rounds += 1
        forecast = target.diagnostics[f"predicted_{risk}"]
        fitted = target.diagnostics[f"fitted_{risk}"]
        unmoved = any(abs(forecast - trial.forecast) <= 1e-6 * budget for trial in trials)
        at_least_risk = fitted > cap * (1 + 1e-6)
        slack = (unmoved and not at_least_risk) or fitted < cap / 2
        trials.append(_Trial(fitted if at_least_risk else cap, forecast, target))

        if forecast <= budget:
            if forecast >= NEAR_ENOUGH * budget or slack or cap >= _WIDEST_CAP * budget:
                break
            low = trials[-1].cap
        elif at_least_risk:
            break
        else:
            high = fitted if slack else cap
        cap = _next_cap(trials, budget, low, high)
    return _best_of(trials, risk, budget)


def _within_limits(decide: Callable[[float], Target], cap: float) -> Target | None:
    """The target under `cap`, or None if no portfolio meets it.

    A trial is no mandate, so turnover is not spent on moving toward it.
    """
    try:
        target = decide(cap)
    except InfeasibleError:
        return None
    if any(note.code == PARTLY_REPAIRED.code for note in target.notes):
        return None
    return target


def _next_cap(trials: list[_Trial], budget: float, low: float, high: float) -> float:
    """The cap to try next: the secant's, if that lies between `low` and `high`."""
    cap = _secant(trials, _AIM * budget)
    if not low < cap < high:
        cap = (low + min(high, 2 * trials[-1].cap)) / 2
    if high == np.inf:
        cap = min(cap, _WIDEST_CAP * budget)
    return cap


def _secant(trials: list[_Trial], aim: float) -> float:
    """The cap whose forecast would be `aim`, as forecast variance is nearly linear in fitted variance.

    The line goes through the last two trials if they slope upward, and otherwise through the last and zero.
    """
    last = trials[-1]
    run = last.cap**2
    rise = last.forecast**2
    if len(trials) > 1:
        recent_run = run - trials[-2].cap ** 2
        recent_rise = rise - trials[-2].forecast ** 2
        # Two caps that give one portfolio differ in their forecasts by rounding alone, whose sign must not decide.
        if recent_run * recent_rise > 0 and abs(recent_rise) > 1e-9 * rise:
            run = recent_run
            rise = recent_rise
    variance = last.cap**2 + (aim**2 - last.forecast**2) * run / (rise or aim**2)
    return float(np.sqrt(max(variance, 0)))


def _best_of(trials: list[_Trial], risk: str, budget: float) -> Target:
    """The target that uses most of the budget, or else the one that overruns it least."""
    within = [trial for trial in trials if trial.forecast <= budget]
    if within:
        return max(within, key=lambda trial: trial.forecast).target
    safest = min(trials, key=lambda trial: trial.forecast).target
    detail = f"no portfolio found has a forecast within the {budget:.2%} of `max_{risk}`, so it holds the least risky"
    return safest.with_notes(Note.fallback(f"max_{risk}_unmet", detail))
