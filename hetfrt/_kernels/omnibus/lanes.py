"""Eight doubles as one value in a kernel, for loops that Numba does not vectorize by itself.

``load`` and ``store`` take a row of an array that ``aligned`` made, counting through all its
leading axes. ``add`` and ``multiply`` compute each lane alone, so both forms give the same bits.
"""

import math
from contextlib import suppress
from types import ModuleType

import numba
import numpy as np

from hetfrt._kernels.arguments import LANES


def _operations() -> ModuleType:
    """Vector instructions, unless they cannot be had or bounds must be checked."""
    if not getattr(numba.config, "BOUNDSCHECK", None):
        with suppress(ImportError, AttributeError, TypeError):
            from hetfrt._kernels.omnibus import vector_lanes

            return vector_lanes
    from hetfrt._kernels.omnibus import plain_lanes

    return plain_lanes


_CHOSEN = _operations()
load, store, add, multiply = _CHOSEN.load, _CHOSEN.store, _CHOSEN.add, _CHOSEN.multiply


def aligned(*shape: int) -> np.ndarray:
    """Zeros with a last axis of ``LANES``, whose rows do not straddle lines of the cache."""
    size = math.prod(shape) * LANES
    room = np.zeros(size + LANES)
    start = -room.ctypes.data % (LANES * room.itemsize) // room.itemsize
    return room[start : start + size].reshape(*shape, LANES)
