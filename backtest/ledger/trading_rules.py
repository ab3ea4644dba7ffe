"""How one bar can be traded, and what trades take from the cash. Amounts are money, by asset."""

from typing import NamedTuple

import numpy as np

from backtest.ledger.costs import CostModel

DUST = 1e-12
"""Amounts under this share of the account's value are rounding noise."""


class TradingRules(NamedTuple):
    """The costs and limits of trading on one bar."""

    cost_model: CostModel
    tradable: np.ndarray
    """Marks the assets that have a quote."""
    cash_buffer: float = 0.0
    min_trade: float = 0.0
    lot_value: np.ndarray | None = None
    """The price of one round lot. None where any fraction can be traded."""
    largest: np.ndarray | None = None
    """The largest trade that the volume cap allows. None where there is no cap."""
    on_loan: bool = False
    """Whether negative cash is a loan that earlier weights asked for, and so need not be repaid at once."""
    may_buy: np.ndarray | bool = True
    may_sell: np.ndarray | bool = True

    @property
    def lumpy(self) -> bool:
        """Whether orders cannot be as small as the target asks."""
        return self.lot_value is not None or bool(self.min_trade or self.cost_model.costs.minimum)

    @property
    def may_miss_target(self) -> bool:
        """Whether lots, minimums or the volume cap can leave an account off its target."""
        return self.lumpy or self.largest is not None

    @property
    def most_bought(self) -> np.ndarray:
        """The largest purchase of each asset. It is infinite where nothing limits it."""
        return np.where(self.may_buy, np.inf if self.largest is None else self.largest, 0.0)

    @property
    def most_sold(self) -> np.ndarray:
        """The same for sales."""
        return np.where(self.may_sell, np.inf if self.largest is None else self.largest, 0.0)


def likely_cost(trades: np.ndarray, rules: TradingRules) -> float:
    """The cost of trades yet to be rounded. One too small to be placed will pay no minimum commission."""
    if rules.cost_model.costs.minimum:
        half_a_lot = 0 if rules.lot_value is None else rules.lot_value / 2
        smallest = np.maximum(rules.min_trade, half_a_lot)
        trades = np.where(np.abs(trades) < smallest, 0.0, trades)
    return rules.cost_model.total(trades)


def outlay(trades: np.ndarray, rules: TradingRules) -> float:
    """The cash that trades yet to be rounded will take in all, with their costs."""
    return float(trades.sum()) + likely_cost(trades, rules)


def spent(trades: np.ndarray, rules: TradingRules) -> np.ndarray:
    """The cash that each trade takes, with its costs."""
    return trades + rules.cost_model(trades)
