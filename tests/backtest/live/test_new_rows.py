"""Which rows of a broker's history are trusted, which are new, and whose they are."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import backtest
from backtest.live.accounts.exports import HOUSEHOLD
from backtest.live.accounts.market_data import MarketData
from backtest.live.accounts.row_checks import checked_rows, far_off_warnings
from backtest.live.journal.entries import UNNAMED, Correction, CorrectionKind
from data_store import Dataset
from data_store.core import EntryKind
from tests.backtest.live.journals import (
    NOW,
    StudyFolder,
    codes_of,
    day,
    flat_market,
    flow,
    holdings,
    market_of,
    order,
    trade,
    trade_list,
)
from tests.backtest.live.studies import csv
from tests.backtest.panels import table

HEAD = "date,type,symbol,shares,price,amount"
DEPOSIT = "2020-02-03,Deposit,,,,1000"


@pytest.fixture
def folder(here, monkeypatch):
    monkeypatch.setattr(MarketData, "of", lambda study: flat_market())
    folder = StudyFolder(here)
    folder.study()
    return folder


def record(*rows, head=HEAD, **keys):
    return backtest.record_fills("study.toml", csv("fills.csv", head, *rows), **keys)


def deposits_of(*accounts, **keys):
    """Record a deposit for each account of a file, and return the names that the journal gave them."""
    rows = [f"{account},2020-02-03,Deposit,,,,{100 + place}" for place, account in enumerate(accounts)]
    return [each.account for each in record(*rows, head=f"account,{HEAD}", **keys).new]


def void(folder, entries):
    folder.add(
        *(Correction("ann", day("02-10"), CorrectionKind.VOID, each.id, "desk", "a mistake") for each in entries)
    )


# Whose rows they are


def test_an_account_that_is_asked_for_names_the_rows_of_one_or_is_picked_from_several(folder):
    assert deposits_of("X1", account="ann") == ["ann"]
    assert deposits_of("bob", "cy", account="cy") == ["cy"]
    with pytest.raises(backtest.StudyError, match="'dan'"):
        deposits_of("bob", "cy", account="dan")


def test_rows_go_to_the_household_of_the_study_or_the_journal_unless_their_account_has_a_book(folder):
    folder.study(live={"household": True})
    assert deposits_of("ann") == [HOUSEHOLD]

    folder.study()
    folder.add(holdings("02-03", 1, "bob"))
    assert deposits_of("bob", "cy") == ["bob", HOUSEHOLD]


def test_rows_that_name_no_account_are_refused_beside_others_that_do_or_among_several_books(folder):
    with pytest.raises(backtest.StudyError, match="--account"):
        deposits_of("ann", "")
    assert deposits_of("ann", "bob") == ["ann", "bob"]
    with pytest.raises(backtest.StudyError, match="ann, bob"):
        deposits_of("")


def test_only_a_file_of_one_account_may_be_the_unnamed_accounts(folder):
    folder.add(holdings("02-03", 1, UNNAMED))
    assert deposits_of("X1", "X2", dry_run=True) == ["X1", "X2"]
    assert deposits_of("X1") == [UNNAMED]
    assert deposits_of("X2") == ["X2"]


def test_a_file_none_of_whose_accounts_can_be_opened_is_refused_for_the_first(folder):
    with pytest.raises(backtest.StudyError, match="'ann'"):
        record("ann,2020-02-04,Fee,,,,-5", "bob,2020-02-04,Fee,,,,-5", head=f"account,{HEAD}")


def test_a_file_whose_rows_are_all_left_out_records_nothing(folder):
    assert record("2020-02-04,Buy,AAPL  200320C00300000,1,2,-200").new == []


# Which rows are new


def test_rows_are_the_same_to_eight_places_of_their_shares_and_four_of_their_price_or_amount(folder):
    transfer = trade("02-04", "B", 1, 0)._replace(kind=EntryKind.TRANSFER, amount=0.0)
    folder.add(holdings("02-03", 1000), trade("02-04", "A", 1, 50), transfer, flow("02-04", 100))
    same = "Buy,A,1.000000003,50.00003,-50.01", "Transfer in,B,1.000000003,,", "Deposit,,,,100.00003"
    other = "Buy,A,1,50.0001,", "Transfer in,B,1.00000001,,", "Deposit,,,,100.0001"

    again = record(*(f"2020-02-04,{row}" for row in same))
    assert (again.new, again.repeated, again.findings[1:]) == ([], 3, [])
    assert record(*(f"2020-02-04,{row}" for row in other)).repeated == 0


def test_an_actions_row_with_cash_is_not_the_one_without(folder):
    folder.add(holdings("02-03", 1000), trade("02-04", "FUND", -1, 0)._replace(kind=EntryKind.CORPORATE_ACTION))
    assert [each.amount for each in record("2020-02-04,Merger,FUND,-1,,1").new] == [1]


def test_each_recorded_row_accounts_for_one_row_and_first_for_the_one_with_its_id(folder):
    folder.add(holdings("02-03", 1000), flow("02-04", 100, reference="x"), flow("02-05", 100, reference="y"))
    rows = "02-04,Deposit,,,,100,", "02-04,Deposit,,,,100,x", "02-05,Deposit,,,,100,z"
    recorded = record(*(f"2020-{row}" for row in rows), head=f"{HEAD},id")
    assert [(each.date, each.reference) for each in recorded.new] == [(day("02-04"), ""), (day("02-05"), "z")]


def test_a_row_under_a_recorded_id_is_repeated_with_other_fees_and_refused_with_other_shares(folder):
    folder.add(holdings("02-03", 1000), *(trade("02-04", "A", 1, 50, reference=name) for name in "xyz"))
    folder.add(trade("02-04", "A", 8, 50), trade("02-04", "A", 9, 50))
    rows = "A,1,50,0.5,x", "A,2,50,0,y", "B,1,20,0,z", "A,3,50,0,", "A,9,50,0,w"
    recorded = record(*(f"2020-02-04,{row}" for row in rows), head="date,symbol,shares,price,fees,id")
    assert ([(each.symbol, each.shares) for each in recorded.new], recorded.repeated) == ([("B", 1), ("A", 3)], 2)
    (refusal,) = (finding for finding in recorded.findings if finding.code == "not_recorded")
    assert "F2" in refusal


def test_a_void_row_accounts_only_for_its_twin_in_every_figure_and_after_a_row_that_stands(folder):
    folder.add(holdings("02-03", 1000))
    purchases = [trade("02-04", "A", shares, 50, amount=-50.0 * shares) for shares in (1, 2, 3, 4, 5)]
    void(folder, folder.add(*purchases))
    folder.add(purchases[0], purchases[1]._replace(fees=0.5))
    head = "date,symbol,shares,price,fees,amount,id"

    assert "rows_void" not in codes_of(record("2020-02-04,A,1,50,0,-50,", head=head).findings)
    rows = "A,2,50,0,-100,", "A,3,50,1,-150,", "A,4,50,0,-201,", "A,5,50,0,-250,x"
    recorded = record(*(f"2020-02-04,{row}" for row in rows), head=head)
    assert [each.shares for each in recorded.new] == [3, 4, 5]
    assert "rows_void" in codes_of(recorded.findings)


def test_a_void_row_of_an_old_journal_is_the_twin_of_one_with_details_that_it_never_kept(folder):
    folder.add(holdings("02-03", 1000))
    folder.add(trade("02-04", "A", 1, 50))
    with closing(sqlite3.connect(folder.journal.path)) as database, database:
        # Format 2 had no row in `fill_details`.
        database.execute("CREATE TEMP TABLE old AS SELECT * FROM fills")
        database.execute("UPDATE old SET id = 2, shares = 2")
        database.execute("INSERT INTO fills SELECT * FROM old")
    void(folder, folder.journal.history("ann").transactions)
    recorded = record("2020-02-04,Buy,A,1,50,-50", "2020-02-04,Buy,A,2,50,-100")
    assert [each.shares for each in recorded.new] == [1]


def test_rows_from_before_an_opening_that_was_only_implied_are_in_the_book(folder):
    record(DEPOSIT)
    assert record("2020-01-06,Deposit,,,,5").findings == []


def test_a_dry_runs_rows_come_after_the_recorded_ones_in_their_order_and_answer_the_orders(folder):
    _, last = folder.add(holdings("02-03", 1000), flow("02-03", 5))
    folder.add(trade_list("02-03", order("A", 10, 50), last_fill=last.number))
    rows = "2020-02-04,Buy,A,1,50,", "2020-02-04,Buy,A,2,50,"
    tried = record(*rows, dry_run=True)
    assert last.number < tried.new[0].number < tried.new[1].number
    assert tried.orders["filled"].tolist() == record(*rows).orders["filled"].tolist() == [3]


def test_recording_a_long_history_leaves_a_checkpoint_and_a_dry_run_does_not(folder):
    folder.add(holdings("02-03", 1000))
    rows = "2020-10-01,Deposit,,,,5", DEPOSIT
    record(*rows, dry_run=True)
    assert not list(Path("signals").glob(".books/*"))
    record(*rows)
    assert list(Path("signals").glob(".books/*"))


# Which rows are trusted


@pytest.fixture(scope="module")
def abroad():
    """A dollar account. A costs 50 dollars and B costs 20 pence, and a pound costs 2."""
    closes = table(A=[50] * 45, B=[20] * 45, INDEX=[1] * 45)
    dataset = replace(Dataset(closes, closes=closes), fx=pd.DataFrame({"GBPUSD": 2.0}, closes.index))
    return market_of(dataset, benchmark="INDEX", currency="USD", currencies={"B": "GBp", "*": "USD"})


def checked(folder, market, *rows):
    findings = []
    return checked_rows(list(rows), Path("fills.csv"), market, folder.journal, NOW, findings), codes_of(findings)


@pytest.mark.parametrize("row", [flow("12-03", 5), flow("02-03", 2e15)], ids=["after tomorrow", "too large"])
def test_one_row_that_cannot_be_real_refuses_the_file(folder, row):
    tomorrow = flow("12-02", 5)
    assert checked(folder, None, tomorrow) == ([tomorrow], [])
    with pytest.raises(backtest.StudyError, match=str(row.date)):
        checked(folder, None, tomorrow, row)


def test_a_study_with_no_currency_refuses_a_price_in_one_and_an_amount_in_another(folder):
    with pytest.raises(backtest.StudyError, match="EUR, SEK"):
        checked(folder, flat_market(), trade("02-04", "A", 1, 50, currency="EUR", price_currency="SEK"))


def test_a_refusal_for_want_of_a_rate_names_the_file_and_the_rows_currency(folder, abroad):
    dividend = flow("02-04", 5, symbol="B", currency="SEK")._replace(kind=EntryKind.DIVIDEND)
    for row in (dividend, trade("02-04", "A", 1, 50, price_currency="SEK")):
        with pytest.raises(backtest.StudyError, match=r"fills\.csv.* in SEK"):
            checked(folder, abroad, row)


def test_a_price_is_taken_for_pounds_only_where_it_is_far_off_in_pence_and_names_no_currency(folder, abroad):
    in_pounds = trade("02-04", "B", 100, 0.2)
    assert checked(folder, abroad, in_pounds) == ([in_pounds._replace(price_currency="GBP")], ["converted"])

    as_they_are = [
        in_pounds._replace(price_currency="GBp"),
        in_pounds._replace(symbol="A"),
        in_pounds._replace(date=day("06-01")),  # There is no close to judge it by.
        trade("02-04", "B", 100, 0)._replace(kind=EntryKind.TRANSFER),
    ]
    assert checked(folder, abroad, *as_they_are) == (as_they_are, [])


def test_only_a_trade_is_warned_of_as_far_off():
    purchase = trade("02-04", "A", 10, 5)
    rows = [purchase, purchase._replace(kind=EntryKind.TRANSFER)]
    assert codes_of(far_off_warnings(rows, flat_market(), are_recorded=True)) == ["far_off_fill"]
