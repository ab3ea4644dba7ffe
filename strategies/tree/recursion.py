"""The exact solution without limits, in time linear in the nodes (Steinbach 2001, with covariance within branches).

For an aim ν, the least E(W − ν)² that node j adds, given wealth x on arrival, is (x − ν·B_j/A_j)²/A_j + ν²·f_j. With

    Q_i = Σ_children (R_j R_j' + C_j)/A_j,    q_i = Σ_children (B_j/A_j)·R_j,    A = 1'Q⁻¹1,    B = 1'Q⁻¹q

the money held is w = Q⁻¹(λ1 + νq), λ = (x − νB)/A. The frontier has s = B_0/A_0 and 1 − d = f_0 + B_0²/A_0.

Gross returns are all near one, so the textbook form of d loses most of its digits over short periods or many stages.
Here returns are taken in excess of the last asset's, and both d and 1 − d are sums of squares.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from strategies.errors import StrategyError
from strategies.tree.scenarios import NodeGroup, Scenarios, dots, times

# As in the single-period optimiser: a pivot this far below its scale leaves too few correct digits to trade on.
_SINGULAR_PIVOT = 1e-11
_ROUNDING = 1e-20
# From about here, a Python loop over the rows beats factorising each matrix again.
_MANY_NODES = 30


class SingularNodeError(StrategyError):
    """At `node`, the asset at `position` adds no risk that the others do not already span."""

    def __init__(self, node: int, position: int) -> None:
        super().__init__(node, position)
        self.node = node
        self.position = position

    def __str__(self) -> str:
        return (
            f"node {self.node} is singular: some mix of the assets is worth nothing whatever follows it. "
            "Give it at least as many children as assets (cash included), or give its branches a covariance of "
            "full rank, and drop assets that copy others"
        )


@dataclass(frozen=True, eq=False)
class Recursion:
    """The backward pass. With wealth x on arrival and the aim ν, node j holds x·slope[j] + ν·tilt[j]."""

    scenarios: Scenarios
    slope: np.ndarray
    tilt: np.ndarray
    carry: np.ndarray
    """1/A_j for every point: what a unit of variance in the wealth on arrival costs in the end."""
    base: float
    """s, the mean of final wealth at ν = 0."""
    gain: float
    """d, the rise in that mean for each unit of ν."""
    rest: float
    """1 − d."""

    @property
    def least_risk_mean(self) -> float:
        """s/(1 − d)."""
        return self.base / self.rest

    @cached_property
    def has_choice(self) -> bool:
        """Whether any trade changes the mean. If not, the frontier is a single point."""
        return self.gain > _ROUNDING

    def aim(self, target: float | None, exactly: bool) -> float:
        """ν = (ρ − s)/d. At the least-risk point ν is the mean itself."""
        if target is None or not self.has_choice or (target <= self.least_risk_mean and not exactly):
            return self.least_risk_mean
        return (target - self.base) / self.gain

    def money(self, aim: float) -> np.ndarray:
        """The forward pass: the money at every node, at its mean wealth on arrival."""
        tree = self.scenarios
        wealth = np.ones(len(tree.gross))
        money = np.empty_like(self.slope)
        for nodes, children, _, owners in tree.groups:
            held = wealth[nodes, None] * self.slope[nodes] + aim * self.tilt[nodes]
            money[nodes] = held
            wealth[children] = dots(tree.gross[children], held[owners])
        return money


def recurse(tree: Scenarios) -> Recursion:
    """The backward pass, or `SingularNodeError`."""
    carry = tree.probability.copy()  # 1/A
    discount = np.ones(len(tree.gross))  # B/A
    slope = np.empty((tree.size, tree.width))
    tilt = np.empty((tree.size, tree.width))
    gain = 0.0  # d
    missed = 0.0  # f
    for group in reversed(tree.groups):
        nodes, children, _, owners = group
        weight = carry[children]
        wanted = discount[children]
        gross = tree.gross[children]

        # Each node's best holdings, given what its children do with the wealth that they get.
        within = tree.within_total(group, weight)
        excess = _in_excess(gross)
        vector = group.total((weight * wanted)[:, None] * excess)[:, :-1]
        free_slope, free_tilt = _best_mixes(group, weight, excess, within, vector)
        slope[nodes] = _with_total(free_slope, 1.0)
        tilt[nodes] = _with_total(free_tilt, 0.0)
        gain += float(dots(free_tilt, vector).sum())

        # What those holdings make of the wealth on arrival, which the parents need in turn.
        growth = dots(gross, slope[nodes][owners])
        carry[nodes] = group.total(weight * growth**2) + dots(slope[nodes], times(within, slope[nodes]))
        discount[nodes] = group.total(weight * wanted * growth) / carry[nodes]
        ideal = discount[nodes, None] * slope[nodes] + tilt[nodes]
        miss = float(weight @ (dots(gross, ideal[owners]) - wanted) ** 2 + np.vdot(ideal, times(within, ideal)))
        if miss > _ROUNDING * (weight @ wanted**2):
            missed += miss
    rest = missed + carry[0] * discount[0] ** 2
    if not rest > _ROUNDING * carry[0]:
        raise StrategyError(
            "from node 0 the tree offers a sure gain for no money, so every target has the same risk: "
            "add branches, or give them a covariance"
        )
    return Recursion(tree, slope, tilt, carry, float(carry[0] * discount[0]), gain, float(rest))


def _in_excess(values: np.ndarray) -> np.ndarray:
    """Along the last axis, each entry less the last, which stays as it is."""
    excess = values - values[..., -1:]
    excess[..., -1] = values[..., -1]
    return excess


def _with_total(others: np.ndarray, total: float) -> np.ndarray:
    return np.column_stack([others, total - others.sum(axis=1)])


def _best_mixes(
    group: NodeGroup, weight: np.ndarray, excess: np.ndarray, within: np.ndarray, vector: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each node's slope and tilt in every asset but the last. In excess returns the last coordinate is the budget."""
    matrices = _in_excess(_in_excess(within).swapaxes(1, 2))
    matrices += group.total(np.einsum("ij,ik->ijk", weight[:, None] * excess, excess))
    # An asset that copies the last one has only rounding for an excess, so pivots are judged by its own variance too.
    scales = matrices.diagonal(axis1=1, axis2=2) + within.diagonal(axis1=1, axis2=2)
    try:
        factors = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        raise _first_singular(group.nodes, matrices, scales) from None
    if (factors.diagonal(axis1=1, axis2=2) ** 2 <= _SINGULAR_PIVOT * scales).any():
        raise _first_singular(group.nodes, matrices, scales)
    if len(matrices) > _MANY_NODES:
        return _substitute(factors, vector)
    solved = np.linalg.solve(matrices[:, :-1, :-1], np.stack([-matrices[:, :-1, -1], vector], axis=2))
    return solved[:, :, 0], solved[:, :, 1]


