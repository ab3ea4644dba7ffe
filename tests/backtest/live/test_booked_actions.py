"""What corporate actions do to a book, and which of a broker's rows are its own record of them."""

import datetime as dt

import pytest

from backtest.live.accounts.corporate_actions import CashOut, Delivery
from backtest.live.journal.entries import StatedLot
from tests.backtest.live.keepers import (
    EX_DATE,
    OPENED,
    booked,
    day,
    eventful_data,
    export,
    held,
    market_of,
    postings,
    row,
)

ACTION = "corporate_action"
DAY_14 = "02-26"
DAY_15 = "02-27"
DAY_100 = "05-22"
DAY_101 = "05-23"


def told(keeper):
    return [finding.code for _, finding in keeper.state.actions.told]


@pytest.mark.parametrize(
    ("entry", "amount", "is_payment"),
    [
        pytest.param(row(DAY_100, "trade", "CHILD", -0.5), 99, True, id="its shares, at any price, within 100 days"),
        pytest.param(row(DAY_101, "trade", "CHILD", -0.5), 20, False, id="too late"),
        pytest.param(row(DAY_14, "trade", "CHILD", -0.504), 20, True, id="rounded shares"),
        pytest.param(row(DAY_14, "trade", "CHILD", -0.51), 20, False, id="other shares"),
        pytest.param(row(DAY_14, "trade", "PARENT", -0.5), 20, False, id="shares of the parent"),
        pytest.param(row(DAY_14, ACTION, "CHILD", -0.5), 0, False, id="no money"),
        pytest.param(row(DAY_14, "dividend", "CHILD"), 20, False, id="a dividend"),
        pytest.param(row(DAY_14, ACTION, "PARENT"), 10, True, id="half the estimate, under the parent"),
        pytest.param(row(DAY_14, ACTION, "CHILD"), 30.01, False, id="over half as much again"),
        pytest.param(row(DAY_14, ACTION, "A"), 20, False, id="another symbol"),
    ],
)
def test_which_row_pays_for_half_a_share_worth_20(entry, amount, is_payment):
    assert CashOut(day(EX_DATE), ("CHILD", "PARENT"), 0.5, 20, []).is_paid_by(entry, amount) == is_payment


def test_a_payment_is_a_mergers_cash_or_the_cash_in_lieu_or_both():
    cash_out = CashOut(day(EX_DATE), ("PAYER", "TARGET"), 0.5, 50, [], merger_cash=110)
    assert [cash_out.part_of(payment) for payment in (111, 52, 163)] == [0, 52, 53]


@pytest.mark.parametrize(
    ("shares", "entry", "is_shown"),
    [
        pytest.param(5.5, row(DAY_100, ACTION, "CHILD", 5), True, id="without the fraction, within 100 days"),
        pytest.param(5.5, row(DAY_101, ACTION, "CHILD", 5), False, id="too late"),
        pytest.param(5.5, row(DAY_14, ACTION, "CHILD", 6.5), False, id="a whole share more"),
        pytest.param(5.5, row(DAY_14, ACTION, "A", 5.5), False, id="another symbol"),
        pytest.param(0.4, row(DAY_14, ACTION, "CHILD", 0.4), True, id="only a fraction"),
        pytest.param(0.4, row(DAY_14, ACTION, "CHILD", -0.4), False, id="the other way"),
        pytest.param(0.4, row(DAY_14, ACTION, "CHILD"), False, id="no shares"),
        pytest.param(5.5, row(DAY_14, "transfer", "CHILD", 5.504), True, id="a transfer within 14 days"),
        pytest.param(5.5, row(DAY_15, "transfer", "CHILD", 5.5), False, id="a later transfer"),
        pytest.param(5.5, row(DAY_14, "trade", "CHILD", 5.5), False, id="a purchase"),
    ],
)
def test_which_row_shows_the_shares_of_a_spin_off(shares, entry, is_shown):
    assert Delivery(day(EX_DATE), "CHILD", shares).is_shown_by(entry) == is_shown


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ({"SPLIT": 11}, {"SPLIT": 16, "CASH": 30}),
        ({"SPLIT": 10.5}, {"SPLIT": 15.75, "CASH": 0}),
        ({"PARENT": 11}, {"PARENT": 11, "CHILD": 5, "CASH": 20}),
        ({"PARENT": 10.5}, {"PARENT": 10.5, "CHILD": 5.25, "CASH": 0}),
        ({"TARGET": 11, "PAYER": 10}, {"PAYER": 15, "CASH": 110 + 5 + 50}),
        ({"TARGET": 10.5, "PAYER": 10}, {"PAYER": 15.25, "CASH": 105 + 5}),
        ({"TARGET": 11, "PAYER": 10.2}, {"PAYER": 15.7, "CASH": 110 + 5.1}),
    ],
)
def test_a_part_of_a_share_is_sold_only_where_every_holding_in_the_action_was_whole(before, after):
    keeper = booked(export(OPENED, 0, **before))
    assert held(keeper) == after
    assert {kind for kind, _ in postings(keeper)} <= {"dividend"}


