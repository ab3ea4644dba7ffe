"""A tabu walk over subsets: always take the best swap, addition or removal that does not undo a recent one."""

from typing import NamedTuple

import numpy as np

from strategies.sparse.compiled import EMPTY, NEVER, entry_point, inner
from strategies.sparse.compiled.matrix import row_of
from strategies.sparse.compiled.moves import Moves, add_curvature, bound_moves, empty_moves, least_open, next_line
from strategies.sparse.compiled.subset import Subset, System, empty_system, value_subset
from strategies.sparse.compiled.tableau import Tableau, admit, empty_tableau, release
from strategies.sparse.model import Model

_INFEASIBLE = 1e9
"""Added to the value of a subset that breaks a row, so that any feasible one beats it."""
_BROKEN_PRICE = 100.0
_MOST_TRIALS = 12
_TIE = 1e-9
_INSIDE = 1e-6
"""How far inside its bound an entrant's weight is first guessed to be."""


class Trail(NamedTuple):
    """The members, weights and value of each subset noted."""

    members: np.ndarray
    weights: np.ndarray
    values: np.ndarray


class Tabu(NamedTuple):
    """The moves that a walk may not make yet, as they would undo a recent one."""

    tenures: np.ndarray
    """By step, how long the asset that leaves stays out, and how long the one that enters stays in."""
    out_until: np.ndarray
    """By asset, the first step at which it may enter."""
    in_until: np.ndarray
    """By slot, the first step at which its member may leave."""


def walk(model: Model, start: Subset, tabu: Tabu, patience: int, allowance: int, notable: float) -> tuple[Trail, int]:
    """Walk until `patience` steps bring no new best, or one step does once `allowance` arithmetic is spent.

    Besides its steps, it notes the subsets that it tries whose value is below `notable`.
    Returns the trail and the arithmetic spent. `start` and `tabu` are used up.
    """
    sides, size = model.floors.shape
    slots = len(start.members)
    rows = len(start.prices)

    noted_a_step = 1 + _MOST_TRIALS if notable > -NEVER else 1
    most = len(tabu.tenures) * noted_a_step
    trail = Trail(np.empty((most, slots), dtype=np.int64), np.empty((most, slots)), np.empty(most))
    at = Subset(np.full(slots, EMPTY, dtype=np.int64), np.zeros(slots), np.zeros(rows))
    trial = Subset(*(part.copy() for part in at))
    tableau = empty_tableau(model, slots)
    moves = empty_moves(sides, slots, size)
    system = empty_system(slots, rows)

    noted, work = _walk(model, tableau, moves, system, at, trial, start, tabu, trail, patience, allowance, notable)
    return Trail(*(part[:noted].copy() for part in trail)), work


@inner
def _copy(source: Subset, target: Subset) -> None:
    for slot in range(len(source.members)):
        target.members[slot] = source.members[slot]
        target.weights[slot] = source.weights[slot]
    for row in range(len(source.prices)):
        target.prices[row] = source.prices[row]


@inner
def _breach(prices: np.ndarray) -> float:
    """The penalty for a subset whose prices show that it breaks a row."""
    for row in range(len(prices)):
        if abs(prices[row]) > _BROKEN_PRICE:
            return _INFEASIBLE
    return 0.0


@inner
def _go_to(model: Model, tableau: Tableau, tabu: Tabu, at: Subset, best: Subset, step: int) -> int:
    """Move `at` and the tableau to `best`. Returns how many slots changed."""
    changed = 0
    for slot in range(len(at.members)):
        leaving = at.members[slot]
        asset = best.members[slot]
        # A member with no weight only takes up a slot, unless it flattens the frontier.
        if best.weights[slot] == 0 and not model.curvature_weight and not model.required[asset]:
            asset = best.members[slot] = EMPTY
        if asset != leaving:
            at.members[slot] = asset
            changed += 1
            tabu.in_until[slot] = step + tabu.tenures[step, 1] if step else 0
            for layer in range(len(model.vectors)):
                if leaving != EMPTY:
                    tabu.out_until[leaving] = step + tabu.tenures[step, 0]
                    release(tableau, layer, slot)
                if asset != EMPTY:
                    row_of(model, layer, asset, tableau.entrant)
                    admit(tableau, layer, tableau.entrant, at.members, slot)
    _copy(best, at)
    return changed


