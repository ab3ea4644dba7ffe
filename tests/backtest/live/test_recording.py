"""What recording a history says, and the edges of the book that it makes. A costs 50 and B costs 20."""

import datetime as dt
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest.live.accounts import corrections
from backtest.live.accounts.account_book import account_list
from backtest.live.accounts.performance import record_of_account
from data_store import Dataset
from data_store.core import tidy_declared
from tests.backtest.live.studies import codes, csv, with_actions, write_study
from tests.backtest.panels import actions, table, with_raw_closes

STUDY = Path("study.toml")
HALVES = {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}
HEAD = "date,type,symbol,shares,price,amount"
DEPOSIT = "2020-02-03,Deposit,,,,10000"
TAX = {"short_term": 0.4, "long_term": 0.2}
LOTS = "symbol,shares,acquired,cost"
SIGNED = {"who": "desk", "why": "checked"}


def closes():
    return table(A=[50.0] * 45, B=[20.0] * 45, INDEX=[1.0] * 45)


@pytest.fixture(autouse=True)
def study(here, feed):
    feed.dataset = Dataset(closes(), closes=closes())
    write_study(here, HALVES)
    return lambda **sections: write_study(here, HALVES, **sections)


def record(*rows, head=HEAD, **keys):
    return backtest.record_fills(STUDY, csv("fills.csv", head, *rows), **keys)


def said(recorded):
    return [finding.code for finding in recorded.findings]


def holdings(date, cash):
    return csv("holdings.csv", "symbol,shares,as_of", f"CASH,{cash},{date}")


def cash():
    return backtest.book(STUDY).cash


def test_a_plain_history_says_only_that_it_opens_the_book_and_answers_no_signal():
    assert said(record(DEPOSIT)) == ["book_opened"]
    assert said(record("2020-02-04,Buy,A,10,50,-500")) == ["no_signal"]
    assert said(record(DEPOSIT)) == []


@pytest.mark.parametrize(("accounts", "notes"), [(3, 3), (4, 1)])
def test_many_openings_are_one_note(accounts, notes):
    rows = [f"client{number},{DEPOSIT}" for number in range(accounts)]
    assert said(record(*rows, head=f"account,{HEAD}")) == ["book_opened"] * notes


@pytest.mark.parametrize(("date", "notes"), [("2020-02-04", ["rows_before_opening"]), ("2020-02-05", [])])
def test_rows_from_before_the_opening_are_noted_and_move_no_cash(date, notes):
    recorded = record(f"{date},Deposit,,,,100", opening=holdings("2020-02-05", 700))
    assert said(recorded) == [*notes, "book_opened"]
    assert cash() == (700 if notes else 800)


@pytest.mark.parametrize(("date", "notes"), [("2020-02-10", []), ("2020-02-11", ["rows_after_closing"])])
def test_rows_after_the_closing_are_a_warning(date, notes):
    record(DEPOSIT)
    corrections.close(STUDY, None, dt.date(2020, 2, 10), **SIGNED)
    assert said(record(f"{date},Interest,,,,5")) == notes


@pytest.mark.parametrize(("date", "expected"), [("2020-01-31", 10_700), ("2020-02-03", 10_700), ("2020-02-04", 10_000)])
def test_an_opening_replaces_an_empty_one_unless_it_is_later(date, expected):
    record(DEPOSIT)
    recorded = record("2020-02-05,Interest,,,,5", "2020-02-06,Fee,,,,-5", opening=holdings(date, 700))
    assert ("opening_unused" in said(recorded)) == (expected == 10_000)
    assert cash() == expected


def test_a_second_opening_of_the_same_date_is_not_used():
    record(DEPOSIT, opening=holdings("2020-01-31", 700))
    assert said(record(DEPOSIT, opening=holdings("2020-01-31", 900))) == ["opening_unused"]
    assert cash() == 10_700


def test_fills_that_fit_the_last_of_a_days_signals_open_the_book_from_its_holdings():
    for amount in (900, 2000):
        backtest.signal(STUDY, "2020-02-03", holdings("2020-02-03", amount))
    with pytest.raises(backtest.StudyError, match="--opening"):
        record("2020-02-04,Buy,A,21,50,-1050")
    assert said(record("2020-02-04,Buy,A,20,50,-1000")) == ["several_openings", "book_opened"]
    assert cash() == 1000


def test_a_void_row_that_comes_again_is_noted_and_counted_as_repeated():
    record(DEPOSIT, "2020-02-04,Fee,,,,-5")
    corrections.void(STUDY, ["F2"], **SIGNED)
    again = record(DEPOSIT, "2020-02-04,Fee,,,,-5")
    assert said(again) == ["rows_void"]
    assert again.repeated == 2


