"""Meeting a budget by putting a price on what it limits."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_GROWTH, _HALVINGS = 4.0, 6


def cheapest_within(
    solve: Callable[[float], T], excess: Callable[[T], float], least: float, first: float, growths: int = 6
) -> T:
    """The answer at about the lowest price from `least` up that leaves no `excess`; failing that, at the highest tried.

    The search goes up from `first`. Lots make the excess jump, so it halves and does not interpolate.
    """
    if excess(found := solve(least)) <= 0:
        return found
    low, high = first / _GROWTH**2, first
    for _ in range(growths):
        if excess(found := solve(high)) <= 0:
            break
        low, high = high, high * _GROWTH
    else:
        return found
    for _ in range(_HALVINGS):
        middle = (max(low, least) * high) ** 0.5
        if excess(tried := solve(middle)) <= 0:
            found, high = tried, middle
        else:
            low = middle
    return found
