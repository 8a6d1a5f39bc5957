"""Keep compiled kernels on disk, and never run a stale or damaged one."""

import functools
import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from typing import Any

from numba.core import caching, serialize
from numba.core.runtime import rtsys

from hetfrt._core.experiment import TIE_SHARE
from hetfrt._core.version import __version__


@functools.cache
def _fingerprint() -> str:
    """Of all that is compiled in. Numba watches only a kernel's own file, not those it calls."""
    files = sorted(resources.files(__package__).iterdir(), key=lambda file: file.name)
    sources = [file.read_bytes() for file in files if file.name.endswith(".py")]
    return hashlib.sha256(repr((__version__, TIE_SHARE, sources)).encode()).hexdigest()[:12]


class _Checksummed(caching.CompileResultCacheImpl):
    """Damaged machine code can still unpickle, and would crash or miscount."""

    def reduce(self, result: Any) -> Any:
        content = serialize.dumps(super().reduce(result))
        return content, hashlib.sha256(content).digest()

    def rebuild(self, context: Any, stored: Any) -> Any:
        content, checksum = stored
        if hashlib.sha256(content).digest() != checksum:
            raise ValueError("The cached kernel is damaged.")
        return super().rebuild(context, pickle.loads(content))


class _Cache(caching.FunctionCache):
    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Any failure is a miss.

        Numba's own loader first imports all that it needs to compile, which is a fifth of a short
        script's time. Our kernels need only its memory runtime.
        """
        try:
            rtsys.initialize(context)
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()  # Saving would read the damaged index again.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError, EOFError, pickle.UnpicklingError):
            super().save_overload(signature, result)


def cached(function: Any, compile_lazily: Callable[..., Any]) -> Any:
    # Numba names its files after the function, so other sources never find these.
    function.__qualname__ += f"_{_fingerprint()}"
    dispatcher = compile_lazily(function)
    # Numba raises this when neither the installation nor the home directory can be written to.
    with suppress(RuntimeError):
        dispatcher._cache = _Cache(function)
    return dispatcher
