"""A `PauliEvolutionGate` as exp(-i t H) where that is small enough, or else as its product formula, with a warning."""

import functools
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import SparsePauliOp
from qiskit.synthesis import MatrixExponential, QDrift
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from quenc_tn.circuits.paulis import AXIS, MINUS, PLUS, X, Y, Z, of_rows, pauli_rows, weights_of
from quenc_tn.circuits.size_limits import module_of
from quenc_tn.support import limits
from quenc_tn.support.types import Array


class Exponential(NamedTuple):
    """`matrix` takes the time. A control is a qubit of the gate with the value that it must have."""

    matrix: Callable[[float], Array]
    targets: list[int]
    controls: list[tuple[int, int]]


def exact_factors(gate: Any) -> tuple[list[Exponential], QuantumCircuit] | None:
    """Factors that commute: a matrix for each group of clashing terms, and a circuit for the terms that stand alone."""
    rows, weights = _terms(gate)
    groups = _groups(rows)
    sizes = np.bincount(groups)
    exponentials = []
    for group in np.flatnonzero(sizes > 1):
        own = rows[groups == group]
        is_control = (own == own[0]).all(axis=0) & np.isin(own[0], (Z + PLUS, Z + MINUS))
        targets = np.flatnonzero(own.any(axis=0) & ~is_control).tolist()
        if len(targets) > limits.DENSE_QUBITS:
            return None
        operator = SparsePauliOp.from_sparse_observable(of_rows(own[:, targets], weights[groups == group]))
        matrix = functools.partial(_exponential, *np.linalg.eigh(operator.to_matrix()))
        controls = [(qubit, int(own[0, qubit] == Z + MINUS)) for qubit in np.flatnonzero(is_control).tolist()]
        exponentials.append(Exponential(matrix, targets, controls))
    is_alone = sizes[groups] == 1
    if not is_alone.any():
        return exponentials, QuantumCircuit(gate.num_qubits)
    return exponentials, PauliEvolutionGate(of_rows(rows[is_alone], weights[is_alone]), gate.time).definition


def warn_if_inexact(gate: Any, doing: str) -> None:
    """For any gate whose definition is about to be used."""
    if not isinstance(gate, PauliEvolutionGate) or isinstance(gate.synthesis, MatrixExponential):
        return
    if isinstance(gate.synthesis, QDrift) or np.bincount(_groups(_terms(gate)[0])).max(initial=0) > 1:
        warnings.warn(
            f"a PauliEvolutionGate on {gate.num_qubits} qubits has terms that do not commute, so it {doing} as its "
            "product formula; decompose it first to say that this is meant",
            stacklevel=2,
        )


def warn_of_formulas(circuit: QuantumCircuit, doing: str) -> None:
    """For a circuit that Qiskit is about to expand."""
    for part in circuit.data:
        if not part.is_standard_gate():
            gate = getattr(part.operation, "base_op", part.operation)
            warn_if_inexact(gate, doing)
            if not module_of(gate).startswith("qiskit.circuit.library") and getattr(gate, "definition", None):
                warn_of_formulas(gate.definition, doing)


def _terms(gate: Any) -> tuple[Array, Array]:
    parts = gate.operator if isinstance(gate.operator, list) else [gate.operator]
    return np.concatenate([pauli_rows(part) for part in parts]), np.concatenate([weights_of(part) for part in parts])


def _groups(rows: Array) -> Array:
    """A number for each term, such that terms with different numbers commute."""
    if not len(rows):
        return np.zeros(0, int)
    rows = rows[:, (rows != rows[0]).any(axis=0)]
    x, z, y = (sparse.csr_array(rows & AXIS == axis).astype(np.int32) for axis in (X, Z, Y))
    differing = sparse.coo_array(x @ (z + y).T + z @ (x + y).T + y @ (x + z).T)
    has_projector = rows.max(axis=1, initial=0) > AXIS
    clashes = (differing.data % 2 == 1) | has_projector[differing.row] | has_projector[differing.col]
    ends = differing.row[clashes], differing.col[clashes]
    return connected_components(sparse.coo_array((np.ones(clashes.sum()), ends), differing.shape), directed=False)[1]


def _exponential(energies: Array, vectors: Array, time: float) -> Array:
    return (vectors * np.exp(-1j * time * energies)) @ vectors.conj().T
