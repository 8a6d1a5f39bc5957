"""Compiled loops. Only this package knows Numba.

Kernels release the GIL and call no BLAS, so joblib's threads have the cores to themselves.
Each draw is computed alone, so no result depends on how the draws are split into blocks.
"""

import importlib.util
from typing import Any


def __getattr__(name: str) -> Any:
    """Import a module of kernels, and with it Numba, on first use."""
    if importlib.util.find_spec(f"{__name__}.{name}") is None:
        raise AttributeError(name)
    return importlib.import_module(f"{__name__}.{name}")
