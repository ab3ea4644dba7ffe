"""NumPy's `any`, `all`, `min`, `max`, `sum` and `full`, in a fraction of their time on a short array.

A decision on a few assets makes dozens of such calls, and their fixed cost outweighs its arithmetic.
"""

from functools import lru_cache

import numpy as np


def anywhere(marks: np.ndarray) -> bool:
    return bool(np.count_nonzero(marks))


def everywhere(marks: np.ndarray) -> bool:
    return np.count_nonzero(marks) == marks.size


def least(values: np.ndarray) -> float:
    """NaN if any is."""
    return values.item(values.argmin())


def greatest(values: np.ndarray) -> float:
    """NaN if any is."""
    return values.item(values.argmax())


def total(values: np.ndarray) -> float:
    """Of a vector."""
    return float(values.dot(filled(len(values), 1.0)))


@lru_cache(maxsize=32)
def filled(size: int, value: float) -> np.ndarray:
    """Read-only."""
    array = np.full(size, value, dtype=float)
    array.flags.writeable = False
    return array
