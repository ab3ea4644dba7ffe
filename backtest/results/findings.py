"""What the data checks find, ranked by what each fault does to this run.

The effect is worked out on the holdings as they were. What a fault did to the decisions is not in it.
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
_PRICED = ("prices", "closes", "dividends", "splits")
_BY_SHARES = "the account holds raw closes and their actions, and by the adjusted prices"
_RETURN, _RISK, _LEAST_RISK = 0.005, 0.05, 0.0005
"""What is material: a change in the log of final value, and a relative and an absolute one in annual risk."""


_CHECKED: WeakKeyDictionary[Panel, dict[pd.Timestamp, tuple[Dataset, pd.DataFrame]]] = WeakKeyDictionary()
"""The points of a sweep share a panel, which is checked once from each first date."""


class _Row(NamedTuple):
    symbol: str
    date: pd.Timestamp
    kind: str
    detail: str
    remedy: str


class _Mending(NamedTuple):
    """The returns of some series on some bars, as they are and as a remedy would leave them."""

    bars: np.ndarray
    symbols: list[str]
    given: np.ndarray
    mended: np.ndarray


class Findings:
    """`data_store.check`'s findings. The effect of each is worked out when it is first asked for."""

    def __init__(self, plan: Plan, loops: Sequence[EventLoop], paths: Paths | None, store: str | None) -> None:
        self._plan, self._loops, self._paths = plan, loops, paths
        panel, dates = plan.market.panel, plan.market.timeline.index
        first, checked = dates[plan.window_start(plan.start)], _CHECKED.setdefault(panel, {})
        if first not in checked:
            names = {*panel.assets.tolist(), *benchmark_series(panel.dataset, plan.settings.data.benchmark)}
            checked[first] = _checked(panel.conversion.local, names, slice(first, dates[-1]), store)
        self._data, self._table = checked[first]
        self._rows = list(map(_Row, *(self._table[name].tolist() for name in _Row._fields)))
        self._known: dict[_Row, tuple[float, str]] = {}

    def table(self) -> pd.DataFrame:
        """With each fault's `effect` in words and its `size`, the largest first; from 1 it is material."""
        found = [self._effect(row) for row in self._rows]
        effects, sizes = pd.Index([effect for _, effect in found], dtype=str), np.array([size for size, _ in found])
        table = self._table.assign(effect=effects, size=sizes)
        return table.sort_values("size", ascending=False, kind="stable", ignore_index=True)

    def events(self) -> list[Event]:
        """The likely faults that matter, the largest first."""
        market = self._plan.market
        first = "import the data into a store, and " if market.panel.dataset.snapshot is None else ""
        material = [row for row in self._rows if row.kind in _LIKELY_FAULTS and self._effect(row)[0] >= 1]
        return [
            Event(
                market.timeline.bar_from(row.date),
                Kind.SUSPECT_DATA,
                f"{row.detail}; {self._effect(row)[1]}. If it is a fault, {first}mend it with: {row.remedy}",
                row.symbol,
            )
            for row in sorted(material, key=lambda row: -self._effect(row)[0])
        ]

    def _effect(self, row: _Row) -> tuple[float, str]:
        if row not in self._known:
            self._known[row] = self._measure(row)
        return self._known[row]

    def _measure(self, row: _Row) -> tuple[float, str]:
        plan, market = self._plan, self._plan.market
        # A finding about a symbol's dividends stands for all of them.
        early = row.date < market.timeline.index[plan.first_fill] and row.kind != "actions"
        if self._paths is None or row.kind == "gap" or early:
            return 0.0, ""
        by_shares = row.kind == "actions" and plan.broker.actions is not None and row.symbol in market.panel.assets
        mending = _as_adjusted(plan, row.symbol) if by_shares else _mending(plan, self._data, row.symbol, row.remedy)
        if not len(mending.bars):
            return 0.0, ""
        size, effect = max(_effects(plan, self._loops, self._paths, mending), default=(0.0, ""))
        return size, effect and f"{_BY_SHARES if by_shares else 'without it'} {effect}"


def _checked(whole: Dataset, names: set[str], span: slice, store: str | None) -> tuple[Dataset, pd.DataFrame]:
    data = _part(whole, names, span)
    table = data_store.check(data, store=store)
    if whole.delistings.empty:
        return data, table
    return data, table[whole.delistings.reindex(table["symbol"]).to_numpy() != table["date"].to_numpy()]


def _part(data: Dataset, names: set[str], span: slice | None = None) -> Dataset:
    def cut(table: pd.DataFrame) -> pd.DataFrame:
        kept = [at for at, name in enumerate(table.columns.tolist()) if name in names]
        table = table if len(kept) == table.shape[1] else table.take(kept, axis=1)
        return table if span is None else table.loc[span]

    return Dataset(**{name: cut(table) for name in _PRICED if (table := getattr(data, name)).shape[1]})


