"""Target weights in, affordable orders out. Backtests and live signals both size their orders here.

All amounts are money, by asset, and a sale is negative.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backtest.ledger.costs import CostModel
from backtest.ledger.rounding import TradeLimits, in_lots
from backtest.ledger.trading_rules import DUST, TradingRules, likely_cost, outlay, spent

# Given purchases grow by no more than this to spend spare cash, which would otherwise all go into a few names.
_MOST_SCALING = 1.25


class Orders(NamedTuple):
    trades: np.ndarray
    capped: np.ndarray | None = None
    """What the volume cap kept out."""
    waiting: np.ndarray | None = None
    """Marks the orders that wait for a quote, or for the proceeds of a sale that does."""


def size_orders(weights: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules) -> Orders:
    """The trades that bring `held` nearest to `weights` of the value left after their costs.

    A closed market changes no target: all is sized at the last prices, and then what cannot be done yet waits.
    Orders never borrow more than the weights ask for.
    """
    value = cash + float(held.sum())
    if rules.cash_buffer:
        weights = weights * (1 - rules.cash_buffer)
    orders = _sized(weights, held, cash, value, rules)
    if rules.min_trade and not (rules.on_loan or borrows(weights)):
        # Where no sale reaches `min_trade`, small ones are better than an overdraft.
        dust = 10 * DUST * abs(value)
        if spent(orders.trades, rules).sum() > cash + dust:
            orders = _sized(weights, held, cash, value, rules._replace(min_trade=0.0))
    return _possible_now(orders, cash, value, rules)


def size_waiting(
    weights: np.ndarray, waiting: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules
) -> Orders:
    """Finish the `waiting` orders of a rebalance to `weights`. The positions that it has settled are not touched."""
    share = 1 - weights[~waiting].sum() * (1 - rules.cash_buffer)
    long_only = weights.min() >= 0 and not borrows(weights)
    if not (long_only or (share > 0.1 and cash + held[waiting].sum() > 0)):
        # Too little capital is theirs to scale by, so they take their weights of the whole and cash bears the rest.
        return size_orders(weights * waiting, held * waiting, cash + held[~waiting].sum(), rules._replace(on_loan=True))
    # They and the cash divide what they are now worth, so a move in the meantime leaves no cash idle or owed.
    share = max(share, DUST)
    buffer = min(rules.cash_buffer / share, 1 - DUST)
    scaled = weights * waiting * (1 - rules.cash_buffer) / share / (1 - buffer)
    scaled /= max(scaled.sum(), 1.0) if long_only else 1.0
    return size_orders(scaled, held * waiting, cash, rules._replace(cash_buffer=buffer))


def size_given(trades: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules) -> Orders:
    """Make `trades` that were chosen at earlier prices affordable, with no side changed and no other asset touched.

    Sales stay as they are, rounded down so that no further lot is broken, and purchases take up the difference. Only
    to avoid an overdraft is more sold.
    """
    value, lot = cash + float(held.sum()), rules.lot_value
    allowed = (
        np.maximum(trades, -held)
        if rules.largest is None
        else np.clip(trades, -np.minimum(held, rules.largest), rules.largest)
    )
    closing = allowed + held <= 1e-9 * held
    sales = np.where(closing, -held, np.minimum(allowed, 0))
    if lot is not None:
        sales = np.where(closing, sales, -np.floor(-sales / lot + 1e-6) * lot)
    sales[-sales < rules.min_trade] = 0
    raised = _without_overdraft(sales, np.argsort(trades, kind="stable"), held, cash + DUST * abs(value), rules)
    if lot is not None:
        raised = np.where(raised < sales, np.maximum(np.floor(raised / lot) * lot, -held), sales)
    budget, most = cash - rules.cash_buffer * value, np.inf if rules.largest is None else rules.largest
    buying = (allowed > 0) & (raised == 0)
    placed = _within_budget(np.where(buying, np.minimum(_MOST_SCALING * allowed, most), raised), budget, rules)
    placed = np.where(buying, placed, raised)
    if lot is not None:
        limits = TradeLimits(np.where(buying, 0.0, raised), np.where(buying, most, raised))
        placed = in_lots(placed, limits, lot, max(budget, outlay(raised, rules)), rules)
    capped = None if rules.largest is None else trades - np.clip(trades, -rules.largest, rules.largest)
    return _possible_now(Orders(placed, capped), cash, value, rules)


def _possible_now(orders: Orders, cash: float, value: float, rules: TradingRules) -> Orders:
    """Hold back the orders without a quote, and the part of the purchases that their proceeds were to pay for."""
    if not (waiting := (orders.trades != 0) & ~rules.tradable).any():
        return orders
    left = cash - spent(orders.trades, rules).sum()
    budget = cash - min(left, rules.cash_buffer * value)
    possible = placed = orders.trades * rules.tradable
    if outlay(possible, rules) > budget + DUST * abs(value) / 100:
        placed = _within_budget(possible, budget, rules)
        if rules.lot_value is not None:
            placed = np.where(placed > 0, np.floor(placed / rules.lot_value + 1e-9) * rules.lot_value, placed)
            placed[(placed > 0) & (placed < rules.min_trade)] = 0
    return Orders(placed, orders.capped, waiting | (placed != possible))


def _sized(weights: np.ndarray, held: np.ndarray, cash: float, value: float, rules: TradingRules) -> Orders:
    trades, remaining = _after_costs(weights, held, value, rules)
    if not rules.lumpy and rules.largest is None:
        return Orders(trades)
    reserve = min(1 - weights.sum(), rules.cash_buffer) * max(remaining, 0)
    budget = cash - reserve + DUST * abs(value)
    allowed = trades if rules.largest is None else np.clip(trades, -rules.largest, rules.largest)
    placed = _within_budget(allowed, budget, rules)
    if not (rules.on_loan or borrows(weights)):
        placed = _without_overdraft(placed, np.argsort(trades, kind="stable"), held, cash + DUST * abs(value), rules)
    if rules.lot_value is not None:
        # What fractional orders could not raise, rounding does not go looking for.
        limit = max(budget, outlay(placed, rules))
        placed = in_lots(placed, TradeLimits.of(placed, weights, held, rules), rules.lot_value, limit, rules)
        if budget >= 0 and not _worth_its_costs(placed, weights, held, value, rules.cost_model):
            placed = np.zeros(len(placed))
    return Orders(placed, None if rules.largest is None else trades - allowed)


def borrows(weights: np.ndarray) -> bool:
    return bool(weights.sum() > 1 + DUST)


def _after_costs(weights: np.ndarray, held: np.ndarray, value: float, rules: TradingRules) -> tuple[np.ndarray, float]:
    """Solve V' = V − cost(w·V' − held). Returns the trades and V'."""
    remaining, seen, dust, stepped = value, set(), DUST * abs(value), rules.cost_model.costs.minimum

    def without_dust(trades: np.ndarray) -> np.ndarray:
        return np.where((np.abs(trades) <= dust) & (weights != 0), 0.0, trades)

    for _ in range(200):
        trades = weights * max(remaining, 0) - held
        previous, remaining = remaining, value - likely_cost(without_dust(trades) if stepped else trades, rules)
        # A minimum commission is a step, so there may be no fixed point. Of a cycle, take a side that can be paid.
        if abs(remaining - previous) <= 1e-15 * abs(value) or (remaining in seen and previous < remaining):
            break
        seen.add(remaining)
    if abs(remaining - previous) > dust and not stepped:
        raise ArithmeticError("the costs of reaching these weights are too large to be paid from the account")
    return without_dust(trades), remaining


