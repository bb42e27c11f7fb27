import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Kraus, Operator, SparsePauliOp
from qiskit_aer.noise import amplitude_damping_error

import quenc_tn as qt
from tests.oracles import assert_close, brickwork, mixed_circuit, random_observable


def assert_row_matches(profile, row, matrix):
    count = profile.num_qubits
    tensor = matrix.reshape([2] * 2 * count) / np.linalg.norm(matrix)
    by_qubit = tensor.transpose([leg for qubit in range(count) for leg in (count - 1 - qubit, 2 * count - 1 - qubit)])
    for cut, values in enumerate(profile.spectra[row]):
        expected = np.linalg.svd(by_qubit.reshape(4 ** (cut + 1), -1), compute_uv=False)
        assert_close(np.pad(values, (0, len(expected) - len(values))), expected, 1e-9)
    traced = [by_qubit.trace(axis1=2 * qubit, axis2=2 * qubit + 1) for qubit in range(count)]
    assert_close(profile.weights[row], [1 - np.linalg.norm(each) ** 2 / 2 for each in traced], 1e-9)
    assert_close(profile.norms[row], np.linalg.norm(matrix) / 2 ** (count / 2), 1e-9)


def evolved(circuit, observable):
    unitary = Operator(circuit).data
    return unitary.conj().T @ observable.to_matrix() @ unitary


@given(st.integers(0, 10**6), st.integers(2, 6), st.integers(0, 4), st.integers(1, 5))
def test_distant_gates_and_sums_with_a_constant(seed, num_qubits, depth, terms):
    circuit, observable = mixed_circuit(num_qubits, depth, seed), random_observable(num_qubits, terms, seed)
    observable += SparsePauliOp("I" * num_qubits, seed % 2)
    assert_row_matches(qt.entanglement_profile(circuit, operator=observable), -1, evolved(circuit, observable))


@pytest.mark.parametrize(
    "labels", [["IIIZ", "ZIII"], ["IIII", "IZZI"], ["IIIX", "IIZI", "IIYY"], ["IIIZ", "IIZI", "ZIII"]]
)
@pytest.mark.parametrize("width", [1, 2, 3])
def test_equal_terms_at_cuts_that_no_gate_touches(labels, width):
    circuit, observable = QuantumCircuit(4).compose(brickwork(width, 2, 0)), SparsePauliOp(labels)
    assert_row_matches(qt.entanglement_profile(circuit, operator=observable), -1, evolved(circuit, observable))


def test_each_row_is_for_the_circuits_last_layers():
    layers, observable = [brickwork(6, 2, seed) for seed in range(3)], SparsePauliOp("IIIIZI")
    profile = qt.entanglement_profile(layers[0].compose(layers[1]).compose(layers[2]), operator="Z1")
    last = QuantumCircuit(6)
    for row, layer in enumerate(reversed(layers)):
        last = layer.compose(last)
        assert_row_matches(profile, row, evolved(last, observable))
    assert profile.layers == [1, 2, 3]


def test_noise_measurements_and_resets_are_channels():
    damping, last = amplitude_damping_error(0.3), brickwork(4, 3, 1)
    circuit = QuantumCircuit(4, 1)
    circuit.reset(3)
    circuit.compose(brickwork(4, 2, 0), inplace=True)
    circuit.append(damping, [1])
    circuit.measure(2, 0)
    matrix = evolved(last, SparsePauliOp("IXII"))

    def taken_back(matrix, kraus, qubit):
        wide = [Operator(np.eye(16)).compose(Operator(each), [qubit]).data for each in kraus]
        return sum(each.conj().T @ matrix @ each for each in wide)

    matrix = taken_back(taken_back(matrix, [np.diag([1, 0]), np.diag([0, 1])], 2), Kraus(damping).data, 1)
    matrix = taken_back(evolved(brickwork(4, 2, 0), Operator(matrix)), [np.diag([1, 0]), np.eye(2, k=1)], 3)
    assert_row_matches(qt.entanglement_profile(circuit.compose(last), operator="X2"), -1, matrix)


def test_the_light_cone_of_a_wide_circuit_and_its_truncation():
    circuit = brickwork(200, 8, 0)
    profile = qt.entanglement_profile(circuit, max_bond=16, operator="Z100")
    for row, weights in enumerate(profile.weights):
        assert np.flatnonzero(weights > 1e-12).tolist() == list(range(98 - 2 * row, 102 + 2 * row))
    assert profile.ranks.max() == 16 and profile.capped[-1].any() and not profile.capped[0].any()
    assert profile.norms[-1] ** 2 == pytest.approx(profile.fidelity_estimates[-1], rel=0.2)


def test_the_fidelity_estimate_follows_the_true_one():
    circuit = brickwork(6, 5, 2)
    capped, exact = (qt.entanglement_profile(circuit, None, bond, operator="Z2") for bond in (32, None))
    assert 0.5 < capped.fidelity_estimates[-1] < 1 == pytest.approx(exact.fidelity_estimates[-1])
    assert np.abs(capped.weights - exact.weights).max() <= np.sqrt(1 - capped.fidelity_estimates[-1])


def test_bad_input():
    circuit = QuantumCircuit(2, 1)
    circuit.measure(0, 0)
    circuit.h(0)
    with pytest.raises(qt.InputError, match="leave nothing of the operator in layer 1"):
        qt.entanglement_profile(circuit, operator="Z0")
    with pytest.raises(qt.InputError, match="is zero"):
        qt.entanglement_profile(circuit, operator="Z0 - Z0")
    with circuit.if_test((0, 1)):
        circuit.x(1)
    with pytest.raises(qt.InputError, match="through control flow"):
        qt.entanglement_profile(circuit, operator="Z1")


def test_the_plots_and_the_command(command, tmp_path):
    profile = qt.entanglement_profile(brickwork(5, 3, 0), operator="Z2")
    assert qt.plot(profile).axes[0].get_xlabel() == "qubit"
    assert qt.plot(profile, "entropy").axes[1].get_ylabel() == "operator entanglement entropy (bits)"
    outputs = ["--weights", tmp_path / "weights.csv", "--plot", tmp_path / "cone.png"]
    found = command.json("ranks", "simultaneous:6x2", "--operator", "X3", *outputs)
    angles = np.random.default_rng(0).uniform(0, 2 * np.pi, 24)
    assert (
        found["weights"] == qt.entanglement_profile(qt.simultaneous_ansatz(6, 2), angles, operator="X3").weights_table()
    )
    assert (tmp_path / "weights.csv").read_text().startswith("layer,qubit,weight,norm")
    assert "--weights is for" in command.error("ranks", "simultaneous:6x2", "--weights", tmp_path / "weights.csv")
