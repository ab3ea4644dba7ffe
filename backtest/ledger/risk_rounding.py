"""Rounding by risk: the whole shares whose variance against the target is low.

A small account cannot hold a little of every stock. So each trade is first rounded toward no trade, the cash is then
spent a lot at a time where that lowers the variance most for the money, and single lots are swapped while that
gains more than it costs. Amounts are money, by asset, unless they are called weights.
"""

from dataclasses import dataclass, replace

import numpy as np

from backtest.ledger.rounding import LOT_NOISE, LotGrid, TradeLimits
from backtest.ledger.trading_rules import TradingRules
from strategies.optimiser import Constraints

_PRICE_OF_A_BREACH = 100.0
"""What a unit of weight beyond a limit counts for, beside γ times the variance. It outweighs any gain in risk."""
_IDLE_CASH = 0.5
"""Idle cash counts as a factor with this share of a typical asset's volatility.

Variance alone would keep some cash, to offset stocks of high beta.
"""
_LEAST_GAIN = 1e-14
"""A smaller fall in the objective is noise, and steps taken for it might never end."""
_SHARE_A_ROUND = 1 / 8
"""The steps are ranked anew after this share of those that look worth taking."""
_SALES_TRIED = 150
_PURCHASES_TRIED = 400
_MOST_SWAP_ROUNDS = 6
"""Later rounds find a swap or two, and take as long as the first."""


@dataclass(frozen=True, eq=False)
class RiskTerms:
    """What rounding by risk needs to know of a decision. The annual covariance is FF' + diag(D)."""

    loadings: np.ndarray
    """F, asset by factor."""
    specific: np.ndarray
    """D."""
    aversion: float
    """γ, the worth of annual variance against costs, both as shares of value."""
    limits: Constraints
    """The strategy's limits on weights, but for their sum. The target meets them, and rounding tries to."""
    blocked: np.ndarray
    """Marks the assets of which no more is bought than the target asks."""
    sellable: np.ndarray
    """The share of each holding that may be sold. More is only if the target asks."""

    def for_part(self, share: float) -> "RiskTerms":
        """The terms for sizing on its own a part of the account that is this share of the whole."""
        bounds = Constraints(np.full(len(self.specific), -np.inf), self.limits.upper / share)
        return replace(self, limits=bounds, aversion=self.aversion * share)

    def for_flow(self) -> "RiskTerms":
        """The terms for trading a later deposit or withdrawal, to which a limit on turnover does not apply."""
        return replace(self, limits=replace(self.limits, distances=()))


def by_risk(
    goal: np.ndarray,
    held: np.ndarray,
    value: float,
    limits: TradeLimits,
    budget: float,
    rules: TradingRules,
    terms: RiskTerms,
) -> np.ndarray:
    """The trades in whole lots, within `limits` and the budget, that stand in best for the trades in `goal`.

    `value` is what the weights are shares of.
    """
    assert rules.lot_value is not None
    low = np.minimum(goal, np.where(terms.sellable < 1, -terms.sellable * held, -np.inf))
    high = np.maximum(goal, np.where(terms.blocked, 0.0, np.inf))
    narrowed = TradeLimits(np.clip(low, limits.low, limits.high), np.clip(high, limits.low, limits.high))

    search = _RiskSearch(goal, held, value, LotGrid(narrowed, rules.lot_value, rules), budget, terms)
    search.cut_to_budget()
    search.spend()
    for _ in range(_MOST_SWAP_ROUNDS):
        if not search.swap():
            break
        search.spend()
    return search.grid.money(search.lots)


@dataclass(frozen=True, eq=False)
class _RiskSteps:
    """For each asset, what moving its trade to the next size in one direction would do."""

    lots: np.ndarray
    """The next size."""
    weight: np.ndarray
    """The change in the asset's weight. It is zero where the trade cannot move."""
    spending: np.ndarray
    """The change in the cash that the trade takes."""
    cost: np.ndarray
    """The change in its costs, as a share of value."""
    bound_breach: np.ndarray
    """The change in how far its weight is beyond its bounds."""
    totals: np.ndarray
    """Asset by limit, the change in each limited total, such as a group's weight."""


