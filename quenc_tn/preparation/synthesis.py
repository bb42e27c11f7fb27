"""Blocks as a circuit of CZ gates and rotations, with its angles free.

A real block is RY, CZ, RY, CZ and RY, since SO(4) is a pair of quaternions, and each of those has three Euler angles.
"""

import cmath
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector, library

from quenc_tn.preparation.blocks import Blocks, nearest_products
from quenc_tn.support.types import Array

NAME = "prepared"

_I, _J, _Z = np.eye(2), np.array([[0.0, -1], [1, 0]]), np.diag([1.0, -1])
_HADAMARD = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
_UNITS = [
    np.array([np.eye(4), outer, inner, outer @ inner])
    for outer, inner in ((np.kron(_J, _I), np.kron(_Z, _J)), (np.kron(_I, _J), np.kron(_J, _Z)))
]
"""Of each quaternion: 1, the RY on one qubit, the RY on the other between CZ gates, and their product."""


def as_ansatz(blocks: Blocks, qubits: Sequence[int], width: int, phase: float) -> tuple[QuantumCircuit, Array]:
    """The circuit and its angles. `qubits` has the qubit at each place of the chain."""
    writer = _Writer(len(qubits), blocks.is_real)
    if len(qubits) == 1:  # its neighbour on the chain stays zero
        zero, one = blocks.matrices[0][::2, 0]
        writer.add_layers(0, [[np.array([[zero, -one.conjugate()], [one, zero.conjugate()]])]])
    else:
        _add_blocks(writer, blocks)
    writer.finish()
    angles = [angle for _, _, angle in writer.gates if angle is not None]
    circuit = QuantumCircuit(width, name=NAME, global_phase=phase + writer.phase)
    free = iter(ParameterVector("theta", len(angles)))
    for name, places, angle in writer.gates:
        getattr(circuit, name)(*([] if angle is None else [next(free)]), *[qubits[place] for place in places])
    return circuit, np.array(angles)


class _Writer:
    """Each qubit's gates wait, as one matrix. At a CZ, only what does not commute with it is written."""

    def __init__(self, count: int, is_real: bool) -> None:
        self._waiting, self._is_real, self._is_zero = [_I] * count, is_real, [True] * count
        self.gates: list[tuple[str, list[int], float | None]] = []
        self.phase = 0.0

    def add_layers(self, bond: int, layers: Sequence[Sequence[Array]]) -> None:
        """Gates on the left and the right qubit, with a CZ between each two layers."""
        for number, layer in enumerate(layers):
            if number:
                self._write(bond)
                self._write(bond + 1)
                self.gates.append(("cz", [bond, bond + 1], None))
            for place, gate in enumerate(layer, bond):
                self._waiting[place] = gate @ self._waiting[place]

    def add_pair(self, bond: int, matrix: Array) -> None:
        """On two qubits that are not entangled, a block only has to make one state."""
        state = matrix @ np.kron(self._waiting[bond][:, 0], self._waiting[bond + 1][:, 0])
        left, (first, second), right = np.linalg.svd(state.reshape(2, 2))
        self._waiting[bond : bond + 2] = _I, _I
        self.add_layers(bond, [[first * _I + second * _J, _HADAMARD], [left, right.T @ _HADAMARD]])

    def finish(self) -> None:
        for place in range(len(self._waiting)):
            self._write(place)
            zero, one = self._waiting[place].diagonal()
            if self._is_real:
                self.gates += [("z", [place], None)] * bool(one < 0)
            else:
                self.gates.append(("rz", [place], cmath.phase(one / zero)))
                self.phase += cmath.phase(zero) + cmath.phase(one / zero) / 2

    def _write(self, place: int) -> None:
        """Leave a diagonal matrix waiting."""
        matrix = self._waiting[place]
        if self._is_real:
            rest = _I if np.linalg.det(matrix) > 0 else _Z
            self.gates.append(("ry", [place], 2 * math.atan2(*(rest @ matrix)[::-1, 0])))
        else:
            theta, last, first, phase = _euler_decomposer().angles_and_phase(matrix + 0j)
            if self._is_zero[place]:
                phase -= first / 2
            else:
                self.gates.append(("rz", [place], first))
            self.gates.append(("ry", [place], theta))
            rest = np.diag(np.exp(1j * (phase + last * np.array([-0.5, 0.5]))))
        self._waiting[place], self._is_zero[place] = rest, False


def _add_blocks(writer: _Writer, blocks: Blocks) -> None:
    for bond, matrix, count in zip(blocks.bonds.tolist(), blocks.matrices, blocks.gate_counts(), strict=True):
        if count == 0:
            writer.add_layers(bond, [[factor[0] for factor in nearest_products(matrix.conj())]])
        elif count == 1:
            writer.add_pair(bond, matrix)
        else:
            writer.add_layers(bond, _real_layers(matrix) if blocks.is_real else _complex_layers(matrix))


def _real_layers(matrix: Array) -> list[list[Array]]:
    left, _, right = np.linalg.svd(np.einsum("iab,jbc,ac->ij", *_UNITS, matrix))
    (after_left, inner_right, before_left), (after_right, inner_left, before_right) = map(
        _euler_rotations, (left[:, 0], right[0])
    )
    return [[before_left, before_right], [inner_left, inner_right], [after_left, after_right]]


def _euler_rotations(quaternion: Array) -> list[Array]:
    one, outer, inner, both = quaternion
    total, difference = math.atan2(outer, one), math.atan2(both, inner)
    middle = math.atan2(math.hypot(inner, both), math.hypot(one, outer))
    halves = (total + difference) / 2, middle, (total - difference) / 2
    return [math.cos(half) * _I + math.sin(half) * _J for half in halves]


def _complex_layers(matrix: Array) -> list[list[Array]]:
    """Qiskit's qubit 0 is the low bit, which is our right qubit."""
    circuit = _cz_decomposer()(matrix, approximate=False, _num_basis_uses=3)
    layers = [[_I * cmath.exp(1j * circuit.global_phase), _I]]
    for instruction in circuit.data:
        if len(instruction.qubits) == 2:
            layers.append([_I, _I])
        else:
            place = 1 - circuit.find_bit(instruction.qubits[0]).index
            layers[-1][place] = instruction.matrix @ layers[-1][place]
    return layers


@functools.cache
def _euler_decomposer() -> Any:
    from qiskit.synthesis import OneQubitEulerDecomposer

    return OneQubitEulerDecomposer("ZYZ")


@functools.cache
def _cz_decomposer() -> Any:
    from qiskit.synthesis import TwoQubitBasisDecomposer

    return TwoQubitBasisDecomposer(library.CZGate(), euler_basis="U")
