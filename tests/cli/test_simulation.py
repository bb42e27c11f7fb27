import pytest
from qiskit import qasm2, qpy
from qiskit.quantum_info import SparsePauliOp, Statevector

import quenc_tn as qt
from tests.oracles import DATA, assert_close, assert_distribution, brickwork, ising_chain, with_random_angles

SAMPLE = DATA / "sample.qasm"
VECTOR = Statevector(qt.read_circuit(SAMPLE))


def test_simulate(command, tmp_path):
    result = command.json("simulate", SAMPLE, "--shots", 4000, "--entanglement", "--save", tmp_path / "s.npz")
    assert_distribution(result["counts"], VECTOR.probabilities_dict())
    assert result["bond_dimensions"] == qt.load(tmp_path / "s.npz").bond_dimensions()
    assert "fidelity estimate  1\n" in command.text("simulate", "sequential:300x5", "--shots", 10)


def test_amplitude(command):
    rows = command.json("amplitude", SAMPLE, "zeros", "10010")["amplitudes"]
    assert_close([complex(row["real"], row["imag"]) for row in rows], VECTOR.data[[0, 0b10010]])
    assert "10^-" in command.text("amplitude", "sequential:3000x2", "zeros")


def test_expect(command, tmp_path):
    expected = VECTOR.expectation_value(SparsePauliOp(["IIIIZ", "ZIIZI"], [-2, 1])).real
    (tmp_path / "h.txt").write_text("-2 Z0\nZ1 Z4\n", encoding="utf-16")
    for observable in ("-2 Z0 + Z1 Z4", tmp_path / "h.txt"):
        assert_close(command.json("expect", SAMPLE, observable)["value"], expected)
    vector = Statevector(with_random_angles(qt.simultaneous_ansatz(5, 2), seed=3))
    value = command.json("expect", "simultaneous:5x2", "tfi", "--seed", 3)["value"]
    assert_close(value, vector.expectation_value(ising_chain(5)).real)
    rough = command.json("expect", "simultaneous:5x2", "tfi", "--seed", 3, "--tolerance", 0.1, "--max-bond", 4)
    assert abs(rough["value"] - value) <= rough["error"] + 1e-10


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["simulate", "absent.qasm"], "absent.qasm: No such file"),
        (["simulate", "sequental:3x2"], "unknown ansatz"),
        (["simulate", "sequential:2x1", "--parameters", "1,nan"], "theta[1] is nan"),
        (["simulate", SAMPLE, "--max-bnod", "2"], "--max-bnod"),
        (["simulate", SAMPLE, "--save", "absent/state.npz"], "cannot write"),
        (["amplitude", SAMPLE, "01"], "2 bits, but there are 5 qubits"),
        (["expect", SAMPLE, "Z0", "--tolerance", "0.1", "--cutoff", "0.1"], "takes no cutoff"),
        (["expect", SAMPLE, "Z9"], "no qubit 9"),
        (["expect", SAMPLE, "Z0", "--jsno"], "--jsno"),
        (["expect", SAMPLE, "absent.txt"], "No such file"),
    ],
)
def test_failures_take_one_line(command, arguments, cause):
    assert cause in command.error(*arguments)


def test_an_unbound_parameter(command, tmp_path):
    with (tmp_path / "c.qpy").open("wb") as file:
        qpy.dump(qt.sequential_ansatz(1, 1), file)
    assert "theta[0] is unbound" in command.error("simulate", tmp_path / "c.qpy")
    assert_close(command.json("expect", tmp_path / "c.qpy", "X0", "--parameters", "0")["value"], 1)


def test_a_circuit_too_entangled_for_the_budget(command, tmp_path):
    qasm2.dump(brickwork(24, 16, 0), tmp_path / "c.qasm")
    assert "too entangled for the memory budget of 5 MB" in command.error(
        "simulate", tmp_path / "c.qasm", "--max-memory", "5MB"
    )


def test_a_real_amplitude_has_no_imaginary_part(command):
    for method in ("mps", "contract"):
        rows = command.json("amplitude", "sequential:3x2", "***", "--method", method)["amplitudes"]
        assert min(row["real"] for row in rows) < 0
        assert {row["imag"] for row in rows} == {0}


def test_a_saved_state_is_not_taken_for_a_circuit(command, tmp_path):
    command.text("simulate", "sequential:3x1", "--save", tmp_path / "state.npz")
    assert "not a circuit" in command.error("expect", tmp_path / "state.npz", "Z0")
