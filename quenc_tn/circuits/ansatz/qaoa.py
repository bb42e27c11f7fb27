"""Builds the QAOA ansatz for a sum of Z and ZZ terms."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import RXGate, RZGate, RZZGate

from quenc_tn.errors import InputError
from quenc_tn.support import limits
from quenc_tn.support.checks import whole_number
from quenc_tn.support.types import Array

NAME = "qaoa"


class Coupling(NamedTuple):
    """A weight on the Z of one qubit, or on the ZZ of two."""

    qubits: tuple[int, ...]
    weight: float


def normalised(couplings: Sequence[Coupling]) -> list[Coupling]:
    """Divide the weights by the root mean square field on a qubit, so that good angles are alike for all problems."""
    if not couplings:
        raise InputError("every assignment of this problem has the same value, so QAOA has nothing to train")
    weights = np.array([coupling.weight for coupling in couplings])
    weights /= np.abs(weights).max()
    counts = [len(coupling.qubits) for coupling in couplings]
    used = len({qubit for coupling in couplings for qubit in coupling.qubits})
    weights /= np.sqrt(counts @ weights**2 / used)
    return [Coupling(each.qubits, weight) for each, weight in zip(couplings, weights.tolist(), strict=True)]


def qaoa_circuit(num_qubits: int, couplings: Sequence[Coupling], layers: int) -> QuantumCircuit:
    limits.check_limit(num_qubits, limits.QUBITS, "qubits")
    limits.check_limit(whole_number(layers, "layers") * (num_qubits + len(couplings)), limits.GATES, "gates")
    circuit = QuantumCircuit(num_qubits, name=NAME)
    circuit.h(range(num_qubits))
    for beta, gamma in zip(ParameterVector("beta", layers), ParameterVector("gamma", layers), strict=True):
        for qubits, weight in couplings:
            gate = RZZGate if len(qubits) == 2 else RZGate
            circuit.append(gate(2 * weight * gamma), qubits, copy=False)
        circuit.append(RXGate(2 * beta), [range(num_qubits)])
    return circuit


def padded_angles(angles: Array, layers: int) -> Array:
    """Extend the angles with zeros to `layers` layers, which gives the same state."""
    return np.pad(angles.reshape(2, -1), [(0, 0), (0, layers - len(angles) // 2)]).ravel()
