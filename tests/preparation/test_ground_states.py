"""DMRG against exact diagonalisation and a closed form."""

import itertools
import math
import warnings

import numpy as np
import pytest
import scipy.sparse.linalg
from qiskit.quantum_info import SparseObservable, SparsePauliOp, Statevector

import quenc_tn as qt
from experiments.benchmarks.workloads import random_spin_chain, xxz_hamiltonian
from tests.oracles import assert_close, ising_chain, random_observable


def lowest(hamiltonian):
    matrix = hamiltonian.to_matrix(sparse=True)
    if hamiltonian.num_qubits < 4:
        return np.linalg.eigvalsh(matrix.toarray())[0]
    return scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=np.sin(np.arange(matrix.shape[0]) + 1.0))[0][0]


def with_far_terms(width):
    far = [("XZY", [0, 5, width - 1], 0.4), ("ZZ", [1, width - 2], -0.7), ("", [], 3)]
    return 1e-3 * (random_spin_chain(width, 1) + SparsePauliOp.from_sparse_list(far, width))


@pytest.mark.parametrize(
    "hamiltonian",
    [SparsePauliOp(["X", "Y"], [1, 2]), random_observable(5, 30, 0), random_spin_chain(11, 2), with_far_terms(11)],
    ids=["one qubit", "dense", "complex", "far terms"],
)
def test_the_energy_the_variance_and_the_state(hamiltonian):
    ground, unit = qt.ground_state(hamiltonian), np.abs(hamiltonian.coeffs).mean()
    vector = Statevector(ground.state.to_statevector())
    assert_close([ground.energy, vector.expectation_value(hamiltonian).real], [lowest(hamiltonian)] * 2, 1e-7 * unit)
    assert (ground.is_converged, ground.is_degenerate, ground.variance < 1e-6 * unit**2) == (True, False, True)


@pytest.mark.parametrize("kind", ["next neighbours", "permuted", "string", "glass"])
def test_terms_that_skip_qubits(kind):
    rng, fields = np.random.default_rng(0), [("Z", [qubit], -0.3 - 0.01 * qubit) for qubit in range(12)]
    terms = {
        "next neighbours": [("XX", [qubit, qubit + 2], -0.3) for qubit in range(10)],
        "permuted": xxz_hamiltonian(12, 0.5).apply_layout([0, 2, 4, 6, 8, 10, 11, 9, 7, 5, 3, 1]).to_sparse_list(),
        "string": [("XXX", [0, 5, 11], -1)],
        "glass": [("ZZ", pair, rng.normal()) for pair in itertools.combinations(range(12), 2)],
    }
    hamiltonian = SparsePauliOp.from_sparse_list(terms[kind] + fields, 12)
    with warnings.catch_warnings(action="ignore"):
        assert_close(qt.ground_state(hamiltonian).energy, lowest(hamiltonian), 1e-6)


def test_the_critical_ising_chain():
    assert_close(qt.ground_state(ising_chain(24)).energy, 1 - 1 / math.sin(math.pi / 98), 1e-6)


def test_text_and_projectors():
    assert_close(qt.ground_state("2 Z2 - X0 + 0.5 Y1 + 1").energy, -2.5)
    assert_close(qt.ground_state(SparseObservable.from_list([("+1", -2), ("II", 0.5)])).energy, -1.5)


@pytest.mark.parametrize("width", [8, 12])
def test_a_low_bond_is_said_with_its_true_variance(width):
    hamiltonian = xxz_hamiltonian(width)
    with pytest.warns(UserWarning) as heard:
        ground = qt.ground_state(hamiltonian, max_bond=4)
    assert any("not converged within max_bond=4" in str(each.message) for each in heard)
    vector = ground.state.to_statevector()
    moved = hamiltonian.to_matrix(sparse=True) @ vector
    assert_close(ground.variance, np.vdot(moved, moved).real - ground.energy**2)
    assert (ground.is_converged, ground.energy > lowest(hamiltonian)) == (False, True)


@pytest.mark.parametrize(
    "hamiltonian",
    [xxz_hamiltonian(5), xxz_hamiltonian(11), xxz_hamiltonian(14, 12), ising_chain(11) ^ SparsePauliOp("I")],
)
def test_nearly_equal_levels_are_said(hamiltonian):
    with pytest.warns(UserWarning, match="nearly equal"):
        assert qt.ground_state(hamiltonian).is_degenerate


@pytest.mark.parametrize(
    ("given", "cause"), [(SparsePauliOp("X", 1j), "Hermitian"), ("3", "no qubit"), (np.eye(2), "ndarray")]
)
def test_refusals(given, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.ground_state(given)
