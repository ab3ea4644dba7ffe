"""What `backtest.book` and `account list` show, and which corrections are refused.

A costs 10 on every day up to 14 February 2020. Ann's book opens on 2 January with 1,000 in cash.
"""

import datetime as dt
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from backtest.live import clock
from backtest.live.accounts import corrections
from backtest.live.accounts.account_book import account_list, book_of, doubts_of
from backtest.live.accounts.books import chosen_account
from backtest.live.accounts.plain import plain
from backtest.live.journal.entries import (
    UNNAMED,
    AccountRecord,
    Correction,
    CorrectionKind,
    StatedHoldings,
    StatedLot,
    TradeList,
    Transaction,
)
from data_store import Dataset
from data_store.core import EntryKind, Finding
from tests.backtest.live.journals import Desk, flow, holdings, trade
from tests.backtest.live.keepers import day
from tests.backtest.live.studies import with_actions
from tests.backtest.panels import table

PRICES = table(A=[10] * 33, INDEX=[1] * 33)
RATES = {"short_term": 0.4, "long_term": 0.2}
WHO = {"who": "desk", "why": "asked"}
ORDERS = [{"asset": "A", "side": "buy", "shares": 1, "price": 10, "value": 10}]


@pytest.fixture(autouse=True)
def prices(feed):
    feed.dataset = Dataset(PRICES)


@pytest.fixture
def desk(here):
    return Desk(here).add(holdings("2020-01-02", 1000))


@pytest.fixture
def today(monkeypatch):
    return lambda date: monkeypatch.setattr(clock, "today", lambda: day(date))


def correction(kind, date, target="", account="ann"):
    return Correction(account, day(date), kind, target, **WHO)


def book(desk, as_of=None, account="ann"):
    return book_of(desk.books(), account, as_of and day(as_of))


def test_a_book_is_dated_the_last_close_or_its_latest_entry_and_is_closed_from_its_closing(desk):
    assert book(desk).date == day("2020-02-14")
    assert book(desk.add(holdings("2020-02-17", 1000))).date == day("2020-02-17")
    assert book(desk.add(flow("2020-02-18", 5))).date == day("2020-02-18")
    closed = book(desk.add(correction(CorrectionKind.CLOSE, "2020-02-19")))
    assert (closed.date, closed.closed, book(desk, "2020-02-18").closed) == (day("2020-02-19"), closed.date, None)


def test_a_holding_outside_the_study_has_no_price_and_no_value(desk):
    made = book(desk.add(trade("2020-01-03", "A", 3), trade("2020-01-03", "FUND", 2)))
    assert plain(made.prices) == {"A": 10, "FUND": None}
    assert (plain(made.lots["value"].tolist()), made.value) == ([30, None], 980)


def test_the_entries_are_in_order_of_date_with_an_export_after_its_days_rows_and_corrections_last(desk):
    desk.add(
        replace(holdings("2020-01-02", 1000), last_fill=1),
        holdings("2020-01-06", 970.5, A=2),
        flow("2020-01-02", 0.5),
        flow("2020-01-06", -10),
        trade("2020-01-03", "A", 2),
        trade("2020-01-03", "A", 1e16),
        flow("2020-01-07", 1),
        correction(CorrectionKind.VOID, "2020-02-03", "F4"),
        correction(CorrectionKind.CLOSE, "2020-02-04"),
    )
    entries = book(desk, "2020-01-06").entries
    assert [tuple(row.values()) for row in plain(entries.drop(columns=["date", "detail"]))] == [
        ("H1", "opening", "", 0, None, None, False),
        ("F1", "deposit", "", 0, None, 0.5, False),
        ("H2", "export", "", 0, None, None, False),
        ("F3", "trade", "A", 2, 10, -20, False),
        ("F4", "trade", "A", 1e16, 10, None, True),
        ("F2", "withdrawal", "", 0, None, -10, False),
        ("H3", "export", "", 0, None, None, False),
        ("C1", "void", "", 0, None, None, False),
        ("C2", "close", "", 0, None, None, False),
    ]
    assert "F4" in entries["detail"].iloc[-2]