def _substitute(factors: np.ndarray, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same solves from the Cholesky factors, one row at a time for all nodes, as NumPy has no batched form."""
    lower = np.ascontiguousarray(factors.transpose(1, 2, 0))
    # The factor's last row is the slope's forward substitution, already done.
    sides = np.stack([-lower[-1, :-1], vector.T], axis=1)
    for row in range(len(sides)):
        sides[row, 1] = (sides[row, 1] - np.einsum("ij,ij->j", lower[row, :row], sides[:row, 1])) / lower[row, row]
    for row in reversed(range(len(sides))):
        sides[row] /= lower[row, row]
        sides[:row] -= lower[row, :row, None] * sides[row]
    return sides[:, 0].T, sides[:, 1].T


def _first_singular(nodes: np.ndarray, matrices: np.ndarray, scales: np.ndarray) -> SingularNodeError:
    pivots = np.empty_like(scales)
    for place, matrix in enumerate(matrices):
        factor, failed = lapack.dpotrf(matrix, lower=True)
        pivots[place] = factor.diagonal() ** 2
        if failed:
            pivots[place, failed - 1 :] = 0
    place, position = np.argwhere(pivots <= 2 * _SINGULAR_PIVOT * scales)[0]
    return SingularNodeError(int(nodes[place]), int(position))
