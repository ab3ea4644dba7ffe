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


class Solution(NamedTuple):
    values: np.ndarray
    prices: np.ndarray
    """Of the rows. If no values meet them, a proof of that."""
    status: str
    objective: float


def solve_from(program: Conic, working: np.ndarray) -> Solution:
    """`working` marks the variables to begin with. The rows must keep each of the others at zero or above."""
    upper, everything = program.quadratic, np.ones_like(working)
    working = working.copy() if upper.nnz else everything  # Only a dense P makes the whole program slow.
    while True:
        found = _solve_among(program, working)
        if working.all() or "DualInfeasible" in found.status:
            return found
        costs = found.prices @ program.matrix
        if "Solved" in found.status:
            costs += program.linear + upper @ found.values + found.values @ upper  # Off the set, the diagonal adds 0.
        elif found.status != "PrimalInfeasible":
            return _solve_among(program, everything)
        else:
            any_at_all = _solve_among(program._replace(quadratic=sparse.csc_array(upper.shape)), everything)
            if any_at_all.status == "PrimalInfeasible":
                return any_at_all
        waiting = np.flatnonzero(~working & (costs < _TIE))
        if not len(waiting):
            return found
        working[waiting[np.argsort(costs[waiting], kind="stable")[: working.sum()]]] = True


def _solve_among(program: Conic, working: np.ndarray) -> Solution:
    import clarabel

    quadratic, linear, matrix, sides, equalities = program
    kept = np.ones(len(sides), dtype=bool)
    if not working.all():
        quadratic, linear, matrix = quadratic[:, working][working], linear[working], matrix[:, working]
        # A row that now says 0 ≤ 0 would get an arbitrary price.
        kept = (np.bincount(matrix.indices, minlength=len(sides)) > 0) | (sides != 0)
        matrix, equalities = matrix[kept], int(kept[:equalities].sum())
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(int(kept.sum()) - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, "qdldl"
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = _AIM
    # A working set that falls short gives way to the whole program, which has nothing to give way to.
    enough = 1e-7 if working.all() else 1e-10
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = settings.reduced_tol_feas = enough
    solution = clarabel.DefaultSolver(quadratic, linear, matrix, sides[kept], cones, settings).solve()
    values, prices = np.zeros(len(working)), np.zeros(len(sides))
    values[working], prices[kept] = solution.x, solution.z
    return Solution(values, prices, str(solution.status), solution.obj_val)
