"""Limits on leverage and turnover. Clarabel finds which side of each kink the optimum is on."""

from dataclasses import replace

import numpy as np

from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser.polyhedral import NO_WEIGHTS
from strategies.optimiser.problem import Cap, Constraints, Quadratic, Row


def linearised(limits: Constraints, point: np.ndarray) -> Constraints:
    """`limits` with each weight kept on `point`'s side of each distance's centre, where the distance is linear."""
    lower, upper, rows = limits.lower, limits.upper, list(limits.rows)
    point = np.clip(point, lower, upper)
    for centre, limit in limits.distances:
        above = point >= centre
        lower, upper = (
            np.where(above, np.maximum(lower, centre), lower),
            np.where(above, upper, np.minimum(upper, centre)),
        )
        signs = np.where(above, 1.0, -1.0)
        rows.append(Row(signs, -np.inf, limit + float(signs @ centre)))
    return replace(limits, lower=lower, upper=upper, rows=tuple(rows), distances=())


def solve_conic(objective: Quadratic, limits: Constraints) -> np.ndarray:
    """An interior-point solution of the whole problem. Each distance adds N variables u ≥ |w − centre|."""
    import clarabel
    from scipy import sparse

    size, count = len(objective.vector), len(limits.distances)
    width = size * (1 + count)
    blocks = [sparse.eye(size, width, k=size * place, format="csr") for place in range(1 + count)]
    weights = blocks[0]
    equal, below = [], []
    for sign, bound in ((1, limits.upper), (-1, limits.lower)):
        finite = np.isfinite(bound)
        below.append((sign * weights[finite], sign * bound[finite]))
    for coefficients, low, high in limits.rows:
        length = float(np.linalg.norm(coefficients)) or 1.0
        row = sparse.csr_matrix(coefficients / length) @ weights
        if low == high:
            equal.append((row, [low / length]))
        else:
            below += [(sign * row, [sign * end / length]) for sign, end in ((1, high), (-1, low)) if np.isfinite(end)]
    for gaps, (centre, limit) in zip(blocks[1:], limits.distances, strict=True):
        below += [(weights - gaps, centre), (-weights - gaps, -centre), (sparse.csr_matrix(gaps.sum(axis=0)), [limit])]
    balls = [(sparse.csr_matrix(matrix) @ weights, offset) for matrix, offset in map(_second_order_cone, limits.caps)]
    parts = equal + below + balls
    cones = [
        clarabel.ZeroConeT(len(equal)),
        clarabel.NonnegativeConeT(sum(len(ends) for _, ends in below)),
        *(clarabel.SecondOrderConeT(len(offset)) for _, offset in balls),
    ]
    scale = objective.matrix.trace() / size or np.abs(objective.vector).max() or 1.0
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-10
    solution = clarabel.DefaultSolver(
        (weights.T @ sparse.triu(objective.matrix / scale) @ weights).tocsc(),
        weights.T @ (-objective.vector / scale),
        sparse.vstack([matrix for matrix, _ in parts], format="csc"),
        np.concatenate([ends for _, ends in parts]),
        cones,
        settings,
    ).solve()
    if "PrimalInfeasible" in str(solution.status):
        raise InfeasibleError(NO_WEIGHTS)
    if "Solved" not in str(solution.status):
        raise StrategyError(f"the solver stopped without an answer (Clarabel: {solution.status}): loosen the limits")
    return np.array(solution.x[:size])


def _second_order_cone(cap: Cap) -> tuple[np.ndarray, np.ndarray]:
    """A and b such that the cap holds when b − Aw lies in the cone: variance(w) = ‖F·(w, 1)‖² ≤ limit."""
    variance = cap.variance
    whole = np.block([[variance.matrix, -variance.vector[:, None]], [-variance.vector, variance.constant]])
    sizes, vectors = np.linalg.eigh(whole / cap.limit)
    kept = sizes > 1e-13 * sizes.max()
    root = np.linalg.qr((vectors[:, kept] * np.sqrt(sizes[kept])).T).R
    return np.vstack([np.zeros(len(variance.vector)), -root[:, :-1]]), np.concatenate([[1.0], root[:, -1]])
