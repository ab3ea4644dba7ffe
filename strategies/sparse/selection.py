"""The least objective, or the best return, among portfolios with few holdings.

The search proposes subsets and the optimiser gives their weights. The search knows no variance cap, so a cap enters its
objective at a price. Its values are then lower bounds, which tell when to stop confirming its proposals.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from strategies import optimiser
from strategies.core.window import Window
from strategies.errors import InfeasibleError, StrategyError
from strategies.optimiser import Cap, Constraints, Quadratic, TradingCost
from strategies.optimiser.forms import plus_diagonal
from strategies.sparse.curvature import Curvature
from strategies.sparse.effort import Effort
from strategies.sparse.model import build_model
from strategies.sparse.restriction import restrict, restrict_limits

_SCOUTING = 0.1
"""The share of the effort that goes on each of the quick searches for a cap's price."""
_MARGIN = 1e-6
_LEAST_HOLDING = 0.1
"""As a share of the usual position. A smaller holding is not taken to be any harder to move."""


class Choice(NamedTuple):
    """The chosen positions, and weights over all assets."""

    members: np.ndarray
    weights: np.ndarray
    value: float = np.nan
    """What a search ranks it by."""
    appetite: float = 0.0
    """For a best return, the weight on the mean at which these weights meet the cap."""


Solver = Callable[[np.ndarray, Constraints], Choice]
"""Takes the members and the limits on them, and gives weights over those members."""
Guide = Callable[[float], tuple[Quadratic, Curvature | None]]
"""Takes a share s, and gives what to search by: the variance above the cap, plus s times the objective."""


