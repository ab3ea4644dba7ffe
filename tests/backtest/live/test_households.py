"""Households: separate orders, one wash-sale window, one year's netting."""

import datetime as dt
import json
from pathlib import Path
from unittest import mock

import pytest

import backtest
from backtest import StudyError
from backtest.live.accounts.books import Books
from backtest.live.journal.schedule import Journal
from backtest.live.scheduler.runner import DONE, Runner
from data_store import Dataset
from tests.backtest.live.studies import codes, csv, flat, orders_of, utc, with_actions, write_study
from tests.backtest.panels import TAX, random_prices, table

DUE = "2020-03-02"
LOTS = "account,symbol,shares,acquired,cost"
FILLS = "account,date,symbol,shares,price"
RATES = {"short_term": 0.4, "long_term": 0.2}
SHELTERED = {"tax": {"short_term": 0, "long_term": 0}}
SMITHS = {"households": {"smith": ["ira", "ann", "bob"]}, "accounts": {"ira": SHELTERED}}
MEMBERS = ("ann", "bob", "ira")
SOLD_OUT = {"sell_all": True, "dry_run": True}
HALVES = {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}
ALL_IN_B = {"use": "fixed_weights", "weights": {"B": 1}}


@pytest.fixture(autouse=True)
def prices(here, feed):
    feed.dataset = flat(A=10, B=10, C=10)


def family(*rows):
    """The three accounts, with these rows. One that has none holds 1,000 in cash."""
    named = {row.split(",")[0] for row in rows}
    cash = [f"{name},CASH,{0 if name in named else 1000},," for name in ("ira", "ann", "bob")]
    return csv("family.csv", LOTS, *rows, *cash)


def signals(study, *args, **keys):
    return backtest.signal(study, *args, **keys).accounts


@pytest.mark.parametrize("use", ["tax_aware", "min_tracking_error", "equal_weight"])
def test_no_member_buys_what_another_sells_at_a_loss(here, feed, use):
    prices = random_prices(1, 45)
    feed.dataset = Dataset(prices)
    holdings = family(f"ann,S0,900,2019-11-01,{1800 * prices.loc[DUE, 'S0']}", "ira,CASH,90000,,", "bob,CASH,90000,,")
    apart = signals(
        write_study(here, {"use": use}, "apart.toml", tax=TAX, live={"accounts": {"ira": SHELTERED}}), DUE, holdings
    )
    assert dict(orders_of(apart["ann"]))["S0"] < 0 < dict(orders_of(apart["ira"]))["S0"]

    made = signals(write_study(here, {"use": use}, tax=TAX, live=SMITHS), DUE, holdings)
    assert orders_of(made["ann"]) == orders_of(apart["ann"])
    for name in ("bob", "ira"):
        assert (made[name].status, "S0" in dict(orders_of(made[name]))) == ("ready", False)
        assert made[name].estimates["cash_after"] < 900
        assert "S0" in made[name].do_not_buy["asset"].tolist()


def test_a_later_member_does_not_harvest_what_an_earlier_one_buys(here, feed):
    prices = random_prices(1, 45)
    feed.dataset = Dataset(prices)
    holdings = family(f"bob,S0,900,2019-11-01,{1800 * prices.loc[DUE, 'S0']}", "ann,CASH,90000,,")
    made = signals(write_study(here, {"use": "tax_aware"}, tax=TAX, live=SMITHS), DUE, holdings)
    assert dict(orders_of(made["ann"]))["S0"] > 0
    assert "S0" not in dict(orders_of(made["bob"]))


def test_fixed_weights_keep_the_money_in_cash_or_warn_of_the_wash(here):
    study = write_study(here, HALVES, tax=TAX, live=SMITHS)
    made = signals(study, DUE, family("ann,A,100,2019-11-01,3000"))
    assert orders_of(made["ira"]) == [("B", 50)]
    assert "fallback" in codes(made["ira"])
    made = signals(
        write_study(here, HALVES, "other.toml", tax=TAX, live=SMITHS), DUE, family("bob,A,100,2019-11-01,3000")
    )
    assert "loss_washed" in codes(made["bob"])


