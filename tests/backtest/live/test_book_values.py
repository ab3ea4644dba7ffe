"""A real account's shares, cash, lots and holds, against figures worked by hand.

Only commands, `backtest.signal` and written files are used. Unless a test says otherwise, A costs 10 and B costs 20 on
every day, and the study holds half of each.
"""

import datetime as dt
import json
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import backtest
import reports
from backtest.live.journal.accounts import AccountJournal
from backtest.live.journal.entries import NamedLot, TradeList
from data_store import Dataset
from tests.backtest.live.studies import csv, orders_of, with_actions, write_study
from tests.backtest.panels import table

STUDY = "study.toml"
FIRST = "2020-02-03"
QUIET = "2020-02-26"
"""No rebalance is due, so a signal has no orders and shows the book as it is."""
DUE = "2020-03-02"

HALVES = {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}
TAX = {"short_term": 0.4, "long_term": 0.2, "outside_gains": "unlimited"}
TRADES = "date,symbol,shares,price,fees"
SHARES = "symbol,shares"
LOTS = "symbol,shares,acquired,cost"
THREE_LOTS = ("A,50,2018-01-05,100", "A,50,2018-06-05,400", "A,100,2018-09-05,500", "CASH,0,,")
"""They cost 2, 8 and 5 a share."""


def closes(**prices):
    """Prices that never move, from January to July 2020."""
    prices = {"A": 10, "B": 20, **prices, "INDEX": 1}
    return table(**{symbol: [price] * 140 for symbol, price in prices.items()})


@pytest.fixture(autouse=True)
def study(here, feed):
    """Writes the study again with other sections."""

    def write(strategy=HALVES, **sections):
        write_study(here, strategy, **sections)

    feed.dataset = Dataset(closes())
    write()
    return write


@pytest.fixture
def record(command):
    """Runs `backtest fills` on some rows, and returns what it printed."""

    def run(*rows, head=TRADES, flags=()):
        status, printed, errors = command("fills", STUDY, csv("fills.csv", head, *rows), "--json", *flags)
        assert status == 0, errors
        return json.loads(printed)

    return run


@pytest.fixture
def open_book(record):
    """Opens the book on the first rebalance date, with some holdings and the fills since."""

    def run(holdings, *fills, head=SHARES):
        opening = export(FIRST, *holdings, head=head)
        no_change = ("2020-02-04,CASH,1,,", "2020-02-04,CASH,-1,,")
        return record(*(fills or no_change), flags=["--opening", opening])

    return run


@pytest.fixture
def release(command):
    def run():
        status, _, errors = command("release", STUDY, "--by", "desk", "--reason", "checked")
        assert status == 0, errors

    return run


def export(date, *rows, head=SHARES):
    return csv("export.csv", f"{head},as_of", *(f"{row},{date}" for row in rows))


def signal(date=QUIET, holdings=None, **keys):
    return backtest.signal(STUDY, date, holdings, **keys)


def held(made):
    """The shares and the cash that a signal starts from."""
    shares = made.positions.set_index("asset")["shares"]
    return {**shares[shares != 0], "CASH": round(made.estimates["cash"], 2)}


def lots_after(made):
    """Each lot's symbol, shares, date and cost, as `holdings-after.csv` has them. What is not known is None."""
    written = pd.read_csv(made.save("out").with_name("holdings-after.csv"))
    lots = written.loc[written["symbol"] != "CASH", ["symbol", "shares", "acquired", "cost"]].round(6)
    return [tuple(None if pd.isna(cell) else cell for cell in row) for row in lots.itertuples(index=False)]


def washed(made):
    return round(made.lots["disallowed"].sum(), 6)


def barred(made):
    return {row.asset: str(row.until) for row in made.do_not_buy.itertuples()}


# An overdrawn or oversold book


@pytest.mark.parametrize(("fee", "status"), [(9.8, "ready"), (10, "held")])
def test_an_overdraft_of_more_than_a_hundredth_of_the_value_holds_the_orders(open_book, fee, status):
    open_book(["CASH,1000"], f"2020-02-04,A,100,10,{fee}")
    made = signal(DUE)
    assert made.status == status
    assert held(made) == {"A": 100, "CASH": -fee}
    assert made.orders.empty == (status == "held")


@pytest.mark.parametrize(("bought", "cash", "status"), [(1, -510, "ready"), (2, -520, "held")])
def test_only_the_overdraft_beyond_the_exports_own_counts(open_book, bought, cash, status):
    # The account is worth 1,500, so it may be overdrawn by 15 more.
    open_book(["A,200", "CASH,-500"], f"2020-02-04,A,{bought},10,0")
    made = signal(DUE)
    assert made.status == status
    assert held(made)["CASH"] == cash


def test_selling_more_than_the_book_has_holds_the_orders(open_book):
    open_book(["A,10", "CASH,1900"], "2020-02-04,A,-15,10,0")
    made = signal(DUE)
    assert made.status == "held"
    assert held(made) == {"A": -5, "CASH": 2050}
    assert made.proposed["shares"].tolist() == [105, 50]
    assert signal(QUIET).status == "not_due"


def test_a_short_position_that_the_export_showed_is_not_oversold(open_book):
    open_book(["A,-10", "CASH,2100"], "2020-02-04,A,-5,10,0")
    made = signal(DUE)
    assert made.status == "ready"
    assert held(made) == {"A": -15, "CASH": 2150}


def test_the_latest_export_says_what_is_short(open_book, release):
    open_book(["A,10", "CASH,1900"])
    signal(QUIET, export(QUIET, "A,-10", "CASH,2100"))
    release()
    assert signal(DUE).status == "ready"


@pytest.mark.parametrize(
    ("fill", "position"), [("A,150,10", {"A": 150, "CASH": -500}), ("B,-10,20", {"B": -10, "CASH": 1200})]
)
def test_a_rule_that_sells_short_may_be_overdrawn_or_short(study, open_book, fill, position):
    study({"use": "fixed_weights", "weights": {"A": 1.2, "B": -0.2}})
    open_book(["CASH,1000"], f"2020-02-04,{fill},0")
    made = signal(DUE)
    assert made.status == "ready"
    assert held(made) == position


@pytest.mark.parametrize(("weight", "status"), [(0.8, "ready"), (0.5001, "held")])
def test_given_weights_that_borrow_may_be_overdrawn_but_not_ones_rounded_up(study, open_book, weight, status):
    study({"use": "fixed_weights", "weights": {"A": weight, "B": 0.5}})
    open_book(["CASH,1000"], "2020-02-04,A,130,10,0")
    assert signal(DUE).status == status


# Which lots a sale takes


@pytest.mark.parametrize(
    ("sold", "left"),
    [
        (30, [("A", 50, "2018-01-05", 100), ("A", 20, "2018-06-05", 160), ("A", 100, "2018-09-05", 500)]),
        (100, [("A", 50, "2018-01-05", 100), ("A", 50, "2018-09-05", 250)]),
    ],
)
def test_a_sale_takes_the_lots_that_its_signal_named_in_their_order(study, record, sold, left):
    study(tax=TAX | {"lots": "highest_cost"})
    named = signal(FIRST, csv("held.csv", LOTS, *THREE_LOTS)).lots
    assert named[["shares", "basis"]].to_numpy().tolist() == [[50, 400], [50, 250]]

    study(tax=TAX | {"lots": "fifo"})
    record(f"2020-02-04,A,-{sold},10,0")
    assert lots_after(signal()) == left