@dataclass(frozen=True, eq=False)
class Selection:
    """An optimiser for at most `most` holdings, none smaller than `smallest`. If neither binds, the plain one."""

    window: Window
    most: int
    smallest: float
    effort: Effort
    start: np.ndarray
    """Where the search begins; all zero to build up from nothing."""
    chosen: np.ndarray | None = None
    """Weights whose assets are to be held, on the same sides, in place of any search."""

    def minimise(self, objective: Quadratic, limits: Constraints, curvature: Curvature | None = None) -> Choice:
        """The least of `objective` plus `curvature` within `limits`."""
        if not self._searches:
            return Choice(np.arange(len(self.start)), optimiser.minimise(objective, limits, self.window))

        def solve(members: np.ndarray, within: Constraints) -> Choice:
            part = restrict(objective, members)
            weights = optimiser.minimise(part, within)
            return Choice(members, weights, part(weights) + (curvature.term(members) if curvature else 0.0))

        contest = _Contest(self, limits, solve)
        if self.chosen is not None:
            contest.enter_subset(self.chosen)
            return contest.winner()
        if objective.cost is not None:
            contest.enter_subset(self.window.held)  # Trading must do better than keeping these.
        leader = contest.enter(1.0, self.effort, objective, curvature, self._first_guess(objective, limits))
        if not limits.caps or contest.settled:
            return contest.winner()
        cap = limits.caps[-1]
        if cap.variance(leader) <= cap.limit:
            return contest.winner()

        # The cap binds, so it enters the search at a price.
        excess = _excess(cap)

        def guide(share: float) -> tuple[Quadratic, Curvature | None]:
            scaled = None if curvature is None else replace(curvature, weight=share * curvature.weight)
            return excess.plus(objective, share), scaled

        if contest.best is None:
            contest.enter(0.0, self.effort, excess)
        self._price_the_cap(contest, guide, cap.variance.form.trace() / objective.form.trace())
        return contest.winner()

    def best_return(
        self, mean: np.ndarray, cap: Cap, limits: Constraints, cost: TradingCost | None = None
    ) -> tuple[np.ndarray, float]:
        """The weights of highest return within `cap` and `limits`, and their a, as `optimiser.best_return` has them."""
        if not self._searches:
            return optimiser.best_return(mean, cap, limits, self.window, cost)

        def solve(members: np.ndarray, within: Constraints) -> Choice:
            weights, appetite = optimiser.best_return(
                mean[members], within.caps[-1], replace(within, caps=()), cost=cost and cost.subset(members)
            )
            earned = float(mean[members] @ weights)
            if cost is not None:
                earned -= cost(_spread_out(weights, members, len(mean)))
            return Choice(members, weights, -2 * earned, appetite)

        contest = _Contest(self, limits.with_cap(cap), solve)
        if self.chosen is not None:
            contest.enter_subset(self.chosen)
            return contest.winner().weights, contest.winner().appetite

        # First find any subset within the cap.
        excess = _excess(cap)
        if cost is not None:
            contest.enter_subset(self.window.held)
        if contest.best is None:
            contest.enter(0.0, self.effort.times(_SCOUTING), excess)
        if contest.best is None:
            contest.enter(0.0, self.effort, excess)

        # A subset's own appetite is no guide where its bounds bind before the cap does.
        usual = cap.limit / (np.abs(mean).max() or 1.0)
        guess = float(np.clip(contest.winner().appetite, usual / 3, 30 * usual))
        price = self._price_the_cap(contest, lambda appetite: (excess.rewarding(mean, appetite, cost), None), guess)
        winner = contest.winner()
        spends_the_cap = cap.variance(winner.weights) > cap.limit * (1 - _MARGIN)
        return winner.weights, winner.appetite if spends_the_cap else price

    @property
    def _searches(self) -> bool:
        return self.most < len(self.start) or self.smallest > 0

    def _first_guess(self, objective: Quadratic, limits: Constraints) -> np.ndarray:
        """Where to start. If much of the universe may be held, pruning the full optimum is quicker than building up."""
        if not self.start.any() and 3 * self.most > len(self.start):
            with suppress(StrategyError):  # The search then finds the fault, or a subset that is free of it.
                weights = optimiser.minimise(objective, limits)
                return np.where(np.abs(weights) < self.smallest / 2, 0.0, weights)
        return self.start

    def _price_the_cap(self, contest: "_Contest", guide: Guide, share: float) -> float:
        """Find by quick searches the `share` at which the best subset just meets the cap; then search fully there."""
        cap = contest.limits.caps[-1]
        low = 0.0
        high = np.inf
        for _ in range(self.effort.price_rounds):
            before = contest.winner()
            leader = contest.enter(share, self.effort.times(_SCOUTING), *guide(share))
            if contest.settled:
                break
            if cap.variance(leader) > cap.limit:
                high = share
            else:
                low = share
            share = _middle(low, high)
            # A new winner's own appetite is a better next guess than the middle, if it is not far off.
            winner = contest.winner()
            if winner is not before and max(low, share / 10) < winner.appetite < min(high, 10 * share):
                share = winner.appetite
        if self.effort.thorough:
            contest.enter(share, self.effort, *guide(share))
        return float(share)


def _middle(low: float, high: float) -> float:
    """The next price to try between two others. Where one end is still open, a factor of three from the other."""
    if low == 0:
        return high / 3
    if high == np.inf:
        return 3 * low
    return np.sqrt(low * high)


def _spread_out(weights: np.ndarray, members: np.ndarray, size: int) -> np.ndarray:
    """The members' `weights` over all assets."""
    everyone = np.zeros(size)
    everyone[members] = weights
    return everyone


def _with_smooth_cost(objective: Quadratic, limits: Constraints, slots: int) -> Quadratic:
    """`objective` with a quadratic in place of its cost of trading, as the search knows no kinks.

    For a holding, it is right for keeping it and for selling it all. For another asset, it is right for leaving it out
    and for buying a usual position. Those are the choices that the search makes, and the optimiser settles the rest.
    """
    if objective.cost is None:
        return objective
    held, rate, impact = objective.cost
    trade = np.where(held == 0, 1 / slots, np.maximum(np.abs(held), _LEAST_HOLDING / slots))
    per_unit = rate + impact * np.sqrt(trade)
    # The cost of a new position that can only be long is linear already.
    linear = (held == 0) & (limits.lower >= 0)
    curvature = np.where(linear, 0.0, per_unit / trade)
    vector = objective.vector + curvature * held - np.where(linear, per_unit / 2, 0.0)
    return Quadratic(plus_diagonal(objective.form, curvature), vector, objective.constant + curvature @ held**2)


