"""The interior-point solver, Clarabel.

It is slower than the active-set methods, but it needs no first guess and no corner troubles it.
"""

from typing import Any

import numpy as np

from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser.forms import Factored
from strategies.optimiser.problem import NO_WEIGHTS, Constraints, Quadratic

_TOLERANCE = 1e-12

Block = tuple[Any, np.ndarray]
"""A sparse matrix A and a vector b, for the constraint that b − Ax lies in a cone."""


def solve_conic(objective: Quadratic, limits: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the rows' prices, caps aside.

    Each distance adds N variables u ≥ |w − centre|, and loadings F add the exposures F'w. A cost of trading adds
    the sizes of the trades, and their powers of 1.5.
    """
    import clarabel
    from scipy import sparse

    size = len(objective.vector)
    scale = max(objective.form.trace() / size, np.abs(objective.vector).max()) or 1.0
    matrix = objective.form / scale
    rank = matrix.rank if isinstance(matrix, Factored) else 0
    cost = objective.cost
    traded = 0 if cost is None else size
    with_impact = np.zeros(0, dtype=int) if cost is None else np.flatnonzero(cost.impact)
    widths = [size, rank, traded, len(with_impact), *(size for _ in limits.distances)]
    weights, exposures, trades, powers, *gaps = _variables(widths)

    # Rows of unit length, and then the weights themselves, each between a low and a high end.
    rows = np.array([row.coefficients for row in limits.rows]).reshape(len(limits.rows), size)
    lengths = np.where(rows.any(axis=1), np.linalg.norm(rows, axis=1), 1.0)
    levels = sparse.vstack([sparse.csr_array(rows / lengths[:, None]) @ weights, weights], format="csr")
    low = np.concatenate([[row.low for row in limits.rows] / lengths, limits.lower])
    high = np.concatenate([[row.high for row in limits.rows] / lengths, limits.upper])
    equal = low == high
    capped = np.isfinite(high) & ~equal
    floored = np.isfinite(low) & ~equal

    blocks: list[Block] = [(levels[equal], low[equal]), (levels[capped], high[capped])]
    blocks.append((-levels[floored], -low[floored]))
    for gap, (centre, limit) in zip(gaps, limits.distances, strict=True):
        blocks.append((weights - gap, centre))
        blocks.append((-weights - gap, -centre))
        blocks.append((sparse.csr_array([gap.sum(axis=0)]), np.array([limit])))
    if cost is not None:
        blocks.append((weights - trades, cost.held))
        blocks.append((-weights - trades, -cost.held))
    inequalities = sum(len(ends) for _, ends in blocks[1:])
    cones = [clarabel.ZeroConeT(int(equal.sum())), clarabel.NonnegativeConeT(inequalities), clarabel.ZeroConeT(rank)]

    if isinstance(matrix, Factored):
        blocks.append((sparse.csr_array(matrix.loadings.T) @ weights - exposures, np.zeros(rank)))
        quadratic = weights.T @ sparse.diags_array(matrix.own) @ weights + exposures.T @ exposures
    else:
        quadratic = weights.T @ sparse.coo_array(np.triu(matrix)) @ weights
    linear = weights.T @ (-objective.vector / scale)
    if cost is not None:
        linear += (trades.T @ cost.rate + powers.T @ cost.impact[with_impact]) / (2 * scale)
        blocks.append(_power_cones(powers, trades[with_impact]))
        cones += [clarabel.PowerConeT(2 / 3) for _ in with_impact]

    solution, duals = _clarabel(quadratic, linear, blocks, cones)
    prices = np.zeros(len(low))
    for sign, kind in ((-1, equal), (-1, capped), (1, floored)):
        prices[kind] += sign * duals[: kind.sum()]
        duals = duals[kind.sum() :]
    return solution[:size], prices[: len(rows)] * scale / lengths


def _variables(widths: list[int]) -> list[Any]:
    """For each group of variables, the sparse matrix that picks it out of them all."""
    from scipy import sparse

    return [
        sparse.eye_array(width, sum(widths), k=sum(widths[:place]), format="csr") for place, width in enumerate(widths)
    ]


def _power_cones(powers: Any, trades: Any) -> Block:
    """The triples (power, 1, trade), each of which lies in a cone where power ≥ trade^1.5."""
    from scipy import sparse

    count = powers.shape[0]
    stacked = sparse.vstack([-powers, sparse.csr_array(powers.shape), -trades], format="csr")
    by_triple = np.arange(3 * count).reshape(3, count).T.ravel()
    return stacked[by_triple], np.tile([0.0, 1.0, 0.0], count)


def _clarabel(quadratic: Any, linear: np.ndarray, blocks: list[Block], cones: list[Any]) -> tuple[np.ndarray, ...]:
    """The x that minimises ½x'Px + c'x with `blocks` in `cones`, and the dual variables."""
    import clarabel
    from scipy import sparse

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _TOLERANCE
    matrix = sparse.csc_matrix(sparse.vstack([part for part, _ in blocks]))
    ends = np.concatenate([ends for _, ends in blocks])
    solution = clarabel.DefaultSolver(sparse.csc_matrix(quadratic), linear, matrix, ends, cones, settings).solve()

    status = str(solution.status)
    if "PrimalInfeasible" in status:
        raise InfeasibleError(NO_WEIGHTS)
    if "Solved" not in status:
        raise StrategyError(f"the solver stopped without an answer (Clarabel: {status}): loosen the limits")
    return np.array(solution.x), np.array(solution.z)
