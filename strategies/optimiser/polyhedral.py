"""The least of a quadratic objective under bounds and linear rows.

The methods are tried from the quickest to the surest: a closed form, block pivoting for many assets, the active-set
solver DAQP, and last the interior-point solver. An objective with a cost of trading is solved by its prices.
"""

from contextlib import suppress

import daqp
import numpy as np

from strategies.errors import InfeasibleError
from strategies.optimiser.conic import solve_conic
from strategies.optimiser.equalities import SingularError, cholesky, closed_form
from strategies.optimiser.forms import Factored, Matrix, new_array, plus_diagonal
from strategies.optimiser.inverses import Inverse, invert
from strategies.optimiser.pivoting import TOLERANCE, Budget, QuadraticProgram, Solution, pivot, pivot_to_cap
from strategies.optimiser.prices import first_prices, solve_by_prices
from strategies.optimiser.problem import NO_WEIGHTS, Cap, Constraints, Quadratic, Row, TradingCost, squared_distance

# Relative to the objective's size. It picks the most even of equally good portfolios.
_RIDGE = 1e-8
_EASING_RIDGES = (1e-2, 1e-3, 1e-4, 1e-6)
# The shares of an array's diagonal that are tried as its assets' own variances.
_OWN_SHARES = (0.1, 0.01, 1e-3, 1e-4, 1e-5)
_PIVOT_FROM = 80
# With more assets than this to a factor, Clarabel on the loadings is quicker than DAQP on the array.
_ASSETS_PER_FACTOR = 20
_SLACK = 1e-9
_DAQP_EQUALITY = np.intc(5)
_DAQP_INFINITY = 1e30


def solve_polyhedral(
    objective: Quadratic, limits: Constraints, start: np.ndarray | None = None, *, break_ties: bool = True
) -> np.ndarray:
    """The optimum under `limits`' bounds and rows. Without `break_ties`, several optima are a `SingularError`."""
    _, (weights, _) = _solve(objective, limits, start, break_ties=break_ties)
    return weights


