import numpy as np
import pytest
from qiskit.primitives import BackendEstimatorV2
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer import AerSimulator
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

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


def test_a_wide_energy_is_measured_as_predicted_and_without_aer(monkeypatch):
    monkeypatch.setattr(AerSimulator, "run", None)
    start = qt.pretrain(qt.sequential_ansatz(100, 1), ising_chain(100), steps=30)
    report = qt.export(start, "FakeFez", predict=True).metadata
    assert (report["ideal_value"], report["predicted_error"]) == (pytest.approx(start.value), 0)
    assert report["ideal_error"] == 0
    measured = qt.finetune(start, "FakeFez", steps=1, shots=2000).trained.value
    assert abs(measured - report["predicted_value"]) < 1 < measured - start.value - 1


@pytest.mark.parametrize("options", [{}, {"bound": False, "measure": True}])
def test_the_prediction_is_what_aer_measures(options):
    backend, observable = FakeManilaV2(), SparsePauliOp(["ZZI", "IYX", "XIZ", "III"], [1, -0.7, 0.5, 2])
    trained = qt.pretrain(qt.simultaneous_ansatz(3, 2), observable)
    report, circuit = qt.export(trained, backend, predict=True, **options).metadata, qt.export(trained, backend)
    estimator = BackendEstimatorV2(
        backend=AerSimulator.from_backend(backend), options={"default_precision": 0.003, "seed_simulator": 1}
    )
    measured = estimator.run([(circuit, observable.apply_layout(circuit.layout))]).result()[0].data.evs
    assert abs(report["predicted_value"] - measured) < 0.012 < measured - report["ideal_value"] - 0.05


def test_predictions_for_quenc_and_what_has_none():
    solution = qt.solve(GRAPH, 2)
    report = qt.export(solution, "FakeManilaV2", predict=True).metadata
    assert report["predicted_value"] == report["ideal_value"] == solution.quenc_value
    with pytest.raises(qt.InputError, match="needs a backend"):
        qt.export(solution, predict=True)


def test_another_observable_drops_the_problem(command, tmp_path):
    trained = qt.pretrain(qt.sequential_ansatz(4, 1), GRAPH, steps=2)
    assert qt.finetune(trained, observable=trained.observable, steps=1, shots=10).trained.problem is GRAPH
    trained.save(tmp_path / "cut.npz")
    arguments = "finetune", tmp_path / "cut.npz", "--steps", 1, "--shots", 10
    assert "expected_cut" in command.json(*arguments)
    assert "expected_cut" not in command.json(*arguments, "--observable", "X0 Z2")
