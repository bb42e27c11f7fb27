"""Eight doubles as one value inside a kernel.

LLVM splits such a vector to fit any CPU. Left to itself, it does not vectorise the short strides of the low qubits.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    pass


_LANES = _Lanes("Lanes")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), LANES), order))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _LANES(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.intp, _LANES), build


@intrinsic
def splat(_: Any, number: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), values[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * LANES)

    return _LANES(types.float64), build


@intrinsic(prefer_literal=True)
def turned(_: Any, vector: Any, stride: Any) -> Any:
    """Each pair (a, b) that lies `stride` lanes apart becomes (-b, a). `stride` is a constant."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        step = stride.literal_value
        signs = ir.Constant(_VECTOR, [1.0 if lane & step else -1.0 for lane in range(LANES)])
        return builder.fmul(
            _shuffled(builder, values[0], [lane ^ step for lane in range(LANES)]), signs, flags=["fast"]
        )

    return _LANES(_LANES, stride), build


@intrinsic
def total(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        folded = values[0]
        for step in (4, 2, 1):
            folded = builder.fadd(folded, _shuffled(builder, folded, [lane ^ step for lane in range(LANES)]))
        return builder.extract_element(folded, ir.IntType(32)(0))

    return types.float64(_LANES), build


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["fast"])

        return _LANES(_LANES, _LANES), build

    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
