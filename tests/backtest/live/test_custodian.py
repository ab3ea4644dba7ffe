"""The book agrees with a custodian's through random lives, however carelessly it is told of them.

`TRUEWEIGHT_LIVES=2000x520` runs 2,000 lives of 520 trading days, and `50x260+1000` begins at seed 1000.
"""

import datetime as dt
import json
import math
import os
import random
import re
import shutil
import sqlite3
from collections import Counter, defaultdict
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from unittest import mock

import pandas as pd
import pytest

import backtest
from backtest.live.accounts import corrections
from backtest.live.accounts.market_data import MarketData
from data_store import Dataset
from data_store.core import tidy_declared
from tests.backtest.live.custodian import DAY, Custodian
from tests.backtest.live.lives import FEE_A_SHARE, Life, Order, export_lines, history_lines, mistyped
from tests.backtest.live.markets import security
from tests.backtest.live.studies import csv, write_study
from tests.backtest.panels import actions

COUNT, LENGTH, FIRST_SEED = (
    int(number or 0)
    for number in re.fullmatch(r"(\d+)x(\d+)(?:\+(\d+))?", os.environ.get("TRUEWEIGHT_LIVES", "8x130")).groups()
)
SIGNED = {"who": "desk", "why": "a test"}
CENTS = 0.02
"""An export rounds each lot's cost."""


class Vendor:
    """A market as a data vendor has it: by ticker, with a spin-off as a large dividend and a third as 0.333333."""

    def __init__(self, market):
        self.market = market
        days = pd.DatetimeIndex(market.days, name="date").as_unit("us")
        closes = pd.DataFrame(list(market.closes.values()), days)
        dividends = pd.DataFrame(list(market.dividends.values()), days, columns=closes.columns, dtype=float)
        splits = closes * math.nan
        for day, action in market.actions.items():
            if action.kind == "split":
                splits.loc[pd.Timestamp(day), action.symbol] = action.ratio
            elif action.kind == "spin_off":
                dividends.loc[pd.Timestamp(day), action.symbol] = action.ratio * market.closes[day][action.new_symbol]
        prices = closes * (splits.fillna(1) * (1 + dividends.fillna(0) / closes)).cumprod()

        tickers = pd.DataFrame(list(market.tickers.values()), days)
        is_listed = {
            ticker: (tickers[symbol] == ticker) & closes[symbol].notna()
            for symbol in closes
            for ticker in tickers[symbol].unique()
        }
        tables = {"prices": prices, "closes": closes, "dividends": dividends, "splits": splits.round(6)}
        self.tables = {
            name: pd.DataFrame({ticker: table[security(ticker)].where(when) for ticker, when in is_listed.items()})
            for name, table in tables.items()
        }
        self.tables["prices"]["INDEX"] = (
            1000 * (1 + prices.pct_change(fill_method=None).mean(axis=1).fillna(0)).cumprod()
        )

    def dataset(self, today):
        """What is known at a day's close."""
        listed = self.tables["prices"][: pd.Timestamp(today)].dropna(axis=1, how="all").columns
        tables = {name: table[: pd.Timestamp(today)].filter(listed) for name, table in self.tables.items()}
        declared = []
        delistings = {}
        for before, day in pairwise(day for day in self.market.days if day <= today):
            action = self.market.actions.get(day)
            if action is None or action.kind == "split":
                continue
            ticker = self.market.tickers[before][action.symbol]
            new_ticker = self.market.tickers[day].get(action.new_symbol, "")
            if action.kind == "delisting":
                delistings[ticker] = pd.Timestamp(day)
            else:
                terms = action.ratio or None, action.cash or None, action.taxable
                declared.append((pd.Timestamp(day), ticker, action.kind, new_ticker, *terms))
        if declared:
            tables["actions"] = tidy_declared(actions(*declared))
        return Dataset(**tables, delistings=pd.Series(delistings, dtype="datetime64[us]"))


@contextmanager
def killed(rng):
    """Leave the journal's folder as it was just before one of the SQL statements, as a kill there would."""
    connect = sqlite3.connect
    statements = []

    def trace(statement):
        if statement.lstrip().startswith(("SELECT", "PRAGMA", "WITH")):
            return
        statements.append(statement)
        # So each statement has the same chance to be the last that was chosen.
        if rng.randrange(len(statements)) == 0:
            shutil.rmtree("left", ignore_errors=True)
            shutil.copytree("signals", "left")

    def traced(*arguments, **keys):
        database = connect(*arguments, **keys)
        database.execute("PRAGMA cache_size = 1")  # Changes reach the file before they are committed.
        database.set_trace_callback(trace)
        return database

    with mock.patch.object(sqlite3, "connect", traced):
        yield
    if statements:
        shutil.rmtree("signals")
        Path("left").rename("signals")


