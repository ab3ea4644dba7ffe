import datetime as dt
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import backtest
from backtest.cli import app, main
from data_store import Dataset
from tests.backtest.live.studies import codes, flat, new_york_prices, orders_of, write_study
from tests.backtest.panels import ragged_dataset, random_prices

DUE = "2020-03-02"
NEW_YORK = {"calendar": "XNYS"}


def test_orders_by_hand_at_raw_closes(tmp_path, feed):
    feed.dataset = replace(flat(A=5, B=5, C=5), closes=flat(A=100, B=50, C=20).prices)
    study = write_study(tmp_path, {"use": "fixed_weights", "weights": {"A": 0.5, "B": 0.5}}, costs={"bps": 100})
    signal = backtest.signal(study, DUE, {"A": 10, "C": 400.5, "XYZ": 7, "CASH": 1000})
    # Selling C raises 8010 less 80.10. With the cash that pays for 8841.49 at 1% cost, so 8800 in whole shares.
    assert orders_of(signal) == [("C", -400.5), ("B", 98), ("A", 39)]
    assert signal.orders["price"].tolist() == [20, 50, 100]
    assert signal.estimates["cost"] == pytest.approx(168.10)
    assert signal.estimates["cash_after"] == pytest.approx(41.90)
    assert signal.positions.set_index("asset").loc["A", "drift"] == pytest.approx(1000 / 10010 - 0.5)
    assert (signal.outside, codes(signal)) == ({"XYZ": 7}, ["unpriced_holding"])


@pytest.mark.parametrize("seed", range(12))
def test_orders_are_whole_and_affordable_in_the_order_given(tmp_path, feed, seed):
    rng, dataset = np.random.default_rng(seed), ragged_dataset(seed, bars=70)
    feed.dataset, date = dataset, dataset.prices.index[-1]
    costs = {"bps": int(rng.integers(0, 80)), "minimum": int(rng.choice([0, 5]))}
    study = write_study(tmp_path, {"use": "min_tracking_error"}, costs=costs)
    held = {f"S{number}": int(rng.integers(-5, 60)) for number in range(5)}
    cash = float(rng.choice([0, 3000]))
    signal = backtest.signal(study, date, {**held, "CASH": cash}, force=True)
    assert len(signal.orders) > 1
    assert signal.orders["side"].tolist() == sorted(signal.orders["side"], reverse=True)
    for asset, shares in orders_of(signal):
        value = shares * dataset.closes.loc[date, asset]
        cash -= value + max(abs(value) * costs["bps"] / 1e4, costs["minimum"])
        assert shares == round(shares)
        assert cash >= 0 or shares < 0
        assert held.get(asset, 0) + shares >= min(held.get(asset, 0), 0)
    assert signal.estimates["cash_after"] == pytest.approx(cash)


def test_shorts_and_tracking_error(tmp_path, feed):
    prices = random_prices(0, 45)
    feed.dataset = Dataset(prices)
    study = write_study(tmp_path, {"use": "fixed_weights", "weights": {"S0": 1.3, "S1": -0.3}})
    signal = backtest.signal(study, DUE, {"S2": 1e5})
    returns = prices[:DUE].pct_change().tail(20)
    before, after = returns["S2"], 1.3 * returns["S0"] - 0.3 * returns["S1"]
    assert dict(orders_of(signal))["S1"] == pytest.approx(-0.3e5 * prices.S2[DUE] / prices.S1[DUE], abs=1)
    for name, path in (("tracking_error_before", before), ("tracking_error_after", after)):
        assert signal.estimates[name] == pytest.approx((path - returns["INDEX"]).std() * 252**0.5, rel=1e-4)
    assert "approximation" in codes(signal, "note")
    assert {"no_raw_closes", "no_cash"} <= set(codes(signal))


