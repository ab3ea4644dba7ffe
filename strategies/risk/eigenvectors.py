"""The strongest eigenvectors of a symmetric matrix, found without holding Python's interpreter lock.

They are half of a risk model's work, and the coming dates' models are fitted on other threads. `scipy.linalg.eigh`
holds the lock, so that only one thread gets on. NumPy's does not, but finds all the vectors, in twice the time.
So this calls SciPy's LAPACK through ctypes, which lets go of the lock.

The steps are those of `eigh`, but for one: all the eigenvalues are found sooner than fifty are by bisection.
"""

import ctypes
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np
from scipy import linalg
from scipy.linalg import cython_lapack

_WORTH_A_THREAD = 100
"""A matrix with fewer rows than this takes under a millisecond."""
_WORK_SPACE = 16
"""The numbers of work space that LAPACK gets for each row, which is also how many columns it takes at once."""


def strongest_eigenvectors(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The `count` largest eigenvalues, rising, and their vectors as columns."""
    size = len(matrix)
    count = int(min(count, size))
    if size >= _WORTH_A_THREAD and _takes_c_integers() and np.isfinite(matrix).all():
        with suppress(linalg.LinAlgError):  # SciPy then tries, and raises if it too fails.
            return _by_lapack(matrix, count)
    return linalg.eigh(matrix, subset_by_index=[size - count, size - 1])


def _by_lapack(matrix: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    size = len(matrix)
    work = np.empty(_WORK_SPACE * size)

    # Reflections make the matrix tridiagonal. They are kept in its lower triangle.
    reflections = np.array(matrix, dtype=float, order="F")
    diagonal, beside, scales = np.empty((3, size))
    _call("dsytrd", b"L", size, reflections, size, diagonal, beside, scales, work, len(work))

    values = diagonal.copy()
    _call("dsterf", size, values, beside.copy())
    values = values[-count:]

    # Inverse iteration gives the vectors of the tridiagonal matrix, taken as one block.
    vectors = np.empty((size, count), order="F")
    blocks = np.ones(size, dtype=np.intc)
    block_ends = np.full(size, size, dtype=np.intc)
    pivots, failures = np.empty((2, size), dtype=np.intc)
    _call("dstein", size, diagonal, beside, count, values, blocks, block_ends, vectors, size, work, pivots, failures)

    _call("dormtr", b"L", b"L", b"N", size, count, reflections, size, scales, vectors, size, work, len(work))
    if not np.isfinite(vectors).all():
        raise linalg.LinAlgError("inverse iteration overflowed")
    return values, vectors


def _call(routine: str, *arguments: np.ndarray | int | bytes) -> None:
    """Call a LAPACK routine with all of its arguments but the last, `info`. It takes each by address."""
    info = np.zeros((), dtype=np.intc)
    arrays = [np.array(each, dtype=np.intc) if isinstance(each, int) else np.asarray(each) for each in arguments]
    _routine(routine)(*(array.ctypes.data for array in (*arrays, info)))
    if info:
        raise linalg.LinAlgError(f"LAPACK's {routine} failed with code {info}")


@cache
def _routine(name: str) -> Callable[..., None]:
    """SciPy's published entry to a routine."""
    pointer_in = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    signature = _signature(name)
    prototype = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * signature.count(b"*"))
    return prototype(pointer_in(cython_lapack.__pyx_capi__[name], signature))


@cache
def _signature(name: str) -> bytes:
    """A routine's declaration in C, such as `void (int *, double *)`."""
    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    return name_of(cython_lapack.__pyx_capi__[name])


def _takes_c_integers() -> bool:
    """Whether this build's integers are C's `int`."""
    return _signature("dsterf").startswith(b"void (int *,")
