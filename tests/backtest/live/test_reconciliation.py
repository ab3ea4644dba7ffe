"""What an account holds by its export, its book or both, and the facts that cast doubt on that."""

from dataclasses import replace

import pandas as pd
import pytest

from backtest import StudyError
from backtest.live.accounts.bookkeeper import Bookkeeper, BookRules, Difference
from backtest.live.accounts.exports import Export
from backtest.live.accounts.reconcile import Reconciler, Source, facts_of
from backtest.live.journal.entries import AccountHistory, AccountRecord, StatedLot
from data_store import Holdings
from data_store.core import EntryKind, Finding
from tests.backtest.live.journals import TAX, StudyFolder, codes_of, day, flat_market, flow, holdings, trade


@pytest.fixture
def folder(tmp_path):
    return StudyFolder(tmp_path)


@pytest.fixture
def reconciler(folder):
    def make(today, date=None, **sections):
        record = folder.journal.accounts().get("ann", AccountRecord())
        return Reconciler(folder.books(**sections), "ann", record, day(date or today), day(today), day(today))

    return make


@pytest.fixture
def facts(folder):
    """The facts about a book that opens with some holdings, on a date."""

    def make(date, opening, *transactions, **sections):
        numbered = [each._replace(number=place + 1) for place, each in enumerate(transactions)]
        rules = BookRules.of(folder.study(**sections), "ann")
        keeper = Bookkeeper(flat_market(), AccountHistory([opening], numbered), rules)
        return facts_of(keeper.replay(date), date)

    return make


def export(date, cash=0.0, written=None, **shares):
    own_date = date and pd.Timestamp(day(date))
    return Export(Holdings(pd.Series(shares, dtype=float), cash, date=own_date), written and day(written))


def changed(given, **fields):
    return replace(given, holdings=replace(given.holdings, **fields))


# An export alone


def test_an_export_alone_tells_which_of_its_own_holdings_have_been_split_or_renamed_since(reconciler):
    prices = pd.Series({"OLD": 21.0})
    given = changed(export("02-05", B=1, SPLITS=10, OLD=3), prices=prices, notes=(Finding.warning("no_cash", ""),))
    found = reconciler("02-20").with_export(given, is_standing=False)

    assert (found.source, found.last_export) == (Source.EXPORT, day("02-05"))
    assert [(each.symbol, each.kind) for each in found.actions_since_export] == [("SPLITS", "split")]
    assert [(note.code, note.subject) for note in found.notes] == [("rename", "NEW"), ("no_cash", "")]
    assert found.export_prices == {"NEW": 21}
    assert found.actions_since_bar == []


def test_an_export_that_lists_what_a_merger_has_ended_is_from_before_it_whatever_its_date(reconciler):
    found = reconciler("02-20").with_export(export("02-20", GONE=5), is_standing=False)
    assert [each.symbol for each in found.actions_since_export] == ["GONE"]
    assert "later_export" not in codes_of(found.notes)


def test_under_tax_a_lot_may_be_of_today_or_of_no_date_but_not_of_tomorrow(reconciler):
    acquired = pd.to_datetime([None, "2020-02-05"])
    lots = pd.DataFrame({"symbol": "A", "shares": 1.0, "acquired": acquired, "cost": 50.0})
    given = changed(export(None, A=2), lots=lots)
    assert reconciler("02-05", tax=TAX).with_export(given, is_standing=False).book.shares == {"A": 2}
    with pytest.raises(StudyError, match="2020-02-05"):
        reconciler("02-04", tax=TAX).with_export(given, is_standing=False)


# An export beside the book


def test_an_export_is_compared_with_the_book_from_the_day_on_which_that_opens(folder, reconciler):
    folder.add(holdings("02-05", 1000))
    found = reconciler("02-05").with_export(export("02-05", 700), is_standing=False)
    assert (found.source, found.differences) == (Source.JOURNAL, [Difference(None, 700, 1000)])

    found = reconciler("02-05").with_export(export("02-04", 700), is_standing=False)
    assert (found.book.cash, found.export, codes_of(found.notes)) == (1000, None, ["export_not_new"])


@pytest.mark.parametrize(
    ("date", "is_standing", "is_compared"), [("02-03", False, False), (None, True, False), (None, False, True)]
)
def test_a_known_export_is_compared_again_only_if_it_has_no_date_and_is_given_by_hand(
    folder, reconciler, date, is_standing, is_compared
):
    folder.add(replace(holdings("02-03", 1000), own_date=date and day(date)), flow("02-04", 500))
    found = reconciler("02-05").with_export(export(date, 1000), is_standing=is_standing)
    assert found.differences == ([Difference(None, 1000, 1500)] if is_compared else [])
    assert codes_of(found.notes) == ([] if is_compared else ["export_not_new"])


def test_a_known_export_that_still_agrees_is_not_recorded_again(folder, reconciler):
    folder.add(replace(holdings("02-03", 1000), own_date=None))
    found = reconciler("02-05").with_export(export(None, 1000), is_standing=False)
    assert (found.export, found.last_export, codes_of(found.notes)) == (None, day("02-03"), ["export_not_new"])