def solve_priced(
    objective: Quadratic, limits: Constraints, start: np.ndarray | None, directions: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The optimum, what each weight would gain by moving in `directions`, and each row's price λ.

    `directions` are 1 or −1. A gain is the fall in the objective at the rows' prices, in units of the mean variance.
    """
    program, (weights, prices) = _solve(objective, limits, start, break_ties=True)
    gains = -directions * (program.matrix @ weights - program.vector - prices @ program.rows)
    if cost := _scaled_cost(objective):
        gains -= cost.marginal(weights, directions)
    return weights, gains, prices / _lengths(limits)


def solve_to_cap(
    mean: np.ndarray, cap: Cap, limits: Constraints, start: np.ndarray | None
) -> tuple[np.ndarray, float] | None:
    """The optimum of variance − 2a·μ'w under `limits`' bounds and rows, and the a at which it meets `cap`.

    None if pivoting finds none. Where the cap cannot be met, or does not bind, the weights do not meet it.
    """
    program = _program(cap.variance, limits)
    try:
        inverse = invert(program.matrix)
    except SingularError:
        return None

    scale = _scale(cap.variance)
    budget = Budget(mean / scale, lambda weights: (cap.limit - cap.variance(weights)) / scale)
    found = pivot_to_cap(program, _first_guess(program, start), inverse, budget)
    if found is None:
        return None
    weights, appetite = found
    return _without_dust(weights, program), appetite


def _scale(objective: Quadratic) -> float:
    """The mean variance."""
    return float(objective.form.trace()) / len(objective.vector) or 1.0


def _scaled_cost(objective: Quadratic) -> TradingCost | None:
    """The cost in the units of `_program`, which is half the objective."""
    return objective.cost and objective.cost.times(0.5 / _scale(objective))


def _lengths(limits: Constraints) -> np.ndarray:
    return np.array([float(row.dot(row)) ** 0.5 or 1.0 for row, _, _ in limits.rows])


def _program(objective: Quadratic, limits: Constraints) -> QuadraticProgram:
    """The problem in units of the mean variance, with rows of unit length.

    One tolerance then suits a budget and a daily mean return alike.
    """
    size = len(objective.vector)
    scale = _scale(objective)
    matrix = objective.form / scale
    vector = objective.vector / scale

    lengths = _lengths(limits)
    rows = np.array([row.coefficients for row in limits.rows]).reshape(-1, size) / lengths[:, None]
    row_lows = np.array([row.low for row in limits.rows]) / lengths
    row_highs = np.array([row.high for row in limits.rows]) / lengths

    # Adding ‖Aw − b‖² changes nothing where Aw = b, and makes Q regular wherever the optimum is unique.
    # Loadings plus a diagonal are regular without it, or singular with it too.
    if isinstance(matrix, np.ndarray):
        for place in np.flatnonzero(row_lows == row_highs):
            matrix += np.outer(rows[place], rows[place])
            vector += row_lows[place] * rows[place]

    low = np.concatenate([limits.lower, row_lows])
    high = np.concatenate([limits.upper, row_highs])
    return QuadraticProgram(matrix, vector, rows, low, high)


def _solve(
    objective: Quadratic, limits: Constraints, start: np.ndarray | None, *, break_ties: bool
) -> tuple[QuadraticProgram, Solution]:
    """The program as it was solved, which has a ridge if it was singular, and its solution."""
    program = _program(objective, limits)
    cost = _scaled_cost(objective)
    singular = False
    try:
        inverse = invert(program.matrix)
    except SingularError:
        if not break_ties:
            raise
        singular = True
        ridge = _RIDGE * max(1.0, np.abs(program.vector).max())
        program = program._replace(matrix=plus_diagonal(program.matrix, ridge))
        inverse = invert(program.matrix)

    if program.has_only_equalities and cost is None:
        return program, _by_closed_form(program, inverse)
    if (program.low - program.high).max() > TOLERANCE:
        raise InfeasibleError(NO_WEIGHTS)
    if cost is None:
        weights, prices = _by_active_sets(program, inverse, start, singular) or _by_interior_point(program)
    else:
        weights, prices = _with_cost(program, cost, start)
        weights = np.where(np.abs(weights - cost.held) < TOLERANCE, cost.held, weights)
    return program, (_without_dust(weights, program), prices)


def _without_dust(weights: np.ndarray, program: QuadraticProgram) -> np.ndarray:
    """`weights`, with those on a bound exactly on it: dust would be bought, and would count as a holding."""
    lower = program.low[: program.size]
    upper = program.high[: program.size]
    weights = np.where(weights < lower + TOLERANCE, lower, weights)
    return np.where(weights > upper - TOLERANCE, upper, weights)


def _by_closed_form(program: QuadraticProgram, inverse: Inverse) -> Solution:
    rows = program.rows
    totals = program.low[program.size :]
    if len(rows) == 0 or (len(rows) == 1 and rows.any()):
        return closed_form(inverse.solve, program.vector, rows, totals)

    # Rows may repeat one another, as when every group's weight is fixed and so is their sum.
    mixes, sizes, _ = np.linalg.svd(rows, full_matrices=False)
    mixes = mixes[:, sizes > _SLACK]
    if np.abs(mixes @ (totals @ mixes) - totals).max() > _SLACK:
        raise InfeasibleError(NO_WEIGHTS)
    weights, prices = closed_form(inverse.solve, program.vector, mixes.T @ rows, totals @ mixes)
    return weights, mixes @ prices


def _by_active_sets(
    program: QuadraticProgram, inverse: Inverse, start: np.ndarray | None, singular: bool
) -> Solution | None:
    """The solution by pivoting or by DAQP, whichever suits the size; None if it is left to Clarabel."""
    if program.size < _PIVOT_FROM:
        return _by_daqp(program, polish=singular)
    if found := _by_pivoting(program, inverse, start, singular):
        return found

    # DAQP needs the whole array, which a few factors spare Clarabel. Only DAQP is exact enough to break ties.
    matrix = program.matrix
    if not singular and isinstance(matrix, Factored) and _ASSETS_PER_FACTOR * matrix.rank < program.size:
        return None
    _require_feasible(program)  # DAQP takes long to give up on a large problem.
    return _by_daqp(program, polish=singular)


def _by_pivoting(
    program: QuadraticProgram, inverse: Inverse, start: np.ndarray | None, singular: bool
) -> Solution | None:
    guess = _first_guess(program, start)
    if singular:
        # Guesses on a singular matrix overshoot wildly, so a ridge steadies them and is then taken away by steps.
        for ridge in _EASING_RIDGES:
            eased = program._replace(matrix=plus_diagonal(program.matrix, ridge))
            if found := pivot(eased, guess):
                guess = program.binding(found[0])
    if found := pivot(program, guess, inverse):
        return found

    # Pivoting went in circles, so try it from another guess.
    if isinstance(program.matrix, Factored):
        priced = solve_by_prices(program, program.matrix, first_prices(program, program.matrix, start))
        return None if priced is None else pivot(program, priced.binding)
    if singular or not guess.any():
        return None
    return pivot(program, np.zeros_like(guess), inverse)


def _first_guess(program: QuadraticProgram, start: np.ndarray | None) -> np.ndarray:
    """The limits that bind at `start`; or none of them, from cash."""
    if start is None or not start.any():
        return np.zeros(len(program.low), dtype=int)
    return program.binding(start)


def _with_cost(program: QuadraticProgram, cost: TradingCost, start: np.ndarray | None) -> Solution:
    """The solution with a cost of trading: by prices or, where they do not settle, by the interior-point solver."""
    matrix = _as_loadings(program.matrix)
    prices = first_prices(program, matrix, start)
    # Where assets have little risk of their own, the steps overshoot. A pull toward the last answer steadies them.
    last = cost.held if start is None else start
    own = matrix.own.mean()
    for ridge in _EASING_RIDGES:
        if ridge > 10 * own:
            steadied = program._replace(vector=program.vector + ridge * last)
            if eased := solve_by_prices(steadied, Factored(matrix.loadings, matrix.own + ridge), prices, cost):
                last = eased.weights
                prices = eased.prices

    priced = solve_by_prices(program, matrix, prices, cost)
    if priced is not None and priced.exact:
        return priced.weights, -priced.prices[matrix.rank :]
    _require_feasible(program)
    return solve_conic(Quadratic(program.matrix, program.vector, cost=cost.times(2)), _limits(program))


def _as_loadings(matrix: Matrix) -> Factored:
    """A positive definite matrix as loadings plus a diagonal, with about as much on the diagonal as it allows."""
    if isinstance(matrix, Factored):
        return matrix
    for share in _OWN_SHARES:
        own = share * matrix.diagonal()
        with suppress(SingularError):
            return Factored(np.tril(cholesky(matrix - np.diag(own))), own)
    variances, vectors = np.linalg.eigh(matrix)
    least = max(variances[0], _RIDGE / 100)
    return Factored(vectors * np.sqrt(np.maximum(variances - least, 0)), np.full(len(matrix), least))


def _by_daqp(program: QuadraticProgram, *, polish: bool) -> Solution | None:
    """DAQP's answer, or None if it has none that meets the limits. It can take a tight corner for an empty one."""
    matrix, vector, rows, low, high = program
    size = program.size
    weights, _, status, info = daqp.solve(
        new_array(matrix),
        -vector,
        rows,
        np.minimum(high, _DAQP_INFINITY),
        np.maximum(low, -_DAQP_INFINITY),
        (low == high) * _DAQP_EQUALITY,
        primal_tol=TOLERANCE,
        iter_limit=1000 + 50 * size,
    )
    if status < 1:
        return None

    multipliers = info["lam"]
    weights = np.where(multipliers[:size] < 0, low[:size], weights)
    weights = np.where(multipliers[:size] > 0, high[:size], weights)
    if polish or program.breach(weights) > 10 * TOLERANCE:
        return pivot(program, np.sign(multipliers).astype(int))
    return weights, -multipliers[size:]


def _by_interior_point(program: QuadraticProgram) -> Solution:
    """The last resort, for corners where more limits meet than there are weights."""
    _require_feasible(program)
    weights, prices = solve_conic(Quadratic(program.matrix, program.vector), _limits(program))
    return pivot(program, program.binding(weights, within=1e-7)) or (weights, prices)


def _require_feasible(program: QuadraticProgram) -> None:
    """Raise `InfeasibleError` if no weights meet the limits."""
    limits = _limits(program)
    for row, low, high in limits.rows:
        used = row != 0
        ends = row[used] * np.array([limits.lower[used], limits.upper[used]])
        if ends.max(axis=0).sum() < low - _SLACK or ends.min(axis=0).sum() > high + _SLACK:
            raise InfeasibleError(NO_WEIGHTS)
    # Each row can be met alone. Whether all can is asked with the plainest objective, whose sparsity makes it quick.
    solve_conic(squared_distance(np.zeros(program.size)), limits)


def _limits(program: QuadraticProgram) -> Constraints:
    size = program.size
    rows = tuple(map(Row, program.rows, program.low[size:], program.high[size:]))
    return Constraints(program.low[:size], program.high[:size], rows)