def _excess(cap: Cap) -> Quadratic:
    """The variance above the cap."""
    return Quadratic(cap.variance.form, cap.variance.vector, cap.variance.constant - cap.limit)


class _Contest:
    """The best confirmed subset over several searches."""

    def __init__(self, selection: Selection, limits: Constraints, solve: Solver) -> None:
        self.selection = selection
        self.limits = limits
        self.solve = solve
        self.best: Choice | None = None
        self.settled = False
        """Whether the last search's best bound leaves too little to gain from another."""
        self._tried: set[bytes] = set()
        self._fault: StrategyError | None = None

    def enter(
        self,
        share: float,
        effort: Effort,
        guide: Quadratic,
        curvature: Curvature | None = None,
        start: np.ndarray | None = None,
    ) -> np.ndarray:
        """Search by `guide`, which is at most `share` times the true value wherever the limits hold.

        Confirms the subsets that might beat the best so far, and returns the search's own best weights.
        """
        from strategies.sparse.search import Search

        selection = self.selection
        guide = _with_smooth_cost(guide, self.limits, selection.most)
        model = build_model(guide, self.limits, selection.smallest, curvature)
        required = int(model.required.sum())
        if required > selection.most:
            raise InfeasibleError(
                f"{required} assets must be held but only {selection.most} may be: "
                "raise `max_assets`, or drop some of `must_hold`, `bounds` and `min_weight`"
            )

        if start is None:
            start = selection.start if self.best is None else self.best.weights
        notable = self._to_beat(share) if self.best is not None and effort.thorough else None
        visits = Search(model, selection.most, effort, notable).run(start)

        leader = np.zeros(len(start))
        least = np.inf
        for place, visit in enumerate(islice(visits, effort.confirmations)):
            if place == 0:
                leader[visit.members] = visit.weights
                least = visit.value
            elif visit.value > self._to_beat(share) + _MARGIN * (model.scale + abs(visit.value)):
                break
            self._confirm(visit.members, visit.weights < 0)
        if self.best is not None and self.limits.caps:
            self.settled = self._to_beat(share) - least <= effort.tolerance * self.limits.caps[-1].limit
        return leader

    def enter_subset(self, weights: np.ndarray) -> None:
        """Confirm the assets that have one of these `weights`, with any that are required, if they are few enough."""
        required = (self.limits.lower > 0) | (self.limits.upper < 0)
        members = np.flatnonzero((weights != 0) | required)
        if 0 < len(members) <= self.selection.most:
            self._confirm(members, (weights[members] < 0) | (self.limits.upper[members] < 0))

    def _to_beat(self, share: float) -> float:
        """The value, by a guide with this `share`, below which a subset might beat the best so far."""
        if share == 0:
            return 0.0
        if self.best is None:
            return np.inf
        return share * self.best.value

    def _confirm(self, members: np.ndarray, short: np.ndarray) -> None:
        """Have the optimiser weigh a subset, unless it has already, and keep it if it is the best."""
        key = members.tobytes() + short.tobytes()
        if key in self._tried:
            return
        self._tried.add(key)
        try:
            found = self.solve(members, restrict_limits(self.limits, members, short, self.selection.smallest))
        except StrategyError as fault:
            self._fault = self._fault or fault
            return
        if self.best is None or found.value < self.best.value:
            self.best = found._replace(weights=_spread_out(found.weights, members, len(self.limits.lower)))

    def winner(self) -> Choice:
        """The best subset confirmed. If there is none, raises the reason."""
        if self.best is not None:
            return self.best
        if self._fault is not None and not isinstance(self._fault, InfeasibleError):
            raise self._fault
        selection = self.selection
        each = f", each of at least {selection.smallest:g}," if selection.smallest else ""
        caps = "".join(f", the {cap.annual:.2%} cap on {cap.name} included" for cap in self.limits.caps)
        raise InfeasibleError(
            f"found no portfolio of at most {selection.most} assets{each} that meets every limit{caps}: "
            "allow more assets, loosen the limits, or raise `effort`"
        )
