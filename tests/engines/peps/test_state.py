import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.circuit.library import RYGate
from qiskit.quantum_info import SparsePauliOp, Statevector, entropy, partial_trace, random_unitary

import quenc_tn as qt
from quenc_tn.engines.peps import quantities
from quenc_tn.support import threads
from tests.lattices import GRAPHS, TREE, grid, heavy_hex, kicked, layered, ring, ry_cz
from tests.oracles import assert_close, mixed_circuit, random_observable, tilted

seeds = st.integers(0, 10**6)
graphs = st.sampled_from(list(GRAPHS.values()))


def peps(circuit, **options):
    return qt.simulate(circuit, method="peps", **options)


@pytest.fixture
def no_vector(monkeypatch):
    """Small states take the routes of wide ones."""
    monkeypatch.setattr(quantities, "_DENSE_QUBITS", 0)


@given(edges=graphs, seed=seeds)
def test_amplitudes_and_observables(edges, seed):
    circuit = layered(edges, 2, seed)
    state, vector = peps(circuit), Statevector(circuit)
    assert state.edges == sorted(tuple(sorted(edge)) for edge in edges)
    assert_close(state.to_statevector(), vector.data)
    index = seed % len(vector)
    assert_close(state.amplitude(f"{index:0{state.num_qubits}b}"), vector.data[index])
    observable = random_observable(state.num_qubits, 4, seed)
    assert_close(state.expectation(observable), vector.expectation_value(observable).real)
    assert state.fidelity_estimate == pytest.approx(1, abs=1e-14)


@given(seed=seeds, width=st.integers(1, 6), depth=st.integers(0, 3))
def test_any_gates_at_any_distance(seed, width, depth):
    circuit = tilted(width, seed).compose(mixed_circuit(width, depth, seed))
    assert_close(peps(circuit).to_statevector(), Statevector(circuit).data)


@given(edges=graphs, seed=seeds, angle=st.sampled_from([0.1, 0.03, 1e-2, 1e-3, 1e-6]))
def test_tiny_weights_amplify_no_error(edges, seed, angle):
    circuit = kicked(edges, 3, angle, 0.9).compose(kicked(edges, 1, 1 + seed % 3, angle))
    assert_close(peps(circuit).to_statevector(), Statevector(circuit).data)


def test_wide_gates():
    circuit = tilted(9)
    circuit.unitary(random_unitary(8, seed=1), [2, 0, 1])
    circuit.mcx([8, 1, 3, 4, 6, 7, 0], 5, ctrl_state=0b0110101)
    circuit.append(RYGate(0.4).control(2, ctrl_state=1, annotated=True), [6, 2, 4])
    circuit.cswap(7, 0, 3)
    assert_close(peps(circuit).to_statevector(), Statevector(circuit).data)


def test_a_real_circuit_stays_real():
    circuit = ry_cz(grid(2, 3), 2)
    circuit.cx(4, 1)
    circuit.cry(0.7, 0, 3)
    state, observable = peps(circuit), random_observable(6, 20, 0)
    assert state.dtype == np.float64
    assert_close(state.expectation(observable), Statevector(circuit).expectation_value(observable).real)


def test_single_precision():
    circuit = layered(ring(6), 2, 0)
    assert (
        1e-9 < np.abs(peps(circuit, float_precision="single").to_statevector() - Statevector(circuit).data).max() < 1e-5
    )


@given(seeds)
def test_on_a_tree_the_weights_are_schmidt_values(seed):
    state = peps(layered(TREE, 3, seed), max_bond=[None, 2][seed % 2])
    vector = Statevector(state.to_statevector())
    assert_close(state.entropies()[state.edges.index((3, 5))], entropy(partial_trace(vector, [0, 1, 3])), 1e-9)
    assert_close(state.expectation("X0 Y7"), vector.expectation_value(SparsePauliOp("YIIIIIIX")).real)


@pytest.mark.parametrize("max_bond", [None, 2])
@pytest.mark.parametrize("name", ["grid", "tree", "parts"])
@pytest.mark.parametrize("is_dense", [True, False])
def test_regions(name, max_bond, is_dense, request):
    if not is_dense:
        request.getfixturevalue("no_vector")
    circuit = layered(GRAPHS[name], 2, 3, ["cx", "rzz"])
    state, qubits = peps(circuit, max_bond=max_bond), [6, 0, 4]
    vector = Statevector(state.to_statevector() if max_bond else circuit)
    expected = partial_trace(vector, [qubit for qubit in range(state.num_qubits) if qubit not in qubits])
    reordered = expected.data.reshape([2] * 6).transpose(1, 2, 0, 4, 5, 3).reshape(8, 8)
    assert_close(state.reduced_density_matrix(qubits), reordered, 1e-6 if max_bond else 1e-10)
    assert_close(state.region_entropy(qubits), entropy(expected), 1e-5 if max_bond else 1e-9)


