import random

import pytest
from qiskit import QuantumCircuit
from qiskit_aer import noise

from quenc_tn.circuits.lowering import lower
from quenc_tn.circuits.noise_models import as_noise
from quenc_tn.passes.light_cones import LightCones
from quenc_tn.passes.merging import merge_gates
from quenc_tn.passes.operations import noisy_operations
from quenc_tn.passes.unitary import unitary_of


@pytest.mark.parametrize("seed", range(3))
def test_an_rzz_layer_widens_the_cone_by_one_step(seed):
    circuit = QuantumCircuit(21)
    for _ in range(3):
        circuit.rx(0.3, range(21))
        for qubit in random.Random(seed).sample(range(20), 20) if seed else range(20):
            circuit.rzz(0.4, qubit, qubit + 1)
    cone = LightCones(unitary_of(lower(circuit).bind(None)).operations).of({10: 1})
    assert {qubit for operation in cone.operations for qubit in operation.qubits} == set(range(7, 14))


@pytest.mark.parametrize("seed", range(3))
def test_so_does_a_layer_of_cz_with_its_errors(seed):
    circuit, model = QuantumCircuit(21), noise.NoiseModel()
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.1, 2), "cz")
    for _ in range(3):
        circuit.rx(0.3, range(21))
        for qubit in random.Random(seed).sample(range(20), 20) if seed else range(20):
            circuit.cz(qubit, qubit + 1)
    operations = merge_gates(noisy_operations(lower(circuit, noise=as_noise(model)).bind()))
    present = {10: (1,)}
    list(LightCones(operations).with_supports(present))
    assert {qubit for qubit, paulis in present.items() if paulis != (0,)} == set(range(7, 14))
