"""Dates outside the years for which an exchange's holidays are recorded."""

import datetime as dt

import pandas as pd
from exchange_calendars.exchange_calendar_xshg import XSHGExchangeCalendar

import backtest
from backtest.live import clock
from backtest.live.journal.schedule import Journal
from backtest.live.scheduler.runner import DONE, Runner
from backtest.market.calendar import calendar_caveat, session_closes
from data_store import Dataset
from strategies import EqualWeight
from tests.backtest.live.studies import utc, write_study
from tests.backtest.panels import random_prices

SHANGHAI_ENDS = XSHGExchangeCalendar.bound_max()


def on_weekdays(**span):
    return random_prices(0, 120, 3).set_axis(pd.bdate_range(**span, periods=120, name="date"))


def test_before_its_records_an_exchange_trades_on_weekdays():
    result = backtest.run(on_weekdays(start="1990-01-01"), EqualWeight(), window=5, calendar="XTKS", on="last")
    assert list(result.targets["date"].dt.strftime("%m-%d").unique()[:3]) == ["01-31", "02-28", "03-30"]
    closes = session_closes("XTKS", dt.date(1996, 6, 1), dt.date(1996, 6, 1))
    assert list(closes["1996-12-30":"1997-01-06"].index.day) == [30, 31, 6]  # Recorded holidays follow.
    assert "starts on 1997-01-01" in calendar_caveat("XTKS", dt.date(1990, 1, 1), dt.date(2000, 1, 1))
    assert calendar_caveat("XTKS", dt.date(1997, 1, 1), dt.date(2000, 1, 1)) == ""


def test_after_its_records_it_closes_at_its_regular_time():
    monday = SHANGHAI_ENDS + pd.offsets.Week(260, weekday=0)
    closes = clock.closes_after("XSHG", utc(f"{monday.date()} 00:00"))
    assert list(closes[:6]) == [(monday + pd.Timedelta(days=n, hours=7)).tz_localize("UTC") for n in (0, 1, 2, 3, 4, 7)]


def test_the_scheduler_warns_a_month_ahead_and_signals_past_the_end(tmp_path, feed, hook):
    study, prices = (
        write_study(tmp_path, live={"calendar": "XSHG"}),
        on_weekdays(end=SHANGHAI_ENDS + pd.offsets.BDay(3)),
    )

    def warnings_after(day):
        feed.dataset = Dataset(prices[:day])
        assert Runner(study).run(utc(f"{day.date()} 08:00")).status == DONE
        return [each["message"].split(",")[0] for each in hook.received if "runs out" in each["title"]]

    ending, ended = (f"the XSHG calendar {verb} on {SHANGHAI_ENDS.date()}" for verb in ("ends", "ended"))
    assert warnings_after(prices.index[-30]) == []
    assert warnings_after(prices.index[-22]) == warnings_after(prices.index[-4]) == [ending]
    assert warnings_after(prices.index[-3]) == [ending, ended]
    latest = Journal.of(study).signals()[-1]
    assert (latest["date"], latest["status"]) == (str(prices.index[-3].date()), "ready")
