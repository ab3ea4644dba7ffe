"""Several accounts on one study, and what holds one account's orders back."""

import json
import os
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.live.journal.schedule import Journal
from backtest.live.scheduler.runner import Runner
from data_store import Dataset, read_holdings
from tests.backtest.live.studies import codes, csv, flat, new_york_prices, orders_of, utc, with_actions, write_study
from tests.backtest.panels import random_prices

DUE = "2020-03-02"
HALVES = {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}
TWO = ("account,symbol,shares", "first,A,100", "first,CASH,0", "second,B,100", "second,CASH,400")


@pytest.fixture
def study(here, feed):
    feed.dataset = flat(A=10, B=20)
    return write_study(here, HALVES)


@pytest.mark.parametrize("given", [["both.csv"], ["own/first.csv", "own/second.csv"], ["own"]])
def test_each_account_gets_its_own_orders(study, command, given):
    csv("both.csv", *TWO)
    csv("own/first.csv", "symbol,shares", "A,100", "CASH,0")
    csv("own/second.csv", "symbol,shares", "B,100", "CASH,400")
    flags = [word for file in given for word in ("--holdings", file)]
    status, printed, _ = command("signal", study, "--as-of", DUE, *flags, "--json", "--out", "out")
    found = json.loads(printed)
    orders = {each["name"]: [(o["asset"], o["shares"]) for o in each["orders"]] for each in found["accounts"]}
    assert (status, orders) == (0, {"first": [("A", -50), ("B", 25)], "second": [("B", -40), ("A", 120)]})
    block = [(each["asset"], each["side"], each["shares"]) for each in found["block"]]
    assert block == [("B", "sell", -40), ("A", "sell", -50), ("A", "buy", 120), ("B", "buy", 25)]
    assert pd.read_csv("out/orders.csv")["account"].tolist() == ["first", "first", "second", "second"]
    after = read_holdings("out/holdings-after.csv", table="second")
    assert (after.shares.to_dict(), after.cash, str(after.date.date())) == ({"B": 60, "A": 120}, 0, DUE)


def test_a_household_is_added_up(study):
    assert orders_of(backtest.signal(study, DUE, csv("both.csv", *TWO), household=True)) == [("B", -15), ("A", 70)]


@pytest.mark.parametrize("keys", [{"use": "min_tracking_error", "turnover_penalty": 0.001}, {"use": "tax_aware"}])
def test_orders_are_the_same_alone_and_among_others_and_add_up_to_the_block(here, feed, keys):
    feed.dataset, rng = Dataset(random_prices(3, 45, 8)), np.random.default_rng(0)
    own = {"c1": {"exclude": ["S2"]}, "c2": {"keep_cash": 900, "tax": {"short_term": 0.1}}, "c3": {"deposit": -700}}
    study = write_study(here, keys, tax={"short_term": 0.4, "long_term": 0.2}, live={"accounts": own})
    rows = [
        f"c{client},S{asset},{rng.integers(1, 90)},2019-0{rng.integers(1, 9)}-05,{rng.integers(500, 9000)}"
        for client in range(5)
        for asset in rng.choice(8, 5, replace=False)
    ]
    file = csv("all.csv", "account,symbol,shares,acquired,cost", *rows, *(f"c{n},CASH,500,," for n in range(5)))
    together = backtest.signal(study, DUE, file)
    for name, among in together.accounts.items():
        assert len(among.orders)
        assert backtest.signal(study, DUE, file, account=name).to_dict() == among.to_dict()
    totals = pd.concat(each.orders for each in together.accounts.values()).groupby(["asset", "side"])["shares"].sum()
    assert together.block.set_index(["asset", "side"])["shares"].to_dict() == totals.to_dict()
    assert "S2" not in together.accounts["c1"].targets
    assert 900 <= together.accounts["c2"].estimates["cash_after"] < 1100
    assert -1e-6 <= together.accounts["c3"].estimates["cash_after"] < 200