class _RiskSearch:
    """A local search over counts of lots. It lowers γ times the variance, plus the price of any breach of a limit."""

    def __init__(
        self, goal: np.ndarray, held: np.ndarray, value: float, grid: LotGrid, budget: float, terms: RiskTerms
    ) -> None:
        self.grid = grid
        self._held = held
        self._value = value
        variances = np.sum(terms.loadings**2, axis=1) + terms.specific
        typical = np.sqrt(np.median(variances[variances > 0])) if variances.any() else 1.0
        idle_cash = np.full(len(goal), _IDLE_CASH * typical)
        self._loadings = np.column_stack([terms.loadings, idle_cash]) * np.sqrt(terms.aversion)
        self._specific = terms.specific * terms.aversion
        self._variances = np.sum(self._loadings**2, axis=1) + self._specific

        # Prices have moved since the decision, so each limit is widened to let in the target as it is now.
        target = (held + goal) / value
        limits = terms.limits
        self._lower = np.minimum(limits.lower, target)
        self._upper = np.maximum(limits.upper, target)
        self._rows = np.reshape([row.coefficients for row in limits.rows], (-1, len(goal))).T
        self._centres = np.reshape([distance.centre for distance in limits.distances], (-1, len(goal))).T
        target_totals = self._parts(target).sum(axis=0)
        lowest = [row.low for row in limits.rows] + [-np.inf for _ in limits.distances]
        highest = [row.high for row in limits.rows] + [distance.limit for distance in limits.distances]
        self._lowest = np.minimum(lowest, target_totals)
        self._highest = np.maximum(highest, target_totals)

        lots = goal / grid.lot
        self.lots = grid.allowed(np.trunc(lots + np.sign(lots) * LOT_NOISE))
        self._spare = budget - grid.spent(self.lots).sum()
        self._misses = self._weights(self.lots) - target
        self._exposures = self._misses @ self._loadings
        self._totals = self._parts(self._weights(self.lots)).sum(axis=0)

    def cut_to_budget(self) -> None:
        """Sell more, or buy less, where that does least harm for the money, until the trades can be paid for."""
        while self._spare < 0:
            steps = self._steps(-1)
            raising = np.flatnonzero(steps.spending < 0)
            if not len(raising):
                return
            # What a lot raises beyond the shortfall is of no use.
            raised = np.minimum(-steps.spending[raising], -self._spare)
            harm = (self._change(steps, raising) + steps.cost[raising]) / raised
            for asset in _first_few(raising[np.argsort(harm, kind="stable")]):
                if self._spare < 0:
                    self._take(steps, asset)

    def spend(self) -> None:
        """Buy where that helps most for the money, while the cash lasts and some purchase helps."""
        has_minimum = bool(self.grid.rules.cost_model.costs.minimum)
        while True:
            steps = self._steps(1)
            # Idle cash is to be invested whatever the rate of commission, but a new order must earn its minimum.
            needed = np.where(has_minimum & (self.lots == 0), steps.cost, 0.0) + _LEAST_GAIN
            affordable = np.flatnonzero((steps.spending > 0) & (steps.spending <= self._spare))
            gain = -self._change(steps, affordable)
            helps = gain > needed[affordable]
            best_first = affordable[helps][np.argsort(-gain[helps] / steps.spending[affordable[helps]], kind="stable")]

            bought = False
            for asset in _first_few(best_first):
                if steps.spending[asset] <= self._spare and -self._change(steps, asset) > needed[asset]:
                    self._take(steps, asset)
                    bought = True
            if not bought:
                return

    def swap(self) -> bool:
        """Give up single lots, for another or for cash, where that gains more than it costs. Returns whether it did."""
        down = self._steps(-1)
        up = self._steps(1)
        swapped = False
        for sold, bought in self._likely_swaps(down, up):
            # Earlier swaps have changed what this one gains, so it is worked out again.
            change = self._change(down, sold)
            cost = down.cost[sold]
            spending = down.spending[sold]
            if bought is not None:
                change += self._change(up, bought) + self._joint_change(down, sold, up, bought)
                cost += up.cost[bought]
                spending += up.spending[bought]
            if change + max(cost, 0.0) < -_LEAST_GAIN and spending <= self._spare:
                self._take(down, sold)
                if bought is not None:
                    self._take(up, bought)
                swapped = True
        return swapped

    def _likely_swaps(self, down: _RiskSteps, up: _RiskSteps) -> list[tuple[int, int | None]]:
        """Pairs of an asset to sell and its replacement, or None for cash. The best are first, and share no asset."""
        sales, sale_changes = self._most_promising(down, _SALES_TRIED)
        purchases, purchase_changes = self._most_promising(up, _PURCHASES_TRIED)

        # Sale by purchase, the change in the objective and the costs. A last column stands for cash.
        changes = sale_changes[:, None] + purchase_changes + self._joint_change(down, sales, up, purchases)
        changes += np.maximum(down.cost[sales, None] + up.cost[purchases], 0)
        too_dear = down.spending[sales, None] + up.spending[purchases] > self._spare
        changes[too_dear | (sales[:, None] == purchases)] = np.inf
        changes = np.column_stack([changes, sale_changes + np.maximum(down.cost[sales], 0)])

        best = changes.min(axis=1)
        helpful = np.argsort(best, kind="stable")[: np.count_nonzero(best < -_LEAST_GAIN)]
        used = np.zeros(len(self.lots), dtype=bool)
        pairs: list[tuple[int, int | None]] = []
        for row in helpful.tolist():
            sold = int(sales[row])
            still_open = np.where(np.append(used[purchases], False), np.inf, changes[row])
            column = int(still_open.argmin())
            if used[sold] or still_open[column] >= -_LEAST_GAIN:
                continue
            used[sold] = True
            if column == len(purchases):
                pairs.append((sold, None))
            else:
                used[purchases[column]] = True
                pairs.append((sold, int(purchases[column])))
        return pairs

    def _most_promising(self, steps: _RiskSteps, count: int) -> tuple[np.ndarray, np.ndarray]:
        """The assets whose step, taken alone, does most good or least harm; and the change that each makes."""
        movable = np.flatnonzero(steps.weight)
        changes = self._change(steps, movable)
        best = np.argsort(changes, kind="stable")[:count]
        return movable[best], changes[best]

    def _steps(self, direction: int) -> _RiskSteps:
        grid = self.grid
        moved = grid.next(self.lots, direction)
        before = self._weights(self.lots)
        after = self._weights(moved)
        spending = grid.spent(moved) - grid.spent(self.lots)
        return _RiskSteps(
            lots=moved,
            weight=after - before,
            spending=spending,
            cost=spending / self._value - (after - before),
            bound_breach=_beyond(after, self._lower, self._upper) - _beyond(before, self._lower, self._upper),
            totals=self._parts(after) - self._parts(before),
        )

    def _change(self, steps: _RiskSteps, assets: np.ndarray | int) -> np.ndarray:
        """What the step of each of these assets, taken alone, would add to the objective."""
        weight = steps.weight[assets]
        slope = self._loadings[assets] @ self._exposures + self._specific[assets] * self._misses[assets]
        breach = steps.bound_breach[assets]
        if len(self._totals):
            breach = breach + self._breach(self._totals + steps.totals[assets]) - self._breach(self._totals)
        return 2 * weight * slope + weight**2 * self._variances[assets] + _PRICE_OF_A_BREACH * breach

    def _joint_change(
        self, down: _RiskSteps, sales: np.ndarray | int, up: _RiskSteps, purchases: np.ndarray | int
    ) -> np.ndarray:
        """Sale by purchase, what the two together add to the objective beyond what each does alone."""
        sold = self._loadings[sales].T * down.weight[sales]
        bought = self._loadings[purchases].T * up.weight[purchases]
        change = 2 * sold.T @ bought
        if not len(self._totals):
            return change

        # A sale and a purchase in one group leave its total as it was, which neither does alone.
        after_sales = self._totals + down.totals[sales]
        after_purchases = self._totals + up.totals[purchases]
        after_both = after_sales[..., None, :] + up.totals[purchases]
        apart = np.add.outer(self._breach(after_sales), self._breach(after_purchases)) - self._breach(self._totals)
        return change + _PRICE_OF_A_BREACH * (self._breach(after_both).reshape(np.shape(apart)) - apart)

    def _take(self, steps: _RiskSteps, asset: int) -> None:
        self.lots[asset] = steps.lots[asset]
        self._spare -= steps.spending[asset]
        self._misses[asset] += steps.weight[asset]
        self._exposures += steps.weight[asset] * self._loadings[asset]
        self._totals += steps.totals[asset]

    def _weights(self, lots: np.ndarray) -> np.ndarray:
        return (self._held + self.grid.money(lots)) / self._value

    def _parts(self, weights: np.ndarray) -> np.ndarray:
        """Asset by limit, each asset's part of each limited total."""
        return np.hstack([weights[:, None] * self._rows, np.abs(weights[:, None] - self._centres)])

    def _breach(self, totals: np.ndarray) -> np.ndarray:
        """How far the totals, which are the last axis, are beyond their limits in all."""
        return _beyond(totals, self._lowest, self._highest).sum(axis=-1)


def _beyond(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return np.maximum(np.maximum(low - values, values - high), 0)


def _first_few(ranked: np.ndarray) -> list[int]:
    return ranked[: int(len(ranked) * _SHARE_A_ROUND) + 1].tolist()
