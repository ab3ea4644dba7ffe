"""Targets as whole-share orders at raw closes, sized by the ledger's own function."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.engine.decision import Position
from backtest.engine.plan import Plan
from backtest.ledger.broker import Broker
from backtest.ledger.lot_orders import LotOrders
from backtest.ledger.orders import size_given, size_orders


@dataclass(frozen=True, eq=False)
class Blotter:
    """An account on a bar, and the trades to make there. Arrays are by asset, and amounts are money."""

    broker: Broker
    bar: int
    position: Position
    targets: np.ndarray | None
    trades: np.ndarray
    capped: np.ndarray | None = None
    waiting: np.ndarray | None = None

    @classmethod
    def idle(cls, plan: Plan, bar: int, position: Position, targets: np.ndarray | None) -> "Blotter":
        broker = plan.broker.in_lots()
        return cls(broker, bar, position, targets, np.zeros(len(position.held)))

    def sized(self, targets: np.ndarray, given: LotOrders | None, *, fractions_are_real: bool) -> "Blotter":
        """With the orders that reach `targets`. A position that is closed goes whole, a broker's fraction too."""
        rules, (held, cash, *_) = self.broker.rules(self.bar), self.position
        # An order for a market that was shut is placed now, and fills when it opens.
        rules = replace(rules, tradable=rules.tradable | self.broker.panel.trading_days.holiday[self.bar])
        if not fractions_are_real:
            whole = np.trunc(np.round(held / self.price, 6)) * self.price
            whole = np.where((targets == 0) & rules.tradable, whole, held)
            held, cash = whole, cash + float((held - whole).sum())
        if given is None:
            orders = size_orders(targets, held, cash, rules)
        else:
            orders = size_given(given.units * self.broker.unit_prices[self.bar], held, cash, rules)
        return Blotter(
            self.broker,
            self.bar,
            self.position._replace(held=held, cash=cash),
            targets,
            orders.trades,
            orders.capped,
            orders.waiting,
        )

    @cached_property
    def price(self) -> np.ndarray:
        return self.broker.share_prices(self.bar)

    @cached_property
    def costs(self) -> np.ndarray:
        return self.broker.rules(self.bar).cost_model(self.trades)

    @property
    def value(self) -> float:
        return self.position.cash + float(self.position.held.sum())

    @property
    def after(self) -> Position:
        spent = float(self.trades.sum() + self.costs.sum())
        return Position(self.position.held + self.trades, self.position.cash - spent)

    @property
    def turnover(self) -> float:
        """One-way: half of what is bought and sold, over the account's value."""
        return float(np.abs(self.trades).sum()) / 2 / self.value

    def orders(self) -> pd.DataFrame:
        """Sales first, to raise the cash, and the largest first on each side."""
        table = pd.DataFrame(
            {
                "asset": self.broker.panel.assets,
                "side": np.where(self.trades < 0, "sell", "buy"),
                "shares": np.round(self.trades / self.price, 6),
                "price": self.price,
                "value": self.trades,
                "cost": self.costs,
            }
        )
        table = self._in_local_prices(table)
        order = np.lexsort((-np.abs(self.trades), self.trades > 0))
        return table.iloc[order[self.trades[order] != 0]].reset_index(drop=True)

    def positions(self) -> pd.DataFrame:
        """Each asset that is held or wanted. Weights are of the value that the targets apply to."""
        held = self.position.held
        targets = np.full(len(held), np.nan) if self.targets is None else self.targets
        weights = self._weights(self.position)
        table = pd.DataFrame(
            {
                "asset": self.broker.panel.assets,
                "shares": np.round(held / self.price, 6),
                "price": self.price,
                "weight": weights,
                "target": targets,
                "drift": weights - targets,
                "after": self._weights(self.after),
            }
        )
        table = self._in_local_prices(table)[(held != 0) | (np.nan_to_num(targets) != 0)]
        return table.sort_values(["target", "weight"], ascending=False, kind="stable", ignore_index=True)

    def _in_local_prices(self, table: pd.DataFrame) -> pd.DataFrame:
        panel = self.broker.panel
        if panel.exchange_rates is None:
            return table
        table.insert(
            table.columns.get_loc("price") + 1, "currency", panel.conversion.currencies[panel.assets].to_numpy()
        )
        return table.assign(price=self.price / panel.exchange_rates[self.bar])

    def _weights(self, position: Position) -> np.ndarray:
        base = (position.cash + float(position.held.sum())) * (1 - self.broker.account.cash_buffer)
        return position.held / base if base > 0 else np.full(len(position.held), np.nan)
