"""Choosing each asset's side: the convex envelope gives a bound and a guess, and branching closes a wide gap."""

import heapq
from itertools import count
from typing import NamedTuple

import numpy as np

from strategies.errors import InfeasibleError
from strategies.optimiser.problem import NO_WEIGHTS
from strategies.tax.dual import BUY, EITHER, SELL, Dual, Point
from strategies.tax.program import Program

_BLURS = (1e-5, 1e-6, 1e-7, 1e-8)
_CLOSE_ENOUGH = 0.9e-4
_FEW_CHOICES = 12


class Solution(NamedTuple):
    weights: np.ndarray
    cost: float
    bound: float
    """No choice of sides costs less."""


def solve(program: Program) -> Solution:
    dual, choices = Dual(program), int(program.concave.sum())

    def relaxed(sides: np.ndarray, prices: np.ndarray) -> Point | None:
        for blur in _BLURS if (program.concave & (sides == EITHER)).any() else _BLURS[-1:]:
            if (point := dual.climb(prices, sides, blur, exact=False)) is None:
                return None
            prices = point.prices
        return point

    def rounded(point: Point) -> Solution | None:
        """The best portfolio on the side of each of the point's trades."""
        sides = np.where(point.weights < program.held, SELL, BUY)
        top = dual.climb(point.prices, sides, _BLURS[-1], exact=True)
        return top and Solution(top.weights, program(top.weights), -np.inf)

    free = np.full(len(program.held), EITHER)
    best, order, root = None, count(), relaxed(free, dual.start())
    nodes = [(root.bound, next(order), free, root)] if root else []
    closed, branchings = np.inf, 200 if choices <= _FEW_CHOICES else 4
    while nodes and (best is None or best.cost - nodes[0][0] > _CLOSE_ENOUGH):
        bound, _, sides, point = heapq.heappop(nodes)
        if (found := rounded(point)) and (best is None or found.cost < best.cost):
            best = found
        undecided = np.where(program.concave & (sides == EITHER), point.buying * (1 - point.buying) * point.leap**2, 0)
        finished = best is not None and (branchings <= 0 or best.cost - bound <= _CLOSE_ENOUGH)
        if finished or not undecided.any() or branchings <= -200:
            closed = min(closed, bound)
            continue
        branchings -= 1
        for side in BUY, SELL:
            narrower = np.where(np.arange(len(sides)) == undecided.argmax(), side, sides)
            if child := relaxed(narrower, point.prices):
                heapq.heappush(nodes, (max(child.bound, bound), next(order), narrower, child))
    if best is None:
        raise InfeasibleError(NO_WEIGHTS)
    return best._replace(bound=min(closed, best.cost, *(node[0] for node in nodes)))
