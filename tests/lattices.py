"""Graphs with loops, and seeded circuits on them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.quantum_info import random_unitary
from qiskit.transpiler import CouplingMap

from experiments.benchmarks.patches import edges_of, grid, heavy_hex, kicked, ry_cz, width_of
from tests.oracles import tilted

__all__ = ["GRAPHS", "TREE", "grid", "heavy_hex", "kicked", "layered", "ring", "ry_cz"]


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