def _largest_affordable(orders: Callable[[float], np.ndarray], budget: float, rules: TradingRules) -> np.ndarray:
    """Of `orders`, which spend more from 0 to 1, the last within the budget; or else the first."""
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if outlay(orders(middle), rules) <= budget else (low, middle)
    return orders(low)


def _within_budget(trades: np.ndarray, budget: float, rules: TradingRules) -> np.ndarray:
    """Drop the trades that are too small, and scale the purchases down to what the remaining sales pay for."""

    def scaled(share: float) -> np.ndarray:
        cut = np.where(trades > 0, trades * share, trades)
        return np.where(np.abs(cut) < rules.min_trade, 0.0, cut)

    return scaled(1) if outlay(scaled(1), rules) <= budget else _largest_affordable(scaled, budget, rules)


def _without_overdraft(
    trades: np.ndarray, order: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules
) -> np.ndarray:
    """If dropped or capped sales leave a withdrawal or a fee unpaid, sell more of the assets, in that `order`."""
    if outlay(trades, rules) <= cash:
        return trades
    most = held if rules.largest is None else np.minimum(held, rules.largest)
    room = np.where(most >= rules.min_trade, np.maximum(most + trades, 0), 0.0)
    ahead = np.zeros(len(room))
    ahead[order[1:]] = np.cumsum(room[order])[:-1]

    def selling(spared: float) -> np.ndarray:
        more = np.clip((1 - spared) * room.sum() - ahead, 0, room)
        return np.where(more > 0, -np.clip(more - trades, rules.min_trade, most), trades)

    return _largest_affordable(selling, cash, rules)


def _worth_its_costs(
    trades: np.ndarray, weights: np.ndarray, held: np.ndarray, value: float, cost_model: CostModel
) -> bool:
    """Whether orders close a position, or end nearer the target by more than they cost. Others only shuffle lots."""
    gaps = weights * value - held
    nearer = np.abs(gaps).sum() - np.abs(gaps - trades).sum()
    return bool(trades[weights == 0].any() or nearer >= cost_model(trades).sum() - DUST * abs(value))
