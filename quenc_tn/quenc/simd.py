"""A SIMD vector of eight doubles for numba kernels, with its loads, stores and arithmetic.

LLVM splits such a vector to fit any CPU. Its automatic vectoriser misses the short strides of the low qubits.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

SIMD_WIDTH = 8
_VECTOR = ir.VectorType(ir.DoubleType(), SIMD_WIDTH)


class _SimdType(types.Type):
    pass


_SIMD = _SimdType("SimdVector")
register_model(_SimdType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.Constant(ir.VectorType(ir.IntType(32), SIMD_WIDTH), order))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _SIMD(array, types.intp), build


@intrinsic
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, array, *values[:2]), align=8)

    return types.void(array, types.intp, _SIMD), build


@intrinsic
def splat(_: Any, number: Any) -> Any:
    """A vector with `number` in every slot."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), values[0], ir.IntType(32)(0))
        return _shuffled(builder, first, [0] * SIMD_WIDTH)

    return _SIMD(types.float64), build


@intrinsic(prefer_literal=True)
def signed_swap(_: Any, vector: Any, stride: Any) -> Any:
    """Turn each pair (a, b) that lies `stride` slots apart into (-b, a). `stride` must be a constant."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        step = stride.literal_value
        signs = ir.Constant(_VECTOR, [1.0 if slot & step else -1.0 for slot in range(SIMD_WIDTH)])
        return builder.fmul(
            _shuffled(builder, values[0], [slot ^ step for slot in range(SIMD_WIDTH)]), signs, flags=["fast"]
        )

    return _SIMD(_SIMD, stride), build


@intrinsic
def vector_sum(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        folded = values[0]
        for step in (4, 2, 1):
            folded = builder.fadd(folded, _shuffled(builder, folded, [slot ^ step for slot in range(SIMD_WIDTH)]))
        return builder.extract_element(folded, ir.IntType(32)(0))

    return types.float64(_SIMD), build


def _define(operation: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, first: Any, second: Any) -> Any:
        def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=["fast"])

        return _SIMD(_SIMD, _SIMD), build

    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _SIMD else None)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
