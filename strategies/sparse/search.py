"""Iterated local search over subsets: walk to a good one, kick a few assets out, and walk again."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from strategies.core.progress import DECISION_PROGRESS
from strategies.sparse.compiled import EMPTY, NEVER
from strategies.sparse.compiled.subset import Subset
from strategies.sparse.compiled.walk import Tabu, Trail, walk
from strategies.sparse.effort import Effort
from strategies.sparse.model import Model

# In steps: how long an asset stays out after it leaves or is kicked out, and in after it enters.
_LONGEST_OUT = 16
_KICKED_OUT = 4
_LONGEST_IN = 8
_SHORT_ENTRANTS = 0.3
"""Where shorts are allowed, the chance that an asset added at random starts as one."""


class Visit(NamedTuple):
    """A subset that the search passed through. Its weights and value are approximate."""

    members: np.ndarray
    weights: np.ndarray
    value: float


class Search:
    """One seeded search for the best subset of at most `slots` assets.

    Where the best by this model may not be the best in truth, `notable` widens what it returns to every subset that
    it comes across with a lower value.
    """

    def __init__(self, model: Model, slots: int, effort: Effort, notable: float | None) -> None:
        self.model = model
        self.slots = slots
        self.effort = effort
        self.notable = -NEVER if notable is None else notable / model.scale
        self.size = len(model.required)
        self.allowance = effort.allowance(self.size)
        self.random = np.random.default_rng(effort.seed)
        self.trails: list[Trail] = []

    def run(self, start: np.ndarray) -> Iterator[Visit]:
        """Search from the weights `start` and then from random subsets, until several agree or the effort is spent.

        Returns every subset visited, best first, with values in the objective's own units.
        """
        best = self._improve(start)
        agreeing = 1
        while self.allowance > 0 and agreeing < self.effort.agreeing:
            value = self._improve(self._add_at_random(np.zeros(self.size), self.slots))
            if self._beats(value, best):
                agreeing = 1
            elif not self._beats(best, value):
                agreeing += 1
            best = min(best, value)
        return self._best_first()

    def _beats(self, value: float, other: float) -> bool:
        """Whether `value` is below `other` by more than rounding, which is coarser for the curvature."""
        rounding = 1e-7 if self.model.curvature_weight else 1e-9
        return value < other - rounding * (1 + abs(other))

    def _improve(self, start: np.ndarray) -> float:
        """Kick and walk until many kicks in a row have failed. Returns the best value found."""
        best = self._walk(start, leaving=np.zeros(0, dtype=int))
        failures = 0
        while self.allowance > 0 and failures < self.effort.kicks(self.size):
            found = self._walk(*self._kick(best))
            if self._beats(found.value, best.value):
                best = found
                failures = 0
            else:
                failures += 1
        return best.value

    def _kick(self, visit: Visit) -> tuple[np.ndarray, np.ndarray]:
        """Weights in which two to five members have given way to others, and those that left."""
        filled = visit.members != EMPTY
        members = visit.members[filled]
        weights = np.zeros(self.size)
        weights[members] = np.where(visit.weights[filled] == 0, 1e-9, visit.weights[filled])

        optional = self.random.permutation(members[~self.model.required[members]])
        leaving = optional[: self.random.integers(2, 6)]
        weights = self._add_at_random(weights, len(leaving))
        weights[leaving] = 0
        return weights, leaving

    def _add_at_random(self, weights: np.ndarray, count: int) -> np.ndarray:
        """Give `count` assets that have no weight an equal share, in place."""
        entering = self.random.permutation(np.flatnonzero(weights == 0))[:count]
        chance_of_short = _SHORT_ENTRANTS if len(self.model.floors) == 2 else 0.0
        short = self.random.random(len(entering)) < chance_of_short
        weights[entering] = np.where(short, -1, 1) / self.slots
        return weights

    def _walk(self, weights: np.ndarray, leaving: np.ndarray) -> Visit:
        """The best subset on one walk from `weights`. The assets `leaving` stay out for its first steps."""
        patience = self.effort.patience(self.size)
        longest_out = max(2, min(_LONGEST_OUT, (self.size - self.slots) // 2))
        longest_in = 1 + min(_LONGEST_IN, 2 * self.slots // 5)
        tenures = self.random.integers([1, 0], [longest_out, longest_in], (3 * self.slots + 5 * patience, 2))
        tabu = Tabu(tenures, np.zeros(self.size, dtype=np.int64), np.zeros(self.slots, dtype=np.int64))
        tabu.out_until[leaving] = min(_KICKED_OUT, longest_out)

        trail, work = walk(self.model, self._seat(weights), tabu, patience, self.allowance, self.notable)
        self.allowance -= work
        tell = DECISION_PROGRESS.get()
        if tell:
            tell(min(1 - self.allowance / self.effort.allowance(self.size), 1.0))
        self.trails.append(trail)
        best = trail.values.argmin()
        return Visit(*(part[best] for part in trail))

    def _seat(self, weights: np.ndarray) -> Subset:
        """Fill the slots with the required assets and then the largest weights, each on a side that is open to it."""
        model = self.model
        opens = model.floors <= model.ceilings
        claim = np.where(model.required, np.inf, np.abs(weights) * opens.any(axis=0))
        chosen = np.flatnonzero(claim)
        chosen = chosen[np.argsort(-claim[chosen], kind="stable")[: self.slots]]

        members = np.full(self.slots, EMPTY, dtype=np.int64)
        members[: len(chosen)] = chosen
        seated = np.zeros(self.slots)
        sides = np.where(opens[-1, chosen] & ((weights[chosen] < 0) | ~opens[0, chosen]), -1, 0)
        seated[: len(chosen)] = weights[chosen].clip(model.floors[sides, chosen], model.ceilings[sides, chosen])
        return Subset(members, seated, np.zeros(len(model.rows) + len(model.slack)))

    def _best_first(self) -> Iterator[Visit]:
        """Each different subset on the trails, with its members in order, from the lowest value up."""
        members, weights, values = (np.concatenate(part) for part in zip(*self.trails, strict=True))
        seen = set()
        for step in np.argsort(values, kind="stable"):
            order = np.argsort(members[step])[np.count_nonzero(members[step] == EMPTY) :]
            visit = Visit(members[step, order], weights[step, order], values[step] * self.model.scale)
            key = (visit.members.tobytes(), (visit.weights < 0).tobytes())
            if len(order) and key not in seen:
                seen.add(key)
                yield visit
