"""How dividends, transfers, lots, currencies and flows reach the book, against figures worked by hand."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.live.accounts import corrections
from backtest.live.journal.schedule import Journal
from data_store import Dataset
from tests.backtest.live.studies import codes, csv, orders_of, with_actions, write_study
from tests.backtest.panels import table

STUDY = "study.toml"
HALVES = {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}
TAX = {"short_term": 0.4, "long_term": 0.2, "outside_gains": "unlimited"}
HEAD = "date,type,symbol,shares,price,amount"
BOUGHT = ("2020-02-03,Deposit,,,,100000", "2020-02-03,Buy,A,1000,50,-50000", "2020-02-03,Buy,B,2500,20,-50000")
LOTS = ("symbol,shares,acquired,cost,as_of", "A,100,2015-03-02,1000,2020-02-03", "A,100,2019-03-01,8000,2020-02-03")


def closes(days=140):
    return table(A=[50.0] * days, B=[20.0] * days, INDEX=[1.0] * days)


@pytest.fixture(autouse=True)
def study(here, feed):
    """A costs 50 and B costs 20. A goes ex a dividend of 0.87 on 10 February."""
    feed.dataset = with_actions(closes(), dividends=[("2020-02-10", "A", 0.87)])
    write_study(here, HALVES)
    return lambda **sections: write_study(here, HALVES, **sections)


def record(*rows, head=HEAD, **keys):
    return backtest.record_fills(STUDY, csv("fills.csv", head, *rows), **keys)


def export(date, cash, *rows):
    rows = rows or ("A,1000", "B,2500")
    file = csv("export.csv", "symbol,shares,as_of", *(f"{row},{date}" for row in (*rows, f"CASH,{cash}")))
    return backtest.signal(STUDY, date, file)


def money(date=None):
    book = backtest.book(STUDY, as_of=date)
    return round(book.cash, 6), round(book.receivable, 6)


def total_return():
    return (1 + backtest.book(STUDY).daily["return"]).prod() - 1


def test_a_dividend_is_receivable_for_its_days_and_orders_never_spend_it(study):
    study(live={"dividend_days": 30})
    record(*BOUGHT)
    assert [money(date) for date in ("2020-02-07", "2020-03-10", "2020-03-11")] == [(0, 0), (0, 870), (870, 0)]
    signal = backtest.signal(STUDY, "2020-03-02")
    assert (signal.estimates["value"], signal.estimates["cash"], len(signal.orders)) == (pytest.approx(100_870), 0, 0)


@pytest.mark.parametrize("days", [0, 30])
def test_a_dividend_that_is_paid_after_an_export_is_not_lost(study, days):
    study(live={"dividend_days": days})
    record(*BOUGHT)
    assert not export("2020-02-28", 0).review
    assert money("2020-02-28") == (0, 870)
    record("2020-03-10,Sell,A,1000,50,50000", "2020-03-10,Sell,B,2500,20,50000", "2020-03-10,Withdrawal,,,,-100870")
    assert money("2020-03-10") == money() == (0, 0)
    assert total_return() == pytest.approx(0.0087)


@pytest.mark.parametrize("days", [0, 10, 30])
@pytest.mark.parametrize("paid", [[("Dividend", 870)], [("Dividend", 871), ("Withholding tax", -130.65)]])
def test_a_historys_dividend_takes_the_place_of_the_datas(study, days, paid):
    study(live={"dividend_days": days}, account={"dividends": "cash", "withholding": 0.15})
    record(*BOUGHT, *(f"2020-03-02,{kind},A,,,{amount}" for kind, amount in paid))
    received = round(sum(amount for _, amount in paid), 6)
    assert money("2020-03-02") == money() == (received, 0)
    assert total_return() == pytest.approx(received / 100_000)


@pytest.mark.parametrize("days", [0, 30])
def test_two_dividends_that_are_paid_on_one_day_are_each_booked_once(study, feed, days):
    study(live={"dividend_days": days})
    feed.dataset = with_actions(closes(), dividends=[("2020-02-10", "A", 0.87), ("2020-02-12", "A", 0.2)])
    record(*BOUGHT, "2020-03-02,Dividend,A,,,870", "2020-03-02,Dividend,A,,,200")
    assert money("2020-03-02") == money() == (1070, 0)


@pytest.mark.parametrize("is_recorded_first", [True, False])
@pytest.mark.parametrize("shown", [739.5, 0])
def test_a_dividend_that_is_paid_on_the_day_of_an_export_is_booked_once(study, is_recorded_first, shown):
    study(live={"dividend_days": 30}, account={"dividends": "cash", "withholding": 0.15})
    paid = "2020-02-28,Dividend,A,,,870", "2020-02-28,Withholding tax,A,,,-130.5"
    record(*BOUGHT)
    if is_recorded_first:
        record(*paid)
    assert not export("2020-02-28", shown).review
    record(*paid)
    assert money("2020-02-28") == money() == (739.5, 0)


def test_a_history_that_comes_after_an_export_books_nothing_twice():
    record(*BOUGHT)
    assert not export("2020-03-16", 862).review
    record("2020-03-02,Dividend,A,,,870", "2020-03-05,Interest,,,,2", "2020-03-06,Fee,,,,-10")
    assert (money("2020-03-05"), money()) == ((872, 0), (862, 0))


def test_an_export_tells_which_of_several_dividends_are_unpaid(feed):
    feed.dataset = with_actions(closes(), dividends=[("2020-02-10", "A", 0.87), ("2020-02-14", "B", 0.1)])
    record(*BOUGHT)
    assert not export("2020-02-28", 250).review
    record("2020-03-10,Dividend,A,,,870")
    assert (money("2020-02-28"), money("2020-03-10"), money()) == ((250, 870), (1120, 0), (1120, 0))


def test_a_dividend_that_monthly_data_dates_after_its_payment_is_booked_once(study, feed):
    month_ends = closes().loc[pd.to_datetime(["2020-01-31", "2020-02-28", "2020-03-31", "2020-04-30"])]
    feed.dataset = with_actions(month_ends, dividends=[("2020-03-31", "A", 0.87)])
    study(schedule={"window": 0})
    record(*BOUGHT, "2020-03-20,Dividend,A,,,870")
    assert money() == (870, 0)


def test_a_fill_that_is_recorded_after_an_export_of_its_day_is_not_counted_twice(command):
    record(*BOUGHT)
    assert export("2020-02-05", 5000, "A,900", "B,2500").status == "held"
    command("release", STUDY, "--by", "desk", "--reason", "sold by phone")
    record("2020-02-05,Sell,A,100,50,5000")
    book = backtest.book(STUDY, as_of="2020-02-07")
    assert (book.shares["A"], book.cash, book.realised["shares"].tolist()) == (900, 5000, [100])


def test_files_in_any_order_give_one_book():
    record("2020-03-02,Deposit,,,,500", "2020-03-03,Sell,A,10,50,500")
    record(*BOUGHT)
    assert (backtest.book(STUDY).shares.to_dict(), money()) == ({"A": 990, "B": 2500}, (1870, 0))


def test_a_brokers_cancellation_undoes_a_trade_of_an_earlier_file():
    record(*BOUGHT, "2020-02-04,Sell,B,100,20,2000")
    record("2020-02-05,Cancel Sell,B,100,20,-2000")
    book = backtest.book(STUDY)
    assert (book.shares["B"], len(book.realised), money()) == (2500, 0, (870, 0))


def test_a_days_costs_fall_on_all_the_money_that_was_there_to_trade(feed):
    prices = closes()
    prices["A"] = 99.0
    feed.dataset = Dataset(prices)
    record("2020-02-03,Deposit,,,,1000", "2020-02-10,Deposit,,,,50000", "2020-02-10,Buy,A,500,100,-50000")
    assert total_return() == pytest.approx(-500 / 51_000)


def test_an_account_that_is_emptied_and_refilled_keeps_its_record(feed, command):
    prices = closes()
    prices.loc["2020-02-10":, "A"] = 55
    prices.loc["2020-04-10":, "A"] = 60.5
    feed.dataset = Dataset(prices)
    record("2020-02-03,Deposit,,,,5000", "2020-02-03,Buy,A,100,50,-5000", "2020-02-20,Sell,A,100,55,5500")
    record("2020-02-21,Withdrawal,,,,-5500", "2020-04-01,Deposit,,,,550", "2020-04-01,Buy,A,10,55,-550")
    assert total_return() == pytest.approx(0.21)
    assert command("report", STUDY)[0] == 0


def test_what_rounding_leaves_in_an_emptied_account_makes_no_return():
    flows = ["03,Deposit,,,,1000.1", "04,Deposit,,,,2000.2", "05,Withdrawal,,,,-1000.1", "06,Withdrawal,,,,-2000.2"]
    record(*(f"2020-02-{row}" for row in (*flows, "12,Deposit,,,,41424.81")))
    assert total_return() == pytest.approx(0, abs=1e-12)


def test_shares_that_are_transferred_are_no_gain_and_bring_their_lots():
    head = f"{HEAD},acquired,cost"
    rows = ["2020-03-02,Deposit,,,,10000,,", "2020-03-10,Transfer in,A,200,,,2015-03-02,3000"]
    record(*rows, "2020-04-01,Transfer out,A,50,,,,", head=head)
    book = backtest.book(STUDY)
    assert (total_return(), book.value, len(book.realised)) == (0, 17_500, 0)
    assert book.lots[["acquired", "shares", "basis"]].to_numpy().tolist() == [[pd.Timestamp("2015-03-02"), 150, 2250]]


def test_shares_that_only_an_accepted_export_shows_are_no_gain(command):
    record("2020-03-02,Deposit,,,,10000")
    export("2020-03-10", 10_000, "A,200")
    command("release", STUDY, "--by", "desk", "--reason", "transferred in")
    assert (total_return(), backtest.book(STUDY).value) == (0, 20_000)


@pytest.mark.parametrize(
    ("column", "shown", "keys", "gain"),
    [
        ("gain", "", {}, 4000),
        ("gain", "4000", {}, 4000),
        ("gain", "-3000", {}, -3000),
        ("cost basis", "8000", {}, -3000),
        ("acquired", "2019-03-01", {}, -3000),
        ("gain", "", {"broker_lots": "highest_cost"}, -3000),
        ("gain", "4000", {"broker_lots": "highest_cost"}, 4000),
    ],
)
def test_a_sale_takes_the_lot_that_its_row_shows_or_else_the_brokers(study, column, shown, keys, gain):
    study(tax=TAX | keys)
    record(f"2020-02-05,A,-100,50,{shown}", head=f"date,symbol,shares,price,{column}", opening=csv("lots.csv", *LOTS))
    assert backtest.book(STUDY).realised["gain"].tolist() == [gain]
    assert backtest.signal(STUDY, "2020-03-02", deposit=-6000).lots["basis"].sum() <= 9000 - (5000 - gain)


def test_a_sale_whose_lot_the_book_lacks_is_a_warning(study):
    study(tax=TAX)
    record("2020-02-05,A,-100,50,17", head="date,symbol,shares,price,gain", opening=csv("lots.csv", *LOTS))
    assert "lot_not_found" in codes(backtest.signal(STUDY, "2020-03-02"))


def test_named_lots_cover_only_the_shares_that_were_ordered(study):
    study(tax=TAX)
    named = backtest.signal(STUDY, "2020-02-03", csv("lots.csv", *LOTS, "CASH,5000,,,2020-02-03")).lots
    assert named[["shares", "basis"]].to_numpy().tolist() == [[50, 4000]]
    record("2020-02-04,Sell,A,30,50,1500", "2020-02-06,Sell,A,60,50,3000")
    assert backtest.book(STUDY).realised[["shares", "basis"]].to_numpy().tolist() == [[30, 2400], [20, 1600], [40, 400]]


def test_a_named_lot_is_sold_though_it_has_washed_a_loss_since(study):
    study(tax=TAX | {"lots": "highest_cost"})
    lots = "A,100,2015-03-02,1000", "A,20,2019-03-01,1600", "A,40,2020-01-27,2400", "CASH,0,,"
    named = backtest.signal(STUDY, "2020-02-03", csv("held.csv", "symbol,shares,acquired,cost", *lots)).lots
    assert named["shares"].tolist() == [20, 40, 20]
    record("2020-02-04,Sell,A,20,50,1000", "2020-02-05,Sell,A,60,50,3000")
    assert backtest.book(STUDY).lots[["shares", "basis"]].to_numpy().tolist() == [[80, 800]]


@pytest.mark.parametrize(
    "listed",
    [
        ["A,100,2020-02-06,6200.4", "A,100,2015-03-02,1000"],
        ["A,40,2020-02-06,3200", "A,60,2020-02-06,3000", "A,100,2015-03-02,1234"],
    ],
)
def test_an_export_that_confirms_a_purchase_keeps_the_days_that_a_wash_sale_added_to_it(study, listed):
    study(tax=TAX | {"broker_lots": "highest_cost"})
    lots = "A,100,2015-03-02,1000,2020-02-03", "A,40,2019-03-01,3200,2020-02-03", "CASH,3000,,,2020-02-03"
    opening = csv("opening.csv", LOTS[0], *lots)
    record("2020-02-04,Sell,A,40,50,2000", "2020-02-06,Buy,A,100,50,-5000", opening=[opening])
    file = csv("export.csv", LOTS[0], *(f"{row},2020-02-07" for row in (*listed, "CASH,0,,")))
    assert not backtest.signal(STUDY, "2020-02-07", file).review
    held_since = backtest.book(STUDY).lots["held_since"].astype(str).tolist()
    assert held_since == ["2015-03-02", "2019-03-03", "2020-02-06"]


@pytest.mark.parametrize(("times", "gain"), [(("", ""), 4000), (("09:31", "15:00"), 4000), (("15:00", "09:31"), 0)])
def test_a_days_trades_go_in_order_of_time_and_else_sales_first(study, times, gain):
    study(tax=TAX | {"broker_lots": "highest_cost"})
    rows = [f"2020-02-05 {time},A,{shares},50" for time, shares in zip(times, (-100, 100), strict=True)]
    record(*rows, head="date,symbol,shares,price", opening=csv("lots.csv", *LOTS[:2]))
    book = backtest.book(STUDY)
    assert (book.realised["gain"].sum(), book.lots["basis"].sum()) == (gain, 1000 + gain)


def test_shares_that_are_bought_and_sold_within_the_day_wash_nothing(study):
    study(tax=TAX)
    rows = ["2020-02-05 10:00,A,-100,50", "2020-02-05 11:00,A,100,50", "2020-02-05 12:00,A,-100,50"]
    record(*rows, head="date,symbol,shares,price", opening=csv("lots.csv", LOTS[0], LOTS[2]))
    assert backtest.book(STUDY).realised[["gain", "disallowed"]].sum().tolist() == [-3000, 0]


def test_the_sales_of_an_old_journal_are_booked_anew_with_a_warning_or_kept_as_they_were(study):
    study(tax=TAX)
    record("2020-02-04,Deposit,,,,1", opening=csv("lots.csv", *LOTS))
    with closing(sqlite3.connect(Journal.of(Path(STUDY)).path)) as database, database:
        as_format_2 = "'study.toml', 'account', '2020-02-05', 'A', -100, 50, 0, 4000, '', '', '2020-02-05T22:00:00Z'"
        database.execute(f"INSERT INTO fills VALUES (NULL, {as_format_2})")
    book = backtest.book(STUDY)
    assert (book.realised["gain"].sum(), "old_sales_rebooked" in codes(book)) == (4000, True)
    study(tax=TAX, live={"keep_old_lots": True})
    book = backtest.book(STUDY)
    assert (book.realised["gain"].sum(), "old_sales_rebooked" in codes(book)) == (-3000, False)


class TestCurrencies:
    """B is quoted in pence, at 20, and a pound is worth 2 dollars."""

    head = f"{HEAD},currency"

    @pytest.fixture(autouse=True)
    def in_dollars(self, study, feed):
        prices = closes()
        feed.dataset = Dataset(prices, fx=pd.DataFrame({"GBPUSD": 2.0, "USDSEK": 10.0}, prices.index))
        study(data={"currency": "USD", "currencies": {"B": "GBp", "*": "USD"}})
        record("2020-02-03,Deposit,,,,1000,USD", head=self.head)

    def test_a_deposit_in_another_currency_is_converted(self):
        record("2020-02-04,Deposit,,,,100000,SEK", head=self.head)
        assert money() == (11_000, 0)

    def test_a_signals_own_orders_read_back(self):
        signal = backtest.signal(STUDY, "2020-03-02")
        backtest.record_fills(STUDY, signal.save("out").with_name("orders.csv"))
        assert (orders_of(signal), money()) == ([("A", 10), ("B", 1250)], (0, 0))

    def test_one_with_no_rate_is_refused(self):
        with pytest.raises(backtest.StudyError, match="NOK"):
            record("2020-02-04,Deposit,,,,5,USD", "2020-02-04,Deposit,,,,100000,NOK", head=self.head)
        assert money() == (1000, 0)

    def test_a_study_with_no_currency_adds_up_no_two(self, study):
        study()
        with pytest.raises(backtest.StudyError, match="SEK"):
            record("2020-02-04,Deposit,,,,100000,SEK", head=self.head)

    @pytest.mark.parametrize("row", ["0.2,-200,GBP", "0.2,,", "0.2,-200,", "20,,", "20,,GBp", "20,-20000,GBp"])
    def test_a_price_in_pounds_or_in_pence_costs_the_same_dollars(self, row):
        record(f"2020-02-04,Buy,B,1000,{row}", head=self.head)
        assert (money(), codes(backtest.book(STUDY))) == ((600, 0), [])


def test_of_two_equal_dividends_a_payment_is_for_the_older_though_that_was_taken_for_paid(study, feed):
    feed.dataset = with_actions(closes(), dividends=[("2020-02-10", "A", 0.5), ("2020-02-14", "A", 0.5)])
    study(live={"dividend_days": 30})
    record(*BOUGHT, "2020-03-11,Dividend,A,,,500")
    book = backtest.book(STUDY, as_of="2020-03-11")
    assert (book.cash, book.receivable) == pytest.approx((500, 500))


class TestCheckpoints:
    """Three years of monthly trades, some at a loss, with quarterly dividends."""

    last = "2022-12-01"

    @pytest.fixture(autouse=True)
    def three_years(self, study, feed):
        prices = closes(770)
        prices[["A", "B"]] *= np.exp(np.random.default_rng(1).normal(0, 0.01, (770, 2)).cumsum(axis=0))
        feed.dataset = with_actions(prices, dividends=[(day, "A", 0.3) for day in prices.index[30::63]])
        study(tax=TAX, live={"dividend_days": 30})
        rows = ["2020-02-03,CASH,100000,"]
        for month, day in enumerate(prices.index[23:750:21]):
            rows += [f"{day:%F},{name},{-15 if month % 3 == 2 else 20},{prices.loc[day, name]}" for name in "AB"]
        record(*rows, head="date,symbol,shares,price")
        assert len(list(Path("signals/.books").iterdir())) == 1

    def signals(self):
        """With whatever is cached, and then from the entries alone."""
        cached = backtest.signal(STUDY, self.last, deposit=-60_000, dry_run=True).to_dict()
        for file in Path("signals/.books").iterdir():
            file.unlink()
        return cached, backtest.signal(STUDY, self.last, deposit=-60_000, dry_run=True).to_dict()

    def test_a_checkpoint_spares_reading_the_old_entries(self, monkeypatch):
        read = []
        history = Journal.history
        monkeypatch.setattr(
            Journal.__base__, "history", lambda *args, **keys: read.append(history(*args, **keys)) or read[-1]
        )
        cached, anew = self.signals()
        assert cached == anew
        assert [len(each.transactions) for each in read] == [pytest.approx(20, abs=4), 71]

    @pytest.mark.parametrize("change", ["void", "late fill", "cancellation", "dividend", "keys", "damage"])
    def test_it_is_not_used_once_anything_behind_it_has_changed(self, study, feed, change):
        before = backtest.signal(STUDY, self.last, deposit=-60_000, dry_run=True).to_dict()
        if change == "void":
            corrections.void(Path(STUDY), ["F2"], who="desk", why="a typo")
        elif change == "late fill":
            record("2020-06-01,Deposit,,,,700")
        elif change == "cancellation":
            record(f"2022-11-30,Cancel Buy,A,20,{backtest.book(STUDY).entries['price'][2]},")
        elif change == "dividend":
            feed.dataset = replace(feed.dataset, dividends=feed.dataset.dividends * 2)
        elif change == "keys":
            study(tax=TAX | {"broker_lots": "highest_cost"}, live={"dividend_days": 30})
        else:
            (file,) = Path("signals/.books").iterdir()
            file.write_bytes(file.read_bytes().replace(b"G@", b"GA", 1))
        cached, anew = self.signals()
        assert cached == anew
        assert (cached == before) == (change == "damage")
