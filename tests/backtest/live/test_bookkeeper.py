"""How a bookkeeper takes an account's entries: what it posts, which lots it sells, and when an export agrees."""

import copy
import datetime as dt
import math
from dataclasses import replace

import pandas as pd
import pytest

from backtest.live.accounts.bookkeeper import Bookkeeper, Difference, begins_empty
from backtest.live.journal.entries import LotInstruction, NamedLot, StatedHoldings, StatedLot
from tests.backtest.live.keepers import (
    EX_DATE,
    OPENED,
    booked,
    day,
    export,
    held,
    keeper_of,
    market_of,
    postings,
    row,
)
from tests.backtest.panels import TAX, table, with_raw_closes

ACTION = "corporate_action"

# Opening, resuming and closing


@pytest.mark.parametrize(
    ("rows", "is_empty"),
    [
        ([row("02-03", "trade", "A", 1, 100), row("02-03", "flow", amount=0.5)], True),
        ([row("02-03", "transfer", "A", 0.5)], True),
        ([row("02-04", "flow", amount=100), row("02-03", "trade", "A", 1, 100)], False),
        ([row("02-03", "interest", amount=5)], False),
        ([row("02-03", "flow", amount=-5), row("02-03", "transfer", "A", -1)], False),
        ([row("02-03", "flow", amount=0.0), row("02-03", "transfer", "A", 0)], False),
    ],
)
def test_a_history_begins_empty_if_its_first_day_brings_in_money_or_shares(rows, is_empty):
    assert begins_empty(rows) == is_empty


def test_a_book_with_no_stated_holdings_opens_empty_before_its_first_row():
    deposit = row("02-05", "flow", amount=100)
    assert held(booked(deposit)) == {"CASH": 100}

    for implied_on, opened in [("02-04", "02-04"), ("02-07", "02-05")]:
        keeper = booked(StatedHoldings("ann", day(implied_on), {}, 0.0), deposit)
        assert keeper.state.opening.date == day(opened)
        assert held(keeper) == {"CASH": 100}


def test_the_opening_is_posted_at_its_value_and_has_the_rows_before_it():
    opening = replace(export(OPENED, 50, A=2), last_fill=1)
    keeper = booked(opening, row(OPENED, "flow", amount=50), row(OPENED, "flow", amount=7))
    assert [(each.kind, each.amount) for each in keeper.postings] == [("opening", 250), ("flow", 7)]


def test_a_saved_state_goes_on_without_booking_its_own_day_again():
    rows = [row("02-10", "flow", amount=20), row("02-11", "flow", amount=3)]
    first = booked(export(OPENED, 100), export("02-10", 100), *rows, until="02-10")
    assert held(first) == {"CASH": 120}

    resumed = Bookkeeper(first.market, first.history, first.rules, copy.deepcopy(first.state)).replay(day("02-28"))
    assert held(resumed) == {"CASH": 123}
    assert postings(resumed) == [("flow", 3)]


def test_books_that_are_given_one_numbering_share_the_symbols_outside_the_study():
    alone = keeper_of(export(OPENED, 0, OTHER=1))
    numbers = dict(alone.market.asset_numbers)
    assert "OTHER" not in numbers
    Bookkeeper(alone.market, alone.history, alone.rules, asset_numbers=numbers)
    assert "OTHER" in numbers


def test_a_closed_account_takes_its_receivables_with_it():
    keeper = booked(export(OPENED, 7, PAYER=10), closes_on="02-20", dividend_days=30)
    assert postings(keeper) == [("dividend", 5), ("transfer", -1012)]
    assert keeper.value(day("02-28")) == 0


# Dividends and other cash


@pytest.mark.parametrize(("shares", "net"), [(10, 15), (-10, -20)])
def test_a_dividend_is_posted_after_withholding_which_a_short_position_does_not_get(shares, net):
    assert postings(booked(export(OPENED, 0, FOREIGN=shares))) == [("dividend", net)]


