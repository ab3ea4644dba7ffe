"""Cutting the data at a date, and telling prices that are late from those that have ended."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.errors import StaleDataError
from backtest.market.benchmark import benchmark_series
from backtest.market.calendar import period_numbers, session_calendar
from backtest.market.market import Market
from backtest.market.timeline import days_of, last_rows
from backtest.study.file import Study
from data_store import Dataset
from data_store.core import listed, regular_frequency

_GONE_DAYS = np.timedelta64(45, "D")
"""A series that is silent for this long has ended. With monthly prices, `delist_after` bars would be too long."""
_HOLIDAY_DAYS = np.timedelta64(11, "D")
_LEAVING_DAYS = np.timedelta64(100, "D")
"""A former member of the index may still have to be sold."""


class LatePricesError(StaleDataError):
    """Some series lack the prices of a trading day. `symbols` names them, and is empty if all the assets do."""

    def __init__(self, message: str, symbols: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.symbols = symbols


def cut(dataset: Dataset, until: dt.date) -> Dataset:
    """The dataset without its rows after a date."""
    dated = {
        name: table.loc[: pd.Timestamp(until)]
        for name, table in vars(dataset).items()
        if isinstance(table, pd.DataFrame) and isinstance(table.index, pd.DatetimeIndex)
    }
    return replace(dataset, **dated)


def quote_days(dataset: Dataset, market: Market) -> np.ndarray:
    """The days on which any asset has a price, before resampling."""
    return days_of(dataset.prices)[dataset.prices[market.panel.assets].notna().to_numpy().any(axis=1)]


def sessions_past(study: Study, market: Market, day: dt.date) -> np.busdaycalendar:
    """The market's trading days, known for a year past `day`, which may lie far beyond the data."""
    calendar = study.settings.schedule.calendar
    days = market.timeline.days
    if calendar is None:
        return market.timeline.sessions
    return session_calendar(calendar, np.array([days[0], max(days[-1], np.datetime64(day))]), every_day=False)


def check_prices(study: Study, whole: Dataset, market: Market, until: dt.date, finished: dt.date) -> list[str]:
    """Raise if the prices of the last trading day up to `until` are late. Else name the series that have ended.

    On the latest trading day, the one up to `finished`, every series is waited for. On an earlier one a few that
    have ended are history, and the backtest did without them too.
    """
    sessions = sessions_past(study, market, until)
    days = quote_days(market.panel.dataset, market)
    session = max(np.busday_offset(until, 0, roll="backward", busdaycal=sessions), days[-1])
    is_latest = bool(_session_after(session, sessions) > np.datetime64(finished))

    last_prices = _awaited(study, whole, market, days)
    behind = last_prices[last_prices < session]
    late = behind[[_is_late(whole.prices[name], session, sessions) for name in behind.index]]
    if days[-1] == session:
        late = late[~_on_holiday(late, market, needs_peers=is_latest)]

    late_assets = late.index.isin(market.panel.assets).sum()
    awaited_assets = last_prices.index.isin(market.panel.assets).sum()
    all_are_late = late_assets == awaited_assets
    most_are_late = late_assets > awaited_assets / 2
    any_is_needed = not late.index.isin(study.sections["live"].allow_late).all()
    if (any_is_needed and (is_latest or most_are_late)) or (most_are_late and all_are_late):
        raise LatePricesError(
            f"{study.path}: the data is too old for a signal on {session}. Late: {_by_date(late)}. "
            + _remedy(study, all_are_late),
            () if all_are_late else tuple(late.index),
        )
    return list(late.index)


def _session_after(session: np.datetime64, sessions: np.busdaycalendar) -> np.datetime64:
    return np.busday_offset(session + np.timedelta64(1, "D"), 0, roll="forward", busdaycal=sessions)


def _on_holiday(late: pd.Series, market: Market, *, needs_peers: bool) -> np.ndarray:
    """Marks the series whose market is shut on the last bar, and a benchmark that stopped with them.

    With `needs_peers`, other assets must be shut with it: today's gap in a lone asset may be an update that failed.
    """
    panel = market.panel
    closures = panel.trading_days.shut if needs_peers else panel.trading_days.holiday
    resting = late.index.isin(panel.assets[closures[-1]])
    resting &= (late >= market.timeline.days[-1] - _HOLIDAY_DAYS).to_numpy()
    is_benchmark = ~late.index.isin(panel.assets)
    return resting | (is_benchmark & late.isin(late[resting]).to_numpy())


def _awaited(study: Study, whole: Dataset, market: Market, days: np.ndarray) -> pd.Series:
    """The day of the last price of each series that should go on having them."""
    panel = market.panel
    benchmark = list(benchmark_series(whole, market.data.benchmark))
    names = panel.assets.union(benchmark, sort=False) if benchmark else panel.assets
    rows = last_rows(whole.prices[names].notna().to_numpy())[-1]
    last = days_of(whole.prices)[rows]
    missed = len(days) - np.searchsorted(days, last, side="right")
    alive = (missed < study.settings.account.delist_after) & (last >= days[-1] - _GONE_DAYS)
    # Many that stop on one day were not delisted: their update has failed, however long ago.
    _, group, sizes = np.unique(last, return_inverse=True, return_counts=True)
    together = sizes[group] > max(1, alive.sum() / 4)
    wanted = panel.dataset.prices[names].notna().to_numpy().any(axis=0) & (alive | together)
    wanted &= ~names.isin(panel.assets[panel.delisted_on < len(panel.prices)])
    if panel.members is not None:
        recent = panel.members[min(market.timeline.bar_from(days[-1] - _LEAVING_DAYS), len(panel.members) - 1) :]
        wanted &= names.isin(panel.assets[recent.any(axis=0)])
    return pd.Series(last, names)[wanted | names.isin(benchmark)]


def _is_late(prices: pd.Series, session: np.datetime64, sessions: np.busdaycalendar) -> bool:
    """A weekly or monthly series is late once a period has ended that it has no price in."""
    days = days_of(prices.dropna())[-30:]
    frequency = regular_frequency(days) if len(days) > 2 else None
    if frequency is None or frequency == "daily":
        return True
    priced, running = period_numbers(np.array([days[-1], _session_after(session, sessions)]), frequency)
    return bool(priced < running - 1)


def _by_date(late: pd.Series) -> str:
    return "; ".join(f"{listed(names.index, 30)} (last on {day:%Y-%m-%d})" for day, names in late.groupby(late))


def _remedy(study: Study, all_are_late: bool) -> str:
    snapshot = study.sections["data"].snapshot
    if snapshot is not None:
        return f"The study is pinned to snapshot {snapshot}: delete `snapshot`, or ask for a past date with --as-of"
    if not all_are_late:
        return "Import their prices or, if they have stopped trading, list them in `allow_late` under [live]"
    remedy = "Import newer prices, or ask for a past date with --as-of"
    if study.settings.schedule.calendar is None:
        remedy += '. If that day was a holiday, name the exchange under [live], as in `calendar = "XNYS"`'
    return remedy
