"""The tables that a run has only with index weights, cash dividends, currencies or tax. Each is None without."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.ledger.tax import lot_tables
from backtest.ledger.tax.account import TaxAccount
from backtest.results import income, tax_tables
from backtest.results.attribution import EFFECTS, attribution, risk_split
from reports.core import Path

COLUMNS = {
    "benchmark_weights": ["date", "asset", "weight"],
    "attribution": ["strategy", "group", *EFFECTS],
    "risk_split": ["strategy", "asset", "contribution"],
    "income": ["strategy", "date", "asset", "amount", "withheld"],
    "dividends": ["date", "asset", "per_unit", "withholding"],
    "factors": [],
    "caveats": ["caveat"],
    "currency_returns": ["strategy", "currency", "local", "currency_effect"],
    "realised": ["strategy", "date", "asset", "acquired", "shares", "proceeds", "basis", "gain", "disallowed", "term"],
    "lots": ["strategy", "asset", "acquired", "held_since", "shares", "basis", "value"],
    "taxes": [
        *("strategy", "year", "short_term", "long_term", "qualified_dividends", "ordinary_dividends", "interest"),
        *("income_offset", "carried_short", "carried_long", "tax"),
    ],
}


class FeatureTables(ABC):
    weights: pd.DataFrame

    def __init__(self, plan: Plan, loops: Sequence[EventLoop]) -> None:
        self._plan, self._loops = plan, loops
        self._panel, self._dates = plan.market.panel, plan.market.timeline.index

    @abstractmethod
    def path_of(self, loop: EventLoop) -> Path:
        """An account's time-weighted returns."""

    @cached_property
    def benchmark_weights(self) -> pd.DataFrame | None:
        if (index := self._plan.index) is None:
            return None
        bars = self._dates.get_indexer(self.weights["date"].drop_duplicates().sort_values())
        rows, assets = np.nonzero(weights := index.on(bars))
        keys = {"date": self._dates.take(bars[rows]), "asset": self._panel.assets.take(assets)}
        return pd.DataFrame({**keys, "weight": weights[rows, assets]})

    @cached_property
    def attribution(self) -> pd.DataFrame | None:
        if (index := self._plan.index) is None:
            return None
        return self._each(lambda loop: attribution(loop.ledger, self.path_of(loop).returns, self._plan.market, index))

    @cached_property
    def risk_split(self) -> pd.DataFrame | None:
        if self._plan.index is None:
            return None
        return self._each(lambda loop: risk_split(self._plan, loop))

    @cached_property
    def income(self) -> pd.DataFrame | None:
        return self._plan.broker.dividends and self._each(lambda loop: income.income(loop.ledger, self._panel))

    @cached_property
    def dividends(self) -> pd.DataFrame | None:
        """Those of the market, for the audit."""
        if (paid := self._plan.broker.dividends) is None:
            return None
        keys = {"date": self._dates.take(paid.bar), "asset": self._panel.assets.take(paid.asset)}
        table = pd.DataFrame({**keys, "per_unit": paid.per_unit, "withholding": paid.withholding})
        return table[paid.bar > self._plan.first_fill].reset_index(drop=True)

    @cached_property
    def currency_returns(self) -> pd.DataFrame | None:
        if (rates := self._panel.exchange_rates) is None:
            return None
        return self._each(
            lambda loop: income.currency_returns(loop.ledger, self.path_of(loop).growth, self._plan.broker, rates)
        )

    @cached_property
    def realised(self) -> pd.DataFrame | None:
        return self._taxed(lambda _, account: lot_tables.realised(account.lots.sales, self._panel.assets))

    @cached_property
    def lots(self) -> pd.DataFrame | None:
        def at_the_end(loop: EventLoop, account: TaxAccount) -> pd.DataFrame:
            account.follow_splits(loop.ledger.bar)
            prices = self._plan.broker.share_prices(loop.ledger.bar)
            return lot_tables.open_lots(account.open_lots() if loop.ledger.open else [], self._panel.assets, prices)

        return self._taxed(at_the_end)

    @cached_property
    def taxes(self) -> pd.DataFrame | None:
        return self._taxed(lambda loop, account: tax_tables.taxes(account, loop.ledger, self._dates))

    def _taxed(self, table: Callable[[EventLoop, TaxAccount], pd.DataFrame]) -> pd.DataFrame | None:
        return self._each(lambda loop: loop.tax and table(loop, loop.tax)) if self._plan.settings.tax.applies else None

    def _each(self, table: Callable[[EventLoop], pd.DataFrame | None]) -> pd.DataFrame:
        tables = {loop.name: table(loop) for loop in self._loops}
        return pd.concat(tables, names=["strategy"]).reset_index("strategy").reset_index(drop=True)
