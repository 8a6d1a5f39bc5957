"""How kernels are compiled."""

from collections.abc import Callable
from typing import Any

import numba

from hetfrt._kernels.cache import cached

Function = Callable[..., Any]


def _known(private: dict[str, bool]) -> dict[str, bool]:
    """Those of these undocumented options that this Numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in private.items() if hasattr(CPUTargetOptions, name)}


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
    is_inner = inner or inline
    private = {"_nrt": allocates, "no_cfunc_wrapper": True}
    if is_inner:
        private |= {"no_cpython_wrapper": True, "forceinline": inline}
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", **_known(private)}
    if vectorized:
        options["fastmath"] = {"reassoc", "contract", "nsz", "nnan"}
    if is_inner:
        return numba.njit(**options)
    return lambda function: cached(function, options)