def totals(rows):
    """Figures added up under their keys: the two sides may cut one lot into different pieces."""
    found = defaultdict(float)
    for key, figures in rows:
        for name, figure in figures.items():
            found[" ".join(map(str, (*key, name)))] += figure
    return dict(found)


def assert_same(kept, true, tolerance):
    differences = "\n".join(
        f"{key}: {kept.get(key)} in the book, {true.get(key)} at the custodian"
        for key in sorted({*kept, *true})
        if key not in kept or key not in true or not abs(kept[key] - true[key]) <= tolerance
    )
    assert not differences, differences


def day_of(value):
    return pd.Timestamp(value).date()


def assert_agrees(book, closes, *, knows_pay_dates):
    """`closes` are the custodian's, from the opening to the book's date."""
    close = closes[-1]
    assert_same(book.shares.rename(security).to_dict(), close.shares, 1e-9)
    assert book.cash + book.receivable == pytest.approx(close.cash + close.receivable, abs=0.005)
    if knows_pay_dates:
        assert book.cash == pytest.approx(close.cash, abs=0.005)
    assert book.value == pytest.approx(close.value, abs=0.005)

    kept = totals(
        (
            (security(lot.asset), day_of(lot.acquired), day_of(lot.held_since)),
            {"shares": lot.shares, "basis": lot.basis},
        )
        for lot in book.lots.itertuples()
    )
    true = totals(
        ((lot.symbol, lot.acquired, lot.held_since), {"shares": lot.shares, "basis": lot.basis}) for lot in close.lots
    )
    assert_same(kept, true, CENTS)

    kept = totals(
        ((day_of(sale.date), security(sale.asset), day_of(sale.acquired), sale.term), sale_figures(sale, sale.shares))
        for sale in book.realised.itertuples()
    )
    true = totals(
        ((sale.date, sale.lot.symbol, sale.lot.acquired, sale.term), sale_figures(sale, sale.lot.shares))
        for sale in close.sales
    )
    assert_same(kept, true, CENTS)

    growth = (1 + book.daily["return"].fillna(0)).cumprod()
    kept = dict(zip(map(day_of, growth.index), growth, strict=True))
    assert_same(kept, {each.date: each.growth for each in closes}, 1e-7)


def sale_figures(sale, shares):
    return {"shares": shares, "proceeds": sale.proceeds, "gain": sale.gain, "disallowed": sale.disallowed}


def assert_statement_agrees(statement, life, closes):
    """`closes` are the custodian's, from the last before the period to the period's end."""
    opening, *days = closes
    closing = days[-1]
    rows = [row for row in life.rows if opening.date < row.date <= closing.date]
    money = {
        "opening": opening.value,
        "money_in": sum(day.inflow for day in days),
        "money_out": sum(day.outflow for day in days),
        "income": sum(day.income for day in days),
        "fees": sum(-row.amount if row.type == "Fee" else row.fees or 0 for row in rows),
        "closing": closing.value,
    }
    put_in = money["opening"] + money["money_in"] - money["money_out"]
    money["gain"] = closing.value - put_in - money["income"] + money["fees"]
    assert_same(statement.money._asdict(), money, CENTS)

    assert statement.returns.time_weighted == pytest.approx(closing.growth / opening.growth - 1, abs=1e-7)
    if min(close.value for close in closes) > 1:
        # At the money-weighted return, the opening value and the flows grow to the closing value.
        a_day = (1 + statement.returns.money_weighted) ** (1 / (closing.date - opening.date).days)
        flows = {opening.date: opening.value} | {day.date: day.inflow - day.outflow for day in days}
        grown = sum(flow * a_day ** (closing.date - date).days for date, flow in flows.items())
        assert grown == pytest.approx(closing.value, abs=CENTS)

    # Purchases after the period can still wash its losses.
    gains = dict.fromkeys(("short_gains", "short_losses", "long_gains", "long_losses", "disallowed"), 0.0)
    for sale in life.custodian.sales:
        if opening.date < sale.date <= closing.date:
            gains[f"{sale.term}_{'gains' if sale.gain > 0 else 'losses'}"] += sale.gain + sale.disallowed
            gains["disallowed"] += sale.disallowed
    assert_same({name: getattr(statement.tax, name) for name in gains}, gains, CENTS)


