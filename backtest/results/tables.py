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
from backtest.results.data_faults import DataFaults
from backtest.results.feature_tables import COLUMNS as FEATURE_COLUMNS
from backtest.results.feature_tables import FeatureTables
from backtest.results.record import bare_record
from backtest.results.trust import comparison_caveats, over_budget
from data_store.core import Finding, listed
from reports.core import Path, Paths, active_share, paths_of, summarise

NAMES = (
    "values",
    "targets",
    "trades",
    "events",
    "ledger",
    "weights",
    "contributions",
    "diagnostics",
    "risk_free",
    "prices",
    "closes",
    "findings",
    *FEATURE_COLUMNS,
)


class RunTables(FeatureTables):
    """The tables of a run, each under the name that it has in `NAMES`."""

    def __init__(self, plan: Plan, loops: Sequence[EventLoop], source: dict[str, Any]) -> None:
        super().__init__(plan, loops)
        self._source = source
        self._first = plan.first_fill
        self._names = pd.Index([loop.name for loop in loops], dtype=str)

    @cached_property
    def about(self) -> dict[str, Any]:
        return self._described | {"prices_sha256": self._panel.fingerprint}

    @cached_property
    def _described(self) -> dict[str, Any]:
        """`about` without the hash of the prices, which is slow and which the statistics do not need."""
        return describe(self._plan, self._source, self._loops[0].ledger.starting_units)

    @cached_property
    def values(self) -> pd.DataFrame:
        start = self._loops[0].ledger.start_value
        paths = {each.name: np.concatenate([[start], each.ledger.rows["value"][1:]]) for each in self._loops}
        benchmark = self._plan.market.benchmark
        if benchmark is not None:
            paths["benchmark"] = np.cumprod(np.concatenate([[start], 1 + benchmark.returns[self._first + 1 :]]))
        return pd.DataFrame(paths, self._dates[self._first :])

    @cached_property
    def caveats(self) -> pd.DataFrame:
        return pd.DataFrame({"caveat": [caveat.text for caveat in self._caveats]}, dtype=str)

    @cached_property
    def _caveats(self) -> list[Finding]:
        return comparison_caveats(self._plan, [event for _, event in self._own_events])

    @cached_property
    def codes(self) -> pd.DataFrame:
        """The code of each row of `events` and of `caveats`, in their order."""
        rows = [("events", event.code) for _, event in self._events]
        rows += [("caveats", caveat.code) for caveat in self._caveats]
        return pd.DataFrame(rows, columns=FEATURE_COLUMNS["codes"], dtype=str)

    def table(self, name: str) -> pd.DataFrame:
        return getattr(self, name)

    @cached_property
    def record(self) -> reports.Record:
        return bare_record(self.table, self._described)

    @cached_property
    def _paths(self) -> Paths | None:
        """The time-weighted paths, or None if the data ends on the first fill."""
        return paths_of(self.record) if len(self.values) > 1 else None

    @property
    def paths(self) -> Paths:
        """The time-weighted paths. It is an error if there is no return."""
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
        fills = [fill for each in self._loops for fill in each.ledger.fills]
        owners = [number for number, each in enumerate(self._loops) for _ in each.ledger.fills]
        sizes = [len(fill.assets) for fill in fills]
        strategies = np.repeat(owners, sizes)
        bars = np.repeat([fill.bar for fill in fills], sizes).astype(int)
        assets = np.concatenate([np.empty(0, dtype=int), *(fill.assets for fill in fills)])
        columns = {
            name: np.concatenate([np.empty(0), *(getattr(fill, name) for fill in fills)])
            for name in ("shares", "price", "cost")
        }

        if self._panel.exchange_rates is not None:  # A price is shown as it was quoted.
            rates = self._panel.exchange_rates[bars, assets]
            columns["price"] = columns["price"] / rates
            columns["currency"] = self._panel.conversion.currencies[self._panel.assets].to_numpy()[assets]
            columns["exchange_rate"] = rates
        return self._long(strategies, bars, asset=self._panel.assets.take(assets), **columns)

    @cached_property
    def events(self) -> pd.DataFrame:
        events = [event for _, event in self._events]
        return pd.DataFrame(
            {
                "strategy": pd.Index([name for name, _ in self._events], dtype=str),
                "date": self._dates.take([event.bar for event in events]),
                "kind": pd.Index([str(event.kind) for event in events], dtype=str),
                "asset": pd.Index([event.asset for event in events], dtype=str),
                "detail": pd.Index([str(event.detail) for event in events], dtype=str),
            }
        )

    @cached_property
    def _events(self) -> list[tuple[str, Event]]:
        """Every event with its strategy: first the faults in the data that matter most, then the rest by date."""
        by_date = list(self._own_events)
        if self._paths is not None:
            for loop in self._loops:
                by_date += [(loop.name, event) for event in over_budget(loop, self.path_of(loop), self._paths)]
        by_date.sort(key=lambda row: row[1].bar)
        return [("", event) for event in self._faults.events()] + by_date

    @cached_property
    def ledger(self) -> pd.DataFrame:
        by_strategy = [self._ledger_columns(each) for each in self._loops]
        columns = {name: np.concatenate([each[name] for each in by_strategy]) for name in by_strategy[0]}
        bars = np.arange(self._first, len(self._dates))
        strategies = np.repeat(np.arange(len(self._loops)), len(bars))
        return self._long(strategies, np.tile(bars, len(self._loops)), **columns)

    def _ledger_columns(self, loop: EventLoop) -> dict[str, np.ndarray]:
        columns = {name: loop.ledger.rows[name] for name in COLUMNS}
        value = columns.pop("value")
        gross = columns.pop("gross")
        for name in TRADING_COSTS:
            # The value path starts before the first fill's costs, which so fall in the first return.
            costs = columns[name].copy()
            costs[1:2] += costs[0]
            costs[0] = 0
            columns[name] = costs

        columns["leverage"] = np.divide(gross, value, out=np.zeros_like(value), where=value > 0)
        if self._plan.index is not None:
            columns["active_share"] = self._active_share(loop.ledger, self._plan.index)
        if loop.tax is not None:
            columns |= tax_tables.ledger_columns(loop.tax, loop.ledger, loop.tax_paid)
        return columns

    @cached_property
    def contributions(self) -> pd.DataFrame:
        parts = np.stack([each.ledger.contributions for each in self._loops])
        strategies, assets = np.nonzero(parts)
        names = {"strategy": self._names.take(strategies), "asset": self._panel.assets.take(assets)}
        return pd.DataFrame({**names, "contribution": parts[strategies, assets]})

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        strategies = []
        bars = []
        names: list[str] = []
        values: list[float] = []
        for number, loop in enumerate(self._loops):
            for bar, decision in loop.decisions.items():
                for name, value in decision.diagnostics.items():
                    strategies.append(number)
                    bars.append(bar)
                    names.append(name)
                    values.append(value)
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
        """What the checks found in the data."""
        return self._faults.table()

    @cached_property
    def _faults(self) -> DataFaults:
        store = getattr(self._plan.settings.data, "store", None)
        return DataFaults(self._plan, self._loops, self._paths, str(self._beside(store)) if store else None)

    @cached_property
    def factors(self) -> pd.DataFrame | None:
        path = self._plan.settings.report.factors
        return None if path is None else read_factors(self._beside(path))

    def _beside(self, path: str) -> pathlib.Path:
        """A path as the study file means it: from the folder that the file is in."""
        return self._source.get("folder", pathlib.Path()) / pathlib.Path(path).expanduser()

    @cached_property
    def _own_events(self) -> list[tuple[str, Event]]:
        """The events of planning and of the simulation, each with its strategy, or "" for the whole run."""
        rows = [("", event) for event in (*caveats(self._plan), *exclusions(self._plan, self._loops))]
        rows += unused_rows(self._plan)
        tax = self._loops[0].tax
        if tax is not None and tax.assumed:
            names = listed(self._panel.assets[sorted(tax.assumed)])
            detail = f"for starting shares of {names}, {ASSUMED_LOTS}"
            rows.append(("", Event(self._plan.start, Kind.TAX_BASIS, detail)))
        return rows + [(each.name, event) for each in self._loops for event in each.events]

    def _of_held_assets(self, table: np.ndarray) -> pd.DataFrame:
        """A bar-by-asset table from the first fill, for the assets that any strategy ever held."""
        was_held = self._loops[0].ledger.starting_units != 0
        for loop in self._loops:
            for units in loop.ledger.positions.values():
                was_held |= units != 0
        # Shares that a spin-off or a merger gave may have been sold within the bar.
        for exchanges in self._plan.exchanges.values():
            for exchange in exchanges:
                if exchange.new_asset is not None:
                    was_held[exchange.new_asset] |= was_held[exchange.asset]
        return pd.DataFrame(table[self._first :, was_held], self._dates[self._first :], self._panel.assets[was_held])

    def _active_share(self, ledger: Ledger, index: IndexWeights) -> np.ndarray:
        """The active share by bar: measured on the dates of `weights`, and NaN between them."""
        shares = np.full(len(self._dates) - self._first, np.nan)
        for bar, weights in self._held_weights(ledger).items():
            shares[bar - self._first] = active_share(weights - index.on(bar))
        return shares

    def _held_weights(self, ledger: Ledger) -> dict[int, np.ndarray]:
        """The weights by bar: after each trade, each quarter and on the last date, while the account has value."""
        quarters = period_starts(self._plan.market.timeline.days, "quarterly").tolist()
        wanted = sorted({*ledger.positions, *quarters, len(self._dates) - 1})
        values = ledger.rows["value"]
        bars = np.array([bar for bar in wanted if bar >= ledger.first and values[bar - ledger.first] > 0], dtype=int)
        weights = ledger.past_holdings(bars) / values[bars - ledger.first, None]
        return dict(zip(bars.tolist(), weights, strict=True))

    def _weights_table(self, by_strategy: Iterable[dict[int, np.ndarray]]) -> pd.DataFrame:
        """Each strategy's weights by bar as long rows, without the zeros."""
        strategies: list[int] = []
        bars: list[int] = []
        vectors: list[np.ndarray] = []
        for number, by_bar in enumerate(by_strategy):
            strategies += [number] * len(by_bar)
            bars += by_bar.keys()
            vectors += by_bar.values()

        matrix = np.array(vectors).reshape(-1, len(self._panel.assets))
        rows, assets = np.nonzero(matrix)
        columns = {"asset": self._panel.assets.take(assets), "weight": matrix[rows, assets]}
        return self._long(np.array(strategies)[rows], np.array(bars)[rows], **columns)

    def _long(self, strategies: Any, bars: Any, **columns: Any) -> pd.DataFrame:
        """A long table, from the number of each row's strategy and bar, and its other columns."""
        keys = {
            "strategy": self._names.take(np.asarray(strategies, int)),
            "date": self._dates.take(np.asarray(bars, int)),
        }
        return pd.DataFrame({**keys, **columns}, copy=False)
