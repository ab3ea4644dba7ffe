"""Ranking every move from a subset by a lower bound on its value."""

from typing import NamedTuple

import numpy as np

from strategies.sparse.compiled import EMPTY, NEVER, inner
from strategies.sparse.compiled.subset import STEP, Position, kink_slope
from strategies.sparse.compiled.tableau import Tableau, score_swaps, subtract
from strategies.sparse.model import Model

_FLAT = 1e-12


class Moves(NamedTuple):
    """Room for the scores. A line is a side and a slot; a column is an entrant, and the last column is none."""

    scores: np.ndarray
    curvatures: np.ndarray
    """By slot and entrant, the curvature's part of the score."""
    barred: np.ndarray
    """By side and entrant, `NEVER` or zero."""
    lowest: np.ndarray
    """By line, the least score that is not barred."""
    misses: np.ndarray
    """By line, how far the last bound tried was below the truth."""
    entry: np.ndarray
    """What `score_swaps` needs to know of each entrant."""
    by_slot: np.ndarray


def empty_moves(sides: int, slots: int, size: int) -> Moves:
    lines = sides * slots
    shapes = (lines, size + 1), (slots, size + 1), (sides, size + 1), lines, lines, (3, size), slots
    return Moves(*(np.zeros(shape) for shape in shapes))


@inner
def _pulls(matrix: np.ndarray, vector: np.ndarray, members: np.ndarray, weights: np.ndarray, entry: np.ndarray) -> None:
    """An `entry` for `score_swaps`: q − Qw, with no limit on the entrant's weight."""
    for asset in range(len(vector)):
        entry[0, asset], entry[1, asset], entry[2, asset] = vector[asset], -NEVER, NEVER
    for slot in range(len(members)):
        subtract(entry[0], weights[slot], matrix[members[slot]])


@inner
def bound_moves(model: Model, tableau: Tableau, moves: Moves, at: Position, value: float) -> None:
    """Score each move by the Lagrangian at today's prices, which no limit on the other members can lower."""
    (members, weights, prices), entry, centres = at, moves.entry, model.centres
    sides, size = model.floors.shape
    idle = 0.0 if model.curvature_weight else NEVER
    for side in range(sides):
        _pulls(model.matrices[0], model.vectors[0], members, weights, entry)
        for row in range(len(model.rows)):
            subtract(entry[0], prices[row], model.rows[row])
        for slot in range(len(members)):
            freed = entry[0, members[slot]] * weights[slot]
            for distance in range(len(centres)):
                centre = centres[distance, members[slot]]
                freed += prices[len(model.rows) + distance] * (abs(centre) - abs(weights[slot] - centre))
            moves.by_slot[slot] = value + 2 * freed
        least, most = 0.0 if sides == 2 and side == 0 else -NEVER, 0.0 if side else NEVER
        for asset in range(size):
            entry[1, asset] = max(model.floors[side, asset], least)
            entry[2, asset] = min(model.ceilings[side, asset], most)
        for asset in range(size if len(centres) else 0):
            entry[0, asset] -= kink_slope(centres, prices, asset, -STEP if side else STEP)
        for slot in range(len(members)):
            out = moves.scores[side * len(members) + slot]
            score_swaps(tableau, np.int64(0), slot, weights[slot], entry, moves.by_slot[slot], idle, out)


@inner
def add_curvature(model: Model, tableau: Tableau, moves: Moves, members: np.ndarray) -> float:
    """Add the exact curvature term after each move to its score. Returns the term before any move."""
    layer, tilt, spread = len(model.vectors) - 1, moves.by_slot, 0.0
    means = model.vectors[layer]
    for slot in range(len(members)):
        tilt[slot] = 0.0
        for other in range(len(members)):
            tilt[slot] += tableau.inverse[layer, slot, other] * means[members[other]]
        spread += tilt[slot] * means[members[slot]]
    _pulls(model.matrices[layer], means, members, tilt, moves.entry)
    for slot in range(len(members)):
        row = moves.curvatures[slot]
        score_swaps(tableau, layer, slot, tilt[slot], moves.entry, -spread, 0.0, row)
        for asset in range(len(row)):
            row[asset] = model.curvature_weight / max(-row[asset], _FLAT)
        for side in range(len(model.floors)):
            subtract(moves.scores[side * len(members) + slot], -1.0, row)
    return model.curvature_weight / max(spread, _FLAT)


@inner
def least_open(scores: np.ndarray, barred: np.ndarray) -> float:
    least = NEVER
    for asset in range(len(scores)):
        least = min(least, scores[asset] + barred[asset])
    return least


@inner
def next_line(moves: Moves, to_beat: float) -> int:
    """The line to try next, or `EMPTY` if no bound is below `to_beat`.

    A line whose bound proved loose waits its turn, or it would use up every trial.
    """
    line, least = EMPTY, NEVER
    for other in range(len(moves.lowest)):
        if moves.lowest[other] < to_beat and moves.lowest[other] + moves.misses[other] < least:
            line, least = other, moves.lowest[other] + moves.misses[other]
    return line
