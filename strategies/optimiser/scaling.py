"""Bounds and rows as the solvers take them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from strategies.optimiser.problem import Constraints

# For more cells than this, scaling is a small part of a solve, and not worth the memory.
_WORTH_KEEPING = 10_000


class Scaled(NamedTuple):
    """Shared between solves, which must not change it. `low` and `high` have the N weights' ends, then the rows'."""

    rows: np.ndarray
    """Of unit length, so that one tolerance suits a budget and a daily mean return alike."""
    low: np.ndarray
    high: np.ndarray
    lengths: np.ndarray
    """What each row was divided by."""
    equalities: list[tuple[np.ndarray, float]]
    """The rows that must have one value, with it. One whose entries are all alike is cut to its first, to broadcast."""
    only_equalities: bool
    crossed: float
    """By how much a lower end is above its upper one, at most."""


def scaled(limits: Constraints) -> Scaled:
    """Most solves have the limits of an earlier one, which are known by their contents, as a caller may edit them."""
    lines, ends = [limits.lower, limits.upper], []
    for coefficients, low, high in limits.rows:
        lines.append(coefficients)
        ends.append((float(low), float(high)))
    cells = np.concatenate(lines, dtype=float)
    return (_kept if len(cells) <= _WORTH_KEEPING else _scale)(cells.tobytes(), tuple(ends))


def _scale(cells: bytes, ends: tuple[tuple[float, float], ...]) -> Scaled:
    table = np.frombuffer(cells).reshape(2 + len(ends), -1)
    lengths = np.array([float(row.dot(row)) ** 0.5 or 1.0 for row in table[2:]])
    rows, (least, most) = table[2:] / lengths[:, None], np.reshape(ends, (-1, 2)).T / lengths
    low, high = np.concatenate([table[0], least]), np.concatenate([table[1], most])
    equalities = [
        (row[:1] if (row == row[0]).all() else row, value)
        for row, value, highest in zip(rows, least.tolist(), most.tolist(), strict=True)
        if value == highest
    ]
    only = len(equalities) == len(rows) and bool(np.isinf(table[:2]).all())
    return Scaled(rows, low, high, lengths, equalities, only, float((low - high).max()))


_kept = lru_cache(maxsize=32)(_scale)