def test_rows_that_are_not_recorded_are_a_warning():
    head = f"account,{HEAD},id"
    first = record(f"ann,{DEPOSIT},x", "bob,2020-02-04,Fee,,,,-5,y", head=head)
    assert said(first) == ["book_opened", "not_recorded"]
    assert said(record("ann,2020-02-03,Deposit,,,,20000,x", head=head)) == ["not_recorded"]
    assert cash() == 10_000


def test_rows_are_recorded_unchecked_before_there_are_prices(study):
    study(data={"assets": ["A", "NOT_YET"]})
    recorded = record(DEPOSIT)
    assert "not_checked" in said(recorded)
    assert len(recorded.new) == 1


@pytest.mark.parametrize(("currency", "is_assumed"), [("USD", False), ("EUR", True)])
def test_a_study_with_no_currency_takes_that_of_its_first_rows_and_refuses_another(currency, is_assumed):
    head = f"{HEAD},currency"
    assert ("currency_assumed" in said(record(f"{DEPOSIT},{currency}", head=head))) == is_assumed
    assert said(record(f"2020-02-04,Deposit,,,,5,{currency}", head=head)) == []
    with pytest.raises(backtest.StudyError, match="SEK"):
        record("2020-02-05,Deposit,,,,5,SEK", head=head)


@pytest.fixture
def abroad(study, feed):
    """A dollar account. B is quoted in pence, and a pound costs 2."""
    feed.dataset = replace(feed.dataset, fx=pd.DataFrame({"GBPUSD": 2.0}, feed.dataset.prices.index))
    study(data={"currency": "USD", "currencies": {"B": "GBp", "*": "USD"}})


@pytest.mark.parametrize(("currency", "expected"), [("GBP", 20_000), ("USD", 10_000)])
def test_an_amount_in_another_currency_is_converted(abroad, currency, expected):
    recorded = record(f"{DEPOSIT},{currency}", head=f"{HEAD},currency")
    assert ("converted" in said(recorded)) == (currency != "USD")
    assert cash() == expected


def test_an_amount_that_has_no_rate_is_refused(abroad):
    with pytest.raises(backtest.StudyError, match="SEK"):
        record(f"{DEPOSIT},SEK", head=f"{HEAD},currency")


@pytest.mark.parametrize(
    ("price", "notes", "paid"), [(20, [], 400), (0.2, ["converted"], 400), (2, ["far_off_fill"], 40)]
)
def test_a_price_in_pounds_is_recognised_for_a_stock_in_pence(abroad, price, notes, paid):
    record(DEPOSIT)
    assert set(said(record(f"2020-02-04,Buy,B,1000,{price},"))) == {"no_signal", *notes}
    assert cash() == pytest.approx(10_000 - paid)


@pytest.mark.parametrize(
    ("date", "price", "is_far_off"),
    [
        ("2020-02-04", 40.1, False),
        ("2020-02-04", 39.9, True),
        ("2020-02-04", 59.9, False),
        ("2020-02-04", 60.1, True),
        ("2020-02-12", 50, False),  # It closes at 30 that day, and at 50 the day before.
        ("2020-02-13", 50, True),
        ("2020-02-20", 15, False),  # It splits 2 for 1 that day.
        ("2020-02-20", 30, True),
        ("2020-03-08", 30, True),  # The last close is five days old.
        ("2020-03-09", 30, False),
    ],
)
def test_a_fill_is_far_off_a_fifth_outside_its_days_close_and_the_one_before(feed, date, price, is_far_off):
    prices = closes()
    prices.loc["2020-02-12":, "A"] = 30
    feed.dataset = with_actions(prices, splits=[("2020-02-20", "A", 2)])
    assert ("far_off_fill" in said(record(DEPOSIT, f"{date},Buy,A,10,{price},"))) == is_far_off


def test_a_sales_slippage_is_a_cost_below_the_signals_price_and_its_withdrawal_must_be_recorded():
    backtest.signal(STUDY, "2020-02-03", csv("held.csv", "symbol,shares", "A,100", "B,250", "CASH,0"), deposit=-2000)
    recorded = record("2020-02-04,Sell,A,15,49,735")
    sale = recorded.orders.set_index("asset").loc["A", ["ordered", "unfilled", "slippage_bps", "slippage"]]
    assert sale.tolist() == pytest.approx([-20, -5, 200, 15])
    assert "unrecorded_deposit" in said(recorded)
    assert said(record("2020-02-05,Sell,A,5,50,250", "2020-02-05,Withdrawal,,,,-900")) == []
    assert said(record("2020-02-06,Sell,A,1,50,50")) == ["overfilled"]