def _as_adjusted(plan: Plan, symbol: str) -> _Mending:
    """What a share earned in the ledger, and what its adjusted price says that it did."""
    panel = plan.market.panel
    bars, asset = np.arange(plan.first_fill + 1, len(panel.prices)), panel.place("findings", symbol)
    given, mended = plan.broker.returns(bars, net=False)[:, asset], panel.returns[bars, asset]
    differ = np.abs(given - mended) > 1e-3
    return _Mending(bars[differ], [symbol], given[differ, None], mended[differ, None])


def _mending(plan: Plan, data: Dataset, symbol: str, remedy: str) -> _Mending:
    data = _part(data, {symbol}) if symbol else data
    rows = np.searchsorted(days_of(data.prices), plan.market.timeline.days[plan.first_fill :], side="right") - 1
    levels = (carry_forward(each.to_numpy()).take(rows, axis=0) for each in (data.prices, remedied(data, remedy)))
    given, mended = (np.nan_to_num(each[1:] / each[:-1] - 1, copy=False) for each in levels)
    changed = np.flatnonzero((np.abs(given - mended) > 1e-9).any(axis=1))
    return _Mending(changed + plan.first_fill + 1, data.prices.columns.tolist(), given[changed], mended[changed])


def _effects(plan: Plan, loops: Sequence[EventLoop], paths: Paths, mending: _Mending) -> Iterator[tuple[float, str]]:
    rows, index = mending.bars - plan.first_fill - 1, np.zeros(len(paths.dates) - 1)
    if paths.benchmark is not None:
        index = paths.benchmark.returns
    mended_index = index.copy()
    mended_index[rows] += ((mending.mended - mending.given) * _benchmark_weights(plan, mending)).sum(axis=1)
    risk = "volatility" if paths.benchmark is None else "tracking error"
    for loop, path in zip(loops, paths.strategies, strict=True):
        if path.bars < len(index) or path.bars < 3 or path.bankrupt:
            continue
        mended = path.returns.copy()
        mended[rows] = _mended_returns(loop.ledger, plan.market.panel.assets, path.returns[rows], mending)
        was, would = (
            np.std(own - other, ddof=1) * np.sqrt(paths.periods)
            for own, other in ((path.returns, index), (mended, mended_index))
        )
        lost = np.log1p(np.maximum(mended[rows], -0.999)).sum() - np.log1p(path.returns[rows]).sum()
        lead = np.log1p(mended_index[rows]).sum() - np.log1p(index[rows]).sum()
        total, whose = path.growth[-1], f"'{loop.name}' would have"
        yield (
            abs(was - would) / max(_RISK * was, _LEAST_RISK),
            f"{whose} a {risk} of {would:.2%}, not {was:.2%}",
        )
        yield (
            abs(lost) / _RETURN,
            f"{whose} a total return of {total * np.exp(lost) - 1:.1%}, not {total - 1:.1%}",
        )
        yield abs(lead) / _RETURN, f"the benchmark would end {np.expm1(lead):+.1%} from where it does"


def _benchmark_weights(plan: Plan, mending: _Mending) -> np.ndarray:
    """How much of the benchmark each of the mended series is, on each of its bars."""
    market, choice = plan.market, plan.settings.data.benchmark
    if (blend := benchmark_series(market.panel.dataset, choice)) or market.benchmark is None:
        return np.array([blend.get(symbol, 0.0) for symbol in mending.symbols])
    index = market.index if choice is None and market.index else market.cap_index
    places = market.panel.assets.get_indexer(mending.symbols)
    return index.opening(mending.bars)[:, places] * (places >= 0)


def _mended_returns(ledger: Ledger, assets: pd.Index, returns: np.ndarray, mending: _Mending) -> np.ndarray:
    """The account's returns on the mended bars, had the same units been held at the mended prices."""
    places = assets.get_indexer(mending.symbols)
    given, mended = mending.given[:, places >= 0], mending.mended[:, places >= 0]
    before = mending.bars - 1
    value = ledger.rows["value"][before - ledger.first]
    held = ledger.past_holdings(before)[:, places[places >= 0]]
    # A fault that has not been undone by the next bar has the holding at the wrong price there.
    price, extra, found = np.ones(held.shape[1]), 0.0, np.empty(len(returns))
    for row in range(len(returns)):
        if row and before[row] != before[row - 1] + 1:
            price, extra = np.ones(held.shape[1]), 0.0
        gained = held[row] @ (price * mended[row] - given[row])
        found[row] = (returns[row] * value[row] + gained) / (value[row] + extra)
        price, extra = price * (1 + mended[row]) / (1 + given[row]), extra + gained
    return found
