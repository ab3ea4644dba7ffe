"""A problem over all assets, seen from a subset: every other weight is zero."""

import numpy as np

from strategies.optimiser import Constraints, Distance, Quadratic
from strategies.optimiser.forms import block


def restrict(objective: Quadratic, members: np.ndarray) -> Quadratic:
    """`objective` as a function of the members' weights alone."""
    part = Quadratic(block(objective.form, members), objective.vector[members], objective.constant)
    if objective.cost is None:
        return part
    others = objective.cost.subset(np.delete(np.arange(len(objective.vector)), members))
    sold_off = others(np.zeros(len(others.held)))
    return Quadratic(part.form, part.vector, part.constant + sold_off, objective.cost.subset(members))


def restrict_limits(limits: Constraints, members: np.ndarray, short: np.ndarray, smallest: float) -> Constraints:
    """`limits` on the members, each of which weighs at least `smallest`: below zero if marked `short`, else above."""
    lower = limits.lower[members]
    upper = limits.upper[members]
    if smallest:
        lower = np.where(short, lower, np.maximum(lower, smallest))
        upper = np.where(short, np.minimum(upper, -smallest), upper)
    return Constraints(
        lower,
        upper,
        tuple(row._replace(coefficients=row.coefficients[members]) for row in limits.rows),
        tuple(
            Distance(centre[members], limit - np.abs(np.delete(centre, members)).sum())
            for centre, limit in limits.distances
        ),
        tuple(cap._replace(variance=restrict(cap.variance, members)) for cap in limits.caps),
    )