def test_a_part_of_a_share_is_kept_if_the_new_shares_trade_in_fractions_or_else_the_old_ones_do():
    market = market_of(eventful_data(), {"lot_size": {"CHILD": 0.001, "OWNER": 0.001, "SPLIT": 0.001}})
    keeper = booked(export(OPENED, 0, PARENT=11, OWNER=11, SPLIT=11), market=market)
    assert held(keeper) == {"PARENT": 11, "CHILD": 5.5, "OWNER": 11, "AWAY": 5.5, "SPLIT": 16.5, "CASH": 0}
    assert postings(keeper) == [("outside", -5.5 * 40)]


def test_a_split_that_leaves_whole_shares_is_told_and_is_no_trade():
    keeper = booked(export(OPENED, 0, SPLIT=10))
    assert told(keeper) == ["split"]
    assert keeper.book.last_trade == 0


def test_the_noise_of_floating_point_is_no_part_of_a_share():
    keeper = booked(export(OPENED, 0, A=3 + 1e-11))
    assert keeper.state.actions.sell_fraction(keeper.book, day("02-28"), "A", 100) == 0


def test_shares_within_half_a_millionth_of_a_whole_number_are_that_number():
    keeper = booked(export(OPENED, 0, A=2.9999997))
    keeper.state.actions.sell_fraction(keeper.book, day("02-28"), "A", 100)
    assert keeper.book.shares == {"A": 3}


@pytest.mark.parametrize(("shares", "in_lieu"), [(10, 0), (11, 20)])
def test_what_is_spun_off_outside_the_study_is_an_outflow_but_for_the_cash_in_lieu(shares, in_lieu):
    keeper = booked(export(OPENED, 0, OWNER=shares))
    assert held(keeper) == {"OWNER": shares, "AWAY": 5, "CASH": in_lieu}
    assert postings(keeper) == [("outside", -5 * 40)]


def test_the_brokers_cash_in_lieu_is_a_trading_gain_in_the_study_and_a_flow_outside_it():
    rows = [row("02-14", ACTION, "CHILD", amount=21), row("02-14", ACTION, "AWAY", amount=23)]
    keeper = booked(export(OPENED, 0, PARENT=11, OWNER=11), *rows)
    assert keeper.book.cash == pytest.approx(44)
    assert postings(keeper) == [("outside", -200), ("trading", 1), ("outside", 3)]


def test_a_sale_of_the_part_of_a_share_counts_in_full_though_it_is_near_the_mergers_cash():
    keeper = booked(export(OPENED, 0, TARGET=5), row("02-14", "trade", "PAYER", -0.5, amount=49))
    assert held(keeper) == {"PAYER": 2, "CASH": 50 + 49}


def test_one_sum_for_a_mergers_cash_and_the_part_of_a_share_corrects_only_the_part():
    keeper = booked(export(OPENED, 0, TARGET=11), row("02-14", ACTION, "TARGET", amount=162))
    assert held(keeper) == {"PAYER": 5, "CASH": 162}
    assert postings(keeper) == [("trading", 2)]