def test_a_fill_under_the_brokers_spelling_of_an_ordered_symbol_gets_a_warning():
    backtest.signal(STUDY, "2020-02-03", csv("held.csv", "symbol,shares", "CASH,10000"))
    assert "symbol_mismatch" not in said(record("2020-02-04,Buy,OTHER,1,50,-50"))
    assert "symbol_mismatch" in said(record("2020-02-04,Buy,A US,100,50,-5000"))


def test_a_guard_that_guards_nothing_holds_the_orders(study):
    study(live={"review_turnover": 20})
    made = backtest.signal(STUDY, "2020-02-03", {"CASH": 1000})
    assert [finding.code for finding in made.findings if finding.severity == "hold"] == ["useless_guard"]


def test_a_fill_on_the_datas_first_day_is_checked():
    assert "far_off_fill" in said(record("2020-01-01,Deposit,,,,10000", "2020-01-01,Buy,A,10,5,-50"))


@pytest.mark.parametrize(("price", "is_far_off"), [(30, False), (50, False), (70, True)])
def test_a_fill_between_two_closes_is_judged_by_both(feed, price, is_far_off):
    prices = closes()
    prices.loc["2020-02-10":, "A"] = 30
    prices.loc["2020-02-06", "A"] = 70
    feed.dataset = with_actions(prices)
    assert ("far_off_fill" in said(record(DEPOSIT, f"2020-02-08,Buy,A,10,{price},"))) == is_far_off


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_far_off_fill_is_named_by_its_id_once_it_has_one(dry_run):
    recorded = record(DEPOSIT, "2020-02-04,Buy,A,10,5,-50", dry_run=dry_run)
    (doubt,) = (finding for finding in recorded.findings if finding.code == "far_off_fill")
    assert (recorded.new[1].id in doubt) != dry_run


def test_an_account_without_an_opening_is_named_in_the_refusal():
    with pytest.raises(backtest.StudyError, match="'ann'"):
        record("2020-02-04,Fee,,,,-5", account="ann")


def test_an_opening_that_cannot_be_read_records_nothing():
    with pytest.raises(ValueError, match="many"):
        record(DEPOSIT, account=None, opening=csv("opening.csv", "account,symbol,shares", "ann,A,many"))
    with pytest.raises(ValueError, match="many"):
        record(f"bob,{DEPOSIT}", head=f"account,{HEAD}", opening="opening.csv")


def test_a_fill_that_was_recorded_before_a_signal_of_its_day_does_not_answer_it():
    record(DEPOSIT, "2020-02-03,Buy,A,10,50,-500")
    backtest.signal(STUDY, "2020-02-03")
    orders = record("2020-02-03,Buy,A,30,50,-1500").orders.set_index("asset")
    assert orders.loc["A", ["ordered", "filled"]].tolist() == [90, 30]


def test_a_correction_needs_an_account_a_name_and_a_day_that_has_come(at):
    at("2020-02-10 12:00")
    with pytest.raises(backtest.StudyError, match="backtest fills"):
        corrections.close(STUDY, None, dt.date(2020, 2, 10), **SIGNED)
    record(DEPOSIT)
    with pytest.raises(backtest.StudyError, match="--by"):
        corrections.close(STUDY, None, dt.date(2020, 2, 10), who=" ", why="checked")
    with pytest.raises(backtest.StudyError, match="2020-02-13"):
        corrections.close(STUDY, None, dt.date(2020, 2, 13), **SIGNED)
    assert corrections.close(STUDY, None, dt.date(2020, 2, 10), **SIGNED).id == "C1"


def test_the_list_of_accounts_has_each_ones_last_signal():
    record(DEPOSIT)
    backtest.signal(STUDY, "2020-03-02")
    assert account_list(STUDY)[["cash", "last_signal"]].to_numpy().tolist() == [[10_000, dt.date(2020, 3, 2)]]


def test_a_book_has_figures_from_its_opening_day():
    record(DEPOSIT)
    assert backtest.book(STUDY, as_of="2020-02-03").daily["value"].to_dict() == {pd.Timestamp("2020-02-03"): 10_000}


def test_an_export_from_before_the_book_opens_stands_alone():
    record("2020-02-20,Deposit,,,,10000")
    made = backtest.signal(STUDY, "2020-02-03", holdings("2020-02-03", 2000), dry_run=True)
    assert made.estimates["value"] == 2000


def test_an_export_that_is_dated_after_the_signal_is_a_warning():
    assert "later_export" in codes(backtest.signal(STUDY, "2020-02-03", holdings("2020-02-05", 2000)))


