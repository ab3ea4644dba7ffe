"""On panels where each asset has its own holidays and halts, the gaps change when orders fill and little else."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import backtest
from strategies import EqualWeight, FixedWeights
from tests.backtest.engine.test_cut_rule import assert_same_until
from tests.backtest.ledger.test_ledger import COSTS
from tests.backtest.panels import cut, every_strategy, ragged_dataset, random_prices


def with_gaps(prices, seed, longest_halt):
    """The prices standing still in each asset's gaps, and the same with the gaps blank."""
    rng = np.random.default_rng([seed, 2])
    shut = rng.random(prices.shape) < 0.02
    shut[:, 1] = shut[:, 0]
    for asset in range(prices.shape[1]):
        start = rng.integers(len(prices) // 3, len(prices) - 40)
        shut[start : start + rng.integers(1, longest_halt + 1), asset] = True
    shut[0] = shut[-1] = False
    still = prices.iloc[0] * (1 + prices.pct_change().fillna(0).mask(shut, 0)).cumprod()
    return still, still.mask(shut)


@pytest.mark.parametrize("seed", range(8))
def test_value_and_turnover_are_about_those_without_the_gaps(seed):
    still, gappy = with_gaps(random_prices(seed, 750, 6).drop(columns="INDEX"), seed, 25)
    rules = {"fixed": FixedWeights(dict(zip(still, [0.3, 0.25, 0.2, 0.1, 0.1, 0.05], strict=True)))}
    rules |= {"1/N": EqualWeight()} if seed % 2 else {}
    keys = {"window": 200, "cost_bps": 5, "whole_shares": seed % 4 > 1, "flows": [{"amount": 5000, "every": "monthly"}]}
    keys |= {"delist_after": 30} if seed % 4 else {}
    expected, found = (backtest.run(each, rules, **keys) for each in (still, gappy))
    np.testing.assert_allclose(found.values.iloc[-1], expected.values.iloc[-1], rtol=0.01)
    np.testing.assert_allclose(found.summary["turnover"], expected.summary["turnover"], rtol=0.15)
    assert found.ledger["cash"].min() >= 0


def halting_dataset(seed):
    dataset = ragged_dataset(seed)
    stocks = dataset.prices.columns[:-1]
    gaps = with_gaps(dataset.prices[stocks].ffill().bfill(), seed, 25)[1].isna()
    return replace(dataset, prices=dataset.prices.mask(gaps.reindex(columns=dataset.prices.columns, fill_value=False)))


@pytest.mark.parametrize("seed", range(2))
def test_the_cut_rule_the_identity_and_the_audit_hold_for_every_strategy(seed):
    dataset = halting_dataset(seed)
    keys = {"benchmark": "INDEX", "window": 60, "rebalance": 9, "cost_bps": 5, "delist_haircut": 0.2, "delist_after": 4}
    keys |= {"lag": seed, "whole_shares": bool(seed), "flows": [{"amount": -9000, "every": "monthly"}]}
    whole = backtest.run(dataset, every_strategy(dataset), **keys)
    resumed = whole.events.query("kind == 'resumed'")["date"]
    for date in resumed.iloc[0] - pd.Timedelta(days=1), resumed.iloc[-1]:
        assert_same_until(date, whole, backtest.run(cut(dataset, date), every_strategy(dataset), **keys))
    for name, ledger in whole.ledger.set_index("date").groupby("strategy"):
        explained = ledger["gain"] + ledger["interest"] + ledger["flow"] - ledger[COSTS].sum(axis=1)
        np.testing.assert_allclose(whole.values[name].diff()[1:], explained[1:], atol=1e-4)
    assert whole.audit()["largest_difference"].max() < 1e-10
