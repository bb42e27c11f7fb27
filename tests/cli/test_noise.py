import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

import quenc_tn as qt
from tests.oracles import assert_same_distribution


def test_a_native_circuit_keeps_its_qubits(command, tmp_path):
    circuit, path = QuantumCircuit(5, 2), tmp_path / "native.qasm"
    circuit.sx(3)
    circuit.cx(3, 4)
    circuit.x(4)
    circuit.measure([4, 3], [0, 1])
    path.write_text(qasm2.dumps(circuit))
    exact = qt.expectation(circuit, "Z3 Z4", noise=FakeManilaV2())
    assert -0.999 < exact < -0.9
    for name in ("expect", "estimate"):
        found = command.json(name, path, "Z3 Z4", "--noise", "FakeManilaV2")
        assert (found["value"], found["noise"]) == (pytest.approx(exact), "fake_manila")
    counts = command.json("simulate", path, "--shots", 3000, "--noise", "FakeManilaV2")["counts"]
    assert_same_distribution(counts, qt.run(circuit, 3000, 1, noise=FakeManilaV2()))


def test_another_circuit_is_transpiled_and_says_so(command):
    ideal = command.json("expect", "sequential:12x2", "Z3 + X7")["value"]
    noisy = command.json("expect", "sequential:12x2", "Z3 + X7", "--noise", "FakeGuadalupeV2")
    assert "transpiled" in noisy["noise"]
    assert 1e-4 < abs(noisy["value"] - ideal) < 0.1
    counts = command.json("simulate", "sequential:12x2", "--shots", 10, "--noise", "FakeGuadalupeV2")["counts"]
    assert {len(key) for key in counts} == {12}


def test_bad_noise(command):
    assert "needs --shots" in command.error("simulate", "sequential:4x1", "--noise", "FakeManilaV2")
    assert "unknown backend" in command.error("expect", "sequential:4x1", "Z0", "--noise", "Fez")
    assert "5" in command.error("expect", "sequential:6x1", "Z0", "--noise", "FakeManilaV2")
