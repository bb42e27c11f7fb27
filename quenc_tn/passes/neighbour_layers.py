"""Gates on neighbours of a chain as layers of 4 x 4 matrices, in bases that show what they conserve.

A transpiler wraps each gate in one-qubit gates, so none looks as if it kept the number of ones, or its parity. But all
zeros is an eigenstate of the product of all Z, and a gate that keeps the parity, in whichever bases, takes Z Z to a
product of two spins. So after each gate, its qubits are turned to the axes of those spins, and their next gates turn
them back. That never changes the circuit, and where there is a symmetry, it leaves zeros in the matrices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quenc_tn.circuits.paulis import PAULIS
from quenc_tn.circuits.program import HUB, TARGET, Gates
from quenc_tn.passes.scheduling import gate_layers
from quenc_tn.support.types import Array

_SPINS = PAULIS[1:]
_SPIN_PAIRS = np.array([np.kron(first, second).conj().ravel() for first in _SPINS for second in _SPINS]).T
_PARITY, _EXCHANGED = np.array([1, -1, -1, 1]), [0, 2, 1, 3]

_ROUNDING = 1e-13
"""Entries below this are set to 0. It allows for the rounding of the dozens of gates that were merged into one."""


class Layer(NamedTuple):
    """Each matrix has its place as the high bit and the next as the low bit. `done` counts the table's gates so far."""

    places: Array
    matrices: Array
    done: int


def are_on_neighbours(gates: Gates, position: Array) -> bool:
    widths = np.diff(gates.starts)
    if widths.max() > 2 or (gates.roles == HUB).any():
        return False
    first = gates.starts[:-1][widths == 2]
    return bool((np.abs(position[gates.qubits[first]] - position[gates.qubits[first + 1]]) == 1).all())


class NeighbourLayers:
    """`order` lists the table's gates as the layers take them. Once all are taken, `singles` is left for each place."""

    def __init__(self, gates: Gates, position: Array, is_real: bool) -> None:
        self._gates, self._places, self._is_real = gates, position[gates.qubits], is_real
        stages = 2 * gate_layers(gates, len(position)) + (np.diff(gates.starts) == 1)
        self.order = np.argsort(stages, kind="stable")
        self._stages = np.split(self.order, np.flatnonzero(np.diff(stages[self.order])) + 1)
        self.singles = np.tile(np.eye(2, dtype=complex), (len(position), 1, 1))

    def __iter__(self) -> Iterator[Layer]:
        gates, done = self._gates, 0
        for stage in self._stages:
            done += len(stage)
            if gates.starts[stage[0] + 1] - gates.starts[stage[0]] == 2:
                yield Layer(*self._pairs(stage), done)
                continue
            for gate, place in zip(stage.tolist(), self._places[gates.starts[stage]].tolist(), strict=True):
                self.singles[place] = gates.matrix(gate) @ self.singles[place]

    def _pairs(self, stage: Array) -> tuple[Array, Array]:
        gates = self._gates
        first, second = (self._places[gates.starts[stage] + operand] for operand in (0, 1))
        is_plain = gates.roles[gates.starts[stage]] == TARGET
        matrices = np.empty((len(stage), 4, 4), complex)
        matrices[is_plain] = gates.entries[gates.offsets[stage[is_plain], None] + np.arange(16)].reshape(-1, 4, 4)
        for index in np.flatnonzero(~is_plain):
            matrices[index] = gates.dense_matrix(stage[index])
        matrices[first < second] = matrices[first < second][:, _EXCHANGED][:, :, _EXCHANGED]
        places = np.minimum(first, second)
        matrices = matrices @ _products(self.singles[places], self.singles[places + 1])
        high, low = _spin_bases(matrices, self._is_real)
        self.singles[places], self.singles[places + 1] = high, low
        matrices = _products(high, low).conj().mT @ matrices
        matrices[np.abs(matrices) < _ROUNDING] = 0
        return places, matrices


def _products(high: Array, low: Array) -> Array:
    return (high[:, :, None, :, None] * low[:, None, :, None, :]).reshape(-1, 4, 4)


def _spin_bases(matrices: Array, is_real: bool) -> Array:
    """For each gate's two qubits, the eigenvectors of the spins whose product is nearest to its image of Z Z."""
    images = (matrices * _PARITY) @ matrices.conj().mT
    left, _, right = np.linalg.svd((images.reshape(-1, 16) @ _SPIN_PAIRS).real.reshape(-1, 3, 3))
    spins = np.tensordot(np.array([left[:, :, 0], right[:, 0]]), _SPINS, 1)
    return np.linalg.eigh(spins.real if is_real else spins)[1]