def test_an_order_that_is_filled_does_not_choose_between_the_lots_that_a_later_row_fits(study, record):
    study(tax=TAX | {"lots": "highest_cost"})
    lots = ("A,50,2018-01-05,100", "A,150,2018-01-05,1200", "CASH,0,,")
    assert signal(FIRST, csv("held.csv", LOTS, *lots)).lots["basis"].tolist() == [800]
    record("2020-02-04,A,-100,10,0,", "2020-02-05,A,-10,10,0,2018-01-05", head=f"{TRADES},acquired")
    assert backtest.book(STUDY).realised["basis"].tolist() == pytest.approx([800, 20])


@pytest.mark.parametrize("fills", [["2020-02-05,A,-70,10,0"], ["2020-02-05,A,-60,10,0", "2020-02-06,A,-10,10,0"]])
def test_a_lot_that_washed_a_loss_before_the_signal_is_not_taken_for_the_named_lot_of_its_day(study, record, fills):
    study(tax=TAX)
    opening = export("2020-01-02", "A,40,2018-01-05,440", "CASH,1900,,", head=LOTS)
    record("2020-01-06,A,-40,10,0", "2020-01-06,A,100,9,0", "2020-01-20,A,100,9.5,0", flags=["--opening", opening])
    # Of the 100 bought at 9, the 40 that washed the loss of 1 a share cost 10, and are long-term.
    named = [
        NamedLot("A", "2020-01-06", "2020-01-06", 60, 9),
        NamedLot("A", "2020-01-20", "2020-01-20", 10, 9.5),
    ]
    orders = [{"asset": "A", "side": "sell", "shares": -70, "price": 10, "value": -700}]
    placed = TradeList("account", dt.date(2020, 2, 4), orders, last_fill=3, lots=named)
    AccountJournal.of(Path(STUDY)).add([placed], dt.datetime.now(dt.UTC))
    record(*fills)
    assert backtest.book(STUDY).realised["basis"].tolist() == pytest.approx([440, 540, 95])


def test_a_sale_that_dates_one_of_several_undated_lots_takes_the_one_of_its_cost(study, open_book, record):
    study(tax=TAX)
    open_book(["A,50,,100", "A,50,,400", "CASH,0,,"], head=LOTS)
    record("2020-02-05,A,-10,10,0,2018-06-05,80", head=f"{TRADES},acquired,cost")
    assert backtest.book(STUDY).lots[["shares", "basis"]].to_numpy().tolist() == [[50, 100], [40, 320]]


def test_a_cost_that_no_one_lot_can_take_leaves_the_statements_gain_unknown(study, open_book, record):
    study(tax=TAX)
    open_book(["A,50,2018-06-05,", "A,50,2018-06-05,", "B,1,2018-06-05,20", "CASH,0,,"], head=LOTS)
    record("2020-02-05,A,-80,10,0,2018-06-05,160", head=f"{TRADES},acquired,cost")
    statement = backtest.statement(STUDY, 2020)
    assert statement.realised["gain"].isna().tolist() == [True, True]
    assert "cost_unknown" in [finding.code for finding in statement.findings]


def test_a_named_lot_that_is_sold_out_is_not_taken_for_another_of_its_dates(study, record):
    study(tax=TAX | {"lots": "highest_cost"})
    lots = ("A,20,2018-01-05,180", "A,150,2018-01-05,150", "A,30,2018-06-05,150", "CASH,0,,")
    assert signal(FIRST, csv("held.csv", LOTS, *lots)).lots["basis"].tolist() == [180, 150, 50]
    record("2020-02-04,A,-20,10,0", "2020-02-05,A,-30,10,0")
    assert backtest.book(STUDY).realised["basis"].tolist() == [180, 150]


def test_named_lots_in_thirds_of_a_share_leave_no_sliver_of_a_sale(study, record):
    study(tax=TAX | {"lots": "highest_cost"})
    lots = ("A,9000,2018-01-05,9", f"A,{7000 / 3},2018-06-05,20000", f"A,{20_000 / 3},2018-09-05,50000", "CASH,0,,")
    assert orders_of(signal(FIRST, csv("held.csv", LOTS, *lots)))[0] == ("A", -9000)
    record("2020-02-04,A,-3000,10,0", "2020-02-05,A,-6000,10,0")
    assert set(backtest.book(STUDY).realised["acquired"].dt.month) == {6, 9}


def test_a_position_whose_rounded_lots_are_nearly_whole_gets_cash_for_a_splits_fraction(open_book, feed):
    feed.dataset = with_actions(closes(), splits=[("2020-02-12", "A", 0.5)])
    lots = [f"A,33.666666666,2018-0{month}-05,100" for month in (1, 2, 3)]
    open_book([*lots, "CASH,0,,"], head=LOTS)
    assert held(signal()) == {"A": 50, "CASH": 10}


def test_a_sale_that_no_signal_named_takes_lots_by_the_brokers_method(study, open_book):
    study(tax=TAX | {"broker_lots": "highest_cost"})
    open_book(THREE_LOTS, "2020-02-04,A,-60,10,0", head=LOTS)
    assert lots_after(signal()) == [("A", 50, "2018-01-05", 100), ("A", 90, "2018-09-05", 450)]


def test_without_tax_the_oldest_lot_is_sold_and_nothing_is_washed(open_book):
    holdings = ["A,50,2018-01-05,600", "A,50,2018-06-05,900", "CASH,0,,"]
    open_book(holdings, "2020-02-04,A,-60,10,0", "2020-02-05,A,10,10,0", head=LOTS)
    assert lots_after(signal()) == [("A", 40, "2018-06-05", 720), ("A", 10, "2020-02-05", 100)]


def test_a_days_purchases_are_one_lot_with_their_fees(study, open_book):
    study(tax=TAX)
    open_book(["CASH,1000"], "2020-02-04,A,30,10.1,1", "2020-02-04,A,20,9.9,2")
    made = signal()
    assert lots_after(made) == [("A", 50, "2020-02-04", 504)]
    assert held(made) == {"A": 50, "CASH": 496}


@pytest.mark.parametrize("fills", [("A,-20,10.5", "A,50,10"), ("A,50,10", "A,-20,10.5")])
def test_shares_can_be_bought_and_sold_on_one_day(study, open_book, fills):
    study(tax=TAX)
    open_book(["CASH,1000"], *(f"2020-02-04,{fill},0" for fill in fills))
    made = signal()
    assert lots_after(made) == [("A", 30, "2020-02-04", 300)]
    assert held(made) == {"A": 30, "CASH": 710}


def test_a_purchase_that_covers_a_short_makes_a_lot_of_the_rest_alone(study, open_book):
    study(tax=TAX)
    open_book(["A,-10", "CASH,1000"], "2020-02-04,A,40,10,4")
    assert lots_after(signal()) == [("A", 30, "2020-02-04", 303)]


def test_a_short_position_is_listed_beside_the_lots(open_book):
    open_book(["A,50,2018-01-05,100", "CASH,1000,,"], "2020-02-04,B,-5,20,0", head=LOTS)
    assert lots_after(signal()) == [("A", 50, "2018-01-05", 100), ("B", -5, None, None)]


def test_fractions_that_add_up_to_a_position_leave_nothing(open_book):
    open_book(["CASH,1000"], "2020-02-04,A,0.1,10,0", "2020-02-05,A,0.2,10,0", "2020-02-06,A,-0.3,10,0")
    assert signal().holdings_after[["symbol", "shares"]].to_numpy().tolist() == [["CASH", 1000]]


@pytest.mark.parametrize("third", ["301.333333334", "301.333333332"])
def test_a_sale_closes_a_position_whose_rounded_lots_do_not_quite_add_up(open_book, third):
    lots = [f"A,{third},2018-01-05,100", "A,301.333333333,2018-02-05,100", "A,301.333333334,2018-03-05,100"]
    open_book([*lots, "CASH,0,,"], "2020-02-04,A,-904,10,0", head=LOTS)
    book = backtest.book(STUDY)
    assert (book.shares.to_dict(), len(book.lots)) == ({}, 0)


