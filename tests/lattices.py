"""Graphs with loops, and seeded circuits on them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_unitary
from qiskit.transpiler import CouplingMap

from tests.oracles import tilted


def edges_of(coupling):
    return sorted({tuple(sorted(edge)) for edge in coupling.get_edges()})


def grid(rows, columns):
    return edges_of(CouplingMap.from_grid(rows, columns))


def heavy_hex(distance):
    return edges_of(CouplingMap.from_heavy_hex(distance))


def ring(length):
    return edges_of(CouplingMap.from_ring(length))


TREE = [(0, 3), (1, 3), (2, 5), (3, 5), (4, 5), (4, 6), (4, 7)]
GRAPHS = {
    "ring": ring(7),
    "grid": grid(3, 3),
    "tree": TREE,
    "triangles": [(0, 1), (0, 4), (1, 4), (1, 3), (3, 4), (2, 3), (2, 5), (3, 5)],
    "parts": [(0, 5), (5, 2), (0, 2), (1, 7), (4, 7)],
}


def width_of(edges):
    return 1 + max(map(max, edges))


def layered(edges, layers, seed, kinds=("cz", "cx", "rzz", "ecr", "cry", "haar", "swap", "iswap", "rxx")):
    """Random one-qubit gates, and in each layer a random gate on each edge, in a random order and direction."""
    rng, width = np.random.default_rng(seed), width_of(edges)
    circuit = QuantumCircuit(width, global_phase=0.3).compose(tilted(width, seed))
    for _ in range(layers):
        for edge in rng.permutation(edges):
            kind, pair = rng.choice(kinds), rng.permutation(edge).tolist()
            if kind == "haar":
                circuit.unitary(random_unitary(4, seed=rng), pair)
            else:
                getattr(circuit, kind)(*[rng.uniform(-3, 3)] * (kind in ("rzz", "cry", "rxx")), *pair)
        circuit.compose(tilted(width, rng), inplace=True)
    return circuit


def ry_cz(edges, layers, seed=0):
    rng, circuit = np.random.default_rng(seed), QuantumCircuit(width_of(edges))
    for layer in range(layers + 1):
        for edge in edges if layer else []:
            circuit.cz(*edge)
        for qubit in range(circuit.num_qubits):
            circuit.ry(rng.uniform(0, 2 * np.pi), qubit)
    return circuit


def kicked(edges, steps, angle, coupling=-np.pi / 2):
    circuit = QuantumCircuit(width_of(edges))
    for _ in range(steps):
        circuit.rx(angle, circuit.qubits)
        for edge in edges:
            circuit.rzz(coupling, *edge)
    return circuit
