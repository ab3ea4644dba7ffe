"""The search's inner loops. Importing this package imports numba.

They are plain loops over arrays that Python allocates: that compiles several times faster than array expressions,
and lets reference counting be switched off. Constants are passed as `np.int64(...)`, as a bare one would have its
function compiled twice.
"""

import warnings
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba import njit

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
inner: Any = njit(**_INNER_OPTIONS)

EMPTY = -1
"""In place of an asset: a free slot."""
NEVER = 1e30
"""In place of infinity, which fast arithmetic may not meet."""


def entry_point(function: Callable[..., Any]) -> Any:
    """Compile a function that Python calls, and keep the result for later runs."""
    # numba watches only the function's own file, but names the cache after it. So the name covers all that it uses.
    here = Path(__file__).parent
    sources = sorted([*here.glob("*.py"), *here.parent.glob("model.py")])
    function.__qualname__ += f"_{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}"
    try:
        return njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # Neither the install folder nor the user's cache folder can be written.
        warnings.warn(
            "the search for assets is compiled afresh in every run: set NUMBA_CACHE_DIR to a folder you can write to",
            stacklevel=2,
        )
        return njit(nogil=True, **_OPTIONS)(function)
