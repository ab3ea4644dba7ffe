"""Finished accounts as tables. Each table is made when it is first asked for."""

import pathlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

import reports
from backtest.engine.caveats import caveats, unused_rows
from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.engine.simulate import exclusions
from backtest.events import Event, Kind
from backtest.ledger.ledger import COLUMNS, TRADING_COSTS, Ledger
from backtest.ledger.tax.account import ASSUMED_LOTS
from backtest.market.calendar import period_starts
from backtest.market.factors import read_factors
from backtest.market.index_weights import IndexWeights
from backtest.results import tax_tables
from backtest.results.about import describe
from backtest.results.feature_tables import COLUMNS as FEATURE_COLUMNS
from backtest.results.feature_tables import FeatureTables
from backtest.results.findings import Findings
from backtest.results.record import bare_record
from backtest.results.trust import over_budget, unfair
from data_store.core import listed
from reports.core import Path, Paths, paths_of, summarise

NAMES = (
    *("values", "targets", "trades", "events"),
    *("ledger", "weights", "contributions", "diagnostics", "risk_free", "prices", "closes", "findings"),
    *FEATURE_COLUMNS,
)


class RunTables(FeatureTables):
    def __init__(self, plan: Plan, loops: Sequence[EventLoop], source: dict[str, Any]) -> None:
        super().__init__(plan, loops)
        self._source, self._first = source, plan.first_fill
        self._names = pd.Index([loop.name for loop in loops], dtype=str)

    @cached_property
    def about(self) -> dict[str, Any]:
        return self._described | {"prices_sha256": self._panel.fingerprint}

    @cached_property
    def _described(self) -> dict[str, Any]:
        """Without the hash of the prices, which is slow and which the statistics do not need."""
        return describe(self._plan, self._source, self._loops[0].ledger.starting_units)

    @cached_property
    def values(self) -> pd.DataFrame:
        start = self._loops[0].ledger.start_value
        paths = {each.name: np.concatenate([[start], each.ledger.rows["value"][1:]]) for each in self._loops}
        if (benchmark := self._plan.market.benchmark) is not None:
            paths["benchmark"] = np.cumprod(np.concatenate([[start], 1 + benchmark.returns[self._first + 1 :]]))
        return pd.DataFrame(paths, self._dates[self._first :])

    @cached_property
    def caveats(self) -> pd.DataFrame:
        return pd.DataFrame({"caveat": unfair(self._plan, [event for _, event in self._own_events])}, dtype=str)

    def table(self, name: str) -> pd.DataFrame:
        return getattr(self, name)

    @cached_property
    def record(self) -> reports.Record:
        return bare_record(self.table, self._described)

    @cached_property
    def _paths(self) -> Paths | None:
        """None if the data ends on the first fill."""
        return paths_of(self.record) if len(self.values) > 1 else None

    @property
    def paths(self) -> Paths:
        return self._paths or paths_of(self.record)

    @property
    def summary(self) -> pd.DataFrame:
        return summarise(self.paths.strategies, self.paths, self.record.gamma)

    def path_of(self, loop: EventLoop) -> Path:
        return self.paths.strategies[self._loops.index(loop)]

    @cached_property
    def targets(self) -> pd.DataFrame:
        return self._weights_table(
            {bar: decision.weights for bar, decision in each.decisions.items() if decision.weights is not None}
            for each in self._loops
        )

    @cached_property
    def weights(self) -> pd.DataFrame:
        return self._weights_table(self._held_weights(each.ledger) for each in self._loops)

    @cached_property
    def trades(self) -> pd.DataFrame:
        fills = [(number, fill) for number, each in enumerate(self._loops) for fill in each.ledger.fills]
        counts = [len(fill.assets) for _, fill in fills]
        strategies = np.repeat([number for number, _ in fills], counts)
        bars = np.repeat([fill.bar for _, fill in fills], counts)
        columns = {
            name: np.concatenate([np.empty(0), *(getattr(fill, name) for _, fill in fills)])
            for name in ("shares", "price", "cost")
        }
        assets = np.concatenate([np.empty(0, dtype=int), *(fill.assets for _, fill in fills)])
        if (rates := self._panel.exchange_rates) is not None:
            rate = rates[bars.astype(int), assets]
            currency = self._panel.conversion.currencies[self._panel.assets].to_numpy()[assets]
            columns |= {"price": columns["price"] / rate, "currency": currency, "exchange_rate": rate}
        return self._long(strategies, bars, asset=self._panel.assets.take(assets), **columns)

    @cached_property
    def events(self) -> pd.DataFrame:
        """By date, after the faults in the data that matter most."""
        rows = [*self._own_events, *(over_budget(self._loops, self._paths) if self._paths else ())]
        rows.sort(key=lambda row: row[1].bar)
        rows[:0] = [("", event) for event in self._findings.events()]
        texts = np.array([(name, str(each.kind), each.asset, each.detail) for name, each in rows], dtype=object)
        strategy, kind, asset, detail = (pd.Index(column, dtype=str) for column in texts.reshape(-1, 4).T)
        dates = self._dates.take([event.bar for _, event in rows])
        return pd.DataFrame({"strategy": strategy, "date": dates, "kind": kind, "asset": asset, "detail": detail})

    @cached_property
    def ledger(self) -> pd.DataFrame:
        columns = {name: np.stack([each.ledger.rows[name] for each in self._loops]) for name in COLUMNS}
        value, gross = columns.pop("value"), columns.pop("gross")
        for name in TRADING_COSTS:
            # The value path starts before the first fill's costs, which so fall in the first return.
            columns[name][:, 1:2] += columns[name][:, :1]
            columns[name][:, 0] = 0
        columns["leverage"] = np.divide(gross, value, out=np.zeros_like(value), where=value > 0)
        if (index := self._plan.index) is not None:
            columns["active_share"] = np.stack([self._active_share(each.ledger, index) for each in self._loops])
        taxed = [tax_tables.ledger_columns(each.tax, each.ledger, each.tax_paid) for each in self._loops if each.tax]
        columns |= {name: np.stack([each[name] for each in taxed]) for name in (taxed[0] if taxed else ())}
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
        """The ledger's prices of every asset that was ever held, for the audit."""
        return self._of_held_assets(self._plan.broker.unit_prices)

    @cached_property
    def closes(self) -> pd.DataFrame:
        """Their raw closes, if trades were made at those; otherwise no columns."""
        return self._of_held_assets(self._panel.closes) if self._plan.broker.counts_shares else self.prices[[]]

    @cached_property
    def findings(self) -> pd.DataFrame:
        return self._findings.table()

    @cached_property
    def _findings(self) -> Findings:
        store = getattr(self._plan.settings.data, "store", None)
        return Findings(self._plan, self._loops, self._paths, store and str(self._beside(store)))

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        path = self._plan.settings.report.factors
        return None if path is None else read_factors(self._beside(path))

    def _beside(self, path: str) -> pathlib.Path:
        return self._source.get("folder", pathlib.Path()) / pathlib.Path(path).expanduser()

    @cached_property
    def _own_events(self) -> list[tuple[str, Event]]:
        """By strategy, or "" for the run."""
        rows = [("", event) for event in (*caveats(self._plan), *exclusions(self._plan, self._loops))]
        rows += unused_rows(self._plan)
        if (tax := self._loops[0].tax) is not None and tax.assumed:
            names = listed(self._panel.assets[sorted(tax.assumed)])
            detail = f"for starting shares of {names}, {ASSUMED_LOTS}"
            rows.append(("", Event(self._plan.start, Kind.TAX_BASIS, detail)))
        return rows + [(each.name, event) for each in self._loops for event in each.events]

    def _of_held_assets(self, table: np.ndarray) -> pd.DataFrame:
        ledgers = [each.ledger for each in self._loops]
        held = np.any(
            [ledgers[0].starting_units, *(units for ledger in ledgers for units in ledger.positions.values())], axis=0
        )
        return pd.DataFrame(table[self._first :, held], self._dates[self._first :], self._panel.assets[held])

    def _active_share(self, ledger: Ledger, index: IndexWeights) -> np.ndarray:
        """On the dates of `weights`, and NaN between them. Cash counts as an active position."""
        shares = np.full(len(self._dates) - self._first, np.nan)
        for bar, weights in self._held_weights(ledger).items():
            active = weights - index.on(bar)
            shares[bar - self._first] = (np.abs(active).sum() + abs(active.sum())) / 2
        return shares

    def _held_weights(self, ledger: Ledger) -> dict[int, np.ndarray]:
        checkpoints = {*period_starts(self._plan.market.timeline.days, "quarterly").tolist(), len(self._dates) - 1}
        values, changes = ledger.rows["value"], sorted(checkpoints | set(ledger.positions))
        bars = np.array([bar for bar in changes if bar >= ledger.first and values[bar - ledger.first] > 0], dtype=int)
        return dict(zip(bars.tolist(), ledger.past_holdings(bars) / values[bars - ledger.first, None], strict=True))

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