def test_without_tax_a_lot_may_be_dated_after_the_signal():
    assert backtest.signal(STUDY, "2020-02-03", csv("held.csv", LOTS, "A,20,2020-02-20,900")).status == "ready"


def test_a_book_of_known_lots_has_no_doubts(study):
    study(tax=TAX)
    record(DEPOSIT, "2020-02-04,Buy,A,10,50,-500")
    assert not backtest.book(STUDY).findings
    assert "old_sales_rebooked" not in codes(backtest.signal(STUDY, "2020-03-02"))


def test_an_oversold_hold_offers_to_void_the_last_sale_and_no_purchase():
    record(DEPOSIT, "2020-02-04,Sell,A,5,50,250", "2020-02-05,Buy,A,0.5,50,-25")
    (hold,) = backtest.signal(STUDY, "2020-03-02").review
    assert " F2 " in hold


def test_fourteen_differences_are_cut_to_twelve_lines():
    record(DEPOSIT)
    others = [f"X{number:02}" for number in range(13)]
    export = csv("held.csv", "symbol,shares", *(f"{symbol},1" for symbol in others), "CASH,777")
    (hold,) = backtest.signal(STUDY, "2020-02-10", export).review
    assert [symbol for symbol in others if symbol in hold] == others[:11]


def test_a_merger_that_the_data_lacks_holds_the_orders_and_gives_its_row():
    record(DEPOSIT, "2020-02-04,Buy,A,10,50,-500", "2020-02-12,Merger,A,-10,,", "2020-02-12,Merger,B,1,,")
    made = backtest.signal(STUDY, "2020-03-02")
    assert codes(made, "hold") == ["action_not_in_data"]
    assert "2020-02-12,A,merger,B," in made.review[0]


def test_an_untimed_sale_takes_the_shares_held_though_the_file_lists_it_after_a_purchase(study):
    study(tax=TAX | {"broker_lots": "highest_cost"})
    record(DEPOSIT, "2020-02-04,Buy,A,10,45,-450", "2020-02-05,Buy,A,10,55,-550", "2020-02-05,Sell,A,10,50,500")
    assert backtest.book(STUDY).realised["gain"].tolist() == [50]


def test_a_days_two_purchases_are_one_lot_that_washes_a_loss(study):
    study(tax=TAX)
    bought_back = "2020-02-10,Buy,A,4,50,-200", "2020-02-10,Buy,A,6,50,-300"
    record(DEPOSIT, "2020-02-04,Buy,A,10,55,-550", "2020-02-05,Sell,A,10,50,500", *bought_back)
    assert backtest.book(STUDY).lots[["shares", "basis"]].to_numpy().tolist() == [[10, 550]]


def test_a_sale_takes_the_lot_of_the_date_that_it_shows_whatever_cost_it_gives(study):
    study(tax=TAX)
    opening = csv("opening.csv", LOTS, "A,10,2015-03-02,100", "A,10,2019-03-01,400", "CASH,0,,")
    record("2020-02-04,Sell,A,10,50,500,2019-03-01,300", head=f"{HEAD},acquired,cost", opening=opening)
    assert backtest.book(STUDY).lots["basis"].tolist() == [100]


def test_a_sale_on_the_day_of_its_signal_takes_the_named_lot(study):
    study(tax=TAX)
    backtest.signal(
        STUDY, "2020-02-03", csv("held.csv", LOTS, "A,10,2015-03-02,100", "A,10,2018-03-01,400", "CASH,0,,")
    )
    record("2020-02-03,Sell,A,10,50,500")
    assert backtest.book(STUDY).lots["basis"].tolist() == [100]


def test_shares_that_only_an_accepted_export_shows_get_a_lot(study, command):
    study(tax=TAX)
    record(DEPOSIT)
    backtest.signal(STUDY, "2020-02-10", csv("held.csv", "symbol,shares", "A,7", "CASH,10000"))
    assert command("release", STUDY, "--by", "desk", "--reason", "a gift")[0] == 0
    assert backtest.book(STUDY).lots[["shares", "basis"]].to_numpy().tolist() == [[7, 350]]


def test_a_dividend_that_the_data_lacks_is_income_of_its_day():
    record(DEPOSIT, "2020-02-04,Buy,A,10,50,-500", "2020-02-10,Dividend,A,,,12")
    assert backtest.book(STUDY).daily.loc["2020-02-10", ["settled", "value"]].tolist() == [12, 10_012]


