"""Cutting the data at a date, and telling prices that are late from those that have ended."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.errors import StaleDataError
from backtest.market.benchmark import benchmark_series
from backtest.market.calendar import period_numbers, session_calendar
from backtest.market.market import Market
from backtest.market.timeline import days_of, frequency_of, last_rows
from backtest.study.file import Study
from data_store import Dataset
from data_store.core import listed

_GONE_DAYS = 45
"""With weekly or monthly prices, `delist_after` bars would be too long to wait."""
_HOLIDAY_DAYS = 11
_LEAVING_DAYS = 100
"""A former member of the index may still have to be sold."""


class LatePricesError(StaleDataError):
    """`symbols` lack the prices of a trading day. It is empty if all assets do."""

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
    calendar, days = study.settings.schedule.calendar, market.timeline.days
    if calendar is None:
        return market.timeline.sessions
    return session_calendar(calendar, np.array([days[0], max(days[-1], np.datetime64(day))]), every_day=False)


def check_prices(study: Study, whole: Dataset, market: Market, until: dt.date, finished: dt.date) -> list[str]:
    """Raise if the prices of the last trading day up to `until` are late. Otherwise, those the signal does without.

    On the latest trading day, the one up to `finished`, every series is waited for. On an earlier one a few that
    have ended are history, and the backtest did without them too.
    """
    sessions, days = sessions_past(study, market, until), quote_days(market.panel.dataset, market)
    session = max(np.busday_offset(until, 0, roll="backward", busdaycal=sessions), days[-1])
    last = _awaited(study, whole, market, days)
    behind = last[last < session]
    late = behind[[_is_late(whole.prices[name], session, sessions) for name in behind.index]]
    is_latest = np.busday_offset(session + 1, 0, roll="forward", busdaycal=sessions) > np.datetime64(finished)
    if days[-1] == session:
        late = late[~_on_holiday(late, market, sure=bool(is_latest))]
    assets = market.panel.assets
    missing, awaited = late.index.isin(assets).sum(), last.index.isin(assets).sum()
    blocking = late.drop(list(study.sections["live"].allow_late), errors="ignore")
    if (is_latest and len(blocking)) or (missing > awaited / 2 and (len(blocking) or missing == awaited)):
        everything = missing == awaited
        raise LatePricesError(
            f"{study.path}: the data is too old for a signal on {session}. Late: {_by_date(late)}. "
            + _remedy(study, everything),
            () if everything else tuple(late.index),
        )
    return list(late.index)


def _on_holiday(late: pd.Series, market: Market, *, sure: bool) -> np.ndarray:
    """Marks the series whose market is shut on the last bar, and a benchmark that stopped with them.

    Only to be `sure` does that take peers: today's short gap in a lone asset may be an update that failed.
    """
    panel, days = market.panel, market.panel.trading_days
    resting = late.index.isin(panel.assets[(days.shut if sure else days.holiday)[-1]])
    resting &= (late >= market.timeline.days[-1] - _HOLIDAY_DAYS).to_numpy()
    return resting | (~late.index.isin(panel.assets) & late.isin(late[resting]).to_numpy())


def _awaited(study: Study, whole: Dataset, market: Market, days: np.ndarray) -> pd.Series:
    """The day of the last price of each series that should go on having them."""
    panel = market.panel
    benchmark = list(benchmark_series(whole, study.settings.data.benchmark))
    names = panel.assets.union(benchmark, sort=False) if benchmark else panel.assets
    rows = last_rows(whole.prices[names].notna().to_numpy())[-1]
    last = days_of(whole.prices)[rows]
    missed = len(days) - np.searchsorted(days, last, side="right")
    alive = (missed < study.settings.account.delist_after) & (last >= days[-1] - _GONE_DAYS)
    # Many that stop on one day were not delisted: their update has failed, however long ago.
    _, group, sizes = np.unique(last, return_inverse=True, return_counts=True)
    together = sizes[group] > max(1, alive.sum() / 4)
    wanted = panel.dataset.prices[names].notna().to_numpy().any(axis=0) & (alive | together)
    if panel.members is not None:
        recent = panel.members[min(market.timeline.bar_from(days[-1] - _LEAVING_DAYS), len(panel.members) - 1) :]
        wanted &= names.isin(panel.assets[recent.any(axis=0)])
    return pd.Series(last, names)[wanted | names.isin(benchmark)]


def _is_late(prices: pd.Series, session: np.datetime64, sessions: np.busdaycalendar) -> bool:
    """A weekly or monthly series is late once a period has ended that it has no price in."""
    days = days_of(prices.dropna())[-30:]
    frequency = (frequency_of(days) if len(days) > 2 else None) or "daily"
    if frequency == "daily":
        return True
    following = np.busday_offset(session + 1, 0, roll="forward", busdaycal=sessions)
    priced, running = period_numbers(np.array([days[-1], following]), frequency)
    return bool(priced < running - 1)


def _by_date(late: pd.Series) -> str:
    return "; ".join(f"{listed(names.index, 30)} (last on {day:%Y-%m-%d})" for day, names in late.groupby(late))


def _remedy(study: Study, everything: bool) -> str:
    if (snapshot := study.sections["data"].snapshot) is not None:
        return f"The study is pinned to snapshot {snapshot}: delete `snapshot`, or ask for a past date with --as-of"
    if not everything:
        return "Import their prices or, if they have stopped trading, list them in `allow_late` under [live]"
    holiday = '. If that day was a holiday, name the exchange under [live], as in `calendar = "XNYS"`'
    return "Import newer prices, or ask for a past date with --as-of" + holiday * (not study.settings.schedule.calendar)
