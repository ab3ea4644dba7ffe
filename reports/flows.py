"""The time-weighted return of an account with deposits and withdrawals. Backtests, real books and files all use it.

With V₀ and V₁ the values at two closes, H what the first close's holdings are worth at the second, with their income,
and D and W the inflows and outflows between them:

    1 + r = (H / V₀) · (V₁ + W) / (H + D)

So the market's move falls on the money that was invested, and the day's costs on all that was there to trade.
"""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

NEARLY_EMPTY = 0.05
"""A withdrawal that leaves less than this share of the value has taken nearly everything."""
_NEGLIGIBLE = 0.001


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
    # Rounding leaves a speck in an emptied account, and one speck over another could be any return at all.
    speck = 1e-12 * np.maximum.accumulate(np.abs(values) + outflow)
    values = np.where(np.abs(values) > speck, values, 0.0)
    carried = np.where(np.abs(carried) > speck, carried, 0.0)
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


def growth_between(values: pd.Series, flows: pd.Series) -> float:
    """1 + r between two dated values, with flows on dates that have none. NaN if it lost more than everything.

    Each flow counts by the share of the time that it was there (Modified Dietz). That time starts with the deposit that
    fills an empty account, and ends with the withdrawal that empties one.
    """
    before, after = values
    start, end = values.index
    is_filled = before < _NEGLIGIBLE * flows.iloc[0]
    if is_filled:
        start = flows.index[0]
    if after < NEARLY_EMPTY * (after - flows.iloc[-1]):
        end = flows.index[-1]

    shares = np.array((end - flows.index).days / max((end - start).days, 1))
    if is_filled:
        shares[0] = 1.0
    invested = before + flows.to_numpy() @ shares
    at_close = flows.to_numpy() @ (1 - shares)
    if invested <= 0 or after < at_close:
        return np.nan
    return float(growth_factor(invested, after, after - at_close, *in_and_out(at_close)))


def ledger_giving(values: pd.Series, growth: np.ndarray) -> pd.DataFrame:
    """The `inflow` and `outflow` on each `date` of these values that give them this time-weighted growth.

    It serves a report on fewer dates than the growth was measured on: a flow arrives with what it has earned.
    """
    before = values.to_numpy()[:-1]
    after = values.to_numpy()[1:]
    factors = np.divide(growth[1:], growth[:-1], out=np.ones(len(after)), where=growth[:-1] > 0)
    flows = after - before * factors
    flows[np.abs(flows) <= 1e-10 * values.max()] = 0
    inflow, outflow = in_and_out(flows)

    # An empty account earns on what comes in, which may leave again before the next date.
    for row in np.flatnonzero((before <= 0) & (factors > 0) & ((after != before) | (factors != 1))):
        grown = after[row] if after[row] > 0 else values.max()
        inflow[row] = grown / factors[row] - before[row]
        outflow[row] = grown - after[row]
    return pd.DataFrame({"date": values.index[1:], "inflow": inflow, "outflow": outflow})


def in_and_out(flows: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Net flows as inflows and outflows, neither of them negative."""
    return np.maximum(flows, 0.0), np.maximum(np.negative(flows), 0.0)


def _ratio_or_one(above: ArrayLike, below: ArrayLike) -> np.ndarray:
    return np.divide(above, below, out=np.ones(np.shape(above)), where=np.greater(below, 0))
