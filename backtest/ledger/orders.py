"""Target weights in, affordable orders out. Backtests and live signals both size their orders here.

All amounts are money, by asset, and a sale is negative.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from backtest.ledger.costs import CostModel

# Amounts under this share of the account's value are rounding noise.
DUST = 1e-12


@dataclass(frozen=True, eq=False)
class TradingRules:
    """How one bar can be traded."""

    cost_model: CostModel
    tradable: np.ndarray
    cash_buffer: float = 0.0
    min_trade: float = 0.0
    lot_value: np.ndarray | None = None
    largest: np.ndarray | None = None
    on_loan: bool = False
    """Whether negative cash is a loan that earlier weights asked for, and so need not be repaid at once."""

    @property
    def lumpy(self) -> bool:
        """Whether orders cannot be as small as the target asks."""
        return self.lot_value is not None or bool(self.min_trade or self.cost_model.costs.minimum)


@dataclass(frozen=True, eq=False)
class Orders:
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
    weights = weights * (1 - rules.cash_buffer)
    orders = _sized(weights, held, cash, rules)
    if rules.min_trade and not (rules.on_loan or borrows(weights)):
        # Where no sale reaches `min_trade`, small ones are better than an overdraft.
        dust = 10 * DUST * abs(cash + held.sum())
        if _spent(orders.trades, rules).sum() > cash + dust:
            orders = _sized(weights, held, cash, replace(rules, min_trade=0.0))
    return _possible_now(orders, cash, cash + float(held.sum()), rules)


def size_waiting(
    weights: np.ndarray, waiting: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules
) -> Orders:
    """Finish the `waiting` orders of a rebalance to `weights`. The positions that it has settled are not touched."""
    share = 1 - weights[~waiting].sum() * (1 - rules.cash_buffer)
    long_only = weights.min() >= 0 and not borrows(weights)
    if not (long_only or (share > 0.1 and cash + held[waiting].sum() > 0)):
        # Too little capital is theirs to scale by, so they take their weights of the whole and cash bears the rest.
        return size_orders(weights * waiting, held * waiting, cash + held[~waiting].sum(), replace(rules, on_loan=True))
    # They and the cash divide what they are now worth, so a move in the meantime leaves no cash idle or owed.
    share = max(share, DUST)
    buffer = min(rules.cash_buffer / share, 1 - DUST)
    scaled = weights * waiting * (1 - rules.cash_buffer) / share / (1 - buffer)
    scaled /= max(scaled.sum(), 1.0) if long_only else 1.0
    return size_orders(scaled, held * waiting, cash, replace(rules, cash_buffer=buffer))


def _possible_now(orders: Orders, cash: float, value: float, rules: TradingRules) -> Orders:
    """Hold back the orders without a quote, and the part of the purchases that their proceeds were to pay for."""
    if not (waiting := (orders.trades != 0) & ~rules.tradable).any():
        return orders
    left = cash - _spent(orders.trades, rules).sum()
    budget = cash - min(left, rules.cash_buffer * value)
    possible = placed = orders.trades * rules.tradable
    if _outlay(possible, rules) > budget + DUST * abs(value) / 100:
        placed = _within_budget(possible, budget, rules)
        if rules.lot_value is not None:
            placed = np.where(placed > 0, np.floor(placed / rules.lot_value + 1e-9) * rules.lot_value, placed)
            placed[(placed > 0) & (placed < rules.min_trade)] = 0
    return Orders(placed, orders.capped, waiting | (placed != possible))


def _sized(weights: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules) -> Orders:
    value = cash + float(held.sum())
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
        limit = max(budget, _outlay(placed, rules))
        placed = _in_lots(placed, _Limits.of(placed, weights, held, rules), rules.lot_value, limit, rules)
        if budget >= 0 and not _worth_its_costs(placed, weights, held, value, rules.cost_model):
            placed = np.zeros(len(placed))
    return Orders(placed, None if rules.largest is None else trades - allowed)


def borrows(weights: np.ndarray) -> bool:
    return bool(weights.sum() > 1 + DUST)


def _after_costs(weights: np.ndarray, held: np.ndarray, value: float, rules: TradingRules) -> tuple[np.ndarray, float]:
    """Solve V' = V − cost(w·V' − held). Returns the trades and V'."""
    remaining, seen = value, set()
    for _ in range(200):
        trades = weights * max(remaining, 0) - held
        trades[(np.abs(trades) <= DUST * abs(value)) & (weights != 0)] = 0
        previous, remaining = remaining, value - _likely_cost(trades, rules)
        # A minimum commission is a step, so there may be no fixed point. Of a cycle, take a side that can be paid.
        if abs(remaining - previous) <= 1e-15 * abs(value) or (remaining in seen and previous < remaining):
            break
        seen.add(remaining)
    if abs(remaining - previous) > DUST * abs(value) and not rules.cost_model.costs.minimum:
        raise ArithmeticError("the costs of reaching these weights are too large to be paid from the account")
    return trades, remaining


