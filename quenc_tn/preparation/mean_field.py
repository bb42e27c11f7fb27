"""The product state of least energy, for a Hamiltonian whose terms act on up to two qubits.

Each qubit is a Bloch vector, which is turned against the field of the others, from many starts at once. Some starts
spread one direction outwards along the couplings, so that a magnet with no frustration gets no domain wall.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from quenc_tn.circuits.paulis import Observable, X, Y, Z, of_rows, pauli_rows, weights_of
from quenc_tn.contraction.stopping import check_stop
from quenc_tn.formats.observables import pauli_sum
from quenc_tn.support.types import Array

_RANDOM_STARTS, _MOST_SWEEPS, _SETTLED, _INERTIA = 100, 100, 1e-9, 1e-12
_AXIS_OF = np.zeros(4, int)
_AXIS_OF[[X, Y, Z]] = range(3)


def best_product(hamiltonian: Observable, *, is_real: bool) -> tuple[Array, float]:
    """Each qubit's Bloch vector, and the energy without its constant. Wider terms are left out."""
    fields, couplings = _fields_and_couplings(hamiltonian)
    count, axes = hamiltonian.num_qubits, np.array([[1], [not is_real], [1]])
    rows, order = [couplings[3 * qubit : 3 * qubit + 3] for qubit in range(count)], _outward_order(couplings)
    scale = max(np.abs(fields).max(), abs(couplings).max()) or 1.0

    def sweep(spins: Array, own_fields: Array, fallback: Array) -> None:
        check_stop()
        for qubit in order:
            pull = -(rows[qubit] @ spins.reshape(3 * count, -1) + own_fields[qubit]) / scale
            pull = axes * (pull + _INERTIA * fallback[qubit])
            spins[qubit] = pull / np.linalg.norm(pull, axis=0)

    random = np.random.default_rng(0).normal(size=(count, 3, 6 + _RANDOM_STARTS)) * axes
    spins = random / np.linalg.norm(random, axis=1, keepdims=True)
    ordered = np.zeros((count, 3, 6))
    sweep(ordered, 0 * fields, np.hstack([np.eye(3), -np.eye(3)]) + _SETTLED * spins[..., :6])
    spins[..., :6], energies = ordered, np.inf
    for _ in range(_MOST_SWEEPS):
        sweep(spins, fields, spins)
        flat = spins.reshape(3 * count, -1)
        before, energies = energies, (flat * (couplings @ flat / 2 + fields.reshape(-1, 1))).sum(axis=0)
        if np.max(before - energies) < _SETTLED * scale:
            break
    return spins[..., np.argmin(energies)], float(np.min(energies))


def euler_angles(spins: Array, *, is_real: bool) -> tuple[Array, Array]:
    """Of RY, and then of RZ."""
    x, y, z = spins.T
    return (np.arctan2(x, z), 0 * y) if is_real else (np.arctan2(np.hypot(x, y), z), np.arctan2(y, x))


def _fields_and_couplings(hamiltonian: Observable) -> tuple[Array, sparse.csr_array]:
    """The couplings are symmetric, and have three rows for each qubit."""
    size = 3 * hamiltonian.num_qubits
    fields, couplings = np.zeros(size), sparse.dok_array((size, size))
    rows = pauli_rows(hamiltonian)
    is_narrow = np.count_nonzero(rows, axis=1) <= 2
    narrow = pauli_sum(of_rows(rows[is_narrow], weights_of(hamiltonian)[is_narrow]))
    for row, weight in zip(pauli_rows(narrow), weights_of(narrow), strict=True):
        qubits = np.flatnonzero(row)
        places = 3 * qubits + _AXIS_OF[row[qubits]]
        if len(places) == 1:
            fields[places] += weight
        elif len(places) == 2:
            for pair in itertools.permutations(places):
                couplings[pair] += weight
    return fields.reshape(-1, 3, 1), couplings.tocsr()


def _outward_order(couplings: sparse.csr_array) -> list[int]:
    """Breadth first, so that each qubit but the first of its part follows a neighbour."""
    rows, columns = couplings.nonzero()
    graph = sparse.csr_array((np.ones(len(rows)), (rows // 3, columns // 3)), (couplings.shape[0] // 3,) * 2)
    return csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True)[::-1].tolist()
