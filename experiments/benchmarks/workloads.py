"""The circuits and observables of the benchmarks."""

import itertools

import numpy as np
from qiskit import QuantumCircuit, qasm2
from qiskit.quantum_info import SparsePauliOp, random_unitary

import quenc_tn as qt


def ladder(num_qubits: int, layers: int = 5) -> QuantumCircuit:
    ansatz = qt.sequential_ansatz(num_qubits, layers)
    return ansatz.assign_parameters(np.random.default_rng(0).uniform(0, 2 * np.pi, ansatz.num_parameters))


def ladder_from_text(num_qubits: int) -> QuantumCircuit:
    return qasm2.loads(qasm2.dumps(ladder(num_qubits)))


def cz_brickwork(num_qubits: int, depth: int = 10) -> QuantumCircuit:
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(num_qubits)
    for layer in range(depth):
        for qubit in range(num_qubits):
            circuit.ry(rng.uniform(0, 2 * np.pi), qubit)
        for qubit in range(layer % 2, num_qubits - 1, 2):
            circuit.cz(qubit, qubit + 1)
    return circuit


def haar_brickwork(num_qubits: int, depth: int = 16) -> QuantumCircuit:
    rng = np.random.default_rng(0)
    circuit = QuantumCircuit(num_qubits)
    for layer in range(depth):
        for qubit in range(layer % 2, num_qubits - 1, 2):
            circuit.unitary(random_unitary(4, seed=rng), [qubit, qubit + 1])
    return circuit


def ising_chain(num_qubits: int) -> SparsePauliOp:
    bonds = [("ZZ", [qubit, qubit + 1], -1) for qubit in range(num_qubits - 1)]
    return SparsePauliOp.from_sparse_list(bonds + [("X", [qubit], -1) for qubit in range(num_qubits)], num_qubits)


def repetition_code(data: int = 15, rounds: int = 3) -> QuantumCircuit:
    """Data qubits at the even places and checks between them. Each round measures and resets the checks."""
    checks = data - 1
    circuit = QuantumCircuit(2 * data - 1, rounds * checks + data)
    circuit.ry(0.4, range(0, 2 * data, 2))
    for number in range(rounds):
        for check in range(checks):
            circuit.cx(2 * check, 2 * check + 1)
            circuit.cx(2 * check + 2, 2 * check + 1)
        circuit.measure(range(1, 2 * checks, 2), range(number * checks, (number + 1) * checks))
        circuit.reset(range(1, 2 * checks, 2))
        circuit.rx(0.3, range(0, 2 * data, 2))
    circuit.measure(range(0, 2 * data, 2), range(rounds * checks, circuit.num_clbits))
    return circuit


def _lp_sum(weights: np.ndarray, names: list[str]) -> str:
    return " + ".join(f"{weight} {name}" for weight, name in zip(weights.tolist(), names, strict=True))


def knapsack(items: int, seed: int) -> tuple[str, float]:
    """An LP file, and its optimum by brute force."""
    values, weights = np.random.default_rng(seed).integers(1, 60, (2, items))
    names, capacity = [f"item_{number}" for number in range(items)], int(weights.sum() * 0.4)
    every = np.arange(2**items)[:, None] >> np.arange(items) & 1
    rows = f"Maximize\n worth: {_lp_sum(values, names)}\nSubject To\n room: {_lp_sum(weights, names)} <= {capacity}\n"
    return f"{rows}Binary\n {' '.join(names)}\nEnd\n", float((every @ values)[every @ weights <= capacity].max())


def assignment(size: int, seed: int) -> tuple[str, float]:
    """An LP file, and its optimum by brute force."""
    costs, ones = np.random.default_rng(seed).integers(1, 60, (size, size)), np.ones(size, int)
    names = np.array([[f"x_{worker}_{task}" for task in range(size)] for worker in range(size)])
    rows = [f" once_{number}: {_lp_sum(ones, line.tolist())} = 1" for number, line in enumerate([*names, *names.T])]
    lines = ["Minimize", f" cost: {_lp_sum(costs.ravel(), names.ravel().tolist())}", "Subject To", *rows, "Binary"]
    best = min(costs[range(size), order].sum() for order in itertools.permutations(range(size)))
    return "\n".join([*lines, *names.ravel(), "End", ""]), float(best)


def _even_then_odd(width: int) -> list[int]:
    return [*range(0, width - 1, 2), *range(1, width - 1, 2)]


def xxz_chain(width: int, steps: int) -> QuantumCircuit:
    """Trotter steps from the Néel state, which keep the number of ones."""
    circuit = QuantumCircuit(width)
    circuit.x(range(0, width, 2))
    for _ in range(steps):
        for qubit in _even_then_odd(width):
            circuit.rxx(0.5, qubit, qubit + 1)
            circuit.ryy(0.5, qubit, qubit + 1)
            circuit.rzz(0.35, qubit, qubit + 1)
    return circuit


def driven_ising(width: int, steps: int) -> QuantumCircuit:
    """With both fields, so that nothing is conserved."""
    circuit = QuantumCircuit(width)
    for _ in range(steps):
        circuit.rx(0.9, range(width))
        circuit.rz(0.4, range(width))
        for qubit in _even_then_odd(width):
            circuit.rzz(0.7, qubit, qubit + 1)
    return circuit


def xxz_hamiltonian(width: int, anisotropy: float = 1) -> SparsePauliOp:
    """For spins of 1/2, with open ends."""
    weights = {"XX": 0.25, "YY": 0.25, "ZZ": anisotropy / 4}
    terms = [(pair, [qubit, qubit + 1], weight) for qubit in range(width - 1) for pair, weight in weights.items()]
    return SparsePauliOp.from_sparse_list(terms, width)


def random_spin_chain(width: int, seed: int) -> SparsePauliOp:
    """By seed: an Ising chain with random signs, an XXZ chain in random fields, or an XYZ chain with a twist."""
    rng = np.random.default_rng(seed)
    pairs, fields = [(["ZZ"], "XZ"), (["XX", "YY", "ZZ"], "Z"), (["XX", "YY", "ZZ", "XY"], "XY")][seed % 3]
    terms = [(field, [qubit], rng.normal(0, 0.6)) for qubit in range(width) for field in fields]
    for qubit in range(width - 1):
        terms += [(pair, [qubit, qubit + 1], rng.uniform(0.5 if seed % 3 else -1.5, 1.5)) for pair in pairs]
    return SparsePauliOp.from_sparse_list(terms, width)
