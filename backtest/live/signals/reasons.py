"""Why each order is there. An order gets the first of the reasons that applies to it, in the order of `Reason`."""

from collections.abc import Mapping, Sequence
from enum import StrEnum

import numpy as np
import pandas as pd

from backtest.engine.decision import Decision
from backtest.engine.plan import Plan
from backtest.live.signals.blotter import Blotter
from strategies.limits import Standing

_MAINLY = 0.5
"""A cause is the main one if it accounts for this share of an order, or of all the orders that it bears on."""
_NEWCOMER = np.timedelta64(92, "D")
"""For this long after a stock joins the index, buying it for the first time is put down to that."""


class Reason(StrEnum):
    """The reasons for an order. Each value is a stable code, which the manual lists."""

    UNFINISHED = "unfinished"
    LEFT_INDEX = "left_index"
    EXCLUDED = "excluded"
    JOINED_INDEX = "joined_index"
    HARVEST = "harvest"
    FLOW = "flow"
    LIMIT = "limit"
    SCORE = "score"
    DRIFT = "drift"


Marks = Mapping[Reason, np.ndarray]
"""By reason, marks of the assets whose orders it applies to."""
_CODES = np.array([str(reason) for reason in Reason], dtype=object)


def main_reasons(blotter: Blotter, marks: Marks) -> np.ndarray:
    """By asset, the code of the reason for its order. Those of a flow and of drift need nothing but the blotter."""
    every = {**marks, Reason.FLOW: _for_a_flow(blotter), Reason.DRIFT: np.ones(len(blotter.trades), dtype=bool)}
    none = np.zeros(len(blotter.trades), dtype=bool)
    return _CODES[np.array([every.get(reason, none) for reason in Reason]).argmax(axis=0)]


def turnover_by_reason(orders: pd.DataFrame, turnover: float) -> pd.DataFrame:
    """For each reason its orders, what they buy and sell, and their part of the `turnover`; the largest first."""
    money = orders["value"]
    table = pd.DataFrame({"orders": 1, "bought": money.clip(lower=0), "sold": money.clip(upper=0).abs()})
    table = table.groupby(orders["reason"]).sum()
    table.insert(0, "turnover", turnover * (table["bought"] + table["sold"]) / money.abs().sum())
    return table.sort_values("turnover", ascending=False)


def _for_a_flow(blotter: Blotter) -> np.ndarray:
    """The orders that put spare cash to work, or raise what is lacking."""
    position = blotter.position
    if blotter.targets is None:
        return np.zeros(len(position.held), dtype=bool)
    invested = blotter.value * (1 - blotter.broker.account.cash_buffer) * blotter.targets.sum()
    spare = invested - position.held.sum()
    sizes = np.abs(blotter.trades)
    is_on_its_side = blotter.trades * spare > 0
    if not position.held.any():
        return sizes > 0
    if abs(spare) >= _MAINLY * sizes[is_on_its_side].sum():
        return is_on_its_side
    return is_on_its_side & (np.abs(spare * blotter.targets) >= _MAINLY * sizes)


def for_the_index(plan: Plan, blotter: Blotter, bar: int, previous_rebalance: int) -> Marks:
    """Sales of former constituents, and purchases of new ones. A first purchase has neither."""
    held = blotter.position.held
    if (plan.index is None and plan.market.panel.members is None) or not held.any():
        return {}
    now = _constituents(plan, bar, ahead=True)
    days = plan.market.timeline.days
    recently = min(int(np.searchsorted(days, days[bar] - _NEWCOMER)), previous_rebalance)
    was_in = np.where(held == 0, _constituents(plan, recently), _constituents(plan, previous_rebalance))

    sold_outside = (blotter.trades < 0) & ~now
    for asset in np.flatnonzero(sold_outside).tolist():
        sold_outside[asset] = _was_ever_a_constituent(plan, bar, asset)
    return {Reason.LEFT_INDEX: sold_outside, Reason.JOINED_INDEX: (blotter.trades > 0) & now & ~was_in}


def _constituents(plan: Plan, bar: int, *, ahead: bool = False) -> np.ndarray:
    if plan.index is not None:
        return (plan.index.aimed_at(bar) if ahead else plan.index.on(bar)) > 0
    return np.asarray(plan.market.panel.members)[bar]


def _was_ever_a_constituent(plan: Plan, bar: int, asset: int) -> bool:
    if plan.index is not None:
        return bool(plan.index.sets[plan.index.known <= bar, asset].any())
    return bool(np.asarray(plan.market.panel.members)[: bar + 1, asset].any())


def for_exclusions(blotter: Blotter, decision: Decision, excluded: Sequence[str]) -> Marks:
    """The orders that close what the account may not hold, or what the strategy cannot use."""
    if decision.eligible is None:
        return {}
    barred = ~decision.eligible
    names = [*excluded, *(note.asset for note in decision.notes if note.kind == "excluded")]
    if names:
        barred |= blotter.broker.panel.assets.isin(names)
    return {Reason.EXCLUDED: barred & (blotter.trades * blotter.position.held < 0)}


def for_limits(blotter: Blotter, limits: Sequence[Standing]) -> Marks:
    """The orders that mend a broken limit, where that is most of what they do."""
    change = blotter.trades / blotter.value
    marks = np.zeros(len(change), dtype=bool)
    for limit in limits:
        if not limit.broken_now:
            continue
        if limit.key in ("max_assets", "min_position"):
            closes = (blotter.after.held == 0) & (change != 0)
            is_small = np.abs(blotter.weights(blotter.position)) < limit.bound
            if limit.key == "min_position":
                marks |= is_small & (blotter.position.held != 0)
            elif limit.excess(limit.now) >= _MAINLY * closes.sum():
                marks |= closes
        elif limit.relief is not None:
            mended = np.maximum(change * limit.relief, 0)
            if limit.excesses is not None:
                marks |= (mended > 0) & (limit.excesses >= _MAINLY * mended)
            elif limit.excess(limit.now) >= _MAINLY * mended.sum():
                marks |= mended > 0
    return {Reason.LIMIT: marks}


def for_harvests(blotter: Blotter, decision: Decision, lots: pd.DataFrame | None) -> Marks:
    """A tax-aware rule's sales at a net loss; and its purchases, if those sales pay for most of them."""
    if decision.orders is None or lots is None or lots.empty:
        return {}
    trades = blotter.trades
    assets = blotter.broker.panel.assets.get_indexer(lots["asset"])
    allowed = np.bincount(assets, lots["gain"].to_numpy() + lots["disallowed"].to_numpy(), len(trades))
    harvested = (allowed < 0) & (trades < 0)
    pays_for_most = -trades[harvested].sum() >= _MAINLY * trades[trades > 0].sum()
    return {Reason.HARVEST: harvested | ((trades > 0) & pays_for_most)}


def for_scores(blotter: Blotter, decision: Decision) -> Marks:
    """Purchases of what scores above zero, and sales of what scores below the portfolio's own mean."""
    if decision.scores is None or decision.scores.combined is None:
        return {}
    score = np.zeros(len(blotter.trades))
    score[decision.eligible] = np.nan_to_num(decision.scores.combined)
    own_mean = blotter.position.held @ score / blotter.value
    return {Reason.SCORE: np.where(blotter.trades > 0, score > 0, score < own_mean)}