def test_a_dividend_counts_in_the_value_from_its_ex_date_and_in_the_cash_after_its_days():
    keeper = booked(export(OPENED, 0, PAYER=10), dividend_days=17)
    assert (keeper.book.cash, keeper.value(day("02-28"))) == (0, 1005)
    keeper.replay(day("02-29"))
    assert (keeper.book.cash, keeper.value(day("02-29"))) == (5, 1005)


def test_a_payment_since_the_last_bar_is_the_dividend_of_the_next_and_an_earlier_one_is_not():
    closes = table("2020-01-31", "ME", A=[100] * 4)
    market = market_of(with_raw_closes(closes, pd.DataFrame({"A": 1.0}, closes.index[[1, 3]])))
    payments = [row("02-20", "dividend", "A", amount=11), row("03-20", "dividend", "A", amount=3)]
    keeper = booked(export("01-31", 0, A=10), *payments, market=market, until="04-30")
    assert postings(keeper) == [("dividend", 11), ("dividend", 3), ("dividend", 10)]


def test_dividends_that_name_no_symbol_are_matched_one_by_one():
    rows = [row("02-20", "dividend", amount=5), row("02-20", "dividend", amount=15)]
    keeper = booked(export(OPENED, 0, PAYER=10, FOREIGN=10), *rows, dividend_days=30)
    assert (keeper.book.cash, keeper.receivable) == (20, 0)


@pytest.mark.parametrize(
    ("rows", "receivable"),
    [
        pytest.param([row("02-20", "flow", amount=-0.5)], 0, id="a withdrawal that overdraws"),
        pytest.param([row("02-19", "flow", amount=1), row("02-20", "flow", amount=-1)], 5, id="one that does not"),
        pytest.param([row("02-20", "trade", "A", 1, 100)], 5, id="a purchase"),
        pytest.param([row("02-20", "fee", amount=-2), row("02-20", "flow", amount=0.5)], 5, id="a deposit"),
        pytest.param([row("02-20", "fee", amount=-2), row("02-20", "flow", amount=0.0)], 5, id="a flow of nothing"),
    ],
)
def test_only_a_withdrawal_that_needs_a_receivable_shows_that_it_has_arrived(rows, receivable):
    assert booked(export(OPENED, 0, PAYER=10), *rows, dividend_days=30).receivable == receivable


@pytest.mark.parametrize(
    ("kind", "symbol", "posted_as"),
    [
        ("dividend", "OTHER", "outside"),
        ("withholding", "OTHER", "outside"),
        ("flow", "OTHER", "flow"),
        ("dividend", "A", "dividend"),
        ("dividend", "SWEEP", "dividend"),
        ("interest", "", "interest"),
    ],
)
def test_only_the_income_of_a_holding_outside_the_study_is_left_out_of_the_return(kind, symbol, posted_as):
    keeper = booked(export(OPENED, 0, A=1, OTHER=1), row("02-20", kind, symbol, amount=5))
    assert postings(keeper) == [(posted_as, 5)]


# Trades, transfers and the broker's actions


def test_a_days_trades_are_posted_against_its_closes_and_those_without_prices_as_flows():
    rows = [
        row("02-04", "trade", "A", 3, 101, fees=1),
        row("02-04", "trade", "PENNY", 100, 0.49),
        row("02-04", "trade", "OTHER", 2, 30),
        row("02-05", "trade", "A", 1, 100),
    ]
    assert postings(booked(export(OPENED, 1000), *rows)) == [("outside", -60), ("trading", -3 - 1 + 1)]


def test_shares_come_in_before_a_days_trades_and_leave_after_them():
    rows = [
        row("02-04", "transfer", "A", -0.25),
        row("02-04", "trade", "A", -0.5, 100),
        row("02-04", "transfer", "A", 0.75, cost=30),
    ]
    keeper = booked(export(OPENED, 1), *rows)
    assert held(keeper) == {"CASH": 51}
    assert postings(keeper) == [("transfer", 75), ("transfer", -25)]
    assert [sale.gain for sale in keeper.book.lots.sales] == [pytest.approx(50 - 20)]


