"""A mandate's limits, tightened so that some assets are not bought. Where the two conflict, the mandate wins.

The first row of the limits is the budget. A row of zeros and ones is a group's total, and an asset is in one group at
most. Any other row limits a score.
"""

from dataclasses import replace

import numpy as np

from strategies.errors import InfeasibleError
from strategies.optimiser import Constraints, Quadratic, Row, TradingCost, feasible, minimise
from strategies.optimiser.forms import diagonal_matrix
from strategies.optimiser.problem import NO_WEIGHTS

_ROUNDING = 1e-10
# Against a squared distance from the holdings, this makes an unwanted purchase the last thing to be tried.
_RELUCTANCE = 10.0
_MARGIN = 1e-6


def not_adding_to(limits: Constraints, held: np.ndarray, outside: np.ndarray) -> Constraints:
    """`limits` with no purchase of the assets marked `outside`, unless they cannot be met without one."""
    for tried in (replace(limits, upper=_capped(limits, held, outside)), limits):
        if _most_invested(tried) >= 1 - _ROUNDING:
            return _meeting_scores(tried, limits, held)
    raise InfeasibleError(NO_WEIGHTS)


def not_washing(limits: Constraints, held: np.ndarray, blocked: np.ndarray) -> Constraints:
    """`limits` with `blocked` assets bought only up to a floor, their own or their group's. Cash may stay idle."""
    upper = _capped(limits, held, blocked)
    for members, low, _ in _groups(limits):
        lacking = low - upper[members].sum()
        if lacking > 0:
            headroom = np.maximum(np.minimum(limits.upper, 1) - upper, 0) * members
            upper = upper + headroom * min(lacking / (headroom.sum() or 1.0), 1.0)

    invested = min(_most_invested(replace(limits, upper=upper)), 1.0)
    budget = limits.rows[0]._replace(low=invested, high=invested)
    return _meeting_scores(replace(limits, upper=upper, rows=(budget, *limits.rows[1:])), limits, held)


def _meeting_scores(tightened: Constraints, limits: Constraints, held: np.ndarray) -> Constraints:
    """`tightened`, with as little of the purchases that it forbids let back in as the limits on scores need."""
    forbidden = tightened.upper < limits.upper
    if not forbidden.any() or all(_is_group(row) for row in limits.rows):
        return tightened
    if feasible(replace(tightened, distances=())):
        return tightened

    size = len(held)
    reluctance = TradingCost(np.where(forbidden, tightened.upper, held), _RELUCTANCE * forbidden, np.zeros(size))
    nearest = Quadratic(diagonal_matrix(np.ones(size)), held, cost=reluctance)
    needed = minimise(nearest, replace(limits, distances=()))
    # A little more than is needed, so that the limits leave more than one portfolio.
    upper = np.clip(needed + _MARGIN * (needed > tightened.upper), tightened.upper, limits.upper)
    return replace(limits, upper=upper)


def admitting(limits: Constraints, weights: np.ndarray) -> Constraints:
    """`limits`, with the bounds and groups widened just enough to let in `weights`."""
    rows = [limits.rows[0]]
    for members, low, high in limits.rows[1:]:
        total = float(members @ weights)
        rows.append(Row(members, min(low, total), max(high, total)))
    return Constraints(np.minimum(limits.lower, weights), np.maximum(limits.upper, weights), tuple(rows))


def _capped(limits: Constraints, held: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The upper bounds, with those of the `marked` assets lowered to what is held."""
    return np.where(marked, np.clip(held, limits.lower, limits.upper), limits.upper)


def _is_group(row: Row) -> bool:
    return bool(np.isin(row.coefficients, (0, 1)).all())


def _groups(limits: Constraints) -> list[tuple[np.ndarray, float, float]]:
    """Each group's members, and the tightest of its bounds."""
    found: dict[bytes, tuple[np.ndarray, float, float]] = {}
    for coefficients, low, high in filter(_is_group, limits.rows[1:]):
        members, least, most = found.get(coefficients.tobytes(), (coefficients > 0, low, high))
        found[coefficients.tobytes()] = members, max(low, least), min(high, most)
    return list(found.values())


def _most_invested(limits: Constraints) -> float:
    """The most that weights within the bounds and groups can add up to; −∞ if none add up to 1 or less."""
    groups = _groups(limits)
    ungrouped = np.ones(len(limits.lower), dtype=bool)
    for members, _, _ in groups:
        ungrouped &= ~members
    groups.append((ungrouped, 0.0, np.inf))

    least = np.array([max(low, limits.lower[members].sum()) for members, low, _ in groups])
    most = np.array([min(high, limits.upper[members].sum()) for members, _, high in groups])
    possible = (least <= most + _ROUNDING).all() and least.sum() <= 1 + _ROUNDING
    return float(most.sum()) if possible else -np.inf
