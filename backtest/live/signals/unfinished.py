"""The rest of a rebalance that the volume cap cut short. The journal keeps its goals, and later signals offer it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backtest.engine.restrictions import Restrictions
from backtest.live.accounts.precision import tidy
from backtest.live.journal.entries import TradeList
from backtest.live.signals.blotter import Blotter
from backtest.market.actions import Action, ActionKind

_LEAST_SHARES = 1e-6


class Rest(NamedTuple):
    """Today's orders toward the `goals` of an earlier rebalance, which are money by asset."""

    blotter: Blotter
    goals: np.ndarray


def without_cap(idle: Blotter) -> Blotter:
    """The blotter of a broker that fills orders of any size."""
    account = idle.broker.account.model_copy(update={"max_participation": None})
    return replace(idle, broker=replace(idle.broker, account=account))


def goals_missed(blotter: Blotter, goals: np.ndarray) -> dict[str, float]:
    """The shares that `goals`, which are money by asset, call for where the volume cap cuts the orders short.

    That includes the purchases that wait for the proceeds of a sale which was cut.
    """
    if not blotter.is_cut_short:
        return {}
    missed = np.flatnonzero(np.abs(goals - blotter.after.held) > _LEAST_SHARES * blotter.price)
    assets = blotter.broker.panel.assets
    return {assets[asset]: tidy(goals[asset] / blotter.price[asset]) for asset in missed}


def rest_of(
    earlier: TradeList, since: Sequence[Action], idle: Blotter, may_hold: np.ndarray, restrictions: Restrictions | None
) -> Rest | None:
    """The orders that go on with the `earlier` ones. None if nothing is left, or nothing can be traded.

    Nothing is bought that the account may no longer hold, and no order changes its side.
    `since` are the corporate actions after those orders.
    """
    held = idle.position.held
    trades = _still_to_trade(earlier, since, idle)
    trades[~may_hold & (trades * held >= 0)] = 0
    if not trades.any():
        return None

    goals = held + trades
    weights = goals / (idle.value * (1 - idle.broker.account.cash_buffer))
    buying = trades > 0
    if weights.min() >= 0 and idle.position.cash >= 0 and weights.sum() > 1 and buying.any():
        # Prices have moved since, and that is no reason to borrow.
        purchases = trades * buying
        weights -= purchases / purchases.sum() * (weights.sum() - 1)
    blotter = idle.sized(weights, None, fractions_are_real=True, restrictions=restrictions, only=trades != 0)
    # Rounding may spend spare cash on a share more than was left, or turn a small order round.
    blotter = replace(blotter, trades=np.where(blotter.trades * trades > 0, blotter.trades, 0.0))
    return Rest(blotter, goals) if blotter.trades.any() else None


def _still_to_trade(earlier: TradeList, since: Sequence[Action], idle: Blotter) -> np.ndarray:
    assets = idle.broker.panel.assets
    goals_then = _renamed(earlier.unfinished, since)
    held_then = _renamed(earlier.shares or {}, since)
    goals = dict(goals_then)
    for action in since:
        if action.kind == ActionKind.SPLIT and action.symbol in goals:
            goals[action.symbol] *= action.ratio

    trades = np.zeros(len(assets))
    for symbol in assets.intersection(list(goals)):
        asset = assets.get_loc(symbol)
        trade = goals[symbol] * idle.price[asset] - idle.position.held[asset]
        keeps_its_side = trade * (goals_then[symbol] - held_then.get(symbol, 0.0)) > 0
        if keeps_its_side and abs(trade) > _LEAST_SHARES * idle.price[asset]:
            trades[asset] = trade
    return trades


def _renamed(shares: Mapping[str, float], since: Sequence[Action]) -> dict[str, float]:
    renamed = dict(shares)
    for action in since:
        if action.kind == ActionKind.RENAME and action.symbol in renamed:
            renamed[action.new_symbol] = renamed.pop(action.symbol)
    return renamed
