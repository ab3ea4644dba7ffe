"""The number of BLAS threads to decide with.

NumPy and SciPy each bring a pool of threads. On middling matrices they fight, and one thread is quicker.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache

from threadpoolctl import ThreadpoolController

# The systems solved are no larger than the assets, nor than the returns.
_LARGE_SYSTEM = 1500
_HELD = ContextVar("one_blas_thread", default=False)


def blas_threads(bars: int, assets: int) -> AbstractContextManager[object]:
    """The context in which to decide on so many returns of so many assets. It costs nothing inside another."""
    # A rule that sees no returns solves nothing that is worth the switch.
    if _HELD.get() or not 0 < min(bars, assets) < _LARGE_SYSTEM:
        return nullcontext()
    return _one_thread()


@contextmanager
def _one_thread() -> Iterator[None]:
    token = _HELD.set(True)
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _HELD.reset(token)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
