"""Fills against the orders that they answer."""

import math

import pytest

from backtest.live.accounts.slippage import against_orders
from backtest.live.accounts.spelling import spelled_alike
from backtest.settings import Data
from data_store.core import Finding
from tests.backtest.live.journals import StudyFolder, codes_of, flat_market, flow, order, trade, trade_list

HELD = [Finding.hold("large_order", "an order is large")]


@pytest.fixture
def folder(tmp_path):
    return StudyFolder(tmp_path)


def answered(folder, *fills, market=None):
    """Record the fills: the table of the orders that they answer, and the findings."""
    by_account = {}
    for fill in folder.add(*fills):
        by_account.setdefault(fill.account, []).append(fill)
    return against_orders(folder.journal, by_account, (), Data(), market)


def filled(orders):
    return [(f"{row.date:%m-%d}", row.asset, row.filled) for row in orders.itertuples()]


def test_each_order_has_what_is_filled_and_what_that_cost_and_so_has_a_trade_that_was_not_ordered(folder):
    folder.add(trade_list("02-03", order("A", 40, 50), order("B", -10, 20), order("C", 5, 8), order("D", 0.75, 100)))
    orders, findings = answered(
        folder,
        trade("02-04", "A", 10, 50, fees=1),
        trade("02-04", "A", 20, 53, fees=2),
        trade("02-04", "B", -10, 21),
        trade("02-04", "D", 0.5, 99),
        trade("02-04", "A", -2, 49),
    )
    assert orders["side"].tolist() == ["buy", "sell", "buy", "buy", "sell"]
    nan = math.nan
    expected = {
        "ordered": [40, -10, 5, 0.75, 0],
        "filled": [30, -10, 0, 0.5, -2],
        "unfilled": [10, 0, 5, 0.25, 0],
        "fill_price": [52, 21, nan, 99, 49],
        "slippage_bps": [400, -500, nan, -100, nan],
        "slippage": [60, -10, nan, -0.5, nan],
        "fees": [3, 0, 0, 0, 0],
    }
    for column, values in expected.items():
        assert orders[column].tolist() == pytest.approx(values, nan_ok=True), column
    assert "currency" not in orders
    assert findings == []


def test_a_fill_of_too_few_shares_to_count_leaves_its_order_unfilled(folder):
    folder.add(trade_list("02-03", order("A", 40, 50)))
    orders, _ = answered(folder, trade("02-04", "A", 1e-10, 50))
    assert orders["unfilled"].tolist() == [40]


def test_an_overfilled_order_has_nothing_unfilled(folder):
    folder.add(trade_list("02-03", order("A", 0.5, 50)))
    orders, findings = answered(folder, trade("02-04", "A", 0.75, 50))
    assert (orders["unfilled"].tolist(), codes_of(findings)) == ([0], ["overfilled"])


@pytest.mark.parametrize(("date", "answers"), [("02-08", "02-03"), ("02-09", "02-04")])
def test_a_held_list_gives_way_to_one_that_was_placed_up_to_five_days_before_the_fill(folder, date, answers):
    folder.add(trade_list("02-03", order("A", 40, 50)), trade_list("02-04", order("A", 30, 50), holds=HELD))
    orders, _ = answered(folder, trade(date, "A", 10, 50))
    assert filled(orders) == [(answers, "A", 10)]


def test_a_fill_answers_the_last_list_up_to_its_day_and_only_the_lists_of_the_files_trades_are_shown(folder):
    folder.add(*(trade_list(date, order("A", 40, 50)) for date in ("02-03", "02-04", "02-05", "02-06")))
    folder.add(trade("02-02", "B", 1, 20), trade("02-03", "A", 2, 50), trade("02-04", "A", 4, 50))
    orders, findings = answered(folder, flow("02-02", 100), flow("02-03", 100), trade("02-05", "A", 8, 50))
    assert (filled(orders), findings) == ([("02-05", "A", 8)], [])


