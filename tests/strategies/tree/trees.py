"""Seeded trees as lists of nodes, and solutions that share nothing with the product's."""

import cvxpy as cp
import numpy as np


def random_covariance(rng, size):
    loadings = rng.normal(0, 0.08, (size, size + 2))
    return loadings @ loadings.T


def random_nodes(seed, size=3, depth=2, branch_covariance=False, ragged=False):
    """Uneven branching, listed depth first. Without branch covariances a node has enough children to be regular."""
    rng = np.random.default_rng(seed)
    nodes = [{"parent": None, "probability": 1.0}]

    def extend(number, left):
        if not left or (ragged and number and rng.random() < 0.3):
            nodes[number] |= {"mean": rng.normal(1.05, 0.03, size), "covariance": random_covariance(rng, size)}
            return
        count = rng.integers(1, 4) if branch_covariance else rng.integers(size + 2, size + 5)
        for share in rng.dirichlet(np.full(count, 5.0)):
            node = {"parent": number, "probability": share * nodes[number]["probability"]}
            node["gross_return"] = rng.normal(1.04, 0.04 if branch_covariance else 0.12, size)
            if branch_covariance:
                node["branch_covariance"] = random_covariance(rng, size)
            nodes.append(node)
            extend(len(nodes) - 1, left - 1)

    extend(0, depth)
    return nodes


def with_cash(nodes, gross):
    """Cash as one more column."""
    grown = [dict(node) for node in nodes]
    for node in grown:
        for key in node.keys() & {"gross_return", "mean"}:
            node[key] = np.append(node[key], gross)
        for key in node.keys() & {"covariance", "branch_covariance"}:
            node[key] = np.pad(node[key], (0, 1))
    return grown


def expanded(nodes):
    """Each branch as 2N points with its mean and covariance, and for each new node the one it came from."""
    points, origins = [dict(nodes[0])], [0]

    def extend(old, new):
        for child, node in enumerate(nodes):
            if node["parent"] != old:
                continue
            steps = np.linalg.cholesky(node["branch_covariance"]).T * np.sqrt(len(node["gross_return"]))
            chance = points[new]["probability"] * node["probability"] / nodes[old]["probability"] / (2 * len(steps))
            for step in (*steps, *-steps):
                point = {key: value for key, value in node.items() if key != "branch_covariance"}
                points.append(
                    point | {"parent": new, "probability": chance, "gross_return": node["gross_return"] + step}
                )
                origins.append(child)
                extend(child, len(points) - 1)

    extend(0, 0)
    return points, np.array(origins)


def dense_kkt(nodes, target):
    """Money and variance from one dense system, for a tree of points and a mean of exactly `target`."""
    size, count = len(nodes[-1]["mean"]), len(nodes)
    second, rows = np.zeros((count * size,) * 2), np.zeros((count + 1, count, size))
    for number, node in enumerate(nodes):
        rows[number, number] = 1
        if number:
            rows[number, node["parent"]] = -np.asarray(node["gross_return"])
        if "mean" in node:
            block = slice(number * size, (number + 1) * size)
            second[block, block] = node["probability"] * (node["covariance"] + np.outer(node["mean"], node["mean"]))
            rows[count, number] = node["probability"] * np.asarray(node["mean"])
    rows = rows.reshape(count + 1, -1)
    sides = np.zeros(count * size + count + 1)
    sides[count * size], sides[-1] = 1, target
    system = np.block([[second, rows.T], [rows, np.zeros((count + 1,) * 2)]])
    money = np.linalg.solve(system, sides)[: count * size]
    return money.reshape(count, size), money @ second @ money - target**2


def general_solver(nodes, target, limits, risky=None):
    """Money and variance from cvxpy, for a tree of points. `limits(risky money, total)` lists a node's constraints.

    With a target of infinity it gives the highest mean in place of the variance.
    """
    money, mean = cp.Variable((len(nodes), len(nodes[-1]["mean"]))), cp.Variable()
    constraints, variance, means = [], 0, []
    for number, node in enumerate(nodes):
        total = cp.sum(money[number])
        constraints += [total == (node["gross_return"] @ money[node["parent"]] if number else 1)]
        constraints += limits(money[number, :risky], total)
        if "mean" in node:
            final = node["mean"] @ money[number]
            means.append(node["probability"] * final)
            risk = cp.quad_form(money[number], cp.psd_wrap(node["covariance"]))
            variance += node["probability"] * (cp.square(final - mean) + risk)
    constraints.append(mean == sum(means))
    if target == np.inf:
        problem = cp.Problem(cp.Maximize(mean), constraints)
    else:
        problem = cp.Problem(cp.Minimize(variance), [*constraints, mean >= target])
    problem.solve(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return money.value, problem.value


def simulate(nodes, policy, paths, seed):
    """Final wealth on random paths, with normal returns within each branch."""
    rng = np.random.default_rng(seed)
    money, slope, centre = policy.money.to_numpy(), policy.slope.to_numpy(), policy.wealth.to_numpy()

    def follow(number, wealth):
        held = money[number] + np.outer(wealth - centre[number], slope[number])
        if "mean" in nodes[number]:
            return [earn(held, nodes[number]["mean"], nodes[number]["covariance"])]
        children = [child for child, node in enumerate(nodes) if node["parent"] == number]
        chances = np.array([nodes[child]["probability"] for child in children])
        drawn, finals = rng.choice(children, len(wealth), p=chances / chances.sum()), []
        for child in children:
            within = nodes[child].get("branch_covariance", np.zeros((held.shape[1],) * 2))
            finals += follow(child, earn(held[drawn == child], nodes[child]["gross_return"], within))
        return finals

    def earn(held, mean, covariance):
        return np.sum(held * rng.multivariate_normal(mean, covariance, len(held)), axis=1)

    return np.concatenate(follow(0, np.ones(paths)))