def test_the_holdings_after_are_dated_no_earlier_than_their_last_fill(study, open_book, at, feed):
    study(tax=TAX)
    feed.dataset = Dataset(closes()[:QUIET])
    at("2020-02-27 15:00")
    open_book(["CASH,1000"], "2020-02-27,A,50,10,0")
    made = signal(None)
    assert str(made.date) == QUIET
    assert set(made.holdings_after["as_of"]) == {"2020-02-27"}


def test_reading_the_holdings_after_leaves_the_signals_book_as_it_was(study):
    study(tax=TAX | {"lots": "fifo"})
    made = signal(DUE, csv("held.csv", LOTS, *THREE_LOTS))
    for _ in range(2):
        assert lots_after(made) == [("A", 100, "2018-09-05", 500), ("B", 50, DUE, 1000)]


# What a later export does to the lots


@pytest.mark.parametrize(
    ("shares", "left"),
    [
        (120, [("A", 20, "2018-06-05", 160), ("A", 100, "2018-09-05", 500)]),
        (150, [("A", 50, "2018-06-05", 400), ("A", 100, "2018-09-05", 500)]),
        (
            230,
            [
                ("A", 50, "2018-01-05", 100),
                ("A", 50, "2018-06-05", 400),
                ("A", 100, "2018-09-05", 500),
                ("A", 30, None, None),
            ],
        ),
    ],
)
def test_an_export_without_lots_trims_the_oldest_or_adds_an_unknown_one(open_book, release, shares, left):
    open_book(THREE_LOTS, head=LOTS)
    assert signal("2020-02-12", export("2020-02-12", f"A,{shares}", "CASH,0")).status == "held"
    release()
    assert lots_after(signal()) == left


def test_a_position_that_an_export_lacks_loses_its_lots(open_book, record, release):
    open_book(THREE_LOTS, head=LOTS)
    signal("2020-02-12", export("2020-02-12", "CASH,2000"))
    release()
    record("2020-02-13,A,7,10,0")
    assert lots_after(signal()) == [("A", 7, "2020-02-13", 70)]


@pytest.mark.parametrize(
    "lots",
    [
        [("A", 200, "2017-03-01", 1234)],
        [("A", 50, "2018-01-05", 100), ("A", 50, "2018-06-05", 402), ("A", 100, "2018-09-05", 500)],
    ],
)
def test_an_exports_own_lots_replace_the_books(open_book, lots):
    open_book(THREE_LOTS, head=LOTS)
    rows = [",".join(map(str, lot)) for lot in lots]
    assert signal("2020-02-12", export("2020-02-12", *rows, "CASH,0,,", head=LOTS)).status == "not_due"
    assert lots_after(signal()) == lots


def test_an_export_of_the_same_lots_keeps_the_days_that_a_wash_sale_added(study, open_book):
    study(tax=TAX)
    open_book(["A,100,2019-01-04,1500", "CASH,0,,"], "2020-02-04,A,-100,10,0", "2020-02-06,A,100,10,0", head=LOTS)
    signal("2020-02-12", export("2020-02-12", "A,100,2020-02-06,1500", "CASH,0,,", head=LOTS))
    (lot,) = signal(DUE).lots.itertuples()
    # The sold lot's days go to the new one, without the two on which neither was held.
    assert lot.held_since == dt.date(2019, 1, 6)
    assert (lot.shares, lot.gain, lot.term) == (50, -250, "long")


def test_an_unknown_cost_stays_unknown(study, open_book):
    study(tax=TAX)
    open_book(["A,50,2018-01-05,100", "B,10,2018-06-05,", "CASH,0,,"], head=LOTS)
    assert lots_after(signal()) == [("A", 50, "2018-01-05", 100), ("B", 10, "2018-06-05", None)]


def test_an_unknown_cost_is_the_value_on_the_day_of_the_export(study, open_book, feed):
    study(tax=TAX)
    feed.dataset.prices.loc["2020-02-12":, "A"] = 12
    open_book(["A,100", "CASH,0"])
    assert signal(DUE).lots[["shares", "basis", "gain"]].to_numpy().tolist() == [[50, 500, 100]]


# Dividends, splits and spin-offs


@pytest.mark.parametrize(
    ("account", "cash"), [({}, 50), ({"dividends": "cash"}, 50), ({"dividends": "cash", "withholding": 0.15}, 42.5)]
)
def test_a_dividend_is_cash_less_withholding(study, open_book, feed, account, cash):
    study(account=account)
    feed.dataset = with_actions(closes(), dividends=[("2020-02-12", "A", 0.5)])
    open_book(["A,100", "CASH,0"])
    assert held(signal("2020-02-11"))["CASH"] == 0
    assert held(signal("2020-02-12")) == {"A": 100, "CASH": cash}


@pytest.mark.parametrize(
    ("fill", "cash"),
    [("2020-02-11,A,40", 670), ("2020-02-12,A,40", 650), ("2020-02-11,A,-40", 1430), ("2020-02-12,A,-40", 1450)],
)
def test_a_dividend_goes_to_the_shares_held_before_its_ex_date(open_book, feed, fill, cash):
    feed.dataset = with_actions(closes(), dividends=[("2020-02-12", "A", 0.5)])
    open_book(["A,100", "CASH,1000"], f"{fill},10,0")
    assert held(signal())["CASH"] == cash


def test_a_short_position_pays_the_dividend(open_book, feed):
    feed.dataset = with_actions(closes(), dividends=[("2020-02-12", "A", 0.5)])
    open_book(["A,-100", "CASH,3000"])
    assert held(signal())["CASH"] == 2950


def test_the_opening_holdings_include_the_actions_of_their_own_day(open_book, feed):
    feed.dataset = with_actions(closes(), splits=[(FIRST, "A", 2)], dividends=[(FIRST, "B", 0.5)])
    open_book(["A,100", "B,10", "CASH,0"])
    assert held(signal()) == {"A": 100, "B": 10, "CASH": 0}


def test_a_dividend_on_the_day_of_a_split_is_for_each_new_share(open_book, feed):
    feed.dataset = with_actions(closes(), splits=[("2020-02-12", "A", 2)], dividends=[("2020-02-12", "A", 0.1)])
    open_book(["A,100,2018-01-05,700", "CASH,0,,"], head=LOTS)
    made = signal()
    assert held(made) == {"A": 200, "CASH": 20}
    assert lots_after(made) == [("A", 200, "2018-01-05", 700)]


@pytest.mark.parametrize(
    ("account", "before", "after"),
    [
        ({"whole_shares": True}, 15, {"A": 22, "CASH": 4}),
        ({"whole_shares": True}, 15.5, {"A": 23.25, "CASH": 0}),
        ({"lot_size": 0.001}, 15, {"A": 22.5, "CASH": 0}),
    ],
)
def test_a_splits_fraction_is_sold_only_from_a_position_in_whole_shares(study, open_book, feed, account, before, after):
    study(account=account)
    feed.dataset = with_actions(closes(A=12), splits=[("2020-02-12", "A", 1.5)])
    open_book([f"A,{before}", "CASH,0"])
    assert held(signal()) == after


def test_a_spin_off_takes_its_share_of_each_lots_cost(open_book, feed):
    prices = closes()
    prices.loc["2020-02-12":, "A"] = 7
    feed.dataset = with_actions(prices, dividends=[("2020-02-12", "A", 3)])
    open_book(THREE_LOTS, head=LOTS)
    assert [cost for *_, cost in lots_after(signal())] == [70, 280, 350]


