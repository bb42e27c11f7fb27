"""SciPy's BLAS and LAPACK, callable from kernels.

numba's own `np.linalg` takes several times longer to compile, copies its arguments, and cannot fall back from
`gesdd` to `gesvd`. Routines are linked by name rather than by address, which keeps their callers cacheable.
"""

from typing import Any

import llvmlite.binding
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import get_cython_function_address, intrinsic

from quenc_tn.support.jit import paired

_PREFIXES = {types.float32: "s", types.float64: "d", types.complex64: "c", types.complex128: "z"}
_BYTES = ir.IntType(8).as_pointer()


def _routine(library: str, real_name: str, complex_name: str = "") -> Any:
    """Return `call(like, arguments)`, which runs the routine for the element type of the array `like`.

    Arrays are passed by their data. Integers, which include letters as `ord`, are passed by reference.
    """
    symbols = {}
    for element, prefix in _PREFIXES.items():
        name = prefix + (complex_name if complex_name and prefix in "cz" else real_name)
        symbols[element] = f"quenc_tn_{name}"
        address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
        llvmlite.binding.add_symbol(symbols[element], address)

    @intrinsic
    def call(_: Any, like: Any, arguments: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pointers = []
            for kind, value in zip(signature.args[1], cgutils.unpack_tuple(builder, values[1]), strict=True):
                if isinstance(kind, types.Array):
                    pointer = context.make_array(kind)(context, builder, value).data
                else:
                    pointer = cgutils.alloca_once_value(builder, context.cast(builder, value, kind, types.int32))
                pointers.append(builder.bitcast(pointer, _BYTES))
            shape = ir.FunctionType(ir.VoidType(), [_BYTES] * len(pointers))
            function = cgutils.get_or_insert_function(builder.module, shape, symbols[like.dtype])
            builder.call(builder.bitcast(function, shape.as_pointer()), pointers)
            return context.get_dummy_value()

        return types.void(like, arguments), generate

    return call


gemm = _routine("blas", "gemm")
syrk = _routine("blas", "syrk", "herk")
trsm = _routine("blas", "trsm")
pstrf = _routine("lapack", "pstrf")
geqrf = _routine("lapack", "geqrf")
orgqr = _routine("lapack", "orgqr", "ungqr")
gesdd = _routine("lapack", "gesdd")
gesvd = _routine("lapack", "gesvd")
syevd = _routine("lapack", "syevd", "heevd")


@intrinsic
def is_complex(_: Any, array: Any) -> Any:
    answer = isinstance(array.dtype, types.Complex)
    return types.boolean(array), lambda context, *_: context.get_constant(types.boolean, answer)


@intrinsic
def _as_element(_: Any, value: Any, array: Any) -> Any:
    """Convert a number to the element type of `array`, dropping the imaginary part if that is real."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind, number = signature.args[0], values[0]
        if isinstance(kind, types.Complex) and not isinstance(array.dtype, types.Complex):
            kind, number = kind.underlying_float, context.make_complex(builder, kind, number).real
        return context.cast(builder, number, kind, array.dtype)

    return array.dtype(value, array), generate


def as_element(value: Any, array: Any) -> Any:
    return array.dtype.type(value if array.dtype.kind == "c" else value.real)


paired(as_element, lambda: _as_element)


@intrinsic
def real_zero(_: Any, array: Any) -> Any:
    """Zero in the real type that goes with the elements of `array`."""
    kind = getattr(array.dtype, "underlying_float", array.dtype)
    return kind(array), lambda context, *_: context.get_constant(kind, 0)