def test_a_sale_at_a_gain_or_in_a_sheltered_account_bars_nothing(here):
    study = write_study(here, HALVES, tax=TAX, live=SMITHS)
    made = signals(study, DUE, family("ann,A,100,2019-11-01,300", "ira,B,100,2019-11-01,3000"))
    assert orders_of(made["bob"]) == [("A", 50), ("B", 50)]
    assert dict(orders_of(made["ira"])) == {"B": -50, "A": 50}
    assert made["ira"].do_not_buy.empty


def test_an_account_outside_the_household_gets_its_orders_as_if_alone(here):
    holdings = family("ann,A,100,2019-11-01,3000", "cy,CASH,1000,,")
    made = signals(write_study(here, HALVES, tax=TAX, live=SMITHS), DUE, holdings)
    assert orders_of(made["cy"]) == [("A", 50), ("B", 50)]


def test_a_member_asked_for_later_sees_the_orders_already_given(here):
    study = write_study(here, HALVES, tax=TAX, live=SMITHS)
    holdings = family("ann,A,100,2019-11-01,3000")
    assert orders_of(backtest.signal(study, DUE, holdings, account="ira")) == [("A", 50), ("B", 50)]
    assert "loss_washed" in codes(backtest.signal(study, DUE, holdings, account="ann"))
    # Asked again for all, the earlier orders of that date are replaced.
    made = signals(study, DUE, holdings)
    assert ("loss_washed" in codes(made["ann"]), orders_of(made["ira"])) == (False, [("B", 50)])
    assert orders_of(backtest.signal(study, DUE, holdings, account="bob")) == [("B", 50)]


def test_members_with_files_of_their_own_see_each_others_orders(here):
    study = write_study(here, HALVES, tax=TAX, live=SMITHS)
    backtest.signal(study, DUE, csv("ann.csv", LOTS, "ann,A,100,2019-11-01,3000", "ann,CASH,0,,"))
    made = backtest.signal(study, DUE, csv("ira.csv", "symbol,shares", "CASH,1000"))
    assert orders_of(made) == [("B", 50)]


def recorded(study, *fills):
    """The family's books, in which Ann opens with 100 of A that cost 3,000."""
    opening = family("ann,A,100,2019-11-01,3000")
    opening.write_text(
        "\n".join(f"{row},{'2020-01-02' if n else 'as_of'}" for n, row in enumerate(opening.read_text().split()))
    )
    first = [f"{name},2020-01-03,CASH,1," for name in ("ann", "bob", "ira")]
    backtest.record_fills(study, csv("fills.csv", FILLS, *first, *fills), opening=[opening])


@pytest.mark.parametrize(("buyer", "basis"), [("bob", 1200), ("ira", 400)])
@pytest.mark.parametrize("bought", ["2020-01-15", "2020-02-20"])
def test_recorded_fills_wash_across_the_books(here, buyer, basis, bought):
    study = write_study(here, HALVES, tax=TAX, live=SMITHS)
    recorded(study, "ann,2020-02-03,A,-100,10", f"{buyer},{bought},A,40,10")
    assert backtest.book(study, "ann", DUE).realised[["gain", "disallowed"]].sum().tolist() == [-2000, 800]
    assert backtest.book(study, buyer, DUE).lots["basis"].tolist() == [basis]


def test_a_brokers_export_does_not_undo_a_loss_washed_from_another_account(here):
    study = write_study(here, ALL_IN_B, tax=TAX, live=SMITHS)
    recorded(study, "ann,2020-01-10,A,-25,10", "bob,2020-01-15,A,40,10")
    export = csv("bob.csv", f"{LOTS},as_of", f"bob,A,40,2020-01-15,400,{DUE}", f"bob,CASH,601,,,{DUE}")
    made = backtest.signal(study, DUE, export)
    assert (made.status, made.estimates["gain"]) == ("ready", pytest.approx(-500))