def test_a_wide_state_is_exact_without_a_warning():
    circuit = ry_cz(heavy_hex(7), 3)
    state, (a, b) = peps(circuit), heavy_hex(7)[60]
    with warnings.catch_warnings(action="error"):
        assert_close(state.expectation(f"X{a} Z{b}"), qt.expectation(circuit, f"X{a} Z{b}", "contract"))
    assert_close(state.log_amplitude("01" * 57 + "1"), qt.log_amplitude(circuit, "01" * 57 + "1", "contract"), 1e-8)
    bloch = np.linalg.norm([qt.expectation(circuit, f"{letter}{a}", "contract") for letter in "XYZ"])
    assert_close(state.region_entropy([a], 2), -np.log2((1 + bloch**2) / 2))


@pytest.mark.parametrize("max_bond", [1, 2, 4, 6])
def test_truncation(max_bond):
    circuit = kicked(heavy_hex(3), 5, 0.5)
    state = peps(circuit, max_bond=max_bond)
    assert max(state.bond_dimensions()) == max_bond
    vector = state.to_statevector()
    assert_close(state.amplitude("0" * 19), vector[0])
    fidelity = abs(np.vdot(vector, Statevector(circuit).data)) ** 2
    assert fidelity < 1 - 1e-6
    if max_bond > 2:
        assert 1 - state.fidelity_estimate == pytest.approx(1 - fidelity, rel=0.3)


def test_a_high_cap_changes_nothing():
    circuit = layered(grid(2, 3), 2, 1)
    assert np.array_equal(peps(circuit, max_bond=500).to_statevector(), peps(circuit).to_statevector())


def test_truncation_matches_quimb():
    import quimb.tensor as qtn

    if not hasattr(qtn, "CircuitPEPSSimpleUpdate"):
        pytest.skip("this quimb has no PEPS circuit")
    circuit = kicked(heavy_hex(3), 7, 0.7, 1.1)
    peer = qtn.CircuitPEPSSimpleUpdate(edges=heavy_hex(3), max_bond=4, cutoff=1e-14, renorm=True)
    for gate in circuit.data:
        peer.apply_gate(gate.name, *gate.params, *[circuit.find_bit(qubit).index for qubit in gate.qubits])
    theirs = peer.psi.to_dense([f"k{qubit}" for qubit in range(19)][::-1], optimize="greedy").ravel()
    assert abs(np.vdot(theirs, peps(circuit, max_bond=4).to_statevector())) == pytest.approx(np.linalg.norm(theirs))


def test_the_loop_error_is_stated_and_covers_the_truth(no_vector, monkeypatch):
    monkeypatch.setattr(quantities, "_LOOP_SHARE", 0.3)
    state = peps(kicked(grid(4, 4), 4, 0.6, 0.8), max_bond=3)
    with pytest.warns(UserWarning, match="belief propagation") as caught:
        value = state.expectation("Z5")
    error = float(str(caught[0].message).split("about ")[1].split(";")[0])
    assert 0 < abs(value - Statevector(state.to_statevector()).expectation_value(SparsePauliOp("Z"), [5])) < error


def test_the_state_does_not_depend_on_the_cores(monkeypatch):
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "core_count", lambda cores=cores: cores)
        found.append(peps(kicked(heavy_hex(5), 7, 0.7), max_bond=16).entropies())
    assert np.array_equal(*found)


def test_going_on_from_a_state():
    first, second = ry_cz(ring(6), 1), layered([(0, 3), (1, 5)], 2, 0)
    state = peps(second, initial_state=peps(first))
    vector = Statevector(first.compose(second))
    assert len(state.edges) == 8
    assert_close(state.to_statevector(), vector.data)
    assert_close(state.expectation("X0 Z5"), vector.expectation_value(SparsePauliOp("ZIIIIX")).real)
    assert peps(QuantumCircuit(6), initial_state=state, max_bond=1).largest_bond == 1


@pytest.mark.parametrize("max_bond", [None, 2])
def test_files_and_quimb(max_bond, tmp_path):
    state = peps(layered(GRAPHS["parts"], 2, 4), max_bond=max_bond)
    state.save(tmp_path / "state.npz")
    loaded = qt.load(tmp_path / "state.npz")
    assert (repr(loaded), loaded.edges, loaded.sample(50)) == (repr(state), state.edges, state.sample(50))
    dense = loaded.to_quimb().to_dense([f"k{qubit}" for qubit in range(8)][::-1])
    assert_close(np.ravel(dense), state.to_statevector())


def test_refusals():
    star = QuantumCircuit(40)
    star.cz(0, range(1, 40))
    dynamic = tilted(2)
    dynamic.reset(0)
    for circuit, options, cause in [
        (star, {}, "qubit 0 has gates with more than 30"),
        (dynamic, {}, "'reset'"),
        (ry_cz(grid(4, 4), 9), {"max_memory": "20MB"}, r"max_bond \(try"),
        (star, {"reorder": False}, "reorder"),
        (tilted(2), {"initial_state": qt.simulate(tilted(2))}, "must be a PEPS"),
    ]:
        with pytest.raises(qt.QuencError, match=cause):
            peps(circuit, **options)
    with pytest.raises(qt.InputError, match="not an edge"):
        peps(ry_cz(ring(4), 1)).weights((0, 2))
    with pytest.raises(qt.InputError, match="method"):
        qt.simulate(star, method="pepo")
