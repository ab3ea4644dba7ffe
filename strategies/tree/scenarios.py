"""A scenario tree as arrays, and the order in which to walk it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from strategies.errors import StrategyError

MAX_NODES = 200_000
# Nodes times assets squared, as each node has a matrix.
MAX_ENTRIES = 50_000_000
MAX_ENTRIES_LIMITED = 5_000_000
# Few enough matrix entries at a time to stay in the processor's cache, which keeps the time linear in the nodes.
_GROUP_ENTRIES = 200_000
# From about here, a sparse product sums children several times as fast as `reduceat`.
_MANY_ENTRIES = 20_000


def require_size(nodes: int, assets: int | None = None, *, limited: bool = False) -> None:
    """Refuse a tree that is too large, before any of it is built. A `limited` one may need the quadratic program."""
    most = MAX_NODES
    whose = ""
    if assets is not None:
        most = min(most, (MAX_ENTRIES_LIMITED if limited else MAX_ENTRIES) // assets**2)
        whose = f" for {assets} assets{' under limits or costs' if limited else ''}"
    if nodes > most:
        size = f"{nodes:,}" if nodes < 10**15 else f"about 10^{math.log10(nodes):.0f}"
        raise StrategyError(
            f"the tree has {size} nodes, but the limit{whose} is {most:,}: use fewer stages, branches or assets"
        )


class NodeGroup(NamedTuple):
    """Nodes of one depth, and their children in the same order."""

    nodes: np.ndarray
    children: np.ndarray
    starts: np.ndarray
    """Where each node's children begin."""
    owners: np.ndarray
    """Each child's parent, as a place in `nodes`."""

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum values of the children by node."""
        if len(self.children) == len(self.nodes):
            return values
        if values.size < _MANY_ENTRIES:
            return np.add.reduceat(values, self.starts)
        from scipy import sparse

        count = len(values)
        members = sparse.csr_array((np.ones(count), np.arange(count), np.append(self.starts, count)))
        return (members @ values.reshape(count, -1)).reshape(-1, *values.shape[1:])


@dataclass(frozen=True, eq=False)
class Scenarios:
    """The points of a tree: first the `size` nodes, where money is invested, then one end for each leaf.

    An end is reached by its leaf's last period, so that period is a branch like any other. The branch into point j
    has mean gross returns `gross[j]` and the covariance `covariances[spread[j]]`. Point 0 is the root, and every
    point comes after its parent.
    """

    size: int
    parent: np.ndarray
    probability: np.ndarray
    """Unconditional."""
    gross: np.ndarray
    spread: np.ndarray
    covariances: np.ndarray
    has_cash: bool = False
    """Whether the last column is cash."""

    @property
    def width(self) -> int:
        """The number of assets, cash included."""
        return self.gross.shape[1]

    @property
    def risky(self) -> int:
        return self.width - 1 if self.has_cash else self.width

    @cached_property
    def depth(self) -> np.ndarray:
        depth = [0]
        for parent in self.parent[1:].tolist():
            depth.append(depth[parent] + 1)
        return np.array(depth)

    @cached_property
    def groups(self) -> list[NodeGroup]:
        """Every node once, parents before children."""
        nodes = np.argsort(self.depth[: self.size], kind="stable")
        children = 1 + np.lexsort((self.parent[1:], self.depth[1:]))
        counts = np.bincount(self.parent[1:])[nodes]
        offsets = np.concatenate([[0], np.cumsum(counts)])
        owners = np.repeat(np.arange(self.size), counts)

        # A group ends where the depth changes, or where it has enough entries.
        block = offsets[:-1] * self.width**2 // _GROUP_ENTRIES
        cuts = 1 + np.flatnonzero(np.diff(self.depth[nodes]) | np.diff(block))
        groups = []
        for low, high in pairwise([0, *cuts, self.size]):
            span = slice(offsets[low], offsets[high])
            groups.append(
                NodeGroup(nodes[low:high], children[span], offsets[low:high] - span.start, owners[span] - low)
            )
        return groups

    def within(self, points: np.ndarray) -> np.ndarray:
        """C_j, the covariance within the branch into each point."""
        return self.covariances[self.spread[points]]

    def within_total(self, group: NodeGroup, weights: np.ndarray) -> np.ndarray:
        """Σ_children weight_j·C_j for each node."""
        within = self.within(group.children)
        within *= weights[:, None, None]
        return group.total(within)

    def with_cash(self, gross: float) -> "Scenarios":
        """The same tree with one more asset, which returns `gross` on every branch."""
        return replace(
            self,
            gross=np.column_stack([self.gross, np.full(len(self.gross), gross)]),
            covariances=np.pad(self.covariances, ((0, 0), (0, 1), (0, 1))),
            has_cash=True,
        )

    def as_one_period(self) -> "Scenarios":
        """The tree without rebalancing: one period, with the exact moments of the returns compounded to the end."""
        # The first and second moments of the gross returns from each point to the end.
        first = np.ones((len(self.gross), self.width))
        second = np.zeros((self.size, self.width, self.width))
        for group in reversed(self.groups):
            children = group.children
            gross = self.gross[children]
            chance = self.probability[children] / self.probability[self.parent[children]]
            products = self.within(children) + gross[:, :, None] * gross[:, None, :]
            inner = children < self.size
            products[inner] *= second[children[inner]]
            first[group.nodes] = group.total(chance[:, None] * gross * first[children])
            second[group.nodes] = group.total(chance[:, None, None] * products)
        covariance = second[0] - np.outer(first[0], first[0])
        gross = np.stack([np.ones(self.width), first[0]])
        return Scenarios(1, np.array([-1, 0]), np.ones(2), gross, np.zeros(2, int), covariance[None], self.has_cash)


def times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Each matrix times its vector."""
    return (matrices @ vectors[:, :, None])[:, :, 0]


def dots(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Each row of `left` times the same row of `right`."""
    return np.einsum("ij,ij->i", left, right)
