"""Fills, the book that the journal keeps from them, and the report on it."""

import json
import sqlite3
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import backtest
import reports
from backtest.live.accounts.fills import record_fills
from backtest.live.accounts.performance import record_of_account
from backtest.live.journal.schedule import Journal
from backtest.live.scheduler.runner import Runner
from tests.backtest.live.studies import codes, csv, flat, new_york_prices, orders_of, utc, with_actions, write_study
from tests.backtest.panels import cut

FIRST, DUE = "2020-02-03", "2020-03-02"
HALVES = {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}
HEAD = "date,symbol,shares,price,fees"
FILLED = (HEAD, "2020-02-04,A,30,10.1,1", "2020-02-04,A,30,10.1,1", "2020-02-04,B,50,19.9,0")


@pytest.fixture
def study(here, feed):
    """Its first signal has ordered 100 A and 50 B."""
    feed.dataset = flat(A=10, B=20)
    study = write_study(here, HALVES)
    backtest.signal(study, FIRST, csv("held.csv", "symbol,shares", "CASH,2000"))
    return study


def held(signal):
    return signal.positions.set_index("asset")["shares"].to_dict() | {"CASH": round(signal.estimates["cash"], 2)}


@pytest.mark.parametrize("keys", [{"use": "min_tracking_error"}, {"use": "tax_aware", "risk_aversion": 20}])
def test_a_year_of_signals_fed_back_as_fills_ends_with_the_backtests_shares_and_lots(here, feed, keys):
    closes = new_york_prices("2020-11-02", "2021-12-31", seed=5, assets=6)[0]
    paid = [(day, symbol, 0.4) for day in closes.index[50::60] for symbol in ("S0", "S1", "S4")]
    splits = [("2021-05-12", "S1", 1.5), ("2021-09-01", "S2", 4), (closes.index[170], "S0", 1 / 7)]
    whole = feed.dataset = with_actions(closes, splits, paid)
    study = write_study(
        here,
        keys,
        schedule={"start": "2021-01-01", "lag": 0},
        account={"cash": 500_000, "whole_shares": True, "dividends": "cash", "withholding": 0.15},
        costs={"bps": 5},
        tax={"short_term": 0.4, "long_term": 0.2, "outside_gains": 20_000},
        live={"calendar": "XNYS", "holdings": "held.csv", "review_jump": 1},
    )
    result = backtest.run(study)
    csv("held.csv", "symbol,shares", "CASH,500000")
    for date in result.targets["date"].unique():
        feed.dataset = cut(whole, date)
        assert Runner(study).run(utc(f"{date:%Y-%m-%d} 22:00")).status == 0
        signal = json.loads(Journal.of(study).latest_issued()["signal"])
        assert signal["status"] == "ready", signal["review"]
        rows = [f"{signal['date']},{o['asset']},{o['shares']},{o['price']!r},{o['cost']!r}" for o in signal["orders"]]
        if rows:
            assert (record_fills(study, csv("fills.csv", HEAD, *rows)).orders["unfilled"] == 0).all()
    feed.dataset = whole
    last = backtest.signal(study, "2021-12-31")
    lots, expected = last.holdings_after.iloc[:-1], result.table("lots")
    assert len(result.table("realised")) > 10
    assert (result.table("realised")["disallowed"].sum() > 0) == (keys["use"] != "tax_aware")
    assert list(zip(lots["symbol"], lots["acquired"], strict=True)) == [
        (row.asset, f"{row.acquired:%Y-%m-%d}") for row in expected.itertuples()
    ]
    assert lots[["shares", "cost"]].to_numpy() == pytest.approx(expected[["shares", "basis"]].to_numpy(), rel=1e-9)
    assert last.estimates["value"] == pytest.approx(result.values["rule"].iloc[-1], rel=1e-10)
    # A backtest's first value is from before the first fill's costs, and an account's from after them.
    values = record_of_account(study, None).values[1:]
    assert values["account"].to_numpy() == pytest.approx(result.values["rule"].to_numpy()[1:], rel=1e-10)
    growth = (1 + backtest.book(study).daily["return"]).prod()
    assert growth - 1 == pytest.approx(result.summary.loc["rule", "total_return"], rel=1e-10)
    assert values["rule (model)"].to_numpy() == pytest.approx(values["account"].to_numpy(), rel=1e-10)


