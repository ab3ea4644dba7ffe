"""How one bar can be traded, and what trades take from the cash. Amounts are money, by asset."""

from typing import NamedTuple

import numpy as np

from backtest.ledger.costs import CostModel

# Amounts under this share of the account's value are rounding noise.
DUST = 1e-12


class TradingRules(NamedTuple):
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


def likely_cost(trades: np.ndarray, rules: TradingRules) -> float:
    """The cost of trades yet to be rounded. One too small to be placed will pay no minimum commission."""
    if rules.cost_model.costs.minimum:
        least = np.maximum(rules.min_trade, 0 if rules.lot_value is None else rules.lot_value / 2)
        trades = np.where(np.abs(trades) < least, 0.0, trades)
    return rules.cost_model.total(trades)


def outlay(trades: np.ndarray, rules: TradingRules) -> float:
    return float(trades.sum()) + likely_cost(trades, rules)


def spent(trades: np.ndarray, rules: TradingRules) -> np.ndarray:
    return trades + rules.cost_model(trades)
