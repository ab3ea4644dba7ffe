"""Reading the model's matrix Q, whether it is an array or loadings plus a diagonal."""

import numpy as np

from strategies.sparse.compiled import inner
from strategies.sparse.model import Model


def diagonals(model: Model) -> np.ndarray:
    """The diagonal of each layer, as a new array."""
    if len(model.own):
        return np.array([np.einsum("ki,ki->i", model.loadings, model.loadings) + model.own])
    return model.matrices.diagonal(axis1=1, axis2=2).copy()


@inner
def subtract(target: np.ndarray, times: float, source: np.ndarray) -> None:
    """target −= times·source, in place."""
    if times != 0:
        for place in range(len(target)):
            target[place] -= times * source[place]


@inner
def entry_of(model: Model, first: int, second: int) -> float:
    """One entry of Q."""
    if not len(model.own):
        return model.matrices[0, first, second]
    entry = model.own[first] if first == second else 0.0
    for factor in range(len(model.loadings)):
        entry += model.loadings[factor, first] * model.loadings[factor, second]
    return entry


@inner
def row_of(model: Model, layer: int, asset: int, out: np.ndarray) -> None:
    """Write an asset's row of a layer's matrix to `out`."""
    if not len(model.own):
        for other in range(len(out)):
            out[other] = model.matrices[layer, asset, other]
        return
    for other in range(len(out)):
        out[other] = 0.0
    out[asset] = model.own[asset]
    for factor in range(len(model.loadings)):
        subtract(out, -model.loadings[factor, asset], model.loadings[factor])


@inner
def subtract_product(target: np.ndarray, model: Model, layer: int, members: np.ndarray, weights: np.ndarray) -> None:
    """target −= Qw for a layer's matrix, where w is `weights` on the `members`. A free slot has no weight."""
    if not len(model.own):
        for slot in range(len(members)):
            subtract(target, weights[slot], model.matrices[layer, members[slot]])
        return
    for factor in range(len(model.loadings)):
        exposure = 0.0
        for slot in range(len(members)):
            exposure += weights[slot] * model.loadings[factor, members[slot]]
        subtract(target, exposure, model.loadings[factor])
    for slot in range(len(members)):
        target[members[slot]] -= weights[slot] * model.own[members[slot]]
