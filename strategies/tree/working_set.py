"""Clarabel on a program in which most variables end at their floor of zero, as long-only holdings of many assets do.

It solves for a working set, with the rest at zero. The prices of that answer show which of the rest would improve it.
They join, until none would: the answer is then that of the whole program.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

# A variable that is no worse than those in the set joins too, so that equally good assets share the money.
_TIE = 1e-9
# The weights have about two thirds of the objective's digits.
_AIM = 1e-14


class Conic(NamedTuple):
    """The least of ½x'Px + c'x. Ax = b in the first `equalities` rows, and Ax ≤ b in the rest."""

    quadratic: sparse.csc_array
    """The upper triangle of P."""
    linear: np.ndarray
    matrix: sparse.csc_array
    sides: np.ndarray
    equalities: int


class ConicSolution(NamedTuple):
    values: np.ndarray
    prices: np.ndarray
    """Of the rows. If no values meet them, a proof of that."""
    status: str
    objective: float


def solve_from(program: Conic, working: np.ndarray) -> ConicSolution:
    """Solve, beginning with the variables marked `working`. The rows must keep each of the others at zero or above."""
    upper = program.quadratic
    everything = np.ones_like(working)
    working = working.copy() if upper.nnz else everything  # Only a dense P makes the whole program slow.
    while True:
        found = _solve_among(program, working)
        if working.all() or "DualInfeasible" in found.status:
            return found

        # What a unit of each variable would cost at these prices, or do to the proof that there is no solution.
        costs = found.prices @ program.matrix
        if "Solved" in found.status:
            costs += program.linear + upper @ found.values + found.values @ upper  # Off the set, the diagonal adds 0.
        elif found.status == "PrimalInfeasible":
            any_at_all = _solve_among(program._replace(quadratic=sparse.csc_array(upper.shape)), everything)
            if any_at_all.status == "PrimalInfeasible":
                return any_at_all
        else:
            return _solve_among(program, everything)

        # The most promising join, at most doubling the set.
        waiting = np.flatnonzero(~working & (costs < _TIE))
        if not len(waiting):
            return found
        best_first = waiting[np.argsort(costs[waiting], kind="stable")]
        working[best_first[: working.sum()]] = True


def _solve_among(program: Conic, working: np.ndarray) -> ConicSolution:
    """Solve with every variable that is not `working` held at zero."""
    import clarabel

    quadratic, linear, matrix, sides, equalities = program
    kept = np.ones(len(sides), dtype=bool)
    if not working.all():
        quadratic = quadratic[:, working][working]
        linear = linear[working]
        matrix = matrix[:, working]
        # A row that now says 0 ≤ 0 would get an arbitrary price.
        kept = (np.bincount(matrix.indices, minlength=len(sides)) > 0) | (sides != 0)
        matrix = matrix[kept]
        equalities = int(kept[:equalities].sum())
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(int(kept.sum()) - equalities)]

    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads = 1
    settings.direct_solve_method = "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _AIM
    # A working set that falls short gives way to the whole program, which has nothing to give way to.
    enough = 1e-7 if working.all() else 1e-10
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = enough
    solution = clarabel.DefaultSolver(quadratic, linear, matrix, sides[kept], cones, settings).solve()

    values = np.zeros(len(working))
    values[working] = solution.x
    prices = np.zeros(len(sides))
    prices[kept] = solution.z
    return ConicSolution(values, prices, str(solution.status), solution.obj_val)
