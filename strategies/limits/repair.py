"""The step toward limits that drift has broken by more than the allowed turnover can repair."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from strategies.core.target import Note
from strategies.errors import InfeasibleError
from strategies.optimiser import Constraints, Distance, Quadratic, minimise
from strategies.optimiser.forms import diagonal_matrix

PARTLY_REPAIRED = Note.fallback(
    "limits_out_of_reach",
    "the holdings break a limit by more than `max_turnover` can mend, so all the allowed turnover goes toward it",
)
_SMALLEST_SCALE = 1e-3


def nearest_within(
    limits: Constraints, held: np.ndarray, solve: Callable[[Quadratic, Constraints], np.ndarray] = minimise
) -> np.ndarray:
    """The weights within `limits` that trading pro rata reaches. It opens new positions only if it has to."""
    scale = np.maximum(np.abs(held), _SMALLEST_SCALE)
    distance = Quadratic(diagonal_matrix(1 / scale), held / scale)
    closed = (held == 0) & (limits.lower <= 0) & (limits.upper >= 0)
    lower = np.where(closed, 0.0, limits.lower)
    upper = np.where(closed, 0.0, limits.upper)
    try:
        return solve(distance, replace(limits, lower=lower, upper=upper))
    except InfeasibleError:
        return solve(distance, limits)


def part_way(goal: np.ndarray, turnover: Distance, *, keep_sum: bool) -> np.ndarray:
    """As far toward `goal` as `turnover` allows. With `keep_sum` the weights add up to what the goal's do."""
    held, allowed = turnover
    bought = np.maximum(goal - held, 0)
    sold = np.maximum(held - goal, 0)
    net = bought.sum() - sold.sum()
    if not keep_sum:
        net *= allowed / (bought.sum() + sold.sum())

    # Purchases and sales add up to `allowed`, and differ by `net`.
    purchases = bought * (allowed + net) / (2 * bought.sum() or 1)
    sales = sold * (allowed - net) / (2 * sold.sum() or 1)
    return held + purchases - sales
