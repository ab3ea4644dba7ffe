"""For `backtest frontier`: a scenario tree, its policy, and its frontier beside the single-period one."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from reports import pages
from strategies import ScenarioTree, Window
from strategies.analysis import TreePlan, plan_of

_FRONTIER_POINTS = 16
_MOST_POINTS_DRAWN = 1_500
_MOST_NODES_SHOWN = 40
_MOST_ASSETS_SHOWN = 25
_FRONTIERS = {"multiperiod": "Rebalanced at every stage", "single_period": "Single period: bought and held"}

TABLES = ("tree_nodes", "tree_weights", "tree_frontier")


def tree_sections(
    name: str, strategy: ScenarioTree, window: Window
) -> tuple[list[pages.Section], dict[str, pd.DataFrame]]:
    """The page's sections, and its tables by name, for the strategy's decision on the window's date."""
    plan = plan_of(strategy, window)
    nodes = _nodes(plan)
    frontiers = _frontiers(plan)
    weights = plan.policy.weights.round(9)
    blocks: list[pages.Block] = [
        *(pages.Text(f"{note.detail[0].upper()}{note.detail[1:]}.", "warning") for note in plan.notes),
        pages.Facts(_facts(plan)),
        pages.Row([_tree_chart(plan, nodes), _frontier_chart(name, plan, frontiers)]),
        _policy_chart(nodes, weights.iloc[:, : len(plan.problem.assets)]),
    ]
    intro = (
        f"The plan on {window.date:%Y-%m-%d}. Only the first node is traded; the rest is what the plan would do next. "
        "Every figure is the model's own, from the window that it was fitted to, and flatters what follows."
    )
    held = weights.rename_axis(columns="asset").stack().rename("weight").reset_index()
    tables = dict(zip(TABLES, (nodes.reset_index(), held, frontiers), strict=True))
    return [pages.Section(f"Scenario tree: {name}", blocks, intro)], tables


def _nodes(plan: TreePlan) -> pd.DataFrame:
    """A row for each node. Its `path` numbers the regime at each branching so far, from 1 for the market's worst."""
    tree = plan.problem.scenarios
    parents = tree.parent[: tree.size]
    counts = np.bincount(tree.parent[1:])
    seen = np.zeros(tree.size, dtype=int)
    paths = [""]
    for parent in parents[1:]:
        seen[parent] += 1
        paths.append(f"{paths[parent]} → {seen[parent]}" if counts[parent] > 1 else paths[parent])
    columns = {
        "parent": pd.Series(parents, dtype="Int64").where(parents >= 0),
        "stage": tree.depth[: tree.size],
        "path": [path.removeprefix(" → ") or "now" for path in paths],
        "probability": tree.probability[: tree.size],
        "wealth": plan.policy.wealth,
        "leverage": plan.policy.weights.iloc[:, : tree.risky].abs().sum(axis=1),
    }
    return pd.DataFrame(columns).rename_axis("node")


def _frontiers(plan: TreePlan) -> pd.DataFrame:
    """Both frontiers of final wealth: on the same scenarios, over the same time and within the same limits."""
    single = replace(plan.problem, scenarios=plan.problem.scenarios.as_one_period())
    problems = dict(zip(_FRONTIERS, (plan.problem, single), strict=True))
    lowest = min(problem.solve(None).mean for problem in problems.values())
    highest = lowest + max(single.scenarios.gross[1].std(), 2 * (plan.policy.mean - lowest))
    # Closer together at the low end, where the frontier bends, and through the plan's own point.
    targets = np.append(lowest + (highest - lowest) * np.linspace(0, 1, _FRONTIER_POINTS) ** 2, plan.policy.mean)
    frame = pd.concat({kind: problem.frontier(targets) for kind, problem in problems.items()}, names=["frontier"])
    return frame.reset_index("frontier").reset_index(drop=True)


def _facts(plan: TreePlan) -> dict[str, str]:
    tree = plan.problem.scenarios
    policy = plan.policy
    aim = "at the least risk" if plan.target is None else f"for a target of {plan.target - 1:.2%}"
    facts = {
        "Tree": f"nodes: {tree.size:,}; stages: {tree.depth.max()}; years: {plan.years:.2f}",
        "Expected gain": f"{policy.mean - 1:.2%}, {aim}",
        "Standard deviation": f"{np.sqrt(policy.variance):.2%} of today's wealth",
    }
    if policy.variance > 1e-16:
        last = policy.continuous_risk / policy.variance
        facts["Variance"] = f"{last:.0%} from the last stage (continuous), {1 - last:.0%} from those before (discrete)"
    facts["Solution"] = "exact" if policy.exact else "approximate, as a limit or a cost binds"
    return facts


