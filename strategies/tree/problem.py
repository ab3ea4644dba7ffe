"""A tree with its limits: the recursion where that meets them, and otherwise the quadratic program."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from strategies.tree.limits import Limits
from strategies.tree.policy import Policy
from strategies.tree.recursion import Recursion, SingularNodeError, recurse
from strategies.tree.scenarios import Scenarios, dots, require_size

# Free trading can all but undo an early surprise, so over many stages the carry 1/A_j tends to zero. Limits forbid
# such trading, and a program that took the carry at its word would ignore the risk of the first stages.
_LEAST_CARRY = 0.1
# An interior-point solver stops short of its bounds by about this much.
_DUST = 1e-7


def reaches(policy: Policy, target: float | None, exactly: bool) -> bool:
    """Whether the policy meets the target, to the solver's accuracy."""
    return target is None or (abs(policy.mean - target) if exactly else target - policy.mean) < 1e-7 * max(target, 1)


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything but the target, so that the points of a frontier share one backward pass."""

    scenarios: Scenarios
    assets: pd.Index
    limits: Limits

    @cached_property
    def _recursion(self) -> Recursion | None:
        try:
            return recurse(self.scenarios)
        except SingularNodeError:
            if self.limits.confined:
                return None
            raise

    def solve(self, target: float | None, exactly: bool = False) -> Policy:
        """The policy of least variance with a mean of `target`, or else the nearest mean within reach."""
        tree, free = self.scenarios, self._recursion
        if free is not None and not self.limits.cost:
            money = free.money(free.aim(target, exactly))
            if self.limits.allow(tree, money):
                return Policy(tree, self.assets, money, free.slope, exact=True)
        money = self._within_limits(target, exactly)
        money[0] = _swept(money[0], self.limits)
        wealth = np.concatenate([[1.0], dots(tree.gross[1 : tree.size], money[tree.parent[1 : tree.size]])])[:, None]
        # Keeping a node's weights whatever the wealth keeps its limits too.
        slope = np.divide(money, wealth, out=np.zeros_like(money), where=wealth != 0)
        return Policy(tree, self.assets, money, slope, exact=False)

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

    def _within_limits(self, target: float | None, exactly: bool) -> np.ndarray:
        from strategies.tree.program import Program

        tree, limits, free = self.scenarios, self.limits, self._recursion
        require_size(tree.size, tree.risky, limited=True)
        carry = tree.probability if free is None else np.maximum(free.carry, _LEAST_CARRY * tree.probability)
        program = Program(tree, limits, carry)
        if not limits.cost:
            return program.solve(target, exactly)
        draft = program.solve(target, exactly=False)
        if exactly and target is not None and program.mean_of(draft) > target + _DUST:
            draft = replace(program, limits=replace(limits, cost=0.0)).solve(target, exactly)
        return replace(program, signs=np.where(limits.trades(tree, draft) < -_DUST, -1.0, 1.0)).solve(target, exactly)


def _swept(money: np.ndarray, limits: Limits) -> np.ndarray:
    """The root's money with what is all but zero, at a bound or unchanged made exactly so, for the same total."""
    total, swept, loose = money.sum(), money.copy(), np.ones(len(money), dtype=bool)
    for anchor in (limits.held, np.zeros_like(limits.held), limits.lower * total, limits.upper * total):
        near = np.flatnonzero(np.abs(money[: len(anchor)] - anchor) < _DUST)
        swept[near], loose[near] = anchor[near], False
    swept[loose] += (total - swept.sum()) / max(loose.sum(), 1)
    return swept