def test_an_export_shows_the_fills_up_to_the_day_of_its_file_though_the_signal_is_of_an_earlier_day(folder, reconciler):
    folder.add(holdings("02-03", 1000), trade("02-04", "A", 4, 50), trade("02-05", "A", 2, 50))
    given = export(None, 800, written="02-04", A=4)
    found = reconciler("02-06", date="02-03").with_export(given, is_standing=False)
    assert (found.differences, found.export.date) == ([], day("02-04"))
    assert (found.book.shares, found.book.cash, found.notes) == ({"A": 6}, 700, [])


@pytest.mark.parametrize("is_standing", [False, True])
@pytest.mark.parametrize("date", ["03-02", "05-31"])
def test_an_export_from_up_to_the_day_of_a_checkpoint_is_compared_with_the_book_of_its_own_date(
    folder, reconciler, date, is_standing
):
    folder.add(holdings("02-03", 1000), flow("05-31", 500))
    october = reconciler("10-01")
    assert october.books.from_checkpoint("ann", day("10-01")).state.date == day("05-31")

    found = october.with_export(export(date, 1000), is_standing=is_standing)
    assert (found.differences, found.export.date, found.book.cash) == ([], day(date), 1500)


# The facts about a book


def test_any_short_that_the_last_export_did_not_show_is_oversold(facts):
    opening = holdings("02-03", 1000, A=0.5, B=-0.5, NEW=1)
    sales = trade("02-04", "A", -1, 50), trade("02-04", "B", -1, 20), trade("02-04", "SPLITS", -1, 20)
    assert facts(day("02-05"), opening, *sales, trade("02-04", "NEW", -0.5, 20)).oversold == ["A", "SPLITS"]


@pytest.mark.parametrize(("fee", "is_overdrawn"), [(69, False), (71, True)])
def test_a_receivable_dividend_covers_an_overdraft(facts, fee, is_overdrawn):
    # 100 B are worth 2,000 and are owed 50. After the fee, 1% of the value is 19.80.
    charge = flow("02-13", -fee)._replace(kind=EntryKind.FEE)
    found = facts(day("02-14"), holdings("02-03", 0, B=100), charge, live={"dividend_days": 30})
    assert (found.receivable, found.is_overdrawn) == (50, is_overdrawn)


@pytest.mark.parametrize(("withdrawn", "is_overdrawn"), [(100.004, False), (100.01, True)])
def test_an_emptied_account_is_not_overdrawn_by_less_than_half_a_cent(facts, withdrawn, is_overdrawn):
    assert facts(day("02-05"), holdings("02-03", 100), flow("02-04", -withdrawn)).is_overdrawn == is_overdrawn


@pytest.mark.parametrize(("date", "notes"), [("05-21", ["merger"]), ("05-22", [])])
def test_a_corporate_action_is_among_the_notes_for_less_than_100_days(facts, date, notes):
    assert codes_of(facts(day(date), holdings("02-03", GONE=5)).notes) == notes


def test_only_the_trades_from_before_the_opening_count_as_made_elsewhere(facts):
    sales = trade("01-28", "A", -1, 50, gain=-5), trade("02-04", "B", -1, 20, gain=-5)
    book = facts(day("02-05"), holdings("02-03", B=1), *sales, tax=TAX).book
    assert book.lots.sold_elsewhere == {book.number_of("A"): day("01-28").toordinal()}


def test_a_lot_that_was_not_found_is_a_warning_until_the_end_of_its_year(facts):
    opening = replace(holdings("02-03", A=10), lots=[StatedLot("A", 10, "2019-03-01", 400)])
    sale = trade("02-04", "A", -5, 50, acquired=day("01-06"))
    assert codes_of(facts(day("12-31"), opening, sale, tax=TAX).notes) == ["lot_not_found"]
    assert facts(day("01-01").replace(year=2021), opening, sale, tax=TAX).notes == []


def test_a_cancellation_that_matches_no_trade_is_a_warning_with_its_id(facts):
    stray = trade("02-04", "A", -5, 50)._replace(kind=EntryKind.CANCELLATION)
    (warning,) = facts(day("02-05"), holdings("02-03", 100), stray).notes
    assert (warning.code, "F1" in warning) == ("cancellation_unmatched", True)


CONFIRMED = TAX | {"broker_lots": "fifo"}


@pytest.mark.parametrize(
    ("sections", "is_warned"),
    [
        ({"tax": TAX}, True),
        ({}, False),
        ({"tax": TAX | {"lots": "fifo"}}, False),
        ({"tax": TAX, "live": {"keep_old_lots": True}}, False),
        ({"tax": CONFIRMED}, False),
        ({"tax": CONFIRMED, "live": {"accounts": {"ann": {"tax": {"long_term": 0.15}}}}}, False),
    ],
)
def test_old_sales_that_now_take_other_lots_are_a_warning_until_the_study_chooses(facts, sections, is_warned):
    lots = [StatedLot("A", 5, "2018-03-01", 100), StatedLot("A", 5, "2019-03-01", 400)]
    sale = trade("02-04", "A", -5, 50, is_from_format_2=True)
    found = facts(day("02-05"), replace(holdings("02-03", A=10), lots=lots), sale, **sections)
    assert codes_of(found.notes) == (["old_sales_rebooked"] if is_warned else [])
