"""Observables of mixed states."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import DensityMatrix, Kraus, SparseObservable, SparsePauliOp, random_quantum_channel
from qiskit.transpiler import Target
from qiskit_aer import AerSimulator, noise
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2, FakeNairobiV2

import quenc_tn as qt
from quenc_tn.engines.networks import noisy_chain, noisy_dense
from tests.noise import aer_density, measured, native_circuit, rich_model
from tests.oracles import assert_close, ising_chain, mixed_circuit, random_observable, tilted, with_random_angles

SEEDS = st.integers(0, 10**6)


@pytest.fixture(params=["dense", "wires", "cones"])
def order(request, monkeypatch):
    """The options that make contraction take this order."""
    monkeypatch.setattr(noisy_dense, "_STEP_SECONDS", 0 if request.param == "dense" else 1e9)
    monkeypatch.setattr(noisy_chain, "_PIECE_SECONDS", 0 if request.param == "wires" else 1e9)
    return request.param


@settings(max_examples=8)
@given(SEEDS, st.integers(2, 8))
def test_each_order_matches_aers_density_matrix(order, seed, width):
    circuit, model = native_circuit(width, 4 if order == "wires" else 9, seed), rich_model(width, seed)
    observable = random_observable(width, 5, seed) + ising_chain(width)
    expected = aer_density(circuit, model).expectation_value(observable).real
    assert_close(qt.expectation(circuit, observable, noise=model), expected)


def test_projectors_and_final_measurements(order):
    circuit, model = native_circuit(5, 4, 1), rich_model(5, 1)
    observable = SparseObservable.from_list([("1I+IZ", 0.7), ("lYI0I", -1.1), ("IIIII", 2)])
    expected = aer_density(circuit, model).expectation_value(SparsePauliOp.from_sparse_observable(observable)).real
    assert_close(qt.expectation(measured(circuit, [2, 0, 4]), observable, noise=model), expected)


@pytest.mark.parametrize("kind", [FakeManilaV2, FakeNairobiV2])
def test_a_fake_device_with_delays_is_as_aer_models_it(kind):
    backend = kind()
    model, width = noise.NoiseModel.from_backend(backend), backend.num_qubits
    for seed in range(2):
        circuit = transpile(mixed_circuit(4, 3, seed, 2), backend, scheduling_method="alap", seed_transpiler=1)
        circuit.delay(3, 1, "us")
        circuit.reset(2)
        observable = random_observable(4, 8, seed).apply_layout(circuit.layout) + ising_chain(width)
        expected = aer_density(circuit, model).expectation_value(observable).real
        for given_noise in (backend, model, AerSimulator(noise_model=model)):
            assert_close(qt.expectation(circuit, observable, noise=given_noise), expected)


def test_a_whole_lattice_matches_a_density_matrix_of_the_light_cone():
    """Aer's own drops error terms below 1e-10, and with them some 1e-8 of its trace on this device."""
    backend, cone = FakeFez(), [3, 4, 5, 2, 16]
    ansatz = with_random_angles(qt.device_ansatz(backend, 1))
    circuit = transpile(ansatz, backend, initial_layout=range(156), optimization_level=1)
    cone += sorted({other for qubit in cone for other in backend.coupling_map.neighbors(qubit)} - set(cone))
    part = Target(num_qubits=156, qubit_properties=backend.target.qubit_properties)
    for name in ("sx", "x", "rz", "cz"):
        inside = {qubits: each for qubits, each in backend.target[name].items() if set(qubits) <= set(cone)}
        part.add_instruction(backend.target.operation_from_name(name), inside)
    errors = {(name, qubits): error for name, qubits, error in noise.device.basic_device_gate_errors(target=part)}
    state = DensityMatrix.from_label("0" * len(cone))
    for instruction in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        if set(qubits) <= set(cone):
            places = [cone.index(qubit) for qubit in qubits]
            state = state.evolve(instruction.operation, places)
            if error := errors.get((instruction.name, qubits)):
                state = state.evolve(error.to_quantumchannel(), places)
    found = qt.estimate(circuit, "X3 Z4", noise=backend)
    assert (found.error, found.method) == (0, "contract")
    assert_close(found.value, state.expectation_value(SparsePauliOp("ZX"), [0, 1]).real, 1e-12)
    assert abs(found.value - qt.expectation(circuit, "X3 Z4")) > 1e-4


def test_channels_inside_a_circuit(order):
    circuit = tilted(4)
    circuit.ccx(2, 0, 3)
    circuit.append(Kraus(random_quantum_channel(8, rank=2, seed=1)), [3, 0, 1])
    circuit.append(noise.phase_amplitude_damping_error(0.2, 0.1), [2])
    circuit.append(noise.PauliError(["IXZ", "III"], [0.3, 0.7]), [1, 3, 2])
    observable = random_observable(4, 20, 0)
    assert_close(qt.expectation(circuit, observable), aer_density(circuit, None).expectation_value(observable).real)
    with pytest.raises(qt.InputError, match="no single final state"):
        qt.simulate(circuit)


