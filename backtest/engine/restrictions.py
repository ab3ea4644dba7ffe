"""Deciding for an account that may not sell some of its holdings, or may not buy some assets."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from backtest.engine.decision import Decision, Position, decide
from backtest.engine.plan import History, Plan
from data_store.core import listed
from strategies.core import Note, Strategy
from strategies.limits import Mandate

_NOISE = 1e-9


class Restrictions(NamedTuple):
    """Marks, by asset, of what an account's orders may do."""

    may_buy: np.ndarray
    may_sell: np.ndarray


def decide_within(
    plan: Plan, strategy: Strategy, bar: int, history: History, position: Position, restrictions: Restrictions
) -> Decision:
    """The decision of `decide`, with targets that the `restrictions` allow.

    A strategy that takes bounds is given them as bounds, and so builds the rest around them. The targets of any other
    are cut to fit, as are those of one whose own limits leave no way.
    """
    held = position.held / ((position.cash + position.held.sum()) * (1 - plan.settings.account.cash_buffer))
    lowest = np.where(restrictions.may_sell, -np.inf, held)
    highest = np.where(restrictions.may_buy, np.inf, held)

    notes: tuple[Note, ...] = ()
    if isinstance(strategy, Mandate):
        eligible, _ = history
        bounded = _bounded(strategy, plan, eligible, lowest, highest)
        decision = decide(plan, bounded, bar, history, position)
        if decision.weights is not None:
            return _cut_to_fit(plan, decision, lowest, highest)
        detail = "its limits cannot all be met around what the account may not sell or buy, so they give way"
        notes = (Note.fallback("limits_give_way", detail),)

    decision = decide(plan, strategy, bar, history, position)
    if decision.weights is None:
        return decision
    return _cut_to_fit(plan, replace(decision, notes=decision.notes + notes), lowest, highest)


def _bounded(strategy: Mandate, plan: Plan, eligible: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> Mandate:
    """The strategy with these bounds too. Where they conflict with its own, these win."""
    assets = plan.market.panel.assets
    floor = strategy.min_weight
    if floor is None:
        floor = 0.0 if strategy.long_only else -np.inf
    usual = (floor, strategy.max_weight or np.inf)

    bounds = dict(strategy.bounds)
    for asset in np.flatnonzero(eligible & (np.isfinite(lowest) | np.isfinite(highest))):
        low, high = np.clip(bounds.get(assets[asset], usual), lowest[asset], highest[asset])
        bounds[assets[asset]] = (float(low), float(high))
    return strategy.model_copy(update={"bounds": bounds})


def _cut_to_fit(plan: Plan, decision: Decision, lowest: np.ndarray, highest: np.ndarray) -> Decision:
    """Bring each target within its bounds. What is kept comes out of the others, and what is not bought is cash."""
    wanted = decision.weights
    assert wanted is not None
    weights = np.clip(wanted, lowest, highest)
    if np.abs(weights - wanted).max() <= _NOISE:
        return decision

    # Scaling the others down may take one of them below what is kept of it, which then stays there too.
    while weights.sum() > wanted.sum() + _NOISE:
        free = (weights > 0) & (weights > lowest)
        if not free.any():
            break
        scale = max(1 - (weights.sum() - wanted.sum()) / weights[free].sum(), 0.0)
        weights = np.maximum(np.where(free, weights * scale, weights), lowest)

    notes = decision.notes
    idle = wanted.sum() - weights.sum()
    if idle > _NOISE:
        names = listed(plan.market.panel.assets[wanted > highest + _NOISE])
        detail = f"{idle:.1%} of the value stays in cash, as buying {names} would wash another account's loss"
        notes = (*notes, Note.fallback("purchase_withheld", detail))
    return replace(decision, weights=weights, diagnostics={}, notes=notes)
