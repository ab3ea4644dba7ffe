"""A tabu walk over subsets: always take the best swap, addition or removal that does not undo a recent one."""

from typing import NamedTuple

import numpy as np

from strategies.sparse.compiled import EMPTY, NEVER, entry_point, inner
from strategies.sparse.compiled.moves import Moves, add_curvature, bound_moves, empty_moves, least_open, next_line
from strategies.sparse.compiled.subset import Position, System, empty_system, value_subset
from strategies.sparse.compiled.tableau import Tableau, admit, empty_tableau, release
from strategies.sparse.model import Model

_INFEASIBLE = 1e9
"""Added to the value of a subset that breaks a row, so that any feasible one beats it."""
_BROKEN_PRICE = 100.0
_MOST_TRIALS = 12
_TIE = 1e-9


class Trail(NamedTuple):
    """The members, weights and value of each subset noted."""

    members: np.ndarray
    weights: np.ndarray
    values: np.ndarray


class Tabu(NamedTuple):
    tenures: np.ndarray
    """By step, how long the asset that leaves stays out, and how long the one that enters stays in."""
    out_until: np.ndarray
    """By asset, the first step at which it may enter."""
    in_until: np.ndarray
    """By slot, the first step at which its member may leave."""


def walk(model: Model, start: Position, tabu: Tabu, patience: int, allowance: int, notable: float) -> tuple[Trail, int]:
    """Walk until `patience` steps bring no new best, or one step does once `allowance` arithmetic is spent.

    Besides its steps, it notes the subsets that it tries whose value is below `notable`.
    Returns the trail and the arithmetic spent. `start` and `tabu` are used up.
    """
    (sides, size), slots, rows = model.floors.shape, len(start.members), len(start.prices)
    most = len(tabu.tenures) * (1 + _MOST_TRIALS * (notable > -NEVER))
    trail = Trail(np.empty((most, slots), dtype=np.int64), np.empty((most, slots)), np.empty(most))
    at, trial = (Position(np.full(slots, EMPTY, dtype=np.int64), np.zeros(slots), np.zeros(rows)) for _ in range(2))
    room = empty_tableau(model.matrices, slots), empty_moves(sides, slots, size), empty_system(slots, rows)
    noted, work = _walk(model, *room, at, trial, start, tabu, trail, patience, allowance, notable)
    return Trail(*(part[:noted].copy() for part in trail)), work


@inner
def _copy(source: Position, target: Position) -> None:
    for slot in range(len(source.members)):
        target.members[slot], target.weights[slot] = source.members[slot], source.weights[slot]
    for row in range(len(source.prices)):
        target.prices[row] = source.prices[row]


@inner
def _breach(prices: np.ndarray) -> float:
    for row in range(len(prices)):
        if abs(prices[row]) > _BROKEN_PRICE:
            return _INFEASIBLE
    return 0.0


@inner
def _go_to(model: Model, tableau: Tableau, tabu: Tabu, at: Position, best: Position, step: int) -> int:
    """Move `at` and the tableau to `best`. Returns how many slots changed."""
    changed = 0
    for slot in range(len(at.members)):
        leaving, asset = at.members[slot], best.members[slot]
        # A member with no weight only takes up a slot, unless it flattens the frontier.
        if best.weights[slot] == 0 and not model.curvature_weight and not model.required[asset]:
            asset = best.members[slot] = EMPTY
        if asset != leaving:
            at.members[slot], changed = asset, changed + 1
            tabu.in_until[slot] = step + tabu.tenures[step, 1] if step else 0
            for layer in range(len(model.matrices)):
                if leaving != EMPTY:
                    tabu.out_until[leaving] = step + tabu.tenures[step, 0]
                    release(tableau, layer, slot)
                if asset != EMPTY:
                    admit(tableau, layer, model.matrices[layer, asset], at.members, slot)
    _copy(best, at)
    return changed


