"""A cache that survives damage, and loads sooner than Numba's own.

It stands on private parts of Numba. If one is gone, importing this module or calling ``attach``
fails, and ``cache.py`` takes the public way.
"""

import hashlib
import pickle
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps


class _CheckedFiles:
    """Numba's index and data files, with a checksum of each kernel and of the key it belongs to.

    Damaged machine code can still unpickle. And the index is written before the data, so after a
    failed write or a race it can point at sound code for another signature or processor.
    """

    def __init__(self, files: Any) -> None:
        self._load, self._save, self.flush = files.load, files.save, files.flush

    def save(self, key: Any, compiled: Any) -> None:
        content = dumps((key, compiled))
        self._save(key, (content, hashlib.sha256(content).digest()))

    def load(self, key: Any) -> Any:
        if (stored := self._load(key)) is None:
            return None
        content, checksum = stored
        if hashlib.sha256(content).digest() != checksum:
            return None
        own_key, compiled = pickle.loads(content)
        return compiled if own_key == key else None


class _Cache(FunctionCache):
    """A failure to load is a miss, and a failure to save costs only time."""

    _cache_file: Any

    def __init__(self, function: Callable[..., Any], may_save: Callable[[], bool]) -> None:
        super().__init__(function)
        self._cache_file, self._may_save = _CheckedFiles(self._cache_file), may_save
        # Looked up now, since later their absence would pass for a miss.
        self._start_runtime, self._load = rtsys.initialize, self._load_overload
        self._save = super().save_overload

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba's own loader first imports all that it needs to compile, which is a fifth of a
        # short script's time. Our kernels need only its memory runtime.
        try:
            self._start_runtime(context)
            return self._load(signature, context)
        except Exception:
            with suppress(OSError):
                self._cache_file.flush()  # Saving would read the damaged index again.
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if self._may_save():
            with suppress(Exception):  # Unpickling a damaged index can raise anything.
                self._save(signature, result)


def attach(dispatcher: Any, may_save: Callable[[], bool]) -> None:
    if not hasattr(dispatcher, "_cache"):
        raise AttributeError("Numba's dispatcher keeps its cache elsewhere.")
    dispatcher._cache = _Cache(dispatcher.py_func, may_save)