def test_a_users_own_gate_gets_the_errors_of_its_parts():
    inner, model, observable = native_circuit(3, 4, 2), rich_model(3, 2), random_observable(3, 9, 0)
    outer = QuantumCircuit(3)
    outer.append(inner.to_gate(), [2, 0, 1])
    expected = aer_density(outer.decompose(), model).expectation_value(observable).real
    assert_close(qt.expectation(outer, observable, noise=model), expected)


def with_feedback(seed):
    """The circuit, and one with the same state that has no measurement."""
    circuit, plain = QuantumCircuit(4, 1).compose(tilted(4, seed)), QuantumCircuit(5).compose(tilted(4, seed))
    for each in (circuit, plain):
        each.cry(1.1, 0, 1)
        each.cx(1, 2)
    circuit.measure(1, 0)
    plain.cx(1, 4)
    with circuit.if_test((0, 1)):
        circuit.rx(0.9, 3)
    plain.crx(0.9, 4, 3)
    for each in (circuit, plain):
        each.reset(0)
        each.cry(2, 3, 0)
        each.h(1)
    return circuit, plain


@pytest.mark.parametrize("method", ["auto", "mps"])
def test_feedback_and_reset_are_averaged_exactly(method):
    (circuit, plain), observable = with_feedback(0), random_observable(4, 12, 0)
    expected = DensityMatrix(plain).expectation_value(observable, range(4)).real
    assert_close(qt.expectation(circuit, observable, method), expected)
    assert_close(qt.MPSEstimator(method=method).run([(circuit, observable)]).result()[0].data.evs, expected)


def test_many_mid_circuit_measurements_are_exact():
    circuit = QuantumCircuit(30, 30).compose(tilted(30))
    circuit.measure(range(30), range(30))
    circuit.ry(0.4, range(30))
    before = qt.expectation(tilted(30), "Z7")
    assert_close(qt.expectation(circuit, "X7"), before * np.sin(0.4))


def test_noise_between_measurements_counts_and_padding_after_them_does_not():
    backend, circuit = FakeManilaV2(), QuantumCircuit(1, 2)
    circuit.sx(0)
    before = qt.expectation(circuit, "Y0", noise=backend)
    circuit.measure(0, 0)
    circuit.delay(100, 0, "us")
    assert_close(qt.expectation(circuit, "Y0", noise=backend), before)
    circuit.measure(0, 1)
    decayed = 1 - np.exp(-100e-6 / backend.target.qubit_properties[0].t1)
    assert_close(qt.expectation(circuit, "Z0 + Y0", noise=backend), decayed, 1e-3)


def test_trajectories_cover_the_truth():
    covered = []
    for seed in range(20):
        circuit, model, observable = native_circuit(4, 5, seed), rich_model(4, seed), random_observable(4, 4, seed)
        found = qt.estimate(circuit, observable, 0.15, method="mps", noise=model, seed=seed)
        assert (found.method, found.stopped_by) == ("trajectories", "tolerance")
        assert 0 < found.standard_error < found.error <= 0.15
        covered.append(abs(found.value - aer_density(circuit, model).expectation_value(observable).real) <= found.error)
    assert sum(covered) >= 19


def test_a_rare_error_that_no_trajectory_met_is_still_covered():
    circuit, model = QuantumCircuit(1), noise.NoiseModel()
    circuit.id(0)
    model.add_all_qubit_quantum_error(noise.pauli_error([("X", 1e-4), ("I", 1 - 1e-4)]), "id")
    found = qt.estimate(circuit.repeat(8).decompose(), "Z0", 0.2, method="mps", noise=model)
    assert found.value == 1
    assert found.error > 1 - (1 - 2e-4) ** 8


def test_truncated_trajectories_carry_that_error():
    circuit, model = native_circuit(6, 14, 0), rich_model(6, 0)
    with pytest.warns(UserWarning, match="cannot tell"):
        found = qt.estimate(circuit, "Z2", 0.1, method="mps", max_bond=1, noise=model)
    assert found.stopped_by == "max_bond"
    assert abs(found.value - qt.expectation(circuit, "Z2", noise=model)) < found.error


def test_a_bare_value_is_never_sampled():
    with pytest.raises(qt.BudgetError, match="use estimate"):
        qt.expectation(native_circuit(4, 6, 0), "Z0", "mps", noise=rich_model(4, 0))


@pytest.mark.parametrize(
    ("given_noise", "cause"),
    [("FakeFez", "give the object"), (0.01, "not float"), (FakeManilaV2, "not a class"), (FakeManilaV2(), "has 5")],
)
def test_bad_noise(given_noise, cause):
    with pytest.raises(qt.InputError, match=cause):
        qt.expectation(QuantumCircuit(6), "Z0", noise=given_noise)


def test_a_circuit_that_was_not_transpiled_is_warned_of():
    circuit = QuantumCircuit(3)
    circuit.h(0)
    circuit.cx(0, 2)
    for given_noise in (FakeManilaV2(), noise.NoiseModel.from_backend(FakeManilaV2())):
        with pytest.warns(UserWarning, match=r"'h' on \[0\], 'cx' on \[0, 2\].*transpile"):
            qt.expectation(circuit, "Z0", noise=given_noise)
