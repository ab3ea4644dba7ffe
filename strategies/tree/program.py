"""A tree with limits or costs, as one sparse quadratic program in Clarabel.

It minimises Σ_ends p_j·(m_j'w − μ)² + Σ_branches w_parent'C_j w_parent/A_j, where μ is the mean of final wealth and
1/A_j, the carry, is p_j at an end. That is the variance of final wealth while no limit binds.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from strategies.errors import InfeasibleError, StrategyError
from strategies.tree.entries import Entries, diagonal, entries_of
from strategies.tree.limits import NodeLimits
from strategies.tree.scenarios import Scenarios
from strategies.tree.working_set import Conic, solve_from

# From this many assets it solves for a working set, which begins with so many by each of two rankings.
_MANY_ASSETS = 120
_FIRST_ASSETS = 30

# A sum of coefficient blocks, by the name of the variables that they multiply, and the right-hand side.
Terms = dict[str, Entries]
Block = tuple[Terms, np.ndarray | float]


class Answer(NamedTuple):
    money: np.ndarray | None
    status: str
    objective: float


@dataclass(frozen=True, eq=False)
class TreeProgram:
    """The quadratic program of a tree within limits.

    The variables are each node's `money` and its `total`, the `mean`, each end's `gap` from the mean, and where
    they are needed the absolute sizes of each `position` and `trade`.

    If the budget paid for the `trade` variables, the solver would inflate them to throw wealth away, as that lowers
    the variance. So it pays the fixed `charges`, and what the trades cost beyond those counts against the target.
    """

    tree: Scenarios
    limits: NodeLimits
    carry: np.ndarray
    charges: np.ndarray
    """The money that leaves the budget at each node."""

    def solve(self, target: float | None, exactly: bool) -> np.ndarray:
        """The money at every node. If `target` is out of reach, that of the nearest mean within reach."""
        equal, below = self._constraints
        if target is None:
            return _required(self._run(self._variance, {}, equal, below))

        if self.limits.cost:
            target -= float(self.tree.probability[: self.tree.size] @ self.charges)
        if exactly:
            answer = self._run(self._variance, {}, [*equal, (self._net_mean, target)], below)
        else:
            answer = self._run(self._variance, {}, equal, [*below, (_negated(self._net_mean), -target)])
        if answer.money is not None:
            return answer.money

        # The target is out of reach, or so near the edge that the solver found no room. Try the highest mean
        # and, if the target is exact, the lowest.
        signs = (1, -1) if exactly else (1,)
        for sign in signs:
            reward = _negated(self._net_mean) if sign > 0 else self._net_mean
            edge = self._run(sparse.csc_array(self._variance.shape), reward, equal, below)
            if "DualInfeasible" not in edge.status and (edge.money is None or sign * target + edge.objective > -1e-6):
                return _required(edge)
        return _required(answer)

    @cached_property
    def _widths(self) -> dict[str, int]:
        """How many variables there are of each name, in their order."""
        tree = self.tree
        limits = self.limits
        trades = bool(limits.cost) or min(limits.first_trade, limits.later_trade) < np.inf
        shorts = limits.leverage < np.inf and bool((limits.lower < 0).any())
        return {
            "money": tree.size * tree.width,
            "gap": len(tree.gross) - tree.size,
            "total": tree.size,
            "mean": 1,
            "position": tree.size * tree.risky if shorts else 0,
            "trade": tree.size * tree.risky if trades else 0,
        }

    @cached_property
    def _variance(self) -> sparse.csc_array:
        """The upper triangle of the objective's matrix."""
        tree = self.tree
        blocks = np.empty((tree.size, tree.width, tree.width))
        for group in tree.groups:
            blocks[group.nodes] = tree.within_total(group, self.carry[group.children])
        # Clarabel's tolerances are partly absolute, so the variance is brought to about one.
        scale = blocks.trace(axis1=1, axis2=2).sum() / tree.width or 1.0
        node, row, column = np.nonzero(np.triu(blocks))
        gaps = self._widths["money"] + np.arange(self._widths["gap"])
        values = np.concatenate([blocks[node, row, column], tree.probability[tree.size :]]) / scale
        places = [np.concatenate([node * tree.width + index, gaps]) for index in (row, column)]
        return sparse.csc_array((values, places), shape=(sum(self._widths.values()),) * 2)

    @cached_property
    def _net_mean(self) -> Terms:
        """The mean of final wealth, less what the trades cost."""
        terms = {"mean": entries_of(np.ones((1, 1)))}
        if self.limits.cost:
            chances = np.repeat(self.tree.probability[: self.tree.size], self.tree.risky)
            terms["trade"] = entries_of(-self.limits.cost * chances[None, :])
        return terms

    @cached_property
    def _constraints(self) -> tuple[list[Block], list[Block]]:
        """The constraints of the form Ax = b, and those of the form Ax ≤ b."""
        equal = self._accounts()
        below = []
        identity = np.eye(self.tree.risky)
        coefficients = np.vstack([identity, *(row for row, _, _ in self.limits.rows)])
        lowest = np.concatenate([self.limits.lower, [low for _, low, _ in self.limits.rows]])
        highest = np.concatenate([self.limits.upper, [high for _, _, high in self.limits.rows]])
        fixed = lowest == highest
        equal.append(self._in_weights(coefficients[fixed], highest[fixed]))
        for sign, ends in ((1, highest), (-1, lowest)):
            kept = np.isfinite(ends) & ~fixed
            below.append(self._in_weights(sign * coefficients[kept], sign * ends[kept]))

        if self._widths["position"]:
            below += self._sizes("position", self._risky(identity), 0.0)
            below.append(self._summed("position", np.full(self.tree.size, self.limits.leverage)))
        elif self.limits.leverage < np.inf:
            below.append(self._in_weights(np.ones((1, self.tree.risky)), np.array([self.limits.leverage])))

        if self._widths["trade"]:
            below += self._sizes("trade", *self._bought())
            below.append(self._summed("trade", self.limits.trade_caps(self.tree.size)))
        return equal, below

    def _accounts(self) -> list[Block]:
        """1'w_j = R_j'w_parent less costs, and the definitions of the totals, the gaps and the mean."""
        tree = self.tree
        size = tree.size
        ends = len(tree.gross) - size
        ones = diagonal(np.ones(size))
        gaps = {"money": -self._arrivals(size, size + ends), "gap": diagonal(np.ones(ends))}
        return [
            ({"total": ones, "money": -self._arrivals(0, size)}, np.eye(1, size)[0] - self.charges),
            ({"total": ones, "money": entries_of(-np.ones((1, tree.width)), size)}, 0.0),
            ({**gaps, "mean": entries_of(np.ones((ends, 1)))}, 0.0),
            ({"gap": entries_of(tree.probability[None, size:])}, 0.0),
        ]

    def _arrivals(self, low: int, high: int) -> Entries:
        """R_j'w_parent for the points from `low` up to `high`; nothing for the root."""
        tree = self.tree
        points = np.arange(max(low, 1), high)
        columns = tree.parent[points, None] * tree.width + np.arange(tree.width)
        places = (np.repeat(points - low, tree.width), columns.ravel())
        return Entries(tree.gross[points].ravel(), *places, high - low)

    def _bought(self) -> tuple[Entries, np.ndarray]:
        """M and h such that Mw − h is the money bought of each risky asset at each node."""
        tree = self.tree
        risky = tree.risky
        now = self._risky(np.eye(risky))
        columns = tree.parent[1 : tree.size, None] * tree.width + np.arange(risky)
        places = (np.arange(risky, tree.size * risky), columns.ravel())
        drifted = Entries(tree.gross[1 : tree.size, :risky].ravel(), *places, now.height)
        return now - drifted, np.pad(self.limits.held, (0, (tree.size - 1) * risky))

    def _risky(self, coefficients: np.ndarray) -> Entries:
        """Rows on the risky assets, applied to the money of every node."""
        if self.tree.has_cash:
            coefficients = np.column_stack([coefficients, np.zeros(len(coefficients))])
        return entries_of(coefficients, self.tree.size)

    def _in_weights(self, coefficients: np.ndarray, ends: np.ndarray) -> Block:
        """coefficients·w against ends·total, at every node."""
        return {"money": self._risky(coefficients), "total": entries_of(-ends[:, None], self.tree.size)}, 0.0

    def _sizes(self, name: str, amounts: Entries, offset: np.ndarray | float) -> list[Block]:
        """The variables `name` are at least |amounts·w − offset|."""
        sizes = diagonal(-np.ones(self._widths[name]))
        return [({"money": amounts, name: sizes}, offset), ({"money": -amounts, name: sizes}, -offset)]

    def _summed(self, name: str, caps: np.ndarray) -> Block:
        """At each node with a cap, the variables `name` sum to at most cap·total."""
        capped = np.isfinite(caps)
        terms = {
            name: entries_of(np.ones((1, self.tree.risky)), len(caps)),
            "total": diagonal(-np.where(capped, caps, 0)),
        }
        return {key: block.only(capped) for key, block in terms.items()}, 0.0

    def _stack(self, blocks: list[Block]) -> tuple[sparse.csc_array, np.ndarray]:
        """The blocks, one under another, as a matrix over all the variables and its right-hand side."""
        starts = dict(zip(self._widths, np.cumsum([0, *self._widths.values()]), strict=False))
        entries = []
        sides = []
        height = 0
        for terms, side in blocks:
            entries += [(part.values, part.rows + height, part.columns + starts[name]) for name, part in terms.items()]
            sides.append(np.broadcast_to(side, _height(terms)))
            height += _height(terms)
        values, *places = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csc_array((values, places), shape=(height, sum(self._widths.values()))), np.concatenate(sides)

    def _run(self, quadratic: sparse.csc_array, linear: Terms, equal: list[Block], below: list[Block]) -> Answer:
        matrix, sides = self._stack(equal + below)
        vector = np.zeros(matrix.shape[1])
        if linear:
            one_row, _ = self._stack([(linear, 0.0)])
            vector = one_row.toarray()[0]
        program = Conic(quadratic, vector, matrix, sides, sum(_height(terms) for terms, _ in equal))
        values, _, status, objective = solve_from(program, self._likely)
        money = values[: self._widths["money"]].reshape(self.tree.size, self.tree.width)
        return Answer(money if "Solved" in status else None, status, objective)

    @cached_property
    def _likely(self) -> np.ndarray:
        """Marks the variables to solve for first. Of many long-only assets, those that hedge or earn the most."""
        tree = self.tree
        limits = self.limits
        assets = np.ones(tree.width, dtype=bool)
        if tree.risky >= _MANY_ASSETS:
            assets[: tree.risky] = (limits.lower != 0) | ((limits.held != 0) & bool(self._widths["trade"]))
            for scores in (tree.covariances.sum(axis=(0, 1)), -tree.gross.sum(axis=0)):
                assets[np.argsort(scores, kind="stable")[:_FIRST_ASSETS]] = True
        others = sum(self._widths.values()) - self._widths["money"]
        return np.append(np.tile(assets, tree.size), np.ones(others, dtype=bool))


def _required(answer: Answer) -> np.ndarray:
    if answer.money is not None:
        return answer.money
    if "PrimalInfeasible" in answer.status:
        raise InfeasibleError("no policy meets the limits at every node of the tree: loosen them")
    raise StrategyError(f"the solver stopped without an answer (Clarabel: {answer.status}): use a smaller tree")


def _height(terms: Terms) -> int:
    return next(iter(terms.values())).height


def _negated(terms: Terms) -> Terms:
    return {name: -block for name, block in terms.items()}
