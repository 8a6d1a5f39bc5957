"""The operations of ``lanes.py`` as vector instructions, written in LLVM's own terms.

LLVM splits the vectors to suit the processor, so nothing here depends on its make. Importing this
module fails if Numba or llvmlite lacks something that it needs.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core.base import BaseContext
from numba.extending import intrinsic, models, register_model

from hetfrt._kernels.arguments import LANES

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
# Looked up now, since their absence would otherwise show only when a kernel is compiled.
_POINTER, _BITCAST = _VECTOR.as_pointer(), ir.IRBuilder.bitcast
_MAKE_ARRAY, _NOTHING = BaseContext.make_array, BaseContext.get_dummy_value


class _Lanes(types.Type):
    def __init__(self) -> None:
        super().__init__("hetfrt_lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_LANES = _Lanes()


def _row(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = _MAKE_ARRAY(context, signature.args[0])(context, builder, arguments[0])
    return builder.gep(_BITCAST(builder, array.data, _POINTER), [arguments[1]])


@intrinsic
def load(typing: Any, rows: Any, place: Any) -> Any:
    return _LANES(rows, types.int64), lambda *call: call[1].load(_row(*call), align=8)


@intrinsic
def store(typing: Any, rows: Any, place: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _row(context, builder, signature, arguments), align=8)
        return _NOTHING(context)

    return types.void(rows, types.int64, _LANES), generate


@intrinsic
def add(typing: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, both: builder.fadd(*both)


@intrinsic
def multiply(typing: Any, left: Any, right: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, both: builder.fmul(*both)