def test_one_bad_account_does_not_stop_the_rest_and_held_orders_stay_out_of_the_block(study, here, command):
    csv("all.csv", *TWO, "typo,A,many", "empty,CASH,0", "<b>big,CASH,9000", "barred,CASH,100")
    write_study(here, HALVES, live={"review_order": 2000, "accounts": {"barred": {"exclude": ["Z"]}, "frist": {}}})
    status, printed, errors = command("signal", study, "--as-of", DUE, "--holdings", "all.csv", "--out", "out")
    assert status == 1
    assert "6 accounts, 3 FAILED, 1 HELD FOR REVIEW, 2 ready" in printed
    assert "[live.accounts] has frist" in errors
    assert pd.read_csv("out/block.csv")["value"].abs().sum() == 3000
    assert set(pd.read_csv("out/held-orders.csv")["account"]) == {"<b>big"}
    assert "<b>big" not in (here / "out/signal.html").read_text(encoding="utf-8")
    assert backtest.signal(study, DUE, "all.csv").ranking.index[3:].tolist() == ["<b>big", "first", "second"]


def test_a_rule_without_exclusions_has_its_other_weights_scaled_up(study, here):
    write_study(here, HALVES, live={"accounts": {"first": {"exclude": ["A"]}}})
    signal = backtest.signal(study, DUE, csv("first.csv", "symbol,shares", "A,100", "CASH,0"))
    assert orders_of(signal) == [("A", -100), ("B", 50)]


@pytest.mark.parametrize("day", ["2020-11-20", "2020-12-01"])
def test_the_scheduler_holds_what_was_forced_until_someone_releases_it(here, feed, at, command, day):
    prices = new_york_prices("2020-09-01", "2020-12-01")[0]
    csv("held.csv", "symbol,shares", "CASH,50000")
    study = write_study(here, live={"calendar": "XNYS", "holdings": "held.csv"})
    feed.dataset = Dataset(prices[:day])
    at(f"{day} 21:10")
    assert json.loads(command("signal", study, "--force", "--json")[1])["status"] == "ready"
    feed.dataset = Dataset(prices)
    Runner(study).run(utc("2020-12-01 22:00"))
    signal = json.loads(Journal.of(study).latest_issued()["signal"])
    assert (signal["status"], signal["orders"]) == ("held", [])
    assert [(each["code"], day in each["text"]) for each in signal["findings"] if each["severity"] == "hold"] == [
        ("unchanged_holdings", True)
    ]
    assert command("release", study, "--by", "compliance", "--reason", " ")[0] == 2
    assert command("release", study, "--by", "compliance", "--reason", "never placed")[0] == 0
    released = pd.read_csv("signals/study/2020-12-01/released-orders.csv")
    assert released["shares"].tolist() == [each["shares"] for each in signal["proposed"]]
    assert "released by compliance" in command("journal", study)[1]
    assert "no signal" in command("release", study, "--by", "compliance", "--reason", "again")[2]


def test_the_scheduler_gives_one_signal_for_all_accounts(here, feed, hook):
    feed.dataset = Dataset(new_york_prices("2020-09-01", "2020-12-01")[0])
    csv("all.csv", "account,symbol,shares", "one,CASH,9000", "two,S0,90", "bad,S0,x")
    study = write_study(here, live={"calendar": "XNYS", "holdings": "all.csv"})
    for _ in range(2):
        Runner(study).run(utc("2020-12-01 22:00"))
    assert [each["title"] for each in hook.received] == [
        "study.toml: rule on 2020-12-01: 3 accounts, 1 FAILED, 2 ready"
    ]
    assert [trade_list.account for trade_list in Journal.of(study).trade_lists()] == ["one", "two"]
    assert len(pd.read_csv("signals/study/2020-12-01/block.csv")) == 5