@pytest.mark.parametrize(
    ("before", "kind", "change", "lots"),
    [
        pytest.param(0.5, "split", 0.25, [(0.75, 60)], id="a split keeps the cost"),
        pytest.param(10, "split", -8, [(2, 60)], id="so does a reverse split"),
        pytest.param(10, "split", -10, [], id="the old shares are taken out whole"),
        pytest.param(0, "split", 20, [(20, 0)], id="the new shares come in"),
        pytest.param(-10, "split", 15, [(5, 0)], id="a short position has no lots to split"),
        pytest.param(10, ACTION, -5, [(5, 30)], id="any other action moves shares with their cost"),
    ],
)
def test_the_brokers_actions_are_booked_for_a_holding_outside_the_study(before, kind, change, lots):
    stated = [StatedLot("OTHER", before, "2019-01-02", 60)] if before > 0 else []
    keeper = booked(export(OPENED, 1, stated, OTHER=before), row("02-04", kind, "OTHER", change, price=3))
    assert keeper.book.cash == 1
    assert keeper.book.shares.get("OTHER", 0) == before + change
    assert [(lot.shares, lot.basis) for lot in keeper.book.lots_of("OTHER")] == lots


def test_the_cash_of_an_action_outside_the_study_is_a_flow():
    keeper = booked(export(OPENED, 0, OTHER=10), row("02-04", ACTION, "OTHER", -10, amount=300))
    assert held(keeper) == {"CASH": 300}
    assert postings(keeper) == [("outside", 300)]


# Which lots a sale takes. The broker would take that of 2015, and the study that of 2017.

LOTS = [StatedLot("A", 10, f"{year}-01-02", cost) for year, cost in [(2015, 100), (2017, 900), (2019, 500)]]
WITH_LOTS = export(OPENED, 0, LOTS, A=30)


def named(acquired="2019-01-02", shares=10, symbol="A", cost_a_share=None):
    return NamedLot(symbol, acquired, acquired, shares, cost_a_share)


def trade_list(when, *lots, number=1, until_fill=math.inf):
    return LotInstruction(number, day(when), lots, 0, until_fill)


def sold(keeper):
    """The year of each lot that was sold, and the shares."""
    return [(dt.date.fromordinal(sale.lot.acquired).year, sale.lot.shares) for sale in keeper.book.lots.sales]


@pytest.mark.parametrize(
    ("lists", "year", "year_by_old_rules"),
    [
        pytest.param([], 2015, 2017, id="no list"),
        pytest.param([trade_list("02-12", named())], 2019, 2019, id="100 days before"),
        pytest.param([trade_list("02-11", named())], 2015, 2019, id="101 days before"),
        pytest.param([trade_list("05-25", named())], 2015, 2017, id="after the sale"),
        pytest.param([trade_list("05-20", named(), until_fill=1)], 2019, 2019, id="cancelled after the sale"),
        pytest.param([trade_list("05-20", named(), until_fill=0)], 2015, 2019, id="held"),
        pytest.param([trade_list("05-20", named()), trade_list("05-21")], 2015, 2019, id="a later one names none"),
    ],
)
def test_which_trade_list_a_sale_of_22_may_answers(lists, year, year_by_old_rules):
    sale = row("05-22", "trade", "A", -10, 100, is_from_format_2=True)
    for keep_old_lots, expected in [(False, year), (True, year_by_old_rules)]:
        keeper = booked(WITH_LOTS, sale, lists=lists, tax=TAX, keep_old_lots=keep_old_lots, until="05-29")
        assert sold(keeper) == [(expected, 10)]


def test_an_order_is_not_made_larger_by_a_purchase_or_by_another_symbols_lots():
    lists = [trade_list(OPENED, named(shares=4), named(symbol="PENNY"))]
    rows = [row("02-04", "trade", "A", 0.5, 100), row("02-05", "trade", "A", -10, 100)]
    assert sold(booked(WITH_LOTS, *rows, lists=lists, tax=TAX)) == [(2019, 4), (2015, 6)]


