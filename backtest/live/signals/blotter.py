"""Targets as orders in whole shares or lots at raw closes, sized by the backtest's own function."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from backtest.engine.decision import Position
from backtest.engine.restrictions import Restrictions
from backtest.ledger.broker import Broker
from backtest.ledger.orders import size_given, size_orders, size_waiting
from backtest.ledger.risk_rounding import RiskTerms
from backtest.ledger.tax.lot_orders import LotOrders
from backtest.live.accounts.precision import tidy


@dataclass(frozen=True, eq=False)
class Blotter:
    """An account on a bar, and the trades to make there. Arrays are by asset, and amounts are money."""

    broker: Broker
    bar: int
    position: Position
    targets: np.ndarray | None
    trades: np.ndarray
    capped: np.ndarray | None = None
    """What the volume cap kept out."""
    waiting: np.ndarray | None = None
    """Marks the orders that wait for a quote, or for the proceeds of a sale that does."""
    withdrawal: float = 0.0
    """The money that the orders are to raise. It is out of the position's cash already."""

    @classmethod
    def idle(cls, broker: Broker, bar: int, position: Position, targets: np.ndarray | None, flow: float = 0.0) -> Self:
        """A blotter with no trades yet. `flow` is the deposit or the withdrawal that the position counts on."""
        no_trades = np.zeros(len(position.held))
        return cls(broker.in_lots(), bar, position, targets, no_trades, withdrawal=max(-flow, 0.0))

    def sized(
        self,
        targets: np.ndarray,
        given: LotOrders | None,
        *,
        fractions_are_real: bool,
        risk: RiskTerms | None = None,
        restrictions: Restrictions | None = None,
        only: np.ndarray | None = None,
    ) -> Self:
        """The blotter with the orders that reach `targets`, or with those `given` by a rule that trades lots.

        A real position that is closed goes whole, with the broker's fraction of a share. `only` marks the assets to
        trade, where the others are settled.
        """
        rules = self.broker.rules(self.bar)
        # An order for a market that was shut is placed now, and fills when it opens.
        rules = rules._replace(tradable=rules.tradable | self.broker.panel.trading_days.holiday[self.bar])
        if restrictions is not None:
            rules = rules._replace(may_buy=restrictions.may_buy, may_sell=restrictions.may_sell)
        position = self.position
        if not fractions_are_real:
            position = self._without_fractions((targets == 0) & rules.tradable)

        if only is not None:
            orders = size_waiting(targets, only, position.held, position.cash, rules)
        elif given is None:
            orders = size_orders(targets, position.held, position.cash, rules, risk)
        else:
            trades = given.units * self.broker.unit_prices[self.bar]
            orders = size_given(trades, position.held, position.cash, rules, risk)
        return replace(
            self, position=position, targets=targets, trades=orders.trades, capped=orders.capped, waiting=orders.waiting
        )

    def _without_fractions(self, closing: np.ndarray) -> Position:
        """The position with the fractions of what is being closed counted as cash: no broker holds a simulated one."""
        held = self.position.held
        smallest = 1.0 if self.broker.lot_size is None else np.minimum(self.broker.lot_size, 1)
        step = self.price * smallest
        whole = np.where(closing, np.trunc(np.round(held / step, 6)) * step, held)
        return self.position._replace(held=whole, cash=self.position.cash + float((held - whole).sum()))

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
    def before(self) -> Position:
        """The account with the withdrawal still in it. Without that, its holdings would seem to be on a loan."""
        return self.position._replace(cash=self.position.cash + self.withdrawal)

    @property
    def after(self) -> Position:
        spent = float(self.trades.sum() + self.costs.sum())
        return Position(self.position.held + self.trades, self.position.cash - spent)

    @property
    def is_cut_short(self) -> bool:
        return self.capped is not None and bool(self.capped.any())

    @property
    def turnover(self) -> float:
        """One-way turnover: half of what is bought and sold, over the account's value before any withdrawal."""
        traded = float(np.abs(self.trades).sum())
        return traded / 2 / (self.value + self.withdrawal) if traded else 0.0

    @property
    def figures(self) -> dict[str, float]:
        return {
            "value": self.value,
            "cash": self.position.cash,
            "cash_after": self.after.cash,
            "cost": float(self.costs.sum()),
            "turnover": self.turnover,
        }

    @property
    def misses(self) -> np.ndarray:
        """The weights after the orders, less the targets."""
        return self.weights(self.after) - self._known_targets

    def orders(self, aliases: Mapping[str, str], reasons: np.ndarray) -> pd.DataFrame:
        """The orders as a table: sales first, to raise the cash, and the largest first on each side."""
        ranked = np.lexsort((-np.abs(self.trades), self.trades > 0))
        rows = ranked[self.trades[ranked] != 0]
        assets = self.broker.panel.assets[rows]
        columns = {
            "asset": assets,
            "side": np.where(self.trades[rows] < 0, "sell", "buy"),
            **self._as_shares(self.trades, rows),
            "value": self.trades[rows],
            "cost": self.costs[rows],
        }
        broker_symbols: dict[str, str] = {}
        for symbol, own in aliases.items():
            if own != symbol:
                broker_symbols.setdefault(own, symbol)
        if broker_symbols:
            columns["broker_symbol"] = [broker_symbols.get(asset, asset) for asset in assets]
        columns["reason"] = reasons[rows]
        return pd.DataFrame(columns)

    def positions(self, index: np.ndarray | None = None) -> pd.DataFrame:
        """Each asset that is held or wanted, largest target first. Weights are of the value that targets apply to."""
        held = self.position.held
        weights = self.weights(self.before)
        wanted = np.nan_to_num(self._known_targets)
        ranked = np.lexsort((-weights, -wanted))
        rows = ranked[(held[ranked] != 0) | (wanted[ranked] != 0)]

        figures = {"weight": weights, "target": self._known_targets}
        if index is not None:
            figures["index_weight"] = index
        figures["drift"] = weights - self._known_targets
        figures["after"] = self.weights(self.after)
        columns = {"asset": self.broker.panel.assets[rows], **self._as_shares(held, rows)}
        return pd.DataFrame(columns | {name: column[rows] for name, column in figures.items()})

    @property
    def _known_targets(self) -> np.ndarray:
        """The targets, or blanks where the strategy gave none."""
        return np.full(len(self.trades), np.nan) if self.targets is None else self.targets

    def _as_shares(self, money: np.ndarray, rows: np.ndarray) -> dict[str, object]:
        """The columns that show money as shares at local prices."""
        panel = self.broker.panel
        shares = np.array([tidy(count) for count in (money / self.price)[rows].tolist()], dtype=float)
        if panel.exchange_rates is None:
            return {"shares": shares, "price": self.price[rows]}
        local_prices = self.price / panel.exchange_rates[self.bar]
        currencies = panel.conversion.currencies[panel.assets[rows]].to_numpy()
        return {"shares": shares, "price": local_prices[rows], "currency": currencies}

    def weights(self, position: Position) -> np.ndarray:
        """The holdings as shares of the value that targets apply to."""
        invested = (position.cash + float(position.held.sum())) * (1 - self.broker.account.cash_buffer)
        return position.held / invested if invested > 0 else np.full(len(position.held), np.nan)
