"""The suspected faults in a run's data, ranked by what each does to the run.

A fault's effect is worked out on the holdings as they were. What it did to the decisions is not in it.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

import data_store
from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.events import Event, Kind
from backtest.ledger.ledger import Ledger
from backtest.market.benchmark import benchmark_series
from backtest.market.panel import Panel
from backtest.market.timeline import carry_forward, days_of
from data_store import Dataset
from data_store.core import remedied
from reports.core import Paths

_LIKELY_FAULTS = ("bad_day", "spike", "split", "actions")
"""A lone jump, a gap or a stale run is as likely to be real."""
_PRICE_TABLES = ("prices", "closes", "dividends", "splits")
_BY_SHARES = "the account holds raw closes and their actions, and by the adjusted prices"

_MATERIAL_RETURN = 0.005
"""A change in the logarithm of the final value."""
_MATERIAL_RISK_SHARE = 0.05
_MATERIAL_RISK = 0.0005
"""A change in annual risk must be both that share of it and this large."""

_CHECKED: WeakKeyDictionary[Panel, dict[pd.Timestamp, tuple[Dataset, pd.DataFrame]]] = WeakKeyDictionary()
"""The points of a sweep share a panel, which is checked once from each first date."""


class _Fault(NamedTuple):
    """A row of `data_store.check`'s table."""

    symbol: str
    date: pd.Timestamp
    kind: str
    detail: str
    remedy: str


class _Effect(NamedTuple):
    """What a fault does to one figure of the run. A `size` of 1 or more is material."""

    size: float = 0.0
    text: str = ""


class _Correction(NamedTuple):
    """The returns of some series on some bars, as they are and as a remedy would leave them."""

    bars: np.ndarray
    symbols: list[str]
    given: np.ndarray
    corrected: np.ndarray


class DataFaults:
    """What `data_store.check` finds in a run's data. Each effect is worked out when it is first asked for."""

    def __init__(self, plan: Plan, loops: Sequence[EventLoop], paths: Paths | None, store: str | None) -> None:
        self._plan = plan
        self._loops = loops
        self._paths = paths
        self._data, self._table = _checked(plan, store)
        self._faults = [_Fault(*row) for row in self._table[list(_Fault._fields)].itertuples(index=False)]
        self._effects: dict[_Fault, _Effect] = {}

    def table(self) -> pd.DataFrame:
        """The faults, each with its `effect` in words and its `size`, the largest first."""
        effects = [self._effect(fault) for fault in self._faults]
        table = self._table.assign(
            effect=pd.Index([effect.text for effect in effects], dtype=str),
            size=np.array([effect.size for effect in effects]),
        )
        return table.sort_values("size", ascending=False, kind="stable", ignore_index=True)

    def events(self) -> list[Event]:
        """A warning for each likely fault that is material, the largest first."""
        likely = [fault for fault in self._faults if fault.kind in _LIKELY_FAULTS]
        material = [fault for fault in likely if self._effect(fault).size >= 1]
        material.sort(key=lambda fault: -self._effect(fault).size)
        return [self._event(fault) for fault in material]

    def _event(self, fault: _Fault) -> Event:
        market = self._plan.market
        remedy = f"mend it with: {fault.remedy}"
        if market.panel.dataset.snapshot is None:
            remedy = f"import the data into a store, and {remedy}"
        detail = f"{fault.detail}; {self._effect(fault).text}. If it is a fault, {remedy}"
        return Event(market.timeline.bar_from(fault.date), Kind.SUSPECT_DATA, detail, fault.symbol)

    def _effect(self, fault: _Fault) -> _Effect:
        if fault not in self._effects:
            self._effects[fault] = self._largest_effect(fault)
        return self._effects[fault]

    def _largest_effect(self, fault: _Fault) -> _Effect:
        plan = self._plan
        # A fault in a symbol's dividends stands for all of them, so its date says nothing.
        is_before_run = fault.date < plan.market.timeline.index[plan.first_fill] and fault.kind != "actions"
        if self._paths is None or fault.kind == "gap" or is_before_run:
            return _Effect()

        if fault.kind == "actions" and plan.broker.actions is not None and fault.symbol in plan.market.panel.assets:
            correction = _as_adjusted(plan, fault.symbol)
            premise = _BY_SHARES
        else:
            correction = _as_remedied(plan, self._data, fault)
            premise = "without it"
        if not len(correction.bars):
            return _Effect()

        largest = max(_effects(plan, self._loops, self._paths, correction), default=None)
        return _Effect() if largest is None else _Effect(largest.size, f"{premise} {largest.text}")


def _checked(plan: Plan, store: str | None) -> tuple[Dataset, pd.DataFrame]:
    """The part of the data that the run reads, and what the checks find in it."""
    panel = plan.market.panel
    dates = plan.market.timeline.index
    first = dates[plan.window_start(plan.start)]
    by_first_date = _CHECKED.setdefault(panel, {})
    if first in by_first_date:
        return by_first_date[first]

    whole = panel.conversion.local
    names = {*panel.assets.tolist(), *benchmark_series(panel.dataset, plan.settings.data.benchmark)}
    data = _part(whole, names, slice(first, dates[-1]))
    table = data_store.check(data, store=store)
    if not whole.delistings.empty:  # A delisting's own return is no fault.
        table = table[whole.delistings.reindex(table["symbol"]).to_numpy() != table["date"].to_numpy()]
    by_first_date[first] = (data, table)
    return data, table


