"""A record as time-weighted arrays, from which every statistic and chart is drawn."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from reports.flows import growth_factors, in_and_out
from reports.inputs.dates import DAYS_A_YEAR, bar_years, is_calendar_time, observed_periods
from reports.inputs.long_tables import by_strategy
from reports.inputs.record import Record
from reports.statistics.ledger_columns import TRADING_COSTS, ledger_columns


@dataclass(frozen=True, eq=False)
class Path:
    """One account over its life, which ends early if its value reaches zero for good.

    `values`, `growth` and the ledger's columns have a row for each date of that life; `returns` has one fewer.
    `growth` is X, the time-weighted value of 1.
    """

    name: str
    values: np.ndarray
    returns: np.ndarray
    growth: np.ndarray
    ledger: Mapping[str, np.ndarray]
    dated_flows: pd.Series | None = None
    """Its deposits and withdrawals on their own dates, where those are not the dates of its values."""

    @property
    def bars(self) -> int:
        return len(self.returns)

    @property
    def bankrupt(self) -> bool:
        return bool(self.growth[-1] == 0)

    @property
    def kept_flows(self) -> np.ndarray:
        """What each date's flows added to the value, after the trading costs that a deposit bears."""
        return _flows(self.values, self.ledger) - _deposits_share(self.values, self.ledger) * self.total(TRADING_COSTS)

    @property
    def opening_value(self) -> float:
        """The money that the account starts with, before any trades of its first date."""
        if not _opens_on_first_date(self.ledger):
            return float(self.values[0])
        return float(self.ledger["carried"][0] + self.total(("flow",))[0])

    def total(self, columns: tuple[str, ...]) -> np.ndarray:
        """The sum of those of the ledger's columns that it has, by date."""
        return _total(self.ledger, columns, len(self.values))

    def borne(self, columns: tuple[str, ...]) -> np.ndarray:
        """Like `total`, but without the trading costs that fall on the same date's deposit."""
        trading = self.total(tuple(name for name in columns if name in TRADING_COSTS))
        return self.total(columns) - _deposits_share(self.values, self.ledger) * trading


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths of a record's strategies and benchmark, with their dates and the risk-free return of each bar."""

    dates: pd.DatetimeIndex
    periods: float
    """The bars in a year."""
    risk_free: np.ndarray
    strategies: tuple[Path, ...]
    benchmark: Path | None
    calendar_time: bool = False
    """Whether a year is 365.25 days, and not `periods` bars."""

    def years(self, bars: int) -> float:
        """The length of the first so many bars, in years."""
        if self.calendar_time:
            return (self.dates[bars] - self.dates[0]).days / DAYS_A_YEAR
        return bars / self.periods

    def lasts(self, path: Path) -> bool:
        """Whether the path reaches the last date with some value."""
        return path.bars == len(self.dates) - 1 and not path.bankrupt

    @property
    def everything(self) -> tuple[Path, ...]:
        return self.strategies if self.benchmark is None else (*self.strategies, self.benchmark)

    def frame(self, columns: Mapping[str, np.ndarray], first: int = 0) -> pd.DataFrame:
        """A table of arrays by date, from row `first` (1 for returns). One that ends early is NaN from there."""
        dates = self.dates[first:]
        return pd.DataFrame({name: pd.Series(one, dates[: len(one)]) for name, one in columns.items()}, index=dates)


def paths_of(record: Record) -> Paths:
    """The time-weighted paths of a record."""
    dates = record.values.index
    periods = record.periods_per_year or 0
    if isinstance(record.risk_free, pd.Series):
        risk_free = record.risk_free.to_numpy()[1:]
    else:
        risk_free = (1 + record.risk_free) ** bar_years(dates, periods) - 1

    names = list(record.values.columns)
    ledgers = ledger_columns(record)
    columns = record.values.to_numpy().T
    strategies = tuple(_path(name, values, ledgers[name]) for name, values in zip(names, columns, strict=True))

    flows = by_strategy(record.flows, "flows", names)
    strategies = tuple(_with_dated_flows(path, flows.get(path.name)) for path in strategies)

    benchmark = None
    if record.benchmark is not None:
        label = record.benchmark.name
        while label in names:
            label += " (benchmark)"
        benchmark = _path(label, record.benchmark.to_numpy(), {})
    return Paths(dates, observed_periods(dates, periods), risk_free, strategies, benchmark, is_calendar_time(periods))


def _with_dated_flows(path: Path, rows: pd.DataFrame | None) -> Path:
    return path if rows is None else replace(path, dated_flows=rows.set_index("date")["amount"].astype(float))


def _path(name: str, values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> Path:
    """An account's path, up to the date from which it stays empty."""
    inflow, outflow = _gross_flows(values, ledger)
    last_with_money = np.flatnonzero(values)[-1]
    last_flow = np.flatnonzero(inflow + outflow).max(initial=0)
    dates = max(last_with_money + 1, last_flow) + 1
    values = values[:dates]
    ledger = {column: amounts[:dates] for column, amounts in ledger.items()}

    has_flows = last_flow > 0 or _opens_on_first_date(ledger)
    if not has_flows:
        return Path(name, values, values[1:] / values[:-1] - 1, values / values[0], ledger)

    factors = growth_factors(values, _carried(values, ledger), inflow[:dates], outflow[:dates], ledger.get("settled"))
    if _opens_on_first_date(ledger):
        factors[1] *= factors[0]  # As in a backtest, what the first trades cost falls in the first return.
    factors[0] = 1.0
    return Path(name, values, factors[1:] - 1, np.cumprod(factors), ledger)


def _opens_on_first_date(ledger: Mapping[str, np.ndarray]) -> bool:
    """Whether the ledger says how the first value came about. Otherwise the account starts from that value."""
    return "carried" in ledger and not np.isnan(ledger["carried"][0])


def _total(ledger: Mapping[str, np.ndarray], columns: tuple[str, ...], dates: int) -> np.ndarray:
    return sum((ledger[name] for name in columns if name in ledger), np.zeros(dates))


def _flows(values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each date's net deposit. Paying tax counts as a withdrawal, so that the usual statistics stay before tax."""
    return _total(ledger, ("flow",), len(values)) - _total(ledger, ("tax_paid",), len(values))


def _gross_flows(values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Each date's inflows and outflows. They are netted unless the ledger has them apart."""
    inflow, outflow = in_and_out(_flows(values, ledger))
    both_ways = np.minimum(_total(ledger, ("inflow",), len(values)), _total(ledger, ("outflow",), len(values)))
    return inflow + both_ways, outflow + both_ways


def _carried(values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> np.ndarray:
    """What the previous date's holdings are worth on each. Unless the ledger says, all trades are at the close."""
    before = np.append(0.0, values[:-1])
    untraded = values + _total(ledger, TRADING_COSTS, len(values)) - _flows(values, ledger)
    inferred = np.where(before > 0, untraded, before)
    stated = ledger.get("carried", inferred)
    return np.where(np.isnan(stated), inferred, stated)


def _deposits_share(values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each date's deposit over the value that was then traded. Earlier money does not pay for investing it."""
    deposits = _flows(values, ledger)
    traded = values + _total(ledger, TRADING_COSTS, len(values))
    return np.divide(deposits, traded, out=np.zeros(len(values)), where=(deposits > 0) & (values > 0))
