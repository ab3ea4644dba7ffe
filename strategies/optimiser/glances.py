"""What NumPy's `any`, `all`, `min` and `max` say, in a quarter of their time on a short array.

A decision on a few assets asks dozens of such questions, and their fixed cost outweighs its arithmetic.
"""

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
