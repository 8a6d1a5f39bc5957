"""Keep compiled kernels on disk, and never run a stale one."""

import functools
import hashlib
from collections.abc import Callable
from contextlib import suppress
from importlib import resources
from importlib.resources.abc import Traversable
from typing import Any

import llvmlite
import numba

from hetfrt._core.experiment import TIE_SHARE
from hetfrt._core.version import __version__


def _settings() -> tuple[Any, ...]:
    """Those of Numba's that change the machine code, and that its own cache ignores."""
    return tuple(getattr(numba.config, name, None) for name in ("BOUNDSCHECK", "OPT"))


_FIRST_SETTINGS = _settings()


def _sources(folder: Traversable) -> list[tuple[str, Any]]:
    entries = sorted(folder.iterdir(), key=lambda entry: entry.name)
    return [
        (entry.name, _sources(entry) if entry.is_dir() else entry.read_bytes())
        for entry in entries
        if entry.name.endswith(".py") or entry.joinpath("__init__.py").is_file()
    ]


@functools.cache
def _fingerprint() -> str:
    """Of all that is compiled in. Numba watches only a kernel's own file, not those it calls."""
    versions = __version__, numba.__version__, llvmlite.__version__
    compiled_in = versions, _FIRST_SETTINGS, TIE_SHARE, _sources(resources.files(__package__))
    return hashlib.sha256(repr(compiled_in).encode()).hexdigest()[:12]


def cached(function: Any, options: dict[str, Any]) -> Callable[..., Any]:
    """The kernel with the best cache to be had: the checked one, Numba's own, or none."""
    # Numba names its files after the function, so other sources never find these.
    function.__qualname__ += f"_{_fingerprint()}"
    dispatcher = numba.njit(**options)(function)
    # Numba raises this when neither the installation nor the home directory can be written to.
    with suppress(RuntimeError):
        try:
            from hetfrt._kernels.checked_cache import attach

            attach(dispatcher, may_save=lambda: _settings() == _FIRST_SETTINGS)
        except (ImportError, AttributeError, TypeError):
            function.__qualname__ += "_public"  # Its files have another format.
            return numba.njit(cache=True, **options)(function)
    return dispatcher
