"""Ranking every move from a subset by a lower bound on its value."""

from typing import NamedTuple

import numpy as np

from strategies.sparse.compiled import EMPTY, NEVER, inner
from strategies.sparse.compiled.matrix import subtract, subtract_product
from strategies.sparse.compiled.subset import STEP, Subset, kink_slope
from strategies.sparse.compiled.tableau import HIGHEST, LOWEST, PULL, Tableau, score_swaps
from strategies.sparse.model import Model

_FLAT = 1e-12


class Moves(NamedTuple):
    """Work space for the scores. A line is a side and a slot; a column is an entrant, and the last column is none."""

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
    return Moves(
        scores=np.zeros((lines, size + 1)),
        curvatures=np.zeros((slots, size + 1)),
        barred=np.zeros((sides, size + 1)),
        lowest=np.zeros(lines),
        misses=np.zeros(lines),
        entry=np.zeros((3, size)),
        by_slot=np.zeros(slots),
    )


@inner
def _pulls(model: Model, layer: int, members: np.ndarray, weights: np.ndarray, entry: np.ndarray) -> None:
    """Fill an `entry` for `score_swaps` with the pulls q − Qw, and no limit on the entrant's weight."""
    vector = model.vectors[layer]
    for asset in range(len(vector)):
        entry[PULL, asset] = vector[asset]
        entry[LOWEST, asset] = -NEVER
        entry[HIGHEST, asset] = NEVER
    subtract_product(entry[PULL], model, layer, members, weights)


@inner
def bound_moves(model: Model, tableau: Tableau, moves: Moves, at: Subset, value: float) -> None:
    """Score each move by the Lagrangian at today's prices, which no limit on the other members can lower."""
    members, weights, prices = at
    entry = moves.entry
    centres = model.centres
    sides, size = model.floors.shape
    idle = 0.0 if model.curvature_weight else NEVER
    for side in range(sides):
        # Each asset's pull, less what the rows charge for it.
        _pulls(model, np.int64(0), members, weights, entry)
        for row in range(len(model.rows)):
            subtract(entry[PULL], prices[row], model.rows[row])

        # What each member's leaving frees, at the same prices.
        for slot in range(len(members)):
            freed = entry[PULL, members[slot]] * weights[slot]
            for distance in range(len(centres)):
                centre = centres[distance, members[slot]]
                freed += prices[len(model.rows) + distance] * (abs(centre) - abs(weights[slot] - centre))
            moves.by_slot[slot] = value + 2 * freed

        # The weights that an entrant may take on this side, and what the distances charge for them.
        least = 0.0 if sides == 2 and side == 0 else -NEVER
        most = 0.0 if side else NEVER
        for asset in range(size):
            entry[LOWEST, asset] = max(model.floors[side, asset], least)
            entry[HIGHEST, asset] = min(model.ceilings[side, asset], most)
        if len(centres):
            for asset in range(size):
                entry[PULL, asset] -= kink_slope(centres, prices, asset, -STEP if side else STEP)

        for slot in range(len(members)):
            out = moves.scores[side * len(members) + slot]
            score_swaps(tableau, np.int64(0), slot, weights[slot], entry, moves.by_slot[slot], idle, out)


@inner
def add_curvature(model: Model, tableau: Tableau, moves: Moves, members: np.ndarray) -> float:
    """Add the exact curvature term after each move to its score. Returns the term before any move."""
    layer = len(model.vectors) - 1
    means = model.vectors[layer]
    tilt = moves.by_slot
    spread = 0.0
    for slot in range(len(members)):
        tilt[slot] = 0.0
        for other in range(len(members)):
            tilt[slot] += tableau.inverse[layer, slot, other] * means[members[other]]
        spread += tilt[slot] * means[members[slot]]

    _pulls(model, layer, members, tilt, moves.entry)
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
    """The least of the scores that are not barred."""
    least = NEVER
    for asset in range(len(scores)):
        least = min(least, scores[asset] + barred[asset])
    return least


@inner
def next_line(moves: Moves, to_beat: float) -> int:
    """The line to try next, or `EMPTY` if no bound is below `to_beat`.

    A line whose bound proved loose waits its turn, or it would use up every trial.
    """
    line = EMPTY
    least = NEVER
    for other in range(len(moves.lowest)):
        if moves.lowest[other] < to_beat and moves.lowest[other] + moves.misses[other] < least:
            line = other
            least = moves.lowest[other] + moves.misses[other]
    return line
