"""Where an account's return and risk came from: by group against its index, by currency, and by asset.

Return by group follows Brinson and Fachler, with the bars linked by Cariño's factors.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from backtest.engine.event_loop import EventLoop
from backtest.engine.plan import Plan
from backtest.ledger.broker import Broker
from backtest.ledger.ledger import Ledger
from backtest.market.currency import HUNDREDTHS
from backtest.market.index_weights import IndexWeights
from backtest.market.market import Market
from strategies.risk import RiskParts

EFFECTS = ["allocation", "selection", "interaction"]
UNGROUPED = "(no group)"
_BARS_AT_ONCE = 256
_NO_WEIGHT = 1e-12


def opening_weights(ledger: Ledger, count: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The first `count` bars after the start, and the weights by asset with which each opened.

    They come in pieces, so that a long run of many assets is never in memory at once.
    """
    for closes in np.array_split(ledger.first + np.arange(count), count // _BARS_AT_ONCE + 1):
        values = ledger.rows["value"][closes - ledger.first, None]
        yield closes + 1, ledger.past_holdings(closes) / values


def effects(held: np.ndarray, index: np.ndarray, returns: np.ndarray, members: np.ndarray) -> np.ndarray:
    """The three effects by bar and group, from bar-by-asset weights and returns, and asset-by-group `members`."""
    weight = held @ members
    index_weight = index @ members
    earned = (held * returns) @ members
    index_earned = (index * returns) @ members

    # Where the index holds none of a group, the account's own return stands for it.
    own_return = np.divide(earned, weight, out=np.zeros(weight.shape), where=np.abs(weight) > _NO_WEIGHT)
    index_return = np.divide(index_earned, index_weight, out=own_return, where=index_weight > 0)
    whole_index_return = index_earned.sum(axis=1, keepdims=True)
    allocation = (weight - index_weight) * (index_return - whole_index_return)

    # What the choice of assets within a group added is measured on its longs plus its shorts. Over the net weight,
    # which may be nearly zero, it would give huge selection and interaction effects that cancel.
    added = earned - weight * index_return
    gross = np.abs(held) @ members
    selection = index_weight * np.divide(added, gross, out=np.zeros(gross.shape), where=gross > _NO_WEIGHT)
    return np.array([allocation, selection, added - selection])


def carino(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Cariño's factor: ln((1 + own) / (1 + other)) over own − other."""
    gap = (own - other) / (1 + other)
    return np.divide(np.log1p(gap), gap, out=np.ones(np.shape(gap)), where=gap != 0) / (1 + other)


def attribution(ledger: Ledger, returns: np.ndarray, market: Market, index: IndexWeights) -> pd.DataFrame:
    """The effects by group of an account with these time-weighted `returns`. They add up to its lead in total."""
    panel = market.panel
    assert market.benchmark is not None
    labels = pd.Series(panel.groups, range(len(panel.assets)), dtype=object).fillna("").replace("", UNGROUPED)
    members = pd.get_dummies(labels, dtype=float)

    benchmark = market.benchmark.returns[ledger.first + 1 :][: len(returns)]
    returns = np.maximum(returns, 1e-12 - 1)  # Ruin has no logarithm.
    links = carino(returns, benchmark) / carino(np.prod(1 + returns) - 1, np.prod(1 + benchmark) - 1)

    by_group = np.zeros((len(EFFECTS), members.shape[1]))
    rest = pd.DataFrame(0.0, ["(cash)", "(costs)", "(benchmark gap)"], EFFECTS)
    for bars, held in opening_weights(ledger, len(returns)):
        rows = bars - ledger.first - 1
        in_index = index.opening(bars)
        asset_returns = panel.returns[bars]
        by_group += links[rows] @ effects(held, in_index, asset_returns, members.to_numpy())

        cash = 1 - held.sum(axis=1)
        interest = market.risk_free.ahead[bars - 1]
        index_return = (in_index * asset_returns).sum(axis=1)
        costs = returns[rows] - (held * asset_returns).sum(axis=1) - cash * interest
        rest.at["(cash)", "allocation"] += links[rows] @ (cash * (interest - index_return))
        rest.at["(costs)", "selection"] += links[rows] @ costs
        rest.at["(benchmark gap)", "selection"] += links[rows] @ (index_return - benchmark[rows])

    groups = pd.DataFrame(by_group.T, members.columns, EFFECTS)
    return pd.concat([groups[groups.any(axis=1)], rest]).rename_axis("group").reset_index()


def currency_returns(ledger: Ledger, growth: np.ndarray, broker: Broker, rates: np.ndarray) -> pd.DataFrame:
    """By currency, what its assets added to the total return by their local returns, and by the exchange rate."""
    panel = broker.panel
    local = np.zeros(len(panel.assets))
    whole = np.zeros(len(panel.assets))
    for bars, held in opening_weights(ledger, len(growth) - 1):
        stake = held * growth[bars - ledger.first - 1, None]
        returns = broker.returns(bars, net=True)
        local_returns = (1 + returns) * rates[bars - 1] / rates[bars] - 1
        local += (stake * local_returns).sum(axis=0)
        whole += (stake * returns).sum(axis=0)

    by_asset = pd.DataFrame({"local": local, "currency_effect": whole - local}, panel.assets)
    currencies = panel.conversion.currencies[panel.assets].replace(HUNDREDTHS).rename("currency")
    return by_asset.groupby(currencies).sum().reset_index()


def risk_split(plan: Plan, loop: EventLoop) -> pd.DataFrame:
    """Each asset's part of the tracking error that was forecast at the last decision."""
    bar, decision = next((bar, each) for bar, each in reversed(loop.decisions.items()) if each.weights is not None)
    assert decision.weights is not None

    # The whole index counts, also the constituents that this strategy was not offered.
    universe = replace(plan.universe(loop.strategy), index=plan.index, needs_history=False)
    shown = universe.eligible(plan.window_start(bar), bar) | (decision.weights != 0)
    _, sample = plan.history(universe, bar, shown)

    forecast = decision.diagnostics.get("predicted_tracking_error")
    if len(sample.returns) < 2 or not forecast:
        return pd.DataFrame({"asset": sample.assets[:0], "contribution": np.empty(0)})
    parts = RiskParts.of(sample, decision.weights[shown], forecast).by_holding
    return pd.DataFrame({"asset": sample.assets, "contribution": parts})[parts != 0]