def test_holdings_that_once_opened_the_book_are_listed_as_an_opening(here):
    implied = StatedHoldings("ann", day("2020-01-06"), {}, 0.0)
    stated = replace(holdings("2020-01-03", 1000), last_fill=1)
    desk = Desk(here).add(
        implied, holdings("2020-01-03", 7), stated, holdings("2020-01-07", 1000), flow("2020-01-03", 5)
    )
    entries = book(desk.add(correction(CorrectionKind.VOID, "2020-02-03", "H2"))).entries
    assert sorted(entries.loc[entries["kind"] == "opening", "id"]) == ["H1", "H2", "H3"]


class TestDoubts:
    @staticmethod
    def doubts(desk):
        date = day("2020-02-14")
        return {each.code: each for each in doubts_of(desk.books().from_opening("ann", date).replay(date), date)}

    @pytest.mark.parametrize(
        ("entry", "code", "named"),
        [
            (trade("2020-01-03", "A", 1, 100), "far_off_fill", "F1"),
            (trade("2020-01-03", "A", -1), "oversold", "A"),
            (flow("2020-01-03", -1250), "overdrawn", "250"),
            (trade("2020-01-03", "FUND", 1), "outside", "FUND"),
            (Transaction("ann", day("2020-01-03"), EntryKind.SPLIT, "A", 5), "action_not_in_data", "2020-01-03"),
        ],
    )
    def test_each_has_its_code_and_names_its_cause(self, desk, entry, code, named):
        found = self.doubts(desk.add(entry))
        assert list(found) == [code]
        assert named in found[code]

    def test_a_spin_off_that_is_not_declared_is_one(self, here, feed):
        feed.dataset = with_actions(PRICES, dividends=[("2020-01-15", "A", 5)])
        assert list(self.doubts(Desk(here).add(holdings("2020-01-02", 1000, A=10)))) == ["unknown_spin_off"]

    @pytest.mark.parametrize(("tax", "cost", "codes"), [(RATES, None, ["tax_basis"]), (RATES, 5, []), ({}, None, [])])
    def test_an_assumed_cost_is_one_only_under_tax(self, here, tax, cost, codes):
        opening = replace(holdings("2020-01-02", 1000, A=10), lots=[StatedLot("A", 10, "2019-03-01", cost)])
        assert list(self.doubts(Desk(here, tax=tax).add(opening))) == codes


def test_a_sale_at_an_assumed_cost_has_no_gain_in_a_statement_though_an_export_gives_the_rest_theirs(here):
    before = replace(holdings("2020-01-02", 1000, A=10), lots=[StatedLot("A", 10, "2019-03-01", None)])
    after = replace(holdings("2020-01-06", 1040, A=6), lots=[StatedLot("A", 6, "2019-03-01", 12)])
    desk = Desk(here, tax=RATES).add(before, trade("2020-01-03", "A", -4), after)
    made = backtest.statement(desk.file, 2020)
    assert (made.holdings.loc["A", "cost"], made.realised["gain"].isna().tolist()) == (12, [True])


class TestABookWithNoOpening:
    def test_a_date_before_it_opens_is_refused_with_that_day(self, desk):
        with pytest.raises(StudyError, match="2020-01-02"):
            book(desk, "2020-01-01")

    @pytest.mark.parametrize("rows", [[], [trade("2020-01-03", "A", 1)]])
    def test_a_void_opening_asks_for_another(self, desk, rows):
        desk.add(*rows, correction(CorrectionKind.VOID, "2020-02-03", "H1"))
        with pytest.raises(StudyError, match="--opening"):
            book(desk, "2020-01-03")


def test_the_account_may_be_left_out_only_if_just_one_has_a_book(desk):
    records = {"prospect": AccountRecord(), "ann": AccountRecord(day("2020-01-02"))}
    assert chosen_account(desk.loaded, records, None) == "ann"
    with pytest.raises(StudyError, match="--account"):
        chosen_account(desk.loaded, records | {"bob": records["ann"]}, None)


