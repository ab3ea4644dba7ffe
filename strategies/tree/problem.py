"""A tree with its limits: the recursion where that meets them, and otherwise the quadratic program."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from strategies.errors import StrategyError
from strategies.tree.limits import NodeLimits
from strategies.tree.policy import Policy
from strategies.tree.recursion import Recursion, SingularNodeError, recurse
from strategies.tree.scenarios import Scenarios, dots, require_size

# Free trading can all but undo an early surprise, so over many stages the carry 1/A_j tends to zero. Limits forbid
# such trading, and a program that took the carry at its word would ignore the risk of the first stages.
_LEAST_CARRY = 0.1
# An interior-point solver stops short of its bounds by about this much.
_DUST = 1e-7
_MOST_ROUNDS = 30


def reaches(policy: Policy, target: float | None, exactly: bool) -> bool:
    """Whether the policy meets the target, to the solver's accuracy."""
    if target is None:
        return True
    miss = abs(policy.mean - target) if exactly else target - policy.mean
    return miss < _DUST * max(target, 1)


@dataclass(frozen=True, eq=False)
class Problem:
    """A tree and its limits, without a target, so that the points of a frontier share one backward pass."""

    scenarios: Scenarios
    assets: pd.Index
    limits: NodeLimits

    @cached_property
    def _recursion(self) -> Recursion | None:
        """The solution without limits. None if it is singular but the limits may still give an answer."""
        try:
            return recurse(self.scenarios)
        except SingularNodeError:
            if self.limits.confined:
                return None
            raise

    def solve(self, target: float | None, exactly: bool = False) -> Policy:
        """The policy of least variance with a mean of `target`, or else the nearest mean within reach."""
        tree = self.scenarios
        free = self._recursion
        if free is not None and not self.limits.cost:
            money = free.money(free.aim(target, exactly))
            if self.limits.allow(tree, money):
                return Policy(tree, self.assets, money, free.slope, exact=True)
        if exactly and target is not None and self.limits.cost:
            # Unless the target binds from below, an equality would reward costs. Then they are paid but not weighed.
            policy = self._within_limits(target, exactly=False)
            if policy.mean <= target + _DUST:
                return policy
        return self._within_limits(target, exactly)

    def frontier(self, targets: np.ndarray) -> pd.DataFrame:
        """The least-risk point, then the efficient point for each higher target that is within reach."""
        policies = [self.solve(None)]
        for target in np.unique(targets[targets > policies[0].mean]):
            policy = self.solve(float(target))
            if policy.mean > policies[-1].mean + 1e-9:
                policies.append(policy)
            if not reaches(policy, target, exactly=False):
                break
        columns = ("mean", "variance", "continuous_risk", "discrete_risk")
        return pd.DataFrame({name: [getattr(policy, name) for policy in policies] for name in columns})

    def _within_limits(self, target: float | None, exactly: bool) -> Policy:
        tree = self.scenarios
        require_size(tree.size, tree.risky, limited=True)
        money = self._after_costs(target, exactly)
        money[0] = _without_dust(money[0], self.limits)
        wealth = np.concatenate([[1.0], dots(tree.gross[1 : tree.size], money[tree.parent[1 : tree.size]])])[:, None]
        # Keeping a node's weights whatever the wealth keeps its limits too.
        slope = np.divide(money, wealth, out=np.zeros_like(money), where=wealth != 0)
        return Policy(tree, self.assets, money, slope, exact=False)

    def _after_costs(self, target: float | None, exactly: bool) -> np.ndarray:
        """Solve again, charging each node what its trades last cost, until the two agree."""
        from strategies.tree.program import TreeProgram

        tree = self.scenarios
        limits = self.limits
        free = self._recursion
        carry = tree.probability if free is None else np.maximum(free.carry, _LEAST_CARRY * tree.probability)
        weighed = replace(limits, cost=0.0) if exactly or target is None else limits

        charges = np.zeros(tree.size)
        for _ in range(_MOST_ROUNDS):
            money = TreeProgram(tree, weighed, carry, charges).solve(target, exactly)
            paid = charges
            charges = limits.cost * np.abs(limits.trades(tree, money)).sum(axis=1)
            if np.abs(charges - paid).max() < _DUST / 10:
                return money
        remedy = "drop `exactly`" if exactly else "lower `cost_bps`, or set `max_leverage`"
        raise StrategyError(f"the costs did not settle in {_MOST_ROUNDS} rounds: {remedy}")


def _without_dust(money: np.ndarray, limits: NodeLimits) -> np.ndarray:
    """The root's money with what is all but zero, at a bound or unchanged made exactly so, for the same total."""
    total = money.sum()
    exact = money.copy()
    loose = np.ones(len(money), dtype=bool)
    for anchor in (limits.held, np.zeros_like(limits.held), limits.lower * total, limits.upper * total):
        near = np.flatnonzero(np.abs(money[: len(anchor)] - anchor) < _DUST)
        exact[near] = anchor[near]
        loose[near] = False
    exact[loose] += (total - exact.sum()) / max(loose.sum(), 1)
    return exact