def test_an_order_and_the_cost_that_tells_its_lot_follow_a_split():
    lots = [StatedLot("SPLIT", 10, f"{year}-01-02", cost) for year, cost in [(2015, 100), (2019, 900), (2019, 600)]]
    lists = [trade_list("02-11", named(shares=8, symbol="SPLIT", cost_a_share=60))]
    rows = [row("02-13", "trade", "SPLIT", -6, 60), row("02-14", "trade", "SPLIT", -9, 60)]
    keeper = booked(export(OPENED, 0, lots, SPLIT=30), *rows, lists=lists, tax=TAX)
    assert sold(keeper) == [(2019, 6), (2019, 6), (2015, 3)]
    assert [sale.lot.basis for sale in keeper.book.lots.sales] == pytest.approx([240, 240, 20])


def test_a_named_lot_is_sold_whole_though_it_has_split_and_then_washed_a_loss():
    purchases = [(16, "2015-01-02", 100), (4, "2017-01-02", 800), (10, "2020-01-28", 500)]
    lots = [StatedLot("SPLIT", *each) for each in purchases]
    lists = [trade_list("02-11", named("2017-01-02", 4, "SPLIT"), named("2020-01-28", 10, "SPLIT"))]
    rows = [row("02-13", "trade", "SPLIT", -6, 60), row("02-14", "trade", "SPLIT", -15, 60)]
    keeper = booked(export(OPENED, 0, lots, SPLIT=30), *rows, lists=lists, tax=TAX)
    assert sorted(sold(keeper)) == [(2017, 6), (2020, 6), (2020, 9)]


@pytest.mark.parametrize(
    ("lots", "is_from_format_2", "lists", "may_differ"),
    [
        (2, True, [], True),
        (2, True, [trade_list(OPENED, named(symbol="PENNY"))], True),
        (2, True, [trade_list(OPENED, named("2017-01-02"))], False),
        (1, True, [], False),
        (2, False, [], False),
    ],
)
def test_an_old_sale_may_be_booked_otherwise_if_it_had_a_choice_of_lots(lots, is_from_format_2, lists, may_differ):
    sale = row("02-04", "trade", "A", -5, 100, is_from_format_2=is_from_format_2)
    keeper = booked(export(OPENED, 0, LOTS[:lots], A=10 * lots), sale, lists=lists)
    assert keeper.state.has_old_sales == may_differ


@pytest.mark.parametrize(("year", "tax", "codes"), [(2016, TAX, ["lot_not_found"]), (2016, None, []), (2017, TAX, [])])
def test_a_sale_of_a_lot_that_the_book_lacks_is_doubted_only_under_tax(year, tax, codes):
    keeper = booked(WITH_LOTS, row("02-04", "trade", "A", -5, 100, acquired=dt.date(year, 1, 2)), tax=tax)
    assert [finding.code for _, finding in keeper.state.doubts] == codes


def test_a_checkpoint_drops_past_sales_and_what_was_sold_on_lists_of_over_100_days_ago():
    lists = [trade_list("02-11", named(), number=7), trade_list("02-12", named(), number=8)]
    rows = [row("02-11", "trade", "A", -1, 100), row("02-12", "trade", "A", -2, 100)]
    keeper = booked(WITH_LOTS, *rows, lists=lists, until="05-22")
    keeper.forget_the_past()
    assert keeper.state.sold_on_instruction == {(8, "A"): 2}
    assert sold(keeper) == []


# Exports


def test_a_difference_names_the_cash_or_its_symbol():
    assert "cash" in str(Difference(None, 1, 2))
    assert "KO" in str(Difference("KO", 1, 2))


def test_an_export_that_differs_is_an_adjustment_and_one_that_agrees_is_income():
    first = export("02-05", 900, A=1, PENNY=4)
    keeper = booked(export(OPENED, 1000, A=2, OTHER=1), first, export("02-07", 900.5, A=1, PENNY=4), until="02-05")
    assert keeper.differences == [("A", 1, 2), ("OTHER", 0, 1), ("PENNY", 4, 0), (None, 900, 1000)]
    assert keeper.state.last_export.date == first.date

    keeper.replay(day("02-07"))
    assert keeper.differences == []
    assert postings(keeper) == [("adjustment", -100 - 100 + 2), ("unexplained", 0.5)]