def test_partial_fills_are_recorded_once_with_their_slippage(study, command):
    csv("fills.csv", *FILLED)
    first, again = (json.loads(command("fills", study, "fills.csv", "--json")[1]) for _ in range(2))
    assert [(each["recorded"], each["repeated"]) for each in (first, again)] == [(3, 0), (0, 3)]
    table = pd.DataFrame(again["orders"]).set_index("asset")[["filled", "unfilled", "slippage_bps", "slippage"]]
    assert table.loc["A"].tolist() + table.loc["B"].tolist() == pytest.approx([60, 40, 100, 6, 50, 0, -50, -5])
    signal = backtest.signal(study, DUE)
    assert (signal.account, signal.status, held(signal)) == ("holdings", "ready", {"A": 60, "B": 50, "CASH": 397})
    # The broker's export has the same fills, with ids, and one more just like them.
    rows = [f"X1,02/04/2020,Buy,{rest}" for rest in ("A,30,10.1,a", "A,30,10.1,b", "A,30,10.1,c", "B,50,19.9,d")]
    csv("broker.csv", "Account,Date,Action,Symbol,Quantity,Price,Trade ID", *rows, "X1,02/14/2020,Deposit,,100,,e")
    assert "Recorded 1 fill and 1 cash flow; 3 rows had been" in command("fills", study, "broker.csv")[1]
    assert held(backtest.signal(study, DUE)) == {"A": 90, "B": 50, "CASH": 194}


def test_a_new_export_that_differs_holds_the_signal_until_it_is_accepted(study, command):
    record_fills(study, csv("fills.csv", *FILLED))
    agrees = backtest.signal(study, "2020-02-10", csv("new.csv", "symbol,shares", "A,60", "B,50", "CASH,398"))
    assert (agrees.status, held(backtest.signal(study, "2020-02-11"))["CASH"]) == ("not_due", 398)
    signal = backtest.signal(study, DUE, csv("new.csv", "symbol,shares", "A,70", "B,50", "CASH,298"))
    assert (signal.status, len(signal.orders)) == ("held", 0)
    assert "A 70, not 60; cash 298.00, not 398.00" in signal.review[0]
    assert command("release", study, "--by", "desk", "--reason", "bought by phone")[0] == 0
    for holdings in (None, "new.csv"):
        signal = backtest.signal(study, DUE, holdings)
        assert (signal.status, held(signal)) == ("ready", {"A": 70, "B": 50, "CASH": 298})


@pytest.mark.parametrize("date", ["2020-02-04", "2020-02-03"])
def test_a_dated_export_is_compared_with_the_book_of_its_date(study, date):
    record_fills(study, csv("fills.csv", *FILLED))
    signal = backtest.signal(study, DUE, csv("old.csv", "symbol,shares,as_of", f"CASH,2000,{date}"))
    assert (signal.status, held(signal)) == ("ready", {"A": 60, "B": 50, "CASH": 397})


def test_orders_or_a_withdrawal_that_were_never_recorded_hold_the_next_signal(study):
    record_fills(study, csv("fills.csv", *FILLED))
    assert orders_of(backtest.signal(study, "2020-02-10", deposit=-797)) == [("B", -20)]
    assert "no_fills" in codes(backtest.signal(study, "2020-02-12", force=True), "hold")
    record_fills(study, csv("fills.csv", HEAD, "2020-02-11,B,-20,20,0"))
    assert codes(backtest.signal(study, "2020-02-12", force=True), "hold") == ["unrecorded_deposit"]
    record_fills(study, csv("fills.csv", HEAD, "2020-02-12,CASH,-797,,"))
    signal = backtest.signal(study, "2020-02-12", force=True)
    assert (signal.review, held(signal)) == ((), {"A": 60, "B": 30, "CASH": 0})