def test_the_fills_of_earlier_files_count_from_the_day_of_the_signal(folder):
    folder.add(trade_list("02-03", order("A", 40, 50)), trade("02-03", "A", 4, 50))
    orders, _ = answered(folder, trade("03-02", "A", 8, 50))
    assert filled(orders) == [("02-03", "A", 12)]


def test_a_trade_that_was_recorded_before_the_only_signal_answers_none(folder):
    (fill,) = folder.add(trade("02-03", "A", 4, 50))
    folder.add(trade_list("02-03", order("A", 40, 50), last_fill=fill.number))
    orders, findings = against_orders(folder.journal, {"ann": [fill]}, (), Data(), None)
    assert (filled(orders), codes_of(findings)) == ([], ["no_signal"])


def test_a_dry_runs_fills_count_for_their_own_account(folder):
    folder.add(trade_list("02-03", order("A", 40, 50)), trade_list("02-03", order("A", 40, 50), account="bob"))
    fills = [trade("02-04", "A", 4, 50, number=1), trade("02-04", "A", 8, 50, "bob", number=2)]
    orders, _ = against_orders(folder.journal, {each.account: [each] for each in fills}, fills, Data(), None)
    assert orders[["account", "filled"]].to_numpy().tolist() == [["ann", 4], ["bob", 8]]


def test_only_a_flow_that_was_recorded_after_the_signal_is_the_deposit_that_it_counted_on(folder):
    (earlier,) = folder.add(flow("02-03", 500))
    folder.add(trade_list("02-03", order("A", 40, 50), deposit=2000, last_fill=earlier.number))
    assert codes_of(answered(folder, trade("02-04", "A", 4, 50))[1]) == ["unrecorded_deposit"]
    orders, findings = answered(folder, trade("02-05", "A", 4, 50), flow("02-05", 2000))
    assert (filled(orders), findings) == ([("02-03", "A", 8)], [])


def test_the_deposit_may_be_dated_before_the_signal_that_counted_on_it(folder):
    folder.add(trade_list("02-03", order("A", 40, 50), deposit=2000), flow("01-31", 2000))
    assert answered(folder, trade("02-04", "A", 4, 50))[1] == []


def test_a_fill_is_counted_under_the_name_and_in_the_shares_of_its_order(folder):
    folder.add(trade_list("02-11", order("OLD", 5, 20), order("SPLITS", 10, 20)))
    fills = trade("02-13", "NEW", 5, 20), trade("02-13", "SPLITS", 20, 10.1), trade("02-13", "A", 1, 50)
    orders, _ = answered(folder, *fills, market=flat_market())
    assert filled(orders) == [("02-11", "OLD", 5), ("02-11", "SPLITS", 10), ("02-11", "A", 1)]
    assert orders["fill_price"][1] == pytest.approx(20.2)

    folder.add(trade_list("03-02", order("NEW", 7, 20)))
    orders, _ = answered(folder, trade("03-03", "NEW", 7, 20), market=flat_market())
    assert filled(orders) == [("03-02", "NEW", 7)]


def test_a_like_symbol_is_a_warning_only_beside_an_order_of_its_account_that_has_no_fill(folder):
    for account in ("ann", "bob"):
        folder.add(trade_list("02-03", order("BRK.B", 4, 200), account=account))
    fills = trade("02-04", "BRK.B", 1, 200), trade("02-04", "BRK B", 1, 200), trade("02-04", "A", 1, 50, "bob")
    assert answered(folder, *fills)[1] == []

    (warning,) = answered(folder, trade("02-05", "BRK B", 4, 200, "bob"))[1]
    assert warning.code == "symbol_mismatch"
    assert '"BRK B" = "BRK.B"' in warning


def test_symbols_are_alike_but_for_punctuation_or_an_exchanges_code_on_one_side():
    twins = {"BRK/B": "BRK.B", "VOD": "VOD.L", "NYSE:KO": "KO"}
    assert spelled_alike([*twins, "VOD.DE", "KOF"], ["BRK.B", "VOD.L", "KO"]) == twins
