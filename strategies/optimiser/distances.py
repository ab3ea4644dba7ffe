"""Limits on leverage and turnover, ‖w − centre‖₁ ≤ limit.

With each weight kept to one side of each centre the limit is a linear row. The search solves that problem, moves
the weights that press against a centre to its other side, and stops when none would gain from crossing.
"""

from dataclasses import replace

import numpy as np

from strategies.errors import InfeasibleError
from strategies.optimiser.conic import solve_conic
from strategies.optimiser.pivoting import TOLERANCE
from strategies.optimiser.polyhedral import solve_polyhedral, solve_priced
from strategies.optimiser.problem import Constraints, Quadratic, Row, squared_distance

_MOST_CROSSINGS = 20
_TOUCHING = 1e-9


def solve_within_distances(objective: Quadratic, limits: Constraints, start: np.ndarray | None) -> np.ndarray:
    """The optimum under `limits`' bounds, rows and distances."""
    try:
        return _solve(objective, _simplified(limits), start)
    except InfeasibleError:
        # This raises first if the other limits are at fault.
        solve_polyhedral(squared_distance(np.zeros(len(limits.lower))), limits)
        keys = " and ".join("`max_turnover`" if centre.any() else "`max_leverage`" for centre, _ in limits.distances)
        raise InfeasibleError(f"no weights meet the other limits within {keys}: loosen one of them") from None


def _solve(objective: Quadratic, limits: Constraints, start: np.ndarray | None) -> np.ndarray:
    if not limits.distances:
        return solve_polyhedral(objective, limits, start)
    if start is None or not _on_the_edge(limits, start):
        start = solve_polyhedral(objective, _relaxed(limits), start)
        if limits.violation(start) <= TOLERANCE:
            return start

    weights = _cross(objective, limits, start)
    if weights is None:
        weights = _cross(objective, limits, _nearest_feasible(limits, start))
    if weights is not None:
        return weights

    # The interior-point solver finds the sides, and the exact solver then finds the last digits.
    point = solve_conic(objective, limits)[0]
    try:
        return solve_polyhedral(objective, _on_sides(limits, _sides(limits, point)), point)
    except InfeasibleError:
        return point  # Feasible, but only to within rounding on those sides.


def _relaxed(limits: Constraints) -> Constraints:
    """`limits` with only a loose box for their distances, which keeps a singular objective from running off."""
    reach = min(np.abs(centre).max() + limit for centre, limit in limits.distances) + 1
    return Constraints(np.maximum(limits.lower, -reach), np.minimum(limits.upper, reach), limits.rows)


def _nearest_feasible(limits: Constraints, weights: np.ndarray) -> np.ndarray:
    scale = max(1.0, np.abs(weights).max())
    return solve_conic(squared_distance(weights / scale), limits)[0]


def _simplified(limits: Constraints) -> Constraints:
    """`limits` without the distances that leave each weight only one side, such as leverage without shorts."""
    budget = next((low for row, low, high in limits.rows if low == high and (row == 1).all()), None)
    plain = replace(limits, distances=())
    two_sided = []
    for distance in limits.distances:
        centre, limit = distance
        # A budget forces a net move. A limit with no room beyond that lets no weight move against it.
        net = 0.0 if budget is None else budget - centre.sum()
        if limit <= TOLERANCE:
            plain = replace(plain, lower=np.maximum(plain.lower, centre), upper=np.minimum(plain.upper, centre))
        elif abs(limit - abs(net)) <= TOLERANCE:
            plain = _bounded(plain, centre, np.full(len(centre), np.sign(net)))
        elif (centre <= plain.lower).all():
            plain = plain.with_row(Row(np.ones(len(centre)), -np.inf, limit + centre.sum()))
        else:
            two_sided.append(distance)
    return replace(plain, distances=tuple(two_sided))


def _on_the_edge(limits: Constraints, weights: np.ndarray) -> bool:
    """Whether `weights` are feasible and use up a distance, as the last answer in a search does."""
    used_up = any(abs(distance.excess(weights)) <= _TOUCHING for distance in limits.distances)
    return used_up and limits.violation(weights) <= _TOUCHING


def _sides(limits: Constraints, point: np.ndarray) -> np.ndarray:
    """By distance and weight, 1 where `point` is at or above the centre, and −1 where it is below."""
    point = np.clip(point, limits.lower, limits.upper)
    return np.array([np.where(point >= centre, 1.0, -1.0) for centre, _ in limits.distances])


def _bounded(limits: Constraints, centre: np.ndarray, side: np.ndarray) -> Constraints:
    """`limits` with each weight kept to its `side` of `centre`."""
    lower = np.where(side > 0, np.maximum(limits.lower, centre), limits.lower)
    upper = np.where(side > 0, limits.upper, np.minimum(limits.upper, centre))
    return replace(limits, lower=lower, upper=upper)


def _on_sides(limits: Constraints, sides: np.ndarray) -> Constraints:
    """`limits` with the weights kept to their sides, and each distance as one more row."""
    linear = replace(limits, distances=())
    for (centre, limit), side in zip(limits.distances, sides, strict=True):
        linear = _bounded(linear, centre, side)
        linear = linear.with_row(Row(side, -np.inf, limit + float(side @ centre)))
    return linear


def _cross(objective: Quadratic, limits: Constraints, weights: np.ndarray) -> np.ndarray | None:
    """The optimum, searched for from `weights`' sides; None if they hold no weights or the search does not settle."""
    centres = np.array([centre for centre, _ in limits.distances])
    sides = _sides(limits, weights)
    for _ in range(_MOST_CROSSINGS):
        try:
            weights, gains, prices = solve_priced(objective, _on_sides(limits, sides), weights, -sides)
        except InfeasibleError:
            return None

        at_centre = np.abs(weights - centres) <= _TOUCHING
        may_cross = np.where(sides > 0, weights > limits.lower, weights < limits.upper)
        # Past its centre a weight uses up the distance again, where the row had it giving some back.
        toll = -2 * prices[-len(centres) :] @ at_centre
        crossing = at_centre & may_cross & (gains > toll * (1 + 1e-12) + 1e-13)
        if not crossing.any():
            return weights
        sides = np.where(crossing, -sides, sides)
    return None
