"""Replaying given weights, beside vectorbt and bt."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

import backtest
from benchmarks.markets import factor_prices
from benchmarks.measure import Row, timed
from data_store import Dataset
from strategies import Replay

_BPS = 5


def rows() -> Iterator[Row]:
    prices = factor_prices(5_040, 500).drop(columns="INDEX")
    dates = prices.index[::21]
    weights = pd.DataFrame(np.random.default_rng(1).dirichlet(np.full(500, 20), len(dates)), dates, prices.columns)

    def replay() -> tuple[pd.Series, pd.DataFrame]:
        result = backtest.run(prices, Replay(weights), lag=0, cost_bps=_BPS)
        return result.values["replay"], result.trades

    ours, (values, _) = timed(replay, repeats=5)
    for name, peer, target, repeats in (("warm vectorbt", _vectorbt, None, 3), ("bt", _bt, 100, 1)):
        theirs, path = timed(lambda peer=peer: peer(prices, weights), repeats)
        yield Row(
            "500 assets, 5,040 days, monthly weights, with costs and the trades table",
            f"{theirs / ours:.0f} times faster than {name} ({ours:.3f} s, {theirs:.2f} s)",
            "" if target is None else f"{target} times",
            None if target is None else theirs / ours >= target,
            f"values within {np.abs(path[values.index] / values - 1)[1:].max():.0e}; it sizes orders before costs",
        )
    yield _cash_dividends(prices, weights)


def _cash_dividends(prices: pd.DataFrame, weights: pd.DataFrame) -> Row:
    """Every stock pays each quarter, and a fifth of them split."""
    bars, assets = np.indices(prices.shape)
    pays = (bars + assets) % 63 == 0
    splits = (bars == 10 * assets + 5) & (assets % 5 == 0)
    closes = prices / np.cumprod(np.where(pays, 1.005, 1) * np.where(splits, 2, 1), axis=0)
    actions = {"dividends": (0.005 * closes).where(pays), "splits": (0 * closes + 2).where(splits)}
    data = Dataset(prices, closes=closes, **actions)

    def replay(dividends: str) -> tuple[pd.DataFrame, pd.DataFrame]:
        result = backtest.run(data, Replay(weights), lag=0, cost_bps=_BPS, dividends=dividends)
        return result.values, result.trades

    adjusted, cash = (timed(lambda mode=mode: replay(mode), repeats=5)[0] for mode in ("reinvest", "cash"))
    measured = f"{cash / adjusted:.1f} times as long ({cash:.3f} s, {adjusted:.3f} s)"
    return Row("the same with cash dividends, against the adjusted ledger", measured, "2 times", cash <= 2 * adjusted)


def _vectorbt(prices: pd.DataFrame, weights: pd.DataFrame) -> pd.Series:
    import vectorbt

    shared = {"cash_sharing": True, "group_by": True, "call_seq": "auto", "init_cash": 1e6}
    sizes = weights.reindex(prices.index)
    portfolio = vectorbt.Portfolio.from_orders(prices, sizes, size_type="targetpercent", fees=_BPS / 1e4, **shared)
    _ = portfolio.orders.records
    return portfolio.value()


def _bt(prices: pd.DataFrame, weights: pd.DataFrame) -> pd.Series:
    import bt

    test = bt.Backtest(
        bt.Strategy("replay", [bt.algos.WeighTarget(weights), bt.algos.Rebalance()]),
        prices,
        commissions=lambda shares, price: abs(shares) * price * _BPS / 1e4,
        integer_positions=False,
    )
    test.run()
    return test.strategy.values
