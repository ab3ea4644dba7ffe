"""A tree as a list of nodes, which is how people write it and how it is saved."""

from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from strategies.core.schema import nearest
from strategies.errors import StrategyError
from strategies.tree.scenarios import Scenarios, require_size

Node = Mapping[str, Any]

_KEYS = ("parent", "probability", "gross_return", "branch_covariance", "mean", "covariance")
# A branching that is expected to halve an asset, or worse, is far more likely a slip.
_LEAST_MEAN_GROSS = 0.5


def read_nodes(nodes: Sequence[Node]) -> Scenarios:
    """Check the nodes and lay them out as arrays. Every fault names its node."""
    if isinstance(nodes, str) or not isinstance(nodes, Sequence) or not nodes:
        raise StrategyError("a tree needs a list of nodes, the root first")
    require_size(len(nodes))
    parents = [_parent(number, node) for number, node in enumerate(nodes)]
    inner = set(parents)
    leaves = [number for number in range(len(nodes)) if number not in inner]
    width = max(len(_array(leaves[0], nodes[leaves[0]], "mean", (-1,))), 1)
    require_size(len(nodes), width)
    for number, node in enumerate(nodes):
        _refuse_misplaced(number, node, is_leaf=number not in inner)

    # The points are the nodes, and then an end for each leaf. Each takes its figures from a node and one of its keys.
    owner = np.array([*range(len(nodes)), *leaves])
    means = [(number, "gross_return") for number in range(1, len(nodes))] + [(leaf, "mean") for leaf in leaves]
    spreads = {n: (n, "branch_covariance") for n, node in enumerate(nodes) if "branch_covariance" in node}
    spreads |= {len(nodes) + place: (leaf, "covariance") for place, leaf in enumerate(leaves)}

    spread = np.zeros(len(owner), dtype=int)
    covariances = np.zeros((1 + len(spreads), width, width))  # The first stays zero, for branches that have none.
    for place, (point, (number, key)) in enumerate(spreads.items(), start=1):
        spread[point] = place
        covariances[place] = _covariance(number, nodes[number], key, width)
    tree = Scenarios(
        size=len(nodes),
        parent=np.array(parents + leaves),
        probability=np.array([_probability(number, node) for number, node in enumerate(nodes)])[owner],
        gross=np.array([np.ones(width), *(_array(number, nodes[number], key, (width,)) for number, key in means)]),
        spread=spread,
        covariances=covariances,
    )
    _check_probabilities(tree)
    _check_gross(tree, owner)
    return tree


def write_nodes(tree: Scenarios) -> list[dict[str, Any]]:
    """The inverse of `read_nodes`, in plain lists."""
    nodes: list[dict[str, Any]] = [{"parent": None, "probability": 1.0}]
    for point in range(1, len(tree.gross)):
        parent = int(tree.parent[point])
        gross = tree.gross[point].tolist()
        within = tree.covariances[tree.spread[point]]
        if point >= tree.size:
            nodes[parent] |= {"mean": gross, "covariance": within.tolist()}
            continue
        nodes.append({"parent": parent, "probability": float(tree.probability[point]), "gross_return": gross})
        if within.any():
            nodes[-1]["branch_covariance"] = within.tolist()
    return nodes


def _fault(number: int, text: str) -> StrategyError:
    return StrategyError(f"node {number}: {text}")


def _parent(number: int, node: Node) -> int:
    """The number of a node's parent, or −1 for the root, once its keys are known to be valid."""
    if not isinstance(node, Mapping):
        raise _fault(number, f"expected keys such as `parent` and `probability`, not {type(node).__name__}")
    for key in node:
        if key not in _KEYS:
            raise _fault(number, f"unknown key '{key}'; {nearest(key, _KEYS)}")
    parent = node.get("parent")
    if number == 0:
        if parent is not None:
            raise _fault(0, "the first node is the root and has no parent: list the root first")
        return -1
    if isinstance(parent, bool) or not isinstance(parent, Integral) or not 0 <= int(parent) < number:
        raise _fault(number, f"`parent` is {parent!r}: give the number of an earlier node, from 0 to {number - 1}")
    return int(parent)


