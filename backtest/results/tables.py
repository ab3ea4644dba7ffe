"""Finished accounts as tables. Each table is made when it is first asked for."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import data_store
from backtest.engine.caveats import caveats, unused_rows
from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.engine.simulate import exclusions
from backtest.ledger.ledger import COLUMNS, TRADING_COSTS, Ledger
from backtest.market.benchmark import benchmark_series
from backtest.market.calendar import period_starts
from backtest.results.about import describe

NAMES = (
    *("values", "targets", "trades", "events"),
    *("ledger", "weights", "contributions", "diagnostics", "risk_free", "prices", "closes", "findings"),
)


class RunTables:
    def __init__(self, plan: Plan, loops: Sequence[EventLoop], source: dict[str, Any]) -> None:
        self._plan, self._loops, self._source = plan, loops, source
        self._panel, self._first = plan.market.panel, plan.first_fill
        self._dates = plan.market.timeline.index
        self._names = pd.Index([loop.name for loop in loops], dtype=str)

    @cached_property
    def about(self) -> dict[str, Any]:
        return describe(self._plan, self._source, self._loops[0].ledger.starting_units)

    @cached_property
    def values(self) -> pd.DataFrame:
        start = self._loops[0].ledger.start_value
        paths = {each.name: np.concatenate([[start], each.ledger.rows["value"][1:]]) for each in self._loops}
        if (benchmark := self._plan.market.benchmark) is not None:
            paths["benchmark"] = np.cumprod(np.concatenate([[start], 1 + benchmark.returns[self._first + 1 :]]))
        return pd.DataFrame(paths, self._dates[self._first :])

    @cached_property
    def targets(self) -> pd.DataFrame:
        return self._weights_table(
            {bar: decision.weights for bar, decision in each.decisions.items() if decision.weights is not None}
            for each in self._loops
        )

    @cached_property
    def weights(self) -> pd.DataFrame:
        checkpoints = {*period_starts(self._plan.market.timeline.days, "quarterly").tolist(), len(self._dates) - 1}
        return self._weights_table(self._held_weights(each.ledger, checkpoints) for each in self._loops)

    @cached_property
    def trades(self) -> pd.DataFrame:
        fills = [(number, fill) for number, each in enumerate(self._loops) for fill in each.ledger.fills]
        counts = [len(fill.assets) for _, fill in fills]
        strategies, bars = np.repeat([[n for n, _ in fills], [fill.bar for _, fill in fills]], counts, axis=1)
        columns = {
            name: np.concatenate([np.empty(0), *(getattr(fill, name) for _, fill in fills)])
            for name in ("assets", "shares", "price", "cost")
        }
        return self._long(strategies, bars, asset=self._panel.assets.take(columns.pop("assets").astype(int)), **columns)

    @cached_property
    def events(self) -> pd.DataFrame:
        rows = [("", event) for event in (*caveats(self._plan), *exclusions(self._plan, self._loops))]
        rows += unused_rows(self._plan)
        rows += [(each.name, event) for each in self._loops for event in each.events]
        rows.sort(key=lambda row: row[1].bar)
        table = pd.DataFrame(
            [(name, str(event.kind), event.asset, event.detail) for name, event in rows],
            columns=["strategy", "kind", "asset", "detail"],
            dtype=str,
        )
        table.insert(1, "date", self._dates.take([event.bar for _, event in rows]))
        return table

    @cached_property
    def ledger(self) -> pd.DataFrame:
        columns = {name: np.stack([each.ledger.rows[name] for each in self._loops]) for name in COLUMNS}
        value, gross = columns.pop("value"), columns.pop("gross")
        for name in TRADING_COSTS:
            # The value path starts before the first fill's costs, which so fall in the first return.
            columns[name][:, 1:2] += columns[name][:, :1]
            columns[name][:, 0] = 0
        columns["leverage"] = np.divide(gross, value, out=np.zeros_like(value), where=value > 0)
        strategies, rows = np.indices(value.shape).reshape(2, -1)
        return self._long(strategies, rows + self._first, **{name: table.ravel() for name, table in columns.items()})

    @cached_property
    def contributions(self) -> pd.DataFrame:
        parts = np.stack([each.ledger.contributions for each in self._loops])
        strategies, assets = np.nonzero(parts)
        names = {"strategy": self._names.take(strategies), "asset": self._panel.assets.take(assets)}
        return pd.DataFrame({**names, "contribution": parts[strategies, assets]})

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        rows = [
            (number, bar, name, value)
            for number, each in enumerate(self._loops)
            for bar, decision in each.decisions.items()
            for name, value in decision.diagnostics.items()
        ]
        strategies, bars, names, values = zip(*rows, strict=True) if rows else ((),) * 4
        return self._long(strategies, bars, name=pd.Index(names, dtype=str), value=np.array(values, dtype=float))

    @cached_property
    def risk_free(self) -> pd.DataFrame:
        earned = np.concatenate([[0.0], self._plan.market.risk_free.ahead[self._first : -1]])
        return pd.DataFrame({"risk_free": earned}, self._dates[self._first :])

    @cached_property
    def prices(self) -> pd.DataFrame:
        """Adjusted prices of every asset that was ever held, for the audit."""
        return self._of_held_assets(self._panel.prices)

    @cached_property
    def closes(self) -> pd.DataFrame:
        """Their raw closes, if trades were made at those; otherwise no columns."""
        return self._of_held_assets(self._panel.closes) if self._plan.broker.counts_shares else self.prices[[]]

    @cached_property
    def findings(self) -> pd.DataFrame:
        plan, dataset = self._plan, self._panel.dataset
        names = self._panel.assets.union(list(benchmark_series(dataset, plan.settings.data.benchmark)))
        return data_store.check(dataset.prices.loc[self._dates[plan.window_start(plan.start)] : self._dates[-1], names])

    def _of_held_assets(self, table: np.ndarray) -> pd.DataFrame:
        ledgers = [each.ledger for each in self._loops]
        held = np.any(
            [ledgers[0].starting_units, *(units for ledger in ledgers for units in ledger.positions.values())], axis=0
        )
        return pd.DataFrame(table[self._first :, held], self._dates[self._first :], self._panel.assets[held])

    def _held_weights(self, ledger: Ledger, checkpoints: set[int]) -> dict[int, np.ndarray]:
        weights, units = {}, ledger.starting_units
        for bar in sorted(checkpoints | set(ledger.positions)):
            units = ledger.positions.get(bar, units)
            if bar >= ledger.first and (value := ledger.rows["value"][bar - ledger.first]) > 0:
                weights[bar] = units * ledger.prices[bar] / value
        return weights

    def _weights_table(self, by_strategy: Iterable[dict[int, np.ndarray]]) -> pd.DataFrame:
        dated = [(number, *item) for number, by_bar in enumerate(by_strategy) for item in by_bar.items()]
        matrix = np.array([weights for *_, weights in dated]).reshape(-1, len(self._panel.assets))
        rows, assets = np.nonzero(matrix)
        strategies, bars = np.array([row[:2] for row in dated], dtype=int).reshape(-1, 2)[rows].T
        return self._long(strategies, bars, asset=self._panel.assets.take(assets), weight=matrix[rows, assets])

    def _long(self, strategies: Any, bars: Any, **columns: Any) -> pd.DataFrame:
        keys = {
            "strategy": self._names.take(np.asarray(strategies, int)),
            "date": self._dates.take(np.asarray(bars, int)),
        }
        return pd.DataFrame({**keys, **columns}, copy=False)
