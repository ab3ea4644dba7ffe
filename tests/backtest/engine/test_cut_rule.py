import numpy as np
import pandas as pd
import pytest

import backtest
from strategies import EqualWeight, MinTrackingError
from tests.backtest.panels import changed_after, cut, every_strategy, ragged_dataset

EVERYTHING = {
    "whole_shares": True,
    "min_trade": 300,
    "cash_buffer": 0.01,
    "max_participation": 0.1,
    "delist_haircut": 0.2,
    "drift_band": 0.02,
    "tracking_limit": 0.09,
    "flows": [{"amount": 9_000, "every": "monthly"}, {"amount": -50_000, "date": "2020-08-12"}],
    "costs": {
        "bps": 3,
        "per_share": 0.01,
        "minimum": 2,
        "half_spread_bps": {"*": 2, "S1": 9},
        "impact": 0.5,
        "short_fee": 0.02,
        "borrow_spread": 0.01,
        "management_fee": 0.005,
    },
}
SETTINGS = [
    {"window": 40, "cost_bps": 10},
    {"window": 40, "on": "last", "lag": 0},
    {"window": "expanding", "min_window": 40, "rebalance": 23, "lag": 2},
    {"window": 14, "frequency": "weekly", "on": "last"},
    {"window": 40, "rebalance": "quarterly", **EVERYTHING, "drift_band": 0.06, "tracking_limit": None},
]


def assert_same_until(date, whole, part):
    for name in ("targets", "trades"):
        expected, found = (table[table["date"] <= date] for table in (getattr(whole, name), getattr(part, name)))
        pd.testing.assert_frame_equal(expected.reset_index(drop=True), found.reset_index(drop=True), check_exact=True)
    pd.testing.assert_frame_equal(whole.values[:date], part.values[:date], check_exact=True, check_freq=False)


@pytest.mark.parametrize(("seed", "keys"), list(enumerate(SETTINGS)))
def test_later_data_changes_nothing_for_any_registered_strategy(seed, keys):
    dataset, rng = ragged_dataset(seed), np.random.default_rng(seed)
    strategies = every_strategy(dataset) | {
        "sparse": MinTrackingError(max_assets=3),
        "slow": MinTrackingError(max_turnover=0.05),
        "own": lambda window: window.returns.std().rdiv(1).pipe(lambda x: x / x.sum()),
    }

    def run(data):
        return backtest.run(data, strategies, benchmark="INDEX", risk_free="BILL", **keys)

    whole = run(dataset)
    decided = whole.targets["date"].drop_duplicates().sort_values()
    on_a_decision, anywhere = decided.iloc[len(decided) * 2 // 3], rng.choice(dataset.prices.index[170:])
    assert_same_until(on_a_decision, whole, run(cut(dataset, on_a_decision)))
    shaken = run(changed_after(dataset, anywhere, lambda later: later * rng.uniform(0.9, 1.1, later.shape)))
    assert_same_until(anywhere, whole, shaken)
    assert not shaken.values.equals(whole.values)


@pytest.mark.parametrize(
    "keys",
    [
        {"window": 20, "rebalance": "weekly", "on": "last"},
        {"window": 3, "frequency": "weekly", "rebalance": "monthly", "on": "last"},
        {"window": 2, "frequency": "monthly"},
        {"window": 20, **EVERYTHING},
        {"window": 20, "lag": 0, **EVERYTHING, "rebalance": "never"},
    ],
)
def test_later_data_changes_nothing_for_a_cut_on_any_date(keys):
    dataset = ragged_dataset(11)
    # The last weekday of July is a holiday that the calendar does not know.
    dataset = changed_after(dataset, pd.Timestamp("2020-07-30"), lambda later: later["2020-08-01":])

    def run(data):
        return backtest.run(data, {"1/N": EqualWeight()}, benchmark="cap_weighted", risk_free="BILL", **keys)

    whole = run(dataset)
    for date in dataset.prices["2020-07-24":"2020-08-14"].index:
        assert_same_until(date, whole, run(cut(dataset, date)))


def test_column_order_changes_nothing():
    dataset = ragged_dataset(3)
    shuffled = type(dataset)(**vars(dataset) | {"prices": dataset.prices.sample(frac=1, axis=1, random_state=1)})
    first, second = (
        backtest.run(data, every_strategy(dataset), benchmark="INDEX", window=40, whole_shares=True, cost_bps=5)
        for data in (dataset, shuffled)
    )
    assert_same_until(dataset.prices.index[-1], first, second)
