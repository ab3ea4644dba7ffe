"""Clarabel: slower than the active-set methods, but it needs no first guess and no corner troubles it."""

import numpy as np

from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser.forms import Factored
from strategies.optimiser.problem import NO_WEIGHTS, Constraints, Quadratic


def solve_conic(objective: Quadratic, limits: Constraints) -> tuple[np.ndarray, np.ndarray]:
    """The weights and the rows' prices, caps aside.

    Each distance adds N variables u ≥ |w − centre|, and loadings F add the exposures F'w.
    """
    import clarabel
    from scipy import sparse

    size, count = len(objective.vector), len(limits.rows)
    scale = max(objective.form.trace() / size, np.abs(objective.vector).max()) or 1.0
    matrix = objective.form / scale
    widths = [size, matrix.rank if isinstance(matrix, Factored) else 0, *[size] * len(limits.distances)]
    weights, exposures, *gaps = (
        sparse.eye_array(width, sum(widths), k=sum(widths[:place]), format="csr") for place, width in enumerate(widths)
    )
    rows = np.array([row.coefficients for row in limits.rows]).reshape(count, size)
    lengths = np.where(rows.any(axis=1), np.linalg.norm(rows, axis=1), 1.0)
    levels = sparse.vstack([sparse.csr_array(rows / lengths[:, None]) @ weights, weights], format="csr")
    low = np.concatenate([[row.low for row in limits.rows] / lengths, limits.lower])
    high = np.concatenate([[row.high for row in limits.rows] / lengths, limits.upper])
    equal = low == high
    capped, floored = np.isfinite(high) & ~equal, np.isfinite(low) & ~equal
    parts = [(levels[equal], low[equal]), (levels[capped], high[capped]), (-levels[floored], -low[floored])]
    for gap, (centre, limit) in zip(gaps, limits.distances, strict=True):
        parts += [(weights - gap, centre), (-weights - gap, -centre), (sparse.csr_array([gap.sum(axis=0)]), [limit])]
    if isinstance(matrix, Factored):
        parts.append((sparse.csr_array(matrix.loadings.T) @ weights - exposures, np.zeros(matrix.rank)))
        quadratic = weights.T @ sparse.diags_array(matrix.own) @ weights + exposures.T @ exposures
    else:
        quadratic = weights.T @ sparse.triu(matrix) @ weights
    ends, equalities = np.concatenate([ends for _, ends in parts]), int(equal.sum())
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    solution = clarabel.DefaultSolver(
        sparse.csc_matrix(quadratic),
        weights.T @ (-objective.vector / scale),
        sparse.csc_matrix(sparse.vstack([part for part, _ in parts])),
        ends,
        [
            clarabel.ZeroConeT(equalities),
            clarabel.NonnegativeConeT(len(ends) - equalities - widths[1]),
            clarabel.ZeroConeT(widths[1]),
        ],
        settings,
    ).solve()
    if "PrimalInfeasible" in str(solution.status):
        raise InfeasibleError(NO_WEIGHTS)
    if "Solved" not in str(solution.status):
        raise StrategyError(f"the solver stopped without an answer (Clarabel: {solution.status}): loosen the limits")
    prices, duals = np.zeros(len(low)), np.array(solution.z)
    for sign, kind in ((-1, equal), (-1, capped), (1, floored)):
        prices[kind] += sign * duals[: kind.sum()]
        duals = duals[kind.sum() :]
    return np.array(solution.x[:size]), prices[:count] * scale / lengths
