"""Bookkeepers on entries and markets that are made by hand, with no study file and no journal. The year is 2020."""

import datetime as dt
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd

from backtest.live.accounts.bookkeeper import Bookkeeper, BookRules
from backtest.live.accounts.market_data import MarketData
from backtest.live.journal.entries import (
    AccountHistory,
    Correction,
    CorrectionKind,
    Corrections,
    StatedHoldings,
    Transaction,
)
from backtest.market.market import Market
from backtest.settings import Account, Costs, Data, Report, Schedule, Settings, Tax
from data_store.core import EntryKind, tidy_declared
from tests.backtest.panels import actions, with_raw_closes

OPENED = "02-03"
EX_DATE = "02-12"


def day(text):
    """A date such as "2021-02-12", or "02-12" for one of 2020."""
    return dt.date.fromisoformat(text if text.count("-") == 2 else f"2020-{text}")


def market_of(dataset, account=None, **data):
    settings = Settings(Data(**data), Schedule(), Account(**(account or {})), Costs(), Report(), Tax())
    return MarketData(Market.of(dataset, settings.data, settings.schedule), settings)


@cache
def eventful_data():
    """January to June. Every action is on the ex-date, and no price moves on any other day."""
    before_and_after = {
        "A": (100, 100),
        "PENNY": (0.5, 0.5),
        "PAYER": (100, 100),  # pays 0.50
        "FOREIGN": (100, 100),  # pays 2, of which a quarter is withheld
        "SPLIT": (90, 60),  # three for two
        "PARENT": (100, 80),  # gives half a share of CHILD
        "CHILD": (np.nan, 40),
        "OWNER": (100, 80),  # gives half a share of AWAY, which has no prices
        "VAGUE": (100, 80),  # distributes 20, and nobody has declared what
        "TARGET": (60, np.nan),  # becomes half a share of PAYER and 10 in cash
        "CASHED": (50, np.nan),  # is bought for 50 in cash
        "FAILS": (5, 5),  # is delisted
    }
    days = pd.bdate_range("2020-01-01", "2020-06-30", name="date")
    ex_date = pd.Timestamp(day(EX_DATE))
    closes = pd.DataFrame({name: np.where(days < ex_date, *pair) for name, pair in before_and_after.items()}, days)
    closes.loc[days > ex_date, "FAILS"] = np.nan
    dividends = pd.DataFrame({"PAYER": 0.5, "FOREIGN": 2, "VAGUE": 20}, [ex_date])
    splits = pd.DataFrame({"SPLIT": 1.5}, [ex_date])
    declared = actions(
        (ex_date, "PARENT", "spin_off", "CHILD", 0.5),
        (ex_date, "OWNER", "spin_off", "AWAY", 0.5),
        (ex_date, "TARGET", "merger", "PAYER", 0.5, 10),
        (ex_date, "CASHED", "merger", None, None, 50),
    )
    dataset = with_raw_closes(closes.astype(float), dividends, splits)
    return replace(dataset, actions=tidy_declared(declared), delistings=pd.Series({"FAILS": ex_date}))


@cache
def eventful_market():
    return market_of(eventful_data(), {"dividends": "cash", "withholding": {"FOREIGN": 0.25}})


def row(date, kind, symbol="", shares=0.0, price=0.0, **others):
    return Transaction("ann", day(date), EntryKind(kind), symbol, shares, price, **others)


def export(date, cash, lots=(), **shares):
    return StatedHoldings("ann", day(date), shares, cash, lots, own_date=day(date))


def keeper_of(*entries, market=None, lists=(), closes_on=None, tax=None, dividend_days=0, keep_old_lots=False):
    """The bookkeeper of some exports and rows. The rows are numbered from 1."""
    holdings = [each for each in entries if isinstance(each, StatedHoldings)]
    rows = [each for each in entries if isinstance(each, Transaction)]
    rows = [each._replace(number=number) for number, each in enumerate(rows, 1)]
    corrections = []
    if closes_on:
        corrections.append(Correction("ann", day(closes_on), CorrectionKind.CLOSE, "", "desk", "left"))
    history = AccountHistory(holdings, rows, lists, corrections=Corrections(corrections))
    rules = BookRules(Tax(**(tax or {})), dividend_days, keep_old_lots)
    return Bookkeeper(market or eventful_market(), history, rules)


def booked(*entries, until="02-28", **options):
    return keeper_of(*entries, **options).replay(day(until))


def held(keeper):
    return {**keeper.book.shares, "CASH": round(keeper.book.cash, 6)}


def postings(keeper):
    """The kind and the amount of each, but for the opening."""
    return [(each.kind, round(each.amount, 6)) for each in keeper.postings if each.kind != "opening"]
