"""Paulis and their projectors as small numbers, and observables as rows of those.

A Pauli is x + 2 z. Adding `PLUS` or `MINUS` gives the projector onto its eigenvalue 1 or -1, so `pauli & AXIS` is the
Pauli that either commutes with.
"""

from typing import TypeAlias

import numpy as np
from qiskit.quantum_info import SparseObservable, SparsePauliOp

from quenc_tn.support.types import Array

Observable: TypeAlias = SparsePauliOp | SparseObservable

X, Z, Y = 1, 2, 3
AXIS, PLUS, MINUS = 3, 4, 8
PAULIS = np.array([[[1, 0], [0, 1]], [[0, 1], [1, 0]], [[1, 0], [0, -1]], [[0, -1j], [1j, 0]]])
MATRICES = np.concatenate([PAULIS, (PAULIS[0] + PAULIS) / 2, (PAULIS[0] - PAULIS) / 2])
LABELS = "IXZY?+0r?-1l"
"""Qiskit's name for each of those numbers."""


def pauli_rows(observable: Observable) -> Array:
    """A row for each term, and a column for each qubit."""
    if isinstance(observable, SparsePauliOp):
        return observable.paulis.x + 2 * observable.paulis.z.view(np.uint8)
    pauli_of = np.zeros(16, np.uint8)
    for pauli, label in enumerate(LABELS):
        if label not in "I?":
            pauli_of[SparseObservable.BitTerm[label]] = pauli
    rows = np.zeros((len(observable), observable.num_qubits), np.uint8)
    terms = np.repeat(np.arange(len(observable)), np.diff(np.array(observable.boundaries)).astype(np.int64))
    rows[terms, np.array(observable.indices, np.int64)] = pauli_of[np.array(observable.bit_terms, np.int64)]
    return rows


def weights_of(observable: Observable) -> Array:
    return np.asarray(observable.coeffs).real


def of_rows(rows: Array, weights: Array) -> SparseObservable:
    terms = []
    for row, weight in zip(rows, weights.tolist(), strict=True):
        qubits = np.flatnonzero(row)
        terms.append(("".join(LABELS[pauli] for pauli in row[qubits]), qubits.tolist(), weight))
    return SparseObservable.from_sparse_list(terms, rows.shape[1])
