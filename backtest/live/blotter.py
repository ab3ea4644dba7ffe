"""Targets as orders in whole shares or lots at raw closes, sized by the ledger's own function."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.engine.decision import Position
from backtest.ledger.broker import Broker
from backtest.ledger.orders import size_given, size_orders
from backtest.ledger.tax.lot_orders import LotOrders
from backtest.live.book import tidy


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
    def idle(cls, broker: Broker, bar: int, position: Position, targets: np.ndarray | None) -> "Blotter":
        return cls(broker.in_lots(), bar, position, targets, np.zeros(len(position.held)))

    def sized(self, targets: np.ndarray, given: LotOrders | None, *, fractions_are_real: bool) -> "Blotter":
        """With the orders that reach `targets`. A position that is closed goes whole, a broker's fraction too."""
        rules, (held, cash, *_) = self.broker.rules(self.bar), self.position
        # An order for a market that was shut is placed now, and fills when it opens.
        rules = rules._replace(tradable=rules.tradable | self.broker.panel.trading_days.holiday[self.bar])
        if not fractions_are_real:
            step = self.price * (1.0 if self.broker.lot_size is None else np.minimum(self.broker.lot_size, 1))
            whole = np.trunc(np.round(held / step, 6)) * step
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

    @property
    def figures(self) -> dict[str, float]:
        cost, cash = float(self.costs.sum()), self.position.cash
        return {
            "value": self.value,
            "cash": cash,
            "cash_after": self.after.cash,
            "cost": cost,
            "turnover": self.turnover,
        }

    @property
    def misses(self) -> np.ndarray:
        """The weights after the orders, less the targets."""
        return self._weights(self.after) - (np.nan if self.targets is None else self.targets)

    def orders(self, aliases: Mapping[str, str]) -> pd.DataFrame:
        """Sales first, to raise the cash, and the largest first on each side."""
        order = np.lexsort((-np.abs(self.trades), self.trades > 0))
        rows = order[self.trades[order] != 0]
        trades, names = self.trades[rows], self.broker.panel.assets[rows]
        columns = {"asset": names, "side": np.where(trades < 0, "sell", "buy"), **self._shares(self.trades, rows)}
        columns |= {"value": trades, "cost": self.costs[rows]}
        if spelled := {own: symbol for symbol, own in reversed(list(aliases.items())) if own != symbol}:
            columns["broker_symbol"] = [spelled.get(name, name) for name in names]
        return pd.DataFrame(columns)

    def positions(self, index: np.ndarray | None = None) -> pd.DataFrame:
        """Each asset that is held or wanted. Weights are of the value that the targets apply to."""
        held, weights = self.position.held, self._weights(self.position)
        targets = np.full(len(held), np.nan) if self.targets is None else self.targets
        order = np.lexsort((-weights, -np.nan_to_num(targets)))
        rows = order[((held != 0) | (np.nan_to_num(targets) != 0))[order]]
        figures = {"weight": weights, "target": targets, **({} if index is None else {"index_weight": index})}
        figures |= {"drift": weights - targets, "after": self._weights(self.after)}
        columns = {"asset": self.broker.panel.assets[rows], **self._shares(held, rows)}
        return pd.DataFrame(columns | {name: column[rows] for name, column in figures.items()})

    def _shares(self, money: np.ndarray, rows: np.ndarray) -> dict[str, object]:
        """The columns that show money as shares at local prices."""
        panel = self.broker.panel
        shares = np.array(list(map(tidy, (money / self.price)[rows].tolist())), dtype=float)
        if panel.exchange_rates is None:
            return {"shares": shares, "price": self.price[rows]}
        currencies = panel.conversion.currencies[panel.assets[rows]].to_numpy()
        return {"shares": shares, "price": (self.price / panel.exchange_rates[self.bar])[rows], "currency": currencies}

    def _weights(self, position: Position) -> np.ndarray:
        base = (position.cash + float(position.held.sum())) * (1 - self.broker.account.cash_buffer)
        return position.held / base if base > 0 else np.full(len(position.held), np.nan)
