"""The search for the cap on fitted risk at which the honest forecast meets a budget."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from strategies.core.target import Note, Target
from strategies.errors import InfeasibleError
from strategies.limits.repair import MENDING

_ROUNDS = 8
# The forecast jumps as assets come and go, so it cannot be met exactly.
_NEAR_ENOUGH = 0.97
_AIM = 0.99
_LEAST_FIRST, _WIDEST = 0.8, 3.0
# If not even this annual risk can be met, the other limits are the cause.
_ANY_RISK = 2.0


def calibrated(decide: Callable[[float], Target], risk: str, budget: float, crowding: float) -> Target:
    """The target whose `predicted_<risk>` is just within `budget`; else the least risky one found, with a warning.

    `decide` takes a cap on the fitted figure. `crowding`, the assets over the returns, suggests the first to try.
    """
    # Each trial's cap, forecast and target. The cap sought lies between `low` and `high`.
    tried: list[tuple[float, float, Target]] = []
    cap, low, high = _AIM * budget * max(1 - crowding, _LEAST_FIRST), 0.0, np.inf
    rounds = 0
    while rounds < _ROUNDS:
        if (target := _within_limits(decide, cap)) is None:
            if not tried and cap > max(_ANY_RISK, budget):
                return decide(budget)  # It fails or mends too, but for the user's own figure.
            low, cap, rounds = cap, min((cap + high) / 2, 1.5 * cap), rounds + bool(tried)
            continue
        rounds += 1
        predicted, fitted = target.diagnostics[f"predicted_{risk}"], target.diagnostics[f"fitted_{risk}"]
        unmoved = any(abs(predicted - earlier) <= 1e-6 * budget for _, earlier, _ in tried)
        at_least_risk = fitted > cap * (1 + 1e-6)
        slack = (unmoved and not at_least_risk) or fitted < cap / 2
        tried.append((fitted if at_least_risk else cap, predicted, target))
        if predicted <= budget:
            if predicted >= _NEAR_ENOUGH * budget or slack or cap >= _WIDEST * budget:
                break
            low = tried[-1][0]
        elif at_least_risk:
            break
        else:
            high = fitted if slack else cap
        cap = _next_cap([(cap, predicted) for cap, predicted, _ in tried[-2:]], _AIM * budget)
        cap = cap if low < cap < high else (low + min(high, 2 * tried[-1][0])) / 2
        if high == np.inf:
            cap = min(cap, _WIDEST * budget)
    if within := [each for each in tried if each[1] <= budget]:
        return max(within, key=lambda each: each[1])[2]
    target = min(tried, key=lambda each: each[1])[2]
    detail = f"no portfolio found has a forecast within the {budget:.2%} of `max_{risk}`, so it holds the least risky"
    return replace(target, notes=(*target.notes, Note("fallback", detail)))


def _within_limits(decide: Callable[[float], Target], cap: float) -> Target | None:
    """None if no portfolio meets the cap. A trial is no mandate, so turnover is not spent on mending toward it."""
    try:
        target = decide(cap)
    except InfeasibleError:
        return None
    return None if any(note.detail == MENDING for note in target.notes) else target


def _next_cap(points: list[tuple[float, float]], aim: float) -> float:
    """Forecast variance is nearly linear in fitted variance: the secant through the last two caps, or through zero."""
    (cap, forecast), (earlier_cap, earlier) = np.square(points[-1]), np.square(points[0]) * (len(points) - 1)
    if (forecast - earlier) * (cap - earlier_cap) <= 0:
        earlier_cap = earlier = 0.0
    return float(np.sqrt(max(cap + (aim**2 - forecast) * (cap - earlier_cap) / (forecast - earlier or aim**2), 0)))
