"""Checks and converts observables, which are sums of products of Paulis and projectors."""

from typing import Any

import numpy as np
from qiskit.quantum_info import Pauli, SparseObservable, SparsePauliOp

from quenc_tn.circuits.paulis import AXIS, Observable, pauli_rows
from quenc_tn.errors import InputError
from quenc_tn.formats.pauli_text import parse_terms, written_width
from quenc_tn.support import limits
from quenc_tn.support.memory import memory_budget, require_memory

_EXPANSION_BYTES = 8
"""The memory for each qubit of each term, while Qiskit expands projectors into Paulis."""


def as_observable(observable: Any, num_qubits: int) -> Observable:
    """Check that an observable is Hermitian and finite. Return a `SparsePauliOp`, unless it has a projector."""
    if isinstance(observable, str):
        observable = parse_terms(observable, num_qubits)
    elif isinstance(observable, Pauli):
        observable = SparsePauliOp(observable)
    if not isinstance(observable, Observable):
        raise InputError(f"an observable must be a SparsePauliOp, not {type(observable).__name__}")
    if observable.num_qubits != num_qubits:
        raise InputError(f"the observable has {observable.num_qubits} qubits, but the circuit has {num_qubits}")
    weights = np.asarray(observable.coeffs)
    if weights.dtype == object or not np.isfinite(weights).all():
        raise InputError("the observable has a coefficient that is unbound, NaN or infinite")
    if isinstance(observable, SparseObservable) and pauli_count(observable) == len(observable):
        observable = pauli_sum(observable)
    if weights.imag.any():
        is_pauli = isinstance(observable, SparsePauliOp)
        observable = observable.simplify(atol=0, rtol=0) if is_pauli else observable.simplify(0)
        weights = np.asarray(observable.coeffs)
        if np.abs(weights.imag).max(initial=0) > 1e-12 * np.abs(weights).max(initial=0):
            if not is_pauli:
                return as_observable(pauli_sum(observable), num_qubits)  # imaginary parts may cancel as Paulis
            raise InputError(
                "the observable is not Hermitian: it has a complex coefficient, or a product that names a qubit twice, "
                "like X0 Z0"
            )
    return observable


def as_hamiltonian(given: Any) -> Observable:
    """The same, where no circuit gives the number of qubits."""
    width = written_width(given) if isinstance(given, str) else getattr(given, "num_qubits", 1)
    limits.check_limit(width, limits.QUBITS, "qubits")
    if not width:
        raise InputError("the Hamiltonian names no qubit")
    return as_observable(given, width)


def pauli_count(observable: Observable) -> float:
    """How many terms `pauli_sum` would give."""
    if isinstance(observable, SparsePauliOp):
        return len(observable)
    require_memory(len(observable) * observable.num_qubits, memory_budget(None), "the observable", "use fewer terms")
    return float(np.exp2(np.minimum((pauli_rows(observable) > AXIS).sum(axis=1), 900)).sum())


def pauli_sum(observable: Observable) -> SparsePauliOp:
    """Expand each projector into Paulis, for code that takes only those."""
    if isinstance(observable, SparsePauliOp):
        return observable
    needed = _EXPANSION_BYTES * pauli_count(observable) * (observable.num_qubits + 8)
    require_memory(needed, memory_budget(None), "the observable as a sum of Paulis", "use fewer projectors in a term")
    return SparsePauliOp.from_sparse_observable(observable)
