"""Device-shaped circuits and QAOA on a device."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Parameter
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp, Statevector

import quenc_tn as qt
from experiments.benchmarks.patches import ising
from quenc_tn.circuits.ansatz.recognition import edges_of
from tests.oracles import assert_close

fakes = pytest.importorskip("qiskit_ibm_runtime.fake_provider")
is_isa_circuit = pytest.importorskip("qiskit_ibm_runtime.utils.utils").is_isa_circuit
SMALL = GenericBackendV2(9, coupling_map=[(0, 1), (2, 1), (2, 3), (4, 2), (4, 5), (5, 6), (7, 5), (7, 8)], seed=1)


def untrained(ansatz, observable="Z0", seed=0):
    angles = np.random.default_rng(seed).uniform(-2, 2, ansatz.num_parameters)
    return qt.Pretrained(ansatz, angles, 0.0, observable if observable != "Z0" else None, np.zeros(0), "steps")


def assert_same_state(exported, trained):
    probabilities = Statevector(exported).probabilities(exported.metadata["qubits"])
    assert_close(probabilities, Statevector(trained.circuit).probabilities())
    operator = SparsePauliOp("XYZXZYX"[: trained.ansatz.num_qubits])
    expected = Statevector(trained.circuit).expectation_value(operator)
    assert_close(Statevector(exported).expectation_value(operator.apply_layout(exported.layout)), expected)


@settings(max_examples=8)
@given(st.integers(0, 999), st.integers(1, 3), st.sampled_from([0.4, 1.0]), st.booleans())
def test_routed_qaoa_is_the_same_state(seed, layers, density, bound):
    rng = np.random.default_rng(seed)
    couplings = np.triu(rng.normal(size=(6, 6)) * (rng.random((6, 6)) < density), 1)
    trained = untrained(qt.qaoa_ansatz(qt.Ising(rng.normal(size=6), couplings), layers), seed=seed)
    exported = qt.export(trained, SMALL, bound=bound)
    assert is_isa_circuit(exported, SMALL.target) == ""
    assert_same_state(exported.assign_parameters(exported.metadata.get("parameters", {})), trained)


@settings(max_examples=8)
@given(st.integers(0, 999))
def test_layers_that_differ(seed):
    rng, circuit, angle = np.random.default_rng(seed), QuantumCircuit(7), Parameter("a")
    for _ in range(3):
        for qubit in rng.choice(7, 6, replace=False):
            circuit.u(*rng.uniform(0, 3, 3), qubit)
        for name in rng.choice(["rzz", "cz", "cp"], 14):
            getattr(circuit, name)(*[rng.normal() * angle] * (name != "cz"), *rng.choice(7, 2, replace=False))
    assert_same_state(qt.export(untrained(circuit), SMALL), untrained(circuit))


def test_measured_bits_follow_their_qubits():
    problem = qt.Ising([3, -3, 3, 3, -3], np.triu(np.full((5, 5), 0.05), 1))
    exported = qt.export(trained := qt.pretrain(qt.qaoa_ansatz(problem, 1), problem), SMALL, measure=True)
    assert exported.metadata["swaps"] > 0
    assert qt.run(exported, 200).most_frequent() == "10010" == qt.run(trained.circuit, 200).most_frequent()


@pytest.mark.parametrize("name", ["FakeFez", "FakeSherbrooke"])
def test_a_device_ansatz_needs_no_swap(name):
    backend = getattr(fakes, name)()
    ansatz = qt.device_ansatz(backend, 2)
    exported = qt.export(untrained(ansatz), backend, measure=True)
    report = exported.metadata
    assert is_isa_circuit(exported, backend.target) == ""
    assert (report["swaps"], report["two_qubit_gates"]) == (0, ansatz.count_ops()["cz"])
    assert report["qubits"] == list(range(backend.num_qubits))
    assert 0 < report["no_error_probability"] < 1


def test_a_device_ansatz_of_no_layers():
    report = qt.export(untrained(qt.device_ansatz(fakes.FakeManilaV2(), 0)), "FakeManilaV2").metadata
    assert (report["qubits"], report["two_qubit_gates"]) == ([0, 1, 2, 3, 4], 0)


def test_the_devices_own_graph_under_other_names_needs_no_swap():
    backend = fakes.FakeFez()
    graph = nx.Graph(edges_of(qt.device_ansatz(backend, 1)))
    graph = nx.relabel_nodes(graph, dict(zip(graph, np.random.default_rng(0).permutation(len(graph)), strict=True)))
    assert qt.export(untrained(qt.qaoa_ansatz(graph, 1)), backend).metadata["swaps"] == 0


@pytest.mark.parametrize("graph", [nx.random_regular_graph(3, 30, seed=0), nx.complete_graph(12)])
def test_routing_beats_qiskits_default(graph):
    backend, trained = fakes.FakeFez(), untrained(qt.qaoa_ansatz(graph, 2))
    report, plain = qt.export(trained, backend).metadata, transpile(trained.circuit, backend, seed_transpiler=0)
    assert 0 < report["swaps"] < report["two_qubit_gates"] < plain.num_nonlocal_gates()


def test_finetuning_a_routed_circuit():
    edges = [(0, 1), (1, 2), (0, 2), (2, 3)]
    trained = qt.pretrain(qt.qaoa_ansatz(nx.Graph(edges), 1), nx.Graph(edges))
    found = qt.finetune(trained, GenericBackendV2(4, coupling_map=[(0, 1), (1, 2), (2, 3)], seed=0), steps=1).trained
    assert (found.value, found.error, found.method) == (pytest.approx(trained.value, abs=0.15), None, "device")
    assert qt.pretrain(qt.device_ansatz(edges, 1), ising(edges), steps=1).problem is None
