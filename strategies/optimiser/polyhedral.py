"""A quadratic objective under bounds and linear rows."""

import daqp
import numpy as np

from strategies.errors import InfeasibleError
from strategies.optimiser.conic import solve_conic
from strategies.optimiser.equalities import SingularError, closed_form
from strategies.optimiser.forms import Factored, diagonal_matrix, new_array, plus_diagonal
from strategies.optimiser.glances import anywhere
from strategies.optimiser.inverses import Inverse, invert
from strategies.optimiser.pivoting import TOLERANCE, Program, pivot
from strategies.optimiser.prices import binding_by_prices
from strategies.optimiser.problem import NO_WEIGHTS, Constraints, Quadratic, Row
from strategies.optimiser.scaling import Scaled, scaled

# Relative to the objective's size. It picks the most even of equally good portfolios.
_RIDGE = 1e-8
_EASING = (1e-2, 1e-3, 1e-4, 1e-6)
_PIVOT_FROM = 80
_FEW_FACTORS = 20
_EQUALITY = np.intc(5)
_SLACK = 1e-9


def solve_polyhedral(
    objective: Quadratic, limits: Constraints, start: np.ndarray | None = None, *, break_ties: bool = True
) -> np.ndarray:
    """The optimum under `limits`' bounds and rows. Without `break_ties`, several optima are a `SingularError`."""
    return _solve(objective, scaled(limits), start, break_ties=break_ties)[1]


def solve_priced(
    objective: Quadratic, limits: Constraints, start: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The optimum, each weight's reduced cost Qw − q − A'λ, and each row's price λ, in units of the mean variance."""
    program, weights, prices = _solve(objective, linear := scaled(limits), start, break_ties=True)
    return weights, program.matrix @ weights - program.vector - prices @ program.rows, prices / linear.lengths


def _program(objective: Quadratic, limits: Scaled) -> Program:
    """The problem in units of the mean variance."""
    scale = float(objective.form.trace()) / len(objective.vector) or 1.0
    matrix, vector = objective.form / scale, objective.vector / scale
    # Adding ‖Aw − b‖² changes nothing where Aw = b, and makes Q regular wherever the optimum is unique.
    # Loadings plus a diagonal are regular without it, or singular with it too.
    if isinstance(matrix, np.ndarray):
        for row, value in limits.equalities:
            matrix += row[:, None] * row
            vector += value * row
    return Program(matrix, vector, limits.rows, limits.low, limits.high)


def _solve(
    objective: Quadratic, limits: Scaled, start: np.ndarray | None, *, break_ties: bool
) -> tuple[Program, np.ndarray, np.ndarray]:
    """The program as solved, which has the ridge if it was singular; the weights; and the rows' prices."""
    matrix, vector, rows, low, high = program = _program(objective, limits)
    size, singular = len(vector), False
    try:
        inverse = invert(matrix)
    except SingularError:
        if not break_ties:
            raise
        program = program._replace(matrix=plus_diagonal(matrix, _RIDGE * max(1.0, np.abs(vector).max())))
        inverse, singular = invert(program.matrix), True
    if limits.only_equalities:
        return program, *_only_equalities(inverse, vector, rows, low[size:])
    if limits.crossed > TOLERANCE:
        raise InfeasibleError(NO_WEIGHTS)
    if size < _PIVOT_FROM:
        found = _active_set(program, polish=singular)
    elif not (found := _by_pivoting(program, inverse, start, singular)):
        # DAQP needs the whole array, which a few factors spare Clarabel. Only DAQP is exact enough to break ties.
        few_factors = isinstance(matrix, Factored) and _FEW_FACTORS * matrix.rank < size
        if singular or not few_factors:
            _require_feasible(program)  # DAQP takes long to give up on a large problem.
            found = _active_set(program, polish=singular)
    weights, prices = found or _interior_point(program)
    # Weights on a bound go exactly onto it: dust would be bought, and would count as a holding.
    lower, upper = low[:size], high[:size]
    np.copyto(weights, lower, where=weights < lower + TOLERANCE)
    np.copyto(weights, upper, where=weights > upper - TOLERANCE)
    return program, weights, prices


def _only_equalities(
    inverse: Inverse, vector: np.ndarray, rows: np.ndarray, totals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    if len(rows) == 0 or (len(rows) == 1 and rows.any()):
        return closed_form(inverse.solve, vector, rows, totals)
    # Rows may repeat one another, as when every group's weight is fixed and so is their sum.
    mixes, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    mixes = mixes[:, sizes > 1e-9]
    if np.abs(mixes @ (totals @ mixes) - totals).max() > 1e-9:
        raise InfeasibleError(NO_WEIGHTS)
    weights, prices = closed_form(inverse.solve, vector, mixes.T @ rows, totals @ mixes)
    return weights, mixes @ prices


def _by_pivoting(
    program: Program, inverse: Inverse, start: np.ndarray | None, singular: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    cold = np.zeros(len(program.low), dtype=int)
    guess = program.binding(start) if start is not None and start.any() else cold
    # Guesses on a singular matrix overshoot wildly, so a ridge steadies them and is then taken away by steps.
    for ridge in _EASING if singular else ():
        if found := pivot(program._replace(matrix=plus_diagonal(program.matrix, ridge)), guess):
            guess = program.binding(found[0])
    if found := pivot(program, guess, inverse):
        return found
    if isinstance(program.matrix, Factored):
        binding = binding_by_prices(program, program.matrix, start)
        return None if binding is None else pivot(program, binding)
    return None if singular or guess is cold else pivot(program, cold, inverse)


def _active_set(program: Program, *, polish: bool) -> tuple[np.ndarray, np.ndarray] | None:
    """DAQP's answer, or None if it has none that meets the limits. It can take a tight corner for an empty one."""
    matrix, vector, rows, low, high = program
    size = len(vector)
    weights, _, status, info = daqp.solve(
        new_array(matrix),
        -vector,
        rows,
        np.minimum(high, 1e30),
        np.maximum(low, -1e30),
        (low == high) * _EQUALITY,
        primal_tol=TOLERANCE,
        iter_limit=1000 + 50 * size,
    )
    if status < 1:
        return None
    pressure = info["lam"]
    if anywhere(on_bounds := pressure[:size]):
        weights = np.where(on_bounds < 0, low[:size], np.where(on_bounds > 0, high[:size], weights))
    if polish or program.breach(weights) > 10 * TOLERANCE:
        return pivot(program, np.sign(pressure).astype(int))
    return weights, -pressure[size:]


def _require_feasible(program: Program) -> None:
    """Ask with the plainest objective, whose sparsity makes the answer quick."""
    limits, size = _limits(program), len(program.vector)
    for row, low, high in limits.rows:
        used = row != 0
        ends = row[used] * np.array([limits.lower[used], limits.upper[used]])
        if ends.max(axis=0).sum() < low - _SLACK or ends.min(axis=0).sum() > high + _SLACK:
            raise InfeasibleError(NO_WEIGHTS)
    solve_conic(Quadratic(diagonal_matrix(np.ones(size)), np.zeros(size)), limits)


def _interior_point(program: Program) -> tuple[np.ndarray, np.ndarray]:
    """The last resort, for corners where more limits meet than there are weights."""
    _require_feasible(program)
    weights, prices = solve_conic(Quadratic(program.matrix, program.vector), _limits(program))
    return pivot(program, program.binding(weights, within=1e-7)) or (weights, prices)


def _limits(program: Program) -> Constraints:
    _, vector, rows, low, high = program
    size = len(vector)
    return Constraints(low[:size], high[:size], tuple(map(Row, rows, low[size:], high[size:])))
