"""NumPy and SciPy each bring a pool of BLAS threads. On middling matrices they fight, and one thread is quicker."""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

from threadpoolctl import ThreadpoolController

# The systems solved are no larger than the assets, nor than the returns.
_LARGE_SYSTEM = 1500


def blas_threads(bars: int, assets: int) -> AbstractContextManager[object]:
    """The context in which to decide on so many returns of so many assets. It costs little inside another."""
    # A rule that sees no returns solves nothing that is worth the switch.
    if not 0 < min(bars, assets) < _LARGE_SYSTEM or all(pool.num_threads == 1 for pool in _blas().lib_controllers):
        return nullcontext()
    return _blas().limit(limits=1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")