def test_the_actions_of_what_is_not_held_change_nothing(open_book, feed):
    feed.dataset = with_actions(closes(), splits=[("2020-02-10", "A", 2)], dividends=[("2020-02-12", "A", 2)])
    open_book(["B,100", "CASH,0"])
    made = signal(DUE)
    assert made.status == "ready"
    assert held(made) == {"B": 100, "CASH": 0}
    assert signal(DUE, export("2020-02-07", "B,100", "CASH,0"), account="new").status == "ready"


def test_a_dividend_in_the_middle_of_a_weekly_bar_holds_nothing_nor_does_anothers_split(study, feed):
    study(data={"frequency": "weekly"}, schedule={"window": 2})
    feed.dataset = with_actions(closes(C=5), splits=[("2020-02-11", "C", 2)], dividends=[("2020-02-11", "A", 0.1)])
    assert signal("2020-02-12", {"A": 100, "CASH": 0}, force=True).status == "ready"


# Comparing an export with the book


@pytest.mark.parametrize(("cash", "agrees"), [(1001.9, True), (1002.1, False), (998.1, True), (997.9, False)])
def test_an_exports_cash_may_differ_by_a_thousandth_of_the_value(open_book, cash, agrees):
    open_book(["A,100", "CASH,1000"])
    made = signal("2020-02-12", export("2020-02-12", "A,100", f"CASH,{cash}"))
    assert made.status == ("not_due" if agrees else "held")
    assert held(made)["CASH"] == cash
    assert held(signal())["CASH"] == (cash if agrees else 1000)


@pytest.mark.parametrize(
    ("kept", "stated", "status"),
    [(10, 10.00009, "not_due"), (10, 10.0002, "held"), (0.01, 0.010009, "not_due"), (0.01, 0.01002, "held")],
)
def test_an_exports_shares_may_differ_by_rounding_alone(open_book, kept, stated, status):
    open_book([f"A,{kept}", "CASH,1000"])
    assert signal(QUIET, export(QUIET, f"A,{stated}", "CASH,1000")).status == status


@pytest.mark.parametrize("positions", [["A,100"], ["A,100", "B,1", "ELSE,3"]])
def test_a_position_that_only_one_side_has_is_a_difference(open_book, positions):
    open_book(["A,100", "B,1", "CASH,1000"])
    assert signal(QUIET, export(QUIET, *positions, "CASH,1000")).status == "held"


@pytest.mark.parametrize(
    ("date", "cash", "status"), [("2020-03-26", 0, "not_due"), ("2020-03-27", 0, "held"), (QUIET, -5, "held")]
)
def test_an_export_may_lack_the_dividends_of_the_last_45_days(open_book, feed, date, cash, status):
    feed.dataset = with_actions(closes(), dividends=[("2020-02-11", "A", 0.5)])
    open_book(["A,100", "CASH,0"])
    assert signal(date, export(date, "A,100", f"CASH,{cash}")).status == status


def test_a_split_explains_no_cash_in_the_next_export(open_book, feed):
    feed.dataset = with_actions(closes(), splits=[("2020-01-27", "A", 2)])
    open_book(["A,100", "CASH,0"])
    assert signal(QUIET, export(QUIET, "A,100", "CASH,100")).status == "held"


def test_an_export_from_before_the_days_trades_is_followed_by_them(open_book):
    open_book(["CASH,1000"], "2020-02-12,A,30,10,0")
    made = signal(QUIET, export("2020-02-12", "CASH,1000.5"))
    assert made.status == "not_due"
    assert held(made) == held(signal()) == {"A": 30, "CASH": 700.5}


def test_an_export_from_after_the_days_trades_includes_them_and_no_later_one(open_book, record):
    open_book(["CASH,1000"], "2020-02-12,A,30,10,0")
    assert held(signal(QUIET, export("2020-02-12", "A,30", "CASH,700.5"))) == {"A": 30, "CASH": 700.5}
    record("2020-02-12,B,5,20,0")
    assert held(signal()) == {"A": 30, "B": 5, "CASH": 600.5}


def test_an_export_with_no_date_is_not_taken_to_be_from_before_the_days_trades(open_book):
    open_book(["CASH,1000"], f"{QUIET},A,30,10,0")
    assert signal(QUIET, csv("held.csv", SHARES, "CASH,1000.5")).status == "held"


def test_an_export_with_no_date_that_is_given_again_keeps_the_dividends_since(open_book, feed):
    feed.dataset = with_actions(closes(), dividends=[("2020-02-20", "A", 0.5)])
    open_book(["A,100", "CASH,0"])
    holdings = csv("held.csv", SHARES, "A,100", "CASH,0")
    signal("2020-02-12", holdings)
    assert held(signal(QUIET, holdings)) == {"A": 100, "CASH": 50}


def test_an_export_from_before_the_book_opened_is_passed_over(open_book):
    open_book(["A,100", "CASH,0"])
    made = signal(DUE, export("2020-01-15", "B,7", "CASH,5"))
    assert made.status == "ready"
    assert held(made) == {"A": 100, "CASH": 0}


def test_an_export_that_is_given_again_does_not_undo_a_fill_recorded_late(open_book, record):
    open_book(["CASH,1000"])
    signal(QUIET, export("2020-02-12", "CASH,1000"))
    record("2020-02-13,A,30,10,0")
    made = signal(QUIET, "export.csv")
    assert made.status == "not_due"
    assert held(made) == {"A": 30, "CASH": 700}


def test_the_studys_own_holdings_file_is_passed_over_until_it_changes(study, record, at, feed):
    study(live={"holdings": str(csv("held.csv", SHARES, "CASH,1000"))})
    feed.dataset = Dataset(closes()[:QUIET])
    at(f"{QUIET} 23:00")
    record("2020-02-04,A,30,10,0")
    made = signal(None)
    assert made.status == "not_due"
    assert held(made) == {"A": 30, "CASH": 700}
    assert signal(None, "held.csv").status == "held"
    csv("held.csv", SHARES, "CASH,900")
    assert signal(None).status == "held"


def test_an_earlier_date_knows_nothing_of_later_fills_and_exports(open_book):
    open_book(["CASH,1000"], "2020-02-05,A,30,10,0", "2020-02-13,A,20,10,0")
    signal(QUIET, export(QUIET, "A,50", "CASH,500.5"))
    assert held(signal("2020-02-12")) == {"A": 30, "CASH": 700}
    assert held(signal("2020-02-13")) == {"A": 50, "CASH": 500}


def test_a_long_list_of_differences_is_cut_but_keeps_the_cash(open_book):
    open_book(["A,100", "CASH,1000"])
    others = [f"X{number:02},1" for number in range(20)]
    (objection,) = signal(QUIET, export(QUIET, "A,100", *others, "CASH,777")).review
    assert [f"X{number:02}" in objection for number in range(20)] == [True] * 11 + [False] * 9
    assert "777.00" in objection


@pytest.mark.parametrize(
    ("rebalance", "date", "exported", "status"),
    [
        ("weekly", "2020-03-04", "2020-02-26", "ready"),
        ("weekly", "2020-03-04", "2020-02-25", "held"),
        ("yearly", "2020-06-03", "2020-02-24", "ready"),
        ("yearly", "2020-06-03", "2020-02-21", "held"),
    ],
)
def test_holdings_are_too_old_after_100_days_or_after_7_and_a_rebalance(study, rebalance, date, exported, status):
    study(schedule={"rebalance": rebalance, "window": 0})
    assert signal(date, export(exported, "A,100", "CASH,0"), force=True).status == status