def test_several_holds_are_released_by_name_or_all_at_once(study, here, command):
    write_study(here, HALVES, live={"review_order": 100})
    backtest.signal(study, DUE, csv("both.csv", *TWO))
    words = "release", study, "--by", "desk", "--reason", "checked"
    assert [command(*words, *more)[0] for more in ([], ["--account", "first"], ["--all"])] == [2, 0, 0]
    assert len(pd.read_csv(f"signals/study/{DUE}/released-orders.csv")) == 4
    assert len(backtest.signal(study, DUE, "both.csv").block) == 4


def test_a_release_covers_those_orders_and_objections_alone(study, here, command):
    write_study(here, HALVES, live={"review_order": 100})
    file = csv("held.csv", "symbol,shares", "A,100", "CASH,0")
    assert backtest.signal(study, DUE, file).status == "held"
    assert command("release", study, "--by", "desk", "--reason", "checked")[0] == 0
    signal = backtest.signal(study, DUE, file)
    assert (signal.status, "released" in codes(signal, "note")) == ("ready", True)
    assert backtest.signal(study, DUE, csv("held.csv", "symbol,shares", "A,200", "CASH,0")).status == "held"


@pytest.mark.parametrize("held", [{"UCG": 50, "ENI.MI": 50}, {"IT0005239360": 50}])
def test_a_brokers_symbol_is_held_until_it_has_an_alias(here, feed, held):
    feed.dataset = flat(**{"UCG.MI": 10, "ENI.MI": 10})
    signal = backtest.signal(write_study(here), DUE, held | {"CASH": 500})
    assert codes(signal, "hold") == ["symbol_mismatch"]
    symbol = next(iter(held))
    signal = backtest.signal(write_study(here, data={"aliases": {symbol: "UCG.MI"}}), DUE, held | {"CASH": 500})
    assert (signal.status, signal.outside, signal.estimates["value"]) == ("ready", {}, 500 + 500 * len(held))
    assert set(signal.orders["broker_symbol"]) <= {symbol, "ENI.MI"}
    with pytest.raises(backtest.StudyError, match=r"did you mean 'UCG\.MI'"):
        backtest.signal(write_study(here, data={"aliases": {symbol: "UCG.M"}}), DUE, held)


def test_aliases_name_a_backtests_holdings():
    result = backtest.run(flat(A=10).prices, lambda window: {"A": 1}, holdings={"a": 5}, aliases={"a": "A"}, window=0)
    assert result.values.iloc[0, 0] == 50


@pytest.mark.parametrize(("lot", "cash", "shares"), [(0.001, 10_000, 0.2), (1e-8, 617.2839, 0.01234567)])
def test_a_coin_is_ordered_in_fractions(here, feed, lot, cash, shares):
    feed.dataset = flat(BTC=50_000)
    study = write_study(here, account={"lot_size": lot})
    signal = backtest.signal(study, DUE, {"CASH": cash})
    assert orders_of(signal) == [("BTC", shares)]
    assert pd.read_csv(signal.save("out").with_name("orders.csv"))["shares"].tolist() == [shares]


@pytest.mark.parametrize(("date", "held"), [("2016-03-01", True), ("2020-01-20", True), ("2020-02-10", False)])
def test_an_old_export_is_held(study, date, held):
    signal = backtest.signal(study, DUE, csv("held.csv", "symbol,shares,as_of", f"A,100,{date}", f"CASH,0,{date}"))
    assert (signal.status == "held") == held
    assert "old_export" in codes(signal, "hold" if held else "warning")


def test_starting_cash_beside_holdings_points_to_deposit(study, here):
    write_study(here, HALVES, account={"cash": 5000})
    assert "cash_key_unused" in codes(backtest.signal(study, DUE, {"A": 100, "CASH": 0}), "note")
    assert orders_of(backtest.signal(study, "2020-02-12", {"A": 100, "CASH": 0}, deposit=1000)) == [("B", 50)]
    for holdings, deposit, message in [({"A": 1}, -10, "ask for less"), (None, 5, "give --holdings")]:
        with pytest.raises(backtest.StudyError, match=message):
            backtest.signal(study, DUE, holdings, deposit=deposit)


