"""How kernels are compiled."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba
from numba.core.options import DefaultOptions
from numba.core.runtime import rtsys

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

    def compile_lazily(function: Function) -> Function:
        try:
            return _with_light_cache(numba.njit(cache=True, **options)(function))
        except RuntimeError:
            # Neither the installation nor the home directory can be written to.
            return numba.njit(**options)(function)

    return compile_lazily


def _with_light_cache(dispatcher: Any) -> Function:
    """Load from the cache without first importing all that Numba needs in order to compile.

    That import is a fifth of a short script's time, and our kernels need only Numba's memory
    runtime. Where Numba's internals differ from those known here, it loads in its usual way.
    """
    cache: Any = getattr(dispatcher, "_cache", None)
    if not hasattr(cache, "_load_overload"):
        return dispatcher
    usual = cache.load_overload

    def load(signature: Any, context: Any) -> Any:
        with suppress(Exception):
            rtsys.initialize(context)
            return cache._load_overload(signature, context)
        return usual(signature, context)

    cache.load_overload = load
    return dispatcher
