"""NumPy versions of the inner loops of `adjoint_gradient`, used until those are compiled.

A row of rotations is applied as one small matrix on each block of a few qubits.
"""

import functools

import numpy as np

from quenc_tn.support.types import Array

_BLOCK_QUBITS = 5


@functools.cache
def _tables(count: int) -> tuple[Array, Array]:
    """For each qubit of a block: where each matrix entry's factor lies in (cos, -sin, sin), and RY's generator."""
    indices, qubits = np.arange(2**count), np.arange(count)[:, None, None]
    signs = (indices[:, None] >> qubits & 1) - (indices >> qubits & 1)
    generators = signs * ((indices[:, None] ^ indices) == 1 << qubits) / 2
    return np.choose(signs + 1, [1, 0, 2]) * count + qubits, generators.reshape(count, -1)


def _block(cos: Array, sin: Array) -> Array:
    return np.concatenate([cos, -sin, sin]).take(_tables(len(cos))[0]).prod(axis=0)


def _by_block(state: Array, start: int, size: int) -> Array:
    """A view with the block's qubits as its last axis but one."""
    return state.reshape(-1, size, 2**start) if start else state.reshape(-1, size).T[None]


def rotate(state: Array, cos: Array, sin: Array) -> None:
    for start in range(0, len(cos), _BLOCK_QUBITS):
        matrix = _block(cos[start : start + _BLOCK_QUBITS], sin[start : start + _BLOCK_QUBITS])
        view = _by_block(state, start, len(matrix))
        view[:] = matrix @ view


def unrotate(state: Array, dual: Array, cos: Array, sin: Array, gradient: Array) -> None:
    for start in range(0, len(cos), _BLOCK_QUBITS):
        own = slice(start, start + _BLOCK_QUBITS)
        inverse = _block(cos[own], sin[own]).T
        ket, bra = _by_block(state, start, len(inverse)), _by_block(dual, start, len(inverse))
        gradient[own] = _tables(len(cos[own]))[1] @ (bra @ ket.mT).sum(axis=0).ravel()
        ket[:], bra[:] = inverse @ ket, inverse @ bra


def phase(state: Array, cos: Array, sin: Array, sign: float, scratch: Array) -> None:
    factors = np.ones(1)
    for factor in cos + 1j * sign * sin:
        factors = np.concatenate([factors * factor.conjugate(), factors * factor])
    real, imaginary = state.reshape(2, -1)
    rotated = factors * (real + 1j * imaginary)
    real[:], imaginary[:] = rotated.real, rotated.imag


def phase_gradient(state: Array, dual: Array, gradient: Array, scratch: Array) -> None:
    (real, imaginary), (dual_real, dual_imaginary) = state.reshape(2, -1), dual.reshape(2, -1)
    slopes = (dual_real * imaginary - dual_imaginary * real) / 2
    for qubit in reversed(range(len(gradient))):
        zeros, ones = slopes.reshape(2, -1)
        gradient[qubit] += zeros.sum() - ones.sum()
        slopes = zeros + ones