def test_a_deposit_that_stays_in_the_study_is_not_invested_twice(study, here):
    write_study(here, HALVES, live={"accounts": {"first": {"deposit": 1000}}})
    assert backtest.signal(study, "2020-02-10", csv("first.csv", "symbol,shares", "A,100", "CASH,0")).status == "ready"
    for date in ("2020-02-11", "2020-02-12"):
        signal = backtest.signal(study, date, csv("first.csv", "symbol,shares", "A,100", "B,50", "CASH,0"))
        assert codes(signal, "hold") == ["repeated_deposit"]


@pytest.mark.parametrize("actions", [{"splits": [("2020-02-28", "A", 4)]}, {"dividends": [("2020-02-28", "A", 3)]}])
def test_a_split_or_spin_off_after_the_holdings_date_holds_the_orders(study, feed, actions):
    feed.dataset = with_actions(feed.dataset.prices, **actions)
    for date, status in [("2020-02-27", "held"), ("2020-02-28", "ready")]:
        signal = backtest.signal(study, DUE, csv("dated.csv", "symbol,shares,as_of", f"A,100,{date}"))
        assert signal.status == status
        file = csv("undated.csv", "symbol,shares", "A,100")
        os.utime(file, (0, utc(f"{date} 12:00").timestamp()))
        assert backtest.signal(study, DUE, file).review == signal.review
        assert status == "ready" or codes(signal, "hold") == ["action_since_export"]


def test_a_signal_shows_the_index_weight_beside_each_target(here, feed):
    index = pd.DataFrame({"A": 0.5, "B": 0.3, "C": 0.2}, pd.to_datetime(["2020-01-01"]))
    feed.dataset = replace(flat(A=10, B=20, C=5), index_weights={"index": index})
    study = write_study(here, {"use": "replicate", "exclude": ["C"]}, data={"benchmark_weights": "index"})
    positions = backtest.signal(study, DUE, {"C": 1000}).positions
    np.testing.assert_allclose(positions[["target", "index_weight"]], [[0.625, 0.5], [0.375, 0.3], [0, 0.2]])


def test_each_file_of_a_folder_has_its_own_age_and_a_reset_date_is_none(study, feed):
    feed.dataset = with_actions(feed.dataset.prices, splits=[("2020-02-28", "A", 4)])
    for name, day in {"stale": "2020-02-27", "fresh": DUE, "unpacked": "1980-01-01"}.items():
        os.utime(csv(f"own/{name}.csv", "symbol,shares", "A,100"), (0, utc(f"{day} 12:00").timestamp()))
    statuses = {name: each.status for name, each in backtest.signal(study, DUE, "own").accounts.items()}
    assert statuses == {"stale": "held", "fresh": "ready", "unpacked": "ready"}


def test_a_look_by_hand_neither_holds_the_scheduler_nor_hides_its_last_orders(here, feed):
    prices = new_york_prices("2020-08-03", "2020-12-01")[0]
    study = write_study(here, live={"calendar": "XNYS", "holdings": str(csv("held.csv", "symbol,shares", "CASH,9000"))})

    def scheduled(day):
        feed.dataset = Dataset(prices[:day])
        Runner(study).run(utc(f"{day} 22:00"))
        return Journal.of(study).latest_issued()["status"]

    feed.dataset = Dataset(prices)
    assert len(backtest.signal(study, "2020-10-01", "held.csv").orders)
    assert scheduled("2020-11-02") == "ready"
    feed.dataset = Dataset(prices)
    assert len(backtest.signal(study, "2020-11-10", csv("other.csv", "symbol,shares", "S0,50"), force=True).orders)
    assert scheduled("2020-12-01") == "held"
