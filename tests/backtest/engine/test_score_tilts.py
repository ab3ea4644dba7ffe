"""Tilts by scores through the engine: history, costs, the cut rule and live signals."""

import numpy as np
import pandas as pd
import pytest

import backtest
from data_store import Dataset
from strategies import EnhancedIndex, MinTrackingError
from tests.backtest.panels import random_prices

PRICES = random_prices(bars=640, assets=24)
ASSETS = PRICES.columns.drop("INDEX")
WEIGHTS = pd.DataFrame(1.0, PRICES.index[::21], ASSETS)
MONTH_ENDS = pd.DatetimeIndex(PRICES.index.to_series().groupby(PRICES.index.to_period("M")).last())
TILT = EnhancedIndex(alpha={"value": 1})


def fading(persistence=0.8, dates=MONTH_ENDS):
    """A score of which this share is left after each date."""
    rows = np.random.default_rng(0).normal(size=(len(dates), len(ASSETS)))
    for place in range(1, len(rows)):
        rows[place] = persistence * rows[place - 1] + (1 - persistence**2) ** 0.5 * rows[place]
    return pd.DataFrame(rows, dates, ASSETS)


def run(rules, value, prices=PRICES, **keys):
    keys = {"window": 120, "on": "last", "lag": 0, "cost_bps": 20} | keys
    return backtest.run(prices, rules, benchmark="INDEX", benchmark_weights=WEIGHTS, scores={"value": value}, **keys)


def dates_warned(result, word):
    events = result.events
    return events.loc[events["detail"].str.contains(word), "date"]


@pytest.mark.parametrize(("persistence", "years"), [(-0.5, 1 / 12), (0.8, 5 / 12), (1.0, 1.0)])
def test_the_holding_period_is_how_long_the_score_lasts(persistence, years):
    diagnostics = run(TILT, fading(persistence), start=PRICES.index[500]).diagnostics
    assert diagnostics.query("name == 'holding_period'")["value"].mean() == pytest.approx(years, rel=0.2)


def test_a_rule_is_shown_the_costs_that_the_ledger_then_charges():
    closes = PRICES[:200]
    dataset = Dataset(prices=closes, closes=closes, volumes=closes * 0 + 20_000)
    expected = []

    def rule(window):
        weights = TILT(window)
        expected.append(window.costs(weights[window.sample.assets].to_numpy()))
        return weights

    costs = {"bps": 3, "per_share": 0.01, "half_spread_bps": {"*": 2, "S1": 9}, "impact": 0.5}
    result = run(rule, fading(0.0), dataset, costs=costs, cost_bps=None)
    charged = result.trades.groupby("date")["cost"].sum()
    paid = charged / result.values.iloc[:, 0][charged.index]
    assert len(paid) > 2
    assert paid.tolist()[1:] == pytest.approx(expected[1 : len(paid)], rel=0.01)


def test_a_holding_that_is_not_worth_trading_is_not_traded_after_a_lag():
    keys = {"window": 120, "scores": {"value": fading(1.0)}, "cost_bps": 300, "lag": 2}
    rule = EnhancedIndex(alpha={"value": 1}, max_tracking_error=0.2)
    trades = backtest.run(PRICES[:230], rule, benchmark="INDEX", **keys).trades
    assert trades["date"].nunique() == 1


def test_later_scores_and_prices_change_no_digit():
    rules = {
        "tilt": EnhancedIndex(alpha={"value": 1, "momentum": 0.5, "low_volatility": -0.2}),
        "limit": MinTrackingError(active_score_bounds={"value": (0.2, 1)}),
        "own": lambda window: (window.scores["value"] > 0) / len(ASSETS),
    }
    keys = {"start": PRICES.index[300], "end": PRICES.index[480]}
    whole = run(rules, fading(), **keys).targets
    date = MONTH_ENDS[18]
    shaken = fading()
    shaken[shaken.index > date] *= -1
    for part in (run(rules, fading()[:date], PRICES[:date], **keys), run(rules, shaken, **keys)):
        known = [table[table["date"] <= date].reset_index(drop=True) for table in (whole, part.targets)]
        pd.testing.assert_frame_equal(*known, check_exact=True)
        assert not part.targets.equals(whole)


def test_a_monthly_score_that_stops_is_stale_after_two_months_and_missing_after_400_days():
    last = MONTH_ENDS[8]
    result = run(TILT, fading()[:last])
    assert 62 < (dates_warned(result, "days old, and are still used").min() - last).days < 95
    assert 400 < (dates_warned(result, "no asset has").min() - last).days < 432


def test_a_score_that_keeps_its_own_slow_pace_or_lag_is_not_stale():
    assert dates_warned(run(TILT, fading(dates=MONTH_ENDS[::3]), score_lag=90, start=MONTH_ENDS[12]), "old").empty


def test_a_signal_has_the_targets_of_the_backtest(tmp_path):
    PRICES.rename_axis("date").to_csv(tmp_path / "prices.csv")
    fading().rename_axis(index="date", columns="symbol").stack().rename("value").to_csv(tmp_path / "scores.csv")
    (tmp_path / "study.toml").write_text(
        f"""
        [data]
        files = ["prices.csv"]
        benchmark = "INDEX"
        scores = "scores.csv"
        [schedule]
        window = 120
        start = {PRICES.index[480]:%Y-%m-%d}
        [costs]
        bps = 20
        [[strategy]]
        use = "enhanced_index"
        alpha = {{ value = 1, momentum = 0.5 }}
        max_tracking_error = 0.08
        """
    )
    targets = backtest.run(tmp_path / "study.toml").targets
    date = targets["date"].unique()[3]
    expected = targets[targets["date"] == date].set_index("asset")["weight"]
    signalled = backtest.signal(tmp_path / "study.toml", as_of=date).targets
    assert signalled[signalled != 0].to_dict() == expected.to_dict()