def test_the_brokers_figure_for_a_cash_merger_takes_the_place_of_the_terms():
    keeper = booked(export(OPENED, 0, CASHED=10), row("02-14", ACTION, "CASHED", amount=498))
    assert held(keeper) == {"CASH": 498}
    assert [sale.proceeds for sale in keeper.book.lots.sales] == [498]
    assert postings(keeper) == [("trading", -2)]


def test_the_rows_that_take_out_a_mergers_old_shares_and_bring_the_new_change_nothing():
    rows = [row("02-14", "transfer", "TARGET", -10), row("02-14", ACTION, "PAYER", 5)]
    keeper = booked(export(OPENED, 0, TARGET=10), *rows)
    assert held(keeper) == {"PAYER": 5, "CASH": 100}
    assert postings(keeper) == []
    assert told(keeper) == ["merger", "transfer_of_action"]


def test_an_action_is_confirmed_once_and_a_second_such_row_is_the_clients_own():
    rows = [row("02-14", "transfer", "CHILD", 5), row("02-14", "trade", "CHILD", -0.5, 40)]
    keeper = booked(export(OPENED, 0, PARENT=11), *rows, *rows)
    assert held(keeper) == {"PARENT": 11, "CHILD": 9.5, "CASH": 40}


@pytest.mark.parametrize(("days", "is_kept"), [(100, True), (101, False)])
def test_a_checkpoint_keeps_an_action_for_as_long_as_a_row_can_confirm_it(days, is_kept):
    keeper = booked(export(OPENED, 0, PARENT=11)).replay(day(EX_DATE) + dt.timedelta(days=days))
    keeper.forget_the_past()
    actions = keeper.state.actions
    assert actions.is_booked(row(DAY_100, ACTION, "CHILD", 5), 0) == is_kept
    assert actions.is_booked(row(DAY_100, ACTION, "PARENT"), 20) == is_kept
    assert told(keeper) == []


def test_a_brokers_action_on_shares_is_missing_from_data_that_has_only_a_dividend_until_an_export_comes():
    rows = [
        row("02-14", "split", "FOREIGN", 10),
        row("02-14", "split", "SPLIT", 5),
        row("02-14", ACTION, "A", amount=5),
    ]
    keeper = booked(export(OPENED, 0, FOREIGN=10, SPLIT=10, A=1), *rows, export("03-02", 15, FOREIGN=20, SPLIT=15))
    assert [each.symbol for each in keeper.state.actions.missing_from_data(keeper.market)] == ["FOREIGN"]
    keeper.replay(day("03-02"))
    assert keeper.state.actions.missing_from_data(keeper.market) == []


def test_a_delisted_holding_can_be_sold_on_its_last_day_and_the_rest_is_paid_out():
    keeper = booked(export(OPENED, 0, FAILS=100), row(EX_DATE, "trade", "FAILS", -40, 5.5), until=EX_DATE)
    assert held(keeper) == {"CASH": 520}
    assert [sale.proceeds for sale in keeper.book.lots.sales] == [220, 300]


@pytest.mark.parametrize(
    ("entries", "cash"),
    [
        pytest.param([export(EX_DATE, 500)], 500, id="its cash"),
        pytest.param([export(EX_DATE, 0, FAILS=100), row(EX_DATE, "trade", "FAILS", -100, 5.5)], 550, id="its shares"),
    ],
)
def test_an_export_of_a_delisted_holdings_last_day_agrees(entries, cash):
    keeper = booked(export(OPENED, 0, FAILS=100), *entries)
    assert keeper.differences == []
    assert held(keeper) == {"CASH": cash}


def test_an_export_loses_only_the_shares_and_lots_that_were_paid_out():
    keeper = booked(export(OPENED, 0, FAILS=100, A=1))
    lots = [StatedLot("FAILS", 100, "2019-01-02", 900), StatedLot("A", 1, "2019-01-02", 70)]
    stale = export("02-28", 7, lots, FAILS=100, A=1)
    assert keeper.state.actions.without_paid_out(keeper.book, keeper.market, stale) == export(
        "02-28", 507, lots[1:], A=1
    )
