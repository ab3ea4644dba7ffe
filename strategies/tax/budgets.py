"""Meeting a budget by putting a price on what it limits."""

from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_GROWTH = 4.0
_HALVINGS = 6


def cheapest_within(
    solve: Callable[[float], T], excess: Callable[[T], float], least: float, first: float, growths: int = 6
) -> T:
    """The answer at about the lowest price from `least` up that leaves no `excess`; failing that, at the highest tried.

    The search goes up from `first`. Lots make the excess jump, so it halves and does not interpolate.
    """
    found = solve(least)
    if excess(found) <= 0:
        return found

    # Raise the price until it is enough.
    low = first / _GROWTH**2
    high = first
    for _ in range(growths):
        found = solve(high)
        if excess(found) <= 0:
            break
        low = high
        high *= _GROWTH
    else:
        return found

    # Close in on the lowest price that is.
    for _ in range(_HALVINGS):
        middle = (max(low, least) * high) ** 0.5
        tried = solve(middle)
        if excess(tried) <= 0:
            found = tried
            high = middle
        else:
            low = middle
    return found