def test_recorded_fills_count_with_no_trades_file(here):
    study = write_study(here, HALVES, tax=TAX, live=SMITHS)
    recorded(study, "ann,2020-02-10,A,-100,10")
    made = backtest.signal(study, DUE, account="ira")
    assert orders_of(made) == [("B", 50)]
    assert made.do_not_buy.set_index("asset")["until"].to_dict() == {"A": dt.date(2020, 3, 11)}
    assert "no_trade_history" not in codes(made, "note")


@pytest.mark.parametrize(
    ("study_keys", "ann_keys", "bob_keys", "tax"),
    [
        # Bob's gain of 10,000 is netted with Ann's loss of 2,000, which would have come off income at 40%.
        ({}, {}, {}, 8000 * 0.2 + 2000 * 0.4),
        ({"outside_gains": 2000}, {}, {}, 10_000 * 0.2),
        # The study's 5,000 counts once, so 3,000 is taxed, and 3,000 no longer comes off income.
        ({"carry_forward": 5000}, {}, {}, 3000 * 0.2 + 3000 * 0.4),
        ({"carry_forward": 1000}, {"carry_forward": 3000}, {"carry_forward": 1000}, 3000 * 0.2 + 3000 * 0.4),
        ({}, {"outside_gains": "unlimited"}, {}, 10_000 * 0.2),
    ],
)
def test_the_year_is_netted_once_for_all(here, study_keys, ann_keys, bob_keys, tax):
    live = SMITHS | {"accounts": {"ira": SHELTERED, "ann": {"tax": ann_keys}, "bob": {"tax": bob_keys}}}
    holdings = family("ann,A,100,2015-11-02,3000", "bob,C,2000,2015-11-02,10000", "ira,C,900,2015-11-02,1")
    made = signals(write_study(here, ALL_IN_B, tax=RATES | study_keys, live=live), DUE, holdings)
    assert (made["bob"].estimates["tax"], made["ira"].estimates["tax"]) == pytest.approx((tax, 0))


def test_a_loss_carried_forward_counts_in_the_books_first_year_only(here, feed):
    feed.dataset = Dataset(table(**{name: [10] * 310 for name in ("A", "B", "INDEX")}))
    study = write_study(here, ALL_IN_B, tax=RATES | {"carry_forward": 8000, "outside_gains": {"2020": 4000}})
    opening = csv(
        "opening.csv", "symbol,shares,acquired,cost,as_of", "A,2000,2015-11-02,10000,2020-01-02", "CASH,0,,,2020-01-02"
    )
    backtest.record_fills(study, csv("fills.csv", "date,symbol,shares,price", "2020-01-03,CASH,1,"), opening=[opening])
    # 2020 uses 4,000 and 3,000 of it, which leaves 1,000.
    assert backtest.signal(study, "2021-03-01").estimates["tax"] == pytest.approx(9000 * 0.2 + 1000 * 0.4)


def test_a_member_that_is_missing_is_a_warning_to_the_others(here):
    study = write_study(here, HALVES, tax=TAX, live={"households": {"smith": ["ann", "bbo"]}})
    made = signals(study, DUE, family())
    assert ["household_incomplete" in codes(made[name]) for name in ("ann", "bob")] == [True, False]


def test_accounts_whose_tax_differs_are_not_added_up(here):
    study = write_study(here, HALVES, tax=TAX, live={"accounts": {"ira": SHELTERED}})
    with pytest.raises(StudyError, match=r"\[live.households\]"):
        backtest.signal(study, DUE, family(), household=True)


@pytest.mark.parametrize(
    ("live", "message"),
    [
        ({"households": {"a": ["ann"], "b": ["ann"]}}, "'ann' is listed twice"),
        ({"households": {"a": ["ann"]}, "household": True}, "drop one of the two"),
    ],
)
def test_wrong_households_are_refused(here, live, message):
    with pytest.raises(StudyError, match=message):
        backtest.signal(write_study(here, HALVES, live=live), DUE, family())


