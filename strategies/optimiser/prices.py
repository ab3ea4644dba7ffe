"""Newton's method on the dual of a factored program. It finds the limits that bind where pivoting goes in circles.

Given a price p for each factor and row, each weight is on its own: w = clip((q − Cp) / D), with C = [F, A']. The best
prices top a concave function, so a search along each step cannot cycle.
"""

import numpy as np

from strategies.optimiser.forms import Factored
from strategies.optimiser.pivoting import QuadraticProgram

_MOST_STEPS = 300
# The curvature given to a row's level, which makes the dual smooth.
_LEVEL_CURVATURE = 1e-7
# The curvature given to a price, which keeps a step finite.
_DAMPING = 1e-9
_LONGEST_STEP = 1e6


def binding_by_prices(program: QuadraticProgram, matrix: Factored, start: np.ndarray | None) -> np.ndarray | None:
    """The limits that bind, as `QuadraticProgram.binding` marks them.

    None if the prices run off, as they do where no weights meet the limits.
    """
    from scipy.optimize import brentq

    size = len(matrix)
    rank = matrix.rank
    rows = len(program.rows)
    coupling = np.column_stack([matrix.loadings, program.rows.T])
    # The weights, the exposures and the rows' levels all follow one rule, each from its own pull.
    curvature = np.concatenate([matrix.own, np.ones(rank), np.full(rows, _LEVEL_CURVATURE)])
    low = np.insert(program.low, size, np.full(rank, -np.inf))
    high = np.insert(program.high, size, np.full(rank, np.inf))
    wanted = np.append(program.vector, np.zeros(rank + rows)) / curvature

    def moved_by(prices: np.ndarray) -> np.ndarray:
        return np.append(-coupling @ prices, prices)

    def slope(length: float, pull: np.ndarray) -> float:
        return -float(pull @ np.clip(wanted + length * pull / curvature, low, high))

    if start is not None:
        wanted += moved_by(np.append(start @ matrix.loadings, np.zeros(rows))) / curvature

    sides = np.zeros(len(wanted), dtype=int)
    length = 0.0
    for _ in range(_MOST_STEPS):
        levels = np.clip(wanted, low, high)
        before = sides
        sides = np.where(wanted <= low, -1, wanted >= high)
        if abs(length - 1) < 1e-3 and (sides == before).all():
            break  # A whole step on one piece has reached the top.

        free = np.flatnonzero(sides[:size] == 0)
        scaled = coupling[free] / np.sqrt(matrix.own[free, None])
        hessian = scaled.T @ scaled + np.diag((sides[size:] == 0) / curvature[size:] + _DAMPING)
        hessian.flat[:: len(hessian) + 1] *= 1 + 1e-13  # Rows may repeat one another.
        pull = moved_by(np.linalg.solve(hessian, levels[:size] @ coupling - levels[size:]))
        if slope(0.0, pull) <= 0:
            break

        longest = 1.0
        while slope(longest, pull) > 0:
            longest *= 10
            if longest > _LONGEST_STEP:
                return None
        length = brentq(slope, 0, longest, args=(pull,), xtol=1e-300, rtol=1e-12, disp=False)
        wanted += length * pull / curvature

    sides = np.where(wanted <= low, -1, wanted >= high)
    return np.delete(sides, np.s_[size : size + rank])
