"""The strongest eigenvectors of a symmetric matrix, found without holding Python's interpreter lock.

They are half of a risk model's work, and the coming dates' models are fitted on other threads. `scipy.linalg.eigh`
holds the lock, so that only one thread gets on. NumPy's does not, but finds all the vectors, in half as long again.
So this calls the LAPACK routine behind SciPy's, `dsyevr`, through ctypes, which lets go of the lock.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import linalg
from scipy.linalg import cython_lapack

_ARGUMENTS = 21
_WORTH_A_THREAD = 100
"""A matrix with fewer rows than this takes under a millisecond."""


def strongest_eigenvectors(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues, rising, and their vectors as columns, just as `scipy.linalg.eigh` gives them."""
    size = len(matrix)
    count = min(count, size)
    dsyevr = _dsyevr()
    if dsyevr is None or size < _WORTH_A_THREAD or not np.isfinite(matrix).all():
        return linalg.eigh(matrix, subset_by_index=[size - count, size - 1])

    def integers(*values: int) -> np.ndarray:
        return np.array(values, dtype=np.intc)

    real_space, integer_space, _ = linalg.lapack.dsyevr_lwork(size, lower=1)
    values = np.empty(size)
    vectors = np.empty((size, count), order="F")
    failure = integers(0)
    # LAPACK's own names, in its order. It takes each by address.
    arguments = {
        "jobz": np.array(b"V"),
        "range": np.array(b"I"),
        "uplo": np.array(b"L"),
        "n": integers(size),
        "a": np.array(matrix, dtype=float, order="F"),
        "lda": integers(size),
        "vl": np.zeros(1),
        "vu": np.ones(1),
        "il": integers(size - count + 1),
        "iu": integers(size),
        "abstol": np.zeros(1),
        "m": integers(0),
        "w": values,
        "z": vectors,
        "ldz": integers(size),
        "isuppz": np.empty(2 * size, dtype=np.intc),
        "work": np.empty(int(real_space)),
        "lwork": integers(int(real_space)),
        "iwork": np.empty(integer_space, dtype=np.intc),
        "liwork": integers(integer_space),
        "info": failure,
    }
    dsyevr(*(array.ctypes.data for array in arguments.values()))
    if failure[0]:
        raise linalg.LinAlgError(f"the eigenvectors could not be found (LAPACK's code {failure[0]})")
    return values[:count], vectors


@cache
def _dsyevr() -> Callable[..., None] | None:
    """SciPy's published entry to the routine; None in a build whose integers are not C's `int`."""
    capsule = cython_lapack.__pyx_capi__["dsyevr"]
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = name_of(capsule)
    if not signature.startswith(b"void (char *, char *, char *, int *,"):
        return None
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * _ARGUMENTS)(pointer_in(capsule, signature))
