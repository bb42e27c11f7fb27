"""A Pauli string evolved backwards through gates, as a lattice whose physical legs run over I, X, Z and Y.

Conjugating by a unitary is a rotation in that basis, so the tensors are real and evolve just as a state's do.
"""

import functools

import numpy as np

from quenc_tn.circuits.paulis import PAULIS
from quenc_tn.engines.peps.edge_gates import EdgeGate, EdgeGates
from quenc_tn.engines.peps.evolution import Truncation, evolve
from quenc_tn.engines.peps.lattice import Lattice
from quenc_tn.engines.questions import PauliString
from quenc_tn.support.types import Array

LARGEST_GATE = 256
"""The most entries of a gate that an operator can take, since it needs their square."""


def pauli_operator(string: PauliString, num_qubits: int) -> Lattice:
    paulis, units = dict(string), np.eye(4)
    return Lattice.product([units[paulis.get(qubit, 0)] for qubit in range(num_qubits)])


def evolved_backwards(operator: Lattice, edge_gates: EdgeGates, truncation: Truncation) -> Lattice:
    """U^dagger O U, with its Frobenius norm kept."""
    operator = operator.copy()
    for site, matrix in edge_gates.singles.items():
        operator.apply_single(site, _rotation(matrix.astype(complex).tobytes(), (2, 1, 2, 1))[:, 0, :, 0])
    pairs = [
        EdgeGate(gate.first, gate.second, _rotation(gate.dense().astype(complex).tobytes(), gate.shape))
        for gate in reversed(edge_gates.pairs)
    ]
    evolve(operator, EdgeGates(pairs, {}), truncation)
    return operator


@functools.lru_cache(maxsize=64)
def _rotation(tensor_bytes: bytes, shape: tuple[int, ...]) -> Array:
    """What conjugating by a gate does to Pauli coefficients, with the legs of a gate."""
    matrix = np.frombuffer(tensor_bytes, complex).reshape(shape[0] * shape[1], -1)
    after, before = _basis(len(matrix)), _basis(matrix.shape[1])
    images = matrix.conj().T @ after @ matrix
    rotation = before.reshape(len(before), -1).conj() @ images.reshape(len(images), -1).T
    return rotation.real.reshape([size**2 for size in (*shape[2:], *shape[:2])])


@functools.cache
def _basis(size: int) -> Array:
    """Orthonormal Pauli strings, the first qubit as the highest digit."""
    if size == 1:
        return np.ones((1, 1, 1))
    return np.array([np.kron(pauli, rest) for pauli in PAULIS / np.sqrt(2) for rest in _basis(size // 2)])