def _likely_cost(trades: np.ndarray, rules: TradingRules) -> float:
    """The cost of trades yet to be rounded. One too small to be placed will pay no minimum commission."""
    if rules.cost_model.costs.minimum:
        least = np.maximum(rules.min_trade, 0 if rules.lot_value is None else rules.lot_value / 2)
        trades = np.where(np.abs(trades) < least, 0.0, trades)
    return float(rules.cost_model(trades).sum())


def _outlay(trades: np.ndarray, rules: TradingRules) -> float:
    return float(trades.sum()) + _likely_cost(trades, rules)


def _spent(trades: np.ndarray, rules: TradingRules) -> np.ndarray:
    return trades + rules.cost_model(trades)


def _largest_affordable(orders: Callable[[float], np.ndarray], budget: float, rules: TradingRules) -> np.ndarray:
    """Of `orders`, which spend more from 0 to 1, the last within the budget; or else the first."""
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if _outlay(orders(middle), rules) <= budget else (low, middle)
    return orders(low)


def _within_budget(trades: np.ndarray, budget: float, rules: TradingRules) -> np.ndarray:
    """Drop the trades that are too small, and scale the purchases down to what the remaining sales pay for."""

    def scaled(share: float) -> np.ndarray:
        cut = np.where(trades > 0, trades * share, trades)
        return np.where(np.abs(cut) < rules.min_trade, 0.0, cut)

    return scaled(1) if _outlay(scaled(1), rules) <= budget else _largest_affordable(scaled, budget, rules)


def _without_overdraft(
    trades: np.ndarray, order: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules
) -> np.ndarray:
    """If dropped or capped sales leave a withdrawal or a fee unpaid, sell more of the assets, in that `order`."""
    if _outlay(trades, rules) <= cash:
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


@dataclass(frozen=True, eq=False)
class _Limits:
    """The range of each trade."""

    low: np.ndarray
    high: np.ndarray

    @classmethod
    def of(cls, goal: np.ndarray, weights: np.ndarray, held: np.ndarray, rules: TradingRules) -> "_Limits":
        largest = np.inf if rules.largest is None else rules.largest
        # Rounding may not open a position on the side that the target does not want.
        low = np.maximum(np.where(weights >= 0, -np.maximum(held, 0), -np.inf), -largest)
        high = np.minimum(np.where(weights <= 0, -np.minimum(held, 0), np.inf), largest)
        # A position that is being closed goes whole, odd lot and all.
        closing = (weights == 0) & (goal == -held)
        return cls(np.where(closing, goal, low), np.where(closing, goal, high))


def _in_lots(goal: np.ndarray, limits: _Limits, lot: np.ndarray, budget: float, rules: TradingRules) -> np.ndarray:
    """Round to the nearest lot, give back the lots missed least until it is affordable, then spend what is left."""
    fixed = limits.low == limits.high
    fewest, most = np.ceil(limits.low / lot - 1e-9), np.floor(limits.high / lot + 1e-9)
    smallest = np.maximum(np.ceil(rules.min_trade / lot - 1e-9), 1)

    def money(lots: np.ndarray) -> np.ndarray:
        return np.where(fixed, limits.low, lots * lot)

    def step(lots: np.ndarray, by: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each trade's next allowed size, what that adds to spending, and to the squared miss per unit spent."""
        moved = lots + by
        moved = np.where(np.abs(moved) >= smallest, moved, np.where(lots == 0, by * smallest, 0))
        moved = np.where(fixed | (moved < fewest) | (moved > most), lots, moved)
        extra = _spent(money(moved), rules) - _spent(money(lots), rules)
        harm = (money(moved) - goal) ** 2 - (money(lots) - goal) ** 2
        return moved, extra, np.divide(harm, np.abs(extra), out=np.full(len(lot), np.inf), where=extra * by > 0)

    lots = np.clip(np.round(goal / lot), fewest, most)
    lots[np.abs(lots) < smallest] = 0
    while (over := _spent(money(lots), rules).sum() - budget) > 0:
        moved, extra, harm = step(lots, -1)
        order = np.argsort(harm, kind="stable")[: np.isfinite(harm).sum()]
        if not len(order):
            break
        chosen = order[: np.searchsorted(np.cumsum(-extra[order]), over) + 1]
        lots[chosen] = moved[chosen]
    spare, bought = -over, True
    while bought:
        moved, extra, harm = step(lots, 1)
        bought = False
        for asset in np.argsort(harm, kind="stable")[: (harm < 0).sum()]:
            if extra[asset] <= spare:
                lots[asset], spare, bought = moved[asset], spare - extra[asset], True
    return money(lots)