def test_a_dividend_since_the_holdings_date_holds_nothing(feed):
    feed.dataset = with_actions(closes(), dividends=[("2020-02-28", "A", 0.5)])
    assert signal(DUE, export("2020-02-27", "A,100", "CASH,0")).status == "ready"


def test_an_alias_that_is_newer_than_the_journal_renames_its_shares_lots_and_fills(study, open_book):
    open_book(["A.N,50,2018-01-05,100", "CASH,500,,"], "2020-02-04,A.N,10,10,0", head=LOTS)
    study(data={"aliases": {"A.N": "A"}})
    made = signal()
    assert held(made) == {"A": 60, "CASH": 400}
    assert lots_after(made) == [("A", 50, "2018-01-05", 100), ("A", 10, "2020-02-04", 100)]


# Whose trades wash a loss. Each signal sells 50 shares of A, at a loss of 5 each.

AT_A_LOSS = ("A,100,2019-06-03,1500", "CASH,0,,")


@pytest.fixture
def clients(study):
    study(tax=TAX)
    return csv("clients.csv", f"account,{LOTS}", *(f"{name},{row}" for name in ("ann", "bob") for row in AT_A_LOSS))


def recent(*rows):
    return csv("recent.csv", "account,date,symbol,shares,price,gain", *rows)


@pytest.mark.parametrize(("buyer", "expected"), [("bob", {"ann": 0, "bob": 50}), ("spouse", {"ann": 50, "bob": 50})])
def test_a_clients_purchase_washes_no_other_clients_loss(clients, buyer, expected):
    trades = recent(f"{buyer},2020-02-20,A,10,10,")
    accounts = signal(DUE, clients, trades=trades).accounts
    assert {name: washed(made) for name, made in accounts.items()} == expected
    assert washed(signal(DUE, clients, trades=trades, account="ann")) == expected["ann"]


def test_a_client_that_only_the_journal_knows_washes_nothing_either(clients):
    signal(FIRST, clients)
    alone = csv("ann.csv", LOTS, *AT_A_LOSS)
    assert washed(signal(DUE, alone, trades=recent("bob,2020-02-20,A,10,10,"))) == 0


def test_a_clients_sale_at_a_loss_bars_no_other_clients_purchase(clients):
    accounts = signal(DUE, clients, trades=recent("bob,2020-02-20,B,-10,20,-30")).accounts
    assert barred(accounts["bob"])["B"] == "2020-03-21"
    assert "B" not in barred(accounts["ann"])


def test_a_household_is_washed_by_any_of_its_accounts(clients):
    made = signal(DUE, clients, trades=recent("bob,2020-02-20,A,10,10,"), household=True)
    assert orders_of(made) == [("A", -100), ("B", 50)]
    assert washed(made) == 50


@pytest.mark.parametrize("household", [True, False])
def test_a_purchase_under_the_brokers_name_for_the_account_washes_once(study, household):
    study(tax=TAX | {"lots": "fifo"})
    holdings = csv("held.csv", LOTS, "A,90,2019-06-03,1350", "A,10,2020-02-20,100", "CASH,0,,")
    assert washed(signal(DUE, holdings, trades=recent("X1,2020-02-20,A,10,10,"), household=household)) == 50


def test_the_trades_listed_for_one_client_wash_that_client_alone(study, clients):
    study(tax=TAX, live={"accounts": {"ann": {"trades": [str(recent("bob,2020-02-20,A,10,10,"))]}}})
    accounts = signal(DUE, clients).accounts
    assert {name: washed(made) for name, made in accounts.items()} == {"ann": 50, "bob": 0}


def test_a_file_of_trades_counts_once_though_the_study_names_it_too(study, clients, here):
    trades = here / recent("spouse,2020-02-20,A,10,10,")
    study(tax=TAX, live={"trades": [str(trades)]})
    assert washed(signal(DUE, clients, account="ann")) == 50
    assert washed(signal(DUE, clients, account="ann", trades=trades)) == 50


def test_trades_after_the_signals_date_are_not_known_yet(clients):
    assert washed(signal(DUE, clients, account="ann", trades=recent("spouse,2020-03-03,A,10,10,"))) == 0


@pytest.mark.parametrize(("buyer", "expected"), [("ann", 50), ("", 50), ("spouse", 100)])
def test_an_accounts_own_purchase_washes_once_though_it_is_a_lot_and_a_trade(study, buyer, expected):
    study(tax=TAX | {"lots": "fifo"})
    holdings = csv("held.csv", LOTS, "A,90,2019-06-03,1350", "A,10,2020-02-20,100", "CASH,0,,")
    assert washed(signal(DUE, holdings, account="ann", trades=recent(f"{buyer},2020-02-20,A,10,10,"))) == expected


def test_a_purchase_is_not_taken_for_a_lot_whose_date_is_a_guess(study):
    study(tax=TAX | {"lots": "fifo"})
    holdings = csv("held.csv", LOTS, "A,90,2019-06-03,1350", "A,10,,", "CASH,0,,")
    assert washed(signal(DUE, holdings, account="ann", trades=recent(f"ann,{DUE},A,10,10,"))) == 50


def test_fills_from_before_the_opening_change_no_shares_but_wash_losses(study, record):
    study(tax=TAX)
    opening = export("2020-02-21", *AT_A_LOSS, head=LOTS)
    record("2020-02-18,B,-5,20,0", "2020-02-20,A,10,10,0", flags=["--opening", opening])
    made = signal(DUE)
    assert held(made) == {"A": 100, "CASH": 0}
    assert washed(made) == 50
    assert barred(made)["B"] == "2020-03-19"


@pytest.mark.parametrize(("gain", "is_barred"), [("", False), ("-20", True)])
def test_a_sale_that_the_book_has_at_a_gain_bars_nothing_unless_the_broker_shows_a_loss(
    study, open_book, gain, is_barred
):
    study(tax=TAX)
    open_book(["B,10,2018-01-05,50", "CASH,1000,,"], "2020-02-20,B,-10,20,0", head=LOTS)
    made = signal(DUE, trades=recent(f",2020-02-20,B,-10,20,{gain}"))
    assert ("B" in barred(made)) == is_barred


def test_the_latest_sale_elsewhere_sets_the_end_of_the_bar(clients):
    trades = recent("spouse,2020-02-20,B,-1,20,", "ira,2020-02-10,B,-1,20,", "ira,2020-02-25,B,-1,20,0")
    assert barred(signal(DUE, clients, account="ann", trades=trades))["B"] == "2020-03-21"


def test_each_client_has_its_own_tax_rates(study, clients):
    study(tax=TAX, live={"accounts": {"bob": {"tax": {"short_term": 0.1}}}})
    accounts = signal(DUE, clients).accounts
    assert {name: made.estimates["tax"] for name, made in accounts.items()} == pytest.approx({"ann": -100, "bob": -25})


def test_gains_that_the_book_realised_this_year_are_set_against_a_signals_loss(study, open_book):
    study(tax={"short_term": 0.4, "long_term": 0.2})
    holdings = ["A,1000,2018-01-05,30000", "B,500,2018-01-05,2000", "CASH,0,,"]
    open_book(holdings, "2020-02-04,B,-500,20,0", "2020-02-05,CASH,-10000,,", head=LOTS)
    # A loss of 10,000 cancels the gain of 8,000, taxed at 20%, and takes 2,000 off income, taxed at 40%.
    assert signal(DUE).estimates["tax"] == pytest.approx(-1600 - 800)


# What an account is worth, and when it trades