def _refuse_misplaced(number: int, node: Node, is_leaf: bool) -> None:
    of_a_branch = node.keys() & {"gross_return", "branch_covariance"}
    if number == 0 and of_a_branch:
        raise _fault(0, f"no branch leads to the root: drop `{min(of_a_branch)}`")
    of_a_leaf = node.keys() & {"mean", "covariance"}
    if not is_leaf and of_a_leaf:
        raise _fault(
            number,
            f"it has children, but `{min(of_a_leaf)}` describes a leaf's last period: "
            "for the branch into a node use `gross_return` and `branch_covariance`",
        )


def _probability(number: int, node: Node) -> float:
    chance = node.get("probability", None if number else 1.0)
    if isinstance(chance, bool) or not isinstance(chance, Real) or not 0 < float(chance) <= 1 + 1e-9:
        raise _fault(number, f"`probability` is {chance!r}: give a number above 0 and at most 1")
    return float(chance)


def _array(number: int, node: Node, key: str, shape: tuple[int, ...]) -> np.ndarray:
    if key not in node:
        whose = "every node but the root" if key == "gross_return" else "a leaf, for its last period,"
        raise _fault(number, f"`{key}` is missing: {whose} needs it")
    try:
        values = np.asarray(node[key], dtype=float)
    except (TypeError, ValueError):
        raise _fault(number, f"`{key}` must hold only numbers, in rows of equal length") from None
    if values.shape != shape and not (shape == (-1,) and values.ndim == 1):
        wanted = "a list of numbers" if shape == (-1,) else " by ".join(map(str, shape))
        raise _fault(number, f"`{key}` has the shape {values.shape}: give {wanted}, one for each asset")
    if not np.isfinite(values).all():
        raise _fault(number, f"`{key}` has a blank or infinite value: give a number for every asset")
    return values


def _covariance(number: int, node: Node, key: str, width: int) -> np.ndarray:
    matrix = _array(number, node, key, (width, width))
    rounding = 1e-9 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > rounding:
        raise _fault(number, f"`{key}` is not symmetric: give the whole matrix")
    matrix = (matrix + matrix.T) / 2
    try:
        np.linalg.cholesky(matrix + (rounding or 1.0) * np.eye(width))
    except np.linalg.LinAlgError:
        raise _fault(number, f"`{key}` gives some mix of assets a negative variance: check its entries") from None
    return matrix


def _check_probabilities(tree: Scenarios) -> None:
    own = tree.probability[: tree.size]
    if abs(own[0] - 1) > 1e-9:
        raise _fault(0, f"the root's `probability` is {own[0]:.10g}: make it 1")
    children = np.bincount(tree.parent[1:], tree.probability[1:])
    wrong = np.abs(children / own - 1) > 1e-9
    if wrong.any():
        number = int(wrong.argmax())
        remedy = "make them add up"
        if abs(children[number] - 1) < 1e-6 < 1 - own[number]:
            remedy = f"probabilities are unconditional, so multiply them by {own[number]:.10g}"
        raise _fault(
            number, f"its children's probabilities sum to {children[number]:.10g}, not {own[number]:.10g}: {remedy}"
        )


def _check_gross(tree: Scenarios, owner: np.ndarray) -> None:
    """Refuse a return that is negative, or that looks net: a low one, on a branching whose mean is low too."""
    expected = np.zeros((tree.size, tree.width))
    np.add.at(expected, tree.parent[1:], (tree.probability[:, None] * tree.gross)[1:])
    is_net = expected < _LEAST_MEAN_GROSS * tree.probability[: tree.size, None]
    wrong = tree.gross < np.where(is_net[tree.parent], _LEAST_MEAN_GROSS, 0)
    wrong[0] = False  # No branch leads to the root.
    if wrong.any():
        point, asset = np.argwhere(wrong)[0]
        key = "gross_return" if point < tree.size else "mean"
        raise _fault(
            int(owner[point]),
            f"`{key}` holds {tree.gross[point, asset]:g}, which looks like a net return: add 1, so that 5% is 1.05",
        )
