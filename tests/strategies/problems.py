"""Seeded problems for the optimiser, and their solution by a general solver."""

import warnings

import cvxpy as cp
import numpy as np

from strategies.optimiser import Cap, Constraints, Distance, Quadratic, Row


def random_returns(rng, bars, size):
    market = rng.normal(0.0004, 0.01, bars)
    own = rng.normal(0.0002, 1, (bars, size)) * rng.uniform(0.004, 0.025, size)
    return market[:, None] * rng.uniform(0.5, 1.5, size) + own, market + rng.normal(0, 0.002, bars)


def random_limits(rng, size):
    """Any mix of limits, degenerate ones among them. They may leave no weights."""
    long_only, invested = rng.random() < 0.55, rng.random() < 0.8
    lower = np.full(size, 0.0 if long_only else rng.choice([-np.inf, -0.1, -0.3]))
    upper = np.full(size, rng.choice([np.inf, np.inf, 1 / size, 2 / size, 4 / size, 0.5]))
    if rng.random() < 0.15:
        lower[0] = upper[0] = 0.5 / size
    rows = [Row(np.ones(size), 1.0, 1.0)] if invested else []
    groups = np.arange(size) % 3
    kind = rng.choice(["none", "none", "ranges", "fixed", "repeated"])
    for group in range(3 if kind != "none" else 0):
        members = (groups == group).astype(float)
        width = 0.0 if kind == "fixed" else rng.choice([0.01, 0.1])
        rows += [Row(members, members.mean() - width, members.mean() + width)] * (2 if kind == "repeated" else 1)
    distances = []
    if rng.random() < 0.4:
        distances.append(Distance(np.zeros(size), rng.choice([1.0, 1.0001, 1.3, 2.0, 10.0])))
    held = rng.dirichlet(np.full(size, rng.choice([1, 30]))) * (rng.random(size) < rng.choice([0.7, 1]))
    held = held - (0 if long_only else 0.3 / size)
    held = held / (held.sum() if held.sum() > 0.1 else 1) * rng.choice([1, 1, 0.9])
    if rng.random() < 0.45:
        forced = abs(1 - held.sum()) if invested else 0
        distances.append(Distance(held, 2 * rng.choice([0, 1e-4, 0.02, 0.1, 0.3, 1]) + forced))
    return Constraints(lower, upper, tuple(rows), tuple(distances)), held


def random_problem(seed, sizes=(3, 6, 12, 30), source=random_returns):
    """An objective, limits, holdings, means, and the tracking variance, which a cap may be put on."""
    rng = np.random.default_rng(seed)
    size = int(rng.choice(sizes))
    returns, index = source(rng, int(size * rng.choice([0.5, 1.2, 3, 10])) + 2, size)
    if rng.random() < 0.2:
        returns[:, -1] = returns[:, 1]
    joint = np.cov(np.column_stack([returns, index]).T)
    variance = Quadratic(joint[:-1, :-1], np.zeros(size))
    tracking = Quadratic(joint[:-1, :-1], joint[:-1, -1], joint[-1, -1])
    limits, held = random_limits(rng, size)
    mean = returns.mean(axis=0)
    objective = (variance, tracking)[rng.integers(2)].rewarding(mean, rng.choice([0, 0, 0.003, 0.3]))
    if rng.random() < 0.15:
        objective = objective.pulled_toward(held, 0.2 * joint.diagonal().mean())
    return objective, limits, held, mean, tracking


def cap_above_least(tracking, least_weights, seed):
    """A cap from a hair above the least tracking error to one that is slack."""
    times = np.random.default_rng(seed).choice([1.000001, 1.001, 1.1, 2, 50])
    cap = Cap(tracking, 1.0, 252, "tracking error")
    return cap._replace(annual=max(cap.reached(least_weights), 0.005) * times)


def _root(matrix):
    sizes, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(sizes, 0))).T


def general_solver(objective, limits):
    """cvxpy's weights; None if it finds the limits infeasible."""
    weights = cp.Variable(len(limits.lower))
    rules = []
    for sign, bound in ((1, limits.upper), (-1, limits.lower)):
        if (finite := np.isfinite(bound)).any():
            rules.append(sign * weights[finite] <= sign * bound[finite])
    for coefficients, low, high in limits.rows:
        length = np.linalg.norm(coefficients) or 1.0
        total = coefficients / length @ weights
        if low == high:
            rules.append(total == low / length)
        else:
            rules += [sign * total <= sign * end / length for sign, end in ((1, high), (-1, low)) if np.isfinite(end)]
    rules += [cp.norm1(weights - centre) <= limit for centre, limit in limits.distances]
    for cap in limits.caps:
        matrix, vector, constant = cap.variance.matrix, cap.variance.vector, cap.variance.constant
        root = _root(np.block([[matrix, -vector[:, None]], [-vector, constant]]) / cap.limit)
        rules.append(cp.norm2(root[:, :-1] @ weights + root[:, -1]) <= 1)
    scale = objective.matrix.diagonal().mean() or np.abs(objective.vector).max()
    cost = cp.quad_form(weights, cp.psd_wrap(objective.matrix / scale)) - 2 * objective.vector / scale @ weights
    if objective.cost is not None:
        held, rate, impact = objective.cost
        traded = cp.abs(weights - held)
        cost += (rate @ traded + impact @ cp.power(traded, 1.5)) / scale
    with warnings.catch_warnings(action="ignore"):
        cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11)
    return weights.value


def shortfall(objective, ours, theirs):
    """How much worse our objective is, relative to theirs, or to a hundredth of an asset's variance if that is more."""
    return (objective(ours) - objective(theirs)) / max(abs(objective(theirs)), objective.matrix.diagonal().mean() / 100)