def test_a_holding_outside_the_study_is_left_alone_and_out_of_the_value(study, open_book):
    study(tax=TAX)
    open_book(["A,100,2018-01-05,700", "CASH,1300,,"], "2020-02-04,ELSE,3,100,0", head=LOTS)
    made = signal(DUE)
    assert made.outside == {"ELSE": 3}
    assert made.estimates["value"] == 2000
    assert orders_of(made) == [("B", 50)]


def test_a_fill_outside_the_study_is_paid_in_the_accounts_currency(study, open_book, feed):
    feed.dataset = replace(feed.dataset, fx=pd.DataFrame({"GBPUSD": 2.0}, feed.dataset.prices.index))
    study(data={"currency": "USD", "currencies": {"B": "GBP", "*": "USD"}})
    open_book(["CASH,1000"], "2020-02-04,B,5,20,1", "2020-02-04,ELSE,3,100,0")
    assert held(signal()) == {"B": 5, "CASH": 1000 - 201 - 300}


def test_a_symbol_that_lacks_the_studys_exchange_is_held_though_others_are_known(study, feed):
    feed.dataset = Dataset(closes(**{"C.MI": 5}))
    assert signal(DUE, {"A": 100, "C": 10, "CASH": 0}).status == "held"


@pytest.mark.parametrize("holdings", [{"CASH": 0}, {"A": 10, "CASH": -200}])
def test_holdings_that_are_worth_nothing_are_refused(holdings):
    with pytest.raises(backtest.StudyError):
        signal(DUE, holdings)


def test_an_alias_to_itself_says_that_a_like_symbol_is_another_asset(study):
    holdings = {"A.L": 5, "B": 50, "CASH": 1000}
    assert signal(DUE, holdings).status == "held"
    assert signal(DUE, holdings | {"A": 1}).status == "ready"
    study(data={"aliases": {"A.L": "A.L"}})
    assert orders_of(signal(DUE, holdings)) == [("A", 100)]


def test_cash_to_keep_and_a_deposit_change_what_is_invested(study):
    study(live={"accounts": {"ann": {"keep_cash": 600, "deposit": 200}}})
    holdings = {"ann": {"CASH": 2000}}
    assert orders_of(signal(DUE, holdings)) == [("A", 80), ("B", 40)]
    assert orders_of(signal(DUE, holdings, deposit=1000)) == [("A", 120), ("B", 60)]


def test_a_deposit_goes_to_the_account_that_is_named():
    holdings = {"ann": {"CASH": 2000}, "bob": {"CASH": 2000}}
    accounts = signal(DUE, holdings, deposit={"bob": 400}).accounts
    assert {name: made.estimates["value"] for name, made in accounts.items()} == {"ann": 2000, "bob": 2400}
    for deposit in (400, {"cat": 400}):
        with pytest.raises(backtest.StudyError, match="--deposit"):
            signal(DUE, holdings, deposit=deposit)


def test_a_short_position_is_refused_under_tax(study):
    study(tax=TAX)
    with pytest.raises(backtest.StudyError):
        signal(DUE, {"A": -5, "CASH": 1000})


def test_an_account_that_excludes_everything_fails(study):
    study(live={"accounts": {"ann": {"exclude": ["A", "B"]}}})
    assert signal(DUE, {"ann": {"CASH": 1000}}).status == "failed"


def test_an_accounts_exclusions_join_those_of_the_strategy(study, feed):
    feed.dataset = Dataset(closes(C=5))
    study({"use": "equal_weight", "exclude": ["A"]}, live={"accounts": {"ann": {"exclude": ["B"]}}})
    assert orders_of(signal(DUE, {"ann": {"CASH": 1000}})) == [("C", 200)]


@pytest.mark.parametrize(
    ("shares", "orders"), [({"A": 108, "B": 46}, []), ({"A": 112, "B": 44}, [("A", -12), ("B", 6)])]
)
def test_real_holdings_trade_between_rebalances_only_outside_the_band(study, shares, orders):
    study(schedule={"drift_band": 0.05})
    assert orders_of(signal(QUIET, shares | {"CASH": 0})) == orders


@pytest.mark.parametrize(("date", "shares", "is_due"), [(DUE, 108, False), (DUE, 112, True), (QUIET, 112, False)])
def test_only_on_breach_needs_both_the_date_and_the_breach(study, date, shares, is_due):
    study(schedule={"drift_band": 0.05, "only_on_breach": True})
    assert signal(date, {"A": shares, "B": (200 - shares) / 2, "CASH": 0}).due == is_due


def test_a_rebalance_date_is_due_inside_the_band(study):
    study(schedule={"drift_band": 0.05})
    assert orders_of(signal(DUE, {"A": 108, "B": 46, "CASH": 0})) == [("A", -8), ("B", 4)]


def test_holdings_at_their_own_targets_do_not_trade_for_the_models_band(study):
    study(schedule={"drift_band": 0.05}, live={"accounts": {"ann": {"exclude": ["B"]}}})
    assert signal(QUIET, {"ann": {"A": 100, "CASH": 20}}).status == "not_due"


def test_an_exclusion_that_the_rule_takes_is_within_its_limits(study, feed):
    feed.dataset = Dataset(closes(C=5))
    rule = {"use": "equal_weight", "bounds": {"A": [0, 0.4]}}
    study(rule, live={"accounts": {"ann": {"exclude": ["C"]}}})
    assert signal(DUE, {"ann": {"CASH": 1000}}).targets.to_dict() == pytest.approx({"A": 0.4, "B": 0.6})


@pytest.mark.parametrize(
    ("day", "only_on_breach", "shares", "dates"),
    [
        (QUIET, False, 112, [QUIET]),
        (QUIET, False, 108, []),
        (DUE, False, 112, [DUE]),
        (DUE, True, 112, [DUE]),
        (DUE, True, 108, []),
    ],
)
def test_the_scheduler_signals_a_breach_by_real_holdings(study, feed, at, command, day, only_on_breach, shares, dates):
    holdings = csv("held.csv", SHARES, f"A,{shares}", f"B,{(200 - shares) / 2}", "CASH,0")
    schedule = {"drift_band": 0.05, "only_on_breach": only_on_breach}
    study(schedule=schedule, live={"holdings": str(holdings), "calendar": "XNYS"})
    feed.dataset = Dataset(closes()[:day])
    at(f"{day} 23:00")
    assert command("schedule", STUDY, "--once")[0] == 0
    entries = json.loads(command("journal", STUDY, "--json")[1])
    assert [entry["date"] for entry in entries if entry["date"] > FIRST] == dates


# Which account a file is about


def test_a_file_that_names_no_account_is_compared_with_the_one_book(record):
    signal(FIRST, csv("trial.csv", f"account,{SHARES}", "trial,CASH,5"))
    record("2020-02-04,CASH,1000,,", flags=["--account", "ann"])
    assert signal(QUIET, export(QUIET, "CASH,900")).status == "held"


def test_a_file_named_after_one_of_the_books_is_that_accounts(record):
    record("ann,2020-02-04,CASH,1000,,", "bob,2020-02-04,CASH,700,,", head=f"account,{TRADES}")
    assert signal(QUIET, csv("bob.csv", SHARES, "CASH,1000")).status == "held"
    assert signal(QUIET, csv("ann.csv", SHARES, "CASH,1000")).status == "not_due"


def test_fills_that_name_no_account_go_to_the_one_book(record):
    record("2020-02-04,CASH,1000,,", flags=["--account", "ann"])
    record("2020-02-05,A,10,10,0")
    assert held(signal(account="ann")) == {"A": 10, "CASH": 900}