@inner
def _open_moves(model: Model, moves: Moves, tabu: Tabu, members: np.ndarray, now: int) -> None:
    """Bar the moves that are tabu at step `now` or impossible, and find each line's lowest score."""
    sides, size = model.floors.shape
    for side in range(sides):
        barred, room = moves.barred[side], True
        for asset in range(size):
            closed = (tabu.out_until[asset] > now) | (model.floors[side, asset] > model.ceilings[side, asset])
            barred[asset] = NEVER if closed else 0.0
        for slot in range(len(members)):
            barred[members[slot]] = NEVER
        barred[size] = NEVER if side else 0.0
        for slot in range(len(members)):
            line = side * len(members) + slot
            if members[slot] == EMPTY:
                movable, room, moves.scores[line, size] = room, False, NEVER
            else:
                movable = tabu.in_until[slot] <= now and not model.required[members[slot]]
            moves.lowest[line] = least_open(moves.scores[line], barred) if movable else NEVER
            moves.misses[line] = 0.0


@inner
def _propose(model: Model, moves: Moves, line: int, trial: Position) -> float:
    """Make a line's lowest-scoring move in `trial`, and strike it off. Returns its curvature term."""
    slots, size = len(trial.members), len(model.required)
    side, slot, asset = line // slots, line % slots, 0
    while asset < size and moves.scores[line, asset] + moves.barred[side, asset] > moves.lowest[line]:
        asset += 1
    trial.members[slot], trial.weights[slot], moves.scores[line, asset] = EMPTY, 0.0, NEVER
    if asset < size:
        weight = min(model.ceilings[side, asset], 0.0) - 1e-6 if side else max(model.floors[side, asset], 0.0) + 1e-6
        trial.members[slot], trial.weights[slot] = asset, weight
    return moves.curvatures[slot, asset]


@entry_point
def _walk(
    model: Model,
    tableau: Tableau,
    moves: Moves,
    system: System,
    at: Position,
    trial: Position,
    best: Position,
    tabu: Tabu,
    trail: Trail,
    patience: int,
    allowance: int,
    notable: float,
) -> tuple[int, int]:
    slots, (sides, size), layers, steps = len(at.members), model.floors.shape, len(model.matrices), len(tabu.tenures)
    objective, work = value_subset(model, system, best)
    record, record_step, noted = NEVER, 0, 0
    for step in range(steps):
        work += _go_to(model, tableau, tabu, at, best, step) * 3 * slots * (size + slots) * layers
        work += 5 * (slots + 2) * (size + 100) * (sides + layers - 1)
        bound_moves(model, tableau, moves, at, objective)
        total = objective + _breach(at.prices) + (add_curvature(model, tableau, moves, at.members) if layers > 1 else 0)
        _copy(at, Position(trail.members[noted], trail.weights[noted], trial.prices))
        trail.values[noted], noted = total, noted + 1
        if total < record - _TIE * (1 + abs(total)):
            record, record_step = total, step
        elif step - record_step >= patience or work > allowance:
            break
        # From a new best every move is open, so that the best of a walk is a local optimum. The first steps are
        # exempt, or they would undo the kick that began the walk.
        _open_moves(model, moves, tabu, at.members, 2 * steps if record_step == step > 2 else step)
        total = NEVER / 2
        for _ in range(_MOST_TRIALS):
            line = next_line(moves, max(total, notable) - _TIE)
            if line == EMPTY:
                break
            _copy(at, trial)
            whole = _propose(model, moves, line, trial)
            value, spent = value_subset(model, system, trial)
            whole, work = whole + value + _breach(trial.prices), work + spent + 2 * size
            if whole < notable:
                _copy(trial, Position(trail.members[noted], trail.weights[noted], trial.prices))
                trail.values[noted], noted = whole, noted + 1
            if whole < total:
                objective, total = value, whole
                _copy(trial, best)
            moves.misses[line] = whole - moves.lowest[line]
            if moves.lowest[line] < max(total, notable) - _TIE:
                moves.lowest[line] = least_open(moves.scores[line], moves.barred[line // slots])
        if total == NEVER / 2:
            break
    return noted, work
