"""A record as time-weighted arrays, from which every statistic and chart is drawn."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.inputs.dates import DAYS_A_YEAR, bar_years, is_calendar_time, observed_periods
from reports.inputs.record import Record
from reports.statistics.ledger_columns import TRADING_COSTS, ledger_columns


@dataclass(frozen=True, eq=False)
class Path:
    """One account over its life, which ends early if its value reaches zero.

    `values`, `growth` and the ledger's columns have a row for each date of that life; `returns` has one fewer.
    `growth` is X, the time-weighted value of 1.
    """

    name: str
    values: np.ndarray
    returns: np.ndarray
    growth: np.ndarray
    ledger: Mapping[str, np.ndarray]

    @property
    def bars(self) -> int:
        return len(self.returns)

    @property
    def bankrupt(self) -> bool:
        return bool(self.growth[-1] == 0)

    @property
    def kept_flows(self) -> np.ndarray:
        """What each date's flows added to the value."""
        return _kept_flows(self.values, self.ledger)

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

    benchmark = None
    if record.benchmark is not None:
        label = record.benchmark.name
        while label in names:
            label += " (benchmark)"
        benchmark = _path(label, record.benchmark.to_numpy(), {})
    return Paths(dates, observed_periods(dates, periods), risk_free, strategies, benchmark, is_calendar_time(periods))


def _path(name: str, values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> Path:
    """An account's path, up to its first value of zero."""
    values = values[: np.count_nonzero(values) + 1]
    ledger = {column: amounts[: len(values)] for column, amounts in ledger.items()}
    kept = _kept_flows(values, ledger)
    if kept[1:].any():
        returns = np.maximum((values[1:] - kept[1:]) / values[:-1] - 1, -1)
        growth = np.concatenate([[1.0], np.cumprod(1 + returns)])
    else:
        returns = values[1:] / values[:-1] - 1
        growth = values / values[0]
    return Path(name, values, returns, growth, ledger)


def _total(ledger: Mapping[str, np.ndarray], columns: tuple[str, ...], dates: int) -> np.ndarray:
    return sum((ledger[name] for name in columns if name in ledger), np.zeros(dates))


def _flows(values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each date's net deposit. Paying tax counts as a withdrawal, so that the usual statistics stay before tax."""
    return _total(ledger, ("flow",), len(values)) - _total(ledger, ("tax_paid",), len(values))


def _kept_flows(values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> np.ndarray:
    """What each date's flows added to the value, after the trading costs that a deposit bears."""
    return _flows(values, ledger) - _deposits_share(values, ledger) * _total(ledger, TRADING_COSTS, len(values))


def _deposits_share(values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each date's deposit over the value that was then traded. Earlier money does not pay for investing it."""
    deposits = _flows(values, ledger)
    traded = values + _total(ledger, TRADING_COSTS, len(values))
    return np.divide(deposits, traded, out=np.zeros(len(values)), where=(deposits > 0) & (values > 0))
