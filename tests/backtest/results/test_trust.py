"""Warnings that the data, or a mistyped key, explains the result."""

import shlex

import numpy as np
import pandas as pd
import pytest

import backtest
import reports
from data_store import Dataset, Store
from strategies import EnhancedIndex, EqualWeight, FixedWeights, MinTrackingError
from tests.backtest.panels import events_of, random_prices

KEYS = {"benchmark": "INDEX", "window": 20}


def market(bars=1000):
    return random_prices(3, bars, 30)


def test_clean_data_has_no_warnings():
    assert backtest.run(market(), EqualWeight(), **KEYS).warnings() == []


def test_a_day_that_is_wrong_in_many_assets_is_the_first_warning_with_its_effect_and_remedy(tmp_path, command):
    prices = market()
    clean = backtest.run(prices, EqualWeight(), **KEYS).summary["tracking_error"].item()
    prices.iloc[610, :14] *= 1.12
    prices.iloc[300, 20] *= 3.5
    Store(tmp_path / "store").import_frame(prices)
    text = '[data]\nstore = "store"\nbenchmark = "INDEX"\n[schedule]\nwindow = 20\n[costs]\nbps = 0.0005\n'
    (tmp_path / "study.toml").write_text(text + '[[strategy]]\nuse = "equal_weight"')
    for fault in (prices.index[300], prices.index[610]):
        warning = backtest.run(tmp_path / "study.toml").warnings()[0]
        assert f"{fault:%Y-%m-%d}" in warning
        assert command(*shlex.split(warning.partition("mend it with: backtest ")[2]))[0] == 0
        mended = backtest.run(tmp_path / "study.toml").summary["tracking_error"].item()
        assert float(warning.split("tracking error of ")[1].split("%")[0]) / 100 == pytest.approx(mended, rel=0.02)
    assert mended == pytest.approx(clean, rel=0.02)


def test_a_fault_in_what_is_not_held_stays_in_the_table():
    prices = market()
    prices.iloc[300, 20] *= 3.5
    prices.iloc[500:, 0] /= 2
    result = backtest.run(prices, FixedWeights({"S0": 0.5, "S1": 0.5}), **KEYS)
    assert result.table("findings")["symbol"].tolist() == ["S0", "S20"]
    assert events_of(result, "suspect_data")["asset"].tolist() == ["S0"]


@pytest.mark.parametrize(
    "keys",
    [
        {"costs": {"management_fee": 0.5}},
        {"cost_bps": 0.0005},
        {"risk_free": pd.Series(-0.55, pd.to_datetime(["2019-12-01", "2021-01-01"]))},
        {"strategies": MinTrackingError(max_turnover=10)},
    ],
)
def test_percent_for_a_fraction_runs_with_a_warning(keys):
    result = backtest.run(random_prices(), **{"strategies": EqualWeight()} | keys, **KEYS)
    assert len(events_of(result, "doubtful_key")) == 1


def test_a_signal_under_such_a_guard_is_held(tmp_path):
    random_prices().to_csv(tmp_path / "prices.csv")
    text = '[data]\nfiles = ["prices.csv"]\n[schedule]\nwindow = 5\n[live]\nreview_turnover = 20\n'
    (tmp_path / "study.toml").write_text(text + '[[strategy]]\nuse = "equal_weight"')
    signal = backtest.signal(tmp_path / "study.toml", "2020-06-01")
    assert (signal.status, "review_turnover" in signal.review[0]) == ("held", True)


def test_members_without_prices_are_counted_by_year():
    prices = random_prices(bars=400)
    spells = pd.DataFrame({"symbol": ["S0", "S1", "X", "Y"], "start": prices.index[0], "end": pd.NaT})
    spells.loc[3, "end"] = pd.Timestamp("2020-10-01")
    result = backtest.run(Dataset(prices, membership=spells), EqualWeight(), members_only=True, **KEYS)
    assert "2 of 4 in 2020, 1 of 3 in 2021" in result.warnings()[0]
    warning, caveat = result.findings()
    assert (warning.code, warning.severity, warning.text) == ("coverage", "warning", result.warnings()[0])
    assert (caveat.code, caveat.severity) == ("members_missing", "note")


def test_survivors_and_an_index_without_dividends_qualify_the_verdict():
    prices = market(1300)
    prices["INDEX"] = (1 + prices.iloc[:, :-1].pct_change().mean(axis=1).fillna(0) - 0.02 / 252).cumprod()
    result = backtest.run(prices, EqualWeight(), **KEYS)
    assert [each.code for each in result.findings()] == ["survivors_only", "benchmark_lacks_dividends"]
    assert "data may explain" in reports.render(result.record)
    prices["INDEX"] *= np.exp(0.02 / 252 * np.arange(1300))
    prices.iloc[900:, 0] = np.nan
    assert backtest.run(prices, EqualWeight(), **KEYS).record.caveats == ()


def test_realised_risk_far_over_its_budget_names_the_key():
    result = backtest.run(market(500), EnhancedIndex(max_tracking_error=0.02), benchmark="INDEX", window=40)
    assert "`calibrate = true`" in events_of(result, "over_budget")["detail"].item()


@pytest.mark.parametrize("dividends", ["reinvest", "cash"])
def test_dividends_that_the_adjusted_prices_leave_out_are_a_warning_with_the_other_figure(dividends):
    prices = market()[["S0", "INDEX"]]
    paid = (prices[["S0"]] * np.linspace(0.03, 0.01, 1000)[:, None])[5::60]
    dataset, keys = Dataset(prices, closes=prices[["S0"]], dividends=paid), KEYS | {"rebalance": "daily"}
    runs = {mode: backtest.run(dataset, EqualWeight(), dividends=mode, **keys) for mode in ("reinvest", "cash")}
    warning = runs.pop(dividends).warnings()[0]
    (other,) = runs.values()
    assert f"total return of {other.summary['total_return'].item():.1%}" in warning


def test_a_known_delistings_loss_is_no_fault():
    prices = market()
    prices.iloc[500:, 0] *= [0.5] + [np.nan] * 499
    dataset = Dataset(prices, delistings=pd.Series({"S0": prices.index[500]}))
    assert backtest.run(dataset, EqualWeight(), **KEYS).warnings() == []


@pytest.mark.filterwarnings("error")
def test_a_runs_own_high_rate_is_not_second_guessed_by_its_statistics():
    prices = random_prices()
    dataset = Dataset(prices, rates=pd.DataFrame({"PESO": 1.3}, prices.index))
    result = backtest.run(dataset, FixedWeights({"S0": 0.001}), risk_free="PESO", **KEYS)
    assert result.record.risk_free.tolist() == result.table("risk_free")["risk_free"].tolist()
    assert abs(result.summary["sharpe"].item()) < 10
