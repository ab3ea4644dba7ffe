"""The number of BLAS threads to decide with.

NumPy and SciPy each bring a pool of threads. On middling matrices they fight, and one thread is quicker.
"""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

# The systems solved are no larger than the assets, nor than the returns.
_LARGE_SYSTEM = 1500
_LIMITED = threading.Lock()


def blas_threads(bars: int, assets: int) -> AbstractContextManager[object]:
    """The context in which to decide on so many returns of so many assets. It costs nothing inside another."""
    return one_blas_thread() if decides_on_one_thread(bars, assets) else nullcontext()


def decides_on_one_thread(bars: int, assets: int) -> bool:
    # A rule that sees no returns solves nothing that is worth the switch.
    return 0 < min(bars, assets) < _LARGE_SYSTEM


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """A context in which BLAS has one thread. It does nothing while another is open, on this thread or any other.

    The setting belongs to the whole process. A second backtest would take the one thread for the usual number, and
    put that back for good if it ended last.
    """
    if not _LIMITED.acquire(blocking=False):
        yield
        return
    try:
        with _blas().limit(limits=1):
            yield
    finally:
        _LIMITED.release()


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
