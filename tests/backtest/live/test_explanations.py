"""What a signal says of its orders, its risk and its limits, and the files that it writes for a broker."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest

import backtest
from data_store import Dataset, read_files
from strategies.sparse.search import Search
from tests.backtest.live.studies import codes, csv, flat, orders_of, with_actions, write_study
from tests.backtest.panels import cut, random_prices, table

DUE, NEXT, THIRD = "2020-02-03", "2020-02-04", "2020-02-05"
PRICES = random_prices(bars=120, assets=6)
STOCKS = PRICES.columns[:-1]
FRIDAY, MONDAY = "2020-05-15", "2020-05-18"


def reasons(signal):
    return dict(zip(signal.proposed["asset"], signal.proposed["reason"], strict=True))


def limit(signal, name, subject=None):
    (row,) = [row for row in signal.to_dict()["limits"] if row["limit"] == name and subject in (None, row["subject"])]
    return row


def holding(weights, date, value=1e6):
    shares = (pd.Series(weights) * value / PRICES.loc[date]).dropna().round()
    return {**shares, "CASH": 0}


@pytest.fixture
def changing_index(feed):
    """S5 takes the place of S0 on a Monday, as was announced ten days before."""
    weights = pd.DataFrame([[1, 1, 1, 1, 1, 0], [0, 1, 1, 1, 1, 1]], pd.to_datetime(["2020-01-01", MONDAY]), STOCKS) / 5
    announced = pd.Series({pd.Timestamp(MONDAY): pd.Timestamp("2020-05-08")})
    groups = pd.Series(list("xxxyyy"), STOCKS)
    feed.dataset = Dataset(PRICES, groups=groups, index_weights={"index": weights}, announced={"index": announced})
    return {"data": {"benchmark": None, "benchmark_weights": "index", "assets": list(STOCKS)}}


def test_an_announced_change_is_told_then_previewed_and_then_a_breach(here, changing_index):
    study = write_study(here, {"use": "replicate"}, schedule={"tracking_limit": 0.02, "window": 60}, **changing_index)
    held = backtest.signal(study, "2020-05-01", {"CASH": 1e6}).holdings_after.set_index("symbol")["shares"].to_dict()
    assert "index_announced" not in codes(backtest.signal(study, "2020-05-07", held), "note")

    early = backtest.signal(study, "2020-05-14", held)
    assert (early.status, "S5" in early.targets) == ("not_due", False)
    assert "index_announced" in codes(early, "note")
    for date in (FRIDAY, MONDAY, "2020-05-20"):
        signal = backtest.signal(study, date, held)
        assert (signal.due, limit(signal, "tracking_limit")["broken_now"]) == (True, True)
        assert (reasons(signal)["S5"], reasons(signal)["S0"]) == ("joined_index", "left_index")
        assert ("index_ahead" in codes(signal, "note")) == (date == FRIDAY)


def test_a_preview_is_the_backtests_decision_on_data_that_ends_there(here, feed, changing_index):
    study = write_study(here, {"use": "min_tracking_error"}, schedule={"rebalance": [FRIDAY]}, **changing_index)
    expected = backtest.run(study).targets.set_index("asset")["weight"]
    feed.dataset = cut(feed.dataset, pd.Timestamp(FRIDAY))
    assert backtest.signal(study, FRIDAY).targets.to_dict() == pytest.approx(expected.to_dict())
    assert "S5" in expected


def test_the_parts_of_risk_add_up_and_count_what_has_left_the_index(here, changing_index):
    study = write_study(here, {"use": "replicate"}, **changing_index)
    weights = dict.fromkeys(STOCKS[:5], 0.2)
    signal = backtest.signal(study, MONDAY, holding(weights, MONDAY), force=True)
    active = np.array([0.2, 0, 0, 0, 0, -0.2])
    covariance = PRICES.loc[:MONDAY, STOCKS].pct_change()[-20:].cov() * 252
    assert signal.risk.before == pytest.approx(np.sqrt(active @ covariance @ active), rel=2e-3)

    risk = signal.to_dict()["risk"]
    for rows in (risk["by_holding"], risk["by_group"]):
        assert sum(row["before"] for row in rows) == pytest.approx(signal.estimates["tracking_error_before"])
        assert sum(row["after"] for row in rows) == pytest.approx(signal.estimates["tracking_error_after"])
    assert set(signal.risk.by_holding["asset"][:2]) == {"S0", "S5"}
    by_group = signal.risk.by_group.set_index("group")["active_before"]
    assert by_group.to_dict() == pytest.approx({"x": 0.2, "y": -0.2}, abs=1e-3)


def test_a_limit_that_drift_has_broken_is_shown_on_a_day_that_is_not_due(here, changing_index):
    rule = {"use": "min_tracking_error", "max_active_weight": 0.05}
    study = write_study(here, rule, **changing_index)
    held = holding({"S0": 0.5, "S1": 0.125, "S2": 0.125, "S3": 0.125, "S4": 0.125}, "2020-05-05")
    signal = backtest.signal(study, "2020-05-05", held)
    row = limit(signal, "max_active_weight")
    position = signal.positions.set_index("asset").loc["S0"]
    assert (signal.status, row["subject"], row["broken_now"], row["binds"]) == ("not_due", "S0", True, False)
    assert row["now"] == pytest.approx(position["weight"] - position["index_weight"])
    assert "limit_broken" in codes(signal)
    assert "BROKEN" in signal.save("out").read_text(encoding="utf-8")


def test_a_binding_limit_costs_what_the_strategy_gains_without_it(here, feed):
    feed.dataset = Dataset(PRICES)
    rule = {"use": "min_tracking_error"}
    free = backtest.signal(write_study(here, rule), DUE)
    bound = backtest.signal(write_study(here, rule | {"max_weight": 0.18}), DUE)
    added = bound.diagnostics["predicted_tracking_error"] - free.diagnostics["predicted_tracking_error"]
    assert limit(bound, "max_weight")["tracking_error_cost"] == pytest.approx(added)
    assert limit(bound, "max_weight")["after"] == bound.positions["after"].max()

    tilted = backtest.signal(write_study(here, {"use": "enhanced_index", "max_tracking_error": 0.07}), DUE)
    assert limit(tilted, "max_tracking_error")["return_cost"] > 0


@pytest.mark.parametrize("keys", [{}, {"max_tracking_error": 0.5, "calibrate": True}])
def test_a_rule_that_chooses_its_stocks_prices_a_limit_on_those_stocks(here, feed, monkeypatch, keys):
    feed.dataset = Dataset(PRICES)
    rule = {"use": "min_tracking_error", "covariance": "sample"}
    bound = backtest.signal(write_study(here, rule | keys | {"max_assets": 3, "max_weight": 0.335}), DUE, {"CASH": 1e6})
    searches = []
    run = Search.run
    monkeypatch.setattr(Search, "run", lambda *arguments: searches.append(1) or run(*arguments))
    cost = limit(bound, "max_weight")["tracking_error_cost"]
    assert limit(bound, "max_assets")["tracking_error_cost"] > 0
    assert not searches

    # With the others shut out by their bounds, the search can only find the same three.
    others = {name: [0, 0] for name in STOCKS.difference(bound.orders["asset"])}
    free = backtest.signal(write_study(here, rule | {"max_assets": 3, "bounds": others}), DUE, {"CASH": 1e6})
    added = bound.diagnostics["predicted_tracking_error"] - free.diagnostics["predicted_tracking_error"]
    assert cost == pytest.approx(added, rel=1e-3)


@pytest.mark.parametrize("key", ["exclude", "bounds"])
def test_a_limit_that_shuts_a_stock_out_is_priced_by_a_new_search(here, feed, key):
    feed.dataset = Dataset(PRICES)
    rule = {"use": "min_tracking_error", "max_assets": 3}
    free = backtest.signal(write_study(here, rule), DUE, {"CASH": 1e6})
    name = free.orders["asset"].iloc[0]
    setting = [name] if key == "exclude" else {name: [0, 0]}
    bound = backtest.signal(write_study(here, rule | {key: setting}), DUE, {"CASH": 1e6})
    added = bound.diagnostics["predicted_tracking_error"] - free.diagnostics["predicted_tracking_error"]
    assert limit(bound, key)["tracking_error_cost"] == pytest.approx(added)


def test_each_order_gets_its_main_reason(here, feed):
    feed.dataset = flat(A=10, B=10, C=10, D=10)
    study = write_study(here, {"use": "equal_weight", "exclude": ["D"], "bounds": {"A": [0, 0.2]}})
    held = {"A": 40, "B": 20, "C": 30, "D": 10, "CASH": 0}
    assert reasons(backtest.signal(study, DUE, held)) == {"A": "limit", "D": "excluded", "B": "drift", "C": "drift"}
    on_target = {"A": 20, "B": 40, "C": 40, "CASH": 0}
    for signal in (
        backtest.signal(study, DUE, {"CASH": 1000}),
        backtest.signal(study, NEXT, on_target, deposit=500),
        backtest.signal(study, NEXT, on_target, deposit=-500),
    ):
        assert reasons(signal) == dict.fromkeys("ABC", "flow")


def test_a_tilt_has_its_score_for_a_reason_and_a_part_of_the_risk(here, feed, changing_index):
    scores = pd.DataFrame([[2.0, 1, 0, -1, -2, 0]], PRICES.index[:1], STOCKS)
    feed.dataset = Dataset(PRICES, index_weights=feed.dataset.index_weights, scores={"value": scores})
    rule = {"use": "enhanced_index", "alpha": {"value": 1}, "max_tracking_error": 0.03}
    study = write_study(here, rule, **changing_index)
    signal = backtest.signal(study, DUE, holding(dict.fromkeys(STOCKS[:5], 0.2), DUE))
    assert (reasons(signal)["S0"], reasons(signal)["S4"]) == ("score", "score")
    by_score = signal.risk.by_score.set_index("score")
    assert by_score["after"].sum() == pytest.approx(signal.risk.after)
    assert by_score.at["value", "after"] > signal.risk.after / 2


def test_a_sale_at_a_loss_by_the_tax_aware_rule_is_a_harvest(here, changing_index):
    tax = {"short_term": 0.4, "long_term": 0.2, "outside_gains": 1e6}
    study = write_study(here, {"use": "tax_aware", "risk_aversion": 5, "max_gains": 0}, tax=tax, **changing_index)
    closes = PRICES.loc[DUE]
    lots = [f"{name},100,2019-06-03,{100 * closes[name] * (2 if name == 'S1' else 1):.2f}" for name in STOCKS[:5]]
    signal = backtest.signal(study, DUE, csv("lots.csv", "symbol,shares,acquired,cost", *lots, "CASH,0,,"))
    assert reasons(signal)["S1"] == "harvest"
    assert limit(signal, "max_gains")["after"] == pytest.approx(signal.estimates["gain"], abs=0.01)


def test_later_signals_offer_what_the_volume_cap_left(here, feed):
    data = with_actions(table(A=[10] * 45, B=[10] * 45, INDEX=[1] * 45), splits=[(THIRD, "B", 2)])
    volumes = data.closes[["A", "B"]] * 0 + [400, 1e6]
    feed.dataset = Dataset(data.prices, data.closes, volumes, splits=data.splits, dividends=data.dividends)
    study = write_study(
        here, {"use": "fixed_weights", "weights": {"B": 1}}, account={"max_participation": 0.1}, live={"review_jump": 2}
    )
    first = backtest.signal(study, DUE, csv("held.csv", "symbol,shares", "A,100", "CASH,0"))
    assert orders_of(first) == [("A", -40), ("B", 40)]

    backtest.record_fills(study, csv("1.csv", "date,symbol,shares,price", f"{NEXT},A,-40,10", f"{NEXT},B,40,10"))
    second = backtest.signal(study, NEXT)
    assert (second.due, orders_of(second)) == (True, [("A", -40), ("B", 40)])
    assert set(reasons(second).values()) == {"unfinished"}

    backtest.record_fills(study, csv("2.csv", "date,symbol,shares,price", f"{THIRD},A,-40,10", f"{THIRD},B,80,5"))
    assert orders_of(backtest.signal(study, THIRD)) == [("A", -20), ("B", 40)]
    backtest.record_fills(study, csv("3.csv", "date,symbol,shares,price", "2020-02-06,A,-20,10", "2020-02-06,B,40,5"))
    assert backtest.signal(study, "2020-02-06").status == "not_due"


def test_too_many_names_are_named_until_the_orders_are_finished(here, feed):
    volumes = PRICES[STOCKS] * 0 + 3000
    feed.dataset = Dataset(PRICES, PRICES[STOCKS], volumes)
    study = write_study(here, {"use": "min_tracking_error", "max_assets": 3}, account={"max_participation": 0.1})
    first = backtest.signal(
        study, DUE, csv("held.csv", "symbol,shares", *(f"{name},1000" for name in STOCKS), "CASH,0")
    )
    first.save("out")
    second = backtest.signal(study, NEXT, "out/holdings-after.csv")
    assert set(reasons(second).values()) == {"unfinished"}
    assert second.estimates["cash_after"] >= 0
    assert (limit(second, "max_assets")["after"], "limit_broken" in codes(second)) == (6, True)


def test_market_impact_without_volumes_is_a_warning(here, feed):
    feed.dataset = flat(A=10)
    assert "no_volumes" in codes(backtest.signal(write_study(here, costs={"impact": 1}), DUE, {"CASH": 100}))


BASKET = "Action,Quantity,Symbol,SecType,Exchange,Currency,TimeInForce,OrderType"


def lines(path):
    return path.read_text(encoding="utf-8").splitlines()


def test_a_basket_file_has_the_orders_that_may_be_placed(here, feed, command):
    feed.dataset = flat(**{"A": 10, "BRK.B": 20})
    study = write_study(here, live={"review_order": 5000})
    csv("one.csv", "symbol,shares", "A,100", "CASH,0")
    assert command("signal", study, "--as-of", DUE, "--holdings", "one.csv", "--broker", "ibkr")[0] == 2
    asked = ["signal", study, "--as-of", DUE, "--out", "out", "--holdings"]
    assert command(*asked, "one.csv", "--broker", "schwab")[0] == 2
    assert command(*asked, "one.csv", "--broker", "ibkr", "--dry-run")[0] == 0
    assert lines(here / "out/upload.csv") == [
        BASKET,
        "SELL,50,A,STK,SMART,USD,DAY,MKT",
        "BUY,25,BRK B,STK,SMART,USD,DAY,MKT",
    ]
    assert command(*asked, "one.csv", "--dry-run")[0] == 0
    assert not (here / "out/upload.csv").exists()

    csv("two.csv", "account,symbol,shares", "U1,A,50", "U1,CASH,500", "U2,A,1000", "U2,CASH,10000")
    command(*asked, "two.csv", "--broker", "ibkr")
    assert lines(here / "out/upload.csv") == [f"{BASKET},Account", "BUY,25,BRK B,STK,SMART,USD,DAY,MKT,U1"]
    assert command("release", study, "--by", "me", "--reason", "fine", "--out", "out", "--broker", "ibkr")[0] == 0
    assert lines(here / "out/released-upload.csv")[1:] == ["BUY,500,BRK B,STK,SMART,USD,DAY,MKT,U2"]


def test_a_basket_file_names_the_one_account_that_was_picked(here, feed, command):
    feed.dataset = flat(A=10)
    study = write_study(here, live={"broker": "ibkr"})
    csv("two.csv", "account,symbol,shares", "U1,A,50", "U1,CASH,500", "U2,A,10", "U2,CASH,100")
    command("signal", study, "--as-of", DUE, "--holdings", "two.csv", "--account", "U2", "--out", "out")
    assert lines(here / "out/upload.csv") == [f"{BASKET},Account", "BUY,10,A,STK,SMART,USD,DAY,MKT,U2"]


def test_a_basket_file_names_each_orders_currency(here, feed):
    feed.dataset = flat(A=10)
    study = write_study(here, data={"currencies": {"*": "GBp"}}, live={"broker": "ibkr"})
    backtest.signal(study, DUE, {"CASH": 100}).save("out")
    assert lines(here / "out/upload.csv")[1] == "BUY,10,A,STK,SMART,GBP,DAY,MKT"


def test_a_custodians_file_has_the_users_own_columns_and_words(here, feed):
    feed.dataset = flat(A=10, B=20)
    columns = {"Ticker": "{symbol}", "B/S": "{side}", "Qty": "{shares}", "Type": "MOC", "Note": "{reason} {date}"}
    study = write_study(here, live={"broker": {"columns": columns, "buy": "B", "sell": "S"}})
    backtest.signal(study, DUE, {"A": 100, "CASH": 0}).save("out")
    assert lines(here / "out/upload.csv") == [
        "Ticker,B/S,Qty,Type,Note",
        f"A,S,-50,MOC,drift {DUE}",
        f"B,B,25,MOC,drift {DUE}",
    ]


@pytest.mark.parametrize(
    ("broker", "message"),
    [
        ("schwab", "ibkr"),
        ({"columns": {"T": "{symbl}"}}, "did you mean 'symbol'"),
        ({"columns": {"T": "{symbol}", "Q": "{quantity}"}}, "{side}"),
        ({"Ticker": "{symbol}"}, "columns"),
    ],
)
def test_a_layout_that_makes_no_order_is_refused(here, feed, broker, message):
    with pytest.raises(backtest.StudyError, match=re.escape(message)):
        backtest.signal(write_study(here, live={"broker": broker}), DUE)


def test_teslas_entry_into_the_index(here, feed, shared):
    data = read_files(shared / "data/us_raw/prices.parquet")
    weights = read_files(shared / "data/us_raw/index_weights.parquet", kind="index-weights").index_weights[
        "index_weights"
    ]
    prices = data.prices["2019-09":"2020-12-22"]
    entry = weights.loc["2020-12-31"] * (prices.loc["2020-12-21"] / data.prices.loc["2020-12-31"]).reindex(
        weights.columns
    )
    weights = weights["2019-09":"2020-11"].copy()
    weights.loc[pd.Timestamp("2020-12-21")] = entry / entry.sum()
    announced = {"index": pd.Series({pd.Timestamp("2020-12-21"): pd.Timestamp("2020-12-11")})}
    feed.dataset = Dataset(prices, data.closes.loc[prices.index], index_weights={"index": weights}, announced=announced)
    study = write_study(
        here,
        {"use": "min_tracking_error", "max_assets": 150},
        data={"benchmark": None, "benchmark_weights": "index"},
        schedule={"window": 252, "start": "2020-12-01", "tracking_limit": 0.01},
    )
    held = backtest.signal(study, "2020-12-01", {"CASH": 5e7}).holdings_after.set_index("symbol")["shares"].to_dict()
    assert not backtest.signal(study, "2020-12-17", held).due
    for date in ("2020-12-18", "2020-12-21"):
        signal = json.loads(backtest.signal(study, date, held).to_json())
        assert (signal["due"], signal["risk"]["by_holding"][0]["asset"]) == (True, "TSLA")
        assert signal["risk"]["after"] < 0.01 < signal["risk"]["before"]
        assert [order["reason"] for order in signal["orders"] if order["asset"] == "TSLA"] == ["joined_index"]


def test_an_account_among_others_has_the_costs_that_the_blocks_json_leaves_out(here, feed):
    feed.dataset = Dataset(PRICES)
    study = write_study(here, {"use": "min_tracking_error", "max_weight": 0.18})
    signals = backtest.signal(study, DUE, {"ann": {"CASH": 1e5}, "bob": {"CASH": 1e6}})
    assert "tracking_error_cost" not in signals.to_dict()["accounts"][0]["limits"][0]
    copy = pickle.loads(pickle.dumps(signals.accounts["ann"]))
    assert copy.limits["tracking_error_cost"].notna().all()
