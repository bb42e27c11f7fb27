import numpy as np
import pytest
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import Statevector

import quenc_tn as qt
from tests.oracles import (
    CORPUS,
    aer_counts,
    assert_distribution,
    assert_same_distribution,
    assert_state_matches,
    corpus_circuits,
    needs_corpus,
)

pytestmark = needs_corpus
WIDE = CORPUS / "circuits" / "wide"
KNOWN = {"cc_n151", "qugan_n111", "square_root_n18", "ghz_n255", "wstate_n380"}


def read_by_qiskit(path):
    return qasm2.load(path, custom_instructions=qasm2.LEGACY_CUSTOM_INSTRUCTIONS)


@pytest.mark.parametrize("path", corpus_circuits("small"))
def test_small_circuits(path):
    circuit, reference = qt.read_circuit(path), read_by_qiskit(path)
    assert_same_distribution(qt.run(circuit, 4000), aer_counts(reference, 4000))
    unitary = reference.remove_final_measurements(inplace=False)
    if not {"measure", "reset", "if_else"} & unitary.count_ops().keys():
        for build in ("auto", "sweep"):
            assert_state_matches(qt.simulate(circuit, build=build), Statevector(unitary))


@pytest.mark.parametrize("path", [path for path in corpus_circuits("wide") if path.id not in KNOWN])
def test_wide_circuits_against_aer(path, command):
    counts = command.json("simulate", path, "--shots", 1000)["counts"]
    assert_same_distribution(counts, aer_counts(qt.read_circuit(path), 1000, "matrix_product_state"))


def test_ghz(command):
    counts = command.json("simulate", WIDE / "ghz_n255.qasm", "--shots", 1000)["counts"]
    assert_distribution(counts, {f"{bit * 255} {'0' * 255}": 0.5 for bit in "01"})


def test_w(command):
    counts = command.json("simulate", WIDE / "wstate_n380.qasm", "--shots", 4000)["counts"]
    assert_distribution(counts, {f"{1 << qubit:0380b} {'0' * 380}": 1 / 380 for qubit in range(380)})


def test_the_counterfeit_coin():
    """Odd parity leaves a GHZ state, and even parity the false coin, 49, or its complement."""
    coin, every = 1 << 49, (1 << 150) - 1
    outcomes = [coin, every ^ coin, 1 << 150, 1 << 150 | every]
    assert_distribution(qt.run(qt.read_circuit(WIDE / "cc_n151.qasm"), 1000), {f"{o:0151b}": 0.25 for o in outcomes})


def test_the_square_root():
    """Its resets act on ancillas that are back at zero, so one statevector gives the distribution."""
    circuit = read_by_qiskit(WIDE / "square_root_n18.qasm")
    vector, measured = Statevector.from_int(0, 2**18), {}
    for part in circuit.data:
        qubits = [circuit.find_bit(qubit).index for qubit in part.qubits]
        if part.name == "measure":
            measured[circuit.find_bit(part.clbits[0]).index] = qubits[0]
        elif part.name == "reset":
            assert vector.probabilities(qubits)[1] < 1e-20
        else:
            vector = vector.evolve(part.operation, qubits)
    expected = vector.probabilities_dict([measured[clbit] for clbit in range(13)])
    assert_distribution(qt.run(qt.read_circuit(WIDE / "square_root_n18.qasm"), 20000), expected)


def test_the_gan():
    """After a swap test of two states, either register holds their even mixture."""
    circuit = qt.read_circuit(WIDE / "qugan_n111.qasm")
    mixture = {}
    for first in (1, 56):
        half = QuantumCircuit(55)
        for part in circuit.data:
            qubits = [circuit.find_bit(qubit).index - first for qubit in part.qubits]
            if part.name != "measure" and all(0 <= qubit < 55 for qubit in qubits):
                half.append(part.operation, qubits)
        half.measure_all()
        for key, count in aer_counts(half, 1000, "matrix_product_state").items():
            mixture[key] = mixture.get(key, 0) + count
    counts = qt.run(circuit, 2000)
    assert np.isclose(counts.fidelity_estimate, 1)
    assert_same_distribution(counts, mixture)
