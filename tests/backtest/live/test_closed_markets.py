"""Signals on days when a market is shut or a holding is halted."""

import numpy as np
import pytest

import backtest
from tests.backtest.engine.test_gaps import halting_dataset
from tests.backtest.engine.test_real_markets import two_exchanges
from tests.backtest.panels import table


def study_of(folder, prices, text):
    prices.to_csv(folder / "prices.csv")
    (folder / "study.toml").write_text(f'[data]\nfiles = ["prices.csv"]\n{text}')
    return folder / "study.toml"


def test_an_order_on_a_market_that_was_shut_is_given_at_its_last_close(tmp_path):
    prices = two_exchanges(200)
    study = study_of(tmp_path, prices, '[schedule]\nwindow = 20\n[[strategy]]\nuse = "equal_weight"')
    shut = prices.index[prices["S5"].isna()][-1]
    signal = backtest.signal(study, shut.date(), {"CASH": 600_000}, force=True)
    assert signal.targets.tolist() == pytest.approx([1 / 6] * 6)
    assert signal.orders.set_index("asset")["price"]["S5"] == pytest.approx(prices["S5"][:shut].dropna().iloc[-1])
    assert any(each.code == "market_shut" and "S5" in each.subject for each in signal.findings)


def test_a_real_accounts_halted_holding_keeps_its_value_and_pays_for_nothing(tmp_path):
    prices = table(A=[10] * 40, B=[10] * 10 + [np.nan] * 30)
    study = study_of(tmp_path, prices, '[[strategy]]\nuse = "fixed_weights"\nweights = { A = 0.5, B = 0.5 }')
    signal = backtest.signal(study, prices.index[-1].date(), {"A": 10, "B": 80, "CASH": 100}, force=True)
    assert signal.estimates["value"] == 1000
    assert signal.orders[["asset", "shares"]].to_numpy().tolist() == [["A", 10]]


@pytest.mark.parametrize("use", ["equal_weight", "min_tracking_error", "min_variance"])
def test_a_signal_equals_the_backtest_through_halts(tmp_path, use):
    text = f'benchmark = "INDEX"\n[schedule]\nwindow = 60\n[account]\ndelist_after = 4\n[[strategy]]\nuse = "{use}"'
    study = study_of(tmp_path, halting_dataset(1).prices, text + "\nmax_turnover = 0.1")
    for date, targets in backtest.run(study).targets.groupby("date"):
        assert backtest.signal(study, date.date()).targets.to_dict() == targets.set_index("asset")["weight"].to_dict()
