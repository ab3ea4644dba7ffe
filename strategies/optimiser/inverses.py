"""Solving with a positive definite matrix Q, in either of its forms."""

from functools import cached_property

import numpy as np
from scipy.linalg import blas, lapack

from strategies.optimiser.equalities import SingularError, cholesky, solve_factored
from strategies.optimiser.forms import Factored, Matrix, block

# With a smaller share of the rows, it is quicker to factorise a block afresh than to work through the whole.
_NEARLY_ALL = 0.85
# The least ratio of a factor's smallest pivot to its largest.
_WELL_CONDITIONED = 1e-2


class Cholesky:
    """The inverse of an array, by its factorisation Q = LL'."""

    def __init__(self, matrix: np.ndarray) -> None:
        self.factor = cholesky(matrix)

    @cached_property
    def is_well_conditioned(self) -> bool:
        """Whether Q is so far from singular that a block of it can be solved through the whole, to full precision."""
        pivots = self.factor.diagonal()
        return bool(pivots.min() > _WELL_CONDITIONED * pivots.max())

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Q⁻¹·right."""
        return solve_factored(self.factor, right)

    def quadratic_forms(self, rows: np.ndarray, *, roughly: bool = False) -> np.ndarray:
        """x'Q⁻¹x for each row x. `roughly` allows single precision: under half the time, for five digits or more."""
        triangular_solve = blas.strsm if roughly else blas.dtrsm
        whitened = triangular_solve(1.0, self.factor, rows.T, lower=True)
        return np.ones(len(whitened), whitened.dtype).dot(np.square(whitened, out=whitened))

    def diagonal(self) -> np.ndarray:
        """The diagonal of Q⁻¹."""
        return np.sum(np.tril(lapack.dtrtri(self.factor, lower=True)[0]) ** 2, axis=0)


class Woodbury:
    """The inverse of loadings plus a diagonal.

    Q⁻¹ = D⁻¹ − D⁻¹F(I + F'D⁻¹F)⁻¹F'D⁻¹, in which the only system to solve has a line for each factor.
    """

    def __init__(self, matrix: Factored, gram: np.ndarray | None = None) -> None:
        if not matrix.own.all():
            raise SingularError(matrix.rank)
        self._matrix = matrix
        self._gram = gram

    def solve(self, right: np.ndarray) -> np.ndarray:
        # The two terms all but cancel where D is small. Solving again for what the answer misses restores the digits.
        first = self._solve_once(right)
        return first + self._solve_once(right - self._matrix @ first)

    def quadratic_forms(self, rows: np.ndarray, *, roughly: bool = False) -> np.ndarray:
        # As the least of ‖z‖² + (x − Fz)'D⁻¹(x − Fz), which is a sum of squares and so loses no digits.
        loadings = self._matrix.loadings
        weights = 1 / self._matrix.own
        exposures = solve_factored(self._factor, ((rows * weights) @ loadings).T)
        rest = exposures.T @ loadings.T
        rest -= rows
        return np.einsum("kt,kt->t", exposures, exposures) + np.square(rest, out=rest) @ weights

    def diagonal(self) -> np.ndarray:
        own = self._matrix.own
        whitened = blas.dtrsm(1.0, self._factor, self._matrix.loadings.T, lower=True)
        return 1 / own - np.einsum("ki,ki->i", whitened, whitened) / own**2

    def _solve_once(self, right: np.ndarray) -> np.ndarray:
        loadings = self._matrix.loadings
        own = self._matrix.own
        if self._matrix.rank:
            right = right - loadings @ solve_factored(self._factor, loadings.T @ (right.T / own).T)
        return (right.T / own).T

    @cached_property
    def _factor(self) -> np.ndarray:
        gram = self._matrix.gram if self._gram is None else self._gram
        factor, failed = lapack.dpotrf((gram + np.eye(len(gram))).T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise SingularError(failed - 1)
        return factor


class SubmatrixInverse:
    """The inverse of Q without a few rows and columns, from the whole's factor L.

    With E their unit vectors and Y = L⁻¹E, it is L⁻ᵀ(I − Y(Y'Y)⁻¹Y')L⁻¹.
    """

    def __init__(self, factor: np.ndarray, places: np.ndarray) -> None:
        self._factor = factor
        self._places = places
        others = np.flatnonzero(np.bincount(places, minlength=len(factor)) == 0)
        units = np.zeros((len(factor), len(others)), order="F")
        units[others, np.arange(len(others))] = 1
        self._whitened = blas.dtrsm(1.0, factor, units, lower=True, overwrite_b=True)
        self._coupling = cholesky(self._whitened.T @ self._whitened)

    def solve(self, right: np.ndarray) -> np.ndarray:
        padded = np.zeros((len(self._factor), *right.shape[1:]))
        padded[self._places] = right
        whitened = lapack.dtrtrs(self._factor, padded, lower=True)[0]
        whitened -= self._whitened @ solve_factored(self._coupling, self._whitened.T @ whitened)
        return lapack.dtrtrs(self._factor, whitened, lower=True, trans=1)[0][self._places]


Inverse = Cholesky | Woodbury


def invert(matrix: Matrix) -> Inverse:
    """The inverse of `matrix`, or `SingularError` if it has none."""
    return Woodbury(matrix) if isinstance(matrix, Factored) else Cholesky(matrix)


def invert_block(matrix: Matrix, places: np.ndarray, whole: Inverse | None = None) -> Inverse | SubmatrixInverse:
    """The inverse of the rows and columns at `places`, which are in order. `whole` is that of `matrix`."""
    if len(places) == len(matrix):
        return whole or invert(matrix)
    if isinstance(whole, Cholesky) and len(places) > _NEARLY_ALL * len(matrix) and whole.is_well_conditioned:
        return SubmatrixInverse(whole.factor, places)
    part = block(matrix, places)
    if isinstance(matrix, Factored) and isinstance(part, Factored) and 3 * len(places) > 2 * len(matrix):
        # Taking the few others out of the whole's sum, which is kept, is quicker than adding up the many.
        others = Factored(np.delete(matrix.loadings, places, axis=0), np.delete(matrix.own, places))
        return Woodbury(part, matrix.gram - others.gram)
    return invert(part)