def test_a_spin_off_adds_no_shares_and_holds_the_signal_until_holdings_are_given(study, feed):
    feed.dataset = with_actions(feed.dataset.prices, dividends=[("2020-02-20", "A", 3)])
    record_fills(study, csv("fills.csv", *FILLED))
    signal = backtest.signal(study, DUE)
    assert held(signal) == {"A": 60, "B": 50, "CASH": 397}
    assert codes(signal, "hold") == ["unknown_spin_off"]
    assert (
        backtest.signal(study, DUE, csv("new.csv", "symbol,shares", "A,60", "B,50", "NEW,6", "CASH,397")).status
        == "ready"
    )
    assert (backtest.signal(study, DUE).status, backtest.signal(study, DUE).outside) == ("ready", {"NEW": 6})


def test_a_spin_off_is_no_loss_for_tax_or_in_the_report(here, feed):
    closes = flat(A=10, B=20).prices
    closes.loc["2020-02-20":, "A"] = 7
    feed.dataset = with_actions(closes, dividends=[("2020-02-20", "A", 3)])
    study = write_study(here, HALVES, tax={"short_term": 0.4, "long_term": 0.2})
    record_fills(study, csv("fills.csv", HEAD, "2020-02-03,CASH,1000,,", "2020-02-04,A,100,10,"))
    assert backtest.signal(study, DUE).lots["gain"].tolist() == pytest.approx([0])
    growth = reports.tables(record_of_account(study, None))["growth"]["account"]
    assert growth.iloc[-1] == pytest.approx(growth.iloc[0])


def test_the_unnamed_account_takes_the_fills_of_one_named_account_and_no_other(study, command):
    for name, status in [("X1", 0), ("X2", 2), ("X1", 0)]:
        assert command("fills", study, csv("fills.csv", "account," + HEAD, f"{name},2020-02-04,A,1,10,0"))[0] == status


def test_a_signals_own_files_serve_as_fills_and_holdings(here, feed):
    feed.dataset = flat(A=10, B=20)
    study = write_study(here, HALVES, data={"aliases": {"A.N": "A"}}, costs={"minimum": 1})
    backtest.signal(study, FIRST, csv("held.csv", "symbol,shares", "A.N,10", "CASH,1902")).save("out")
    record_fills(study, Path("out/orders.csv"))
    for holdings in (None, "out/holdings-after.csv"):
        signal = backtest.signal(study, DUE, holdings)
        assert (signal.review, held(signal)) == ((), {"A": 100, "B": 50, "CASH": 0})


def test_a_fill_and_a_split_inside_one_resampled_bar_keep_their_order(here, feed):
    feed.dataset = with_actions(flat(A=10, B=20).prices, splits=[("2020-02-12", "A", 2)])
    study = write_study(here, HALVES, data={"frequency": "weekly"}, schedule={"window": 2})
    rows = "2020-02-10,CASH,1000,,", "2020-02-11,A,10,10,", "2020-02-13,A,7,5,"
    record_fills(study, csv("fills.csv", HEAD, *rows))
    assert held(backtest.signal(study, "2020-02-28")) == {"A": 27, "B": 0, "CASH": 865}
    assert record_of_account(study, None).values["account"].tolist() == pytest.approx([1000] * 4)


def test_foreign_prices_stay_local_in_the_block_and_the_fills(here, feed):
    dataset = flat(A=10, B=500)
    feed.dataset = replace(dataset, fx=pd.DataFrame({"GBPUSD": 2.0}, dataset.prices.index))
    study = write_study(here, HALVES, data={"currency": "USD", "currencies": {"B": "GBp", "*": "USD"}})
    block = backtest.signal(study, FIRST, csv("all.csv", "account,symbol,shares", "x,CASH,2000", "y,CASH,4000")).block
    assert block.set_index("asset").loc["B", ["shares", "price", "currency", "value"]].tolist() == [
        300,
        500,
        "GBp",
        3000,
    ]
    done = record_fills(study, csv("fills.csv", "account," + HEAD, "x,2020-02-04,B,100,505,1"))
    assert done.orders.set_index("asset").loc["B", ["currency", "slippage"]].tolist() == ["GBp", pytest.approx(10)]
    assert held(backtest.signal(study, DUE, account="x"))["CASH"] == 989