def _tree_chart(plan: TreePlan, nodes: pd.DataFrame) -> pages.Chart:
    """Expected wealth along every branch, for as many stages as can be drawn."""
    tree = plan.problem.scenarios
    money = plan.policy.money.to_numpy()
    final = np.sum(tree.gross[tree.size :] * money[tree.parent[tree.size :]], axis=1)
    wealth = np.concatenate([nodes["wealth"], final])

    points_by_depth = np.bincount(tree.depth).cumsum()
    deepest = max(int(np.sum(points_by_depth <= _MOST_POINTS_DRAWN)) - 1, 1)
    reached = np.flatnonzero((tree.depth > 0) & (tree.depth <= deepest))
    drawn = nodes[nodes["stage"] <= deepest]

    def segments(values: np.ndarray) -> np.ndarray:
        """The two ends of each branch and then a gap, so that one trace draws them all."""
        return np.column_stack([values[tree.parent[reached]], values[reached], np.full(len(reached), np.nan)]).ravel()

    branches = {"x": segments(tree.depth), "y": segments(wealth), "mode": "lines", "hoverinfo": "skip"}
    decisions = {
        "x": drawn["stage"],
        "y": drawn["wealth"],
        "text": [
            f"{node.path}: probability {node.probability:.1%}, gross exposure {node.leverage:.2f}"
            for node in drawn.itertuples()
        ],
        "mode": "markers",
        "marker": {"size": (4 + 16 * np.sqrt(drawn["probability"])).tolist(), "color": pages.ACCENT},
        "hovertemplate": "%{text}<br>Wealth %{y}<extra></extra>",
    }
    layout = {
        "xaxis": pages.Axis("Stages from now").layout() | ({"dtick": 1} if deepest <= 12 else {}),
        "yaxis": pages.Axis("Expected wealth (today = 1)", ".4f").layout(),
        "showlegend": False,
    }
    note = "A dot is a decision; a larger one is more likely. Each branch also has risk of its own, which is not drawn."
    if deepest < tree.depth.max():
        note += f" Only the first {deepest} stages are drawn."
    traces = [branches | {"line": {"color": pages.MUTED, "width": 1}}, decisions]
    return pages.Chart(traces, layout, title="The tree", note=note)


def _frontier_chart(name: str, plan: TreePlan, frontiers: pd.DataFrame) -> pages.Chart:
    def trace(label: str, mean: Any, variance: Any, **look: Any) -> dict[str, Any]:
        hover = "%{fullData.name}<br>Gain %{y}, standard deviation %{x}<extra></extra>"
        return {"name": label, "x": np.sqrt(variance), "y": np.subtract(mean, 1), "hovertemplate": hover, **look}

    traces = []
    for (kind, label), colour in zip(_FRONTIERS.items(), (pages.ACCENT, pages.MUTED), strict=True):
        points = frontiers[frontiers["frontier"] == kind]
        look = {"line": {"color": colour}, "mode": "lines" if len(points) > 1 else "markers"}
        traces.append(trace(label, points["mean"], points["variance"], **look))
    marker = {"size": 11, "color": pages.INK}
    traces.append(trace(name, [plan.policy.mean], [plan.policy.variance], mode="markers", marker=marker))
    layout = {
        "xaxis": pages.Axis("Standard deviation of final wealth", ".2%", from_zero=True).layout(),
        "yaxis": pages.Axis("Expected gain to the end of the tree", ".2%").layout(),
    }
    note = "Both use the same scenarios and limits."
    if not plan.policy.exact:
        note += " Under limits the multiperiod line is approximate, and the held portfolio may drift past them."
    return pages.Chart(traces, layout, title="Multiperiod and single-period frontiers", note=note)


def _policy_chart(nodes: pd.DataFrame, weights: pd.DataFrame) -> pages.Block:
    """A heat map of the largest weights at the first nodes."""
    shown = nodes.drop_duplicates("path").head(_MOST_NODES_SHOWN)
    sizes = weights.loc[shown.index].abs().max().reset_index(drop=True)
    largest = sizes[sizes > 1e-6].nlargest(_MOST_ASSETS_SHOWN).index.sort_values()
    if largest.empty:
        return pages.Text("The policy holds only cash.")
    grid = weights.iloc[shown.index, largest].set_axis(shown["path"]).rename_axis("Regimes so far").T
    note = "Regime 1 is the market's worst. Weights are for the expected wealth on arrival; any rest is cash."
    if len(shown) < len(nodes) or len(largest) < (sizes > 1e-6).sum():
        note += f" Shown: the first {len(shown)} of {len(nodes):,} nodes, and the {len(largest)} largest positions."
    height = max(260, 130 + 18 * len(grid))
    return pages.heat_map(grid, pages.Axis("Weight", ".0%"), centre=0, title="The policy", note=note, height=height)