def test_a_brokers_export(tmp_path, feed, shared):
    feed.dataset = flat(VTI=120, BND=70)
    study = write_study(tmp_path, {"use": "fixed_weights", "weights": {"BND": 1}})
    signal = backtest.signal(study, DUE, shared / "data/vendor_files/schwab_positions.CSV")
    assert "old_export" in codes(signal, "hold")
    signal = replace(signal, findings=())
    assert orders_of(signal) == [("VTI", -48.2304), ("BND", (48.2304 * 120 + 500.21) // 70)]
    assert signal.outside == {"193845XM2": 10_000}


def test_the_simulated_accounts_orders_are_whole_even_when_it_closes_a_position(tmp_path, feed):
    feed.dataset = Dataset(random_prices(0, 45))
    rule = "def rule(window):\n    return {f'S{window.date.month}': 1}\n"
    (tmp_path / "rules.py").write_text(rule, encoding="utf-8")
    orders = backtest.signal(write_study(tmp_path, {"use": "rules.py:rule"}), DUE).orders
    assert orders["asset"].tolist() == ["S2", "S3"]
    assert (orders["shares"] % 1 == 0).all()


def test_real_holdings_off_the_simulated_path_are_not_due_for_ever(tmp_path, feed):
    feed.dataset = flat(A=10, B=10)
    (tmp_path / "rules.py").write_text("def rule(w):\n    return {'A' if w.date.day < 9 else 'B': 1}", encoding="utf-8")
    study = write_study(tmp_path, {"use": "rules.py:rule"}, schedule={"drift_band": 0.05})
    assert not backtest.signal(study, "2020-02-12", {"A": 100}).due
    assert orders_of(backtest.signal(study, "2020-02-12", {"A": 50, "B": 50})) == [("A", -50), ("B", 50)]
    assert not backtest.signal(study, "2020-02-13", {"B": 100}).due


def test_real_holdings_past_the_tracking_limit_are_due(tmp_path, feed):
    feed.dataset = Dataset(random_prices(0, 45))
    study = write_study(tmp_path, {"use": "min_tracking_error"}, schedule={"tracking_limit": 0.09})
    signal = backtest.signal(study, "2020-02-12", {"S0": 1000})
    assert (signal.due, backtest.signal(study, "2020-02-12").due) == (True, False)
    assert "past the 9.00% limit" in signal.reason
    traded = pd.Series(dict(orders_of(signal))).add(pd.Series({"S0": 1000}), fill_value=0)
    assert not backtest.signal(study, "2020-02-13", traded).due


def test_a_breach_that_trading_would_not_mend_is_named_though_the_day_is_not_due(tmp_path, feed):
    feed.dataset = Dataset(random_prices(0, 45))
    study = write_study(tmp_path, {"use": "fixed_weights", "weights": {"S0": 1}}, schedule={"tracking_limit": 0.001})
    signal = backtest.signal(study, "2020-02-12", {"S0": 1000})
    assert (signal.due, signal.limits["broken_now"].tolist()) == (False, [True])
    assert "`tracking_limit`" in signal.reason


@pytest.mark.parametrize(
    ("live", "holdings", "objection"),
    [
        ({}, {"A": 100}, None),
        ({"review_turnover": 0.4}, {"CASH": 1000}, None),
        ({"review_turnover": 0.51, "review_order": 501}, {"A": 100}, None),
        ({"review_turnover": 0.4}, {"A": 100}, "large_turnover"),
        ({"review_order": 499}, {"A": 100}, "large_order"),
        ({}, {"A": 100, "BRKB": 50}, "symbol_mismatch"),
    ],
)
def test_guards_hold_orders_back(tmp_path, feed, live, holdings, objection):
    feed.dataset = flat(**{"A": 10, "BRK.B": 10})
    signal = backtest.signal(write_study(tmp_path, live=live), DUE, holdings)
    signal.save(tmp_path)
    assert len(signal.proposed) == 2
    assert len(signal.orders) == len(pd.read_csv(tmp_path / "orders.csv")) == (0 if objection else 2)
    assert (tmp_path / "held-orders.csv").exists() == bool(objection) == (signal.status == "held")
    assert objection is None or codes(signal, "hold") == [objection]


@pytest.mark.parametrize(
    ("day", "live", "held"), [(DUE, {}, True), ("2020-02-20", {}, False), ("2020-02-20", {"review_jump": 0.3}, True)]
)
def test_a_price_jump_is_held_or_noted(tmp_path, feed, day, live, held):
    feed.dataset = flat(A=10, B=10)
    feed.dataset.prices.loc[day:, "B"] = 5
    signal = backtest.signal(write_study(tmp_path, live=live), DUE)
    assert bool(signal.review) == held
    assert any(each.code == "price_jump" and f"B -50% on {day}" in each.text for each in signal.findings)


def test_a_recent_split_is_pointed_out_to_the_holder(tmp_path, feed):
    feed.dataset = replace(flat(A=10, B=10), closes=flat(A=10, B=10).prices)
    feed.dataset.closes.loc[:"2020-02-20", "A"] = 40
    assert "recent_split" in codes(backtest.signal(write_study(tmp_path), DUE, {"A": 9, "CASH": 0}))


def test_the_last_closed_session_must_be_in_the_data(tmp_path, feed, at):
    feed.dataset = Dataset(new_york_prices("2020-09-01", "2020-11-25")[0])
    study = write_study(tmp_path, live=NEW_YORK)
    at("2020-11-27 17:59")  # The day after Thanksgiving closes at 13:00 in New York.
    assert backtest.signal(study).date == dt.date(2020, 11, 25)
    at("2020-11-25 20:00")
    assert backtest.signal(study).date == dt.date(2020, 11, 24)
    assert "day_not_over" in codes(backtest.signal(study, "2020-11-25"))
    at("2020-11-27 18:00")
    with pytest.raises(backtest.StaleDataError, match=r"2020-11-27. Late: S0, S1, S2, S3, INDEX \(last on 2020-11-25"):
        backtest.signal(study)


def test_a_symbol_that_stops_is_waited_for_but_not_for_ever(tmp_path, feed, at):
    prices = new_york_prices("2020-09-01", "2020-12-01")[0]
    study = write_study(tmp_path, live=NEW_YORK)

    def stopping(day, *names):
        feed.dataset = Dataset(prices.assign(**{name: prices[name][:day] for name in names}))

    at("2020-12-01 22:00")
    for name in ("INDEX", "S1"):
        stopping("2020-11-25", name)
        with pytest.raises(backtest.StaleDataError, match=rf"Late: {name} \(last on 2020-11-25\).*allow_late"):
            backtest.signal(study)
    allowed = write_study(tmp_path, name="allowed.toml", live={**NEW_YORK, "allow_late": ["S1"]})
    signal = backtest.signal(allowed, holdings={"S1": 5, "CASH": 9000})
    assert set(signal.orders["asset"]) == {"S0", "S2", "S3"}
    assert ("no_quote", "S1") in [(each.code, each.subject) for each in signal.findings]
    stopping("2020-11-10", "S1")
    assert ("delisted", "S1") in [(each.code, each.subject) for each in backtest.signal(study).findings]
    stopping("2020-10-01", "S1", "S2", "S3")
    with pytest.raises(backtest.StaleDataError, match="Late: S1, S2, S3"):
        backtest.signal(study)


def test_as_of_a_holiday_or_beyond_the_data_or_the_study(tmp_path, feed):
    feed.dataset = Dataset(new_york_prices("2020-09-01", "2020-12-01")[0])
    study = write_study(tmp_path)
    signal = backtest.signal(study, "2020-11-26")
    assert (signal.date, signal.next_due) == (dt.date(2020, 11, 25), dt.date(2020, 12, 1))
    assert "no_bar" in codes(signal, "note")
    for sections, cause in [
        ({}, "If that day was a holiday"),
        ({"schedule": {"end": "2020-11-20"}}, "Delete `end`"),
        ({"data": {"snapshot": 1}}, "pinned to snapshot 1"),
    ]:
        with pytest.raises(backtest.StaleDataError, match=cause):
            backtest.signal(write_study(tmp_path, **sections), "2020-12-02")


@pytest.mark.parametrize(
    ("sections", "arguments", "message"),
    [
        ({"live": {"strategy": "rul"}}, {}, "did you mean 'rule'"),
        ({"live": {"calendar": "XNYZ"}}, {}, "unknown exchange"),
        ({"live": {"notify": "json://127.0.0.1/s3cret"}}, {}, "name an environment variable"),
        ({"live": {"fetch": True}, "data": {"store": None, "files": ["a.csv"]}}, {}, "fill a store"),
        ({}, {"as_of": "2/3/2020"}, "write it like"),
        ({}, {"as_of": "2020-01-10"}, "window is 20 returns"),
        ({}, {"holdings": {"a": 5}}, "no prices for a"),
        ({}, {"holdings": {"A": np.nan}}, "'A' is nan"),
    ],
)
def test_bad_input_is_named(tmp_path, feed, sections, arguments, message):
    feed.dataset = flat(A=1, B=2)
    with pytest.raises(backtest.StudyError, match=message) as caught:
        backtest.signal(write_study(tmp_path, **sections), **{"as_of": DUE, **arguments})
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("date", "status", "exit_status"), [("2020-02-03", "ready", 0), ("2020-02-04", "not_due", 0), (DUE, "failed", 1)]
)
def test_json_is_one_object_whatever_the_rule_prints(tmp_path, feed, date, status, exit_status):
    feed.dataset = flat(A=10, B=20)
    rule = "def rule(window):\n    print('thinking')\n    return {'A': 1 / (3 - window.date.month)}\n"
    (tmp_path / "rules.py").write_text(rule, encoding="utf-8")
    study = write_study(tmp_path, {"use": "rules.py:rule"})
    run = CliRunner().invoke(app, ["signal", str(study), "--as-of", date, "--json"])
    found = json.loads(run.stdout)
    assert (run.exit_code, found["status"], found["date"], found["strategy"]) == (exit_status, status, date, "rule")
    assert found["due"] == (status != "not_due")
    assert found["targets"] == ({} if status == "failed" else {"A": 1})
    assert [(o["asset"], o["shares"], o["price"]) for o in found["orders"]] == [("A", 100_000, 10)] * (
        status == "ready"
    )
    assert ("ZeroDivisionError" in run.stderr) == (status == "failed")


def test_old_data_exits_3(tmp_path, feed, monkeypatch, capsys):
    feed.dataset = flat(A=10, B=20)
    monkeypatch.setattr("sys.argv", ["backtest", "signal", str(write_study(tmp_path)), "--json"])
    with pytest.raises(SystemExit) as stop:
        main()
    printed = capsys.readouterr()
    assert (stop.value.code, printed.out) == (3, "")
    assert "Late: A, B, INDEX" in printed.err


def test_names_stay_text_in_the_terminal_the_csv_and_the_page(tmp_path, feed):
    feed.dataset = flat(**{"=1+1": 10, "<script>x": 20, "[bold]": 5})
    run = CliRunner().invoke(
        app, ["signal", str(write_study(tmp_path)), "--as-of", "2020-02-03", "--out", str(tmp_path)]
    )
    assert "[bold]" in run.stdout
    assert "'=1+1" in pd.read_csv(tmp_path / "orders.csv")["asset"].tolist()
    assert "<script>x" not in (tmp_path / "signal.html").read_text(encoding="utf-8")
