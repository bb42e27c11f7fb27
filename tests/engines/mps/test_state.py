import math

import numpy as np
import pytest
import quimb.tensor as qtn
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector, entropy, partial_trace

import quenc_tn as qt
from quenc_tn.support import threads
from tests.oracles import (
    DATA,
    assert_close,
    assert_distribution,
    assert_state_matches,
    brickwork,
    mixed_circuit,
    random_observable,
    with_random_angles,
)


@pytest.mark.parametrize("build", ["exact", "sweep"])
@given(num_qubits=st.integers(1, 7), seed=st.integers(0, 10**6))
def test_both_builds_match_statevector(build, num_qubits, seed):
    circuit = mixed_circuit(num_qubits, 2 if build == "exact" else 8, seed)
    state = qt.simulate(circuit, build=build)
    assert (state.build, state.fidelity_estimate) == (build, 1.0)
    assert_state_matches(state, Statevector(circuit), seed)


@pytest.mark.parametrize("reorder", [True, False])
@given(seed=st.integers(0, 10**6))
def test_long_range_gates_keep_the_users_order(reorder, seed):
    circuit = mixed_circuit(9, 5, seed, max_operands=3)
    circuit.swap(0, 7)
    circuit.cx(7, 2)
    assert_state_matches(qt.simulate(circuit, reorder=reorder), Statevector(circuit), seed)


@pytest.mark.parametrize("build", ["exact", "sweep"])
def test_real_circuits_stay_real(build):
    circuit = with_random_angles(qt.sequential_ansatz(8, 3))
    circuit.y(2)
    circuit.global_phase = 0.4
    state = qt.simulate(circuit, build=build)
    assert state.dtype == np.float64
    assert_state_matches(state, Statevector(circuit))


def test_the_build_follows_the_bond_bound():
    assert qt.simulate(with_random_angles(qt.sequential_ansatz(40, 5))).build == "exact"
    assert qt.simulate(brickwork(40, 4, 0)).build == "exact"
    assert qt.simulate(brickwork(6, 30, 0)).build == "sweep"


def test_ranks_are_true_ranks():
    state = qt.simulate(qt.warm_start_ansatz(20, 4), np.zeros(80))
    assert state.largest_bond > 1
    assert state.bond_dimensions() == [1] * 19


def test_entropies_match_partial_traces():
    circuit = mixed_circuit(6, 6, 3)
    state, vector = qt.simulate(circuit), Statevector(circuit)
    halves = [partial_trace(vector, range(cut + 1, 6)) for cut in range(5)]
    assert_close(state.entropies(), [entropy(half) for half in halves])
    assert_close(state.entropies(2), [-math.log2(half.purity().real) for half in halves])


@given(seed=st.integers(0, 10**6), qubits=st.lists(st.integers(0, 6), min_size=1, max_size=3, unique=True))
def test_marginals_and_density_matrices(seed, qubits):
    circuit = mixed_circuit(7, 5, seed)
    state, vector = qt.simulate(circuit), Statevector(circuit)
    assert_close(state.marginal(qubits), vector.probabilities(qubits))
    kept = np.moveaxis(vector.data.reshape([2] * 7), [6 - q for q in qubits[::-1]], range(len(qubits)))
    kept = kept.reshape(2 ** len(qubits), -1)
    assert_close(state.reduced_density_matrix(qubits), kept @ kept.conj().T)


@given(seed=st.integers(0, 10**6))
def test_overlap(seed):
    first, second = mixed_circuit(7, 4, seed), mixed_circuit(7, 4, seed + 1)
    assert_close(qt.simulate(first).overlap(qt.simulate(second)), Statevector(first).inner(Statevector(second)))


def test_a_wide_observable_is_split_to_fit_the_budget():
    circuit, observable = brickwork(8, 6, 1), random_observable(8, 300, 1)
    value = qt.simulate(circuit, max_memory="300kB").expectation(observable)
    assert_close(value, Statevector(circuit).expectation_value(observable).real)


@pytest.mark.parametrize("seed", range(4))
def test_samples_follow_the_probabilities(seed):
    circuit = mixed_circuit(6, 6, seed)
    counts = qt.simulate(circuit).sample(20_000, seed=seed).get_counts()
    assert_distribution(counts, Statevector(circuit).probabilities_dict())


