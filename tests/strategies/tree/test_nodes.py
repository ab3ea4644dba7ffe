import json

import numpy as np
import pandas as pd
import pytest

from strategies import StrategyError, Tree
from tests.strategies.tree.trees import random_nodes


def small_nodes():
    last = {"mean": [1.03, 1.05], "covariance": [[0.04, 0.01], [0.01, 0.02]]}
    return [
        {"parent": None, "probability": 1.0},
        {"parent": 0, "probability": 0.4, "gross_return": [0.9, 1.0]},
        {"parent": 0, "probability": 0.6, "gross_return": [1.2, 1.05], **last},
        {"parent": 1, "probability": 0.1, "gross_return": [0.8, 1.1], **last},
        {"parent": 1, "probability": 0.3, "gross_return": [1.1, 1.0], **last},
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({3: {"probability": 0.2}}, "node 1: its children's probabilities sum to 0.5, not 0.4"),
        ({3: {"probability": 0.25}, 4: {"probability": 0.75}}, "node 1: .*unconditional, so multiply them by 0.4"),
        ({0: {"probability": 0.5}}, "node 0: the root's"),
        ({3: {"probability": 0}}, "node 3: `probability` is 0"),
        ({3: {"probability": "a tenth"}}, "node 3: `probability`"),
        ({3: {"gross_return": [-0.2, 0.1]}}, "node 3: `gross_return` holds -0.2, which looks like a net return"),
        ({3: {"gross_return": [0.2, 0.1]}, 4: {"gross_return": [0.1, 0.0]}}, "node 3: `gross_return`.*net return"),
        ({4: {"mean": [0.03, 0.05]}}, "node 4: `mean`.*net return"),
        ({4: {"mean": [1.03, 0.05]}}, "node 4: `mean`.*net return"),
        ({4: {"gross_return": [1.1]}}, "node 4: `gross_return` has the shape"),
        ({4: {"gross_return": [1.1, None]}}, "node 4: `gross_return` has a blank"),
        ({4: {"gross_return": [1.1, "up"]}}, "node 4: `gross_return` must hold only numbers"),
        ({4: {"covariance": [[0.04, 0.0], [0.01, 0.02]]}}, "node 4: `covariance` is not symmetric"),
        ({1: {"branch_covariance": [[0.01, 0.05], [0.05, 0.02]]}}, "node 1: `branch_covariance`.*negative variance"),
        ({1: {"covariance": np.eye(2)}}, "node 1: it has children.*branch_covariance"),
        ({0: {"gross_return": [1, 1]}}, "node 0: no branch leads to the root"),
        ({0: {"parent": 2}}, "node 0: the first node is the root"),
        ({3: {"parent": 3}}, "node 3: `parent` is 3"),
        ({3: {"parent": None}}, "node 3: `parent` is None"),
        ({3: {"parent": 0}, 4: {"parent": 0}}, "node 1: `mean` is missing"),
        ({2: {"probabilty": 0.6}}, "node 2: unknown key 'probabilty'; did you mean 'probability'"),
    ],
)
def test_a_bad_node_is_named(changes, message):
    with pytest.raises(StrategyError, match=message):
        Tree([node | changes.get(number, {}) for number, node in enumerate(small_nodes())])


def test_a_crash_or_a_default_on_one_branch_is_no_net_return():
    nodes = small_nodes()
    nodes[3]["gross_return"] = [0.0, 0.3]
    assert Tree(nodes).solve(1.1, exactly=True).mean == pytest.approx(1.1)


def test_a_saved_tree_loads_exactly(tmp_path):
    tree = Tree(random_nodes(0, branch_covariance=True, ragged=True), ["Nestlé", "NA", "<b>"])
    tree.save(tmp_path / "tree.json")
    assert json.loads((tmp_path / "tree.json").read_text(encoding="utf-8"))["version"] == 1
    pd.testing.assert_frame_equal(Tree.load(tmp_path / "tree.json").solve(1.2).money, tree.solve(1.2).money, rtol=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "No such file"),
        ("{", "not JSON.*line 1"),
        ("[]", 'expected an object with the key "nodes"'),
        ('{"nodes": []}', "a tree needs a list of nodes"),
        ('{"nodes": [3]}', "node 0: expected keys"),
        ('{"version": 2, "nodes": []}', "it has format version 2"),
        ('{"assets": ["A", "B"], "nodes": [{"mean": [1], "covariance": [[1]]}]}', "the nodes have 1 assets"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    if text is not None:
        (tmp_path / "tree.json").write_text(text, encoding="utf-8")
    with pytest.raises(StrategyError, match=f"tree.json: {message}"):
        Tree.load(tmp_path / "tree.json")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"target": 0.2}, "write 1.2 for 20% more"),
        ({"target": [1.1, 1.2]}, "a target is one number"),
        ({"exactly": True}, "needs a target"),
        ({"cash": 0.02}, "write 1.02"),
        ({"cash": True}, "cash: expected a value"),
        ({"longonly": True}, "did you mean 'long_only'"),
        ({"long_only": True, "min_weight": -0.1}, "allows shorts"),
        ({"holdings": {"A": 1}}, "give `cost_bps` too"),
        ({"holdings": {"C": 1}, "cost_bps": 5}, "'C' is not one of the assets"),
    ],
)
def test_bad_terms_are_refused(keys, message):
    with pytest.raises(StrategyError, match=message):
        Tree(small_nodes(), ["A", "B"]).solve(**keys)


def test_too_many_nodes_are_refused_before_they_are_read():
    with pytest.raises(StrategyError, match="200,001 nodes, but the limit is 200,000"):
        Tree([None] * 200_001)
