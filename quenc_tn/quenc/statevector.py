"""Simulates QuEnc's ansatzes on a state vector. The cost needs every amplitude, so an MPS would gain nothing."""

import functools
from typing import NamedTuple

import numpy as np

from quenc_tn.quenc import adjoint_gradient
from quenc_tn.quenc.simd import SIMD_WIDTH
from quenc_tn.support.types import Array


def _rows(ansatz: str, num_qubits: int) -> list[tuple[bool, range]]:
    """The rows of gates that the ansatz repeats: whether each has RZ and not RY, and the controls of its CNOTs."""
    ladder = range(num_qubits - 1)
    if ansatz == "simultaneous":
        return [(False, ladder[::2]), (True, ladder[1::2])]
    return [(False, ladder)] if ansatz == "sequential" else [(False, ladder), (False, ladder[::-1])]


class Layout(NamedTuple):
    """An ansatz as arrays for the kernels.

    `sources` and `targets` give each row's CNOTs as a permutation and its inverse. `initial` is the padded initial
    state, and `register` is the number of values of the register.
    """

    is_rz: Array
    sources: Array
    targets: Array
    initial: Array
    register: int


class DenseAnsatz:
    """An ansatz on states of shape (parts, 2 ** num_qubits): the real part, and the imaginary one if there is RZ."""

    def __init__(self, ansatz: str, num_qubits: int, initial: Array) -> None:
        self._num_qubits, self._initial = num_qubits, initial
        rows = _rows(ansatz, num_qubits)
        self._is_rz = np.array([is_rz for is_rz, _ in rows])
        self._shape = (1 + int(self._is_rz.any()), max(2**num_qubits, SIMD_WIDTH))
        indices = np.arange(np.prod(self._shape), dtype=np.uint32)
        self._targets = np.tile(indices, (len(rows), 1))
        self._sources = np.empty_like(self._targets)
        for target, source, (_, controls) in zip(self._targets, self._sources, rows, strict=True):
            for control in controls:
                target ^= (target & (1 << control)) << 1
            source[target] = indices

    @functools.cached_property
    def layout(self) -> Layout:
        initial = np.pad(self._initial, (0, self._sources.shape[1] - len(self._initial)))
        return Layout(self._is_rz, self._sources, self._targets, initial, 2 ** (self._num_qubits - 1))

    def state(self, angles: Array) -> Array:
        (state, spare), (cos, sin) = self.buffers(2), self._cos_sin(angles)
        self._view(state)[0] = self._initial
        return self._view(adjoint_gradient.forward(state, spare, cos, sin, self._is_rz, self._sources))

    def gradient(self, angles: Array, state: Array, slope: Array) -> Array:
        """The cost's gradient with respect to the angles, given `slope`, its gradient with respect to `state`."""
        (final, dual, spare, other), (cos, sin) = self.buffers(4), self._cos_sin(angles)
        self._view(final)[:], self._view(dual)[:] = state, slope
        gradient = adjoint_gradient.backward(final, dual, spare, other, cos, sin, self._is_rz, self._targets)
        return gradient[:, : self._num_qubits].ravel()

    def _cos_sin(self, angles: Array) -> tuple[Array, Array]:
        halves = np.zeros((len(angles) // self._num_qubits, self._shape[1].bit_length() - 1))
        halves[:, : self._num_qubits] = angles.reshape(-1, self._num_qubits) / 2
        return np.cos(halves), np.sin(halves)

    def buffers(self, count: int) -> tuple[Array, ...]:
        """Zeroed state buffers, aligned to cache lines and spaced so that equal indices do not share a cache set."""
        size = self._shape[0] * self._shape[1]
        memory = np.zeros(count * (size + 17 * SIMD_WIDTH) + SIMD_WIDTH)
        first = -memory.ctypes.data // 8 % SIMD_WIDTH
        return tuple(memory[first + number * (size + 17 * SIMD_WIDTH) :][:size] for number in range(count))

    def _view(self, buffer: Array) -> Array:
        return buffer.reshape(self._shape)[:, : 2**self._num_qubits]
