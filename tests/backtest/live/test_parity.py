"""A signal on data cut at t against the backtest on all of it."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest.study.file import load_study
from data_store import Dataset
from strategies.catalogue import BUILT_INS
from tests.backtest.live.studies import new_york_prices, write_study
from tests.backtest.panels import cut, events_of, needed_keys, needed_sections, ragged_dataset, random_prices

CONTROLS = {"max_turnover": 0.03, "turnover_penalty": 0.001}
CASES = [
    (use, control)
    for use, kind in BUILT_INS.items()
    for control in (None, *(key for key in CONTROLS if key in kind.model_fields))
]


def targets_by_date(result):
    return {date: rows.set_index("asset")["weight"] for date, rows in result.targets.groupby("date")}


def assert_targets(signal, expected):
    assert signal.due
    assert signal.targets.sub(expected, fill_value=0).abs().max() <= 1e-10


@pytest.mark.parametrize("on", ["first", "last"])
@pytest.mark.parametrize(("use", "control"), CASES)
def test_every_built_in_signals_the_backtests_targets(tmp_path, feed, use, control, on):
    whole = feed.dataset = ragged_dataset(2, bars=150)
    keys = needed_keys(use, whole) | ({control: CONTROLS[control]} if control else {})
    if use == "replay":
        keys["weights"].to_csv(tmp_path / "weights.csv")
        keys["weights"] = "weights.csv"
    study = write_study(
        tmp_path,
        {"use": use, **keys},
        **needed_sections(use, data={"risk_free": "BILL"}, schedule={"window": 40, "on": on}, costs={"bps": 10}),
    )
    result = backtest.run(study)
    decided = targets_by_date(result)
    assert len(decided) >= 2
    for date in events_of(result, "failed_decision")["date"][:1]:
        feed.dataset = cut(whole, date)
        assert backtest.signal(study, date).status == "failed"
    for date in (min(decided), max(decided)) if control is None else (max(decided),):
        feed.dataset = cut(whole, date)
        signal = backtest.signal(study, date)
        assert (signal.date, signal.review) == (date.date(), ())
        assert_targets(signal, decided[date])


@pytest.mark.parametrize(
    "sections",
    [
        {"schedule": {"rebalance": "weekly", "on": "last"}},
        {"schedule": {"rebalance": 7, "lag": 2, "drift_band": 0.004}},
        {"schedule": {"rebalance": "never", "lag": 0, "drift_band": 0.01}, "account": {"whole_shares": True}},
        {"schedule": {"rebalance": "weekly", "drift_band": 0.008, "only_on_breach": True}},
        {
            "schedule": {"rebalance": 9, "tracking_limit": 0.04488},
            "account": {"flows": [{"amount": 9_000, "every": "weekly"}]},
        },
        {"schedule": {"window": 3, "rebalance": "weekly"}, "data": {"frequency": "weekly"}},
        {"schedule": {"rebalance": ["2020-03-14", "2020-04-10", "2020-04-21"]}},
    ],
)
def test_a_date_is_due_exactly_when_the_backtest_decides(tmp_path, feed, sections):
    prices, _ = new_york_prices("2020-02-03", "2020-04-30")
    whole = feed.dataset = Dataset(prices)
    study = write_study(tmp_path, {"use": "min_tracking_error"}, live={"calendar": "XNYS"}, **sections)
    result = backtest.run(study)
    decided, days = targets_by_date(result), prices["2020-03-30":"2020-04-21"].index
    watched = bool({"drift_band", "tracking_limit"} & set(sections["schedule"]))
    assert events_of(result, "breach")["date"].isin(days).any() == watched
    assert 0 < days.isin(list(decided)).sum() < len(days)
    for date in days:
        feed.dataset = cut(whole, date)
        signal = backtest.signal(study, date)
        assert (signal.date, signal.due) == (date.date(), date in decided)
        if signal.due:
            assert_targets(signal, decided[date])
        else:
            assert signal.orders.empty
        later = [each.date() for each in decided if each > date]
        if later and not watched:
            assert signal.next_due == later[0]


def test_the_live_calendar_is_the_backtests(tmp_path, feed):
    # Good Friday ended March 2018, so its last session was the 29th.
    feed.dataset = Dataset(new_york_prices("2018-01-02", "2018-04-30")[0])
    study = write_study(tmp_path, schedule={"on": "last"}, live={"calendar": "XNYS"})
    assert pd.Timestamp("2018-03-29") in targets_by_date(backtest.run(study))
    assert backtest.signal(study, "2018-03-29").due
    with pytest.raises(backtest.StudyError, match="share one"):
        load_study(write_study(tmp_path, schedule={"calendar": "XLON"}, live={"calendar": "XNYS"}))


def test_a_week_that_ends_on_an_unknown_holiday_is_signalled(tmp_path, feed):
    whole = feed.dataset = Dataset(new_york_prices("2020-01-02", "2020-04-30")[0])
    sections = {"schedule": {"window": 8, "rebalance": "weekly"}, "data": {"frequency": "weekly"}}
    study, good_friday = write_study(tmp_path, {"use": "min_tracking_error"}, **sections), pd.Timestamp("2020-04-10")
    expected = targets_by_date(backtest.run(study))[good_friday]
    assert_targets(backtest.signal(study, good_friday), expected)
    feed.dataset = cut(whole, pd.Timestamp("2020-04-13"))
    assert backtest.signal(study, "2020-04-13").date == good_friday.date()
    assert not backtest.signal(study, "2020-04-09").due


@pytest.mark.parametrize("freq", ["ME", "MS", "W-FRI"])
def test_weekly_and_monthly_data(tmp_path, feed, freq):
    whole = feed.dataset = Dataset(random_prices(1, 40, 4, freq))
    study = write_study(tmp_path, {"use": "min_variance"}, schedule={"rebalance": "quarterly"})
    decided = targets_by_date(backtest.run(study))
    date = sorted(decided)[-2]
    feed.dataset = cut(whole, date)
    assert_targets(backtest.signal(study, date), decided[date])
    signal = backtest.signal(study, date + pd.Timedelta(days=3))
    assert (signal.date, f"{signal.next_due:%Y-%m}") == (date.date(), f"{max(decided):%Y-%m}")
    with pytest.raises(backtest.StaleDataError):
        backtest.signal(study, date + pd.Timedelta(days=65))


def test_real_holdings_equal_to_the_simulated_ones_give_its_trades(tmp_path, feed):
    prices = random_prices(4, 120)
    feed.dataset = Dataset(prices)
    sections = {"schedule": {"lag": 0, "drift_band": 0.01}, "account": {"whole_shares": True}, "costs": {"bps": 20}}
    study = write_study(tmp_path, {"use": "min_tracking_error", "max_turnover": 0.05}, **sections)
    result = backtest.run(study)
    trades, breaches = result.trades, result.events.query("kind == 'breach'")["date"]
    assert len(breaches)
    for date, expected in targets_by_date(result).items():
        before = trades[trades["date"] < date]
        cash = 1e6 - (before["shares"] * before["price"] + before["cost"]).sum()
        made = trades[trades["date"] == date].set_index("asset")["shares"].to_dict()
        for holdings in (None, {**before.groupby("asset")["shares"].sum(), "CASH": cash}):
            signal = backtest.signal(study, date, holdings)
            assert_targets(signal, expected)
            assert signal.orders.set_index("asset")["shares"].to_dict() == made


def test_a_rule_that_reads_the_wealth_gets_the_simulated_one_with_real_holdings(tmp_path, feed):
    feed.dataset = Dataset(random_prices(0, 90))
    (tmp_path / "rules.py").write_text("def rule(window):\n    return {'S0': window.wealth / 2}\n", encoding="utf-8")
    study = write_study(tmp_path, {"use": "rules.py:rule"})
    date, expected = max(targets_by_date(backtest.run(study)).items())
    assert not np.isclose(expected["S0"], 0.5)
    assert_targets(backtest.signal(study, date, {"CASH": 5000}), expected)


def test_before_the_first_rebalance_it_gives_that_date(tmp_path, feed):
    feed.dataset = Dataset(random_prices(0, 60))
    signal = backtest.signal(write_study(tmp_path, schedule={"start": "2020-05-15"}), "2020-03-02")
    assert (signal.status, signal.next_due) == ("not_due", dt.date(2020, 6, 1))
    assert (signal.to_dict()["targets"], signal.to_dict()["orders"]) == ({}, [])
    assert "not due" in signal.save(tmp_path / "out").read_text(encoding="utf-8")
