"""A symmetric matrix in one of two forms: an array or, for a wide universe, loadings plus a diagonal.

The second costs time and memory in proportion to the assets, where the first costs their square or cube. `in_form`
chooses, and everything else here takes either.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

# Below this many assets an array is as quick.
_WIDE = 200
LARGEST_ARRAY = 2000
"""Up to so many assets, a search for a subset is quicker on the array than on the loadings, and the array is small."""
# An asset's own variance is divided by, so it must not be lost in the rounding of its whole variance.
_CLEARLY_OWN = 1e-9


@dataclass(frozen=True, eq=False)
class Factored:
    """The matrix FF' + diag(D), with fewer factors than assets. D is zero throughout, or positive throughout."""

    loadings: np.ndarray
    """F, asset by factor. A sample covariance has a factor for each bar."""
    own: np.ndarray
    """D."""
    _sums: dict[str, np.ndarray] = field(default_factory=dict, repr=False)
    """What depends on F alone, so that it outlives a change of D."""

    def __len__(self) -> int:
        return len(self.own)

    def __matmul__(self, right: np.ndarray) -> np.ndarray:
        return self.loadings @ (self.loadings.T @ right) + (self.own * right.T).T

    def __mul__(self, times: float) -> "Factored":
        return Factored(self.loadings * np.sqrt(times), self.own * times)

    def __truediv__(self, divisor: float) -> "Factored":
        return self * (1 / divisor)

    @property
    def rank(self) -> int:
        return self.loadings.shape[1]

    def diagonal(self) -> np.ndarray:
        if "rows" not in self._sums:
            self._sums["rows"] = np.einsum("ij,ij->i", self.loadings, self.loadings)
        return self._sums["rows"] + self.own

    def trace(self) -> float:
        return float(self.diagonal().sum())

    @cached_property
    def gram(self) -> np.ndarray:
        """F'D⁻¹F."""
        if np.ptp(self.own):
            scaled = self.loadings / np.sqrt(self.own)[:, None]
            return scaled.T @ scaled
        if "columns" not in self._sums:
            self._sums["columns"] = self.loadings.T @ self.loadings
        return self._sums["columns"] / self.own[0]

    @cached_property
    def array(self) -> np.ndarray:
        array = multiply_out(self.loadings, self.own)
        array.flags.writeable = False
        return array


Matrix = np.ndarray | Factored


def in_form(loadings: np.ndarray, own: np.ndarray | None = None) -> Matrix:
    """FF' + diag(D), in the form that is quicker to solve with."""
    size, rank = loadings.shape
    if size >= _WIDE and _few_factors(rank, size):
        matrix = Factored(np.ascontiguousarray(loadings), np.zeros(size) if own is None else own)
        if not matrix.own.any() or (matrix.own > _CLEARLY_OWN * matrix.diagonal()).all():
            return matrix
    return multiply_out(loadings, own)


def _few_factors(rank: int, size: int) -> bool:
    """Whether the loadings are enough smaller than the array to be worth keeping."""
    return 4 * rank < 3 * size


def diagonal_matrix(entries: np.ndarray) -> Matrix:
    return in_form(np.empty((len(entries), 0)), entries)


def dense(matrix: Matrix) -> np.ndarray:
    """The N × N array. Callers must not change it."""
    return matrix.array if isinstance(matrix, Factored) else matrix


def new_array(matrix: Matrix) -> np.ndarray:
    """The N × N array, as a new one that the caller may change and the matrix does not keep."""
    return multiply_out(matrix.loadings, matrix.own) if isinstance(matrix, Factored) else matrix.copy()


def block(matrix: Matrix, places: np.ndarray) -> Matrix:
    """The rows and columns at `places`, as a new matrix."""
    if isinstance(matrix, Factored):
        return in_form(matrix.loadings.take(places, axis=0), matrix.own[places])
    return matrix.take(places, axis=0).take(places, axis=1)


def plus_diagonal(matrix: Matrix, entries: np.ndarray | float) -> Matrix:
    """A new matrix with `entries` added along the diagonal."""
    if isinstance(matrix, Factored):
        if isinstance(entries, np.ndarray):
            return in_form(matrix.loadings, matrix.own + entries)
        return replace(matrix, own=matrix.own + entries)
    matrix = matrix.copy()
    matrix.flat[:: len(matrix) + 1] += entries
    return matrix


def plus(first: Matrix, second: Matrix, times: float) -> Matrix:
    """`first` + `times`·`second`."""
    if isinstance(first, Factored) and isinstance(second, Factored) and times >= 0:
        own = first.own + times * second.own
        if first.loadings is second.loadings:
            return in_form(first.loadings * np.sqrt(1 + times), own)
        if _few_factors(first.rank + second.rank, len(own)):
            return in_form(np.column_stack([first.loadings, second.loadings * np.sqrt(times)]), own)
    return dense(first) + times * dense(second)


def multiply_out(loadings: np.ndarray, own: np.ndarray | None) -> np.ndarray:
    """FF' + diag(D) as an array, whatever its size."""
    array = loadings.dot(loadings.T)
    if own is not None:
        array.flat[:: len(array) + 1] += own
    return array
