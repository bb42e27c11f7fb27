"""Noise models, and Aer's density matrix as their oracle."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import RZXGate
from qiskit.quantum_info import Kraus, random_quantum_channel, random_unitary
from qiskit_aer import AerSimulator, noise

from tests.oracles import tilted

GATES = ["u", "sx", "rz", "cx", "cz", "rzz", "ecr", "swap"]


def readout(seed, qubit):
    of_zero, of_one = np.random.default_rng([seed, qubit]).uniform(0, [0.05, 0.2])
    return np.array([[1 - of_zero, of_zero], [of_one, 1 - of_one]])


def rich_model(num_qubits, seed, *, is_pauli_on_pairs=False):
    """Every kind of error: non-unital, coherent, correlated, by label, and for some qubits or all."""
    rng, model = np.random.default_rng(seed), noise.NoiseModel(GATES)
    model.add_all_qubit_quantum_error(noise.amplitude_damping_error(rng.uniform(0, 0.2), 0.2), "u")
    model.add_all_qubit_quantum_error(noise.thermal_relaxation_error(5, 3, 0.4, 0.1), "sx")
    model.add_quantum_error(noise.reset_error(0.1, 0.05), "sx", [1])
    model.add_all_qubit_quantum_error(noise.pauli_error([("XZ", 0.06), ("IY", 0.03), ("II", 0.91)]), "cx")
    relaxing = noise.thermal_relaxation_error(4, 6, 0.3).expand(noise.thermal_relaxation_error(5, 2, 0.3))
    model.add_all_qubit_quantum_error(noise.depolarizing_error(0.05, 2).compose(relaxing), ["cz", "ecr"])
    model.add_all_qubit_quantum_error(noise.coherent_unitary_error(RZXGate(0.2).to_matrix()), "rzz")
    model.add_all_qubit_quantum_error(noise.PauliLindbladError(["XY", "ZI"], [0.04, 0.1]), "marked")
    if not is_pauli_on_pairs:
        wild = Kraus(random_quantum_channel(4, rank=3, seed=seed)).data
        tame = [np.sqrt(0.8) * np.eye(4), *[np.sqrt(0.2) * each for each in wild]]
        model.add_all_qubit_quantum_error(noise.kraus_error(tame), "swap")
    model.add_quantum_error(noise.pauli_error([("X", 0.1), ("I", 0.9)]), "measure", [0])
    model.add_all_qubit_quantum_error(noise.pauli_error([("Y", 0.15), ("I", 0.85)]), "reset")
    for qubit in range(num_qubits):
        model.add_readout_error(readout(seed, qubit), [qubit])
    return model


def native_circuit(num_qubits, gates, seed):
    rng, circuit = np.random.default_rng(seed), tilted(num_qubits, seed)
    for _ in range(gates):
        pair = rng.choice(num_qubits, 2, replace=False).tolist()
        name = rng.choice(["cx", "cz", "ecr", "swap", "rzz", "unitary"])
        if name == "unitary":
            circuit.unitary(random_unitary(4, seed=rng), pair, label="marked")
        else:
            getattr(circuit, name)(*([rng.uniform(0, 3)] if name == "rzz" else []), *pair)
        circuit.rz(rng.uniform(0, 6), pair[0])
        if rng.random() < 0.7:
            circuit.sx(pair[rng.integers(2)])
    return circuit


def aer_density(circuit, model, qubits=None):
    saving = circuit.copy()
    saving.save_density_matrix(qubits)
    simulator = AerSimulator(method="density_matrix", noise_model=model, max_parallel_threads=1, fusion_enable=False)
    return simulator.run(saving, shots=1).result().data()["density_matrix"]


def aer_noisy_counts(circuit, model, shots):
    simulator = AerSimulator(method="density_matrix", noise_model=model, seed_simulator=10**6, max_parallel_threads=1)
    return simulator.run(circuit, shots=shots).result().get_counts()


def measured(circuit, qubits):
    whole = QuantumCircuit(circuit.num_qubits, len(qubits)).compose(circuit)
    whole.measure(qubits, range(len(qubits)))
    return whole