def test_a_household_in_the_study_has_one_book_unless_an_account_is_asked_for(study, record):
    study(live={"household": True})
    record("ann,2020-02-04,CASH,1000,,", "bob,2020-02-04,CASH,700,,", head=f"account,{TRADES}")
    record("2020-02-04,CASH,50,,", flags=["--account", "cat"])
    record("cat,2020-02-05,CASH,5,,", head=f"account,{TRADES}")
    assert held(signal()) == {"CASH": 1700}
    assert held(signal(account="cat")) == {"CASH": 55}
    assert held(signal(QUIET, {"dan": {"CASH": 300}, "eve": {"CASH": 1}}, account="dan")) == {"CASH": 300}


def test_separate_books_are_not_added_up_without_their_holdings(record):
    record("ann,2020-02-04,CASH,1000,,", "bob,2020-02-04,CASH,700,,", head=f"account,{TRADES}")
    with pytest.raises(backtest.StudyError, match="--holdings"):
        signal(household=True)


def test_a_household_is_not_added_up_without_an_account_that_cannot_be_read():
    with pytest.raises(ValueError, match="many"):
        signal(DUE, csv("both.csv", f"account,{SHARES}", "ann,CASH,1000", "bob,A,many"), household=True)


@pytest.mark.parametrize(("flags", "status"), [([], 0), (["--account", "bob"], 2)])
def test_an_opening_file_of_one_named_account_opens_no_other_clients_book(command, flags, status):
    opening = csv("opening.csv", f"account,{SHARES}", "ann,CASH,1000")
    fills = csv("fills.csv", TRADES, "2020-02-04,A,10,10,0")
    assert command("fills", STUDY, fills, "--opening", opening, *flags)[0] == status


def test_an_opening_file_that_names_no_account_opens_that_of_the_fills(record):
    opening = csv("opening.csv", SHARES, "CASH,1000")
    record("X1,2020-02-04,A,10,10,0", head=f"account,{TRADES}", flags=["--opening", opening])
    assert held(signal(account="X1")) == {"A": 10, "CASH": 900}


def test_each_account_opens_from_its_own_part_of_the_opening_file(record):
    opening = csv("opening.csv", f"account,{SHARES}", "ann,CASH,1000", "bob,CASH,700")
    rows = "ann,2020-02-04,A,10,10,0", "bob,2020-02-04,A,10,10,0"
    record(*rows, head=f"account,{TRADES}", flags=["--opening", opening])
    assert {name: held(made)["CASH"] for name, made in signal().accounts.items()} == {"ann": 900, "bob": 600}


# Recording fills


def test_the_opening_file_comes_before_the_signals_holdings_and_counts_only_once(record):
    signal(FIRST, csv("held.csv", SHARES, "CASH,2000"))
    record("2020-02-04,A,10,10,0", flags=["--opening", csv("opening.csv", SHARES, "CASH,500")])
    record("2020-02-05,A,10,10,0", flags=["--opening", csv("opening.csv", SHARES, "CASH,900")])
    assert held(signal()) == {"A": 20, "CASH": 300}


def test_the_book_opens_from_the_last_signal_before_the_first_trade(record):
    for date, cash in [(FIRST, 1000), ("2020-02-10", 2500), ("2020-02-17", 3000)]:
        signal(date, csv("held.csv", SHARES, f"CASH,{cash}"), force=True)
    record("2020-02-05,CASH,1000,,", "2020-02-11,A,10,10,0")
    assert held(signal()) == {"A": 10, "CASH": 2400}


@pytest.mark.parametrize("row", ["2020-02-04,A,10,10,0", "2020-02-04,CASH,-100,,"])
def test_a_book_opens_empty_only_if_a_deposit_comes_first(command, row):
    fills = csv("fills.csv", TRADES, row, "2020-02-05,CASH,1000,,")
    assert command("fills", STUDY, fills)[0] == 2


def test_an_account_that_cannot_be_opened_spares_the_others(record):
    rows = "ann,2020-02-04,CASH,1000,,", "ann,2020-02-04,A,10,10,0", "bob,2020-02-04,A,10,10,0"
    done = record(*rows, head=f"account,{TRADES}")
    assert (done["recorded"], done["repeated"]) == (2, 0)
    assert held(signal()) == {"A": 10, "CASH": 900}


def test_one_account_is_taken_from_a_file_of_several(record, command):
    rows = "ann,2020-02-04,CASH,1000,,", "bob,2020-02-04,CASH,700,,"
    assert record(*rows, head=f"account,{TRADES}", flags=["--account", "bob"])["recorded"] == 1
    assert held(signal(account="bob")) == {"CASH": 700}
    assert command("fills", STUDY, "fills.csv", "--account", "cat")[0] == 2
    with pytest.raises(backtest.StudyError, match="--account"):
        signal(account="ann")


def test_rows_that_name_no_account_are_refused_where_there_are_several(record, command):
    record("ann,2020-02-04,CASH,1000,,", "bob,2020-02-04,CASH,700,,", head=f"account,{TRADES}")
    assert command("fills", STUDY, csv("fills.csv", TRADES, "2020-02-05,CASH,5,,"))[0] == 2
    accounts = signal().accounts
    assert {name: held(made)["CASH"] for name, made in accounts.items()} == {"ann": 1000, "bob": 700}


def test_the_fills_of_a_households_accounts_go_to_its_one_book(record):
    signal(FIRST, csv("both.csv", f"account,{SHARES}", "ann,CASH,1000", "bob,CASH,700"), household=True)
    record("ann,2020-02-04,A,10,10,0", "bob,2020-02-04,A,5,10,0", head=f"account,{TRADES}")
    assert held(signal(household=True)) == {"A": 15, "CASH": 1550}


def test_like_rows_are_one_fill_unless_the_brokers_ids_differ(open_book, record):
    open_book(["CASH,1000"])
    head = "date,symbol,shares,price,trade id"
    counts = [record(f"2020-02-05,A,10,10,{reference}", head=head)["recorded"] for reference in ("x", "x", "y", "")]
    assert counts == [1, 0, 1, 0]
    assert held(signal()) == {"A": 20, "CASH": 800}


@pytest.mark.parametrize(
    "row", ["2020-02-06,A,10,10", "2020-02-05,B,10,20", "2020-02-05,A,11,10", "2020-02-05,A,10,10.01"]
)
def test_a_row_that_differs_in_any_figure_is_another_fill(open_book, record, row):
    open_book(["CASH,1000"], "2020-02-05,A,10,10,0")
    assert record(f"{row},0")["recorded"] == 1


def test_a_row_is_matched_by_its_id_before_a_like_one_that_has_none(open_book, record):
    open_book(["CASH,1000"])
    head = "date,symbol,shares,price,trade id"
    record("2020-02-05,A,10,10,", "2020-02-05,A,10,10,x", head=head)
    assert record("2020-02-05,A,10,10,x", "2020-02-05,A,10,10,y", head=head)["recorded"] == 0


def test_other_figures_under_a_recorded_id_are_not_recorded(open_book, record):
    open_book(["CASH,1000"])
    head = "date,symbol,shares,price,trade id"
    record("2020-02-05,A,10,10,x", head=head)
    assert record("2020-02-05,A,12,10,x", head=head)["recorded"] == 0
    assert held(signal()) == {"A": 10, "CASH": 900}


def test_a_fill_may_be_dated_tomorrow_where_the_exchange_is(open_book, at):
    at("2020-02-04 23:00")
    assert open_book(["CASH,1000"], "2020-02-05,A,10,10,0")["recorded"] == 1


def test_a_book_that_opens_later_is_no_account_yet(record):
    record("ann,2020-02-04,CASH,1000,,", "bob,2020-02-20,CASH,700,,", head=f"account,{TRADES}")
    assert held(signal("2020-02-12")) == {"CASH": 1000}


