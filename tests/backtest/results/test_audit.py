"""vectorbt compiles for about half a minute in each process that has no cache, so these share one."""

import numpy as np
import pandas as pd
import pytest

import backtest
import data_store
from backtest.study.demo import sample_files
from strategies import EqualWeight, FixedWeights, MinTrackingError, Replay
from tests.backtest.engine.test_cut_rule import EVERYTHING
from tests.backtest.panels import ragged_dataset, random_prices, table

pytestmark = pytest.mark.xdist_group("vectorbt")
LONG_AND_SHORT = {"long": MinTrackingError(), "short": MinTrackingError(long_only=False), "1/N": EqualWeight()}


def test_the_audit_agrees_on_the_demo_data():
    result = backtest.run(data_store.read_files(sample_files()), LONG_AND_SHORT, benchmark="SP500", cost_bps=5)
    assert result.targets["weight"].min() < 0
    assert result.audit()["largest_difference"].max() < 1e-8
    np.testing.assert_allclose(result.to_vectorbt("long").value()[1:], result.values["long"][1:], rtol=1e-8)


def test_the_audit_agrees_on_the_ftse_mib(shared):
    dataset = data_store.read_files([shared / "data/ftse_mib" / name for name in ("prices.csv", "index.csv")])
    result = backtest.run(dataset, LONG_AND_SHORT, benchmark="FTSEMIB", cost_bps=10, delist_haircut=0.1)
    assert result.audit()["largest_difference"].max() < 1e-8


@pytest.mark.parametrize("seed", range(4))
def test_the_audit_agrees_with_every_feature_on_and_reaches_the_report(seed, tmp_path):
    strategies = {
        "1/N": EqualWeight(),
        "hedged": FixedWeights({"S0": 1.3, "S1": -0.5, "S5": 0.6}),
        "cash": lambda _: {},
    }
    keys = {"benchmark": "INDEX", "risk_free": "BILL", "window": 30, "lag": seed % 2, "cash": 1e6, **EVERYTHING}
    result = backtest.run(ragged_dataset(seed), strategies, holdings={"S2": 900.5} if seed > 1 else {}, **keys)
    assert result.audit()["largest_difference"].max() < 1e-8
    assert "vectorbt does not model" in result.save(tmp_path).read_text(encoding="utf-8")
    assert backtest.load(tmp_path).audit()["largest_difference"].max() < 1e-8


def test_the_audit_follows_a_bankruptcy_and_an_account_that_never_trades():
    prices = table(A=[100, 90, 60, 200, 300])
    for rule in (FixedWeights({"A": 4}), lambda _: {}):
        assert backtest.run(prices, rule, window=0, lag=0, rebalance=3).audit()["largest_difference"].item() < 1e-8


@pytest.mark.parametrize("column", ["shares", "price", "cost"])
def test_the_audit_fails_on_a_corrupted_fill(column):
    result = backtest.run(random_prices(), EqualWeight(), window=5, cost_bps=50)
    result.trades.loc[20, column] *= 1.02
    with pytest.raises(backtest.AuditError, match="'equal_weight' differs"):
        result.audit()


@pytest.mark.parametrize("shorts", [0, 0.3])
def test_value_paths_equal_bt_and_vectorbts_own_target_percent(shorts):
    import bt
    import vectorbt

    prices = random_prices(bars=300)
    drawn = np.random.default_rng(0).dirichlet(np.ones(6), 15) * (1 + 6 * shorts / 5) - shorts / 5
    weights = pd.DataFrame(drawn, prices.index[::20], prices.columns)
    ours = backtest.run(prices, Replay(weights), lag=0).values["replay"]
    keys = {"size_type": "targetpercent", "cash_sharing": True, "group_by": True, "call_seq": "auto", "init_cash": 1e6}
    theirs = vectorbt.Portfolio.from_orders(prices, weights.reindex(prices.index), **keys).value()
    np.testing.assert_allclose(ours, theirs, rtol=1e-8)
    steps = [bt.algos.WeighTarget(weights), bt.algos.Rebalance()]
    test = bt.Backtest(bt.Strategy("replay", steps), prices, initial_capital=1e6, integer_positions=False)
    test.run()
    np.testing.assert_allclose(ours, test.strategy.values[prices.index], rtol=1e-8)


def test_the_audit_agrees_when_a_sale_costs_more_than_it_raises():
    prices = table(A=[100, 100.2, 100.2], B=[100] * 3)
    result = backtest.run(prices, EqualWeight(), window=0, lag=0, rebalance=1, cash=1000, costs={"minimum": 3})
    assert (result.trades["shares"] * result.trades["price"]).between(-3, 0).any()
    assert result.audit()["largest_difference"].item() < 1e-12
