"""Expectation values and autocorrelations from the evolved operator."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Operator, SparseObservable, SparsePauliOp, Statevector
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeNairobiV2

import quenc_tn as qt
from experiments.benchmarks import lattices
from quenc_tn.engines.operators import bond_series
from tests.lattices import TREE, grid, heavy_hex, kicked, layered, ring
from tests.noise import aer_density, native_circuit, rich_model
from tests.oracles import CORPUS, assert_close, ising_chain, mixed_circuit, needs_corpus, random_observable, tilted

SEEDS = st.integers(0, 10**6)
PATIENT = {"tolerance": 1e-12, "max_seconds": 3600}


def by_operator(circuit, observable, **options):
    return qt.estimate(circuit, observable, method="operator", **PATIENT | options)


def depolarizing(strength):
    model = noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(strength, 2), "rzz")
    return model


def autocorrelation_of(circuit, observable):
    unitary, matrix = Operator(circuit).data, observable.to_matrix()
    return np.trace(matrix @ unitary.conj().T @ matrix @ unitary).real / len(matrix)


@settings(max_examples=12)
@given(SEEDS, st.integers(1, 6))
def test_any_gates_and_any_sum(seed, width):
    circuit, observable = mixed_circuit(width, 4, seed), random_observable(width, 6, seed)
    found = by_operator(circuit, observable)
    assert found.method == "operator"
    assert_close(found.value, Statevector(circuit).expectation_value(observable).real, 1e-8)
    assert_close(
        qt.autocorrelation(circuit, observable, **PATIENT).value, autocorrelation_of(circuit, observable), 1e-8
    )


@settings(max_examples=8)
@given(SEEDS, st.integers(2, 6))
def test_any_noise(seed, width):
    circuit, model = native_circuit(width, 6, seed), rich_model(width, seed)
    observable = random_observable(width, 4, seed) + ising_chain(width)
    found = by_operator(circuit, observable, noise=model)
    assert found.stopped_by == "exact"
    assert_close(found.value, aer_density(circuit, model).expectation_value(observable).real, 1e-8)


@pytest.mark.parametrize("edges", [TREE, ring(10), grid(3, 3), [(0, 1), (2, 3), (3, 4), (7, 8)]], ids=str)
def test_sums_and_projectors_on_the_circuits_graph(edges):
    circuit = layered(edges, 1, 3, ["cx", "rzz", "ecr"])
    terms = [("ZY", edge, 0.3 + edge[0]) for edge in edges[-4:]] + [("1+", [0, 7], -1.3), ("r", [5], 2), ("", [], 4)]
    observable = SparseObservable.from_sparse_list(terms, circuit.num_qubits)
    dense = SparsePauliOp.from_sparse_observable(observable)
    assert_close(by_operator(circuit, observable).value, Statevector(circuit).expectation_value(dense).real, 1e-5)
    found = qt.autocorrelation(circuit, observable, **PATIENT)
    assert_close(found.value, autocorrelation_of(circuit, dense), 1e-4)


def test_a_bond_past_exact_contraction_still_counts(monkeypatch):
    exactly, circuit = bond_series.exact_overlap, kicked(ring(10), 7, 0.6)

    def up_to_bond_8(operator, *others):
        if operator.largest_bond > 8:
            raise qt.BudgetError("too large")
        return exactly(operator, *others)

    monkeypatch.setattr(bond_series, "exact_overlap", up_to_bond_8)
    monkeypatch.setattr(bond_series.OperatorBondSeries, "on_chain", lambda _: None)
    found = by_operator(circuit, "Z3", noise=depolarizing(0.05), max_bond=24)
    truth = aer_density(circuit, depolarizing(0.05)).expectation_value(SparsePauliOp("Z"), [3]).real
    assert found.largest_bond > 8
    assert abs(found.value - truth) <= found.error < 0.02


def test_a_device_with_its_routing():
    device, circuit = FakeNairobiV2(), transpile(mixed_circuit(5, 3, 0), FakeNairobiV2(), seed_transpiler=0)
    observable = random_observable(5, 3, 0).apply_layout(circuit.layout)
    found = by_operator(circuit, observable, noise=device)
    assert_close(found.value, qt.expectation(circuit, observable, noise=device), 1e-8)


@pytest.mark.parametrize("observable", ["IXI", "IZI", "ZYX"])
def test_a_reset_may_leave_nothing_of_the_operator(observable):
    circuit = tilted(3).compose(layered([(0, 1), (1, 2)], 2, 0))
    circuit.reset(1)
    circuit.cz(0, 1)
    truth = DensityMatrix(circuit).expectation_value(SparsePauliOp(observable)).real
    assert_close(by_operator(circuit, SparsePauliOp(observable)).value, truth)


def test_the_error_covers_the_truth_with_noise():
    ratios = []
    for edges, strength, bond in itertools.product([ring(9), TREE], [0.003, 0.05], [4, 8]):
        circuit, model = kicked(edges, 7, 0.6 + strength, 0.9), depolarizing(strength)
        density = aer_density(circuit, model)
        for observable in (
            SparsePauliOp.from_sparse_list([("Z", [4], 1)], circuit.num_qubits),
            ising_chain(circuit.num_qubits),
        ):
            found = by_operator(circuit, observable, noise=model, max_bond=bond)
            ratios.append(found.error / abs(found.value - density.expectation_value(observable).real))
    assert min(ratios) >= 1 / 3 and np.mean(np.array(ratios) >= 1) >= 0.9


def test_the_error_of_an_autocorrelation_covers_the_truth():
    for edges, bond in itertools.product([ring(9), grid(3, 3), TREE], [8, 16]):
        forwards = kicked(edges, 3, 0.5, 0.7)
        echo = forwards.copy()
        echo.ry(0.4, echo.qubits[::2])
        observable = SparsePauliOp.from_sparse_list([("Z", [4], 1)], echo.num_qubits)
        for circuit in (echo.compose(forwards.inverse()), forwards.compose(forwards)):
            found = qt.autocorrelation(circuit, observable, **PATIENT, max_bond=bond)
            assert found.is_informative
            assert abs(found.value - autocorrelation_of(circuit, observable)) <= found.error + 1e-12


def test_auto_takes_the_operator_for_deep_noise():
    found = qt.estimate(kicked(heavy_hex(5), 14, 0.6), "Z20", 0.02, 3600, noise=depolarizing(0.05), max_memory="30MB")
    assert (found.method, found.stopped_by) == ("operator", "tolerance")


@needs_corpus
def test_five_steps_with_noise_match_contraction():
    circuit, model = lattices.kicked_ising(CORPUS, 0.6), depolarizing(0.03)
    found = by_operator(circuit, "Z62", noise=model, tolerance=1e-4)
    assert abs(found.value - qt.expectation(circuit, "Z62", noise=model)) <= found.error + 1e-10


@needs_corpus
def test_the_trackers_echo():
    found = qt.autocorrelation(qt.read_circuit(CORPUS / "tracker/echo_49x648.qasm"), "Z52 Z59 Z72", max_seconds=6)
    assert abs(found.value - 0.822488) <= found.error


def test_what_an_operator_cannot_take():
    wide, dynamic = QuantumCircuit(5), QuantumCircuit(2, 1)
    wide.h(range(4))
    wide.mcx([0, 1, 2, 3], 4)
    dynamic.h(0)
    dynamic.measure(0, 0)
    with dynamic.if_test((0, 1)):
        dynamic.x(1)
    for call in (by_operator, qt.autocorrelation):
        with pytest.raises(qt.InputError, match="more than 4"):
            call(wide, "Z4")
        with pytest.raises(qt.InputError, match="control flow"):
            call(dynamic, "Z1")


def test_constants():
    circuit = mixed_circuit(3, 2, 0)
    assert by_operator(circuit, "2.5 + Z0 - Z0").value == 2.5
    assert qt.autocorrelation(circuit, "2.5").value == 6.25
    for method in ("mps", "peps", "operator"):
        assert qt.estimate(circuit, SparsePauliOp("IIZ", 0), method=method).value == 0


@pytest.mark.parametrize("weight", [1e-200, 1e200])
def test_extreme_weights(weight):
    circuit, observable = layered(TREE, 2, 0), ising_chain(8)
    truth = Statevector(circuit).expectation_value(observable).real
    assert_close(by_operator(circuit, observable * weight, tolerance=1e-9 * weight).value / weight, truth, 1e-8)


def test_a_wide_projector_beside_a_pauli():
    circuit = kicked([(qubit, qubit + 1) for qubit in range(79)], 2, 0.05, 0.8)
    zeros, middle = SparseObservable("0" * 80), SparseObservable.from_sparse_list([("Z", [40], 1)], 80)
    truth = abs(qt.amplitude(circuit, "0" * 80)) ** 2 + qt.expectation(circuit, middle)
    assert_close(by_operator(circuit, zeros + middle).value, truth)
    assert_close(qt.autocorrelation(circuit, zeros).value * 2**80, abs(qt.amplitude(circuit, "0" * 80)) ** 2, 1e-3)