@pytest.mark.parametrize(
    ("in_book", "in_export", "agrees"), [(0.01, 0.010009995, True), (0.01, 0.010011, False), (0, 0, True)]
)
def test_a_very_small_position_may_differ_by_a_thousandth(in_book, in_export, agrees):
    keeper = booked(export(OPENED, 1, A=in_book), export("02-05", 1, A=in_export))
    assert (not keeper.differences) == agrees


@pytest.mark.parametrize(
    ("earlier", "allowed"),
    [
        pytest.param([export("02-13", 0, PAYER=10, VAGUE=10)], 5, id="the opening"),
        pytest.param([export("02-13", 900), export("02-14", 0, PAYER=10, VAGUE=10)], 5, id="one that differed"),
        pytest.param([export(when, 0, PAYER=10, VAGUE=10) for when in ("02-13", "02-14")], 0, id="one that agreed"),
        pytest.param([export("02-13", 1800)], 0, id="one with no shares"),
    ],
)
def test_an_export_may_bring_the_dividends_that_the_book_could_not_tell_from_the_last(earlier, allowed):
    """The account is worth 1,800, so interest may explain 1.80 besides."""
    last = earlier[-1]
    for surplus, agrees in [(1.79, True), (1.81, False)]:
        keeper = booked(*earlier, export("02-20", last.cash + allowed + surplus, **last.shares))
        assert (not keeper.differences) == agrees


@pytest.mark.parametrize(("shares", "receivable"), [(10, 0), (11, 5)])
def test_an_export_shows_that_a_dividend_has_arrived_only_if_it_agrees(shares, receivable):
    keeper = booked(export(OPENED, 0, PAYER=10), export("02-20", 5, PAYER=shares), dividend_days=30)
    assert keeper.receivable == receivable


def test_one_export_may_bring_what_an_undeclared_spin_off_took_out():
    shown = export("02-20", 50, VAGUE=10, A=1)
    keeper = booked(export(OPENED, 0, VAGUE=10), shown, export("03-02", 50, VAGUE=10, A=1, PENNY=2))
    assert keeper.differences == []
    assert postings(keeper) == [("outside", -200), ("outside", 150)]

    keeper.replay(day("03-02"))
    assert keeper.differences == [("PENNY", 2, 0)]


@pytest.mark.parametrize("shown", [0, 5])
def test_a_transfer_on_an_exports_day_counts_once_whether_it_shows_or_not(shown):
    keeper = booked(export(OPENED, 1), row("02-05", "transfer", "A", 5), export("02-05", 1, A=shown))
    assert keeper.differences == []
    assert held(keeper) == {"A": 5, "CASH": 1}


@pytest.mark.parametrize(
    ("before", "entry", "after", "cash"),
    [
        ({"TARGET": 100}, row(EX_DATE, ACTION, "TARGET", amount=1000), {"PAYER": 50}, 1000),
        ({"PARENT": 100}, row(EX_DATE, "transfer", "CHILD", 50), {"PARENT": 100, "CHILD": 50}, 0),
        ({"SPLIT": 101}, row(EX_DATE, "trade", "SPLIT", -0.5, 60), {"SPLIT": 151}, 30),
        ({"SPLIT": 100}, row(EX_DATE, "split", "SPLIT", 50), {"SPLIT": 150}, 0),
        ({"PAYER": 100}, row(EX_DATE, "dividend", "PAYER", amount=50), {"PAYER": 100}, 50),
    ],
)
def test_a_row_for_what_the_book_has_already_does_not_put_its_days_interest_after_the_export(
    before, entry, after, cash
):
    interest = row(EX_DATE, "interest", amount=1)
    keeper = booked(export(OPENED, 0, **before), entry, interest, export(EX_DATE, cash + 1, **after))
    assert keeper.differences == []
    assert held(keeper) == {**after, "CASH": cash + 1}


def test_a_part_of_a_cent_does_not_put_a_days_trades_after_its_export():
    rows = [row("02-05", "trade", "A", 3, 100), row("02-05", "trade", "A", -3, 100.001)]
    assert held(booked(export(OPENED, 500), *rows, export("02-05", 500))) == {"CASH": 500}
