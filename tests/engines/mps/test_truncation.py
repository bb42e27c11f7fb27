import functools

import numba
import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector
from threadpoolctl import threadpool_info

import quenc_tn as qt
from quenc_tn.engines.mps.kernels import linalg
from quenc_tn.support import jit
from tests.oracles import assert_close, assert_state_matches, brickwork, mixed_circuit


def fidelity(first, second):
    return abs(np.vdot(first, second)) ** 2 / np.vdot(first, first).real / np.vdot(second, second).real


@pytest.mark.parametrize(("depth", "bond", "seed"), [(8, 8, 0), (10, 16, 1), (12, 16, 2), (14, 32, 3), (16, 32, 4)])
def test_the_estimate_is_near_the_true_fidelity_and_quimbs(depth, bond, seed):
    circuit = brickwork(18, depth, seed)
    exact = Statevector(circuit).data
    state = qt.simulate(circuit, max_bond=bond)
    true = fidelity(state.to_statevector(), exact)
    peer = qtn.CircuitMPS(18, max_bond=bond, cutoff=1e-24)
    for gate in circuit.data:
        peer.apply_gate_raw(gate.matrix, [17 - circuit.find_bit(qubit).index for qubit in gate.qubits[::-1]])
    assert 0.5 < true < 0.999
    assert state.fidelity_estimate == pytest.approx(true, rel=0.05)
    assert true == pytest.approx(fidelity(np.ravel(peer.psi.to_dense()), exact), rel=0.02)
    assert state.fidelity_estimate == pytest.approx(peer.fidelity_estimate(), rel=0.02)


def test_one_truncation_is_booked_exactly():
    circuit = QuantumCircuit(2)
    circuit.ry(2 * np.arcsin(0.3), 0)
    circuit.cx(0, 1)
    state = qt.simulate(circuit, max_bond=1)
    assert_close([state.fidelity_estimate, state.discarded_weight], [0.91, 0.09])
    assert_close(qt.simulate(QuantumCircuit(2), initial_state=state).fidelity_estimate, 0.91)
    assert_close(qt.simulate(QuantumCircuit(2), max_bond=1, initial_state=qt.simulate(circuit)).discarded_weight, 0.09)


@pytest.mark.parametrize("options", [{"max_bond": 1}, {"max_bond": 2}, {"cutoff": 0.5}])
@pytest.mark.parametrize("circuit", [brickwork(10, 8, 0), mixed_circuit(10, 8, 0)], ids=["near", "far"])
def test_harsh_truncation_keeps_a_unit_state(circuit, options):
    state = qt.simulate(circuit, **options)
    assert_close(np.linalg.norm(state.to_statevector()), 1)
    assert 0 < state.fidelity_estimate < 1
    assert 1 <= max(state.bond_dimensions()) <= options.get("max_bond", 32)
    assert state.sample(100).num_shots == 100


def test_a_cap_above_the_rank_changes_nothing():
    circuit = mixed_circuit(8, 10, 4)
    np.testing.assert_array_equal(
        qt.simulate(circuit, max_bond=999).to_statevector(), qt.simulate(circuit).to_statevector()
    )


def test_the_memory_estimate_respects_the_cap():
    circuit = brickwork(50, 16, 0)
    assert qt.simulate(circuit, max_bond=64, max_memory="30MB").largest_bond == 64
    with pytest.raises(qt.BudgetError, match=r"too entangled.*max_bond"):
        qt.simulate(circuit, max_memory="10MB")
    with pytest.raises(qt.BudgetError, match="sweep"):
        qt.simulate(circuit, build="exact")


def test_simulations_do_not_affect_each_other():
    circuit = brickwork(7, 7, 0)
    qt.simulate(circuit)
    threads = [pool["num_threads"] for pool in threadpool_info()]
    rough, fine = qt.simulate(circuit, cutoff=0.3), qt.simulate(circuit)
    assert rough.fidelity_estimate == qt.simulate(circuit, cutoff=0.3).fidelity_estimate < 1
    assert_state_matches(fine, Statevector(circuit))
    assert [pool["num_threads"] for pool in threadpool_info()] == threads


@pytest.mark.parametrize("dtype", [float, complex])
@given(st.integers(1, 9), st.integers(1, 4), st.integers(1, 4), st.integers(0, 999))
def test_the_small_svd_matches_lapack(dtype, rows, columns, rank, seed):
    rng = np.random.default_rng(seed)
    left, right = (rng.normal(size=(size, 2 * rank)).view(dtype)[:, :rank] for size in (rows, columns))
    matrix = left * 10.0 ** -rng.integers(0, 14, rank) @ right.T
    matrix /= np.linalg.norm(matrix)
    values, vh, converged = compiled_svd()(matrix, False)
    assert converged
    assert_close(values, np.linalg.svd(matrix, compute_uv=False), 1e-14)
    assert_close(vh @ vh.conj().T, np.eye(len(vh)), 1e-14)
    assert_close(matrix @ vh.conj().T @ vh, matrix, 1e-14)


@functools.cache
def compiled_svd():
    inner = jit.compiled(linalg.svd)
    return numba.njit(lambda matrix, robust: inner(matrix, robust))


@pytest.mark.parametrize("dtype", [float, complex])
def test_the_fallback_svd_is_right_and_failure_is_noticed(dtype):
    svd = compiled_svd()
    matrix = np.random.default_rng(0).normal(size=(7, 10)).view(dtype)
    values, vh, converged = svd(matrix, True)
    assert converged
    assert_close(values, np.linalg.svd(matrix, compute_uv=False))
    assert_close(matrix @ vh.conj().T @ vh, matrix)
    matrix[0, 0] = np.nan
    assert not svd(matrix, False)[2]


@pytest.mark.parametrize(
    "options",
    [{"max_bond": 0}, {"max_bond": 2.5}, {"cutoff": 1}, {"cutoff": np.nan}, {"build": "exakt"}, {"max_memory": "lots"}],
)
def test_bad_options_are_named(options):
    with pytest.raises(qt.InputError, match=next(iter(options))):
        qt.simulate(QuantumCircuit(1), **options)


def test_a_misspelt_option_is_an_error():
    with pytest.raises(TypeError, match="max_bnod"):
        qt.simulate(QuantumCircuit(1), max_bnod=2)
