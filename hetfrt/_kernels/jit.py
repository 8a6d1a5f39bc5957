"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.options import DefaultOptions

from hetfrt._kernels.cache import cached

Function = Callable[..., Any]


def kernel(
    *, vectorized: bool = False, allocates: bool = False, inner: bool = False, inline: bool = False
) -> Callable[[Function], Function]:
    """Compile on first use, and cache the result on disk.

    ``vectorized`` lets sums be reordered and fused, so that their loops use vector instructions.
    A kernel that ``allocates`` no array does without reference counts, which otherwise take a
    third of the time on small experiments. An ``inner`` kernel is called only by other kernels:
    it compiles sooner, but Python must never call it. An ``inline`` one is also copied into
    its callers, which spares copying its groups of arguments at every call.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    if vectorized:
        options["fastmath"] = {"reassoc", "contract", "nsz", "nnan"}
    if hasattr(DefaultOptions, "_nrt"):
        options["_nrt"] = allocates
    if inner or inline:
        return numba.njit(no_cpython_wrapper=True, forceinline=inline, **options)

    return lambda function: cached(function, numba.njit(**options))