class Adviser:
    """Tells the product of a life: late, out of order, twice over and with typos. Only the book is ever corrected."""

    def __init__(self, seed, length, folder, feed):
        self.rng = rng = random.Random(f"adviser {seed}")
        self.life = life = Life(seed, length)
        self.feed = feed
        self.vendor = Vendor(life.market)
        self.given = set()
        """The days whose rows have been imported."""
        self.files = []
        self.typo = None
        """The wrong row that is in the book, if any."""
        self.placed_on = None
        self.done = Counter()

        dividend_days = rng.choice([0, 30, 30, 45])
        delays = set(life.pay_delays.values())
        self.knows_pay_dates = delays == {dividend_days} or (life.lists_dividends and max(delays) <= dividend_days)
        self.study = write_study(
            folder,
            schedule={"window": 0, "rebalance": "never"},
            account={"dividends": "cash", "withholding": life.withholding, "whole_shares": True},
            costs={"per_share": FEE_A_SHARE},
            tax={"short_term": 0.4, "long_term": 0.2, "lots": rng.choice(["least_tax", "highest_cost", "fifo"])},
            live={"dividend_days": dividend_days},
        )

    def live(self):
        self.open()
        steps = [self.import_rows, self.import_rows, self.import_again, self.mistype, self.give_export, self.signal]
        while self.life.coming:
            self.wait(self.rng.randint(1, 20))
            self.rng.choice(steps)()
            self.check()
        self.catch_up()
        self.check()
        self.check_statement()

    def wait(self, days):
        for _ in range(min(days, len(self.life.coming))):
            self.life.live_a_day()
        self.feed.dataset = self.vendor.dataset(self.life.today)

    def open(self):
        with_lots = self.rng.random() < 0.5
        self.life.open(with_lots=with_lots)
        while not self.life.rows:
            self.wait(1)
        self.wait(1)
        opening = [self.export(self.life.closes[0], with_lots=True)] if with_lots else []
        self.record(self.rows_of(self.missing_days()), opening=opening)

    # What the book has been told

    def missing_days(self):
        return sorted({row.date for row in self.life.rows} - self.given)

    def rows_of(self, days):
        return [row for row in self.life.rows if row.date in days]

    def settled(self):
        """The custodian's closes, up to the first day of which the book lacks a row or has a wrong one."""
        unsettled = self.missing_days()
        if self.typo:
            unsettled.append(self.typo.date)
        return [close for close in self.life.closes if close.date < min(unsettled, default=dt.date.max)]

    def check(self):
        closes = self.settled()
        if self.rng.random() < 0.15:
            closes = closes[: self.rng.randint(1, len(closes))]
        book = backtest.book(self.study, as_of=closes[-1].date)
        assert_agrees(book, closes, knows_pay_dates=self.knows_pay_dates)

    def check_statement(self):
        """For some period after the opening day, in which the account holds something."""
        closes = self.life.closes
        first, last = sorted(self.rng.sample(range(len(closes)), 2))
        if max(close.value for close in closes[first : last + 1]) > 1:
            statement = backtest.statement(self.study, start=closes[first].date + DAY, end=closes[last].date)
            assert_statement_agrees(statement, self.life, closes[first : last + 1])
            self.done["statement"] += 1

    def perhaps_killed_first(self, step):
        if self.done["import"] and self.rng.random() < 0.15:
            with killed(self.rng):
                step()
            self.done["kill"] += 1
        return step()

    # Histories

    def record(self, rows, **options):
        file = csv("history.csv", *history_lines(rows))
        recorded = self.perhaps_killed_first(lambda: backtest.record_fills(self.study, file, **options))
        self.given |= {row.date for row in rows}
        self.files.append(rows)
        self.done["import"] += 1
        return recorded

    def import_rows(self):
        """All that are missing, or those of some days; perhaps with days that the book has already."""
        days = self.missing_days()
        if self.rng.random() < 0.5:
            days = self.rng.sample(days, len(days) // 2)
        if self.rng.random() < 0.3:
            days += [day for day in sorted(self.given)[-5:] if not (self.typo and day == self.typo.date)]
        if days:
            self.record(self.rows_of(days))

    def import_again(self):
        """Even a file whose typo has been voided since adds nothing."""
        file = csv("history.csv", *history_lines(self.rng.choice(self.files)))
        assert not len(backtest.record_fills(self.study, file).new)
        self.done["repeat"] += 1

    def catch_up(self):
        if self.typo:
            self.void_typo()
        if self.missing_days():
            self.record(self.rows_of(self.missing_days()))

    def mistype(self):
        if self.typo:
            self.void_typo()
            return
        rows = self.rows_of(self.missing_days())
        typed = [row for row in rows if row.type in ("Buy", "Sell", "Deposit", "Withdrawal")]
        if typed:
            place = rows.index(self.rng.choice(typed))
            self.typo = rows[place] = mistyped(rows[place], self.rng)
            self.record(rows)

    def void_typo(self):
        def void():
            entries = backtest.book(self.study).entries
            is_wrong = (entries["amount"] - self.typo.amount).abs() < 0.005
            is_wrong &= entries["date"].map(day_of) == self.typo.date
            ids = entries.loc[is_wrong & ~entries["void"], "id"].tolist()
            if ids:  # A void that was killed may have been recorded.
                corrections.void(self.study, ids, **SIGNED)

        self.perhaps_killed_first(void)
        self.given.remove(self.typo.date)
        self.typo = None
        self.done["void"] += 1

    # Exports and signals

    def export(self, close, *, with_lots):
        return csv("export.csv", *export_lines(close, self.life.market.tickers[close.date], with_lots=with_lots))

    def give_export(self):
        """Of any recent day. If the book has all the rows up to it, the two agree."""
        if self.rng.random() < 0.6:
            self.catch_up()
        close = self.rng.choice(self.life.closes[-10:])
        if close.value < 1 or self.life.closes[-1].value < 1:
            return
        file = self.export(close, with_lots=self.rng.random() < 0.5)
        is_settled = len(self.settled()) == len(self.life.closes)
        try:
            signal = self.perhaps_killed_first(lambda: backtest.signal(self.study, self.life.today, file))
        except backtest.StudyError:
            assert not is_settled  # For all that the book knows, the account may be empty.
            return
        if is_settled:
            assert signal.status == "not_due", signal.review
            assert backtest.book(self.study, as_of=close.date).cash == pytest.approx(close.cash, abs=0.005)
            self.done["export"] += 1

    def signal(self):
        life = self.life
        self.catch_up()
        if life.closes[-1].value < 1000:
            return
        is_filled = any(
            row.type in ("Buy", "Sell") and row.date > self.placed_on for row in life.rows if self.placed_on
        )
        if self.placed_on and not is_filled:
            corrections.cancel(self.study, None, **SIGNED)
            life.place([], [])
            self.placed_on = None

        dry_run = self.rng.random() < 0.25
        signal = self.perhaps_killed_first(lambda: backtest.signal(self.study, life.today, force=True, dry_run=dry_run))
        if signal.proposed.empty:
            return
        assert signal.status == "ready", signal.review
        orders = [Order(security(each.asset), each.shares) for each in signal.orders.itertuples()]
        named_lots = [
            (security(lot.asset), lot.acquired, lot.held_since, lot.basis / lot.shares)
            for lot in signal.lots.itertuples()
        ]
        self.assert_can_be_filled(signal, orders, named_lots)
        if not dry_run:
            life.place(orders, named_lots)
            self.placed_on = life.today
            self.done["signal"] += 1

    def assert_can_be_filled(self, signal, orders, named_lots):
        """At the signal's own prices, the custodian has the cash and the very lots."""
        amounts = (signal.orders["value"] + signal.orders["cost"]).tolist()
        # A book that does not know when dividends are paid may spend one early.
        sales = self.life.try_orders(orders, named_lots, amounts, with_unpaid_dividends=not self.knows_pay_dates)
        sold = totals(((sale.lot.symbol, sale.lot.acquired), {"gain": sale.gain}) for sale in sales)
        told = totals(((security(lot.asset), lot.acquired), {"gain": lot.gain}) for lot in signal.lots.itertuples())
        assert_same(told, sold, CENTS)


def share_market_data(feed, monkeypatch):
    """A life has one study, so the market of a day's data need be built only once."""
    build = MarketData.of
    built = {}

    def shared(study):
        if built.get("from") is not feed.dataset:
            built.update({"from": feed.dataset, "market": build(study)})
        return built["market"]

    monkeypatch.setattr(MarketData, "of", shared)


@pytest.mark.parametrize("seed", range(FIRST_SEED, FIRST_SEED + COUNT))
def test_the_book_agrees_with_the_custodian_at_every_step(here, feed, monkeypatch, seed):
    share_market_data(feed, monkeypatch)
    Adviser(seed, LENGTH, here, feed).live()


def test_the_custodian_itself_gives_the_worked_tax_cases(shared):
    for case in json.loads((shared / "reference/tax_lots.json").read_text(encoding="utf-8"))["cases"]:
        custodian = Custodian(cash=1e6)
        for date, shares, money in case["trades"]:
            custodian.open_day(dt.date.fromisoformat(date), {"A": 1})
            trade = custodian.buy if shares > 0 else custodian.sell
            trade("A", abs(shares), money)
            custodian.close_day()
        sales = [
            (sale.lot.shares, round(sale.gain, 2), round(sale.disallowed, 2), sale.term) for sale in custodian.sales
        ]
        lots = [(str(lot.held_since), lot.shares, round(lot.basis, 2)) for lot in custodian.lots]
        assert sales == [(each["shares"], each["gain"], each["disallowed"], each["term"]) for each in case["sales"]]
        assert lots == [(each["held_since"], each["shares"], each["basis"]) for each in case["lots"]]
