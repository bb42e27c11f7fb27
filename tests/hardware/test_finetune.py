import numpy as np
import pytest
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from tests.oracles import ising_chain

GRAPH = qt.MaxCut([[0, 1, 0.2, 0], [0, 0, 0.7, 0.1], [0, 0, 0, 0.9], [0, 0, 0, 0]])


def test_quenc_trains_with_a_constraint():
    found = qt.finetune(
        qt.solve(GRAPH, 2, constraints=[(0, 2)], steps=0), steps=8, shots=500, learning_rate=0.2
    ).trained
    assert found.bits[0] != found.bits[2]
    assert found.history["cost"][-1] > found.history["cost"][0]
    assert 0 < found.pass_probability < 1


@pytest.mark.parametrize("gradient", ["shift", "spsa"])
def test_an_energy_falls_with_shared_parameters(gradient):
    ansatz = qt.sequential_ansatz(3, 1)
    ansatz = ansatz.assign_parameters({ansatz.parameters[2]: 2 * ansatz.parameters[0]})
    start = qt.pretrain(ansatz, ising_chain(3), start=[1.3, -2], steps=0)
    found = qt.finetune(start, steps=8, shots=500, gradient=gradient, learning_rate=0.15).trained
    exact = Statevector(found.circuit).expectation_value(ising_chain(3)).real
    assert exact < start.value - 1
    assert np.abs(found.value - exact) < 0.6


@pytest.mark.parametrize(("width", "backend"), [(14, None), (3, "FakeKingston")])
def test_an_energy_on_a_few_qubits_of_a_wide_fake_device(width, backend):
    start = qt.pretrain(qt.sequential_ansatz(width, 1), ising_chain(width), steps=5)
    found = qt.finetune(start, backend, steps=1, shots=100, gradient="spsa")
    assert (found.backend, found.shots_spent) == ("fake_kingston", 1000)
    assert found.trained.value == pytest.approx(start.value, rel=0.2)
