"""Rounding by risk: against every possible rounding, and in backtests of a small account."""

import itertools

import numpy as np
import pandas as pd
import pytest

import backtest
from backtest import StudyError
from backtest.ledger.costs import CostModel
from backtest.ledger.orders import size_given, size_orders
from backtest.ledger.risk_rounding import RiskTerms
from backtest.ledger.trading_rules import TradingRules
from backtest.settings import Costs
from data_store import Dataset
from strategies import EqualWeight, FixedWeights, MinTrackingError, Replicate, TaxAware
from strategies.optimiser import Constraints
from tests.backtest.engine.test_cut_rule import assert_same_until
from tests.backtest.ledger.test_orders import random_case
from tests.backtest.panels import TAX, cut, events_of, ragged_dataset, random_prices

PRICES = random_prices(3, 330, 80).drop(columns="INDEX")
INDEX = pd.DataFrame([np.random.default_rng(0).lognormal(0, 0.8, 80)], PRICES.index[:1], PRICES.columns)
GROUPS = {name: "abcd"[number % 4] for number, name in enumerate(PRICES)}


def terms(rng, size, blocked=None):
    loadings = np.column_stack([rng.uniform(0.1, 0.2, size), rng.normal(0, 0.1, size)])
    unlimited = Constraints(np.full(size, -np.inf), np.full(size, np.inf))
    blocked = np.zeros(size, dtype=bool) if blocked is None else blocked
    return RiskTerms(loadings, rng.uniform(0.01, 0.09, size), 200.0, unlimited, blocked, np.ones(size))


def whole_shares(price, **costs):
    return TradingRules(CostModel(Costs(**costs), price, None), np.ones(len(price), dtype=bool), lot_value=price)


def small(rule, **keys):
    usual = {"benchmark_weights": INDEX, "window": 120, "cash": 4000, "whole_shares": True, "rounding": "risk"}
    return backtest.run(Dataset(PRICES, closes=PRICES), rule, groups=GROUPS, dividends="cash", **usual | keys)


def held_after_trades(result):
    weights = result.weights[result.weights["date"].isin(result.trades["date"])]
    return weights.pivot(index="date", columns="asset", values="weight").fillna(0)


@pytest.mark.parametrize("seed", range(120))
def test_orders_obey_every_rule_and_never_overspend(seed):
    rng, price, weights, held, cash = random_case(seed, 12)
    costs = Costs(bps=rng.choice([0, 50]), per_share=rng.choice([0, 0.05]), minimum=rng.choice([0, 4]))
    rules = TradingRules(
        CostModel(costs, price, np.full(12, 2e-4), np.full(12, 1e-5)),
        tradable=rng.random(12) < 0.9,
        cash_buffer=rng.choice([0, 0.02]),
        min_trade=rng.choice([0, 400]),
        lot_value=rng.choice([1, 5], 12) * price,
        largest=rng.uniform(0, 6000, 12) if seed % 2 else None,
        may_buy=rng.random(12) < 0.9,
        may_sell=rng.random(12) < 0.9,
    )
    if seed % 3:
        trades = size_orders(weights, held, cash, rules, terms(rng, 12)).trades
    else:
        given = (weights * (cash + held.sum()) - held) * (rng.random(12) < 0.8)
        trades = size_given(given, held, cash, rules, terms(rng, 12)).trades
        assert (trades * given >= 0).all()
        assert not trades[given == 0].any()
    assert cash - trades.sum() - rules.cost_model(trades).sum() >= -1e-7
    assert (held + trades).min() >= -1e-7
    assert not trades[~rules.tradable].any()
    assert (trades[~rules.may_buy | (weights == 0)] <= 0).all()
    assert (trades[~rules.may_sell] >= 0).all()
    assert (np.abs(trades[trades != 0]) >= rules.min_trade - 1e-7).all()
    assert rules.largest is None or (np.abs(trades) <= rules.largest + 1e-6).all()
    lots = (trades / rules.lot_value)[trades != -held]
    np.testing.assert_allclose(lots, np.round(lots), atol=1e-9)


def test_the_risk_is_near_the_least_of_any_affordable_shares():
    every = np.array(list(itertools.product(range(4), repeat=7)))
    by_risk, nearest = [], []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        price, weights, risk = rng.uniform(60, 300, 7), rng.dirichlet(np.full(7, 3)), terms(rng, 7)
        covariance = risk.loadings @ risk.loadings.T + np.diag(risk.specific)

        def error(trades, weights=weights, covariance=covariance):
            misses = trades / 900 - weights
            return np.sqrt(np.sum(misses @ covariance * misses, axis=-1))

        least = error((every * price)[every @ price <= 900]).min()
        by_risk.append(error(size_orders(weights, np.zeros(7), 900, whole_shares(price), risk).trades) / least)
        nearest.append(error(size_orders(weights, np.zeros(7), 900, whole_shares(price)).trades) / least)
    assert np.median(by_risk) < 1.02
    assert np.mean(by_risk) < 1.1
    assert np.mean(by_risk) < np.mean(nearest)