def test_the_report_takes_deposits_for_no_gain(here, feed, command):
    feed.dataset = flat(A=10, B=20)
    feed.dataset.prices.loc["2020-02-20":, "A"] = 11
    study = write_study(here, HALVES)
    assert "backtest fills" in command("report", study)[2]
    record_fills(
        study, csv("fills.csv", HEAD, "2020-02-03,CASH,1000,,", "2020-02-04,A,100,10,", "2020-02-25,CASH,900,,")
    )
    record = record_of_account(study, None)
    assert record.values["account"].iloc[[0, -1]].tolist() == [1000, 2000]
    growth = reports.tables(record)["growth"]
    assert (growth.iloc[-1] / growth.iloc[0])[["account", "rule (model)"]].tolist() == pytest.approx([1.1, 1.05])
    assert command("report", study)[0] == 0
    assert (here / "study-report.html").is_file()


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ((HEAD, "2020-03-09,A,1,10,0"), "still to come"),
        (("account," + HEAD, "x,2020-02-04,A,1,10,0", "y,2020-02-04,A,1,10,0"), "--opening"),
        ((HEAD, "2020-02-04,A,1,10,0", "2020-02-04,B,1,,0"), "lacks its shares or its price"),
    ],
)
def test_bad_fills_record_nothing(study, command, at, lines, message):
    at("2020-03-02 22:00")
    status, _, errors = command("fills", study, csv("fills.csv", *lines))
    assert (status, message in errors) == (2, True)
    assert [(each.has_book, each.last_fill) for each in Journal.of(study).accounts().values()] == [(False, 0)]


DYING = """
import os, sqlite3, sys
from pathlib import Path
from backtest.live.accounts.fills import record_fills
connect, seen = sqlite3.connect, []
def trace(statement):
    seen.extend([statement] * statement.startswith("INSERT INTO fills"))
    if len(seen) == 3:
        os._exit(9)
def traced(*arguments, **keys):
    database = connect(*arguments, **keys)
    database.set_trace_callback(trace)
    return database
sqlite3.connect = traced
record_fills(Path(sys.argv[1]), Path("fills.csv"))
"""


def test_no_kill_or_race_records_a_fill_twice(study):
    csv("fills.csv", *FILLED)
    assert subprocess.run([sys.executable, "-c", DYING, study], check=False).returncode == 9
    with ThreadPoolExecutor(4) as pool:
        counts = pool.map(lambda _: len(record_fills(study, Path("fills.csv")).new), range(4))
    assert sorted(counts) == [0, 0, 0, 3]
    backtest.signal(study, FIRST, "held.csv")
    with closing(sqlite3.connect(Journal.of(study).path)) as database:
        tables = ("fills", "statements", "trade_lists")
        assert [database.execute(f"SELECT count(*) FROM {name}").fetchone()[0] for name in tables] == [3, 1, 1]


@pytest.mark.parametrize("kept", [0, 0.5, 0.999], ids=["empty", "half", "last page"])
def test_a_journal_that_is_cut_short_gives_no_orders_of_another_account(study, here, command, kept):
    record_fills(study, csv("fills.csv", *FILLED))
    assert backtest.signal(study, DUE).account_source == "journal"
    path = Journal.of(study).path
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert command("signal", study, "--as-of", DUE, "--out", "out")[:2] == (2, "")
    assert not (here / "out").exists()

    # Holdings that are given by hand say themselves what is held.
    signal = backtest.signal(study, DUE, "held.csv")
    assert (signal.status, signal.account_source, codes(signal)) == ("ready", "export", ["journal_unreadable"])


