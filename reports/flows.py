"""The time-weighted return of an account with deposits and withdrawals. Backtests, real books and files all use it.

With V₀ and V₁ the values at two closes, H what the first close's holdings are worth at the second, with their income,
and D and W the inflows and outflows between them:

    1 + r = (H / V₀) · (V₁ + W) / (H + D)

So the market's move falls on the money that was invested, and the day's costs on all that was there to trade.
"""

import numpy as np
from numpy.typing import ArrayLike

NEARLY_EMPTY = 0.05
"""A withdrawal that leaves less than this share of the value has taken nearly everything."""


def growth_factor(
    before: ArrayLike, after: ArrayLike, carried: ArrayLike, inflow: ArrayLike, outflow: ArrayLike
) -> np.ndarray:
    """1 + r, from V₀, V₁, H, D and W, each a number or an array. A bar with no money in it has a factor of 1."""
    on_holdings = _ratio_or_one(carried, before)
    on_trading = _ratio_or_one(np.add(after, outflow), np.add(carried, inflow))
    return np.maximum(on_holdings, 0) * np.maximum(on_trading, 0)


def growth_factors(
    values: np.ndarray, carried: np.ndarray, inflow: np.ndarray, outflow: np.ndarray, settled: np.ndarray | None = None
) -> np.ndarray:
    """1 + r for each row of an account's history. It is empty before the first row, whose inflow opens it.

    `settled` is the income, less fees, that was booked on a row and was earned at some earlier time. Once nearly
    everything has been withdrawn, it is measured on the value before that withdrawal, and not on what is left.
    """
    before = np.append(0.0, values[:-1])
    factors = growth_factor(before, values, carried, inflow, outflow)

    at_work = before + inflow
    if settled is None:
        settled = np.zeros(len(values))
    # An account with nothing in it can change in no other way.
    settled = np.where(at_work > 0, settled, values + outflow - at_work)
    earned_on = np.append(0.0, value_before_emptying(values, inflow, outflow)[:-1])
    for row in np.flatnonzero((earned_on > 0) & (settled != 0)):
        on_the_rest = _ratio_or_one(values[row] + outflow[row] - settled[row], at_work[row])
        factors[row] = max((1 + settled[row] / earned_on[row]) * on_the_rest, 0.0)
    return factors


def value_before_emptying(values: np.ndarray, inflow: np.ndarray, outflow: np.ndarray) -> np.ndarray:
    """On each row from a withdrawal of nearly everything until the next deposit, the value before it; elsewhere 0."""
    found = np.zeros(len(values))
    for row in np.flatnonzero((inflow > 0) | (outflow > 0)):
        is_refilled = inflow[row] > 0 and values[row] > 0
        earlier = 0.0 if is_refilled else found[row]
        full = max(values[row] + outflow[row], earlier)
        is_nearly_empty = values[row] < NEARLY_EMPTY * full
        found[row:] = full if is_nearly_empty else 0.0
    return found


def in_and_out(flows: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Net flows as inflows and outflows, neither of them negative."""
    return np.maximum(flows, 0.0), np.maximum(np.negative(flows), 0.0)


def _ratio_or_one(above: ArrayLike, below: ArrayLike) -> np.ndarray:
    return np.divide(above, below, out=np.ones(np.shape(above)), where=np.greater(below, 0))
