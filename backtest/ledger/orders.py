"""Order sizing: target weights in, affordable orders out. Backtests and live signals both size their orders here.

All amounts are money, by asset, and a sale is negative.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from backtest.ledger.costs import CostModel
from backtest.ledger.risk_rounding import RiskTerms, by_risk
from backtest.ledger.rounding import LOT_NOISE, TradeLimits, in_lots
from backtest.ledger.trading_rules import DUST, TradingRules, likely_cost, outlay, spent

ROUNDING_REMEDY = 'With `rounding = "risk"` under [account], whole shares are chosen to follow the target more closely'

_MOST_SCALING = 1.25
"""Given purchases grow by no more than this to spend spare cash, which would otherwise all go into a few names."""
_LEAST_SHARE_TO_SCALE = 0.1
"""Waiting long and short orders are scaled to their own capital only if that is over this share of the account."""
_FAR_OFF = 0.10
"""Orders that leave more than this share of the value off its target get a warning."""
_MOST_COST_ROUNDS = 200
_BISECTIONS = 40


class Orders(NamedTuple):
    """The trades to make now, and what was left out of them."""

    trades: np.ndarray
    capped: np.ndarray | None = None
    """What the volume cap kept out."""
    waiting: np.ndarray | None = None
    """Marks the orders that wait for a quote, or for the proceeds of a sale that does."""


def borrows(weights: np.ndarray) -> bool:
    """Whether these weights need a loan."""
    return bool(weights.sum() > 1 + DUST)


def size_orders(
    weights: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules, risk: RiskTerms | None = None
) -> Orders:
    """The trades that bring `held` nearest to `weights` of the value left after their costs.

    A closed market changes no target: all is sized at the last prices, and then what cannot be done yet waits.
    Orders never borrow more than the weights ask for. With `risk` lots are chosen by it, and otherwise as the nearest.
    """
    value = cash + float(held.sum())
    weights = weights * (1 - rules.cash_buffer)
    orders = _toward_weights(weights, held, cash, value, rules, risk)

    if rules.min_trade and not (rules.on_loan or borrows(weights)):
        overdraws = spent(orders.trades, rules).sum() > cash + 10 * DUST * abs(value)
        if overdraws:
            # Where no sale reaches `min_trade`, small ones are better than an overdraft.
            orders = _toward_weights(weights, held, cash, value, rules._replace(min_trade=0.0), risk)
    return _possible_now(orders, cash, value, rules)


def size_waiting(
    weights: np.ndarray,
    waiting: np.ndarray,
    held: np.ndarray,
    cash: float,
    rules: TradingRules,
    risk: RiskTerms | None = None,
) -> Orders:
    """Finish the `waiting` orders of a rebalance to `weights`. The positions that it has settled are not touched."""
    # The share of the account that belongs to the waiting orders and the cash.
    share = 1 - weights[~waiting].sum() * (1 - rules.cash_buffer)
    long_only = weights.min() >= 0 and not borrows(weights)
    has_capital = share > _LEAST_SHARE_TO_SCALE and cash + held[waiting].sum() > 0
    if not (long_only or has_capital):
        # Too little capital is theirs to scale by, so they take their weights of the whole and cash bears the rest.
        rest = cash + held[~waiting].sum()
        risk = None if risk is None else risk.for_part(1.0)
        return size_orders(weights * waiting, held * waiting, rest, rules._replace(on_loan=True), risk)

    # They and the cash divide what they are now worth, so a move in the meantime leaves no cash idle or owed.
    share = max(share, DUST)
    buffer = min(rules.cash_buffer / share, 1 - DUST)
    scaled = weights * waiting * (1 - rules.cash_buffer) / share / (1 - buffer)
    if long_only:
        scaled /= max(scaled.sum(), 1.0)
    risk = None if risk is None else risk.for_part(share)
    return size_orders(scaled, held * waiting, cash, rules._replace(cash_buffer=buffer), risk)


def size_given(
    trades: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules, risk: RiskTerms | None = None
) -> Orders:
    """Make `trades` that were chosen at earlier prices affordable, with no side changed and no other asset touched.

    Sales stay as they are, rounded down so that no further lot is broken, and purchases take up the difference. Only
    to avoid an overdraft is more sold. With `risk` a sale may also be rounded up, within the tax lots that it names.
    """
    value = cash + float(held.sum())
    allowed = np.clip(trades, -np.minimum(held, rules.most_sold), rules.most_bought)
    rounded_down = _given_sales(allowed, held, rules)
    sales = _covering_overdraft(rounded_down, trades, held, cash + DUST * abs(value), rules)

    budget = cash - rules.cash_buffer * value
    most_spent = max(budget, outlay(sales, rules))
    buying = (allowed > 0) & (sales == 0)
    limits = TradeLimits(np.where(buying, 0.0, sales), np.where(buying, rules.most_bought, sales))
    if rules.lot_value is not None and risk is not None and value > 0:
        one_more_lot = np.maximum(sales - rules.lot_value, -np.minimum(held, rules.most_sold))
        may_round_up = (allowed < sales - LOT_NOISE * rules.lot_value) & (sales == rounded_down)
        limits = TradeLimits(np.where(may_round_up, one_more_lot, limits.low), limits.high)
        placed = by_risk(allowed, held, value * (1 - rules.cash_buffer), limits, most_spent, rules, risk)
    else:
        largest_purchases = np.minimum(_MOST_SCALING * allowed, rules.most_bought)
        affordable = _within_budget(np.where(buying, largest_purchases, sales), budget, rules)
        placed = np.where(buying, affordable, sales)
        if rules.lot_value is not None:
            placed = in_lots(placed, limits, rules.lot_value, most_spent, rules)

    return _possible_now(Orders(placed, _capped(trades, rules)), cash, value, rules)


def far_off_target(
    weights: np.ndarray, held: np.ndarray, value: float, rules: TradingRules, *, rounds_by_risk: bool
) -> str:
    """Words of warning if what is `held` after the orders is far from the target `weights`; otherwise none."""
    if value <= 0:
        return ""
    gaps = weights * (1 - rules.cash_buffer) - held / value
    idle = gaps.sum()
    if rounds_by_risk:
        gaps = beyond_a_lot(gaps, value, rules)
    missed = max((np.abs(gaps).sum() + abs(idle)) / 2, abs(idle))
    if missed <= _FAR_OFF:
        return ""

    words = f"{missed:.0%} of the value is off its target after the orders"
    if idle >= 0.005:
        words += f", with {idle:.0%} left in cash"
    words += ": they are held back by lots, `min_trade`, `minimum` or the volume cap"
    if rules.lot_value is not None and not rounds_by_risk:
        words += f". {ROUNDING_REMEDY}"
    return words


def beyond_a_lot(misses: np.ndarray, value: float, rules: TradingRules) -> np.ndarray:
    """The sizes of these misses of weight, less what rounding by risk misses by on purpose.

    That is a lot, or a lot of the mean price if that is more: a few cheap shares may stand in for a dear one.
    """
    assert rules.lot_value is not None
    return np.maximum(np.abs(misses) - np.maximum(rules.lot_value, rules.lot_value.mean()) / value, 0)


def _given_sales(trades: np.ndarray, held: np.ndarray, rules: TradingRules) -> np.ndarray:
    """The sales among `trades`, rounded down to lots. A position that is closed goes whole."""
    sales = np.minimum(trades, 0)
    if rules.lot_value is not None:
        sales = -np.floor(-sales / rules.lot_value + 1e-6) * rules.lot_value
    closing = trades + held <= 1e-9 * held
    sales = np.where(closing, -held, sales)
    sales[-sales < rules.min_trade] = 0
    return sales


def _covering_overdraft(
    sales: np.ndarray, wanted: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules
) -> np.ndarray:
    """The `sales`, with any more that an overdraft calls for rounded up to lots."""
    larger = _without_overdraft(sales, wanted, held, cash, rules)
    if rules.lot_value is None:
        return larger
    rounded_up = np.maximum(np.floor(larger / rules.lot_value) * rules.lot_value, -held)
    return np.where(larger < sales, rounded_up, sales)


def _capped(trades: np.ndarray, rules: TradingRules) -> np.ndarray | None:
    """The part of each trade that is over the volume cap."""
    if rules.largest is None:
        return None
    return trades - np.clip(trades, -rules.largest, rules.largest)


def _possible_now(orders: Orders, cash: float, value: float, rules: TradingRules) -> Orders:
    """Hold back the orders without a quote, and the part of the purchases that their proceeds were to pay for."""
    unquoted = (orders.trades != 0) & ~rules.tradable
    if not unquoted.any():
        return orders

    cash_after_all = cash - spent(orders.trades, rules).sum()
    budget = cash - min(cash_after_all, rules.cash_buffer * value)
    quoted = orders.trades * rules.tradable
    placed = quoted
    if outlay(quoted, rules) > budget + DUST * abs(value) / 100:
        placed = _within_budget(quoted, budget, rules)
        if rules.lot_value is not None:
            rounded_down = np.floor(placed / rules.lot_value + LOT_NOISE) * rules.lot_value
            placed = np.where(placed > 0, rounded_down, placed)
            placed[(placed > 0) & (placed < rules.min_trade)] = 0
    return Orders(placed, orders.capped, unquoted | (placed != quoted))


def _toward_weights(
    weights: np.ndarray, held: np.ndarray, cash: float, value: float, rules: TradingRules, risk: RiskTerms | None
) -> Orders:
    """The orders for `weights` of the whole value, as if every asset had a quote."""
    trades, remaining = _after_costs(weights, held, value, rules)
    if not rules.may_miss_target:
        return Orders(trades)

    dust = DUST * abs(value)
    reserve = min(1 - weights.sum(), rules.cash_buffer) * max(remaining, 0)
    budget = cash - reserve + dust
    allowed = np.clip(trades, -rules.most_sold, rules.most_bought)
    placed = _within_budget(allowed, budget, rules)
    if not (rules.on_loan or borrows(weights)):
        placed = _without_overdraft(placed, trades, held, cash + dust, rules)

    if rules.lot_value is not None:
        # What fractional orders could not raise, rounding does not go looking for.
        most_spent = max(budget, outlay(placed, rules))
        limits = TradeLimits.of(placed, weights, held, rules)
        if risk is not None and remaining > 0:
            placed = by_risk(allowed, held, remaining * (1 - rules.cash_buffer), limits, most_spent, rules, risk)
        else:
            placed = in_lots(placed, limits, rules.lot_value, most_spent, rules)
            if budget >= 0 and not _worth_its_costs(placed, weights, held, value, rules.cost_model):
                placed = np.zeros(len(placed))
    return Orders(placed, _capped(trades, rules))


def _after_costs(weights: np.ndarray, held: np.ndarray, value: float, rules: TradingRules) -> tuple[np.ndarray, float]:
    """The trades to `weights` of the value V' that is left after their costs, and V'.

    It solves V' = V − cost(w·V' − held) by iteration.
    """
    dust = DUST * abs(value)
    has_minimum = bool(rules.cost_model.costs.minimum)

    def without_dust(trades: np.ndarray) -> np.ndarray:
        return np.where((np.abs(trades) <= dust) & (weights != 0), 0.0, trades)

    remaining = value
    seen = set()
    for _ in range(_MOST_COST_ROUNDS):
        previous = remaining
        trades = weights * max(previous, 0) - held
        charged = without_dust(trades) if has_minimum else trades
        remaining = value - likely_cost(charged, rules)
        if abs(remaining - previous) <= 1e-15 * abs(value):
            break
        # A minimum commission is a step, so there may be no fixed point. Of a cycle, take a side that can be paid.
        if remaining in seen and previous < remaining:
            break
        seen.add(remaining)

    if abs(remaining - previous) > dust and not has_minimum:
        raise ArithmeticError("the costs of reaching these weights are too large to be paid from the account")
    return without_dust(trades), remaining


def _largest_affordable(orders: Callable[[float], np.ndarray], budget: float, rules: TradingRules) -> np.ndarray:
    """Bisect for the largest x in [0, 1] at which `orders(x)` is within the budget. They spend more as x grows.

    If none is, it gives `orders(0)`.
    """
    low = 0.0
    high = 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if outlay(orders(middle), rules) <= budget:
            low = middle
        else:
            high = middle
    return orders(low)


def _within_budget(trades: np.ndarray, budget: float, rules: TradingRules) -> np.ndarray:
    """Drop the trades that are too small, and scale the purchases down to what the remaining sales pay for."""

    def scaled(share: float) -> np.ndarray:
        cut = np.where(trades > 0, trades * share, trades)
        return np.where(np.abs(cut) < rules.min_trade, 0.0, cut)

    in_full = scaled(1)
    if outlay(in_full, rules) <= budget:
        return in_full
    return _largest_affordable(scaled, budget, rules)


def _without_overdraft(
    trades: np.ndarray, wanted: np.ndarray, held: np.ndarray, cash: float, rules: TradingRules
) -> np.ndarray:
    """Sell more, if dropped or capped sales leave a withdrawal or a fee unpaid.

    The assets are taken one by one, starting with that of which the `wanted` trades sell most.
    """
    if outlay(trades, rules) <= cash:
        return trades

    largest_sale = np.minimum(held, rules.most_sold)
    unsold = np.where(largest_sale >= rules.min_trade, np.maximum(largest_sale + trades, 0), 0.0)
    order = np.argsort(wanted, kind="stable")
    sold_before = np.zeros(len(unsold))
    sold_before[order[1:]] = np.cumsum(unsold[order])[:-1]

    def selling(share_spared: float) -> np.ndarray:
        more = np.clip((1 - share_spared) * unsold.sum() - sold_before, 0, unsold)
        larger_sales = -np.clip(more - trades, rules.min_trade, largest_sale)
        return np.where(more > 0, larger_sales, trades)

    return _largest_affordable(selling, cash, rules)


def _worth_its_costs(
    trades: np.ndarray, weights: np.ndarray, held: np.ndarray, value: float, cost_model: CostModel
) -> bool:
    """Whether orders close a position, or end nearer the target by more than they cost. Others only shuffle lots."""
    if trades[weights == 0].any():
        return True
    gaps = weights * value - held
    nearer = np.abs(gaps).sum() - np.abs(gaps - trades).sum()
    return bool(nearer >= cost_model(trades).sum() - DUST * abs(value))
