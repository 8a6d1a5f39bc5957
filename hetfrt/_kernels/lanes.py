"""Eight doubles as one value in a kernel, for loops that Numba does not vectorize by itself.

LLVM splits the vectors to suit the processor, so nothing here depends on its make. Each lane is
computed alone, by plain additions and multiplications.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

#: Eight doubles are one line of the cache.
LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("hetfrt_lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def aligned(*shape: int) -> np.ndarray:
    """Zeros with a last axis of ``LANES``, whose rows do not straddle lines of the cache."""
    size = math.prod(shape) * LANES
    room = np.zeros(size + LANES)
    start = -room.ctypes.data % (LANES * room.itemsize) // room.itemsize
    return room[start : start + size].reshape(*shape, LANES)


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(builder.bitcast(array.data, _VECTOR.as_pointer()), [arguments[1]])


@intrinsic
def load(typing: Any, rows: Any, place: Any) -> Any:
    """A row of an array that ``aligned`` made."""
    return _LANES(rows, types.int64), lambda *call: call[1].load(_row(*call), align=8)


@intrinsic
def store(typing: Any, rows: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(rows, types.int64, _LANES), generate


@intrinsic
def add(typing: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, both: builder.fadd(*both)


@intrinsic
def multiply(typing: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, both: builder.fmul(*both)