def _part(data: Dataset, symbols: set[str], span: slice | None = None) -> Dataset:
    """The price tables of these symbols, over a span of dates."""
    tables = {}
    for name in _PRICE_TABLES:
        table = getattr(data, name)
        if not table.shape[1]:
            continue
        wanted = table.columns.isin(symbols)
        if not wanted.all():  # Taking them all would copy a large table.
            table = table.loc[:, wanted]
        tables[name] = table if span is None else table.loc[span]
    return Dataset(**tables)


def _as_adjusted(plan: Plan, symbol: str) -> _Correction:
    """What a share earned in the ledger, and what its adjusted price says that it did."""
    panel = plan.market.panel
    bars = np.arange(plan.first_fill + 1, len(panel.prices))
    asset = panel.place("findings", symbol)
    given = plan.broker.returns(bars, net=False)[:, asset]
    adjusted = panel.returns[bars, asset]
    differ = np.abs(given - adjusted) > 1e-3
    return _Correction(bars[differ], [symbol], given[differ, None], adjusted[differ, None])


def _as_remedied(plan: Plan, data: Dataset, fault: _Fault) -> _Correction:
    """The returns that the fault's remedy would change."""
    if fault.symbol:
        data = _part(data, {fault.symbol})
    rows = np.searchsorted(days_of(data.prices), plan.market.timeline.days[plan.first_fill :], side="right") - 1

    def returns(prices: pd.DataFrame) -> np.ndarray:
        levels = carry_forward(prices.to_numpy()).take(rows, axis=0)
        return np.nan_to_num(levels[1:] / levels[:-1] - 1, copy=False)

    given = returns(data.prices)
    corrected = returns(remedied(data, fault.remedy))
    changed = np.flatnonzero((np.abs(given - corrected) > 1e-9).any(axis=1))
    return _Correction(changed + plan.first_fill + 1, data.prices.columns.tolist(), given[changed], corrected[changed])


def _effects(plan: Plan, loops: Sequence[EventLoop], paths: Paths, correction: _Correction) -> Iterator[_Effect]:
    """What the correction would do to each strategy's risk and total return, and to the benchmark's."""
    rows = correction.bars - plan.first_fill - 1
    index = np.zeros(len(paths.dates) - 1) if paths.benchmark is None else paths.benchmark.returns
    corrected_index = index.copy()
    changes = correction.corrected - correction.given
    corrected_index[rows] += (changes * _benchmark_weights(plan, correction)).sum(axis=1)
    index_change = np.log1p(corrected_index[rows]).sum() - np.log1p(index[rows]).sum()
    measure = "volatility" if paths.benchmark is None else "tracking error"

    for loop, path in zip(loops, paths.strategies, strict=True):
        if not paths.lasts(path) or path.bars < 3:
            continue
        corrected = path.returns.copy()
        corrected[rows] = _corrected_returns(loop.ledger, plan.market.panel.assets, path.returns[rows], correction)

        risk = np.std(path.returns - index, ddof=1) * np.sqrt(paths.periods)
        corrected_risk = np.std(corrected - corrected_index, ddof=1) * np.sqrt(paths.periods)
        yield _Effect(
            abs(risk - corrected_risk) / max(_MATERIAL_RISK_SHARE * risk, _MATERIAL_RISK),
            f"'{loop.name}' would have a {measure} of {corrected_risk:.2%}, not {risk:.2%}",
        )

        growth = path.growth[-1]
        change = np.log1p(np.maximum(corrected[rows], -0.999)).sum() - np.log1p(path.returns[rows]).sum()
        yield _Effect(
            abs(change) / _MATERIAL_RETURN,
            f"'{loop.name}' would have a total return of {growth * np.exp(change) - 1:.1%}, not {growth - 1:.1%}",
        )
        yield _Effect(
            abs(index_change) / _MATERIAL_RETURN,
            f"the benchmark would end {np.expm1(index_change):+.1%} from where it does",
        )


def _benchmark_weights(plan: Plan, correction: _Correction) -> np.ndarray:
    """How much of the benchmark each of the corrected series is, on each of its bars."""
    market = plan.market
    choice = plan.settings.data.benchmark
    blend = benchmark_series(market.panel.dataset, choice)
    if blend or market.benchmark is None:
        return np.array([blend.get(symbol, 0.0) for symbol in correction.symbols])

    index = market.index if choice is None and market.index else market.cap_index
    places = market.panel.assets.get_indexer(correction.symbols)
    return np.where(places >= 0, index.opening(correction.bars)[:, places], 0.0)


def _corrected_returns(ledger: Ledger, assets: pd.Index, returns: np.ndarray, correction: _Correction) -> np.ndarray:
    """The account's returns on the corrected bars, had the same units been held at the corrected prices."""
    places = assets.get_indexer(correction.symbols)
    is_asset = places >= 0
    given = correction.given[:, is_asset]
    corrected = correction.corrected[:, is_asset]
    before = correction.bars - 1
    value = ledger.rows["value"][before - ledger.first]
    held = ledger.past_holdings(before)[:, places[is_asset]]

    # A fault that has not been undone by the next bar has the holding at the wrong price there.
    found = np.empty(len(returns))
    for row in range(len(returns)):
        starts_a_spell = row == 0 or before[row] != before[row - 1] + 1
        if starts_a_spell:
            price_ratio = np.ones(held.shape[1])
            extra_value = 0.0
        extra_gain = held[row] @ (price_ratio * corrected[row] - given[row])
        found[row] = (returns[row] * value[row] + extra_gain) / (value[row] + extra_value)
        price_ratio = price_ratio * (1 + corrected[row]) / (1 + given[row])
        extra_value += extra_gain
    return found