@pytest.mark.parametrize(("bps", "swapped"), [(0, True), (50, False)])
def test_a_holding_is_swapped_only_for_a_gain_over_the_cost(bps, swapped):
    # The swap takes the misses from 0.55% to 0.45%, which is worth 100 × 0.04 × 2 × (0.55%² − 0.45%²) = 0.8 bp.
    # At 50 bp on 1% of the value each way, it costs 1 bp.
    price, held, weights = np.full(2, 100.0), np.array([5000.0, 5000.0]), np.array([0.4945, 0.5055])
    risk = RiskTerms(
        np.zeros((2, 1)), np.full(2, 0.04), 100.0, Constraints(np.zeros(2), np.ones(2)), np.zeros(2, bool), np.ones(2)
    )
    trades = size_orders(weights, held, 2.0, whole_shares(price, bps=bps), risk).trades
    assert trades.tolist() == ([-100, 100] if swapped else [0, 0])


def test_a_blocked_asset_is_not_rounded_up():
    rng = np.random.default_rng(0)
    blocked = np.arange(20) < 10
    price = np.full(20, 100.0)
    trades = size_orders(np.full(20, 0.05), np.zeros(20), 800, whole_shares(price), terms(rng, 20, blocked)).trades
    assert (trades[blocked].sum(), trades.sum()) == (0, 800)


def test_a_small_account_stays_invested_and_tracks_closer():
    nearest, by_risk = small(Replicate(), rounding="nearest"), small(Replicate())
    assert nearest.ledger["leverage"].mean() < 0.9
    assert '`rounding = "risk"`' in events_of(nearest, "off_target")["detail"].iloc[0]
    assert by_risk.ledger["leverage"].min() > 0.98
    assert events_of(by_risk, "off_target").empty
    assert by_risk.summary["tracking_error"].item() < 0.8 * nearest.summary["tracking_error"].item()
    assert (by_risk.trades["shares"] % 1 == 0).all()


def test_the_limits_hold_after_rounding():
    rule = Replicate(max_weight=0.04, group_bounds={"a": (0.0, 0.1), "b": (0.4, 1.0)}, exclude=["S2"])
    held = held_after_trades(small(rule, lag=0))
    groups = held.T.groupby(GROUPS).sum().T
    assert held.max(axis=None) <= 0.04 + 1e-9
    assert groups["a"].max() <= 0.1 + 1e-9
    assert groups["b"].min() >= 0.4 - 1e-9
    assert "S2" not in held


def test_the_count_of_names_and_the_turnover_stay_within_theirs():
    assert small(MinTrackingError(max_assets=10), lag=0).ledger["holdings"].max() <= 10
    result = small(Replicate(max_turnover=0.02), lag=0)
    assert (result.ledger["traded"].to_numpy() / result.values["replicate"].to_numpy() / 2).max() <= 0.025


def test_the_tax_aware_rule_keeps_out_of_wash_sales_in_a_small_account():
    result = small(TaxAware(), tax=TAX, cost_bps=5)
    sales = result.table("realised")
    assert (sales["gain"] < 0).sum() > 3
    assert sales["disallowed"].sum() == 0
    assert result.ledger["leverage"].min() > 0.97


def test_a_deposit_is_invested_with_no_swaps():
    result = small(Replicate(), rebalance="never", flows=[{"amount": 400, "every": "monthly"}])
    later = result.trades[result.trades["date"] > result.trades["date"].min()]
    assert later["shares"].min() > 0
    assert result.ledger["leverage"].min() > 0.98


def test_a_large_account_stays_within_a_few_shares_of_its_targets():
    result = small(Replicate(), cash=1e9, cost_bps=5, lag=0)
    targets = result.targets.pivot(index="date", columns="asset", values="weight")
    assert (held_after_trades(result) - targets).abs().max(axis=None) < 3 * PRICES.max(axis=None) / 1e9


@pytest.mark.parametrize(
    "rule", [EqualWeight(), FixedWeights({"S0": 0.9, "S1": 0.4, "S2": -0.2})], ids=["1/N", "short"]
)
@pytest.mark.parametrize("window", [2, 40])
def test_later_data_changes_nothing_on_ragged_prices_with_no_benchmark(rule, window):
    data = ragged_dataset(1)
    date = data.prices.index[170]
    keys = {"window": window, "cash": 2000, "whole_shares": True, "rounding": "risk", "cost_bps": 5}
    assert_same_until(date, backtest.run(data, rule, **keys), backtest.run(cut(data, date), rule, **keys))


def test_it_needs_a_window():
    with pytest.raises(StudyError, match='`rounding = "risk"` needs a `window`'):
        small(Replicate(), window=0)


def test_a_band_is_watched_when_a_fill_comes_after_the_next_decision():
    keys = {"window": 20, "rebalance": "daily", "lag": 2, "whole_shares": True, "rounding": "risk"}
    prices = random_prices(bars=30)
    watched = backtest.run(prices, EqualWeight(), drift_band=0.2, **keys)
    assert watched.trades.equals(backtest.run(prices, EqualWeight(), **keys).trades)
