"""A record as time-weighted arrays, from which every statistic and chart is drawn."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.errors import ReportError, unknown_name
from reports.inputs.dates import DAYS_A_YEAR, as_days, bar_years, day, is_calendar_time, observed_periods
from reports.inputs.record import Record

TRADING_COSTS = ("commission", "spread", "impact")
COSTS = (*TRADING_COSTS, "short_fee", "borrow_fee", "management_fee", "haircut")
LEDGER_COLUMNS = ("interest", "flow", *COSTS, "traded", "leverage", "holdings")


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

    def total(self, columns: tuple[str, ...]) -> np.ndarray:
        """The sum of those of the ledger's columns that it has, by date."""
        return _total(self.ledger, columns, len(self.values))

    def borne(self, columns: tuple[str, ...]) -> np.ndarray:
        """Like `total`, but without the trading costs that fall on the same date's deposit."""
        trading = self.total(tuple(name for name in columns if name in TRADING_COSTS))
        return self.total(columns) - _deposits_share(self.values, self.ledger) * trading


@dataclass(frozen=True, eq=False)
class Paths:
    dates: pd.DatetimeIndex
    periods: float
    risk_free: np.ndarray
    strategies: tuple[Path, ...]
    benchmark: Path | None
    calendar_time: bool = False
    """Whether a year is 365.25 days, and not `periods` bars."""

    def years(self, bars: int) -> float:
        """The length of the first so many bars."""
        return (self.dates[bars] - self.dates[0]).days / DAYS_A_YEAR if self.calendar_time else bars / self.periods

    @property
    def everything(self) -> tuple[Path, ...]:
        return self.strategies if self.benchmark is None else (*self.strategies, self.benchmark)

    def frame(self, columns: Mapping[str, np.ndarray], first: int = 0) -> pd.DataFrame:
        """Arrays by date from row `first` (1 for returns). One that ends early is NaN from there."""
        dates = self.dates[first:]
        return pd.DataFrame({name: pd.Series(one, dates[: len(one)]) for name, one in columns.items()}, index=dates)


def paths_of(record: Record) -> Paths:
    dates, periods = record.values.index, record.periods_per_year or 0
    if isinstance(record.risk_free, pd.Series):
        risk_free = record.risk_free.to_numpy()[1:]
    else:
        risk_free = (1 + record.risk_free) ** bar_years(dates, periods) - 1
    names = list(record.values.columns)
    ledgers = _ledgers(record.ledger, names, dates)
    columns = record.values.to_numpy().T
    strategies = tuple(_path(name, values, ledgers.get(name, {})) for name, values in zip(names, columns, strict=True))
    benchmark = None
    if record.benchmark is not None:
        label = record.benchmark.name
        while label in names:
            label += " (benchmark)"
        benchmark = _path(label, record.benchmark.to_numpy(), {})
    return Paths(dates, observed_periods(dates, periods), risk_free, strategies, benchmark, is_calendar_time(periods))


def _path(name: str, values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> Path:
    values = values[: np.count_nonzero(values) + 1]
    ledger = {column: amounts[: len(values)] for column, amounts in ledger.items()}
    if "flow" in ledger and ledger["flow"][1:].any():
        kept = ledger["flow"] - _deposits_share(values, ledger) * _total(ledger, TRADING_COSTS, len(values))
        returns = np.maximum((values[1:] - kept[1:]) / values[:-1] - 1, -1)
        growth = np.concatenate([[1.0], np.cumprod(1 + returns)])
    else:
        returns, growth = values[1:] / values[:-1] - 1, values / values[0]
    return Path(name, values, returns, growth, ledger)


def _total(ledger: Mapping[str, np.ndarray], columns: tuple[str, ...], dates: int) -> np.ndarray:
    return sum((ledger[name] for name in columns if name in ledger), np.zeros(dates))


def _deposits_share(values: np.ndarray, ledger: Mapping[str, np.ndarray]) -> np.ndarray:
    """Each date's deposit over the value that was then traded. Earlier money does not pay for investing it."""
    deposits, traded = _total(ledger, ("flow",), len(values)), values + _total(ledger, TRADING_COSTS, len(values))
    return np.divide(deposits, traded, out=np.zeros(len(values)), where=(deposits > 0) & (values > 0))


def _ledgers(ledger: pd.DataFrame | None, names: list[str], dates: pd.DatetimeIndex) -> dict[str, dict]:
    """Each strategy's columns on `dates`. Where a row is absent no money moved, and the state is unknown."""
    if ledger is None:
        return {}
    codes, owners = pd.factorize(ledger["strategy"])
    days = as_days(pd.Index(ledger["date"]), "ledger")
    rows = dates.get_indexer(days)
    if (rows < 0).any():
        raise ReportError(f"ledger: {day(days[rows.argmin()])} is not a date of the values; move or remove its row")
    counts = np.bincount(codes * len(dates) + rows)
    if counts.max() > 1:
        code, row = divmod(int(counts.argmax()), len(dates))
        raise ReportError(f"ledger: {owners[code]!r} has two rows for {day(dates[row])}; add them into one")
    tables = {}
    for column in LEDGER_COLUMNS:
        if column in ledger.columns:
            blank = np.nan if column in ("leverage", "holdings") else 0.0
            tables[column] = np.full((len(owners), len(dates)), blank)
            tables[column][codes, rows] = ledger[column].to_numpy(dtype=float, na_value=blank)
    for owner in owners:
        if str(owner) not in names:
            raise unknown_name("strategy", str(owner), names)
    return {str(owner): {column: table[code] for column, table in tables.items()} for code, owner in enumerate(owners)}
