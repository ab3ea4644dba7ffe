"""Choosing each asset's side: the convex envelope gives a bound and a guess, and branching closes a wide gap."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from strategies.errors import InfeasibleError
from strategies.optimiser.problem import NO_WEIGHTS
from strategies.tax.dual import BUY, EITHER, SELL, Dual, DualPoint
from strategies.tax.program import Program

_BLURS = (1e-5, 1e-6, 1e-7, 1e-8)
_CLOSE_ENOUGH = 0.9e-4
"""The gap between the best portfolio and the bound at which branching stops."""
# With few choices of side, branching goes on long enough to close the gap. With many, the gap is small anyway.
_FEW_CHOICES = 12
_BRANCHINGS_IF_FEW = 200
_BRANCHINGS_IF_MANY = 4
_EXTRA_BRANCHINGS = 200
"""How many more are allowed while no portfolio has been found."""


class Solution(NamedTuple):
    weights: np.ndarray
    cost: float
    bound: float
    """No choice of sides costs less."""


def solve(program: Program) -> Solution:
    """The cheapest portfolio found by branch and bound on the assets' sides, with a bound on any cheaper one."""
    dual = Dual(program)
    all_open = np.full(len(program.held), EITHER)
    root = _relaxed(program, dual, all_open, dual.start())
    if root is None:
        raise InfeasibleError(NO_WEIGHTS)

    order = count()  # Breaks ties between equal bounds.
    nodes = [(root.bound, next(order), all_open, root)]
    best = None
    least_closed = np.inf
    branchings_left = _BRANCHINGS_IF_FEW if program.concave.sum() <= _FEW_CHOICES else _BRANCHINGS_IF_MANY
    while nodes and (best is None or best.cost - nodes[0][0] > _CLOSE_ENOUGH):
        bound, _, sides, point = heapq.heappop(nodes)
        found = _rounded(program, dual, point)
        if found is not None and (best is None or found.cost < best.cost):
            best = found

        # How much each open asset gains by buying and selling at once, which no portfolio can.
        mixing = np.where(program.concave & (sides == EITHER), point.buying * (1 - point.buying) * point.leap**2, 0)
        finished = best is not None and (branchings_left <= 0 or best.cost - bound <= _CLOSE_ENOUGH)
        if finished or not mixing.any() or branchings_left <= -_EXTRA_BRANCHINGS:
            least_closed = min(least_closed, bound)
            continue

        branchings_left -= 1
        for side in (BUY, SELL):
            narrower = sides.copy()
            narrower[mixing.argmax()] = side
            child = _relaxed(program, dual, narrower, point.prices)
            if child is not None:
                heapq.heappush(nodes, (max(child.bound, bound), next(order), narrower, child))

    if best is None:
        raise InfeasibleError(NO_WEIGHTS)
    return best._replace(bound=min(least_closed, best.cost, *(node[0] for node in nodes)))


def _relaxed(program: Program, dual: Dual, sides: np.ndarray, prices: np.ndarray) -> DualPoint | None:
    """The top of the dual when the open assets may mix their sides, found with less and less blur."""
    any_open = (program.concave & (sides == EITHER)).any()
    blurs = _BLURS if any_open else _BLURS[-1:]
    for blur in blurs:
        point = dual.climb(prices, sides, blur, exact=False)
        if point is None:
            return None
        prices = point.prices
    return point


def _rounded(program: Program, dual: Dual, point: DualPoint) -> Solution | None:
    """The best portfolio on the side of each of the point's trades."""
    sides = np.where(point.weights < program.held, SELL, BUY)
    top = dual.climb(point.prices, sides, _BLURS[-1], exact=True)
    if top is None:
        return None
    return Solution(top.weights, program(top.weights), -np.inf)