def test_a_history_corrects_the_guess_of_which_dividend_an_export_lacked(feed):
    feed.dataset = with_actions(closes(), dividends=[("2020-02-10", "A", 0.87), ("2020-02-14", "B", 0.4)])
    record(DEPOSIT, "2020-02-03,Buy,A,100,50,-5000", "2020-02-03,Buy,B,250,20,-5000")
    # B has paid its 100 and there is 30 of interest, so the 57 that the export lacks fit no dividend.
    export = csv("held.csv", "symbol,shares", "A,100", "B,250", "CASH,130")
    assert not backtest.signal(STUDY, "2020-02-20", export).review
    record("2020-02-25,Dividend,A,,,87")
    book = backtest.book(STUDY)
    assert (book.cash, book.receivable) == pytest.approx((217, 0))


def test_an_opening_may_lack_a_recent_dividend_that_the_next_export_shows(feed):
    feed.dataset = with_actions(closes(), dividends=[("2020-01-28", "A", 0.87)])
    record("2020-02-04,Fee,,,,-1", opening=csv("opening.csv", "symbol,shares", "A,100", "CASH,1"))
    assert not backtest.signal(STUDY, "2020-02-20", csv("held.csv", "symbol,shares", "A,100", "CASH,87")).review


def test_a_delisted_holding_that_is_sold_on_its_last_day_is_not_paid_out_too(feed):
    prices = closes()
    prices.loc["2020-02-12":, "A"] = None
    feed.dataset = Dataset(prices, closes=prices, delistings=pd.Series({"A": pd.Timestamp("2020-02-11")}))
    record(DEPOSIT, "2020-02-04,Buy,A,10,50,-500", "2020-02-11,Sell,A,4,48,192")
    book = backtest.book(STUDY)
    assert (len(book.shares), book.cash) == (0, 9500 + 192 + 300)


def test_the_reports_model_starts_from_the_first_days_deposit():
    record("2020-02-10,Deposit,,,,10000", "2020-02-10,Fee,,,,-20")
    assert record_of_account(STUDY, None).values.iloc[0].tolist() == [9980, 10_000]


def test_a_model_that_trades_on_the_accounts_first_day_does_not_start_late(study):
    study(schedule={"lag": 0})
    record(DEPOSIT)
    assert "model_starts_late" not in [note.code for note in record_of_account(STUDY, None).notes]


def test_a_household_member_has_its_book_before_the_other_has_any(study):
    study(tax=TAX, live={"households": {"smith": ["ann", "bob"]}})
    record(DEPOSIT, "2020-02-04,Buy,A,10,55,-550", "2020-02-05,Sell,A,10,50,500", account="ann")
    assert backtest.book(STUDY, "ann").realised["gain"].tolist() == [-50]


def test_two_files_of_one_name_keep_the_names_of_the_accounts_in_them():
    files = [csv(f"from_{name}/positions.csv", "account,symbol,shares", f"{name},CASH,900") for name in ("ann", "bob")]
    assert list(backtest.signal(STUDY, "2020-02-03", files).accounts) == ["ann", "bob"]


@pytest.mark.parametrize(("row", "disallowed"), [("Transfer in,A,4,,", 0), ("Buy,A,4,50,-200", 120)])
def test_a_spouses_transfer_washes_no_loss(study, row, disallowed):
    study(tax=TAX)
    lots = csv("held.csv", LOTS, "A,20,2018-03-01,1600", "CASH,0,,")
    trades = csv("spouse.csv", f"account,{HEAD}", f"bob,2020-01-28,{row}")
    made = backtest.signal(STUDY, "2020-02-03", lots, account="ann", trades=trades)
    assert made.lots["disallowed"].sum() == pytest.approx(disallowed)


def test_the_brokers_row_for_a_spin_off_of_one_share_counts_once(feed):
    prices = closes().assign(KID=20.0)
    prices.loc[:"2020-02-11", "KID"] = None
    prices.loc["2020-02-12":, "A"] = 40
    declared = tidy_declared(actions(("2020-02-12", "A", "spin_off", "KID", 0.5)))
    dividends = pd.DataFrame({"A": 10.0}, pd.to_datetime(["2020-02-12"]))
    feed.dataset = replace(with_raw_closes(prices, dividends=dividends), actions=declared)
    record(DEPOSIT, "2020-02-04,Buy,A,2,50,-100", "2020-02-13,Transfer in,KID,1,,")
    assert backtest.book(STUDY).shares.to_dict() == {"A": 2, "KID": 1}


def test_a_spin_off_that_the_data_lacks_holds_the_orders_and_gives_its_row():
    record(DEPOSIT, "2020-02-04,Buy,A,10,50,-500", "2020-02-12,Spin-off,B,0.5,,")
    assert ",spin_off,B," in backtest.signal(STUDY, "2020-03-02").review[0]
