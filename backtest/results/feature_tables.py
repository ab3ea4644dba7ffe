"""The tables that a run has only with index weights, scores, cash dividends, currencies or tax. Else each is None."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.ledger.tax import lot_tables
from backtest.ledger.tax.account import TaxAccount
from backtest.market.actions import Exchange
from backtest.results import tax_tables
from backtest.results.attribution import EFFECTS, attribution, currency_returns, risk_split
from backtest.results.scores import score_history, score_returns, scored_decisions
from reports.core import HISTORY_COLUMNS, RECORD_COLUMNS, Path, score_records

# The tables that a run, or the folder of an earlier release, may lack, with the columns of an empty one.
COLUMNS = {
    "benchmark_weights": ["date", "asset", "weight"],
    "attribution": ["strategy", "group", *EFFECTS],
    "risk_split": ["strategy", "asset", "contribution"],
    "scores": ["strategy", "score", *RECORD_COLUMNS],
    "score_history": ["strategy", "date", "score", *HISTORY_COLUMNS],
    "score_returns": ["strategy", "date", "contribution"],
    "income": ["strategy", "date", "asset", "amount", "withheld"],
    "dividends": ["date", "asset", "per_unit", "withholding"],
    "exchanges": ["date", "asset", "ends", "new_asset", "new_units", "cash", "dividends", "withholding"],
    "factors": [],
    "caveats": ["caveat"],
    "codes": ["table", "code"],
    "currency_returns": ["strategy", "currency", "local", "currency_effect"],
    "realised": ["strategy", "date", "asset", "acquired", "shares", "proceeds", "basis", "gain", "disallowed", "term"],
    "lots": ["strategy", "asset", "acquired", "held_since", "shares", "basis", "value"],
    "taxes": [
        "strategy",
        "year",
        "short_term",
        "long_term",
        "qualified_dividends",
        "ordinary_dividends",
        "interest",
        "income_offset",
        "carried_short",
        "carried_long",
        "tax",
    ],
}


class FeatureTables(ABC):
    """The optional tables of finished accounts. `RunTables` adds those that every run has."""

    weights: pd.DataFrame

    def __init__(self, plan: Plan, loops: Sequence[EventLoop]) -> None:
        self._plan = plan
        self._loops = loops
        self._panel = plan.market.panel
        self._dates = plan.market.timeline.index

    @abstractmethod
    def path_of(self, loop: EventLoop) -> Path:
        """An account's time-weighted returns."""

    @cached_property
    def benchmark_weights(self) -> pd.DataFrame | None:
        """The index's weights on the dates of `weights`."""
        if self._plan.index is None:
            return None
        bars = self._dates.get_indexer(self.weights["date"].drop_duplicates().sort_values())
        weights = self._plan.index.on(bars)
        rows, assets = np.nonzero(weights)
        return pd.DataFrame({**self._dates_and_assets(bars[rows], assets), "weight": weights[rows, assets]})

    @cached_property
    def attribution(self) -> pd.DataFrame | None:
        index = self._plan.index
        if index is None:
            return None
        return self._each(lambda loop: attribution(loop.ledger, self.path_of(loop).returns, self._plan.market, index))

    @cached_property
    def risk_split(self) -> pd.DataFrame | None:
        if self._plan.index is None:
            return None
        return self._each(lambda loop: risk_split(self._plan, loop))

    @cached_property
    def scores(self) -> pd.DataFrame | None:
        """Each score's record over the whole run."""
        return None if self.score_history is None else score_records(self.score_history)

    @cached_property
    def score_history(self) -> pd.DataFrame | None:
        return self._scored(lambda loop: score_history(self._plan, loop))

    @cached_property
    def score_returns(self) -> pd.DataFrame | None:
        return self._scored(lambda loop: score_returns(self._plan, loop, self.path_of(loop).bars))

    @cached_property
    def income(self) -> pd.DataFrame | None:
        """The cash dividends that each account received."""
        if self._plan.broker.dividends is None:
            return None

        def received(loop: EventLoop) -> pd.DataFrame:
            paid = tax_tables.payments_of(loop.ledger)
            keys = self._dates_and_assets(paid.bar, paid.asset)
            return pd.DataFrame({**keys, "amount": paid.amount, "withheld": paid.withheld})

        return self._each(received)

    @cached_property
    def dividends(self) -> pd.DataFrame | None:
        """The dividends of every asset, held or not, for the audit."""
        paid = self._plan.broker.dividends
        if paid is None:
            return None
        keys = self._dates_and_assets(paid.bar, paid.asset)
        table = pd.DataFrame({**keys, "per_unit": paid.per_unit, "withholding": paid.withholding[paid.asset]})
        return table[paid.bar > self._plan.first_fill].reset_index(drop=True)

    @cached_property
    def exchanges(self) -> pd.DataFrame | None:
        """What one unit gets in each spin-off and merger, held or not, for the audit."""
        rows = []
        for bar, exchanges in self._plan.exchanges.items():
            if bar < len(self._dates):
                rows += [self._terms(bar, exchange) for exchange in exchanges]
        return pd.DataFrame(rows, columns=COLUMNS["exchanges"]) if rows else None

    def _terms(self, bar: int, exchange: Exchange) -> dict[str, object]:
        assets = self._panel.assets
        new_asset = exchange.new_asset
        return {
            "date": self._dates[bar],
            "asset": assets[exchange.asset],
            "ends": exchange.ends_holding,
            "new_asset": "" if new_asset is None else assets[new_asset],
            "new_units": exchange.new_units,
            "cash": exchange.cash,
            "dividends": exchange.dividends,
            "withholding": 0.0 if new_asset is None else self._plan.broker.withholding[new_asset],
        }

    @cached_property
    def currency_returns(self) -> pd.DataFrame | None:
        rates = self._panel.exchange_rates
        if rates is None:
            return None
        broker = self._plan.broker
        return self._each(lambda loop: currency_returns(loop.ledger, self.path_of(loop).growth, broker, rates))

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

    def _scored(self, table: Callable[[EventLoop], pd.DataFrame]) -> pd.DataFrame | None:
        """Like `_each`, for the strategies that used scores."""
        scored = [loop for loop in self._loops if scored_decisions(loop)]
        if not scored:
            return None
        return self._each(lambda loop: table(loop) if loop in scored else None)

    def _taxed(self, table: Callable[[EventLoop, TaxAccount], pd.DataFrame]) -> pd.DataFrame | None:
        """Like `_each`, for a table of each strategy's tax account."""
        if not self._plan.settings.tax.applies:
            return None
        return self._each(lambda loop: None if loop.tax is None else table(loop, loop.tax))

    def _dates_and_assets(self, bars: np.ndarray, assets: np.ndarray) -> dict[str, pd.Index]:
        return {"date": self._dates.take(bars), "asset": self._panel.assets.take(assets)}

    def _each(self, table: Callable[[EventLoop], pd.DataFrame | None]) -> pd.DataFrame:
        """Each strategy's table, one under another, with `strategy` as the first column."""
        tables = {loop.name: table(loop) for loop in self._loops}
        return pd.concat(tables, names=["strategy"]).reset_index("strategy").reset_index(drop=True)
