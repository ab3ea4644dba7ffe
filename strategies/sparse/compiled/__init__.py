"""The search's inner loops. Importing this package imports numba.

They are plain loops over arrays that Python allocates: that compiles several times faster than array expressions,
and lets reference counting be switched off. Constants are passed as `np.int64(...)`, as a bare one would have its
function compiled twice.

numba's cache watches only the file of the function that Python calls, so
after editing another one here, delete `__pycache__`.
"""

from typing import Any

from numba import njit

_OPTIONS: dict[str, Any] = {"fastmath": True, "error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
_INNER_OPTIONS: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True}
entry_point = njit(cache=True, **_OPTIONS)
inner: Any = njit(**_INNER_OPTIONS)

EMPTY = -1
"""In place of an asset: a free slot."""
NEVER = 1e30
"""In place of infinity, which fast arithmetic may not meet."""
