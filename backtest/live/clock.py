"""When an exchange closes. Times are in UTC, so a change of clocks can neither skip nor repeat one."""

import datetime as dt

import pandas as pd

from backtest.market.calendar import session_closes


def utc_now() -> dt.datetime:
    return dt.datetime.now(dt.UTC)


def today() -> dt.date:
    """The date where this machine is."""
    return utc_now().astimezone().date()


def closed_by(calendar: str, moment: dt.datetime) -> list[dt.date]:
    """The last two sessions that have closed at `moment`, latest first."""
    closes = session_closes(calendar, moment.date(), moment.date())
    return list(closes.index[closes <= moment][:-3:-1].date)


def closes_after(calendar: str, moment: dt.datetime) -> pd.Series:
    """The closing times still to come at `moment`, by session."""
    closes = session_closes(calendar, moment.date(), moment.date())
    return closes[closes > moment]


def last_finished_day(calendar: str | None, now: dt.datetime) -> dt.date:
    """The last day that is over for trading. With no calendar the close is unknown, so that is yesterday."""
    date = now.astimezone().date()
    if calendar is None:
        return date - dt.timedelta(days=1)
    still_open = closes_after(calendar, now).index[0].date()
    return max(min(date, still_open - dt.timedelta(days=1)), closed_by(calendar, now)[0])