def test_a_damaged_journal_is_not_replaced_by_the_standing_holdings(study, here, command, at):
    write_study(here, HALVES, live={"holdings": "held.csv"})
    Journal.of(study).path.write_text("not a database, though long enough to be taken for one", encoding="utf-8")
    at("2020-03-03 22:00")
    assert command("signal", study, "--force")[:2] == (2, "")


def test_an_account_without_fills_stays_among_the_others(study):
    backtest.signal(study, "2020-02-05", csv("trial.csv", "account,symbol,shares", "trial,CASH,900"), force=True)
    rows = "filled,CASH,2000", "idle,CASH,4000", "even,A,20", "even,B,10"
    backtest.signal(study, FIRST, csv("all.csv", "account,symbol,shares", *rows))
    record_fills(study, csv("fills.csv", *FILLED), "filled")
    accounts = backtest.signal(study, DUE).accounts
    assert {name: each.status for name, each in accounts.items()} == {
        "filled": "ready",
        "idle": "held",
        "even": "ready",
    }
    assert codes(accounts["idle"], "hold") == ["no_fills"]
    record_fills(study, csv("fills.csv", *FILLED), "idle")
    assert held(backtest.signal(study, DUE, account="idle")) == {"A": 60, "B": 50, "CASH": 2397}


def test_a_later_signal_does_not_change_which_lots_were_sold(here, feed):
    feed.dataset = flat(A=10, B=20)
    study = write_study(here, HALVES, tax={"short_term": 0.4, "long_term": 0.2, "lots": "fifo"})
    lots = "A,50,2018-01-05,100", "A,50,2018-06-05,200", "A,100,2018-09-05,900"
    backtest.signal(study, FIRST, csv("held.csv", "symbol,shares,acquired,cost", *lots))
    record_fills(study, csv("fills.csv", HEAD, "2020-02-04,A,-50,10,0"))
    for _ in range(2):
        rest = backtest.signal(study, "2020-02-04", force=True).lots
        assert rest[["shares", "basis"]].to_numpy().tolist() == [[50, 200]]


def test_fills_open_no_book_from_another_clients_holdings(study):
    backtest.signal(study, FIRST, csv("other.csv", "symbol,shares", "A,900"))
    with pytest.raises(backtest.StudyError, match="--opening"):
        record_fills(study, csv("fills.csv", *FILLED))
    backtest.signal(study, FIRST, "held.csv")
    record_fills(study, Path("fills.csv"))
    assert held(backtest.signal(study, DUE)) == {"A": 60, "B": 50, "CASH": 397}


def test_what_may_be_traded_twice_is_noted(study):
    record_fills(study, csv("fills.csv", *FILLED))
    assert "later_fills" in codes(backtest.signal(study, FIRST))
    again = record_fills(study, csv("fills.csv", HEAD, "2020-02-04,A,60,10.1,2"))
    assert "overfilled" in [note.code for note in again.findings]


def test_a_split_since_the_last_resampled_bar_holds_the_orders(here, feed):
    feed.dataset = with_actions(flat(A=10, B=20).prices, splits=[("2020-02-11", "A", 4)])
    study = write_study(here, HALVES, data={"frequency": "weekly"}, schedule={"window": 2})
    for date, objections in [("2020-02-12", 1), ("2020-02-14", 0)]:
        signal = backtest.signal(study, date, {"A": 400, "B": 10}, force=True)
        assert codes(signal, "hold").count("action_since_bar") == objections


@pytest.mark.parametrize(("cash", "status"), [(397 + 30, "ready"), (397 + 60, "held")])
def test_a_dividend_that_is_paid_after_one_export_is_no_difference_in_the_next(study, feed, cash, status):
    feed.dataset = with_actions(feed.dataset.prices, dividends=[("2020-02-10", "A", 0.5)])
    record_fills(study, csv("fills.csv", *FILLED))
    assert not backtest.signal(study, "2020-02-12", csv("new.csv", "symbol,shares", "A,60", "B,50", "CASH,397")).review
    assert backtest.signal(study, DUE, csv("new.csv", "symbol,shares", "A,60", "B,50", f"CASH,{cash}")).status == status