# What earlier orders say about the next


def test_orders_without_fills_hold_the_next_until_a_later_export_agrees(open_book):
    open_book(["CASH,2000"], "2020-02-04,A,10,10,0")
    assert signal("2020-02-10", force=True).status == "ready"
    assert signal(DUE).status == "held"
    signal(QUIET, export(QUIET, "A,10", "CASH,1900"))
    assert orders_of(signal("2020-02-27", force=True)) == [("B", 50), ("A", 90)]


def test_a_deposit_is_no_fill_of_the_last_orders(open_book, record):
    open_book(["CASH,2000"])
    signal("2020-02-10", force=True)
    record("2020-02-11,CASH,100,,")
    assert signal(DUE).status == "held"
    record("2020-02-10,A,1,10,0")
    assert signal(DUE).status == "ready"


def test_an_export_with_the_shares_from_before_the_last_orders_holds_a_kept_account(open_book):
    open_book(["A,200", "CASH,0"])
    signal("2020-02-10", force=True)
    assert signal(DUE, export(DUE, "A,200", "CASH,0")).status == "held"


def test_unchanged_holdings_that_are_given_by_hand_are_only_noted():
    holdings = csv("held.csv", SHARES, "A,200", "CASH,0")
    signal(FIRST, holdings)
    made = signal(DUE, holdings)
    assert made.status == "ready"
    assert any(FIRST in note for note in made.notes)


@pytest.mark.parametrize(
    ("holdings", "status"),
    [
        (["A,100", "CASH,0"], "ready"),
        (["A,100", "CASH,400"], "ready"),
        (["A,100", "CASH,600"], "held"),
        (["A,101", "CASH,0"], "held"),
    ],
)
def test_a_deposit_in_the_study_is_held_once_it_has_arrived_or_been_traded_for(study, holdings, status):
    study(live={"accounts": {"ann": {"deposit": 1000}}})
    signal("2020-02-10", csv("ann.csv", SHARES, "A,100", "CASH,0"))
    assert signal("2020-02-12", csv("ann.csv", SHARES, *holdings)).status == status


def test_a_deposit_that_was_held_stays_held_though_nothing_has_changed_since(study):
    study(live={"accounts": {"ann": {"deposit": 1000}}})
    signal("2020-02-10", csv("ann.csv", SHARES, "A,100", "CASH,0"))
    arrived = csv("ann.csv", SHARES, "A,100", "CASH,1000")
    assert [signal(date, arrived).status for date in ("2020-02-11", "2020-02-12")] == ["held", "held"]


def test_a_hold_for_another_cause_says_nothing_of_the_deposit(study):
    holdings = csv("ann.csv", SHARES, "A,100", "CASH,0")
    study(live={"accounts": {"ann": {"deposit": 1000}}, "review_order": 100})
    assert signal("2020-02-10", holdings).status == "held"
    study(live={"accounts": {"ann": {"deposit": 1000}}})
    assert signal("2020-02-11", holdings).status == "ready"


def test_a_lone_account_that_is_given_a_name_keeps_its_earlier_orders():
    signal(FIRST, csv("held.csv", SHARES, "A,200", "CASH,0"))
    made = signal(DUE, "held.csv", account="ann")
    assert any(FIRST in note for note in made.notes)


def test_a_deposit_in_the_study_is_held_once_it_is_recorded(study, open_book, record):
    study(live={"accounts": {"account": {"deposit": 1000}}})
    open_book(["A,100", "CASH,0"])
    signal("2020-02-10")
    record("2020-02-11,CASH,1000,,", "2020-02-11,A,1,10,0", "2020-02-12,A,-1,10,0")
    assert signal("2020-02-13").status == "held"


def test_a_deposit_that_was_traded_for_must_be_recorded_or_given_again(open_book, record):
    open_book(["A,100", "CASH,500"])
    signal("2020-02-10", deposit=500)
    record("2020-02-11,B,5,20,0")
    assert signal(DUE).status == "held"
    assert orders_of(signal(DUE, deposit=500)) == [("B", 45)]


def test_a_deposit_that_was_traded_for_is_settled_by_its_row(open_book, record):
    open_book(["A,100", "CASH,500"])
    signal("2020-02-10", deposit=500)
    record("2020-02-11,B,5,20,0", "2020-02-11,CASH,500,,")
    assert orders_of(signal(DUE)) == [("B", 45)]


def test_a_deposit_for_holdings_that_have_no_book_needs_no_row():
    signal("2020-02-10", csv("held.csv", SHARES, "A,100", "CASH,0"), deposit=500)
    assert signal(DUE, csv("held.csv", SHARES, "A,75", "B,30", "CASH,150")).status == "ready"


def test_a_later_export_settles_a_deposit_that_was_traded_for(open_book, record, release):
    open_book(["A,100", "CASH,500"])
    signal("2020-02-10", deposit=500)
    record("2020-02-11,B,5,20,0")
    signal(QUIET, export(QUIET, "A,100", "B,5", "CASH,900"))
    release()
    assert orders_of(signal(DUE)) == [("B", 45)]


def test_a_release_does_not_cover_a_new_objection_to_the_same_orders(study, release):
    holdings = csv("held.csv", SHARES, "A,200", "CASH,0")
    study(live={"review_order": 100})
    signal(DUE, holdings)
    release()
    assert signal(DUE, holdings).status == "ready"
    study(live={"review_order": 100, "review_turnover": 0.1})
    assert signal(DUE, holdings).status == "held"


def test_a_release_does_not_cover_other_orders_with_the_same_objection(study, release):
    study(live={"review_turnover": 0.1})
    signal(DUE, csv("held.csv", SHARES, "A,200", "CASH,0"))
    release()
    assert signal(DUE, csv("held.csv", SHARES, "A,400", "CASH,0")).status == "held"


# The account's return


@pytest.fixture
def growth(command, monkeypatch):
    """What 1 in the account has grown to, by the record from which `backtest report` draws its page."""

    def run():
        records = []
        monkeypatch.setattr(reports, "write_report", lambda record, path, **_: records.append(record) or Path(path))
        status, _, errors = command("report", STUDY)
        assert status == 0, errors
        curve = reports.tables(records[0])["growth"]["account"]
        return curve.iloc[-1] / curve.iloc[0]

    return run


def test_buying_outside_the_study_is_no_loss(open_book, growth):
    open_book(["A,100", "CASH,1000"], "2020-02-04,ELSE,3,100,0")
    assert growth() == pytest.approx(1)


def test_interest_that_an_export_shows_is_a_return(open_book, growth):
    open_book(["A,100", "CASH,1000"])
    signal(QUIET, export(QUIET, "A,100", "CASH,1001"))
    assert growth() == pytest.approx(1.0005)


def test_cash_that_an_export_shows_for_a_spin_off_is_no_return(open_book, growth, feed):
    prices = closes()
    prices.loc["2020-02-12":, "A"] = 7
    feed.dataset = with_actions(prices, dividends=[("2020-02-12", "A", 3)])
    open_book(["A,100", "CASH,0"])
    assert signal(QUIET, export(QUIET, "A,100", "CASH,300")).status == "not_due"
    assert growth() == pytest.approx(1)


def test_the_fraction_that_a_reverse_split_leaves_is_sold_to_the_last_digit(open_book, feed):
    feed.dataset = with_actions(closes(), splits=[("2020-02-12", "A", 1 / 3)])
    open_book(["A,3833,2018-01-05,100", "CASH,0,,"], head=LOTS)
    assert backtest.book(STUDY).realised["shares"].tolist() == pytest.approx([2 / 3], abs=1e-12)
