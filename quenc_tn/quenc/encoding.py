"""Encodes variables in qubits, and decodes probabilities back to bits.

The register qubits come first, and hold a variable's index. The next qubit is the ancilla, which holds its value. Then
comes one flag qubit for each constrained pair, and an outcome counts only if every flag is 0. The weights are the
probabilities of those outcomes, with the shape (ancilla, register).
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from quenc_tn.circuits.ansatz.chain import ANSATZES
from quenc_tn.errors import InputError
from quenc_tn.problems.pair_constraints import Substitution
from quenc_tn.support.types import Array


def qubits_for(num_variables: int) -> int:
    return max((num_variables - 1).bit_length(), 1) + 1


@dataclass(frozen=True)
class Encoding:
    """A problem's circuit and its decoding. `start` has the free variables' bits that a warm start prepares."""

    substitution: Substitution
    ansatz: str
    layers: int
    start: Array | None

    @property
    def num_qubits(self) -> int:
        """The register and the ancilla, without the flags."""
        return qubits_for(self.substitution.num_free)

    @property
    def num_angles(self) -> int:
        return self.num_qubits * self.layers * (2 if self.ansatz == "simultaneous" else 1)

    def initial_state(self) -> Array:
        size = 2**self.num_qubits
        if self.start is None:
            return np.full(size, size**-0.5)
        ones = self._padded_start()
        return np.concatenate([1 - ones, ones]) * (size / 2) ** -0.5

    def _padded_start(self) -> Array:
        assert self.start is not None
        return np.pad(self.start, (0, 2 ** (self.num_qubits - 1) - len(self.start))).astype(float)

    def projected(self, state: Array) -> Array:
        """The part of the state in which every flag would read 0, not normalised."""
        if not len(pairs := self.substitution.pairs):
            return state
        halves, (first, second) = state.reshape(len(state), 2, -1).copy(), pairs.T
        halves[:, :, first] = means = (halves[:, :, first] + halves[:, ::-1, second]) / 2
        halves[:, ::-1, second] = means
        return halves.reshape(state.shape)

    def decoded(self, weights: Array) -> Array:
        """The free variables' bits. A constrained pair is decoded jointly, so that it differs even in a tie."""
        lead = (weights[1] - weights[0])[: self.substitution.num_free]
        bits, (first, second) = (lead > 0).view(np.int8), self.substitution.pairs.T
        if len(first):
            bits[first] = lead[first] > lead[second]
            bits[second] = 1 - bits[first]
        return bits

    def weights_of(self, counts: Mapping[Any, float]) -> Array:
        """The weights from counts: each outcome with all flags at 0, as a fraction of all shots."""
        weights, width = np.zeros(2**self.num_qubits), self.num_qubits + len(self.substitution.pairs)
        for key, count in counts.items():
            if len(bits := str(key).replace(" ", "")) != width or bits.strip("01"):
                raise InputError(f"an outcome must be {width} bits, one for each qubit, not {key!r}")
            if (index := int(bits, 2)) < len(weights):
                weights[index] += count
        return weights.reshape(2, -1) / (sum(counts.values()) or 1)

    def circuit(self) -> QuantumCircuit:
        """The whole circuit, with free parameters."""
        ancilla, pairs = self.num_qubits - 1, self.substitution.pairs
        circuit = QuantumCircuit(self.num_qubits + len(pairs), name="quenc")
        if self.start is not None:
            circuit.h(range(ancilla))
            _prepare(circuit, ancilla, np.pi * self._padded_start())
        circuit.compose(ANSATZES[self.ansatz](self.num_qubits, self.layers), range(self.num_qubits), inplace=True)
        for flag, (first, second) in enumerate(pairs.tolist(), self.num_qubits):
            append_constraint(circuit, ancilla, flag, first, second)
        return circuit


def _prepare(circuit: QuantumCircuit, ancilla: int, angles: Array) -> None:
    from qiskit.circuit.library import UCRYGate

    circuit.compose(UCRYGate(angles.tolist()).definition, [ancilla, *range(ancilla)], inplace=True)


def append_constraint(circuit: QuantumCircuit, ancilla: int, flag: int, first: int, second: int) -> None:
    """Set the flag on the part of the state that is odd under swapping the two variables and flipping the ancilla."""
    pivot, *others = (qubit for qubit in range(ancilla) if (first ^ second) >> qubit & 1)
    change = QuantumCircuit(circuit.num_qubits)
    for qubit in range(ancilla):
        if first >> qubit & 1:
            change.x(qubit)
    for qubit in [*others, ancilla]:
        change.cx(pivot, qubit)
    change.h(pivot)
    circuit.compose(change, inplace=True)
    circuit.mcx(list(range(ancilla)), flag, ctrl_state=1 << pivot)
    circuit.compose(change.inverse(), inplace=True)
