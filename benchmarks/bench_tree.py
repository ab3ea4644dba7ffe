"""The scenario-tree recursion beside Clarabel on the same problem, and how its time grows with the nodes."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.measure import Row, timed
from strategies import Tree
from strategies.tree.limits import NodeLimits
from strategies.tree.nodes import Node, read_nodes
from strategies.tree.program import TreeProgram
from strategies.tree.recursion import recurse
from strategies.tree.scenarios import Scenarios

ASSETS, BRANCHES, TARGET = 20, 3, 1.15


def random_nodes(count: int) -> list[Node]:
    """Level by level, three branches from a node, each with a covariance of its own."""
    rng = np.random.default_rng(count)
    parents = (np.arange(count) - 1) // BRANCHES
    children = np.bincount(parents[1:], minlength=count)

    def covariance() -> np.ndarray:
        loadings = rng.normal(0, 0.02, (ASSETS, 3))
        return loadings @ loadings.T + np.diag(rng.uniform(0.001, 0.004, ASSETS))

    nodes: list[dict] = [{"probability": 1.0}]
    for number in range(1, count):
        parent = int(parents[number])
        node = {"parent": parent, "probability": nodes[parent]["probability"] / children[parent]}
        node |= {"gross_return": rng.normal(1.005, 0.01, ASSETS), "branch_covariance": covariance()}
        if not children[number]:
            node |= {"mean": rng.normal(1.005, 0.005, ASSETS), "covariance": covariance()}
        nodes.append(node)
    return list(nodes)


def solve_afresh(scenarios: Scenarios) -> tuple[np.ndarray, float]:
    """Both passes and the risk, with nothing kept from an earlier solve."""
    policy = Tree._from_arrays(replace(scenarios), pd.RangeIndex(ASSETS)).solve(TARGET, exactly=True)
    return policy.money.to_numpy(), policy.variance


def rows() -> Iterator[Row]:
    nodes = random_nodes(10_000)
    reading, scenarios = timed(lambda: read_nodes(nodes), repeats=1)
    ours, (exact, _) = timed(partial(solve_afresh, scenarios), repeats=5)
    yield Row("Solve 10,000 nodes of 20 assets", f"{ours:.3f} s", "under 1 s", ours < 1)
    yield Row("Check and lay out those nodes, once", f"{reading:.3f} s")

    free = NodeLimits(np.full(ASSETS, -np.inf), np.full(ASSETS, np.inf), np.zeros(ASSETS))
    program = TreeProgram(scenarios, free, recurse(scenarios).carry, np.zeros(scenarios.size))
    # The second solve finds the program's matrices ready, so their assembly is not held against Clarabel.
    peer, money = timed(lambda: program.solve(TARGET, exactly=True), repeats=2)
    gap = np.abs(money - exact).max()
    measured = f"{peer / ours:.1f} times as long ({peer:.2f} s)"
    yield Row("Clarabel on the same problem", measured, "at least 10", peer >= 10 * ours, f"money within {gap:.0e}")

    for few, many in ((1_000, 10_000), (10_000, 100_000)):
        small, large = (timed(partial(solve_afresh, read_nodes(random_nodes(n))), repeats=5)[0] for n in (few, many))
        ratio = large / small
        yield Row(f"{many:,} nodes against {few:,}", f"{ratio:.1f} times as long", "at most 12", ratio <= 12)
