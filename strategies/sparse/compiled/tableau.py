"""One inverse of the subset's matrix, kept up to date by rank-one changes, scores every swap."""

from typing import NamedTuple

import numpy as np

from strategies.sparse.compiled import inner
from strategies.sparse.compiled.matrix import diagonals, subtract
from strategies.sparse.model import RIDGE, Model

# The rows of the `entry` that `score_swaps` takes.
PULL, LOWEST, HIGHEST = range(3)


class Tableau(NamedTuple):
    """What follows from the members S, for each layer of the model. Free slots have rows of zeros."""

    inverse: np.ndarray
    """P = Q_SS⁻¹."""
    hedges: np.ndarray
    """T = P·Q_S·, whose column j is the mix of members nearest to asset j."""
    residuals: np.ndarray
    """d_j = Q_jj − Q_jS·T_j, the part of j that this mix leaves."""
    entrant: np.ndarray
    """Work space for the row of Q of an asset that enters."""


def empty_tableau(model: Model, slots: int) -> Tableau:
    layers, size = model.vectors.shape
    return Tableau(np.zeros((layers, slots, slots)), np.zeros((layers, slots, size)), diagonals(model), np.zeros(size))


@inner
def admit(tableau: Tableau, layer: int, covariances: np.ndarray, members: np.ndarray, slot: int) -> None:
    """Bring `members[slot]`, whose row of Q is `covariances`, into the tableau, where its slot is still free."""
    inverse = tableau.inverse[layer]
    hedges = tableau.hedges[layer]
    residuals = tableau.residuals[layer]
    asset = members[slot]
    row = hedges[slot]
    mix = inverse[slot]

    # The new row of T is the part of the asset that the other members do not hedge.
    for other in range(len(members)):
        if other != slot:
            mix[other] = hedges[other, asset]
            subtract(row, covariances[members[other]], hedges[other])
    pivot = max(row[asset] + covariances[asset], RIDGE)
    for place in range(len(row)):
        row[place] = (row[place] + covariances[place]) / pivot
        residuals[place] = max(residuals[place] - row[place] * row[place] * pivot, RIDGE)

    # A rank-one change brings the other rows of P and T up to date.
    mix[slot] = -1.0
    for other in range(len(members)):
        if other != slot:
            subtract(inverse[other], -mix[other] / pivot, mix)
            subtract(hedges[other], mix[other], row)
    for other in range(len(members)):
        mix[other] /= -pivot


@inner
def release(tableau: Tableau, layer: int, slot: int) -> None:
    """Free a slot."""
    inverse = tableau.inverse[layer]
    hedges = tableau.hedges[layer]
    residuals = tableau.residuals[layer]
    pivot = inverse[slot, slot]
    row = hedges[slot]
    for other in range(len(inverse)):
        if other != slot:
            share = inverse[other, slot] / pivot
            subtract(hedges[other], share, row)
            subtract(inverse[other], share, inverse[slot])
    for other in range(len(inverse)):
        inverse[slot, other] = inverse[other, slot] = 0.0
    for place in range(len(row)):
        residuals[place] += row[place] * row[place] / pivot
        row[place] = 0.0


@inner
def score_swaps(
    tableau: Tableau, layer: int, slot: int, weight: float, entry: np.ndarray, base: float, idle: float, out: np.ndarray
) -> None:
    """The objective after the member in `slot`, of `weight`, gives way to each asset, or (last) to none.

    `entry` has each asset's pull g (minus half its gradient), lowest weight and highest weight. With p = P_ii, leaving
    costs w²/p and turns g into g + T·w/p and d into d + T²/p. Entering at weight t then gains 2gt − dt², most at
    t = g/d. `idle` is added where the entrant would get no weight.
    """
    pivot = tableau.inverse[layer, slot, slot]
    hedge = tableau.hedges[layer, slot]
    residuals = tableau.residuals[layer]
    pulls = entry[PULL]
    lowest = entry[LOWEST]
    highest = entry[HIGHEST]
    give = 1 / pivot if pivot > 0 else 0.0
    base += weight * weight * give
    for asset in range(len(hedge)):
        pull = pulls[asset] + hedge[asset] * weight * give
        residual = residuals[asset] + hedge[asset] * hedge[asset] * give
        size = min(max(pull / residual, lowest[asset]), highest[asset])
        out[asset] = base - size * (2 * pull - residual * size) + (idle if size == 0 else 0.0)
    out[len(hedge)] = base
