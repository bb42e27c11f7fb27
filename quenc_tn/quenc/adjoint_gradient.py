"""Kernels that run a layered ansatz on a state vector, and find its gradient by the adjoint method.

A row is RY or RZ on every qubit, then one permutation of the amplitudes that applies all its CNOTs. A complex state is
stored as its real half followed by its imaginary half, each padded to at least `SIMD_WIDTH` entries. `dual` is the
cost's gradient with respect to the state, which is carried backwards through the circuit with it.
"""

import numpy as np

from quenc_tn.quenc import adjoint_numpy
from quenc_tn.quenc.simd import SIMD_WIDTH, load, signed_swap, splat, store, vector_sum
from quenc_tn.support.jit import kernel, leaf, once_built, subkernel
from quenc_tn.support.types import Array

_SIMD_QUBITS = 3
_CACHE_BLOCK = 1024
"""Qubits with a stride below this are all rotated on one block of amplitudes at a time, while it is in L1 cache."""


@subkernel
def _rotate_qubit(state: Array, start: int, stop: int, stride: int, cos: float, sin: float) -> None:
    c, s = splat(cos), splat(sin)
    for half in range(0, (stop - start) // 2, SIMD_WIDTH):
        low = start + half + (half & -stride)
        a, b = load(state, low), load(state, low + stride)
        store(state, low, c * a - s * b)
        store(state, low + stride, s * a + c * b)


@leaf(adjoint_numpy.rotate)
def _rotate(state: Array, cos: Array, sin: Array) -> None:
    block = min(_CACHE_BLOCK, len(state))
    c0, c1, c2, s0, s1, s2 = splat(cos[0]), splat(cos[1]), splat(cos[2]), splat(sin[0]), splat(sin[1]), splat(sin[2])
    for start in range(0, len(state), block):
        for index in range(start, start + block, SIMD_WIDTH):
            a = load(state, index)
            a = c0 * a + s0 * signed_swap(a, 1)
            a = c1 * a + s1 * signed_swap(a, 2)
            store(state, index, c2 * a + s2 * signed_swap(a, 4))
        for qubit in range(_SIMD_QUBITS, len(cos)):
            if 1 << qubit < block:
                _rotate_qubit(state, start, start + block, 1 << qubit, cos[qubit], sin[qubit])
    for qubit in range(_SIMD_QUBITS, len(cos)):
        if 1 << qubit >= block:
            _rotate_qubit(state, 0, len(state), 1 << qubit, cos[qubit], sin[qubit])


@subkernel
def _unrotate_qubit(state: Array, dual: Array, start: int, stop: int, stride: int, cos: float, sin: float) -> float:
    c, s, slope = splat(cos), splat(sin), splat(0.0)
    for half in range(0, (stop - start) // 2, SIMD_WIDTH):
        low = start + half + (half & -stride)
        a, b, u, v = load(state, low), load(state, low + stride), load(dual, low), load(dual, low + stride)
        slope = slope + v * a - u * b
        store(state, low, c * a + s * b)
        store(state, low + stride, c * b - s * a)
        store(dual, low, c * u + s * v)
        store(dual, low + stride, c * v - s * u)
    return vector_sum(slope) / 2


@leaf(adjoint_numpy.unrotate)
def _unrotate(state: Array, dual: Array, cos: Array, sin: Array, gradient: Array) -> None:
    """Undo a row of RY on both vectors, and fill in `gradient`. They commute, so the order does not matter."""
    block = min(_CACHE_BLOCK, len(state))
    c0, c1, c2, s0, s1, s2 = splat(cos[0]), splat(cos[1]), splat(cos[2]), splat(sin[0]), splat(sin[1]), splat(sin[2])
    slope0 = slope1 = slope2 = splat(0.0)
    for start in range(0, len(state), block):
        for index in range(start, start + block, SIMD_WIDTH):
            a, u = load(state, index), load(dual, index)
            b = signed_swap(a, 1)
            slope0, a, u = slope0 + u * b, c0 * a - s0 * b, c0 * u - s0 * signed_swap(u, 1)
            b = signed_swap(a, 2)
            slope1, a, u = slope1 + u * b, c1 * a - s1 * b, c1 * u - s1 * signed_swap(u, 2)
            b = signed_swap(a, 4)
            slope2 = slope2 + u * b
            store(state, index, c2 * a - s2 * b)
            store(dual, index, c2 * u - s2 * signed_swap(u, 4))
        for qubit in range(_SIMD_QUBITS, len(cos)):
            if 1 << qubit < block:
                gradient[qubit] += _unrotate_qubit(
                    state, dual, start, start + block, 1 << qubit, cos[qubit], sin[qubit]
                )
    gradient[0], gradient[1], gradient[2] = vector_sum(slope0) / 2, vector_sum(slope1) / 2, vector_sum(slope2) / 2
    for qubit in range(_SIMD_QUBITS, len(cos)):
        if 1 << qubit >= block:
            gradient[qubit] += _unrotate_qubit(state, dual, 0, len(state), 1 << qubit, cos[qubit], sin[qubit])


@leaf(adjoint_numpy.phase)
def _phase(state: Array, cos: Array, sin: Array, sign: float, scratch: Array) -> None:
    """Apply RZ to every qubit, or its inverse if `sign` is -1. The diagonal is built in `scratch`, qubit by qubit."""
    size = len(state) // 2
    scratch[0], scratch[size] = 1, 0
    for qubit in range(len(cos)):
        c, s, stride = cos[qubit], sign * sin[qubit], 1 << qubit
        for index in range(stride):
            re, im = scratch[index], scratch[size + index]
            scratch[index], scratch[size + index] = c * re + s * im, c * im - s * re
            scratch[stride + index], scratch[size + stride + index] = c * re - s * im, c * im + s * re
    for index in range(size):
        re, im, c, s = state[index], state[size + index], scratch[index], scratch[size + index]
        state[index], state[size + index] = c * re - s * im, c * im + s * re


@leaf(adjoint_numpy.phase_gradient)
def _phase_gradient(state: Array, dual: Array, gradient: Array, scratch: Array) -> None:
    size = len(state) // 2
    for index in range(size):
        scratch[index] = (dual[index] * state[size + index] - dual[size + index] * state[index]) / 2
    for qubit in range(len(gradient) - 1, -1, -1):
        for index in range(1 << qubit):
            gradient[qubit] += scratch[index] - scratch[index + (1 << qubit)]
            scratch[index] += scratch[index + (1 << qubit)]


@leaf(lambda state, sources, result: state.take(sources, out=result, mode="wrap"))
def _permute(state: Array, sources: Array, result: Array) -> None:
    for index in range(len(state)):
        result[index] = state[sources[index]]


@kernel(once_built("training"))
def forward(state: Array, spare: Array, cos: Array, sin: Array, is_rz: Array, sources: Array) -> Array:
    """Apply all rows, cycling through `is_rz` and `sources`. Overwrites both buffers, and returns one of them."""
    for row in range(len(cos)):
        if is_rz[row % len(is_rz)]:
            _phase(state, cos[row], sin[row], 1.0, spare)
        else:
            _rotate(state, cos[row], sin[row])
        _permute(state, sources[row % len(is_rz)], spare)
        state, spare = spare, state
    return state


@kernel(once_built("training"))
def backward(
    state: Array, dual: Array, spare: Array, other: Array, cos: Array, sin: Array, is_rz: Array, targets: Array
) -> Array:
    """The cost's gradient with respect to the angles, from the final `state` and `dual`. Overwrites all buffers."""
    gradient = np.zeros(cos.shape)
    for row in range(len(cos) - 1, -1, -1):
        _permute(state, targets[row % len(is_rz)], spare)
        _permute(dual, targets[row % len(is_rz)], other)
        state, spare, dual, other = spare, state, other, dual
        if is_rz[row % len(is_rz)]:
            _phase_gradient(state, dual, gradient[row], spare)
            _phase(state, cos[row], sin[row], -1.0, spare)
            _phase(dual, cos[row], sin[row], -1.0, spare)
        else:
            _unrotate(state, dual, cos[row], sin[row], gradient[row])
    return gradient
