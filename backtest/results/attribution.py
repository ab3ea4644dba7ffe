"""A strategy against its index: return by group (Brinson and Fachler, linked by Cariño), and risk by asset."""

from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.ledger.ledger import Ledger
from backtest.market.index_weights import IndexWeights
from backtest.market.market import Market
from backtest.results.bar_by_bar import opening_weights
from strategies.risk import tracking_variance_by_asset

EFFECTS = ["allocation", "selection", "interaction"]
UNGROUPED = "(no group)"


def effects(held: np.ndarray, index: np.ndarray, returns: np.ndarray, members: np.ndarray) -> np.ndarray:
    """Effect by bar by group, from bar-by-asset weights and returns, and asset-by-group `members`."""
    weight, index_weight = held @ members, index @ members
    earned, index_earned = (held * returns) @ members, (index * returns) @ members
    # Where a side holds none of a group, the other side's return stands for it.
    own = np.divide(earned, weight, out=np.zeros(weight.shape), where=np.abs(weight) > 1e-12)
    theirs = np.divide(index_earned, index_weight, out=own.copy(), where=index_weight > 0)
    own = np.where(np.abs(weight) > 1e-12, own, theirs)
    allocation = (weight - index_weight) * (theirs - index_earned.sum(axis=1, keepdims=True))
    selection = index_weight * (own - theirs)
    # As a remainder, so that longs and shorts which cancel within a group still count.
    return np.array([allocation, selection, earned - weight * theirs - selection])


def carino(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """ln((1 + own) / (1 + other)) over own − other."""
    gap = (own - other) / (1 + other)
    return np.divide(np.log1p(gap), gap, out=np.ones(np.shape(gap)), where=gap != 0) / (1 + other)


def attribution(ledger: Ledger, returns: np.ndarray, market: Market, index: IndexWeights) -> pd.DataFrame:
    """By group, for an account with these time-weighted `returns`. The cells add up to its lead in total return."""
    panel = market.panel
    assert market.benchmark is not None
    groups = pd.get_dummies(
        pd.Series(panel.groups, range(len(panel.assets)), dtype=object).fillna("").replace("", UNGROUPED)
    )
    benchmark = market.benchmark.returns[ledger.first + 1 :][: len(returns)]
    returns = np.maximum(returns, 1e-12 - 1)  # Ruin has no logarithm.
    links = carino(returns, benchmark) / carino(np.prod(1 + returns) - 1, np.prod(1 + benchmark) - 1)
    by_group, others = np.zeros((3, groups.shape[1])), np.zeros(3)
    for bars, held in opening_weights(ledger, len(returns)):
        rows, weights, moves = bars - ledger.first - 1, index.opening(bars), panel.returns[bars]
        by_group += links[rows] @ effects(held, weights, moves, groups.to_numpy(dtype=float))
        cash, interest, of_weights = (
            1 - held.sum(axis=1),
            market.risk_free.ahead[bars - 1],
            (weights * moves).sum(axis=1),
        )
        costs = returns[rows] - (held * moves).sum(axis=1) - cash * interest
        others += np.array([cash * (interest - of_weights), costs, of_weights - benchmark[rows]]) @ links[rows]
    table = pd.DataFrame(by_group.T, groups.columns, EFFECTS)
    rest = pd.DataFrame(0.0, ["(cash)", "(costs)", "(benchmark gap)"], EFFECTS)
    rest["allocation"], rest["selection"] = others * [1, 0, 0], others * [0, 1, 1]
    return pd.concat([table[table.any(axis=1)], rest]).rename_axis("group").reset_index()


def risk_split(plan: Plan, loop: EventLoop) -> pd.DataFrame:
    """Each asset's part of the tracking error that was forecast at the last decision."""
    bar, decision = next((bar, each) for bar, each in reversed(loop.decisions.items()) if each.weights is not None)
    assert decision.weights is not None
    # The whole index counts, also the constituents that this strategy was not offered.
    universe = replace(plan.universe(loop.strategy), index=plan.index, needs_history=False)
    shown = universe.eligible(plan.window_start(bar), bar) | (decision.weights != 0)
    sample, forecast = plan.history(universe, bar, shown)[1], decision.diagnostics.get("predicted_tracking_error")
    if len(sample.returns) < 2 or not forecast:
        return pd.DataFrame({"asset": sample.assets[:0], "contribution": np.empty(0)})
    parts = tracking_variance_by_asset(sample, decision.weights[shown], forecast) / forecast
    return pd.DataFrame({"asset": sample.assets, "contribution": parts})[parts != 0]