def test_samples_depend_on_the_seed_and_not_on_the_cores(monkeypatch):
    state = qt.simulate(with_random_angles(qt.sequential_ansatz(60, 5)))
    samples = state.sample(3000, seed=5)
    assert samples != state.sample(3000, seed=6)
    for cores in (1, 3):
        monkeypatch.setattr(threads, "core_count", lambda cores=cores: cores)
        assert state.sample(3000, seed=5) == samples


def test_log_amplitude_where_the_amplitude_underflows():
    circuit = QuantumCircuit(3000)
    circuit.h(range(3000))
    for qubit in range(2999):
        circuit.cz(qubit, qubit + 1)
    state, bits = qt.simulate(circuit), "0" * 2998 + "11"
    assert state.amplitude(bits) == 0
    logarithm = state.log_amplitude(bits)
    assert_close([logarithm.real, abs(logarithm.imag)], [-1500 * math.log(2), math.pi], 1e-9)
    assert_close(state.expectation("Z1499 X1500 Z1501"), 1)
    assert qt.simulate(QuantumCircuit(2)).log_amplitude("01").real == -math.inf


@pytest.mark.parametrize("num_qubits", [1, 2, 6])
def test_quimb_round_trip_and_a_start_from_either_state(num_qubits):
    first, second = mixed_circuit(num_qubits, 5, 1), mixed_circuit(num_qubits, 5, 2)
    state = qt.simulate(first)
    assert_close(np.ravel(state.to_quimb().to_dense()), Statevector(first).reverse_qargs().data)
    for start in (state, state.to_quimb()):
        assert_state_matches(qt.simulate(second, initial_state=start), Statevector(first).evolve(second))
    assert_state_matches(state, Statevector(first))


def test_a_quimb_start_is_normalised():
    mps = qtn.MPS_rand_state(5, 3, seed=1)
    vector = Statevector(np.ravel(mps.to_dense())).reverse_qargs()
    assert_state_matches(qt.simulate(QuantumCircuit(5), initial_state=mps * 3), vector)


def test_to_quimb_shares_the_arrays():
    state = qt.simulate(with_random_angles(qt.sequential_ansatz(20, 3)))
    assert np.shares_memory(state.to_quimb()[7].data, state.to_quimb()[7].data)


def test_save_and_load(tmp_path):
    state = qt.simulate(mixed_circuit(7, 6, 0), max_bond=3, reorder=True)
    state.save(tmp_path / "state")
    loaded = qt.load(tmp_path / "state")
    assert loaded.fidelity_estimate == state.fidelity_estimate < 1
    assert loaded.discarded_weight == state.discarded_weight
    assert_state_matches(loaded, Statevector(state.to_statevector()))


def test_a_state_of_format_1_opens():
    assert_state_matches(qt.load(DATA / "state-1.npz"), Statevector(qt.read_circuit(DATA / "sample.qasm")))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda state: state.amplitude("01"), "2 bits, but there are 3 qubits"),
        (lambda state: state.amplitude("01x"), "not 'x'"),
        (lambda state: state.sample(0), "shots"),
        (lambda state: state.sample(1, seed=-1), "seed"),
        (lambda state: state.schmidt_values(2), "cut"),
        (lambda state: state.marginal([0, 0]), "distinct"),
        (lambda state: state.marginal([3]), "qubit"),
        (lambda state: state.expectation(SparsePauliOp("ZZ")), "2 qubits"),
        (lambda state: state.expectation(SparsePauliOp("ZZZ", 1j)), "Hermitian"),
        (lambda state: state.overlap(qt.simulate(QuantumCircuit(2))), "3 qubits"),
        (lambda _: qt.simulate(QuantumCircuit(80)).to_statevector(), "memory budget"),
    ],
)
def test_bad_queries_name_the_cause(call, cause):
    with pytest.raises(qt.QuencError, match=cause):
        call(qt.simulate(QuantumCircuit(3)))


@pytest.mark.parametrize("is_chained", [False, True])
def test_an_overlap_reorders_whichever_state_is_cheaper(is_chained):
    pairs, other = QuantumCircuit(48), QuantumCircuit(48)
    pairs.h(range(24))
    pairs.cx(range(24), range(24, 48))
    other.ry(0.6, 0)
    other.s(0)
    if is_chained:
        other.cx(range(47), range(1, 48))
    first, second = (qt.simulate(circuit, max_memory="200MB") for circuit in (pairs, other))
    expected = (np.cos(0.3) + 1j * np.sin(0.3) * is_chained) / 2**12
    assert_close([first.overlap(second), second.overlap(first).conjugate()], expected)