@pytest.mark.parametrize(
    ("head", "row", "disallowed"),
    [
        ("account,date", "ira,2020-02-14,A,100,30", 2000),
        ("account,date", "ira,2020-02-14,A,40,30", 800),
        ("date", "2020-02-14,A,40,30", 800),
        ("date", "2020-02-14,A,100,30", 0),
    ],
)
def test_a_purchase_on_the_date_of_ones_own_lot_is_not_taken_for_it(here, head, row, disallowed):
    lots = csv("lots.csv", "symbol,shares,acquired,cost", "A,100,2020-02-14,3000", "CASH,0,,")
    trades = csv("trades.csv", f"{head},symbol,shares,price", row)
    made = backtest.signal(write_study(here, ALL_IN_B, tax=TAX), DUE, lots, trades=trades)
    assert made.lots["disallowed"].sum() == pytest.approx(disallowed)


def test_a_spouses_purchase_follows_a_later_split(here, feed):
    feed.dataset = with_actions(flat(A=700, B=10).prices, splits=[("2020-02-20", "A", 10)])
    lots = csv("lots.csv", "symbol,shares,acquired,cost", "A,100,2019-06-03,10000", "CASH,0,,")
    trades = csv("trades.csv", FILLS, "bob,2020-02-14,A,10,700")
    made = backtest.signal(write_study(here, ALL_IN_B, tax=TAX), DUE, lots, trades=trades)
    assert made.lots["disallowed"].sum() == pytest.approx(3000)


def test_the_scheduler_keeps_the_members_out_of_each_others_wash_sales(here, feed):
    feed.dataset = Dataset(flat(A=10, B=10).prices[:DUE])
    study = write_study(here, HALVES, tax=TAX, live=SMITHS | {"calendar": "XNYS"})
    recorded(study)
    assert Runner(study).run(utc(f"{DUE} 22:00")).status == DONE
    issued = {each["name"]: each for each in json.loads(Journal.of(study).latest_issued()["signal"])["accounts"]}
    orders = {name: {order["asset"]: order["shares"] for order in each["orders"]} for name, each in issued.items()}
    assert orders == {"ann": {"A": -50, "B": 50}, "bob": {"B": 50}, "ira": {"B": 50}}


class TestCheckpoint:
    """For two years the three trade the falling A in turns, and wash each other's losses. Two hold outsiders."""

    last = "2021-12-01"

    @pytest.fixture(autouse=True)
    def two_years(self, here, feed):
        prices = random_prices(3, 510, 2).rename(columns={"S0": "A", "S1": "B"})
        prices["A"] = [100 - day / 10 for day in range(len(prices))]
        feed.dataset = Dataset(prices)
        self.study = write_study(here, HALVES, tax=RATES, live=SMITHS | {"households": {"smith": [*MEMBERS, "cy"]}})
        rows = [f"{name},2020-01-02,CASH,100000," for name in MEMBERS]
        rows += ["bob,2020-01-03,FUND,5,10", "ann,2020-01-06,BOND,5,10"]
        for week, day in enumerate(prices.index[5:495:5]):
            shares = -15 if week // 3 % 2 else 20
            rows.append(f"{MEMBERS[week % 3]},{day:%F},A,{shares},{prices.loc[day, 'A']}")
        backtest.record_fills(self.study, csv("fills.csv", FILLS, *rows))
        (self.file,) = Path("signals/.books").iterdir()

    def sold_out(self):
        return [backtest.signal(self.study, self.last, account=name, **SOLD_OUT).to_dict() for name in ("bob", "ann")]

    def test_the_members_start_from_it_and_end_with_the_same_lots(self):
        with mock.patch.object(Books, "from_opening", side_effect=AssertionError):
            cached = self.sold_out()
        self.file.unlink()
        assert cached == self.sold_out()
        assert any(lot["held_since"] < lot["acquired"] for lot in cached[0]["lots"])

    @pytest.mark.parametrize("row", ["ira,2020-06-02,A,500,100", "cy,2021-11-01,CASH,5,"])
    def test_it_is_not_used_after_another_members_late_entry_or_a_new_member(self, row):
        stale = self.file.read_bytes()
        backtest.record_fills(self.study, csv("late.csv", FILLS, row))
        self.file.write_bytes(stale)
        with mock.patch.object(Books, "from_opening", autospec=True, side_effect=Books.from_opening) as replayed:
            self.sold_out()
        assert {call.args[1] for call in replayed.call_args_list} >= set(MEMBERS)
