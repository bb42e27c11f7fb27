"""Test circuits, and slow, obvious ways to get the right answer."""

import os
from pathlib import Path

import numpy as np
import pytest
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.random import random_circuit
from qiskit.quantum_info import SparsePauliOp, Statevector, random_pauli_list, random_unitary
from qiskit_aer import AerSimulator
from scipy.stats import chisquare

import quenc_tn as qt

DATA = Path(__file__).parent / "data"
CORPUS = Path(os.environ.get("QUENC_TN_CORPUS", "no-corpus"))
needs_corpus = pytest.mark.skipif(not CORPUS.is_dir(), reason="QUENC_TN_CORPUS does not name the corpus folder")


def corpus_circuits(folder):
    return [pytest.param(path, id=path.stem) for path in sorted((CORPUS / "circuits" / folder).glob("*.qasm"))]


def mixed_circuit(num_qubits, depth, seed, max_operands=4):
    """Standard gates of every kind at any distance, with a global phase."""
    circuit = random_circuit(num_qubits, depth, max_operands=min(max_operands, num_qubits), seed=seed)
    circuit.global_phase = 0.1 + seed % 7
    return circuit


def brickwork(num_qubits, depth, seed):
    rng = np.random.default_rng(seed)
    circuit = QuantumCircuit(num_qubits)
    for layer in range(depth):
        for qubit in range(layer % 2, num_qubits - 1, 2):
            circuit.unitary(random_unitary(4, seed=rng), [qubit, qubit + 1])
    return circuit


def with_random_angles(circuit, seed=0):
    return circuit.assign_parameters(np.random.default_rng(seed).uniform(0, 2 * np.pi, circuit.num_parameters))


def tilted(num_qubits, seed=0):
    """A product state with no symmetry, to put in front of the gate under test."""
    circuit = QuantumCircuit(num_qubits)
    for qubit, angles in enumerate(np.random.default_rng(seed).uniform(0.3, 2.8, (num_qubits, 3))):
        circuit.u(*angles, qubit)
    return circuit


def random_observable(num_qubits, terms, seed):
    paulis = random_pauli_list(num_qubits, terms, seed=seed, phase=False)
    return SparsePauliOp(paulis, np.random.default_rng(seed).normal(size=terms))


def ising_chain(num_qubits):
    bonds = [("ZZ", [qubit, qubit + 1], -1) for qubit in range(num_qubits - 1)]
    return SparsePauliOp.from_sparse_list(bonds + [("X", [qubit], -1) for qubit in range(num_qubits)], num_qubits)


def schmidt_values(vector, cut):
    return np.linalg.svd(np.reshape(vector, (-1, 2 ** (cut + 1))), compute_uv=False)


def assert_close(actual, expected, tolerance=1e-10):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def assert_simulates(circuit, **options):
    assert_close(qt.simulate(circuit, **options).to_statevector(), Statevector(circuit).data)


def assert_state_matches(state, vector, seed=0):
    num_qubits = state.num_qubits
    assert_close(state.to_statevector(), vector.data)
    for index in np.random.default_rng(seed).integers(2**num_qubits, size=4):
        assert_close(state.amplitude(f"{index:0{num_qubits}b}"), vector.data[index])
    observable = random_observable(num_qubits, 12, seed)
    assert_close(state.expectation(observable), vector.expectation_value(observable).real)
    for cut in range(num_qubits - 1):
        expected, actual = schmidt_values(vector.data, cut), state.schmidt_values(cut)
        assert_close(np.pad(actual, (0, len(expected) - len(actual))), expected)


def assert_distribution(counts, probabilities):
    """A chi-squared test, with the rare outcomes pooled."""
    shots = sum(counts.values())
    assert all(probabilities.get(key, 0) > 1e-14 for key in counts), "an impossible outcome came"
    common = [key for key, chance in probabilities.items() if chance * shots >= 5]
    observed, expected = ([counts.get(key, 0) for key in common], [probabilities[key] * shots for key in common])
    if shots - sum(expected) > 1e-3:
        observed, expected = [*observed, shots - sum(observed)], [*expected, shots - sum(expected)]
    if len(observed) > 1:
        assert chisquare(observed, expected, sum_check=False).pvalue > 1e-4


def aer_counts(circuit, shots, method="statevector"):
    simulator = AerSimulator(method=method, seed_simulator=5, max_memory_mb=-1, max_parallel_threads=1)
    basis = ["u", "cx", "ccx", "cswap", "h", "x", "rz", "ry", "rx", "cz", "p"]
    if "for_loop" not in circuit.count_ops():
        circuit = transpile(circuit, basis_gates=basis, optimization_level=0)
    return simulator.run(circuit, shots=shots).result().get_counts()


def assert_same_distribution(first, second):
    """Two samples agree in their key layout, their common outcomes, each bit and each pair of neighbouring bits."""
    assert len({key.replace("1", "0") for key in [*first, *second]}) == 1
    common = [key for key in {*first, *second} if first.get(key, 0) + second.get(key, 0) >= 20]
    means, shots = [], np.array([sum(first.values()), sum(second.values())])
    for counts, total in zip((first, second), shots, strict=True):
        bits = np.array([[int(bit) for bit in key.replace(" ", "")] for key in counts])
        tallies = np.array(list(counts.values())) @ np.hstack([bits, bits[:, 1:] ^ bits[:, :-1]])
        means.append(np.append(tallies, [counts.get(key, 0) for key in common]) / total)
    pooled = shots @ means / shots.sum()
    spread = np.sqrt(np.maximum(pooled * (1 - pooled), 0) * (1 / shots).sum())
    assert (abs(means[0] - means[1]) <= 4.7 * spread + 1e-12).all()
