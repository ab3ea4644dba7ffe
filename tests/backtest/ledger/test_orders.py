import itertools

import numpy as np
import pytest

from backtest.ledger.costs import CostModel
from backtest.ledger.orders import size_orders
from backtest.ledger.trading_rules import TradingRules
from backtest.settings import Costs


def random_case(seed, size):
    rng = np.random.default_rng(seed)
    price = rng.uniform(2, 400, size)
    weights = rng.dirichlet(np.ones(size)) * (rng.random(size) < 0.8)
    held = rng.integers(0, 40, size) * price * (rng.random(size) < 0.7)
    return rng, price, weights / (weights.sum() or 1), held, rng.uniform(0, 3000)


@pytest.mark.parametrize("seed", range(300))
def test_orders_obey_every_rule_and_never_overspend(seed):
    rng, price, weights, held, cash = random_case(seed, 12)
    costs = Costs(bps=rng.choice([0, 50]), per_share=rng.choice([0, 0.05]), minimum=rng.choice([0, 4]))
    lot = rng.choice([1, 5], 12) if seed % 3 else None
    rules = TradingRules(
        CostModel(costs, price, np.full(12, 2e-4), np.full(12, 1e-5)),
        tradable=rng.random(12) < 0.9,
        cash_buffer=rng.choice([0, 0.02]),
        min_trade=rng.choice([0, 400]),
        lot_value=None if lot is None else lot * price,
        largest=rng.uniform(0, 6000, 12) if seed % 2 else None,
    )
    trades = size_orders(weights, held, cash, rules).trades
    assert cash - trades.sum() - rules.cost_model(trades).sum() >= -1e-7
    assert (held + trades).min() >= -1e-7
    assert not trades[~rules.tradable].any()
    assert (np.abs(trades[trades != 0]) >= rules.min_trade - 1e-7).all()
    assert rules.largest is None or (np.abs(trades) <= rules.largest + 1e-6).all()
    if lot is not None:
        lots = (trades / rules.lot_value)[trades != -held]
        np.testing.assert_allclose(lots, np.round(lots), atol=1e-9)


def test_whole_shares_are_nearly_as_close_as_the_best_affordable_rounding():
    excess = []
    for seed in range(100):
        _, price, weights, held, cash = random_case(seed, 5)
        rules = TradingRules(CostModel(Costs(), price, np.zeros(5)), np.ones(5, dtype=bool), lot_value=price)
        goal = weights * (cash + held.sum()) - held
        options = (np.floor(goal / price + 1e-9) + list(itertools.product([0, 1], repeat=5))) * price
        best = np.linalg.norm(options[options.sum(axis=1) <= cash + 1e-7] - goal, axis=1).min()
        excess.append((np.linalg.norm(size_orders(weights, held, cash, rules).trades - goal) - best) / price.max())
    assert np.median(excess) <= 1e-9
    assert max(excess) < 0.5


def test_shorts_in_whole_shares_borrow_no_more_than_the_weights_ask():
    price, weights = np.array([33.0, 71.0, 12.0]), np.array([1.4, -0.3, 0.4])
    rules = TradingRules(CostModel(Costs(bps=20), price, np.zeros(3)), np.ones(3, dtype=bool), lot_value=price)
    trades = size_orders(weights, np.zeros(3), 10_000, rules).trades
    after = 10_000 - rules.cost_model(trades).sum()
    assert np.abs(trades - weights * after).max() < price.max()
    assert trades.sum() <= 1.5 * after + 1


def test_orders_too_small_to_place_reserve_no_minimum_commission():
    price, weights = np.array([1.0] + [1000.0] * 50), np.array([0.95] + [0.001] * 50)
    rules = TradingRules(CostModel(Costs(minimum=10), price, np.zeros(51)), np.ones(51, dtype=bool), lot_value=price)
    assert size_orders(weights, np.zeros(51), 1010, rules).trades.tolist() == [950] + [0] * 50