@inner
def _open_moves(model: Model, moves: Moves, tabu: Tabu, members: np.ndarray, now: int) -> None:
    """Bar the moves that are tabu at step `now` or impossible, and find each line's lowest score."""
    sides, size = model.floors.shape
    for side in range(sides):
        barred = moves.barred[side]
        for asset in range(size):
            closed = (tabu.out_until[asset] > now) | (model.floors[side, asset] > model.ceilings[side, asset])
            barred[asset] = NEVER if closed else 0.0
        for slot in range(len(members)):
            barred[members[slot]] = NEVER
        barred[size] = NEVER if side else 0.0

        first_free = True  # Free slots are all alike, so only the first is tried.
        for slot in range(len(members)):
            line = side * len(members) + slot
            if members[slot] == EMPTY:
                movable = first_free
                first_free = False
                moves.scores[line, size] = NEVER
            else:
                movable = tabu.in_until[slot] <= now and not model.required[members[slot]]
            moves.lowest[line] = least_open(moves.scores[line], barred) if movable else NEVER
            moves.misses[line] = 0.0


@inner
def _propose(model: Model, moves: Moves, line: int, trial: Subset) -> float:
    """Make a line's lowest-scoring move in `trial`, and strike it off. Returns its curvature term."""
    slots = len(trial.members)
    size = len(model.required)
    side = line // slots
    slot = line % slots

    asset = 0
    while asset < size and moves.scores[line, asset] + moves.barred[side, asset] > moves.lowest[line]:
        asset += 1
    moves.scores[line, asset] = NEVER

    if asset == size:  # The member leaves, and none enters.
        trial.members[slot] = EMPTY
        trial.weights[slot] = 0.0
    elif side:
        trial.members[slot] = asset
        trial.weights[slot] = min(model.ceilings[side, asset], 0.0) - _INSIDE
    else:
        trial.members[slot] = asset
        trial.weights[slot] = max(model.floors[side, asset], 0.0) + _INSIDE
    return moves.curvatures[slot, asset]


@inner
def _note(trail: Trail, place: int, subset: Subset, value: float) -> None:
    for slot in range(len(subset.members)):
        trail.members[place, slot] = subset.members[slot]
        trail.weights[place, slot] = subset.weights[slot]
    trail.values[place] = value


@entry_point
def _walk(
    model: Model,
    tableau: Tableau,
    moves: Moves,
    system: System,
    at: Subset,
    trial: Subset,
    best: Subset,
    tabu: Tabu,
    trail: Trail,
    patience: int,
    allowance: int,
    notable: float,
) -> tuple[np.int64, int | np.int64]:
    """The steps of `walk`, from `best`. Returns how many subsets it noted, and the arithmetic spent."""
    sides, size = model.floors.shape
    slots = len(at.members)
    layers = len(model.vectors)
    steps = len(tabu.tenures)

    objective, work = value_subset(model, system, best)
    record = NEVER
    record_step = 0
    noted = np.int64(0)
    for step in range(steps):
        # Move to the best subset of the last step, and score every move from there.
        work += _go_to(model, tableau, tabu, at, best, step) * 3 * slots * (size + slots) * layers
        work += 5 * (slots + 2) * (size + 100) * (sides + layers - 1)
        bound_moves(model, tableau, moves, at, objective)
        total = objective + _breach(at.prices) + (add_curvature(model, tableau, moves, at.members) if layers > 1 else 0)
        _note(trail, noted, at, total)
        noted += 1

        if total < record - _TIE * (1 + abs(total)):
            record = total
            record_step = step
        elif step - record_step >= patience or work > allowance:
            break
        # From a new best every move is open, so that the best of a walk is a local optimum. The first steps are
        # exempt, or they would undo the kick that began the walk.
        _open_moves(model, moves, tabu, at.members, 2 * steps if record_step == step > 2 else step)

        # Try the moves with the lowest bounds, until no bound is below the best value found.
        total = NEVER / 2
        for _ in range(_MOST_TRIALS):
            line = next_line(moves, max(total, notable) - _TIE)
            if line == EMPTY:
                break
            _copy(at, trial)
            whole = _propose(model, moves, line, trial)
            value, spent = value_subset(model, system, trial)
            whole = whole + value + _breach(trial.prices)
            work += spent + 2 * size
            if whole < notable:
                _note(trail, noted, trial, whole)
                noted += 1
            if whole < total:
                objective = value
                total = whole
                _copy(trial, best)
            moves.misses[line] = whole - moves.lowest[line]
            if moves.lowest[line] < max(total, notable) - _TIE:
                moves.lowest[line] = least_open(moves.scores[line], moves.barred[line // slots])
        if total == NEVER / 2:
            break
    return noted, work