class TestList:
    def test_it_values_each_book_at_the_last_close_or_its_last_entry_up_to_tomorrow(self, desk, today):
        today("2020-02-17")
        desk.add(
            TradeList("prospect", day("2020-02-03"), ORDERS),
            holdings("2020-01-02", 50, "bob", A=2),
            flow("2020-02-18", 5, "bob"),
            flow("2020-02-19", 7, "bob"),
            holdings("2020-01-02", 1000, account="cy"),
            flow("2020-01-03", 1e16, "cy"),
        )
        rows = plain(account_list(desk.file).reset_index()[["account", "status", "value", "valued_on", "orders"]])
        assert [tuple(row.values()) for row in rows] == [
            ("prospect", "no book", None, None, "placed"),
            ("ann", "open", 1000, "2020-02-14", None),
            ("bob", "open", 75, "2020-02-18", None),
            ("cy", "faulty", None, None, None),
        ]

    def test_it_needs_no_data_while_no_account_has_a_book(self, here, feed):
        desk = Desk(here).add(TradeList("prospect", day("2020-02-03"), ORDERS))
        feed.dataset = None
        assert account_list(desk.file)["status"].tolist() == ["no book"]


class TestCorrections:
    def test_an_account_closes_once_on_a_day_from_its_opening_to_tomorrow(self, desk, today):
        today("2020-01-01")
        for date in ("2020-01-01", "2020-01-03"):
            with pytest.raises(StudyError, match=f"--as-of {date}"):
                corrections.close(desk.file, None, day(date), **WHO)
        assert corrections.close(desk.file, None, day("2020-01-02"), **WHO).id == "C1"
        with pytest.raises(StudyError, match="C1"):
            corrections.close(desk.file, None, day("2020-01-02"), **WHO)

    def test_an_account_with_no_book_can_be_closed(self, desk):
        desk.add(TradeList("prospect", day("2020-02-03"), ORDERS))
        assert corrections.close(desk.file, "prospect", day("2020-02-04"), **WHO).account == "prospect"

    def test_a_void_for_a_mistyped_account_offers_the_nearest(self, desk):
        desk.add(holdings("2020-01-02", 1000, account="robert"))
        with pytest.raises(StudyError, match="robert"):
            corrections.void(desk.file, ["H1"], account="robrt", **WHO)

    def test_a_command_that_is_offered_names_the_account_if_it_has_a_name(self):
        assert "--account ann" in corrections.command_for("account cancel", Path("study.toml"), "ann")
        assert "--account" not in corrections.command_for("account cancel", Path("study.toml"), UNNAMED)


class TestPlainValues:
    def test_whatever_is_missing_or_infinite_is_null_and_dates_are_days(self):
        values = {
            "numbers": (np.float64(1.5), math.inf, 2),
            "dates": [pd.Timestamp("2020-01-02"), dt.date(2020, 1, 3), pd.NaT],
            "by symbol": pd.Series({"A": np.nan}),
        }
        assert json.loads(json.dumps(plain(values), allow_nan=False)) == {
            "numbers": [1.5, None, 2],
            "dates": ["2020-01-02", "2020-01-03", None],
            "by symbol": {"A": None},
        }

    def test_a_finding_keeps_its_code_and_a_kind_is_bare_text(self):
        assert plain(Finding.note("outside", "no prices")) == {
            "code": "outside",
            "severity": "note",
            "text": "no prices",
        }
        assert type(plain(EntryKind.TRADE)) is str

    def test_a_table_is_rows_in_which_whole_shares_have_no_point(self):
        columns = {
            "asset": pd.array(["A", None, "C"], dtype="string"),
            "shares": [2.0, np.nan, 0.5],
            "value": [20.0, math.inf, 5.0],
            "date": pd.to_datetime(["2020-01-02", None, "2020-01-03"]),
        }
        assert json.dumps([list(row.values()) for row in plain(pd.DataFrame(columns))]) == (
            '[["A", 2, 20.0, "2020-01-02"], [null, null, null, null], ["C", 0.5, 5.0, "2020-01-03"]]'
        )
