"""Wide Pauli errors, joint readout errors, delays of no fixed length, and the warnings of a noise model."""

import warnings

import numpy as np
import pytest
from qiskit import QuantumCircuit
from qiskit.circuit import Duration, Instruction, Parameter
from qiskit.circuit.classical import expr
from qiskit.quantum_info import DensityMatrix, Pauli, SparsePauliOp, Statevector
from qiskit_aer import noise
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import quenc_tn as qt
from tests.noise import aer_density, aer_noisy_counts, measured
from tests.oracles import assert_close, assert_distribution, assert_same_distribution, random_observable, tilted

WIDE = ["YXZIYXZ", "XXYYZZX", "IIZIIII"]
ORDER = [3, 0, 6, 1, 5, 2, 4]


def mixed(density, labels, chances):
    terms = [chance * density.evolve(Pauli(label), ORDER).data for label, chance in zip(labels, chances, strict=True)]
    return DensityMatrix(sum(terms))


@pytest.mark.parametrize("kind", ["lindblad", "pauli", "circuits"])
def test_a_wide_pauli_error(kind):
    circuit = tilted(7)
    circuit.cx(0, 4)
    density, labels, chances = DensityMatrix(circuit), [*WIDE, "I" * 7], [0.1, 0.25, 0.05, 0.6]
    if kind == "lindblad":
        error = noise.PauliLindbladError(WIDE, chances[:3])
        for label, kept in zip(WIDE, (1 + np.exp(-2 * error.rates)) / 2, strict=True):
            density = mixed(density, [label, "I" * 7], [1 - kept, kept])
    else:
        error = (
            noise.PauliError(labels, chances)
            if kind == "pauli"
            else noise.pauli_error([*zip(labels, chances, strict=True)])
        )
        density = mixed(density, labels, chances)
    circuit.append(error, ORDER)
    observable = random_observable(7, 40, 0)
    assert_close(qt.expectation(circuit, observable), density.expectation_value(observable).real)
    for method in ("mps", "peps", "auto"):
        assert_distribution(
            qt.run(measured(circuit, [4, 0, 2]), 3000, method=method), density.probabilities_dict([4, 0, 2])
        )


def test_a_generator_on_forty_qubits_in_a_model():
    circuit, model = QuantumCircuit(40), noise.NoiseModel()
    circuit.append(Instruction("layer", 40, 0, []), range(40))
    circuit.data[0].operation.definition = QuantumCircuit(40)
    model.add_all_qubit_quantum_error(noise.PauliLindbladError(["XY" * 20], [0.3]), "layer")
    assert_close(qt.expectation(circuit, "Z7 + 2 Z0 Z39", noise=model), np.exp(-0.6) + 2)


def test_a_pauli_error_of_too_many_independent_strings_is_refused():
    circuit = QuantumCircuit(6)
    circuit.append(noise.PauliError(["I" * k + "X" + "I" * (5 - k) for k in range(6)], [1 / 6] * 6), range(6))
    with pytest.raises(qt.InputError, match="limit of 5"):
        qt.run(circuit)


def confusion(width):
    chances = np.random.default_rng(width).dirichlet([0.5] * 2**width, 2**width)
    chances[1] = np.eye(2**width)[2]
    return chances


def test_a_models_joint_readout_error_is_as_in_aer():
    model, circuit = noise.NoiseModel(), QuantumCircuit(3, 3).compose(tilted(3))
    model.add_readout_error(confusion(2), [2, 0])
    model.add_readout_error([[0.9, 0.1], [0.3, 0.7]], [1])
    apart = measured(tilted(3), [0, 1, 2])
    circuit.append(Instruction("measure", 2, 2, []), [2, 0], [0, 1])
    circuit.measure(1, 2)
    assert_same_distribution(qt.run(circuit, 20000, noise=model), aer_noisy_counts(circuit, model, 20000))
    with pytest.warns(UserWarning, match=r"\[2, 0\] does not apply to separate measurements"):
        assert_same_distribution(qt.run(apart, 5000, noise=model), aer_noisy_counts(apart, model, 5000))


@pytest.mark.parametrize("clbits", [[1, 0], [2, 0, 1]])
def test_an_appended_joint_readout_error(clbits):
    width = len(clbits)
    circuit, vector = QuantumCircuit(width + 1, width).compose(tilted(width), range(width)), Statevector(tilted(width))
    circuit.measure(range(width), clbits)
    circuit.append(noise.ReadoutError(confusion(width)).to_instruction(), [], clbits)
    read = Statevector(np.sqrt(vector.probabilities() @ confusion(width)))
    assert_distribution(qt.run(circuit, 20000), read.probabilities_dict(np.argsort(clbits).tolist()))
    assert_close(qt.expectation(circuit, "X0"), vector.expectation_value(Pauli("X"), [0]).real)
    with circuit.if_test((circuit.clbits[clbits[1]], 1)):
        circuit.x(width)
    assert_close(qt.expectation(circuit, f"X0 + Z{width}"), read.expectation_value(Pauli("Z"), [1]).real)


def waiting(length, *stretches):
    circuit = QuantumCircuit(1)
    for stretch in stretches:
        circuit.add_stretch(stretch)
    circuit.sx(0)
    circuit.delay(length, 0)
    return circuit


@pytest.mark.parametrize("as_model", [False, True])
def test_a_delay_whose_length_is_an_expression(as_model):
    device, gap, observable = FakeManilaV2(), expr.Stretch.new("gap"), SparsePauliOp(["Y", "Z"])
    model = noise.NoiseModel.from_backend(device)
    source, fixed = model if as_model else device, expr.sub(expr.mul(Duration.dt(45000), 2.0), Duration.us(2.0))
    exact = aer_density(waiting(81000), model).expectation_value(observable).real
    assert_close(qt.expectation(waiting(fixed), observable, noise=source), exact, 1e-8)
    assert_close(qt.expectation(waiting(Parameter("t")), observable, noise=source, parameters=[81000]), exact, 1e-8)
    with pytest.warns(UserWarning, match="'gap' is taken as 0, so its delay lasts 18000 ns"):
        assert_close(qt.expectation(waiting(expr.add(gap, fixed), gap), observable, noise=source), exact, 1e-8)
    with pytest.warns(UserWarning, match="lasts 0 ns"):
        qt.run(waiting(gap, gap), noise=source)


def test_only_a_devices_model_asks_for_transpiling():
    circuit, model = tilted(2), noise.NoiseModel()
    circuit.cz(0, 1)
    circuit.x(1)
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.2, 1), "x")
    model.add_quantum_error(noise.depolarizing_error(0.2, 2), "cx", [0, 1])
    with warnings.catch_warnings(action="error"):
        value = qt.expectation(circuit, "X0 Z1", noise=model)
    assert_close(value, aer_density(circuit, model).expectation_value(Pauli("ZX")).real)
    for relaxes in (True, False):
        with pytest.warns(UserWarning, match="transpile"):
            qt.run(circuit, noise=noise.NoiseModel.from_backend(FakeManilaV2(), thermal_relaxation=relaxes))
